"""Reading a rubber's datasheet, which calls the stress at 100, 200 or 300 % strain a modulus."""

import re
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.tables.cells import is_missing, split_cells, split_number, to_number
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.layout import find_tables
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import PERCENT, Unit, parse_unit, split_unit
from fpdask.measurements.tables.vocabulary import MODULUS, ROLES, SLOPE, fold

MOST_ROWS = 12  # of strains on a datasheet
MOST_LINES = 200  # a longer file is no datasheet
_STRAIN = re.compile(r"(?<![\d.,])(\d{2,3}) ?%|\b[MS] ?(\d{2,3})\b")

_Rows = list[tuple[int, list[str]]]  # the cells of lines, each after its line's number


class _Point(NamedTuple):
    line: int
    compound: str
    strain: float  # in per cent
    stress: float
    unit: Unit | None


def with_modulus_as_stress(table: Table, log: Log) -> Table:
    """A short table of strains and moduli, with the modulus as the stress that it is."""
    if len(table.rows) > MOST_ROWS:
        return table
    roles = {column.role for column in table.columns}
    moduli = [c for c in table.columns if _is_a_stress(c.name) and not _STRAIN.search(c.name)]
    if "strain" not in roles or roles & {"stress", "force"} or len(moduli) != 1:
        return table
    log.note(f"{moduli[0]} is taken as the stress at each strain, as on a rubber's datasheet.")
    header = list(table.header)
    header[moduli[0].index] = replace(header[moduli[0].index], given_role="stress")
    return replace(table, header=tuple(header))


def in_rows(lines: list[str], separator: str, decimal: str | None, sheet: str) -> list[Table]:
    """A table that has a row of strains and a row of stresses, each after its heading."""
    rows = [split_cells(line, separator) for line in lines]
    rows = [row for row in rows if sum(bool(split_number(cell)) for cell in row) > 1]
    roles = [Column(0, *split_unit(row[0])).role for row in rows]
    if not {"strain", "stretch"} & set(roles):
        return []
    turned = ["\t".join(cells) for cells in zip_longest(*rows, fillvalue="")]
    return find_tables(turned, "\t", decimal, sheet)


def listed_properties(lines: list[str], sheet: str, decimal: str | None, log: Log) -> list[Table]:
    """A table of the stresses that a list of properties gives, as in ``100% modulus, 1.7, MPa``.

    The properties may also be the headings of columns. Several compounds are told apart by a
    column ``material``.
    """
    named = [line for line in lines if re.search(r"\d ?%|M ?\d\d", line) and _is_a_stress(line)]
    separator = next((mark for mark in "\t;|," if all(mark in line for line in named)), ":")
    cells = [split_cells(line, separator) for line in lines]
    rows = list(enumerate(cells, 1))
    for line, row in rows:
        if sum(_strain_in(cell) is not None for cell in row) > 1:
            turned = zip_longest(*cells[line - 1 :], fillvalue="")
            rows = [(line, list(column)) for column in turned]
            break
    properties = [(line, row) for line, row in rows if any(map(_strain_in, row))]
    headings = _headings(rows, properties) if properties else []
    columns = _value_columns(properties)
    points = [point for each in properties for point in _points(each, columns, headings, decimal)]
    if len({point.strain for point in points}) < 2:
        return []
    log.note("A datasheet, whose moduli are read as nominal stresses. Nothing else in it is used.")
    return [_table(points, sheet)]


def _is_a_stress(label: str) -> bool:
    name = fold(label)
    return bool((MODULUS.search(name) or ROLES["stress"].search(name)) and not SLOPE.search(name))


def _strain_in(label: str) -> float | None:
    """The strain in per cent of a label such as ``M100`` or ``Tensile stress at 300 %``."""
    found = _STRAIN.search(label)
    return float(found[1] or found[2]) if found and _is_a_stress(label) else None


def _headings(rows: _Rows, properties: _Rows) -> list[str]:
    """The last line of several words above the properties, which names compounds or units."""
    above = [row for _, row in rows[: rows.index(properties[0])]]
    worded = [row for row in above if sum(map(bool, row)) > 1 and not any(map(split_number, row))]
    return worded[-1] if worded else []


def _value(cell: str) -> str:
    """A cell without the same value in another unit, which may follow in brackets."""
    return re.sub(r"\s*\(.*\)$", "", cell)


def _value_columns(properties: _Rows) -> list[int]:
    """The columns with numbers. Before the labels these only count the lines, if others follow."""
    after, before = set(), set()
    for _, row in properties:
        label = next(at for at, cell in enumerate(row) if _strain_in(cell))
        numeric = {at for at, cell in enumerate(row) if split_number(_value(cell))}
        after |= {at for at in numeric if at > label}
        before |= numeric
    return sorted(after or before)


def _points(
    numbered: tuple[int, list[str]], columns: list[int], headings: list[str], decimal: str | None
) -> list[_Point]:
    """The value of a property for each compound. Of one in several units, the first is taken."""
    line, row = numbered
    label, strain = next((cell, strain) for cell in row if (strain := _strain_in(cell)))
    said = [split_unit(label)[1], *map(parse_unit, [*row, *re.findall(r"[A-Za-z][\w/]*", label)])]
    of_row = next((unit for unit in said if unit and unit.kind == "stress"), None)
    points: dict[str, _Point] = {}
    for at, (cell, heading) in enumerate(zip_longest(map(_value, row), headings, fillvalue="")):
        if at not in columns or is_missing(cell):
            continue
        if (parts := split_number(cell)) is None:
            raise FpdaskError(
                f"line {line}: {label} is {cell!r}, which is not one number. Correct it."
            )
        name, in_heading = ("", own) if (own := parse_unit(heading)) else split_unit(heading)
        unit = parts[1] or in_heading or of_row
        value = to_number(cell, decimal or _decimal_mark(unit, cell))
        compound = name if headings else f"column {at + 1}"
        points.setdefault(compound, _Point(line, compound, strain, value, unit))
    return list(points.values())


def _decimal_mark(unit: Unit | None, cell: str) -> str | None:
    """No rubber has a modulus of 1.2 psi, so 1,200 psi has a mark of thousands."""
    return "." if "," not in cell or (unit and unit.name == "psi") else None


def _table(points: list[_Point], sheet: str) -> Table:
    compounds = list(dict.fromkeys(point.compound for point in points))
    points = sorted(points, key=lambda point: (compounds.index(point.compound), point.strain))
    unit = next((point.unit for point in points if point.unit), None)
    rows = []
    for _, compound, strain, stress, own in points:
        size = own.size / unit.size if own and unit else 1
        rows.append(f"{strain:g}\t{stress * size!r}\t{compound}")
    header = (Column(0, "Nominal strain", PERCENT), Column(1, "Nominal stress", unit))
    # Later steps tell points apart by their lines, which several may share here.
    first_line = min(point.line for point in points)
    return Table(
        sheet=sheet,
        header=(*header, Column(2, "material")) if len(compounds) > 1 else header,
        preamble=("uniaxial",),
        rows=rows,
        lines=first_line + np.arange(len(rows)),
        is_misaligned=np.zeros(len(rows), bool),
        width=len(header) + (len(compounds) > 1),
        separator="\t",
        given_decimal=".",
    )
