"""Columns in chunks of one size, from which a selection computes only what it needs.

zarr takes no chunks of unequal size, which batches and shards are. And dask selects by a mask
through a Python list of every position, which takes gigabytes for a large database.
"""

from collections.abc import Iterator
from itertools import count, product
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from fpdask.database.labels import Positions, as_run, is_rising, labels_in

_MOST_EQUALISED = 2_048  # chunks; more would make a database slow to describe


class EntryVariable(xr.Variable):
    """A lazy variable along `entry`, which selects rising positions chunk by chunk."""

    __slots__ = ()

    def isel(self, indexers: Any = None, missing_dims: Any = "raise", **named: Any) -> Any:
        keys = {**(indexers or {}), **named}
        if self.chunks is None or "entry" not in keys or "entry" not in self.dims:
            return super().isel(keys, missing_dims)
        made, axis = original_chunks(self.data), self.dims.index("entry")
        positions = _rising(keys["entry"], made.shape[axis])
        is_outer = all(isinstance(key, slice | int) for dim, key in keys.items() if dim != "entry")
        if positions is not None and is_outer:
            is_all = len(positions) == made.shape[axis]
            made = self.data if is_all else _gathered(made, axis, positions)
            del keys["entry"]
        return xr.Variable.isel(
            EntryVariable(self.dims, made, self.attrs, self.encoding), keys, missing_dims
        )

    def load(self, **options: Any) -> Any:
        if (labels := labels_in(self)) is not None:
            self.data = labels.values()
        return super().load(**options)

    def __setitem__(self, key: Any, value: Any) -> None:
        if labels_in(self) is not None:
            self.load()
        super().__setitem__(key, value)


class _EqualChunksLayer(MaterializedLayer):
    made: da.Array


def with_equal_chunks(made: da.Array, axis: int) -> da.Array:
    """The same values in chunks of one size, from which `original_chunks` leads back."""
    sizes = made.chunks[axis]
    if (len(set(sizes[:-1])) < 2 and sizes[-1] <= sizes[0]) or len(sizes) > _MOST_EQUALISED:
        return made
    even = _gathered(made, axis, range(made.shape[axis]))
    layer = _EqualChunksLayer(even.dask.layers[even.name].mapping)
    layer.made = made
    graph = HighLevelGraph({**even.dask.layers, even.name: layer}, even.dask.dependencies)
    return da.Array(graph, even.name, even.chunks, meta=even._meta)


def original_chunks(array: da.Array) -> da.Array:
    """The same values in the chunks in which they are simulated or read."""
    return getattr(array.dask.layers.get(array.name), "made", array)


def _rising(key: object, size: int) -> Positions | None:
    """The positions that a key selects, if there are any and they rise."""
    if isinstance(key, slice):
        return positions if (positions := range(size)[key]) and positions.step > 0 else None
    if isinstance(key, xr.Variable) and key.dims == ("entry",):
        key = key.data
    if not isinstance(key, np.ndarray) or key.ndim != 1:
        return None
    found = np.flatnonzero(key) if key.dtype == bool and len(key) == size else key
    if found.dtype.kind != "i" or not len(found) or found[0] < 0 or found[-1] >= size:
        return None
    return (as_run(found) or found) if is_rising(found) else None


def _gathered(array: Any, axis: int, positions: Positions) -> da.Array:
    """The entries at rising positions, in chunks as large as the largest of ``array``."""
    size, bounds = max(array.chunks[axis]), np.cumsum([0, *array.chunks[axis]])
    name = f"entries-{tokenize(array.name, positions)}"
    layer, numbers, sizes = dict[Any, Task](), count(), []
    others = [range(n) for n in array.numblocks[:axis] + array.numblocks[axis + 1 :]]
    for chunk, first in enumerate(range(0, len(positions), size)):
        sizes.append(len(some := positions[first : first + size]))
        cuts = list(_cuts(some, bounds))
        for block in product(*others):
            before, after = block[:axis], block[axis:]
            key: Any = (name, *before, chunk, *after)
            keys: Any = [(f"cut-{name}", next(numbers)) for _ in cuts] if cuts[1:] else [key]
            for each, (source, cut) in zip(keys, cuts, strict=True):
                whole = TaskRef((array.name, *before, source, *after))
                layer[each] = Task(each, getitem, whole, (*[slice(None)] * axis, cut))
            if cuts[1:]:
                layer[key] = Task(key, np.concatenate, List(*map(TaskRef, keys)), axis)
    chunks = (*array.chunks[:axis], tuple(sizes), *array.chunks[axis + 1 :])
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])
    return da.Array(graph, name, chunks, meta=array._meta)


def _cuts(positions: Positions, bounds: np.ndarray) -> Iterator[tuple[int, slice | np.ndarray]]:
    """Each chunk that holds some of the positions, and where they lie in it."""
    first, last = np.searchsorted(bounds, [positions[0], positions[-1]], side="right") - 1
    for chunk in range(first, last + 1):
        start, stop = bounds[chunk : chunk + 2].tolist()
        if isinstance(positions, range):
            low, high = (max(0, -((positions[0] - x) // positions.step)) for x in (start, stop))
            if inside := positions[low:high]:
                yield chunk, slice(inside[0] - start, inside[-1] - start + 1, inside.step)
        elif len(held := positions[slice(*np.searchsorted(positions, [start, stop]))]):
            yield chunk, (held - start).astype(np.min_scalar_type(stop - start))
