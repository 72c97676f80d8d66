"""Interpolating a measured curve at other loads, never beyond its ends or across its gaps."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.experiment import Curve

# Curves are interpolated by local cubics, which need four points.
_DEGREE = 3
_LEAST_WINDOW = _DEGREE + 1
# Weights whose sizes add up to more than this magnify the noise, so a lower degree is used. On
# even steps, a cubic's add up to 1.25 in the middle of a curve and to 1.63 at its ends.
_LARGEST_GAIN = 2.0
# Files give their loads to six or more digits.
_LOAD_PRECISION = 1e-6


def load_tolerance(loads: Floats) -> float:
    """Loads closer than this are the same load, written with fewer digits."""
    return _LOAD_PRECISION * float(np.abs(loads).max())


def within(loads: Floats, limits: Floats) -> Bools:
    """Which loads lie inside the range of ``limits``. Pairs of stretches must both do so."""
    slack = load_tolerance(limits)
    inside = (loads >= limits.min(axis=0) - slack) & (loads <= limits.max(axis=0) + slack)
    return inside.reshape(len(loads), -1).all(axis=1)


def resample(loads: Floats, values: Floats, targets: Floats, *, smooth: bool = True) -> Floats:
    """The curve's values at ``targets``, by local cubics. They are NaN where it was not measured.

    With ``smooth``, a curve that has many points to each target is averaged rather than picked.
    """
    loads, values = _merge_repeats(loads, values)
    known = np.isfinite(values)
    covered = within(targets, loads)
    per_target = known.sum() // max(1, covered.sum()) if smooth else 0
    # A cubic through fewer than twice its degree of points would hardly average anything.
    window = int(per_target) if per_target > 2 * _DEGREE else _LEAST_WINDOW
    slack = load_tolerance(targets)
    resampled = np.full(len(targets), np.nan)
    for position in np.flatnonzero(covered):
        target = targets[position]
        above = min(int(np.searchsorted(loads, target - slack)), len(loads) - 1)
        coincides = abs(loads[above] - target) <= slack
        if coincides and window == _LEAST_WINDOW:
            resampled[position] = values[above]
        elif known[above] and (coincides or known[above - 1]):
            resampled[position] = _local_fit(loads[known] - target, values[known], window)
    return resampled


def from_rest(loads: Floats, targets: Floats) -> Floats:
    """The matrix that interpolates from distinct ``loads``, for a curve that is zero at rest."""
    knots, column = np.unique(np.append(loads, 0), return_inverse=True)
    matrix, slack = np.zeros((len(targets), len(knots))), load_tolerance(targets)
    for row, target in zip(matrix, targets, strict=True):
        nearest = np.abs(knots - target).argmin()
        if abs(knots[nearest] - target) <= slack:
            row[nearest] = 1
        else:
            used, weights = _stencil(knots - target, _LEAST_WINDOW)
            row[used] = weights
    matrix[~within(targets, knots)] = np.nan
    # The knot that was appended for rest has the value zero, and so has a load at rest.
    return matrix[:, column[:-1]] * (loads != 0)


def mean_at(specimens: Sequence[Curve], loads: Floats) -> Floats:
    """One quantity at a database's loads, averaged over the specimens that reach each."""
    rows = np.array([_at(curve, loads) for curve in specimens])
    with np.errstate(invalid="ignore"):
        return np.nansum(rows, axis=0) / np.isfinite(rows).sum(axis=0)


def _at(curve: Curve, loads: Floats) -> Floats:
    """One specimen's values at a database's loads."""
    values = resample(curve.load, curve.value, loads)
    measured = np.unique(curve.load[within(curve.load, loads)])
    if len(measured) < len(loads):
        # Steps that are all steps of the database need no values invented between them.
        coincide = np.abs(measured[:, None] - loads) <= load_tolerance(loads)
        if len(measured) and coincide.any(axis=1).all():
            values[~coincide.any(axis=0)] = np.nan
    return values


def resample_biaxial(pairs: Floats, values: Floats, targets: Floats) -> Floats:
    """The stresses at other pairs of stretches. They are NaN outside the measured region."""
    from scipy.interpolate import griddata
    from scipy.spatial import KDTree, QhullError

    distance, nearest = KDTree(pairs).query(targets)
    try:
        between = griddata(pairs, values, targets, method="cubic")
    except QhullError:  # the points lie on one line, so they enclose nothing
        between = np.nan
    return np.where((distance <= load_tolerance(targets))[:, None], values[nearest], between)


def _merge_repeats(loads: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The distinct loads in rising order, and the mean of the known values at each."""
    distinct, group = np.unique(loads, return_inverse=True)
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return distinct, np.bincount(group, np.where(known, values, 0)) / np.bincount(group, known)


def _local_fit(offsets: Floats, values: Floats, window: int) -> float:
    """The value at offset zero of a polynomial through the points on both sides of it."""
    rows, weights = _stencil(offsets, window)
    return float(weights @ values[rows])


def _stencil(offsets: Floats, window: int) -> tuple[slice, Floats]:
    """The points around offset zero, and the weights that give a curve's value there.

    The polynomial has the highest degree that does not magnify the noise. The last resort is a
    straight line between the two nearest points.
    """
    centred = int(np.searchsorted(offsets, 0)) - window // 2
    first = max(0, min(centred, len(offsets) - window))
    rows = slice(first, first + window)
    scaled = offsets[rows] / (np.abs(offsets[rows]).max() or 1)
    for degree in range(min(_DEGREE, len(scaled) - 1), 1, -1):
        # The last row of the least-squares solution gives the constant term.
        weights = np.linalg.pinv(np.vander(scaled, degree + 1))[-1]
        averages = len(weights) > _LEAST_WINDOW and np.linalg.norm(weights) <= 1
        if averages or np.abs(weights).sum() <= _LARGEST_GAIN:
            return rows, weights
    return rows, np.array([np.interp(0, scaled, each) for each in np.eye(len(scaled))])
