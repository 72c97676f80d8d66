"""Where points lie on a mesh: in which element, and how far from its edges."""

import numpy as np
from scipy.sparse import csr_array

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.quadratic import local_nodes, shape_functions
from fpdask.experiments.specimen.cells import as_complex
from fpdask.experiments.specimen.mesh import Mesh, signed_areas

_MOST_PAIRS = 200_000  # of points and edges or elements, worked on at once; it bounds the memory
# A point nearly always lies in one of the elements with the nearest centres. If not, all are tried.
_NEAREST_ELEMENTS = 8
_SHAPE_ROUNDING = 1e-9  # a shape function may be this far below zero inside its element
_STEPS_INTO_A_CELL = 4  # of Newton's method, for the local coordinates in one that is distorted


def onto_body(mesh: Mesh, points: Floats) -> tuple[Floats, Floats]:
    """The nearest point of the body to each point, and each point's depth in the body.

    The depth is the distance to the outline, which is negative outside.
    """
    starts, ends = as_complex(mesh.points[mesh.outline().T])
    edges = ends - starts
    to_outline, is_inside = np.empty(len(points), complex), np.empty(len(points), bool)
    for rows in _batches(len(points), len(edges)):
        offsets = as_complex(points[rows])[:, None] - starts  # over (point, edge)
        # The real part runs from 0 to 1 along an edge, and the imaginary is positive to its left.
        local = offsets / edges
        to_edges = np.clip(local.real, 0, 1) * edges - offsets
        to_outline[rows] = to_edges[np.arange(len(to_edges)), np.abs(to_edges).argmin(axis=1)]
        # A ray along x from a point in the body crosses the outline an odd number of times.
        y = points[rows, 1, None]
        is_level, is_ahead = (starts.imag > y) != (ends.imag > y), local.imag * edges.imag > 0
        is_inside[rows] = (is_level & is_ahead).sum(axis=1) % 2 == 1
    moves = np.where(is_inside[:, None], 0.0, np.column_stack([to_outline.real, to_outline.imag]))
    return points + moves, np.abs(to_outline) * np.where(is_inside, 1, -1)


def interpolation(mesh: Mesh, points: Floats) -> tuple[csr_array, Floats]:
    """The matrix that interpolates from the nodes to some points, and how far outside each lies.

    That distance is in heights of the nearest element, from which such a point is extrapolated.
    """
    from scipy.spatial import KDTree

    count = len(mesh.triangles)
    tree = KDTree(mesh.points[mesh.triangles].mean(axis=1))
    near = tree.query(points, k=range(1, min(_NEAREST_ELEMENTS, count) + 1))[1]
    elements, weights = _best_elements(mesh, points, near)
    missed = np.flatnonzero(weights.min(axis=1) < -_SHAPE_ROUNDING)
    for rows in (missed[batch] for batch in _batches(len(missed), count)):
        every = np.broadcast_to(np.arange(count), (len(rows), count))
        elements[rows], weights[rows] = _best_elements(mesh, points[rows], every)
    corners, misses = mesh.triangles[elements], np.maximum(-weights.min(axis=1), 0)
    if mesh.cells and len(points):
        parts = [_in_cells(mesh, block, points, corners, weights) for block in mesh.cells]
        return sum(parts[1:], parts[0]), misses
    places = np.arange(len(points)).repeat(3), corners.ravel()
    return csr_array((weights.ravel(), places), shape=(len(points), len(mesh.points))), misses


def _in_cells(mesh: Mesh, cells: Ints, points: Floats, corners: Ints, weights: Floats) -> csr_array:
    """The quadratic interpolation of those points that lie in one block of cells.

    Each point is given with the corners of the triangular piece that it lies in, and their weights.
    """

    def incidence(nodes: Ints) -> csr_array:
        places = np.arange(len(nodes)).repeat(nodes.shape[1]), nodes.ravel()
        return csr_array((np.ones(nodes.size), places), shape=(len(nodes), len(mesh.points)))

    rows, found = (incidence(corners) @ incidence(cells).T == 3).nonzero()
    nodes, width = cells[found], cells.shape[1]
    in_cell = (corners[rows, :, None] == nodes[:, None]).argmax(axis=2)
    local = np.einsum("pc,pcl->pl", weights[rows], local_nodes(width)[in_cell])
    for _ in range(_STEPS_INTO_A_CELL):
        values, slopes = shape_functions(width, local)
        misses = points[rows] - np.einsum("pn,pnx->px", values, mesh.points[nodes])
        jacobians = np.einsum("pnx,pnl->pxl", mesh.points[nodes], slopes)
        local = local + (np.linalg.pinv(jacobians) @ misses[..., None])[..., 0]
    entries = shape_functions(width, local)[0].ravel(), (rows.repeat(width), nodes.ravel())
    return csr_array(entries, shape=(len(points), len(mesh.points)))


def area(mesh: Mesh) -> float:
    """The area of the body, without its holes."""
    return float(signed_areas(mesh.points, mesh.triangles).sum())


def _best_elements(mesh: Mesh, points: Floats, candidates: Ints) -> tuple[Ints, Floats]:
    """Of each point's candidates, the one that it lies deepest in, and its shape functions."""
    corners = as_complex(mesh.points)[mesh.triangles[candidates]]
    corners -= as_complex(points)[:, None, None]
    # A corner's shape function is the area between the point and the other two, over the whole.
    opposite = (np.roll(corners, -1, axis=2).conj() * np.roll(corners, -2, axis=2)).imag
    shapes = opposite / opposite.sum(axis=2, keepdims=True)
    best = np.arange(len(points)), shapes.min(axis=2).argmax(axis=1)
    return candidates[best], shapes[best]


def _batches(count: int, partners: int) -> list[slice]:
    """Slices of ``count`` points, short enough to pair each with so many edges or elements."""
    step = max(1, _MOST_PAIRS // partners)
    return [slice(first, first + step) for first in range(0, count, step)]
