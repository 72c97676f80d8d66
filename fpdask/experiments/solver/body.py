"""A specimen made of one model: the way from NumPy's arrays into the compiled kernels."""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.solver.kernels import corrector, newton
from fpdask.experiments.solver.kernels.cholesky import allocate_system
from fpdask.experiments.solver.kernels.jit import WIDTH
from fpdask.experiments.solver.kernels.layout import layout_of
from fpdask.experiments.solver.kernels.workspace import allocate_workspace
from fpdask.experiments.solver.laws.law import compile_law
from fpdask.experiments.solver.problem import Problem
from fpdask.materials.energies.model import Model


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

    def __init__(self, problem: Problem, model: Model) -> None:
        self.layout = layout_of(problem)
        self.law = compile_law(model, bool(problem.plane_stress))
        self.preconditioner = corrector.allocate_preconditioner(self.layout.pattern)
        self._system = allocate_system(self.layout.pattern, np.float64)
        self._work = allocate_workspace(
            self.layout.field_length, self.law.addresses, self.law.constant_count
        )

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
