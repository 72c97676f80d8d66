"""Contact of a body's nodes with a rigid tool, by a primal-dual active set.

The force with which the tool presses on each node is an unknown of Newton's method. A node is
*active* if that force outweighs its gap. A step closes the gap of an active node, and takes the
force off any other. The matrix holds an active node by a stiff spring, but the equations do not,
so a converged field has no penetration, however much its material has stiffened.

A node that sticks has an *anchor*: the tool's tangent where it landed, and its position along that
tangent. A second force holds it there. The tangent of any other node is zero, and so is that force.

A field holds the two forces of each node, and then the three numbers of each anchor. In place of
the two forces, the nodal forces hold the gap that is to be closed, and the slip.
"""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.kernels.cholesky import Numbers
from fpdask.experiments.solver.kernels.jit import WIDTH, compiled, inlined
from fpdask.experiments.solver.kernels.lanes import (
    Lanes,
    absolute,
    add_to,
    aligned_zeros,
    broadcast,
    get,
    if_less,
    item,
    put,
    square_root,
)
from fpdask.experiments.solver.kernels.pattern import FactorPattern, Indices, blocks_of, unsigned
from fpdask.experiments.solver.problem import Problem

# The spring in the matrix, over the stiffness with which the body holds the node. A step leaves
# about the inverse of this as its error.
_SPRING_RATIO = 1e8
# Between two nodes, the surface may cut into the tool by this share of the whole travel. It takes
# about 0.01 where the mesh follows the tool, and 0.5 where a node has slipped round its edge.
_LARGEST_PENETRATION = 0.05
# What the latest tangent leaves for each node. The last is a mask.
_NORMAL_X, _NORMAL_Y, _STIFFNESS, _IS_ACTIVE = range(4)
_KEPT = 4


class _Nodes(NamedTuple):
    """The state of the nodes relative to the tool, each over (material, node)."""

    ux: Floats
    uy: Floats
    gaps: Floats
    angles: Floats  # of the tool's surface, where it is nearest
    forces: Floats  # with which it presses


class Contact(NamedTuple):
    """The nodes that may touch the tool. Without a tool there are none."""

    nodes: Indices
    blocks: Indices  # of each node, on the diagonal of the matrix
    cells: Indices  # a cell that each node belongs to
    lengths: Floats  # which turn that cell's modulus into the stiffness of the node
    offsets: Floats  # (node, 2): at rest, from the rim of the tool's flat part
    fillet: float
    largest_penetration: float
    tool_unknown: int  # its uy, in a field
    first_force: int  # in a field, over (node, 2): the normal force, and that along the anchor
    first_anchor: int  # in a field, over (node, 3): the tangent's x and y, and the position

    @property
    def anchors(self) -> slice:
        return slice(self.first_anchor, self.first_anchor + 3 * len(self.nodes))

    def allocate_scratch(self) -> Floats:
        return aligned_zeros(len(self.nodes), _KEPT, WIDTH)

    def anchor(self, fields: Floats, before: Floats) -> None:
        """Anchor the nodes that have landed since the fields ``before``, where they landed.

        They have slid on since, without friction, and the next solve pulls them back. Anchoring
        them where they are would make the force jump as a material's landing moves across a load.
        """
        then, now = self._on_the_tool(before), self._on_the_tool(fields)
        # The shares of the step before and after a node landed: its gap over what the next node
        # outwards closed, and its force over what the two inside it gained.
        closed = np.roll(then.gaps - now.gaps, -1, axis=1)
        gained = now.forces - then.forces
        inside = np.abs(np.roll(gained, 1, axis=1) + np.roll(gained, 2, axis=1) + gained) / 3
        early, late = then.gaps * inside, now.forces * np.abs(closed)
        share = np.divide(early, early + late, out=np.zeros_like(early), where=early > 0)

        ux, uy = then.ux + share * (now.ux - then.ux), then.uy + share * (now.uy - then.uy)
        angles = then.angles + share * (now.angles - then.angles)
        along_x, along_y = np.cos(angles), np.sin(angles)
        new = np.stack([along_x, along_y, along_x * ux + along_y * uy], axis=-1)
        old = fields[:, self.anchors].reshape(new.shape)
        # At rest, the nodes under a flat end touch it without any force.
        lands = ((now.forces > 0) | (now.gaps <= 0)) & ~old.any(axis=2)
        fields[:, self.anchors] = np.where(lands[..., None], new, old).reshape(len(fields), -1)

    def _on_the_tool(self, fields: Floats) -> _Nodes:
        ux = fields[:, 2 * self.nodes]
        uy = fields[:, 2 * self.nodes + 1] - fields[:, [self.tool_unknown]]
        outwards = np.maximum(self.offsets[:, 0] + ux, 0)
        below = np.maximum(self.fillet - (self.offsets[:, 1] + uy), 0)
        return _Nodes(
            ux=ux,
            uy=uy,
            gaps=np.hypot(outwards, below) - self.fillet,
            angles=np.arctan2(outwards, below),
            forces=np.maximum(fields[:, self.first_force : self.first_anchor : 2], 0),
        )


