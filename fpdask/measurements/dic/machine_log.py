"""Reading the forces and the travel that go with a camera's frames, from the machine's log."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import MILLIMETRE
from fpdask.measurements.dic.frame_files import frames_with_log
from fpdask.measurements.dic.frame_grids import ANALOG
from fpdask.measurements.dic.frames import FrameSeries
from fpdask.measurements.dic.joining import find_joining
from fpdask.measurements.dic.log_time import row_times, running_clock, with_speed
from fpdask.measurements.dic.specimen_files import SpecimenTable, join_specimen_tables
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.options import Options
from fpdask.measurements.records import Field
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.measurements.tables.vocabulary import ROLES, fold
from fpdask.measurements.usable_options import refuse
from fpdask.wording import option

FORCE = "force"  # the name of a log's only force
_AXIS = re.compile(rf"(?:f|rf|reaction|{ROLES['force'].pattern}) ?([xy])")
_NOT_OF_GRIPS = re.compile(r"e[sx]tens[oi]met|aufnehmer|gauge|video")
_OF_GRIPS = re.compile(r"cross ?head|travers|stroke|grip|actuator")


@dataclass(frozen=True, eq=False)
class MachineLog:
    """The rows of a testing machine's log, in order."""

    forces: dict[str, Floats]  # in N
    travel: Floats | None = None  # of the grips, in mm
    is_load: bool = False  # whether that travel is the spec's load itself
    clock: Floats | None = None  # of each row: a time, or a frame's number
    frame_clock: Floats | None = None  # the same for each scanned frame
    joined_by: str = ""  # what that clock is, in words for the user
    may_lag: bool = False  # whether the two clocks may have started apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Frames(Field):
    """A camera's frames with the machine's log. Each row's ``load`` is its frame's number."""

    series: FrameSeries
    machine_log: MachineLog
    options: Options  # of the log
    newton: float  # in the measurement's unit of force

    has_loads: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"full field: {len(np.unique(self.load))} frames, to be registered to a specimen"


def with_frames(
    series: FrameSeries, machine_log: MachineLog, options: Options, unit: str | None
) -> Measurement:
    """The measurement that holds frames and their log.

    Until the frames are registered, its curves are the log's own rows.
    """
    if machine_log.travel is None:
        refuse(options, ["slack"], "the field gives the travel, and that holds no slack")
    rows = np.arange(len(next(iter(machine_log.forces.values()))), dtype=float)
    values = {
        "load": rows if machine_log.travel is None else machine_log.travel
    } | machine_log.forces
    units = dict.fromkeys(machine_log.forces, unit_of_kind("N", "force")) | {"load": MILLIMETRE}
    forces = join_specimen_tables([SpecimenTable(values, dict(units), Log())], unit)
    newton = 1 / unit_of_kind(unit or "MPa", "stress").size
    field = Frames(
        **vars(series.field), series=series, machine_log=machine_log, options=options, newton=newton
    )
    return replace(forces, field=field)


def read_machine_log(path: Path, series: FrameSeries, options: Options, log: Log) -> MachineLog:
    """Read a log, and find the clock that it shares with the frames, if there is one."""
    table = _chosen_table(load_tables(path, options, log), options)
    columns = [column for column in table.columns if table.has_numbers(column)]
    forces = _force_columns(table, columns, options)
    travel = _travel_column(table, [c for c in columns if c not in forces.values()], options)
    used = [*forces.values(), travel] if travel else list(forces.values())
    frames_have_times = bool(options.frame_rate) or series.time is not None
    clock = running_clock(table) if frames_have_times or options.speed else None
    values, kept = read_rows(table, used, options, log, clock=clock)
    readings = dict(zip(used, values[kept].T, strict=True))
    _check_force_options(list(forces.values()), options)
    newtons = {name: readings[c] * _newtons(c, options, log) for name, c in forces.items()}
    millimetres = readings[travel] * _millimetres(travel, log) if travel else None
    time = row_times(table, clock, kept, log) if clock else None
    if options.speed:
        if time is None and millimetres is not None and not frames_have_times:
            refuse(options, ["speed"], "the log has the travel, and the frames have no time")
        time, millimetres = with_speed(time, millimetres, options.speed, log)
    is_load = bool(travel and fold(travel.name) == "load")
    machine_log = MachineLog(forces=newtons, travel=millimetres, is_load=is_load)
    joining = find_joining(
        table, kept, series, options, log, time=time, is_needed=millimetres is None
    )
    if joining is None and machine_log.travel is None:
        raise FpdaskError(
            "nothing ties it to the frames: it has no grip travel, and neither a frame's number "
            f"nor a row for each frame. If it has a time, give the camera's {option('frame_rate')} "
            f"or the crosshead's {option('speed')}; or name the travel with "
            f"{option('strain_column')}: {table.describe_columns()}."
        )
    return replace(machine_log, **vars(joining)) if joining else machine_log


