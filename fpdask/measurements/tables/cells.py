"""Splitting text into lines and cells, and reading numbers however a country writes them."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from fpdask.arrays import Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.options import SEPARATORS
from fpdask.measurements.tables.units import Unit, parse_unit
from fpdask.wording import option

NUMBER, TEXT, MISSING = "n", "t", "-"
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_CLEAN_HEADER = re.compile(r"(\w+,)*run,(time,)?stretch1?,.*")
_Item = TypeVar("_Item")
_MOST_HEADER_LINES = 200  # only so far down can a quoted heading be broken over two lines
# The separator is told from the first lines, and a sample of the filled ones among a wider scan.
_FIRST_LINES, _SAMPLED_LINES, _SCANNED_LINES = 50, 200, 20_000
_LONGEST_NUMBER = 80  # characters, which bounds the time that a pattern can take
_MOST_ROWS_PARTED = 0.6  # a rare separator wins if it parts this share of the best one's rows

_NUMBER_AND_UNIT = re.compile(
    r"'?([+-]? ?(?:\d+(?:[.,'’ ]\d+)*\.?|[.,]\d+)(?:[eEdD][+-]?\d+)?) ?(\D.{0,8})?"
)
_EMPTY = re.compile(r"[-—_.?*]*")
_NOT_A_NUMBER = re.compile(r"[+-]?(nan(\(ind\))?|inf(inity)?)|#?n/?a|null|none|#\S+[!?]", re.I)
# As in 1,234, whose mark may part either the thousands or the decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ]\d{2,3})*[.,'’ ]\d{3}")


def split_lines(text: str) -> list[str]:
    """The lines, keeping their numbers where a quoted heading runs over two of them."""
    lines = re.sub(r"\r+\n?", "\n", text).split("\n") if "\r" in text else text.split("\n")
    for i in range(min(len(lines) - 1, _MOST_HEADER_LINES)):
        opened = lines[i].count('"') % 2 and re.search(r'(^|[,;\t])"[^"\d][^"]*$', lines[i])
        if opened and re.match(r'[^"]*[^",;\t]"([,;\t]|$)', lines[i + 1]):
            lines[i : i + 2] = "", f"{lines[i]} {lines[i + 1]}"
    return lines


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes and outer spaces."""
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+', line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().removeprefix("=").strip('" ') for cell in cells]
    return [re.sub(r"^'(.*)'$", r"\1", cell) for cell in cells] if "'" in line else cells


def subsample(items: Sequence[_Item], count: int) -> Sequence[_Item]:
    """About ``count`` items from all over."""
    return items[:: len(items) // count + 1]


def find_separator(lines: list[str]) -> str:
    """The separator that parts most lines into numbers."""
    filled = [line for line in subsample(lines, _SCANNED_LINES) if len(line) > 2]
    sample = [*lines[:_FIRST_LINES], *subsample(filled, _SAMPLED_LINES)]
    rows, purity = {}, {}
    for separator in SEPARATORS.values():
        # Only a line that is parted at all can hold two numbers.
        parted = [
            line for line in sample if line.split(None if separator == " " else separator, 1)[1:]
        ]
        kinds = [_kinds(line, separator) for line in parted]
        data = [row for row in kinds if row.count(NUMBER) > 1]
        rows[separator] = len(data)
        purity[separator] = sum(1 / (1 + row.count(TEXT)) for row in data)
    # Commas and spaces also occur inside cells, so the others go first.
    rare = max("\t;|", key=rows.__getitem__)
    if rows[rare] >= _MOST_ROWS_PARTED * max(rows.values()) > 0:
        return rare
    if rows[","] and _CLEAN_HEADER.fullmatch(lines[0]):  # whose names of runs may hold numbers
        return ","
    return max(", ", key=purity.__getitem__)


def _kinds(line: str, separator: str) -> str:
    """The pattern of a line, which has NUMBER, TEXT or MISSING for each cell."""
    return "".join(_kind(cell, separator) for cell in split_cells(line, separator))


def _kind(cell: str, separator: str) -> str:
    if is_missing(cell):
        return MISSING
    parts = split_number(cell)
    return NUMBER if parts and not (separator == "," and re.search(r"\d \d+$", cell)) else TEXT


def classify(lines: list[str], separator: str) -> tuple[Ints, list[str]]:
    """For each line an index into a list of patterns, which have a letter for each cell.

    With every run of digits cut to one zero, a million lines have only a few shapes.
    """
    text = "\n".join(lines).encode(errors="replace").translate(_ZEROS)
    while b"00" in text:
        text = text.replace(b"0000", b"0").replace(b"00", b"0")
    text = text.replace(separator.encode() + b"-0", separator.encode() + b"0")
    codes, shapes = pd.factorize(np.array(text.split(b"\n"), dtype=object))
    return codes, [_kinds(shape.decode(), separator) for shape in shapes]


def split_number(cell: str) -> tuple[str, Unit | None] | None:
    """The digits of a cell such as ``1,5 mm``, and its unit; None if it is no number."""
    match = _NUMBER_AND_UNIT.fullmatch(cell) if len(cell) < _LONGEST_NUMBER else None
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
    if not marks or _AMBIGUOUS.fullmatch(digits):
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
    if mark is None and _AMBIGUOUS.fullmatch(digits):
        raise FpdaskError(
            f"{cell!r} may have a decimal mark or a thousands separator. Give the decimal mark "
            f"with {option('decimal', 'point')} or {option('decimal', 'comma')}."
        )
    whole, point, fraction = digits.partition(mark or ".")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,'’ ]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if point else whole)
    except ValueError:
        return math.nan
