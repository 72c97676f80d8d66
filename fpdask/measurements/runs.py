"""The runs of all files together: their names, and whether they are of one material."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.measurements.curves.behaviour import rate_findings
from fpdask.measurements.curves.recording import Origin, Recording
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Curve
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.labels import DEGREES_APART, is_temperature
from fpdask.measurements.tables.vocabulary import fold
from fpdask.wording import listed, option

# Specimens of one batch differ in stiffness by a tenth or two. Runs differ as materials do by the
# first ratio if a condition such as the temperature differs too, and otherwise by the second.
_WITH_A_CAUSE, WITHOUT_A_CAUSE = 1.25, 1.45
COMPARED_SHARES = np.linspace(0.5, 1, 20)  # shares of the strain that all runs reach
_DIGITS_OF_A_DIRECTION = 1  # biaxial runs are compared if their paths agree so far


@dataclass(frozen=True, eq=False)
class Run:
    """A curve in the measurement's unit, and the recording that it came from."""

    curve: Curve
    recording: Recording

    @property
    def name(self) -> str:
        return self.curve.run or self.curve.quantity


class Unnamed(Protocol):
    """What a run's name is made of: see `Recording` for each."""

    @property
    def origin(self) -> Origin: ...
    @property
    def test(self) -> str: ...
    @property
    def options(self) -> Options: ...
    @property
    def label(self) -> str | None: ...
    @property
    def is_called_a_run(self) -> bool: ...
    @property
    def is_one_of_several(self) -> bool: ...


def run_names(recordings: Sequence[Unnamed]) -> list[str | None]:
    """A name for each recording that tells it from the others. A test's only one needs none."""
    tables: dict[str, set[Origin]] = defaultdict(set)
    for each in recordings:
        tables[each.test].add(each.origin)
    choices = [_possible_names(each, tables[each.test]) for each in recordings]
    names = [own[0] for own in choices]
    for level in range(1, max(map(len, choices))):
        origins = defaultdict(set)
        for name, each in zip(names, recordings, strict=True):
            origins[name].add((each.origin.path, each.origin.sheet))
        for at, (name, each) in enumerate(zip(names, recordings, strict=True)):
            hides_a_test = name in TESTS and not each.is_called_a_run
            if name and (len(origins[name]) > 1 or hides_a_test):
                names[at] = choices[at][min(level, len(choices[at]) - 1)]
    return _numbered(_with_tests(names, recordings), recordings, tables)


def _possible_names(recording: Unnamed, tables: Collection[Origin]) -> list[str]:
    """From the shortest to the fullest, among the ``tables`` of its test.

    The first is empty where nothing needs telling apart.
    """
    origin, label = recording.origin, recording.label or ""
    in_its_file = [other for other in tables if other.path == origin.path]
    is_read_again = sum(other.place == origin.place for other in in_its_file) > 1
    if is_read_again and not label:
        label = " ".join(value for _, value in recording.options.where or ())
    sheet = origin.sheet if any(other.sheet != origin.sheet for other in in_its_file) else ""
    stem = origin.shared_stem or origin.path.stem
    endings = {other.path.suffix for other in tables if other.path.stem == stem}
    if stem in TESTS or len(endings) > 1:
        stem = origin.path.name
    shortest = stem if len(in_its_file) < len(tables) else ""
    files = (shortest, stem, f"{origin.path.parent.name}/{stem}", str(origin.path))
    names = [" ".join(filter(None, (file, sheet, label))) for file in files]
    return [label, *names] if recording.is_called_a_run and label else names


def _with_tests(names: list[str], recordings: Sequence[Unnamed]) -> list[str]:
    """Put the test in front of an id that several tests share."""
    tests = defaultdict(set)
    for name, each in zip(names, recordings, strict=True):
        if name and not each.is_called_a_run:
            tests[name].add(each.test)
    return [
        f"{each.test} {name}" if len(tests[name]) > 1 else name
        for name, each in zip(names, recordings, strict=True)
    ]


def _numbered(
    names: list[str], recordings: Sequence[Unnamed], tables: Mapping[str, Collection[Origin]]
) -> list[str | None]:
    """Number the names that still repeat, and the specimens of a test that have none."""
    repeats, seen = Counter(names), Counter[str]()
    numbered: list[str | None] = []
    for name, each in zip(names, recordings, strict=True):
        seen[name or each.test] += 1
        is_a_specimen = each.is_one_of_several or len(tables[each.test]) > 1
        if name and (repeats[name] == 1 or each.is_called_a_run):
            numbered.append(name)
        elif name or is_a_specimen:
            numbered.append(f"{name or each.test}#{seen[name or each.test]}")
        else:
            numbered.append(None)
    return numbered


