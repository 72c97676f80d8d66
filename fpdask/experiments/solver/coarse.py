"""The coarse grid of a model, which a large build solves once, before the tasks of its fine grid.

It shows where the entries are hard to solve, so that those can be spread over more tasks. If it is
fine enough, each task also interpolates initial guesses for its fields from it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.plan import (
    SIGNIFICANT_WEIGHT,
    chebyshev_points,
    coordinate_of,
    lagrange,
    linear_parameters,
)
from fpdask.materials.energies.model import Model
from fpdask.materials.ranges import Axis, Range, extremes

# Points along an axis. The most give a smooth field nearly to the tolerance, and the fewest still
# tell the middle of an axis from its ends.
_MOST_POINTS = 25
_FEWEST_POINTS = 3
# With fewer points along an axis, a task's own stages predict its entries better.
_FEWEST_POINTS_FOR_GUESSES = 12
# The numbers of points in the polynomials that are compared. Each about doubles the last, so that
# the difference between two estimates the error of the shorter.
_STENCIL_SIZES = (2, 4, 8, 16, _MOST_POINTS)
_NEIGHBOURHOOD = 4  # the stencil whose points count as the neighbours of a material
# The error of a close guess, as a share of the field. One correction then reaches the tolerance.
_CLOSE_GUESS = 1e-5
# A field is smooth over the mesh, so about this many of its unknowns show the error of all.
_SAMPLED_UNKNOWNS = 16


class CoarseAxis(NamedTuple):
    """The values of one parameter in a coarse grid, ascending."""

    values: Floats
    is_linear: bool  # else it is interpolated in its logarithm
    gives_guesses: bool  # whether the values are close enough to interpolate fields between

    def interpolation_matrix(self, new: Floats, stencil_size: int) -> Floats:
        """The weights over (new, value). Unless the axis is linear, ``new`` has one sign."""
        usable = np.flatnonzero(self.is_linear | (np.sign(self.values) == np.sign(new[0])))
        known = coordinate_of(self.values[usable], self.is_linear)
        stencils, weights = lagrange(known, coordinate_of(new, self.is_linear), stencil_size)
        matrix = np.zeros((len(new), len(self.values)))
        np.put_along_axis(matrix, usable[stencils], weights, axis=1)
        return matrix


def coarse_axes(
    model: Model, ranges: Mapping[str, Axis], most_points: float
) -> dict[str, CoarseAxis] | None:
    """The finest coarse grid of up to ``most_points``, or None if that is too coarse to help."""
    values = {name: _representative_values(axis) for name, axis in ranges.items()}
    is_linear = dict(zip(values, linear_parameters(model, values).tolist(), strict=True))
    for count in range(_MOST_POINTS, _FEWEST_POINTS - 1, -1):
        axes = {name: _coarse_axis(values[name], is_linear[name], count) for name in values}
        if math.prod(len(axis.values) for axis in axes.values()) <= most_points:
            return axes
    return None


def _representative_values(axis: Axis) -> Floats:
    """Of a long range, enough values to show its ends and how close it comes to zero."""
    if not isinstance(axis, Range):
        return axis
    some = replace(axis, count=2 * _MOST_POINTS).listed()
    if axis.is_log:
        return some
    step = np.ptp(extremes(axis)) / len(axis)
    lowest, highest = sorted((some[0], some[-1]))
    return np.append(some, np.clip([-step, 0, step], lowest, highest))


def _coarse_axis(values: Floats, is_linear: bool, count: int) -> CoarseAxis:
    """Up to ``count`` of Chebyshev's points; for a logarithmic parameter, on each side of zero."""
    values = np.unique(values)
    sides = [values] if is_linear else [values[np.sign(values) == sign] for sign in (-1, 0, 1)]
    shares, chosen = chebyshev_points(count), []
    for side in sides:
        if len(side) <= count:
            chosen.append(side)
        elif is_linear:
            chosen.append(side[0] + (side[-1] - side[0]) * shares)
        else:
            chosen.append(side[0] * (side[-1] / side[0]) ** shares)
    has_every_value = all(len(side) <= count for side in sides)
    gives_guesses = has_every_value or count >= _FEWEST_POINTS_FOR_GUESSES
    return CoarseAxis(np.unique(np.concatenate(chosen)), is_linear, gives_guesses)


class SolvedFields(NamedTuple):
    """The whole fields of some materials, and how hard they were to find."""

    fields: Floats  # (load, material, unknown), NaN from the load that could not be reached
    branched: Bools  # (load, material): whether it has left its path of stable equilibria
    hard_factorisations: Floats  # those that each material took in its hard load steps


