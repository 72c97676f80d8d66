"""Finding the columns that hold a full field, and whether they are in pixels or in lengths."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.layouts import Flag, Layout, layout_of, spelled, without_volts
from fpdask.measurements.options import Options
from fpdask.measurements.records import Placing
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit, unit_of_kind
from fpdask.measurements.tables.vocabulary import ROLES, fold
from fpdask.wording import option

MILLIMETRE = unit_of_kind("mm", "length")
POINT_COLUMNS = ("x", "y", "ux", "uy")
_MOVED = r"(?:u|d|disp\w*|verschiebung|deplacement|desplazamiento)"
_PLACED = r"(?:coor\w*|pos\w*|koordinate)"
_PATTERNS = {
    "x": rf"(?:{_PLACED} ?)?x(?: 0| ref| {_PLACED})?",
    "y": rf"(?:{_PLACED} ?)?y(?: 0| ref| {_PLACED})?",
    "ux": rf"{_MOVED} ?x|x {_MOVED}|u 1|(?:{_MOVED} )?(?:horizontal {_MOVED} )?u",
    "uy": rf"{_MOVED} ?y|y {_MOVED}|u 2|(?:{_MOVED} )?(?:vertical {_MOVED} )?v",
}
# Other folded headings of a specimen's file, each with its name in the clean form.
_NAMES = {
    r"load(?: step| factor)?|last": "load",
    r"u ?([xy]) (\d+)": r"u\1_\2",
    rf"(?:f|rf|reaction|{ROLES['force'].pattern}) ?([xy])": r"force_\1",
}
_OF_IMAGE, _CALIBRATED = r"\b(?:pic|image)\b", r"^model\b|\bc$"
_LENGTH, _UNSTATED, _PIXEL = range(3)  # in order of preference
_FEWEST_PIXELS = 150  # whole numbers that reach this far are taken for an image's
_SAME_PIXEL = 0.01  # two columns that differ by less hold the same, but for rounding


@dataclass(frozen=True)
class FieldColumns:
    """The columns of a point's place and displacement."""

    layout: Layout
    columns: dict[str, Column]
    pixels: frozenset[str]  # those of the columns that are in pixels
    flags: dict[Column, Flag]


def name_of(column: Column) -> str | None:
    """Which of x, y, ux and uy a column holds, in whatever unit."""
    if column.is_escaped:
        return None
    name = " ".join(re.sub(f"{_OF_IMAGE}|{_CALIBRATED}", "", fold(column.name)).split())
    return next((key for key, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), None)


def clean_name(column: Column) -> str | None:
    """The name that a specimen's clean form has for a column, if its heading is a usual one."""
    if column.is_escaped:
        return None
    for pattern, name in _NAMES.items():
        if match := re.fullmatch(pattern, fold(column.name)):
            return match.expand(name)
    return name_of(column)


def has_field(table: Table) -> bool:
    """Whether the headings include all of x, y, ux and uy."""
    found = candidates(table, layout_of(table))
    return all(found[key] for key in POINT_COLUMNS)


def candidates(table: Table, layout: Layout) -> dict[str, list[Column]]:
    """The columns that may hold each of x, y, ux and uy, and whatever else a layout names."""
    columns = [without_volts(column) for column in table.columns if not column.is_escaped]
    usual = {key: [c for c in columns if name_of(c) == key] for key in POINT_COLUMNS}
    return usual | {
        key: [column for column in columns if re.fullmatch(heading, spelled(column))]
        for key, heading in layout.headings.items()
    }


