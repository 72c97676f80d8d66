"""Checking each Dataset that a user passes, which is then either understood or refused."""

import json
import warnings
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import xarray as xr

from fpdask.arrays import Ints
from fpdask.database.descriptions import how_to_build
from fpdask.database.entry_index import Definition, definitions_of, extend_index
from fpdask.database.header import PADDING, TEXT_WIDTH, flag_names
from fpdask.database.labels import label_runs, labels_in
from fpdask.database.schema import (
    FORMAT_VERSION,
    NORMS,
    component_labels,
    experiment_of,
    kind_in,
    models_of,
    normalise,
    parameters_in,
    stored_experiment,
    without_broadcasting,
)
from fpdask.database.tolerance import TOLERANCE, tolerance_in, with_tolerance
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import FORCE
from fpdask.materials.energies.catalogue import model_to_table, resolve_model
from fpdask.materials.energies.model import Model, parameter_names

# Two entries of each run are simulated again, so these keep the check to a second on a specimen.
_MOST_SAMPLED_RUNS = 16
_READ_OF_A_RUN = 16  # entries, among which the first and the last that have a solution are taken
_SAME_NORM = 1e-5  # relative; two solutions of one entry of `plate` differ by under 1e-9
_WORST_INTERPOLATION = 10  # times the tolerance
_HOW_TO_JOIN = (
    'Open each with engine="fpdask" or open_database, and join several with '
    "open_database([first, second])."
)


def check_database(db: object) -> xr.Dataset:
    """Return a database, or a selection of one, in the layout that everything else counts on.

    Nothing is computed, unless plain xarray opened, joined or renumbered it.
    """
    if not isinstance(db, xr.Dataset):
        raise FpdaskError(
            f"expected a database, not {type(db).__name__}. Get one from open_database or "
            "build_database."
        )
    _check_contents(db)
    definitions = definitions_of(db)
    if not all(_same_json(each.experiment, db.attrs["experiment"]) for each in definitions):
        if len({each.experiment for each in definitions}) > 1:
            raise _different_experiments("the attribute experiment")
        definitions = frozenset()
    checked = _with_plain_components(_along_entries(_with_labels_as_coordinates(db)))
    checked = _with_known_models(_with_true_tolerance(checked, definitions), definitions)
    if not definitions:
        # The user's own object too, on which `sel` will be called.
        extend_index(db, tolerance_in(checked.attrs))
        extend_index(checked)
    return checked


def _check_contents(db: xr.Dataset) -> None:
    variables = ("fingerprint", "force_norm", "converged", "model", "kind", "quantity", "load")
    missing = [name for name in variables if name not in db.variables]
    missing += [name for name in ("fpdask_format", "experiment", "models") if name not in db.attrs]
    if missing:
        raise FpdaskError(
            f"this is not an fpdask database: it lacks {', '.join(missing)}. Build one with "
            f"{how_to_build()}, and keep its variables and attributes when you select from it."
        )
    try:
        is_newer = db.attrs["fpdask_format"] > FORMAT_VERSION
        if not is_newer:
            parameters_in(db.attrs)
            kind_in(db.attrs["experiment"])
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise FpdaskError(
            f"the attributes that describe this database were changed ({error}). Open it again."
        ) from None
    if is_newer:
        raise FpdaskError("this database has a newer format than fpdask reads. Upgrade fpdask.")


def _same_json(first: str, second: str) -> bool:
    return first == second or json.loads(first) == json.loads(second)


def _different_experiments(what: str) -> FpdaskError:
    return FpdaskError(
        f"{what} differs between the entries, so this joins databases of different experiments "
        "(tests, loads, specimens or markers). Build them from one [experiment] table."
    )


def _with_labels_as_coordinates(db: xr.Dataset) -> xr.Dataset:
    """Undo ``reset_coords``."""
    labels = ("model", *parameters_in(db.attrs), *component_labels(db))
    reset = [name for name in labels if name in db.data_vars]
    return db.set_coords(reset) if reset else db


def _along_entries(db: xr.Dataset) -> xr.Dataset:
    """Undo what ``isel(entry=5)`` and ``stack`` do to the layout."""
    dims = [str(dim) for dim in db.variables["fingerprint"].dims if dim != "component"]
    if "component" not in db.dims and (swapped := db.variables["kind"].dims):
        raise FpdaskError(
            f"this database lies over {swapped[0]} instead of component. Go back with "
            f'.swap_dims({swapped[0]}="component").'
        )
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
        raise FpdaskError(f"{wide[0]} must have one value for each entry. {_HOW_TO_JOIN}")
    size = {"entry": db.sizes["entry"]}
    fixed = {k: db.variables[k].compute().set_dims(size) for k in labels if not db[k].ndim}
    return db.assign_coords(fixed) if fixed else db


