"""Meshes: reading them from files, and checking that they can be simulated."""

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
from fpdask.experiments.specimen.quadratic_cells import AddedNodes, as_quadratic
from fpdask.materials.ranges import expand_rows

_SAME_PLACE = 1e-6  # of the mesh's size; files often give coordinates in single precision
_FLAT_ELEMENT = 1e-10  # of the median area: far below any grading, and above rounding
_GMSH_HEADER_BYTES = 4096  # Ansys's files also end in .msh, so the start of the file decides
# The corners of a quadratic cell, with the middles of its sides between them.
_AROUND = {7: [0, 3, 1, 4, 2, 5], 9: [0, 4, 1, 5, 2, 6, 3, 7]}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Anticlockwise linear triangles, and named groups of their nodes.

    For the mixed element it also has quadratic ``cells``, of which the triangles are the pieces.
    """

    points: Floats
    triangles: Ints
    groups: Mapping[str, Ints] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # how its file was converted
    cells: tuple[Ints, ...] = ()  # blocks over (cell, 9) or (cell, 7)
    added: AddedNodes | None = None  # to a mesh whose nodes a spec may name by their numbers

    @property
    def size(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    @property
    def tolerance(self) -> float:
        """Coordinates closer than this are the same."""
        return _SAME_PLACE * self.size

    def to_table(self) -> dict[str, Any]:
        """The table that is stored."""
        if not self.cells:
            return {"points": self.points.tolist(), "triangles": self.triangles.tolist()}
        cells = [nodes for block in self.cells for nodes in block.tolist()]
        return {"points": self.points.tolist(), "cells": cells}

    def cell_outlines(self) -> list[Ints]:
        """The nodes around each element, in blocks over (element, node)."""
        return [block[:, _AROUND[block.shape[1]]] for block in self.cells] or [self.triangles]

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


def mesh_of(cells: Cells, *, mixed: bool) -> Mesh:
    """The checked mesh of some cells: linear triangles, or the cells of the mixed element."""
    added = None
    if mixed:
        cells, added = as_quadratic(cells)
    triangles, notes = cells.triangles()
    points = cells.points
    extent = np.ptp(points[triangles.ravel()], axis=0) if len(triangles) else np.zeros(2)
    if np.any(extent[2:] > _SAME_PLACE * extent.max()):
        raise FpdaskError("the mesh does not lie in a plane of constant z. Rotate it into one.")
    mesh = checked_mesh(points[:, :2], triangles, cells.groups)
    if added is None:
        return replace(mesh, notes=tuple(notes))
    used = np.unique(triangles)
    widths = sorted({block.shape[1] for _, block in cells.blocks})
    blocks = [np.vstack([b for _, b in cells.blocks if b.shape[1] == width]) for width in widths]
    return replace(
        mesh,
        cells=tuple(np.searchsorted(used, block) for block in blocks),
        added=added.renumbered(used),
    )


def read_mesh(path: Path, *, mixed: bool = False, axisymmetric: bool = False) -> Mesh:
    """Read a plane mesh with its named groups, from Abaqus or from any format of meshio's."""
    with located(path):
        if not path.is_file():
            raise FpdaskError("no such mesh file. A spec's mesh is looked for beside the spec.")
        cells = read_abaqus(path) if path.suffix.lower() == ".inp" else _read_cells(path)
        mesh = mesh_of(cells, mixed=mixed)
    if cells.is_axisymmetric in (None, axisymmetric):
        return mesh
    written, taken = ("plane", "axisymmetric") if axisymmetric else ("axisymmetric", "plane")
    return replace(mesh, notes=(f"{written} elements were taken as {taken}", *mesh.notes))


def listed_mesh(table: Mapping[str, Any], *, mixed: bool) -> Mesh:
    """Read a mesh that is listed in full, as `Mesh.to_table` does."""
    points = expand_rows(table["points"], 2, "the mesh's points", "[x, y]")
    if "triangles" in table:
        corners = expand_rows(table["triangles"], 3, "the mesh's triangles", "[node, node, node]")
        mesh = checked_mesh(points, corners.astype(np.int64), {})
    else:
        mesh = mesh_of(Cells(points, _listed_cells(table["cells"]), {}), mixed=True)
    if len(mesh.points) < len(points):
        raise FpdaskError("some of the mesh's points belong to no triangle. Remove them.")
    if mesh.cells and not mixed:
        raise FpdaskError('a mesh that lists quadratic cells needs element = "mixed". Add that.')
    return with_mixed_cells(mesh) if mixed else mesh


def _listed_cells(rows: Any) -> list[tuple[str, Ints]]:
    kinds = {7: "triangle7", 9: "quad9"}
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and len(row) in kinds for row in rows
    ):
        raise FpdaskError("list each of the mesh's cells by its seven or nine nodes.")
    blocks = []
    for width, kind in kinds.items():
        if chosen := [row for row in rows if len(row) == width]:
            nodes = expand_rows(chosen, width, "the mesh's cells", "[node, node, …]")
            blocks.append((kind, nodes.astype(np.int64)))
    return blocks


def with_mixed_cells(mesh: Mesh) -> Mesh:
    """The same mesh for the mixed element, in which each of its triangles becomes a cell."""
    if mesh.cells:
        return mesh
    cells = Cells(mesh.points, [("triangle", mesh.triangles)], dict(mesh.groups))
    return mesh_of(cells, mixed=True)


def about_the_axis(mesh: Mesh) -> Mesh:
    """The mesh of a body of revolution, with the nodes that are at its axis put exactly on it."""
    radii = mesh.points[:, 0]
    if radii.min() < -mesh.tolerance:
        raise FpdaskError(
            f"x is the radius of an axisymmetric body, but the mesh reaches x = {radii.min():.4g}. "
            "Mesh only the half of the section that has x ≥ 0."
        )
    radii = np.where(radii < mesh.tolerance, 0.0, radii)
    return replace(mesh, points=np.column_stack([radii, mesh.points[:, 1]]))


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
