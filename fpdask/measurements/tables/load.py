"""Loading the tables of a file, whether it is text, a workbook or an Abaqus input file."""

import re
import stat
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from fpdask.errors import FpdaskError, reject_unknown
from fpdask.measurements.log import Log
from fpdask.measurements.options import DECIMALS, SEPARATORS, Options
from fpdask.measurements.tables import datasheet
from fpdask.measurements.tables.cells import find_separator, split_lines
from fpdask.measurements.tables.deck import TEST_DATA, deck_tables
from fpdask.measurements.tables.decoding import decode
from fpdask.measurements.tables.labels import as_the_user_says, with_t_as_temperature
from fpdask.measurements.tables.layout import find_tables
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import RESULTS_SHEET, fold
from fpdask.measurements.tables.workbook import is_workbook, read_sheets
from fpdask.wording import option

MOST_BYTES = 500_000_000
_MOST_RESULTS = 500  # lines: a longer sheet holds readings
# A curve has at least so many rows, or the second number if no heading says what they hold, and
# its load changes by more than this share of its peak.
_FEWEST_CURVE_ROWS, _FEWEST_UNNAMED_ROWS, _SWEPT_SHARE = 3, 10, 0.5
_TIME_OF_DAY = re.compile(
    r"(?<!\d)(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ])?\d{1,4}(?::\d\d){1,2}(?:\.\d+)?(?: ?[AP]M|Z)?"
)
_Sheet = TypeVar("_Sheet")


def load_tables(path: Path, options: Options, log: Log) -> list[Table]:
    """The tables of a file, with only the rows that the user wants."""
    tables = _all_tables(path, options, log)
    if not tables:
        raise FpdaskError(
            "it is empty of data: no line has two numbers side by side. Check that it is the "
            f"right file, or give {option('separator')} or {option('sheet')}."
        )
    return as_the_user_says(list(map(with_t_as_temperature, tables)), options, log)


def _all_tables(path: Path, options: Options, log: Log) -> list[Table]:
    raw = _read_bytes(path)
    if is_workbook(raw):
        return _workbook_tables(read_sheets(raw), options, log)
    text, encoding = decode(raw, options.encoding)
    lines = split_lines(text)
    is_deck = "*" in text and TEST_DATA.search(text)
    del raw, text
    if is_deck:
        materials = _chosen_sheets(deck_tables(lines, log), options.sheet)
        if len(materials) > 1 and options.sheet is None:
            raise FpdaskError(
                f"it has data of {', '.join(map(repr, materials))}. Choose a material with "
                f"{option('sheet', placeholder='NAME')}."
            )
        return [table for tables in materials.values() for table in tables]
    separator = SEPARATORS.get(options.separator or "") or find_separator(lines)
    tables = _tables_in({"": lines}, separator, options, log)
    if not tables and (tables := _tables_of_one_reading(lines, options)):
        separator = tables[0].separator
    name = next(name for name, mark in SEPARATORS.items() if mark == separator)
    mark = "comma" if tables and tables[-1].decimal == "," else "point"
    log.note(f"Text in {encoding}, {name}-separated, with a decimal {mark}.")
    return tables


def _tables_in(
    sheets: dict[str, list[str]], separator: str, options: Options, log: Log
) -> list[Table]:
    """The tables in the lines of each sheet. A file without a curve may be a datasheet."""
    decimal = DECIMALS.get(options.decimal or "")
    tables = [
        table
        for name, lines in sheets.items()
        for table in find_tables(lines, separator, decimal, name)
    ]
    is_long = any(len(lines) > datasheet.MOST_LINES for lines in sheets.values())
    if is_long or options.strain_column or options.stress_column:
        return tables
    tables = [datasheet.with_modulus_as_stress(table, log) for table in tables]
    if any(map(_may_be_a_curve, tables)):
        return tables
    listed = [
        datasheet.listed_properties(lines, name, decimal, log) for name, lines in sheets.items()
    ]
    turned = (datasheet.in_rows(lines, separator, decimal, name) for name, lines in sheets.items())
    return (
        [*chain(*listed)]
        or [datasheet.with_modulus_as_stress(t, log) for t in chain(*turned)]
        or tables
    )


