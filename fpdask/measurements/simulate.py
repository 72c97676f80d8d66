"""Making a measurement from a known material."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import SpecLike, load_spec
from fpdask.errors import FpdaskError, finite_number
from fpdask.experiments.experiment import FORCE, Experiment, simulate_each
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.kinds import check_model
from fpdask.experiments.specimen import Specimen
from fpdask.files import PathLike
from fpdask.materials.material import Material, as_one_model, is_compressible
from fpdask.measurements.measurement import Field, Measurement


def simulate(
    spec: SpecLike,
    material: Material,
    *,
    mesh: PathLike | None = None,
    noise: float = 0.0,
    seed: int | None = None,
    field: bool = False,
) -> Measurement:
    """Simulate a spec's experiment for one material.

    Parameters
    ----------
    spec
        A preset's name, the path of a TOML file, a dict or the result of `load_spec`.
    material
        Compressible in plane strain, incompressible in plane stress, and either in homogeneous
        tests. There a compressible material also gets its ``lateral_stretch``.
    mesh
        A mesh file to use in place of the spec's own.
    noise
        The standard deviation of Gaussian noise, as in the paper: a share of the largest stress or
        force, and of the largest displacement.
    seed
        Makes the noise repeatable.
    field
        Record the displacement of every node of a specimen, in place of its markers.
    """
    experiment = load_spec(spec, mesh=mesh).experiment
    _check(experiment, material, noise, seed)
    random = np.random.default_rng(seed)

    def noisy(values: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise FpdaskError(
                f"{material!r} has no solution in this experiment: it locks, collapses, or does "
                "not resist the load. Check its parameters, or use smaller loads."
            )
        return values + noise * np.abs(values).max(initial=0) * random.normal(size=values.shape)

    (raw,), is_force = simulate_each(experiment, [material]), experiment.components.kind == FORCE
    raw[is_force] = noisy(raw[is_force])
    if not field:
        raw[~is_force] = noisy(raw[~is_force])
        curves = experiment.curves(raw)
        if isinstance(experiment, HomogeneousTests) and is_compressible(material):
            pairs = zip(curves, experiment.lateral_stretches(material), strict=True)
            curves = [replace(c, lateral_stretch=np.exp(noisy(np.log(x)))) for c, x in pairs]
        return Measurement(tuple(curves))
    if not isinstance(experiment, Specimen):
        raise FpdaskError("homogeneous tests have no field. Leave it out.")
    if experiment.is_axisymmetric:
        raise FpdaskError(
            "no camera sees the section of an axisymmetric body. Leave the field out."
        )
    steps, nodes, moved = experiment.loads, experiment.points, noisy(experiment.fields(material))
    points = Field(steps.repeat(len(nodes)), np.tile(nodes, (len(steps), 1)), moved.reshape(-1, 2))
    return Measurement(tuple(experiment.curves(raw)[: len(experiment.force_names)]), points)


def _check(experiment: Experiment, material: Material, noise: float, seed: int | None) -> None:
    if not isinstance(material, Material):
        raise FpdaskError('expected a material, such as fpdask.Material("neo_hooke", c10=1).')
    check_model(experiment, as_one_model(material)[0])
    if finite_number(noise, "noise") < 0:
        raise FpdaskError("noise cannot be negative. For 1 %, give 0.01.")
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise FpdaskError(f"the seed must be a whole number from 0 up, not {seed!r}.")
    if not isinstance(experiment, Specimen) or experiment.is_axisymmetric:
        return
    if experiment.compressible and not is_compressible(material):
        raise FpdaskError("plane strain is compressible. Give the material a theta_vol.")
    if not experiment.compressible and is_compressible(material):
        raise FpdaskError("this experiment is incompressible. Leave theta_vol out.")
