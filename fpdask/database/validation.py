"""Whatever Dataset reaches us is checked here, and then either understood or refused."""

import json
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import xarray as xr

from fpdask.database.header import PADDING, TEXT_WIDTH, flag_names
from fpdask.database.labels import label_runs, labels_in
from fpdask.database.schema import (
    FORMAT_VERSION,
    LOADS,
    experiment_of,
    models_of,
    normalise,
    parameters_in,
    stored_experiment,
)
from fpdask.errors import FpdaskError
from fpdask.materials.energies.catalogue import model_to_table, resolve_model
from fpdask.materials.energies.model import Model, parameter_names

_COMPONENT_LABELS = ("kind", "quantity", *LOADS)
_MOST_SAMPLED_RUNS = 16
_JOIN = (
    'Open each with engine="fpdask" or open_database, and join several with '
    "open_database([first, second])."
)


def check_database(db: object) -> xr.Dataset:
    """A database, or a selection of one, in the layout that everything else counts on.

    Nothing is computed, unless plain xarray opened or joined it.
    """
    if not isinstance(db, xr.Dataset):
        raise FpdaskError(
            f"expected a database, not {type(db).__name__}. Get one from open_database or "
            "build_database."
        )
    _check_contents(db)
    db = _with_plain_components(_along_entries(db))
    model = db.variables["model"]
    if labels_in(model) is not None:
        return db
    is_coded = model.dtype.kind in "iuf"
    db = _decoded(db) if is_coded else _with_text(db, "model")
    if not is_coded and model.chunks and not _was_concatenated(model):
        return db
    starts, names = label_runs(db.variables["model"])
    defined = _defining(db, list(dict.fromkeys(names)))
    joins = [] if is_coded else _possible_joins(db)
    if is_coded or joins:
        _check_by_simulation(defined, sorted({*starts, *joins}))
    return defined


def _check_contents(db: xr.Dataset) -> None:
    variables = ("fingerprint", "force_norm", "converged", "model", "kind", "quantity", "load")
    missing = [name for name in variables if name not in db.variables]
    missing += [name for name in ("fpdask_format", "experiment", "models") if name not in db.attrs]
    if missing:
        raise FpdaskError(
            f"this is not an fpdask database: it lacks {', '.join(missing)}. Build one with "
            "`fpdask build`, and keep its variables and attributes when you select from it."
        )
    try:
        is_newer = db.attrs["fpdask_format"] > FORMAT_VERSION
        if not is_newer:
            parameters_in(db.attrs)
            _kind_in(db.attrs["experiment"])
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise FpdaskError(
            f"the attributes that describe this database were changed ({error}). Open it again."
        ) from None
    if is_newer:
        raise FpdaskError("this database has a newer format than fpdask reads. Upgrade fpdask.")


@lru_cache(maxsize=4)
def _kind_in(experiment: str) -> str:
    return json.loads(experiment)["kind"]


def _along_entries(db: xr.Dataset) -> xr.Dataset:
    """Undo what ``isel(entry=5)`` and ``stack`` do to the layout."""
    dims = [str(dim) for dim in db.variables["fingerprint"].dims if dim != "component"]
    if dims and "entry" not in dims:
        raise FpdaskError(
            f"this database lies over {', '.join(dims)} instead of entry. Use it as it was "
            f"opened, or go back with .stack(entry={dims})."
        )
    if not dims:
        db = db.assign_coords(model=db.variables["model"].compute())  # dask cannot reshape a name
        scalars = [name for name, label in db.coords.items() if not label.ndim and name != "entry"]
        return db.reset_coords(scalars).expand_dims("entry", axis=-1).set_coords(scalars)
    if "entry" in db.xindexes and len(db.xindexes.get_all_coords("entry")) > 1:
        db = db.reset_index("entry")
    labels = [name for name in ("model", *parameters_in(db.attrs)) if name in db.variables]
    if wide := [name for name in labels if db.variables[name].dims not in ((), ("entry",))]:
        raise FpdaskError(f"{wide[0]} must have one value for each entry. {_JOIN}")
    size = {"entry": db.sizes["entry"]}
    fixed = {k: db.variables[k].compute().set_dims(size) for k in labels if not db[k].ndim}
    return db.assign_coords(fixed) if fixed else db


def _with_plain_components(db: xr.Dataset) -> xr.Dataset:
    for name in _COMPONENT_LABELS:
        if (label := db.variables.get(name)) is None:
            continue
        if set(label.dims) - {"component"}:
            raise FpdaskError(
                f"{name} differs between the entries, so this joins databases of different "
                "experiments (tests, loads or markers). Build them from one [experiment] table."
            )
        db = _with_text(db.assign_coords({name: label.compute()}) if label.chunks else db, name)
    return db


