"""The log collects what the reader has to tell the user about one file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fpdask.arrays import Ints
from fpdask.findings import Code, Finding
from fpdask.measurements.preprocess.raw_record import RawRecord

_MOST_RANGES = 8  # of lines, in one note


@dataclass(frozen=True)
class LoadingFinding(Finding):
    """A finding about a record's loading curve, which a fit of the whole record does not need."""


@dataclass(frozen=True)
class Log:
    """Notes on how a file was understood, findings about what it holds, and its raw records."""

    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    prefix: str = ""
    other_tests: list[str] = field(default_factory=list)  # that it holds, but were not asked for
    records: list[RawRecord] = field(default_factory=list)
    row_name: str = "line"  # arrays and binary files have points

    def about(self, part: str) -> "Log":
        """The same log, for one sheet, table or specimen."""
        return replace(self, prefix=f"{self.prefix}{part}: ") if part else self

    def note(self, text: str) -> None:
        self.notes.append(self.prefix + text)

    def warn(self, code: Code, text: str) -> None:
        self.findings.append(Finding(code, self.prefix + text))

    def warn_or_note(self, code: Code, text: str, *, warn: bool) -> None:
        """Say the same as a warning where it matters, and as a note elsewhere."""
        if warn:
            self.warn(code, text)
        else:
            self.note(text)

    def add(self, findings: Iterable[Finding]) -> None:
        self.findings.extend(replace(f, message=self.prefix + f.message) for f in findings)

    def show(self, record: RawRecord) -> None:
        """Keep a record for the picture of what was used."""
        self.records.append(replace(record, name=self.prefix.removesuffix(": ")))

    def left_out(self, lines: Ints, why: str) -> None:
        """Note that these lines of the file, if there are any, were not used."""
        if len(lines):
            self.note(f"Left out {self.name_rows(lines)}: {why}.")

    def name_rows(self, lines: Ints) -> str:
        return name_lines(lines, self.row_name)


def name_lines(lines: Ints, noun: str = "line") -> str:
    """Name some lines of a file briefly, as in ``lines 3–9, 12``."""
    lines = np.sort(lines)
    breaks = np.flatnonzero(np.diff(lines) > 1)
    firsts, lasts = lines[np.r_[0, breaks + 1]], lines[np.r_[breaks, -1]]
    ranges = zip(firsts[:_MOST_RANGES], lasts[:_MOST_RANGES], strict=True)
    text = ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in ranges)
    if len(firsts) > _MOST_RANGES:
        text += f", … {lines[-1]} ({len(lines):,} in all)"
    return f"{noun}s {text}" if len(lines) > 1 else f"{noun} {text}"