def contact_of(
    problem: Problem, new_numbers: Ints, cell_nodes: Ints, pattern: FactorPattern, first_force: int
) -> Contact:
    """The table of a problem's contact, whose unknowns start at ``first_force`` in a field."""
    tool = problem.tool
    surface = tool.nodes if tool else np.empty(0, np.int64)
    points, nodes = problem.points[surface], new_numbers[surface]
    cell_of = np.zeros(len(new_numbers), np.int64)
    cell_of[cell_nodes] = np.arange(len(cell_nodes))[:, None]
    spacings = np.linalg.norm(np.gradient(points, axis=0), axis=1) if tool else np.empty(0)
    return Contact(
        nodes=unsigned(nodes),
        blocks=blocks_of(pattern, rows=nodes, columns=nodes),
        cells=unsigned(cell_of[nodes]),
        lengths=points[:, 0] + spacings,
        offsets=points - ((tool.flat_radius, tool.height) if tool else 0.0),
        fillet=float(tool.fillet) if tool else 0.0,
        largest_penetration=_LARGEST_PENETRATION * float(np.abs(problem.loads).max()),
        tool_unknown=2 * len(new_numbers) + 1,
        first_force=first_force,
        first_anchor=first_force + 2 * len(nodes),
    )


@inlined
def _displacement(contact: Contact, field: Floats, i: int) -> tuple[Lanes, Lanes]:
    """That of a node, relative to the tool."""
    unknown = 2 * item(contact.nodes, i)
    return get(field, unknown), get(field, unknown + 1) - get(field, contact.tool_unknown)


@inlined
def _position(contact: Contact, field: Floats, i: int) -> tuple[Lanes, Lanes]:
    """That of a node, from the rim of the tool's flat part."""
    ux, uy = _displacement(contact, field, i)
    return ux + item(contact.offsets, 2 * i), uy + item(contact.offsets, 2 * i + 1)


