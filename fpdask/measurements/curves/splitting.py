"""Splitting the rows of a table into runs, by its columns of labels or where a record restarts."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.machine import RecordedRows
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.labels import (
    Labels,
    filled_numbers,
    is_rate,
    is_temperature,
    labels_of,
)
from fpdask.measurements.tables.table import Table
from fpdask.wording import option

# Where one run follows another, the strain jumps back by more than the first share of its range,
# to within the second of where it began.
_JUMP, _NEAR_THE_START = 0.5, 0.2
_FEWEST_ROWS_OF_A_BLOCK = 3
_LARGEST_DRIFT = 10  # degrees within a run, which change a rubber's modulus by some per cent
# The kinds of column that may split a table, from the one that names a run best to the least.
_KINDS = ("chosen", "run", "specimen", "id", "material", "temperature", "rate")
_NAMES, _CONDITIONS = ("id", "material"), ("material", "temperature")


@dataclass(frozen=True, eq=False)
class RunRows:
    """The rows of one run, and what its table says of it."""

    rows: Ints  # among those that were split
    name: str | None = None
    is_called_a_run: bool = False  # then its name is the user's own
    split_by: tuple[Column, ...] = ()
    conditions: dict[Column, str] = field(default_factory=dict)


@dataclass(frozen=True)
class RunSplitter:
    """Finds the runs in one table."""

    table: Table
    options: Options

    def split(self, kept: Bools, progress: Floats, time: Floats, log: Log) -> list[RunRows]:
        """The runs among the ``kept`` rows, whose ``progress`` rises or falls with the loading."""
        for kind, labels in self._labels:
            if kind in _NAMES and not self.options.run_column:
                self._refuse_a_stray_label(labels, kept, progress)
        splitting = [
            (kind, labels)
            for kind, labels in self._labels
            if _splits(kind, labels.codes[kept], progress, time)
        ]
        splitting = splitting or self._by_an_unknown_column(kept, progress, log)
        codes = np.zeros(len(progress), np.int64)
        for kind, labels in splitting:
            codes = pd.factorize(codes * len(labels.names) + labels.codes[kept])[0]
            if kind == "chosen" and len(codes) > 1 and codes.max() + 1 == len(codes):
                raise FpdaskError(
                    f"{labels.column} has another value in every row, so it names no runs. Choose "
                    f"another {option('run_column')}."
                )
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        in_table = np.flatnonzero(kept)
        names = _names(splitting, in_table[[group[0] for group in groups]])
        split_by = tuple(labels.column for _, labels in splitting)
        if len(groups) > 1:
            log.note(f"Split into {len(groups)} runs by {' and '.join(map(str, split_by))}.")
        is_called_a_run = any(kind in ("chosen", "run") for kind, _ in splitting)
        return [
            RunRows(group, name, is_called_a_run, split_by, self._conditions(in_table[group], log))
            for group, name in zip(groups, names, strict=True)
        ]

    @cached_property
    def _columns(self) -> list[Column]:
        known = {column.index: column for column in self.table.columns}
        return [known.get(column.index, column) for column in self.table.header[: self.table.width]]

    @cached_property
    def _labels(self) -> list[tuple[str, Labels]]:
        """Each column that is known to label rows, after its kind."""
        found = []
        if self.options.run_column:
            chosen = self.table.column(self.options.run_column)
            found.append(("chosen", labels_of(self.table, chosen)))
        for column in self._columns:
            kind = _kind_of(column)
            if kind and (kind == "run" or not self._counts_rows(column, kind)):
                found.append((kind, labels_of(self.table, column)))
        return sorted(found, key=lambda pair: _KINDS.index(pair[0]))

    def _counts_rows(self, column: Column, kind: str) -> bool:
        """Whether it plainly numbers the readings, which is quick to see in a long table."""
        if kind in ("temperature", "rate"):
            return False
        cells = [cell for cell in self.table.sample(column) if cell]
        return len(set(cells)) == len(self.table.sample(column)) > 1

    def _refuse_a_stray_label(self, labels: Labels, kept: Bools, progress: Floats) -> None:
        """A label that is mistyped in one row must not turn all runs into cycles."""
        codes = labels.codes[kept]
        is_stray = np.bincount(codes)[codes] == 1
        others = codes[~is_stray]
        if not (is_stray.any() and _has_few_values(codes) and len(pd.unique(others)) > 1):
            return
        if _start_anew(others, progress[~is_stray]):
            raise FpdaskError(
                f"line {self.table.lines[kept][is_stray][0]}: {labels.column} names runs, and only "
                f"this row has {labels.names[codes[is_stray][0]]!r}. Correct it, or choose the "
                f"runs with {option('where')}."
            )

    def _by_an_unknown_column(
        self, kept: Bools, progress: Floats, log: Log
    ) -> list[tuple[str, Labels]]:
        """A column of any name whose value changes only where the loading jumps back.

        If the piece is unloaded there instead, the column may as well count its cycles.
        """
        for column in filter(self._may_name_runs, self._columns):
            labels = Labels(column, *self.table.labels(column))
            codes = labels.codes[kept]
            changes = np.flatnonzero(np.diff(codes)) + 1
            if not (len(changes) and _has_few_values(codes) and _start_anew(codes, progress)):
                continue
            spans = _spans(codes, progress)[codes[changes - 1]]
            if (np.abs(progress[changes] - progress[changes - 1]) > _JUMP * spans).all():
                return [("id", labels)]
            if not is_rate(column):
                splits = option("run_column", column.index + 1)
                log.warn(
                    "assumption",
                    f"{column} changes from one loading to the next, and these are taken as cycles "
                    f"of one piece. If they are runs, give {splits}.",
                )
        return []

    def _may_name_runs(self, column: Column) -> bool:
        """Whether a column is of no other use, and its sample shows a few blocks of values."""
        is_phase = words.PHASE_COLUMN.search(words.fold(column.name))
        if is_phase or _kind_of(column) in _NAMES or column.role not in (None, "other"):
            return False
        cells = self.table.sample(column)
        values = [value for value, _ in groupby(filter(None, cells))]
        return 1 < len(values) == len(set(values)) <= len(cells) / 2

    def _conditions(self, rows: Ints, log: Log) -> dict[Column, str]:
        """The temperature and the material of a run, as far as columns give them."""
        conditions = {}
        for kind, labels in self._labels:
            if kind not in _CONDITIONS:
                continue
            values = labels.among(rows)
            if len(values) == 1 and values[0]:
                conditions[labels.column] = values[0]
            if labels.column in self._temperatures:
                _warn_of_a_drift(labels.column, self._temperatures[labels.column][rows], log)
        return conditions

    @cached_property
    def _temperatures(self) -> dict[Column, Floats]:
        columns = [labels.column for kind, labels in self._labels if kind == "temperature"]
        numeric = filter(self.table.has_mostly_numbers, columns)
        return {column: filled_numbers(self.table, column) for column in numeric}


def _warn_of_a_drift(column: Column, degrees: Floats, log: Log) -> None:
    if np.ptp(degrees) > _LARGEST_DRIFT:
        log.warn(
            "assumption",
            f"{column} goes from {degrees.min():g} to {degrees.max():g} within a run, and the "
            f"material is taken to stay the same. {option('where')} keeps one temperature, and "
            f"{option('run_column')} splits the rows.",
        )


def _kind_of(column: Column) -> str | None:
    name = words.fold(column.name)
    patterns = {
        "run": words.RUN_COLUMN,
        "specimen": words.SPECIMEN_COLUMN,
        "id": words.ID_COLUMN,
        "material": words.CONDITION_COLUMN,
    }
    if column.given_role == "time":
        return None
    if kind := next((kind for kind, pattern in patterns.items() if pattern.search(name)), None):
        return kind
    if column.role not in (None, "other"):
        return None
    if is_temperature(column):
        return "temperature"
    return "rate" if is_rate(column) else None


def _splits(kind: str, codes: Ints, progress: Floats, time: Floats) -> bool:
    """Whether a column parts runs. It may also count the readings or the phases of one run."""
    if kind in ("chosen", "run"):
        return True
    if not (codes != codes[0]).any() or not _has_few_values(codes):
        return False
    if kind == "specimen":
        return True
    if kind == "rate" and (np.diff(time) >= 0).all():
        return False  # one piece was loaded at one rate after another
    # A phase of a run goes on where the last one ended, so one jump shows that these are runs.
    steps = np.abs(np.diff(progress))[np.diff(codes) != 0]
    jumps = kind in _NAMES and steps.max() > _JUMP * np.ptp(progress)
    return bool(jumps) or _start_anew(codes, progress)


def _has_few_values(codes: Ints) -> bool:
    """Whether a value has two rows or more on average, as that of a run must."""
    return len(pd.unique(codes)) <= len(codes) / 2


def _spans(codes: Ints, progress: Floats) -> Floats:
    """The range of the progress for each code."""
    groups = pd.Series(progress).groupby(codes)
    spans = groups.max() - groups.min()
    return np.asarray(spans.reindex(range(codes.max() + 1)))


def _start_anew(codes: Ints, progress: Floats) -> bool:
    """Whether each value begins a loading of its own, and none goes on where the last ended."""
    codes = pd.factorize(codes)[0]
    firsts = np.unique(codes, return_index=True)[1]
    starts, before = firsts[1:], codes[firsts[1:] - 1]
    spans = _spans(codes, progress)
    is_back = np.abs(progress[starts] - progress[firsts[before]]) < _JUMP * spans[before]
    jumps = np.abs(progress[starts] - progress[starts - 1]) > _JUMP * np.ptp(progress)
    return bool((is_back | jumps).all() and spans.all())


def _names(splitting: list[tuple[str, Labels]], first_rows: Ints) -> list[str | None]:
    """The value of the first column for each run, and of further ones where they are needed."""
    names = [""] * len(first_rows)
    for kind, labels in splitting:
        values = [labels.names[code] for code in labels.codes[first_rows]]
        if kind == "specimen" and _is_our_numbering(labels):
            continue
        if not any(names):
            names = values
            continue
        repeats, with_value = Counter(names), Counter(zip(names, values, strict=True))
        heading = labels.column.name.partition("(")[0].strip()
        names = [
            name if with_value[name, value] == repeats[name] else f"{name} {heading} {value}"
            for name, value in zip(names, values, strict=True)
        ]
    return [name or None for name in names]


def _is_our_numbering(labels: Labels) -> bool:
    """Whether it is the column by which the clean form tells curves without a name apart."""
    numbers = [str(number) for number in range(1, len(labels.names) + 1)]
    return labels.column.name == "specimen" and labels.names == numbers


def blocks(rows: RecordedRows, *, never_jumps: bool) -> list[slice]:
    """Split rows into specimens where the clock restarts, or the strain does after a gap.

    No gap is needed if the strain is known to change steadily, so that it ``never_jumps``.
    """
    strain = rows.strain[:, np.ptp(rows.strain, axis=0).argmax()]
    restarts = np.abs(np.diff(strain)) > _JUMP * np.ptp(strain)
    if np.isfinite(rows.time).any():
        restarts &= np.diff(rows.time) < 0
    else:
        restarts &= never_jumps or np.diff(rows.lines) > 1
        restarts &= np.abs(strain[1:] - strain[0]) < _NEAR_THE_START * np.ptp(strain)
    edges = [0, *(np.flatnonzero(restarts) + 1), len(strain)]
    edges = edges if np.diff(edges).min() >= _FEWEST_ROWS_OF_A_BLOCK else [0, len(strain)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
