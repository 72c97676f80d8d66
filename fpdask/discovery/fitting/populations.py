"""What real materials are like: random samples of rubbers and of soft tissues.

Each sample is a sum of four basis functions, so that the stresses of all samples follow from those
of a few functions. docs/internals/fitting.md says where the ranges come from.

Rubbers and gels: ∂W/∂I1 = 1 + s ((I1 − 3) / x)^n + c (I1 / 3)^−p and ∂W/∂I2 = b (I2 / 3)^(m − 1),
where x is the largest tested I1 − 3. That is a network which stiffens as its chains run out,
softens at first, and has a share from entanglement that fades with the strain. In some, the
stiffening follows the largest stretch in place of I1.

Soft tissue: an Ogden term with a negative exponent, which makes it stiffer in compression, and one
with a positive exponent.

Other materials: two Ogden terms of any exponents. These are rare until data calls for them.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.energies.model import trusted

# So many samples put a few hundred within a model's error of a usual curve.
_RUBBERS, _TISSUES, _OTHERS = 40_000, 6_000, 6_000

_BASIS_SIZES = {
    "neo_hooke": 1,
    "stiffening": 12,
    "stiffening_by_stretch": 12,
    "softening": 12,
    "entanglement": 12,
    "ogden": 60,
}
_STIFFENING = trusted("stiffening", "x / (n + 1) * ((I1 - 3) / x)**(n + 1)", [])
_SOFTENING = trusted("softening", "3 / (1 - p) * (I1 / 3)**(1 - p)", [])
_ENTANGLEMENT = trusted("entanglement", "3 / m * (I2 / 3)**m", [])
_STIFFENING_POWERS = np.linspace(1, 4, _BASIS_SIZES["stiffening"])  # n
_STIFFENING_FACTORS = (0.01, 30.0)  # s, log-uniform
_SHARE_BY_STRETCH = 0.4  # of the rubbers, whose stiffening follows the largest stretch
# p. Filled rubber loses its first stiffness within a small strain, which takes a high power.
_SOFTENING_POWERS = np.geomspace(1.01, 16, _BASIS_SIZES["softening"])
_SOFTENING_FACTORS = (0.01, 2.0)  # c, log-uniform
_ENTANGLEMENT_POWERS = np.linspace(0.25, 0.75, _BASIS_SIZES["entanglement"])  # m
# Chains take a stretch of 1.5 or more to run out, so no rubber has doubled its stiffness before
# I1 − 3 reaches this. Tissue does so within a strain of 10 %.
_EARLIEST_DOUBLING = 0.5

# An Ogden exponent acts through its product with the largest logarithmic strain. Tissue is tested
# until it has stiffened several times, which makes that product about 2 in size.
_OGDEN_PRODUCTS = np.sinh(np.linspace(-3, 3, _BASIS_SIZES["ogden"]))
_NEGATIVE_PRODUCTS, _POSITIVE_PRODUCTS = (-3.5, -1.0), (0.5, 5.0)
_POSITIVE_OVER_NEGATIVE = (0.003, 1.0)  # the ratio of their moduli at rest, log-uniform


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What to assume where nothing was measured."""

    name: str  # of the population that it takes the material to be from
    odds: tuple[tuple[str, float], ...]  # of that population, and of those that it might be from
    # No model describes such a material better than this, over all of its modes.
    model_error: float
    # By this share its tests disagree, as each is of another specimen.
    scatter: float
    # Up to which multiples of the largest logarithmic strain the prior speaks in each mode.
    strain_limits: tuple[tuple[str, float], ...]

    # These are set by benchmarks/prior_left_out.py.
    entanglement: float = 0.15  # the median of b, which is log-normal
    entanglement_spread: float = 0.5  # the standard deviation of its logarithm
    chi_square: float = 20.0  # of a material at the edge of the band, at each pseudo-observation
    # Further tests show how the modes differ, which is most of what the prior knows. So its weight
    # falls with this power of their number.
    fall_with_the_tests: float = 3.0


PRIORS = {
    "rubber": Prior(
        name="rubber",
        odds=(("rubber", 1.0), ("tissue", 1e-3), ("other", 3e-4)),
        model_error=0.02,
        scatter=0.04,
        strain_limits=(
            ("uniaxial", -0.5),
            ("uniaxial", 1.2),
            ("equibiaxial", 1.0),
            ("pure_shear", 1.0),
        ),
    ),
    "tissue": Prior(
        name="tissue",
        odds=(("tissue", 1.0), ("other", 0.03)),
        model_error=0.08,
        scatter=0.15,
        strain_limits=(("uniaxial", -1.0), ("uniaxial", 1.0), ("pure_shear", 1.0)),
    ),
}


class Strains(NamedTuple):
    """The largest that were tested. They set the scales of the basis functions."""

    i1_minus_3: float
    logarithmic: float


class Population(NamedTuple):
    """Samples of materials, before any data."""

    functions: Ints  # (sample, 4): rows of the basis
    factors: Floats  # (sample, 4)


