"""What the reader has to tell the user about one file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from fpdask.arrays import Ints
from fpdask.findings import Code, Finding


@dataclass(frozen=True)
class Log:
    """Notes on how a file was understood, and findings about what it holds."""

    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    prefix: str = ""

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
        for finding in findings:
            self.warn(finding.code, finding.message)

    def left_out(self, lines: Ints, why: str) -> None:
        if len(lines):
            self.note(f"Left out {name_lines(lines)}: {why}.")


def name_lines(lines: Ints) -> str:
    """As in ``lines 3–9, 12``."""
    lines = np.sort(lines)
    ends = np.flatnonzero(np.diff(lines) > 1)
    runs = zip(lines[np.r_[0, ends + 1]][:8], lines[np.r_[ends, -1]], strict=False)
    text = ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in runs)
    more = f", … {lines[-1]} ({len(lines):,} in all)" if len(ends) >= 8 else ""
    return f"line{'s' * (len(lines) > 1)} {text}{more}"
