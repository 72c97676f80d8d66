"""Handing a measurement to the target of its kind."""

import xarray as xr

from fpdask.database.schema import experiment_of, models_of, without_masked_components
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.runs import FibreTarget
from fpdask.discovery.targets.specimen import SpecimenTarget
from fpdask.discovery.targets.target import Target
from fpdask.errors import FpdaskError
from fpdask.experiments.kinds import has_history
from fpdask.experiments.modes import DIRECTIONAL
from fpdask.experiments.specimen import Specimen
from fpdask.materials.energies.model import fibres_of
from fpdask.measurements.measurement import Measurement


def align(measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Target:
    """The points to compare materials with, laid over the database if there is one."""
    if not measurement.is_homogeneous and choices.with_history:
        raise FpdaskError(
            "specimens with a history are not supported: --viscous and --mullins need homogeneous "
            "tests. Leave them out, and give the specimen's first loading."
        )
    if db is not None:
        db = without_masked_components(db)
        _check_database(measurement, db, choices)
    if not measurement.is_homogeneous:
        return SpecimenTarget.of(measurement, db, choices)
    if (choices.length, choices.thickness, choices.displacement_penalty) != (None,) * 3:
        raise FpdaskError(
            "length, thickness and the displacement penalty are for specimens. For homogeneous "
            "tests, give length and area to read_measurement."
        )
    if choices.with_history or (db is not None and has_history(experiment_of(db))):
        return HistoryTarget.of(measurement, db, choices)
    if choices.fibres is not None and db is None:
        return FibreTarget.of(measurement, choices)
    return HomogeneousTarget.of(measurement, db, choices)


def _check_database(measurement: Measurement, db: xr.Dataset, choices: Choices) -> None:
    homogeneous, experiment = measurement.is_homogeneous, experiment_of(db)
    if isinstance(experiment, Specimen) == homogeneous:
        given, held = ("homogeneous tests", "a specimen")[:: 1 if homogeneous else -1]
        remedy = "Leave --db out." if homogeneous else "Use a database of that specimen."
        raise FpdaskError(
            f"the measurement is from another experiment: it is of {given}, and the database is "
            f"of {held}. {remedy}"
        )
    if choices.with_history and not has_history(experiment):
        raise FpdaskError(
            "the database has no history, so it cannot serve --viscous or --mullins. Leave --db "
            'out, or build one with kind = "history".'
        )
    asking = [curve.quantity for curve in measurement.curves if curve.quantity in DIRECTIONAL]
    asking += ["--fibres"] * (choices.fibres is not None)
    if asking and not any(map(fibres_of, models_of(db).values())):
        raise FpdaskError(
            f"{asking[0]} is about a direction, and the database holds only isotropic models. Use "
            "one with fibres" + ", or leave --db out and give --fibres auto" * homogeneous + "."
        )
    if choices.fibres not in (None, "auto"):
        raise FpdaskError("a database has its own fibre angles. Leave --fibres out, or --db.")
