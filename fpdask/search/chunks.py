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
from fpdask.cluster.computing import compute
from fpdask.cluster.workers import active_client
from fpdask.database.chunking import original_chunks
from fpdask.database.grid import model_runs
from fpdask.database.header import Header
from fpdask.database.labels import as_dask
from fpdask.database.storage.checksums import Span, read_spans
from fpdask.database.storage.netcdf import Handles
from fpdask.database.storage.open import source_of
from fpdask.database.storage.source import StoredDatabase
from fpdask.search.entries import Columns, block_size, columns_of

_FAN_IN = 8
_WAVE = 16
_MOST_EDGES = 512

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
    """Tasks that call ``function`` on the named variables. The graph holds ``shared`` once.

    A chunk without an entry of ``models`` is neither read nor simulated: it comes as failed ones.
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
        # Workers open the file for each task, which longer tasks make up for.
        spans = _spans(source, (2 if active_client() else 1) * block_size(columns), edges)
        sizes = tuple(span.stop - span.start for span in spans)
        chunks = [
            Task(None, partial(_read, list(columns), s, handles), header.ref()) for s in spans
        ]
    else:
        arrays = _aligned(columns)
        sizes = arrays["converged"].chunks[0]
        chunks = [_gather(arrays, i) for i in range(len(sizes))]
    if models and edges is not None:
        bounds, shapes = np.cumsum([0, *sizes]), {k: v.shape[:-1] for k, v in columns.items()}
        before, after = (
            np.searchsorted(edges, bounds[:-1], "right"),
            np.searchsorted(edges, bounds[1:]),
        )
        for i in np.flatnonzero((before == after) & (before % 2 == 0)).tolist():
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
    for first in range(0, len(lazy), _WAVE):
        results = compute(*lazy[first : first + _WAVE])
        yield from zip(stops[first : first + _WAVE], results, strict=True)


def _spans(source: StoredDatabase, size: int, edges: Ints | None) -> list[Span]:
    """Runs of about ``size`` entries that end where chunks on disk do, or at one of a few edges."""
    step, spans = max(1, size // source.header.block) * source.header.block, []
    cuts = [] if edges is None or len(edges) > _MOST_EDGES else edges.tolist()
    for file, first in zip(source.files, source.starts.tolist(), strict=False):
        inside = (cut - first for cut in cuts if first < cut < first + file.size)
        ends = sorted({*range(0, file.size, step), *inside, file.size})
        spans += [Span(file, start, stop) for start, stop in pairwise(ends)]
    return spans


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
        entries = size if len(components) > 1 and max(sizes) > 2 * size else sizes
    made = {
        k: xr.Variable(v.dims, original_chunks(v.data)) if v.chunks else v
        for k, v in columns.items()
    }
    return {name: as_dask(column, entries) for name, column in made.items()}


def _gather(arrays: dict[str, da.Array], chunk: int) -> Task:
    keys = {name: (a.name, *[0] * (a.ndim - 1), chunk) for name, a in arrays.items()}
    return Task(None, dict, List(*(List(name, TaskRef(key)) for name, key in keys.items())))
