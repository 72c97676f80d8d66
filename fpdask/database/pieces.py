"""The pieces of a batch: the runs of entries that are simulated together.

A batch is one piece, unless a coarse grid shows that its entries are hard to solve. An entry's last
digits depend on its piece, so only the spec decides the pieces, and never the workers.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.database.batches import Batch, batch_size, block_sizes, edges_of
from fpdask.database.header import Columns
from fpdask.database.interpolation.entries import are_left_to_solve, entries_between
from fpdask.database.interpolation.refinement import Refinement
from fpdask.database.schema import normalise
from fpdask.database.spec import Grid, Spec
from fpdask.database.tolerance import interpolation_columns
from fpdask.experiments.solver.plan import chebyshev_points
from fpdask.experiments.specimen.specimen import Specimen

# What work takes on a coarse mesh and one core of today. These only weigh work: nothing is timed.
_SECONDS_OF_AN_ENTRY = 7e-5  # that is predicted well by its neighbours
_SECONDS_OF_AN_INTERPOLATED_ENTRY = 1e-5  # most of which go into storing it, on any mesh
_SECONDS_OF_A_STORED_NUMBER = 3e-8  # to normalise, hash and write it
_SECONDS_OF_A_FACTORISATION = 1e-4
_FACTORISATIONS_OF_A_HARD_ENTRY = 100

# A piece whose hard entries would take longer than this is halved. Thinner pieces cost more in all,
# since they have too few hard entries at a time to fill the lanes of a vector.
_LONGEST_HARD_SECONDS = 8.0
_SHORTEST_PIECE = 8  # entries, which the widest vector solves at once
# The coarse grid has this many points for the root of the grid's entries, so that it takes one or
# two hundredths of the time of a small grid, and no longer than one piece on any.
_COARSE_POINTS_FOR_THE_ROOT = 0.5
_MOST_COARSE_POINTS = 400


class Piece(NamedTuple):
    """A run of one grid's entries, and about how long it takes."""

    grid: int
    start: int
    stop: int
    seconds: float


def simulate_piece(spec: Spec, piece: Piece, refinement: Refinement | None) -> Columns:
    """The fingerprints, norms and flags of a piece. Every entry of every build comes from here."""
    if refinement:
        return entries_between(refinement, piece.start, piece.stop, spec.experiment)
    grid = spec.grids[piece.grid]
    raw = spec.experiment.simulate(grid.model, grid.values(piece.start, piece.stop))
    columns = normalise(raw, spec.experiment)
    if spec.tolerance:
        columns |= interpolation_columns(np.full(len(raw), np.nan), spec.tolerance)
    return columns


def concatenated(parts: Sequence[Columns]) -> Columns:
    """The columns of pieces in a row, laid out with their entries adjacent as on disk."""
    if len(parts) == 1:
        return {name: np.ascontiguousarray(values) for name, values in parts[0].items()}
    size, columns = sum(len(part["converged"]) for part in parts), {}
    for name, first in parts[0].items():
        columns[name] = np.empty((*first.shape[:-1], size), first.dtype)
        np.concatenate([part[name] for part in parts], axis=-1, out=columns[name])
    return columns


def fewest_seconds(spec: Spec, entries: int) -> float:
    """About what one worker needs to make and store these entries, if they are all easy."""
    storing = _SECONDS_OF_A_STORED_NUMBER * len(spec.experiment.components)
    solving = 0 if spec.tolerance else _SECONDS_OF_AN_ENTRY * spec.experiment.effort
    return entries * (solving + storing)


def most_pieces(spec: Spec, entries: int) -> int:
    """About how many pieces these entries would make if all of them were hard."""
    seconds = _FACTORISATIONS_OF_A_HARD_ENTRY * _SECONDS_OF_A_FACTORISATION * spec.experiment.effort
    return max(1, math.ceil(entries * seconds / _LONGEST_HARD_SECONDS))


