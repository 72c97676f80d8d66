"""Newton's method with a line search on the energy. No material depends on another.

It finds stable equilibria only. At an indefinite tangent the plain method gives up. The *shifted*
method adds a multiple of a Laplacian until the tangent is definite, as Levenberg and Marquardt's
does, and so keeps descending on the energy. Under constraints the energy cannot judge a step, which
is then halved only where it would invert an element or lock the material.
"""

import math
from typing import NamedTuple

from fpdask.arrays import Floats
from fpdask.experiments.solver.kernels.assembly import (
    Elements,
    assemble_forces,
    assemble_tangent,
    condense,
    constraint_error,
    has_constraints,
    is_factor_valid,
    is_resolved,
    recover,
)
from fpdask.experiments.solver.kernels.cholesky import LinearSystem, factorise, substitute
from fpdask.experiments.solver.kernels.jit import WIDTH, compiled, inlined, kernel
from fpdask.experiments.solver.kernels.lanes import Lanes, absolute, broadcast, get, if_less, put
from fpdask.experiments.solver.kernels.pattern import FactorPattern
from fpdask.experiments.solver.kernels.workspace import (
    Workspace,
    largest,
    relative_residual,
    store_lanes,
    to_lanes,
    to_rows,
)

# A factor serves again after a step that cut the residual to this share, since a step with an old
# factor costs far less than a factorisation.
_REUSE_FACTOR_BELOW = 0.02

# The shift is relative to each element's stiffness. It starts small and grows faster than it
# shrinks, so that it does not cycle. Below the smallest it is dropped, which restores quadratic
# convergence. Above the largest, steps are too short to get anywhere.
_FIRST_SHIFT, _SMALLEST_SHIFT, _LARGEST_SHIFT = 3e-3, 1e-7, 1e4
_SHIFT_GROWTH, _SHIFT_DECAY = 8.0, 4.0

# Rounding can keep the residual of a nearly incompressible body above any tight tolerance. A field
# is then accepted once the residual is small and a Newton step is negligible next to the field,
# or once the step is no more than the rounding of the coordinates.
_SMALL_RESIDUAL = 1e-6
_NEGLIGIBLE_STEP = 1e-9
_COORDINATE_ROUNDING = 1e-15

# A step must gain this share of what its slope promises: Armijo's rule, with its usual constant.
_SUFFICIENT_DECREASE = 1e-4
# The gain of a step this short, next to the specimen, is its square and drowns in the rounding of
# the energy. The slope then decides: on a parabola, the energy has fallen as long as the slope at
# the end is below minus that at the start, and the share leaves a margin.
_SHORT_STEP = 1e-5
_LARGEST_SLOPE_SHARE = 0.8
# If a step still fails after twelve halvings, its direction is at fault.
_SHORTEST_STEP_LENGTH = 0.5**12


class NewtonControls(NamedTuple):
    """How to solve each material. The kernel needs these padded to whole vectors."""

    tolerance: Floats  # of the relative residual
    largest_initial_residual: Floats  # from which the initial guess is rejected at once
    may_shift: Floats  # a mask: whether to use the shifted method
    most_factorisations: Floats
    lowest_energy: Floats  # below which the energy is taken to fall without bound


class NewtonResults(NamedTuple):
    """What became of each material."""

    forces: Floats  # (material, unknown)
    converged: Floats  # a mask
    was_indefinite: Floats  # a mask: whether any tangent on the way was
    factorisations: Floats
    energy: Floats
    is_resolved: Floats  # a mask: whether the mesh is fine enough for the field


@kernel
def minimise_energy(
    elements: Elements,
    pattern: FactorPattern,
    work: Workspace,
    system: LinearSystem,
    specimen_size: float,
    constants: Floats,
    fields: Floats,
    controls: NewtonControls,
    results: NewtonResults,
) -> None:
    """Move each row of ``fields`` to a minimum of its energy, and fill the ``results``."""
    for first in range(0, len(fields), WIDTH):
        to_lanes(constants, first, work.constants)
        to_lanes(fields, first, work.field)
        converged, was_indefinite, factorisations, energy = _iterate(
            elements, pattern, work, system, specimen_size, controls, first
        )
        to_rows(work.field, first, fields)
        to_rows(work.forces, first, results.forces)
        store_lanes(converged, first, results.converged)
        store_lanes(was_indefinite, first, results.was_indefinite)
        store_lanes(factorisations, first, results.factorisations)
        store_lanes(energy, first, results.energy)
        store_lanes(broadcast(is_resolved(elements, work)), first, results.is_resolved)


