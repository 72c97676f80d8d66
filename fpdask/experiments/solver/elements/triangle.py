"""Energy, nodal forces and tangent matrix of linear triangles, for the field in each lane.

Elements are taken a block at a time. Their displacement gradients H go into the first four slots
of the workspace's block, as ∂ux/∂x, ∂ux/∂y, ∂uy/∂x and ∂uy/∂y. One of the law's two routines then
fills the slots that follow:

- the stress routine with W, and the first Piola stress ∂W/∂H in the order of H;
- the tangent routine with a scale of the stiffness, and the lower triangle of ∂²W/∂H² by rows.

The corners of a triangle are a, b and c, in the order of their nodes' numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.kernels import assembly
from fpdask.experiments.solver.kernels.cholesky import Numbers
from fpdask.experiments.solver.kernels.jit import BLOCK, inlined
from fpdask.experiments.solver.kernels.lanes import Lanes, add_to, broadcast, call, get, item, put
from fpdask.experiments.solver.kernels.pattern import FactorPattern, Indices, blocks_of, unsigned
from fpdask.experiments.solver.kernels.workspace import Workspace

Four = tuple[Lanes, Lanes, Lanes, Lanes]
_A, _B, _C = range(3)
_GRADIENT_SLOTS = 4


class Triangles(NamedTuple):
    """The triangles, with all that assembly needs to know of them."""

    nodes: Indices  # (element, 3), ascending
    gradients: Floats  # (element, 3, 2) of the shape functions
    area_gradients: Floats  # the gradients times the area
    areas: Floats
    blocks: Indices  # (element, 3, 3): the block of the matrix that couples corners i ≥ j

    @property
    def further_unknowns(self) -> int:
        """A field holds nothing but displacements."""
        return 0

    def allocate_scratch(self) -> tuple[()]:
        return ()

    def linear_strains(self, unknowns: int) -> sparse.csc_array:
        """The matrix that gives strains whose squared norm is the energy of a linear sheet.

        The sheet is incompressible, so that energy is ε : ε + (tr ε)².
        """
        rows = np.repeat(np.arange(len(self.nodes)), 3)
        weighted = self.gradients * np.sqrt(self.areas)[:, None, None]

        def derivative(of: int, along: int) -> sparse.csr_array:
            entries = weighted[:, :, along].ravel(), (rows, 2 * self.nodes.ravel() + of)
            return sparse.csr_array(entries, shape=(len(weighted), unknowns))

        xx, yy, shear = derivative(0, 0), derivative(1, 1), derivative(0, 1) + derivative(1, 0)
        return sparse.vstack([xx, yy, xx + yy, shear / np.sqrt(2)], format="csc")


def linear_triangles(points: Floats, nodes: Ints, pattern: FactorPattern) -> Triangles:
    """The table of triangles whose ``nodes`` ascend."""
    edges = points[nodes[:, 1:]] - points[nodes[:, :1]]
    areas = np.abs(np.linalg.det(edges)) / 2
    of_last_two = np.linalg.inv(edges).transpose(0, 2, 1)
    of_first = -of_last_two.sum(axis=1, keepdims=True)
    gradients = np.ascontiguousarray(np.concatenate([of_first, of_last_two], axis=1))
    return Triangles(
        nodes=unsigned(nodes),
        gradients=gradients,
        area_gradients=gradients * areas[:, None, None],
        areas=areas,
        blocks=blocks_of(pattern, rows=nodes[:, :, None], columns=nodes[:, None, :]),
    )


@inlined
def _at_corner(gradients: Floats, element: int, corner: int) -> tuple[float, float]:
    """``gradients[element, corner]``, the x and y of a shape function's gradient."""
    at = 6 * element + 2 * corner
    return item(gradients, at), item(gradients, at + 1)


@inlined
def _x_unknowns(elements: Triangles, element: int) -> tuple[int, int, int]:
    """The position of ux at each corner. That of uy is the next."""
    nodes, at = elements.nodes, 3 * element
    return 2 * item(nodes, at + _A), 2 * item(nodes, at + _B), 2 * item(nodes, at + _C)


@inlined
def _run_routine(elements: Triangles, first: int, routine: int, work: Workspace) -> int:
    """Run a routine for the block of elements from ``first``, and return how many it has."""
    count, field = min(BLOCK, len(elements.areas) - first), work.field
    for i in range(count):
        a, b, c = _x_unknowns(elements, first + i)
        bx, by = _at_corner(elements.gradients, first + i, _B)
        cx, cy = _at_corner(elements.gradients, first + i, _C)
        for axis in range(2):
            # The three gradients sum to zero, so displacements relative to corner a will do.
            origin = get(field, a + axis)
            to_b, to_c = get(field, b + axis) - origin, get(field, c + axis) - origin
            put(work.block, 2 * axis * BLOCK + i, to_b * bx + to_c * cx)
            put(work.block, (2 * axis + 1) * BLOCK + i, to_b * by + to_c * cy)
    call(routine, work.constants, work.block)
    return count


@inlined
def _result(work: Workspace, number: int, i: int) -> Lanes:
    """One of the routine's results, for element ``i`` of the block."""
    return get(work.block, (_GRADIENT_SLOTS + number) * BLOCK + i)


