"""Segmenting a button's or an indentation's record, and choosing the rows of one loading."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.contact_tests.approach import Approach, approach_of
from fpdask.measurements.contact_tests.behaviour import adhesion_findings, viscous_findings
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.signs import Signs, new_ground
from fpdask.measurements.curves.loading import FEWEST_STEPS, ROUNDING, cycle_number
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.cycles import Cycle
from fpdask.measurements.preprocess.record import SHORT, Phase, Record
from fpdask.measurements.preprocess.scatter import without_spikes
from fpdask.measurements.preprocess.segmentation import Segmentation, segment
from fpdask.measurements.records import BUTTON
from fpdask.wording import option

_NEAR = 1.5  # depths before the contact, from which on a record is segmented
# A tip on a cell or a tissue slips now and then. The force falls by less than this share of its
# peak, and then rises on.
_SLIP, _MOST_SLIPS = 0.1, 10
_NEARLY_THE_PEAK = 0.75  # conditioning takes less off a later cycle
_UNLOADED = 0.05  # of the peak
_CARRIES_LOAD = 0.25  # of the force before a tear
_GOES_ON = 0.05  # of the depth: a body that carries load for so much further has only cracked


def sides_of(run: ContactRun, turned: Record, signs: Signs) -> "list[Side]":
    """The side of pressing, that of a button's tension, or both."""
    ways = [1, -1] if signs.rest else [-1 if signs.is_pulled else 1]
    sides = []
    for way in ways:
        record = Record(way * turned.travel, way * without_spikes(turned.force), turned.time)
        if signs.rest:
            rest = Approach(way * signs.travel * signs.rest[0], way * signs.force * signs.rest[1])
        else:
            first = int(record.travel[: record.travel.argmax() + 1].argmin())
            rest = approach_of(record[first + new_ground(record.travel[first:])], run.test)
        record = Record(record.travel - rest.onset, rest.load(record), record.time)
        # A microscope's approach may be a hundred times its depth, and would dwarf every phase.
        before = np.inf if signs.rest else _NEAR * record.travel.max()
        near = np.flatnonzero(record.travel >= -before)
        near = near if len(near) >= SHORT else np.arange(len(record))
        start = 0 if signs.rest else record.travel[near].min()
        part = Record(record.travel - start, record.force, record.time)[near]
        parts = _past_slips(part, run)
        cycle = "first" if run.options.cycle == "all" else run.options.cycle
        sides.append(Side(run, record, near, parts, cycle, len(ways) > 1))
    return sides


def _past_slips(record: Record, run: ContactRun) -> Segmentation:
    """Segment a record, in which a tip may slip a little without anything being torn."""
    for _ in range(_MOST_SLIPS):
        parts = segment(record, may_break=run.options.rupture == "cut")
        top = len(parts.record) - 1
        carried = parts.record.force[top]
        regained = np.flatnonzero(record.force[top:] > (1 + _SLIP) * carried)
        if run.test == BUTTON or not parts.dropped:
            break
        whole = segment(record, may_break=False)
        if any(top == whole.loading(cycle).top < cycle.end for cycle in whole.searched):
            return whole  # a quick retraction loses the force at once, as a rupture does
        if not len(regained):
            break
        dip = slice(top, top + regained[0] + 1)
        if carried - record.force[dip].min() > _SLIP * record.force.max():
            break
        force = record.force.copy()
        force[dip] = np.linspace(carried, force[dip][-1], regained[0] + 1)
        record = replace(record, force=force)
    return parts


