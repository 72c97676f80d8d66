"""Reading the forces, markers and full field of a specimen from tables that state their loads."""

from dataclasses import dataclass, field, replace

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.clean_forms import FIELD_COLUMNS, field_from_columns
from fpdask.measurements.dic.columns import (
    MILLIMETRE,
    POINT_COLUMNS,
    clean_name,
    field_columns,
    has_field,
    name_of,
    pixel_unit,
    placing_of,
)
from fpdask.measurements.dic.frame_files import frames_with_log
from fpdask.measurements.log import Log, name_lines
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.cycles import turning_points
from fpdask.measurements.records import MARKER, Curve, Placing
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit, parse_unit, unit_of_kind
from fpdask.wording import for_reader, listed, option

_FORCE_FOR_LENGTH = {"mm": "N", "m": "N", "in": "lbf"}
_BOTH_WAYS = 0.01  # of the largest load: a smaller load of the other sign is an error of the zero
_LARGEST_ORDERED_STEP = 0.25  # of the loads' range: larger jumps mean that the rows are shuffled


@dataclass(frozen=True)
class SpecimenTable:
    """The columns of one specimen file, under their clean names."""

    values: dict[str, Floats]
    units: dict[str, Unit | None]
    log: Log
    placing: Placing = field(default_factory=Placing)

    @property
    def is_field(self) -> bool:
        return "ux" in self.values


def is_specimen(table: Table) -> bool:
    """Whether the headings are those of a specimen rather than of a homogeneous test."""
    names = {clean_name(column) or "" for column in table.columns}
    roles = {column.role for column in table.columns if clean_name(column) is None}
    if has_field(table) or any(MARKER.fullmatch(name) for name in names):
        return True
    if names & {"force_x", "force_y"}:
        return not roles & {"stretch", "strain"}
    stepped = any(clean_name(c) == "load" and not _is_force(c.unit) for c in table.columns)
    return stepped and not roles & {"stretch", "strain", "travel", "elongation", "stress"}


def _is_force(unit: Unit | None) -> bool:
    return unit is not None and unit.kind == "force"


def read_specimen_table(table: Table, options: Options, log: Log) -> SpecimenTable:
    """Read a table of load steps, or of a full field."""
    points = field_columns(table, options, from_camera=False) if has_field(table) else None
    columns = _named_columns(table, options, points.columns if points else {})
    if points and "z" in points.layout.headings:
        raise FpdaskError(
            f"it is a frame of {points.layout.program}, whose points are not those of the clean "
            f"form. Give all frames with the machine's log, as in {frames_with_log()}."
        )
    values, kept = read_rows(
        table, list(columns.values()), options, log, strict=True, optional=len(columns) - 1
    )
    for column, flag in points.flags.items() if points else ():
        values[flag.is_lost(table.numbers(column)), 1:] = np.nan
    kept[kept] = _first_loading(values[kept, 0], log)
    values = values[kept]
    _describe(table, columns, len(values), log)
    if (lost := np.isnan(values)).any():
        names = [name for name, gaps in zip(columns, lost.T, strict=True) if gaps.any()]
        lines = name_lines(table.lines[kept][lost.any(axis=1)])
        text = f"Values of {listed(names)} are missing on {lines}."
        log.note(text)
        if not points:  # a field always loses some points
            log.warn("values_missing", text)
    units = {name: column.unit for name, column in columns.items()}
    if options.file_unit:
        forces = [name for name, unit in units.items() if not _is_length(name) and unit is None]
        units |= dict.fromkeys(forces, unit_of_kind(options.file_unit, "force"))
    sizes = dict.fromkeys(columns, 1.0)
    in_pixels = [
        name
        for name, column in columns.items()
        if (points and name in points.pixels) or (column.unit and column.unit.kind == "pixel")
    ]
    for name in in_pixels:
        sizes[name], units[name] = pixel_unit(columns[name], options).size, MILLIMETRE
        log.note(f"Pixels were converted, at {options.pixel_size:g} mm each.")
    if options.pixel_size and not in_pixels:
        log.note(f"Nothing in it is in pixels, so {option('pixel_size')} is not used.")
    scaled = dict(zip(columns, (values * list(sizes.values())).T, strict=True))
    return SpecimenTable(scaled, units, log, placing_of(options))


