"""The mixed element: quadratic displacements, with a linear pressure and dilatation in each cell.

It serves plane strain and bodies of revolution alike; the first has no hoop strain. Each point of
a cell changes its shape by itself, but its volume only by the *dilatation* d, which is J − 1
projected on to linear functions. That is why the element does not lock.

The pressure p is an unknown of Newton's method, since steps with the pressure ∂W/∂d of the present
field would be far too short. Its equation is that ∂W/∂d − p has no linear part. A cell's three
linear *modes* are orthonormal, so a projection is a weighted mean. Linearised, a cell has

    δd = G δu,    δp = c m + E δu,    E = C + D G,

where m is the error of that equation over the bulk modulus c, C is ∂²W/∂d∂u, and D is ∂²W/∂d².
That takes p out of the system, and adds the cell's volume times Gᵀ E + Cᵀ G to the matrix.

Cells are taken three at a time. The first slots of the workspace's block get the five *strains* of
each point (∂ux/∂x, ∂ux/∂y, ∂uy/∂x, ∂uy/∂y and ux/x), then d and p. One of the law's two routines
fills the slots that follow:

- the stress routine with W, the five stresses, ∂W/∂d − p, the bulk modulus, and W |J − 1 − d|;
- the tangent routine with the bulk modulus, and the lower triangle of the second derivatives by
  the five strains and d, by rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.elements import contact
from fpdask.experiments.solver.kernels import assembly
from fpdask.experiments.solver.kernels.cholesky import Numbers
from fpdask.experiments.solver.kernels.jit import BLOCK, WIDTH, compiled, inlined
from fpdask.experiments.solver.kernels.lanes import (
    Lanes,
    absolute,
    add_to,
    aligned_zeros,
    broadcast,
    call,
    get,
    if_less,
    item,
    put,
)
from fpdask.experiments.solver.kernels.pattern import FactorPattern, Indices, blocks_of, unsigned
from fpdask.experiments.solver.kernels.workspace import Workspace
from fpdask.experiments.solver.problem import NODES_OF_A_CELL, Problem
from fpdask.experiments.solver.quadratic import quadrature, shape_functions

_NODES, _POINTS, _MODES, _STRAINS = NODES_OF_A_CELL, 9, 3, 5
_CELLS_IN_A_BLOCK = BLOCK // _POINTS
# The slots of the block: what the law reads, and what its stress or its tangent routine writes.
_XX, _XY, _YX, _YY, _HOOP, _DILATATION, _PRESSURE = range(7)
_ENERGY, _STRESSES, _IMBALANCE, _BULK_MODULUS, _VOLUME_ERROR = 7, 8, 13, 14, 15
_TANGENT_BULK_MODULUS, _TANGENT = 7, 8

# In the matrix, a cell's bulk modulus is at most so many times its present shear stiffness. The
# equations keep the true modulus, so this sets only how fast they converge: a step leaves about
# the inverse of it as its error, and rounding leaves about 1e-16 times it.
_LARGEST_BULK_RATIO = 1e7
_BULK_RATIO_OF_THE_FIRST_GUESS = 1e4
# A material that has stiffened enough evades its strain by changing the volume of single points,
# while each cell keeps its own. Forces are some 5 % too low once the mean of that change, weighted
# by the energy, is this large.
_LARGEST_VOLUME_ERROR = 0.03
_TINY = 1e-300  # keeps a field at rest from giving 0 / 0


class MixedScratch(NamedTuple):
    """What the latest tangent leaves for its solves, and room to work. Lanes are the last axis."""

    dilatation_rates: Floats  # (cell, node, axis, mode): G
    pressure_rates: Floats  # (cell, node, axis, mode): E
    bulk_moduli: Floats  # (cell): c
    stiffnesses: Floats  # (cell): a mean of the moduli that resist a change of shape
    couplings: Floats  # (node, axis, mode): C, of the present cell
    stress_rates: Floats  # (point, strain, axis): by the displacement of the present node
    volume_error: Floats  # of the latest forces
    contact: Floats


class MixedCells(NamedTuple):
    """The cells, with all that assembly needs to know of them."""

    nodes: Indices  # (cell, node), ascending
    shapes: Floats  # (cell, point, node, 3): ∂N/∂x, ∂N/∂y, and N/x or 0
    weights: Floats  # (cell, point): the volume that a point stands for
    modes: Floats  # (cell, point, mode), of which the first is 1
    volumes: Floats
    sizes: Floats  # the root of each cell's area
    blocks: Indices  # (cell, node, node): the block of the matrix that couples nodes i ≥ j
    first_pressure: int  # where in a field the pressures start, over (cell, mode)
    contact: contact.Contact

    @property
    def further_unknowns(self) -> int:
        """How many numbers a field holds after its displacements."""
        return self.contact.anchors.stop - self.first_pressure

    def allocate_scratch(self) -> MixedScratch:
        count = len(self.nodes)
        return MixedScratch(
            dilatation_rates=aligned_zeros(count, _NODES, 2, _MODES, WIDTH),
            pressure_rates=aligned_zeros(count, _NODES, 2, _MODES, WIDTH),
            bulk_moduli=aligned_zeros(count, WIDTH),
            stiffnesses=aligned_zeros(count, WIDTH),
            couplings=aligned_zeros(_NODES, 2, _MODES, WIDTH),
            stress_rates=aligned_zeros(_POINTS, _STRAINS, 2, WIDTH),
            volume_error=aligned_zeros(WIDTH),
            contact=self.contact.allocate_scratch(),
        )

    def linear_strains(self, unknowns: int) -> sparse.csc_array:
        """The matrix that gives strains whose squared norm is a nearly incompressible energy."""

        def matrix(table: Floats, of: int) -> sparse.csr_array:
            """From a table over (cell, row, node) that multiplies ux or uy."""
            rows = np.arange(table.size) // _NODES
            columns = np.broadcast_to(2 * self.nodes[:, None] + of, table.shape).ravel()
            return sparse.csr_array((table.ravel(), (rows, columns)), (rows[-1] + 1, unknowns))

        roots = np.sqrt(self.weights)[..., None]
        by_x, by_y, over_x = np.moveaxis(self.shapes, -1, 0) * roots
        projection = (self.modes * roots).transpose(0, 2, 1) / np.sqrt(self.volumes)[:, None, None]
        dilatation = matrix(projection @ (by_x + over_x), 0) + matrix(projection @ by_y, 1)
        shear = (matrix(by_y, 0) + matrix(by_x, 1)) / np.sqrt(2)
        volumetric = dilatation * np.sqrt(_BULK_RATIO_OF_THE_FIRST_GUESS / 2)
        strains = [matrix(by_x, 0), matrix(by_y, 1), matrix(over_x, 0), shear, volumetric]
        return sparse.vstack(strains, format="csc")


def mixed_cells(
    problem: Problem, new_numbers: Ints, order: Ints, pattern: FactorPattern
) -> MixedCells:
    """The table of a problem's cells in this order, given the new number of each node."""
    tables = [_integration(problem.points[block], problem.axisymmetric) for block in problem.cells]
    shapes, areas, positions = (np.concatenate(each)[order] for each in zip(*tables, strict=True))
    weights = areas * 2 * np.pi * positions[..., 0] if problem.axisymmetric else areas
    nodes = new_numbers[problem.cell_nodes[order]]
    ascending = np.argsort(nodes, axis=1, kind="stable")
    nodes = np.take_along_axis(nodes, ascending, axis=1)
    first_pressure = len(pattern.free)
    first_force = first_pressure + _MODES * len(nodes)
    return MixedCells(
        nodes=unsigned(nodes),
        shapes=np.ascontiguousarray(np.take_along_axis(shapes, ascending[:, None, :, None], 2)),
        weights=np.ascontiguousarray(weights),
        modes=_orthonormal_modes(positions, weights),
        volumes=weights.sum(axis=1),
        sizes=np.sqrt(areas.sum(axis=1)),
        blocks=blocks_of(pattern, rows=nodes[:, :, None], columns=nodes[:, None, :]),
        first_pressure=first_pressure,
        contact=contact.contact_of(problem, new_numbers, nodes, pattern, first_force),
    )


