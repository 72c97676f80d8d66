"""Interpolating scattered points to a specimen's markers, by moving least squares."""

import numpy as np
from scipy.spatial import KDTree

from fpdask.arrays import Bools, Floats
from fpdask.measurements.dic.columns import as_pairs

_LINEAR, _QUADRATIC = 3, 6  # the terms of a polynomial in x and y
_FEW_NEIGHBOURS, _MANY_NEIGHBOURS = 16, 48
# Where the nearest points do not fix a quadratic, as on two lines, more are taken, or a plane.
_ATTEMPTS = (
    (_FEW_NEIGHBOURS, _QUADRATIC),
    (_MANY_NEIGHBOURS, _QUADRATIC),
    (_FEW_NEIGHBOURS, _LINEAR),
)
# In point spacings, a marker needs one point this near, and points all around it within the
# second distance. That bridges a few lost points, and not a hole.
_FURTHEST_NEAREST, _WIDEST_GAP = 1.2, 2.6
_LARGEST_GAIN = 3.0  # a stencil that amplifies the noise more than this is extrapolating
_RANK_TOLERANCE = 1e-3  # smaller singular values stand for terms that the points leave open
_ROUNDING = 1e-9
_SPACING_SAMPLE = 1000  # points, which is plenty for a median


def point_spacing(position: np.ndarray) -> float:
    """The usual distance between neighbouring points, on a grid and in a random cloud alike."""
    points = as_pairs(np.unique(position))
    sample = points[:: len(points) // _SPACING_SAMPLE + 1]
    return float(np.median(_fourth_neighbour(KDTree(points), sample)))


def _fourth_neighbour(tree: KDTree, points: Floats) -> Floats:
    """The distance from some of a tree's points to their fourth neighbours, after themselves."""
    return tree.query(points, k=[min(5, tree.n)])[0][..., 0]


def at_markers(position: np.ndarray, values: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """The value of a local polynomial at each marker, or NaN outside the points and in gaps.

    Places and values are complex numbers. Values at the same place are averaged.
    """
    found = np.full(len(markers), complex(np.nan, np.nan))
    points, owner, counts = np.unique(position, return_inverse=True, return_counts=True)
    if not len(points) or not len(markers):
        return found
    values = (np.bincount(owner, values.real) + 1j * np.bincount(owner, values.imag)) / counts
    tree = KDTree(as_pairs(points), balanced_tree=False)
    distance, near = tree.query(as_pairs(markers), k=range(1, min(_MANY_NEIGHBOURS, tree.n) + 1))
    offsets = points[near] - markers[:, None]
    spacing = _fourth_neighbour(tree, tree.data[near[:, :4]]).mean(axis=1)  # around each marker
    on_point = distance[:, 0] <= _ROUNDING * np.ptp(tree.data, axis=0).max()
    found[on_point] = values[near[on_point, 0]]
    is_pending = ~on_point & (distance[:, 0] <= _FURTHEST_NEAREST * spacing)
    is_pending &= _is_surrounded(offsets, distance <= _WIDEST_GAP * spacing[:, None])
    for count, terms in _ATTEMPTS:
        if len(rows := np.flatnonzero(is_pending)):
            stencils, is_sound = _stencils(offsets[rows, :count], terms)
            found[rows[is_sound]] = (stencils * values[near[rows, :count]]).sum(axis=1)[is_sound]
            is_pending[rows[is_sound]] = False
    return found


def _is_surrounded(offsets: np.ndarray, is_near: Bools) -> Bools:
    """Whether no half of the plane around each marker is empty of near points."""
    angles = np.sort(np.angle(np.where(is_near, offsets, offsets[:, :1])), axis=1)
    gaps = np.diff(angles, append=angles[:, :1] + 2 * np.pi, axis=1)
    return gaps.max(axis=1) <= np.pi + _ROUNDING


def _stencils(offsets: np.ndarray, terms: int) -> tuple[Floats, Bools]:
    """The weights of the neighbours that give each marker's value, and whether they are sound.

    A sound stencil reproduces every polynomial of these terms, and amplifies noise only a little.
    """
    scaled = offsets / np.abs(offsets[:, -1:])  # so that the furthest neighbour lies at 1
    x, y = scaled.real, scaled.imag
    root_weights = np.exp(-2 * (x * x + y * y))  # a bell that leaves it 2 % of the weight
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y][:terms], axis=2)
    inverses = np.linalg.pinv(root_weights[..., None] * basis, _RANK_TOLERANCE)
    stencils = inverses[:, 0] * root_weights  # the constant term is the value at the marker
    errors = np.einsum("mp,mpt->mt", stencils, basis) - np.eye(terms)[0]
    is_exact = np.abs(errors).max(axis=1) < _ROUNDING
    return stencils, is_exact & (np.abs(stencils).sum(axis=1) <= _LARGEST_GAIN)
