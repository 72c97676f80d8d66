"""Converting columns in any measure and unit to engineering strain and nominal stress."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.measurements.curves.columns.choice import strain_measure, stress_measure
from fpdask.measurements.curves.columns.geometry import stated_size
from fpdask.measurements.curves.columns.naming import direction_in
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import PERCENT, Unit, parse_unit, unit_of_kind
from fpdask.measurements.tables.vocabulary import UNIT_WORD, fold
from fpdask.wording import option, option_values

# Nominal stress is each of these over this power of the stretch, if the volume is constant.
STRETCH_POWERS = {"nominal": 0, "true": 1, "pk2": -1}
WORDS = {
    "strain": "engineering strain",
    "percent": "strain in per cent",
    "green": "Green strain",
    "almansi": "Almansi strain",
    "pk2": "second Piola-Kirchhoff",
}
_TO_ENGINEERING: dict[str, Callable[[Floats], Floats]] = {
    "true": np.expm1,
    "green": lambda strain: np.sqrt(np.maximum(1 + 2 * strain, 0)) - 1,
    "almansi": lambda strain: (1 - 2 * strain) ** -0.5 - 1,
}
LARGEST_RATIO = 20  # hardly any rubber stretches further, so a larger strain may be in per cent
_SIZE_UNITS = {"area": "mm²", "length": "mm"}
_SIZE_PLACEHOLDERS = {"area": "MM2", "length": "MM"}


@dataclass(frozen=True)
class Axis:
    """The two columns of a test, or of one direction of a biaxial test, and how to read them."""

    table: Table
    test: str
    strain: Column
    stress: Column
    columns: list[Column]  # all that belong to it, some of which may hold the same again
    options: Options
    number: int | None = None  # 0 or 1, in a biaxial test

    @property
    def named_direction(self) -> str | None:
        """The direction that the headings name, or else the text above them."""
        pair = self.strain, self.stress
        names, titles = (" ".join(getattr(c, part) for c in pair) for part in ("name", "title"))
        return direction_in(names, titles, self.table.sheet, " ".join(self.table.preamble))

    def log(self, log: Log) -> Log:
        """The log for this axis, which names it in a biaxial test."""
        return log if self.number is None else log.about(f"axis {self.number + 1}")

    def size(self, what: str) -> tuple[float, str] | None:
        """The "area" or the "length" of the piece, and where that comes from."""
        unit = _SIZE_UNITS[what]
        if given := getattr(self.options, what):
            return given, f"{given:g} {unit}"
        stated = stated_size(self.table, what, self.number)
        if stated is None:
            return None
        size, origin = stated
        return size, f"{size:g} {unit} ({origin}; {option(what)} changes it)"


@dataclass(frozen=True)
class Measure:
    """What a column holds, and the factor that makes it a plain ratio or a stress."""

    name: str
    factor: float
    unit: Unit | None = None


@np.errstate(all="ignore")
def engineering(strain: Floats, measure: str) -> Floats:
    """Engineering strain, from a strain of any measure that is zero at rest."""
    return _TO_ENGINEERING[measure](strain) if measure in _TO_ENGINEERING else strain


@np.errstate(all="ignore")
def nominal(stress: Floats, load: Floats, test: str, measure: str) -> Floats:
    """Nominal stress from a stress of any measure, if the volume is constant."""
    power = STRETCH_POWERS.get(measure, 0) if TESTS[test].rest else 0
    return stress / load**power if power else stress


def deformation_of(axis: Axis, values: Floats, log: Log) -> Measure:
    """How to read a column of stretch, strain or travel."""
    column, options = axis.strain, axis.options
    name = options.strain_measure or strain_measure(column)
    if name == "elongation" and options.length:
        name = "travel"
    unstated = name == "strain" and column.unit is None and not options.strain_measure
    if name in (None, "elongation") or (unstated and np.abs(values).max() > LARGEST_RATIO):
        measures = ["stretch", "strain", "percent", "true", "green", "travel"]
        raise FpdaskError(
            f"{column} reaches {np.abs(values).max():.4g} and can be read in several ways. Say "
            f"what it holds with {option_values('strain_measure', measures)}."
        )
    assert name is not None
    _refuse_in_shear(axis, column, name)
    kind = "length" if name == "travel" else "ratio"
    unit = column.unit if column.unit and column.unit.kind == kind else None
    factor = unit.size if unit else 1.0
    how = "true strain" if name == "true" else WORDS.get(name, name)
    if name == "travel":
        length, origin = _size(axis, column, "length")
        factor, how = factor / length, f"travel, over a length of {origin}"
        if unit is None:
            assume_unit(axis.table, column, "mm, as the length is", log)
    elif name not in ("stretch", "percent") and unit is None:
        how += " (a ratio, not per cent)"
    if name != "travel" and options.length and not options.speed:
        as_travel = option("strain_measure", "travel")
        how += f", so {option('length')} is not used ({as_travel} would use it)"
    log.note(f"Deformation: {column} as {how}.")
    return Measure("strain", PERCENT.size) if name == "percent" else Measure(name, factor)


def stress_of(axis: Axis, log: Log) -> Measure:
    """How to read a column of stress or force."""
    column, options = axis.stress, axis.options
    unit = column.unit if column.unit and column.unit.kind in ("stress", "force") else None
    name = options.stress_measure or stress_measure(column)
    if options.file_unit and (unit is None or column.remark):
        unit = unit_of_kind(options.file_unit, "stress", "force")
        log.note(f"Column {column.index + 1} is in {unit.name}, as {option('file_unit')} says.")
    if unit and not options.stress_measure and (name is None or _differ(name, unit)):
        name = "force" if unit.kind == "force" else "nominal"
    if name is None or (unit and _differ(name, unit)):
        measures = option_values("stress_measure", ["nominal", "true", "pk2", "force"])
        raise FpdaskError(
            f"{column} is not known to hold {options.stress_measure or 'a stress or a force'}. "
            f"Say what it holds with {measures} and its unit with {option('file_unit')}, or "
            f"choose another with {option('stress_column')}."
        )
    _refuse_in_shear(axis, column, name)
    if name != "force":
        how = f"{WORDS.get(name, name)} stress"
        if options.area:
            as_force = option("stress_measure", "force")
            how += f", so {option('area')} is not used ({as_force} would use it)"
        log.note(f"Stress: {column} as {how}.")
        return Measure(name, 1.0, unit)
    area, origin = _size(axis, column, "area")
    log.note(f"Stress: {column} as force, over an area of {origin}.")
    if unit is None:
        assumed = f"that of the stresses times mm² ({option('file_unit', 'N')} gives MPa)"
        assume_unit(axis.table, column, assumed, log)
    return Measure(name, (unit.size if unit else 1.0) / area, parse_unit("MPa") if unit else None)


def _differ(measure: str, unit: Unit) -> bool:
    """Whether one of the measure and the unit is of force, and the other of stress."""
    return (measure == "force") != (unit.kind == "force")


def _refuse_in_shear(axis: Axis, column: Column, measure: str) -> None:
    if measure in ("green", "almansi", "pk2") and not TESTS[axis.test].rest:
        raise FpdaskError(
            f"{column} is a {WORDS[measure]} measure, which is not converted in shear. Export the "
            "amount of shear and the shear stress, or say that they are with "
            f"{option('strain_measure', 'strain')} and {option('stress_measure', 'nominal')}."
        )


def assume_unit(table: Table, column: Column, unit: str, log: Log) -> None:
    """Say which unit was assumed. It is a warning if the file seems to give another."""
    is_remarked = any(UNIT_WORD.search(fold(line)) for line in table.remarks)
    if column.unit or is_remarked or re.search(r"[(\[][^)\]]{1,8}[)\]]$", column.name):
        log.warn(
            "assumption", f"The unit of {column} is not understood, and is taken to be {unit}."
        )
    else:
        log.note(f"Column {column.index + 1} states no unit, which is taken to be {unit}.")


def _size(axis: Axis, column: Column, what: str) -> tuple[float, str]:
    """The area or the length that a column needs, and where it comes from."""
    if size := axis.size(what):
        return size
    remedy = f"Give it with {option(what, placeholder=_SIZE_PLACEHOLDERS[what])}"
    if what == "length" and axis.stress.role == "force" and not axis.size("area"):
        remedy += f", and the area with {option('area', placeholder='MM2')}"
    raise FpdaskError(
        f"{column} needs the undeformed {what} of the test piece, which the file does not settle. "
        f"{remedy}."
    )
