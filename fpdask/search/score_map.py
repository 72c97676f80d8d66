"""The score of every entry, as a lazy labelled array."""

from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fpdask.arrays import Floats
from fpdask.database.descriptions import described
from fpdask.database.grid import entries_of, over_parameters
from fpdask.database.storage.open import as_database
from fpdask.files import PathLike
from fpdask.search.chunks import map_chunks
from fpdask.search.entries import Block, Columns, split
from fpdask.search.queries import QueryLayout
from fpdask.search.request import Request, make_request

_QUERIES_PER_CHUNK = 128  # their scores then take about as much room as the fingerprints do


def scores(
    db: xr.Dataset | PathLike | Sequence[PathLike | xr.Dataset],
    queries: ArrayLike,
    *,
    model: str | None = None,
    weights: ArrayLike | None = None,
    sparsity: float = 0.0,
    displacement_penalty: float | None = None,
) -> xr.DataArray:
    """Do what `fpdask.scores` does, for queries that are arrays."""
    db = as_database(db)
    db, request, layout = make_request(
        db if model is None else entries_of(db, model),
        queries,
        weights=weights,
        sparsity=sparsity,
        displacement_penalty=displacement_penalty,
    )
    is_single = np.ndim(queries) == 1 and not isinstance(queries, xr.DataArray)
    found = along_entries(_lazy_scores(request, db), db, None if is_single else layout)
    found = found.rename("score").assign_attrs(described("score"))
    if model is None:
        return found
    return over_parameters(found.to_dataset().assign_attrs(db.attrs))["score"]


def along_entries(values: da.Array, db: xr.Dataset, layout: QueryLayout | None) -> xr.DataArray:
    """Label values over (query, entry) as the queries and the entries are labelled.

    Without a layout there is one query, and the result has no dimension for it.
    """
    labels = {name: v.variable for name, v in db.coords.items() if v.dims == ("entry",)}
    layout = (layout or QueryLayout({}, {})).avoiding({"entry", *labels})
    sizes = layout.sizes
    values = values.reshape(*sizes.values(), values.shape[1]) if sizes else values[0]
    return xr.DataArray(values, {**labels, **layout.coords}, [*sizes, "entry"])


def _lazy_scores(request: Request, db: xr.Dataset) -> da.Array:
    rows = []
    for first in range(0, len(request.queries), _QUERIES_PER_CHUNK):
        some = request.queries[first : first + _QUERIES_PER_CHUNK]
        tasks = map_chunks(_score_chunk, replace(request, queries=some), db, request.variables)
        rows.append(da.Array(tasks.graph(), tasks.name, ((len(some),), tasks.sizes), float))
    return da.concatenate(rows)


def _score_chunk(request: Request, columns: Columns, start: int) -> Floats:
    blocks = [_score_block(request, block) for block in split(columns, start, request.model_table)]
    return np.concatenate([np.empty((len(request.queries), 0)), *blocks], axis=1)


def _score_block(request: Request, block: Block) -> Floats:
    values, _ = request.scoring.estimate(request.queries, block)
    usable = values > -np.inf
    if request.scoring.displacement_penalty is not None:  # its estimate has half the digits
        values[usable] = request.candidates(block, *np.nonzero(usable))["score"]
    return np.where(usable, np.minimum(values, 1.0), np.nan)
