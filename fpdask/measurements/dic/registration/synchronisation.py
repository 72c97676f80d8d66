"""Synchronising a camera's frames with the machine's log, which gives the force against the load.

The field's travel is the travel of the grips that the registration of a frame shows.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.boundaries import prescribed, tension_sign
from fpdask.measurements.dic.machine_log import FORCE, Frames, MachineLog
from fpdask.measurements.dic.registration.log_rows import (
    Rows,
    advancing,
    find_slack,
    from_rest,
    loading,
    past_slack,
)
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import smoothed
from fpdask.measurements.records import Curve
from fpdask.wording import option

_MOST_POINTS = 120  # of a force's curve: several for each of a database's loads
# These are shares of the whole travel. A field and a log agree within the error of a fitted load.
# Beyond the second, a slip of the grips is worth a warning, and beyond the third it is no slip.
_AGREES, _SLIPS, _CONTRADICTS = 0.02, 0.05, 0.3
_TRIED_LAGS = 4001  # an odd number, so that one of them is zero
# A lag between the clocks is taken only if the error without it is above that of a fitted load's
# scatter, and several times the error with it.
_LEAST_LAG_ERROR, _LAG_IMPROVEMENT = 0.003, 3
_LEAST_LAG = 0.005  # of the frames' duration: the onset of the force is no sharper than this
_EARLY_END = 0.1  # of the frames' duration, by which a log may end before them without a warning
# A log may go on long after the frames. Outside these multiples of their travel, a unit is wrong.
_SHORTEST_LOG, _LONGEST_LOG = 1 / 3, 200
_TRAVEL_REACHED = 0.96  # a field that shows less of the log's travel at the end has lost some


@dataclass(frozen=True)
class _Grip:
    """A boundary that records a force."""

    force: str  # the name of that force
    travel: float  # against the opposite boundary, at a load of 1
    sign: float  # of its force at a positive load


def force_curves(
    frames: Frames, numbers: Floats, loads: Floats, specimen: Specimen, log: Log
) -> list[Curve]:
    """Each force of the log against the specimen's load, over the first loading.

    ``loads`` are those that the field shows in the frames with these ``numbers``.
    """
    machine_log, grip = frames.machine_log, _main_grip(specimen)
    names = sorted(machine_log.forces, key=lambda name: name not in (grip.force, FORCE))
    forces = np.array([machine_log.forces[name] for name in names])
    direction = np.sign(loads[np.abs(loads).argmax()])
    travel_per_load = direction if machine_log.is_load else direction * grip.travel
    field_travel, options, stops = loads * travel_per_load, frames.options, frames.series.stops
    reach, frame_clock = field_travel.max(), None
    if machine_log.frame_clock is not None:
        frame_clock = np.interp(numbers, frames.series.numbers, machine_log.frame_clock)
    if machine_log.travel is None:
        assert frame_clock is not None
        rows = _by_clock(machine_log, forces, frame_clock, field_travel, options, log)
    else:
        rows = from_rest(Record(machine_log.travel, forces[0]), forces, reach, options, log)
        rows = past_slack(rows, reach, options, specimen.length, log)
        corrected = None
        if frame_clock is not None:
            corrected = _with_field_travel(rows, machine_log, frame_clock, field_travel, log)
        rows = corrected or _by_travel(rows, reach, stops, log)
    logged, forces = loading(rows, reach, stops, log)
    sign = grip.sign * np.sign(travel_per_load) * frames.newton
    curves = []
    for name, force in zip(names, forces, strict=True):
        travel, force = smoothed(logged, force, _MOST_POINTS)
        load, force = np.r_[0, travel / travel_per_load], np.r_[0, sign * force]
        curves.append(Curve(grip.force if name == FORCE else name, load, force))
    return curves


def _main_grip(specimen: Specimen) -> _Grip:
    """The grip whose force a log holds: along the axis of most travel, the one that moves."""
    motion = np.nan_to_num(prescribed(specimen.boundaries, specimen.mesh))
    grips = []
    for boundary in specimen.boundaries:
        for name, axis in boundary.forces.items():
            along = motion[:, axis]
            # A grip that stands still is pulled the other way.
            way = np.sign(boundary.motion[axis] or -along[np.abs(along).argmax()])
            sign = float(way * tension_sign(boundary, axis, specimen.mesh))
            grips.append((abs(boundary.motion[axis]), _Grip(name, float(np.ptp(along)), sign)))
    return max(grips, key=lambda pair: (pair[1].travel, pair[0]))[1]


def _by_clock(
    machine_log: MachineLog,
    forces: Floats,
    frame_clock: Floats,
    field_travel: Floats,
    options: Options,
    log: Log,
) -> Rows:
    """Give each row of a log without travel the travel of the frames around it."""
    assert machine_log.clock is not None and machine_log.frame_clock is not None
    rows = _first_row_of_each_tick(machine_log.clock)
    clock, forces = machine_log.clock[rows], forces[:, rows]
    first, lag = machine_log.frame_clock[0], 0.0
    if first < frame_clock[0]:  # there are frames at rest
        start = max(first, _start_of_motion(frame_clock, field_travel))
        frame_clock, field_travel = np.r_[start, frame_clock], np.r_[0, field_travel]
        if machine_log.may_lag and len(clock) and first == clock[0]:
            lag = _onset(clock, forces[0]) - start
            if abs(lag) <= _LEAST_LAG * np.ptp(frame_clock):
                lag = 0.0
    used = (clock >= first + min(lag, 0)) & (clock <= frame_clock[-1] + lag)
    if used.sum() < 2:
        raise FpdaskError(
            f"joined by {machine_log.joined_by}, the log has no rows for the frames of the "
            "loading. Check that they are of the same test."
        )
    log.note(f"{_joined_by(machine_log, lag)} The field gives the load.")
    if clock[-1] < frame_clock[-1] + lag - _EARLY_END * np.ptp(frame_clock):
        log.warn(
            "synchronisation",
            "The log ends before the frames. Check that it is theirs, and any "
            f"{option('frame_rate')}.",
        )
    travel = np.interp(clock[used], frame_clock + lag, field_travel)
    raw = Record(travel, forces[0, used])
    return from_rest(raw, forces[:, used], field_travel.max(), options, log, is_zeroed=True)


def _first_row_of_each_tick(clock: Floats) -> Ints:
    """Where a log counts frames, the first row of each is the one at which it was taken."""
    return np.flatnonzero(np.isfinite(clock) & (np.diff(clock, prepend=-np.inf) != 0))


def _start_of_motion(frame_clock: Floats, field_travel: Floats) -> float:
    """When the line through the first two loaded frames has no travel; −∞ if there is none."""
    if len(frame_clock) < 2 or field_travel[1] <= field_travel[0]:
        return -np.inf
    speed = (field_travel[1] - field_travel[0]) / (frame_clock[1] - frame_clock[0])
    return float(frame_clock[0] - field_travel[0] / speed)


def _onset(clock: Floats, force: Floats) -> float:
    """When the force begins to rise, which it does as the field begins to move."""
    force = force - np.median(force[:3])
    peak = int(np.abs(force).argmax())
    slack = find_slack(Record(clock - clock[0], np.sign(force[peak]) * force)[: peak + 1])
    return float(clock[0] + (slack.kink if slack else 0))


def _joined_by(machine_log: MachineLog, lag: float) -> str:
    text = f"Frames and forces were joined by {machine_log.joined_by}"
    if lag:
        text += f"; the camera started {abs(lag):.3g} s {'after' if lag > 0 else 'before'} the log"
    return f"{text}."


def _with_field_travel(
    rows: Rows, machine_log: MachineLog, frame_clock: Floats, field_travel: Floats, log: Log
) -> Rows | None:
    """The rows with the travel that the field shows at their time; None if the two contradict."""
    assert machine_log.clock is not None
    known = _first_row_of_each_tick(machine_log.clock)
    clock, travel = machine_log.clock[known], np.maximum(rows.travel[known], 0)
    lags = np.linspace(-1, 1, _TRIED_LAGS) * np.ptp(clock) if machine_log.may_lag else np.zeros(1)
    logged = np.interp(frame_clock + lags[:, None], clock, travel)  # over (lag, frame)
    # At each lag, the field's travel is fitted as a multiple of the log's.
    gains = logged @ field_travel / (np.sum(logged**2, axis=1) + np.finfo(float).tiny)
    residuals = (gains[:, None] * logged - field_travel) / field_travel.max()
    errors = residuals.std(axis=1) + np.abs(residuals.mean(axis=1))
    best, no_lag = int(errors.argmin()), len(lags) // 2
    if errors[no_lag] <= max(_LEAST_LAG_ERROR, _LAG_IMPROVEMENT * errors[best]):
        best = no_lag
    if abs(gains[best] - 1) > _CONTRADICTS or errors[best] > 2 * _AGREES:
        log.warn(
            "synchronisation",
            f"Joined by {machine_log.joined_by}, the log's travel is not what the field shows, so "
            f"that was set aside. Check {option('frame_rate')} and {option('pixel_size')}, and "
            "that the grips did not slip.",
        )
        return None
    log.note(_joined_by(machine_log, 0.0 if best == no_lag else lags[best]))
    text = f"The field shows {100 * gains[best]:.1f} % of the log's travel"
    if np.abs(logged[best] - field_travel).max() <= _AGREES * field_travel.max():
        log.note(f"{text}.")
        return rows
    log.warn_or_note(
        "synchronisation",
        f"{text}, and its own is used. Grips may slip and machines give; but check "
        f"{option('pixel_size')} and any {option('frame_rate')}.",
        warn=abs(gains[best] - 1) > _SLIPS,
    )
    ahead = advancing(logged[best]) & (logged[best] > 0)
    # A last knot far out carries the final ratio on to the rows after the frames.
    knots = (np.r_[0, each[ahead], 1e3 * each[ahead][-1]] for each in (logged[best], field_travel))
    return replace(rows, travel=np.interp(rows.travel, *knots))


def _by_travel(rows: Rows, reach: float, stops: bool, log: Log) -> Rows:
    """Take the log's travel as it is, after checking it against the ``reach`` of the field."""
    end = rows.travel.max()
    both = f"The field shows up to {reach:.4g} mm of grip travel, and the log {end:.4g} mm."
    if not _SHORTEST_LOG * reach < end < _LONGEST_LOG * reach:
        raise FpdaskError(
            f"{both} Check {option('pixel_size')}, the log's unit, and {option('strain_column')}."
        )
    log.note(f"Frames and forces were joined by the grip travel. {both}")
    if reach > (1 + _SLIPS) * end:
        log.warn(
            "synchronisation",
            f"{both} Check {option('pixel_size')}, and that it is the whole log of these frames.",
        )
    elif stops and reach < _TRAVEL_REACHED * end:
        log.warn(
            "synchronisation",
            f"{both} Yet the frames go on until the motion stops. If the grips slipped or the "
            "machine gave, the stiffness comes out too low: join by time, with "
            f"{option('frame_rate')}.",
        )
    return rows
