"""``xarray.open_dataset(path, engine="fpdask")``.

xarray imports this whenever it looks for an engine, so the rest of fpdask waits until it is used.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class Backend(BackendEntrypoint):
    """Gives xarray what `open_database` gives, but leaves the choice of chunks to its caller."""

    description = "A file or a folder of shards that fpdask stored"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None
    ) -> xr.Dataset:
        from fpdask.database.entry_index import extend_index
        from fpdask.database.storage.open import open_database, source_of

        db = open_database(filename_or_obj)
        source, variables = source_of(db), dict[Any, xr.Variable]()
        for name, variable in db.variables.items():
            if variable.chunks:
                data = indexing.LazilyIndexedArray(_Stored(source, str(name), variable))
                chunks = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
                encoding = {"preferred_chunks": chunks}
                variables[name] = xr.Variable(variable.dims, data, variable.attrs, encoding)
            elif name in db.xindexes:
                variables[name] = variable
            else:
                variables[name] = _Unchunked(variable.dims, variable._data, variable.attrs)
        opened = xr.Dataset(variables, attrs=db.attrs).set_coords(db.coords)
        return extend_index(opened).drop_vars(drop_variables or [], errors="ignore")


class _Unchunked(xr.Variable):
    """A label that ``chunks=`` passes over, since xarray cannot select by a dask array."""

    __slots__ = ()

    def chunk(self, *_: Any, **__: Any) -> Any:
        return self.to_base_variable()


class _Stored(BackendArray):
    """One variable along ``entry``, read when xarray indexes it."""

    def __init__(self, source: Any, name: str, variable: xr.Variable) -> None:
        self.source, self.name = source, name
        self.shape, self.dtype = variable.shape, variable.dtype
        self.axis = variable.dims.index("entry")
        self.unchecked: Any = None if source else variable.data

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        from fpdask.database.storage.open import read_entries

        along = key[self.axis]
        if isinstance(along, slice):
            along = np.arange(*along.indices(self.shape[self.axis]))
        if not np.size(along):
            return np.broadcast_to(np.zeros((), self.dtype), self.shape)[key].copy()
        if self.source is None:
            values = self.unchecked[(*[slice(None)] * self.axis, np.ravel(along))]
            values = values.compute(scheduler="synchronous")
        else:
            values = read_entries(self.source, np.ravel(along), [self.name])[self.name]
        # The entries are chosen already. The other axes go one by one, as outer indexing asks.
        rest = list(key)
        rest[self.axis] = slice(None) if np.ndim(along) else 0
        for axis in reversed(range(len(rest))):
            values = values[(*[slice(None)] * axis, rest[axis])]
        return np.asarray(values)
