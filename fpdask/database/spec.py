"""A spec: one experiment, and the grids of materials to simulate it for."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.descriptions import how_to_build
from fpdask.database.tolerance import ERROR, TOLERANCE
from fpdask.errors import FpdaskError, as_known, finite_number, located, lower_keys, reject_unknown
from fpdask.experiments.experiment import Experiment
from fpdask.experiments.kinds import check_model, experiment_from_table, with_theta_vol
from fpdask.experiments.specimen import Specimen
from fpdask.files import PathLike, read_toml, refuse_url
from fpdask.materials.energies.catalogue import catalogue, resolve_model
from fpdask.materials.energies.model import (
    VOLUMETRIC,
    Model,
    parameter_names,
    refuse_theta_vol,
    with_ranges,
)
from fpdask.materials.ranges import Axis, Range, as_typed, axis_of
from fpdask.wording import option

_PRESET_FOLDER = Path(__file__).parent / "presets"
_KEYS = ("experiment", "models", "select", "tolerance")
_MODEL_KEYS = ("name", "energy", "stiffness")
_KEYS_OF_OUR_WORDS = ("kind", "state", "element", "shape", "name", "tip", "contact", "force")
_RULES = ("plausible", "score")
_LARGEST_TOLERANCE = 0.1  # a fingerprint has unit length, so any more would leave little of it
_MOST_ENTRIES = 10**15  # beyond about this, a float can no longer count them
_MOST_COMPONENTS = 2_000_000  # 16 MB, so that a chunk still holds more than one fingerprint
_BYTES_THAT_FIT_ANYWHERE = 2**28  # below this, asking for the memory is not worth its import


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the values of a model's parameters. The last axis varies fastest."""

    model: Model
    axes: Mapping[str, Axis]

    @property
    def size(self) -> int:
        return math.prod(len(axis) for axis in self.axes.values())

    @property
    def typed(self) -> "Grid":
        """The grid with its values as a user would type them. A long `Range` stays as it is."""
        axes = {k: x if isinstance(x, Range) else as_typed(x) for k, x in self.axes.items()}
        return Grid(self.model, axes)

    def values(self, start: int = 0, stop: int | None = None) -> dict[str, Floats]:
        """One array per parameter, for the entries from ``start`` up to ``stop``."""
        entries = np.arange(start, self.size if stop is None else stop)
        positions = np.unravel_index(entries, [len(axis) for axis in self.axes.values()])
        return {name: self.axes[name][at] for name, at in zip(self.axes, positions, strict=True)}

    def all_values(self, points: int) -> dict[str, Floats]:
        """The values of every entry, if the memory can also hold their stresses at the points."""
        needed = 2 * 8 * self.size * (len(self.axes) + points)  # a search peaks at two copies
        if needed > _BYTES_THAT_FIT_ANYWHERE:
            from distributed.system import MEMORY_LIMIT

            if needed > MEMORY_LIMIT:
                raise FpdaskError(
                    f"the grid of {self.model.name} has {self.size:,} entries, which are too many "
                    f"to hold in memory. Lower its counts and give {option('refine', True)}, or "
                    f"store a database of it with {how_to_build()}."
                )
        return self.values()


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """What a database is built from. Make one with `load_spec`."""

    experiment: Experiment
    grids: tuple[Grid, ...]
    select: str = _RULES[0]  # how discovery chooses among the entries
    tolerance: float | None = None  # within which entries may be interpolated

    @property
    def size(self) -> int:
        return sum(grid.size for grid in self.grids)

    @property
    def models(self) -> dict[str, Model]:
        return {grid.model.name: grid.model for grid in self.grids}

    def __repr__(self) -> str:
        components = len(self.experiment.components)
        return f"<Spec: {self.size:,} entries × {components} components; {', '.join(self.models)}>"


SpecLike = Spec | PathLike | Mapping[str, Any]
ModelChoice = str | Model | Mapping[str, Any]


def preset_names() -> list[str]:
    """The specs shipped in the package."""
    return sorted(path.stem for path in _PRESET_FOLDER.glob("*.toml"))


