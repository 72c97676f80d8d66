"""The delayed tasks of a build: lines of a coarse grid, that grid, pieces, and batches."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.delayed import Delayed
from dask.task_spec import DataNode

from fpdask.database.batches import Batch, Partition, edges_of, shared_out
from fpdask.database.header import Columns
from fpdask.database.schema import normalise
from fpdask.database.spec import Grid, Spec
from fpdask.experiments.solver.coarse import CoarseAxis, CoarseGrid, SolvedFields, coarse_axes
from fpdask.experiments.specimen.specimen import Specimen
from fpdask.materials.energies.model import parameter_names

_POINTS_FOR_A_PIECE = 6  # of the coarse grid: fewer than a piece would solve from rest without it
_LINE = 25  # points of the coarse grid for one task, on a coarse mesh
_MOST_COARSE_NUMBERS = 2**23  # 64 MB, which every worker fetches
_STAGES = ("data", "line", "coarse", "piece", "batch")

Runs = dict[int, Columns]  # simulated entries, by the position of the first of each run


class Share(NamedTuple):
    """One of the tasks of a piece."""

    grid: int
    start: int
    stop: int
    number: int
    shares: int


class Graph:
    """The tasks for the batches that are added, which come grid by grid."""

    def __init__(self, spec: Spec, token: str) -> None:
        self._spec, self._token = spec, token
        self._grids: dict[int, tuple[Partition, Delayed | None]] = {}
        # One layer for each stage, since dask is slow with thousands of layers.
        self._stages: dict[str, dict[Any, Any]] = {stage: {} for stage in _STAGES}
        self._shared_spec = self._data(f"spec-{token}", spec)
        self._ranks: dict[Any, int] = {}
        self._rank = self._latest_grid = 0

    @property
    def layers(self) -> dict[str, dict[Any, Any]]:
        """Each needs only those before it."""
        return {f"{stage}-{self._token}": tasks for stage, tasks in self._stages.items() if tasks}

    @property
    def priorities(self) -> Callable[[Any], int]:
        """Batches finish in order, so that few are half done, and the join can follow them."""
        return defaultdict(int, {key: -rank for key, rank in self._ranks.items()}).__getitem__

    def add(self, batch: Batch, finish: Callable[..., Any]) -> Any:
        """The key of a task that calls ``finish`` with the arguments of `columns_of`."""
        if batch.grid not in self._grids:
            self._start_grid(batch.grid)
        cut, coarse = self._grids[batch.grid]
        self._rank += 2
        count = cut.shares if coarse is not None else 1
        shares = [
            Share(batch.grid, *piece, number, count)
            for piece in cut.pieces_of(batch)
            for number in range(count)
        ]
        # Dask deals tasks out as workers come free only if their group has few dependencies.
        group = "" if coarse is None else f"-{batch.grid}"
        if len(shares) == 1:
            return self._task("batch", group, self._rank, finish, *batch, coarse).key
        pieces = [
            self._task("piece", group, self._rank, _simulate_share, coarse, *share)
            for share in shares
        ]
        return self._task("batch", "", self._rank - 1, finish, *batch, None, *pieces).key

    def _start_grid(self, number: int) -> None:
        # A coarse grid is solved one grid ahead, so that no worker has to wait for it.
        rank, self._latest_grid = self._latest_grid, self._rank
        cut, coarse = Partition(self._spec.grids[number], self._spec.experiment), None
        if isinstance(specimen := self._spec.experiment, Specimen) and (
            nodes := _coarse_nodes(cut, specimen)
        ):
            points, longest = _coarse_grid(cut.grid, nodes), max(4, int(_LINE / specimen.effort))
            shared = self._data(f"nodes-{self._token}-{number}", nodes)
            lines = [
                self._task("line", "", rank, _solve_line, shared, number, *run)
                for run in pairwise(edges_of(points, longest, 0, points.size))
            ]
            coarse = self._task("coarse", f"-{number}", rank, _gather, shared, *lines)
        self._grids[number] = cut, coarse

    def _data(self, key: str, value: object) -> Delayed:
        self._stages["data"][key] = DataNode(key, value)
        return Delayed(key, {key: self._stages["data"][key]})

    def _task(
        self, stage: str, group: str, rank: int, function: Callable[..., Any], *arguments: Any
    ) -> Delayed:
        """It calls ``function`` with the spec and the arguments. A low rank comes first."""
        key = f"{stage}-{self._token}{group}", len(self._stages[stage])
        call = dask.delayed(function, name=stage, traverse=False)
        task = call(self._shared_spec, *arguments, dask_key_name=key)
        self._stages[stage][key], self._ranks[key] = task.dask[key], rank
        return Delayed(key, {key: task.dask[key]})  # without the layers below, which are noted


def _coarse_nodes(cut: Partition, specimen: Specimen) -> dict[str, CoarseAxis] | None:
    """The coarse grid, if it would predict fields or show which pieces to share out."""
    model, room = cut.grid.model, _MOST_COARSE_NUMBERS / specimen.loads.size / specimen.points.size
    names = parameter_names(model, compressible=specimen.compressible)
    fewest = min(3 ** sum(len(axis) > 1 for axis in cut.grid.axes.values()), cut.grid.size / 16)
    most = min(max(_POINTS_FOR_A_PIECE * cut.pieces, fewest), cut.grid.size / 4, room)
    nodes = coarse_axes(model, {name: cut.grid.axes[name] for name in names}, most)
    return (
        nodes
        if nodes and (cut.shares > 1 or (cut.pieces > 1 and _gives_initial_guesses(nodes)))
        else None
    )


def _coarse_grid(grid: Grid, nodes: Mapping[str, CoarseAxis]) -> Grid:
    return Grid(grid.model, {name: each.values for name, each in nodes.items()})


def _gives_initial_guesses(nodes: Mapping[str, CoarseAxis]) -> bool:
    return all(each.gives_guesses for each in nodes.values())


def _specimen(spec: Spec) -> Specimen:
    assert isinstance(spec.experiment, Specimen)
    return spec.experiment


def _solve_line(
    spec: Spec, nodes: Mapping[str, CoarseAxis], grid: int, start: int, stop: int
) -> SolvedFields:
    from fpdask.experiments.solver.solve import solve_all_fields

    points = _coarse_grid(spec.grids[grid], nodes)
    solved = solve_all_fields(_specimen(spec).problem, points.model, points.values(start, stop))
    return (
        solved
        if _gives_initial_guesses(nodes)
        else solved._replace(fields=solved.fields[:, :, :0].copy())
    )


def _gather(spec: Spec, nodes: Mapping[str, CoarseAxis], *lines: SolvedFields) -> CoarseGrid:
    fields, branched, factorisations = zip(*lines, strict=True)
    return CoarseGrid(
        nodes, _specimen(spec).loads, *map(np.hstack, (fields, branched, factorisations))
    )


def _simulate_share(spec: Spec, coarse: CoarseGrid | None, *fields: Any) -> Runs:
    share = Share(*fields)
    grid, edges = spec.grids[share.grid], [share.start, share.stop]
    if coarse and share.shares > 1:
        factorisations = coarse.hard_factorisations_near(grid.values(*edges))
        edges = shared_out(grid, share.start, factorisations, spec.experiment.effort, share.shares)
    runs = list(pairwise(edges))[share.number : share.number + 1]
    return {start: _simulate(spec, grid, start, stop, coarse) for start, stop in runs}


def _simulate(spec: Spec, grid: Grid, start: int, stop: int, coarse: CoarseGrid | None) -> Columns:
    values = grid.values(start, stop)
    if coarse:
        return normalise(_specimen(spec).simulate(grid.model, values, coarse), spec.experiment)
    return normalise(spec.experiment.simulate(grid.model, values), spec.experiment)


def columns_of(
    spec: Spec,
    name: str,
    grid: int,
    start: int,
    stop: int,
    coarse: CoarseGrid | None,
    *shares: Runs,
) -> Columns:
    """The fingerprints, norms and flags of a batch. Without shares, it is simulated here."""
    runs = {at: columns for share in shares for at, columns in share.items()}
    parts = [runs[at] for at in sorted(runs)]
    return _concatenated(parts or [_simulate(spec, spec.grids[grid], start, stop, coarse)])


def _concatenated(parts: Sequence[Columns]) -> Columns:
    size, columns = sum(len(part["converged"]) for part in parts), {}
    for name, first in parts[0].items():
        columns[name] = np.empty((*first.shape[:-1], size), first.dtype)  # with entries adjacent
        np.concatenate([part[name] for part in parts], axis=-1, out=columns[name])
    return columns
