"""Triangle meshes: reading them from files, and checking that they can be simulated."""

import io
from collections.abc import Iterator, Mapping
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located
from fpdask.experiments.specimen.abaqus import read_abaqus
from fpdask.experiments.specimen.cells import Cells, dimension

_SAME_PLACE = 1e-6  # of the mesh's size; files often give coordinates in single precision
_FLAT_ELEMENT = 1e-10  # of the median area: far below any grading, and above rounding
_GMSH_HEADER_BYTES = 4096  # Ansys's files also end in .msh, so the start of the file decides


@dataclass(frozen=True, eq=False)
class Mesh:
    """Anticlockwise linear triangles, and named groups of their nodes."""

    points: Floats
    triangles: Ints
    groups: Mapping[str, Ints] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # how its file was converted

    @property
    def size(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    @property
    def tolerance(self) -> float:
        """Coordinates closer than this are the same."""
        return _SAME_PLACE * self.size

    def to_skfem(self) -> Any:
        """The same mesh as scikit-fem's, which knows its edges."""
        from skfem import MeshTri

        return MeshTri(self.points.T.copy(), self.triangles.T.copy())

    def outline(self) -> Ints:
        """The edges that belong to one triangle only, with the body on their left."""
        edges, count = _edges(self.triangles).reshape(-1, 2), len(self.points)
        # The triangle on the other side of an inner edge has that edge the other way round.
        return edges[~np.isin(_edge_keys(edges, count), _edge_keys(edges[:, ::-1], count))]


def _edges(triangles: Ints) -> Ints:
    """The first and the last node of each side, over (triangle, side, 2)."""
    return triangles[:, [[0, 1], [1, 2], [2, 0]]]


def _edge_keys(edges: Ints, node_count: int) -> Ints:
    """One number for each directed edge, by which edges can be compared."""
    return edges[..., 0].astype(np.int64) * node_count + edges[..., 1]


def signed_areas(points: Floats, triangles: Ints) -> Floats:
    """The area of each triangle, which is negative if its corners run clockwise."""
    (ax, ay), (bx, by) = (points[triangles[:, 1:]] - points[triangles[:, :1]]).transpose(1, 2, 0)
    return (ax * by - ay * bx) / 2


def checked_mesh(points: Floats, triangles: Ints, groups: Mapping[str, Ints]) -> Mesh:
    """Drop unused nodes, turn clockwise meshes round, and refuse folded ones."""
    if not len(triangles) or triangles.min() < 0 or triangles.max() >= len(points):
        raise FpdaskError(
            "the mesh has no triangles, or they name nodes that it lacks. Mesh again."
        )
    used, renumbered = np.unique(triangles, return_inverse=True)
    if not np.isfinite(points[used]).all():
        raise FpdaskError("the mesh has coordinates that are not finite. Mesh again.")
    triangles = _anticlockwise(points[used], renumbered.reshape(-1, 3))
    nodes = {name: np.flatnonzero(np.isin(used, members)) for name, members in groups.items()}
    return Mesh(points[used], triangles, nodes)


def _anticlockwise(points: Floats, triangles: Ints) -> Ints:
    """The triangles with their corners anticlockwise. It raises if any is flat or folded over."""
    areas = signed_areas(points, triangles)
    flat = np.abs(areas) <= _FLAT_ELEMENT * np.median(np.abs(areas))
    minority = areas > 0 if np.median(areas) < 0 else areas < 0
    turned = np.where((areas < 0)[:, None], triangles[:, ::-1], triangles)
    # Numbering may differ between regions. Only a fold makes two triangles share a directed edge.
    keys = _edge_keys(_edges(turned), len(points))
    _, positions, counts = np.unique(keys, return_inverse=True, return_counts=True)
    overlapping = (counts[positions].reshape(-1, 3) > 1).any(axis=1)
    # Of two triangles that overlap, the one that ran against most others is to blame.
    folded = overlapping & minority if (overlapping & minority).any() else overlapping
    if len(bad := np.flatnonzero(flat | folded)):
        x, y = points[triangles[bad[0]]].mean(axis=0)
        raise FpdaskError(
            f"the mesh has {len(bad)} inverted, overlapping or flat elements, the first near "
            f"({x:.4g}, {y:.4g}). Mesh that region again."
        )
    return turned


def read_mesh(path: Path) -> Mesh:
    """Read a plane mesh with its named groups, from Abaqus or from any format of meshio's."""
    with located(path):
        if not path.is_file():
            raise FpdaskError("no such mesh file. A spec's mesh is looked for beside the spec.")
        cells = read_abaqus(path) if path.suffix.lower() == ".inp" else _read_cells(path)
        triangles, notes = cells.triangles()
        points = cells.points
        extent = np.ptp(points[triangles.ravel()], axis=0) if len(triangles) else np.zeros(2)
        if np.any(extent[2:] > _SAME_PLACE * extent.max()):
            raise FpdaskError("the mesh does not lie in a plane of constant z. Rotate it into one.")
        return replace(checked_mesh(points[:, :2], triangles, cells.groups), notes=tuple(notes))


def _read_cells(path: Path) -> Cells:
    stored = _read_with_meshio(path)
    blocks = [(block.type, block.data) for block in stored.cells]
    return Cells(np.asarray(stored.points, dtype=float), blocks, dict(_groups(stored)))


def _read_with_meshio(path: Path) -> Any:
    import meshio

    # meshio prints, raises anything, and even exits when it cannot read a file.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            return meshio.read(path, "gmsh" if _is_gmsh(path) else None)
        except (Exception, SystemExit):
            raise FpdaskError(
                "cannot read it as a mesh. Save it in a format that meshio knows by its ending, "
                "such as Gmsh .msh, Abaqus .inp or .vtu."
            ) from None


def _is_gmsh(path: Path) -> bool:
    if path.suffix.lower() != ".msh":
        return False
    return b"$MeshFormat" in path.read_bytes()[:_GMSH_HEADER_BYTES]


def _groups(stored: Any) -> Iterator[tuple[str, Ints]]:
    """The name and nodes of each of Gmsh's physical groups, and of each set, in meshio's mesh."""

    def nodes_of(cells_by_block: Any) -> Ints:
        found = [np.empty(0, np.int64)]
        for block, cells in zip(stored.cells, cells_by_block, strict=False):
            if cells is not None:
                found.append(block.data[np.asarray(cells, dtype=int)].ravel())
        return np.unique(np.concatenate(found))

    if tags_by_block := stored.cell_data.get("gmsh:physical"):
        # Gmsh numbers the groups of each dimension separately.
        for name, (tag, group_dimension) in stored.field_data.items():
            members = [
                np.flatnonzero((tags == tag) & (dimension(block.type) == group_dimension))
                for block, tags in zip(stored.cells, tags_by_block, strict=True)
            ]
            yield name, nodes_of(members)
    for name, cells in stored.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield name, nodes_of(cells)
    yield from stored.point_sets.items()
