"""A crowd of materials that behave like real ones, weighted by how well each fits the data.

Rubbers and gels: ∂W/∂I1 = 1 + s ((I1 − 3) / x)^n + c (I1 / 3)^−p and ∂W/∂I2 = b (I2 / 3)^(m − 1),
where x is the largest tested I1 − 3. That is a network which stiffens as its chains run out,
softens at first, and has a share from entanglement that fades with the strain. In some, the
stiffening follows the largest stretch in place of I1.

Tissue, which can be far stiffer in compression: two Ogden terms of any exponents. It is rare until
data calls for it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.targets.guide import Guide
from fpdask.discovery.targets.target import Target
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.energies.model import trusted

_RUBBERS, _TISSUES = 40_000, 10_000
_TISSUE_SHARE = 1e-3
_STEPS = 12
_STIFFENING = trusted("stiffening", "x / (n + 1) * ((I1 - 3) / x)**(n + 1)", [])
_SOFTENING = trusted("softening", "3 / (1 - p) * (I1 / 3)**(1 - p)", [])
_ENTANGLEMENT = trusted("entanglement", "3 / m * (I2 / 3)**m", [])
_EXPONENTS = np.sinh(np.linspace(-3, 3, 3 * _STEPS))  # times the largest logarithmic strain
# No model is exact to better than this, and a test holds about three independent numbers.
_MODEL_ERROR, _POWER_PER_TEST = 0.02, 3.0
_KEPT = 1500
_LEAST_SPREAD = 0.1
# With one test, straying to the band's edge costs a χ² of 3 at each point. More tests need less.
_PULL = 3.0


@dataclass(frozen=True, eq=False)
class Crowd:
    """Each member is a sum of four of a few basic curves."""

    largest: tuple[float, float]  # I1 − 3, and the logarithmic strain
    curves: Ints  # (member, 4)
    factors: Floats
    weights: Floats
    misfit: float  # of its best member, relative to the data

    def stresses(self, experiment: HomogeneousTests) -> Floats:
        """Over (member, component)."""
        return np.einsum("mk,mkc->mc", self.factors, _basis(experiment, *self.largest)[self.curves])


def crowd_for(experiment: HomogeneousTests, measured: Floats, root_weights: Floats) -> Crowd:
    """For data of unit length under these weights."""
    stretches = experiment.stretches
    largest = float(np.sum(stretches**2, axis=0).max() - 3), float(np.abs(np.log(stretches)).max())
    basis = _basis(experiment, *largest) * root_weights
    curves, factors, prior = _members()
    lengths = np.linalg.norm(basis, axis=1)
    factors = factors / np.where(
        (curves > 3 * _STEPS) & (curves <= 6 * _STEPS), lengths[curves], 1
    )  # Ogden terms by share
    along = np.vecdot(factors, (basis @ (root_weights * measured))[curves])
    gram = (basis @ basis.T)[curves[:, :, None], curves[:, None, :]]
    scales = along / np.einsum("mi,mij,mj->m", factors, gram, factors)
    losses = np.maximum(1 - scales * along, 0)
    counted = [test for test, at in _places(experiment).items() if root_weights[at].any()]
    tests = sum(3 if experiment.runs[test].loads.ndim > 1 else 1 for test in counted)
    weights = prior * ((losses + _MODEL_ERROR**2) / _MODEL_ERROR**2) ** (
        -_POWER_PER_TEST * min(tests, 4)
    )
    # Even steps through the summed weights keep the distribution, with far fewer members.
    steps = (np.arange(_KEPT) + 0.5) / _KEPT * weights.sum()
    kept, counts = np.unique(np.searchsorted(np.cumsum(weights), steps), return_counts=True)
    scaled = factors[kept] * scales[kept, None]
    return Crowd(largest, curves[kept], scaled, counts / _KEPT, float(np.sqrt(losses.min())))


def quantiles(stresses: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Over (level, component), of stresses over (member, component). NaN counts as highest."""
    order = np.argsort(stresses, axis=0)
    summed = np.cumsum(weights[order], axis=0) / weights.sum()
    ranks = np.array([np.argmax(summed >= level, axis=0) for level in levels])
    return np.take_along_axis(stresses, np.take_along_axis(order, ranks, axis=0), axis=0)


