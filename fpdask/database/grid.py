"""One model's entries laid out over its parameters."""

import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fpdask.arrays import Floats, Ints
from fpdask.database.labels import label_runs, pieces
from fpdask.database.schema import models_of, parameters_in
from fpdask.database.storage.open import DatabaseLike, as_database
from fpdask.errors import FpdaskError, as_known, reject_unknown
from fpdask.materials.energies.model import Model

_MOST_EMPTY_CELLS = 10**7  # each takes a position in memory; more mean that there is no grid
_MOST_LISTED_NUMBERS = 10**7  # of entries; more stay a lazy range
_NUMBERS_IN_A_CHUNK = 2**20  # 8 MB of that range
_MOST_CHUNK_GROWTH = 4  # a chunk may grow by this factor to hold a whole row of the grid
_BLANKS = {"b": False, "U": ""}


def grid(db: DatabaseLike, model: str | Model) -> xr.Dataset:
    """One model's entries, with the parameters that vary as dimensions.

    Parameters
    ----------
    db
        A database or any selection of one, a path, or a list of these.
    model
        The model's name. Its parameters are read at once; its fingerprints are not.

    Returns
    -------
    xarray.Dataset
        Each parameter rises along its dimension, and one that is fixed is a scalar label.
        ``entry`` says which entry each cell is. A cell that has none is NaN, with the entry -1.

    Examples
    --------
    >>> grid(db, "demiray").sel(theta=0.3, alpha=slice(1, 5))  # doctest: +SKIP
    """
    return over_parameters(entries_of(as_database(db), model))


def entries_of(db: xr.Dataset, model: str | Model) -> xr.Dataset:
    """Select the entries of one model, without holding every entry's name in memory."""
    name = as_known(model.name if isinstance(model, Model) else model, models_of(db))
    reject_unknown([name], models_of(db), "model of this database:")
    runs = model_runs(db, [name])
    if not runs:
        raise FpdaskError(f"this selection has no entry of {name}. Widen it.")
    if len(runs) == 1:
        return db.isel(entry=slice(*runs[0]))
    return db.isel(entry=np.concatenate([np.arange(*run) for run in runs]))


def model_runs(db: xr.Dataset, models: list[str]) -> list[tuple[int, int]]:
    """Where each run of entries of these models starts and stops."""
    starts, names = label_runs(db.variables["model"])
    runs = zip(starts, [*starts[1:], db.sizes["entry"]], names, strict=False)
    return [(start, stop) for start, stop, name in runs if name in models]


def over_parameters(entries: xr.Dataset) -> xr.Dataset:
    """Move all that runs along the entries of one model to the grid of its parameters."""
    model = entries.variables["model"][0].compute()
    names = [str(n) for n in entries.variables if n in parameters_in(entries.attrs)]
    values = {name: _distinct(entries.variables[name]) for name in names}
    axes = _slowest_first(entries, {name: x for name, x in values.items() if len(x) > 1})
    sizes = {name: len(axis) for name, axis in axes.items()}
    if math.prod(sizes.values()) > entries.sizes["entry"] + _MOST_EMPTY_CELLS:
        raise FpdaskError(
            f"the entries of {model.values} do not lie on a grid. Select some that do, or stay "
            "along entry."
        )
    chosen = _entry_of_each_cell(entries, axes)
    attrs = {name: entries.variables[name].attrs for name in names}
    coords: dict[Hashable, xr.Variable] = {"model": model}
    coords |= {
        name: xr.Variable((), x[0], attrs[name]) for name, x in values.items() if len(x) == 1
    }
    coords |= {name: xr.Variable(name, axis, attrs[name]) for name, axis in axes.items()}
    variables: dict[Hashable, xr.Variable] = {}
    for name, variable in entries.drop_vars(["model", *names]).variables.items():
        moved = _moved(variable, chosen, sizes, name) if "entry" in variable.dims else variable
        (coords if name in entries.coords else variables)[name] = moved
    return xr.Dataset(variables, coords, entries.attrs)


