"""`segment` divides a record into its phases.

A record is first counted from its zeros (zeros.py), with loading positive in both channels. Its
cycles follow from the travel (cycles.py). Each loading is searched for holds and creep (stays.py),
for a rupture (rupture.py) and for its approach (contact.py). Each is judged against the noise and
ripple of that record (scatter.py), and against time where there is one, never by counting rows.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.measurements.preprocess.cycles import Cycle, cycles_between, is_unordered, reversals
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.rupture import find_rupture, snaps_at_the_top
from fpdask.measurements.preprocess.scatter import Scatter, noise, without_spikes
from fpdask.measurements.preprocess.stays import Stay, find_creep, find_holds, level_width

_LOADED_CYCLE = 0.3  # of the highest force; a machine may cycle on after the piece has broken
# Of a fatigue test, only so many cycles at each end are searched unasked, and the highest.
_SEARCHED_CYCLES = 5
_SAME_NOISE = 1.2  # two estimates of it differ by so much


@dataclass(frozen=True, eq=False)
class Loading:
    """The rising part of a cycle, with a hold at its top, and the pauses in it."""

    start: int
    top: int
    stays: list[Stay]

    @property
    def rows(self) -> Ints:
        return np.arange(self.start, self.top + 1)

    @cached_property
    def moving(self) -> Ints:
        """The rows of its ramps. A hold leaves the row that it begins in, and a rest its last."""
        is_moving = np.ones(self.top + 1 - self.start, bool)
        for phase, first, last in self.stays:
            paused = range(first, last) if phase is Phase.REST else range(first + 1, last + 1)
            is_moving[paused.start - self.start : paused.stop - self.start] = False
        return self.start + np.flatnonzero(is_moving)

    @property
    def ramps(self) -> list[tuple[int, int]]:
        """The first and last row of each stretch between its pauses."""
        firsts = [self.start, *(stay.last for stay in self.stays)]
        lasts = [*(stay.first for stay in self.stays), self.top]
        return list(zip(firsts, lasts, strict=True))


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The cycles of a record. Rows that are in no order have none."""

    record: Record  # up to its rupture, and without spikes
    dropped: int = 0  # the number of rows from the rupture on
    _with_holds: dict[Cycle, Loading] = field(default_factory=dict)
    _loadings: dict[Cycle, Loading] = field(default_factory=dict)

    @cached_property
    def turns(self) -> list[int]:
        """The rows at which the record starts, the travel turns, and the record ends."""
        return reversals(self.record)

    @cached_property
    def cycles(self) -> list[Cycle]:
        return [] if is_unordered(self.turns) else cycles_between(self.record.travel, self.turns)

    @cached_property
    def peaks(self) -> tuple[Floats, Floats]:
        """The furthest travel and the highest force of each cycle."""
        starts = [cycle.start for cycle in self.cycles]
        travel, force = self.record.travel, self.record.force
        return np.maximum.reduceat(travel, starts), np.maximum.reduceat(force, starts)

    @cached_property
    def is_loaded(self) -> Bools:
        """Which cycles carry a fair share of the highest force."""
        return self.peaks[1] >= min(_LOADED_CYCLE * self.peaks[1].max(), self.peaks[1].max())

    @cached_property
    def searched(self) -> list[Cycle]:
        """The cycles in which events are looked for, in their order."""
        if not self.cycles:
            return []
        loaded = np.flatnonzero(self.is_loaded).tolist()
        numbers = {*loaded[:_SEARCHED_CYCLES], *loaded[-_SEARCHED_CYCLES:]}
        return [self.cycles[at] for at in sorted(numbers | {int(self.peaks[1].argmax())})]

    @cached_property
    def travel_noise(self) -> float:
        return noise(self.record.travel)

    @cached_property
    def scatter(self) -> Scatter:
        """The force's noise and ripple. Noise alone serves to find the ramps that show both."""
        white = Scatter(noise(self.record.force))
        found = {cycle: self._find_holds(cycle, white) for cycle in self.searched}
        ramps = [ramp for loading in found.values() for ramp in loading.ramps]
        scatter = Scatter.of(self.record.force, ramps)
        if not scatter.ripple and scatter.noise <= _SAME_NOISE * white.noise:
            self._with_holds.update(found)
        return scatter

    def loading(self, cycle: Cycle) -> Loading:
        """The loading of a cycle, with its rests, holds and creep."""
        if cycle not in self._loadings:
            held = self._held(cycle)
            leg = self.record[held.start : held.top + 1]
            creep = _shifted(find_creep(leg, self.travel_noise, self.scatter), held.start)
            stays = _joined(creep, held.stays)
            self._loadings[cycle] = Loading(held.start, held.top, stays)
        return self._loadings[cycle]

    def _held(self, cycle: Cycle) -> Loading:
        scatter = self.scatter
        if cycle not in self._with_holds:
            self._with_holds[cycle] = self._find_holds(cycle, scatter)
        return self._with_holds[cycle]

    def _find_holds(self, cycle: Cycle, scatter: Scatter) -> Loading:
        """A loading with its holds. The travel may be furthest anywhere in a hold at the top."""
        travel, (start, top, end) = self.record.travel, cycle
        stray = Scatter(self.travel_noise).stray(end - start)
        width = level_width(travel[start : top + 1], stray) + 2 * stray
        stop = top + int(np.flatnonzero(travel[top : end + 1] >= travel[top] - width)[-1])
        # Rows that only go back are the start of the unloading, however close they lie.
        forward = top + np.flatnonzero(np.diff(travel[top - 1 : stop + 1]) >= 0).max(initial=0)
        if travel[forward] - travel[stop] > level_width(travel[start : top + 1], 0) / 2:
            stop = int(forward)
        leg = self.record[start : stop + 1]
        stays = _shifted(find_holds(leg, self.travel_noise, scatter), start)
        if stays and travel[stays[-1].last : stop + 1].max() <= travel[stays[-1].first] + width:
            top = stays[-1].last if end > stop else end
            stays[-1] = stays[-1]._replace(last=top)
        return Loading(start, max([top, *(stay.last for stay in stays)]), stays)

    def first_loading(self) -> Ints:
        """The rows on ramps that go further than all before them, but for noise."""
        travel = self.record.travel
        stray = Scatter(self.travel_noise).stray(len(travel))
        is_kept = travel >= np.maximum.accumulate(travel) - 2 * stray
        for cycle in self.searched:
            loading = self.loading(cycle)
            is_kept[np.setdiff1d(loading.rows, loading.moving, assume_unique=True)] = False
        arrival = np.argmax(travel >= travel.max() - stray)
        return np.flatnonzero(is_kept[: arrival + 1])

    def last_sound_row(self) -> int | None:
        """The row after which the piece tears, if it does."""
        for cycle in self.searched:
            held = self._held(cycle)
            leg = self.record[held.start : held.top + 1]
            row = find_rupture(leg, _shifted(held.stays, -held.start), self.scatter)
            if row is not None:
                return held.start + row
            falling = self.record[held.top : cycle.end + 1]
            if cycle == self.searched[-1] and snaps_at_the_top(leg, falling, self.scatter):
                return held.top
        return None

    def phases(self) -> Ints:
        """The `Phase` of each row. An approach is a matter of `find_contact`, and not marked."""
        phases = np.full(len(self.record) + self.dropped, Phase.LOADING.value)
        if self.cycles:
            phases[: self.cycles[0].start] = Phase.UNLOADING
        for cycle in self.cycles:
            known = self._loadings.get(cycle)
            phases[(known.top if known else cycle.top) + 1 : cycle.end + 1] = Phase.UNLOADING
            for phase, first, last in known.stays if known else ():
                phases[first + (phase is not Phase.REST) : last + 1] = phase
        phases[len(self.record) :] = Phase.RUPTURE
        return phases


