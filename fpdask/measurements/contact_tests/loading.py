"""Cutting a button's or an indentation's record down to its approach and its loading."""

from dataclasses import replace

import numpy as np

from fpdask.arrays import Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.contact_tests.sides import Side, sides_of
from fpdask.measurements.contact_tests.signs import find_signs
from fpdask.measurements.contact_tests.spikes import is_spike
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.records import BUTTON, FORCE, Curve, Direction
from fpdask.wording import option

FEWEST_POINTS = 3
_LARGE_LOSS = 0.25  # of the rows


def loading_curves(run: ContactRun, name: str | None, log: Log) -> tuple[list[Curve], Direction]:
    """A run's curve, or one for each cycle if all are wanted, and their direction."""
    _check(run.record)
    if run.is_clean:
        return _as_written(run, name, log)
    if (spikes := is_spike(run.record)).any():
        log.left_out(run.lines[spikes], "a single reading far off the curve")
        run = run[~spikes]
        _check(run.record)
    signs = find_signs(run, log)
    run = run[::-1] if signs.is_backward else run
    turned = signs.turned(run.record)
    sides = sides_of(run, turned, signs)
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
    return curves, signs.direction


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


def _as_written(run: ContactRun, name: str | None, log: Log) -> tuple[list[Curve], Direction]:
    """Every row of a clean form. Those that a machine's file would lose are pointed out."""
    record, trial = run.record, Log()
    as_a_record = replace(run, is_clean=False, has_our_signs=run.test == BUTTON)
    (cut,), direction = loading_curves(as_a_record, name, trial)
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
    return [Curve(FORCE, record.travel, record.force, name)], direction


def _account_for_the_rest(run: ContactRun, sides: list[Side], used: Ints, log: Log) -> None:
    """Say why each other row was left out, and keep the record for its picture."""
    side = sides[0]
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