def _with_plain_components(db: xr.Dataset) -> xr.Dataset:
    """The database with the labels of its components in memory, and the same for all entries."""
    for name in component_labels(db):
        label = db.variables[name]
        if set(label.dims) - {"component"}:
            raise _different_experiments(name)
        db = _with_text(db.assign_coords({name: label.compute()}) if label.chunks else db, name)
    return db


def _with_text(db: xr.Dataset, name: Hashable) -> xr.Dataset:
    """netCDF, zarr and pandas each hand text back in a type of their own."""
    label = db.variables[name]
    if label.dtype.kind not in "OST":
        return db
    text = np.array(np.asarray(label.values).tolist()).astype(str)
    return db.assign_coords({name: xr.Variable(label.dims, text, label.attrs)})


def _with_true_tolerance(db: xr.Dataset, definitions: frozenset[Definition]) -> xr.Dataset:
    """Give a concatenation the largest tolerance of its parts: xarray keeps only the first one."""
    stated = tolerance_in(db.attrs) or 0.0
    tolerances = [stated, *(each.tolerance or 0.0 for each in definitions)]
    if not definitions and TOLERANCE in db.data_vars and db[TOLERANCE].size:
        tolerances.append(float(db[TOLERANCE].fillna(0).max()))
    return (
        db.assign_attrs(with_tolerance(db.attrs, max(tolerances)))
        if max(tolerances) > stated
        else db
    )


def _with_known_models(db: xr.Dataset, definitions: frozenset[Definition]) -> xr.Dataset:
    """Name and define each entry's model, and check the entries wherever xarray may have joined."""
    model = db.variables["model"]
    if labels_in(model) is not None:  # joining would have read them
        return db
    is_coded = model.dtype.kind in "iuf"
    db = _decoded(db) if is_coded else _with_text(db, "model")
    if not is_coded and model.chunks and not _was_concatenated(model) and len(definitions) < 2:
        return db
    starts, names = label_runs(db.variables["model"])
    db = _defining(db, list(dict.fromkeys(names)))
    if definitions and not is_coded and _define_models_alike({Definition.of(db), *definitions}):
        return db
    # Plain xarray gives every joined file the first one's codes.
    may_be_joined = is_coded or bool(definitions) or _has_repeated_numbers(db)
    if may_be_joined or _is_worth_checking(db):
        _check_by_simulation(db, sorted({*starts, *_restarts(db)}), is_strict=may_be_joined)
    return db


def _decoded(db: xr.Dataset) -> xr.Dataset:
    """The database with the models' names for the codes that plain xarray reads from a file."""
    attrs, codes = dict(db.variables["model"].attrs), db.variables["model"].values
    names = flag_names(str(attrs.pop("flag_meanings", "")))
    attrs.pop("flag_values", None)
    if not np.isin(codes, np.arange(len(names))).all():
        raise FpdaskError(f"model holds codes that its flag_meanings do not name. {_HOW_TO_JOIN}")
    db = db.assign_coords(model=xr.Variable("entry", names[codes.astype(int)], attrs)).copy()
    db.attrs.pop(PADDING, None)
    for variable in db.variables.values():
        variable.attrs.pop(TEXT_WIDTH, None)
    return db


def _was_concatenated(variable: xr.Variable) -> bool:
    return any(name.startswith("concatenate") for name in variable.data.dask.layers)


