"""A first estimate of where each curve touches, before any material is known."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.contact.shapes import Shape, first_power
from fpdask.experiments.specimen.axisymmetric import Indentation

# A curve is read at this many even steps of its travel, so that the last hundredth has four.
_STEPS = 384
# The depths that are tried, as shares of the whole travel. One above 1 is a preload.
_WITH_AN_APPROACH = np.geomspace(0.01, 0.97, 90)
_WITHOUT_AN_APPROACH = np.geomspace(0.97, 2.5, 18)
# A depth below this share of the travel has few steps. It is looked for again in the curve's last
# part, which is so many times as long as that depth.
_SMALL_SHARE, _LAST_PART = 0.04, 6.0
# Each template is the depth to the test's own power, times exp(stiffening × depth^lateness). The
# strongest are those of a button or a thin layer that is pressed to a third of its height.
_STIFFENINGS, _LATENESSES = (0.0, 0.2, 0.45, 0.75, 1.1, 1.5, 2.0, 2.6), (1.5, 3.0)
_MOST_IF_ENDLESS = 0.75  # such a body spreads the strain, and its curve hardly stiffens twofold
# More stiffening with an earlier contact follows the noise a little better, so for each unit it
# has to leave this share less of the curve unexplained.
_PRICE_OF_STIFFENING = 0.1
# A straight curve is all baseline if that may have any tilt. So a baseline that rises by the peak
# force over the whole travel counts as a misfit of this share of the peak.
_PRICE_OF_A_TILT = 0.05


class _Templates(NamedTuple):
    """Curves of known depth, by which that of a measured curve is estimated."""

    depths: Floats
    prices: Floats  # the factor on what each leaves unexplained
    curves: Floats  # (template, step): of unit length, and orthogonal to their baseline
    rises: Floats  # of each of those, from its contact to its end
    baseline: Floats  # (2, step): orthonormal, for the templates with an approach


def first_depths(travel: Floats, force: Floats, shape: Shape) -> tuple[Floats, Floats]:
    """Roughly how far each curve has gone into the body, and how far its force has risen there.

    The curves are over (curve, point), with NaN for no point.
    """
    is_endless = isinstance(shape, Indentation) and shape.thickness is None
    templates = _templates(first_power(shape), _MOST_IF_ENDLESS if is_endless else np.inf)
    starts, ends = np.nanmin(travel, axis=1), np.nanmax(travel, axis=1)
    depths, rises = _by_templates(travel, force, starts, ends, templates)
    if len(rows := np.flatnonzero(depths < _SMALL_SHARE * (ends - starts))):
        later = ends[rows] - _LAST_PART * depths[rows]
        depths[rows], _ = _by_templates(travel[rows], force[rows], later, ends[rows], templates)
    return depths, rises


def _by_templates(
    travel: Floats, force: Floats, starts: Floats, ends: Floats, templates: _Templates
) -> tuple[Floats, Floats]:
    steps = _at_even_steps((travel - starts[:, None]) / (ends - starts)[:, None], force)
    along = steps @ templates.curves.T
    of_the_baseline = np.sum((steps @ templates.baseline.T) ** 2, axis=1, keepdims=True)
    has_an_approach = templates.depths < _WITHOUT_AN_APPROACH[0]
    explained = np.maximum(along, 0) ** 2 + has_an_approach * of_the_baseline
    best = np.argmin((np.vecdot(steps, steps)[:, None] - explained) * templates.prices, axis=1)
    rises = along[np.arange(len(best)), best] * templates.rises[best]
    return templates.depths[best] * (ends - starts), rises


def noise_of(force: Floats) -> Floats:
    """Of each curve, from second differences, which a smooth curve has next to none of."""
    bends = np.diff(force, 2, axis=1)
    is_lost = np.isnan(bends)
    bends[is_lost] = 0
    return np.sqrt(np.vecdot(bends, bends) / np.maximum((~is_lost).sum(axis=1), 1) / 6)


def binned(places: np.ndarray, count: int, *columns: Floats) -> tuple[Floats, ...]:
    """The count of points in each bin over (curve, bin), and then the mean of each column there.

    ``places`` has the bin of each point, and is ``count`` for one that is left out.
    """
    curves, points = places.shape
    # Neighbouring points mostly share a bin, and such runs are far quicker to sum than to scatter.
    is_first = np.ones(places.shape, dtype=bool)
    is_first[:, 1:] = places[:, 1:] != places[:, :-1]
    runs = np.flatnonzero(is_first)
    bins = places.take(runs) + (count + 1) * (runs // points)

    def in_bins(of_the_runs: np.ndarray) -> Floats:
        totals = np.bincount(bins, of_the_runs, minlength=curves * (count + 1))
        return totals.reshape(curves, count + 1)[:, :count].astype(float)

    counts = in_bins(np.diff(runs, append=places.size))
    sums = (in_bins(np.add.reduceat(column.ravel(), runs)) for column in columns)
    return counts, *(each / np.maximum(counts, 1) for each in sums)


def _at_even_steps(shares: Floats, force: Floats) -> Floats:
    """The mean force in each step of the travel. A step without a point is interpolated."""
    places = np.where(shares >= 0, np.minimum(shares * _STEPS, _STEPS - 1), _STEPS).astype(np.int32)
    counts, means = binned(places, _STEPS, force)
    steps = np.arange(_STEPS)
    for row in np.flatnonzero(~counts.all(axis=1)):
        is_known = counts[row] > 0
        means[row] = np.interp(steps, steps[is_known], means[row, is_known])
    return means


@cache
def _templates(power: float, most_stiffening: float) -> _Templates:
    shares = (np.arange(_STEPS) + 0.5) / _STEPS
    allowed = [each for each in _STIFFENINGS if each <= most_stiffening]
    all_depths = [*_WITH_AN_APPROACH[:-1], *_WITHOUT_AN_APPROACH]
    depths, stiffenings, latenesses = np.transpose(list(product(all_depths, allowed, _LATENESSES)))
    into = np.maximum(1 - (1 - shares) / depths[:, None], 0)
    curves = into**power * np.exp(stiffenings[:, None] * into ** latenesses[:, None])

    # The price of a tilt is one more point, at which the data is zero and only the tilt is not.
    offset = np.append(np.ones(_STEPS), 0)
    tilt = np.append(shares - 0.5, _PRICE_OF_A_TILT * np.sqrt(_STEPS))
    baseline = np.array([each / np.linalg.norm(each) for each in (offset, tilt)])
    rises = curves[:, -1] - curves[:, 0]
    curves = np.pad(curves, [(0, 0), (0, 1)])
    has_an_approach = depths < _WITHOUT_AN_APPROACH[0]
    curves[has_an_approach] -= curves[has_an_approach] @ baseline.T @ baseline
    lengths = np.linalg.norm(curves, axis=1)
    return _Templates(
        depths=depths,
        prices=1 + _PRICE_OF_STIFFENING * stiffenings,
        curves=curves[:, :-1] / lengths[:, None],
        rises=rises / lengths,
        baseline=baseline[:, :-1],
    )
