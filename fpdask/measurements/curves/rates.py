"""Supplying a missing time, or a missing deformation, from a known rate or speed."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns.choice import candidates, numeric_columns
from fpdask.measurements.curves.columns.measures import Axis, Measure, engineering
from fpdask.measurements.curves.machine import RecordedRows
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.cycles import turning_points
from fpdask.measurements.tables.clock import best_clock, clocks
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.labels import filled_numbers, is_rate, labels_of
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import PLAIN, parse_unit
from fpdask.wording import option

_RATES_AGREE = 0.1  # a machine keeps its speed more closely, and a wrong unit is much further off
_STEADY_PART = 0.2, 0.8  # of a ramp, whose ends may be rounded
# Shares of the largest stress: a run from rest starts below the first, a stress that changes by the
# second while the strain stands still relaxes, and one that falls and rises by the third is cycled.
_STARTS_LOADED, _RELAXES, _CYCLED = 0.5, 0.1, 0.5
_FEWEST_ROWS_OF_A_HOLD = 5
_LATEST_FIRST_READING = 1.5  # steps of the clock: a record that begins sooner began at time zero


@dataclass(frozen=True, eq=False)
class Rate:
    """How fast each row was loaded: as a strain, or else as a travel in mm, per second."""

    values: Floats
    is_speed: bool
    source: Column | None = None  # if it is not the user's
    origin: str = ""

    def __getitem__(self, rows: Bools | Ints | slice) -> "Rate":
        return replace(self, values=self.values[rows])


def rate_of(table: Table, options: Options) -> Rate | None:
    """The rate that the user gives, or else that of a column."""
    column = _rate_column(table)
    in_column = _in_column(table, column) if column else None
    given = options.rate or options.speed
    if not given:
        return in_column
    is_speed = options.speed is not None
    origin = option("speed" if is_speed else "rate", given)
    if in_column and column and not best_clock(clocks(table)):
        is_comparable = column.unit is not None and in_column.is_speed == is_speed
        typical = np.median(in_column.values)
        differs = is_comparable and abs(typical / given - 1) > _RATES_AGREE
        if differs or np.ptp(in_column.values) > _RATES_AGREE * typical:
            raise FpdaskError(
                f"{column} gives other rates than {origin}. Leave that out, or keep the rows of "
                f"one rate with {option('where')}."
            )
    return Rate(np.full(len(table.rows), given), is_speed, None, origin)


def _rate_column(table: Table) -> Column | None:
    """Of several, a rate of strain goes first, since it needs no length."""
    found = [c for c in numeric_columns(table) if c.role in (None, "other") and is_rate(c)]
    found = [column for column in found if table.has_mostly_numbers(column)]
    return min(found, key=lambda c: (c.unit is None, _is_speed(c)), default=None)


def _is_speed(column: Column) -> bool:
    return column.unit is not None and column.unit.kind == "speed"


def _in_column(table: Table, column: Column) -> Rate | None:
    """Each row has the median of its setting, as a rate that was measured is noisy."""
    values, codes = np.abs(filled_numbers(table, column)), labels_of(table, column).codes
    values = np.asarray(pd.Series(values).groupby(codes).transform("median"))
    if not values.any():
        return None
    values = np.where(values > 0, values, np.median(values[values > 0]))
    size = 1.0
    if column.unit:
        size = 1 / column.unit.size if column.unit.kind == "time" else column.unit.size
    return Rate(values * size, _is_speed(column), column, str(column))


def with_deformation(table: Table, options: Options) -> Table:
    """The table with a column of travel or strain, if it has only a time and a rate is known."""
    try:
        strains, _ = candidates(table, options)
    except FpdaskError:
        return table  # a column that was named is in another table
    clock = None if strains else best_clock(clocks(table))
    rate = clock and rate_of(table, options)
    if not (clock and rate) or (rate.source and rate.source.unit is None):
        return table
    if options.strain_measure:
        raise FpdaskError(
            f"the deformation follows from {rate.origin}, so leave out {option('strain_measure')}."
        )
    if rate.is_speed:
        column = Column(table.width, "speed × time", parse_unit("mm"), given_role="travel")
    else:
        column = Column(table.width, "rate × time", PLAIN, given_role="strain")
    return replace(table, computed=(column, rate.values * clock.seconds))


def with_steady_strain(rows: RecordedRows, rate: Rate, factor: float, log: Log) -> RecordedRows:
    """One run with the strain of a single ramp from its start, in the direction of its stress."""
    stress = rows.stress[:, 0] - rows.stress[0, 0]
    way = np.sign(stress[np.abs(stress).argmax()])
    fall = np.maximum.accumulate(way * stress) - way * stress
    least = _CYCLED * np.abs(stress).max()
    steps = np.diff(rows.time)
    if (np.maximum.accumulate(fall) - fall).max() > least or (steps < 0).any():
        raise FpdaskError(
            f"{rate.origin} gives the deformation of a single ramp, but the load or the time falls "
            f"and rises again. Export the travel, or split the runs with {option('run_column')}."
        )
    began_at_zero = len(steps) and 0 < rows.time[0] < _LATEST_FIRST_READING * np.median(steps)
    steps = np.r_[rows.time[0] if began_at_zero else 0, steps]
    log.note(f"The deformation follows from the time and {rate.origin}, as a single ramp.")
    return replace(rows, strain=way * factor * np.cumsum(rate.values * steps)[:, None])


def with_time(
    rows: RecordedRows, rate: Rate, axes: list[Axis], measures: list[Measure], log: Log
) -> RecordedRows:
    """One run with the time that it takes at this rate. Of two axes, it is the faster one's."""
    has_time = np.isfinite(rows.time).any()
    if has_time and rate.source:
        return rows
    lead = int(np.ptp(rows.strain, axis=0).argmax())
    try:
        time = _time_at(rows, rate, lead, axes[lead], measures[lead])
    except FpdaskError as error:
        if rate.source is None:
            raise
        log.note(f"No time is known, as {error}")  # most fits need none
        return rows
    if has_time:
        _check_against_the_clock(rows, time, lead, rate)
        log.note(f"The file's own time is used, and agrees with {rate.origin}.")
        return rows
    if rate.source and rate.source.unit is None:
        log.warn(
            "assumption",
            f"{rate.source} states no unit, and is taken as strain per second. Add its unit to the "
            f"heading, or give {option('rate')} or {option('speed')}.",
        )
    log.note(f"Time: from the deformation and {rate.origin}.")
    if _relaxes_at_once(time, rows.stress[:, lead]):
        log.warn(
            "assumption",
            f"The stress changes while the strain is held, and {rate.origin} cannot tell how long "
            "that took. Export the time, if the hold is to be fitted.",
        )
    return replace(rows, time=time)


