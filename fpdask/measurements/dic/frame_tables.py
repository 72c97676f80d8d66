"""Reading the points of frames that are tables: one with care, and then its like quickly."""

import io
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, located
from fpdask.measurements.dic.columns import (
    MILLIMETRE,
    FieldColumns,
    candidates,
    field_columns,
    has_field,
    pixel_unit,
)
from fpdask.measurements.dic.layouts import without_volts
from fpdask.measurements.dic.stages import with_stated_unit
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import SUMMARY, fold
from fpdask.wording import option

_DISPLACEMENTS = ("ux", "uy", "uz")
_LONGEST_ROW = 4000  # bytes, which hold some hundreds of columns


@dataclass(frozen=True, eq=False)
class Points:
    """What one file holds."""

    values: dict[str, Floats]  # x, ux and so on in mm, without the points that are marked as lost
    channels: dict[Column, float]  # such as the time and the force, in the units of their columns


class TableFrames:
    """Reads the frames that are laid out like a typical one."""

    def __init__(self, typical: Path, options: Options, log: Log) -> None:
        self.options, self.log = options, log
        with located(typical.name):
            table = self._table(typical, log)
            field = field_columns(table, options, from_camera=True)
            self.layout, self.flags, self.in_pixels = field.layout, field.flags, bool(field.pixels)
            further = {k: found[0] for k, found in candidates(table, field.layout).items() if found}
            self.points = further | field.columns
            self.sizes = {key: self._size(key, field) for key in self.points}
            self.channels = _repeated(table, options)
        self.separator, self.decimal = table.separator, table.decimal
        self.skipped = int(table.lines[0]) - 1
        self.heading = None if table.sheet else self._heading_and_body(typical.read_bytes())[0]
        log.note(_about_columns(field, options))

    def _size(self, key: str, field: FieldColumns) -> float:
        """The unit of a column, in millimetres."""
        column = self.points[key]
        if key == "id":
            return 1.0
        if key in field.pixels:
            return pixel_unit(column, self.options).size
        units = [c.unit for c in (column, *field.columns.values()) if c.unit]
        if column.unit and column.unit.kind not in ("length", "ratio"):
            raise FpdaskError(f"{column} is not in a unit of length. Export it in mm or pixels.")
        return next((unit for unit in units if unit.kind == "length"), MILLIMETRE).size

    def _table(self, path: Path, log: Log) -> Table:
        tables = load_tables(path, self.options, log)
        # A stage's own row is a table too, but an earlier one.
        table = max(reversed(tables), key=lambda table: (has_field(table), len(table.rows)))
        return with_stated_unit(table)

    def _heading_and_body(self, raw: bytes) -> tuple[bytes, bytes]:
        """The line above the numbers, and the numbers."""
        *above, body = raw.split(b"\n", self.skipped)
        return above[-1].strip() if above else b"", body

    def read(self, path: Path, keys: tuple[str, ...]) -> Points:
        """The points of a frame, with those of the ``keys`` that the series has."""
        points = {key: self.points[key] for key in keys if key in self.points}
        columns = list(dict.fromkeys([*points.values(), *self.flags, *self.channels]))
        with located(path.name):
            cells = self._read_quickly(path, columns)
            if cells is None:
                cells = self._read_tolerantly(path, columns)
        read = dict(zip(columns, cells.T, strict=True))
        is_sound = np.ones(len(cells), bool)
        for column, flag in self.flags.items():
            is_sound &= ~flag.is_lost(read[column])
        return Points(
            {key: read[column][is_sound] * self.sizes[key] for key, column in points.items()},
            {c: float(known[0]) for c in self.channels if len(known := _finite(read[c]))},
        )

    def _read_quickly(self, path: Path, columns: list[Column]) -> Floats | None:
        """The values by pandas alone, or None if this frame is not laid out like the first."""
        places = [column.index for column in columns]
        with suppress(ValueError, OSError):
            heading, body = self._heading_and_body(raw := path.read_bytes())
            ends_at_heading = self.heading and _is_blank(body) and b"\r" not in heading
            if _is_blank(raw) or ends_at_heading:
                self.log.note(f"{path.name} holds no points.")
                return np.empty((0, len(places)))
            if heading != self.heading or self.decimal is None or b"\0" in body:
                return None
            last_line = body[-_LONGEST_ROW:].rstrip().rpartition(b"\n")[2].lstrip(b'" ')
            if last_line[:1].isalpha() and SUMMARY.search(fold(last_line.decode("latin-1"))):
                return None
            cells = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if self.separator == " " else self.separator,
                decimal=self.decimal,
                header=None,
                usecols=places,
                dtype=float,
                skipinitialspace=True,
                encoding="latin-1",
            )
            # The columns come in the file's order, and NumPy reorders them faster than pandas.
            return cells.to_numpy()[:, np.searchsorted(np.unique(places), places)]
        return None

    def _read_tolerantly(self, path: Path, columns: list[Column]) -> Floats:
        """The values of a frame whose columns have to be found again."""
        table = self._table(path, Log())
        if table.decimal is None:  # its own numbers leave the mark open
            table = replace(table, given_decimal=self.decimal)
        own = [*table.columns, *map(without_volts, table.columns)]
        found = {column: same for column in columns if (same := _same_among(own, column))}
        moved = [self.points[key] for key in _DISPLACEMENTS if key in self.points]
        is_bare = "id" in self.points and not any(column in found for column in moved)
        if missing := [c for c in columns if c not in found and not (is_bare and c in moved)]:
            raise FpdaskError(
                f"it lacks {missing[0]}, which other frames have. Export all frames alike, or "
                "choose them with a pattern."
            )
        log = Log(findings=self.log.findings).about(path.name)
        values, kept = read_rows(
            table, list(found.values()), self.options, log, optional=len(found)
        )
        cells = np.full((kept.sum(), len(columns)), np.nan)
        cells[:, [column in found for column in columns]] = values[kept]
        return cells


