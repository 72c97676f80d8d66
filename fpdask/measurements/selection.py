"""Choosing the tables of a file that hold the measurement."""

import re

from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns.choice import candidates
from fpdask.measurements.curves.columns.naming import meant_by, test_in
from fpdask.measurements.dic.specimen_files import is_specimen
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import fold
from fpdask.wording import option

_GENERIC_SHEET = re.compile(r"sheet|tabelle|feuil|hoja|foglio|planilha|blad|arkusz|лист|test")
# A table with other headings is one of results, unless it is longer than this share of the curve.
_LEAST_SHARE_OF_ROWS = 0.1


def select_tables(tables: list[Table], test: str | None, options: Options, log: Log) -> list[Table]:
    """The tables with curves, as against results, settings and other tests."""
    usable = [table for table in tables if _is_usable(table, test, options)]
    if not usable:
        largest = max(tables, key=lambda table: len(table.rows))
        candidates(largest, options)  # says so if a column that was named is not there
        raise FpdaskError(
            f"found no pair of deformation and stress among {largest.describe_columns()}. Name "
            f"them with {option('strain_column')} and {option('stress_column')}, and say what "
            f"they hold with {option('strain_measure')} and {option('stress_measure')}."
        )
    usable = [table for table in usable if _named_test(table) != "volumetric"] or usable
    longest = max(usable, key=lambda table: len(table.rows))
    chosen = [
        table
        for table in usable
        if _headings(table) == _headings(longest)
        or _named_test(table)
        or is_specimen(table)
        or len(table.rows) > max(3, _LEAST_SHARE_OF_ROWS * len(longest.rows))
    ]
    if options.table not in (None, "all"):
        if int(options.table or 0) > len(chosen):
            raise FpdaskError(f"there is no table {options.table}. Choose from 1 to {len(chosen)}.")
        chosen = [chosen[int(options.table or 0) - 1]]
    elif test and (meant := meant_by(test, names := set(map(_named_test, chosen)))):
        chosen = [table for table in chosen if _named_test(table) in meant]
    elif test and None not in names and len(names) > 1:
        held = ", ".join(sorted(map(str, names)))
        raise FpdaskError(
            f"it holds {held}, not {test}. Leave the name out, or give "
            f"{option('table', placeholder='N')}."
        )
    elif options.table is None:
        _check_alike(chosen, test, options)
    for table in tables:
        if table not in chosen and any(column.name for column in table.header):
            log.about(table.sheet).left_out(table.lines, "another table")
    return chosen


def _is_usable(table: Table, test: str | None, options: Options) -> bool:
    try:
        return (test is None and is_specimen(table)) or all(candidates(table, options))
    except FpdaskError:
        return False


def _headings(table: Table) -> list[object]:
    return [(column.role, column.is_true) for column in table.columns]


def _named_test(table: Table) -> str | None:
    return test_in(table.sheet) or test_in(" ".join(table.preamble))


def _check_alike(tables: list[Table], test: str | None, options: Options) -> None:
    """Several tables go together only as numbered specimens, or as tests that name themselves."""
    if test is None and all(_named_test(table) or is_specimen(table) for table in tables):
        return
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    stems = {re.sub(r"[\d\s]+|\b[a-h]$", "", fold(sheet)) for sheet in sheets}
    if len(sheets) > 1 and options.sheet is None:
        if len(stems) > 1 or _GENERIC_SHEET.fullmatch(stems.pop()):
            raise FpdaskError(
                f"the sheets {', '.join(map(repr, sheets))} each hold a curve. Choose one with "
                f"{option('sheet', placeholder='NAME')}, or take them as specimens of one test "
                f"with {option('sheet', 'all')}."
            )
    elif len(sheets) == 1 and any(_headings(table) != _headings(tables[0]) for table in tables):
        starts = ", ".join(str(table.lines[0]) for table in tables)
        raise FpdaskError(
            f"different tables start on lines {starts}. Choose one with "
            f"{option('table', placeholder='NUMBER')} (from 1), or take them as specimens of one "
            f"test with {option('table', 'all')}."
        )