def _describe(table: Table, columns: dict[str, Column], rows: int, log: Log) -> None:
    """Note what the table holds, and which of its columns were renamed or not used."""
    is_field = tuple(columns) == FIELD_COLUMNS
    what = "A full field" if is_field else f"A specimen's {listed(list(columns), most=4)}"
    log.note(f"{what}: {rows:,} rows, taken as they are.")
    if renamed := [f"{c} as {name}" for name, c in columns.items() if c.name != name]:
        log.note(f"Read {listed(renamed, most=12)}.")
    used = {column.index for column in columns.values()}
    if unused := [str(column) for column in table.columns if column.index not in used]:
        log.note(f"Not used: {listed(unused, most=12)}.")


def _first_loading(load: Floats, log: Log) -> Bools:
    """All rows, unless their order shows that the specimen was unloaded step by step."""
    starts = np.flatnonzero(np.diff(load, prepend=np.nan))
    size, rows = np.abs(load[starts]), np.ones(len(load), bool)
    turns = turning_points(size)
    goes_both_ways = load.min() * load.max() < -((_BOTH_WAYS * size.max()) ** 2)
    if len(turns) < 3 or goes_both_ways:
        return rows
    usual_step = np.median(np.abs(np.diff(size)))
    is_in_order = len(turns) == 3 or usual_step < _LARGEST_ORDERED_STEP * np.ptp(size)
    if is_in_order and size[turns[1]] > size[0] and np.diff(turns[:3]).min() >= 2:
        rows[starts[turns[1] + 1] :] = False
        log.warn(
            "rows_dropped",
            f"The load turns back at {load[starts[turns[1]]]:.4g}. A specimen's history is not "
            "modelled, so only its first loading is used.",
        )
    return rows


def _named_columns(table: Table, options: Options, points: dict[str, Column]) -> dict[str, Column]:
    """The columns to read by their clean names, with the load first."""
    named = dict(points)
    for column in table.columns:
        name = clean_name(column)
        if name is None or name in POINT_COLUMNS or (name == "load" and _is_force(column.unit)):
            continue
        if name in named:
            raise FpdaskError(f"{named[name]} and {column} both hold {name}. Remove or rename one.")
        named[name] = column
    others = [c for c in table.columns if c not in named.values() and table.has_numbers(c)]
    others = [column for column in others if name_of(column) is None]
    travels = [c for c in others if c.named_role in ("travel", "elongation")]
    if options.strain_column:
        named["load"] = table.column(options.strain_column)
    elif "load" not in named and len(travels) == 1 and not points:
        named["load"] = travels[0]
    if "load" not in named and points:
        raise FpdaskError(
            "it holds a field, but no column load. If it is one of a camera's frames, give them "
            f"all with the machine's log, as in {frames_with_log()}."
        )
    if "load" not in named:
        raise FpdaskError(
            "no column holds the load, the displacement imposed at each step. Call it load, or "
            f"choose it with {option('strain_column')}: {table.describe_columns()}."
        )
    if all(name in named for name in FIELD_COLUMNS):
        return {name: named[name] for name in FIELD_COLUMNS}
    # A spec may give its forces any name.
    own = {c.name: c for c in others if c.role in ("force", None) and c.name and c != named["load"]}
    if any(name.startswith("force_") for name in named):
        own = {name: column for name, column in own.items() if column.role or "_" in name}
    recorded = {name: column for name, column in named.items() if "_" in name} | own
    return {"load": named["load"]} | dict(sorted(recorded.items(), key=lambda item: item[1].index))


def _is_length(name: str) -> bool:
    return name in FIELD_COLUMNS or bool(MARKER.fullmatch(name))