def _same_among(others: list[Column], column: Column) -> Column | None:
    """The one column with this heading, be it with other capitals or spaces."""
    alike = {c for c in others if (fold(c.name), c.unit) == (fold(column.name), column.unit)}
    # To VIC-3D, X is not x.
    exact = [other for other in others if other in alike and other.name == column.name]
    is_plain = len(alike) == 1 and (column.unit or len(column.name) > 1)
    return next(iter(exact or (alike if is_plain else ())), None)


def _is_blank(text: bytes) -> bool:
    return not text or text.isspace()


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _repeated(table: Table, options: Options) -> list[Column]:
    """The columns that hold one time or one force in every row, or the force that was named."""

    def is_repeated(column: Column) -> bool:
        return len(np.unique(_finite(table.numbers(column)))) == 1

    found: dict[str, Column] = {}
    if options.stress_column:
        found["force"] = table.column(options.stress_column)
        if not is_repeated(found["force"]):
            raise FpdaskError(
                f"{found['force']} is not the same in every row, so it is not the frame's force. "
                f"Choose another with {option('stress_column')}, or add the machine's log."
            )
    for column in table.columns:
        role = column.role
        if role in ("time", "force") and role == column.named_role and is_repeated(column):
            found.setdefault(role, column)
    return list(found.values())


def _about_columns(field: FieldColumns, options: Options) -> str:
    columns = field.columns.values()
    if field.pixels:
        unit = f"with pixels of {options.pixel_size:g} mm"
    else:
        units = dict.fromkeys(c.unit.name for c in columns if c.unit and c.unit.kind == "length")
        unit = f"in {' and '.join(units)}" if units else "taken to be in mm"
        if options.pixel_size is not None:
            unit += f", so {option('pixel_size')} is not used"
    program = f" of {field.layout.program}" if field.layout.program else ""
    return f"Points{program}: {', '.join(repr(column.name[:60]) for column in columns)}, {unit}."