def load_spec(
    spec: SpecLike,
    *,
    mesh: PathLike | None = None,
    samples: int | None = None,
    models: Sequence[ModelChoice] | None = None,
    tolerance: float | None = None,
) -> Spec:
    """Read and check a spec, for `build_database`, `simulate` and `plot_specimen`.

    Parameters
    ----------
    spec
        A preset's name, the path of a TOML file, or a dict laid out like that file.
    mesh
        A mesh file to use in place of the spec's own.
    samples
        The count of every parameter range.
    models
        The models to use in place of the spec's own. A name keeps that model's grid from the
        spec; a `Model` with ranges, or a dict like a ``[[models]]`` table, gives a new one.
    tolerance
        In place of the spec's own. Entries may then be interpolated between solved ones, to within
        this distance between normalised fingerprints. Without one, every entry is solved.
    """
    if tolerance is not None:
        tolerance = _checked_tolerance(tolerance, option("tolerance"))
    if isinstance(spec, Spec):
        if any(given is not None for given in (mesh, samples, models, tolerance)):
            raise FpdaskError("this spec is already loaded. Pass its options to load_spec instead.")
        return spec
    if isinstance(spec, Mapping):
        return _from_table(spec, Path(), mesh, samples, models, tolerance)
    path = _find(spec)
    table = read_toml(path)
    with located(spec):
        return _from_table(table, path.parent, mesh, samples, models, tolerance)


def grid_of(model: Model, *, compressible: bool, samples: int | None = None) -> Grid:
    """The grid of a model that has its ranges."""
    ranges = model.ranges
    with located(f"model {model.name}"):
        if VOLUMETRIC in ranges:
            refuse_theta_vol(model)
        if VOLUMETRIC in ranges and not compressible:
            raise FpdaskError(f"this experiment is incompressible. Remove {VOLUMETRIC}.")
        needed = parameter_names(model, compressible=compressible)
        reject_unknown(ranges, needed, "parameter")
        if missing := [name for name in needed if name not in ranges]:
            raise FpdaskError(f"give a value or a range for {', '.join(missing)}.")
        return Grid(model, {name: axis_of(ranges[name], name, samples) for name in ranges})


def models_in_file(path: PathLike) -> list[Model]:
    """The ``[[models]]`` of a spec file with their ranges. It need not describe an experiment."""
    table = read_toml(path)
    with located(path):
        reject_unknown(table := lower_keys(table), _KEYS, "spec key")
        models = _read_models(table.get("models", []))
        if not models or len({model.name for model in models}) < len(models):
            raise FpdaskError("give each model one [[models]] table, with its name and ranges.")
        return models


def _read_models(tables: object) -> list[Model]:
    """Models with their ranges. A sum may name the models of earlier tables."""
    if not isinstance(tables, list | tuple):
        raise FpdaskError("write each model as a [[models]] table, with double brackets.")
    models: list[Model] = []
    for table in tables:
        models.append(_read_model(table, catalogue() | {model.name: model for model in models}))
    return models


def _read_model(table: object, known: Mapping[str, Model]) -> Model:
    if isinstance(table, Model):
        return resolve_model(table)
    if isinstance(table, Mapping) and "name" not in table:
        table = lower_keys(table, _MODEL_KEYS)
    if not isinstance(table, Mapping) or "name" not in table:
        raise FpdaskError('every [[models]] table needs a name, as in name = "neo_hooke".')
    name, stiffness = table["name"], table.get("stiffness")
    ranges = {key: table[key] for key in table if key not in _MODEL_KEYS}
    if "energy" in table:
        return resolve_model(Model(name, table["energy"], ranges=ranges, stiffness=stiffness))
    if stiffness is not None:
        raise FpdaskError(f"model {name}: stiffness belongs with an energy of your own. Remove it.")
    model = resolve_model(name, known)
    return with_ranges(model, lower_keys(ranges, (*model.parameters, VOLUMETRIC)))


def _find(spec: PathLike) -> Path:
    if not isinstance(spec, str | os.PathLike):
        raise FpdaskError(
            f"a spec is a preset's name, a path or a dict, not {type(spec).__name__}."
        )
    if (name := as_known(spec, preset_names())) in preset_names() and not Path(spec).is_file():
        return _PRESET_FOLDER / f"{name}.toml"
    refuse_url(spec)
    if not Path(spec).exists():
        raise FpdaskError(
            f"{spec}: no such spec file or preset. The presets are {', '.join(preset_names())}."
        )
    return Path(spec)