def _time_at(rows: RecordedRows, rate: Rate, lead: int, axis: Axis, measure: Measure) -> Floats:
    """The time from the first row, if loading and unloading both have this rate."""
    strain, load = rows.strain[:, lead], np.abs(rows.stress[:, lead])
    if load[0] > max(_STARTS_LOADED * load.max(), load[-1]) and not np.isfinite(rows.time).any():
        raise FpdaskError(
            f"{rate.origin} needs the rows in the order of the test, and they start under load. "
            "List them from rest."
        )
    is_pushed = (axis.options.direction or axis.named_direction) == "compression"
    if measure.name == "stretch":
        strain = strain - 1
    else:
        strain = engineering(-np.abs(strain) if is_pushed else strain, measure.name)
    if rate.source and rate.source.is_true:
        strain = np.log1p(strain)
    length = 1.0
    if rate.is_speed:
        size = axis.size("length")
        if size is None:
            raise FpdaskError(
                f"{rate.origin} is a speed, and needs the length of the test piece. Give it with "
                f"{option('length', placeholder='MM')}, or give {option('rate')} instead."
            )
        length = size[0]
    steps = np.abs(np.diff(_without_noise(strain), prepend=strain[0]))
    return np.asarray(np.cumsum(steps * length / rate.values))


def _without_noise(strain: Floats) -> Floats:
    """A strain that turns only where the machine did, as adding up its noise would add time."""
    steady = strain.copy()
    for start, stop in pairwise(turning_points(strain)):
        way = np.sign(strain[stop] - strain[start]) or 1
        leg = way * steady[start : stop + 1]
        steady[start : stop + 1] = way * np.maximum.accumulate(leg)
    return steady


def _relaxes_at_once(time: Floats, stress: Floats) -> bool:
    """Whether the stress changes much over several rows that have one time."""
    starts = np.flatnonzero(np.diff(time, prepend=-np.inf))
    changes = np.maximum.reduceat(stress, starts) - np.minimum.reduceat(stress, starts)
    is_hold = np.diff(starts, append=len(time)) >= _FEWEST_ROWS_OF_A_HOLD
    return bool((changes[is_hold] > _RELAXES * np.abs(stress).max()).any())


def _check_against_the_clock(rows: RecordedRows, time: Floats, lead: int, rate: Rate) -> None:
    """Refuse a rate that the first ramp of a record with its own time contradicts."""
    ramp = slice(0, turning_points(rows.strain[:, lead])[1] + 1)
    known = np.isfinite(rows.time[ramp])
    ours, theirs = time[ramp][known], rows.time[ramp][known]
    ends = np.multiply(_STEADY_PART, time[ramp][-1])
    taken = np.ptp(np.interp(ends, ours, theirs)) if known.any() else 0
    if abs(taken - np.ptp(ends)) > _RATES_AGREE * taken:
        own = f"{rate.values[0] * np.ptp(ends) / taken:.3g}" if taken else "none"
        raise FpdaskError(
            f"{rate.origin} supplies a missing time or deformation, but the file has both, and "
            f"they give {own}. Leave it out, or give it to other files alone in a TOML list."
        )
