"""The entries of a refined grid: interpolated where a box was accepted, and solved elsewhere."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.database.header import Columns
from fpdask.database.interpolation.boxes import holds, interpolate
from fpdask.database.interpolation.refinement import Refinement
from fpdask.database.interpolation.rows import columns_of_rows, rows_of
from fpdask.database.tolerance import interpolation_columns
from fpdask.experiments.experiment import Experiment


def entries_between(
    refinement: Refinement, start: int, stop: int, experiment: Experiment
) -> Columns:
    """The data variables of a run of the grid's entries."""
    ranks = refinement.points.ranks_of_entries(start, stop)
    points, errors = refinement.points.at(ranks), np.full(stop - start, np.nan)
    parts = []  # each has a mask of some entries, and their rows
    for box, error in refinement.accepted:
        if (is_inside := holds(box, ranks)).any():
            at_nodes = refinement.solved[refinement.points.nodes(box)]
            parts.append((is_inside, interpolate(box, at_nodes, ranks[:, is_inside])))
            errors[is_inside] = error
    is_known = refinement.solved.has(points)
    if (is_left := np.isnan(errors) & ~is_known).any():
        raw = experiment.simulate(
            refinement.points.model, refinement.points.values(points[is_left])
        )
        parts.append((is_left, rows_of(raw, experiment)))
    if is_known.any():
        parts.append((is_known, refinement.solved[points[is_known]]))
        errors[is_known] = np.nan
    columns = columns_of_rows(_overlaid(parts), experiment)
    return columns | interpolation_columns(errors, refinement.tolerance)


def are_left_to_solve(refinement: Refinement, start: int, stop: int) -> Bools:
    """Which entries of a run lie outside the accepted boxes."""
    is_left = np.full(stop - start, refinement.leaves_entries)
    if refinement.leaves_entries and refinement.accepted:
        ranks = refinement.points.ranks_of_entries(start, stop)
        for box, _ in refinement.accepted:
            is_left &= ~holds(box, ranks)
    return is_left


def _overlaid(parts: Sequence[tuple[Bools, Floats]]) -> Floats:
    """The rows of all entries, where a later part replaces an earlier one."""
    (is_first, first), *others = parts
    rows = first  # usually one box holds them all, and nothing need be copied
    if not is_first.all():
        rows = np.empty((len(is_first), first.shape[1]))
        rows[is_first] = first
    for is_own, own in others:
        rows[is_own] = own
    return rows