def populations(prior: Prior, strains: Strains, lengths: Floats) -> dict[str, Population]:
    """The samples of each population that the prior has odds for.

    ``lengths`` are those of the basis functions' stresses at the measured points.
    """
    # Nothing is known of the others, so their factors are their terms' shares of the stress.
    functions, shares = _others()
    found = {"tissue": _tissues(), "other": Population(functions, shares / lengths[functions])}
    if "rubber" in dict(prior.odds):
        rubbers = _rubbers(prior)
        is_possible = _stiffening_at(_EARLIEST_DOUBLING, rubbers, strains) <= 1
        found["rubber"] = Population(rubbers.functions[is_possible], rubbers.factors[is_possible])
    return found


def basis(experiment: HomogeneousTests, strains: Strains) -> Floats:
    """The stresses of the basis functions, in the order of `_BASIS_SIZES`."""
    strain, powers = strains.logarithmic, _STIFFENING_POWERS
    # An Ogden term that ends as high and as steep as each power of I1 − 3 does.
    steep = 2 - 2 * powers / np.expm1(-2 * strain)
    exponents = _OGDEN_PRODUCTS / strain
    functions = [
        (BUILT_IN["neo_hooke"], {"c10": np.ones(1)}),
        (_STIFFENING, {"x": np.full(len(powers), strains.i1_minus_3), "n": powers}),
        (BUILT_IN["ogden"], {"theta": 2 / steep * np.exp((2 - steep) * strain), "alpha": steep}),
        (_SOFTENING, {"p": _SOFTENING_POWERS}),
        (_ENTANGLEMENT, {"m": _ENTANGLEMENT_POWERS}),
        (BUILT_IN["ogden"], {"theta": 2 / exponents**2, "alpha": exponents}),  # of modulus 1
    ]
    return np.vstack([experiment.simulate(model, values) for model, values in functions])


def _rows_of(kind: str) -> Ints:
    return np.flatnonzero(np.repeat(list(_BASIS_SIZES), list(_BASIS_SIZES.values())) == kind)


@cache
def _rubbers(prior: Prior) -> Population:
    """The four places hold the network, its stiffening, its softening and its entanglement."""
    random = np.random.default_rng(0)
    power = random.integers(len(_STIFFENING_POWERS), size=_RUBBERS)
    is_by_stretch = random.uniform(size=_RUBBERS) < _SHARE_BY_STRETCH
    stiffening = [_rows_of(kind)[power] for kind in ("stiffening_by_stretch", "stiffening")]
    functions = [
        _rows_of("neo_hooke").repeat(_RUBBERS),
        np.where(is_by_stretch, *stiffening),
        random.choice(_rows_of("softening"), _RUBBERS),
        random.choice(_rows_of("entanglement"), _RUBBERS),
    ]
    factors = [
        np.ones(_RUBBERS),
        _log_uniform(random, _STIFFENING_FACTORS, _RUBBERS),
        _log_uniform(random, _SOFTENING_FACTORS, _RUBBERS),
        prior.entanglement * random.lognormal(sigma=prior.entanglement_spread, size=_RUBBERS),
    ]
    return Population(np.column_stack(functions), np.column_stack(factors))


def _stiffening_at(i1_minus_3: float, rubbers: Population, strains: Strains) -> Floats:
    """What stiffening adds to each rubber's ∂W/∂I1, over the network's own."""
    powers = np.zeros(sum(_BASIS_SIZES.values()))
    for kind in ("stiffening", "stiffening_by_stretch"):
        powers[_rows_of(kind)] = _STIFFENING_POWERS
    functions, factors = rubbers
    return factors[:, 1] * ((i1_minus_3 / strains.i1_minus_3) ** powers)[functions[:, 1]]


@cache
def _tissues() -> Population:
    """Each sign has two neighbouring exponents, whose mixture stands for any one between them."""
    random = np.random.default_rng(1)
    functions, factors = [], []
    moduli = np.ones(_TISSUES), _log_uniform(random, _POSITIVE_OVER_NEGATIVE, _TISSUES)
    for ends, modulus in zip((_NEGATIVE_PRODUCTS, _POSITIVE_PRODUCTS), moduli, strict=True):
        place = np.interp(random.uniform(*ends, _TISSUES), _OGDEN_PRODUCTS, _rows_of("ogden"))
        below, share = place.astype(int), place % 1
        functions += [below, below + 1]
        factors += [modulus * (1 - share), modulus * share]
    return Population(np.column_stack(functions), np.column_stack(factors))


@cache
def _others() -> Population:
    """They use two of the four places. The third power lets one term dominate in most."""
    random = np.random.default_rng(2)
    shares = random.uniform(size=(_OTHERS, 4)) ** 3 * [1, 1, 0, 0]
    return Population(random.choice(_rows_of("ogden"), (_OTHERS, 4)), shares)


def _log_uniform(random: np.random.Generator, ends: tuple[float, float], count: int) -> Floats:
    return np.exp(random.uniform(np.log(ends[0]), np.log(ends[1]), count))
