"""What each correlation program writes, where that cannot be told from usual headings alone."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from fpdask.arrays import Bools, Floats
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import parse_unit
from fpdask.measurements.tables.vocabulary import fold

# The line above the row in which GOM writes a stage's number and time. Its group is the separator.
STAGE_HEADING = re.compile(r"""stage["' ]*([^\w"'])\W*index\W+relative.time""", re.IGNORECASE)


@dataclass(frozen=True)
class Flag:
    """A column that marks the points at which the correlation failed."""

    heading: str
    is_lost: Callable[[Floats], Bools]


_USUAL_FLAGS = (
    Flag("sigma|match", lambda value: value == -1),  # VIC and DICe
    Flag(r"(r 1[rt] [12] )?zncc", lambda value: value < 0),  # OpenCorr writes a code for the cause
)
_PYVALE_FLAGS = (Flag("(stereo )?converged", lambda value: value != 1),)


@dataclass(frozen=True)
class Layout:
    """One program's way of writing a frame. A heading is a pattern for `spelled` columns."""

    program: str = ""
    known_by: tuple[str, ...] = ()  # headings that it always has
    preamble: re.Pattern[str] | None = None  # and a line above them
    # The headings of x, y, ux and uy where they are not the usual ones. A stereo system adds z and
    # uz, and `id` names a point through all frames.
    headings: Mapping[str, str] = field(default_factory=dict)
    in_pixels: bool | None = None  # of the columns that state no unit; None if it may be either
    flags: tuple[Flag, ...] = _USUAL_FLAGS
    is_deformed: bool = False  # whether it usually writes where a point is, and not where it was
    y_is_down: bool = False  # in lengths too, as it always is in pixels


# The first that fits a table is its layout.
_LAYOUTS = (
    Layout(
        "GOM",
        known_by=("x( .*)?", "y( .*)?"),
        preamble=re.compile(rf"{STAGE_HEADING.pattern}|units:\s*length:", re.IGNORECASE),
        headings={"id": "id", "z": r"z( \w+)?", "uz": r"(displacement |d ?)z( \w+)?"},
        is_deformed=True,
    ),
    Layout(
        "OpenCorr, stereo",
        known_by=("w", "r 1r 2 zncc|tar x"),
        headings={"x": "ref x", "y": "ref y", "z": "ref z", "ux": "u", "uy": "v", "uz": "w"},
        in_pixels=False,
        y_is_down=True,
    ),
    Layout("OpenCorr", known_by=("u 0", "v 0", "zncc"), in_pixels=True),
    Layout(
        "pyvale, stereo",
        known_by=("subset x", "stereo x mm"),
        headings={
            "x": "stereo x mm",
            "y": "stereo y mm",
            "z": "stereo z mm",
            "ux": "stereo disp u mm",
            "uy": "stereo disp v mm",
            "uz": "stereo disp w mm",
        },
        in_pixels=False,
        flags=_PYVALE_FLAGS,
        is_deformed=True,
        y_is_down=True,
    ),
    Layout(
        "pyvale",
        known_by=("subset x", "subset y"),
        headings={"x": "subset x", "y": "subset y"},
        in_pixels=True,
        flags=_PYVALE_FLAGS,
    ),
    Layout(
        "MatchID",
        known_by=(r"(?=.*\b(pic|image)\b).*\bx\b.*",),
        is_deformed=True,
        y_is_down=True,
    ),
)
# Its frames are HDF5 files, so these are the paths of grids in them. A mask is 0 at lost points.
ISTRA = Layout(
    "Istra4D",
    headings={
        "x": "coordinates/coordinate_x",
        "y": "coordinates/coordinate_y",
        "z": "coordinates/coordinate_z",
        "ux": "displacements/displacement_x",
        "uy": "displacements/displacement_y",
        "uz": "displacements/displacement_z",
        "channels": "add_data/analog_channels",
    },
    flags=(
        Flag("coordinates/mask", lambda value: value == 0),
        Flag("displacements/mask", lambda value: value == 0),
    ),
    is_deformed=True,
)


def layout_of(table: Table) -> Layout:
    """The layout that a table has, or else the one of usual headings."""
    headings = [spelled(column) for column in table.columns]

    def fits(layout: Layout) -> bool:
        if layout.preamble and not any(map(layout.preamble.search, table.preamble)):
            return False
        return all(any(re.fullmatch(known, h) for h in headings) for known in layout.known_by)

    return next(filter(fits, _LAYOUTS), Layout())


def spelled(column: Column) -> str:
    """A heading with its unit as folded words, such as ``stereo x mm`` for ``stereo_x_mm``."""
    is_in_heading = column.unit and not column.remark and column.unit.kind != "ratio"
    return fold(
        f"{column.name} {column.unit.name}" if column.unit and is_in_heading else column.name
    )


def without_volts(column: Column) -> Column:
    """The column with a V at the end of its heading as the component v, and not as the volt.

    So ``disp_v`` is named v without a unit, and ``disp_v_mm`` is named v in mm.
    """
    volt, _, rest = column.unit.name.partition("/") if column.unit else ("", "", "")
    if volt != "V":
        return column
    return replace(column, name=f"{column.name}_v", unit=parse_unit(rest) if rest else None)
