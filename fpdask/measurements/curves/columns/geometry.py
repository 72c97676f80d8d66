"""Finding the size of a test piece in the lines above its table."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from fpdask.measurements.curves.columns.naming import axis_in
from fpdask.measurements.tables.cells import split_cells, split_number, to_number
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit, parse_unit, split_unit
from fpdask.measurements.tables.vocabulary import SIZES, first_match, fold

_SIZE = re.compile(r"[xy]? ?size")


def stated_size(table: Table, wanted: str, axis: int | None) -> tuple[float, str] | None:
    """The "area" in mm² or the "length" in mm, and its origin, if the file leaves no doubt."""
    sizes = _sizes(table, axis)
    ways: list[tuple[str, ...]]
    if wanted == "length":
        ways = [("gauge length",), ("length",), ("first size",)]
    else:
        both = "diameter" in sizes and "width" in sizes
        ways = [("area",)] if both else [("area",), ("width", "thickness"), ("diameter",)]
    way = next((way for way in ways if all(name in sizes for name in way)), None)
    if way is None or any(len(sizes[name]) > 1 for name in way):
        return None
    values = [min(sizes[name]) for name in way]
    origin = " × ".join(f"{name} {value:g}" for name, value in zip(way, values, strict=True))
    size = math.pi / 4 * values[0] ** 2 if way == ("diameter",) else math.prod(values)
    return size, f"the file's {origin}"


def _sizes(table: Table, axis: int | None) -> dict[str, set[float]]:
    """Every value that the file gives for each size, in mm or mm². An axis's own go first."""
    rows = [split_cells(line, table.separator) for line in table.preamble]
    sizes: dict[str, set[float]] = defaultdict(set)
    shared: dict[str, set[float]] = defaultdict(set)
    for label, cell, unit in (*_beside(rows, table.separator), *_below(rows), *_first_sizes(table)):
        name, in_label = split_unit(label.strip(" :="))
        size = "first size" if _SIZE.fullmatch(fold(name)) else first_match(SIZES, name)
        parts, marked = split_number(cell), axis if axis is None else axis_in(name)
        unit = (parts and parts[1]) or unit or in_label
        if size and parts and unit and unit.kind == ("area" if size == "area" else "length"):
            value = to_number(cell, table.decimal or ("," if "," in cell else ".")) * unit.size
            if value > 0 and marked in (axis, None):
                (sizes if marked == axis else shared)[size].add(value)
    if shared.get("width") != shared.get("length"):  # which of them lies along this axis?
        return {name: shared[name] for name in shared if name not in ("width", "length")} | sizes
    return shared | sizes


def _first_sizes(table: Table) -> Iterator[tuple[str, str, Unit | None]]:
    """CellScale's testers record the distance between the grips beside their travel."""
    for column in table.columns:
        if _SIZE.fullmatch(fold(column.name)):
            yield column.name, table.cell(0, column), column.unit


def _beside(rows: list[list[str]], separator: str) -> Iterator[tuple[str, str, Unit | None]]:
    """Sizes beside their labels: ``Width: 6 mm``, ``Width (mm);6`` or ``Width,mm,6``."""
    for row in rows:
        cells = [" ".join(row)] if separator == " " else row
        cells = [p.strip() for cell in cells for p in re.split(r"[:=](?=\s*\d)", cell) if p.strip()]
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


def _below(rows: list[list[str]]) -> Iterator[tuple[str, str, Unit | None]]:
    """Sizes in a small table under their labels, perhaps with a row of units."""
    for at, labels in enumerate(rows):
        if any(map(split_number, labels)):
            continue
        for index, label in enumerate(labels):
            unit = None
            for row in rows[at + 1 :] if first_match(SIZES, label) else ():
                cell = row[index] if index < len(row) else ""
                if split_number(cell):
                    yield label, cell, unit
                elif unit or not (unit := parse_unit(cell)):
                    break
