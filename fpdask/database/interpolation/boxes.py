"""Boxes in a grid, and the polynomial that interpolates each of them through some of its entries.

A *point* is a distinct material of the grid. Points are numbered like entries, but as if every
axis were in order and had no value twice. A value's place on such an axis is its *rank*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.spec import Grid
from fpdask.experiments.solver.plan import coordinate_of, lagrange, linear_parameters
from fpdask.materials.ranges import Axis, Range, as_typed, extremes

# Nodes along one side of a box. A side that needs more is nearly singular somewhere, and two halves
# then need fewer.
MOST_NODES = 25
_SAMPLES_OF_A_RANGE = 512  # evenly spaced, and as many again towards each end


class Points:
    """The distinct materials of a grid."""

    def __init__(self, grid: Grid) -> None:
        self.model = grid.model
        self.axes: dict[str, Axis] = {}
        self._ranks: list[Ints | None] = []  # of each position; None where the two are the same
        self._grid_shape = [len(axis) for axis in grid.axes.values()]
        for name, axis in grid.axes.items():
            if isinstance(axis, Range) and axis.first != axis.last:
                self.axes[name], ranks = axis, None
            elif isinstance(axis, Range):
                self.axes[name], ranks = np.array([axis.first]), np.zeros(1, np.int64)
            else:
                self.axes[name], ranks = np.unique(as_typed(axis), return_inverse=True)
            self._ranks.append(ranks)
        self.shape = tuple(len(axis) for axis in self.axes.values())
        self.size = math.prod(self.shape)

    def ranks_of_entries(self, start: int, stop: int) -> Ints:
        """The ranks of a run of the grid's entries, over (axis, entry)."""
        positions = np.unravel_index(np.arange(start, stop), self._grid_shape)
        return np.array(
            [
                at if ranks is None else ranks.take(at, mode="clip")
                for ranks, at in zip(self._ranks, positions, strict=True)
            ]
        )

    def at(self, ranks: Sequence[Ints] | Ints) -> Ints:
        """The points that have these ranks, given over (axis, point)."""
        return np.ravel_multi_index(tuple(ranks), self.shape)

    def ranks(self, points: Ints) -> Ints:
        """The ranks of these points, over (axis, point)."""
        return np.array(np.unravel_index(points, self.shape))

    def combinations(self, ranks: Sequence[Ints]) -> Ints:
        """The points of every combination of some ranks on each axis, over those axes."""
        return self.at(np.ix_(*ranks))

    def nodes(self, box: "Box") -> Ints:
        """The nodes of a box, over the nodes of each side."""
        return self.combinations([side.nodes for side in box])

    def values(self, points: Ints) -> dict[str, Floats]:
        """One array per parameter, as an experiment simulates them."""
        ranks = self.ranks(points)
        return {name: self.axes[name][at] for name, at in zip(self.axes, ranks, strict=True)}

    def whole_box(self) -> "Box":
        """The box that holds every point. It has no nodes yet."""
        ends = {name: extremes(axis) for name, axis in self.axes.items()}
        are_linear = linear_parameters(self.model, ends).tolist()
        return tuple(
            Side(axis, 0, len(axis), is_linear)
            for axis, is_linear in zip(self.axes.values(), are_linear, strict=True)
        )


