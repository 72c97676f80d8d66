"""Cutting a button's or an indentation's record down to its approach and its loading."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.contact_tests.approach import Approach, approach_of
from fpdask.measurements.contact_tests.behaviour import adhesion_findings, viscous_findings
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.signs import Signs, find_signs
from fpdask.measurements.curves.loading import FEWEST_STEPS, ROUNDING, cycle_number
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.cycles import Cycle
from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.segmentation import Segmentation, segment
from fpdask.measurements.records import BUTTON, FORCE, Curve
from fpdask.wording import option

FEWEST_POINTS = 3
_CARRIES_LOAD = 0.25  # of the force before a tear
_GOES_ON = 0.05  # of the depth: a body that carries load for so much further has only cracked
_LARGE_LOSS = 0.25  # of the range of the force


def loading_curves(run: ContactRun, name: str | None, log: Log) -> list[Curve]:
    """A run's curve, or one for each cycle if all are wanted, with pressing positive."""
    _check(run.record)
    if run.is_clean:
        return [_as_written(run, name, log)]
    signs = find_signs(run, log)
    run = run.reversed() if signs.is_backward else run
    turned = signs.turned(run.record)
    sides = _sides(run, turned, signs)
    if run.options.cycle != "all":
        chosen = {name: np.unique(np.concatenate([side.rows(log) for side in sides]))}
    elif len(sides) == 1:
        count = max(len(sides[0].parts.cycles), 1)
        names = [f"{name or ''} cycle {at + 1}".strip() for at in range(count)]
        chosen = {
            own if count > 1 else name: replace(sides[0], cycle=str(at + 1)).rows(log.about(own))
            for at, own in enumerate(names)
        }
    else:
        raise FpdaskError(
            f"of compression and tension together, one cycle is fitted. Give {option('cycle')} "
            "its number."
        )
    used = np.concatenate(list(chosen.values()))
    log.note(f"{run.test}: {len(used):,} points from {log.name_rows(run.lines[used])}.")
    _account_for_the_rest(run, sides, used, log)
    travel = run.travel_of_the_tip(turned)
    curves = [Curve(FORCE, travel[rows], turned.force[rows], own) for own, rows in chosen.items()]
    if any(len(curve.load) < FEWEST_POINTS for curve in curves):
        raise FpdaskError(
            f"its loading has fewer than {FEWEST_POINTS} points. Check the columns, or choose "
            f"another {option('cycle')}."
        )
    return curves


def _check(record: Record) -> None:
    if len(record) < FEWEST_POINTS:
        raise FpdaskError(f"it has fewer than {FEWEST_POINTS} points. Give the whole curve.")
    if not np.ptp(record.travel):
        raise FpdaskError(
            "the travel does not change, as in a hold. Give the ramp that led there as well, or "
            "check that it is the right column."
        )
    if not np.ptp(record.force):
        raise FpdaskError("the force does not change. Check that it is the right column.")


def _as_written(run: ContactRun, name: str | None, log: Log) -> Curve:
    """Every row of a clean form. Those that a machine's file would lose are pointed out."""
    record, trial = run.record, Log()
    as_a_record = replace(run, is_clean=False, has_our_signs=run.test == BUTTON)
    (cut,) = loading_curves(as_a_record, name, trial)
    log.note(f"{run.test}: {len(record):,} rows, taken as they are.")
    log.add(finding for finding in trial.findings if finding.code != "rows_dropped")
    if not np.isin(cut.value, record.force).all() or not np.isin(cut.load, record.travel).all():
        raise FpdaskError(
            "in a clean form, both the travel and the force rise when pressing. Turn their signs, "
            "or leave out the column experiment."
        )
    if len(cut.load) < (1 - _LARGE_LOSS) * len(record):
        log.warn(
            "assumption",
            "A clean form is fitted row for row as a loading, and this one also holds or unloads. "
            "Without the column experiment, such rows are left out.",
        )
    return Curve(FORCE, record.travel, record.force, name)


