"""A problem laid out for the kernels: nodes in elimination order, and the factor's pattern.

All of this depends on the mesh and its supports alone, so it is made once for all materials.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.problem import Problem

# In columns. It bounds the scratch array of a panel's multipliers, which are read again for every
# row and so should stay in the first cache.
WIDEST_PANEL = 12
# Fields are interpolated four vectors at a time, so they are padded to four of the widest.
_FIELD_MULTIPLE = 4 * 8
Indices = NDArray[np.uint32]  # unsigned, which spares each look-up a test for a negative index


class Elements(NamedTuple):
    """The triangles, with all that assembly needs to know of them."""

    nodes: Indices  # (element, 3), ascending
    gradients: Floats  # (element, 3, 2) of the shape functions
    area_gradients: Floats  # the gradients times the area
    areas: Floats
    blocks: Indices  # (element, 3, 3): the block of the matrix that couples corners i ≥ j


class FactorPattern(NamedTuple):
    """Where the lower triangular factor has 2 × 2 blocks, as compressed sparse columns.

    There is a row and a column for each node, and each column starts with its diagonal block. A
    panel, or supernode, is a run of columns that have the same rows below the run. An update is
    what the columns of one panel subtract from a column of a later panel.
    """

    starts: Indices  # the first block of each column, and one past the last
    rows: Indices  # of each block
    panels: Indices  # the first column of each panel, and one past the last
    update_starts: Indices  # the first update that each panel receives, and one past the last
    # (update, 3): the earlier panel's first column, its width, and the block of that column whose
    # row is the column to be updated.
    updates: Indices
    free: Floats  # 1 for each unknown that is solved for; 0 if it is prescribed, or padding


class Readout(NamedTuple):
    """The matrix that gives the recorded quantities, as compressed sparse rows."""

    starts: Indices
    unknowns: Indices
    weights: Floats
    force_count: int  # so many rows read nodal forces, and the others read displacements


@dataclass(frozen=True, eq=False)
class Layout:
    """A problem with its nodes renumbered, and its fields padded, as the kernels need them."""

    elements: Elements
    pattern: FactorPattern
    readout: Readout
    unknowns: Ints  # where each unknown of the problem is found here
    fixed: Ints  # the unknowns that are prescribed
    elastic_field: Floats  # a linear elastic solution at a load of 1: the first guess from rest
    specimen_size: float  # the longer side of its bounding box

    @property
    def field_length(self) -> int:
        """The number of unknowns, with their padding."""
        return len(self.elastic_field)

    @property
    def quantity_count(self) -> int:
        """The number of forces and displacements that are recorded at each load."""
        return len(self.readout.starts) - 1

    @cached_property
    def _readout_matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        starts, unknowns, weights, force_count = self.readout
        shape = self.quantity_count, self.field_length
        matrix = sparse.csr_array((weights, unknowns, starts), shape)
        return matrix[:force_count], matrix[force_count:]

    def read(self, fields: Floats, forces: Floats) -> Floats:
        """The recorded quantities of each row of fields and nodal forces."""
        of_forces, of_fields = self._readout_matrices
        return np.vstack([of_forces @ forces.T, of_fields @ fields.T]).T


@lru_cache(maxsize=4)
def layout_of(problem: Problem) -> Layout:
    """Lay a problem out. A worker solves many batches of one problem, so the result is kept."""
    node_count = len(problem.points)
    new_numbers = _elimination_order(problem.triangles, node_count)
    unknowns = (2 * new_numbers[:, None] + np.arange(2)).ravel()
    fixed = unknowns[problem.fixed]
    # Elements in the order of their nodes make assembly run through memory from start to end.
    nodes = np.sort(new_numbers[problem.triangles], axis=1)
    nodes = nodes[np.lexsort(nodes.T[::-1])]

    free = np.zeros(math.ceil(2 * node_count / _FIELD_MULTIPLE) * _FIELD_MULTIPLE)
    free.reshape(-1, 2)[nodes] = 1
    free[fixed] = 0
    prescribed = np.zeros_like(free)
    prescribed[fixed] = problem.fixed_per_load

    pattern = _factor_pattern(nodes, node_count, free)
    elements = _elements(problem.points[np.argsort(new_numbers)], nodes, pattern)
    rows = sparse.vstack([problem.force_readout, problem.marker_readout], format="csr")
    readout = Readout(
        starts=_unsigned(rows.indptr),
        unknowns=_unsigned(unknowns[rows.indices]),
        weights=rows.data.astype(float),
        force_count=problem.force_readout.shape[0],
    )
    return Layout(
        elements=elements,
        pattern=pattern,
        readout=readout,
        unknowns=unknowns,
        fixed=fixed,
        elastic_field=_elastic_field(elements, free > 0, prescribed),
        specimen_size=float(np.ptp(problem.points, axis=0).max()),
    )


def _unsigned(indices: Ints) -> Indices:
    return np.ascontiguousarray(indices, np.uint32)


def _elimination_order(triangles: Ints, count: int) -> Ints:
    """The new number of each node, in a minimum-degree order that keeps the factor sparse."""
    # SciPy gives that order only with a factorisation, so it gets a matrix of the mesh's graph.
    pairs = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    graph = sparse.csc_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    definite = sparse.csc_array(graph + sparse.eye_array(count))
    factor = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    # In the elimination tree, a column's parent is its first row below the diagonal. Numbering
    # each branch in one run, children first, makes wide panels and keeps columns in the cache.
    below, root = sparse.tril(factor.L, -1).tocoo(), count
    parents = np.full(count, root)
    np.minimum.at(parents, below.col, below.row)
    tree = sparse.csr_array((np.ones(count), (parents, np.arange(count))), (count + 1, count + 1))
    parents_first = depth_first_order(tree, root, return_predecessors=False)[1:]
    return np.argsort(parents_first[::-1])[factor.perm_c]


def _factor_pattern(nodes: Ints, count: int, free: Floats) -> FactorPattern:
    """The symbolic factorisation: the blocks that the mesh couples, and those that fill in."""
    below: list[set[int]] = [set() for _ in range(count)]
    for first, *others in nodes.tolist():
        below[first].update(others)
    listed: list[int] = []
    for column, coupled in enumerate(below):
        # Eliminating a node couples its neighbours; the first of them passes that on.
        ordered = sorted(coupled)
        if ordered:
            below[ordered[0]].update(ordered[1:])
        listed += [column, *ordered]
    rows = np.array(listed)
    starts = np.cumsum([0] + [len(coupled) + 1 for coupled in below])
    panels = _panels(starts, rows)
    update_starts, updates = _updates(starts, rows, panels)
    return FactorPattern(
        starts=_unsigned(starts),
        rows=_unsigned(rows),
        panels=_unsigned(panels),
        update_starts=_unsigned(update_starts),
        updates=_unsigned(updates),
        free=free,
    )


def _panels(starts: Ints, rows: Ints) -> Ints:
    """The first column of each panel, and one past the last."""
    lengths = np.diff(starts)
    columns = np.arange(len(lengths))
    # A column continues a run if it is the one before it, less that one's diagonal block.
    second_rows = rows[starts[:-2] + 1]
    continues_run = (second_rows == columns[1:]) & (lengths[:-1] == lengths[1:] + 1)
    run_starts = np.maximum.accumulate(np.where(np.r_[False, continues_run], 0, columns))
    starts_panel = (columns - run_starts) % WIDEST_PANEL == 0
    return np.append(columns[starts_panel], len(columns))


def _updates(starts: Ints, rows: Ints, panels: Ints) -> tuple[Ints, Ints]:
    """The ``update_starts`` and ``updates`` of a `FactorPattern`."""
    widths = np.diff(panels)
    panel_of = np.repeat(np.arange(len(widths)), widths)
    columns = np.repeat(np.arange(len(panel_of)), np.diff(starts))  # of each block
    # There is an update for each block of a panel's first column whose row is in a later panel.
    is_in_first_column = columns == panels[panel_of[columns]]
    blocks = np.flatnonzero(is_in_first_column & (panel_of[rows] > panel_of[columns]))
    blocks = blocks[np.argsort(panel_of[rows[blocks]], kind="stable")]
    senders, receivers = panel_of[columns[blocks]], panel_of[rows[blocks]]
    updates = np.column_stack([panels[senders], widths[senders], blocks])
    return np.searchsorted(receivers, np.arange(len(panels))), updates


def _elements(points: Floats, nodes: Ints, pattern: FactorPattern) -> Elements:
    edges = points[nodes[:, 1:]] - points[nodes[:, :1]]
    areas = np.abs(np.linalg.det(edges)) / 2
    of_last_two = np.linalg.inv(edges).transpose(0, 2, 1)
    of_first = -of_last_two.sum(axis=1, keepdims=True)
    gradients = np.ascontiguousarray(np.concatenate([of_first, of_last_two], axis=1))

    # Blocks are stored by column and then by row, so these keys ascend and can be searched.
    count = len(points)
    keys = np.repeat(np.arange(count), np.diff(pattern.starts)) * count + pattern.rows
    rows, columns = nodes[:, :, None], nodes[:, None, :]
    return Elements(
        nodes=_unsigned(nodes),
        gradients=gradients,
        area_gradients=gradients * areas[:, None, None],
        areas=areas,
        blocks=_unsigned(np.searchsorted(keys, columns * count + rows)),
    )


def _elastic_field(elements: Elements, is_free: Bools, prescribed: Floats) -> Floats:
    """The field of a linear incompressible sheet, whose energy is ε : ε + (tr ε)².

    That energy is the squared norm of a matrix times the field, which least squares minimises.
    """
    rows = np.repeat(np.arange(len(elements.nodes)), 3)
    weighted = elements.gradients * np.sqrt(elements.areas)[:, None, None]

    def derivative(of: int, along: int) -> sparse.csr_array:
        entries = weighted[:, :, along].ravel(), (rows, 2 * elements.nodes.ravel() + of)
        return sparse.csr_array(entries, shape=(len(weighted), len(is_free)))

    xx, yy, shear = derivative(0, 0), derivative(1, 1), derivative(0, 1) + derivative(1, 0)
    strains = sparse.vstack([xx, yy, xx + yy, shear / np.sqrt(2)], format="csc")
    by_free = strains[:, np.flatnonzero(is_free)]
    stiffness = sparse.csc_array(by_free.T @ by_free)
    field = prescribed.copy()
    field[is_free] = splu(stiffness).solve(-by_free.T @ (strains @ prescribed))
    return field
