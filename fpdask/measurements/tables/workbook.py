"""Reading each sheet of a workbook as lines of text, with tabs between the cells."""

import io
import re
import warnings
import zipfile
import zlib
from typing import Any

from fpdask.errors import FpdaskError
from fpdask.measurements.tables.decoding import plain

MOST_UNPACKED_BYTES = 1_000_000_000
MOST_CELLS = 50_000_000
_BYTES_WITH_THE_EXTENT = 4096  # a sheet states its last cell at its start
_ROWS_FOR_FORMATS = 300  # enough to pass any preamble
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PERCENT_STYLE = re.compile(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*%')


def is_workbook(raw: bytes) -> bool:
    """Whether a file is a workbook by its content, as machines often call a text file .xls."""
    return raw.startswith((_ZIP, _OLD_EXCEL))


def read_sheets(raw: bytes) -> dict[str, str]:
    """The text of each sheet, by its name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        percent = _percent_columns(raw) if raw.startswith(_ZIP) and _inspect(raw) else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        return {
            name: _as_text(book.get_sheet_by_name(name), percent.get(name, set()))
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FpdaskError(
            f"it is no workbook that can be read ({error}). Save it again, without a password, "
            "as .xlsx or CSV."
        ) from None


def _inspect(raw: bytes) -> bool:
    """Refuse a workbook that would not fit in memory; tell whether it has per cent formats."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_UNPACKED_BYTES:
            raise FpdaskError(
                f"it unpacks to {unpacked / 1e6:,.0f} MB, past the limit of "
                f"{MOST_UNPACKED_BYTES / 1e6:,.0f} MB. Save only the sheet with the test, as CSV."
            )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as sheet:
                    _check_extent(sheet.read(_BYTES_WITH_THE_EXTENT))
        styles = "xl/styles.xml"
        return styles in archive.namelist() and bool(_PERCENT_STYLE.search(archive.read(styles)))


def _check_extent(start: bytes) -> None:
    """Refuse a sheet with a stray cell far away, since it would be held as a full grid."""
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', start):
        width = 0
        for letter in corner[1]:  # columns count from A to Z, and go on with AA
            width = 26 * width + letter - ord("A") + 1
        if width * int(corner[2]) > MOST_CELLS:
            raise FpdaskError(
                f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}, past the limit of "
                f"{MOST_CELLS:,} cells. Copy the data to a new workbook."
            )


def _percent_columns(raw: bytes) -> dict[str, set[int]]:
    """Columns that show 0.5 as 50 %. Only openpyxl tells, and it is too slow for all rows."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        columns = {}
        for sheet in book.worksheets:
            rows = sheet.iter_rows(max_row=_ROWS_FOR_FORMATS)
            cells = (c for row in rows for c in row if isinstance(c.value, int | float))
            last = {c.column - 1: re.sub(r'"[^"]*"|\\.', "", c.number_format) for c in cells}
            columns[sheet.title] = {column for column, style in last.items() if "%" in style}
    return columns


def _as_text(sheet: Any, percent: set[int]) -> str:
    rows = sheet.to_python(skip_empty_area=False)
    for column in percent:
        for row in rows:
            if column < len(row) and isinstance(row[column], int | float):
                row[column] = _cell(row[column] * 100) + "%"
    return plain("\n".join("\t".join(map(_cell, row)) for row in rows))


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return " ".join(str(value).replace('"', "").split())
    text = repr(value).removesuffix(".0")
    # With exactly three decimals, the point could be taken for a mark of thousands.
    has_three_decimals = text[-4:-3] == "." and "e" not in text
    return text + "0" if has_three_decimals else text
