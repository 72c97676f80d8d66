"""Loading the tables of a file, whether it is text, a workbook or an Abaqus input file."""

import stat
from pathlib import Path
from typing import TypeVar

from fpdask.errors import FpdaskError, reject_unknown
from fpdask.measurements.log import Log
from fpdask.measurements.options import DECIMALS, SEPARATORS, Options
from fpdask.measurements.tables.cells import find_separator, split_lines
from fpdask.measurements.tables.deck import TEST_DATA, deck_tables
from fpdask.measurements.tables.decoding import decode
from fpdask.measurements.tables.layout import find_tables
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.workbook import is_workbook, read_sheets
from fpdask.wording import option

MOST_BYTES = 500_000_000
_Sheet = TypeVar("_Sheet")


def load_tables(path: Path, options: Options, log: Log) -> list[Table]:
    """The tables of a text file, or of a workbook's sheets."""
    raw = _read_bytes(path)
    decimal = DECIMALS.get(options.decimal or "")
    if is_workbook(raw):
        sheets = _chosen_sheets(read_sheets(raw), options.sheet)
        tables = [
            table
            for name, text in sheets.items()
            for table in find_tables(text.split("\n"), "\t", decimal, name)
        ]
        log.note(f"A workbook, read from the sheets {', '.join(map(repr, sheets))}.")
    else:
        text, encoding = decode(raw, options.encoding)
        lines = split_lines(text)
        is_deck = "*" in text and TEST_DATA.search(text)
        del raw, text
        if is_deck:
            materials = _chosen_sheets(deck_tables(lines, log), options.sheet)
            if len(materials) > 1 and options.sheet is None:
                names = ", ".join(map(repr, materials))
                raise FpdaskError(
                    f"it has data of {names}. Choose a material with "
                    f"{option('sheet', placeholder='NAME')}."
                )
            return [table for tables in materials.values() for table in tables]
        separator = SEPARATORS.get(options.separator or "") or find_separator(lines)
        tables = find_tables(lines, separator, decimal, "")
        name = next(name for name, mark in SEPARATORS.items() if mark == separator)
        mark = "comma" if tables and tables[-1].decimal == "," else "point"
        log.note(f"Text in {encoding}, {name}-separated, with a decimal {mark}.")
    if not tables:
        raise FpdaskError(
            "it is empty of data: no line has two numbers side by side. Check that it is the "
            f"right file, or give {option('separator')} or {option('sheet')}."
        )
    return tables


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        with path.open("rb") as file:
            size = status.st_size if stat.S_ISREG(status.st_mode) else MOST_BYTES
            raw = file.read(size + 1) if size <= MOST_BYTES else None
    except OSError as error:
        raise FpdaskError(f"cannot read it ({error.strerror}). Check the path.") from None
    if raw is None or len(raw) > MOST_BYTES:
        raise FpdaskError(
            f"it is larger than the limit of {MOST_BYTES / 1e6:,.0f} MB. Export fewer rows or "
            "columns."
        )
    return raw


def _chosen_sheets(sheets: dict[str, _Sheet], wanted: str | None) -> dict[str, _Sheet]:
    """The sheet that the user chose by its name or number, or else all of them."""
    if wanted is None or (wanted == "all" and wanted not in sheets):
        return sheets
    by_number = {str(number): name for number, name in enumerate(sheets, 1)}
    name = wanted if wanted in sheets else by_number.get(wanted, wanted)
    reject_unknown([name], sheets, "sheet")
    return {name: sheets[name]}
