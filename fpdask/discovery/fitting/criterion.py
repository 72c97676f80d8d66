"""The one criterion by which models, numbers of terms and kinds of behaviour are chosen.

It is an information criterion after Schwarz, for noise of unknown size:

    n ln(cost) + the price of the parameters, of the terms and of the libraries that are used.

n is the effective sample size, which is far below the number of points where no model is exact.
The lower the value, the better, and −1/2 of it is the logarithm of a fit's odds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.materials.material import Material, from_terms

# Schwarz's ln n at n = 55, the size of a usual test. It stays there, so that a denser record does
# not change the prior odds against a parameter.
_PRICE_OF_A_PARAMETER = 4.0
# However many points show it, a term must lower the cost by this share to be of any use. By the
# score, it only has to make more than a rounding's difference.
_LEAST_GAIN_OF_A_TERM = {"plausible": 0.1, "score": 0.01}
# Fibres or a history are the best of thousands of candidates, and one of those fits the noise.
_PRICE_OF_A_LIBRARY = 8.0
DECIMALS_OF_EQUAL_ODDS = 6  # so that the rounding of a processor decides no ranking


@dataclass(frozen=True)
class Criterion:
    """The criterion for one set of data."""

    sample_size: float
    least_cost: float  # lower costs are rounding, or the error of the simulation
    least_gain: float
    # A number of terms that the user has asked for is granted: their parameters cost nothing.
    grants_energies: bool = False

    @classmethod
    def among(cls, fits: Iterable[Fit], objective: Objective) -> "Criterion":
        """The best of the fits shows how many independent numbers the data holds."""
        return cls(
            sample_size=objective.residuals(by_cost(fits)[0]).effective_sample_size,
            least_cost=objective.target.resolution**2,
            least_gain=_LEAST_GAIN_OF_A_TERM[objective.choices.select],
        )

    def between_counts(self, objective: Objective) -> "Criterion":
        """The criterion for the number of terms."""
        return replace(self, grants_energies=isinstance(objective.choices.terms, int))

    def __call__(self, fit: Fit) -> float:
        return self.of(fit.material, fit.cost, fit.plan)

    def of(self, material: Material, cost: float, plan: Plan) -> float:
        cost = max(cost, self.least_cost) * plan.odds_against(material)
        misfit = np.log(cost) + len(material.terms) * np.log1p(self.least_gain)
        return float(self.sample_size * misfit + self._price(material, plan))

    def _price(self, material: Material, plan: Plan) -> float:
        if self.grants_energies:
            others = from_terms(t for t in material.terms if not plan.library_of(t).is_energy)
            return _PRICE_OF_A_PARAMETER * plan.parameter_count(others)
        optional = [library for library in plan.libraries_in(material) if library.keyword]
        of_parameters = _PRICE_OF_A_PARAMETER * plan.parameter_count(material)
        return of_parameters + _PRICE_OF_A_LIBRARY * len(optional)

    def ranked(self, fits: Iterable[Fit]) -> list[Fit]:
        """Best first, without those that lock."""
        return sorted(by_cost(fits), key=lambda fit: round(self(fit), DECIMALS_OF_EQUAL_ODDS))

    def log_odds(self, fits: Sequence[Fit]) -> Floats:
        return -np.array([self(fit) for fit in fits]) / 2


def ranked(fits: Iterable[Fit], objective: Objective) -> list[Fit]:
    """Fits of equally many terms, best first: by the criterion, unless the score is asked for."""
    ordered = by_cost(fits)
    if len(ordered) < 2 or objective.choices.takes_highest_score:
        return ordered
    return Criterion.among(ordered, objective).ranked(ordered)
