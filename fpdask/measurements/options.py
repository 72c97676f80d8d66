"""What a user can say about how a file is read: one list for Python, TOML and the command line."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from fpdask.errors import FpdaskError, finite_number, positive_number, reject_unknown
from fpdask.experiments.specimen.axisymmetric import CONTACTS, TIPS
from fpdask.measurements.tables.units import Unit, unit_of_kind
from fpdask.wording import option

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


def _option(text: str, metavar: str = "", choices: str = "", default: Any = None) -> Any:
    about = {"help": text, "metavar": metavar or "|".join(choices.split())}
    return field(default=default, metadata=about | {"choices": choices.split()})


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the file."""

    area: float | tuple[float, float] | None = _option(
        "undeformed cross-section, to turn force into stress; two for a biaxial test", "MM2[,MM2]"
    )
    length: float | tuple[float, float] | None = _option(
        "gauge length or height, to turn travel into strain; two for a biaxial test; with a "
        "database, a specimen's size",
        "MM[,MM]",
    )
    diameter: float | None = _option(
        "diameter of a button, which is a cylinder that sticks to the platens", "MM"
    )
    height: float | None = _option("height of a button", "MM")
    radius: float | None = _option("radius of an indenter's tip", "MM")
    thickness: float | None = _option(
        "thickness of an indented layer, which is endless without it; with a database, "
        "that of a specimen",
        "MM",
    )
    tip: str | None = _option(f"an indenter's shape (default: {TIPS[0]})", "", " ".join(TIPS))
    fillet: float | None = _option("radius of the edge of a flat tip", "MM")
    contact: str | None = _option(
        f"whether the body slides on the tip (default: {CONTACTS[0]})", "", " ".join(CONTACTS)
    )
    unit: str | None = _option("unit of stress for the result; by default the files'", "UNIT")
    file_unit: str | None = _option(
        "unit of a stress or force column that states none; for a button or an indentation also "
        "that of the travel, as in nN,um",
        "UNIT[,UNIT]",
    )
    direction: str | None = _option(
        "what the test was, whatever the signs in the file", "", "tension compression"
    )
    sheet: str | None = _option("sheet of a workbook", "NAME|N|all")
    table: str | None = _option("which of several tables in a file", "N|all")
    encoding: str | None = _option("text encoding, as in cp1251 or shift_jis", "NAME")
    separator: str | None = _option(
        "what separates the cells of a text file", "", " ".join(SEPARATORS)
    )
    decimal: str | None = _option("decimal mark", "", " ".join(DECIMALS))
    strain_column: str | None = _option("column of stretch, strain, travel or load step", "NAME|N")
    stress_column: str | None = _option("column of stress or force", "NAME|N")
    time_column: str | None = _option("column of the time", "NAME|N")
    run_column: str | None = _option("column whose values split the rows into runs", "NAME|N")
    where: tuple[tuple[str, str], ...] | None = _option(
        "keep only the rows with this value; may be given several times", "COLUMN=VALUE"
    )
    rate: float | None = _option(
        "constant rate of engineering strain, which supplies a missing time or strain", "PER_S"
    )
    speed: float | None = _option(
        "constant crosshead speed, which supplies a missing time or travel", "MM_PER_S"
    )
    strain_measure: str | None = _option(
        "what the strain column holds", "", "stretch strain percent true green travel"
    )
    stress_measure: str | None = _option(
        "what the stress column holds", "", "nominal true pk2 force"
    )
    cycle: str = _option("loading cycle to use", "last|first|N|all", default="last")
    branch: str = _option("part of that cycle to use", "", "loading unloading both", "loading")
    rupture: str = _option("what to do with rows after rupture", "", "cut keep", "cut")
    slack: str = _option(
        "count the strain from where the force sets in: if slack is evident, always, "
        "never, or from this strain",
        "auto|on|off|STRAIN",
        default="auto",
    )
    zero: str = _option(
        "subtract the first reading: if it is clearly an offset, always or never",
        choices="auto on off",
        default="auto",
    )
    max_strain: float | None = _option("fit only up to this engineering strain", "X")
    skip_unreadable: bool = _option("leave out unreadable lines instead of stopping", default=False)
    pixel_size: float | None = _option(
        "size of a pixel on the specimen, for frames in pixels", "MM"
    )
    frame_rate: float | None = _option(
        "the camera's frames a second, to join frames and log by time", "HZ"
    )
    force_scale: float | None = _option("newtons to the volt, for a log of voltages", "N/V")
    turn: float | None = _option(
        "anticlockwise angle by which a camera's field is turned to lie on the mesh", "DEGREES"
    )
    mirror: str | None = _option("whether a field's y is reversed before that turn", "", "yes no")
    origin: tuple[float, float] | None = _option(
        "where the mesh's origin lies along a field's axes, in mm", "X,Y"
    )
    drift: str = _option(
        "take a drift of the whole picture off a field: if it is evident, always or never",
        choices="auto on off",
        default="auto",
    )


