"""Simulate a specimen for many materials of one model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.coarse import CoarseGrid, CoarseGuesses, SolvedFields
from fpdask.experiments.solver.plan import (
    SweepPlan,
    linear_parameters,
    plan_for,
    plan_without_interpolation,
)
from fpdask.experiments.solver.problem import Problem
from fpdask.experiments.solver.sweep import sweep
from fpdask.materials.energies.model import VOLUMETRIC, Model, parameter_names, principal_stresses

_MOST_STORED_NUMBERS = 2**23  # 64 MB for each of the four loads at which a sweep stores fields
# A pure shear that is small enough to stand for rest, and large enough to rise above rounding.
_SMALL_SHEAR = np.exp([1e-3, 0.0, -1e-3])


class _PlannedEntries(NamedTuple):
    """Entries that are solved in one sweep."""

    entries: Ints
    plan: SweepPlan
    guesses: CoarseGuesses | None


@np.errstate(all="ignore")
def solve(
    problem: Problem,
    model: Model,
    values: Mapping[str, ArrayLike],
    coarse: CoarseGrid | None = None,
) -> Floats:
    """Raw fingerprints over (entry, component), given one array for each parameter.

    The components are each force over all loads, then each marker displacement over all loads.
    The row of a material that has no solution is all NaN. Entries that lie on a grid are solved
    fastest, and a small part of a grid needs the ``coarse`` grid for that.
    """
    table, is_admissible = _parameter_table(problem, model, values)
    body = Body(problem, model)
    quantities, loads = body.layout.quantity_count, problem.loads
    readings = np.full((len(table), quantities, len(loads)), np.nan)
    for planned in _plans(body, model, table, np.flatnonzero(is_admissible), coarse):
        entries, plan, _ = planned
        readings[entries] = _readings(body, planned, loads)
        # A row whose fields are not stored may have failed only for want of a spare slot.
        is_stored = plan.rows < plan.stored_rows
        unsolved = entries[np.isnan(readings[entries]).any(axis=(1, 2)) & ~is_stored]
        for again in _plans(body, model, table, unsolved, interpolates=False):
            readings[again.entries] = _readings(body, again, loads)
    readings[np.isnan(readings).any(axis=(1, 2))] = np.nan
    return readings.reshape(len(table), quantities * len(loads))


def solve_fields(problem: Problem, model: Model, values: Mapping[str, ArrayLike]) -> Floats:
    """One material's displacements over (load, node, 2); all NaN if it has no solution."""
    fields = solve_all_fields(problem, model, values).fields[:, 0]
    if np.isnan(fields).any():
        fields[:] = np.nan
    return fields.reshape(len(problem.loads), -1, 2)


@np.errstate(all="ignore")
def solve_all_fields(
    problem: Problem, model: Model, values: Mapping[str, ArrayLike]
) -> SolvedFields:
    """The whole field of each material, to a tighter tolerance than `solve` needs."""
    table, is_admissible = _parameter_table(problem, model, values)
    body = Body(problem, model)
    fields = np.zeros((len(problem.loads), len(table), problem.points.size))
    fields[:, ~is_admissible] = np.nan
    branched = np.zeros((len(problem.loads), len(table)), bool)
    hard_factorisations = np.zeros(len(table))
    for entries, plan, _ in _plans(body, model, table, np.flatnonzero(is_admissible)):
        for step in sweep(body, replace(plan, wants_fields=True), problem.loads):
            at = np.ix_(problem.loads == step.load, entries)
            fields[at] = step.fields[plan.rows][:, body.layout.unknowns]
            branched[at] = step.branched[plan.rows]
            hard_factorisations[entries] += step.hard_factorisations[plan.rows]
    return SolvedFields(fields, branched, hard_factorisations)


def _parameter_table(
    problem: Problem, model: Model, values: Mapping[str, ArrayLike]
) -> tuple[Floats, Bools]:
    """The values over (entry, parameter), and which entries resist a small strain at all."""
    names = parameter_names(model, compressible=not problem.plane_stress)
    arrays = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in names))
    table = np.column_stack([array.ravel() for array in arrays])
    columns = dict(zip(names, table.T, strict=True))
    stresses = principal_stresses(model, columns, _SMALL_SHEAR)
    resists = (stresses[0] > stresses[2]) & (columns.get(VOLUMETRIC, 0.0) >= 0)
    return table, resists & np.isfinite(table).all(axis=1)


def _plans(
    body: Body,
    model: Model,
    table: Floats,
    entries: Ints,
    coarse: CoarseGrid | None = None,
    *,
    interpolates: bool = True,
) -> Iterator[_PlannedEntries]:
    """Divide entries into groups, and plan each.

    No logarithmic parameter changes its sign within a group, and a group's fields fit in memory.
    """
    if coarse and not coarse.gives_guesses:
        coarse = None
    # In plane stress the table has no last column for theta_vol.
    columns = zip((*model.parameters, VOLUMETRIC), table[entries].T, strict=False)
    linear = linear_parameters(model, dict(columns))
    # The signs of an entry, −1, 0 or 1 each, are the digits of one number in base 3.
    place_values = np.where(linear, 0.0, 3.0 ** np.arange(len(linear)))
    sign_codes = np.sign(table[entries]) @ place_values
    groups = [entries[sign_codes == code] for code in np.unique(sign_codes)]
    while groups:
        group = groups.pop()
        if interpolates:
            plan = plan_for(table[group], linear, has_close_guesses=coarse is not None)
        else:
            plan = plan_without_interpolation(table[group])
        if len(group) > 1 and plan.stored_rows * body.layout.field_length > _MOST_STORED_NUMBERS:
            groups += np.array_split(group, 2)
            continue
        guesses = None
        if coarse:
            guesses = CoarseGuesses(coarse, plan.values[: plan.stored_rows])
            if not guesses.are_close:  # then the plan needs all its own levels after all
                plan = plan_for(table[group], linear)
                guesses = CoarseGuesses(coarse, plan.values[: plan.stored_rows])
        yield _PlannedEntries(group, plan, guesses)


def _readings(body: Body, planned: _PlannedEntries, loads: Floats) -> Floats:
    """The recorded quantities over (entry, quantity, load)."""
    entries, plan, guesses = planned
    readings = np.zeros((len(loads), len(entries), body.layout.quantity_count))
    for step in sweep(body, plan, loads, guesses):
        readings[loads == step.load] = step.readings[plan.rows]
    return readings.transpose(1, 2, 0)
