"""Placing the curves of a map in the cells of a grid."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints

_OFF_THE_MIDDLE = 0.3  # of a cell: a stage that misses by more did not follow the grid
_MOSTLY = 0.9  # of the curves state their position; the others are damaged
_MOST_CELLS = 2  # for each curve; scattered points would fill a larger grid as well


@dataclass(frozen=True, eq=False)
class Grid:
    """The number of the curve in each cell over (y, x), or −1, and the cells' middles in mm."""

    curves: Ints
    x: Floats
    y: Floats


def on_stated_grid(positions: Floats, x: Floats, y: Floats, angle: float) -> Grid | None:
    """The grid that an instrument states, turned about its middle, if the curves lie on it."""
    middle = complex(x.mean(), y.mean())
    for way in (1, -1):  # its software does not say which way the angle counts
        places = (positions @ [1, 1j] - middle) * np.exp(-1j * way * angle) + middle
        columns, rows = _cells(places.real, x), _cells(places.imag, y)
        if columns is not None and rows is not None and (grid := _filled(columns, rows, x, y)):
            return grid
    return None


def _cells(places: Floats, middles: Floats) -> Ints | None:
    """The cell of each place along one axis, or −1 if the place is not known."""
    pitch = middles[1] - middles[0] if len(middles) > 1 else np.inf
    exact = (places - middles[0]) / (pitch or np.inf)
    cells = np.clip(np.rint(exact), 0, len(middles) - 1)
    if (np.abs(exact - cells) > _OFF_THE_MIDDLE).any():
        return None
    return np.nan_to_num(cells, nan=-1).astype(np.int64)


def on_own_grid(positions: Floats) -> Grid | None:
    """The grid of rows and columns that the positions form, if they do."""
    from scipy.spatial import KDTree

    is_known = np.isfinite(positions).all(axis=1)
    known = positions[is_known]
    if len(known) < max(4, _MOSTLY * len(positions)):
        return None
    pitch = np.median(KDTree(known).query(known, k=2)[0][:, 1])
    cells, middles = np.full(positions.shape, -1), []
    for axis, places in enumerate(known.T):
        ordered = np.sort(places)
        groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > pitch / 2) + 1)
        if len(groups) < 2 or max(map(np.ptp, groups)) > pitch / 2:
            return None
        cells[is_known, axis] = np.searchsorted([group[-1] for group in groups], places)
        middles.append(np.array([np.median(group) for group in groups]))
    x, y = middles
    is_filled = len(x) * len(y) < _MOST_CELLS * len(known)
    return _filled(cells[:, 0], cells[:, 1], x, y) if is_filled else None


def _filled(columns: Ints, rows: Ints, x: Floats, y: Floats) -> Grid | None:
    """None if two curves share a cell. A file without a position, such as a log, gets none."""
    placed = np.flatnonzero((columns >= 0) & (rows >= 0))
    curves = np.full((len(y), len(x)), -1)
    curves[rows[placed], columns[placed]] = placed
    is_sound = 0 < len(placed) == (curves >= 0).sum()
    return Grid(curves, x, y) if is_sound else None
