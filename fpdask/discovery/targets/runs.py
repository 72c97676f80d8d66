"""What discovery needs to know of a single homogeneous run: its ramps, and a shorter stand-in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve
from fpdask.experiments.modes import TESTS
from fpdask.measurements.preprocess.scatter import noise
from fpdask.wording import option

# These are shares of the run's largest strain.
_LEAST_UNLOADING = 0.05  # less is a machine's overshoot
_RAMP_TOLERANCE = 0.02  # a ramp may be this crooked and still have one rate
_LEG_TOLERANCE = 0.2  # a smaller turn shows nothing new of the material
_PATH_TOLERANCE = 1e-4  # a downsampled path strays no further, well below any sensor's error
# Gaussian noise stays within this many standard deviations in a record of any length.
_NOISE_LIMIT = 6
_MOST_CORNER_PASSES = 60  # each pass may double the corners, so only noise could need more


def with_distinct_names(curves: Sequence[Curve]) -> tuple[Curve, ...]:
    """With a ``run`` that no other has: its own, or else its test's, numbered where it repeats."""
    names = [curve.run or curve.quantity for curve in curves]
    repeats, seen, named = Counter(names), Counter[str](), []
    for curve, name in zip(curves, names, strict=True):
        seen[name] += 1
        named.append(replace(curve, run=f"{name}#{seen[name]}" if repeats[name] > 1 else name))
    return tuple(named)


def time_of(run: Curve) -> Floats:
    assert run.time is not None
    return run.time


def check_time(time: Floats | None) -> None:
    """Raise unless every point has a time, and the time never runs backwards."""
    if time is None or not np.isfinite(time).all() or not np.ptp(time):
        raise FpdaskError(
            "viscous branches need the time of every point, and it has no time column, or gaps in "
            f"it. Name the column with {option('time_column')}, give a constant {option('rate')} "
            f"or {option('speed')}, or leave {option('viscous')} out."
        )
    if len(back := np.flatnonzero(np.diff(time) < 0)):
        raise FpdaskError(
            f"the time runs backwards at point {back[0] + 2}, from {time[back[0]]:g} to "
            f"{time[back[0] + 1]:g} s. Sort the rows by time, or split the runs with "
            f"{option('run_column')}."
        )


def strain_of(run: Curve) -> Floats:
    """The engineering strain or the shear; in a biaxial run, along the axis that moves most."""
    strains = _strains(run)
    return strains[:, np.abs(strains).max(axis=0).argmax()]


def _strains(run: Curve) -> Floats:
    return (run.load - TESTS[run.quantity].rest).reshape(len(run.load), -1)


def unloads(run: Curve) -> bool:
    """Whether the strain ever falls back from its largest value so far."""
    strain = np.abs(strain_of(run))
    least = max(_LEAST_UNLOADING * strain.max(), 2 * _NOISE_LIMIT * noise(strain))
    return bool((np.maximum.accumulate(strain) - strain).max() > least)


def ramp_of(run: Curve) -> tuple[float, float]:
    """The rate at which most of the travel is covered, and how long the whole strain then takes."""
    strain, time = strain_of(run), time_of(run)
    corners = _corners(time, strain, _RAMP_TOLERANCE)
    travel, spans = np.abs(np.diff(strain[corners])), np.diff(time[corners])
    if not travel.any():
        return np.inf, 0.0  # a step, taken before the first reading
    rates = travel / np.maximum(spans, 1e-300)
    rate = np.quantile(rates, 0.5, weights=travel, method="inverted_cdf")
    return float(rate), float(np.abs(strain).max() / rate)


def count_legs(run: Curve) -> int:
    """The ramps and holds of a run; without a time, the paths that its rows follow in turn."""
    strain = strain_of(run)
    if run.time is not None:
        return len(_corners(run.time, strain, _LEG_TOLERANCE)) - 1
    travel = np.abs(_strains(run)).sum(axis=1)
    return 1 + int(np.sum(np.diff(travel) < -_LEG_TOLERANCE * np.ptp(travel)))


def _corners(time: Floats, strain: Floats, share: float) -> Ints:
    """The rows between which the strain is straight in time, by Douglas and Peucker's method."""
    tolerance = max(share * np.abs(strain).max(), _NOISE_LIMIT * noise(strain))
    kept = np.array([0, len(time) - 1])
    for _ in range(_MOST_CORNER_PASSES):
        gaps = np.abs(strain - np.interp(time, time[kept], strain[kept]))
        gaps[kept] = 0
        worst = np.maximum.reduceat(gaps, kept[:-1])
        piece = np.repeat(np.arange(len(worst)), np.diff(kept))
        rows = np.flatnonzero((gaps[:-1] > tolerance) & (gaps[:-1] == worst[piece]))
        if not len(rows):
            break
        kept = np.union1d(kept, rows[np.unique(piece[rows], return_index=True)[1]])
    return kept


def downsample(run: Curve, weights: Floats, most: int) -> tuple[Curve, Floats]:
    """About ``most`` points that stand for a longer run, and their weights.

    Neighbouring rows are joined into bins. A bin gives one point, with the summed weight of its
    rows, so that a fit to the bins is nearly the fit to all rows. The rows that define the path
    each keep a bin of their own: its ends and extremes, where a model may lock, and its corners.
    """
    count = len(run.load)
    if count <= most:
        return run, weights
    is_sortable = run.time is None and run.load.ndim == 1
    order = np.argsort(run.load, kind="stable") if is_sortable else np.arange(count)
    defining = _defining_rows(replace(run, load=run.load[order]))
    even = np.linspace(0, count, most, endpoint=False).astype(int)
    starts = np.unique(np.concatenate([even, defining, defining + 1]))
    starts = starts[starts < count]
    shares = np.maximum(weights[order].reshape(count, -1).sum(axis=1), 1e-100)

    def binned(column: Floats) -> Floats:
        if run.time is None and not is_sortable:
            return column[starts]  # pairs of stretches have no order to average along
        return (np.add.reduceat(shares * column[order].T, starts, axis=-1) / totals).T

    totals = np.add.reduceat(shares, starts)
    time = None if run.time is None else np.maximum.accumulate(binned(run.time))
    shorter = Curve(run.quantity, binned(run.load), binned(run.value), run.run, time)
    return shorter, np.add.reduceat(weights[order], starts, axis=0)


def _defining_rows(run: Curve) -> Ints:
    if run.time is not None:
        corners = [_corners(run.time, strain, _PATH_TOLERANCE) for strain in _strains(run).T]
        return np.concatenate(corners)
    ends = [0, len(run.load) - 1]
    if run.load.ndim == 1:
        return np.array(ends)
    stretches = TESTS[run.quantity].path(run.load).principal[0]
    return np.array([*ends, *(np.argmax(np.sum(stretches**power, axis=0)) for power in (2, -2))])