def segment(record: Record, *, may_break: bool = True) -> Segmentation:
    """Segment a record whose travel and force both count from zero, and rise with loading."""
    record = replace(record, force=without_spikes(record.force))
    whole = Segmentation(record)
    last = whole.last_sound_row() if may_break else None
    if last is None or not 0 < last < len(record) - 1:
        return whole
    return Segmentation(record[: last + 1], dropped=len(record) - 1 - last)


def _shifted(stays: list[Stay], by: int) -> list[Stay]:
    return [Stay(phase, first + by, last + by) for phase, first, last in stays]


def _joined(at_one_force: list[Stay], holds: list[Stay]) -> list[Stay]:
    """The stays of both channels. The travel shows a hold more sharply than the force does.

    Creep that has died down also looks like a hold, which then becomes part of it.
    """
    own = [
        stay
        for stay in at_one_force
        if stay.phase is Phase.CREEP
        or not any(hold.first < stay.last and stay.first < hold.last for hold in holds)
    ]
    joined: list[Stay] = []
    for stay in sorted(own + holds, key=lambda stay: stay.first):
        if joined and stay.first < joined[-1].last:
            before = joined.pop()
            stay = Stay(max(before.phase, stay.phase), before.first, max(before.last, stay.last))
        joined.append(stay)
    return joined
