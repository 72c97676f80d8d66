"""What is particular to ``hyperfoam``: its values, its free sides and its written energy."""

from collections.abc import Mapping
from typing import Any

from fpdask.errors import FpdaskError
from fpdask.materials.energies.catalogue import HYPERFOAM, allowed_range
from fpdask.materials.energies.expression import substitute

_STRETCHES = " + ".join(f"(l{axis} * J**(1 / 3))**alpha" for axis in (1, 2, 3))
# Below this β, the limit for β = 0 is closer to the energy than rounding leaves its usual form.
_LEAST_WRITTEN_BETA = 1e-8


def beta_of(nu: Any) -> Any:
    """The exponent β of the volumetric term."""
    return nu / (1 - 2 * nu)


def is_poisson_ratio(nu: Any) -> Any:
    """Whether a foam can have this ratio. An array gives an array."""
    low, high = allowed_range(HYPERFOAM, "nu")
    return (low < nu) & (nu < high)


def check_foam(values: Mapping[str, float]) -> None:
    """Raise for the values at which a term has no energy."""
    if values["alpha"] == 0 or not is_poisson_ratio(values["nu"]):
        raise FpdaskError(
            "hyperfoam needs an alpha other than 0, and a nu above -1 and below 0.5. "
            f"Correct {dict(values)}."
        )


def foam_log_volume(nu: Any, driven: Any, free_axes: Any) -> Any:
    """ln J, given the sum of the driven logarithmic strains and the number of free axes.

    An axis is free of stress at the stretch J^(−β), whatever the exponents are.
    """
    return driven * (1 - 2 * nu) / (1 + (free_axes - 2) * nu)


def foam_formula(nu: float, *, power: str, slope: str) -> str:
    """A term's energy in its usual form, given how to write −alpha β and −alpha."""
    is_limit = abs(beta_of(nu)) <= _LEAST_WRITTEN_BETA
    volumetric = f"{slope} * log(J)" if is_limit else f"(J**({power}) - 1) / beta"
    return f"2 * mu / alpha**2 * ({_STRETCHES} - 3 + {volumetric})"


def written_foam(values: Mapping[str, float], digits: int | None) -> str:
    """A term's energy in its usual form, with its numbers written in."""
    alpha, beta = values["alpha"], beta_of(values["nu"])
    numbers = {**values, "beta": beta, "power": -alpha * beta, "slope": -alpha}
    return substitute(foam_formula(values["nu"], power="power", slope="slope"), numbers, digits)