def _with_text(db: xr.Dataset, name: Hashable) -> xr.Dataset:
    """netCDF, zarr and pandas each hand text back in a type of their own."""
    label = db.variables[name]
    if label.dtype.kind not in "OST":
        return db
    text = np.array(np.asarray(label.values).tolist()).astype(str)
    return db.assign_coords({name: xr.Variable(label.dims, text, label.attrs)})


def _decoded(db: xr.Dataset) -> xr.Dataset:
    """The models' names for the codes that plain xarray reads from a file."""
    attrs, codes = dict(db.variables["model"].attrs), db.variables["model"].values
    names = flag_names(str(attrs.pop("flag_meanings", "")))
    attrs.pop("flag_values", None)
    if not np.isin(codes, np.arange(len(names))).all():
        raise FpdaskError(f"model holds codes that its flag_meanings do not name. {_JOIN}")
    db = db.assign_coords(model=xr.Variable("entry", names[codes.astype(int)], attrs)).copy()
    db.attrs.pop(PADDING, None)
    for variable in db.variables.values():
        variable.attrs.pop(TEXT_WIDTH, None)
    return db


def _was_concatenated(label: xr.Variable) -> bool:
    return any(name.startswith("concatenate") for name in label.data.dask.layers)


def _defining(db: xr.Dataset, names: list[str]) -> xr.Dataset:
    """xarray keeps the definitions of only the first database that it joins."""
    models = models_of(db)
    if not (undefined := [name for name in names if name not in models]):
        return db
    for name in undefined:
        try:
            models[name] = resolve_model(name)
        except FpdaskError:
            raise FpdaskError(
                f"the database has entries of the model {name!r}, but not its definition. {_JOIN}"
            ) from None
    return db.assign_attrs(models=json.dumps([model_to_table(m) for m in models.values()]))


def _possible_joins(db: xr.Dataset) -> list[int]:
    """Where `concat` may have joined databases: one number then stands for different entries."""
    if "entry" not in db.xindexes or (numbers := db.indexes["entry"]).is_unique:
        return []
    joins = np.flatnonzero(numbers[1:] <= numbers[:-1]) + 1
    if not db.variables["force_norm"].chunks:
        pairs = np.column_stack([numbers.factorize()[0], _norms(db)])
        if len(np.unique(np.nan_to_num(pairs), axis=0)) == numbers.nunique():
            return []  # a selection that repeats some entries
    return joins.tolist()


def _norms(db: xr.Dataset) -> np.ndarray:
    norms = db.variables["force_norm"].transpose("entry", ...).values
    return np.fmax.reduce(norms.reshape(len(norms), -1), axis=1, initial=np.nan)


def _check_by_simulation(db: xr.Dataset, starts: list[int]) -> None:
    """Simulate entries from the ends of each run again, to see that they are what they say.

    Codes and attributes cannot show it: xarray keeps the first file's for all that it joins.
    """
    if not starts:
        return
    runs = np.column_stack([starts, [*starts[1:], db.sizes["entry"]]])
    chosen = np.unique(np.linspace(0, len(runs) - 1, _MOST_SAMPLED_RUNS).astype(int))
    spread = [np.unique(np.linspace(a, b - 1, 16).astype(int)) for a, b in runs[chosen]]
    positions = np.concatenate(spread)
    sample = db.drop_vars("fingerprint").isel(entry=positions).compute()
    experiment, models, norms = experiment_of(db), models_of(db), _norms(sample)
    for run in np.split(np.arange(len(positions)), np.cumsum([len(some) for some in spread[:-1]])):
        solved = run[np.isfinite(norms[run])]
        for row in np.unique([*solved[:1], *solved[-1:]]).astype(int):
            model = models[str(sample["model"].values[row])]
            names = parameter_names(model, compressible=experiment.compressible)
            values = tuple((n, float(sample[n][row]) if n in sample else np.nan) for n in names)
            if not abs(_force_norm(db.attrs["experiment"], model, values) / norms[row] - 1) < 1e-5:
                raise FpdaskError(
                    f"entry {positions[row]} is labelled {model.name}, but is not that material in "
                    "this database's experiment: xarray has joined files that code their models "
                    f"differently, or that are of different experiments. {_JOIN}"
                )


@lru_cache(maxsize=256)
def _force_norm(table: str, model: Model, values: tuple[tuple[str, float], ...]) -> float:
    experiment = stored_experiment(table)
    if not np.isfinite([value for _, value in values]).all():
        return np.nan
    raw = experiment.simulate(model, {name: np.array([value]) for name, value in values})
    return float(normalise(raw, experiment)["force_norm"][0])
