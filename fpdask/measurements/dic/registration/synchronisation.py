"""A machine's log and the loads that its frames show → forces against load, over the loading."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.boundaries import prescribed, tension_sign
from fpdask.measurements.curves.signals import smoothed
from fpdask.measurements.dic.machine import FORCE, Frames, Record
from fpdask.measurements.dic.registration.loading import (
    Rows,
    advancing,
    from_rest,
    loading,
)
from fpdask.measurements.dic.registration.slack import find_slack, past_slack
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Curve
from fpdask.wording import option

_MOST_POINTS = 120
_AGREES, _CONTRADICTS = 0.02, 0.3  # shares of the travel


@dataclass(frozen=True)
class _Grip:
    """The boundary that moves most."""

    force: str
    travel: float  # against the opposite boundary, at a load of 1
    sign: float  # of its force at a positive load


def joined(
    frames: Frames, numbers: Floats, loads: Floats, specimen: Specimen, log: Log
) -> list[Curve]:
    """``loads`` are those that the field shows in the frames with these ``numbers``."""
    record, grip = frames.record, _main_grip(specimen)
    names = sorted(record.forces, key=lambda name: name not in (grip.force, FORCE))
    forces = np.array([record.forces[name] for name in names])
    per_load = np.sign(loads[np.abs(loads).argmax()]) * (1 if record.is_load else grip.travel)
    shown, options = loads * per_load, frames.options
    ticks = (
        None if record.ticks is None else np.interp(numbers, frames.series.numbers, record.ticks)
    )
    if record.travel is None:
        assert ticks is not None
        rows = _by_clock(record, forces, ticks, shown, options, log)
    else:
        rows = from_rest(record.travel, forces, shown.max(), options, log)
        rows = past_slack(rows, shown.max(), options, specimen.length, log)
        corrected = None if ticks is None else _as_shown(rows, record, ticks, shown, log)
        rows = corrected or _by_travel(rows, shown.max(), frames.series.stops, log)
    rows = loading(rows, shown.max(), frames.series.stops, log)
    sign = grip.sign * np.sign(per_load) * frames.newton
    curves = []
    for name, force in zip(names, rows.forces, strict=True):
        travel, force = smoothed(rows.travel, force, _MOST_POINTS)
        load, force = np.r_[0, travel / per_load], np.r_[0, sign * force]
        curves.append(Curve(grip.force if name == FORCE else name, load, force))
    return curves


def _main_grip(specimen: Specimen) -> _Grip:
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
    record: Record, forces: Floats, ticks: Floats, shown: Floats, options: Options, log: Log
) -> Rows:
    """Give each row of a log without travel the travel of the frames around it."""
    assert record.clock is not None and record.ticks is not None
    # Where a log counts frames, the first row of each is the one at which it was taken.
    rows = np.flatnonzero(np.isfinite(record.clock) & (np.diff(record.clock, prepend=-np.inf) != 0))
    clock, forces, first, lag = record.clock[rows], forces[:, rows], record.ticks[0], 0.0
    if first < ticks[0]:  # there are frames at rest
        pace = (shown[1] - shown[0]) / (ticks[1] - ticks[0]) if ticks[1:].size else 0
        start = max(first, ticks[0] - shown[0] / pace) if pace > 0 else first
        ticks, shown = np.r_[start, ticks], np.r_[0, shown]
        if record.may_lag and len(clock) and first == clock[0]:
            lag = _onset(clock, forces[0]) - start
            lag *= abs(lag) > 0.005 * np.ptp(ticks)
    used = (clock >= first + min(lag, 0)) & (clock <= ticks[-1] + lag)
    if used.sum() < 2:
        raise FpdaskError(
            f"joined by {record.joined_by}, the log has no rows for the frames of the loading. "
            "Check that they are of the same test."
        )
    log.note(f"{_joined_by(record, lag)} The field gives the load.")
    if clock[-1] < ticks[-1] + lag - 0.1 * np.ptp(ticks):
        log.warn(
            "synchronisation",
            "The log ends before the frames. Check that it is theirs, and any "
            f"{option('frame_rate')}.",
        )
    travel = np.interp(clock[used], ticks + lag, shown)
    return from_rest(travel, forces[:, used], shown.max(), options, log, is_zeroed=True)


def _onset(clock: Floats, force: Floats) -> float:
    """When the force begins to rise, which it does as the field begins to move."""
    force = force - np.median(force[:3])
    peak = int(np.abs(force).argmax())
    rising = Rows(clock - clock[0], np.sign(force[peak]) * force[None])
    slack = find_slack(rising, rising.travel[peak])
    return float(clock[0] + (slack.length if slack else 0))


def _joined_by(record: Record, lag: float) -> str:
    apart = f"; the camera started {abs(lag):.3g} s {'after' if lag > 0 else 'before'} the log"
    return f"Frames and forces were joined by {record.joined_by}{apart * bool(lag)}."


def _as_shown(rows: Rows, record: Record, ticks: Floats, shown: Floats, log: Log) -> Rows | None:
    """The rows with the travel that the field shows at their time; None if the two contradict."""
    assert record.clock is not None
    known = np.isfinite(record.clock) & (np.diff(record.clock, prepend=-np.inf) != 0)
    clock, travel = record.clock[known], np.maximum(rows.travel[known], 0)
    lags = np.linspace(-1, 1, 4001) * np.ptp(clock) if record.may_lag else np.zeros(1)
    logged = np.interp(ticks + lags[:, None], clock, travel)
    gains = logged @ shown / (np.sum(logged**2, axis=1) + np.finfo(float).tiny)
    misses = np.std(gains[:, None] * logged - shown, axis=1) / shown.max()
    misses += np.abs(np.mean(gains[:, None] * logged - shown, axis=1)) / shown.max()
    best, still = int(misses.argmin()), len(lags) // 2
    best = best if misses[still] > max(0.003, 3 * misses[best]) else still
    if abs(gains[best] - 1) > _CONTRADICTS or misses[best] > 2 * _AGREES:
        log.warn(
            "synchronisation",
            f"Joined by {record.joined_by}, the log's travel is not what the field shows, so that "
            f"was set aside. Check {option('frame_rate')} and {option('pixel_size')}, and that "
            "the grips did not slip.",
        )
        return None
    log.note(_joined_by(record, lags[best] * (best != still)))
    text = f"The field shows {100 * gains[best]:.1f} % of the log's travel"
    if np.abs(logged[best] - shown).max() <= _AGREES * shown.max():
        log.note(f"{text}.")
        return rows
    log.warn_or_note(
        "synchronisation",
        f"{text}, and its own is used. Grips may slip and machines give; but check "
        f"{option('pixel_size')} and any {option('frame_rate')}.",
        warn=abs(gains[best] - 1) > 0.05,
    )
    ahead = advancing(logged[best]) & (logged[best] > 0)
    knots = (np.r_[0, each[ahead], 1e3 * each[ahead][-1]] for each in (logged[best], shown))
    return Rows(np.interp(rows.travel, *knots), rows.forces)


def _by_travel(rows: Rows, reach: float, stops: bool, log: Log) -> Rows:
    end = rows.travel.max()
    both = f"The field shows up to {reach:.4g} mm of grip travel, and the log {end:.4g} mm."
    if not reach / 3 < end < 200 * reach:
        raise FpdaskError(
            f"{both} Check {option('pixel_size')}, the log's unit, and {option('strain_column')}."
        )
    log.note(f"Frames and forces were joined by the grip travel. {both}")
    if reach > 1.05 * end:
        log.warn(
            "synchronisation",
            f"{both} Check {option('pixel_size')}, and that it is the whole log of these frames.",
        )
    elif stops and reach < 0.96 * end:
        log.warn(
            "synchronisation",
            f"{both} Yet the frames go on until the motion stops. If the grips slipped or the "
            "machine gave, the stiffness comes out too low: join by time, with "
            f"{option('frame_rate')}.",
        )
    return rows