@dataclass(frozen=True, eq=False)
class Side:
    """The ranks from ``start`` up to ``stop`` on one axis, and those that are solved as nodes."""

    axis: Axis
    start: int
    stop: int
    is_linear: bool  # else the logarithm is interpolated, wherever the values have one sign
    count: int = 0  # of the nodes
    sequence: Ints | None = None  # the ranks in the order in which they become nodes

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def nodes(self) -> Ints:
        assert self.sequence is not None
        return self.sequence[: self.count]

    @property
    def is_exact(self) -> bool:
        """Whether every value is a node, so that nothing is interpolated along this side."""
        return self.count == len(self)

    @property
    def is_part(self) -> bool:
        """Whether it is only a part of its axis."""
        return len(self) < len(self.axis)

    def with_nodes(self, count: int) -> "Side":
        """The side with so many nodes, or with all its values if at most one would be left."""
        sequence = self._leja_sequence() if self.sequence is None else self.sequence
        return replace(
            self, count=len(self) if count + 1 >= len(self) else count, sequence=sequence
        )

    def only(self, rank: int) -> "Side":
        """The side that has just this rank, as its node."""
        return Side(self.axis, rank, rank + 1, self.is_linear, count=1, sequence=np.array([rank]))

    def halves(self) -> tuple["Side", "Side"]:
        """Two sides without nodes, which meet in the middle of the interpolated coordinate."""
        ranks = self._candidates()
        coordinates = self._coordinates(ranks)
        middle = np.abs(coordinates - (coordinates[0] + coordinates[-1]) / 2).argmin()
        cut = int(ranks[max(middle, 1)])
        first = Side(self.axis, self.start, cut, self.is_linear)
        return first, replace(first, start=cut, stop=self.stop)

    def between_nodes(self) -> Ints:
        """A rank in each gap between nodes, where the polynomial is likely to be furthest off."""
        ranks, nodes = self._candidates(), self.nodes
        ranks = np.setdiff1d(ranks, nodes)
        distances = self._coordinates(ranks)[:, None] - self._coordinates(nodes)
        worst_first = ranks[np.argsort(-np.abs(distances).prod(axis=1), kind="stable")]
        _, first_in_each_gap = np.unique(np.searchsorted(np.sort(nodes), worst_first), True)
        return worst_first[first_in_each_gap]

    def weights(self, ranks: Ints) -> Floats:
        """The weights over (rank, node) that interpolate from the nodes."""
        if self.is_exact:
            return (ranks[:, None] == self.nodes).astype(float)
        return lagrange(self._coordinates(self.nodes), self._coordinates(ranks), self.count)[1]

    def predictions(self) -> Floats:
        """The weights over (node, node) that predict each node but the first from earlier ones."""
        coordinates = self._coordinates(self.nodes)
        matrix = np.zeros((self.count - 1, self.count))
        for known in range(1, self.count):
            _, weights = lagrange(coordinates[:known], coordinates[known : known + 1], known)
            matrix[known - 1, :known] = weights[0]
        return matrix

    def _coordinates(self, ranks: Ints) -> Floats:
        """Where these ranks lie, from 0 at the side's start to 1 at its end."""
        values = self.axis[np.append([self.start, self.stop - 1], ranks)]
        has_one_sign = np.sign(values[0]) == np.sign(values[1])
        first, last, *_ = coordinates = coordinate_of(values, self.is_linear or not has_one_sign)
        return (coordinates[2:] - first) / ((last - first) or 1.0)

    def _candidates(self) -> Ints:
        """The ranks that may be solved: all, or enough to stand for those of a long range."""
        if not isinstance(self.axis, Range) or len(self) <= _SAMPLES_OF_A_RANGE:
            return np.arange(self.start, self.stop)
        even = np.linspace(self.start, self.stop - 1, _SAMPLES_OF_A_RANGE)
        steps = np.geomspace(1, len(self), _SAMPLES_OF_A_RANGE)
        ranks = np.concatenate([even, self.start - 1 + steps, self.stop - steps])
        return np.unique(np.rint(ranks).astype(np.int64))

    def _leja_sequence(self) -> Ints:
        """Both ends, and then always the value with the largest product of distances to those.

        A polynomial through the first of these, however many, does not swing at the other values.
        That holds for any spacing of the values, which Chebyshev's points would not suit.
        """
        ranks = self._candidates()
        coordinates, chosen = self._coordinates(ranks), [0]
        products = np.ones(len(ranks))
        while len(chosen) < min(len(ranks), MOST_NODES + 1):
            products *= np.abs(coordinates - coordinates[chosen[-1]])
            products[chosen] = -1
            chosen.append(int(products.argmax()))
        return ranks[chosen]


Box = tuple[Side, ...]


def size_of(box: Box) -> int:
    """How many points a box holds."""
    return math.prod(len(side) for side in box)


def node_count(box: Box) -> int:
    """How many of a box's points are nodes: every combination of those of its sides."""
    return math.prod(side.count for side in box)


def holds(box: Box, ranks: Ints) -> Bools:
    """Which of the points with these ranks, over (axis, point), lie in a box."""
    starts, stops = np.array([(side.start, side.stop) for side in box]).T
    return ((ranks >= starts[:, None]) & (ranks < stops[:, None])).all(axis=0)


def along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply a matrix over (new, old) to one axis of an array."""
    lines = values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
    # Along the last axis, one product of two matrices replaces a product for each line.
    product = lines[:, :, 0] @ matrix.T if lines.shape[2] == 1 else matrix @ lines
    return product.reshape(*values.shape[:axis], len(matrix), *values.shape[axis + 1 :])


def interpolate(box: Box, at_nodes: Floats, ranks: Ints) -> Floats:
    """Take rows over (*nodes of each side, number) to points that form a box, or nearly one.

    In the result's memory the points are adjacent, as they are on disk.
    """
    distinct = [np.unique(on_axis, return_inverse=True) for on_axis in ranks]
    matrices = [side.weights(new) for side, (new, _) in zip(box, distinct, strict=True)]
    values = np.moveaxis(at_nodes, -1, 0)
    # The matrices that shrink the array most come first, which leaves least for the others.
    for axis in np.argsort([len(matrix) / matrix.shape[1] for matrix in matrices], kind="stable"):
        if len(box[axis]) > 1:
            values = along(matrices[axis], values, 1 + int(axis))
    columns = values.reshape(len(values), -1)
    order = np.ravel_multi_index([positions for _, positions in distinct], values.shape[1:])
    is_in_order = np.array_equal(order, np.arange(columns.shape[1]))
    return (columns if is_in_order else columns.take(order, axis=1)).T


def interpolate_scattered(box: Box, at_nodes: Floats, ranks: Ints) -> Floats:
    """As `interpolate`, for a few points that may lie anywhere in the box."""
    weights = np.ones((ranks.shape[1], 1))
    for side, on_axis in zip(box, ranks, strict=True):
        weights = (weights[:, :, None] * side.weights(on_axis)[:, None, :]).reshape(
            len(weights), -1
        )
    return weights @ at_nodes.reshape(weights.shape[1], -1)
