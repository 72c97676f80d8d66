"""Finding where a piece tears: its force falls, and not by unloading or relaxation."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.record import SHORT, Record
from fpdask.measurements.preprocess.scatter import Scatter
from fpdask.measurements.preprocess.stays import Stay

# On a ramp, the force gives way if it falls by more than its scatter, and than these shares of what
# it has carried and of its peak. Below the last share of the peak, grips and platens still settle.
_FALL_OF_CARRIED, _FALL_OF_PEAK, _SETTLED = 0.04, 0.03, 0.1
_DROPOUT = 0.002  # of the rows: a fall that is over so soon is a fault of the signal
_FEWEST_ROWS = 10  # of a ramp, to tell a crack from the scatter of a typed table
_FALL_IN_A_TABLE = 0.3  # of the peak; a short table must fall by this much at its end
# At a crack the force still rose by the first share over the last share of the travel before it.
# At the top of necking it has levelled off.
_STILL_RISING, _BEFORE_THE_FALL = 0.03, 0.1
# After necking, the piece holds while it carries the first share of its peak, and it is broken if
# it ends below the second. A fall within the third share of the travel is a break in any case.
_HOLDING, _BROKEN, _SUDDEN = 0.8, 0.2, 0.05
_SLOWS = 0.6  # below this share of its speed, a ramp lets a viscous force fall
_LEAST_TEAR = 0.1  # of the force, in a hold
# A linear viscous piece relaxes no faster than it was loaded, and a stiffening one a few times as
# fast. Beyond the first ratio, relaxation must level off. Beyond the second, it is a tear anyway.
_FAST_FALL, _INSTANT_FALL = 1.5, 10
_LEVELS_OFF = 0.75  # of its fall is over in half the time
_CHORD_LEVELS = 12
_SNAPS_WITHIN = 0.02  # of the travel back from the top, where no piece has unloaded yet
_STILL_STRETCHED = 0.8  # of the travel


def find_rupture(leg: Record, holds: Sequence[Stay], scatter: Scatter) -> int | None:
    """The last sound row of a leg that rises but for its ``holds``, if the piece tears on it."""
    row = _giving_way(leg, holds, scatter)
    if row is None:
        return None
    # The tear began where the force first fell faster than half the pace at which it was raised.
    force, clock = leg.force[: row + 1], leg.clock[: row + 1]
    halfway, top = (int(np.argmax(force >= share * force.max())) for share in (1 / 2, _HOLDING))
    pace = (force[top] - force[halfway]) / (clock[top] - clock[halfway] or np.inf) / 2
    lead = force[top:] + pace * (clock[top:] - clock[top])
    return top + _last_at(lead, lead.max(), scatter) if pace > 0 else row


def _giving_way(leg: Record, holds: Sequence[Stay], scatter: Scatter) -> int | None:
    """A row at or soon after the start of a tear."""
    start, peak = 0, leg.force.max()
    for hold in [*holds, None]:
        stop = len(leg) - 1 if hold is None else hold.first
        if stop > start and leg.force[start : stop + 1].max() > _SETTLED * peak:
            row = _on_a_ramp(leg[start : stop + 1], peak, np.ptp(leg.travel), scatter)
            if row is not None and start + row > 1:
                row += start
                if not _slows(leg, start, row, stop):
                    return row
                if (row := _at_a_standstill(leg[: stop + 1], row, scatter)) is not None:
                    return row
        if hold is not None:
            if (row := _at_a_standstill(leg[: hold.last + 1], hold.first, scatter)) is not None:
                return row
            start = hold.last
    return None


def _on_a_ramp(ramp: Record, peak: float, span: float, scatter: Scatter) -> int | None:
    """The row at which the force gives way while the travel goes on."""
    force, stray = scatter.steadied(ramp.force)
    carried = np.maximum.accumulate(force)
    least = np.maximum(_FALL_OF_CARRIED * carried, max(_FALL_OF_PEAK * peak, 2 * stray))
    fallen = (carried - force > least) & (carried > _SETTLED * peak)
    # The last reading has no neighbour to be checked against, so it must fall further.
    fallen[-1] &= carried[-1] - force[-1] > 2 * scatter.stray(len(ramp))
    if not fallen[-1] and fallen.sum() <= max(_DROPOUT * len(ramp), 1):
        return None
    first = int(fallen.argmax())
    top = _last_at(ramp.force[:first], carried[first], scatter)
    if len(ramp) >= _FEWEST_ROWS and top > 2:
        travel = np.maximum.accumulate(ramp.travel)
        before = travel[top] - _BEFORE_THE_FALL * (travel[top] - travel[0])
        if carried[first] - np.interp(before, travel, carried) > _STILL_RISING * carried[first]:
            return top
    lost = 1 - force[-1] / carried[-1]
    if not fallen[-1] or (len(ramp) < SHORT and lost < _FALL_IN_A_TABLE):
        return None
    top = _last_at(ramp.force, carried[-1], scatter)
    holding = max(top, int(np.flatnonzero(force >= _HOLDING * carried[-1])[-1]))
    if holding <= top + 1 or ramp.travel[holding] - ramp.travel[top] < _SUDDEN * span:
        return top
    return holding if lost > 1 - _BROKEN else None


def _last_at(force: Floats, level: float, scatter: Scatter) -> int:
    """The last row that reaches ``level``, but for its scatter."""
    last = int(np.flatnonzero(force >= min(level - scatter.of_mean(1), force.max()))[-1])
    return last - 1 if last and force[last - 1] > force[last] else last


def _slows(leg: Record, start: int, row: int, stop: int) -> bool:
    """Whether the travel is much slower after ``row`` than while the force rose to it."""
    travel, clock = leg.travel, leg.clock
    lower = np.flatnonzero(leg.force[start:row] <= leg.force[row] / 2)
    first = start + int(lower[-1]) if len(lower) else start
    last = min(stop, row + max((row - first) // 2, 2))
    before = (travel[row] - travel[first]) * (clock[last] - clock[row])
    return bool((travel[last] - travel[row]) * (clock[row] - clock[first]) < _SLOWS * before)


def _at_a_standstill(leg: Record, first: int, scatter: Scatter) -> int | None:
    """The last sound row, if the piece tears in the rows from ``first``, where the travel stands.

    Relaxation is quickest at its start and levels off. A tear keeps its pace or gains some.
    """
    force, stray = scatter.steadied(leg.force[first:])
    clock, peak = leg.clock[first:] - leg.clock[first], force[0]
    fall, least = peak - force[-1], _LEAST_TEAR * peak + stray + scatter.stray(1)
    if fall <= least or peak < _SETTLED * leg.force.max() or len(force) < 2:
        return None
    lowest = np.minimum.accumulate(force)
    if not leg.is_timed and force[-1] > _LEAST_TEAR * peak:
        # Rows may be spaced in any way, so a fall without a jump that ends level may be relaxation.
        at_the_end = lowest[int(_LEVELS_OFF * len(force))] - lowest[-1]
        if at_the_end < _LEAST_TEAR * fall and np.diff(force).min() > -fall / 2:
            return None
    if (late := _late_drop(lowest, clock, _LEAST_TEAR * peak + 2 * stray)) is not None:
        return first + late
    half_time = np.interp(fall / 2, peak - lowest, clock)
    ramp = np.maximum.accumulate(scatter.steadied(leg.force[: first + 1])[0])
    times = leg.clock[: first + 1]
    # Its steepest part is the start of a ramp that softens, and the end of one that stiffens.
    ends = np.linspace(min(times[0] + half_time, times[-1]), times[-1], _FEWEST_ROWS)
    rise = np.max(np.interp(ends, times, ramp) - np.interp(ends - half_time, times, ramp))
    rise = max(rise, peak * min(half_time / (times[-1] - times[0] or half_time), 1))
    levels_off = peak - np.interp(clock[-1] / 2, clock, lowest) > _LEVELS_OFF * fall
    relaxes = levels_off and force[-1] > _LEAST_TEAR * peak
    is_large = fall > _FALL_IN_A_TABLE * peak
    ratio = _INSTANT_FALL if relaxes else _FAST_FALL
    return first if fall / 2 > ratio * rise and (is_large or not relaxes) else None


def _late_drop(force: Floats, clock: Floats, least: float) -> int | None:
    """The row at which a falling force gains pace, so that it lies ``least`` above a chord.

    Relaxation is convex in time, so it lies below every chord. Those that are tried join the rows
    at which the force passes evenly spaced levels.
    """
    levels = np.linspace(force[0], force[-1], _CHORD_LEVELS)
    passed = np.minimum(np.searchsorted(-force, -levels), len(force) - 1)
    rows = np.unique(np.concatenate([passed, np.maximum(passed - 1, 0)]))
    first, middle, last = np.meshgrid(rows, rows, rows, indexing="ij")
    is_ordered = (first < middle) & (middle < last)
    first, middle, last = first[is_ordered], middle[is_ordered], last[is_ordered]
    share = (clock[middle] - clock[first]) / (clock[last] - clock[first])
    height = force[middle] - force[first] - share * (force[last] - force[first])
    if not len(height) or height.max() <= least:
        return None
    best = height.argmax()
    start, end = first[best], last[best]
    chord = np.interp(clock[start:end], clock[[start, end]], force[[start, end]])
    return int(start + np.argmax(force[start:end] - chord))


def snaps_at_the_top(rising: Record, falling: Record, scatter: Scatter) -> bool:
    """Whether the force is gone as soon as the machine turns, as it does once the piece breaks."""
    travel, peak = np.ptp(rising.travel), rising.force[-1]
    row = int(np.argmax(falling.travel < falling.travel[0] - _SNAPS_WITHIN * travel))
    is_stretched = falling.travel[row] - rising.travel[0] > _STILL_STRETCHED * travel
    is_gone = abs(falling.force[row]) < _LEAST_TEAR * peak - scatter.noise
    return bool(row and len(rising) >= _FEWEST_ROWS and is_stretched and is_gone)
