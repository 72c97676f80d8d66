"""Counting a database or a spec by model: entries, failures and the range of each parameter."""

from dataclasses import dataclass, field

import dask
import numpy as np
import xarray as xr

from fpdask.database.header import Columns, runs
from fpdask.database.schema import experiment_of, models_of, parameters_of
from fpdask.database.spec import Grid, Spec
from fpdask.materials.ranges import extremes


@dataclass
class Tally:
    entries: int = 0
    failed: int = 0
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.entries += other.entries
        self.failed += other.failed
        for name, ends in other.parameters.items():
            both = (*ends, *self.parameters.get(name, ()))
            self.parameters[name] = min(both), max(both)


def count_spec(spec: Spec) -> dict[str, Tally]:
    def tally(grid: Grid) -> Tally:
        return Tally(grid.size, 0, _ranges({k: extremes(axis) for k, axis in grid.axes.items()}))

    return _merged([(grid.model.name, tally(grid)) for grid in spec.grids])


def count_database(db: xr.Dataset) -> dict[str, Tally]:
    """Streams the labels and flags, and reads no fingerprint."""
    is_solved = db["converged"] == 1
    columns = {"converged": is_solved.any([dim for dim in is_solved.dims if dim != "entry"])}
    names = ("model", *parameters_of(models_of(db).values(), experiment_of(db)))
    columns |= {name: db[name] for name in names if name in db}
    chunks = db["model"].chunksizes.get("entry", -1)
    pieces = [
        column.variable.chunk({"entry": chunks}).data.to_delayed() for column in columns.values()
    ]
    count = dask.delayed(_count_chunk)
    tasks = [count(dict(zip(columns, chunk, strict=True))) for chunk in zip(*pieces, strict=True)]
    return _merged([pair for pairs in dask.compute(*tasks) for pair in pairs])


def _count_chunk(columns: Columns) -> list[tuple[str, Tally]]:
    labels, converged = columns.pop("model"), columns.pop("converged")
    members = {name: labels == name for name in dict.fromkeys(runs(labels)[1])}
    return [
        (
            name,
            Tally(
                int(chosen.sum()),
                int((~converged[chosen]).sum()),
                _ranges({key: values[chosen] for key, values in columns.items()}),
            ),
        )
        for name, chosen in members.items()
    ]


def _ranges(columns: Columns) -> dict[str, tuple[float, float]]:
    return {
        name: (float(np.nanmin(values)), float(np.nanmax(values)))
        for name, values in columns.items()
        if not np.isnan(values).all()
    }


def _merged(pairs: list[tuple[str, Tally]]) -> dict[str, Tally]:
    tallies: dict[str, Tally] = {}
    for name, tally in pairs:
        tallies.setdefault(name, Tally()).add(tally)
    return tallies
