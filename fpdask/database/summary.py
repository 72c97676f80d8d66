"""Summarising a database or a spec by model: entries, failures and the range of each parameter."""

from collections.abc import Iterable
from typing import TypedDict

import dask
import numpy as np
import xarray as xr

from fpdask.database.header import Columns, runs
from fpdask.database.labels import as_dask
from fpdask.database.schema import experiment_of, models_of, parameters_of, without_broadcasting
from fpdask.database.spec import Spec
from fpdask.database.tolerance import ERROR, tolerance_in
from fpdask.materials.ranges import extremes

_ENTRIES_AT_ONCE = 2**18  # the names of their models take some ten megabytes


class ModelSummary(TypedDict):
    """What ``fpdask info`` says of one model."""

    entries: int
    failed: int
    parameters: dict[str, tuple[float, float]]  # the least and the greatest value


class Accuracy(TypedDict):
    """What ``fpdask info`` says of interpolation. The counts are None if they are not known."""

    tolerance: float | None
    solved: int | None
    interpolated: int | None
    largest_error: float | None  # seen in the checks; None also if nothing was interpolated


def accuracy_of(db: xr.Dataset) -> Accuracy:
    """How many entries were solved, and how far off the others were seen to be."""
    tolerance, entries = tolerance_in(db.attrs), db.sizes["entry"]
    if tolerance is None:
        return Accuracy(tolerance=None, solved=entries, interpolated=0, largest_error=None)
    if ERROR not in db:
        return Accuracy(tolerance=tolerance, solved=None, interpolated=None, largest_error=None)
    errors = without_broadcasting(db)[ERROR]
    count, largest = dask.compute(errors.count().data, errors.fillna(0).max().data)
    return Accuracy(
        tolerance=tolerance,
        solved=entries - int(count),
        interpolated=int(count),
        largest_error=float(largest) if count else None,
    )


def count_spec(spec: Spec) -> dict[str, ModelSummary]:
    """Summarise each model of a spec, without listing its entries."""
    return _merged(
        (grid.model.name, _summary(grid.size, 0, {k: extremes(x) for k, x in grid.axes.items()}))
        for grid in spec.grids
    )


def count_database(db: xr.Dataset) -> dict[str, ModelSummary]:
    """Summarise each model of a database. This streams the labels, and reads no fingerprint."""
    db = without_broadcasting(db)
    parameters = parameters_of(models_of(db).values(), experiment_of(db))
    names = [name for name in ("model", "converged", *parameters) if name in db]
    pieces = [as_dask(db.variables[name], _ENTRIES_AT_ONCE).to_delayed() for name in names]
    count = dask.delayed(_count_chunk)
    tasks = [count(dict(zip(names, chunk, strict=True))) for chunk in zip(*pieces, strict=True)]
    return _merged(pair for pairs in dask.compute(*tasks) for pair in pairs)


def _count_chunk(columns: Columns) -> list[tuple[str, ModelSummary]]:
    parameters = [name for name in columns if name not in ("model", "converged")]
    found = []
    for model in dict.fromkeys(runs(columns["model"])[1]):
        is_own = columns["model"] == model
        failed = np.count_nonzero(columns["converged"][is_own] != 1)
        values = {name: columns[name][is_own] for name in parameters}
        found.append((model, _summary(int(is_own.sum()), int(failed), values)))
    return found


def _summary(entries: int, failed: int, values: Columns) -> ModelSummary:
    ranges = {
        name: (float(np.nanmin(column)), float(np.nanmax(column)))
        for name, column in values.items()
        if not np.isnan(column).all()
    }
    return {"entries": entries, "failed": failed, "parameters": ranges}


def _merged(parts: Iterable[tuple[str, ModelSummary]]) -> dict[str, ModelSummary]:
    summaries: dict[str, ModelSummary] = {}
    for model, part in parts:
        whole = summaries.setdefault(model, {"entries": 0, "failed": 0, "parameters": {}})
        whole["entries"] += part["entries"]
        whole["failed"] += part["failed"]
        for name, (low, high) in part["parameters"].items():
            least, greatest = whole["parameters"].get(name, (low, high))
            whole["parameters"][name] = min(least, low), max(greatest, high)
    return summaries