def guide_for(target: Target, crowd: Crowd, misfit: float, freedom: float) -> Guide | None:
    """The crowd's median beyond the data, weighted against the ``misfit`` of the best model."""
    if crowd.misfit > 2 * misfit + _MODEL_ERROR:
        return None  # nothing in the crowd is like this material
    strain, steps = np.log(target.reach), np.linspace(0, 1, 9)[1:]
    ends = {
        "uniaxial": [-strain / 2, 1.2 * strain],
        "equibiaxial": [strain],
        "pure_shear": [strain],
    }
    loads = {}
    for mode, limits in ends.items():
        wanted, (low, high) = np.exp(np.outer(limits, steps).ravel()), target.tested(mode)
        if len(untested := wanted[(wanted < 0.99 * low) | (wanted > 1.01 * high)]):
            loads[mode] = untested
    if not loads:
        return None
    experiment = HomogeneousTests.of_loads(loads)
    low, median, high = quantiles(crowd.stresses(experiment), crowd.weights, [0.05, 0.5, 0.95])
    spread = np.hypot((high - low) / 2, _LEAST_SPREAD * median)
    misfit = min(misfit, crowd.misfit)  # the models on offer may be few
    # However smooth a real curve is, it does not tell models apart that differ by a per cent.
    level = max(misfit, min(3 * misfit, _MODEL_ERROR))
    return Guide(
        experiment, median, level * np.sqrt(_PULL / freedom / len(target.tests) ** 5) / spread
    )


def _places(experiment: HomogeneousTests) -> dict[str, slice]:
    ends = np.cumsum([0, *(run.loads.size for run in experiment.runs.values())])
    return {test: slice(*ends[i : i + 2]) for i, test in enumerate(experiment.runs)}


def _basis(experiment: HomogeneousTests, largest_i1: float, strain: float) -> Floats:
    powers = np.linspace(1, 4, _STEPS)
    steep = 2 - 2 * powers / np.expm1(-2 * strain)  # as steep at its end as the power of I1 − 3
    shapes = [
        (BUILT_IN["neo_hooke"], {"c10": np.ones(1)}),
        (_STIFFENING, {"x": np.full(_STEPS, largest_i1), "n": powers}),
        (_SOFTENING, {"p": np.linspace(1.01, 4, _STEPS)}),
        (_ENTANGLEMENT, {"m": np.linspace(0.25, 0.75, _STEPS)}),
        (BUILT_IN["ogden"], {"theta": np.ones(3 * _STEPS), "alpha": _EXPONENTS / strain}),
        (BUILT_IN["ogden"], {"theta": 2 / steep * np.exp((2 - steep) * strain), "alpha": steep}),
    ]
    return np.vstack([experiment.simulate(model, values) for model, values in shapes])


@cache
def _members() -> tuple[Ints, Floats, Floats]:
    """The rows of the basis that each is made of, their factors, and its prior weight."""
    random = np.random.default_rng(0)
    shapes = random.integers(_STEPS, size=(_RUBBERS, 3)) + 1 + _STEPS * np.arange(3)
    sizes = np.exp(random.uniform(np.log(0.01), np.log([30, 2, 1]), (_RUBBERS, 3)))
    sizes[:, 2] = 0.15 * np.exp(random.normal(size=_RUBBERS))
    by_stretch = random.uniform(size=_RUBBERS) < 0.4
    shapes[by_stretch, 0] += 6 * _STEPS
    rubbers = np.insert(shapes, 0, 0, axis=1), np.insert(sizes, 0, 1, axis=1)
    exponents = random.integers(3 * _STEPS, size=(_TISSUES, 4)) + 1 + 3 * _STEPS
    tissues = exponents, random.uniform(size=(_TISSUES, 4)) ** 3 * [1, 1, 0, 0]
    prior = np.repeat([1 / _RUBBERS, _TISSUE_SHARE / _TISSUES], [_RUBBERS, _TISSUES])
    return np.vstack([rubbers[0], tissues[0]]), np.vstack([rubbers[1], tissues[1]]), prior
