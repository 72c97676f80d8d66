"""Reducing a specimen to the solver's arrays: its supports, and what reads its results."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array, kron, vstack
from skfem import Basis, ElementTriP1

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.boundaries import Boundary, tension_sign
from fpdask.experiments.specimen.mesh import Mesh

# In heights of the nearest element: a marker on a curved edge may miss the polygon by this much.
_NEAR_MISS = 0.02


def force_readout(boundaries: Sequence[Boundary], mesh: Mesh, thickness: float) -> csr_array:
    """A row for each recorded force, which sums its boundary's nodal forces."""
    rows = []
    for boundary in boundaries:
        for axis in boundary.forces.values():
            row = np.zeros(mesh.points.shape)
            row[boundary.nodes, axis] = tension_sign(boundary, axis, mesh) * thickness
            rows.append(row.ravel())
    return csr_array(np.array(rows))


def marker_readout(markers: Floats, mesh: Mesh) -> csr_array:
    """Rows that interpolate ux at every marker, then uy."""
    basis = Basis(mesh.to_skfem(), ElementTriP1())
    nodes, weights = np.zeros((len(markers), 3), dtype=int), np.zeros((len(markers), 3))
    for number, marker in enumerate(markers):
        local = basis.mapping.invF(np.broadcast_to(marker[:, None, None], (2, basis.nelems, 1)))
        shapes = np.array([basis.elem.lbasis(local, corner)[0].ravel() for corner in range(3)])
        element = np.argmax(shapes.min(axis=0))
        if shapes[:, element].min() < -_NEAR_MISS:
            raise FpdaskError(
                f"marker {number}, at ({marker[0]:g}, {marker[1]:g}), lies outside the body. Move "
                "it onto the mesh; markers are given in undeformed coordinates."
            )
        nodes[number], weights[number] = basis.element_dofs[:, element], shapes[:, element]
    places = (np.repeat(np.arange(len(markers)), 3), nodes.ravel())
    scalar = coo_array((weights.ravel(), places), shape=(len(markers), len(mesh.points)))
    return csr_array(vstack([kron(scalar, axis[None]) for axis in np.eye(2)]))
