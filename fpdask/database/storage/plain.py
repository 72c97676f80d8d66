"""Reading a netCDF file that a user wrote, as `xarray.open_dataset` does, but safely.

xarray reads a file's metadata without a lock, which crashes under threads. It also keeps the file
open, once for each Dataset, and HDF5 crashes on a file with strings that is open several times.
Here xarray only decodes, and each read opens and closes the file as it does one of ours.
"""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import AbstractDataStore, BackendArray, NetCDF4DataStore
from xarray.core import indexing

from fpdask.database.storage.netcdf import reading
from fpdask.errors import FpdaskError


def open_plain(path: Path) -> xr.Dataset:
    """Open a file lazily. Reading raises if the file has changed since."""
    return xr.open_dataset(_Store(path), engine="store")


def _stamp(path: Path) -> tuple[int, int]:
    """What tells a file from one that replaced it, on every machine that shares it."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class _Store(AbstractDataStore):
    def __init__(self, path: Path) -> None:
        self._path = path

    def load(self) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
        with reading(self._path) as file:
            stored, attrs = NetCDF4DataStore(file, lock=False).load()
            stamp = _stamp(self._path)
        variables = {}
        for name, variable in stored.items():
            data = indexing.LazilyIndexedArray(_Values(self._path, stamp, name, variable))
            variables[name] = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
        return variables, dict(attrs)


class _Values(BackendArray):
    """One variable as it is stored, read when xarray indexes it."""

    def __init__(self, path: Path, stamp: tuple[int, int], name: str, like: xr.Variable) -> None:
        self._path, self._stamp, self._name = path, stamp, name
        self.shape, self.dtype = like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        with reading(self._path) as file:
            if _stamp(self._path) != self._stamp:
                raise FpdaskError(f"{self._path} has changed since it was opened. Open it again.")
            variable = file.variables[self._name]
            variable.set_auto_chartostring(False)
            return np.asarray(variable[key], self.dtype)
