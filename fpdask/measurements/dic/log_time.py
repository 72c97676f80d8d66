"""The time of each row of the machine's log: from a column, or from the crosshead's speed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.tables.clock import Clock, clocks, note_clock
from fpdask.measurements.tables.table import Table
from fpdask.wording import option

_TIME_OF_DAY = re.compile(r"\d:\d\d")
_SPEEDS_AGREE = 0.1  # a machine keeps its speed more closely, and a wrong unit is much further off
_STEADY_PART = 0.2, 0.8  # of the travel, as a ramp's ends may be rounded


def running_clock(table: Table) -> Clock | None:
    """The column of times that the user chose, or else the first that runs forwards."""
    for clock in _all_clocks(table):
        if is_running(clock.seconds):
            return clock
        if any(column.given_role == "time" for column in table.columns):
            raise FpdaskError(
                f"{clock.column} does not run forwards, so frames cannot be joined by it. Choose "
                f"another with {option('time_column')}: {table.describe_columns()}."
            )
    return None


def _all_clocks(table: Table) -> Iterator[Clock]:
    """The columns that are called a time, and then any others that hold a time of day."""
    yield from clocks(table)
    for column in table.columns:
        if column.role != "time" and any(map(_TIME_OF_DAY.search, table.sample(column))):
            header = [
                replace(each, given_role="time" if each.index == column.index else "other")
                for each in table.header
            ]
            with suppress(FpdaskError):
                yield from clocks(replace(table, header=tuple(header)))


def is_running(readings: Floats) -> bool:
    """Whether these could be a clock's: an exposure time stays the same."""
    steps = np.diff(readings[np.isfinite(readings)])
    return bool(steps.any() and steps.min() >= 0)


def row_times(table: Table, clock: Clock, kept: Bools, log: Log) -> Floats | None:
    """The time of the ``kept`` rows, in seconds; None if it stands still in those.

    A clock may show only whole seconds, or only in some rows. The rows between its ticks are then
    spread evenly.
    """
    time = clock.seconds[kept]
    if not is_running(time):
        return None
    note_clock(table, clock, log)
    every, known = np.arange(len(time)), np.flatnonzero(np.isfinite(time))
    ticks = known[1:][np.diff(time[known]) > 0]  # the rows at which it moves on
    if len(ticks) < 2 or len(ticks) == len(known) - 1:
        ticks = known
    # Before the first tick and after the last, the rows keep their usual pace.
    pace = np.median(np.diff(time[ticks]) / np.diff(ticks))
    beyond = every - np.clip(every, ticks[0], ticks[-1])
    return np.interp(every, ticks, time[ticks]) + pace * beyond


def with_speed(
    time: Floats | None, travel: Floats | None, speed: float, log: Log
) -> tuple[Floats, Floats]:
    """The time and the travel of a single ramp, of which the log has at least one."""
    given = option("speed", speed)
    if travel is None:
        if time is None:
            raise FpdaskError(
                f"{given} turns a time into a travel or back, and the log has neither. Name one "
                f"with {option('time_column')} or {option('strain_column')}."
            )
        log.note(f"The grip travel follows from the time and {given}, as a single ramp.")
        return time, speed * (time - time[0])
    reached = np.maximum.accumulate(np.abs(travel - travel[0]))
    if time is None:
        log.note(f"The time follows from the grip travel and {given}, as a single ramp.")
        return reached / speed, travel
    ends = np.multiply(_STEADY_PART, reached[-1])
    taken = np.ptp(np.interp(ends, reached, time))
    own = np.ptp(ends) / taken if taken else 0.0
    if abs(own - speed) > _SPEEDS_AGREE * speed:
        raise FpdaskError(
            f"{given} supplies a missing time or travel, but the log has both, and they give "
            f"{own:.3g} mm/s. Leave it out."
        )
    log.note(f"The log's own time and travel are used, and agree with {given}.")
    return time, travel
