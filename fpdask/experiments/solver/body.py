"""A specimen made of one model: the way from NumPy's arrays into the compiled kernels."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.elements.mixed import MixedCells
from fpdask.experiments.solver.kernels import corrector, newton
from fpdask.experiments.solver.kernels.cholesky import allocate_system
from fpdask.experiments.solver.kernels.jit import WIDTH
from fpdask.experiments.solver.kernels.workspace import allocate_workspace
from fpdask.experiments.solver.laws.law import compile_law, compile_mixed_law
from fpdask.experiments.solver.layout import layout_of
from fpdask.experiments.solver.problem import Problem
from fpdask.materials.energies.model import Model

# A guess from neighbours that is further out may lead to another branch than the material's own.
_LARGEST_RESIDUAL_OF_A_GUESS = 1.0
_MOST_FACTORISATIONS_OF_A_GUESS = 6  # beyond which the material's own path is the cheaper way
# With fewer materials, the stages of a plan leave so many lanes empty that the mixed element, which
# factorises for each, is faster from rest.
_FEWEST_MIXED_NEIGHBOURS = 64
_ROWS_AT_ONCE = 8 * WIDTH  # so that their fields stay in the cache
# Steps from rest to the last load, which are even in its root, as the radius of a sphere's contact
# is. Without the first so many, Newton's method may not find the nodes that touch. With the second,
# the force on a sticking sphere is within 0.3 % of that with 300 steps, and smooth to 2e-4 in the
# parameters.
_FEWEST_CONTACT_STEPS, _ANCHORING_STEPS = 6, 48
# Of the others. It is no simple fraction, so that rounding never decides on which side of an
# anchoring a user's load falls.
_FIRST_STEP = 0.5**0.5


class Corrected(NamedTuple):
    """The materials that `Body.correct` tried to solve from their neighbours."""

    readings: Floats  # (material, quantity)
    converged: Bools
    amplification: float  # the largest relative correction for each unit of relative residual


class Body:
    """Forces, Newton's method and the corrector for many materials of one model.

    Every array has a row for each material. ``values`` are those of the parameters, and ``fields``
    are displacements in the order of the `layout`. A body owns scratch arrays, so each thread needs
    its own.
    """

    def __init__(self, problem: Problem, model: Model, *, incompressible: bool = False) -> None:
        self.layout = layout = layout_of(problem)
        if problem.is_mixed:
            self.law = compile_mixed_law(model, incompressible)
        else:
            self.law = compile_law(model, bool(problem.plane_stress))
            self.preconditioner = corrector.allocate_preconditioner(layout.pattern)
        self.is_mixed, self.may_buckle = problem.is_mixed, problem.may_buckle
        self._has_tool = problem.tool is not None
        self.sticks = problem.tool is not None and problem.tool.sticks
        self._system = allocate_system(layout.pattern, layout.field_length, np.float64)
        self._work = allocate_workspace(
            layout.field_length,
            self.law.addresses,
            constants=self.law.constant_count,
            slots=self.law.slot_count,
            scratch=layout.elements.allocate_scratch(),
        )

    def gains_from_neighbours(self, count: int) -> bool:
        """Whether so many materials are to be started from each other."""
        # Where a body sticks depends on its own path, which no neighbour can tell.
        return not self.is_mixed or (count >= _FEWEST_MIXED_NEIGHBOURS and not self.sticks)

    def loads_on_the_way(self, outwards: Floats) -> Floats:
        """Further loads to solve at, between rest and the last of some loads of one sign.

        If the tool `sticks`, they depend on that last load alone, and `anchor` follows each.
        """
        if not self._has_tool:
            return np.empty(0)
        steps = _ANCHORING_STEPS if self.sticks else _FEWEST_CONTACT_STEPS
        roots = (np.arange(steps) + _FIRST_STEP) / steps
        if not self.sticks:
            to_nearest = np.abs(roots[:, None] - np.sqrt(outwards / outwards[-1])).min(axis=1)
            roots = roots[to_nearest > 0.5 / steps]
        return outwards[-1] * roots**2

    def anchor(self, fields: Floats, before: Floats) -> slice:
        """Anchor the nodes that touch the tool, in place, and return where a field keeps that."""
        assert isinstance(self.layout.elements, MixedCells)
        contact = self.layout.elements.contact
        contact.anchor(fields, before)
        return contact.anchors

    def forces_and_energies(self, values: Floats, fields: Floats) -> tuple[Floats, Floats]:
        """The nodal forces and the energy of each field."""
        forces, energies = np.empty_like(fields), np.empty(len(fields))
        constants = self.law.constants(values)
        newton.evaluate(self.layout.elements, self._work, constants, fields, forces, energies)
        return forces, energies

    def newton_steps(self, values: Floats, fields: Floats, forces: Floats) -> tuple[Floats, Bools]:
        """The steps that would cancel ``forces``, and whether each tangent is positive definite."""
        steps, is_definite = -forces, np.empty(len(fields))
        newton.solve_tangent(
            elements=self.layout.elements,
            pattern=self.layout.pattern,
            work=self._work,
            system=self._system,
            constants=self.law.constants(values),
            fields=fields,
            vectors=steps,
            is_definite=is_definite,
        )
        return steps, is_definite > 0

    def minimise(
        self, values: Floats, fields: Floats, controls: newton.NewtonControls
    ) -> newton.NewtonResults:
        """Move each field, in place, to a minimum of its energy with Newton's method."""
        count = len(fields)
        padded_rows = np.arange(count + WIDTH).clip(max=count - 1)
        padded = [np.asarray(control, float)[padded_rows] for control in controls]
        results = newton.NewtonResults(
            forces=np.empty_like(fields),
            converged=np.empty(count),
            was_indefinite=np.empty(count),
            factorisations=np.empty(count),
            energy=np.empty(count),
            is_resolved=np.empty(count),
        )
        newton.minimise_energy(
            elements=self.layout.elements,
            pattern=self.layout.pattern,
            work=self._work,
            system=self._system,
            specimen_size=self.layout.specimen_size,
            constants=self.law.constants(values),
            fields=fields,
            controls=newton.NewtonControls(*padded),
            results=results,
        )
        return results

    def correct(
        self,
        values: Floats,
        guesses: corrector.Interpolation,
        load: float,
        *,
        tolerance: float,
        largest_move: Floats,
        out: Floats,
    ) -> Corrected:
        """Solve materials at a load from fields that are interpolated between their neighbours.

        A material converges if its relative residual falls below ``tolerance`` before its field
        has changed by the share ``largest_move``. The fields are written to ``out``, which may
        have no rows if they are not wanted.
        """
        layout, count = self.layout, len(values)
        if self.is_mixed:
            return self._correct_by_newton(values, guesses, load, tolerance, largest_move, out)
        results = corrector.CorrectorResults(
            fields=out, readings=np.empty((count, layout.quantity_count)), moves=np.empty(count)
        )
        amplification = corrector.interpolate_and_correct(
            elements=layout.elements,
            pattern=layout.pattern,
            readout=layout.readout,
            work=self._work,
            preconditioner=self.preconditioner,
            constants=self.law.constants(values),
            guesses=guesses,
            supports=corrector.Supports(layout.fixed, load * layout.elastic_field[layout.fixed]),
            controls=corrector.CorrectorControls(tolerance, np.resize(largest_move, count + WIDTH)),
            results=results,
        )
        self.preconditioner = corrector.with_enough_precision(
            self.preconditioner, layout.pattern, results.moves
        )
        return Corrected(results.readings, results.moves < largest_move, amplification)

    def _correct_by_newton(
        self,
        values: Floats,
        guesses: corrector.Interpolation,
        load: float,
        tolerance: float,
        largest_move: Floats,
        out: Floats,
    ) -> Corrected:
        """`correct` with each material's own factor.

        A neighbour's factor is of no use under constraints: it keeps the volume of another shape,
        and holds other nodes against the tool.
        """
        layout = self.layout
        readings = np.full((len(values), layout.quantity_count), np.nan)
        converged = np.zeros(len(values), bool)
        wanted = np.flatnonzero(largest_move > 0)
        for start in range(0, len(wanted), _ROWS_AT_ONCE):
            rows = wanted[start : start + _ROWS_AT_ONCE]
            fields = _interpolated(guesses, rows)
            fields[:, layout.fixed] = load * layout.elastic_field[layout.fixed]
            guessed = layout.displacements(fields).copy()
            controls = newton.NewtonControls(
                tolerance=np.full(len(rows), tolerance),
                largest_initial_residual=np.full(len(rows), _LARGEST_RESIDUAL_OF_A_GUESS),
                may_shift=np.zeros(len(rows)),
                most_factorisations=np.full(len(rows), _MOST_FACTORISATIONS_OF_A_GUESS),
                lowest_energy=np.full(len(rows), -np.inf),
            )
            results = self.minimise(values[rows], fields, controls)
            moves = np.abs(layout.displacements(fields) - guessed).sum(axis=1)
            is_near = moves < largest_move[rows] * np.abs(guessed).sum(axis=1)
            converged[rows] = is_near & (results.converged * results.is_resolved > 0)
            readings[rows] = layout.read(fields, results.forces)
            if len(out):
                out[rows] = fields
        return Corrected(readings, converged, amplification=1.0)


def _interpolated(guesses: corrector.Interpolation, rows: Ints) -> Floats:
    """The initial guesses of some materials."""
    sources, weights = guesses.sources[rows], guesses.weights[rows]
    starts = sources.shape[1] * np.arange(len(rows) + 1)
    shape = len(rows), len(guesses.known_fields)
    return csr_array((weights.ravel(), sources.ravel(), starts), shape) @ guesses.known_fields
