"""Interpolate fields from solved neighbours, check each by its own residual, and correct it.

Neighbouring entries have similar tangents, so a factor serves for as long as it converges quickly.
The residual alone decides what is right, so single precision will do for the factor.
"""

import math

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.kernels.assembly import assemble_forces, assemble_tangent
from fpdask.experiments.solver.kernels.cholesky import System, factorise, substitute, system_for
from fpdask.experiments.solver.kernels.jit import compiled, kernel
from fpdask.experiments.solver.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    get,
    if_less,
    lane_of,
    put,
    spread,
)
from fpdask.experiments.solver.kernels.layout import Elements, Pattern, Readout
from fpdask.experiments.solver.kernels.work import Work, balance, largest, report, to_lanes, to_rows

_MOST_CORRECTIONS = 12
_LARGEST_IMBALANCE = 0.3  # a guess further out may lead to another branch than the entry's own path
_REUSE_BELOW = 1e-3  # above this imbalance a neighbour's factor is not worth trying
_PATIENCE = 4  # a factor is renewed unless it should finish within so many corrections
# Single precision is taken to be at fault when a quarter of a call's entries stall, and four more.
# The four keep a few hard entries in a small wave from slowing down all later ones.
_STALLED_SHARE, _STALLED_ALLOWANCE = 0.25, 4
# The facts of a factor: by how much it should cut the next imbalance, by how much the last factor
# did that was one group of entries old, and the reactions of the fields that it was made for.
_RATE, _YOUNG_RATE, _REACTIONS = range(3)


def follow(
    body: Body,
    values: Floats,
    neighbours: tuple[Ints, Floats, Floats],
    load: float,
    limits: tuple[float, Floats],
    fields: Floats,
) -> tuple[Floats, Bools, float]:
    """Solve entries from ``neighbours``: source rows, their weights, and the known fields.

    ``limits`` are the tolerance, and how far each guess may move. ``fields`` receives the
    solutions, unless it is empty. The results are each entry's readings, whether it came into
    balance, and the softness: the largest relative correction for each unit of imbalance.
    """
    layout = body.layout
    readings = np.empty((len(values), layout.quantities))
    tolerance, furthest = limits
    padded = tolerance, np.resize(furthest, len(values) + WIDTH)
    moves = np.empty(len(values))
    supports = layout.fixed, load * layout.elastic[layout.fixed]
    mesh = layout.elements, layout.pattern, layout.readout
    results = fields, readings, moves
    constants = body.law.constants(values)
    scratch = body.work, body.guide, body.guide_facts
    softness = _follow(*mesh, *scratch, constants, neighbours, supports, padded, *results)
    too_many_stalled = np.isnan(moves).sum() > _STALLED_SHARE * len(moves) + _STALLED_ALLOWANCE
    if too_many_stalled and body.guide.matrix.dtype == np.float32:
        body.guide, body.guide_facts[_RATE] = system_for(layout.pattern, np.float64), 1
    return readings, moves < furthest, softness


