"""Carry each material from one load to the next by itself, in increments with Newton's method.

A material first tries the whole load step from an extrapolated guess. If that fails, it follows the
tangent to its path of stable equilibria, in shorter increments for as long as they fail. If even a
short increment fails, the path has ended, as it does where a body snaps or buckles. The material
then takes the rest of the step with the shifted Newton method, which descends on the energy to
another stable equilibrium.

Every array has a row for each material, and no material depends on another.
"""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.kernels.newton import NewtonControls, NewtonResults

# The relative residual at the load is near the limit of rounding. On the way there, a field only
# has to be near enough to the path to predict the next from.
_TOLERANCE = 1e-11
_INTERMEDIATE_TOLERANCE = 0.02
# An extrapolated guess with a larger relative residual gives way to a guess along the tangent.
_LARGEST_EXTRAPOLATED_RESIDUAL = 0.5

# In one run. The plain method converges in a few steps or is better off with a shorter increment.
# The shifted method converges only linearly while it crosses a region that is unstable. A body that
# is not meant to buckle has only short ways to go, as when a node slips round the edge of a tool.
_MOST_FACTORISATIONS = 20
_MOST_SHIFTED_FACTORISATIONS, _MOST_SHIFTED_FACTORISATIONS_WITHOUT_BUCKLING = 200, 60

# An increment that took no more factorisations than this was easy, and the next is twice as long.
_EASY_FACTORISATIONS = 2
# As shares of the load step. A path has ended if an increment as short as the first fails: stopping
# at 1/4 instead sends some entries to another equilibrium (docs/internals/solver.md). A material
# has no solution if the shifted method fails with an increment as short as the second.
_SHORTEST_INCREMENT = 2.0**-6
_SHORTEST_SHIFTED_INCREMENT = 2.0**-12
# These bound the work on a material without a solution, in one load step: so many full runs of the
# shifted method, or so many in which the energy falls without bound.
_MOST_SHIFTED_RUNS = 3
_MOST_COLLAPSES = 3
# A margin for the rounding of an energy that is not zero at rest, relative to that energy.
_ENERGY_ROUNDING = 1e-9

# Relative to the specimen. The root of the machine's precision is best for a forward difference.
_DIFFERENCE_STEP = 1e-8
# A tangent that changes the rates by more than this factor is nearly singular, and is ignored.
_LARGEST_CHANGE_OF_RATES = 100


class Advanced(NamedTuple):
    """Materials at the end of a load step."""

    fields: Floats  # NaN where the load could not be reached, like the forces
    forces: Floats
    branched: Bools  # whether it left its path, so that its equilibrium may be one of several
    factorisations: Floats


def advance(
    body: Body, values: Floats, fields: Floats, rates: Floats, load_step: float
) -> Advanced:
    """Take materials one ``load_step`` further.

    The ``fields`` are in equilibrium, and the ``rates`` estimate their derivatives by the load.
    """
    state = _Continuation(body, values, fields, rates, load_step)
    while len(rows := state.next_rows()):
        results = state.try_increments(rows)
        state.choose_next_increments(rows, results)
    unsolved = (state.remaining > 0) | ~state.is_resolved
    state.fields[unsolved] = state.forces[unsolved] = np.nan
    return Advanced(state.fields, state.forces, state.branched, state.factorisations)


