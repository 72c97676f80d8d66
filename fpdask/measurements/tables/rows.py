"""Finding the rows of a table that hold a point, and saying what became of the others."""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log, name_lines
from fpdask.measurements.options import Options
from fpdask.measurements.tables.cells import is_empty, is_missing
from fpdask.measurements.tables.clock import Clock
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.wording import option

_SHOWN_CHARACTERS = 40  # of a damaged cell, in a message


def read_rows(
    table: Table,
    columns: Sequence[Column],
    options: Options,
    log: Log,
    *,
    among: Bools | None = None,
    strict: bool = False,
    optional: int = 0,
    clock: Clock | None = None,
    settings: Sequence[Column] = (),
) -> tuple[Floats, Bools]:
    """The values over (row, column), and which of the rows ``among`` hold a point.

    The last ``optional`` columns may be missing. If ``strict``, an empty cell in another is an
    error. A damaged cell always is, unless the user lets its line be skipped. That also holds
    for the column of the ``clock`` and those of ``settings``, whose cells may be empty.
    """
    values = np.column_stack([table.numbers(column) for column in columns])
    among = np.ones(len(values), bool) if among is None else among
    log.left_out(table.lines[among & table.is_footer], "a summary or note")
    among = among & ~table.is_footer
    finite = np.isfinite(values)
    needed = len(columns) - optional
    kept = among & finite[:, :needed].all(axis=1)
    last = np.flatnonzero(kept).max(initial=-1)
    damaged = np.zeros(len(values), bool)
    incomplete = among & ~finite.all(axis=1) & (finite.any(axis=1) | table.is_misaligned)
    for row in np.flatnonzero(incomplete).tolist():
        for position in np.flatnonzero(~finite[row]).tolist():
            cell = table.cell(row, columns[position])
            if table.is_misaligned[row]:
                harmless = row >= last and not strict
            elif position >= needed:
                harmless = is_missing(cell) and not np.isinf(values[row, position])
            else:
                in_footer = row > last and not is_missing(cell) and cell[0].isalpha()
                harmless = in_footer or (is_empty(cell) and not strict)
            if not harmless:
                damaged[row] = True
                if not options.skip_unreadable:
                    raise FpdaskError(_complaint(table, row, columns[position], cell))
    is_written = [not table.is_computed(column) for column in columns]
    has_a_point = among & finite[:, is_written].all(axis=1)
    further = [(column, table.numbers(column)) for column in settings]
    for column, numbers in [(clock.column, clock.seconds), *further] if clock else further:
        damaged |= damaged_rows(table, column, has_a_point & ~np.isfinite(numbers), options)
    if damaged.any():
        log.warn("rows_dropped", f"Could not read {name_lines(table.lines[damaged])}: left out.")
    log.left_out(table.lines[damaged], "unreadable")
    log.left_out(table.lines[among & ~kept & ~damaged], "no numbers in the columns used")
    if not (kept & ~damaged).any():
        names = ", ".join(map(str, columns[:needed]))
        raise FpdaskError(f"no row has finite numbers in {names}. Check the columns.")
    return values, kept & ~damaged


def damaged_rows(table: Table, column: Column, unread: Bools, options: Options) -> Bools:
    """Those ``unread`` rows whose cell is not just empty. It raises unless they may be skipped."""
    damaged = np.zeros(len(unread), bool)
    for row in np.flatnonzero(unread).tolist():
        if not is_empty(cell := table.cell(row, column)):
            if not options.skip_unreadable:
                raise FpdaskError(_complaint(table, row, column, cell))
            damaged[row] = True
    return damaged


def _complaint(table: Table, row: int, column: Column, cell: str) -> str:
    """The message for a damaged line."""
    wanted = "a time" if column.role == "time" else "a finite number"
    cause = f"{column} holds {cell[:_SHOWN_CHARACTERS]!r}, which is not {wanted}"
    if table.is_misaligned[row]:
        cause = "its cells do not match the columns"
    return (
        f"line {table.lines[row]}: {cause}. Correct it, or leave such lines out with "
        f"{option('skip_unreadable', True)}."
    )
