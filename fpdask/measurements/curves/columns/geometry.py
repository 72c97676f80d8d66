"""Finding the size of a test piece in the lines above its table, or on a sheet of results."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from fpdask.measurements.curves.columns.naming import axis_in
from fpdask.measurements.tables.cells import split_cells, split_number, to_number
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit, parse_unit, split_unit
from fpdask.measurements.tables.vocabulary import (
    ID_COLUMN,
    SIZES,
    SPECIMEN_COLUMN,
    SPRING_CONSTANT,
    SUMMARY,
    first_match,
    fold,
)

_SIZE = re.compile(r"[xy]? ?size")
_NUMBER = re.compile(r"^(no|nr|n|number|nummer|序号|番号)?$")
_SYMBOLS = {"a 0": "thickness", "b 0": "width", "d 0": "diameter", "s 0": "area", "h 0": "length"}
# The sizes of the vocabulary that give each length, from the likeliest to the least.
_STATED_AS = {
    "length": ("gauge length", "length", "first size"),
    "height": ("gauge length", "length", "thickness"),
    "diameter": ("diameter",),
    "radius": ("tip radius", "tip diameter"),
    "thickness": ("thickness",),
}
_Entry = tuple[str, str, Unit | None]  # a label, the cell with its value, and a unit beside that


def stated_size(table: Table, wanted: str, axis: int | None) -> tuple[float, str] | None:
    """The "area" in mm² or a length in mm, and its origin, if the file leaves no doubt."""
    rows = [split_cells(line, table.separator) for line in table.preamble]
    own = _sizes(table, [*_entries(rows, table.separator), *_first_sizes(table)], axis)
    if found := _size_from(own, wanted):
        return found[0], f"the file's {found[1]}"
    sheets = {
        name: list(_entries(_rows_about(table.sheet, lines), "\t"))
        for name, lines in table.results.items()
        if name != table.sheet
    }
    elsewhere = _sizes(table, [entry for entries in sheets.values() for entry in entries], axis)
    if found := _size_from(elsewhere | own, wanted):
        names = [repr(name) for name, entries in sheets.items() if _sizes(table, entries, axis)]
        return found[0], f"{found[1]} on sheet {' and '.join(names)}"
    return None


def _size_from(sizes: dict[str, set[float]], wanted: str) -> tuple[float, str] | None:
    """The area or the length, and the sizes that give it."""
    ways: list[tuple[str, ...]]
    if wanted in _STATED_AS:
        ways = [(name,) for name in _STATED_AS[wanted]]
    else:
        both = "diameter" in sizes and "width" in sizes
        ways = [("area",)] if both else [("area",), ("width", "thickness"), ("diameter",)]
    way = next((way for way in ways if all(name in sizes for name in way)), None)
    if way is None or any(len(sizes[name]) > 1 for name in way):
        return None
    values = [min(sizes[name]) for name in way]
    origin = " × ".join(f"{name} {value:g}" for name, value in zip(way, values, strict=True))
    if (wanted, way) == ("area", ("diameter",)):
        return math.pi * (values[0] / 2) ** 2, origin
    return values[0] / 2 if way == ("tip diameter",) else math.prod(values), origin


def stated_spring_constant(table: Table) -> float | None:
    """The stiffness of a cantilever in N/mm, if the lines above a table give one."""
    rows = [split_cells(line, table.separator) for line in table.preamble]
    for label, cell, beside in _beside(rows, table.separator):
        name, in_label = split_unit(label.strip(" :=#"))
        parts = split_number(cell)
        unit = (parts and parts[1]) or beside or in_label
        if unit is None and "spring" in name.lower():  # JPK's exports are all in SI units
            unit = parse_unit("N/m")
        if SPRING_CONSTANT.search(fold(name)) and unit and unit.kind == "stiffness":
            return _number_in(table, cell) * unit.size
    return None


def _number_in(table: Table, cell: str) -> float:
    return to_number(cell, table.decimal or ("," if "," in cell else "."))


def _rows_about(sheet: str, lines: list[str]) -> list[list[str]]:
    """The cells of a sheet of results, without those of other specimens than the one on ``sheet``.

    Specimens may have a row each, a column each, or a block of rows under their name.
    """
    rows = [split_cells(line, "\t") for line in lines]
    rows = [row for row in rows if not SUMMARY.search(fold(next(filter(None, row), "")))]
    kept: list[list[str]] = []
    own_column, labels, is_under_another = None, None, False
    for row in rows:
        names = [at for at, cell in enumerate(row) if _is_like(cell, sheet)]
        own = [at for at in names if fold(row[at]) == fold(sheet)]
        if not any(row):
            own_column = labels = None
        elif any(map(split_number, row)):
            if own_column is not None:
                row = [c for at, c in enumerate(row) if at == own_column or not split_number(c)]
            elif not own and (names or is_under_another or _has_another_number(sheet, row, labels)):
                continue
        elif len(names) > 1:
            own_column = own[0] if own else len(row)
        elif names:
            is_under_another = not own
        elif any(first_match(SIZES, cell) or _symbol(cell) for cell in row):
            labels = row
        kept.append(row)
    return kept


def _is_like(cell: str, sheet: str) -> bool:
    """Whether a cell names this sheet's specimen, or another of the same series."""
    stems = [re.sub(r"[\d ]+$|\b[a-z]$", "", fold(name)).strip() for name in (cell, sheet)]
    return fold(cell) == fold(sheet) or (stems[0] == stems[1] != "" and stems[0] != fold(cell))


