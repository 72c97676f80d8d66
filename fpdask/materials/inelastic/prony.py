"""A Prony series: the isochoric second Piola-Kirchhoff stress relaxes as a sum of exponentials."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.inelastic.branches import ViscousBranch, compiled, decay
from fpdask.materials.inelastic.law import (
    NEGLIGIBLE,
    History,
    RecordScales,
    TimeStep,
    Values,
    add_into,
)

# A fit varies g by its logarithm. These ends only keep it from running on to 0 or to 1.
_FITTED_SHARES = (1e-9, 1 - 1e-6)


class Prony(ViscousBranch):
    """The state is the long-term stress S at the last point, and the branch's convolution of it."""

    name = "prony"
    title = "Prony branch"
    plural = "Prony branches"
    description = (
        "Each branch relaxes the share g of the instantaneous stress. With S the long-term "
        "isochoric second Piola-Kirchhoff stress, it adds"
    )
    formula = "g / (1 − Σg) ∫ exp(−(t − s) / tau) dS(s)"

    allowed: ClassVar = {"g": (0.0, 1.0), "tau": (0.0, np.inf)}
    shares = ("g",)

    def initial_state(self) -> Any:
        return 0.0, 0.0

    def update(self, values: Values, state: Any, step: TimeStep) -> tuple[Any, Floats]:
        before, convolution = state
        pressure = np.trace(step.stress, axis1=-2, axis2=-1)[..., None, None] / 3
        inverse = np.linalg.inv(step.end)
        after = inverse @ (step.stress - pressure * np.eye(3)) @ inverse.T
        kept, added = np.vectorize(decay)(step.duration / values["tau"])
        convolution = kept * convolution + added * (after - before)
        weight = values["g"] / (1 - values["g"].sum(axis=0))
        return (after, convolution), weight * (step.end @ convolution @ step.end.T)

    def integrate(self, terms: Sequence[Values], history: History) -> Floats:
        deviator = history.stress.copy()
        normal = deviator[..., :3, :]
        normal -= normal.sum(axis=-2, keepdims=True) / 3
        piola = history.path.pulled_back(deviator)
        lasting = self.lasting_share(terms)
        total: Any = 0.0
        for values in terms:
            convolution = _convolution(history.time, values["tau"], piola)
            total = add_into(values["g"] / lasting * convolution, total)
        return history.path.pushed_forward(total)

    def added_modulus(self, terms: Sequence[Values], long_term_modulus: float) -> float:
        return float(long_term_modulus / self.lasting_share(terms) - long_term_modulus)

    def candidates(self, scales: RecordScales) -> dict[str, Floats]:
        return {"g": np.array([NEGLIGIBLE]), "tau": self.candidate_times(scales)}

    def bounds(self, scales: RecordScales) -> dict[str, tuple[float, float]]:
        return {"g": _FITTED_SHARES, **super().bounds(scales)}


def _convolution(time: Floats, tau: Any, stress: Floats) -> Floats:
    """∫ exp(−(t − s) / tau) dS(s) for a stress over (…, component, point), which broadcasts."""
    tau = np.asarray(tau, dtype=float)
    convolution = np.empty(np.broadcast(tau, stress).shape)
    convolution[...] = stress
    taus = np.empty_like(convolution[..., :1, :1])
    taus[...] = tau
    _convolve_in_place(time, taus.ravel(), convolution.reshape(-1, *stress.shape[-2:]))
    return convolution


@compiled(calls=[decay])
def _convolve_in_place(time: Floats, taus: Floats, stress: Floats) -> None:
    """Replace a stress over (entry, component, point) by its convolution.

    The result is exact where the stress changes at a steady rate between the points.
    """
    for entry in range(len(taus)):
        before = stress[entry, :, 0].copy()
        stress[entry, :, 0] = 0.0
        for point in range(1, len(time)):
            kept, added = decay((time[point] - time[point - 1]) / taus[entry])
            for component in range(len(before)):
                after = stress[entry, component, point]
                faded = kept * stress[entry, component, point - 1]
                stress[entry, component, point] = faded + added * (after - before[component])
                before[component] = after


LAW = Prony()
