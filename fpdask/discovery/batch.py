"""Discovery for many measurements at once, as a Dataset along the user's own dimensions."""

import uuid
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import DataNode, Task

from fpdask.arrays import Floats
from fpdask.cluster.settings import large_graphs
from fpdask.cluster.workers import active_client, check_cluster, in_task, run_tasks
from fpdask.database.descriptions import described
from fpdask.database.entry_index import entry_numbers, mark_positions
from fpdask.database.schema import (
    experiment_of,
    parameters_of,
    unmasked_components,
    without_masked_components,
)
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.entries import Scan, best_hits, hits_by_rank
from fpdask.discovery.fitting.evidence import most_probable_first
from fpdask.discovery.fitting.search import (
    MOST_ENTRIES_IN_MEMORY,
    models_to_scan,
    scan_for,
    search,
)
from fpdask.discovery.targets.align import align, align_fingerprint
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.discovery.targets.stored import default_weights
from fpdask.discovery.targets.target import Target
from fpdask.errors import FpdaskError, located
from fpdask.experiments.experiment import FORCE
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.model import Model, is_stiffness
from fpdask.materials.material import as_one_model
from fpdask.measurements.measurement import Measurement
from fpdask.results.result import Result
from fpdask.search.queries import read_queries, unused_name
from fpdask.wording import option

_ONLY_FOR_MEASUREMENTS = ("weights", "top", "terms", "refine", "length", "thickness")
# A larger database is better scanned by all workers together than by each one alone.
_MOST_BYTES_FOR_ONE_WORKER = 2**32
_MOST_BYTES_IN_MEMORY = 2**29  # a database of up to half a gigabyte is read once for a whole batch
_SCANNED_AT_ONCE = 512  # queries; the evidence of each takes about 200 kB

Answer = TypeVar("Answer")
Finish = Callable[[Measurement, Target, Choices, Scan | None], Result]


class _Winner(NamedTuple):
    """The entry that a fingerprint is given."""

    position: int
    scale: float
    score: float
    refined: Mapping[str, float] | None = None  # the values, if they have left the entry


def discover_fingerprints(
    queries: xr.DataArray, db: xr.Dataset | None, choices: Choices
) -> xr.Dataset:
    """Look up raw fingerprints that lie on the database's components."""
    if db is None:
        raise FpdaskError("a DataArray lies on the components of a database. Pass it as db.")
    if unserved := [name for name in _ONLY_FOR_MEASUREMENTS if getattr(choices, name)]:
        raise FpdaskError(
            f"a DataArray cannot be searched with {', '.join(unserved)}. Pass a dict of "
            "measurements instead."
        )
    choices.refuse_those_for_contact()
    if "component" not in queries.dims:
        raise FpdaskError(
            f"a batch needs a 'component' dimension like the database's, not only {queries.dims}. "
            "Rename the dimension that runs along each fingerprint."
        )
    if len(is_kept := unmasked_components(db)) == queries.sizes["component"]:
        queries = queries.isel(component=is_kept)
    db = without_masked_components(db)
    experiment, models = experiment_of(db), models_to_scan(db, choices)
    if isinstance(experiment, HomogeneousTests):
        choices.refuse_those_for_specimens()
    rows, _, _ = read_queries(queries.compute(), None, db)
    if choices.select == "score":
        hits = hits_by_rank(best_hits(db, rows, choices, models, weights=default_weights(rows, db)))
        winners = [_Winner(top[0].position, top[0].scale, top[0].score) for top in hits]
    else:
        db = _in_memory_if_small(db)
        winners = []
        for start in range(0, len(rows), _SCANNED_AT_ONCE):
            winners += _most_plausible(rows[start : start + _SCANNED_AT_ONCE], start, db, choices)
    columns = _columns_of(winners, rows, db, models)
    parameters = parameters_of(models, experiment)
    found = _labelled_like(queries, columns, parameters)
    mark_positions(found.variables["entry"], entry_numbers(db))
    return found


def _most_plausible(rows: Floats, start: int, db: xr.Dataset, choices: Choices) -> list[_Winner]:
    """One scan serves all rows. Each is then decided as a measurement of its own would be."""
    scans = scan_for(db, rows, default_weights(rows, db), choices)
    experiment = experiment_of(db)
    if isinstance(experiment, HomogeneousTests) and experiment.is_timed:
        # Some components of a history are no record to simulate, and the scan alone decides.
        return [_most_probable(each, choices) for each in scans]
    names = [f"the measurement at position {start + number}" for number in range(len(rows))]
    calls = [partial(_searched, *pair) for pair in zip(rows, scans, strict=True)]
    return _each(names, calls, db, choices)


