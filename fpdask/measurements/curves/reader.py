"""Finding the runs of homogeneous tests in a table."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.experiments.modes import BIAXIAL, DIRECTIONAL, TESTS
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
from fpdask.measurements.curves.machine import RecordedRows
from fpdask.measurements.curves.rates import Rate, rate_of, with_steady_strain
from fpdask.measurements.curves.recording import Origin, Recording
from fpdask.measurements.curves.splitting import RunSplitter, blocks
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import LATERAL_STRETCH
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.clock import Clock, best_clock, clocks, note_clock
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table


@dataclass(frozen=True)
class CurveReader:
    """Reads one table. ``test`` is the one that the user named."""

    table: Table
    test: str | None
    options: Options
    origin: Origin

    def recordings(self, axis: int | None = None) -> list[Recording]:
        """The table's runs. If it holds one axis of a biaxial test, ``axis`` says which."""
        every = np.ones(len(self.table.rows), bool)
        with located(self.origin):
            if axis is None and (labels := self._test_labels()):
                return [
                    recording
                    for axes, rows, is_pushed in self._labelled(*labels)
                    for recording in self._runs(axes, rows, is_clean=True, is_pushed=is_pushed)
                ]
            if axis is None:
                found = self._matcher.side_by_side(self.test)
            else:
                found = [[self._matcher.one_axis(axis)]]
            if found[0][0].test == BIAXIAL and not self._is_a_record(found[0]):
                return self._runs(found[0], every, is_clean=True)
            if len(found) == 1:
                return self._runs(found[0], every)
            return [
                recording
                for axes, clock in zip(found, self._clock_of_each(len(found)), strict=True)
                for recording in self._runs(axes, every, own_clock=clock, is_beside_others=True)
            ]

    @cached_property
    def lone_stress(self) -> Column | None:
        """The only stress of a table that is called biaxial, and so holds one of its axes."""
        with located(self.origin):
            if self.test != BIAXIAL or self._test_labels():
                return None
            return self._matcher.lone_stress()

    @property
    def log(self) -> Log:
        return self.origin.log

    @cached_property
    def _matcher(self) -> ColumnMatcher:
        return ColumnMatcher(self.table, self.origin.path.name, self.options, self.log)

    @cached_property
    def _splitter(self) -> RunSplitter:
        return RunSplitter(self.table, self.options)

    @cached_property
    def _clock(self) -> Clock | None:
        return best_clock(clocks(self.table))

    @cached_property
    def _lateral(self) -> Floats | None:
        """The stretch of the free sides, which is read only under the clean form's heading."""
        for column in numeric_columns(self.table):
            if words.fold(column.name) == words.fold(LATERAL_STRETCH):
                self.log.note(f"Free sides: {column} as their stretch.")
                return self.table.numbers(column)
        return None

    def _clock_of_each(self, count: int) -> list[Clock | None]:
        """Specimens that stand side by side may each have a column of times."""
        found: list[Clock | None] = list(clocks(self.table))
        return found if len(found) == count else [None] * count

    def _test_labels(self) -> tuple[Ints, list[str]] | None:
        """The labels of a column that says to which test each row belongs, if there is one."""
        columns = [c for c in self.table.header[: self.table.width] if not c.given_role]
        called = [c for c in self.table.header if words.TEST_COLUMN.search(words.fold(c.name))]
        labels = self.table.labels(called[0]) if called else None
        if labels is None:
            for column in columns:
                named = set(map(test_in, self.table.sample(column)))
                names_runs = self.test == BIAXIAL and self._matcher.has_two_axes
                if words.RUN_COLUMN.search(words.fold(column.name)):
                    names_runs |= self._is_biaxial_form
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
                self.log.other_tests.append(test)

    def _skip_remarks(self, rows: Bools, labels: list[str]) -> None:
        """Leave out rows of no known test as remarks, but refuse those that hold a point."""
        counts = np.zeros(rows.sum(), int)
        for column in numeric_columns(self.table) if rows.any() else ():
            counts += np.isfinite(self.table.numbers(column))[rows]
        for line, label, count in zip(self.table.lines[rows], labels, counts, strict=True):
            if count > 1 and not words.SUMMARY.search(words.fold(label)):
                reject_unknown([label], TESTS, f"experiment on line {line}:")
        self.log.left_out(self.table.lines[rows], "a remark or summary")

    def _runs(
        self,
        axes: list[Axis],
        among: Bools,
        *,
        is_clean: bool = False,
        is_pushed: bool = False,
        own_clock: Clock | None = None,
        is_beside_others: bool = False,
    ) -> list[Recording]:
        """The runs in these columns and rows. In a clean form every row is taken as it is."""
        column = f"column {axes[0].stress.index + 1}" if is_beside_others else ""
        log, clock = self.log.about(column), own_clock or self._clock
        is_computed = self.table.is_computed(axes[0].strain)
        uses_a_rate = self.options.rate or self.options.speed or is_computed or clock is None
        rate = rate_of(self.table, self.options) if uses_a_rate else None
        whole, kept = self._readings(axes, among, log, clock=clock, rate=rate, is_clean=is_clean)
        if is_clean:
            how = "as compression" if is_pushed else "as they are"
            log.note(f"{whole.test}: {kept.sum():,} rows, taken {how}.")
        rate = rate and rate[kept]
        progress = _progress(whole.rows.stress if is_computed else whole.rows.strain)
        runs = []
        for run in self._splitter.split(kept, progress, whole.rows.time, log):
            rows, own_rate = whole.rows[run.rows], rate and rate[run.rows]
            may_restart = rate is not None or not is_clean
            for block in (
                blocks(rows, never_jumps=rate is not None) if may_restart else [slice(None)]
            ):
                runs.append(
                    replace(
                        whole,
                        rows=rows[block],
                        rate=own_rate and own_rate[block],
                        is_pushed=is_pushed,
                        label=run.name,
                        is_called_a_run=run.is_called_a_run,
                        column=column,
                        split_by=run.split_by,
                        conditions=run.conditions,
                    )
                )
        runs = [replace(run, is_one_of_several=is_beside_others or len(runs) > 1) for run in runs]
        return [_with_computed_strain(run, log) for run in runs] if is_computed else runs

    def _readings(
        self,
        axes: list[Axis],
        among: Bools,
        log: Log,
        *,
        clock: Clock | None,
        rate: Rate | None,
        is_clean: bool,
    ) -> tuple[Recording, Bools]:
        """The readings of all runs together, and the table's rows that have them."""
        axes = [verified(axis, among, axis.log(log)) for axis in axes]
        columns = [column for axis in axes for column in (axis.strain, axis.stress)]
        values, kept = read_rows(
            self.table,
            columns,
            self.options,
            log,
            among=among,
            strict=is_clean,
            clock=clock,
            settings=[rate.source] if rate and rate.source else [],
        )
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
        time = np.full(len(strain), np.nan)
        if clock is not None:
            note_clock(self.table, clock, log)
            time = clock.seconds[kept]
        lateral = None if self._lateral is None else self._lateral[kept]
        rows = RecordedRows(strain, stress, time, self.table.lines[kept], lateral)
        recording = Recording(
            origin=self.origin,
            axes=axes,
            measures=measures,
            rows=rows,
            unit=unit,
            is_clean=is_clean,
        )
        return recording, kept


def _progress(values: Floats) -> Floats:
    """One number for each row that follows the loading, from values over (row, axis)."""
    return values[:, 0] if values.shape[1] == 1 else np.abs(values - values[0]).sum(axis=1)


def _with_computed_strain(run: Recording, log: Log) -> Recording:
    """A run whose strain follows from its time, and so starts anew with it."""
    assert isinstance(run.rate, Rate)
    with located(f"run {run.label}") if run.label else nullcontext():
        rows = with_steady_strain(run.rows, run.rate, run.measures[0][0].factor, log)
    return replace(run, rows=rows, rate=None)