@dataclass(frozen=True, eq=False)
class _Side:
    """A record as seen from one direction of loading, which is positive in both channels."""

    run: ContactRun
    record: Record  # counted from its rest or its start
    parts: Segmentation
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
    def _ramps(self) -> Ints:
        if self._cycle is None:  # a list of points
            return np.arange(len(self.parts.record))
        if self._number is None:
            return self.parts.first_loading()
        return self.parts.loading(self._cycle).moving

    @cached_property
    def approach(self) -> Approach:
        if self.is_one_of_two:
            return Approach(onset=0.0, level=0.0)
        return approach_of(self.parts.record[self._ramps], self.run.test)

    def rows(self, log: Log) -> Ints:
        """The rows of its approach and its loading."""
        rows = self._ramps
        if self._cycle is not None:
            self._tell_of_the_material(self._cycle, log)
            if self._number:
                rows = self._with_pauses(self._cycle, log)
        if self._number and self.parts.is_loaded.sum() > 1 and self.run.options.cycle != "all":
            chooses = f"{option('cycle')} chooses another"
            log.note(f"Used cycle {self._number} of {len(self.parts.cycles)} ({chooses}).")
        if self.is_one_of_two:  # what lies before the rest is the other side's, or the approach
            travel = self.record.travel
            has_arrived = np.logical_or.accumulate(travel >= 0)
            rows = rows[(travel[rows] >= 0) | ~has_arrived[rows]]
        return self._within_limit(rows, log)

    def _tell_of_the_material(self, cycle: Cycle, log: Log) -> None:
        found = list(viscous_findings(self.parts, cycle, self.approach))
        if self.run.test != BUTTON:  # whose ends are meant to stick
            found += adhesion_findings(self.parts, cycle, self.approach)
        told = {finding.code for finding in log.findings} if self.is_one_of_two else set()
        log.add(finding for finding in found if finding.code not in told)

    def _with_pauses(self, cycle: Cycle, log: Log) -> Ints:
        """The ramps of a cycle with the pauses in its approach, which show the baseline too."""
        loading, record = self.parts.loading(cycle), self.parts.record
        if self.run.options.rupture == "keep":
            return loading.rows
        has_touched = np.logical_or.accumulate(record.travel[loading.rows] > self.approach.onset)
        approach = loading.rows[~has_touched]
        stays = [stay for stay in loading.stays if stay.last not in approach]
        is_viscous = any(viscous_findings(self.parts, cycle, self.approach))
        if not is_viscous or len(stays) < FEWEST_STEPS:
            return np.union1d(approach, loading.moving)
        log.warn(
            "rows_dropped",
            f"The material relaxes or creeps in {len(stays)} holds, so an elastic fit leaves out "
            f"all of the loading but their ends ({option('rupture', 'keep')} keeps it).",
        )
        return np.unique([loading.start, *approach, *(stay.last for stay in stays)])

    def _within_limit(self, rows: Ints, log: Log) -> Ints:
        limit, height = self.run.options.max_strain, self.run.options.height
        if limit is None:
            return rows
        height = height or self.run.sizes.get("height")
        if height is None:
            raise FpdaskError(
                f"{option('max_strain')} needs the button's height. Give it with "
                f"{option('height', placeholder='MM')}."
            )
        is_within = self.record.travel[rows] - self.approach.onset <= limit * height * ROUNDING
        log.left_out(self.run.lines[rows[~is_within]], f"beyond {option('max_strain')}")
        return rows[is_within]

    def phases(self) -> Ints:
        phases = self.parts.phases()
        is_early = self.record.travel < self.approach.onset
        phases[is_early & (phases == Phase.LOADING)] = Phase.APPROACH
        return phases

    def warn_of_a_tear(self, log: Log) -> None:
        """A body that goes on carrying load has cracked or is pierced, and may be wanted."""
        sound, after = self.parts.record, self.record[len(self.parts.record) :]
        depth, limit = sound.travel[-1] - self.approach.onset, self.run.options.max_strain
        loaded = after.travel[after.force > _CARRIES_LOAD * sound.force[-1]]
        height = self.run.options.height or self.run.sizes.get("height", 0)
        is_wanted = limit is None or depth < limit * height
        if len(loaded) and loaded.max() - sound.travel[-1] > _GOES_ON * depth and is_wanted:
            log.warn(
                "rows_dropped",
                f"The force gives way at a depth of about {depth:.3g} mm, as at a crack or a "
                "puncture. The material is not elastic there, so later rows are left out "
                f"({option('rupture', 'keep')} keeps them).",
            )


def _sides(run: ContactRun, turned: Record, signs: Signs) -> list[_Side]:
    """The side of pressing, that of a button's tension, or both."""
    if signs.rest is None:
        ways = [-1 if signs.is_pulled else 1]
        first = int(np.argmin(ways[0] * turned.travel[: np.argmax(ways[0] * turned.travel) + 1]))
        rest = turned.travel[first], turned.force[first]
    else:
        ways, rest = [1, -1], (signs.travel * signs.rest[0], signs.force * signs.rest[1])
    sides = []
    for way in ways:
        record = Record(
            way * (turned.travel - rest[0]), way * (turned.force - rest[1]), turned.time
        )
        parts = segment(record, may_break=run.options.rupture == "cut")
        sides.append(_Side(run, record, parts, run.options.cycle, len(ways) > 1))
    return sides


def _account_for_the_rest(run: ContactRun, sides: list[_Side], used: Ints, log: Log) -> None:
    """Say why each other row was left out, and keep the record for its picture."""
    side = sides[0] if run.options.cycle != "all" else replace(sides[0], cycle="first")
    phases = side.phases()
    for other in sides[1:]:
        phases = np.where(other.record.travel > 0, other.phases(), phases)
    is_used = np.zeros(len(phases), bool)
    is_used[used] = True
    keeps = f"({option('rupture', 'keep')} keeps them)"
    reasons = {
        Phase.REST: "at rest",
        Phase.HOLD: "a hold",
        Phase.CREEP: "creep",
        Phase.UNLOADING: "unloading",
        Phase.RUPTURE: f"after rupture {keeps}",
    }
    for phase, why in reasons.items():
        log.left_out(run.lines[~is_used & (phases == phase)], why)
    if len(side.parts.cycles) > 1:
        in_cycles = ~is_used & np.isin(phases, [Phase.APPROACH, Phase.LOADING])
        in_cycles[used.min() : used.max()] &= len(sides) > 1
        log.left_out(run.lines[in_cycles], "other cycles")
    for each in sides:
        each.warn_of_a_tear(log)
    touch = int(np.abs(side.record.travel[used] - side.approach.onset).argmin())
    shown = RawRecord.of(
        run.record,
        labels=("travel (mm)", "force (N)"),
        zero=(run.record.travel[used[touch]], run.record.force[used[touch]]),
        phases=phases,
        used=is_used,
        used_whole=is_used,
    )
    log.show(shown)
