"""Refining a spec's grids: in one task each, or with every round spread over the workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from fpdask.arrays import Ints
from fpdask.cluster.settings import blas_threads
from fpdask.cluster.workers import worker_count
from fpdask.database.interpolation.boxes import Points
from fpdask.database.interpolation.refinement import MOST_BYTES, Refinement, solve_runs
from fpdask.database.interpolation.rows import SolvedRows
from fpdask.database.spec import Spec

# Of the solved rows of grids that are refined side by side, which the client and every worker hold.
# It allows two grids that may need all their room, and some small ones.
_MOST_BYTES_AT_ONCE = 2.25 * MOST_BYTES
_TASKS_OF_A_ROUND = 2  # for each worker and grid, so that a slow one does not hold up the round

Refinements = Mapping[int, Refinement]  # by grid; one without has all its entries solved
# Calls each named function with the spec in a task, and returns the results in any order.
RunTasks = Callable[[Sequence[tuple[str, Callable[[Spec], Any]]]], list[Any]]


def refined_here(spec: Spec, grid: int) -> Refinement | None:
    """The finished refinement of a grid, or None if it is not worth one."""
    first = _first_round(spec, grid)
    return first and first.finished(spec.experiment)


def refined_on_workers(
    spec: Spec, grids: Iterable[int], run: RunTasks
) -> Iterator[tuple[list[int], Refinements]]:
    """Grids in a row with their finished refinements: all at once, unless that fills the memory."""
    ready: list[int] = []
    refinements: dict[int, Refinement] = {}
    for first_rounds in _side_by_side(spec, grids):
        if sum(each.solved.rows.nbytes for each in refinements.values()) > MOST_BYTES / 2:
            yield ready, refinements
            ready, refinements = [], {}
        ready += first_rounds
        refinements |= _finished({k: first for k, first in first_rounds.items() if first}, run)
    yield ready, refinements


def _first_round(spec: Spec, grid: int) -> Refinement | None:
    if spec.tolerance is None:
        return None
    first = Refinement.start(spec.grids[grid], spec.experiment, spec.tolerance)
    return None if first.is_finished else first


def _side_by_side(spec: Spec, grids: Iterable[int]) -> Iterator[dict[int, Refinement | None]]:
    """The first rounds of as many grids in a row as can be refined at once."""
    group: dict[int, Refinement | None] = {}
    room = _MOST_BYTES_AT_ONCE
    for grid in grids:
        first = _first_round(spec, grid)
        most_bytes = first.most_points * first.point_bytes if first else 0
        if most_bytes > room:
            yield group
            group, room = {}, _MOST_BYTES_AT_ONCE
        group[grid] = first
        room -= most_bytes
    yield group


def _finished(states: dict[int, Refinement], run: RunTasks) -> Refinements:
    """Have the workers solve each round of these grids, and judge it here."""
    while not all(state.is_finished for state in states.values()):
        calls, most_tasks = [], _TASKS_OF_A_ROUND * worker_count()
        for grid, state in states.items():
            runs, name = state.runs, f"the refinement of {state.points.model.name}"
            shares = [runs[share::most_tasks] for share in range(min(len(runs), most_tasks))]
            calls += [(name, partial(_solve_share, grid, share)) for share in shares]
        results = run(calls)
        with blas_threads(1):  # as on a worker, so that the last digits are the same
            for grid, state in states.items():
                own = [part for number, parts in results if number == grid for part in parts]
                states[grid] = state.advanced(own)
    return states


def _solve_share(grid: int, runs: Sequence[Ints], spec: Spec) -> tuple[int, list[SolvedRows]]:
    return grid, solve_runs(Points(spec.grids[grid]), spec.experiment, runs)