def needs_coarse_grid(spec: Spec, grid: int) -> bool:
    """Whether a batch of this grid could be hard enough to be cut."""
    size = batch_size(spec.grids[grid], spec.experiment)
    return size > _SHORTEST_PIECE and most_pieces(spec, size) > 1


def solve_coarse_grid(spec: Spec, grid: int) -> Floats:
    """The hard factorisations of a few entries that span a grid, with one dimension for an axis."""
    from fpdask.experiments.solver.solve import hard_factorisations

    assert isinstance(spec.experiment, Specimen)
    fine, positions = spec.grids[grid], _coarse_positions(spec.grids[grid])
    coarse = Grid(fine.model, {name: fine.axes[name][at] for name, at in positions.items()})
    counts = hard_factorisations(spec.experiment.problem, coarse.model, coarse.values())
    return counts.reshape([len(at) for at in positions.values()])


def _coarse_positions(grid: Grid) -> dict[str, Ints]:
    """Positions along each axis. They lie closer near its ends, where hard entries mostly are."""
    points = min(_COARSE_POINTS_FOR_THE_ROOT * math.sqrt(grid.size), _MOST_COARSE_POINTS)
    varying = sum(len(axis) > 1 for axis in grid.axes.values())
    shares = chebyshev_points(max(2, round(points ** (1 / varying))))
    return {
        name: np.unique(np.rint(shares * (len(axis) - 1)).astype(np.int64))
        for name, axis in grid.axes.items()
    }


def pieces_of(
    spec: Spec, batch: Batch, coarse: Floats | None, refinement: Refinement | None = None
) -> list[Piece]:
    """Cut a batch, given what `solve_coarse_grid` found if its grid `needs_coarse_grid`."""
    grid, effort = spec.grids[batch.grid], spec.experiment.effort
    # A batch that another release stored may be longer than one of ours.
    edges = edges_of(grid, batch_size(grid, spec.experiment), batch.start, batch.stop)
    pieces = []
    for start, stop in pairwise(edges):
        runs, is_solved = [(start, stop, 0.0)], np.ones(stop - start, bool)
        if refinement:
            is_solved = are_left_to_solve(refinement, start, stop)
        if coarse is not None and coarse.any():
            factorisations = _nearest(grid, coarse, start, stop) * is_solved
            runs = _halved(grid, start, factorisations * _SECONDS_OF_A_FACTORISATION * effort)
        for first, last, hard_seconds in runs:
            solved = np.count_nonzero(is_solved[first - start : last - start])
            easy_seconds = solved * _SECONDS_OF_AN_ENTRY * effort
            easy_seconds += (last - first - solved) * _SECONDS_OF_AN_INTERPOLATED_ENTRY
            pieces.append(Piece(batch.grid, first, last, easy_seconds + hard_seconds))
    return pieces


def _nearest(grid: Grid, coarse: Floats, start: int, stop: int) -> Floats:
    """For each of these entries, the value at the nearest point of the coarse grid."""
    places = np.unravel_index(np.arange(start, stop), [len(axis) for axis in grid.axes.values()])
    midpoints = [(at[:-1] + at[1:]) / 2 for at in _coarse_positions(grid).values()]
    return coarse[tuple(map(np.searchsorted, midpoints, places))]


def _halved(grid: Grid, start: int, seconds: Floats) -> list[tuple[int, int, float]]:
    """Halve the work of a box, and of its halves, until none is long. Each part is a box too."""
    size, total = len(seconds), float(seconds.sum())
    if total <= _LONGEST_HARD_SECONDS or size <= _SHORTEST_PIECE:
        return [(start, start + size, total)]
    row = max(block for block in block_sizes(grid) if block < size)
    cuts = np.arange(row, size, row)
    before = np.cumsum(seconds)[cuts - 1]
    cut = int(cuts[np.abs(before - total / 2).argmin()])
    return _halved(grid, start, seconds[:cut]) + _halved(grid, start + cut, seconds[cut:])
