"""Simulated forces as polynomials in the depth, which can be read at any point of contact.

A database knows its forces at a few depths, while a measured curve may have touched anywhere. As
polynomials, all entries share one basis, so that comparing them with a curve is a matrix product.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from fpdask.arrays import Floats, Ints
from fpdask.discovery.contact.shapes import Shape, first_power
from fpdask.experiments.specimen.axisymmetric import Indentation

# The relative error in the shape of a simulated curve, from the ripple of its contact.
RESOLUTION = 2e-3
# The point of contact is uncertain by about this much, so the polynomials reach as far beyond the
# deepest load.
REACH_BEYOND_THE_LOADS = 1.15
# Each cell that comes into contact leaves a ripple in the force. A polynomial of this degree
# through the logarithm of the force follows the curve, and not the ripple.
_SMOOTHING_DEGREE = 6
# Of the force itself. With 8, the first part of a curve that stiffens a hundredfold is 4 % off.
_DEGREE = 10
_NODES = 48
# The fit is relative, but for forces below this share of the largest, which noise would hide.
_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class ForcePolynomials:
    """The force of many materials, as u**lowest_power times a polynomial in u.

    u is the depth over the ``deepest`` load for a button. For an indentation it is the square root
    of that, which grows as the radius of a sphere's contact does.
    """

    coefficients: Floats  # (entry, power); NaN for a material without a usable curve
    deepest: float
    lowest_power: int
    takes_the_root: bool
    has_both_signs: bool  # so that the force goes on through the zero, as a glued button's does

    @classmethod
    @np.errstate(all="ignore")
    def through(cls, forces: Floats, depths: Floats, shape: Shape) -> Self:
        """From forces over (entry, depth), at depths that are not zero."""
        is_indentation = isinstance(shape, Indentation)
        empty = cls(
            coefficients=np.empty((0, _DEGREE + 1)),
            deepest=float(np.abs(depths).max()),
            lowest_power=round(first_power(shape) * (2 if is_indentation else 1)),
            takes_the_root=is_indentation,
            has_both_signs=bool(depths.min() < 0),
        )
        known = empty.variable(depths)
        ends = empty.variable(REACH_BEYOND_THE_LOADS * np.array([depths.min(), depths.max()]))
        nodes = np.linspace(min(ends[0], 0), ends[1], _NODES)
        logarithms = np.log(forces / known**empty.lowest_power)
        factors = np.exp(logarithms @ _smoothing(known, nodes).T)
        return replace(empty, coefficients=_relative_fit(nodes, factors))

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def powers(self) -> Ints:
        return self.lowest_power + np.arange(self.coefficients.shape[1])

    @property
    def first_power(self) -> float:
        """The power of the depth by which the force grows at first."""
        return self.lowest_power / (2 if self.takes_the_root else 1)

    def subset(self, rows: Ints | slice) -> Self:
        return replace(self, coefficients=self.coefficients[rows])

    def times(self, factors: Floats | float) -> Self:
        """With each entry's stiffnesses multiplied."""
        return replace(self, coefficients=self.coefficients * np.reshape(factors, (-1, 1)))

    def variable(self, depths: Floats) -> Floats:
        """The variable u, which is zero before the contact."""
        share = depths / self.deepest
        if not self.has_both_signs:
            share = np.maximum(share, 0)
        return np.sqrt(share) if self.takes_the_root else share

    def forces(self, depths: Floats) -> Floats:
        """The force of each entry at its own row of depths."""
        u = self.variable(depths)
        return _horner(self.coefficients, u) * u**self.lowest_power

    def slopes(self, depths: Floats) -> Floats:
        """The derivative of `forces` by the depth."""
        u, root = self.variable(depths), 2 if self.takes_the_root else 1
        slopes = _horner(self.coefficients * self.powers, u) * u ** (self.lowest_power - root)
        return np.where(self.has_both_signs | (depths > 0), slopes / (root * self.deepest), 0.0)


def _horner(coefficients: Floats, u: Floats) -> Floats:
    """Each row's polynomial at its row of u. NumPy's own makes a new array at each step."""
    values = u * coefficients[:, -1:]
    for coefficient in coefficients.T[-2:0:-1]:
        values += coefficient[:, None]
        values *= u
    return values + coefficients[:, :1]


def _smoothing(known: Floats, nodes: Floats) -> Floats:
    """The matrix from values at ``known`` to smooth ones at ``nodes``, straight past their ends."""
    degree = min(_SMOOTHING_DEGREE, len(known) - 1)
    inside = nodes.clip(known.min(), known.max())
    basis = [Chebyshev.basis(k, domain=[nodes[0], nodes[-1]]) for k in range(degree + 1)]
    at_nodes = [each(inside) + (nodes - inside) * each.deriv()(inside) for each in basis]
    return np.transpose(at_nodes) @ np.linalg.pinv(np.transpose([each(known) for each in basis]))


def _relative_fit(nodes: Floats, values: Floats) -> Floats:
    """The polynomial of each row. It is found in Chebyshev's basis, which keeps its digits."""
    design, as_powers = _chebyshev_basis(float(nodes[0]), float(nodes[-1]))
    is_usable = np.isfinite(values).all(axis=1)
    largest = values[is_usable].max(axis=1, keepdims=True)
    shares = values[is_usable] / largest
    weights = np.maximum(shares, _NEGLIGIBLE_SHARE) ** -2
    pairs = (design[:, :, None] * design[:, None, :]).reshape(len(nodes), -1)
    normal = (weights @ pairs).reshape(-1, *as_powers.shape)
    fitted = np.linalg.solve(normal, ((weights * shares) @ design)[..., None])[..., 0]
    coefficients = np.full((len(values), len(as_powers)), np.nan)
    coefficients[is_usable] = largest * fitted @ as_powers
    return coefficients


@lru_cache(maxsize=16)
def _chebyshev_basis(low: float, high: float) -> tuple[Floats, Floats]:
    """Its values at the nodes between these ends, and each of its polynomials in powers."""
    basis = [Chebyshev.basis(k, domain=[low, high]) for k in range(_DEGREE + 1)]
    as_powers = np.zeros((len(basis), len(basis)))
    for row, each in zip(as_powers, basis, strict=True):
        row[: len(each)] = each.convert(kind=Polynomial).coef
    return np.transpose([each(np.linspace(low, high, _NODES)) for each in basis]), as_powers
