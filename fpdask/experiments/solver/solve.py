"""Simulate a specimen for many materials of one model."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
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


@np.errstate(all="ignore")
def solve(problem: Problem, model: Model, values: Mapping[str, ArrayLike]) -> Floats:
    """Raw fingerprints over (entry, component), given one array for each parameter.

    The components are each force over all loads, then each marker displacement over all loads.
    The row of a material that has no solution is all NaN. Entries that lie on a grid are solved
    fastest.
    """
    table, is_admissible = _parameter_table(problem, model, values)
    body = _body(problem, model, values)
    quantities, loads = body.layout.quantity_count, problem.loads
    readings = np.full((len(table), quantities, len(loads)), np.nan)
    for entries, plan in _plans(body, model, table, np.flatnonzero(is_admissible)):
        readings[entries] = _readings(body, plan, loads)
        # A row whose fields are not stored may have failed only for want of a spare slot.
        is_stored = plan.rows < plan.stored_rows
        unsolved = entries[np.isnan(readings[entries]).any(axis=(1, 2)) & ~is_stored]
        for again in _plans(body, model, table, unsolved, interpolates=False):
            readings[again.entries] = _readings(body, again.plan, loads)
    readings[np.isnan(readings).any(axis=(1, 2))] = np.nan
    return readings.reshape(len(table), quantities * len(loads))


@np.errstate(all="ignore")
def solve_fields(problem: Problem, model: Model, values: Mapping[str, ArrayLike]) -> Floats:
    """One material's displacements over (load, node, 2); all NaN if it has no solution."""
    table, is_admissible = _parameter_table(problem, model, values)
    fields = np.zeros((len(problem.loads), problem.points.size))
    if is_admissible.item():
        body = _body(problem, model, values)
        for step in sweep(body, plan_without_interpolation(table), problem.loads):
            fields[problem.loads == step.load] = step.fields[0, body.layout.unknowns]
    if not is_admissible.item() or np.isnan(fields).any():
        fields[:] = np.nan
    return fields.reshape(len(problem.loads), -1, 2)


@np.errstate(all="ignore")
def hard_factorisations(problem: Problem, model: Model, values: Mapping[str, ArrayLike]) -> Floats:
    """The factorisations that each material takes in its hard load steps, as where it snaps.

    This measures work by a count and not by a time, so it is the same on every run.
    """
    table, is_admissible = _parameter_table(problem, model, values)
    body, counts = _body(problem, model, values), np.zeros(len(table))
    for entries, plan in _plans(body, model, table, np.flatnonzero(is_admissible)):
        for step in sweep(body, plan, problem.loads):
            counts[entries] += step.hard_factorisations[plan.rows]
    return counts


def _is_compressible(problem: Problem, values: Mapping[str, ArrayLike]) -> bool:
    """Plane strain needs ``theta_vol``, and a body of revolution may have it."""
    return VOLUMETRIC in values if problem.axisymmetric else not problem.plane_stress


def _body(problem: Problem, model: Model, values: Mapping[str, ArrayLike]) -> Body:
    return Body(problem, model, incompressible=not _is_compressible(problem, values))


def _parameter_table(
    problem: Problem, model: Model, values: Mapping[str, ArrayLike]
) -> tuple[Floats, Bools]:
    """The values over (entry, parameter), and which entries resist a small strain at all."""
    names = parameter_names(model, compressible=_is_compressible(problem, values))
    arrays = np.broadcast_arrays(*(np.asarray(values[name], dtype=float) for name in names))
    table = np.column_stack([array.ravel() for array in arrays])
    columns = dict(zip(names, table.T, strict=True))
    stresses = principal_stresses(model, columns, _SMALL_SHEAR)
    resists = (stresses[0] > stresses[2]) & (columns.get(VOLUMETRIC, 0.0) >= 0)
    if problem.is_endless:
        # Without a modulus at rest, the far parts of a half-space give way to any force. Twice the
        # strain then gives at least four times the stress, where it otherwise gives twice.
        doubled = principal_stresses(model, columns, _SMALL_SHEAR**2)
        resists &= doubled[0] - doubled[2] < 3 * (stresses[0] - stresses[2])
    return table, resists & np.isfinite(table).all(axis=1)


def _plans(
    body: Body, model: Model, table: Floats, entries: Ints, *, interpolates: bool = True
) -> Iterator[_PlannedEntries]:
    """Divide entries into groups, and plan each.

    No logarithmic parameter changes its sign within a group, and a group's fields fit in memory.
    """
    # If the body is incompressible, the table has no last column for theta_vol.
    columns = zip((*model.parameters, VOLUMETRIC), table[entries].T, strict=False)
    linear = linear_parameters(model, dict(columns))
    # The signs of an entry, −1, 0 or 1 each, are the digits of one number in base 3.
    place_values = np.where(linear, 0.0, 3.0 ** np.arange(len(linear)))
    sign_codes = np.sign(table[entries]) @ place_values
    groups = [entries[sign_codes == code] for code in np.unique(sign_codes)]
    while groups:
        group = groups.pop()
        if interpolates and body.gains_from_neighbours(len(group)):
            plan = plan_for(table[group], linear)
        else:
            plan = plan_without_interpolation(table[group])
        if len(group) > 1 and plan.stored_rows * body.layout.field_length > _MOST_STORED_NUMBERS:
            groups += np.array_split(group, 2)
        else:
            yield _PlannedEntries(group, plan)


def _readings(body: Body, plan: SweepPlan, loads: Floats) -> Floats:
    """The recorded quantities over (entry, quantity, load)."""
    readings = np.zeros((len(loads), len(plan.rows), body.layout.quantity_count))
    for step in sweep(body, plan, loads):
        readings[loads == step.load] = step.readings[plan.rows]
    return readings.transpose(1, 2, 0)