def _chosen_table(tables: list[Table], options: Options) -> Table:
    """The table that the user chose, or else the longest."""
    for name in ("table", "sheet"):
        if getattr(options, name) == "all" and tables[1:] and tables[0].sheet != "all":
            raise FpdaskError(
                f"the frames are of one test, so their log is one {name}. Choose it with "
                f"{option(name, placeholder='N')}."
            )
    if options.table in (None, "all"):
        return max(tables, key=lambda table: len(table.rows))
    if (number := int(options.table or 0)) > len(tables):
        raise FpdaskError(f"there is no table {number}. Choose from 1 to {len(tables)}.")
    return tables[number - 1]


def log_in_frames(series: FrameSeries, options: Options, log: Log) -> MachineLog:
    """A log made of the force that each frame holds."""
    column = _force_channel(series.channels, options)
    force = series.channels[column]
    if column.unit and column.unit.kind == "force":
        _check_force_options([column], replace(options, force_scale=None))
        force = force * column.unit.size * (options.force_scale or 1)
        if options.force_scale:
            log.note(f"Force: {column}, taken to be volts of {options.force_scale:g} N each.")
    else:
        _check_force_options([column], options)
        force = force * _newtons(column, options, log)
    if not options.force_scale and (column.unit or not options.file_unit):
        log.warn(
            "assumption",
            f"The force is the frames' own, up to {np.nanmax(np.abs(force)):.4g} N. "
            "MatchID may write volts under that heading. Give the log, or "
            f"{option('force_scale')} (1 for newtons).",
        )
    known, numbers = np.isfinite(force), series.numbers.astype(float)
    return MachineLog(
        forces={FORCE: force[known]},
        clock=numbers[known],
        frame_clock=numbers,
        joined_by="the force in each frame",
    )


def _force_channel(channels: dict[Column, Floats], options: Options) -> Column:
    """Which of the values that each frame holds once is its force."""
    if not channels:
        raise FpdaskError(
            "the frames hold no forces, so the stiffness cannot be found. Add the testing "
            f"machine's log, as in {frames_with_log()}."
        )
    if (first := next(iter(channels))).name != ANALOG:  # a table's has been chosen by its name
        return first
    if options.stress_column:
        found = [column for column in channels if str(column.index + 1) == options.stress_column]
    else:
        found = [c for c, each in channels.items() if np.nanmax(each) > np.nanmin(each)]
    if len(found) != 1:
        ranges = [
            f"{column.index + 1} runs from {np.nanmin(each):.4g} to {np.nanmax(each):.4g}"
            for column, each in channels.items()
        ]
        raise FpdaskError(
            f"the frames do not say which analog channel is the force: {', '.join(ranges)}. Give "
            f"its number with {option('stress_column')} and its newtons to the volt with "
            f"{option('force_scale')}, or add the machine's log, as in {frames_with_log()}."
        )
    return found[0]


