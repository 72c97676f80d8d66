"""Two small laws that fpdask does not have, written as the file of a new law would be.

A test lists one with ``monkeypatch.setitem(LAWS, "dashpot", Dashpot())``.
"""

from typing import ClassVar

import numpy as np

from fpdask.materials.inelastic.law import NEGLIGIBLE, InelasticLaw


class Dashpot(InelasticLaw):
    """A Newtonian dashpot beside the spring, as in Kelvin and Voigt's solid. It has no state."""

    name, title, plural = "dashpot", "Dashpot", "dashpots"
    description = "With D the rate of deformation, a Newtonian dashpot adds the stress"
    formula = "2 eta D"

    allowed: ClassVar = {"eta": (0.0, np.inf)}
    stiffness = ("eta",)
    units: ClassVar = {"eta": "s"}

    option = "viscous"
    needs_time = True
    explains = frozenset({"rate_dependence", "hysteresis"})

    def initial_state(self):
        return None

    def update(self, values, state, step):
        velocity_gradient = (step.end - step.start) @ np.linalg.inv(step.end) / step.duration
        return None, values["eta"] * (velocity_gradient + velocity_gradient.T)

    def candidates(self, scales):
        return {"eta": np.array([NEGLIGIBLE * scales.peak_stress * scales.shortest_time])}


class Damage(InelasticLaw):
    """Damage that grows with the largest energy so far, which is its state."""

    name, title, plural = "damage", "Damage", "damage terms"
    description = "With Wmax the largest energy so far, the stress is multiplied by"
    formula = "1 − d (1 − exp(−Wmax / w))"

    allowed: ClassVar = {"d": (0.0, 1.0), "w": (0.0, np.inf)}
    nonzero = ("w",)
    stiffness = ("w",)
    shares = ("d",)

    option = "mullins"
    needs_unloading = True
    explains = frozenset({"hysteresis"})

    def initial_state(self):
        return 0.0

    def update(self, values, state, step):
        peak = np.maximum(state, step.energy)
        return peak, values["d"] * np.expm1(-peak / values["w"]) * step.stress

    def candidates(self, scales):
        return {"d": np.array([NEGLIGIBLE]), "w": scales.peak_energy * np.geomspace(0.03, 3, 7)}
