"""Reading the time of each row of a table."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.tables.cells import is_missing
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import ROLES, fold
from fpdask.wording import option

# hh:mm:ss, or mm:ss.f. Without a fraction, two numbers may be either.
_CLOCK = r"(?:(\d+):|(?=\d+:\d\d[.,]))(\d+):(\d\d(?:[.,]\d+)?)"
_HALF_A_DAY = 43_200
_WRAPS = 0.9 * _HALF_A_DAY  # a step back by half a day, less the time between two rows


@dataclass(frozen=True, eq=False)
class Clock:
    """A column of times, and the time of each row, with NaN where a cell holds none."""

    column: Column
    seconds: Floats

    @property
    def steps_back(self) -> int:
        return int((np.diff(self.seconds) < 0).sum())


def clocks(table: Table) -> Iterator[Clock]:
    """The table's columns of times. It raises only for the one that the user chose."""
    for column in filter(_is_clock, table.columns):
        if column.given_role:
            yield _chosen_clock(table, column)
            continue
        with suppress(FpdaskError):
            if (time := _readable(table, column)) is not None:
                yield Clock(column, time)


def best_clock(found: Iterable[Clock]) -> Clock | None:
    """The clock that steps back least, as a machine may also count from the start of each step."""
    seen = []
    for clock in found:
        if not clock.steps_back:
            return clock
        seen.append(clock)
    return min(seen, key=lambda clock: clock.steps_back, default=None)


def note_clock(table: Table, clock: Clock, log: Log) -> None:
    """Say which column is the time."""
    column = clock.column
    is_assumed = column.unit is None and table.has_mostly_numbers(column)
    log.note(f"Time: {column}, taken to be in seconds." if is_assumed else f"Time: {column}.")


def _is_clock(column: Column) -> bool:
    if column.given_role:
        return column.given_role == "time"
    is_named = bool(ROLES["time"].search(fold(column.name)))
    if column.unit:
        return column.unit.kind == "time" and (is_named or column.named_role is None)
    return is_named


def _chosen_clock(table: Table, column: Column) -> Clock:
    time = None if column.unit and column.unit.kind != "time" else _readable(table, column)
    if time is None:
        raise FpdaskError(
            f"{column} holds no times: neither numbers in a unit of time, nor hh:mm:ss, nor dates. "
            f"Choose another with {option('time_column')}: {table.describe_columns()}."
        )
    return Clock(column, time)


def _readable(table: Table, column: Column) -> Floats | None:
    """A column's times, unless most of its cells hold something else."""
    time = _read(table, column)
    known = np.isfinite(time)
    if not known.all():
        filled = np.mean([not is_missing(cell) for cell in table.sample(column)])
        if known.mean() <= filled / 2:
            return None
    return np.where(known, time, np.nan)


def _read(table: Table, column: Column) -> Floats:
    """A column's numbers, dates or times of day, in seconds."""
    if table.has_mostly_numbers(column):
        return table.numbers(column) * (column.unit.size if column.unit else 1)
    if not any(re.search(_CLOCK, cell) for cell in table.sample(column)):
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
