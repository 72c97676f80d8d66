"""Labels of entries that are read when they are used, without dask.

xarray will not select or group by a dask array, and 100 million names take 5 GB. So a label is
lazy in the way that a variable of an open file is, and a long one is compared piece by piece.
"""

import math
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from numpy.lib.mixins import NDArrayOperatorsMixin
from xarray.core import indexing

from fpdask.arrays import Ints

Positions = range | Ints
Reader = Callable[[Ints], np.ndarray]  # the values at some positions, of which there is one or more

_PIECE = 2**18  # entries that are read at once; their names take some ten megabytes
_MOST_BYTES = 2**27  # a longer label is never held whole, unless its values are asked for
_MOST_COMPUTED_WHOLE = 2**22  # entries; below this, one call to dask beats one for each piece
_MOST_SHOWN = 100  # more labels than this are not read just to print a Dataset
_LONG_POSITIONS: WeakValueDictionary[str, np.ndarray] = WeakValueDictionary()


class Labels(indexing.ExplicitlyIndexedNDArrayMixin):
    """What ``read`` gives at some positions, in their shape. ``token`` tells readers apart."""

    def __init__(self, read: Reader, positions: Positions, dtype: np.dtype, token: str) -> None:
        self.read, self.positions, self.token, self._dtype = read, positions, token, dtype

    @property
    def dtype(self) -> np.dtype:
        return self._dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.positions),) if isinstance(self.positions, range) else self.positions.shape

    def at(self, key: slice | Ints) -> "Labels":
        """Select from one row of labels, by a slice or by an array of any shape."""
        return Labels(self.read, _picked(self.positions, key), self.dtype, self.token)

    def values(self) -> np.ndarray:
        flat = self.positions if isinstance(self.positions, range) else self.positions.ravel()
        values = np.empty(len(flat), self.dtype)
        for piece in pieces(len(flat)):
            values[piece] = self.read(_listed(flat[piece]))
        return values.reshape(self.shape)

    def get_duck_array(self) -> Any:
        is_long = self.ndim == 1 and math.prod(self.shape) * self.dtype.itemsize > _MOST_BYTES
        return Streamed(self) if is_long else self.values()

    async def async_get_duck_array(self) -> Any:
        return self.get_duck_array()

    def _indexed(self, indexer: indexing.ExplicitIndexer) -> "Labels":
        if self.ndim == len(indexer.tuple) == 1:
            return self.at(indexer.tuple[0])
        positions = indexing.apply_indexer(indexing.as_indexable(_listed(self.positions)), indexer)
        return Labels(self.read, np.asarray(positions), self.dtype, self.token)

    __getitem__ = _oindex_get = _vindex_get = _indexed

    def _refuse(self, indexer: Any, value: Any) -> None:
        raise TypeError("these labels are not in memory. Load them first, or use assign_coords.")

    __setitem__ = _oindex_set = _vindex_set = _refuse

    def transpose(self, order: tuple[int, ...]) -> "Labels":
        return Labels(self.read, _listed(self.positions).transpose(order), self.dtype, self.token)

    def __deepcopy__(self, memo: object) -> "Labels":
        return self

    def __dask_tokenize__(self) -> tuple[str, str]:
        is_range = isinstance(self.positions, range)
        return self.token, repr(self.positions) if is_range else tokenize(self.positions)

    def __repr__(self) -> str:
        return f"<{math.prod(self.shape):,} labels of type {self.dtype}, read when they are used>"

    def _repr_inline_(self, max_width: int) -> str:
        from xarray.core.formatting import format_array_flat

        return format_array_flat(self.values(), max_width) if self.size <= _MOST_SHOWN else "..."


def pieces(count: int) -> Iterator[slice]:
    """Cut so many entries into runs that are small enough to read at once."""
    return (slice(first, first + _PIECE) for first in range(0, count, _PIECE))


def _listed(positions: Positions) -> Ints:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop, positions.step)
    return positions.astype(np.int64, copy=False)


def _picked(positions: Positions, key: Any) -> Positions:
    if isinstance(key, slice):
        return positions[key]
    key, count = np.asarray(key), len(positions)
    if key.ndim == 1 and (run := as_run(key)) and run.stop <= count:
        return positions[run.start : run.stop]
    if not isinstance(positions, range):
        return np.asarray(positions[key])
    if key.size and not -count <= key.min() <= key.max() < count:
        raise IndexError(f"there are only {count:,} entries")
    found = np.empty(key.shape, np.min_scalar_type(max(positions.start, positions.stop)))
    flat = key.ravel()
    for piece in pieces(key.size):
        found.reshape(-1)[piece] = positions.start + positions.step * (flat[piece] % count)
    # Every label of a selection has the same positions, and one long array serves them all.
    return _LONG_POSITIONS.setdefault(tokenize(found), found) if found.size > _PIECE else found


def as_run(key: Ints) -> range | None:
    """These positions as a range, if they follow each other."""
    is_run = len(key) and key[0] >= 0 and key[-1] - key[0] + 1 == len(key) and is_rising(key)
    return range(key[0], key[-1] + 1) if is_run else None


def is_rising(key: Ints) -> bool:
    """Whether each position is higher than the one before it."""
    return bool((key[1:] > key[:-1]).all())