@inlined
def _less(a: Lanes, b: Lanes) -> Lanes:
    """The mask of a < b."""
    return if_less(a, b, 1.0, 0.0)


@inlined
def _either(a: Lanes, b: Lanes) -> Lanes:
    """The "or" of two masks."""
    return _less(0.0, a + b)


@inlined
def _residual(elements: Elements, pattern: FactorPattern, work: Workspace, energy: Lanes) -> Lanes:
    """The relative residual of the forces, plus the relative error of any constraints."""
    of_forces = relative_residual(pattern.free, work.forces, energy)[0]
    total = of_forces + constraint_error(elements, work)
    return if_less(total, math.inf, total, math.inf)


@inlined
def _solve(
    elements: Elements, pattern: FactorPattern, work: Workspace, system: LinearSystem
) -> None:
    """Overwrite the system's vector with the solution for all unknowns of a field."""
    condense(elements, work, system.vector)
    substitute(pattern, system)
    recover(elements, work, system.vector)


@compiled
def _iterate(
    elements: Elements,
    pattern: FactorPattern,
    work: Workspace,
    system: LinearSystem,
    specimen_size: float,
    controls: NewtonControls,
    first: int,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Solve the materials in the lanes, and return four of their `NewtonResults`, in order."""
    vector = first // WIDTH
    tolerance, may_shift = get(controls.tolerance, vector), get(controls.may_shift, vector)
    lowest_energy = get(controls.lowest_energy, vector)
    most = get(controls.most_factorisations, vector)

    energy = assemble_forces(elements, work)
    residual = _residual(elements, pattern, work, energy)
    converged = _less(residual, tolerance)
    active = _less(residual, get(controls.largest_initial_residual, vector)) * (1.0 - converged)
    shift = was_indefinite = factorisations = reuses_factor = broadcast(0.0)
    while largest(active) > 0:
        # All lanes are factorised together. So while any can reuse its factor, the others wait.
        stepping, is_definite = reuses_factor * active, broadcast(1.0)
        if largest(stepping) == 0:
            assemble_tangent(elements, work, shift, system.matrix)
            stepping, is_definite = active, factorise(pattern, system)
            was_indefinite = _either(was_indefinite, stepping * (1.0 - is_definite))
            factorisations += stepping

        slope, step_norm, field_norm = _find_step(elements, pattern, work, system)
        is_newton_step = stepping * is_definite * (1.0 - _less(0.0, shift))
        is_negligible = _either(
            _less(step_norm, _NEGLIGIBLE_STEP * field_norm) * _less(residual, _SMALL_RESIDUAL),
            _less(step_norm, _COORDINATE_ROUNDING * specimen_size),
        )
        previous_residual, relative_step = residual, step_norm / specimen_size
        moved, energy, residual = _line_search(
            elements, pattern, work, stepping * is_definite, energy, slope, relative_step
        )

        reuses_factor = is_newton_step * _less(residual, _REUSE_FACTOR_BELOW * previous_residual)
        # A residual that still falls quickly has not reached the level of rounding.
        is_at_rounding = is_newton_step * is_negligible * (1.0 - reuses_factor)
        is_valid = is_factor_valid(elements, work)
        reuses_factor, is_at_rounding = reuses_factor * is_valid, is_at_rounding * is_valid
        is_within_tolerance = stepping * _less(residual, tolerance)
        converged = _either(converged, _either(is_at_rounding, is_within_tolerance))

        failed = stepping * (1.0 - moved)
        smaller_shift = if_less(_SMALLEST_SHIFT, shift, shift / _SHIFT_DECAY, 0.0)
        larger_shift = if_less(0.0, shift, shift * _SHIFT_GROWTH, _FIRST_SHIFT)
        shift = if_less(0.0, failed, larger_shift, if_less(0.0, moved, smaller_shift, shift))

        gives_up = failed * (1.0 - may_shift)
        active *= (1.0 - converged) * (1.0 - gives_up) * _less(factorisations, most)
        active *= _less(shift, _LARGEST_SHIFT) * _less(lowest_energy, energy)
    return converged, was_indefinite, factorisations, energy


@compiled
def _find_step(
    elements: Elements, pattern: FactorPattern, work: Workspace, system: LinearSystem
) -> tuple[Lanes, Lanes, Lanes]:
    """Solve for the step. Return the energy's slope along it, its max-norm, and the field's."""
    for unknown in range(len(work.step)):
        put(system.vector, unknown, 0.0 - get(work.forces, unknown))
        put(work.previous_field, unknown, get(work.field, unknown))
    _solve(elements, pattern, work, system)
    for unknown in range(len(work.step)):
        put(work.step, unknown, get(system.vector, unknown))
    step_norm = field_norm = broadcast(0.0)
    for unknown in range(len(pattern.free)):  # the displacements
        change, value = absolute(get(work.step, unknown)), absolute(get(work.field, unknown))
        step_norm = if_less(change, step_norm, step_norm, change)
        field_norm = if_less(value, field_norm, field_norm, value)
    return _slope(work), step_norm, field_norm


@compiled
def _slope(work: Workspace) -> Lanes:
    """The derivative of the energy along the step, at the current field."""
    total = broadcast(0.0)
    for unknown in range(len(work.step)):
        total += get(work.forces, unknown) * get(work.step, unknown)
    return total


@compiled
def _line_search(
    elements: Elements,
    pattern: FactorPattern,
    work: Workspace,
    stepping: Lanes,
    initial_energy: Lanes,
    initial_slope: Lanes,
    relative_step: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Halve the step until the energy falls, in the lanes of the mask ``stepping``.

    It returns the mask of the lanes that moved, the energy and the relative residual. A lane in
    which no length succeeds goes back to its previous field.
    """
    length = searching = stepping
    while True:
        for unknown in range(len(work.step)):
            # The step of a lane that is not stepping may be NaN, which a factor of 0 would keep.
            change = if_less(0.0, length, length * get(work.step, unknown), 0.0)
            put(work.field, unknown, get(work.previous_field, unknown) + change)
        energy = assemble_forces(elements, work)
        residual = _residual(elements, pattern, work, energy)

        has_fallen = _less(energy, initial_energy + _SUFFICIENT_DECREASE * length * initial_slope)
        has_overshot = _less(-_LARGEST_SLOPE_SHARE * initial_slope, _slope(work))
        has_fallen_by_slope = _less(length * relative_step, _SHORT_STEP) * (1.0 - has_overshot)
        # A step that restores a constraint may have to raise the energy.
        is_downhill = _either(has_fallen, has_fallen_by_slope) + has_constraints(elements)
        is_accepted = _less(residual, math.inf) * _less(0.0, is_downhill)
        searching *= _less(0.0, length) * (1.0 - is_accepted)
        if largest(searching) == 0:
            return _less(0.0, length), energy, residual
        length *= 1.0 - 0.5 * searching
        length *= _less(_SHORTEST_STEP_LENGTH, length)


@kernel
def evaluate(
    elements: Elements,
    work: Workspace,
    constants: Floats,
    fields: Floats,
    forces: Floats,
    energies: Floats,
) -> None:
    """Fill the nodal ``forces`` and the ``energies`` of each row of ``fields``."""
    for first in range(0, len(fields), WIDTH):
        to_lanes(constants, first, work.constants)
        to_lanes(fields, first, work.field)
        store_lanes(assemble_forces(elements, work), first, energies)
        to_rows(work.forces, first, forces)


@kernel
def solve_tangent(
    elements: Elements,
    pattern: FactorPattern,
    work: Workspace,
    system: LinearSystem,
    constants: Floats,
    fields: Floats,
    vectors: Floats,
    is_definite: Floats,
) -> None:
    """Solve the tangent at each row of ``fields`` for that row of ``vectors``, in place."""
    for first in range(0, len(fields), WIDTH):
        to_lanes(constants, first, work.constants)
        to_lanes(fields, first, work.field)
        assemble_tangent(elements, work, broadcast(0.0), system.matrix)
        store_lanes(factorise(pattern, system), first, is_definite)
        to_lanes(vectors, first, system.vector)
        _solve(elements, pattern, work, system)
        to_rows(system.vector, first, vectors)
