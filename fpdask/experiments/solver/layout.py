"""A problem laid out for the kernels: nodes in elimination order, and its element's tables.

All of this depends on the mesh and its supports alone, so it is made once for all materials.

A *field* holds all that is known of one material at one load. It starts with the displacements:
those of the nodes, then the tool's, and then padding. With the mixed element it goes on with the
pressures of the cells, and with what `contact.py` keeps for each node that may touch the tool.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.elements.mixed import MixedCells, mixed_cells
from fpdask.experiments.solver.elements.triangle import Triangles, linear_triangles
from fpdask.experiments.solver.kernels.corrector import Readout
from fpdask.experiments.solver.kernels.pattern import (
    FactorPattern,
    elimination_order,
    factor_pattern,
    unsigned,
)
from fpdask.experiments.solver.problem import Problem

# Fields are interpolated four vectors at a time, so they are padded to four of the widest.
_FIELD_MULTIPLE = 4 * 8


@dataclass(frozen=True, eq=False)
class Layout:
    """A problem with its nodes renumbered, and its fields padded, as the kernels need them."""

    elements: Triangles | MixedCells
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

    def displacements(self, fields: Floats) -> Floats:
        """The part of each row of fields that is in units of length."""
        return fields[:, : len(self.pattern.free)]

    def max_norm(self, fields: Floats) -> Floats:
        """The largest displacement in each row of fields."""
        return np.abs(self.displacements(fields)).max(axis=1)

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
    node_count, cells = len(problem.points), problem.cell_nodes
    new_numbers = elimination_order(cells, node_count)
    # The tool is one more node, after those of the mesh.
    all_numbers = np.append(new_numbers, node_count) if problem.tool else new_numbers
    unknowns = (2 * all_numbers[:, None] + np.arange(2)).ravel()
    fixed = unknowns[problem.fixed]
    nodes = np.sort(new_numbers[cells], axis=1)

    free = np.zeros(math.ceil(len(unknowns) / _FIELD_MULTIPLE) * _FIELD_MULTIPLE)
    free.reshape(-1, 2)[nodes] = 1
    free[fixed] = 0
    prescribed = np.zeros_like(free)
    prescribed[fixed] = problem.fixed_per_load

    pattern = factor_pattern(nodes, node_count, free)
    # Elements in the order of their nodes make assembly run through memory from start to end.
    order = np.lexsort(nodes.T[::-1])
    elements: Triangles | MixedCells
    if problem.is_mixed:
        elements = mixed_cells(problem, new_numbers, order, pattern)
    else:
        elements = linear_triangles(problem.points[np.argsort(new_numbers)], nodes[order], pattern)
    elastic_field = _elastic_field(elements.linear_strains(len(free)), free > 0, prescribed)

    rows = sparse.vstack([problem.force_readout, problem.marker_readout], format="csr")
    readout = Readout(
        starts=unsigned(rows.indptr),
        unknowns=unsigned(unknowns[rows.indices]),
        weights=rows.data.astype(float),
        force_count=problem.force_readout.shape[0],
    )
    return Layout(
        elements=elements,
        pattern=pattern,
        readout=readout,
        unknowns=unknowns[: 2 * node_count],
        fixed=fixed,
        elastic_field=np.append(elastic_field, np.zeros(elements.further_unknowns)),
        specimen_size=float(np.ptp(problem.points, axis=0).max()),
    )


def _elastic_field(strains: sparse.csc_array, is_free: Bools, prescribed: Floats) -> Floats:
    """The displacements that minimise a linear elastic energy, the squared norm of the strains."""
    by_free = strains[:, np.flatnonzero(is_free)]
    stiffness = sparse.csc_array(by_free.T @ by_free)
    field = prescribed.copy()
    field[is_free] = splu(stiffness).solve(-by_free.T @ (strains @ prescribed))
    return field