@compiled
def _gap(contact: Contact, field: Floats, i: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A node's distance from the tool, the x and y of the tool's normal, and its curvature."""
    outwards, height = _position(contact, field, i)
    return _gap_at(outwards, height, contact.fillet)


@inlined
def _gap_at(outwards: Lanes, height: Lanes, fillet: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    rise = if_less(height, fillet, height, fillet)  # above the fillet, the tool is a shaft
    below = fillet - rise
    distance = square_root(outwards * outwards + below * below)  # from the fillet's centre
    # The distance less the fillet, in a form that keeps the digits of a small gap.
    gap = (outwards * outwards - rise * (fillet + below)) / (distance + fillet)
    return (
        if_less(0.0, outwards, gap, 0.0 - height),
        if_less(0.0, outwards, outwards / distance, 0.0),
        if_less(0.0, outwards, (0.0 - below) / distance, -1.0),
        if_less(0.0, outwards, if_less(0.0, below, 1.0 / distance, 0.0), 0.0),
    )


@inlined
def _pressing(contact: Contact, field: Floats, i: int) -> Lanes:
    """The force with which the tool presses on a node. It cannot pull."""
    force = get(field, contact.first_force + 2 * i)
    return if_less(force, 0.0, 0.0, force)


@inlined
def _tangent_of(contact: Contact, field: Floats, i: int) -> tuple[Lanes, Lanes]:
    """The tangent of a node's anchor."""
    return get(field, contact.first_anchor + 3 * i), get(field, contact.first_anchor + 3 * i + 1)


@compiled
def add_forces(contact: Contact, field: Floats, forces: Floats) -> None:
    """Add the forces between the nodes and the tool, and fill in the gaps and the slips."""
    for i in range(len(contact.nodes)):
        gap, normal_x, normal_y, _ = _gap(contact, field, i)
        along_x, along_y = _tangent_of(contact, field, i)
        at, unknown = contact.first_force + 2 * i, 2 * item(contact.nodes, i)
        pressing, holding = _pressing(contact, field, i), get(field, at + 1)
        on_y = pressing * normal_y + holding * along_y
        add_to(forces, unknown, 0.0 - pressing * normal_x - holding * along_x)
        add_to(forces, unknown + 1, 0.0 - on_y)
        add_to(forces, contact.tool_unknown, on_y)
        put(forces, at, if_less(0.0, pressing, gap, if_less(0.0, gap, 0.0, gap)))
        ux, uy = _displacement(contact, field, i)
        position = get(field, contact.first_anchor + 3 * i + 2)
        put(forces, at + 1, along_x * ux + along_y * uy - position)


@compiled
def summed_error(contact: Contact, forces: Floats) -> Lanes:
    """The sum of all gaps that are to be closed, and of all slips."""
    total = broadcast(0.0)
    for at in range(contact.first_force, contact.first_anchor):
        total += absolute(get(forces, at))
    return total


@compiled
def stays_outside(contact: Contact, field: Floats) -> Lanes:
    """The mask of where the surface is clear of the tool between its nodes too."""
    is_clear = broadcast(1.0)
    for i in range(1, len(contact.nodes)):
        (x0, y0), (x1, y1) = _position(contact, field, i - 1), _position(contact, field, i)
        gap = _gap_at((x0 + x1) / 2, (y0 + y1) / 2, contact.fillet)[0]
        is_clear = if_less(gap, -contact.largest_penetration, 0.0, is_clear)
    return is_clear


@inlined
def _is_active(contact: Contact, field: Floats, i: int, gap: Lanes, stiffness: Lanes) -> Lanes:
    return if_less(stiffness * gap, get(field, contact.first_force + 2 * i), 1.0, 0.0)


@compiled
def add_tangent(
    contact: Contact, field: Floats, cell_stiffnesses: Floats, kept: Floats, matrix: Numbers
) -> None:
    """Choose the active nodes, and add their springs to the matrix."""
    for i in range(len(contact.nodes)):
        gap, normal_x, normal_y, curvature = _gap(contact, field, i)
        along_x, along_y = _tangent_of(contact, field, i)
        stiffness = get(cell_stiffnesses, item(contact.cells, i)) * item(contact.lengths, i)
        is_active = _is_active(contact, field, i, gap, stiffness)
        put(kept, _KEPT * i + _NORMAL_X, normal_x)
        put(kept, _KEPT * i + _NORMAL_Y, normal_y)
        put(kept, _KEPT * i + _STIFFNESS, stiffness)
        put(kept, _KEPT * i + _IS_ACTIVE, is_active)
        spring, block = _SPRING_RATIO * stiffness, item(contact.blocks, i)
        _add_spring(matrix, block, is_active * spring, normal_x, normal_y)
        _add_spring(matrix, block, spring, along_x, along_y)
        # On a convex tool, the normal force turns so as to push a node further the way it slides.
        turning = is_active * _pressing(contact, field, i) * curvature
        _add_spring(matrix, block, 0.0 - turning, 0.0 - normal_y, normal_x)


@inlined
def _add_spring(matrix: Numbers, block: int, stiffness: Lanes, x: Lanes, y: Lanes) -> None:
    """Add a spring along (x, y) to a block on the diagonal, which has only its lower triangle."""
    add_to(matrix, 4 * block, stiffness * x * x)
    add_to(matrix, 4 * block + 1, stiffness * x * y)
    add_to(matrix, 4 * block + 3, stiffness * y * y)


@compiled
def has_same_active_set(contact: Contact, field: Floats, kept: Floats) -> Lanes:
    """The mask of the lanes in which the same nodes are active as in the latest tangent."""
    changes = broadcast(0.0)
    for i in range(len(contact.nodes)):
        gap, stiffness = _gap(contact, field, i)[0], get(kept, _KEPT * i + _STIFFNESS)
        is_active = _is_active(contact, field, i, gap, stiffness)
        changes += absolute(is_active - get(kept, _KEPT * i + _IS_ACTIVE))
    return if_less(0.0, changes, 0.0, 1.0)


@compiled
def condense(contact: Contact, field: Floats, kept: Floats, vector: Numbers) -> None:
    """Add the springs' forces to a right-hand side, and take those of inactive nodes off it."""
    for i in range(len(contact.nodes)):
        at, unknown = contact.first_force + 2 * i, 2 * item(contact.nodes, i)
        spring = _SPRING_RATIO * get(kept, _KEPT * i + _STIFFNESS)
        is_active, release = get(kept, _KEPT * i + _IS_ACTIVE), 0.0 - _pressing(contact, field, i)
        pressing = if_less(0.0, is_active, spring * get(vector, at), release)
        holding = spring * get(vector, at + 1)
        normal_x, normal_y = get(kept, _KEPT * i + _NORMAL_X), get(kept, _KEPT * i + _NORMAL_Y)
        along_x, along_y = _tangent_of(contact, field, i)
        add_to(vector, unknown, pressing * normal_x + holding * along_x)
        add_to(vector, unknown + 1, pressing * normal_y + holding * along_y)


@compiled
def recover(contact: Contact, field: Floats, kept: Floats, vector: Numbers) -> None:
    """Find the changes of the forces from those of the displacements."""
    for i in range(len(contact.nodes)):
        at, unknown = contact.first_force + 2 * i, 2 * item(contact.nodes, i)
        spring = _SPRING_RATIO * get(kept, _KEPT * i + _STIFFNESS)
        normal_x, normal_y = get(kept, _KEPT * i + _NORMAL_X), get(kept, _KEPT * i + _NORMAL_Y)
        along_x, along_y = _tangent_of(contact, field, i)
        ux, uy = get(vector, unknown), get(vector, unknown + 1)
        more = spring * (get(vector, at) - normal_x * ux - normal_y * uy)
        is_active = get(kept, _KEPT * i + _IS_ACTIVE)
        pressing = if_less(0.0, is_active, _pressing(contact, field, i) + more, 0.0)
        put(vector, at, pressing - get(field, at))
        put(vector, at + 1, spring * (get(vector, at + 1) - along_x * ux - along_y * uy))
        put(vector, contact.tool_unknown, 0.0)  # it is prescribed, but outside the matrix