def join_specimen_tables(tables: list[SpecimenTable], wanted_unit: str | None) -> Measurement:
    """Join a specimen's tables into one measurement, in consistent units."""
    length, force, stress = _common_units(tables, wanted_unit)
    curves: list[Curve] = []
    fields = []
    for table in tables:
        values = _converted(_with_units(table, tables), length, force)
        if table.is_field:
            fields.append(values)
        else:
            curves += [Curve(name, values["load"], values[name]) for name in list(values)[1:]]
    points = None
    if fields:
        columns = {name: np.concatenate([each[name] for each in fields]) for name in FIELD_COLUMNS}
        placing = next(table.placing for table in tables if table.is_field)
        points = replace(field_from_columns(columns), placing=placing)
    unit, force_unit, length_unit = (u.name if u else None for u in (stress, force, length))
    return Measurement(
        tuple(curves), points, unit=unit, force_unit=force_unit, length_unit=length_unit
    )


def _common_units(
    tables: list[SpecimenTable], wanted: str | None
) -> tuple[Unit | None, Unit | None, Unit | None]:
    """The units of length, force and stress to convert to, as far as the tables state them."""
    length, force = (_stated_unit(tables, kind) for kind in ("length", "force"))
    if length is None or force is None:
        if wanted:
            raise FpdaskError(
                f"cannot convert to {wanted} without the units of force and length. Put them in "
                "the header, as in load (mm), force_x (N)."
            )
        return length, force, None
    if length.name not in _FORCE_FOR_LENGTH:
        length = unit_of_kind("mm", "length")
    force = unit_of_kind(_FORCE_FOR_LENGTH[length.name], "force")
    stress = parse_unit(f"{force.name}/{length.name}2")
    if wanted and stress and (chosen := unit_of_kind(wanted, "stress")) != stress:
        size = chosen.size * length.size**2
        stress, force = chosen, replace(force, name=f"{chosen.name}·{length.name}²", size=size)
    return length, force, stress


def _stated_unit(tables: list[SpecimenTable], kind: str) -> Unit | None:
    """The unit of ``kind`` that the others are converted to: the load's, or the first force's."""
    units = [
        (name, unit if unit is None or unit.kind != "ratio" else None)
        for table in sorted(tables, key=lambda table: table.is_field)
        for name, unit in table.units.items()
        if _is_length(name) == (kind == "length")
    ]
    stated = [unit for _, unit in units if unit]
    for name, unit in units:
        if unit and unit.kind != kind:
            raise FpdaskError(f"{name} is not in a unit of {kind}. Export it in mm or N.")
        if unit is None and len(set(stated)) > 1:
            raise FpdaskError(f"{name} has no unit, and the others differ. Add it to the header.")
    return stated[0] if stated else None


def _with_units(table: SpecimenTable, tables: list[SpecimenTable]) -> SpecimenTable:
    """Give a column without a unit the one that all others of its kind have."""
    units = dict(table.units)
    stated = {kind: _stated_unit(tables, kind) for kind in ("length", "force")}
    for name, unit in table.units.items():
        common = stated["length" if _is_length(name) else "force"]
        if common and (unit is None or unit.kind == "ratio"):
            units[name] = common
            table.log.note(f"Each {common.kind} without a unit is taken to be in {common.name}.")
    return replace(table, units=units)


def _converted(table: SpecimenTable, length: Unit | None, force: Unit | None) -> dict[str, Floats]:
    """A table's columns in these units."""
    values = {}
    for name, column in table.values.items():
        unit, target = table.units[name], length if _is_length(name) else force
        if target and unit:
            column = column * (unit.size / target.size)
            if unit != target:
                table.log.note(f"Converted {unit.name} to {target.name}.")
        values[name] = column
    if length and length.name != "mm":
        sizes = f"{option('length')} and {option('thickness')}"
        sizes += for_reader(command_line="", python=" of `discover`")
        table.log.note(f"Lengths are in {length.name}, and so are {sizes}.")
    return values