def _has_another_number(sheet: str, row: list[str], labels: list[str] | None) -> bool:
    """Whether a row under these ``labels`` numbers its specimen otherwise than the sheet does."""
    number = re.search(r"\d+$", sheet)
    for label, cell in zip(labels or (), row, strict=False):
        is_id = any(words.search(fold(label)) for words in (SPECIMEN_COLUMN, ID_COLUMN, _NUMBER))
        if is_id and number and cell.isdecimal():
            return int(cell) != int(number[0])
    return False


def _entries(rows: list[list[str]], separator: str) -> Iterator[_Entry]:
    yield from _beside(rows, separator)
    yield from _below(rows)


def _symbol(label: str) -> str | None:
    """The size that a symbol of ISO 527 and of Zwick's software stands for."""
    return _SYMBOLS.get(fold(split_unit(label)[0]))


def _sizes(table: Table, entries: list[_Entry], axis: int | None) -> dict[str, set[float]]:
    """Every value that ``entries`` give for each size, in mm or mm². An axis's own go first."""
    sizes: dict[str, set[float]] = defaultdict(set)
    shared: dict[str, set[float]] = defaultdict(set)
    for label, cell, unit in entries:
        name, in_label = split_unit(label.strip(" :="))
        size = "first size" if _SIZE.fullmatch(fold(name)) else first_match(SIZES, name)
        parts, marked = split_number(cell), axis if axis is None else axis_in(name)
        unit = (parts and parts[1]) or unit or in_label
        if size is None and (size := _symbol(name)) and unit and unit.kind == "area":
            size = "area"  # A0 is one, and a0 a thickness
        if size and parts and unit and unit.kind == ("area" if size == "area" else "length"):
            value = _number_in(table, cell) * unit.size
            if value > 0 and marked in (axis, None):
                (sizes if marked == axis else shared)[size].add(value)
    if shared.get("width") != shared.get("length"):  # which of them lies along this axis?
        return {name: shared[name] for name in shared if name not in ("width", "length")} | sizes
    return shared | sizes


def _first_sizes(table: Table) -> Iterator[_Entry]:
    """CellScale's testers record the distance between the grips beside their travel."""
    for column in table.columns:
        if _SIZE.fullmatch(fold(column.name)):
            yield column.name, table.cell(0, column), column.unit


def _beside(rows: list[list[str]], separator: str) -> Iterator[_Entry]:
    """Sizes beside their labels: ``Width: 6 mm``, ``Width (mm);6`` or ``Width,mm,6``."""
    for row in rows:
        cells = [" ".join(row)] if separator == " " else row
        cells = [
            p.strip() for cell in cells for p in re.split(r"[:=](?=\s*\d)|;", cell) if p.strip()
        ]
        for at, label in enumerate(cells[:-1]):
            rest = cells[at + 1 :]
            if (
                len(rest) > 1
                and separator == ","
                and re.fullmatch(r"\d+,\d+ ?\w*", ",".join(rest[:2]))
            ):
                continue  # perhaps one number with a decimal comma
            before = None if split_number(rest[0]) else parse_unit(rest[0])
            for cell in rest[bool(before) :]:
                if not split_number(cell):
                    break
                after = next((c for c in rest if not split_number(c)), "")
                yield label, cell, before or parse_unit(after)


def _below(rows: list[list[str]]) -> Iterator[_Entry]:
    """Sizes in a small table under their labels, perhaps with a row of units."""
    for at, labels in enumerate(rows):
        if any(map(split_number, labels)):
            continue
        for index, label in enumerate(labels):
            unit = None
            for row in rows[at + 1 :] if first_match(SIZES, label) or _symbol(label) else ():
                cell = row[index] if index < len(row) else ""
                if split_number(cell):
                    yield label, cell, unit
                elif unit or not (unit := parse_unit(cell)):
                    break
