"""The prior: samples of materials that behave like real ones, weighted by how well each fits.

Rubbers and gels: ∂W/∂I1 = 1 + s ((I1 − 3) / x)^n + c (I1 / 3)^−p and ∂W/∂I2 = b (I2 / 3)^(m − 1),
where x is the largest tested I1 − 3. That is a network which stiffens as its chains run out,
softens at first, and has a share from entanglement that fades with the strain. In some, the
stiffening follows the largest stretch in place of I1.

Tissue, which can be far stiffer in compression: two Ogden terms of any exponents. It is rare until
data calls for it.

docs/internals/fitting.md says where the ranges and the weights come from.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import simulate_all
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.modes import TESTS
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.energies.model import trusted
from fpdask.materials.material import Material

_RUBBERS, _TISSUES = 40_000, 10_000
_ODDS_OF_TISSUE = 1e-3
_RESAMPLED = 1500  # enough for a 5 % quantile to be steady within a per cent

# Each sample is a sum of four basis functions. This is how many there are of each kind.
_BASIS_SIZES = {
    "neo_hooke": 1,
    "stiffening": 12,
    "softening": 12,
    "entanglement": 12,
    "tissue": 36,
    "stiffening_by_stretch": 12,
}
_STIFFENING = trusted("stiffening", "x / (n + 1) * ((I1 - 3) / x)**(n + 1)", [])
_SOFTENING = trusted("softening", "3 / (1 - p) * (I1 / 3)**(1 - p)", [])
_ENTANGLEMENT = trusted("entanglement", "3 / m * (I2 / 3)**m", [])
_STIFFENING_FACTORS, _SOFTENING_FACTORS = (0.01, 30.0), (0.01, 2.0)  # s and c, log-uniform
_MEDIAN_ENTANGLEMENT = 0.15  # b, log-normal
_SHARE_STIFFENING_BY_STRETCH = 0.4

MODEL_ERROR = 0.02  # no model describes a real material better, over all of its modes
# A test holds only a few independent numbers, however many points it has, and further tests add
# less and less. With the count of points as the exponent, the bands would collapse.
_LIKELIHOOD_EXPONENT_PER_TEST, _MOST_TESTS_THAT_COUNT = 3.0, 4
_TESTS_IN_A_BIAXIAL_ONE = 3

# Pseudo-observations lie at this many loads in each direction, up to these multiples of the
# largest logarithmic strain that was tested.
_LOADS_PER_DIRECTION = 8
_STRAIN_LIMITS = {"uniaxial": (-0.5, 1.2), "equibiaxial": (1.0,), "pure_shear": (1.0,)}
_SAME_LOAD = 0.01
_LEAST_SPREAD = 0.1  # of the median; real rubbers differ by that much even close to the data
# Straying to the edge of the band costs this χ² at each pseudo-observation, if there is one test.
# Further tests show how the modes differ, which is most of what the prior knows, so its weight
# falls steeply with their number: to 3 % with two, and to 0.4 % with three.
_CHI_SQUARE_AT_THE_EDGE, _FALL_WITH_THE_TESTS = 3.0, 5
_FURTHEST = 10.0  # a stress further off than this many times the expected one is no less likely


class _Strains(NamedTuple):
    """The largest that were tested. They set the scales of the basis functions."""

    i1_minus_3: float
    logarithmic: float


@dataclass(frozen=True, eq=False)
class PriorSamples:
    """The samples that agree with some data, each at the stiffness that the data gives it."""

    strains: _Strains
    functions: Ints  # (sample, 4): rows of the basis
    factors: Floats  # (sample, 4)
    weights: Floats
    misfit: float  # of the best sample, relative to the data

    @classmethod
    def given(cls, experiment: HomogeneousTests, stresses: Floats, roots: Floats) -> "PriorSamples":
        """For measured stresses that have unit length when they are multiplied by ``roots``."""
        principal = experiment.stretches
        strains = _Strains(
            float(np.sum(principal**2, axis=0).max() - 3), float(np.abs(np.log(principal)).max())
        )
        basis = _basis(experiment, strains) * roots
        functions, factors, odds = _samples()
        # A tissue's two factors are their terms' shares of the stress.
        is_tissue = np.isin(functions, _rows_of("tissue"))
        factors = factors / np.where(is_tissue, np.linalg.norm(basis, axis=1)[functions], 1)
        along_data = np.vecdot(factors, (basis @ (roots * stresses))[functions])
        products = (basis @ basis.T)[functions[:, :, None], functions[:, None, :]]
        scales = along_data / np.einsum("si,sij,sj->s", factors, products, factors)
        squared_misfits = np.maximum(1 - scales * along_data, 0)

        tests = {run.test for run in experiment.runs.values()}
        count = sum(_TESTS_IN_A_BIAXIAL_ONE if len(TESTS[t].channels) > 1 else 1 for t in tests)
        exponent = _LIKELIHOOD_EXPONENT_PER_TEST * min(count, _MOST_TESTS_THAT_COUNT)
        weights = odds * (1 + squared_misfits / MODEL_ERROR**2) ** -exponent
        kept, counts = systematic_sample(weights, _RESAMPLED)
        return cls(
            strains=strains,
            functions=functions[kept],
            factors=factors[kept] * scales[kept, None],
            weights=counts / _RESAMPLED,
            misfit=float(np.sqrt(squared_misfits.min())),
        )

    def stresses(self, experiment: HomogeneousTests) -> Floats:
        """Over (sample, component)."""
        basis = _basis(experiment, self.strains)
        return np.einsum("sk,skc->sc", self.factors, basis[self.functions])


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    """What real materials do where a target has no data, as further points of little weight."""

    experiment: HomogeneousTests
    expected: Floats
    root_weights: Floats  # in the units of a target whose data has unit length

    @classmethod
    def beyond(
        cls, target: HomogeneousTarget, samples: PriorSamples, noise: float, sample_size: float
    ) -> "PseudoObservations | None":
        """The samples' median, weighted against data of this relative noise and effective size."""
        steps = np.arange(1, _LOADS_PER_DIRECTION + 1) / _LOADS_PER_DIRECTION
        loads = {}
        for mode, limits in _STRAIN_LIMITS.items():
            wanted = target.reach ** np.outer(limits, steps).ravel()
            low, high = target.tested(mode) or (1.0, 1.0)
            is_untested = (wanted < (1 - _SAME_LOAD) * low) | (wanted > (1 + _SAME_LOAD) * high)
            if is_untested.any():
                loads[mode] = wanted[is_untested]
        if not loads:
            return None
        experiment = HomogeneousTests.of_loads(loads)
        stresses = samples.stresses(experiment)
        low, median, high = quantiles(stresses, samples.weights, [0.05, 0.5, 0.95])
        spread = np.hypot((high - low) / 2, _LEAST_SPREAD * median)
        chi_square = _CHI_SQUARE_AT_THE_EDGE / len(target.tests) ** _FALL_WITH_THE_TESTS
        return cls(experiment, median, noise * np.sqrt(chi_square / sample_size) / spread)

    @property
    def weighted_expectation(self) -> Floats:
        return self.root_weights * self.expected

    def simulate(self, materials: Material) -> Floats:
        return simulate_all(self.experiment, materials)

    def residuals(self, stresses: Floats) -> Floats:
        """Bounded, also for a material that locks, so that data can overrule the prior."""
        relative = np.nan_to_num(stresses / self.expected - 1, nan=np.inf, posinf=np.inf)
        return self.weighted_expectation * _FURTHEST * np.tanh(relative / _FURTHEST)


