"""Finding where a loading pauses: rests and holds of the travel, and creep at a steady force.

Both channels are searched alike, for levels at which they dwell far longer than the ramp does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.scatter import SIGNIFICANT, Scatter, median

# The width of a level, as a share of the range: the noise, but within these limits. A drive holds
# its position to the first, and beyond the second too few levels are left to show the ramp's pace.
_NARROWEST_LEVEL, _WIDEST_LEVEL = 0.004, 0.03
_DWELLS = 3  # a channel stands at a level at which it spends this many times the usual time
# A stay in which nothing changes must have so many rows, and last this share of the ramp's time.
# That is more than repeated readings have, or the top of a sine.
_FEWEST_IDLE_ROWS, _SHORTEST_IDLE = 6, 0.1
_LEAST_CHANGE = 0.02  # of a channel's range; less is a drift of the instrument
_STILL_LOADING = 0.05  # of the peak: a stay in which the force rises by more is a slow ramp
_UNLOADED = 0.02  # of the peak
_END_MARGIN = 6  # median deviations from its level, within which a hold goes on: four sigmas
_SLOWER = 0.5  # creep is slower than this share of the ramp; yield goes on at the ramp's speed
_STEADY_FORCE = 0.25  # in creep, the force changes by less than this for each share of the travel
_PARTS = 3  # a trend is the difference between the means of the last and the first part


class Stay(NamedTuple):
    """A pause of the loading. The row ``first`` still belongs to the ramp before it."""

    phase: Phase
    first: int
    last: int


def level_width(values: Floats, stray: float) -> float:
    """How far a channel may move and still be said to stand."""
    span = float(np.ptp(values))
    return min(max(stray, _NARROWEST_LEVEL * span), _WIDEST_LEVEL * span)


def find_holds(leg: Record, travel_noise: float, scatter: Scatter) -> list[Stay]:
    """The rests and holds of a leg on which the travel otherwise rises."""
    stray = Scatter(travel_noise).stray(len(leg))
    return list(_holds(leg, slice(0, len(leg)), stray, scatter))


def _holds(leg: Record, among: slice, stray: float, scatter: Scatter) -> Iterator[Stay]:
    width, peak = level_width(leg.travel, stray), leg.force.max()
    plateaus, ramp_time = _plateaus(leg.travel[among], leg.clock[among], width, stray)
    for first, last in plateaus:
        rows = slice(among.start + first, among.start + last + 1)
        force, error = scatter.steadied(leg.force[rows])
        if force.max() - force[0] > _STILL_LOADING * peak + error + scatter.stray(1):
            # The machine only slowed down, or the piece stiffens under force control.
            if rows != among:
                yield from _holds(leg, rows, stray, scatter)
            continue
        first, last = _ends_of_hold(leg, rows, among.start)
        if last - first < 2:
            continue
        held = leg[first : last + 1]
        lasts = leg.clock[last] - leg.clock[first] > _SHORTEST_IDLE * ramp_time
        is_idle = lasts and len(held) >= _FEWEST_IDLE_ROWS and trend(held.travel) <= width + stray
        if max(abs(force[0]), abs(median(force))) <= _UNLOADED * peak + scatter.stray(1):
            if is_idle:
                yield Stay(Phase.REST, first, last)
        elif is_idle or _relaxes(held, width, scatter):
            yield Stay(Phase.HOLD, first, last)


def _relaxes(held: Record, width: float, scatter: Scatter) -> bool:
    """Whether the force falls, and not because the travel has begun to go back."""
    falls = fall_in(held.force, scatter) > _LEAST_CHANGE * held.force[0]
    return bool(falls and trend(held.travel) > -width / 2)


def _ends_of_hold(leg: Record, rows: slice, earliest: int) -> tuple[int, int]:
    """Where the travel scatters, the peak of the force shows better where a hold begins."""
    travel = leg.travel[rows]
    level = median(travel)
    deviation = median(np.abs(travel - level))
    near, there = (
        earliest + int(np.argmax(leg.travel[earliest : rows.stop] >= least))
        for least in (level - 2 * deviation, level)
    )
    first = near + int(leg.force[near : max(there, rows.start) + 1].argmax())
    inside = np.flatnonzero(np.abs(travel - level) <= _END_MARGIN * deviation)
    return first, rows.start + int(inside[-1])


def fall_in(force: Floats, scatter: Scatter) -> float:
    """By how much the force falls over these rows, or 0 if noise and ripple could explain it."""
    late = force[-max(len(force) // _PARTS, 1) :]
    error, rows = scatter.of_mean(len(late)), 1
    while rows <= len(late):  # a quick fall shows in the first row, and a slight one in a mean
        fall = force[:rows].mean() - median(late)
        # The first row was chosen as a peak, so it lies one error high.
        if fall > (SIGNIFICANT + 1) * np.hypot(scatter.of_mean(rows), error):
            return float(force[0] - median(late[-max(len(late) // _PARTS, 1) :]))
        rows *= 2
    return 0.0


def find_creep(leg: Record, travel_noise: float, scatter: Scatter) -> list[Stay]:
    """The stays at one force, in which the travel stands or grows more slowly than on the ramp."""
    force, stray = scatter.steadied(leg.force)
    width, clock = level_width(force, stray), leg.clock
    found: list[Stay] = []
    start = 0
    for first, last in _plateaus(force, clock, width, stray)[0]:
        level = median(force[first : last + 1])
        margin = max(2 * median(np.abs(force[first : last + 1] - level)), width / 2)
        is_steady = margin <= stray + _LEAST_CHANGE * level
        if level <= _UNLOADED * force.max() + stray or last <= start or not is_steady:
            continue
        off = np.abs(force[start : last + 1] - level)
        first, last = (
            start + int(np.flatnonzero(off <= limit)[end])
            for limit, end in ((margin, 0), (_END_MARGIN / 2 * margin, -1))
        )
        rise = (level - force[start]) / 2
        lower = np.flatnonzero(force[start:first] <= level - rise)
        overshoots = force[first : last + 1].max() > (1 + _LEAST_CHANGE) * level + 2 * stray
        if not len(lower) or rise <= margin or overshoots:
            continue
        ramp = slice(start + lower[-1], first + 1)
        # The ramp may go on for as long as the force needs to cross its own scatter.
        arrival = clock[first] + 2 * (margin + stray) / rise * np.ptp(clock[ramp])
        settled = max(int(np.searchsorted(clock, arrival, side="right")) - 1, first)
        phase = _at_one_force(leg, slice(settled, last + 1), ramp, travel_noise, scatter)
        if phase is not None:
            found.append(Stay(phase, first, last))
            start = last
    return found


def _at_one_force(
    leg: Record, rows: slice, ramp: slice, travel_noise: float, scatter: Scatter
) -> Phase | None:
    """Whether ``rows`` at one force creep or hold, or else just load on slowly.

    ``ramp`` is the second half of the rise that led there.
    """
    travel, force, span = leg.travel[rows], leg.force[rows], np.ptp(leg.travel)
    if len(travel) < _FEWEST_IDLE_ROWS:
        return None
    growth, duration = travel[-1] - travel[0], np.ptp(leg.clock[rows])
    ramp_travel, ramp_time = np.ptp(leg.travel[ramp]), np.ptp(leg.clock[ramp])
    allowed = _STEADY_FORCE * max(growth / span, _LEAST_CHANGE) * leg.force.max()
    allowed += SIGNIFICANT * scatter.of_mean(len(force) / _PARTS / 2)
    if abs(trend(force)) > allowed or duration <= ramp_time:
        return None
    is_slow = growth / duration < _SLOWER * ramp_travel / ramp_time
    error = SIGNIFICANT * np.sqrt(2 * _PARTS / len(travel))  # of a trend, for each unit of noise
    if growth <= _LEAST_CHANGE * span or trend(travel) <= error * travel_noise:
        return Phase.HOLD if is_slow else None
    middle = travel[len(travel) // 2]
    # Rows without a time may lie closer or wider at will, but creep also levels off.
    levels_off = travel[-1] - middle < _SLOWER * (middle - travel[0])
    return Phase.CREEP if (is_slow if leg.is_timed else levels_off) else None


def trend(values: Floats) -> float:
    """By how much the last of the values lie above the first, with their noise averaged out."""
    part = max(len(values) // _PARTS, 1)
    return float(values[-part:].mean() - values[:part].mean())


def _plateaus(
    values: Floats, clock: Floats, width: float, stray: float
) -> tuple[list[tuple[int, int]], float]:
    """The first and last row of each dwell of a rising channel, and the time of its ramp alone."""
    reached = np.maximum.accumulate(values)
    if not width or reached[-1] - reached[0] <= _DWELLS * width:
        return [], 0.0
    levels = np.arange(reached[0], reached[-1] - width / 2, width)[1:]
    after = np.searchsorted(reached, levels)  # the first row at each level
    share = (levels - reached[after - 1]) / (reached[after] - reached[after - 1])
    arrivals = clock[after - 1] + share * (clock[after] - clock[after - 1])
    dwells = np.diff(np.concatenate([clock[:1], arrivals, clock[-1:]]))
    usual = median(dwells)  # over levels and not over rows, most of which may belong to holds
    slow = np.flatnonzero(dwells > _DWELLS * usual)
    if not len(slow):
        return [], 0.0
    edges = np.concatenate([[0], after, [len(values)]])
    groups = np.split(slow, np.flatnonzero(np.diff(slow) > 1 + stray / width) + 1)
    spans = [(int(edges[group[0]]), int(edges[group[-1] + 1]) - 1) for group in groups]
    return [(first, last) for first, last in spans if last - first >= 2], usual * len(dwells)
