"""Choosing the tables of a file that hold the measurement."""

import re
from contextlib import nullcontext
from dataclasses import replace

from fpdask.errors import FpdaskError, located
from fpdask.experiments.modes import BIAXIAL
from fpdask.measurements.curves.columns.choice import candidates, paired_by_order
from fpdask.measurements.curves.columns.naming import family, meant_by, test_in
from fpdask.measurements.dic.specimen_files import is_specimen
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.labels import columns_named_by
from fpdask.measurements.tables.load import runs_like_a_curve
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import RESULTS_SHEET, fold
from fpdask.wording import option

_GENERIC_SHEET = re.compile(r"sheet|tabelle|feuil|hoja|foglio|planilha|blad|arkusz|лист|test")
# A table with other headings is one of results, unless it is longer than this share of the curve
# and than this number of rows.
_LEAST_SHARE_OF_ROWS, _MOST_ROWS_OF_RESULTS = 0.1, 3


def select_tables(tables: list[Table], test: str | None, options: Options, log: Log) -> list[Table]:
    """The tables with curves, as against results, settings and other tests."""
    usable = [table for table in tables if _is_usable(table, test, options)]
    if not usable:
        raise _without_a_pair(max(tables, key=lambda table: len(table.rows)), options)
    usable = [table for table in usable if _named_test(table) != "volumetric"] or usable
    curves, short = _curves_among(usable)
    if options.table not in (None, "all"):
        number, count = int(options.table or 0), len(curves + short)
        if number > count:
            raise FpdaskError(f"there is no table {number}. Choose from 1 to {count}.")
        chosen = [(curves + short)[number - 1]]
    else:
        wants_all = "all" in (options.table, options.sheet)
        offered = [table for table in usable if table in curves or (wants_all and table in short)]
        chosen = _of_the_test(offered, test, options)
        for table in tables:
            if table not in chosen:
                _warn_of(table, chosen, test, is_usable=table in curves + short, log=log)
    for table in tables:
        if table not in chosen and any(column.name for column in table.header):
            log.about(table.sheet).left_out(table.lines, "another table")
    for table in chosen:
        with located(place_of(table)) if len(tables) > 1 else nullcontext():
            for name in columns_named_by(options):
                table.column(name)  # raises if it is only in another table
    return chosen


def place_of(table: Table) -> str:
    """Where a table stands in its file."""
    return f"sheet {table.sheet!r}" if table.sheet else f"table at line {table.lines[0]}"


def _without_a_pair(table: Table, options: Options) -> FpdaskError:
    strains, stresses = candidates(table, options)  # says so if a named column is not there
    has_time = any(column.role == "time" for column in table.columns)
    by_speed = ""
    if stresses and not strains and has_time:
        by_speed = (
            f" If the machine moved steadily, give its {option('speed')} or {option('rate')}."
        )
    return FpdaskError(
        f"found no pair of deformation and stress among {table.describe_columns()}. Name "
        f"them with {option('strain_column')} and {option('stress_column')}, and say what "
        f"they hold with {option('strain_measure')} and {option('stress_measure')}.{by_speed}"
    )


def _curves_among(tables: list[Table]) -> tuple[list[Table], list[Table]]:
    """The tables that hold curves, and short ones with other headings that may hold one too."""
    tables = [table for table in tables if not _is_of_results(table)] or tables
    longest = max(tables, key=lambda table: len(table.rows))
    least_rows = max(_MOST_ROWS_OF_RESULTS, _LEAST_SHARE_OF_ROWS * len(longest.rows))
    curves = [
        table
        for table in tables
        if _headings(table) == _headings(longest)
        or _named_test(table)
        or is_specimen(table)
        or len(table.rows) > least_rows
    ]
    return curves, [table for table in tables if table not in curves and runs_like_a_curve(table)]


def _is_of_results(table: Table) -> bool:
    """Whether a table has a row of results for each specimen, on a sheet that is called so."""
    return bool(RESULTS_SHEET.search(fold(table.sheet))) and not runs_like_a_curve(table)


def _of_the_test(tables: list[Table], test: str | None, options: Options) -> list[Table]:
    """The tables that a user means who names this test."""
    if test == BIAXIAL:
        # Such a table is biaxial even if it is called after the protocol that it follows.
        with_two_axes = [table for table in tables if paired_by_order(table, options)]
        if any(map(_named_test, with_two_axes)):
            return with_two_axes
        if not with_two_axes and len(tables) == 2 and not any(map(_named_test, tables)):
            return tables  # one for each axis
    names = set(map(_named_test, tables))
    meant: list[str | None] = list(meant_by(test, names)) if test else []
    if meant:
        meant += [None] if "all" in (options.table, options.sheet) else []
        return [table for table in tables if _named_test(table) in meant]
    if test and None not in names and len(names) > 1:
        raise FpdaskError(
            f"it holds {', '.join(sorted(map(str, names)))}, not {test}. Leave the name out, or "
            f"give {option('table', placeholder='N')}."
        )
    if options.table is None:
        _check_alike(tables, test, options)
    return tables


def _warn_of(
    table: Table, chosen: list[Table], test: str | None, *, is_usable: bool, log: Log
) -> None:
    """Warn of a table that is left out, unless it holds only results or settings."""
    named = _named_test(table)
    has_own_sheet = table.sheet not in {other.sheet for other in chosen}
    keyword = "sheet" if has_own_sheet else "table"
    place = place_of(table if has_own_sheet else replace(table, sheet=""))
    start = f"The {place} is left out"
    if named == "volumetric":
        log.warn(
            "rows_dropped", f"{start}. No option keeps it, as volumetric tests are not fitted."
        )
    elif is_usable and named and test and family(named) != family(test):
        log.other_tests.append(named)
    elif is_usable:
        log.warn(
            "rows_dropped", f"{start}, and holds a curve too ({option(keyword, 'all')} keeps it)."
        )
    elif len(table.rows) > _MOST_ROWS_OF_RESULTS and runs_like_a_curve(table):
        choose = f"{option('sheet', placeholder='NAME')}, " if has_own_sheet else ""
        log.warn(
            "rows_dropped",
            f"{start}, as its columns are not known: {table.describe_columns()}. Read it with "
            f"{choose}{option('strain_column')} and {option('stress_column')}.",
        )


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