def _tables_of_one_reading(lines: list[str], options: Options) -> list[Table]:
    """The tables whose rows hold one number beside a time of day, as a force gauge logs them."""
    counted = [_TIME_OF_DAY.sub("0", line) for line in lines]  # so that the time counts as a number
    separator = SEPARATORS.get(options.separator or "") or find_separator(counted)
    if separator == " " and any(
        " " in time for line in lines for time in _TIME_OF_DAY.findall(line)
    ):
        return []  # the time would be several cells
    tables = find_tables(counted, separator, DECIMALS.get(options.decimal or ""), "")
    return [replace(table, rows=[lines[line - 1] for line in table.lines]) for table in tables]


def _may_be_a_curve(table: Table) -> bool:
    roles = {column.role for column in table.columns if not re.search(r"\d ?%", column.name)}
    has_pair = roles & {"stress", "force"} and roles & {"stretch", "strain", "travel", "elongation"}
    is_numeric = all(map(table.has_numbers, table.columns))
    return bool(has_pair) or (is_numeric and len(table.rows) > datasheet.MOST_ROWS)


def _workbook_tables(sheets: dict[str, str], options: Options, log: Log) -> list[Table]:
    """The tables of the chosen sheets. Each also knows the sheets of results."""
    chosen = {
        name: text.split("\n") for name, text in _chosen_sheets(sheets, options.sheet).items()
    }
    log.note(f"A workbook, read from the sheets {', '.join(map(repr, chosen))}.")
    results = {
        name: text.split("\n")
        for name, text in sheets.items()
        if len(sheets) > 1 and text.count("\n") < _MOST_RESULTS and _holds_results(name, text)
    }
    return [replace(table, results=results) for table in _tables_in(chosen, "\t", options, log)]


def _holds_results(sheet: str, text: str) -> bool:
    """Whether a sheet is one of results or settings, whose sizes may be those of other sheets."""
    if RESULTS_SHEET.search(fold(sheet)):
        return True
    try:
        return not any(map(runs_like_a_curve, find_tables(text.split("\n"), "\t", None, sheet)))
    except FpdaskError:
        return False


def runs_like_a_curve(table: Table) -> bool:
    """Whether a stress or force sweeps its range, unlike the results of similar specimens."""
    loads = [column for column in table.columns if column.role in ("stress", "force")]
    has_no_roles = all(column.role is None for column in table.columns)
    for column in table.columns if has_no_roles else loads:
        values = table.numbers(column)[~table.is_footer]
        values = values[np.isfinite(values)]
        least_rows = _FEWEST_UNNAMED_ROWS if has_no_roles else _FEWEST_CURVE_ROWS
        if len(values) >= least_rows and np.ptp(values) > _SWEPT_SHARE * np.abs(values).max():
            return True
    return False


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        with path.open("rb") as file:
            size = status.st_size if stat.S_ISREG(status.st_mode) else MOST_BYTES
            raw = file.read(size + 1) if size <= MOST_BYTES else None
    except OSError as error:
        raise FpdaskError(f"cannot read it ({error.strerror}). Check the path.") from None
    if raw is None or len(raw) > MOST_BYTES:
        raise FpdaskError(
            f"it is larger than the limit of {MOST_BYTES / 1e6:,.0f} MB. Export fewer rows or "
            "columns."
        )
    return raw


def _chosen_sheets(sheets: dict[str, _Sheet], wanted: str | None) -> dict[str, _Sheet]:
    """The sheet that the user chose by its name or number, or else all of them."""
    if wanted is None or (wanted == "all" and wanted not in sheets):
        return sheets
    by_number = {str(number): name for number, name in enumerate(sheets, 1)}
    name = wanted if wanted in sheets else by_number.get(wanted, wanted)
    reject_unknown([name], sheets, "sheet")
    return {name: sheets[name]}
