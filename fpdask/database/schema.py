"""The layout of a database in memory: its variables, labels and attributes."""

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.descriptions import described
from fpdask.database.entry_index import extend_index
from fpdask.database.labels import Labels, in_parts
from fpdask.database.spec import Grid, Spec
from fpdask.database.tolerance import ERROR, TOLERANCE, with_tolerance
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import DISPLACEMENT, FORCE, Experiment
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.kinds import experiment_from_table
from fpdask.experiments.specimen import Specimen
from fpdask.materials.energies.catalogue import model_from_table, model_to_table
from fpdask.materials.energies.model import VOLUMETRIC, Model, parameter_names, uses_volume
from fpdask.materials.ranges import Range, as_typed

FORMAT_VERSION = 2  # the newest that can be read
LOADS = ("load", "load2", "time")
NORMS = {FORCE: "force_norm", DISPLACEMENT: "displacement_norm"}


def normalise(raw: Floats, experiment: Experiment) -> dict[str, np.ndarray]:
    """The data variables for raw fingerprints over (entry, component), which it scales in place."""
    kinds = experiment.components.kind
    converged = np.ones(len(raw), dtype=bool)
    norms = {}
    with np.errstate(all="ignore"):
        for kind, name in NORMS.items():
            if (columns := np.flatnonzero(kinds == kind)).size:
                part = raw[:, columns[0] : columns[-1] + 1]
                norms[name] = np.sqrt(np.einsum("ij,ij->i", part, part))
                part /= norms[name][:, None]
                converged &= np.isfinite(norms[name]) & (norms[name] > 0)
    for array in (raw, *norms.values()):
        array[~converged] = np.nan
    return {"fingerprint": raw.T, **norms, "converged": converged}


def entry_labels(
    grid: Grid, start: int, stop: int, parameters: Iterable[str]
) -> dict[str, np.ndarray]:
    """The model and parameter coordinates of a run of a grid's entries."""
    values = grid.values(start, stop)
    labels = {name: values.get(name, np.full(stop - start, np.nan)) for name in parameters}
    return {"model": np.full(stop - start, grid.model.name), **labels}


def spec_labels(spec: Spec, token: str) -> dict[str, Labels]:
    """The model and the parameters of a spec's entries, worked out when they are used."""
    parameters = parameters_of(spec.models.values(), spec.experiment)
    dtypes = {"model": np.array(list(spec.models)).dtype}
    dtypes |= dict.fromkeys(parameters, np.dtype(float))
    grids, sizes = [grid.typed for grid in spec.grids], [grid.size for grid in spec.grids]

    def labels(name: str, dtype: np.dtype) -> Labels:
        read = in_parts([partial(_grid_labels, grid, name) for grid in grids], sizes, dtype)
        return Labels(read, range(spec.size), dtype, f"{name}-{token}")

    return {name: labels(name, dtype) for name, dtype in dtypes.items()}


