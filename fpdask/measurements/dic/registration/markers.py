"""Interpolating scattered points to a specimen's markers, and finding the outliers among them."""

import numpy as np
from scipy.spatial import KDTree

from fpdask.arrays import Bools, Floats
from fpdask.measurements.dic.columns import as_pairs

_NEIGHBOURS, _FITTED, _COMPARED = 48, 16, 12
_WIDEST_GAP = 2.6  # in point spacings: a marker is surrounded within this
_LARGEST_GAIN = 3.0  # of a stencil on the noise
_FEWEST_TO_JUDGE = 30


def point_spacing(position: np.ndarray) -> float:
    """The fourth neighbour shows the spacing of a grid and of a random cloud alike."""
    points = as_pairs(np.unique(position))
    some = points[:: len(points) // 1000 + 1]
    return float(np.median(KDTree(points).query(some, k=[min(5, len(points))])[0]))


def at_markers(position: np.ndarray, values: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """Local quadratics through complex values at complex places; NaN outside and in gaps."""
    found = np.full(len(markers), complex(np.nan, np.nan))
    points, owner, counts = np.unique(position, return_inverse=True, return_counts=True)
    if not len(points) or not len(markers):
        return found
    values = (np.bincount(owner, values.real) + 1j * np.bincount(owner, values.imag)) / counts
    tree = KDTree(as_pairs(points), balanced_tree=False)
    distance, near = tree.query(as_pairs(markers), k=range(1, min(_NEIGHBOURS, tree.n) + 1))
    offsets = points[near] - markers[:, None]
    spacing = tree.query(tree.data[near[:, :4]], k=[min(5, tree.n)])[0].mean(axis=(1, 2))
    on_point = distance[:, 0] <= 1e-9 * np.ptp(tree.data, axis=0).max()
    found[on_point] = values[near[on_point, 0]]
    is_open = ~on_point & (distance[:, 0] <= 1.2 * spacing)
    is_open &= _is_surrounded(offsets, distance <= _WIDEST_GAP * spacing[:, None])
    for count, terms in ((_FITTED, 6), (_NEIGHBOURS, 6), (_FITTED, 3)):
        if len(rows := np.flatnonzero(is_open)):
            stencils, is_sound = _stencils(offsets[rows, :count], terms)
            found[rows[is_sound]] = (stencils * values[near[rows, :count]]).sum(axis=1)[is_sound]
            is_open[rows[is_sound]] = False
    return found


def _is_surrounded(offsets: np.ndarray, is_near: Bools) -> Bools:
    """Whether no half of the plane around the origin is empty of near points."""
    angles = np.sort(np.angle(np.where(is_near, offsets, offsets[:, :1])), axis=1)
    return np.diff(angles, append=angles[:, :1] + 2 * np.pi, axis=1).max(axis=1) <= np.pi + 1e-9


def _stencils(offsets: np.ndarray, terms: int) -> tuple[Floats, Bools]:
    """The weights that give a weighted least-squares polynomial at the origin, if it is fixed."""
    x, y = as_pairs(offsets / np.abs(offsets[:, -1:])).transpose(2, 0, 1)
    root = np.exp(-2 * (x * x + y * y))
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y][:terms], axis=2)
    stencils = np.linalg.pinv(root[..., None] * basis, 1e-3)[:, 0] * root
    is_exact = (
        np.abs(np.einsum("mp,mpt->mt", stencils, basis) - np.eye(terms)[0]).max(axis=1) < 1e-9
    )
    return stencils, is_exact & (np.abs(stencils).sum(axis=1) <= _LARGEST_GAIN)


def find_outliers(position: np.ndarray, miss: np.ndarray, least: float) -> tuple[Bools, float]:
    """Which points are outliers, and the noise of the others. No miss below ``least`` is one.

    ``miss`` is what a smooth fit leaves. An outlier stands out from the median of its
    neighbours by more than their own scatter, or with a whole patch from the field.
    """
    if len(position) < _FEWEST_TO_JUDGE:
        return np.zeros(len(position), bool), 0.0
    points = as_pairs(position)
    near = KDTree(points, balanced_tree=False).query(points, k=range(2, _COMPARED + 2))[1]
    around = np.median(miss.real[near], axis=1) + 1j * np.median(miss.imag[near], axis=1)
    apart, scatter = np.abs(miss - around), np.median(np.abs(miss[near] - around[:, None]), axis=1)
    noise = float(1.13 * np.median(apart))
    alone = apart > np.maximum(3 * scatter, max(3.5 * noise, least))
    return alone | (np.abs(miss) > max(10 * float(np.median(np.abs(miss))), 8 * least)), noise
