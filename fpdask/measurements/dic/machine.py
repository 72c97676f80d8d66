"""The testing machine's log: its forces, and whatever ties them to the frames."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import MILLIMETRE
from fpdask.measurements.dic.frames import Series
from fpdask.measurements.dic.series import frames_with_log, image_name
from fpdask.measurements.dic.sheets import Sheet, join_sheets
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


@dataclass(frozen=True, eq=False)
class Record:
    """The rows of a log, in order."""

    forces: dict[str, Floats]  # in N
    travel: Floats | None = None  # of the grips, in mm
    is_load: bool = False  # whether that travel is the spec's load itself
    clock: Floats | None = None  # of each row: a time, or a frame's number
    ticks: Floats | None = None  # the same for each scanned frame
    joined_by: str = ""
    may_lag: bool = False  # whether the two clocks may have started apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Frames(Field):
    """A camera's frames with the machine's log. Each row's ``load`` is its frame's number."""

    series: Series
    record: Record
    options: Options  # of the log
    newton: float  # in the measurement's unit of force

    has_loads: ClassVar[bool] = False

    def __str__(self) -> str:
        return f"full field: {len(np.unique(self.load))} frames, to be registered to a specimen"


def with_frames(series: Series, record: Record, options: Options, unit: str | None) -> Measurement:
    """Until the frames are registered, the measurement's curves are the log's own rows."""
    if options.cycle not in ("last", "first", "1") or options.branch != "loading":
        raise FpdaskError(
            "a specimen's history is not modelled, so only its first loading is used. Leave out "
            f"{option('cycle')} and {option('branch')}."
        )
    rows = np.arange(len(next(iter(record.forces.values()))), dtype=float)
    values = {"load": rows if record.travel is None else record.travel} | record.forces
    units = dict.fromkeys(record.forces, unit_of_kind("N", "force")) | {"load": MILLIMETRE}
    forces = join_sheets([Sheet(values, dict(units), Log())], unit)
    newton = 1 / unit_of_kind(unit or "MPa", "stress").size
    field = Frames(
        **vars(series.field), series=series, record=record, options=options, newton=newton
    )
    return replace(forces, field=field)


def read_record(
    path: Path, series: Series, files: Mapping[int, Path], options: Options, log: Log
) -> Record:
    """Read a log, and find the clock that it shares with the frames, if there is one."""
    table = max(load_tables(path, options, log), key=lambda table: len(table.rows))
    columns = [column for column in table.columns if table.has_numbers(column)]
    forces = _force_columns(table, columns, options)
    travel = _travel_column(table, [c for c in columns if c not in forces.values()], options)
    used = [*forces.values(), *filter(None, [travel])]
    values, kept = read_rows(table, used, options, log)
    sizes = [_newtons(column, options, log) for column in forces.values()]
    values = (values[kept] * [*sizes, *([_millimetres(travel, log)] if travel else [])]).T
    record = Record(
        dict(zip(forces, values, strict=False)),
        values[-1] if travel else None,
        is_load=bool(travel and fold(travel.name) == "load"),
    )
    record = _with_clock(record, table, kept, series, files, options)
    if record.clock is None and travel is None:
        raise FpdaskError(
            "nothing ties it to the frames: it has no grip travel, and neither a frame's number "
            f"nor a row for each frame. Give the camera's {option('frame_rate')} if it has a "
            f"time, or name the travel with {option('strain_column')}: {table.describe_columns()}."
        )
    return record


def record_in_frames(series: Series, options: Options, log: Log) -> Record:
    """The force that each frame repeats in its rows."""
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
    return Record({FORCE: force}, None, False, numbers[known], numbers, "the force in each frame")


def _force_columns(table: Table, columns: list[Column], options: Options) -> dict[str, Column]:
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
    if re.fullmatch(r"force(_[a-z0-9]+)+", column.name):
        return column.name
    along = _AXIS.fullmatch(fold(column.name))
    return f"force_{along[along.lastindex or 0]}" if along else None


def _travel_column(table: Table, columns: list[Column], options: Options) -> Column | None:
    if options.strain_column:
        return table.column(options.strain_column)
    found = [
        column
        for column in columns
        if (column.role in ("travel", "elongation") and not _NOT_OF_GRIPS.search(fold(column.name)))
        or (fold(column.name) == "load" and column.unit is None)
    ]
    found = [column for column in found if _OF_GRIPS.search(fold(column.name))] or found
    moved = {c: np.ptp(v[np.isfinite(v)]) for c in found for v in [table.numbers(c)]}
    moved = {
        column: span * (column.unit or MILLIMETRE).size for column, span in moved.items() if span
    }
    return max(moved, key=moved.__getitem__, default=None)


def _newtons(column: Column, options: Options, log: Log) -> float:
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
    assumed = (
        ""
        if column.unit
        else f", taken to be in {unit.name if unit else 'N'} ({option('file_unit')})"
    )
    log.note(f"Force: {column}{assumed}.")
    return unit.size if unit else 1.0


def _millimetres(column: Column, log: Log) -> float:
    if column.unit and column.unit.kind != "length":
        raise FpdaskError(f"{column} is not in a unit of length. Choose the grips' travel.")
    log.note(f"Grip travel: {column}{'' if column.unit else ', taken to be in mm'}.")
    return (column.unit or MILLIMETRE).size


def _with_clock(
    record: Record,
    table: Table,
    kept: np.ndarray,
    series: Series,
    files: Mapping[int, Path],
    options: Options,
) -> Record:
    numbers, is_needed = series.numbers.astype(float), record.travel is None
    if (index := _frame_numbers(table, files, is_needed)) is not None:
        return replace(record, clock=index[0][kept], ticks=numbers, joined_by=index[1])
    time = _time(table)
    if time is not None and (options.frame_rate or _runs(series.time)):
        time = time[kept]
        start, end = np.nanmin(time), np.nanmax(time)
        if options.frame_rate:
            ticks = start + (numbers - numbers[0]) / options.frame_rate
            how = f"time, at {options.frame_rate:g} frames a second"
        else:
            assert series.time is not None
            ticks, how = series.time, "their times"
            if not start - 0.1 * (end - start) <= ticks[0] <= end:
                ticks, how = ticks - ticks[0] + start, "their times, each from its own start"
        return replace(record, clock=time, ticks=ticks, joined_by=how, may_lag=True)
    if options.frame_rate and is_needed:
        raise FpdaskError(
            f"{option('frame_rate')} needs a time in the log: {table.describe_columns()}."
        )
    if is_needed and len(kept) == numbers[-1] - numbers[0] + 1:
        rows = np.flatnonzero(kept) + numbers[0]
        return replace(record, clock=rows, ticks=numbers, joined_by="order, a row for each frame")
    return record


def _frame_numbers(
    table: Table, files: Mapping[int, Path], is_needed: bool
) -> tuple[Floats, str] | None:
    """The frame of each row, where the log names or numbers it."""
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
            if not _runs(index) or np.any(np.nan_to_num(index) % 1):
                continue
            low, high = np.nanmin(index), np.nanmax(index)
            if high - low == last - first and abs(low - first) <= 1:  # one may count from 0
                return index + first - low, how
            # A bare index may as well count the machine's own samples.
            if _OF_CAMERA.fullmatch(name) or (is_needed and _time(table) is None):
                return index, how
    return None


def _time(table: Table) -> Floats | None:
    for column in table.columns:
        is_time = column.role == "time" and (column.named_role == "time" or not column.name)
        if is_time and table.has_numbers(column) and _runs(time := table.numbers(column)):
            return time * (column.unit.size if column.unit else 1)
    return None


def _runs(clock: Floats | None) -> bool:
    """Whether these could be a clock's readings: an exposure time stays the same."""
    steps = np.diff(clock[np.isfinite(clock)]) if clock is not None else np.zeros(0)
    return bool(steps.any() and steps.min() >= 0)
