"""A fit, and the cost that every search and every refinement minimises."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.prior import PseudoObservations
from fpdask.discovery.fitting.residuals import Residuals
from fpdask.discovery.targets.target import Target
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.material import Material

# Costs that differ by less than this for each parameter are equal, to the rounding of a file's
# digits.
_ROUNDING_OF_A_COST = 1e-13
_DECIMALS_OF_A_COST = 24  # beyond these, a cost is the square of a rounding error


class GridEntry(NamedTuple):
    """Where a term was found: its family in the plan, its row there, and its amplitude.

    An entry that a scan found has no family, and its row is its position in the database.
    """

    kind: int | None
    row: int
    amplitude: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A material, and how well it describes a target."""

    material: Material
    plan: Plan
    predicted: Floats  # at the target's points
    score: float
    cost: float  # its distance from the data and from the prior, with the sparsity's penalty
    entries: tuple[GridEntry, ...] = ()  # one for each term, or one for a whole stored sum
    is_refined: bool = False  # so that it has left its entries

    @property
    def is_isotropic(self) -> bool:
        return all(library.is_isotropic for library in self.plan.libraries_in(self.material))


@dataclass(frozen=True, eq=False)
class Objective:
    """A target, with the pseudo-observations of the prior if that takes part."""

    target: Target
    choices: Choices
    prior: PseudoObservations | None = None

    def fit(
        self,
        material: Material,
        plan: Plan,
        entries: tuple[GridEntry, ...] = (),
        predicted: Floats | None = None,
    ) -> Fit:
        """A material that has no stress at some point, as it locks, gets an infinite cost."""
        target, penalty = self.target, self.choices.penalty(material)
        predicted = target.predict(material) if predicted is None else predicted
        distance = cost = target.distance(predicted)
        if target.noise_weights is not None:
            cost = target.distance(predicted, target.noise_weights)
        cost += np.sum(self._prior_residuals(material, predicted[None]) ** 2) / 2
        return Fit(
            material=material,
            plan=plan,
            predicted=predicted,
            score=1 - distance - penalty,
            cost=float(cost + penalty) if np.isfinite(cost) else np.inf,
            entries=entries,
        )

    def again(self, fit: Fit, predicted: Floats | None = None) -> Fit:
        """A fit that was made under another objective, judged by this one."""
        judged = self.fit(fit.material, fit.plan, fit.entries, predicted)
        return replace(judged, is_refined=fit.is_refined)

    def residual_rows(self, materials: Material) -> tuple[Floats, Floats]:
        """The predictions and the residuals, a row for each of many materials."""
        predicted = self.target.predict_each(materials)
        rows = [self.target.residual(predicted), self._prior_residuals(materials, predicted)]
        return predicted, np.hstack(rows)

    def _prior_residuals(self, materials: Material, predicted: Floats) -> Floats:
        """At the stiffness that the data gives the materials, so that only their shape counts."""
        if self.prior is None:
            return np.empty((len(predicted), 0))
        sizes = np.linalg.norm(self.target.root_weights * predicted, axis=1, keepdims=True)
        return self.prior.residuals(self.prior.simulate(materials) / sizes)

    def residuals(self, fit: Fit) -> Residuals:
        return Residuals(self.target, fit.material, fit.predicted)

    def on(self, target: Target) -> "Objective":
        return self if target is self.target else replace(self, target=target)

    def resolving(self, cost: float) -> "Objective":
        """With simulations that are accurate enough to tell fits of this cost apart."""
        return self.on(self.target.resolving(np.sqrt(2 * cost)))


def by_cost(fits: Iterable[Fit]) -> list[Fit]:
    """Best first. Among equal fits the simpler material wins, and then the earlier model."""
    order = {name: position for position, name in enumerate(BUILT_IN)}

    def key(fit: Fit) -> tuple[float, int]:
        cost = round(fit.cost, _DECIMALS_OF_A_COST)
        cost += _ROUNDING_OF_A_COST * fit.plan.parameter_count(fit.material)
        return cost, order.get(fit.material.model, len(order))

    return sorted((fit for fit in fits if np.isfinite(fit.cost)), key=key)


def first_of_each_model(fits: Iterable[Fit]) -> list[Fit]:
    """In the same order, without the fits whose model has come before."""
    first: dict[str, Fit] = {}
    for fit in fits:
        first.setdefault(fit.material.model, fit)
    return list(first.values())
