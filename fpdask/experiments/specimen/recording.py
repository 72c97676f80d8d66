"""What a specimen records: its markers and loads, and the matrices that read a solved field.

SciPy's sparse matrices are imported on first use, since a look-up needs none.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, finite_number, positive_number, reject_unknown
from fpdask.experiments.specimen.boundaries import Boundary, tension_sign
from fpdask.experiments.specimen.mesh import Mesh
from fpdask.materials.ranges import axis_of, expand, expand_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# These lie far beyond any use, and turn a slip of a unit into a message in place of a full memory.
MOST_MARKERS = 20_000
MOST_LOADS = 10_000
MOST_VALUES = 2_000_000  # in one fingerprint
_MOST_GRID_POINTS = 50 * MOST_MARKERS  # over the bounding box, of which a body may fill little
# In heights of the nearest element: a marker on a curved edge may miss the polygon by this much.
_NEAR_MISS = 0.02


def read_markers(written: object, mesh: Mesh) -> Floats:
    """Read ``markers = [[x, y], …]`` or ``markers = { spacing = 4.0 }``."""
    if isinstance(written, Mapping):
        return _marker_grid(written, mesh)
    return expand_rows(written, 2, "markers", "[x, y]")


def read_loads(written: object) -> Floats:
    """Read a list or a range of loads."""
    if (count := len(axis_of(written, "loads"))) > MOST_LOADS:
        raise FpdaskError(
            f"{count:,} loads are past the limit of {MOST_LOADS:,} for a specimen. Use 10 to 30: "
            "measurements are interpolated to them."
        )
    return expand(written, "loads")


def check_size(markers: int, loads: int) -> None:
    """Refuse a fingerprint that is too long to build or to search."""
    if markers > MOST_MARKERS or 2 * markers * loads > MOST_VALUES:
        raise FpdaskError(
            f"{markers:,} markers at {loads:,} loads are past the limit of {MOST_MARKERS:,} "
            f"markers, or of {MOST_VALUES:,} displacements in all. Use fewer, or a wider spacing: "
            "a few hundred markers describe a field well."
        )


def force_readout(boundaries: Sequence[Boundary], mesh: Mesh, thickness: float) -> "csr_array":
    """The matrix with a row for each recorded force, which sums its boundary's nodal forces."""
    from scipy.sparse import csr_array

    rows = []
    for boundary in boundaries:
        for axis in boundary.forces.values():
            row = np.zeros(mesh.points.shape)
            row[boundary.nodes, axis] = tension_sign(boundary, axis, mesh) * thickness
            rows.append(row.ravel())
    return csr_array(np.array(rows))


def pressing_readout(motion: Floats) -> "csr_array":
    """The matrix whose one row is the force on all that moves down, given each unknown's motion."""
    from scipy.sparse import csr_array

    return csr_array(np.where(motion < 0, -1.0, 0.0)[None])


def marker_readout(markers: Floats, mesh: Mesh) -> "csr_array":
    """The matrix whose rows interpolate ux at every marker, and then uy."""
    from scipy.sparse import csr_array, kron, vstack

    from fpdask.experiments.specimen.geometry import interpolation

    from_nodes, misses = interpolation(mesh, markers)
    if len(outside := np.flatnonzero(misses > _NEAR_MISS)):
        x, y = markers[outside[0]]
        raise FpdaskError(
            f"marker {outside[0]}, at ({x:g}, {y:g}), lies outside the body. Move it onto the "
            "mesh; markers are given in undeformed coordinates."
        )
    # Each node has two unknowns, of which the Kronecker product picks one.
    of_ux, of_uy = kron(from_nodes, [[1.0, 0.0]]), kron(from_nodes, [[0.0, 1.0]])
    return csr_array(vstack([of_ux, of_uy]))


def _marker_grid(table: Mapping[str, object], mesh: Mesh) -> Floats:
    """The points of a square grid, centred on the body, that keep a margin from every edge."""
    from fpdask.experiments.specimen.geometry import area, onto_body

    reject_unknown(table, ("spacing", "margin"), "key of markers:")
    if "spacing" not in table:
        raise FpdaskError("markers lacks its spacing. Write markers = { spacing = 4.0 }.")
    spacing = positive_number(table["spacing"], "the markers' spacing")
    margin = finite_number(table.get("margin", spacing / 2), "the markers' margin")
    if margin < 0:
        raise FpdaskError(
            "the markers' margin cannot be negative. Leave it out for half a spacing."
        )
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    finest = max(area(mesh) / MOST_MARKERS, np.prod(high - low) / _MOST_GRID_POINTS) ** 0.5
    if spacing < finest:
        raise FpdaskError(
            f"a spacing of {spacing:g} is past the limit of {MOST_MARKERS:,} markers. The body is "
            f"{mesh.size:.4g} long: try a spacing of {area(mesh) ** 0.5 / 10:.2g}."
        )
    room = high - low - 2 * margin + mesh.tolerance
    counts = np.maximum(room // spacing + 1, 0)
    axes = [spacing * (np.arange(count) - (count - 1) / 2) for count in counts]
    grid = (low + high) / 2 + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    _, depths = onto_body(mesh, grid)
    markers = grid[depths >= margin - mesh.tolerance]
    if not len(markers):
        raise FpdaskError(
            f"no marker at a spacing of {spacing:g} lies {margin:g} clear of the edges, in a body "
            f"{mesh.size:.4g} long. Make the spacing or the margin smaller."
        )
    return markers
