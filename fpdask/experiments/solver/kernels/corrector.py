"""Interpolate fields from solved neighbours, check each by its own residual, and correct it.

The corrections are those of a modified Newton method. Neighbouring materials have similar tangents,
so one factorised tangent is the preconditioner of many, for as long as they converge quickly. The
residual alone decides what is right, so single precision will do for the preconditioner.
"""

import math
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.kernels.assembly import Elements, assemble_forces, assemble_tangent
from fpdask.experiments.solver.kernels.cholesky import (
    LinearSystem,
    allocate_system,
    factorise,
    substitute,
)
from fpdask.experiments.solver.kernels.jit import WIDTH, compiled, kernel
from fpdask.experiments.solver.kernels.lanes import (
    Lanes,
    absolute,
    broadcast,
    get,
    if_less,
    lane_of,
    put,
)
from fpdask.experiments.solver.kernels.pattern import FactorPattern, Indices
from fpdask.experiments.solver.kernels.workspace import (
    Workspace,
    largest,
    relative_residual,
    store_lanes,
    to_lanes,
    to_rows,
)

# Beyond this many corrections, Newton's method from the last load is the cheaper way.
_MOST_CORRECTIONS = 12
# A guess that is further out may lead to another branch than the material's own path.
_LARGEST_RESIDUAL = 0.3
# A guess that is further out shows that its neighbours differ too much to lend it their factor.
_LARGEST_RESIDUAL_FOR_OLD_FACTOR = 1e-3
# A tangent and its factorisation cost about as much as four corrections. So the factor is renewed
# unless it should finish within so many.
_CORRECTIONS_FOR_A_FACTORISATION = 4
# Each new factor is expected to serve the next materials a little better than the last one did,
# and at least to halve their residual. Otherwise one bad experience would end all reuse.
_RATE_OPTIMISM, _WORST_EXPECTED_RATE = 0.9, 0.5
# Single precision is taken to be at fault when a quarter of a call's materials stall, and four
# more. The four keep a few hard materials in a small call from slowing down all later ones.
_STALLED_SHARE, _STALLED_ALLOWANCE = 0.25, 4


class Preconditioner(NamedTuple):
    """A factorised tangent in each lane, which outlasts the materials that it was made for.

    A rate is the factor by which one correction cuts the residual, so 1 promises nothing. Each
    rate is an array of one number, which compiled code can change.
    """

    system: LinearSystem
    reactions: Floats  # the 1-norm of those in each lane, when the tangent was made
    expected_rate: Floats  # for the next materials
    rate_when_new: Floats  # what a factor last gave to the materials right after its own


class Interpolation(NamedTuple):
    """Each initial guess is a weighted sum of known fields."""

    sources: Ints  # (material, source): rows of the known fields
    weights: Floats  # (material, source)
    known_fields: Floats  # (row, unknown)


class Readout(NamedTuple):
    """The matrix that gives the recorded quantities, as compressed sparse rows."""

    starts: Indices
    unknowns: Indices
    weights: Floats
    force_count: int  # so many rows read nodal forces, and the others read displacements


class Supports(NamedTuple):
    """The unknowns that are prescribed, and their displacements at the current load."""

    unknowns: Ints
    displacements: Floats


class CorrectorControls(NamedTuple):
    """When to accept a field. A move is the 1-norm of a correction over that of the field."""

    tolerance: float  # of the relative residual
    largest_move: Floats  # of each material's corrections together, padded to whole vectors


class CorrectorResults(NamedTuple):
    """What became of each material."""

    fields: Floats  # (material, unknown); it may have no rows, if the fields are not wanted
    readings: Floats  # (material, quantity)
    moves: Floats  # infinite where the guess was too far out, and NaN where corrections stalled


def allocate_preconditioner(pattern: FactorPattern) -> Preconditioner:
    """A preconditioner in single precision, which is factorised on its first use."""
    return Preconditioner(
        system=allocate_system(pattern, len(pattern.free), np.float32),
        reactions=np.ones(WIDTH),
        expected_rate=np.ones(1),
        rate_when_new=np.ones(1),
    )


def with_enough_precision(
    preconditioner: Preconditioner, pattern: FactorPattern, moves: Floats
) -> Preconditioner:
    """The preconditioner for the next call: one in double precision, if too many have stalled."""
    too_many_stalled = np.isnan(moves).sum() > _STALLED_SHARE * len(moves) + _STALLED_ALLOWANCE
    if too_many_stalled and preconditioner.system.matrix.dtype == np.float32:
        system = allocate_system(pattern, len(pattern.free), np.float64)
        return preconditioner._replace(system=system, expected_rate=np.ones(1))
    return preconditioner


