"""A specimen reduced to the arrays that the solver needs."""

from dataclasses import dataclass

from scipy.sparse import csr_array

from fpdask.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Linear triangles under displacement control. Unknown ``2 * node + axis`` is ux or uy."""

    points: Floats  # (node, 2)
    triangles: Ints  # (element, 3), anticlockwise
    plane_stress: bool  # an incompressible sheet; otherwise compressible plane strain
    loads: Floats
    fixed: Ints  # the unknowns that are prescribed
    fixed_per_load: Floats  # their displacements at a load of 1
    force_readout: csr_array  # (force, unknown): nodal forces per unit thickness → recorded forces
    marker_readout: csr_array  # (displacement, unknown): the field → ux_0 … ux_n, uy_0 … uy_n
