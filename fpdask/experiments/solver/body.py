"""A specimen made of one model: forces and Newton steps for many materials, one a row."""

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.solver.kernels import descent
from fpdask.experiments.solver.kernels.cholesky import system_for
from fpdask.experiments.solver.kernels.lanes import WIDTH
from fpdask.experiments.solver.kernels.layout import layout_of
from fpdask.experiments.solver.kernels.problem import Problem
from fpdask.experiments.solver.kernels.work import allocate
from fpdask.experiments.solver.laws.law import compile_law
from fpdask.materials.energies.model import Model


class Body:
    """It owns scratch arrays, so each thread needs its own."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self.layout = layout_of(problem)
        self.law = compile_law(model, bool(problem.plane_stress))
        self.work = allocate(self.layout, self.law.addresses, self.law.constant_count)
        self.system = system_for(self.layout.pattern, np.float64)
        # The corrector's own factor, which outlasts its calls, and what it knows about that.
        self.guide, self.guide_facts = (
            system_for(self.layout.pattern, np.float32),
            np.ones((3, WIDTH)),
        )
        self._parts = self.layout.elements, self.layout.pattern, self.work, self.system

    def evaluate(self, values: Floats, fields: Floats) -> tuple[Floats, Floats]:
        """The nodal forces and the energy of each field."""
        results, constants = (
            (np.empty_like(fields), np.empty(len(fields))),
            self.law.constants(values),
        )
        descent.evaluate(self.layout.elements, self.work, constants, fields, results)
        return results

    def newton_steps(self, values: Floats, fields: Floats, forces: Floats) -> tuple[Floats, Bools]:
        """The steps that would cancel ``forces``, and whether each tangent is definite."""
        steps, definite = results = -forces, np.empty(len(fields))
        descent.solve_tangent(*self._parts, self.law.constants(values), fields, results)
        return steps, definite > 0

    def minimise(self, values: Floats, fields: Floats, orders: descent.Orders) -> descent.Outcome:
        """Move each field, in place, to a minimum of its energy."""
        count, constants = len(fields), self.law.constants(values)
        rows = np.arange(count + WIDTH).clip(max=count - 1)
        padded = descent.Orders._make(np.asarray(column, float)[rows] for column in orders)
        outcome = descent.Outcome(np.empty_like(fields), *np.empty((4, count)))
        descent.descend(*self._parts, self.layout.size, constants, fields, padded, outcome)
        return outcome
