"""Columns that label the rows of a table, and the options that choose rows and columns by them."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log, name_lines
from fpdask.measurements.options import Options
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.cells import split_number, to_number
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.rows import damaged_rows
from fpdask.measurements.tables.table import Table
from fpdask.wording import listed, option

# A chamber holds its temperature to a degree or two, and a machine its rate to a few per cent. So
# readings of either belong to one setting until a gap of this size parts them.
DEGREES_APART, _RATES_APART = 2.5, 1.2
_DIGITS_OF_A_SETTING = 3
_MOST_SETTINGS = 8  # of a temperature in one table


@dataclass(frozen=True, eq=False)
class Labels:
    """The distinct values of a column, and each row's index among them."""

    column: Column
    codes: Ints
    names: list[str]

    def among(self, rows: Bools | Ints) -> list[str]:
        """The values that these rows have, in their order."""
        return [self.names[code] for code in pd.unique(self.codes[rows])]


def is_temperature(column: Column) -> bool:
    if column.unit:
        return column.unit.name in ("°C", "°F")
    return bool(words.TEMPERATURE.search(words.fold(column.name)))


def is_rate(column: Column) -> bool:
    """Whether a column holds a rate of strain or a speed, unlike a rate of force or of sampling."""
    name = words.fold(column.name)
    if column.unit and column.unit.kind in ("rate", "speed"):
        return not words.SAMPLING.search(name)
    is_per_time = column.unit is None or column.unit.kind == "time"  # as in rate_per_s
    is_of_load = any(words.ROLES[role].search(name) for role in ("force", "stress"))
    is_named = words.RATE.search(name) and not (is_of_load or words.SAMPLING.search(name))
    return bool(is_per_time and is_named)


def _is_a_setting(table: Table, column: Column) -> bool:
    return table.has_mostly_numbers(column) and (is_temperature(column) or is_rate(column))


def labels_of(table: Table, column: Column) -> Labels:
    """A column's values. Readings of a temperature or a rate count by the setting they are near."""
    if _is_a_setting(table, column):
        return _settings(table, column)
    may_lack = bool(words.RUN_COLUMN.search(words.fold(column.name)))
    return Labels(column, *table.labels(column, may_lack=may_lack))


def filled_numbers(table: Table, column: Column) -> Floats:
    """A column's numbers, where a cell without one repeats the last."""
    if table.part_of:
        whole, rows = table.part_of
        return filled_numbers(whole, column)[rows]
    values = pd.Series(table.numbers(column))
    return np.asarray(values.where(np.isfinite(values)).ffill().bfill())


def _settings(table: Table, column: Column) -> Labels:
    values = filled_numbers(table, column)
    distinct, place = np.unique(values, return_inverse=True)
    if is_temperature(column):
        gaps = np.diff(distinct) > DEGREES_APART
    else:
        sizes = np.abs(distinct)
        gaps = np.maximum(sizes[1:], sizes[:-1]) > _RATES_APART * np.minimum(sizes[1:], sizes[:-1])
    # A few distinct values were typed, and each is a setting however close they are.
    changes = np.count_nonzero(np.diff(values))
    if is_rate(column) and changes < min(len(distinct), len(values) / 2):
        gaps[:] = True
    codes = pd.factorize(np.r_[0, gaps.cumsum()][place])[0]
    levels = pd.Series(values).groupby(codes).agg(["median", "nunique"])
    names = [
        f"{median:g}" if count == 1 else f"{float(f'{median:.{_DIGITS_OF_A_SETTING}g}'):g}"
        for median, count in zip(levels["median"], levels["nunique"], strict=True)
    ]
    return Labels(column, codes, names)


def with_t_as_temperature(table: Table) -> Table:
    """A bare T is a temperature and no time if it keeps a few values over many rows."""
    header = list(table.header)
    for column in table.header[: table.width]:
        if column.name == "T" and column.unit is None:
            cells = table.sample(column)
            if len(set(cells)) <= min(_MOST_SETTINGS, len(cells) / 2):
                header[column.index] = replace(column, name="T (temperature)")
    return table if tuple(header) == table.header else replace(table, header=tuple(header))


