"""Which parameter values of the built-in models are known to be polyconvex.

A convex, growing function of I1 = |F|² or I2 = |cof F|² is polyconvex, and so is Σ λ^α for
|α| ≥ 1. The isochoric split divides these by powers of J. x^a / J^b stays convex only for
a ≥ b + 1, which keeps the I1 terms, loses I2, and needs α ≥ 3/2 or α ≤ −3. A foam has
whole stretches and a convex power of J, and needs α ≥ 1.
"""

from typing import Any

from fpdask.materials.energies.catalogue import is_built_in
from fpdask.materials.energies.model import fibres_of
from fpdask.materials.material import Material

LEAST_FOAM_EXPONENT = 1.0
_FACTORS_OF_I2 = ("c01", "c2")


def ogden_limits(*, compressible: bool) -> tuple[float, float]:
    """The ends of the range of exponents around zero that is not known to be polyconvex."""
    return (-3.0, 1.5) if compressible else (-1.0, 1.0)


def is_polyconvex(material: Material, *, compressible: bool) -> Any:
    """True where the values are known to be polyconvex. They may be numbers or lazy arrays."""
    known: Any = all(
        is_built_in(term.model) and term.model.name != "extended_tube" and not fibres_of(term.model)
        for term in material.terms
    )
    for term in material.terms:
        for name, value in term.parameters.items():
            if (term.model.name, name) == ("ogden", "alpha"):
                negative, positive = ogden_limits(compressible=compressible)
                known = known & ((value <= negative) | (value >= positive))
            elif (term.model.name, name) == ("hyperfoam", "alpha"):
                known = known & (value >= LEAST_FOAM_EXPONENT)
            elif compressible and name in _FACTORS_OF_I2:
                known = known & (value == 0)
            else:
                known = known & (value >= 0)
    return known
