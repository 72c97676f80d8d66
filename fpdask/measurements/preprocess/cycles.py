"""Finding where the travel turns back, which divides a record into cycles."""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import median, noise

# A turn is at least this share of the range, which a controller's overshoot is not, and this many
# times the noise. A few rows to the cycle look like noise, so the last share is always enough.
_LEAST_TURN, _TURN_IN_NOISE, _PLAIN_TURN = 0.05, 10, 0.4
# The travel only wobbles if the force follows it with less than this share of the piece's secant
# stiffness, and keeps more than this share of itself.
_FOLLOWS, _STAYS_LOADED = 0.2, 0.3
_FEWEST_ROWS_TO_A_LEG = 3  # with fewer, the rows are a list of points in no order


class Cycle(NamedTuple):
    """The rows at which a loading starts and ends, and at which the unloading after it ends."""

    start: int
    top: int
    end: int


def turning_points(values: Floats) -> list[int]:
    """The rows where a channel starts, turns back by more than noise could, and ends."""
    span = np.ptp(values)
    least = max(_LEAST_TURN * span, min(_TURN_IN_NOISE * noise(values), _PLAIN_TURN * span))
    if np.max(np.maximum.accumulate(values) - values) <= least:
        return [0, len(values) - 1]
    steps = np.diff(values)
    moving = np.flatnonzero(steps)
    rising = steps[moving] > 0
    extremes = np.r_[moving[:-1][rising[1:] != rising[:-1]] + 1, len(values) - 1]
    turns, best, way = [0], 0, 0.0
    reached = float(values[0])
    for row, value in zip(extremes.tolist(), values[extremes].tolist(), strict=True):
        if way * (value - reached) > 0:
            best, reached = row, value
        elif abs(value - reached) > least:
            if way:
                turns.append(best)
            best, way, reached = row, 1.0 if value > reached else -1.0, value
    return [*turns, len(values) - 1]


def reversals(record: Record) -> list[int]:
    """The turning points of the travel that the force follows, as it does no wobble in a hold."""
    travel, force = record.travel, record.force
    turns = np.array(turning_points(travel))
    tops = np.flatnonzero(np.diff(travel[turns]) < 0)
    tops = tops[tops > 0]
    if not len(tops):
        return turns.tolist()
    top, low = turns[tops], turns[tops + 1]
    again = turns[np.minimum(tops + 2, len(turns) - 1)]
    secant = force[top] / np.ptp(travel)
    falls, rises = (
        force[high] - force[low] >= _FOLLOWS * secant * (travel[high] - travel[low])
        for high in (top, again)
    )
    wobbles = tops[~(falls & rises) & (force[low] > _STAYS_LOADED * force[top]) & (secant > 0)]
    troughs = wobbles[wobbles + 2 < len(turns)] + 1
    return [*np.delete(turns[:-1], np.r_[wobbles, troughs]).tolist(), int(turns[-1])]


def is_unordered(turns: list[int]) -> bool:
    """Whether the travel turns so often that the rows cannot be a machine's, in its order."""
    legs = np.diff(turns)
    return len(legs) > 2 and median(legs) < _FEWEST_ROWS_TO_A_LEG


def cycles_between(travel: Floats, turns: list[int]) -> list[Cycle]:
    """A cycle for each leg on which the travel rises."""
    ends = [*turns[2:], turns[-1]]
    legs = zip(turns, turns[1:], ends, strict=False)
    return [Cycle(start, top, end) for start, top, end in legs if travel[top] > travel[start]]
