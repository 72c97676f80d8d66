"""Boundary conditions: which nodes they hold, and which forces they record."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError, finite_number, reject_unknown
from fpdask.experiments.specimen.mesh import Mesh
from fpdask.materials.ranges import expand

AXES = ("x", "y")
_RIGID_MOTIONS = 3  # two translations and a rotation
_SHIFT_ALONG_Y = 1  # which of those it is
# Relative to the mesh's size: supports that are closer together than this act as one point.
_LEAST_LEVER = 1e-6
_LEAST_DEFORMATION = 1e-9  # at a load of 1; less is the rounding of a rigid motion
# An edge that leans by less than this slope counts as lying along an axis.
_LARGEST_LEAN = 0.1


@dataclass(frozen=True, eq=False)
class Boundary:
    """Some nodes that move in proportion to the load, and the reactions recorded on them."""

    nodes: Ints
    motion: Mapping[int, float]  # axis → displacement at a load of 1
    forces: Mapping[str, int]  # the name of a recorded force → its axis

    def to_table(self) -> dict[str, Any]:
        """The table that is stored, which names the nodes by their numbers."""
        motion = {f"u{AXES[axis]}": factor for axis, factor in self.motion.items()}
        return {"where": {"nodes": self.nodes.tolist()}, **motion, "force": list(self.forces)}


def read_boundary(table: Any, mesh: Mesh) -> Boundary:
    """Read one ``[[experiment.boundary]]`` table."""
    if not isinstance(table, Mapping) or "where" not in table:
        raise FpdaskError('say where it is, as in where = { x = 0.0 } or where = "left".')
    reject_unknown(table, ("where", "ux", "uy", "force"), "key")
    motion = {
        axis: finite_number(table[key], key)
        for axis, key in enumerate(("ux", "uy"))
        if key in table
    }
    if not motion:
        raise FpdaskError("it prescribes nothing. Give ux, uy or both; a free edge needs no table.")
    names = table.get("force", [])
    if not isinstance(names, list):
        names = [names]
    forces = {name: _axis_of(name, motion) for name in names}
    return Boundary(_select(table["where"], mesh), motion, forces)


def _axis_of(name: Any, motion: Mapping[int, float]) -> int:
    """The axis of a recorded force: the one that ends its name, or else the one that moves."""
    if not isinstance(name, str) or not re.fullmatch(r"force(_[a-z0-9]+)*", name):
        raise FpdaskError(f"{name!r} cannot name a force. Write it like force_x or force_top_y.")
    if name.endswith(("_x", "_y")):
        if (axis := AXES.index(name[-1])) not in motion:
            raise FpdaskError(
                f"{name} is always zero, as u{name[-1]} is free here. Record another."
            )
        return axis
    moving = [axis for axis, factor in motion.items() if factor] or list(motion)
    if len(moving) > 1:
        raise FpdaskError(f"{name} could act along x or y. End its name in _x or _y.")
    return moving[0]


def _select(where: Any, mesh: Mesh) -> Ints:
    """The nodes that ``where`` names: a group, a list of nodes, or coordinates."""
    if isinstance(where, str):
        if not mesh.groups:
            raise FpdaskError(f"the mesh names no groups, so not {where!r}. Give a coordinate.")
        nodes = _group(where, mesh)
    elif not isinstance(where, Mapping) or not where:
        raise FpdaskError("where takes a group's name, or coordinates as in { x = 0.0 }.")
    elif list(where) == ["nodes"]:
        nodes = np.flatnonzero(np.isin(np.arange(len(mesh.points)), where["nodes"]))
        nodes = mesh.added.completed(nodes) if mesh.added else nodes
    else:
        reject_unknown(where, AXES, "coordinate")
        inside = np.ones(len(mesh.points), dtype=bool)
        for name, written in where.items():
            ends, along = expand(written, name), mesh.points[:, AXES.index(name)]
            if len(ends) > 2:
                raise FpdaskError(f"{name} takes one value, or the two ends of an interval.")
            inside &= along >= ends.min() - mesh.tolerance
            inside &= along <= ends.max() + mesh.tolerance
        nodes = np.flatnonzero(inside)
    if not len(nodes):
        (x0, y0), (x1, y1) = mesh.points.min(axis=0), mesh.points.max(axis=0)
        raise FpdaskError(
            f"where = {where} selects no node. The mesh spans x from {x0:.7g} to {x1:.7g} and y "
            f"from {y0:.7g} to {y1:.7g}: correct the coordinate or the group."
        )
    return nodes


def _group(name: str, mesh: Mesh) -> Ints:
    """The nodes of a named group of the mesh."""
    # Abaqus ignores case, and writes a part's set after its instance, as in Sheet-1.Top.
    spellings = {group.lower(): group for group in mesh.groups}
    if name not in mesh.groups:
        name = spellings.get(name.lower()) or spellings.get(name.lower().split(".")[-1], name)
    reject_unknown([name], mesh.groups, "group of the mesh:")
    if not len(mesh.groups[name]):
        raise FpdaskError(
            f"the group {name!r} selects no node of the body: it may be a reference point that is "
            "tied to none. Name the group of the edge itself, or give a coordinate."
        )
    return mesh.groups[name]


def prescribed(boundaries: Sequence[Boundary], mesh: Mesh, *, axisymmetric: bool = False) -> Floats:
    """Displacements at a load of 1 over (node, axis); NaN where a node is free."""
    motion = np.full(mesh.points.shape, np.nan)
    for number, boundary in enumerate(boundaries, 1):
        for axis, factor in boundary.motion.items():
            before = motion[boundary.nodes, axis]
            if len(clash := boundary.nodes[~np.isnan(before) & (before != factor)]):
                x, y = mesh.points[clash[0]]
                raise FpdaskError(
                    f"boundary {number} and an earlier one give the node at ({x:.4g}, {y:.4g}) "
                    f"different values of u{AXES[axis]}. Keep that node out of one of them."
                )
            motion[boundary.nodes, axis] = factor
    if axisymmetric:
        is_on_axis = mesh.points[:, 0] == 0
        if np.nan_to_num(motion[is_on_axis, 0]).any():
            raise FpdaskError(
                "a boundary gives a node on the axis a ux that is not 0, which would tear the body "
                "open. Keep the nodes at x = 0 out of it."
            )
        motion[is_on_axis, 0] = 0
    return motion


def check_supports(motion: Floats, mesh: Mesh, *, axisymmetric: bool = False) -> None:
    """Raise unless the `prescribed` motion holds every piece of the mesh, and deforms one."""
    pieces = _connected_pieces(mesh)
    deforms = False
    for nodes in pieces:
        is_held = ~np.isnan(motion[nodes])
        rigid = _rigid_motions(mesh.points[nodes], mesh.size)[is_held]
        if axisymmetric:  # a ring can only move along its axis without straining
            rigid = rigid[:, [_SHIFT_ALONG_Y]]
        if not is_held.any() or np.linalg.matrix_rank(rigid, tol=_LEAST_LEVER) < rigid.shape[1]:
            raise _rigid_motion_error(is_held | [axisymmetric, False], len(pieces))
        displacements = motion[nodes][is_held]
        nearest_rigid = rigid @ np.linalg.lstsq(rigid, displacements, rcond=None)[0]
        deforms |= not np.allclose(nearest_rigid, displacements, rtol=0, atol=_LEAST_DEFORMATION)
    if not deforms:
        raise FpdaskError("the boundaries do not deform the specimen. Give one a ux or uy not 0.")


def _connected_pieces(mesh: Mesh) -> list[Ints]:
    """The nodes of each piece. Only edges connect, since pieces can turn about a shared node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, second = mesh.to_skfem().f2t  # the triangles on either side of each edge, or -1
    is_shared, count = second >= 0, len(mesh.triangles)
    neighbours = first[is_shared], second[is_shared]
    graph = coo_array((np.ones(is_shared.sum()), neighbours), shape=(count, count))
    pieces, piece_of = connected_components(graph, directed=False)
    return [np.unique(mesh.triangles[piece_of == piece]) for piece in range(pieces)]