def _distinct(label: xr.Variable) -> Floats:
    label = label.compute() if label.chunks else label
    values = np.unique(np.concatenate([np.unique(label[p].values) for p in pieces(label.size)]))
    return values[~np.isnan(values)]


def _slowest_first(entries: xr.Dataset, axes: dict[str, Floats]) -> dict[str, Floats]:
    """The order in which the entries run through the axes, if they do. Else the given one."""
    first_piece = next(pieces(entries.sizes["entry"]))
    changes = {
        name: np.count_nonzero(np.diff(entries.variables[name][first_piece].values))
        for name in axes
    }
    ordered = {name: axes[name] for name in sorted(axes, key=changes.__getitem__)}
    return ordered if list(ordered) != list(axes) and _is_whole(entries, ordered) else axes


def _cells(entries: xr.Dataset, axes: dict[str, Floats], piece: slice) -> Ints:
    cells = np.zeros(len(range(entries.sizes["entry"])[piece]), np.int64)
    for name, axis in axes.items():
        places = np.searchsorted(axis, entries.variables[name][piece].values)
        if places.max() == len(axis):
            raise FpdaskError(f"some of these entries have no {name}. Leave them out.")
        cells = cells * len(axis) + places
    return cells


def _is_whole(entries: xr.Dataset, axes: dict[str, Floats]) -> bool:
    """Whether the entries are the cells, in order."""
    count = entries.sizes["entry"]
    return math.prod(map(len, axes.values())) == count and all(
        np.array_equal(_cells(entries, axes, piece), np.arange(*piece.indices(count)))
        for piece in pieces(count)
    )


def _entry_of_each_cell(entries: xr.Dataset, axes: dict[str, Floats]) -> Ints | None:
    """The earliest entry in each cell, or -1. It is None if the entries are the cells already."""
    if _is_whole(entries, axes):
        return None
    count = entries.sizes["entry"]
    cells = np.concatenate([_cells(entries, axes, piece) for piece in pieces(count)])
    chosen = np.full(math.prod(map(len, axes.values())), -1)
    chosen[cells[::-1]] = np.arange(count)[::-1]  # of several assignments the last one stays
    return chosen


def _moved(
    variable: xr.Variable, chosen: Ints | None, sizes: dict[str, int], name: Hashable
) -> xr.Variable:
    axis, shape = variable.dims.index("entry"), tuple(sizes.values())
    if name == "entry" and chosen is None and variable.size > _MOST_LISTED_NUMBERS:
        variable = xr.Variable("entry", _lazy_numbers(variable.to_index()), variable.attrs)
    variable = variable.to_base_variable() if name == "entry" else variable
    if chosen is not None:
        variable = variable.isel(entry=chosen.clip(0))
        if (chosen < 0).any():
            blank = -1 if name == "entry" else _BLANKS.get(variable.dtype.kind, np.nan)
            filled = variable.where(xr.Variable("entry", chosen >= 0), blank)
            variable = xr.Variable(variable.dims, filled.data, variable.attrs)
    data: Any = variable.data if variable.chunks else variable.values
    if variable.chunks and shape:  # in whole rows, which then change shape without moving
        row, longest = math.prod(shape[1:]), max(variable.chunks[axis])
        if row <= _MOST_CHUNK_GROWTH * longest:
            data = data.rechunk({axis: row * max(1, longest // row)}, method="tasks")
    dims = (*variable.dims[:axis], *sizes, *variable.dims[axis + 1 :])
    laid_out = (*data.shape[:axis], *shape, *data.shape[axis + 1 :])
    return xr.Variable(dims, data.reshape(laid_out) if dims else data[0], variable.attrs)


def _lazy_numbers(index: pd.Index) -> Any:
    if isinstance(index, pd.RangeIndex):
        return da.arange(index.start, index.stop, index.step, chunks=_NUMBERS_IN_A_CHUNK)
    return index.to_numpy()
