"""Choosing the kind of experiment that a spec or a database describes."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError, reject_unknown
from fpdask.experiments.experiment import Experiment
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.specimen import Specimen
from fpdask.materials.energies.model import Model, fibres_of, is_law, parts_of, uses_volume
from fpdask.materials.inelastic.laws import check_laws


def experiment_from_table(table: Mapping[str, Any], folder: Path | None = None) -> Experiment:
    """Read an ``[experiment]`` table.

    A mesh file is looked for in ``folder``. Without one the table is a stored one, and may not
    name files.
    """
    if not isinstance(table, Mapping) or "kind" not in table:
        raise FpdaskError(
            'add an [experiment] table with kind = "homogeneous", "history" or "specimen".'
        )
    reject_unknown([table["kind"]], ("homogeneous", "history", "specimen"), "kind of experiment")
    if table["kind"] == "specimen":
        return Specimen.from_table(table, folder)
    return HomogeneousTests.from_table(table)


def has_history(experiment: Experiment) -> bool:
    """Whether an experiment follows its loads in time, as inelastic terms need."""
    return isinstance(experiment, HomogeneousTests) and experiment.is_timed


def check_model(experiment: Experiment, model: Model) -> None:
    """Raise if the experiment cannot simulate materials of this model."""
    laws = [part.name for part in parts_of(model) if is_law(part)]
    if len(laws) == len(parts_of(model)):
        raise FpdaskError(
            f"{model.name} needs an energy to act on. Write neo_hooke + {model.name}."
        )
    check_laws(model)
    if isinstance(experiment, Specimen):
        _check_for_specimen(experiment, model)
    if laws and not has_history(experiment):
        raise FpdaskError(
            f"{laws[0]} needs homogeneous tests along a history, as in [experiment] kind = "
            '"history". Specimens with a history are not supported.'
        )


def _check_for_specimen(specimen: Specimen, model: Model) -> None:
    if uses_volume(model) and specimen.state == "plane_stress":
        raise FpdaskError(
            f"{model.name} uses J, and this specimen is incompressible. Give it "
            'state = "plane_strain", or use homogeneous tests.'
        )
    if fibres_of(model) and specimen.shape is not None:
        raise FpdaskError(
            f"{model.name} has fibres, under which {specimen.shape} would not stay axisymmetric. "
            'Use an isotropic model, or give a mesh with state = "axisymmetric" if the fibres run '
            "the same way all round the axis."
        )


def with_theta_vol(experiment: Experiment) -> Experiment:
    """The experiment for models that have ``theta_vol``, if that is left to the models."""
    if isinstance(experiment, HomogeneousTests):
        return replace(experiment, compressible=True)
    if isinstance(experiment, Specimen) and experiment.is_axisymmetric:
        return replace(experiment, has_theta_vol=True)
    return experiment
