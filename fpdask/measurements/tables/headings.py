"""Finding the name, the unit and the role of each column in the lines above its numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from fpdask.errors import FpdaskError
from fpdask.measurements.tables.cells import NUMBER, is_empty, split_cells, split_number
from fpdask.measurements.tables.escaping import unescaped
from fpdask.measurements.tables.units import PLAIN, Unit, parse_unit, split_unit
from fpdask.measurements.tables.vocabulary import ROLES, TRUE, UNIT_WORD, first_match, fold

_ROLE_OF_UNIT = {"length": "travel", "force": "force", "stress": "stress", "time": "time"}
_SHOWN_CHARACTERS = 60  # of a heading, in a message
_LONGEST_REMARK = 300  # characters, which bounds the search for units in a line
_CLAUSES = re.compile(
    r"[:=,;|\t()\[\]]|\s(?:in|and|und|en|is|are)\s+(?:in\s+)?(?=\S)|\s{2,}|(?<=nits)\s(?!in\s)|(?<=nit)\s(?!in\s)"
)
_ALL_UNITS = re.compile(r"(all|values|data|length|measurement|system|si|e?[ns]| )*")


@dataclass(frozen=True)
class Column:
    """What the header says of one column."""

    index: int
    name: str = ""
    unit: Unit | None = None
    title: str = ""  # what stands over it and its neighbours: a specimen or a test
    remark: str = ""  # the line that gives its unit, if the heading has none
    is_escaped: bool = False  # fpdask escapes only the names of forces, which mean nothing else
    given_role: str | None = None  # what an option says it holds, whatever it is called

    @property
    def named_role(self) -> str | None:
        """What the column holds by its name alone."""
        if self.given_role:
            return self.given_role
        return "force" if self.is_escaped else first_match(ROLES, self.name)

    @property
    def role(self) -> str | None:
        """What the column holds. The unit decides over the name."""
        named = self.named_role
        if self.unit is None or named == "other" or self.given_role:
            return named
        if self.unit.kind != "ratio":
            return _ROLE_OF_UNIT.get(self.unit.kind, "other")
        if named in ("stretch", "stress", "force", "time"):
            return named if self.unit.size == 1 or named == "stretch" else "other"
        return "strain" if named or self.unit.name != "-" else None

    @property
    def is_true(self) -> bool:
        """Whether it is a true stress or strain."""
        return bool(TRUE.search(fold(self.name)))

    def __str__(self) -> str:
        name = f" {self.name[:_SHOWN_CHARACTERS]!r}" if self.name else ""
        origin = f", from {self.remark[:_SHOWN_CHARACTERS]!r}" if self.remark else ""
        unit = f" ({self.unit.name}{origin})" if self.unit else ""
        return f"column {self.index + 1}{name}{unit}"


def read_header(lines: Sequence[str], separator: str, pattern: str) -> tuple[list[Column], int]:
    """The columns of rows like ``pattern``, and which of ``lines`` names them (−1 if none)."""
    rows = [_heading_cells(line, separator, pattern) for line in lines]
    numeric = [i for i, kind in enumerate(pattern) if kind == NUMBER]
    words = [[row[i] for i in numeric if _is_word(row[i])] for row in rows]
    of_units = [i for i, row in enumerate(words) if _are_units(row)]
    of_names = [i for i, row in enumerate(words) if len(row) > 1 and i not in of_units]
    if not of_names and not (of_units and len(words[of_units[-1]]) > 1):
        return [], -1
    at = max(of_names, key=lambda i: (_heading_score(words[i]), i)) if of_names else of_units[-1]
    blank = [""] * len(rows[at])
    names = rows[at] if of_names else blank
    # Above the names, a unit beside a number is a setting's, as in "k (N/m), 0.05".
    near = [i for i in of_units if i >= at or (i == at - 1 and not _has_a_value(rows[i]))]
    units = rows[near[-1]] if near else blank
    beside = [i for i in (at - 1, at + 1) if 0 <= i < len(rows) and i not in of_units]
    titles = _titles([rows[i] for i in beside], len(names))
    columns = []
    for index, (heading, title) in enumerate(zip(names, titles, strict=True)):
        written, _, unit_text = heading.partition(" ")
        if name := unescaped(written):
            columns.append(Column(index, name, parse_unit(unit_text), is_escaped=True))
            continue
        name, unit = split_unit(heading)
        if qualifier := next((rows[i][index] for i in beside if _qualifies(rows[i], index)), ""):
            name = f"{qualifier} {name}"
        stated = parse_unit(units[index]) if index < len(units) else None
        columns.append(Column(index, name, _one_unit(heading, unit, stated), title))
    return columns, at


def with_remarked_unit(column: Column, remarks: Sequence[str]) -> Column:
    """Give a column without a unit the one that lines like ``Force unit: lbF`` agree on."""
    role = "travel" if column.role == "elongation" else column.role
    said = [found for line in remarks for found in _units_in(line)] if not column.unit else []
    own = {unit: line for about, unit, line in said if about == role}
    general = {u: line for about, u, line in said if not about and _role_of(u) == role != "strain"}
    if len(units := own or general) != 1:
        return column
    ((unit, line),) = units.items()
    return replace(column, unit=unit, remark=" ".join(line.split()))


def _role_of(unit: Unit) -> str:
    return "strain" if unit.kind == "ratio" else _ROLE_OF_UNIT.get(unit.kind, "other")


@lru_cache(maxsize=1024)
def _units_in(line: str) -> list[tuple[str | None, Unit, str]]:
    """Each unit that follows no number, with the role of the words before it if they have one."""
    found: list[tuple[str | None, Unit, str]] = []
    label = ""
    parts = [part.strip(" .\"'#*") for part in _CLAUSES.split(line[:_LONGEST_REMARK])]
    parts = [piece for part in parts for piece in _split_listed_units(part) if piece]
    is_on_units = bool(UNIT_WORD.search(fold(line)) or re.search(r"\w in \S", line))
    for part, following in zip(parts, [*parts[1:], ""], strict=False):
        unit = parse_unit(part)
        if unit is None or unit == PLAIN:
            label = "#" if split_number(part) else f"{label} {part}".strip()
            continue
        about = first_match(ROLES, label)
        is_value = label.endswith("#") or split_number(following)
        if not is_value and about and _is_unit_of(about, unit) and (is_on_units or len(parts) == 2):
            found.append((_role_of(unit), unit, line))
        elif not is_value and is_on_units and _ALL_UNITS.fullmatch(UNIT_WORD.sub("", fold(label))):
            found.append((None, unit, line))
        label = ""
    return found


def _split_listed_units(text: str) -> list[str]:
    """Split a list of units at its slashes. kN/in is two units, while N/mm² is one."""
    pieces = text.split("/")
    kinds = [unit and unit.kind for unit in map(parse_unit, pieces[:2])]
    return pieces if kinds == ["force", "length"] else [text]


def _is_unit_of(role: str, unit: Unit) -> bool:
    return _role_of(unit) == role or (role, unit.kind) == ("elongation", "length")


def _one_unit(heading: str, in_name: Unit | None, below: Unit | None) -> Unit | None:
    """The unit from a heading or from the row below it, which must not disagree."""
    if in_name is None or below is None or below == PLAIN:
        return in_name or below
    if in_name.kind == below.kind != "time" and in_name.size != below.size:
        raise FpdaskError(
            f"the heading {heading[:_SHOWN_CHARACTERS]!r} stands over the unit {below.name}. "
            "Remove the wrong one."
        )
    return below


def _heading_cells(line: str, separator: str, pattern: str) -> list[str]:
    """The cells of a line above the numbers, padded to the width of ``pattern``."""
    line = re.sub(r"^(#+|//|% )\s*(?![,;\t])((columns|units): )?", "", line)
    cells = _spaced_cells(line, len(pattern)) if separator == " " else split_cells(line, separator)
    if separator == "," and '"' not in line and len(cells) > len(pattern):
        cells = [cell.strip() for cell in re.split(r",(?![^(\[]*[)\]])", line)]
    return cells + [""] * (len(pattern) - len(cells))


def _spaced_cells(line: str, count: int) -> list[str]:
    """Split headings at spaces. Names may hold some too, so take the way that gives ``count``."""
    readings = (
        re.split(r"\s{2,}|\t", line.strip()),
        split_cells(line, " "),
        re.findall(r"\S[^\s(\[]*(?:\s*[(\[][^)\]]*[)\]])?", line),
        re.findall(r"\S[^(\[]*[(\[][^)\]]*[)\]]", line),
    )
    return next(
        ([c.strip('"') for c in cells] for cells in readings if len(cells) == count), [line]
    )


def _is_word(cell: str) -> bool:
    return not is_empty(cell) and not split_number(cell)


def _has_a_value(cells: list[str]) -> bool:
    return any(split_number(cell) and not parse_unit(cell) for cell in cells)


def _are_units(cells: list[str]) -> bool:
    known = sum(bool(parse_unit(cell)) for cell in cells)
    # A field's headings x, y, u, v hold a volt, and no more.
    return known > len(cells) / 2 or (known > 0 and all(cell[0] in "([" for cell in cells))


def _heading_score(cells: list[str]) -> int:
    """How much a line looks like the headings: its words count, and those with a role twice."""
    return len(cells) + sum(Column(0, *split_unit(cell)).role is not None for cell in cells)


def _qualifies(row: list[str], index: int) -> bool:
    """Whether a cell is the other half of a heading on two lines, as in True / Stress."""
    return index < len(row) and bool(TRUE.fullmatch(fold(row[index])))


def _titles(rows: list[list[str]], count: int) -> list[str]:
    """The title over each column. A cell also stands for the empty ones to its right."""
    titles = [""] * count
    for row in rows:
        current = ""
        for index in range(count):
            current = (row[index] if index < len(row) else "") or current
            titles[index] = f"{titles[index]} {current}".strip()
    return titles
