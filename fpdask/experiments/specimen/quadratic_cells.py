"""Any mesh as the quadratic cells of the mixed element, by adding the nodes that it lacks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.cells import Cells, without_repeats

# By a cell's corners: its kind, and the weights of a corner and of a side's middle in its centre.
_QUADRATIC = {4: ("quad9", -1 / 4, 1 / 2), 3: ("triangle7", -1 / 9, 4 / 9)}


class AddedNodes(NamedTuple):
    """The nodes that were added to a mesh, each with the nodes that it lies between."""

    middles: Ints  # (node, 3): the new node, and the two ends of its side
    is_outer: Bools  # whether that side is on the outline
    cells: tuple[Ints, ...]  # in which the last node is the new one

    def renumbered(self, used: Ints) -> "AddedNodes":
        """The same, after all nodes but these were dropped."""
        cells = tuple(np.searchsorted(used, block) for block in self.cells)
        return AddedNodes(np.searchsorted(used, self.middles), self.is_outer, cells)

    def completed(self, group: Ints) -> Ints:
        """A group of the old nodes, with the new ones that lie between its members."""
        is_spanned = np.isin(self.middles[:, 1:], group).all(axis=1)
        # A group along the outline does not take in a side that cuts across one of its corners.
        if (is_spanned & self.is_outer).any() and np.isin(group, self.middles[self.is_outer]).all():
            is_spanned &= self.is_outer
        nodes = np.union1d(group, self.middles[is_spanned, 0])
        centres = [block[np.isin(block[:, :-1], nodes).all(axis=1), -1] for block in self.cells]
        return np.concatenate([nodes, *centres])


def as_quadratic(cells: Cells) -> tuple[Cells, AddedNodes]:
    """The mesh with nine nodes in each quadrilateral and seven in each triangle.

    The old nodes keep their numbers. A side that is curved stays so.
    """
    blocks = [without_repeats(block) for block in cells.convex_blocks() if len(block)]
    if any((np.diff(np.sort(block)) == 0).any() for block in blocks):
        raise FpdaskError("the mesh has cells that name a node twice. Write them as triangles.")
    corner_counts = [4 if block.shape[1] in (4, 8, 9) else 3 for block in blocks]
    points, middles, added_middles, is_outer = _with_middles(cells.points, blocks, corner_counts)

    complete, with_new_centres = [], []
    for block, corners, of_sides in zip(blocks, corner_counts, middles, strict=True):
        kind, corner_weight, middle_weight = _QUADRATIC[corners]
        if block.shape[1] <= 2 * corners:
            centres = corner_weight * points[block[:, :corners]] + middle_weight * points[of_sides]
            numbers = len(points) + np.arange(len(block))
            block = np.column_stack([block[:, :corners], of_sides, numbers])
            points = np.vstack([points, centres.sum(axis=1)])
            with_new_centres.append(block)
        complete.append((kind, block))
    added = AddedNodes(added_middles, is_outer, tuple(with_new_centres))
    groups = {name: added.completed(nodes) for name, nodes in cells.groups.items()}
    return replace(cells, points=points, blocks=complete, groups=groups), added


def _with_middles(
    points: Floats, blocks: list[Ints], corner_counts: list[int]
) -> tuple[Floats, list[Ints], Ints, Bools]:
    """The points with one on each side, and each block's over (cell, side).

    The ``middles`` and ``is_outer`` of `AddedNodes` follow.
    """
    sides, given = [], []
    for block, corners in zip(blocks, corner_counts, strict=True):
        starts = block[:, :corners]
        sides.append(np.stack([starts, np.roll(starts, -1, axis=1)], axis=-1).reshape(-1, 2))
        has_middles = block.shape[1] > corners
        given.append(block[:, corners : 2 * corners] if has_middles else np.full_like(starts, -1))
    ends, side_of, uses = np.unique(
        np.sort(np.vstack(sides)), axis=0, return_inverse=True, return_counts=True
    )
    middles = np.full(len(ends), -1)
    np.maximum.at(middles, side_of.ravel(), np.concatenate([each.ravel() for each in given]))
    is_new = middles < 0
    middles[is_new] = len(points) + np.arange(is_new.sum())
    parts = np.split(middles[side_of.ravel()], np.cumsum([len(each) for each in sides])[:-1])
    return (
        np.vstack([points, points[ends[is_new]].mean(axis=1)]),
        [part.reshape(-1, corners) for part, corners in zip(parts, corner_counts, strict=True)],
        np.column_stack([middles, ends])[is_new],
        uses[is_new] == 1,
    )
