"""Running a function over the chunks of a lazy database, on whichever scheduler is active."""

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from fpdask.arrays import Ints
from fpdask.cluster.workers import active_client, compute
from fpdask.database.chunking import original_chunks
from fpdask.database.grid import model_runs
from fpdask.database.header import Header
from fpdask.database.labels import as_dask
from fpdask.database.storage.checksums import Span, read_spans
from fpdask.database.storage.netcdf import Handles
from fpdask.database.storage.open import source_of
from fpdask.database.storage.source import StoredDatabase
from fpdask.search.entries import Columns, block_size, columns_of

_FAN_IN = 8  # results that one task merges; a task costs more than merging so few does
_CHUNKS_AHEAD = 16  # enough to keep some workers busy, while their results still fit in memory
_MOST_EDGES = 512  # between models; cutting at more would make more tasks than it saves reading
_BLOCKS_ON_A_WORKER = 2  # a worker opens the file for each task, which longer tasks make up for

ChunkFunction = Callable[[Any, Columns, int], Any]  # (shared, columns, first entry)


@dataclass(frozen=True)
class ChunkTasks:
    """A graph layer whose task ``(name, 0, i)`` works on the i-th chunk of entries."""

    name: str
    sizes: tuple[int, ...]
    layer: dict[Any, Any]
    arrays: list[Any]

    @property
    def keys(self) -> list[Any]:
        return [(self.name, 0, i) for i in range(len(self.sizes))]

    def graph(self) -> HighLevelGraph:
        return HighLevelGraph.from_collections(self.name, self.layer, dependencies=self.arrays)

    @property
    def shared(self) -> TaskRef:
        return TaskRef(f"shared-{self.name}")

    def then(self, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task to the same layer: dask is slow with thousands of layers."""
        key = f"{function.__name__.strip('_')}-{self.name}", len(self.layer)
        self.layer[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def in_a_tree(self, merge: Callable[..., Any], parts: list[TaskRef], *first: Any) -> TaskRef:
        """Join results a few at a time, by ``merge(*first, results)``."""
        while len(parts) > 1:
            runs = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
            parts = [self.then(merge, *first, List(*run)) for run in runs]
        return parts[0]

    def delayed(self, *results: TaskRef) -> list[Delayed]:
        graph = self.graph()
        return [Delayed(result.key, graph, layer=self.name) for result in results]


def map_chunks(
    function: ChunkFunction,
    shared: object,
    db: xr.Dataset,
    names: list[str],
    handles: Handles | None = None,
    models: list[str] | None = None,
) -> ChunkTasks:
    """Make tasks that call ``function`` on the named variables. The graph holds ``shared`` once.

    A chunk without an entry of ``models`` is neither read nor simulated. The function is given
    failed entries in its place.
    """
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {f"shared-{name}": DataNode(f"shared-{name}", shared)}
    columns, arrays = columns_of(db, names), {}
    is_narrowed = models is not None and not db.variables["model"].chunks
    edges = np.ravel(model_runs(db, models or [])).astype(int) if is_narrowed else None
    if source := source_of(db):
        # Opening a file once for all columns, not once for each, saves a third of the time.
        header = DataNode(f"header-{name}", Header(source.header.columns, frozenset(), {}))
        layer[header.key] = header
        blocks = _BLOCKS_ON_A_WORKER if active_client() else 1
        spans = _spans(source, blocks * block_size(columns), edges)
        sizes = tuple(span.stop - span.start for span in spans)
        chunks = [
            Task(None, partial(_read, list(columns), s, handles), header.ref()) for s in spans
        ]
    else:
        arrays = _aligned(columns)
        sizes = arrays["converged"].chunks[0]
        chunks = [_gather(arrays, i) for i in range(len(sizes))]
    if models and edges is not None:
        shapes = {key: column.shape[:-1] for key, column in columns.items()}
        for i in _chunks_outside(edges, sizes):
            chunks[i] = Task(None, partial(_failed, shapes, models[0], sizes[i]))
    for i, start in enumerate(accumulate(sizes[:-1], initial=0)):
        layer[name, 0, i] = Task(
            (name, 0, i), function, TaskRef(f"shared-{name}"), chunks[i], start
        )
    return ChunkTasks(name, sizes, layer, list(arrays.values()))


def reduce_chunks(tasks: ChunkTasks, merge: Callable[[Any, list[Any]], Any]) -> Delayed:
    """The results of the tasks, joined in a tree by ``merge(shared, results)``."""
    return tasks.delayed(tasks.in_a_tree(merge, [*map(TaskRef, tasks.keys)], tasks.shared))[0]


def stream_chunks(tasks: ChunkTasks) -> Iterator[tuple[int, Any]]:
    """Yield the entries done and the result, chunk by chunk, computing only a few ahead."""
    graph, stops = tasks.graph(), list(accumulate(tasks.sizes))
    lazy = [Delayed(key, graph, layer=tasks.name) for key in tasks.keys]
    for first in range(0, len(lazy), _CHUNKS_AHEAD):
        results = compute(*lazy[first : first + _CHUNKS_AHEAD])
        yield from zip(stops[first : first + _CHUNKS_AHEAD], results, strict=True)


def _spans(source: StoredDatabase, size: int, edges: Ints | None) -> list[Span]:
    """Runs of about ``size`` entries that end where chunks on disk do, or at one of a few edges."""
    step, spans = max(1, size // source.header.block) * source.header.block, []
    cuts = [] if edges is None or len(edges) > _MOST_EDGES else edges.tolist()
    for file, first in zip(source.files, source.starts.tolist(), strict=False):
        inside = (cut - first for cut in cuts if first < cut < first + file.size)
        ends = sorted({*range(0, file.size, step), *inside, file.size})
        spans += [Span(file, start, stop) for start, stop in pairwise(ends)]
    return spans


def _chunks_outside(edges: Ints, sizes: tuple[int, ...]) -> list[int]:
    """The chunks that lie between runs, whose starts and stops alternate in ``edges``."""
    bounds = np.cumsum([0, *sizes])
    edges_before = np.searchsorted(edges, bounds[:-1], side="right")
    has_no_edge = edges_before == np.searchsorted(edges, bounds[1:])
    starts_outside = edges_before % 2 == 0
    return np.flatnonzero(has_no_edge & starts_outside).tolist()


def _failed(shapes: dict[str, tuple[int, ...]], model: str, size: int) -> Columns:
    blanks: dict[str, Any] = {"model": model, "converged": False}
    return {
        k: np.broadcast_to(blanks.get(k, np.nan), (*shape, size)) for k, shape in shapes.items()
    }


def _read(names: list[str], span: Span, handles: Handles | None, header: Header) -> Columns:
    columns = read_spans(header, names, [span], handles)
    return {name: np.moveaxis(columns[name], header.axis(name), -1) for name in names}


def _aligned(columns: dict[str, xr.Variable]) -> dict[str, da.Array]:
    """The columns as dask arrays with whole fingerprints and the same chunks of entries."""
    fingerprint, size = columns["fingerprint"], block_size(columns)
    entries: int | tuple[int, ...] = size
    if fingerprint.chunks is not None:
        components, sizes = original_chunks(fingerprint.data).chunks
        # Joining the components of long chunks would make chunks that fill the memory.
        would_be_large = len(components) > 1 and max(sizes) > _BLOCKS_ON_A_WORKER * size
        entries = size if would_be_large else sizes
    made = {
        k: xr.Variable(v.dims, original_chunks(v.data)) if v.chunks else v
        for k, v in columns.items()
    }
    return {name: as_dask(column, entries) for name, column in made.items()}


def _gather(arrays: dict[str, da.Array], chunk: int) -> Task:
    keys = {name: (a.name, *[0] * (a.ndim - 1), chunk) for name, a in arrays.items()}
    return Task(None, dict, List(*(List(name, TaskRef(key)) for name, key in keys.items())))
