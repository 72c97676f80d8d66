"""Reading the testing machine's log: its forces, and whatever ties them to a camera's frames."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import MILLIMETRE
from fpdask.measurements.dic.frame_files import frames_with_log, image_name
from fpdask.measurements.dic.frames import FrameSeries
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
from fpdask.wording import option

FORCE = "force"  # the name of a log's only force
_AXIS = re.compile(rf"(?:f|rf|reaction|{ROLES['force'].pattern}) ?([xy])")
_NOT_OF_GRIPS = re.compile(r"e[sx]tens[oi]met|aufnehmer|gauge|video")
_OF_GRIPS = re.compile(r"cross ?head|travers|stroke|grip|actuator")
_OF_CAMERA = re.compile(r"(?:camera |dic |current )?(?:frame|image|picture|photo|bild)\b.*")
_COUNTER = re.compile(r"index|count|no|nr|number|step|stage")
_EARLIEST_CAMERA = 0.1  # of the log's duration: a camera that starts sooner has its own clock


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
    if options.cycle not in ("last", "first", "1") or options.branch != "loading":
        raise FpdaskError(
            "a specimen's history is not modelled, so only its first loading is used. Leave out "
            f"{option('cycle')} and {option('branch')}."
        )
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


def read_machine_log(
    path: Path, series: FrameSeries, files: Mapping[int, Path], options: Options, log: Log
) -> MachineLog:
    """Read a log, and find the clock that it shares with the frames, if there is one."""
    table = max(load_tables(path, options, log), key=lambda table: len(table.rows))
    columns = [column for column in table.columns if table.has_numbers(column)]
    forces = _force_columns(table, columns, options)
    travel = _travel_column(table, [c for c in columns if c not in forces.values()], options)
    used = [*forces.values(), travel] if travel else list(forces.values())
    values, kept = read_rows(table, used, options, log)
    readings = dict(zip(used, values[kept].T, strict=True))
    machine_log = MachineLog(
        forces={name: readings[c] * _newtons(c, options, log) for name, c in forces.items()},
        travel=readings[travel] * _millimetres(travel, log) if travel else None,
        is_load=bool(travel and fold(travel.name) == "load"),
    )
    machine_log = _with_clock(machine_log, table, kept, series, files, options)
    if machine_log.clock is None and travel is None:
        raise FpdaskError(
            "nothing ties it to the frames: it has no grip travel, and neither a frame's number "
            f"nor a row for each frame. Give the camera's {option('frame_rate')} if it has a "
            f"time, or name the travel with {option('strain_column')}: {table.describe_columns()}."
        )
    return machine_log


def log_in_frames(series: FrameSeries, options: Options, log: Log) -> MachineLog:
    """A log made of the force that each frame repeats in its rows."""
    if series.force is None:
        raise FpdaskError(
            "the frames hold no forces, so the stiffness cannot be found. Add the testing "
            f"machine's log, as in {frames_with_log()}."
        )
    if options.force_scale:
        log.note(f"The force is the frames' own, at {options.force_scale:g} N to the volt.")
    else:
        log.warn(
            "assumption",
            f"The force is the frames' own, up to {np.nanmax(np.abs(series.force)):.4g} N. "
            "MatchID may write volts under that heading. Give the log, or "
            f"{option('force_scale')} (1 for newtons).",
        )
    known, numbers = np.isfinite(series.force), series.numbers.astype(float)
    force = series.force[known] * (options.force_scale or 1)
    return MachineLog(
        forces={FORCE: force},
        clock=numbers[known],
        frame_clock=numbers,
        joined_by="the force in each frame",
    )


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


def _with_clock(
    machine_log: MachineLog,
    table: Table,
    kept: np.ndarray,
    series: FrameSeries,
    files: Mapping[int, Path],
    options: Options,
) -> MachineLog:
    """The log with the first clock that it shares with the frames: number, time or order."""
    numbers, is_needed = series.numbers.astype(float), machine_log.travel is None
    if numbered := _frame_numbers(table, files, is_needed):
        frame_of_row, how = numbered
        return replace(machine_log, clock=frame_of_row[kept], frame_clock=numbers, joined_by=how)
    time = _time(table)
    if time is not None and (options.frame_rate or _is_running(series.time)):
        time = time[kept]
        start, end = np.nanmin(time), np.nanmax(time)
        if options.frame_rate:
            frame_clock = start + (numbers - numbers[0]) / options.frame_rate
            how = f"time, at {options.frame_rate:g} frames a second"
        else:
            assert series.time is not None
            frame_clock, how = series.time, "their times"
            if not start - _EARLIEST_CAMERA * (end - start) <= frame_clock[0] <= end:
                frame_clock, how = (
                    frame_clock - frame_clock[0] + start,
                    "their times, each from its own start",
                )
        return replace(
            machine_log, clock=time, frame_clock=frame_clock, joined_by=how, may_lag=True
        )
    if options.frame_rate and is_needed:
        raise FpdaskError(
            f"{option('frame_rate')} needs a time in the log: {table.describe_columns()}."
        )
    if is_needed and len(kept) == numbers[-1] - numbers[0] + 1:
        rows = np.flatnonzero(kept) + numbers[0]
        return replace(
            machine_log, clock=rows, frame_clock=numbers, joined_by="order, a row for each frame"
        )
    return machine_log


def _frame_numbers(
    table: Table, files: Mapping[int, Path], is_needed: bool
) -> tuple[Floats, str] | None:
    """The frame of each row and how that is known, where the log names or numbers it."""
    by_name = {image_name(path.name): number for number, path in files.items()}
    first, last = min(files), max(files)
    for column in table.columns:
        name, how = fold(column.name), f"the log's {column}"
        if not table.has_numbers(column):
            named = np.array([by_name.get(image_name(t), np.nan) for t in table.texts(column)])
            if np.isfinite(named).any():
                return named, how
        elif column.named_role != "time" and (
            _OF_CAMERA.fullmatch(name) or _COUNTER.fullmatch(name)
        ):
            index = table.numbers(column)
            if not _is_running(index) or np.any(np.nan_to_num(index) % 1):
                continue
            low, high = np.nanmin(index), np.nanmax(index)
            if high - low == last - first and abs(low - first) <= 1:  # one may count from 0
                return index + first - low, how
            # A bare index may as well count the machine's own samples.
            if _OF_CAMERA.fullmatch(name) or (is_needed and _time(table) is None):
                return index, how
    return None


def _time(table: Table) -> Floats | None:
    """The time of each row in seconds, if a column has it as numbers."""
    for column in table.columns:
        is_time = column.role == "time" and (column.named_role == "time" or not column.name)
        if is_time and table.has_numbers(column) and _is_running(time := table.numbers(column)):
            return time * (column.unit.size if column.unit else 1)
    return None


def _is_running(clock: Floats | None) -> bool:
    """Whether these could be a clock's readings: an exposure time stays the same."""
    steps = np.diff(clock[np.isfinite(clock)]) if clock is not None else np.zeros(0)
    return bool(steps.any() and steps.min() >= 0)
