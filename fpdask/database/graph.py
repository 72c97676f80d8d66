"""The delayed tasks of a build: for the chunks of a lazy Dataset, and for the shards of a save."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import dask
from dask.delayed import Delayed
from dask.task_spec import DataNode

from fpdask.arrays import Floats
from fpdask.cluster.settings import large_graphs
from fpdask.cluster.workers import Progress, run_tasks, worker_count
from fpdask.database.batches import Batch
from fpdask.database.header import Columns
from fpdask.database.interpolation.refinement import Refinement
from fpdask.database.interpolation.rounds import Call, Refinements, refined_here, refined_on_workers
from fpdask.database.pieces import (
    Piece,
    concatenated,
    most_pieces,
    needs_coarse_grid,
    pieces_of,
    simulate_piece,
    solve_coarse_grid,
)
from fpdask.database.spec import Spec

# A task takes at most this share of the work that is left for each worker. So tasks get shorter
# towards the end, and the workers finish together.
_SHARE_OF_A_TASK = 1 / 16
_LONGEST_TASK_SECONDS = 4.0  # a longer one saves the scheduler nothing, and holds up the progress
_STAGES = ("spec", "prepare", "refine", "coarse", "simulate", "gather")

Finish = Callable[[Spec, Batch, Columns], Any]


class Graph:
    """Delayed tasks, each of which calls a function with the spec and further arguments."""

    def __init__(self, spec: Spec, token: str) -> None:
        self._spec, self._token = spec, token
        # One layer for each stage, since dask is slow with thousands of layers.
        self._stages: dict[str, dict[Any, Any]] = {stage: {} for stage in _STAGES}
        self._priorities: dict[Any, int] = defaultdict(int)
        self._shared_spec = self.share("spec", spec)

    @property
    def layers(self) -> dict[str, dict[Any, Any]]:
        """Each needs only those before it."""
        return {f"{stage}-{self._token}": tasks for stage, tasks in self._stages.items() if tasks}

    def share(self, name: str, value: object) -> Delayed:
        """Add a value that many tasks take, so that it is sent to each worker once."""
        key = f"{name}-{self._token}"
        self._stages["spec"][key] = DataNode(key, value)
        return Delayed(key, {key: self._stages["spec"][key]})

    def add(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Delayed:
        """Add a task. Arguments that are tasks are replaced by their results."""
        key = f"{stage}-{self._token}", len(self._stages[stage])
        call = dask.delayed(function, name=stage, traverse=False)
        task = call(self._shared_spec, *arguments, dask_key_name=key)
        self._stages[stage][key], self._priorities[key] = task.dask[key], -len(self._priorities)
        return Delayed(key, {key: task.dask[key]})  # without the layers below, which are noted

    def add_columns(self, batches: Sequence[Batch]) -> list[Any]:
        """Add one task for the columns of each batch, and return their keys."""
        spec, refined = self._spec, dict[int, Delayed]()
        if spec.tolerance:
            refined = {grid: self.add("refine", refined_here, grid) for grid in _grids_of(batches)}
        grids = [grid for grid in _grids_of(batches) if needs_coarse_grid(spec, grid)]
        coarse = {grid: self.add("coarse", _coarse_grid, grid, refined.get(grid)) for grid in grids}
        return [
            self.add("simulate", _columns, coarse.get(b.grid), refined.get(b.grid), *b).key
            for b in batches
        ]

    def run(self, names: Mapping[Any, str], on_result: Callable[[Any], object]) -> None:
        """Run the named keys in the order in which they were added, so that a join can follow."""
        tasks = {key: task for layer in self._stages.values() for key, task in layer.items()}
        # Refinements may be large. If they were scattered, they would be lost with a worker.
        with dask.annotate(priority=self._priorities.__getitem__), large_graphs():
            run_tasks(tasks, names, on_result)


def most_tasks(spec: Spec, batches: Iterable[Batch]) -> int:
    """How many workers these batches could keep busy, if all their entries were hard."""
    return sum(most_pieces(spec, batch.stop - batch.start) for batch in batches)


def finish_batches(
    spec: Spec,
    batches: Sequence[Batch],
    finish: Finish,
    on_result: Callable[[Any], object],
    refining: Progress | None = None,
) -> None:
    """Simulate batches, call ``finish`` with each on its worker, and hand on what that returns.

    With a tolerance, their grids are refined first, and ``refining`` is told the entries of those
    that are through with it.
    """
    sizes, refined = {grid: spec.grids[grid].size for grid in _grids_of(batches)}, set[int]()

    def note(grids: Iterable[int]) -> None:
        refined.update(grids)
        if refining and spec.tolerance is not None and sizes:
            refining(sum(sizes[grid] for grid in refined), sum(sizes.values()))

    def on_a_task(result: tuple[int, Any]) -> None:
        note([result[0]] if isinstance(result[1], Refinement) else [])

    note([])
    run_round = partial(_round_results, spec, uuid.uuid4().hex, on_a_task)
    for grids, refinements in refined_on_workers(spec, sizes, run_round):
        note(grids)
        own = [batch for batch in batches if batch.grid in grids]
        _finish_refined(spec, own, refinements, finish, on_result)


def _finish_refined(
    spec: Spec,
    batches: Sequence[Batch],
    refinements: Refinements,
    finish: Finish,
    on_result: Callable[[Any], object],
) -> None:
    """The coarse grids are solved first, so the work of each piece is known when tasks are made."""
    coarse = _coarse_grids(spec, batches, refinements)
    pieces = {b: pieces_of(spec, b, coarse.get(b.grid), refinements.get(b.grid)) for b in batches}
    # The token is new, so that nothing is left over from a save that was stopped.
    graph, names = Graph(spec, uuid.uuid4().hex), {}
    shared = graph.share("refinements", refinements)
    for group in grouped(pieces, worker_count()):
        first = group[0]
        if len(pieces[first]) == 1:
            whole = {batch: pieces[batch][0] for batch in group}
            task = graph.add("simulate", partial(_finish_whole, finish, whole), shared)
        else:
            calls = [partial(_simulate, piece) for piece in pieces[first]]
            parts = [graph.add("simulate", call, shared) for call in calls]
            task = graph.add("gather", partial(_finish_gathered, finish, first), *parts)
        names[task.key] = first.name
    graph.run(names, lambda results: [on_result(result) for result in results])


def grouped(pieces: Mapping[Batch, Sequence[Piece]], workers: int) -> Iterator[list[Batch]]:
    """Put batches in a row together, as far as that leaves enough tasks for the workers.

    A batch of several pieces stays alone, as does one of a closed form, whose time is not known.
    """
    seconds = {batch: sum(piece.seconds for piece in own) for batch, own in pieces.items()}
    left = sum(seconds.values())
    group: list[Batch] = []
    room = 0.0
    for batch, own in pieces.items():
        is_alone = len(own) > 1 or not seconds[batch]
        if group and (is_alone or seconds[batch] > room):
            yield group
            group = []
        if not group:
            room = 0 if is_alone else min(_LONGEST_TASK_SECONDS, _SHARE_OF_A_TASK * left / workers)
        group.append(batch)
        room -= seconds[batch]
        left -= seconds[batch]
    if group:
        yield group


def _grids_of(batches: Iterable[Batch]) -> list[int]:
    return list(dict.fromkeys(batch.grid for batch in batches))


def _results(
    spec: Spec, calls: Iterable[Call], on_result: Callable[[Any], object] = id
) -> list[Any]:
    """Call each named function with the spec in a task. The results come in any order."""
    graph, results = Graph(spec, uuid.uuid4().hex), list[Any]()

    def keep(result: Any) -> None:
        results.append(result)
        on_result(result)

    graph.run({graph.add("prepare", call).key: name for name, call in calls}, keep)
    return results


def _round_results(
    spec: Spec, save: str, on_result: Callable[[Any], object], calls: Iterable[Call]
) -> list[Any]:
    """As `_results`, for one of the many rounds of a save.

    Each round brings a worker a new copy of the spec. The worker keeps to the first, whose mesh the
    solver has laid out already: that takes about as long as the round does.
    """
    calls = [(name, partial(_with_first_copy, save, call)) for name, call in calls]
    return _results(spec, calls, on_result)


@dataclass(frozen=True)
class _Copy:
    """A copy of a spec. All those of one save are equal."""

    save: str
    spec: Spec = field(compare=False)


@lru_cache(maxsize=2)
def _first_spec(copy: _Copy) -> Spec:
    return copy.spec


def _with_first_copy(save: str, call: Callable[[Spec], Any], spec: Spec) -> Any:
    return call(_first_spec(_Copy(save, spec)))


def _coarse_grid(spec: Spec, grid: int, refinement: Refinement | None) -> Floats | None:
    return solve_coarse_grid(spec, grid) if _has_entries_to_solve(refinement) else None


def _has_entries_to_solve(refinement: Refinement | None) -> bool:
    return refinement is None or refinement.leaves_entries


def _coarse_grids(
    spec: Spec, batches: Iterable[Batch], refinements: Refinements
) -> dict[int, Floats]:
    calls = [
        (f"the coarse grid of {spec.grids[grid].model.name}", partial(_numbered_coarse_grid, grid))
        for grid in _grids_of(batches)
        if needs_coarse_grid(spec, grid) and _has_entries_to_solve(refinements.get(grid))
    ]
    return dict(_results(spec, calls))


def _numbered_coarse_grid(grid: int, spec: Spec) -> tuple[int, Floats]:
    return grid, solve_coarse_grid(spec, grid)


def _columns(
    spec: Spec, coarse: Floats | None, refinement: Refinement | None, *batch: Any
) -> Columns:
    pieces = pieces_of(spec, Batch(*batch), coarse, refinement)
    return concatenated([simulate_piece(spec, piece, refinement) for piece in pieces])


def _simulate(piece: Piece, spec: Spec, refinements: Refinements) -> Columns:
    return simulate_piece(spec, piece, refinements.get(piece.grid))


def _finish_whole(
    finish: Finish, pieces: Mapping[Batch, Piece], spec: Spec, refinements: Refinements
) -> list[Any]:
    return [
        finish(spec, batch, concatenated([_simulate(piece, spec, refinements)]))
        for batch, piece in pieces.items()
    ]


def _finish_gathered(finish: Finish, batch: Batch, spec: Spec, *parts: Columns) -> list[Any]:
    return [finish(spec, batch, concatenated(parts))]