def _most_probable(scan: Scan, choices: Choices) -> _Winner:
    assert scan.evidence is not None
    by_model, _ = scan.evidence
    odds = np.array([by_model[hit.model].mean for hit in scan.by_model])
    hit = scan.by_model[0 if choices.takes_highest_score else most_probable_first(odds)[0]]
    return _Winner(hit.position, hit.scale, hit.score)


def _searched(row: Floats, scan: Scan, db: xr.Dataset, choices: Choices) -> _Winner:
    try:
        fit = search(align_fingerprint(row, db, choices), choices, scan).winner
    except FpdaskError:
        # One row that is too noisy to pass for a measurement must not stop the others. It gets
        # the entry with the highest score, and that score shows how poor the match is.
        best = scan.by_model[0]
        return _Winner(best.position, best.scale, best.score)
    kind, position, scale = fit.entries[0]
    if kind is not None:  # a row of a family, whose stresses are relative to the data's
        family = fit.plan.families[kind][1]
        assert family.positions is not None
        position = int(family.positions[position])
    refined = as_one_model(fit.material)[1] if fit.is_refined else None
    return _Winner(position, scale, fit.score, refined)


def _columns_of(
    winners: Sequence[_Winner], rows: Floats, db: xr.Dataset, models: Sequence[Model]
) -> dict[str, np.ndarray]:
    positions = np.array([each.position for each in winners])
    scales = np.array([each.scale for each in winners])
    distinct, places = np.unique(positions, return_inverse=True)
    entries = take_entries(db, distinct).isel(entry=places)
    _check_signs(rows, entries)
    columns = {"model": (names := entries["model"].values)}
    for name in parameters_of(models, experiment_of(db)):
        if name not in entries:
            raise FpdaskError(f"this database has lost its {name}. Keep it when you select.")
        scaled = np.isin(names, [model.name for model in models if is_stiffness(model, name)])
        columns[name] = entries[name].values * np.where(scaled, scales, 1)
    for row, winner in enumerate(winners):
        for name, value in (winner.refined or {}).items():
            columns[name][row] = value
    return columns | {"score": np.array([each.score for each in winners]), "entry": positions}


def _labelled_like(
    queries: xr.DataArray, columns: Mapping[str, np.ndarray], parameters: Sequence[str]
) -> xr.Dataset:
    """As in `match`, a label of the queries whose name is taken gets ``query_`` in front."""
    labels = queries.transpose(..., "component").isel(component=0, drop=True)
    taken = [name for name in dict.fromkeys([*labels.dims, *labels.coords]) if name in columns]
    labels = labels.rename({name: f"query_{name}" for name in taken})
    variables = {
        name: (labels.dims, column.reshape(labels.shape), described(name, parameters))
        for name, column in columns.items()
    }
    return xr.Dataset(variables, coords=labels.coords)


def _check_signs(queries: Floats, winners: xr.Dataset) -> None:
    is_force = winners["kind"].values == FORCE
    if len(without := np.flatnonzero(~np.isfinite(queries[:, is_force]).any(axis=1))):
        raise FpdaskError(
            f"the measurement at position {without[0]} has no force, and the forces set the "
            "stiffness. Keep some, or use fpdask.match to compare the displacements alone."
        )
    forces = winners["fingerprint"].transpose("entry", "component").values[:, is_force]
    if len(opposed := np.flatnonzero(np.nansum(queries[:, is_force] * forces, axis=1) <= 0)):
        raise FpdaskError(
            f"{len(opposed)} of the measurements have forces of the wrong sign, the first at "
            f"position {opposed[0]}. Tension is positive: multiply them by -1."
        )


def _in_memory_if_small(db: xr.Dataset) -> xr.Dataset:
    """So that a batch reads it once. A cluster's own copy stays where it is."""
    is_small = db.sizes["entry"] <= MOST_ENTRIES_IN_MEMORY
    is_small &= db["fingerprint"].nbytes <= _MOST_BYTES_IN_MEMORY
    return db.compute() if is_small and active_client() is None else db


def discover_each(
    finish: Finish,
    measurements: Mapping[Hashable, Measurement],
    db: xr.Dataset | None,
    choices: Choices,
) -> xr.Dataset:
    """``finish`` turns a measurement, its target and its scan into a result."""
    if choices.top:
        warnings.warn(
            f"a batch lists one material for each measurement, so {option('top')} has no effect. "
            "Use fpdask.match with k for more.",
            stacklevel=3,
        )
    if len(units := sorted({each.unit for each in measurements.values() if each.unit})) > 1:
        warnings.warn(
            f"the measurements are in {' and '.join(units)}, and each one's stiffnesses keep its "
            f"own unit. To compare them, read all with the same {option('unit')}.",
            stacklevel=3,
        )
    names = [f"measurement {label}" for label in measurements]
    scans: Sequence[Scan | None] = [None] * len(names)
    targets: list[Target | None] = [None] * len(names)
    if db is not None and active_client() is None:
        db = _in_memory_if_small(db)
        aligned = []
        for name, measurement in zip(names, measurements.values(), strict=True):
            with located(name):
                aligned.append(align(measurement, db, choices))
        targets, scans = list(aligned), _scanned_together(aligned, db, choices)
    givens = zip(measurements.values(), targets, scans, strict=True)
    calls = [partial(_discovered, finish, *given) for given in givens]
    return _results_as_dataset(list(measurements), _each(names, calls, db, choices))


