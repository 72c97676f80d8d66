"""Text → lines and cells, and a quick view of which cells hold numbers."""

import csv
import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from fpdask.arrays import Ints
from fpdask.measurements.options import SEPARATORS
from fpdask.measurements.tables.numbers import is_missing, split_number

NUMBER, TEXT, MISSING = "n", "t", "-"
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_CLEAN_HEADER = re.compile(r"(\w+,)*run,(time,)?stretch1?,.*")
_Item = TypeVar("_Item")


def split_lines(text: str) -> list[str]:
    """The lines, keeping their numbers where a quoted heading runs over two of them."""
    lines = re.sub(r"\r+\n?", "\n", text).split("\n") if "\r" in text else text.split("\n")
    for i in range(min(len(lines) - 1, 200)):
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
    return [
        re.sub(r"^'(.*)'$", r"\1", cell.strip().removeprefix("=").strip('" ')) for cell in cells
    ]


def spread(items: Sequence[_Item], count: int) -> Sequence[_Item]:
    """About ``count`` items from all over."""
    return items[:: len(items) // count + 1]


def find_separator(lines: list[str]) -> str:
    """The separator that parts most lines into numbers."""
    sample = [*lines[:50], *spread([line for line in spread(lines, 20_000) if len(line) > 2], 200)]
    rows, purity = {}, {}
    for separator in SEPARATORS.values():
        kinds = [_kinds(line, separator) for line in sample]
        data = [row for row in kinds if row.count(NUMBER) > 1]
        rows[separator] = len(data)
        purity[separator] = sum(1 / (1 + row.count(TEXT)) for row in data)
    # Commas and spaces also occur inside cells, so the others go first.
    rare = max("\t;|", key=rows.__getitem__)
    if rows[rare] >= 0.6 * max(rows.values()) > 0:
        return rare
    if rows[","] and _CLEAN_HEADER.fullmatch(lines[0]):  # whose names of runs may hold numbers
        return ","
    return max(", ", key=purity.__getitem__)


def _kinds(line: str, separator: str) -> str:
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
