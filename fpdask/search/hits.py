"""The result of a search as a Dataset: each hit with its model and parameters."""

from collections.abc import Collection, Hashable
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from fpdask.arrays import Ints
from fpdask.database.chunking import EntryVariable
from fpdask.database.descriptions import described
from fpdask.database.entry_index import mark_positions
from fpdask.database.labels import Labels
from fpdask.search.queries import QueryLayout, unused_name
from fpdask.search.request import PreparedDatabase, Request, no_match
from fpdask.search.top_k import CANDIDATE, top_k

_FIELDS = {name: described(name) for name in ("entry", "score", "scale")}
_NO_ENTRY = np.array((-1, -1, -1, np.nan, np.nan), CANDIDATE)


class _Columns(NamedTuple):
    """Values over (…, rank) or (…, model). The two are apart, as a parameter may be ``scale``."""

    fields: dict[str, Any]  # what the search found
    labels: dict[str, Any]  # the model and the parameters of those entries


def hits(
    candidates: np.ndarray,
    request: Request,
    prepared: PreparedDatabase,
    layout: QueryLayout,
    *,
    read: bool,
) -> xr.Dataset:
    """Rank the candidates. Unless told to ``read`` their labels, it leaves that to their user."""
    shape = (*layout.sizes.values(), -1)
    ranked = _columns(_best_overall(candidates, request).reshape(shape), prepared, read)
    if read:
        request.model_table.codes(ranked.labels["model"].ravel())  # refuses an undefined model
    if not request.per_model:
        return _as_dataset(layout, prepared, ranked)
    codes = np.unique(candidates["model"])
    best = _columns(_best_of_each(candidates, request, codes).reshape(shape), prepared, read)
    return _as_dataset(layout, prepared, ranked, best, np.array(request.model_table.names)[codes])


def lazy_hits(
    candidates: Delayed, request: Request, prepared: PreparedDatabase, layout: QueryLayout
) -> xr.Dataset:
    """Rank them lazily. The shape is settled beforehand, so an empty place has the entry -1."""
    shared = dask.delayed(request, traverse=False)

    def columns(table: Delayed, width: int) -> _Columns:
        flat, shape = (len(request.queries), width), (*layout.sizes.values(), width)
        fields = {
            name: da.from_delayed(dask.delayed(getitem)(table, name), flat, CANDIDATE[name])
            for name in _FIELDS
        }
        labels = {name: _lazily(label, fields["entry"]) for name, label in prepared.sources.items()}
        return _Columns(
            {name: values.reshape(shape) for name, values in fields.items()},
            {name: values.reshape(shape) for name, values in labels.items()},
        )

    ranked = columns(dask.delayed(_every_place)(candidates, shared), request.k)
    if not request.per_model:
        return _as_dataset(layout, prepared, ranked)
    codes = np.flatnonzero(request.scoring.allowed)
    best = columns(dask.delayed(_best_of_each)(candidates, shared, codes), len(codes))
    return _as_dataset(layout, prepared, ranked, best, np.array(request.model_table.names)[codes])


def _places(candidates: np.ndarray, request: Request) -> tuple[np.ndarray, Ints, int]:
    """The best of each query, their places, and how many places every query fills."""
    if len(candidates) == len(request.queries) == 1:
        return candidates, np.zeros(1, int), 1
    queries = candidates["query"]
    best, places = top_k(candidates, queries, request.tie[queries], request.k)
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


def _columns(table: np.ndarray, prepared: PreparedDatabase, read: bool) -> _Columns:
    labels: dict[str, Any] = {}
    for name, source in prepared.labels.items():
        found = Labels(partial(_read, source), table["entry"], source.dtype, source.token)
        labels[name] = found.values() if read else found
    return _Columns({name: table[name].copy() for name in _FIELDS}, labels)


def _read(labels: Labels, entries: Ints) -> np.ndarray:
    return _blanked(labels.at(entries.clip(0)).values(), entries)


def _blanked(values: Any, entries: Any) -> Any:
    return np.where(entries < 0, "" if values.dtype.kind == "U" else np.nan, values)


def _lazily(label: xr.Variable | Labels, entries: da.Array) -> da.Array:
    if isinstance(label, Labels):
        return da.map_blocks(partial(_read, label), entries, meta=np.empty((0, 0), label.dtype))
    values = label.data[entries.ravel().clip(0, None)].reshape(entries.shape)
    return da.map_blocks(_blanked, values, entries, meta=np.empty((0, 0), label.dtype))


def _label_names(
    labels: Collection[str], *, per_model: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """What each label is called over the ranks, and over the models.

    A label whose name the result needs for something else gets the prefix ``entry_``.
    """
    ours = {"query", "rank", *_FIELDS}
    by_rank = {}
    if per_model:
        by_rank["model"] = "entry_model"
        ours |= {"model", "entry_model", *(f"model_{field}" for field in _FIELDS)}
    used = ours | set(labels)
    for label in labels:
        if label not in by_rank:
            by_rank[label] = unused_name(label, "entry_", used) if label in ours else label
            used.add(by_rank[label])
    by_model = {}
    for label in labels if per_model else ():
        if label != "model":
            name = label
            while f"model_{name}" in used:
                name = f"entry_{name}"
            by_model[label] = f"model_{name}"
            used.add(by_model[label])
    return by_rank, by_model


def _as_dataset(
    layout: QueryLayout,
    prepared: PreparedDatabase,
    ranked: _Columns,
    best: _Columns | None = None,
    models: np.ndarray | None = None,
) -> xr.Dataset:
    by_rank, by_model = _label_names(ranked.labels, per_model=best is not None)
    # The queries' labels have the same names whether or not the best of each model is asked for.
    own = [*_FIELDS, *ranked.labels]
    taken = {"rank", *own, *by_rank.values(), *by_model.values(), *(f"model_{n}" for n in own)}
    layout = layout.avoiding(taken)
    variables: dict[Hashable, xr.Variable] = {}

    def add(columns: _Columns, dim: str, prefix: str, names: dict[str, str]) -> None:
        dims = (*layout.sizes, dim)
        for field, values in columns.fields.items():
            variables[prefix + field] = xr.Variable(dims, values, _FIELDS[field], fastpath=True)
        mark_positions(variables[prefix + "entry"], prepared.entry_numbers)
        for label, name in names.items():
            values = columns.labels[label]
            kind = EntryVariable if isinstance(values, Labels) else xr.Variable
            variables[name] = kind(dims, values, prepared.attrs[label], fastpath=True)

    add(ranked, "rank", "", by_rank)
    coords = dict(layout.coords)
    if best is not None:
        add(best, "model", "model_", by_model)
        coords["model"] = xr.Variable("model", models, described("model"))
    if coords:
        return xr.Dataset(variables, coords)
    # The usual way, with its checks, would take a tenth of an index's whole look-up.
    sizes = {**layout.sizes, "rank": ranked.fields["entry"].shape[-1]}
    return xr.Dataset._construct_direct(variables, set(), sizes)