def quantiles(stresses: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Over (level, component), of stresses over (sample, component). NaN counts as the highest."""
    ordered = np.where(np.isnan(stresses), np.inf, stresses)
    found = np.quantile(ordered, levels, axis=0, weights=weights, method="inverted_cdf")
    return np.where(np.isposinf(found), np.nan, found)


def systematic_sample(weights: Floats, count: int) -> tuple[Ints, Ints]:
    """Draw positions by their weights, in even steps. Returns each one, and how often it came."""
    steps = (np.arange(count) + 0.5) / count * weights.sum()
    return np.unique(np.searchsorted(np.cumsum(weights), steps), return_counts=True)


def _rows_of(kind: str) -> Ints:
    return np.flatnonzero(np.repeat(list(_BASIS_SIZES), list(_BASIS_SIZES.values())) == kind)


def _basis(experiment: HomogeneousTests, strains: _Strains) -> Floats:
    """The stresses of the basis functions, in the order of `_BASIS_SIZES`."""
    sizes, strain = _BASIS_SIZES, strains.logarithmic
    powers = np.linspace(1, 4, sizes["stiffening"])
    tissue_exponents = np.sinh(np.linspace(-3, 3, sizes["tissue"])) / strain
    # An Ogden term that ends as high and as steep as each power of I1 − 3 does.
    exponents = 2 - 2 * powers / np.expm1(-2 * strain)
    moduli = 2 / exponents * np.exp((2 - exponents) * strain)
    functions = [
        (BUILT_IN["neo_hooke"], {"c10": np.ones(1)}),
        (_STIFFENING, {"x": np.full(len(powers), strains.i1_minus_3), "n": powers}),
        (_SOFTENING, {"p": np.linspace(1.01, 4, sizes["softening"])}),
        (_ENTANGLEMENT, {"m": np.linspace(0.25, 0.75, sizes["entanglement"])}),
        (BUILT_IN["ogden"], {"theta": np.ones(sizes["tissue"]), "alpha": tissue_exponents}),
        (BUILT_IN["ogden"], {"theta": moduli, "alpha": exponents}),
    ]
    return np.vstack([experiment.simulate(model, values) for model, values in functions])


@cache
def _samples() -> tuple[Ints, Floats, Floats]:
    """The rows of the basis that each sample is made of, their factors, and its prior odds."""
    random = np.random.default_rng(0)
    shapes = random.integers(_BASIS_SIZES["stiffening"], size=(_RUBBERS, 3)).T
    uniform = random.uniform(size=(_RUBBERS, 3)).T
    entanglement = _MEDIAN_ENTANGLEMENT * np.exp(random.normal(size=_RUBBERS))
    is_by_stretch = random.uniform(size=_RUBBERS) < _SHARE_STIFFENING_BY_STRETCH
    stiffening = (_rows_of(kind)[shapes[0]] for kind in ("stiffening_by_stretch", "stiffening"))
    rubber_functions = [
        _rows_of("neo_hooke").repeat(_RUBBERS),
        np.where(is_by_stretch, *stiffening),
        _rows_of("softening")[shapes[1]],
        _rows_of("entanglement")[shapes[2]],
    ]
    rubber_factors = [
        np.ones(_RUBBERS),
        _log_uniform(uniform[0], *_STIFFENING_FACTORS),
        _log_uniform(uniform[1], *_SOFTENING_FACTORS),
        entanglement,
    ]
    tissue_functions = _rows_of("tissue")[
        random.integers(_BASIS_SIZES["tissue"], size=(_TISSUES, 4))
    ]
    # The third power lets one term dominate in most tissues. They use two of the four places.
    tissue_factors = random.uniform(size=(_TISSUES, 4)) ** 3 * [1, 1, 0, 0]
    return (
        np.vstack([np.column_stack(rubber_functions), tissue_functions]),
        np.vstack([np.column_stack(rubber_factors), tissue_factors]),
        np.repeat([1 / _RUBBERS, _ODDS_OF_TISSUE / _TISSUES], [_RUBBERS, _TISSUES]),
    )


def _log_uniform(uniform: Floats, low: float, high: float) -> Floats:
    return low * (high / low) ** uniform