@dataclass(frozen=True, eq=False)
class Side:
    """A record as seen from one direction of loading, which is positive in both channels."""

    run: ContactRun
    record: Record  # counted from its first contact and its baseline, roughly
    near: Ints  # the rows that were segmented
    parts: Segmentation  # whose own rows count among those
    cycle: str
    is_one_of_two: bool

    @cached_property
    def _number(self) -> int | None:
        return cycle_number(self.parts, self.cycle) if self.parts.cycles else None

    @cached_property
    def _cycle(self) -> Cycle | None:
        """The chosen cycle, or the highest if none runs all the way from rest."""
        if not self.parts.cycles:
            return None
        at = self._number - 1 if self._number else int(self.parts.peaks[1].argmax())
        return self.parts.cycles[at]

    @cached_property
    def _sound(self) -> int:
        """The number of the record's rows before a rupture."""
        has_broken = self.parts.dropped
        return int(self.near[len(self.parts.record) - 1]) + 1 if has_broken else len(self.record)

    def _far_end(self, row: int) -> int:
        """The row of the record at which it turns, next to this one of the segmented rows."""
        around = np.r_[-1, self.near[: len(self.parts.record)], self._sound]
        first, stop = around[row] + 1, around[row + 2]
        if first == 0 or stop == self._sound:
            return 0 if first == 0 else int(stop) - 1
        return int(first + self.record.travel[first:stop].argmin())

    @cached_property
    def _ramps(self) -> Ints:
        """The rows on which the chosen loading moves, from the start of its approach."""
        if self._cycle is None:  # a list of points
            return np.arange(self._sound)
        if self._number is None:
            return np.union1d(np.arange(self.near[0]), self.near[self.parts.first_loading()])
        far, moving = self._way_in(self._cycle), self.near[self.parts.loading(self._cycle).moving]
        return np.union1d(far, moving[moving >= far[0]])

    def _way_in(self, cycle: Cycle) -> Ints:
        """The rows of a cycle up to its second that was segmented."""
        return np.arange(self._far_end(cycle.start), self.near[cycle.start + 1])

    @cached_property
    def approach(self) -> Approach:
        if self.is_one_of_two:
            return Approach(onset=0.0, level=0.0)
        return approach_of(self.record[self._ramps], self.run.test)

    @cached_property
    def _near_approach(self) -> Approach:
        """The same, in the travel of the segmented rows."""
        return self.approach.shifted(self.parts.record.travel[0] - self.record.travel[self.near[0]])

    def rows(self, log: Log) -> Ints:
        """The rows of its approach and its loading."""
        rows = self._ramps
        if self._cycle is not None:
            self._tell_of_the_material(self._cycle, log)
            if self._number:
                rows = self._with_pauses(self._cycle, log)
        if self._number and self.parts.is_loaded.sum() > 1 and self.run.options.cycle != "all":
            self._tell_of_other_cycles(self._number, log)
        if self.is_one_of_two:  # what lies before the rest is the other side's, or the approach
            travel = self.record.travel
            has_arrived = np.logical_or.accumulate(travel >= 0)
            is_first = np.abs(self.record.force[rows]) < _UNLOADED * self.record.force.max()
            rows = rows[(travel[rows] >= 0) | (~has_arrived[rows] & is_first)]
        return self._within_limit(rows, log)

    def _tell_of_other_cycles(self, number: int, log: Log) -> None:
        peaks = self.parts.peaks[1]
        text = f"Used cycle {number} of {len(peaks)} ({option('cycle')} chooses another)."
        share = peaks[number - 1] / peaks.max() if peaks.max() > 0 else 1
        if self.run.options.cycle == "last" and share < _NEARLY_THE_PEAK:
            log.warn("rows_dropped", f"{text} It reaches only {share:.0%} of the highest force.")
        else:
            log.note(text)

    def _tell_of_the_material(self, cycle: Cycle, log: Log) -> None:
        found = list(viscous_findings(self.parts, cycle, self._near_approach))
        if self.run.test != BUTTON:  # whose ends are meant to stick
            top = self.near[self.parts.loading(cycle).top]
            retraction = self.record[top : max(self._far_end(cycle.end), top) + 1]
            found += adhesion_findings(self.record[self._ramps], retraction, self.approach)
        told = {finding.code for finding in log.findings} if self.is_one_of_two else set()
        log.add(finding for finding in found if finding.code not in told)

    def _with_pauses(self, cycle: Cycle, log: Log) -> Ints:
        """The ramps of a cycle with the pauses in its approach, which show the baseline too."""
        loading = self.parts.loading(cycle)
        every = np.arange(self._far_end(cycle.start), self.near[loading.top] + 1)
        if self.run.options.rupture == "keep":
            return every
        has_touched = np.logical_or.accumulate(self.record.travel[every] > self.approach.onset)
        approach = every[~has_touched]
        ends = np.setdiff1d(self.near[[stay.last for stay in loading.stays]], approach)
        is_viscous = any(viscous_findings(self.parts, cycle, self._near_approach))
        if not is_viscous or len(ends) < FEWEST_STEPS:
            return np.union1d(approach, self._ramps)
        log.warn(
            "rows_dropped",
            f"The material relaxes or creeps in {len(ends)} holds, so an elastic fit leaves out "
            f"all of the loading but their ends ({option('rupture', 'keep')} keeps it).",
        )
        return np.unique([every[0], *approach, *ends])

    @property
    def _deepest(self) -> float:
        """The travel from the contact that the user wants fitted."""
        options = self.run.options
        if options.max_strain is None:
            return np.inf
        if height := options.height or self.run.sizes.get("height"):
            return options.max_strain * height * ROUNDING
        raise FpdaskError(
            f"{option('max_strain')} needs the button's height. Give it with "
            f"{option('height', placeholder='MM')}."
        )

    def _within_limit(self, rows: Ints, log: Log) -> Ints:
        is_within = self.record.travel[rows] - self.approach.onset <= self._deepest
        log.left_out(self.run.lines[rows[~is_within]], f"beyond {option('max_strain')}")
        return rows[is_within]

    def phases(self) -> Ints:
        """The `Phase` of each row of the record."""
        phases = np.full(len(self.record), Phase.UNLOADING.value)
        for cycle in self.parts.cycles:
            phases[self._way_in(cycle)] = Phase.LOADING
        phases[self.near] = self.parts.phases()
        phases[self._sound :] = Phase.RUPTURE
        is_early = self.record.travel < self.approach.onset
        phases[is_early & (phases == Phase.LOADING)] = Phase.APPROACH
        return phases

    def warn_of_a_tear(self, log: Log) -> None:
        """A body that goes on carrying load has cracked or is pierced, and may be wanted."""
        last, after = self._sound - 1, self.record[self._sound :]
        reach, carried = self.record.travel[last], self.record.force[last]
        depth, loaded = reach - self.approach.onset, after.force > _CARRIES_LOAD * carried
        if (after.travel[loaded] > reach + _GOES_ON * depth).any() and depth < self._deepest:
            log.warn(
                "rows_dropped",
                f"The force gives way at a depth of about {depth:.3g} mm, as at a crack or a "
                "puncture. The material is not elastic there, so later rows are left out "
                f"({option('rupture', 'keep')} keeps them).",
            )
