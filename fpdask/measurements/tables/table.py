"""A table is a block of rows under one header, whose columns are parsed when they are needed."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.tables.cells import (
    decimal_mark,
    is_missing,
    split_cells,
    split_number,
    subsample,
    to_number,
)
from fpdask.measurements.tables.escaping import unescaped
from fpdask.measurements.tables.headings import Column, with_remarked_unit
from fpdask.measurements.tables.units import Unit, parse_unit
from fpdask.measurements.tables.vocabulary import SUMMARY, UNIT_WORD, fold

_MOST_FOOTER_LINES = 12
_MOST_LISTED_COLUMNS = 20  # in a message
_SAMPLED_ROWS = 300  # these show a column's unit and decimal mark, however long the table is
# pandas rounds correctly by default since 3.1, where the option is deprecated.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True, eq=False)
class Table:
    """A table's rows are all lines below its header that are not blank, readable or not."""

    sheet: str
    header: tuple[Column, ...]
    preamble: tuple[str, ...]  # the lines between the last table and this one's numbers
    rows: list[str]
    lines: Ints  # of the rows in the file, from 1
    is_misaligned: Bools  # rows whose cells do not line up with the columns
    width: int
    separator: str
    given_decimal: str | None
    # The lines of a workbook's sheets of results and settings, which may give the specimen's size.
    results: Mapping[str, list[str]] = field(default_factory=dict)
    part_of: "tuple[Table, Ints] | None" = None  # the table from which these rows were taken
    computed: tuple[Column, Floats] | None = None  # a further column, which the file lacks

    def only(self, rows: Ints) -> "Table":
        """A table of some of the rows. It keeps the units and labels that the others gave them."""
        header = {column.index: column for column in (*self.header, *self.columns)}
        return replace(
            self,
            header=tuple(header.values()),
            rows=[self.rows[row] for row in rows.tolist()],
            lines=self.lines[rows],
            is_misaligned=self.is_misaligned[rows],
            given_decimal=self.decimal,
            part_of=(self, rows),
        )

    @cached_property
    def _sample(self) -> list[list[str]]:
        rows = subsample(self.rows, _SAMPLED_ROWS)
        return [(split_cells(row, self.separator) + [""] * self.width) for row in rows]

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark; None if the numbers leave it open."""
        cells = (cell for row in self._sample for cell in row)
        return self.given_decimal or decimal_mark(cells, self.separator)

    @cached_property
    def columns(self) -> list[Column]:
        """The columns that hold numbers or have a name, with every unit that the file gives."""
        columns = []
        for column in self.header[: self.width]:
            if self._cells[column.index] or column.name:
                beside = None if column.unit else self._unit_beside(column.index)
                if unit := self._unit_in_cells(column.index) or beside:
                    column = replace(column, unit=unit)
                columns.append(with_remarked_unit(column, self.remarks))
        return [*columns, self.computed[0]] if self.computed else columns

    def is_computed(self, column: Column) -> bool:
        return column.index == self.width

    @cached_property
    def _cells(self) -> list[list[tuple[str, Unit | None]]]:
        """The digits and units of each column's sample."""
        columns = ([row[index] for row in self._sample] for index in range(self.width))
        return [list(filter(None, map(split_number, cells))) for cells in columns]

    def _unit_in_cells(self, index: int) -> Unit | None:
        """The unit that most cells of a column have. A few are only a note under the table."""
        units = [unit for _, unit in self._cells[index] if unit]
        return units[0] if len(units) > len(self._cells[index]) / 2 else None

    def _unit_beside(self, index: int) -> Unit | None:
        """The unit that the next column repeats in every row, as force gauges write it."""
        heading = "".join(fold(column.name) for column in self.header[index + 1 : index + 2])
        if heading and not UNIT_WORD.search(heading):
            return None
        cells = {row[index + 1] for row in self._sample if split_number(row[index])}
        cell = cells.pop() if len(cells) == 1 else ""
        return parse_unit(cell) if cell[:1].isalpha() or cell == "%" else None

    def sample(self, column: Column) -> list[str]:
        """Some cells from all over the column."""
        return [row[column.index] for row in self._sample]

    @cached_property
    def remarks(self) -> list[str]:
        """The lines of text above the headings and under the numbers."""
        names = [column.name for column in self.header if column.name]
        footer = self.rows[-_MOST_FOOTER_LINES:]
        lines = [*self.preamble, *(row for row in footer if re.search(r"[^\W\d]{3}", row))]
        headings = [line for line in self.preamble if all(name in line for name in names)][-1:]
        return [line for line in lines if not names or line not in headings]

    @cached_property
    def is_footer(self) -> Bools:
        """Rows at the end with numbers that are no point: a summary, or a note with units."""
        rows = [split_cells(row, self.separator) for row in self.rows[-_MOST_FOOTER_LINES:]]
        # The row above shows whether the first of them goes on with a run.
        above = [split_cells(row, self.separator) for row in self.rows[-len(rows) - 1 : -len(rows)]]
        labels = [next(filter(None, cells), "") for cells in above + rows]
        measured = (c.index for c in self.header[: self.width] if c.named_role != "other")
        bare = [index for index in measured if not self._unit_in_cells(index)]
        found = np.zeros(len(self.rows), bool)
        for at, (label, cells) in enumerate(
            zip(labels[len(above) :], rows, strict=True), -len(rows)
        ):
            numbers = [split_number(cells[index]) for index in bare if index < len(cells)]
            # A label on several rows names a run, as in max2_slow.
            is_run = labels.count(label) > 1 or unescaped(label)
            is_summary = SUMMARY.search(fold(label)) and not is_run
            found[at] = bool(is_summary) or any(parts and parts[1] for parts in numbers)
        return found

    def has_numbers(self, column: Column) -> bool:
        return self.is_computed(column) or bool(self._cells[column.index])

    def has_mostly_numbers(self, column: Column) -> bool:
        """Whether it is a column of numbers, and not one of text with a stray number."""
        filled = sum(not is_missing(cell) for cell in self.sample(column))
        return len(self._cells[column.index]) > filled / 2

    def columns_called(self, wanted: str) -> list[Column]:
        """The columns with this number from 1, or else with this name, with or without a unit."""
        by_number = {str(c.index + 1): c for c in (*self.header[: self.width], *self.columns)}
        if wanted in by_number:
            return [by_number[wanted]]
        found = [column for column in self.columns if column.name == wanted]
        spellings = (
            lambda column: column.name,
            lambda column: f"{column.name} {column.unit.name if column.unit else ''}",
            lambda column: re.sub(r"[(\[].*", "", column.name),
        )
        for spelling in spellings:
            found = found or [c for c in self.columns if fold(spelling(c)) == fold(wanted)]
        return found

    def column(self, wanted: str) -> Column:
        """The one column that `columns_called` finds."""
        found = self.columns_called(wanted)
        if len(found) != 1:
            raise FpdaskError(
                f"{'several columns are' if found else 'no column is'} called {wanted!r}. Give "
                f"the number of one: {self.describe_columns()}."
            )
        return found[0]

    def describe_columns(self) -> str:
        return ", ".join(map(str, self.columns[:_MOST_LISTED_COLUMNS]))

    @cached_property
    def _frame(self) -> pd.DataFrame:
        """All cells, parsed by pandas where a column is plain and kept as text elsewhere."""
        frame = self._parse()
        if frame is None:  # a stray quote has swallowed lines
            cells = (split_cells(row, self.separator)[: self.width] for row in self.rows)
            frame = pd.DataFrame(cells).reindex(columns=range(self.width))
        return frame

    def _parse(self, **how: Any) -> pd.DataFrame | None:
        names = self.separator.join(map(str, range(self.width)))
        try:
            frame = pd.read_csv(
                io.BytesIO("\n".join([names, *self.rows]).encode(errors="replace")),
                sep=r"\s+" if self.separator == " " else self.separator,
                index_col=False,
                decimal="," if self.decimal == "," != self.separator else ".",
                skipinitialspace=True,
                low_memory=False,
                **{"usecols": range(self.width), **_EXACT_FLOATS, **how},
            )
        except ValueError:
            return None
        return frame if len(frame) == len(self.rows) else None

    def numbers(self, column: Column) -> Floats:
        """The column's values, with NaN where a cell holds no number."""
        if self.computed and self.is_computed(column):
            return self.computed[1].copy()
        cells = self._frame.iloc[:, column.index]
        decimal = self.decimal or decimal_mark(
            (row[column.index] for row in self._sample), self.separator
        )
        if cells.dtype.kind in "iu" or (cells.dtype.kind == "f" and decimal):
            values = cells.to_numpy(np.float64, copy=True)
        else:
            texts = self.texts(column) if cells.dtype.kind != "f" else self._raw(column)
            values = np.array([_number(text, decimal, column) for text in texts])
        values[self.is_misaligned] = np.nan
        return values

    def texts(self, column: Column) -> list[str]:
        """The column's cells as text, without quotes."""
        cells = self._frame.iloc[:, column.index].astype(object).fillna("").tolist()
        return [_unquoted(cell) for cell in cells]

    def labels(self, column: Column, *, may_lack: bool = False) -> tuple[Ints, list[str]]:
        """Each row's index into the column's distinct texts. An empty cell repeats the last.

        If rows ``may_lack`` a label, it does so only where labels are not repeated row by row.
        """
        if self.part_of:
            whole, rows = self.part_of
            codes, names = whole.labels(column, may_lack=may_lack)
            codes, present = pd.factorize(codes[rows])
            return codes, [names[code] for code in present]
        cells = self._frame.iloc[:, column.index]
        if cells.dtype.kind in "iufb" or cells.isna().any():  # 0.10 and NA are names here
            again = self._parse(usecols=[column.index], dtype=str, keep_default_na=False)
            cells = cells if again is None else again.iloc[:, 0]
        codes, written = pd.factorize(cells.fillna(""))
        texts = np.array([unescaped(str(cell)) or _unquoted(cell) for cell in written], object)
        is_given = (texts != "")[codes]
        if may_lack and (is_given[1:] & (np.diff(codes) == 0)).any():
            is_given[:] = True
        filled = np.where(is_given, np.arange(len(codes)), 0)
        codes, distinct = pd.factorize(texts[codes[np.maximum.accumulate(filled)]])
        return codes, list(distinct)

    def _raw(self, column: Column) -> list[str]:
        return [self.cell(row, column) for row in range(len(self.rows))]

    def cell(self, row: int, column: Column) -> str:
        cells = split_cells(self.rows[row], self.separator)
        return cells[column.index] if column.index < len(cells) else ""


def _unquoted(cell: object) -> str:
    return str(cell).strip().removeprefix("=").strip("\"'")


def _number(text: str, decimal: str | None, column: Column) -> float:
    """The number in a cell, converted to the column's unit if the cell has another."""
    if decimal == "." and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    parts = split_number(text)
    unit = parts[1] if parts else None
    if unit is None or column.unit is None or unit == column.unit:
        return to_number(text, decimal)
    same_kind = unit.kind == column.unit.kind
    return to_number(text, decimal) * unit.size / column.unit.size if same_kind else np.nan
