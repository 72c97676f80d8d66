"""The shapes in which solvers take an energy."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from fpdask.materials.energies.catalogue import ARRUDA_BOYCE_SERIES, catalogue
from fpdask.materials.material import Term

_POWERS = {"c10": (1, 0), "c01": (0, 1), "c20": (2, 0), "c30": (3, 0)}


@dataclass(frozen=True)
class Form:
    """An energy in the shape of a solver's model, in our conventions.

    ``constants`` maps an exponent to its theta for ``ogden``; a name to its value for ``gent`` and
    ``arruda_boyce``, and for a form of one solver's own; and otherwise (i, j) to the factor of
    (I1 − 3)^i (I2 − 3)^j.
    """

    name: str
    order: int
    constants: dict

    def powers(self, *powers: tuple[int, int]) -> list[float]:
        return [self.constants.get(power, 0.0) for power in powers]

    def series(self, order: int) -> list[float]:
        """C10, C20, … up to ``order``."""
        return self.powers(*((i, 0) for i in range(1, order + 1)))

    def triangle(self) -> list[float]:
        """C10, C01, C20, C11, C02, C30, … up to the form's order."""
        return self.powers(*((n - j, j) for n in range(1, self.order + 1) for j in range(n + 1)))

    def ogden_pairs(self, modulus: Callable[[float, float], float]) -> list[float]:
        return [
            x for alpha, theta in self.constants.items() for x in (modulus(theta, alpha), alpha)
        ]

    def gent(self) -> list[float]:
        """The shear modulus and Jm of −(μ Jm / 2) ln(1 − (I1 − 3) / Jm)."""
        theta, alpha = self.constants["theta"], self.constants["alpha"]
        return [2 * theta * alpha, 1 / alpha]

    def arruda_boyce(self) -> list[float]:
        return [self.constants["mu"], self.constants["lambda_m"]]


def is_built_in(term: Term, name: str | None = None) -> bool:
    """Whether a term is of a model of ours, and of this one if it is named."""
    return term.model == catalogue().get(name or term.model.name)


def forms_of(terms: Sequence[Term]) -> Iterator[Form]:
    """Every way to write a sum as one model, the plainest first."""
    if not all(map(is_built_in, terms)):
        return
    if len(terms) == 1 and terms[0].model.name in ("gent", "arruda_boyce"):
        yield Form(terms[0].model.name, 1, dict(terms[0].parameters))
    if powers := _merged([_as_polynomial(term) for term in terms]):
        order, has_i2 = max(map(sum, powers)), (0, 1) in powers
        names = ("neo_hooke", "mooney_rivlin") if order == 1 else ("yeoh", "polynomial")
        yield Form(names[has_i2], order, powers)
    if exponents := _merged([_as_ogden(term) for term in terms]):
        yield Form("ogden", len(exponents), exponents)


def _merged(parts: list[dict | None]) -> dict:
    total: Counter = Counter()
    for part in parts:
        if part is None:
            return {}
        total.update(part)
    return {key: value for key, value in total.items() if value}


def _as_polynomial(term: Term) -> dict | None:
    name, values = term.model.name, term.parameters
    if name == "ogden":
        power = {2.0: (1, 0), -2.0: (0, 1)}.get(values["alpha"])
        return None if power is None else {power: values["theta"]}
    if name == "arruda_boyce":
        weights = (
            float(c) / values["lambda_m"] ** (2 * i) for i, c in enumerate(ARRUDA_BOYCE_SERIES)
        )
        return _expanded([values["mu"] * weight for weight in weights])
    if name == "carroll" and not values["c2"]:
        return _expanded([values["c1"], 0, 0, values["c4"]])
    if set(term.model.parameters) <= set(_POWERS):
        return {_POWERS[key]: values[key] for key in term.model.parameters if values[key]}
    return None


def _expanded(factors: Sequence[float]) -> dict:
    """Σ factor_i (I1^i − 3^i), in powers of I1 − 3."""
    powers: dict = Counter()
    for i, factor in enumerate(factors, 1):
        powers.update({(k, 0): factor * math.comb(i, k) * 3 ** (i - k) for k in range(1, i + 1)})
    return {power: value for power, value in powers.items() if value}


def _as_ogden(term: Term) -> dict | None:
    if term.model.name == "ogden":
        return {term.parameters["alpha"]: term.parameters["theta"]}
    exponents, powers = {(1, 0): 2.0, (0, 1): -2.0}, _as_polynomial(term)
    if powers is None or not set(powers) <= set(exponents):
        return None
    return {exponents[power]: value for power, value in powers.items()}