def _grid_labels(grid: Grid, name: str, positions: Ints) -> np.ndarray:
    if name not in grid.axes:
        return np.broadcast_to(grid.model.name if name == "model" else np.nan, len(positions))
    later = list(grid.axes)[list(grid.axes).index(name) + 1 :]
    stride = math.prod(len(grid.axes[each]) for each in later)  # entries for each of its values
    values = grid.axes[name][positions // stride % len(grid.axes[name])]
    return as_typed(values) if isinstance(grid.axes[name], Range) else values


def parameters_of(models: Iterable[Model], experiment: Experiment) -> list[str]:
    """The parameter coordinates of a database of these models."""
    lists = (parameter_names(model, compressible=experiment.compressible) for model in models)
    return list(dict.fromkeys(name for names in lists for name in names))


def format_needed(experiment: Experiment, models: Iterable[Model]) -> int:
    """The lowest format that holds a database, so that older releases open all that they can.

    Format 2 adds energies that use J, homogeneous tests of compressible materials, and the mixed
    element. A tolerance needs it too, which `with_tolerance` sees to.
    """
    has_free_sides = isinstance(experiment, HomogeneousTests) and experiment.compressible
    is_mixed = isinstance(experiment, Specimen) and experiment.is_mixed
    return 2 if has_free_sides or is_mixed or any(map(uses_volume, models)) else 1


def make_database(
    experiment: Experiment,
    models: Iterable[Model],
    columns: Mapping[str, Any],
    select: str = "plausible",
    tolerance: float | None = None,
) -> xr.Dataset:
    """Label numpy or dask arrays, named as by `normalise` and `entry_labels`, as a database."""
    models = list(models)
    data = ("fingerprint", *NORMS.values(), "converged", *((ERROR, TOLERANCE) if tolerance else ()))
    variables = {
        name: (("component", "entry") if name == "fingerprint" else ("entry",), column)
        for name, column in columns.items()
    }
    labels = {k: ("component", v) for k, v in vars(experiment.components).items() if v is not None}
    attrs = {
        "fpdask_format": format_needed(experiment, models),
        "experiment": json.dumps(experiment.to_table()),
        "models": json.dumps([model_to_table(model) for model in models]),
        "select": select,
    }
    return xr.Dataset(
        {name: variables[name] for name in data if name in variables},
        coords=labels | {name: v for name, v in variables.items() if name not in data},
        attrs=with_tolerance(attrs, tolerance),
    )


def with_descriptions(
    variables: Mapping[str, xr.Variable], attrs: Mapping[str, Any]
) -> dict[str, xr.Variable]:
    """Variables with their meanings and units, and with the loads as they would be typed."""
    parameters, is_specimen = parameters_in(attrs), kind_in(attrs["experiment"]) == "specimen"
    shown = {name: variable.copy(deep=False) for name, variable in variables.items()}
    is_bare = "long_name" not in shown["fingerprint"].attrs
    for name, variable in shown.items():
        if is_bare and name != "entry":
            variable.attrs = described(name, parameters, is_specimen=is_specimen) | variable.attrs
        if name in LOADS and variable.dims == ("component",) and variable.dtype == float:
            variable.data = as_typed(variable.values)
    return shown


def labelled(
    variables: Mapping[str, xr.Variable], coordinates: Collection[str], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A database as users get it. Entries that have no labels are numbered, at no cost."""
    data = with_descriptions(variables, attrs)
    if "entry" not in data:
        numbers = pd.RangeIndex(data["fingerprint"].sizes["entry"])
        data["entry"] = xr.IndexVariable("entry", numbers, described("entry"))
    # Given as coordinates, variables would lose their classes.
    db = xr.Dataset(data, attrs=dict(attrs))
    return extend_index(db.set_coords([name for name in data if name in coordinates]))


def experiment_of(db: xr.Dataset) -> Experiment:
    """The experiment that a database simulated."""
    return stored_experiment(db.attrs["experiment"])


def component_labels(db: xr.Dataset) -> list[str]:
    """The coordinates that say what each component is.

    A parameter may be named ``time`` too, and so may a variable that a user gave the entries.
    """
    parameters = parameters_in(db.attrs)
    names = [name for name in ("kind", "quantity", *LOADS) if name in db.variables]
    if "time" in names and db.variables["time"].dims == ("entry",):
        names.remove("time")
    return [name for name in names if name not in parameters]


def without_broadcasting(db: xr.Dataset) -> xr.Dataset:
    """Undo what a ``where`` over the components does: it spreads every variable along them."""
    if "component" not in db.variables["converged"].dims:
        return db
    converged = (db["converged"] == 1).any("component")
    names = [name for name in NORMS.values() if name in db and "component" in db[name].dims]
    norms = {name: db[name].fillna(0).max("component").where(converged) for name in names}
    for name in (ERROR, TOLERANCE):
        if name in db and "component" in db[name].dims:
            largest = db[name].fillna(-1).max("component")
            norms[name] = largest.where(largest >= 0)
    for name, norm in norms.items():
        norm.attrs = db[name].attrs
    return db.assign(norms | {"converged": converged.assign_attrs(db["converged"].attrs)})


def unmasked_components(db: xr.Dataset) -> Bools:
    """Which components a ``where`` has left in at least one entry."""
    if "component" not in db.variables["converged"].dims:
        return np.ones(db.sizes["component"], dtype=bool)
    return (db["converged"] == 1).any("entry").values


def without_masked_components(db: xr.Dataset) -> xr.Dataset:
    """The database as a measurement is compared with it: a ``where`` drops its components."""
    if "component" not in db.dims:
        raise FpdaskError("one component cannot tell materials apart. Select more of them.")
    if "component" not in db.variables["converged"].dims:
        return db
    if not (is_kept := unmasked_components(db)).any():
        raise FpdaskError("this selection masks the whole database. Widen it.")
    return without_broadcasting(db).isel(component=is_kept)


def component_positions(db: xr.Dataset) -> Ints:
    """Where each of the database's components stands among those of its experiment.

    A selection may have dropped, repeated or reordered them. One that the experiment does not have,
    because its labels were changed, has the position -1.
    """
    everything = vars(experiment_of(db).components)
    names = [name for name, label in everything.items() if label is not None and name in db.coords]
    places: dict[tuple[Any, ...], list[int]] = {}
    for position, key in enumerate(_component_keys([everything[name] for name in names])):
        places.setdefault(key, []).append(position)
    positions = []
    for key in _component_keys([db.variables[name].values for name in names]):
        # An experiment may record the same thing twice, and the two then keep their order.
        left = places.get(key, [-1])
        positions.append(left.pop(0) if len(left) > 1 else left[0])
    return np.array(positions, dtype=np.int64)


def _component_keys(labels: list[np.ndarray]) -> Iterator[tuple[Any, ...]]:
    """The labels of each component, in a form that is equal wherever they mean the same."""
    columns = [
        np.nan_to_num(as_typed(label), nan=np.inf) if label.dtype.kind == "f" else label
        for label in labels
    ]
    return zip(*(column.tolist() for column in columns), strict=True)


def models_of(db: xr.Dataset) -> dict[str, Model]:
    """The models that a database was built with. A selection may hold only some of them."""
    return dict(_stored_models(db.attrs["models"]))


def parameters_in(attrs: Mapping[str, Any]) -> tuple[str, ...]:
    """The names that parameters may have in a database with these attributes."""
    return _parameter_names(attrs["models"])


@lru_cache(maxsize=64)
def _stored_models(text: str) -> dict[str, Model]:
    return {table["name"]: model_from_table(table) for table in json.loads(text)}


@lru_cache(maxsize=64)
def _parameter_names(text: str) -> tuple[str, ...]:
    names = (name for model in _stored_models(text).values() for name in model.parameters)
    return (*dict.fromkeys(names), VOLUMETRIC)


@lru_cache(maxsize=4)
def kind_in(text: str) -> str:
    """The kind of experiment in a database's attribute, without building its mesh."""
    return json.loads(text)["kind"]


@lru_cache(maxsize=4)
def stored_experiment(text: str) -> Experiment:
    """The experiment that a database's attribute of that name describes."""
    return experiment_from_table(json.loads(text))