class Streamed(NDArrayOperatorsMixin):
    """A long row of labels as an array. What works on each element by itself goes by pieces."""

    ndim = 1

    def __init__(self, labels: Labels) -> None:
        self.labels, self.shape, self.dtype = labels, labels.shape, labels.dtype
        self.size = self.shape[0]

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        return repr(self.labels)

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.labels.__dask_tokenize__()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if callable(getattr(np.ndarray, name)):
            return lambda *args, **options: getattr(self.labels.values(), name)(*args, **options)
        return getattr(self.labels.values(), name)

    def copy(self) -> "Streamed":
        return self

    @property
    def real(self) -> "Streamed":
        return self

    @property
    def imag(self) -> np.ndarray:
        return np.zeros(self.shape, self.dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = [k for k in (key if isinstance(key, tuple) else (key,)) if k is not ...]
        if len(parts) == 1 and (isinstance(parts[0], slice) or _kind(parts[0]) in "iu"):
            return self.labels.at(parts[0]).get_duck_array()
        return self.labels.values()[key] if parts else self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.labels.values(), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        is_simple = method == "__call__" and ufunc.nout == 1 and not (options or ufunc.signature)
        if is_simple and all(_is_row(x, self.shape) or np.isscalar(x) for x in inputs):
            return self._by_pieces(ufunc, inputs)
        return getattr(ufunc, method)(*_whole(inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.isin and args[0] is self:
            return self._by_pieces(lambda x: np.isin(x, *_whole(args[1:]), **options), [self])
        if function in (np.result_type, np.shape, np.ndim, np.full_like, np.zeros_like):
            blank = np.broadcast_to(np.zeros((), self.dtype), self.shape)
            return function(*(blank if x is self else _whole(x) for x in args), **options)
        return function(*_whole(args), **{key: _whole(x) for key, x in options.items()})

    def _by_pieces(self, function: Callable[..., np.ndarray], inputs: Any) -> np.ndarray:
        result = None
        for piece in pieces(self.size):
            part = function(*(x if np.isscalar(x) else np.asarray(x[piece]) for x in inputs))
            result = np.empty(self.shape, part.dtype) if result is None else result
            result[piece] = part
        return np.asarray(result)


def _kind(key: object) -> str:
    return np.asarray(key).dtype.kind


def _is_row(value: object, shape: tuple[int, ...]) -> bool:
    return isinstance(value, Streamed | np.ndarray) and value.shape == shape


def _whole(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_whole, value))
    return value.labels.values() if isinstance(value, Streamed) else value


def labels_in(variable: xr.Variable) -> Labels | None:
    """The labels that a variable has not read yet, if that is what it holds."""
    data = variable._data
    if isinstance(data, Streamed):
        return data.labels
    return data if isinstance(data, Labels) else None


def label_runs(variable: xr.Variable) -> tuple[list[int], list[str]]:
    """Where each run of equal labels starts, and its label, without holding them all."""
    if variable.chunks and variable.size <= _MOST_COMPUTED_WHOLE:
        variable = variable.compute()
    starts, names = [], list[str]()
    for piece in pieces(variable.size):
        values = variable[piece].values
        starts_a_run = not names or values[0] != names[-1]
        firsts = np.flatnonzero(np.append(starts_a_run, values[1:] != values[:-1]))
        starts += (piece.start + firsts).tolist()
        names += values[firsts].tolist()
    return starts, names


def as_dask(variable: xr.Variable, entries: int | tuple[int, ...]) -> da.Array:
    """Give a variable along `entry` these chunks. Labels are read by the tasks that need them."""
    chunks = tuple(entries if dim == "entry" else -1 for dim in variable.dims)
    if (labels := labels_in(variable)) is not None:
        name, meta = f"labels-{tokenize(labels, chunks)}", np.empty(0, labels.dtype)
        return da.from_array(Streamed(labels), chunks, name, asarray=True, meta=meta)
    if variable.chunks:
        return variable.data.rechunk(chunks, method="tasks")
    return variable.to_base_variable().chunk(dict(zip(variable.dims, chunks, strict=True))).data


def as_labels(variable: xr.Variable) -> Labels:
    """Wrap any row of labels, so that it is read only when it is used."""
    if (labels := labels_in(variable)) is not None:
        return labels
    token = variable.data.name if variable.chunks else uuid.uuid4().hex
    return Labels(partial(_values_at, variable), range(variable.size), variable.dtype, token)


def _values_at(variable: xr.Variable, positions: Ints) -> np.ndarray:
    if run := as_run(positions):
        return variable[run.start : run.stop].values
    if not variable.chunks:
        return variable[positions].values
    distinct, order = np.unique(positions, return_inverse=True)  # dask is slow to shuffle
    return variable[distinct].values[order]


def concatenated(parts: list[Labels], dtype: np.dtype) -> Labels:
    """Join rows of labels end to end, without reading them."""
    sizes = [part.shape[0] for part in parts]
    read = in_parts([partial(_labels_at, part) for part in parts], sizes, dtype)
    return Labels(read, range(sum(sizes)), dtype, tokenize(parts))


def _labels_at(labels: Labels, positions: Ints) -> np.ndarray:
    return labels.at(positions).values()


def in_parts(readers: list[Reader], sizes: list[int], dtype: np.dtype) -> Reader:
    """Read from parts that follow each other, of which each counts its entries from zero."""
    return _Parts(readers, np.cumsum([0, *sizes]), dtype)


class _Parts:
    def __init__(self, readers: list[Reader], starts: Ints, dtype: np.dtype) -> None:
        self.readers, self.starts, self.dtype = readers, starts, dtype

    def __call__(self, positions: Ints) -> np.ndarray:
        first, last = np.searchsorted(self.starts, [positions.min(), positions.max()], "right") - 1
        if first == last:
            return self.readers[first](positions - self.starts[first])
        values = np.empty(len(positions), self.dtype)
        for part in range(first, last + 1):
            start, stop = self.starts[part : part + 2]
            if (inside := (positions >= start) & (positions < stop)).any():
                values[inside] = self.readers[part](positions[inside] - start)
        return values