def _defining(db: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Add built-in models that are missing: xarray keeps only the first database's definitions."""
    models = models_of(db)
    if not (undefined := [name for name in names if name not in models]):
        return db
    for name in undefined:
        try:
            models[name] = resolve_model(name)
        except FpdaskError:
            raise FpdaskError(
                f"the database has entries of the model {name!r}, but not its definition. "
                f"{_HOW_TO_JOIN}"
            ) from None
    return db.assign_attrs(models=json.dumps([model_to_table(m) for m in models.values()]))


def _define_models_alike(definitions: set[Definition]) -> bool:
    tables: dict[str, object] = {}
    return len(definitions) == 1 or all(
        tables.setdefault(table["name"], table) == table
        for definition in definitions
        for table in json.loads(definition.models)
    )


def _has_repeated_numbers(db: xr.Dataset) -> bool:
    """Whether one number may stand for different entries, and not only for one that is repeated."""
    if "entry" not in db.xindexes or (numbers := db.indexes["entry"]).is_unique:
        return False
    if db.variables["force_norm"].chunks:
        return True
    norms = without_broadcasting(db).variables["force_norm"].values
    pairs = np.column_stack([numbers.factorize()[0], norms])
    return len(np.unique(np.nan_to_num(pairs), axis=0)) > numbers.nunique()


def _restarts(db: xr.Dataset) -> list[int]:
    """The positions at which the entries' numbers stop rising."""
    if "entry" not in db.xindexes or (numbers := db.indexes["entry"]).dtype.kind not in "iuf":
        return []
    return (np.flatnonzero(numbers[1:] <= numbers[:-1]) + 1).tolist()


def _is_worth_checking(db: xr.Dataset) -> bool:
    """Whether entries of unknown origin could be of several experiments, and can be simulated."""
    norms = db.variables["force_norm"]
    layers = norms.data.dask.layers if norms.chunks else ()
    if any(name.startswith("force_norm-") for name in layers) and not _was_concatenated(norms):
        return False  # they come straight from one of our builds or files
    try:
        experiment_of(db)
    except FpdaskError:  # a kind of experiment that this release lacks can still be searched
        return False
    return db.sizes["entry"] > 1


def _check_by_simulation(db: xr.Dataset, starts: list[int], *, is_strict: bool) -> None:
    """Simulate entries from the ends of each run again, to see that they are what they say.

    If none is, a user may have scaled or made up all values on purpose. Unless the check is strict,
    that only earns a warning.
    """
    if not starts:
        return
    stops = [*starts[1:], db.sizes["entry"]]
    runs = [
        _spread(starts[run], stops[run], _READ_OF_A_RUN)
        for run in _spread(0, len(starts), _MOST_SAMPLED_RUNS)
    ]
    positions = np.concatenate(runs)
    sample = without_broadcasting(db.drop_vars("fingerprint").isel(entry=positions).compute())
    solved = positions[np.isfinite(sample.variables["force_norm"].values)]
    ends = set()
    for run in runs:
        if len(own := np.intersect1d(run, solved)):
            ends |= {int(own[0]), int(own[-1])}
    entries = {end: sample.isel(entry=np.searchsorted(positions, end)) for end in sorted(ends)}
    verdicts = {end: _is_as_labelled(entry) for end, entry in entries.items()}
    wrong = [end for end, verdict in verdicts.items() if verdict is False]
    if is_strict and not any(verdicts.values()):
        wrong = wrong or list(verdicts)
    if not wrong:
        return
    fault = (
        f"entry {wrong[0]} is labelled {entries[wrong[0]]['model'].item()}, but is not that "
        "material in this database's experiment"
    )
    if is_strict or any(verdicts.values()):
        raise FpdaskError(
            f"{fault}: xarray has joined databases that are of different experiments, or that code "
            f"or define their models differently. {_HOW_TO_JOIN}"
        )
    warnings.warn(f"{fault}. Its values or its attributes were changed.", stacklevel=2)


def _spread(start: int, stop: int, most: int) -> Ints:
    """At most so many whole numbers, spread evenly from ``start`` up to ``stop``."""
    return np.unique(np.linspace(start, stop - 1, most).astype(int))


def _is_as_labelled(entry: xr.Dataset) -> bool | None:
    """Whether a simulation gives the entry's norms; None if it cannot tell."""
    model = models_of(entry)[entry["model"].item()]
    names = parameter_names(model, compressible=experiment_of(entry).compressible)
    if any(name not in entry for name in names):
        return None
    values = tuple((name, float(entry[name])) for name in names)
    if not np.isfinite([value for _, value in values]).all():
        return False
    simulated = _simulated_norms(entry.attrs["experiment"], model, values)
    if np.isnan(simulated[NORMS[FORCE]]):  # a hard entry may need its neighbours as a first guess
        return None
    gaps = [abs(norm / float(entry[name]) - 1) for name, norm in simulated.items() if name in entry]
    allowed = _SAME_NORM + _WORST_INTERPOLATION * (tolerance_in(entry.attrs) or 0)
    return not any(gap > allowed for gap in gaps)


@lru_cache(maxsize=256)
def _simulated_norms(
    table: str, model: Model, values: tuple[tuple[str, float], ...]
) -> dict[str, float]:
    experiment = stored_experiment(table)
    raw = experiment.simulate(model, {name: np.array([value]) for name, value in values})
    columns = normalise(raw, experiment)
    return {name: float(columns[name][0]) for name in NORMS.values() if name in columns}
