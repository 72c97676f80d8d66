"""Running a function over the chunks of a lazy database, on whichever scheduler is active."""

import uuid
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, List, Task, TaskRef
from threadpoolctl import threadpool_limits

from fpdask.search.entries import Columns, block_size

_MOST_THREADS = 6  # each holds a chunk and its scores, and one process has to stay under 1 GB
_FAN_IN = 8
_WAVE = 24

ChunkFunction = Callable[[Any, Columns, int], Any]  # (shared, columns, first entry)


def aligned(columns: Mapping[Hashable, xr.Variable]) -> dict[Hashable, da.Array]:
    """The columns as dask arrays with whole fingerprints and the same chunks of entries."""
    fingerprint, size = columns["fingerprint"], block_size(columns)
    entries: int | tuple[int, ...] = size
    if fingerprint.chunks is not None:
        components, entries = fingerprint.chunks
        if len(components) > 1 and max(entries) > 2 * size:
            entries = size
    chunks = {"component": -1, "entry": entries}
    return {
        name: column.chunk({dim: chunks[str(dim)] for dim in column.dims}).data
        for name, column in columns.items()
    }


def map_chunks(
    function: ChunkFunction, shared: object, arrays: Mapping[Hashable, da.Array]
) -> tuple[str, dict[Any, Any]]:
    """A name, and a graph layer with a task ``(name, 0, i)`` for each chunk of the arrays."""
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    shared_key = f"shared-{name}"
    layer: dict[Any, Any] = {shared_key: DataNode(shared_key, shared)}
    for i, start in enumerate(accumulate(arrays["converged"].chunks[0][:-1], initial=0)):
        refs = {str(key): TaskRef((a.name, *[0] * (a.ndim - 1), i)) for key, a in arrays.items()}
        chunk = Task(None, dict, List(*(List(*item) for item in refs.items())))
        layer[name, 0, i] = Task((name, 0, i), function, TaskRef(shared_key), chunk, start)
    return name, layer


def reduce_chunks(
    function: ChunkFunction,
    merge: Callable[[Any, list[Any]], Any],
    shared: object,
    columns: Mapping[Hashable, xr.Variable],
) -> Any:
    """Apply ``function`` to every chunk, and ``merge`` the results in a tree, in one pass."""
    arrays = aligned(columns)
    name, layer = map_chunks(function, shared, arrays)
    shared_key, *keys = layer
    while len(keys) > 1:
        runs = [keys[first : first + _FAN_IN] for first in range(0, len(keys), _FAN_IN)]
        keys = [(f"merge-{name}", len(layer) + i) for i in range(len(runs))]
        for key, run in zip(keys, runs, strict=True):
            layer[key] = Task(key, merge, TaskRef(shared_key), List(*map(TaskRef, run)))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=list(arrays.values()))
    with _frugal_threads():
        return Delayed(keys[0], graph, layer=name).compute()


def stream_chunks(
    function: ChunkFunction, shared: object, columns: Mapping[Hashable, xr.Variable]
) -> Iterator[tuple[int, Any]]:
    """Yield the entries done and the result, chunk by chunk, computing only a few ahead."""
    arrays = aligned(columns)
    stops = list(accumulate(arrays["converged"].chunks[0]))
    name, layer = map_chunks(function, shared, arrays)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=list(arrays.values()))
    tasks = [Delayed((name, 0, i), graph, layer=name) for i in range(len(stops))]
    for first in range(0, len(tasks), _WAVE):
        with _frugal_threads():
            results = dask.compute(*tasks[first : first + _WAVE])
        yield from zip(stops[first : first + _WAVE], results, strict=True)


def run_each(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Call ``function`` with each tuple of arguments, as a task of its own."""
    with _frugal_threads():
        return dask.compute(*(dask.delayed(partial(function, *call))() for call in calls))


@contextmanager
def _frugal_threads() -> Iterator[None]:
    """Keep the threaded scheduler to a few threads, each with one for linear algebra."""
    threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _MOST_THREADS)
    with (
        dask.config.set(num_workers=threads),
        threadpool_limits(max(1, CPU_COUNT // threads), user_api="blas"),
        warnings.catch_warnings(),
    ):
        # Many queries make a large graph, but it holds them once and they have to travel anyway.
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