def as_the_user_says(tables: list[Table], options: Options, log: Log) -> list[Table]:
    """The tables with the roles that options give their columns, and with only the wanted rows.

    A table that lacks such a column is left as it is, since it may hold only results.
    """
    for name in columns_named_by(options):
        if not any(table.columns_called(name) for table in tables):
            max(tables, key=lambda table: len(table.rows)).column(name)  # which raises
    if options.time_column or options.run_column:
        tables = [_with_given_roles(table, options) for table in tables]
    wanted = defaultdict(list)
    for name, value in options.where or ():
        wanted[name].append(value)
    for name, values in wanted.items():
        tables = _where(tables, name, values, options, log)
    return tables


def columns_named_by(options: Options) -> list[str]:
    """The columns that options name as the time, as that of the runs, or to choose rows by."""
    names = [options.time_column, options.run_column, *(name for name, _ in options.where or ())]
    return [name for name in names if name]


def _with_given_roles(table: Table, options: Options) -> Table:
    roles = {}
    if options.time_column and table.columns_called(options.time_column):
        roles = {column.index: "other" for column in table.columns if _may_be_time(column)}
        time = table.column(options.time_column)
        taken = (options.strain_column, options.stress_column, options.run_column)
        if any(name and time in table.columns_called(name) for name in taken):
            raise FpdaskError(
                f"{time} cannot be the time and something else as well. Choose another "
                f"{option('time_column')}."
            )
        roles[time.index] = "time"
    if options.run_column and table.columns_called(options.run_column):
        roles[table.column(options.run_column).index] = "other"
    header = tuple(replace(column, given_role=roles.get(column.index)) for column in table.header)
    return replace(table, header=header)


def _may_be_time(column: Column) -> bool:
    return column.role == "time" or bool(words.ROLES["time"].search(words.fold(column.name)))


def _where(
    tables: list[Table], name: str, values: list[str], options: Options, log: Log
) -> list[Table]:
    """Of each table with the column ``name``, the rows that have one of the ``values``."""
    kept, present, unmet = [], [], dict.fromkeys(values)
    for table in tables:
        if not table.columns_called(name):
            kept.append(table)
            continue
        labels = labels_of(table, table.column(name))
        present += labels.names
        rows = np.zeros(len(table.rows), bool)
        for value in values:
            if (own := _rows_with(table, labels, value)).any():
                rows |= own
                unmet.pop(value, None)
        if _is_a_setting(table, labels.column):
            unread = ~np.isfinite(table.numbers(labels.column)) & ~table.is_footer
            if (damaged := damaged_rows(table, labels.column, unread, options)).any():
                log.warn(
                    "rows_dropped", f"Could not read {name_lines(table.lines[damaged])}: left out."
                )
                rows &= ~damaged
        why = f"{labels.column} is not {' or '.join(values)} ({option('where')})"
        log.about(table.sheet).left_out(table.lines[~rows], why)
        if rows.any():
            kept.append(table.only(np.flatnonzero(rows)))
    if unmet:
        raise FpdaskError(
            f"no row has {next(iter(unmet))!r} in the column {name!r}. Give {option('where')} one "
            f"of its values: {listed(list(dict.fromkeys(present)))}."
        )
    return kept


def _rows_with(table: Table, labels: Labels, value: str) -> Bools:
    """The rows with a value: as it is written, or else in another case or as the same number."""
    names, number = labels.names, _as_number(value)
    found = [code for code, name in enumerate(names) if name == value]
    found = found or [c for c, name in enumerate(names) if name.casefold() == value.casefold()]
    found = found or [code for code, name in enumerate(names) if _as_number(name) == number]
    column = labels.column
    if not found and table.has_mostly_numbers(column):
        # A setting that was measured is named by a value that its readings come to.
        readings = pd.Series(filled_numbers(table, column)).groupby(labels.codes)
        found = np.flatnonzero((readings.min() <= number) & (number <= readings.max())).tolist()
    return np.isin(labels.codes, found)


def _as_number(text: str) -> float:
    text = text.replace("−", "-")
    return to_number(text, "," if "," in text else ".") if split_number(text) else np.nan