@kernel
def _follow(
    elements: Elements,
    pattern: Pattern,
    readout: Readout,
    work: Work,
    system: System,
    facts: Floats,
    values: Floats,
    neighbours: tuple[Ints, Floats, Floats],
    supports: tuple[Ints, Floats],
    limits: tuple[float, Floats],
    fields: Floats,
    readings: Floats,
    moves: Floats,
) -> float:
    is_young, softness = False, 0.0
    for first in range(0, len(values), WIDTH):
        to_lanes(values, first, work.constants)
        _interpolate(neighbours, supports, first, work.field)
        own = limits[0], get(limits[1], first // WIDTH)
        moved, is_young, soft = _correct(elements, pattern, work, system, facts, own, is_young)
        softness = max(softness, soft)
        report(moved, first, moves)
        _read(readout, work.field, work.forces, first, readings)
        to_rows(work.field, first, fields)
    return softness


@compiled
def _correct(
    elements: Elements,
    pattern: Pattern,
    work: Work,
    system: System,
    facts: Floats,
    limits: tuple[float, Lanes],
    is_young: bool,
) -> tuple[Lanes, bool, float]:
    """Balance each lane. Gives how far it moved, whether a factor was made, and the softness.

    The move is infinite where the guess was too far out, and NaN where corrections stalled.
    """
    tolerance, furthest = limits
    rate, is_new = facts[_RATE, 0], False
    near, definite, before, moved, softness = (
        spread(1.0),
        spread(1.0),
        spread(0.0),
        spread(0.0),
        0.0,
    )
    for correction in range(_MOST_CORRECTIONS + 1):
        imbalance, reactions = balance(pattern.free, work.forces, assemble_forces(elements, work))
        near = if_less(imbalance, _LARGEST_IMBALANCE, if_less(moved, furthest, near, 0.0), 0.0)
        pending = if_less(0.0, near * definite, if_less(imbalance, tolerance, 0.0, imbalance), 0.0)
        worst = largest(pending)
        if correction > 0:
            rate = largest(if_less(0.0, before, imbalance / before, 0.0))
        if correction == 1 and not is_new:
            facts[_RATE, 0] = rate
            facts[_YOUNG_RATE, 0] = rate if is_young else facts[_YOUNG_RATE, 0]
        if worst == 0 or correction == _MOST_CORRECTIONS:
            break
        renews = worst * rate**_PATIENCE > tolerance or (correction == 0 and worst > _REUSE_BELOW)
        if renews:
            assemble_tangent(elements, work, spread(0.0), system.matrix)
            definite *= factorise(pattern, system)
            put(facts, _REACTIONS, reactions)
            facts[_YOUNG_RATE, 0] = min(
                0.9 * facts[_YOUNG_RATE, 0], 0.5
            )  # so that it is tried again
            facts[_RATE, 0], is_new = facts[_YOUNG_RATE, 0], True
        # Stiffness goes with the reactions, which adapts a neighbour's factor to this material.
        scale = if_less(0.0, pending, get(facts, _REACTIONS) / reactions, 0.0)
        move = _step(pattern, work, system, scale, correction > 0 and not renews)
        softness = max(softness, largest(if_less(0.0, pending * definite, move / pending, 0.0)))
        before, moved = pending, moved + move
    if largest(1.0 - near * definite) > 0 and is_new:  # a lane may have left a broken factor
        facts[_RATE, 0] = 1.0
    moved = if_less(0.0, near, if_less(imbalance, tolerance, moved, math.nan), math.inf)
    return if_less(0.0, definite, moved, math.nan), is_new, softness


@compiled
def _step(pattern: Pattern, work: Work, system: System, scale: Lanes, learns: bool) -> Lanes:
    """Correct the lanes whose ``scale`` is not zero. Gives the move's size, next to the field's.

    If it ``learns``, the last step's change of force improves the factor, as in BFGS. That mends
    what a few fibres spoil by going slack or taut.
    """
    forces, previous, step, vector = work.forces, work.previous, work.step, system.vector
    curvature = slope = bend = change = size = spread(0.0)
    for i in range(len(step) if learns else 0):
        curvature += get(step, i) * (get(forces, i) - get(previous, i))
        slope += get(step, i) * get(forces, i)
    inverse = if_less(0.0, curvature, 1.0 / curvature, 0.0)
    along = if_less(0.0, inverse, slope * inverse, 0.0)
    for i in range(len(step)):
        gain = if_less(0.0, inverse, get(forces, i) - get(previous, i), 0.0)
        put(vector, i, scale * (get(forces, i) - along * gain))
    substitute(pattern, system)
    for i in range(len(step) if learns else 0):
        bend += get(vector, i) * (get(forces, i) - get(previous, i))
    share = bend * inverse - along
    for i in range(len(step)):
        part = if_less(0.0, inverse, share * get(step, i), 0.0) - get(vector, i)
        part = if_less(0.0, scale, part, 0.0)
        put(step, i, part)
        put(previous, i, get(forces, i))
        put(work.field, i, get(work.field, i) + part)
        change += absolute(part)
        size += absolute(get(work.field, i))
    return change / size


@compiled
def _interpolate(
    neighbours: tuple[Ints, Floats, Floats],
    supports: tuple[Ints, Floats],
    first: int,
    field: Floats,
) -> None:
    sources, weights, known = neighbours
    vectors = known.shape[1] // WIDTH
    for lane in range(WIDTH):
        entry = min(first + lane, len(sources) - 1)
        # Here a vector runs along one field. Four sums at once keep the multipliers busy.
        for at in range(0, vectors, 4):
            a = b = c = d = spread(0.0)
            for k in range(sources.shape[1]):
                source, weight = sources[entry, k] * vectors + at, weights[entry, k]
                a += weight * get(known, source)
                b += weight * get(known, source + 1)
                c += weight * get(known, source + 2)
                d += weight * get(known, source + 3)
            for i in range(WIDTH):
                field[WIDTH * at + i, lane] = lane_of(a, i)
                field[WIDTH * (at + 1) + i, lane] = lane_of(b, i)
                field[WIDTH * (at + 2) + i, lane] = lane_of(c, i)
                field[WIDTH * (at + 3) + i, lane] = lane_of(d, i)
    fixed, displacements = supports
    for i in range(len(fixed)):
        put(field, fixed[i], displacements[i])


@compiled
def _read(readout: Readout, field: Floats, forces: Floats, first: int, readings: Floats) -> None:
    for row in range(readings.shape[1]):
        total = spread(0.0)
        for at in range(readout.starts[row], readout.starts[row + 1]):
            unknown = readout.unknowns[at]
            value = get(forces, unknown) if row < readout.forces else get(field, unknown)
            total += readout.weights[at] * value
        for lane in range(min(WIDTH, len(readings) - first)):
            readings[first + lane, row] = lane_of(total, lane)
