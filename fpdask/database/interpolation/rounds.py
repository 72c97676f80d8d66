"""Refining a spec's grids: in one task each, or with every round spread over the workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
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
Call = tuple[str, Callable[[Spec], Any]]  # a name for errors, and a function of the spec
RunTasks = Callable[[Sequence[Call]], list[Any]]  # makes each a task; the results are in any order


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
    """Have the workers solve each round of these grids, and judge it here.

    A round leaves workers waiting for each other and for the client. So a grid that is no more than
    one worker's share of them all goes through all its rounds in one task.
    """
    sizes = {grid: sum(map(len, state.runs)) for grid, state in states.items()}
    while not all(state.is_finished for state in states.values()):
        workers = worker_count()
        results = run(_round(states, _within_a_share(sizes, workers), workers))
        with blas_threads(1):  # as on a worker, so that the last digits are the same
            for grid, state in states.items():
                own = [result for number, result in results if number == grid]
                is_whole = own and isinstance(own[0], Refinement)
                states[grid] = own[0] if is_whole else state.advanced(chain.from_iterable(own))
    return states


def _within_a_share(sizes: Mapping[int, int], workers: int) -> list[int]:
    """The grids whose first round has at most one worker's share of the points, largest first."""
    share = sum(sizes.values()) / workers
    return sorted((grid for grid in sizes if sizes[grid] <= share), key=lambda grid: -sizes[grid])


def _round(states: Refinements, whole: list[int], workers: int) -> list[Call]:
    """The tasks that finish the ``whole`` grids, and that solve the next round of the others."""
    calls, most_tasks = list[Call](), _TASKS_OF_A_ROUND * workers
    for grid in dict.fromkeys([*whole, *states]):
        state, runs = states[grid], states[grid].runs
        name = f"the refinement of {state.points.model.name}"
        if grid in whole and not state.is_finished:
            calls.append((name, partial(_finish, grid, state)))
        else:
            shares = [runs[share::most_tasks] for share in range(min(len(runs), most_tasks))]
            calls += [(name, partial(_solve_share, grid, share)) for share in shares]
    return calls


def _finish(grid: int, state: Refinement, spec: Spec) -> tuple[int, Refinement]:
    return grid, state.finished(spec.experiment)


def _solve_share(grid: int, runs: Sequence[Ints], spec: Spec) -> tuple[int, list[SolvedRows]]:
    return grid, solve_runs(Points(spec.grids[grid]), spec.experiment, runs)