def _rigid_motions(points: Floats, size: float) -> Floats:
    """Displacements over (point, axis, motion) for a shift along x, one along y, and a rotation."""
    x, y = ((points - points.mean(axis=0)) / size).T
    motions = np.zeros((len(points), 2, _RIGID_MOTIONS))
    motions[:, 0, 0] = motions[:, 1, 1] = 1
    motions[:, 0, 2], motions[:, 1, 2] = -y, x
    return motions


def _rigid_motion_error(is_held: Bools, pieces: int) -> FpdaskError:
    slides = [f"slide along {name}" for axis, name in enumerate(AXES) if not is_held[:, axis].any()]
    motion = " and ".join(slides) or "rotate"
    if pieces == 1:
        subject, remedy = "the specimen", "Fix ux or uy at more nodes."
    else:
        subject, remedy = f"one of the mesh's {pieces} separate pieces", "Merge duplicate nodes."
    return FpdaskError(f"the supports leave rigid motion: {subject} can {motion}. {remedy}")


def tension_sign(boundary: Boundary, axis: int, mesh: Mesh) -> float:
    """The sign, +1 or −1, that makes a recorded force positive when it pulls outward.

    A force along the edge is positive in the direction in which the boundary moves, or else as a
    shear stress is.
    """
    outline = mesh.outline()
    edges = outline[np.isin(outline, boundary.nodes).all(axis=1)]
    starts, ends = mesh.points[edges.T]
    dx, dy = (ends - starts).sum(axis=0)
    outward = np.array([dy, -dx])  # the body lies to the left of its outline
    outward[np.abs(outward) <= max(mesh.tolerance, _LARGEST_LEAN * np.abs(outward).max())] = 0
    return float(np.sign(outward[axis] or boundary.motion[axis] or outward[1 - axis] or 1))