@kernel
def interpolate_and_correct(
    elements: Elements,
    pattern: FactorPattern,
    readout: Readout,
    work: Workspace,
    preconditioner: Preconditioner,
    constants: Floats,
    guesses: Interpolation,
    supports: Supports,
    controls: CorrectorControls,
    results: CorrectorResults,
) -> float:
    """Bring each material into equilibrium from its guess, and fill the ``results``.

    It returns the amplification: the largest move that any correction made for each unit of
    relative residual. That is a kind of condition number, and grows near buckling.
    """
    factor_is_new, largest_amplification = False, 0.0
    for first in range(0, len(constants), WIDTH):
        to_lanes(constants, first, work.constants)
        _interpolate(guesses, supports, first, work.field)
        moved, factor_is_new, amplification = _correct(
            elements, pattern, work, preconditioner, controls, first, factor_is_new
        )
        largest_amplification = max(largest_amplification, amplification)
        store_lanes(moved, first, results.moves)
        _read(readout, work.field, work.forces, first, results.readings)
        to_rows(work.field, first, results.fields)
    return largest_amplification


@compiled
def _correct(
    elements: Elements,
    pattern: FactorPattern,
    work: Workspace,
    preconditioner: Preconditioner,
    controls: CorrectorControls,
    first: int,
    factor_is_new: bool,
) -> tuple[Lanes, bool, float]:
    """Correct the fields in the lanes, which hold the materials from ``first`` on.

    ``factor_is_new`` says whether the materials just before these made the factor. It returns
    how far each field moved, whether these materials made a factor, and the amplification.
    """
    system, reactions_of_factor, expected_rate, rate_when_new = preconditioner
    tolerance, largest_move = controls.tolerance, get(controls.largest_move, first // WIDTH)
    rate, has_factorised, amplification = expected_rate[0], False, 0.0
    is_near = is_definite = broadcast(1.0)
    previous_residual = moved = broadcast(0.0)
    for correction in range(_MOST_CORRECTIONS + 1):
        energy = assemble_forces(elements, work)
        residual, reactions = relative_residual(pattern.free, work.forces, energy)
        is_near = if_less(moved, largest_move, is_near, 0.0)
        is_near = if_less(residual, _LARGEST_RESIDUAL, is_near, 0.0)
        # The residual that is left to correct: zero in a lane that has converged or failed.
        remaining = if_less(residual, tolerance, 0.0, residual)
        remaining = if_less(0.0, is_near * is_definite, remaining, 0.0)
        worst = largest(remaining)

        if correction > 0:
            rate = largest(if_less(0.0, previous_residual, residual / previous_residual, 0.0))
        if correction == 1 and not has_factorised:  # this is how well an inherited factor does
            expected_rate[0] = rate
            if factor_is_new:
                rate_when_new[0] = rate
        if worst == 0 or correction == _MOST_CORRECTIONS:
            break

        is_too_slow = worst * rate**_CORRECTIONS_FOR_A_FACTORISATION > tolerance
        factorises = is_too_slow or (correction == 0 and worst > _LARGEST_RESIDUAL_FOR_OLD_FACTOR)
        if factorises:
            assemble_tangent(elements, work, broadcast(0.0), system.matrix)
            is_definite *= factorise(pattern, system)
            put(reactions_of_factor, 0, reactions)
            rate_when_new[0] = min(_RATE_OPTIMISM * rate_when_new[0], _WORST_EXPECTED_RATE)
            expected_rate[0] = rate_when_new[0]
            has_factorised = True

        # Stiffness goes with the reactions, which adapts a neighbour's factor to this material.
        scale = if_less(0.0, remaining, get(reactions_of_factor, 0) / reactions, 0.0)
        move = _take_step(pattern, work, system, scale, correction > 0 and not factorises)
        move_per_residual = if_less(0.0, remaining * is_definite, move / remaining, 0.0)
        amplification = max(amplification, largest(move_per_residual))
        previous_residual = remaining
        moved += move

    if has_factorised and largest(1.0 - is_near * is_definite) > 0:
        expected_rate[0] = 1.0  # a lane that failed may have left a useless factor
    moved = if_less(residual, tolerance, moved, math.nan)
    moved = if_less(0.0, is_near, moved, math.inf)
    return if_less(0.0, is_definite, moved, math.nan), has_factorised, amplification


@compiled
def _take_step(
    pattern: FactorPattern, work: Workspace, system: LinearSystem, scale: Lanes, uses_bfgs: bool
) -> Lanes:
    """Correct the lanes whose ``scale`` is not zero, and return how far each moved.

    The step is −scale K⁻¹ f, for the forces f and the factorised tangent K. With ``uses_bfgs``,
    K⁻¹ gets one BFGS update from the last step s and its change of force y, by the two-loop
    recursion. That mends what a few fibres spoil by going slack or taut:

        α = s·f / s·y,    z = scale K⁻¹ (f − α y),    step = (y·z / s·y − α) s − z.
    """
    forces, previous, step, z = work.forces, work.previous_forces, work.step, system.vector
    s_dot_y = s_dot_f = y_dot_z = broadcast(0.0)
    if uses_bfgs:
        for i in range(len(step)):
            s_dot_y += get(step, i) * (get(forces, i) - get(previous, i))
            s_dot_f += get(step, i) * get(forces, i)
    # This is zero in a lane without an update, where s and y may be NaN and must not be used.
    over_s_dot_y = if_less(0.0, s_dot_y, 1.0 / s_dot_y, 0.0)
    alpha = if_less(0.0, over_s_dot_y, s_dot_f * over_s_dot_y, 0.0)

    for i in range(len(step)):
        y = if_less(0.0, over_s_dot_y, get(forces, i) - get(previous, i), 0.0)
        put(z, i, scale * (get(forces, i) - alpha * y))
    substitute(pattern, system)
    if uses_bfgs:
        for i in range(len(step)):
            y_dot_z += get(z, i) * (get(forces, i) - get(previous, i))
    share_of_last_step = y_dot_z * over_s_dot_y - alpha

    step_norm = field_norm = broadcast(0.0)
    for i in range(len(step)):
        change = if_less(0.0, over_s_dot_y, share_of_last_step * get(step, i), 0.0) - get(z, i)
        change = if_less(0.0, scale, change, 0.0)
        put(step, i, change)
        put(previous, i, get(forces, i))
        put(work.field, i, get(work.field, i) + change)
        step_norm += absolute(change)
        field_norm += absolute(get(work.field, i))
    return step_norm / field_norm


@compiled
def _interpolate(guesses: Interpolation, supports: Supports, first: int, field: Floats) -> None:
    """Fill each lane with the guess of its material, with the supports exactly in place."""
    sources, weights, known = guesses
    vectors_in_a_field = known.shape[1] // WIDTH
    for lane in range(WIDTH):
        material = min(first + lane, len(sources) - 1)
        # Here a vector runs along one field. Four sums at once keep the multipliers busy.
        for vector in range(0, vectors_in_a_field, 4):
            a = b = c = d = broadcast(0.0)
            for k in range(sources.shape[1]):
                start = sources[material, k] * vectors_in_a_field + vector
                weight = weights[material, k]
                a += weight * get(known, start)
                b += weight * get(known, start + 1)
                c += weight * get(known, start + 2)
                d += weight * get(known, start + 3)
            for i in range(WIDTH):
                field[WIDTH * vector + i, lane] = lane_of(a, i)
                field[WIDTH * (vector + 1) + i, lane] = lane_of(b, i)
                field[WIDTH * (vector + 2) + i, lane] = lane_of(c, i)
                field[WIDTH * (vector + 3) + i, lane] = lane_of(d, i)
    for i in range(len(supports.unknowns)):
        put(field, supports.unknowns[i], supports.displacements[i])


@compiled
def _read(readout: Readout, field: Floats, forces: Floats, first: int, readings: Floats) -> None:
    """Fill the recorded quantities of the materials in the lanes, from row ``first`` on."""
    for quantity in range(readings.shape[1]):
        total = broadcast(0.0)
        for at in range(readout.starts[quantity], readout.starts[quantity + 1]):
            unknown = readout.unknowns[at]
            value = get(forces, unknown) if quantity < readout.force_count else get(field, unknown)
            total += readout.weights[at] * value
        for lane in range(min(WIDTH, len(readings) - first)):
            readings[first + lane, quantity] = lane_of(total, lane)
