"""The prior, given some data: the samples that agree with it, and what they do beyond it."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.fitting.populations import Prior, Strains, basis, populations
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import simulate_all
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.modes import TESTS
from fpdask.materials.material import Material

_RESAMPLED = 1500  # enough for a 5 % quantile to be steady within a per cent
# A test holds only a few independent numbers, however many points it has, and further tests add
# less and less. With the count of points as the exponent, the bands would collapse.
_LIKELIHOOD_EXPONENT_PER_TEST, _MOST_TESTS_THAT_COUNT = 3.0, 4
_TESTS_IN_A_BIAXIAL_ONE = 3

# Data is unlike rubber if the best rubber misses it by this factor more than any other material
# does, and by the error of a model on top. The same goes for tissue.
_MISFIT_OF_AN_UNLIKE_MATERIAL = 1.5

_LOADS_PER_DIRECTION = 8  # of pseudo-observations
_SAME_LOAD = 0.01
_LEAST_SPREAD = 0.1  # of the median; real rubbers differ by that much even close to the data
_FURTHEST = 10.0  # a stress further off than this many times the expected one is no less likely


@dataclass(frozen=True, eq=False)
class PriorSamples:
    """The samples that agree with some data, each at the stiffness that the data gives it."""

    prior: Prior
    strains: Strains
    functions: Ints  # (sample, 4): rows of the basis
    factors: Floats  # (sample, 4)
    weights: Floats
    misfit: float  # of the best sample, relative to the data
    is_typical: bool  # whether the data is like the kind of material that the prior is of

    @classmethod
    def given(
        cls, prior: Prior, experiment: HomogeneousTests, stresses: Floats, roots: Floats
    ) -> "PriorSamples":
        """For measured stresses that have unit length when they are multiplied by ``roots``."""
        principal = experiment.stretches
        strains = Strains(
            float(np.sum(principal**2, axis=0).max() - 3), float(np.abs(np.log(principal)).max())
        )
        rows = basis(experiment, strains) * roots
        by_name = populations(prior, strains, np.linalg.norm(rows, axis=1))
        functions, factors = map(np.concatenate, zip(*by_name.values(), strict=True))
        along_data = np.vecdot(factors, (rows @ (roots * stresses))[functions])
        products = (rows @ rows.T)[functions[:, :, None], functions[:, None, :]]
        scales = along_data / np.einsum("si,sij,sj->s", factors, products, factors)
        squared_misfits = np.maximum(1 - scales * along_data, 0)

        sizes = [len(population.factors) for population in by_name.values()]
        best = (each.min(initial=1) for each in np.split(squared_misfits, np.cumsum(sizes)[:-1]))
        misfits = {name: float(each**0.5) for name, each in zip(by_name, best, strict=True)}
        misfit = min(misfits.values())
        is_typical = (
            misfits[prior.name] < _MISFIT_OF_AN_UNLIKE_MATERIAL * misfit + prior.model_error
        )
        # Data that is unlike the prior's own population leaves the say to the others.
        odds = dict(prior.odds) | {prior.name: float(is_typical)}
        tests = {run.test for run in experiment.runs.values()}
        count = sum(_TESTS_IN_A_BIAXIAL_ONE if len(TESTS[t].channels) > 1 else 1 for t in tests)
        exponent = _LIKELIHOOD_EXPONENT_PER_TEST * min(count, _MOST_TESTS_THAT_COUNT)
        each_sample = [odds[name] / max(n, 1) for name, n in zip(by_name, sizes, strict=True)]
        weights = (
            np.repeat(each_sample, sizes)
            * (1 + squared_misfits / prior.model_error**2) ** -exponent
        )
        kept, counts = systematic_sample(weights, _RESAMPLED)
        return cls(
            prior=prior,
            strains=strains,
            functions=functions[kept],
            factors=factors[kept] * scales[kept, None],
            weights=counts / _RESAMPLED,
            misfit=misfit,
            is_typical=is_typical,
        )

    def stresses(self, experiment: HomogeneousTests) -> Floats:
        """Over (sample, component)."""
        rows = basis(experiment, self.strains)
        return np.einsum("sk,skc->sc", self.factors, rows[self.functions])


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
        loads: dict[str, Floats] = {}
        for mode, limit in samples.prior.strain_limits:
            wanted = target.reach ** (limit * steps)
            low, high = target.tested(mode) or (1.0, 1.0)
            is_untested = (wanted < (1 - _SAME_LOAD) * low) | (wanted > (1 + _SAME_LOAD) * high)
            if is_untested.any():
                loads[mode] = np.append(loads.get(mode, []), wanted[is_untested])
        if not loads:
            return None
        experiment = HomogeneousTests.of_loads(loads)
        stresses = samples.stresses(experiment)
        low, median, high = quantiles(stresses, samples.weights, [0.05, 0.5, 0.95])
        spread = np.hypot((high - low) / 2, _LEAST_SPREAD * median)
        prior = samples.prior
        chi_square = prior.chi_square / len(target.tests) ** prior.fall_with_the_tests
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
