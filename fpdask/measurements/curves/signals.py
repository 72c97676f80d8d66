"""Telling the features of a record from its noise."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fpdask.arrays import Floats

SHORT = 30  # a table with fewer rows was typed or picked by hand


def noise(values: Floats) -> float:
    """The scatter about a smooth curve, as a standard deviation that ignores kinks and jumps."""
    if len(values) < 6:
        return 0.0
    fours = sliding_window_view(values, 4)[:: len(values) // 20_000 + 1]
    return float(1.48 * np.median(np.abs(fours @ [1, -3, 3, -1])) / np.sqrt(20))


def turning_points(values: Floats) -> list[int]:
    """The rows where a record starts, turns back by more than noise could, and ends."""
    span = np.ptp(values)
    least = max(0.05 * span, min(10 * noise(values), 0.4 * span))
    moving = np.flatnonzero(np.diff(values))
    rising = np.diff(values)[moving] > 0
    extremes = np.r_[moving[:-1][rising[1:] != rising[:-1]] + 1, len(values) - 1]
    turns, best, way = [0], 0, 0.0
    reached = float(values[0])
    for row, value in zip(extremes.tolist(), values[extremes].tolist(), strict=True):
        if way * (value - reached) > 0:
            best, reached = row, value
        elif abs(value - reached) > least:
            turns += [best] * bool(way)
            best, way, reached = row, np.sign(value - reached), value
    return [*turns, len(values) - 1]


def reversals(strain: Floats, stress: Floats) -> list[int]:
    """The turning points of the strain that the stress follows, as it does no wobble in a hold."""
    turns = np.array(turning_points(strain))
    tops = np.flatnonzero(np.diff(strain[turns]) < 0)
    tops = tops[tops > 0]
    band, scatter = (_band(strain), noise(stress)) if len(tops) else (0.0, 0.0)
    for at in tops:  # a hold belongs to the loading before it
        leg = slice(turns[at], turns[at + 1] + 1)
        held = stress[leg][: (strain[leg] < strain[turns[at]] - band).argmax()]
        if len(held) > 4 and _relaxes(held, turns[at] - turns[at - 1], scatter):
            turns[at] += len(held) - 1
    top, low = turns[tops], turns[tops + 1]
    again = turns[np.minimum(tops + 2, len(turns) - 1)]
    secant = stress[top] / np.ptp(strain)
    falls, rises = (
        stress[high] - stress[low] >= 0.2 * secant * (strain[high] - strain[low])
        for high in (top, again)
    )
    wobbles = tops[~(falls & rises) & (stress[low] > 0.3 * stress[top]) & (secant > 0)]
    return [
        *np.delete(turns[:-1], np.r_[wobbles, wobbles[wobbles + 2 < len(turns)] + 1]),
        turns[-1],
    ]


def is_unordered(turns: list[int]) -> bool:
    """Whether the strain turns so often that the rows cannot be a machine's, in its order."""
    return bool(len(turns) > 3 and np.median(np.diff(turns)) < 3)


def _relaxes(held: Floats, ramp_rows: int, scatter: float) -> bool:
    """Whether a stress falls in a hold, and not by friction or noise as the machine turns."""
    if held[-1] > 0.95 * held[0]:
        return False
    early, late = map(np.median, np.array_split(held, 2))
    is_gradual = len(held) > 0.2 * ramp_rows or early - late > 0.02 * held[0] + 2 * scatter
    return bool(is_gradual and late < 0.95 * held[0] - 2 * scatter)


def loaded_holds(strain: Floats, stress: Floats) -> list[tuple[int, int]]:
    """The holds that carry load, and in which the stress does not rise or vanish."""
    reached, span, scatter = np.maximum.accumulate(strain), np.ptp(strain), noise(stress)
    loaded = max(0.02 * stress.max(), 5 * scatter)
    found: list[tuple[int, int]] = []
    for first, last in holds(strain):
        # Where the strain scatters, the peak of the stress shows better where the hold begins.
        unsure = np.ptp(strain[first : last + 1])
        back = min(first, int(np.searchsorted(reached, reached[first] - unsure)))
        if found and back <= found[-1][1]:
            found[-1] = found[-1][0], last
            continue
        first = back + int(stress[back : first + 1].argmax())
        start, end = stress[first], np.median(stress[last - 2 : last + 1])
        relaxes = start - end > max(0.02 * start, 4 * scatter)
        wobbles = unsure > 0.05 * span
        lasts = (
            last - first > max(0.2 * len(strain), 5) and end - start < 0.05 * start + 4 * scatter
        )
        breaks = stress[first + 1 : last + 1].min() < 0.1 * start and (
            np.diff(stress[first : last + 1]).min() < -0.6 * start
        )
        if start > loaded and (relaxes or wobbles or lasts) and not breaks:
            found.append((first, last))
    return found