@dataclass(frozen=True, eq=False)
class CoarseGrid:
    """The `SolvedFields` of a coarse grid, listed with the last parameter changing fastest."""

    axes: Mapping[str, CoarseAxis]  # in the order of the model's parameters
    loads: Floats
    fields: Floats  # without any unknowns, unless all axes give guesses
    branched: Bools
    hard_factorisations: Floats

    @property
    def gives_guesses(self) -> bool:
        return self.fields.size > 0

    def hard_factorisations_near(self, values: Mapping[str, Floats]) -> Floats:
        """What each material is likely to take: as many as the nearest point of the grid did."""
        nearest = [
            np.rint(np.interp(values[name], axis.values, np.arange(len(axis.values)))).astype(int)
            for name, axis in self.axes.items()
        ]
        shape = [len(axis.values) for axis in self.axes.values()]
        return self.hard_factorisations.reshape(shape)[tuple(nearest)]


class CoarseGuesses:
    """Initial guesses for the fields of some materials, interpolated from a coarse grid."""

    def __init__(self, grid: CoarseGrid, values: Floats) -> None:
        """The ``values`` are over (material, parameter), and lie on a grid of their own."""
        self._grid = grid
        distinct = [np.unique(column, return_inverse=True) for column in values.T]
        self._positions = tuple(positions for _, positions in distinct)
        # For each size of stencil, the matrix along each axis.
        self._matrices = {
            size: [
                axis.interpolation_matrix(new, size)
                for axis, (new, _) in zip(grid.axes.values(), distinct, strict=True)
            ]
            for size in _STENCIL_SIZES
        }
        self._best_sizes, self.are_close = self._choose_stencil_sizes()
        is_neighbour = [np.abs(m) > SIGNIFICANT_WEIGHT for m in self._matrices[_NEIGHBOURHOOD]]
        branched_neighbours = self._interpolate(is_neighbour, grid.branched.T.astype(float))
        self._is_near_a_branch = branched_neighbours.T > 0

    def at(self, load: float) -> tuple[Floats, Bools] | None:
        """The guessed fields at a load, and which of the materials lie near a branch.

        It gives None if the points of the coarse grid around them have no solution at this load.
        """
        step = np.flatnonzero(self._grid.loads == load)[0]
        if (size := self._best_sizes[step]) == 0:
            return None
        fields = self._interpolate(self._matrices[size], self._grid.fields[step])
        return fields, self._is_near_a_branch[step]

    def _choose_stencil_sizes(self) -> tuple[Ints, bool]:
        """The best size of stencil at each load, or 0, and whether its guesses are close at all.

        A long polynomial is exact on a smooth grid, but carries a jump or a NaN all over it. So the
        best size is that whose guesses differ least from those of the next smaller one.
        """
        loads, points, unknowns = self._grid.fields.shape
        spacing = unknowns // _SAMPLED_UNKNOWNS | 1  # odd, so that both ux and uy are sampled
        sample = self._grid.fields[:, :, ::spacing].transpose(1, 0, 2).reshape(points, -1)
        guesses = np.array([self._interpolate(each, sample) for each in self._matrices.values()])
        # Over (size, load): the mean over the materials, at the unknown where that is largest.
        errors = np.abs(np.diff(guesses, axis=0)).mean(axis=1)
        errors = errors.reshape(len(errors), loads, -1).max(axis=2)
        # Size 0 has an infinite error, so it is chosen only where all others give NaN.
        errors = np.vstack([np.full(loads, np.inf), errors])
        sizes = np.array([0, *_STENCIL_SIZES[1:]])
        are_close = np.nanmin(errors, axis=0).max() < _CLOSE_GUESS * np.abs(guesses[0]).max()
        return sizes[np.nanargmin(errors, axis=0)], bool(are_close)

    def _interpolate(self, matrices: Sequence[np.ndarray], known: Floats) -> Floats:
        """Take ``known`` over (point, …) to the materials, with one matrix along each axis."""
        shape = [matrix.shape[1] for matrix in matrices]
        # The matrices that shrink the array most come first, which leaves least for the others.
        for axis in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices]):
            matrix = matrices[axis]
            if matrix.shape == (1, 1):
                continue
            # Leaving out the points that have no weight also leaves out their NaN.
            has_weight = np.flatnonzero(matrix.any(axis=0))
            used = slice(has_weight[0], has_weight[-1] + 1)
            lines = known.reshape(math.prod(shape[:axis]), shape[axis], -1)
            known = matrix[:, used] @ lines[:, used]
            shape[axis] = len(matrix)
        return known.reshape(*shape, -1)[self._positions]
