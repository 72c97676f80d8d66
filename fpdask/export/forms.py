"""The forms in which solvers take an energy, and how the terms of a material add up to them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fpdask.materials.energies.catalogue import (
    ARRUDA_BOYCE_SERIES,
    is_built_in,
    resolve_model,
)
from fpdask.materials.energies.fibres import direction
from fpdask.materials.energies.foam import beta_of
from fpdask.materials.energies.model import fibres_of, trusted, uses_volume
from fpdask.materials.material import Material, Term, long_term

Power = tuple[int, int]  # (i, j) stands for (I1 − 3)^i (I2 − 3)^j

_POWER_OF_CONSTANT = {"c10": (1, 0), "c01": (0, 1), "c20": (2, 0), "c30": (3, 0)}
# Without a change of volume, the Ogden terms of these exponents are I1 − 3 and I2 − 3.
_POWER_OF_EXPONENT = {2.0: (1, 0), -2.0: (0, 1)}
_EXPONENT_OF_POWER = {power: exponent for exponent, power in _POWER_OF_EXPONENT.items()}

# This changes a foam's stress by a millionth, and leaves ten digits in an energy that is over β.
_LEAST_BETA = 1e-6

# The first part of the extended tube, with d = delta².
_CHAINS = trusted(
    "chains", "gc / 2 * ((1 - d) * (I1 - 3) / (1 - d * (I1 - 3)) + log(1 - d * (I1 - 3)))", ["gc"]
)


@dataclass(frozen=True)
class Form:
    """An energy in the form of one of a solver's models, with constants in fpdask's conventions.

    The ``order`` is its number of terms or its highest power. For a polynomial, ``constants`` maps
    each `Power` to its factor. For ``ogden`` it maps each exponent to its theta, and for any other
    form each name to its value.
    """

    name: str
    order: int
    constants: dict

    def factors(self, powers: Iterable[Power]) -> list[float]:
        """A polynomial's factors of these powers, which are zero where it lacks one."""
        return [self.constants.get(power, 0.0) for power in powers]

    def i1_factors(self, order: int) -> list[float]:
        """The constants C10, C20, … up to ``order``."""
        return self.factors((i, 0) for i in range(1, order + 1))

    def all_factors(self) -> list[float]:
        """The constants C10, C01, C20, C11, C02, C30, … up to the form's order."""
        degrees = range(1, self.order + 1)
        return self.factors((degree - j, j) for degree in degrees for j in range(degree + 1))

    def ogden_terms(self, modulus: Callable[[float, float], float]) -> list[tuple[float, float]]:
        """The modulus and the exponent of each term, given a solver's ``modulus(theta, alpha)``."""
        return [(modulus(theta, alpha), alpha) for alpha, theta in self.constants.items()]

    def gent(self) -> list[float]:
        """The shear modulus μ and the limit Jm of −(μ Jm / 2) ln(1 − (I1 − 3) / Jm)."""
        theta, alpha = self.constants["theta"], self.constants["alpha"]
        return [2 * theta * alpha, 1 / alpha]

    def foam_terms(self) -> list[tuple[float, float, float]]:
        """The mu, alpha and nu of each term of a foam."""
        return self.constants["terms"]

    def foam_betas(self) -> list[float]:
        """The β of each term of a foam, kept off zero for the solvers that divide by it."""
        betas = (beta_of(nu) for _, _, nu in self.foam_terms())
        return [beta if abs(beta) > _LEAST_BETA else _LEAST_BETA for beta in betas]

    def arruda_boyce(self) -> list[float]:
        """The modulus and the locking stretch."""
        return [self.constants["mu"], self.constants["lambda_m"]]


def is_term_of(term: Term, *names: str) -> bool:
    """Whether a term is of one of these built-in models, and not of a user's own of that name."""
    return term.model.name in names and is_built_in(term.model)


# The terms to express


def elastic_terms(material: Material) -> list[Term]:
    """The terms of the long-term energy that have any stiffness."""
    return _with_stiffness(long_term(material).terms)


def elastic_parts(material: Material) -> list[Term]:
    """The same terms, with each model that is a sum taken apart for solvers that have its parts."""
    return _with_stiffness(part for term in elastic_terms(material) for part in _parts(term))


def energy_uses_volume(material: Material) -> bool:
    """Whether the energy has a volumetric part of its own, as a foam's has."""
    return any(uses_volume(term.model) for term in elastic_terms(material))


def _with_stiffness(terms: Iterable[Term]) -> list[Term]:
    return [term for term in terms if any(term.parameters[name] for name in term.model.stiffness)]


def _parts(term: Term) -> list[Term]:
    values = term.parameters

    def part(model: str, **own: float) -> Term:
        return Term(resolve_model(model), own)

    if is_term_of(term, "extended_tube") and values["beta"]:
        gc, d, beta = values["gc"], values["delta"] ** 2, values["beta"]
        chains = Term(_CHAINS, {"gc": gc, "d": d}) if d else part("neo_hooke", c10=gc / 2)
        return [chains, part("ogden", theta=2 * values["ge"] / beta**2, alpha=-beta)]
    if is_term_of(term, "gasser_ogden_holzapfel"):
        pair = {name: values[name] for name in ("k1", "k2", "kappa", "angle")}
        return [part("neo_hooke", c10=values["c10"]), part("pair_exp", **pair)]
    if is_term_of(term, "holzapfel_ogden", "holzapfel_ogden_3") and values["b"]:
        if term.model.name == "holzapfel_ogden":
            sheets, coupling = "fibre_exp", "coupling_12"
        else:
            sheets, coupling = "normal_exp", "coupling_13"
        angle = values["angle"]
        return [
            part("demiray", theta=values["a"] / (2 * values["b"]), alpha=values["b"]),
            part("fibre_exp", k1=values["a_f"], k2=values["b_f"], kappa=0, angle=angle),
            part(sheets, k1=values["a_s"], k2=values["b_s"], kappa=0, angle=angle + 90),
            part(coupling, k1=values["a_fs"], k2=values["b_fs"], angle=angle),
        ]
    return [term]


