"""Counting a database or a spec by model: entries, failures and the range of each parameter."""

from typing import Any

import dask
import pandas as pd
import xarray as xr

from fpdask.database.header import Columns
from fpdask.database.labels import as_dask
from fpdask.database.schema import experiment_of, models_of, parameters_of
from fpdask.database.spec import Spec
from fpdask.materials.ranges import extremes

_AT_ONCE = 2**18  # entries

ModelSummary = dict[str, Any]  # entries, failed, and the ends of each of the parameters


def count_spec(spec: Spec) -> dict[str, ModelSummary]:
    rows = [
        {"model": grid.model.name, "entries": size, "converged": size}
        | {name: end(extremes(axis)) for name, axis in grid.axes.items()}
        for grid in spec.grids
        for size, end in ((grid.size, min), (0, max))
    ]
    return _merged(pd.DataFrame(rows)) if rows else {}


def count_database(db: xr.Dataset) -> dict[str, ModelSummary]:
    """Streams the labels and flags, and reads no fingerprint."""
    is_solved = db["converged"] == 1
    columns = {"converged": is_solved.any([dim for dim in is_solved.dims if dim != "entry"])}
    names = ("model", *parameters_of(models_of(db).values(), experiment_of(db)))
    columns |= {name: db[name] for name in names if name in db}
    pieces = [as_dask(column.variable, _AT_ONCE).to_delayed() for column in columns.values()]
    count = dask.delayed(_count_chunk)
    tasks = [count(dict(zip(columns, chunk, strict=True))) for chunk in zip(*pieces, strict=True)]
    return _merged(pd.concat(dask.compute(*tasks)))


def _count_chunk(columns: Columns) -> pd.DataFrame:
    """For each model, a row with its counts and least values, and one with its greatest."""
    groups = pd.DataFrame(columns).groupby("model", sort=False)
    counts = {"entries": groups.size(), "converged": groups["converged"].sum()}
    ends = groups.min().assign(**counts), groups.max().assign(entries=0, converged=0)
    return pd.concat(ends).reset_index()


def _merged(rows: pd.DataFrame) -> dict[str, ModelSummary]:
    summaries = {}
    for name, group in rows.groupby("model", sort=False):
        entries, solved = (int(group[key].sum()) for key in ("entries", "converged"))
        values = group.drop(columns=["model", "entries", "converged"]).dropna(axis=1, how="all")
        ranges = {key: (float(x.min()), float(x.max())) for key, x in values.items()}
        summaries[str(name)] = {
            "entries": entries,
            "failed": entries - solved,
            "parameters": ranges,
        }
    return summaries