def _band(strain: Floats) -> float:
    """How far the strain may stray in a hold."""
    span = float(np.ptp(strain))
    return max(0.004 * span, min(6 * noise(strain), 0.03 * span))


def holds(strain: Floats) -> Iterator[tuple[int, int]]:
    """The first and last row of each stay at one strain, on a leg that otherwise rises."""
    reached, span = np.maximum.accumulate(strain), np.ptp(strain)
    ends = np.searchsorted(reached, reached + _band(strain), side="right") - 1
    stay = ends - np.arange(len(strain))
    # The ramp's pace is a median over strains, as most rows may belong to holds.
    levels = np.linspace(reached[0], reached[-1], 50, endpoint=False)
    pace = min(np.median(stay[np.searchsorted(reached, levels)]), len(strain) / 50)
    long = np.flatnonzero(stay >= 2 + 3 * pace)
    apart = np.diff(reached[long]) > 0.02 * span
    for group in np.split(long, np.flatnonzero(apart) + 1) if len(long) else ():
        rows = slice(group[0], ends[group[-1]] + 1)
        level = np.median(strain[rows])
        margin = 4 * np.median(np.abs(strain[rows] - level))
        top = np.median(reached[rows])
        is_in = reached[rows] >= top - min(margin, 0.03 * span)
        inside = np.flatnonzero(is_in & (reached[rows] <= top + margin)) + group[0]
        if len(inside) > 2:
            yield int(inside[0]), int(inside[-1])


def rupture(strain: Floats, stress: Floats) -> int:
    """The last row of a ramp before its stress falls away for good."""
    top, last = int(stress.argmax()), len(stress) - 1
    peak = stress[top]
    least = max((0.3 if last < SHORT - 1 else 0.05) * peak, min(10 * noise(stress), peak / 2))
    if peak - stress[-1] <= least or top < 2:
        return last
    holding = top + int(np.flatnonzero(stress[top:] >= 0.8 * peak).max(initial=0))
    if strain[holding] - strain[top] > 0.05 * np.ptp(strain) and holding > top + 1:
        return last if stress[-1] > 0.2 * peak else holding  # it may soften and never break
    return top


def crack(strain: Floats, stress: Floats) -> int | None:
    """The row at which a stress that was still rising steeply first gives way."""
    if len(stress) < 10:
        return None
    # The median of three hides a single outlier.
    sides = np.minimum(stress[:-2], stress[2:]), np.maximum(stress[:-2], stress[2:])
    steady = np.r_[stress[0], np.clip(stress[1:-1], *sides), stress[-1]]
    carried, peak = np.maximum.accumulate(steady), steady.max()
    least = max(8 * noise(stress), 0.03 * peak if len(stress) < SHORT else 0)
    fallen = (carried - steady > np.maximum(0.04 * carried, least)) & (carried > 0.1 * peak)
    if fallen.sum() <= len(stress) / 500:
        return None
    at = int(steady[: fallen.argmax()].argmax())
    top = max(at - 1, 0) + int(stress[max(at - 1, 0) : at + 3].argmax())
    before = strain[top] - 0.1 * (strain[top] - strain[0])
    rise = stress[top] - np.interp(before, np.maximum.accumulate(strain), steady)
    return top if rise > 0.03 * stress[top] and top > 3 else None


def smoothed(strain: Floats, stress: Floats, count: int = 400) -> tuple[Floats, Floats]:
    """At most ``count`` means of neighbouring points, by rising strain."""
    order = np.argsort(strain, kind="stable")
    starts = np.arange(0, len(order), -(-len(order) // count))
    sizes = np.diff(starts, append=len(order))
    return (
        np.add.reduceat(strain[order], starts) / sizes,
        np.add.reduceat(stress[order], starts) / sizes,
    )


def last_below(strain: Floats, stress: Floats, level: float) -> float:
    """The strain at which a rising curve leaves ``level`` behind for good."""
    top = int(stress.argmax())
    below = np.flatnonzero(stress[:top] <= level)
    if not len(below):
        return float(strain[0])
    rows = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, stress[rows], strain[rows]))
