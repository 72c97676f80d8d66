"""The result of a search as a Dataset: each hit with its model and parameters."""

from collections.abc import Hashable, Mapping
from functools import partial
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from fpdask.arrays import Ints
from fpdask.database.chunking import EntryVariable
from fpdask.database.descriptions import described
from fpdask.database.labels import Labels
from fpdask.search.queries import QueryLayout
from fpdask.search.request import PreparedDatabase, Request, no_match
from fpdask.search.top_k import CANDIDATE, top_k

_FIELDS = {name: described(name) for name in ("entry", "score", "scale")}
_OWN_NAMES = {"rank", "query", *_FIELDS}
_NO_ENTRY = np.array((-1, -1, -1, np.nan, np.nan), CANDIDATE)

Columns = dict[str, Any]  # a field or a label → its values over (…, rank) or (…, model)


def hits(
    candidates: np.ndarray,
    request: Request,
    prepared: PreparedDatabase,
    layout: QueryLayout,
    *,
    read: bool,
) -> xr.Dataset:
    """Unless told to ``read`` the labels, it leaves that to whoever looks at them."""
    shape, table = (*layout.sizes.values(), -1), _best_overall(candidates, request)
    ranked = _columns(table.reshape(shape), prepared, read)
    if read:
        request.catalogue.codes(ranked["model"].ravel())  # refuses a model that is not defined
    if not request.per_model:
        return _as_dataset(layout, prepared, ranked)
    codes = np.unique(candidates["model"])
    best = _columns(_best_of_each(candidates, request, codes).reshape(shape), prepared, read)
    return _as_dataset(layout, prepared, ranked, best, np.array(request.catalogue.names)[codes])


def lazy_hits(
    candidates: Delayed, request: Request, prepared: PreparedDatabase, layout: QueryLayout
) -> xr.Dataset:
    """Its shape is settled beforehand, so a place that nobody takes has the entry -1."""
    shared = dask.delayed(request, traverse=False)

    def columns(table: Delayed, width: int) -> Columns:
        shape = (len(request.queries), width)
        found = {
            name: da.from_delayed(dask.delayed(getitem)(table, name), shape, CANDIDATE[name])
            for name in _FIELDS
        }
        found |= {name: _lazily(label, found["entry"]) for name, label in prepared.sources.items()}
        return {name: x.reshape(*layout.sizes.values(), width) for name, x in found.items()}

    ranked = columns(dask.delayed(_every_place)(candidates, shared), request.k)
    if not request.per_model:
        return _as_dataset(layout, prepared, ranked)
    codes = np.flatnonzero(request.scoring.allowed)
    best = columns(dask.delayed(_best_of_each)(candidates, shared, codes), len(codes))
    return _as_dataset(layout, prepared, ranked, best, np.array(request.catalogue.names)[codes])


def _places(candidates: np.ndarray, request: Request) -> tuple[np.ndarray, Ints, int]:
    """The best of each query, their places, and how many places every query fills."""
    if len(candidates) == len(request.queries) == 1:
        return candidates, np.zeros(1, int), 1
    best, places = top_k(
        candidates, candidates["query"], request.tie[candidates["query"]], request.k
    )
    counts = np.bincount(best["query"], minlength=len(request.queries))
    if not counts.all():
        raise no_match(int(np.argmin(counts)), len(counts))
    return best, places, counts.min()


def _best_overall(candidates: np.ndarray, request: Request) -> np.ndarray:
    best, places, filled = _places(candidates, request)
    return best if len(best) == filled * len(request.queries) else best[places < filled]


def _every_place(candidates: np.ndarray, request: Request) -> np.ndarray:
    best, places, _ = _places(candidates, request)
    table = np.full((len(request.queries), request.k), _NO_ENTRY)
    table[best["query"], places] = best
    return table


def _best_of_each(candidates: np.ndarray, request: Request, codes: Ints) -> np.ndarray:
    tie = request.tie[candidates["query"]]
    best, _ = top_k(candidates, request.model_groups(candidates), tie, 1)
    table = np.full((len(request.queries), len(codes)), _NO_ENTRY)
    table[best["query"], np.searchsorted(codes, best["model"])] = best
    return table


def _columns(table: np.ndarray, prepared: PreparedDatabase, read: bool) -> Columns:
    columns: Columns = {name: table[name].copy() for name in _FIELDS}
    for name, labels in prepared.labels.items():
        found = Labels(partial(_read, labels), table["entry"], labels.dtype, labels.token)
        columns[name] = found.values() if read else found
    return columns


def _read(labels: Labels, entries: Ints) -> np.ndarray:
    return _blanked(labels.at(entries.clip(0)).values(), entries)


def _blanked(values: Any, entries: Any) -> Any:
    return np.where(entries < 0, "" if values.dtype.kind == "U" else np.nan, values)


def _lazily(label: xr.Variable | Labels, entries: da.Array) -> da.Array:
    if isinstance(label, Labels):
        return da.map_blocks(partial(_read, label), entries, meta=np.empty((0, 0), label.dtype))
    values = label.data[entries.ravel().clip(0, None)].reshape(entries.shape)
    return da.map_blocks(_blanked, values, entries, meta=np.empty((0, 0), label.dtype))


def _as_dataset(
    layout: QueryLayout,
    prepared: PreparedDatabase,
    ranked: Columns,
    best: Columns | None = None,
    models: np.ndarray | None = None,
) -> xr.Dataset:
    taken = _OWN_NAMES | ({"model"} if best else set())
    names = {n: f"entry_{n}" if n in taken else n for n in prepared.labels} | {
        f: f for f in _FIELDS
    }
    layout = layout.avoiding({"rank", *ranked, *names.values(), *(f"model_{n}" for n in ranked)})
    attrs = prepared.attrs | _FIELDS

    def labelled(columns: Mapping[str, Any], name: str, dim: str) -> xr.Variable:
        kind = EntryVariable if isinstance(columns[name], Labels) else xr.Variable
        return kind((*layout.sizes, dim), columns[name], attrs[name], fastpath=True)

    variables: dict[Hashable, xr.Variable] = {names[n]: labelled(ranked, n, "rank") for n in ranked}
    coords = dict(layout.coords)
    if best:
        variables |= {f"model_{n}": labelled(best, n, "model") for n in best if n != "model"}
        coords["model"] = xr.Variable("model", models, described("model"))
    if coords:
        return xr.Dataset(variables, coords)
    # The usual way, with its checks, would take a tenth of an index's whole look-up.
    sizes = {**layout.sizes, "rank": ranked["entry"].shape[-1]}
    return xr.Dataset._construct_direct(variables, set(), sizes)