def field_columns(table: Table, options: Options, *, from_camera: bool) -> FieldColumns:
    """Choose a field's columns: those in lengths where the file has them, and otherwise pixels."""
    layout = layout_of(table)
    named = candidates(table, layout)
    # Points that have ids show their displacements by their coordinates alone.
    is_bare = from_camera and named.get("id") and not (named["ux"] or named["uy"])
    found = {key: named[key] for key in (("x", "y") if is_bare else POINT_COLUMNS)}
    if missing := [key for key, columns in found.items() if not columns]:
        raise FpdaskError(
            f"found no {', '.join(missing)} among {table.describe_columns()}. Export each point's "
            "coordinates and displacements, or name the columns x, y, ux and uy."
        )
    kinds = {c: _kind(c, found[key], found["x"]) for key in found for c in found[key]}
    chosen = {}
    for key, columns in found.items():
        first, *others = sorted(columns, key=kinds.__getitem__)
        if others and kinds[others[0]] == kinds[first]:
            raise FpdaskError(f"{first} and {others[0]} both hold {key}. Remove or rename one.")
        chosen[key] = first
    for twin in (x for x in found["x"] if x.name == chosen["x"].name.swapcase() and not x.unit):
        if np.nansum(table.numbers(twin) % 1) and _is_image_grid(table, chosen, from_camera=True):
            raise FpdaskError(
                f"{chosen['x']} should hold lengths and {twin} pixels, but it looks the other way "
                "round. Put the units in the headings, as in x [mm]."
            )
    known = {kinds[column] for column in chosen.values()} - {_UNSTATED}
    pixels: Collection[str]
    if known == {_LENGTH} and _is_uncalibrated(table, chosen, found["x"]):
        pixels = chosen
    else:
        if known:  # the columns that state no unit follow the others
            rest_is_in_pixels = known == {_PIXEL}
        elif layout.in_pixels is not None:
            rest_is_in_pixels = layout.in_pixels
        else:
            is_grid = _is_image_grid(table, chosen, from_camera=from_camera)
            rest_is_in_pixels = options.pixel_size is not None or is_grid
        in_pixels = (_PIXEL, _UNSTATED) if rest_is_in_pixels else (_PIXEL,)
        pixels = [key for key, column in chosen.items() if kinds[column] in in_pixels]
    flags = {
        column: flag
        for flag in layout.flags
        for column in table.columns
        if re.fullmatch(flag.heading, fold(column.name))
    }
    return FieldColumns(layout, chosen, frozenset(pixels), flags)


def _kind(column: Column, rivals: list[Column], xs: list[Column]) -> int:
    """Whether a column is in lengths or in pixels. Without a unit, its program's habit tells."""
    if column.unit and column.unit.kind != "ratio":
        return _PIXEL if column.unit.kind == "pixel" else _LENGTH
    name = fold(column.name)
    if re.search(_OF_IMAGE, name) or re.fullmatch("(COORDINATE|DISPLACEMENT)_[XY]", column.name):
        return _PIXEL  # MatchID, DICe
    if re.search(_CALIBRATED, name) or any(re.search(_OF_IMAGE, fold(x.name)) for x in xs):
        return _LENGTH  # VIC-2D and DICe's stereo, MatchID
    if any(rival.name == column.name.swapcase() for rival in rivals):
        return _LENGTH if column.name.isupper() else _PIXEL  # VIC-3D
    return _UNSTATED


def _is_uncalibrated(table: Table, chosen: dict[str, Column], xs: list[Column]) -> bool:
    """Without a calibration, the columns meant for lengths repeat the pixels."""
    x = table.numbers(chosen["x"])
    ux = table.numbers(chosen["ux"]) if "ux" in chosen else 0
    twins = (table.numbers(column) for column in xs if column != chosen["x"])
    gaps = (twin - same for twin in twins for same in (x, x - ux))
    is_wide = bool(np.ptp(np.nan_to_num(x)) > 1)
    return is_wide and any(np.mean(np.abs(gap) < _SAME_PIXEL) > 0.5 for gap in gaps)


def _is_image_grid(table: Table, chosen: dict[str, Column], *, from_camera: bool) -> bool:
    """Whether the coordinates are whole or half numbers, and as large as an image's are."""
    places = np.nan_to_num([table.numbers(chosen[key]) for key in "xy"])
    is_whole = not np.any(places % 0.5) and places.min() >= 0
    from_camera |= any(fold(column.name) == "sigma" for column in table.columns)
    return bool(from_camera and is_whole and places.max() >= _FEWEST_PIXELS)


def pixel_unit(column: Column, options: Options) -> Unit:
    """A pixel, as a unit of length."""
    if options.pixel_size is None:
        raise FpdaskError(
            f"{column} is in pixels. Give the size of one in mm with {option('pixel_size')}, as "
            f"in {option('pixel_size', 0.0434)} for 23 pixels a mm; or put its unit in the "
            "heading, as in x [mm]."
        )
    return Unit("pixel", "length", options.pixel_size)


def placing_of(options: Options) -> Placing:
    """What the options state of how a field lies on its specimen."""
    return Placing(
        turn=options.turn,
        mirror=None if options.mirror is None else options.mirror == "yes",
        origin=None if options.origin is None else complex(*options.origin),
        drift=None if options.drift == "auto" else options.drift == "on",
    )


def as_complex(pairs: Floats) -> np.ndarray:
    """Vectors in the plane as x + iy, so that turning them is a product."""
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(vectors: np.ndarray) -> Floats:
    """The inverse of `as_complex`."""
    return np.stack([vectors.real, vectors.imag], axis=-1)