OPTIONS = {each.name: each for each in fields(Options)}
# How many numbers each takes.
NUMBERS = {"area": (1, 2), "length": (1, 2), "origin": (2,), "turn": (1,), "max_strain": (1,)}
NUMBERS |= dict.fromkeys(("pixel_size", "frame_rate", "force_scale", "rate", "speed"), (1,))
NUMBERS |= dict.fromkeys(("diameter", "height", "radius", "thickness", "fillet"), (1,))
_SYNONYMS = {
    "separator": {mark: name for name, mark in SEPARATORS.items()} | {"\\t": "tab"},
    "decimal": {mark: name for name, mark in DECIMALS.items()},
    "stress_measure": {"engineering": "nominal", "cauchy": "true"},
    "strain_measure": {"engineering": "strain", "%": "percent"},
    "slack": {"True": "on", "False": "off"},
    "zero": {"True": "on", "False": "off"},
    "drift": {"True": "on", "False": "off"},
    "mirror": {"True": "yes", "False": "no"},
}


def checked_options(given: Mapping[str, Any]) -> Options:
    """Options from keywords, flags or a TOML table."""
    reject_unknown(given, OPTIONS, "option")
    options = Options(**{k: _checked(k, value) for k, value in given.items() if value is not None})
    if options.rate and options.speed:
        raise FpdaskError(
            f"{option('rate')} and {option('speed')} say the same in two ways. Give only one."
        )
    return options


def file_units(given: str | None) -> list[Unit]:
    """The units that ``file_unit`` names: of a stress or a force, of a travel, or of both."""
    names = given.split(",") if given is not None else []
    units = [unit_of_kind(name, "stress", "force", "length") for name in names]
    if len({unit.kind == "length" for unit in units}) < len(units):
        raise FpdaskError(
            f"give {option('file_unit')} one unit of stress or force, and at most one of length."
        )
    return units


def _conditions(given: Any) -> tuple[tuple[str, str], ...]:
    """Pairs of a column and a value, from ``COLUMN=VALUE``, a list of those, or a mapping."""
    if isinstance(given, Mapping):
        pairs = [(name, value) for name, values in given.items() for value in _as_list(values)]
    else:
        pairs = [str(text).partition("=")[::2] for text in _as_list(given)]
    conditions = tuple((str(name).strip(), str(value).strip()) for name, value in pairs)
    if not conditions or not all(name and value for name, value in conditions):
        raise FpdaskError(
            f"give {option('where')} a column and its value, as in id=2, not {given!r}."
        )
    return conditions


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _numbers(name: str, value: Any) -> Any:
    what, parts = name.replace("_", " "), _as_list(value)
    if len(parts) not in NUMBERS[name]:
        shape = OPTIONS[name].metadata["metavar"]
        raise FpdaskError(f"give {what} as {shape}, with a decimal point, not {value!r}.")
    is_sharp = name == "fillet" and value == 0
    check = finite_number if name in ("origin", "turn") or is_sharp else positive_number
    numbers = tuple(check(part, what) for part in parts)
    return numbers if numbers[1:] else numbers[0]


def _checked(name: str, value: Any) -> Any:
    if name in NUMBERS:
        return _numbers(name, value)
    if name == "where":
        return _conditions(value)
    if name.endswith("_column") and isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    if name == "skip_unreadable":
        if not isinstance(value, bool):
            raise FpdaskError(f"{name} is true or false, not {value!r}.")
        return value
    text = _SYNONYMS.get(name, {}).get(str(value), str(value))
    if choices := OPTIONS[name].metadata["choices"]:
        reject_unknown([text], choices, name.replace("_", " "))
    elif name.endswith("_column") and not text.strip():
        raise FpdaskError(f"give {option(name)} the name of a column, or its number from 1.")
    elif name == "unit":
        unit_of_kind(text, "stress")
    elif name == "file_unit":
        file_units(text)
    elif name in ("cycle", "table") and not (text.isdecimal() and int(text) > 0):
        words = ("last", "first", "all") if name == "cycle" else ("all",)
        if text not in words:
            raise FpdaskError(f"{name} is a number from 1 or {', '.join(words)}, not {text!r}.")
    elif name == "slack" and text not in ("auto", "on", "off"):
        try:
            finite_number(float(text), name)
        except ValueError:
            raise FpdaskError(f"slack is auto, on, off or a strain, not {text!r}.") from None
    return text
