"""The best entries of a database for each of some measurements."""

from collections.abc import Sequence
from functools import partial
from weakref import WeakKeyDictionary

import dask
import xarray as xr
from numpy.typing import ArrayLike

from fpdask.cluster.workers import in_task
from fpdask.database.storage.open import as_database
from fpdask.files import PathLike
from fpdask.search.hits import hits, lazy_hits
from fpdask.search.index.index import Index
from fpdask.search.index.look_up import look_up
from fpdask.search.request import ModelNames, PreparedDatabase, make_request
from fpdask.search.scan import lazy_scan, scan

Searchable = xr.Dataset | Index | PathLike | Sequence[PathLike | xr.Dataset]

_OF_INDEXES: WeakKeyDictionary[Index, PreparedDatabase] = WeakKeyDictionary()


def match(
    db: Searchable,
    queries: ArrayLike,
    *,
    k: int = 1,
    weights: ArrayLike | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
    sparsity: float = 0.0,
    displacement_penalty: float | None = None,
    per_model: bool = False,
    compute: bool = True,
) -> xr.Dataset:
    """Do what `fpdask.match` does, for queries that are arrays."""
    prepared = _prepared(db)
    arranged, request, layout = make_request(
        prepared,
        queries,
        weights=weights,
        sparsity=sparsity,
        displacement_penalty=displacement_penalty,
        models=models,
        exclude=exclude,
        k=k,
        per_model=per_model,
    )
    if not isinstance(db, Index):
        if compute:
            return hits(scan(arranged, request), request, prepared, layout, read=True)
        return lazy_hits(lazy_scan(arranged, request), request, prepared, layout)
    if compute:  # reading labels would take longer than the look-up
        return hits(look_up(db, request), request, prepared, layout, read=False)
    found = dask.delayed(partial(in_task, look_up, db, request), name="look-up")()
    return lazy_hits(found, request, prepared, layout)


def _prepared(db: Searchable) -> PreparedDatabase:
    if not isinstance(db, Index):
        return PreparedDatabase(as_database(db))
    if db not in _OF_INDEXES:
        _OF_INDEXES[db] = PreparedDatabase(db.database)
    return _OF_INDEXES[db]