class _Continuation:
    """How far each material has come within one load step, and how it is to go on."""

    def __init__(
        self, body: Body, values: Floats, fields: Floats, rates: Floats, load_step: float
    ) -> None:
        self.body, self.values, self.load_step = body, values, load_step
        self.fields, self.rates, self.forces = fields.copy(), rates.copy(), np.empty_like(fields)
        # The supports move in proportion to the load, so their rates are known exactly.
        self.rates[:, body.layout.fixed] = body.layout.elastic_field[body.layout.fixed]
        count = len(fields)
        self.remaining = np.ones(count)  # as a share of the load step
        self.increments = np.ones(count)  # the next to try, as such a share
        self.is_active = np.isfinite(fields[:, 0])
        self.follows_tangent = np.zeros(count, bool)  # else its rates are extrapolated
        self.may_shift = np.zeros(count, bool)  # true once its path has ended
        self.branched = np.zeros(count, bool)
        self.is_resolved = np.ones(count, bool)  # whether the mesh is fine enough for its field
        self.factorisations = np.zeros(count)
        self.budget_spent = np.zeros(count)  # in factorisations, by the shifted method
        self.longest_run, runs = _MOST_SHIFTED_FACTORISATIONS, _MOST_SHIFTED_RUNS
        if not body.may_buckle:
            self.longest_run, runs = _MOST_SHIFTED_FACTORISATIONS_WITHOUT_BUCKLING, 1
        self.budget = runs * self.longest_run

    def next_rows(self) -> Ints:
        """The materials to work on next.

        The lanes of a vector wait for each other, so like goes with like. Materials that need the
        slow, shifted method wait until all others are done, and final increments, with their tight
        tolerance, come after the intermediate ones.
        """
        on_path = self.is_active & ~self.may_shift
        rows = np.flatnonzero(on_path if on_path.any() else self.is_active)
        is_final = self.increments[rows] == self.remaining[rows]
        return rows[np.argsort(is_final, kind="stable")]

    def try_increments(self, rows: Ints) -> NewtonResults:
        """Run Newton's method one increment ahead, and move on the materials that converge."""
        increments, may_shift = self.increments[rows], self.may_shift[rows]
        load_increments = self.load_step * increments[:, None]
        fields = self.fields[rows] + load_increments * self.rates[rows]
        is_final = increments == self.remaining[rows]
        lowest = self._lowest_energies(rows) if may_shift.all() else np.full(len(rows), -np.inf)
        controls = NewtonControls(
            tolerance=np.where(is_final, _TOLERANCE, _INTERMEDIATE_TOLERANCE),
            largest_initial_residual=np.where(
                self.follows_tangent[rows], np.inf, _LARGEST_EXTRAPOLATED_RESIDUAL
            ),
            may_shift=may_shift.astype(float),
            most_factorisations=np.where(may_shift, self.longest_run, _MOST_FACTORISATIONS),
            lowest_energy=lowest,
        )
        results = self.body.minimise(self.values[rows], fields, controls)

        converged = results.converged > 0
        moved = rows[converged]
        self.rates[moved] = (fields[converged] - self.fields[moved]) / load_increments[converged]
        self.fields[moved], self.forces[moved] = fields[converged], results.forces[converged]
        self.is_resolved[moved] = results.is_resolved[converged] > 0
        self.remaining[moved] -= increments[converged]
        self.branched[rows] |= may_shift & (results.was_indefinite > 0)

        # A guess along the tangent took a factorisation too.
        self.factorisations[rows] += results.factorisations + self.follows_tangent[rows]
        self.budget_spent[rows[may_shift]] += results.factorisations[may_shift]
        collapsed = rows[results.energy < lowest]
        self.budget_spent[collapsed] += self.budget / _MOST_COLLAPSES
        return results

    def _lowest_energies(self, rows: Ints) -> Floats:
        """The energies below which a material has collapsed, since no stable solid gets there.

        They lie as far below the energy at rest as the present energies lie above it.
        """
        values, fields = self.values[rows], self.fields[rows]
        _, at_rest = self.body.forces_and_energies(values, np.zeros_like(fields))
        _, present = self.body.forces_and_energies(values, fields)
        return at_rest - np.abs(present - at_rest) - _ENERGY_ROUNDING * np.abs(at_rest)

    def choose_next_increments(self, rows: Ints, results: NewtonResults) -> None:
        """Choose the length and the direction of each material's next increment, or stop it."""
        converged, remaining = results.converged > 0, self.remaining[rows]
        may_shift, follows_tangent = self.may_shift[rows], self.follows_tangent[rows]
        was_easy = results.factorisations <= _EASY_FACTORISATIONS
        after_success = np.where(may_shift | was_easy, 2, 1)
        # An extrapolation that failed is tried again at the same length, along the tangent.
        after_failure = np.where(may_shift, 0.5, np.where(follows_tangent, 0.25, 1))
        increments = self.increments[rows] * np.where(converged, after_success, after_failure)

        path_ended = ~may_shift & (increments < np.minimum(_SHORTEST_INCREMENT, remaining))
        increments[path_ended] = 1
        self.may_shift[rows[path_ended]] = True
        is_active = (
            (remaining > 0)
            & (increments >= _SHORTEST_SHIFTED_INCREMENT)
            & (self.budget_spent[rows] < self.budget)
        )
        self.is_active[rows] = is_active
        self.increments[rows] = np.minimum(increments, remaining)

        # A material that failed along its tangent keeps that tangent for the shorter increment.
        needs_tangent = rows[is_active & (converged | path_ended | ~follows_tangent)]
        if len(needs_tangent):
            self.rates[needs_tangent] = self._tangent_rates(needs_tangent)
            self.follows_tangent[needs_tangent] = True

    def _tangent_rates(self, rows: Ints) -> Floats:
        """The rates along the tangent to each path, which also cancel the residual that is left.

        The present rates would change the nodal forces, at a rate that a finite difference gives.
        One linear solve finds the correction that keeps the free nodes in equilibrium instead.
        """
        body = self.body
        values, fields, rates = self.values[rows], self.fields[rows], self.rates[rows]
        small_loads = (
            _DIFFERENCE_STEP * body.layout.specimen_size / body.layout.max_norm(rates)[:, None]
        )
        forces, _ = body.forces_and_energies(values, fields)
        forces_ahead, _ = body.forces_and_energies(values, fields + small_loads * rates)
        load_increments = self.load_step * self.increments[rows, None]
        force_rates = (forces_ahead - forces) / small_loads + forces / load_increments
        corrections, is_definite = body.newton_steps(values, fields, force_rates)

        # A material may have no stiffness at rest, and then no tangent to speak of.
        is_deformed = body.layout.max_norm(fields) > 0
        is_bounded = body.layout.max_norm(
            corrections
        ) < _LARGEST_CHANGE_OF_RATES * body.layout.max_norm(rates)
        is_usable = is_definite & is_deformed & is_bounded
        return np.where(is_usable[:, None], rates + corrections, rates)