# Isotropic forms


def forms_of(terms: Sequence[Term]) -> Iterator[Form]:
    """Every way to write a sum of terms as one isotropic model, the simplest first."""
    if not all(is_built_in(term.model) for term in terms):
        return
    if len(terms) == 1 and is_term_of(terms[0], "gent", "arruda_boyce"):
        yield Form(terms[0].model.name, 1, dict(terms[0].parameters))
    if powers := _added_up(map(_as_polynomial, terms)):
        order, has_i2 = max(map(sum, powers)), (0, 1) in powers
        if order == 1:
            yield Form("mooney_rivlin" if has_i2 else "neo_hooke", order, powers)
        else:
            yield Form("polynomial" if has_i2 else "yeoh", order, powers)
    if exponents := _added_up(map(_as_ogden, terms)):
        yield Form("ogden", len(exponents), exponents)


def _added_up(summands: Iterable[dict | None]) -> dict:
    """The sums of the factors that are not zero. They are empty if any summand is None."""
    total: dict[Any, float] = defaultdict(float)
    for summand in summands:
        if summand is None:
            return {}
        for key, factor in summand.items():
            total[key] += factor
    return {key: factor for key, factor in total.items() if factor}


def _as_polynomial(term: Term) -> dict[Power, float] | None:
    """The factor of each power in a term, or None if the term is no polynomial."""
    name, values = term.model.name, term.parameters
    if name == "ogden":
        power = _POWER_OF_EXPONENT.get(values["alpha"])
        return None if power is None else {power: values["theta"]}
    if name == "arruda_boyce":
        weights = (
            float(c) / values["lambda_m"] ** (2 * i) for i, c in enumerate(ARRUDA_BOYCE_SERIES)
        )
        return _expanded([values["mu"] * weight for weight in weights])
    if name == "carroll" and not values["c2"]:
        return _expanded([values["c1"], 0, 0, values["c4"]])
    if set(term.model.parameters) <= set(_POWER_OF_CONSTANT):
        constants = (key for key in term.model.parameters if values[key])
        return {_POWER_OF_CONSTANT[key]: values[key] for key in constants}
    return None


def _expanded(factors: Sequence[float]) -> dict[Power, float]:
    """Write Σ factor_i (I1^i − 3^i) in powers of I1 − 3, by the binomial theorem."""
    return _added_up(
        {(k, 0): factor * math.comb(i, k) * 3 ** (i - k) for k in range(1, i + 1)}
        for i, factor in enumerate(factors, 1)
    )


def _as_ogden(term: Term) -> dict[float, float] | None:
    """The theta of each exponent in a term, or None if the term is no sum of Ogden terms."""
    if term.model.name == "ogden":
        return {term.parameters["alpha"]: term.parameters["theta"]}
    powers = _as_polynomial(term)
    if powers is None or not set(powers) <= set(_EXPONENT_OF_POWER):
        return None
    return {_EXPONENT_OF_POWER[power]: factor for power, factor in powers.items()}


# Foams


def foam_of(terms: Sequence[Term]) -> Form | None:
    """The terms as one foam, or None unless all are of ``hyperfoam``."""
    if not terms or not all(is_term_of(term, "hyperfoam") for term in terms):
        return None
    rows = [tuple(float(t.parameters[name]) for name in ("mu", "alpha", "nu")) for t in terms]
    return Form("hyperfoam", len(terms), {"terms": rows})


# Fibres, which solvers take as Gasser, Ogden and Holzapfel's in a neo-Hookean matrix


class Fibre(NamedTuple):
    """A family of fibres with the energy k1 / (2 k2) (exp(k2 E²) − 1) while E is positive.

    Its strain is E = kappa (I1 − 3) + (1 − 3 kappa)(I4 − 1).
    """

    k1: float
    k2: float
    kappa: float
    direction: tuple[float, ...]


def is_exponential(term: Term) -> bool:
    """Whether a term consists of families of `Fibre`."""
    return is_term_of(term, "fibre_exp", "pair_exp", "normal_exp")


def matrix_and_fibres(terms: Sequence[Term]) -> tuple[float, list[Fibre]]:
    """The c10 of the matrix, and the fibres. There are none unless the terms add up to these."""
    c10 = 0.0
    if matrix := [term for term in terms if not is_exponential(term)]:
        form = next(forms_of(matrix), None)
        if form is None or form.name != "neo_hooke":
            return 0.0, []
        c10 = form.constants[1, 0]
    # Families that differ only in their k1 are one family.
    stiffnesses: dict[tuple[float, float, tuple[float, ...]], float] = defaultdict(float)
    for term in filter(is_exponential, terms):
        values = term.parameters
        for fibre in fibres_of(term.model):
            vector = [float(x) for x in direction(fibre, values)]
            # A fibre has no sense, so one of its two vectors is chosen. Adding 0.0 removes a −0.0.
            forward = max(tuple(sign * x + 0.0 for x in vector) for sign in (1, -1))
            stiffnesses[values["k2"], values["kappa"], forward] += values["k1"]
    fibres = [Fibre(k1, *shape) for shape, k1 in stiffnesses.items()]
    is_valid = c10 >= 0 and all(f.k1 > 0 and f.k2 > 0 and 0 <= f.kappa <= 1 / 3 for f in fibres)
    return c10, fibres if is_valid else []