def _scanned_together(
    targets: Sequence[Target], db: xr.Dataset, choices: Choices
) -> Sequence[Scan | None]:
    if any(isinstance(target, ContactTarget) for target in targets):
        return [None] * len(targets)  # each has matched the entries at its own contact
    queries = [target.query for target in targets if target.query is not None]
    values = np.array([query.values for query in queries])
    weights = None
    if any(query.weights is not None for query in queries):
        weights = np.array([query.weights for query in queries])
    return scan_for(db, values, weights, choices)


def _discovered(
    finish: Finish,
    measurement: Measurement,
    target: Target | None,
    scan: Scan | None,
    db: xr.Dataset | None,
    choices: Choices,
) -> Result:
    return finish(measurement, target or align(measurement, db, choices), choices, scan)


def _each(
    names: Sequence[str],
    calls: Sequence[Callable[[Any, Choices], Answer]],
    db: xr.Dataset | None,
    choices: Choices,
) -> list[Answer]:
    """Call each with the database and the choices. On a cluster, each call is a task."""
    client = active_client()
    if client is None or len(calls) < 2:
        answers = []
        for name, call in zip(names, calls, strict=True):
            with located(name):
                answers.append(call(db, choices))
        return answers

    from distributed import futures_of

    check_cluster(client)
    is_for_one_worker = db is None or not (
        futures_of(db) or db["fingerprint"].nbytes > _MOST_BYTES_FOR_ONE_WORKER
    )
    token = uuid.uuid4().hex
    node = DataNode(f"database-{token}", (db, choices, is_for_one_worker))
    keys = {(f"discover-{token}", number): name for number, name in enumerate(names)}
    graph = {
        key: Task(key, partial(_call, number, names[number], calls[number]), node.ref())
        for number, key in enumerate(keys)
    }
    found: list[tuple[int, Answer]] = []
    with large_graphs():
        run_tasks({node.key: node, **graph}, keys, found.append)
    return [answer for _, answer in sorted(found, key=lambda pair: pair[0])]


def _call(
    number: int, name: str, call: Callable[[Any, Choices], Answer], shared: tuple[Any, ...]
) -> tuple[int, Answer]:
    """The task for one call. Tasks end in any order, so its answer comes with its number."""
    db, choices, is_for_one_worker = shared
    with located(name):
        if is_for_one_worker:
            return number, in_task(partial(call, db, choices))
        return number, call(db, choices)


def _further_columns(results: Sequence[Result]) -> dict[str, list]:
    """What only some batches need: those of force curves, and those with units."""
    columns: dict[str, list] = {}
    if any(result.contact is not None for result in results):
        columns["shear_modulus"] = [result.shear_modulus for result in results]
        columns["contact"] = [np.nan if r.contact is None else r.contact for r in results]
    if any(result.unit is not None for result in results):
        columns["unit"] = [result.unit or "" for result in results]
    return columns


def _results_as_dataset(labels: Sequence[Hashable], results: Sequence[Result]) -> xr.Dataset:
    """The models, parameters and fits of labelled results, along ``measurement``."""
    parameters = dict.fromkeys(name for result in results for name in result.parameters)
    # As in `match`, a parameter whose name is taken gets ``entry_`` in front.
    further = _further_columns(results)
    taken = {"measurement", "warnings", *further}
    names = {
        unused_name(name, "entry_", {*taken, *parameters}) if name in taken else name: name
        for name in parameters
    }
    columns: dict[str, list] = {"model": [result.model for result in results]}
    for column, name in names.items():
        columns[column] = [result.parameters.get(name, np.nan) for result in results]
    columns |= {"score": [r.score for r in results], "r2": [r.r2 for r in results]}
    columns |= further
    columns["warnings"] = ["\n".join(result.warnings) for result in results]
    variables = {
        name: ("measurement", column, described(name, names)) for name, column in columns.items()
    }
    # NumPy would unpack tuples, and write numbers as text beside other text.
    is_uniform = len({type(label) for label in labels}) == 1 and not isinstance(labels[0], tuple)
    index = list(labels) if is_uniform else pd.Index(labels, tupleize_cols=False)
    return xr.Dataset(variables, coords={"measurement": index})
