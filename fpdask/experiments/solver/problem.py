"""A specimen reduced to the arrays that the solver needs."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.tool import Tool

NODES_OF_A_CELL = 9


@dataclass(frozen=True, eq=False)
class Problem:
    """A mesh under displacement control. Unknown ``2 * node + axis`` is ux or uy.

    A tool counts as one more node, after those of the mesh. Both of its unknowns are prescribed.
    """

    points: Floats  # (node, 2)
    triangles: Ints  # (element, 3), anticlockwise
    plane_stress: bool  # an incompressible sheet; otherwise plane strain, unless axisymmetric
    loads: Floats
    fixed: Ints  # the unknowns that are prescribed
    fixed_per_load: Floats  # their displacements at a load of 1
    # (force, unknown): nodal forces → recorded forces. The former are per unit thickness, or those
    # on the whole ring of an axisymmetric body.
    force_readout: csr_array
    marker_readout: csr_array  # (displacement, unknown): the field → ux_0 … ux_n, uy_0 … uy_n
    # For the mixed element, which then takes the place of the triangles: blocks of quadrilaterals
    # over (cell, 9), and of triangles over (cell, 7), as `quadratic.py` numbers their nodes.
    cells: tuple[Ints, ...] = ()
    axisymmetric: bool = False  # x is the radius. This and a tool need the mixed element.
    tool: Tool | None = None
    is_endless: bool = False  # whether the mesh stands for a half-space
    may_buckle: bool = True  # if not, a material whose path ends is given up sooner

    @property
    def is_mixed(self) -> bool:
        return bool(self.cells)

    @property
    def cell_nodes(self) -> Ints:
        """The nodes of each element. A mixed triangle repeats its last, to fill the row."""
        if not self.is_mixed:
            return self.triangles
        missing = [NODES_OF_A_CELL - block.shape[1] for block in self.cells]
        pairs = zip(self.cells, missing, strict=True)
        return np.vstack([np.pad(block, [(0, 0), (0, count)], "edge") for block, count in pairs])
