"""Finding the tables among the titles, preambles and blank lines of a text."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from fpdask.arrays import Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.tables.cells import NUMBER, TEXT, classify
from fpdask.measurements.tables.headings import Column, read_header
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import SIZES, TEST_NAMES, first_match

_MOST_HEADER_LINES = 6  # room for titles, names on two lines, and units
_MOST_PREAMBLE_LINES = 500  # this bounds the search for sizes and units
_MOST_ROWS_IN_A_PREAMBLE = 3  # lines of numbers, such as sizes or results, that make no table
_ROWS_FOR_PATTERN, _ROWS_FOR_DECIMALS = 50, 200  # the first rows stand for all of a long table


@dataclass
class _TableLines:
    """The numbers of the lines that belong to one table, as they are collected."""

    header: list[Column]
    preamble: Ints
    parts: list[Ints] = field(default_factory=list)


def find_tables(lines: list[str], separator: str, decimal: str | None, sheet: str) -> list[Table]:
    """Every block of rows with two numbers or more. A repeated header continues its table."""
    codes, patterns = classify(lines, separator)
    filled = np.flatnonzero(np.array([bool(p.strip("-")) for p in patterns])[codes])
    is_data = np.array([p.count(NUMBER) > 1 for p in patterns])[codes]
    blocks: list[_TableLines] = []
    for gap, run in _runs(filled, is_data[filled]):
        pattern = patterns[_commonest(codes[run[:_ROWS_FOR_PATTERN]])] if len(run) else ""
        above = gap[-_MOST_HEADER_LINES:]
        header, at = read_header([lines[i] for i in above], separator, pattern)
        # Lines below the names that hold a number are rows with cells missing.
        early = [i for i in above[at + 1 :] if header and _is_sparse_row(patterns[codes[i]])]
        # Where the rows name their test themselves, a line that does so is a damaged row.
        may_be_titles = len(run) > 2 and not first_match(TEST_NAMES, lines[run[0]])
        is_titled = may_be_titles and any(first_match(TEST_NAMES, lines[i]) for i in above)
        if blocks and not header and not is_titled:
            blocks[-1].parts.append(gap)
        elif not (blocks and header and _continues(blocks[-1], header, [lines[i] for i in gap])):
            before = np.arange(run[0] if len(run) else 0)[-_MOST_PREAMBLE_LINES:]
            # Under the bare title of another test, the columns stay what they were.
            kept = [replace(column, title="") for column in blocks[-1].header] if blocks else []
            blocks.append(_TableLines(header or kept, before[before > _last_row(blocks)]))
        if blocks[-1].header and header and len(blocks) > 1 and not blocks[-1].parts:
            blocks[-2].parts.append(_ragged_end(gap, early, codes, patterns))
        blocks[-1].parts += [np.array(early, dtype=np.int64), run]
    blocks = [block for block in blocks if sum(map(len, block.parts))]
    tables = [
        _table(block, lines, codes, patterns, separator=separator, decimal=decimal, sheet=sheet)
        for block in blocks
    ]
    for table in tables if separator == "," else ():
        if len(table.rows) > 1 or table is tables[-1]:  # a lone line above is part of a preamble
            _check_commas(table, codes, patterns)
    return tables


def _reach(rows: Ints, codes: Ints, patterns: list[str]) -> Ints:
    """For each row, the number of its cells up to the last that holds a number."""
    return np.array([pattern.rfind(NUMBER) + 1 for pattern in patterns])[codes[rows]]


def _check_commas(table: Table, codes: Ints, patterns: list[str]) -> None:
    usual = _commonest(_reach(table.lines - 1, codes, patterns))
    named = max((column.index + 1 for column in table.header if column.name), default=0)
    if usual > named > 1 and not any("." in row for row in table.rows[:_ROWS_FOR_DECIMALS]):
        raise FpdaskError(
            f"line {table.lines[0]} has more cells than the header, so commas may be both "
            "separator and decimal mark. Export it with semicolons or tabs, or name every column."
        )


def _runs(filled: Ints, is_data: np.ndarray) -> Iterator[tuple[Ints, Ints]]:
    """Each run of data lines, after the other lines before it. The last run may be empty."""
    edges = np.flatnonzero(np.diff(is_data, prepend=False, append=False))
    done = 0
    for start, stop in edges.reshape(-1, 2):
        yield filled[done:start], filled[start:stop]
        done = stop
    if 0 < done < len(filled):
        yield filled[done:], filled[:0]


def _commonest(codes: Ints) -> int:
    values, counts = np.unique(codes, return_counts=True)
    return int(values[counts.argmax()])


def _is_sparse_row(pattern: str) -> bool:
    """Whether a line with too few numbers for a row of data is still a row, with cells missing."""
    return NUMBER in pattern and len(pattern) > 1


def _ragged_end(gap: Ints, early: list[int], codes: Ints, patterns: list[str]) -> Ints:
    """The lines with a lone number that end the table above ``gap``."""
    count = 0
    while gap[count] not in early and TEXT not in patterns[codes[gap[count]]]:
        count += 1
    return gap[:count]


def _last_row(blocks: list[_TableLines]) -> int:
    """The end of the last true table. A few lines of numbers are part of a preamble."""
    long = (b for b in reversed(blocks) if sum(map(len, b.parts)) > _MOST_ROWS_IN_A_PREAMBLE)
    return next((int(np.concatenate(block.parts).max()) for block in long), -1)


def _continues(block: _TableLines, header: list[Column], gap: list[str]) -> bool:
    """Whether a header only repeats that of the table above, with no new test or size between."""
    same = [(c.name, c.unit) for c in block.header] == [(c.name, c.unit) for c in header]
    between = (line for line in gap if not all(column.name in line for column in header))
    return same and not any(first_match(TEST_NAMES | SIZES, line) for line in between)


def _table(
    block: _TableLines,
    lines: list[str],
    codes: Ints,
    patterns: list[str],
    *,
    separator: str,
    decimal: str | None,
    sheet: str,
) -> Table:
    rows = np.concatenate(block.parts)
    reach = _reach(rows, codes, patterns)
    usual = _commonest(reach)
    width = max(usual, len(block.header), 1)
    texts = [lines[i] for i in rows.tolist()]
    # Only these separators can also stand inside a number, and so push its neighbours aside.
    is_misaligned = (reach > width) & (separator in ", ")
    if separator == " ":  # and here a lost cell pulls them in
        is_misaligned |= np.array([len(pattern) for pattern in patterns])[codes[rows]] < usual
    header = block.header + [Column(i) for i in range(len(block.header), width)]
    preamble = tuple(lines[i] for i in block.preamble)
    return Table(
        sheet=sheet,
        header=tuple(header),
        preamble=preamble,
        rows=texts,
        lines=rows + 1,
        is_misaligned=is_misaligned,
        width=width,
        separator=separator,
        given_decimal=decimal,
    )
