"""The order in which to solve a batch, so that most entries can be interpolated from earlier ones.

The batch is placed in the smallest grid that holds it. The first *stage* solves a few points along
each axis of that grid. Each further stage refines one axis, and guesses the fields of its new
points by a polynomial along that axis, through solved points that are called their *sources*.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.materials.energies.expression import parameter_names
from fpdask.materials.energies.model import Model, fibres_of, is_stiffness

# A source with a smaller weight than this is far from the point, and does not count as a neighbour.
SIGNIFICANT_WEIGHT = 0.05

# The sources of one guess. So many reach the tolerance on a smooth grid, and cost less to sum than
# one residual does.
_MOST_SOURCES = 16
# The number of points in each level of refinement, and the length of axis from which that level
# pays. Each level halves the gaps of the last, so that Chebyshev's points nest. About 49 points
# predict a smooth axis to the tolerance, so only very long axes get more.
_LEVELS = {4: 6, 7: 10, 13: 18, 25: 35, 49: 70, 97: 800, 193: 1600, 385: 3200, 769: 6400}
# A smaller batch has too few entries beyond the first stage to gain from interpolation.
_SMALLEST_BATCH = 12
# Beyond so many grid points for each entry, the values count as scattered and not as a grid.
_MOST_POINTS_PER_ENTRY = 16
# If a plan has more rows than this for each row before its last stage, then that stage is dense:
# its sources predict it well, and storing its fields would take most of the memory.
_DENSE_ROWS_PER_SOURCE = 3


class Stage(NamedTuple):
    """The rows of a plan from ``start`` to ``stop``, whose sources are all in earlier stages."""

    start: int
    stop: int
    sources: Ints  # (row, source): rows of the plan; the first stage has none
    weights: Floats  # (row, source)


@dataclass(frozen=True)
class SweepPlan:
    """The materials of a batch as rows, in the order of solving.

    There may be more rows than entries: points of the grid that are only needed as sources.
    """

    values: Floats  # (row, parameter)
    stages: list[Stage]
    rows: Ints  # the row of each entry of the batch

    @property
    def stored_rows(self) -> int:
        """How many rows, from the first, have their fields stored: all but a dense last stage."""
        last = self.stages[-1]
        is_dense = last.start > 0 and last.stop > _DENSE_ROWS_PER_SOURCE * last.start
        return last.start if is_dense else last.stop


def plan_without_interpolation(values: Floats) -> SweepPlan:
    """The plan in which every entry is solved by itself, from rest."""
    count = len(values)
    stage = Stage(0, count, sources=np.empty((count, 0), np.int64), weights=np.empty((count, 0)))
    return SweepPlan(values, [stage], rows=np.arange(count))


def linear_parameters(model: Model, values: Mapping[str, Floats]) -> Bools:
    """Which parameters are interpolated as they are, and not in their logarithm.

    These have nothing special at zero: angles, and shape parameters that take that value. Fields
    vary most evenly with the logarithm of any other.
    """
    angles = {name for fibre in fibres_of(model) for name in parameter_names(fibre)}
    return np.array(
        [
            name in angles or (not is_stiffness(model, name) and np.any(column == 0))
            for name, column in values.items()
        ]
    )


def coordinate_of(values: Floats, is_linear: bool) -> Floats:
    """The coordinate in which fields are interpolated, which ascends with the values.

    Unless it is linear, the values must be all positive, all negative or all zero.
    """
    if is_linear or np.any(values == 0):
        return values
    return np.sign(values) * np.log(np.abs(values))


def plan_for(values: Floats, linear: Bools) -> SweepPlan:
    """The plan for values over (entry, parameter), of which only ``linear`` ones change sign."""
    distinct = [np.unique(column, return_inverse=True) for column in values.T]
    axes, positions = [axis for axis, _ in distinct], [at for _, at in distinct]
    shape = [len(axis) for axis in axes]
    size = math.prod(shape)
    if len(values) < _SMALLEST_BATCH or size > _MOST_POINTS_PER_ENTRY * len(values):
        return plan_without_interpolation(values)

    wanted = np.ravel_multi_index(positions, shape)
    coordinates = [coordinate_of(*pair) for pair in zip(axes, linear, strict=True)]
    refinements = _only_needed(_refinements(coordinates), wanted, size)

    points = np.concatenate([refinement.points for refinement in refinements])
    row_of = np.zeros(size, np.int64)
    row_of[points] = np.arange(len(points))
    stages = [
        Stage(row_of[new[0]], row_of[new[-1]] + 1, row_of[sources], weights)
        for new, sources, weights in refinements
    ]
    columns = [axis[at] for axis, at in zip(axes, np.unravel_index(points, shape), strict=True)]
    return SweepPlan(np.column_stack(columns), stages, rows=row_of[wanted])


class _Refinement(NamedTuple):
    """A stage before its rows are numbered. It names points by their flat position in the grid."""

    points: Ints
    sources: Ints
    weights: Floats


def _refinements(axes: list[Floats]) -> list[_Refinement]:
    """The stages that fill a whole grid, which has these coordinates along its axes."""
    levels = [_levels(axis) for axis in axes]
    shape = [len(axis) for axis in axes]
    strides = [math.prod(shape[number + 1 :]) for number in range(len(axes))]
    solved = [each[0] for each in levels]  # along each axis; all their combinations are solved

    def on_solved_lines(along: int, positions: Ints) -> Ints:
        """The points at some positions of each solved line along an axis, over (line, …)."""
        line_starts = np.zeros(1, np.int64)
        for number in range(len(axes)):
            if number != along:
                line_starts = np.add.outer(line_starts, strides[number] * solved[number]).ravel()
        return np.add.outer(line_starts, strides[along] * positions)

    first = on_solved_lines(0, solved[0]).ravel()
    no_sources = np.empty((len(first), 0), np.int64)
    refinements = [_Refinement(first, no_sources, np.empty(no_sources.shape))]
    # The axes take turns, so that all are refined to one level before any goes on to the next.
    steps = [(level, number) for number, each in enumerate(levels) for level in each[1:]]
    for level, number in sorted(steps, key=lambda step: len(step[0])):
        axis, new = axes[number], np.setdiff1d(level, solved[number])
        if not len(new):
            continue
        stencils, weights = lagrange(axis[solved[number]], axis[new], _MOST_SOURCES)
        points = on_solved_lines(number, new)
        sources = on_solved_lines(number, solved[number][stencils]).reshape(points.size, -1)
        refinements.append(_Refinement(points.ravel(), sources, np.tile(weights, (len(points), 1))))
        solved[number] = level
    return refinements


def _only_needed(refinements: list[_Refinement], wanted: Ints, size: int) -> list[_Refinement]:
    """Drop the points that are neither wanted nor a source of one that is needed."""
    is_needed = np.zeros(size, bool)
    is_needed[wanted] = True
    kept = []
    for points, sources, weights in reversed(refinements):
        chosen = is_needed[points]
        is_needed[sources[chosen]] = True
        if chosen.any():
            kept.append(_Refinement(points[chosen], sources[chosen], weights[chosen]))
    return kept[::-1]


def _levels(coordinate: Floats) -> list[Ints]:
    """Nested sets of positions on an axis, near Chebyshev's points. The last is the whole axis."""
    everything = np.arange(len(coordinate))
    levels, chosen = [], np.unique([0, len(coordinate) - 1])
    for count, shortest_axis in _LEVELS.items():
        if len(coordinate) >= shortest_axis:
            targets = coordinate[0] + chebyshev_points(count) * (coordinate[-1] - coordinate[0])
            nearest = np.rint(np.interp(targets, coordinate, everything)).astype(np.int64)
            chosen = np.union1d(chosen, nearest)
            levels.append(chosen)
    return [*levels, everything]


def chebyshev_points(count: int) -> Floats:
    """Points from 0 to 1 that lie closer near the ends, so a polynomial does not swing there."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def lagrange(known: Floats, new: Floats, most: int) -> tuple[Ints, Floats]:
    """Interpolate to each new coordinate by a polynomial through the ``most`` known ones around it.

    It returns the positions of those and their weights, both over (new, source).
    """
    count = min(most, len(known))
    first = np.clip(np.searchsorted(known, new) - count // 2, 0, len(known) - count)
    stencils = first[:, None] + np.arange(count)
    nodes = known[stencils]
    # The weight of node i is the product over j ≠ i of (x − x_j) / (x_i − x_j).
    is_same_node = np.eye(count, dtype=bool)
    gaps = np.where(is_same_node, 1, nodes[:, :, None] - nodes[:, None, :])
    factors = (new[:, None] - nodes)[:, None, :] / gaps
    return stencils, np.where(is_same_node, 1, factors).prod(axis=2)
