"""Reading the curves of homogeneous tests from a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.experiments.modes import BIAXIAL, DIRECTIONAL, TESTS
from fpdask.measurements.checks import check_test
from fpdask.measurements.curves.columns.choice import numeric_columns
from fpdask.measurements.curves.columns.evidence import verified
from fpdask.measurements.curves.columns.matching import ColumnMatcher
from fpdask.measurements.curves.columns.measures import Axis, deformation_of, stress_of
from fpdask.measurements.curves.columns.naming import (
    EQUIBIAXIAL,
    direction_in,
    family,
    test_in,
    tests_labelled,
)
from fpdask.measurements.curves.inelastic import curve_findings, rate_findings
from fpdask.measurements.curves.machine import RecordedRows, RowConverter
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Curve
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.clock import seconds
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.units import Unit

# Where one specimen follows another, the strain jumps back by more than the first share of its
# range, to within the second of where it began.
_JUMP, _NEAR_THE_START = 0.5, 0.2


@dataclass(frozen=True)
class CurveWithUnit:
    """A curve, and the unit of its stress."""

    curve: Curve
    unit: Unit | None


@dataclass(frozen=True)
class CurveReader:
    """Reads one table. ``test`` is the one that the user named."""

    table: Table
    test: str | None
    file_name: str
    options: Options
    log: Log

    def read(self) -> list[CurveWithUnit]:
        """The table's curves. A clean form is taken as it is, and a machine's record cleaned up."""
        if labels := self._test_labels():
            return self._checked(
                [s for part in self._labelled(*labels) for s in self._clean_form(*part)]
            )
        every = np.ones(len(self.table.rows), bool)
        found = self._matcher.side_by_side(self.test)
        if len(found[0]) > 1 and not self._is_a_record(found[0]):
            return self._checked(self._clean_form(found[0], every, pushed=False))
        curves = []
        for axes in found:
            place = f"column {axes[0].stress.index + 1}" if len(found) > 1 else ""
            curves += self._record(axes, every, self.log.about(place))
        return curves

    @cached_property
    def _matcher(self) -> ColumnMatcher:
        return ColumnMatcher(self.table, self.file_name, self.options, self.log)

    @cached_property
    def _time(self) -> Floats:
        time = seconds(self.table, self.log)
        return np.full(len(self.table.rows), np.nan) if time is None else time

    def _labels(self, pattern: re.Pattern[str]) -> tuple[Ints, list[str]] | None:
        """The codes and distinct texts of the column whose heading fits ``pattern``."""
        found = [c for c in self.table.header if pattern.search(words.fold(c.name))]
        return self.table.labels(found[0], may_lack=pattern is words.RUN_COLUMN) if found else None

    def _test_labels(self) -> tuple[Ints, list[str]] | None:
        """The labels of a column that says to which test each row belongs, if there is one."""
        labels = self._labels(words.TEST_COLUMN)
        if labels is None:
            for column in self.table.header[: self.table.width]:
                named = set(map(test_in, self.table.sample(column)))
                names_runs = (
                    words.RUN_COLUMN.search(words.fold(column.name)) and self._is_biaxial_form
                )
                if len(named) > 1 and None not in named and not names_runs:
                    return self.table.labels(column)
        if labels is None or self.test is None:
            return labels
        tests = tests_labelled(labels[1], self.test)
        # A machine may also log its mode, as in Tension or Hold.
        is_named = any(map(test_in, labels[1])) or not set(tests).isdisjoint(DIRECTIONAL)
        return (
            labels if is_named or (len(tests) > 1 and all(tests) and not self._has_clock) else None
        )

    @property
    def _is_biaxial_form(self) -> bool:
        return {"stretch1", "stretch2"} <= {column.name for column in self.table.header}

    @property
    def _has_clock(self) -> bool:
        return any(column.role == "time" for column in numeric_columns(self.table))

    def _is_a_record(self, axes: list[Axis]) -> bool:
        """Whether a biaxial table comes from a machine, rather than listing chosen points."""
        axis = axes[0]
        if axis.strain.role == "travel" or axis.stress.role == "force" or axis.options.area:
            return True
        return words.fold(axis.strain.name) != "stretch 1" and self._has_clock

    def _labelled(self, codes: Ints, labels: list[str]) -> Iterator[tuple[list[Axis], Bools, bool]]:
        """The columns and rows of each test that the labels name, and whether it is pushed."""
        tests = tests_labelled(labels, self.test)
        # The clean form has a meaning of its own for the word.
        is_clean = self.table.header[0].name == "experiment" and self.test != EQUIBIAXIAL
        if BIAXIAL in tests and not is_clean and not self._matcher.has_two_axes:
            text = "The rows called biaxial have one strain, so they are read as equibiaxial."
            self.log.warn_or_note("assumption", text, warn=self.test is None)
            tests = [EQUIBIAXIAL if test == BIAXIAL else test for test in tests]
        unknown = np.array([test is None for test in tests])[codes]
        self._skip_remarks(unknown, [labels[code] for code in codes[unknown]])
        present = [test for test in dict.fromkeys(tests) if test]
        wanted = present if self.test is None else [self.test]
        if self.test and self.test not in present:  # the user may add the axes
            wanted = [name for name in present if name == family(self.test) != EQUIBIAXIAL]
        if not wanted:
            raise FpdaskError(
                f"it holds {', '.join(present)}, not {self.test}. Leave the name out."
            )
        ways = [direction_in(label) or self.options.direction for label in labels]
        kinds = [(test, way == "compression") for test, way in zip(tests, ways, strict=True)]
        for test, pushed in dict.fromkeys(kinds):
            rows = np.array([kind == (test, pushed) for kind in kinds])[codes]
            if test in wanted:
                yield self._matcher.in_rows(self.test or test), rows, pushed
            elif test:
                self.log.left_out(self.table.lines[rows], f"{test}, and {self.test} was asked for")

    def _skip_remarks(self, rows: Bools, labels: list[str]) -> None:
        """Leave out rows of no known test as remarks, but refuse those that hold a point."""
        counts = np.zeros(rows.sum(), int)
        for column in numeric_columns(self.table) if rows.any() else ():
            counts += np.isfinite(self.table.numbers(column))[rows]
        for line, label, count in zip(self.table.lines[rows], labels, counts, strict=True):
            if count > 1 and not words.SUMMARY.search(words.fold(label)):
                reject_unknown([label], TESTS, f"experiment on line {line}:")
        self.log.left_out(self.table.lines[rows], "a remark or summary")

    def _clean_form(self, axes: list[Axis], among: Bools, pushed: bool) -> list[CurveWithUnit]:
        """The curves of a clean form, in which every row is taken as it is."""
        converter, rows, kept, unit = self._rows(axes, among, self.log, strict=True)
        how = "as compression" if pushed else "as they are"
        self.log.note(f"{converter.test}: {kept.sum():,} rows, taken {how}.")
        pieces = self._pieces(kept)
        return [
            CurveWithUnit(converter.as_written(rows[at], run, pushed), unit) for run, at in pieces
        ]

    def _checked(self, read: list[CurveWithUnit]) -> list[CurveWithUnit]:
        """Refuse impossible curves, and warn of what the others show."""
        curves = [stated.curve for stated in read]
        for curve in curves:
            with located(curve.quantity):
                check_test(curve)
        self.log.add(curve_findings(curves))
        return read

    def _record(self, axes: list[Axis], among: Bools, log: Log) -> list[CurveWithUnit]:
        """The curves of a machine's record, which may need cleaning up."""
        converter, rows, kept, unit = self._rows(axes, among, log, strict=False)
        pieces: Sequence[tuple[str | None, Ints | slice]] = self._pieces(kept)
        if len(pieces) == 1:
            pieces = [(pieces[0][0], block) for block in _blocks(rows)]
        curves = []
        for number, (run, at) in enumerate(pieces, 1):
            place = f"run {run}" if run else f"specimen {number}"
            own_log = log.about(place) if len(pieces) > 1 else log
            curves += converter.cleaned(rows[at], run, own_log)
        log.add(rate_findings([curve.whole or curve for curve in curves]))
        return [CurveWithUnit(curve, unit) for curve in curves]

    def _rows(
        self, axes: list[Axis], among: Bools, log: Log, *, strict: bool
    ) -> tuple[RowConverter, RecordedRows, Bools, Unit | None]:
        """How to read the columns, their readings, the rows that have them, and their unit."""
        axes = [verified(axis, among, axis.log(log)) for axis in axes]
        columns = [column for axis in axes for column in (axis.strain, axis.stress)]
        values, kept = read_rows(self.table, columns, self.options, log, among=among, strict=strict)
        strain, stress = values[kept, ::2], values[kept, 1::2]
        measures = [
            (deformation_of(axis, own, axis.log(log)), stress_of(axis, axis.log(log)))
            for axis, own in zip(axes, strain.T, strict=True)
        ]
        unit = next((measure.unit for _, measure in measures if measure.unit), None)
        strain *= [measure.factor for measure, _ in measures]
        stress *= [
            m.factor * (m.unit.size / unit.size if m.unit and unit else 1) for _, m in measures
        ]
        rows = RecordedRows(strain, stress, self._time[kept], self.table.lines[kept])
        return RowConverter(axes, measures, self.file_name), rows, kept, unit

    @cached_property
    def _names(self) -> list[tuple[Ints, list[str]]]:
        """The labels of specimens, and of runs."""
        nothing = np.broadcast_to(0, len(self.table.rows)), [""]
        return [self._labels(p) or nothing for p in (words.SPECIMEN_COLUMN, words.RUN_COLUMN)]

    def _pieces(self, kept: Bools) -> list[tuple[str | None, Ints]]:
        """For each specimen and run, the run's name and its places among the ``kept`` rows."""
        (specimens, _), (runs, names) = ((codes[kept], texts) for codes, texts in self._names)
        if len(pd.unique(specimens)) > len(specimens) / 2:  # a sample may also be one reading
            specimens = np.zeros_like(specimens)
        codes = pd.factorize(specimens * len(names) + runs)[0]
        groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        return [(names[runs[group[0]]] or None, group) for group in groups]


def _blocks(rows: RecordedRows) -> list[slice]:
    """Split rows into specimens where the clock restarts, or the strain does after a gap."""
    strain = rows.strain[:, 0]
    restarts = np.abs(np.diff(strain)) > _JUMP * np.ptp(strain)
    if np.isfinite(rows.time).any():
        restarts &= np.diff(rows.time) < 0
    else:
        restarts &= np.diff(rows.lines) > 1
        restarts &= np.abs(strain[1:] - strain[0]) < _NEAR_THE_START * np.ptp(strain)
    edges = [0, *(np.flatnonzero(restarts) + 1), len(strain)]
    edges = edges if np.diff(edges).min() >= 3 else [0, len(strain)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
