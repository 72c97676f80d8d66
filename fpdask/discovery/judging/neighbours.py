"""What the neighbouring entries of a grid say of a fit that was not refined."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.cluster.workers import scheduler_to_use
from fpdask.database.storage.open import take_entries
from fpdask.discovery.fitting.fits import Fit, GridEntry
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.targets.stored import entry_material
from fpdask.discovery.targets.target import Target
from fpdask.experiments.experiment import FORCE
from fpdask.findings import Finding
from fpdask.materials.energies.model import is_stiffness
from fpdask.materials.material import Material, as_one_model
from fpdask.wording import option


class Neighbours(NamedTuple):
    """The rows of an entry's nearest solved neighbours along one parameter; None at an edge."""

    below: int | None
    above: int | None


def grid_neighbours(target: Target, plan: Plan, entry: GridEntry) -> dict[str, Neighbours]:
    """For each parameter that varies around an entry, the entries that differ in it alone."""
    position = entry.row
    if entry.kind is not None:
        family = plan.families[entry.kind][1]
        if family.positions is None:
            return _nearest(family.row(entry.row), family.values, is_of_the_model=True)
        position = int(family.positions[entry.row])
    assert target.query is not None
    db = target.query.db
    model, values = as_one_model(entry_material(take_entries(db, [position]).isel(entry=0), 1.0))
    found = _nearest(
        values, {name: db[name].data for name in values}, db["model"].data == model.name
    )
    rows = sorted({row for pair in found.values() for row in pair if row is not None})
    solved = set(np.compress(take_entries(db, rows)["converged"].values == 1, rows))
    pairs = {
        k: Neighbours(*(row if row in solved else None for row in p)) for k, p in found.items()
    }
    return {name: pair for name, pair in pairs.items() if pair != (None, None)}


def _nearest(
    values: Mapping[str, float], columns: Mapping[str, Any], is_of_the_model: Any
) -> dict[str, Neighbours]:
    """The columns may be lazy, and are read only where they matter."""
    differences: Any = sum(columns[name] != value for name, value in values.items())
    on_a_line = is_of_the_model & (differences == 1)
    rows, *lines = dask.compute(
        np.flatnonzero(on_a_line),
        *(columns[name][on_a_line] for name in values),
        scheduler=scheduler_to_use(),
    )
    found = {}
    for (name, value), line in zip(values.items(), lines, strict=True):
        below, above = (
            int(rows[gaps > 0][np.argmin(gaps[gaps > 0])]) if (gaps > 0).any() else None
            for gaps in (value - line, line - value)
        )
        if (below, above) != (None, None):
            found[name] = Neighbours(below, above)
    return found


def about_edges(
    material: Material, neighbours: Sequence[Mapping[str, Neighbours]]
) -> Iterator[Finding]:
    """``neighbours`` are those of each entry that the material is made of."""
    model, values = as_one_model(material)
    for number, pairs in enumerate(neighbours, 1):
        for name, pair in pairs.items():
            label = f"{name}_{number}" if len(neighbours) > 1 else name
            if None in pair and values.get(label):
                subject = label
                if is_stiffness(model, label):
                    subject = f"The ratio of {label} to the other stiffnesses"
                edge = "lower" if pair.below is None else "upper"
                yield Finding(
                    "grid_edge",
                    f"{subject} sits on the {edge} edge of the grid, so a better fit may lie "
                    f"beyond it. Use {option('refine', True)}, or a wider range.",
                )


def grid_sensitivities(
    target: Target, fit: Fit, neighbours: Mapping[str, Neighbours]
) -> dict[str, Floats]:
    """The residual's derivative by each parameter, from a database's entries and no simulation."""
    assert target.query is not None
    [(_, position, scale)], (model, values) = fit.entries, as_one_model(fit.material)

    def residual_of(entry: xr.Dataset) -> Floats:
        return target.residual(target.predict_entry(entry_material(entry, scale), entry, scale))

    columns = {}
    for name, pair in neighbours.items():
        both = take_entries(target.query.db, [position if row is None else row for row in pair])
        below, above = both.isel(entry=0), both.isel(entry=1)
        step = float(above[name] - below[name]) * (scale if is_stiffness(model, name) else 1)
        columns[name] = (residual_of(above) - residual_of(below)) / step
    # Scaling all stiffnesses scales the forces, which gives the stiffness that the grid fixes.
    stiffness = {n: v for n, v in values.items() if is_stiffness(model, n) and v}
    for name in [name for name in stiffness if name not in columns][:1]:
        forces = np.where(target.parts[FORCE], target.root_weights * fit.predicted, 0.0)
        others = sum(value * columns[n] for n, value in stiffness.items() if n in columns)
        columns[name] = (forces - others) / stiffness[name]
    return columns