def compare_runs(runs: Sequence[Run], log: Log) -> None:
    """Warn of runs that are not of one elastic material, or ask if a table mixes conditions.

    What concerns several files goes to ``log``.
    """
    has_conditions = _compare_conditions(runs, log)
    for test in dict.fromkeys(run.curve.quantity for run in runs):
        own = [run for run in runs if run.curve.quantity == test]
        if len(own) < 2:
            continue
        logs = [run.recording.origin.log for run in own]
        own_log = _log_for(own, log.about(test))
        of_rates = list(rate_findings([run.curve.whole or run.curve for run in own]))
        if not any(f.code == "rate_dependence" for each in logs for f in each.findings):
            own_log.add(of_rates)
        contrast = None if of_rates or has_conditions else _contrast(own)
        if contrast and contrast.ratio > WITHOUT_A_CAUSE:
            own_log.warn(
                "runs_differ",
                f"{contrast}, and they are fitted as one material. If they are not, give each by "
                f"itself, or choose with {option('where')}, {option('sheet')}, "
                f"{option('stress_column')} or "
                f"{option('weights')}.",
            )


def _log_for(runs: Sequence[Run], of_several: Log) -> Log:
    origins = {run.recording.origin for run in runs}
    return origins.pop().log if len(origins) == 1 else of_several


def _compare_conditions(runs: Sequence[Run], log: Log) -> bool:
    """Whether the runs were made at different temperatures, or of materials of different names."""
    by_heading: dict[str, list[tuple[Run, Column, str]]] = defaultdict(list)
    for run in runs:
        for column, value in run.recording.conditions.items():
            by_heading[fold(column.name)].append((run, column, value))
    differ = False
    for stated in by_heading.values():
        own, columns, values = zip(*stated, strict=True)
        if _are_alike(columns[0], values):
            continue
        differ, contrast = True, _contrast(own)
        text = f"The runs differ in {columns[0].name!r}: {listed(list(dict.fromkeys(values)))}."
        text += f" {contrast}." if contrast else ""
        if contrast is None or contrast.ratio > _WITH_A_CAUSE:
            _ask_if_in_one_table(stated, text)
        choose = option("where", f"{_short_name(columns[0])}={values[0]}")
        _log_for(own, log).warn(
            "runs_differ", f"{text} They are fitted as one material; choose with {choose}."
        )
    return differ


def _are_alike(column: Column, values: Sequence[str]) -> bool:
    """Temperatures that were measured in several files are alike without being equal."""
    degrees = pd.to_numeric(pd.Series(values), errors="coerce")
    if is_temperature(column) and degrees.notna().all():
        return bool(np.ptp(degrees) <= DEGREES_APART)
    return len(set(values)) == 1


def _ask_if_in_one_table(stated: Sequence[tuple[Run, Column, str]], text: str) -> None:
    """Files were each given on purpose, but a table may hold more than its user meant to fit."""
    first_values: dict[object, str] = {}
    for run, column, value in stated:
        recording = run.recording
        options, table = recording.axes[0].options, recording.axes[0].table
        chosen = [name for name, _ in options.where or () if column in table.columns_called(name)]
        first = first_values.setdefault(recording.origin, value)
        if first != value and not (options.run_column or chosen):
            raise FpdaskError(
                f"{recording.origin}: it holds several tests, split by "
                f"{' and '.join(map(str, recording.split_by or [column]))}. {text} Choose with "
                f"{option('where', f'{_short_name(column)}={first}')}, or fit them as one material "
                f"with {option('run_column', _short_name(column))}."
            )


def _short_name(column: Column) -> str:
    """A column's name if that can be typed without quotes, and else its number."""
    name = column.name.partition("(")[0].partition("[")[0].strip()
    return name if name.isidentifier() else str(column.index + 1)


@dataclass(frozen=True)
class _Contrast:
    ratio: float
    stiffest: str
    softest: str

    def __str__(self) -> str:
        return f"Run {self.stiffest} is {self.ratio:.3g} times as stiff as run {self.softest}"


def _contrast(runs: Sequence[Run]) -> _Contrast | None:
    """The two runs along one path whose stresses differ most, if any two share a path."""
    paths = defaultdict(list)
    for run in runs:
        direction, strain, stress = _first_loading(run.curve)
        paths[run.curve.quantity, direction].append((run.name, strain, stress))
    contrasts = []
    for loadings in paths.values():
        shared = COMPARED_SHARES * min(strain[-1] for _, strain, _ in loadings)
        shared = shared[shared >= max(strain[0] for _, strain, _ in loadings)]
        if len(loadings) > 1 and len(shared):
            means = sorted((np.interp(shared, x, y).mean(), name) for name, x, y in loadings)
            (least, softest), (most, stiffest) = means[0], means[-1]
            if least > 0:
                contrasts.append(_Contrast(most / least, stiffest, softest))
    return max(contrasts, key=lambda contrast: contrast.ratio, default=None)


def _first_loading(curve: Curve) -> tuple[tuple[float, ...], Floats, Floats]:
    """The direction of a run's largest stress, and its strain and stress along that, in order."""
    record = curve.whole or curve
    strain = (record.load - TESTS[curve.quantity].rest).reshape(len(record.load), -1)
    stress = record.value.reshape(strain.shape)
    peak = strain[np.abs(stress).sum(axis=1).argmax()]
    direction = peak / (np.linalg.norm(peak) or 1)
    strain, stress = strain @ direction, stress @ direction
    if record.time is None and curve.whole is None:
        rows = np.argsort(strain, kind="stable")
    else:
        rows = np.flatnonzero(np.diff(np.maximum.accumulate(strain), prepend=-np.inf) > 0)
    return tuple(direction.round(_DIGITS_OF_A_DIRECTION).tolist()), strain[rows], stress[rows]
