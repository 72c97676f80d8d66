"""Reading the lines above a GOM frame's points, which hold its number, its time and its units."""

import re
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path

import numpy as np

from fpdask.errors import FpdaskError, located
from fpdask.files import wide_encoding
from fpdask.measurements.dic.layouts import STAGE_HEADING, layout_of
from fpdask.measurements.tables.cells import split_cells, to_number
from fpdask.measurements.tables.decoding import plain
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit, unit_of_kind
from fpdask.measurements.tables.workbook import is_workbook, read_sheets

# A stage has six lines of a few hundred bytes in all. These leave room for a title and for UTF-32.
_HEAD_LINES, _HEAD_BYTES = 30, 8192


@dataclass(frozen=True)
class Stage:
    """What a frame says of itself."""

    index: int
    time: float  # in seconds; NaN if it is left empty
    length_unit: Unit | None


def read_stage(path: Path) -> Stage | None:
    """The stage of a frame, from the start of its file alone; None if it has none."""
    with located(path.name):
        lines = [line for line in _head(path).splitlines()[:_HEAD_LINES] if re.search(r"\w", line)]
        heading, row, *_ = [*dropwhile(lambda line: not STAGE_HEADING.search(line), lines), "", ""]
        if not (match := STAGE_HEADING.search(heading)):
            return None
        names, cells = (split_cells(line, match[1]) for line in (heading.lower(), row))
        cells += [""] * len(names)
        at = names.index("index") if "index" in names else len(names) - 1
        # GOM does not group thousands, so either mark is the decimal one.
        index, time = (to_number(cell.replace(",", "."), ".") for cell in cells[at : at + 2])
        if not float(index).is_integer():
            raise FpdaskError(f"the stage {row[:60]!r} has no whole index. Export it again.")
        second = _stated_unit(lines, "time")
        time = time * (second.size if second else 1) if np.isfinite(time) else np.nan
        return Stage(int(index), time, _stated_unit(lines, "length"))


def with_stated_unit(table: Table) -> Table:
    """The table with the unit of length that stands above it given to its columns without one."""
    is_of_gom = layout_of(table).preamble is not None
    if not is_of_gom or (unit := _stated_unit(list(table.preamble), "length")) is None:
        return table
    remark = f"length:{unit.name}"
    header = [
        c if c.unit or c.named_role in ("force", "time") else replace(c, unit=unit, remark=remark)
        for c in table.header
    ]
    return replace(table, header=tuple(header))


def _stated_unit(lines: list[str], kind: str) -> Unit | None:
    """The unit that a line such as ``# Units: length:mm angle:deg time:s`` gives."""
    pattern = re.compile(rf"units\s*:.*\b{kind}\s*:\s*([^\s;,|\"']+)", re.IGNORECASE)
    match = next(filter(None, map(pattern.search, lines)), None)
    return unit_of_kind(match[1], kind) if match else None


def _head(path: Path) -> str:
    """The start of a file as text. Only plain words and numbers have to survive the decoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(_HEAD_BYTES)
            if is_workbook(raw):
                return "\n".join(read_sheets(raw + file.read()).values())[:_HEAD_BYTES]
    except OSError as error:
        raise FpdaskError(f"cannot read it ({error.strerror}). Check the path.") from None
    if encoding := wide_encoding(raw):
        return plain(raw.decode(encoding, errors="ignore"))
    # The micro sign is the only letter of a unit that old code pages write otherwise.
    return plain(raw.decode(errors="replace").replace("\ufffdm", "µm"))
