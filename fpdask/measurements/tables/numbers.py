"""Cells → numbers, whichever way a country writes them."""

import math
import re
from collections.abc import Iterable

from fpdask.errors import FpdaskError
from fpdask.measurements.tables.units import Unit, parse_unit
from fpdask.wording import option

_NUMBER = re.compile(
    r"'?([+-]? ?(?:\d+(?:[.,'’ ]\d+)*\.?|[.,]\d+)(?:[eEdD][+-]?\d+)?) ?(\D.{0,8})?"
)
_EMPTY = re.compile(r"[-—_.?*]*")
_NOT_A_NUMBER = re.compile(r"[+-]?(nan(\(ind\))?|inf(inity)?)|#?n/?a|null|none|#\S+[!?]", re.I)
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ]\d{2,3})*[.,'’ ]\d{3}")


def split_number(cell: str) -> tuple[str, Unit | None] | None:
    """The digits of a cell such as ``1,5 mm``, and its unit; None if it is no number."""
    match = _NUMBER.fullmatch(cell) if len(cell) < 80 else None
    if match is None:
        return None
    unit = parse_unit(match[2]) if match[2] else None
    return None if match[2] and (unit is None or unit.name == "-") else (match[1], unit)


def is_empty(cell: str) -> bool:
    """Whether a cell is blank, or holds only dashes."""
    return bool(_EMPTY.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there is no number."""
    return is_empty(cell) or bool(_NOT_A_NUMBER.fullmatch(cell))


def _own_mark(digits: str) -> str | None:
    """The decimal mark that these digits prove."""
    marks = [character for character in digits if character in ".,"]
    if not marks or _TWO_WAYS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return {".": ",", ",": "."}[marks[-1]] if _GROUPED.fullmatch(digits) else None
    return marks[-1]


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The decimal mark that ``cells`` prove, or None if they leave it open."""
    numbers = [parts[0] for parts in map(split_number, cells) if parts]
    proven = {mark for mark in map(_own_mark, numbers) if mark}
    if proven:
        return proven.pop() if len(proven) == 1 else None
    return None if separator == ";" or any("," in digits for digits in numbers) else "."


def to_number(cell: str, decimal: str | None) -> float:
    """The number in a cell, or NaN. ``decimal`` decides only for the likes of 1,234."""
    parts = split_number(cell)
    if parts is None:
        return math.inf if cell.lower().lstrip("+-") in ("inf", "infinity") else math.nan
    digits = re.sub(r"^([+-]) ", r"\1", parts[0].lower().replace("d", "e"))
    mark = _own_mark(digits) or decimal
    if mark is None and _TWO_WAYS.fullmatch(digits):
        raise FpdaskError(
            f"{cell!r} may have a decimal mark or a thousands separator. Give the decimal mark "
            f"with {option('decimal', 'point')} or {option('decimal', 'comma')}."
        )
    whole, point, fraction = digits.partition(mark or ".")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,'’ ]", "", whole)
    try:
        return float(whole + "." * len(point) + fraction)
    except ValueError:
        return math.nan
