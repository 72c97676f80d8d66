"""Mullins softening after Ogden and Roxburgh: the stress is lower below the peak of the energy."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.inelastic.law import (
    NEGLIGIBLE,
    History,
    InelasticLaw,
    RecordScales,
    TimeStep,
    Values,
)

# m + beta Wmax is the fall of the energy over which the softening sets in. The candidates cover
# every width from an almost sudden drop to one that is spread over the whole unloading.
_CANDIDATE_M = np.geomspace(0.003, 1, 6)  # as shares of the peak energy
_CANDIDATE_BETA = np.array([0.01, 0.1, 0.4, 1])
# A fit starts from a loss of at most three quarters of the stress, well inside r's bound of 1.
_LEAST_STARTING_R = 1.3
# At r = 1 all stress can be lost. At the upper ends, the softening is too slight to measure.
_FITTED_R = (1 + 1e-6, 1e6)
_FITTED_BETA = (0.0, 100.0)


class Mullins(InelasticLaw):
    """The state is the largest long-term energy so far."""

    name = "mullins"
    title = "Mullins"
    plural = "Mullins terms"
    description = "Below the largest energy so far, Wmax, the long-term stress is multiplied by"
    formula = "1 − erf((Wmax − W) / (m + beta Wmax)) / r"

    allowed: ClassVar = {"r": (1.0, np.inf), "m": (0.0, np.inf), "beta": (0.0, np.inf)}
    stiffness = ("m",)

    option = "mullins"
    needs_unloading = True
    explains = frozenset({"hysteresis"})

    def initial_state(self) -> Any:
        return 0.0

    def update(self, values: Values, state: Any, step: TimeStep) -> tuple[Any, Floats]:
        peak = np.maximum(state, step.energy)
        # Several terms multiply their factors, so they add their stress as one.
        factor = _factor(values, step.energy, peak).prod(axis=0, keepdims=True)
        return peak, (factor - 1) * step.stress

    def integrate(self, terms: Sequence[Values], history: History) -> Floats:
        peak = np.maximum.accumulate(history.energy, axis=-1)
        factor: Any = 1.0
        for values in terms:
            factor = factor * _factor(values, history.energy, peak)
        return (factor - 1) * history.stress

    def is_admissible(self, values: Values) -> Any:
        return super().is_admissible(values) & (values["m"] + values["beta"] > 0)

    def requirement(self) -> str:
        return "r from 1 up, and m and beta from 0 up but not both 0"

    def candidates(self, scales: RecordScales) -> dict[str, Floats]:
        return {
            "r": np.array([1 / NEGLIGIBLE]),
            "m": scales.peak_energy * _CANDIDATE_M,
            "beta": _CANDIDATE_BETA,
        }

    def amplified(self, values: Mapping[str, float], factor: float) -> dict[str, float]:
        return {**values, "r": max(values["r"] / factor, _LEAST_STARTING_R)}

    def bounds(self, scales: RecordScales) -> dict[str, tuple[float, float]]:
        return {"r": _FITTED_R, "beta": _FITTED_BETA}


def _factor(values: Values, energy: Floats, peak: Floats) -> Floats:
    """The share of the long-term stress that is left."""
    from scipy.special import erf

    # With m = 0 the width is zero until the first loading, and so is the fall of the energy.
    width = np.maximum(values["m"] + values["beta"] * peak, np.finfo(float).tiny)
    return 1 - erf((peak - energy) / width) / values["r"]


LAW = Mullins()