@assembly.implements(assembly.assemble_forces, Triangles)
def _forces(elements: Triangles, work: Workspace) -> Lanes:
    forces, energy = work.forces, broadcast(0.0)
    for unknown in range(len(forces)):
        put(forces, unknown, 0.0)
    for first in range(0, len(elements.areas), BLOCK):
        for i in range(_run_routine(elements, first, work.stress_routine, work)):
            energy += item(elements.areas, first + i) * _result(work, 0, i)
            a, b, c = _x_unknowns(elements, first + i)
            bx, by = _at_corner(elements.area_gradients, first + i, _B)
            cx, cy = _at_corner(elements.area_gradients, first + i, _C)
            for axis in range(2):
                stress_x, stress_y = _result(work, 1 + 2 * axis, i), _result(work, 2 + 2 * axis, i)
                on_b, on_c = stress_x * bx + stress_y * by, stress_x * cx + stress_y * cy
                # An element's three nodal forces are in equilibrium, which gives that on a.
                put(forces, a + axis, get(forces, a + axis) - (on_b + on_c))
                add_to(forces, b + axis, on_b)
                add_to(forces, c + axis, on_c)
    return energy


@assembly.implements(assembly.assemble_tangent, Triangles)
def _tangent(elements: Triangles, work: Workspace, shift: Lanes, matrix: Numbers) -> None:
    for index in range(len(matrix)):
        put(matrix, index, 0.0)
    for first in range(0, len(elements.areas), BLOCK):
        for i in range(_run_routine(elements, first, work.tangent_routine, work)):
            element = first + i
            by_a = _stress_derivatives(work, i, shift, _at_corner(elements.gradients, element, _A))
            ba = _stiffness_block(_at_corner(elements.area_gradients, element, _B), by_a)
            ca = _stiffness_block(_at_corner(elements.area_gradients, element, _C), by_a)
            by_b = _stress_derivatives(work, i, shift, _at_corner(elements.gradients, element, _B))
            cb = _stiffness_block(_at_corner(elements.area_gradients, element, _C), by_b)
            for row, column, block in ((_B, _A, ba), (_C, _A, ca), (_C, _B, cb)):
                start = _start_of_block(elements, element, row, column)
                for entry in range(4):
                    add_to(matrix, start + entry, block[entry])
            # Moving all corners alike takes no force, so each column of blocks sums to zero, and
            # each row. That gives the blocks on the diagonal.
            bc = cb[0], cb[2], cb[1], cb[3]
            _subtract_from_diagonal(matrix, _start_of_block(elements, element, _A, _A), ba, ca)
            _subtract_from_diagonal(matrix, _start_of_block(elements, element, _B, _B), ba, bc)
            _subtract_from_diagonal(matrix, _start_of_block(elements, element, _C, _C), ca, cb)


@inlined
def _start_of_block(elements: Triangles, element: int, row: int, column: int) -> int:
    """Where in the matrix the 2 × 2 block starts that couples two corners of an element."""
    return 4 * item(elements.blocks, 9 * element + 3 * row + column)


@inlined
def _stress_derivatives(
    work: Workspace, i: int, shift: Lanes, gradient: tuple[float, float]
) -> tuple[Four, Four]:
    """How the four stresses change with ux, and with uy, of the corner that has this gradient."""
    gx, gy = gradient
    extra = shift * _result(work, 0, i)
    a00 = _result(work, 1, i) + extra
    a10, a11 = _result(work, 2, i), _result(work, 3, i) + extra
    a20, a21, a22 = _result(work, 4, i), _result(work, 5, i), _result(work, 6, i) + extra
    a30, a31, a32 = _result(work, 7, i), _result(work, 8, i), _result(work, 9, i)
    a33 = _result(work, 10, i) + extra
    return (
        (a00 * gx + a10 * gy, a10 * gx + a11 * gy, a20 * gx + a21 * gy, a30 * gx + a31 * gy),
        (a20 * gx + a30 * gy, a21 * gx + a31 * gy, a22 * gx + a32 * gy, a32 * gx + a33 * gy),
    )


@inlined
def _stiffness_block(area_gradient: tuple[float, float], derivatives: tuple[Four, Four]) -> Four:
    """How the force on one corner changes with the displacement of another: xx, yx, xy, yy."""
    gx, gy = area_gradient
    by_ux, by_uy = derivatives
    return (
        by_ux[0] * gx + by_ux[1] * gy,
        by_ux[2] * gx + by_ux[3] * gy,
        by_uy[0] * gx + by_uy[1] * gy,
        by_uy[2] * gx + by_uy[3] * gy,
    )


@inlined
def _subtract_from_diagonal(matrix: Numbers, start: int, first: Four, second: Four) -> None:
    """Subtract two blocks from one on the diagonal, of which only the lower triangle is used."""
    # Lanes have no unary minus. Subtracting from −0.0 is one, and compiles to one.
    add_to(matrix, start, -0.0 - first[0] - second[0])
    add_to(matrix, start + 1, -0.0 - first[1] - second[1])
    add_to(matrix, start + 3, -0.0 - first[3] - second[3])