def _integration(coordinates: Floats, axisymmetric: bool) -> tuple[Floats, Floats, Floats]:
    """The shapes, the areas and the positions of the points of cells, given over (cell, node, 2).

    A triangle is filled up with points that have no area, and nodes that have no shape function.
    """
    node_count = coordinates.shape[1]
    local, weights = quadrature(node_count)
    missing = _POINTS - len(weights)
    local, weights = np.pad(local, [(0, missing), (0, 0)], "edge"), np.pad(weights, (0, missing))
    values, slopes = shape_functions(node_count, local)
    positions = values @ coordinates
    jacobians = np.einsum("cnx,pnl->cpxl", coordinates - coordinates[:, -1:], slopes)
    shapes = np.zeros((len(coordinates), _POINTS, _NODES, 3))
    shapes[:, :, :node_count, :2] = slopes @ np.linalg.inv(jacobians)
    if axisymmetric:
        shapes[:, :, :node_count, 2] = values / positions[..., :1]
    return shapes, weights * np.abs(np.linalg.det(jacobians)), positions


def _orthonormal_modes(positions: Floats, weights: Floats) -> Floats:
    """Three linear functions on each cell, whose products have a mean of 0 and squares one of 1."""
    shares = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    offsets = positions - (shares * positions).sum(axis=1, keepdims=True)
    spread = np.linalg.cholesky(offsets.transpose(0, 2, 1) @ (shares * offsets))
    slopes = offsets @ np.linalg.inv(spread).transpose(0, 2, 1)
    return np.ascontiguousarray(np.concatenate([np.ones_like(shares), slopes], axis=2))