def _from_table(
    table: Mapping[str, Any],
    folder: Path,
    mesh: PathLike | None,
    samples: int | None,
    models: Sequence[ModelChoice] | None,
    tolerance: float | None,
) -> Spec:
    reject_unknown(table := lower_keys(table), _KEYS, "spec key")
    select = str(table.get("select", _RULES[0])).lower()
    reject_unknown([select], _RULES, "value of select:")
    own_tolerance = table.get("tolerance")
    if own_tolerance is not None:
        own_tolerance = _checked_tolerance(own_tolerance, "tolerance")
    setup = _in_small_letters(table.get("experiment", {}))
    if mesh is not None and isinstance(setup, Mapping):
        if setup.get("kind") == "homogeneous":
            raise FpdaskError(f"homogeneous tests have no mesh. Leave {option('mesh')} out.")
        setup = {**setup, "mesh": str(Path(mesh).absolute())}
    experiment = experiment_from_table(setup, folder)
    _check_size(experiment)
    listed = _read_models(table.get("models", []))
    if models is not None:
        listed = _choose(listed, [models] if isinstance(models, str | Model) else models)
    if any(VOLUMETRIC in model.ranges for model in listed):
        experiment = with_theta_vol(experiment)
    grids = [grid_of(m, compressible=experiment.compressible, samples=samples) for m in listed]
    spec = Spec(experiment, tuple(grids), select, tolerance or own_tolerance)
    if spec.size > _MOST_ENTRIES:
        raise FpdaskError(
            f"more than {_MOST_ENTRIES:.0e} entries are too many for one database. Lower "
            f"{option('samples')} or the counts."
        )
    for grid in grids:
        check_model(experiment, grid.model)
        if "time" in grid.axes and experiment.components.time is not None:
            raise FpdaskError(
                f"model {grid.model.name}: in a history, 'time' labels the components. Rename that "
                "parameter."
            )
        if spec.tolerance and (taken := {ERROR, TOLERANCE} & set(grid.axes)):
            raise FpdaskError(
                f"model {grid.model.name}: a database with a tolerance has a variable named "
                f"{min(taken)}. Rename that parameter."
            )
        if spec.models[grid.model.name] != grid.model:
            raise FpdaskError(f"two energies are both named {grid.model.name}. Rename one.")
    return spec


def _checked_tolerance(value: object, name: str) -> float:
    if not 0 < (tolerance := finite_number(value, name)) <= _LARGEST_TOLERANCE:
        raise FpdaskError(
            f"{name} must be above 0 and at most {_LARGEST_TOLERANCE}, not {tolerance:g}. Give one "
            "such as 1e-4, or leave it out to solve every entry."
        )
    return tolerance


def _in_small_letters(setup: Any) -> Any:
    """Lower the case of our own words. The names of files, groups and runs stay as they are."""
    if not isinstance(setup, Mapping):
        return setup
    setup = lower_keys(setup)
    for key, value in setup.items():
        if key in _KEYS_OF_OUR_WORDS and isinstance(value, str):
            setup[key] = value.lower()
        elif key in ("shape", "biaxial", "where") and isinstance(value, Mapping):
            setup[key] = _in_small_letters(value)
        elif key == "boundary" and isinstance(value, list):
            setup[key] = [_in_small_letters(each) for each in value]
    return setup


def _check_size(experiment: Experiment) -> None:
    """A specimen's components are counted without listing them, which could fill the memory."""
    if isinstance(experiment, Specimen):
        count = len(experiment.loads) * (len(experiment.force_names) + experiment.markers.size)
    else:
        count = len(experiment.components)
    if count > _MOST_COMPONENTS:
        raise FpdaskError(
            f"[experiment] records {count:,} values, and a fingerprint can have "
            f"{_MOST_COMPONENTS:,}. Give it fewer loads or markers."
        )


def _choose(listed: list[Model], choices: Sequence[ModelChoice]) -> list[Model]:
    named = {model.name: model for model in listed}
    chosen: list[Model] = []
    for choice in choices:
        if isinstance(choice, str):
            name = as_known(" + ".join(part.strip() for part in choice.split("+")), named)
            reject_unknown([name], named, "model of this spec:")
            chosen += [model for model in listed if model.name == name]
        else:
            chosen.append(_read_model(choice, catalogue() | named))
    return chosen
