"""Reading the time of each row of a table."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import ROLES, fold

# hh:mm:ss, or mm:ss.f. Without a fraction, two numbers may be either.
_CLOCK = r"(?:(\d+):|(?=\d+:\d\d[.,]))(\d+):(\d\d(?:[.,]\d+)?)"
_HALF_A_DAY = 43_200
_WRAPS = 0.9 * _HALF_A_DAY  # a step back by half a day, less the time between two rows


def seconds(table: Table, log: Log) -> Floats | None:
    """The time of each row, with NaN where a cell holds none, or None without such a column.

    It never raises, as most fits need no time.
    """
    clocks: list[tuple[int, Column, Floats]] = []  # each with the number of its steps back
    for column in filter(_is_clock, table.columns):
        with suppress(FpdaskError):
            if np.isfinite(time := _read(table, column)).any():
                # A machine may also count from the start of each step.
                steps_back = int((np.diff(time) < 0).sum())
                clocks.append((steps_back, column, time))
                if not steps_back:
                    break
    if not clocks:
        return None
    _, column, time = min(clocks, key=lambda clock: clock[0])
    is_assumed = column.unit is None and table.has_numbers(column)
    log.note(f"Time: {column}, taken to be in seconds." if is_assumed else f"Time: {column}.")
    return np.where(np.isfinite(time), time, np.nan)


def _is_clock(column: Column) -> bool:
    is_named = bool(ROLES["time"].search(fold(column.name)))
    if column.unit:
        return column.unit.kind == "time" and (is_named or column.named_role is None)
    return is_named


def _read(table: Table, column: Column) -> Floats:
    """A column's numbers, dates or times of day, in seconds."""
    if table.has_numbers(column):
        return table.numbers(column) * (column.unit.size if column.unit else 1)
    if not re.search(_CLOCK, table.cell(len(table.rows) // 2, column)):
        return np.array([np.nan])
    texts = pd.Series(table.texts(column))
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if dates.notna().any():
        return np.asarray((dates - dates.min()).dt.total_seconds())
    parts = texts.str.replace(",", ".").str.extract(_CLOCK).astype(float)
    time = np.asarray(3600 * parts[0].fillna(0) + 60 * parts[1] + parts[2])
    # A clock on the wall starts again at noon or midnight.
    steps = np.nan_to_num(np.diff(time, prepend=time[0]))
    restarts = np.where(steps < -_WRAPS, np.round(-steps / _HALF_A_DAY), 0)
    return np.asarray(time + _HALF_A_DAY * restarts.cumsum())