@inlined
def _three(table: Floats, row: int) -> tuple[float, float, float]:
    """A row of a table whose last axis has three numbers."""
    return item(table, 3 * row), item(table, 3 * row + 1), item(table, 3 * row + 2)


@inlined
def _slot(work: Workspace, slot: int, place: int) -> Lanes:
    """What one slot of the block holds for the point at this place."""
    return get(work.block, slot * BLOCK + place)


@inlined
def _second_derivative(work: Workspace, a: int, b: int, place: int) -> Lanes:
    """The tangent's entry for two of the strains and the dilatation."""
    row, column = max(a, b), min(a, b)
    return _slot(work, _TANGENT + row * (row + 1) // 2 + column, place)


@compiled
def _run_routine(cells: MixedCells, first: int, routine: int, work: Workspace) -> int:
    """Run a routine for the block of cells from ``first``, and return the cell after its last."""
    stop, field, block = min(first + _CELLS_IN_A_BLOCK, len(cells.volumes)), work.field, work.block
    for cell in range(first, stop):
        d0 = d1 = d2 = broadcast(0.0)
        for point in range(_POINTS * cell, _POINTS * (cell + 1)):
            xx = xy = yx = yy = hoop = broadcast(0.0)
            for node in range(_NODES):
                by_x, by_y, over_x = _three(cells.shapes, _NODES * point + node)
                unknown = 2 * item(cells.nodes, _NODES * cell + node)
                ux, uy = get(field, unknown), get(field, unknown + 1)
                xx, xy, hoop = xx + ux * by_x, xy + ux * by_y, hoop + ux * over_x
                yx, yy = yx + uy * by_x, yy + uy * by_y
            place = point - _POINTS * first
            put(block, _XX * BLOCK + place, xx)
            put(block, _XY * BLOCK + place, xy)
            put(block, _YX * BLOCK + place, yx)
            put(block, _YY * BLOCK + place, yy)
            put(block, _HOOP * BLOCK + place, hoop)
            # J − 1, in a form that keeps the digits of a small strain.
            area_strain = xx + yy + (xx * yy - xy * yx)
            share = item(cells.weights, point) / item(cells.volumes, cell)
            part = share * (area_strain + hoop + area_strain * hoop)
            _, mode1, mode2 = _three(cells.modes, point)
            d0, d1, d2 = d0 + part, d1 + part * mode1, d2 + part * mode2
        at = cells.first_pressure + _MODES * cell
        for point in range(_POINTS * cell, _POINTS * (cell + 1)):
            _, mode1, mode2 = _three(cells.modes, point)
            pressure = get(field, at) + get(field, at + 1) * mode1 + get(field, at + 2) * mode2
            place = point - _POINTS * first
            put(block, _DILATATION * BLOCK + place, d0 + d1 * mode1 + d2 * mode2)
            put(block, _PRESSURE * BLOCK + place, pressure)
    call(routine, work.constants, block)
    return stop


@assembly.implements(assembly.assemble_forces, MixedCells)
def _forces(cells: MixedCells, work: Workspace) -> Lanes:
    forces, energy, volume_error = work.forces, broadcast(0.0), broadcast(0.0)
    for unknown in range(len(forces)):
        put(forces, unknown, 0.0)
    for first in range(0, len(cells.volumes), _CELLS_IN_A_BLOCK):
        for cell in range(first, _run_routine(cells, first, work.stress_routine, work)):
            m0 = m1 = m2 = bulk_modulus = broadcast(0.0)
            for point in range(_POINTS * cell, _POINTS * (cell + 1)):
                place, weight = point - _POINTS * first, item(cells.weights, point)
                energy += weight * _slot(work, _ENERGY, place)
                volume_error += weight * _slot(work, _VOLUME_ERROR, place)
                bulk_modulus += weight * _slot(work, _BULK_MODULUS, place)
                imbalance = weight * _slot(work, _IMBALANCE, place)
                _, mode1, mode2 = _three(cells.modes, point)
                m0, m1, m2 = m0 + imbalance, m1 + imbalance * mode1, m2 + imbalance * mode2
                for slot in range(_STRESSES, _STRESSES + _STRAINS):
                    put(work.block, slot * BLOCK + place, weight * _slot(work, slot, place))
            at = cells.first_pressure + _MODES * cell
            put(forces, at, m0 / bulk_modulus)
            put(forces, at + 1, m1 / bulk_modulus)
            put(forces, at + 2, m2 / bulk_modulus)
            for node in range(_NODES):
                along_x = along_y = broadcast(0.0)
                for point in range(_POINTS * cell, _POINTS * (cell + 1)):
                    place = point - _POINTS * first
                    by_x, by_y, over_x = _three(cells.shapes, _NODES * point + node)
                    along_x += (
                        _slot(work, _STRESSES + _XX, place) * by_x
                        + _slot(work, _STRESSES + _XY, place) * by_y
                        + _slot(work, _STRESSES + _HOOP, place) * over_x
                    )
                    along_y += (
                        _slot(work, _STRESSES + _YX, place) * by_x
                        + _slot(work, _STRESSES + _YY, place) * by_y
                    )
                unknown = 2 * item(cells.nodes, _NODES * cell + node)
                add_to(forces, unknown, along_x)
                add_to(forces, unknown + 1, along_y)
    contact.add_forces(cells.contact, work.field, forces)
    put(work.scratch.volume_error, 0, volume_error / (absolute(energy) + _TINY))
    return energy


@assembly.implements(assembly.assemble_tangent, MixedCells)
def _tangent(cells: MixedCells, work: Workspace, shift: Lanes, matrix: Numbers) -> None:
    for index in range(len(matrix)):
        put(matrix, index, 0.0)
    for first in range(0, len(cells.volumes), _CELLS_IN_A_BLOCK):
        for cell in range(first, _run_routine(cells, first, work.tangent_routine, work)):
            _linearise_volume(cells, work, first, cell)
            for column in range(_NODES):
                _find_stress_rates(cells, work, first, cell, column, shift)
                _add_column(cells, work.scratch, cell, column, matrix)
    scratch = work.scratch
    contact.add_tangent(cells.contact, work.field, scratch.stiffnesses, scratch.contact, matrix)


@inlined
def _linearise_volume(cells: MixedCells, work: Workspace, first: int, cell: int) -> None:
    """Find a cell's G, C, E and c, and its stiffness. The block starts at the cell ``first``."""
    scratch, volume = work.scratch, item(cells.volumes, cell)
    stiffness = bulk_modulus = d00 = d10 = d11 = d20 = d21 = d22 = broadcast(0.0)
    for point in range(_POINTS * cell, _POINTS * (cell + 1)):
        place, share = point - _POINTS * first, item(cells.weights, point) / volume
        for strain in range(_STRAINS):
            stiffness += (
                share / _STRAINS * absolute(_second_derivative(work, strain, strain, place))
            )
        bulk_modulus += share * _slot(work, _TANGENT_BULK_MODULUS, place)
        part = share * _second_derivative(work, _DILATATION, _DILATATION, place)
        _, mode1, mode2 = _three(cells.modes, point)
        d00, d10, d20 = d00 + part, d10 + part * mode1, d20 + part * mode2
        d11, d22 = d11 + part * (mode1 * mode1), d22 + part * (mode2 * mode2)
        d21 += part * (mode2 * mode1)
    largest = _LARGEST_BULK_RATIO * stiffness
    softening = if_less(largest, bulk_modulus, largest / bulk_modulus, 1.0)
    put(scratch.stiffnesses, cell, stiffness)
    put(scratch.bulk_moduli, cell, softening * bulk_modulus)

    for node in range(_NODES):
        for axis in range(2):
            g0 = g1 = g2 = c0 = c1 = c2 = broadcast(0.0)
            for point in range(_POINTS * cell, _POINTS * (cell + 1)):
                place, share = point - _POINTS * first, item(cells.weights, point) / volume
                by_x, by_y, over_x = _three(cells.shapes, _NODES * point + node)
                xx, xy = 1.0 + _slot(work, _XX, place), _slot(work, _XY, place)
                yx, yy = _slot(work, _YX, place), 1.0 + _slot(work, _YY, place)
                hoop = 1.0 + _slot(work, _HOOP, place)
                if axis == 0:
                    of_volume = hoop * (yy * by_x - yx * by_y) + (xx * yy - xy * yx) * over_x
                else:
                    of_volume = hoop * (xx * by_y - xy * by_x)
                of_volume *= share
                of_stress = share * _rate(work, _DILATATION, axis, place, by_x, by_y, over_x)
                _, mode1, mode2 = _three(cells.modes, point)
                g0, g1, g2 = g0 + of_volume, g1 + of_volume * mode1, g2 + of_volume * mode2
                c0, c1, c2 = c0 + of_stress, c1 + of_stress * mode1, c2 + of_stress * mode2
            in_cell = _MODES * (2 * node + axis)
            at = 2 * _MODES * _NODES * cell + in_cell
            _put_three(scratch.couplings, in_cell, c0, c1, c2)
            _put_three(scratch.dilatation_rates, at, g0, g1, g2)
            e0 = c0 + softening * (d00 * g0 + d10 * g1 + d20 * g2)
            e1 = c1 + softening * (d10 * g0 + d11 * g1 + d21 * g2)
            e2 = c2 + softening * (d20 * g0 + d21 * g1 + d22 * g2)
            _put_three(scratch.pressure_rates, at, e0, e1, e2)


@inlined
def _put_three(array: Floats, at: int, first: Lanes, second: Lanes, third: Lanes) -> None:
    put(array, at, first)
    put(array, at + 1, second)
    put(array, at + 2, third)


@inlined
def _rate(
    work: Workspace, stress: int, axis: int, place: int, by_x: float, by_y: float, over_x: float
) -> Lanes:
    """How a stress changes with ux or uy of the node that has this shape function."""
    if axis == 0:
        return (
            _second_derivative(work, stress, _XX, place) * by_x
            + _second_derivative(work, stress, _XY, place) * by_y
            + _second_derivative(work, stress, _HOOP, place) * over_x
        )
    return (
        _second_derivative(work, stress, _YX, place) * by_x
        + _second_derivative(work, stress, _YY, place) * by_y
    )


@inlined
def _find_stress_rates(
    cells: MixedCells, work: Workspace, first: int, cell: int, node: int, shift: Lanes
) -> None:
    """Find how the weighted stresses at a cell's points change with one node's displacement."""
    rates, extra = work.scratch.stress_rates, shift * get(work.scratch.stiffnesses, cell)
    for number in range(_POINTS):
        point = _POINTS * cell + number
        place, weight = point - _POINTS * first, item(cells.weights, point)
        by_x, by_y, over_x = _three(cells.shapes, _NODES * point + node)
        by_x, by_y, over_x = weight * by_x, weight * by_y, weight * over_x
        at = 2 * _STRAINS * number
        for stress in range(_STRAINS):
            put(rates, at + 2 * stress, _rate(work, stress, 0, place, by_x, by_y, over_x))
            put(rates, at + 2 * stress + 1, _rate(work, stress, 1, place, by_x, by_y, over_x))
        add_to(rates, at + 2 * _XX, extra * by_x)
        add_to(rates, at + 2 * _XY, extra * by_y)
        add_to(rates, at + 2 * _HOOP, extra * over_x)
        add_to(rates, at + 2 * _YX + 1, extra * by_x)
        add_to(rates, at + 2 * _YY + 1, extra * by_y)


@inlined
def _add_column(
    cells: MixedCells, scratch: MixedScratch, cell: int, column: int, matrix: Numbers
) -> None:
    """Add a cell's blocks that couple one node with itself and with each later one."""
    rates, of_cell = scratch.stress_rates, 2 * _MODES * _NODES * cell
    for row in range(column, _NODES):
        start = 4 * item(cells.blocks, _NODES * (_NODES * cell + row) + column)
        for axis in range(2):  # of the column's displacement
            on_x = on_y = broadcast(0.0)
            for mode in range(_MODES):
                moved = of_cell + _MODES * (2 * column + axis) + mode
                e, g = get(scratch.pressure_rates, moved), get(scratch.dilatation_rates, moved)
                x, y = 2 * _MODES * row + mode, 2 * _MODES * row + _MODES + mode
                on_x += get(scratch.dilatation_rates, of_cell + x) * e
                on_y += get(scratch.dilatation_rates, of_cell + y) * e
                on_x += get(scratch.couplings, x) * g
                on_y += get(scratch.couplings, y) * g
            on_x, on_y = on_x * item(cells.volumes, cell), on_y * item(cells.volumes, cell)
            for number in range(_POINTS):
                by_x, by_y, over_x = _three(cells.shapes, _NODES * (_POINTS * cell + number) + row)
                at = 2 * _STRAINS * number + axis
                on_x += (
                    get(rates, at + 2 * _XX) * by_x
                    + get(rates, at + 2 * _XY) * by_y
                    + get(rates, at + 2 * _HOOP) * over_x
                )
                on_y += get(rates, at + 2 * _YX) * by_x + get(rates, at + 2 * _YY) * by_y
            add_to(matrix, start + 2 * axis, on_x)
            add_to(matrix, start + 2 * axis + 1, on_y)


@assembly.implements(assembly.has_constraints, MixedCells)
def _has_constraints(cells: MixedCells) -> float:
    return 1.0


@assembly.implements(assembly.constraint_error, MixedCells)
def _constraint_error(cells: MixedCells, work: Workspace) -> Lanes:
    """The lengths by which cells miss their volume and nodes the tool, over the largest move."""
    lengths, largest = contact.summed_error(cells.contact, work.forces), broadcast(_TINY)
    for at in range(_MODES * len(cells.volumes)):
        strain = absolute(get(work.forces, cells.first_pressure + at))
        lengths += strain * item(cells.sizes, at // _MODES)
    for unknown in range(cells.first_pressure):
        move = absolute(get(work.field, unknown))
        largest = if_less(largest, move, move, largest)
    return lengths / largest


@assembly.implements(assembly.is_factor_valid, MixedCells)
def _is_factor_valid(cells: MixedCells, work: Workspace) -> Lanes:
    return contact.has_same_active_set(cells.contact, work.field, work.scratch.contact)


@assembly.implements(assembly.is_resolved, MixedCells)
def _is_resolved(cells: MixedCells, work: Workspace) -> Lanes:
    stays_outside = contact.stays_outside(cells.contact, work.field)
    return if_less(_LARGEST_VOLUME_ERROR, get(work.scratch.volume_error, 0), 0.0, stays_outside)


@assembly.implements(assembly.condense, MixedCells)
def _condense(cells: MixedCells, work: Workspace, vector: Numbers) -> None:
    scratch = work.scratch
    for cell in range(len(cells.volumes)):
        at = cells.first_pressure + _MODES * cell
        scale = item(cells.volumes, cell) * get(scratch.bulk_moduli, cell)
        for each in range(2 * _NODES * cell, 2 * _NODES * (cell + 1)):  # node and axis
            total = broadcast(0.0)
            for mode in range(_MODES):
                total += get(scratch.dilatation_rates, _MODES * each + mode) * get(
                    vector, at + mode
                )
            add_to(vector, 2 * item(cells.nodes, each // 2) + each % 2, scale * total)
    contact.condense(cells.contact, work.field, scratch.contact, vector)


@assembly.implements(assembly.recover, MixedCells)
def _recover(cells: MixedCells, work: Workspace, vector: Numbers) -> None:
    scratch = work.scratch
    for cell in range(len(cells.volumes)):
        for mode in range(_MODES):
            at = cells.first_pressure + _MODES * cell + mode
            change = 0.0 - get(scratch.bulk_moduli, cell) * get(vector, at)
            for each in range(2 * _NODES * cell, 2 * _NODES * (cell + 1)):  # node and axis
                move = get(vector, 2 * item(cells.nodes, each // 2) + each % 2)
                change += get(scratch.pressure_rates, _MODES * each + mode) * move
            put(vector, at, change)
    contact.recover(cells.contact, work.field, scratch.contact, vector)