def _check_force_options(columns: list[Column], options: Options) -> None:
    """Refuse a scale or a unit that none of the forces would take."""
    units = [c.unit if c.unit and c.unit.kind != "ratio" else None for c in columns]
    if all(unit and unit.kind == "force" for unit in units):
        refuse(options, ["force_scale"], f"the force is {columns[0]}, which is not in volts")
    if options.file_unit and None not in units:
        if unit_of_kind(options.file_unit, "force") not in units:
            refuse(options, ["file_unit"], f"{columns[0]} states its own unit")
    elif options.file_unit:
        refuse(options, ["force_scale"], f"{option('file_unit')} gives the force's unit")


def _force_columns(table: Table, columns: list[Column], options: Options) -> dict[str, Column]:
    """The columns of force, by the names that they have on a specimen."""
    if options.stress_column:
        return {FORCE: table.column(options.stress_column)}
    volts = [column for column in columns if column.unit and column.unit.kind == "voltage"]
    named = {_force_name(column): column for column in columns if column not in volts}
    if own := {name: column for name, column in named.items() if name}:
        return own
    forces = [column for column in columns if column.role == "force"]
    forces = [c for c in forces if c.unit or fold(c.name) != "load"] or forces
    if options.force_scale or not forces:
        forces = [column for column in volts if column.named_role == "force"] or volts or forces
    if len({c.name for c in forces}) == 1 and len({c.unit for c in forces}) == len(forces):
        forces = forces[:1]  # the same in other units
    if len(forces) != 1:
        raise FpdaskError(
            f"{'several columns' if forces else 'no column'} may hold the force. Choose one with "
            f"{option('stress_column')}: {table.describe_columns()}."
        )
    return {FORCE: forces[0]}


def _force_name(column: Column) -> str | None:
    """The name of a force whose heading gives its direction, such as ``force_x`` for ``Fx``."""
    if re.fullmatch(r"force(_[a-z0-9]+)+", column.name):
        return column.name
    along = _AXIS.fullmatch(fold(column.name))
    return f"force_{along[along.lastindex or 0]}" if along else None


def _travel_column(table: Table, columns: list[Column], options: Options) -> Column | None:
    """The column of the grips' travel. Of several, it is the one that moves furthest."""
    if options.strain_column:
        return table.column(options.strain_column)
    found = [
        column
        for column in columns
        if (column.role in ("travel", "elongation") and not _NOT_OF_GRIPS.search(fold(column.name)))
        or (fold(column.name) == "load" and column.unit is None)
    ]
    found = [column for column in found if _OF_GRIPS.search(fold(column.name))] or found
    spans = {}
    for column in found:
        values = table.numbers(column)
        if span := np.ptp(values[np.isfinite(values)]):
            spans[column] = span * (column.unit or MILLIMETRE).size
    return max(spans, key=spans.__getitem__, default=None)


def _newtons(column: Column, options: Options, log: Log) -> float:
    """The factor that turns a column into newtons."""
    unit = column.unit if column.unit and column.unit.kind != "ratio" else None
    if unit is None and options.file_unit:
        unit = unit_of_kind(options.file_unit, "force")
    if unit and unit.kind not in ("force", "voltage"):
        raise FpdaskError(
            f"{column} is not in a unit of force. Choose one with {option('stress_column')}."
        )
    if unit and unit.kind == "voltage" and options.force_scale is None:
        raise FpdaskError(
            f"{column} is in volts. Give the load cell's newtons to the volt with "
            f"{option('force_scale')}."
        )
    if options.force_scale and not (unit and unit.kind == "force"):
        log.note(f"Force: {column}, at {options.force_scale:g} N to the volt.")
        return options.force_scale * (unit.size if unit else 1)
    if column.unit:
        log.note(f"Force: {column}.")
    else:
        assumed = unit.name if unit else "N"
        log.note(f"Force: {column}, taken to be in {assumed} ({option('file_unit')}).")
    return unit.size if unit else 1.0


def _millimetres(column: Column, log: Log) -> float:
    """The factor that turns a column into millimetres."""
    if column.unit and column.unit.kind != "length":
        raise FpdaskError(f"{column} is not in a unit of length. Choose the grips' travel.")
    log.note(f"Grip travel: {column}{'' if column.unit else ', taken to be in mm'}.")
    return (column.unit or MILLIMETRE).size
