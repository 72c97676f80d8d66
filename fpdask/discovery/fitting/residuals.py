"""What the residuals of a fit say of the noise, of its parameters and of its rivals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtri, stdtrit

from fpdask.arrays import Floats
from fpdask.discovery.targets.target import LEAST_NOISE, Target
from fpdask.materials.material import Material, free_parameters

_INTERVAL_LEVEL = 0.90
# A smooth misfit changes its sign about this often along a curve, so it holds as many numbers.
_BLOCKS_PER_CURVE = 6
# Noise passes these in about one curve of a thousand: the first for the variance of the blocks'
# sums, the second for the correlation of neighbours, in its standard deviations.
_BLOCK_RATIO_OF_NOISE, _CORRELATION_OF_NOISE = 4, 3
_SINGULAR = 1e-7  # of the largest singular value: the error of a finite difference
_SHARE_IN_THE_NULL_SPACE = 10 * _SINGULAR  # of a parameter; more than that error explains
_ROUNDING_OF_A_LEVERAGE = 1e-12
# With no more points than parameters there is no noise to judge by. A rival is then beaten if it
# is worse and differs by this share of the data.
_PLAIN_DIFFERENCE = 0.05
_FEWEST_NEIGHBOURS, _NEIGHBOURS_PER_POINT = 5, 0.1  # over which the local noise is averaged


def parameter_count(material: Material) -> int:
    """The parameters that were fitted. A stiffness of zero was not."""
    return len(free_parameters(material, keep_zeros=True))


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of a material, read as the noise of the measurement."""

    target: Target
    material: Material
    predicted: Floats

    @cached_property
    def values(self) -> Floats:
        return self.target.residual(self.predicted)

    @cached_property
    def points(self) -> int:
        """The points that count, leaving out those at rest, where every model agrees."""
        return int(np.count_nonzero(self.target.root_weights * self.predicted))

    @cached_property
    def degrees_of_freedom(self) -> int:
        return self.points - parameter_count(self.material)

    @cached_property
    def level(self) -> float:
        """The root-mean-square residual, relative to the data's."""
        return max(float(np.linalg.norm(self.values) / len(self.target.parts) ** 0.5), LEAST_NOISE)

    @cached_property
    def inflation(self) -> float:
        """How many points carry the information of one, as neighbouring residuals go together.

        It is 1 for independent noise, and grows for a model that misses the curve's shape, so that
        sampling a curve more densely does not make the result look more certain. This is the
        method of batch means.
        """
        curves = [c.T.reshape(-1, len(c)) for c in self.target.split(self.values)]
        products = np.concatenate([(c[:, 1:] * c[:, :-1]).ravel() for c in curves])
        blocks = (b for c in curves for b in np.array_split(c, _BLOCKS_PER_CURVE, axis=1))
        ratio = sum(np.sum(b.sum(axis=1) ** 2) for b in blocks) / (np.sum(self.values**2) or 1)
        is_correlated = ratio > _BLOCK_RATIO_OF_NOISE
        is_correlated |= products.sum() > _CORRELATION_OF_NOISE * np.linalg.norm(products)
        return max(1.0, float(ratio)) if is_correlated else 1.0

    @property
    def effective_sample_size(self) -> float:
        """How many independent numbers the data holds: a few for each branch, at the least."""
        least = min(self.points, _BLOCKS_PER_CURVE * self.target.branches)
        return max(self.points / self.inflation, least, 1)

    def half_widths(self, sensitivities: Mapping[str, Floats]) -> dict[str, float]:
        """Half the width of each parameter's 90 % interval; infinite if the data leave it free.

        A sandwich estimate (HC2, with Bell and McCaffrey's degrees of freedom), which holds
        whether the noise is constant or grows with the load.
        """
        tiny = np.finfo(float).tiny
        jacobian = np.column_stack(list(sensitivities.values()))
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), tiny)
        left, singular, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
        seen = singular > _SINGULAR * singular[0]
        left, right = left[:, seen], right[seen]
        is_in_null_space = 1 - np.sum(right**2, axis=0) > _SHARE_IN_THE_NULL_SPACE
        one_minus_leverage = np.maximum(1 - np.sum(left**2, axis=1), _ROUNDING_OF_A_LEVERAGE)
        widths = {}
        for column, label in enumerate(sensitivities):
            if is_in_null_space[column] or self.degrees_of_freedom < 1:
                widths[label] = np.inf
                continue
            # The weight of each squared residual in the parameter's variance.
            shares = (left @ (right[:, column] / singular[seen])) ** 2 / one_minus_leverage
            variance = self.inflation * float(shares @ self.values**2)
            # Satterthwaite's approximation: the estimate's squared mean over half its variance.
            overlap = np.sum((left.T @ (shares[:, None] * left)) ** 2)
            spread = max(float(shares**2 @ (2 * one_minus_leverage - 1) + overlap), tiny)
            freedom = (shares @ one_minus_leverage) ** 2 / spread / self.inflation
            freedom = np.clip(freedom, 1, self.degrees_of_freedom)
            quantile = stdtrit(freedom, (1 + _INTERVAL_LEVEL) / 2)
            widths[label] = float(quantile * np.sqrt(variance) / lengths[column])
        return widths

    def beats(self, rival: Material, predicted: Floats, *, risk: float) -> bool:
        """Whether the material fits better than a rival by more than noise explains: an F-test."""
        theirs = self.target.residual(predicted)
        gap, gain = theirs - self.values, theirs @ theirs - self.values @ self.values
        if self.degrees_of_freedom < 1:
            return bool(np.linalg.norm(gap) > _PLAIN_DIFFERENCE and gain > 0)
        if not gap.any():
            return False
        noise = float(gap**2 @ self._variances / (gap @ gap))
        extra = max(1, parameter_count(self.material) - parameter_count(rival))
        return bool(gain > extra * fdtri(extra, self.degrees_of_freedom, 1 - risk) * noise)

    @cached_property
    def _variances(self) -> Floats:
        """The noise at each point: that of its test, or that of its neighbours if larger."""
        squares = self.values**2
        local = [
            _running_mean(c.T.ravel()).reshape(c.T.shape).T for c in self.target.split(squares)
        ]
        variances = np.concatenate([curve.ravel() for curve in local])
        for at in self.target.tests.values():
            variances[at] = np.maximum(variances[at], squares[at].mean())
        scaled = variances * self.inflation * self.points / self.degrees_of_freedom
        return np.maximum(scaled, LEAST_NOISE**2)


def _running_mean(values: Floats) -> Floats:
    width = max(_FEWEST_NEIGHBOURS, int(len(values) * _NEIGHBOURS_PER_POINT))
    window = np.ones(min(len(values), width))
    return np.convolve(values, window, "same") / np.convolve(np.ones(len(values)), window, "same")
