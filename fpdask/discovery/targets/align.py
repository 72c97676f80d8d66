"""Turning a measurement into the target of its kind."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.schema import experiment_of, models_of
from fpdask.discovery.choices import Choices, laws_in
from fpdask.discovery.targets.align_contact import align_contact, contact_test_of
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.runs import check_time, with_distinct_names
from fpdask.discovery.targets.specimen import SpecimenTarget
from fpdask.discovery.targets.stored import on_stored_loads, on_stored_times, with_stored_clock
from fpdask.discovery.targets.target import Query, Target
from fpdask.errors import FpdaskError, located
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.modes import DIRECTIONAL, TESTS
from fpdask.findings import Finding
from fpdask.materials.energies.model import fibres_of
from fpdask.measurements.measurement import Measurement
from fpdask.wording import option

_POINTS_FOR_SIGNS = 500


def align(measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Target:
    """The points to compare materials with, and their query on the database if there is one."""
    if test := contact_test_of(measurement, choices):
        return align_contact(measurement, test, db, choices)
    choices.refuse_those_for_contact()
    stored = None if db is None else experiment_of(db)
    if stored is not None and isinstance(stored, HomogeneousTests) != measurement.is_homogeneous:
        raise FpdaskError(_about_another_experiment(measurement))
    if not measurement.is_homogeneous:
        length = measurement._length if choices.length is None else choices.length
        return SpecimenTarget.of(measurement, db, replace(choices, length=length))
    choices.refuse_those_for_specimens()
    may_be_anisotropic = choices.fibres is not None
    if db is not None:
        may_be_anisotropic = any(map(fibres_of, models_of(db).values()))
        _check_directions(measurement, may_be_anisotropic)

    if stored.is_timed if isinstance(stored, HomogeneousTests) else choices.possible_laws:
        target = _along_a_history(measurement, db, choices)
    else:
        target = _without_time(measurement, db, choices)
        if not may_be_anisotropic:
            target.downsampled(_POINTS_FOR_SIGNS).check_signs()
    return target


def align_fingerprint(values: Floats, db: xr.Dataset, choices: Choices) -> Target:
    """The target of values that lie on a database's components already, as a batch has them."""
    quantity = db["quantity"].values.astype(str)
    loads = np.column_stack([db[name].values for name in ("load", "load2") if name in db.coords])
    tests = {name: test for test in TESTS.values() for name in test.quantities}
    curves = []
    for name in dict.fromkeys(quantity):
        at = np.flatnonzero(quantity == name)
        at = at[np.lexsort(loads[at].T[::-1])]
        test = tests.get(name) if isinstance(experiment_of(db), HomogeneousTests) else None
        if test is None or len(test.channels) == 1:
            curves.append(Curve(name, loads[at, 0], values[at]))
        elif name == test.quantities[0]:  # a point counts where both of its stresses are there
            other = quantity == test.quantities[1]
            second = dict(zip(map(tuple, loads[other]), values[other], strict=True))
            partners = [second.get(tuple(load), np.nan) for load in loads[at]]
            curves.append(Curve(test.name, loads[at], np.column_stack([values[at], partners])))
    target = align(Measurement(pool(curves)), db, choices)
    return replace(target, query=Query(db, values, None))


def _along_a_history(
    measurement: Measurement, db: xr.Dataset | None, choices: Choices
) -> HomogeneousTarget:
    """Each run's whole record. Where no law needs seconds, the order of the points is the time."""
    runs = with_distinct_names([replace(c.whole or c, run=c.run) for c in measurement.curves])
    assumed: tuple[Finding, ...] = ()
    if db is not None and any(
        law.needs_time for model in choices.named_models(db) for law in laws_in(model)
    ):
        runs, assumed = with_stored_clock(runs, db)
    has_clock = any(law.needs_time for law in choices.possible_laws)
    has_clock |= db is not None and all(run.time is not None for run in runs)
    if has_clock:
        for run in runs:
            with located(run.run):
                check_time(run.time)
    else:
        runs = tuple(replace(run, time=np.arange(float(len(run.load)))) for run in runs)
    weighting = choices.weights or "equal"
    target = HomogeneousTarget.of(runs, weighting, by_run=True, has_clock=has_clock)
    if db is None:
        return target
    target = on_stored_times(target, db, weighting)
    return replace(target, findings=(*assumed, *target.findings))


def _without_time(
    measurement: Measurement, db: xr.Dataset | None, choices: Choices
) -> HomogeneousTarget:
    """Each run's loading curve. In a search for fibres, each named run counts by itself."""
    by_run = choices.fibres is not None and db is None
    curves = list(measurement.curves)
    if by_run:
        curves = [c for c in curves if c.run] + list(pool(c for c in curves if not c.run))
    runs = with_distinct_names([_finite_part(c) for c in curves if np.isfinite(c.value).any()])
    if db is not None:
        return on_stored_loads(runs, db, choices.weights or "plain")
    return HomogeneousTarget.of(runs, choices.weights or "equal", by_run=by_run)


def _finite_part(curve: Curve) -> Curve:
    known = np.isfinite(curve.value).reshape(len(curve.value), -1).all(axis=1)
    return replace(curve.at(np.asarray(known)), time=None)


def _about_another_experiment(measurement: Measurement) -> str:
    start = "the measurement is from another experiment: it is of"
    if measurement.is_homogeneous:
        return (
            f"{start} homogeneous tests, and the database is of a specimen. Leave {option('db')} "
            "out."
        )
    return (
        f"{start} a specimen, and the database is of homogeneous tests. Use a database of that "
        "specimen."
    )


def _check_directions(measurement: Measurement, database_has_fibres: bool) -> None:
    directional = [curve.quantity for curve in measurement.curves if curve.quantity in DIRECTIONAL]
    if directional and not database_has_fibres:
        raise FpdaskError(
            f"{directional[0]} is about a direction, and the database holds only isotropic models. "
            f"Use one with fibres, or leave {option('db')} out and give {option('fibres', 'auto')}."
        )
