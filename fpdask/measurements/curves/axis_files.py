"""Joining a biaxial test that comes as one file, or one sheet, for each axis."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located
from fpdask.measurements.curves.columns.naming import axis_in
from fpdask.measurements.curves.machine import RecordedRows
from fpdask.measurements.curves.rates import Rate
from fpdask.measurements.curves.reader import CurveReader
from fpdask.measurements.curves.recording import Origin, Recording
from fpdask.wording import listed, named_file, option

_LEAST_OVERLAP = 0.9  # of the longer record: two recorders of one test start and stop together
# X, Y, 1 or 2 in a name, as in skin_x, forceY, axis1 or s11.
_AXIS_MARKS = (
    re.compile(r"(?<![^\W\d_])([xy])\1?(?![^\W\d_])", re.IGNORECASE),
    re.compile(r"(?<=[a-z])([XY])\1?(?![a-z])"),
    re.compile(r"(?<!\d)([12])\1?(?!\d)"),
)


def joined_axes(readers: Sequence[CurveReader]) -> list[Recording]:
    """The runs in tables that each hold one axis."""
    recordings = []
    for first, second in _pairs(readers):
        runs = [reader.recordings(axis) for axis, reader in enumerate((first, second))]
        origin = _of_both(first.origin, second.origin)
        with located(f"{first.origin} and {second.origin}"):
            recordings += [_joined(*pair, origin) for pair in _same_runs(*runs)]
    return recordings


def _pairs(readers: Sequence[CurveReader]) -> list[tuple[CurveReader, CurveReader]]:
    """The tables of axis 1 and axis 2 of each test."""
    tests = defaultdict(list)
    is_one_file = len({reader.origin.path for reader in readers}) == 1
    for reader in readers:
        origin = reader.origin
        name = origin.sheet if is_one_file else f"{origin.path.stem} {origin.sheet}"
        shared, by_name = _without_axis(name)
        by_heading = axis_in(reader.lone_stress.name) if reader.lone_stress else None
        key = (origin.path.parent, shared) if len(readers) > 2 else (None, "")
        tests[key].append((by_heading, by_name, reader))
    pairs = []
    for group in tests.values():
        if len(group) != 2:
            raise _without_a_partner([reader for *_, reader in group])
        in_headings, in_names, (first, second) = zip(*group, strict=True)
        axes = next((axes for axes in (in_headings, in_names) if set(axes) == {0, 1}), None)
        if axes == (1, 0):
            first, second = second, first
        text = f"It is axis 1 of a biaxial test, and {second.origin.name} is axis 2."
        if axes is None:
            text += " Neither names its axis, so that is the order in which they were given."
        first.origin.log.warn_or_note("assumption", text, warn=axes is None)
        pairs.append((first, second))
    return pairs


def _of_both(first: Origin, second: Origin) -> Origin:
    """The origin of axis 1, under the part of its name that does not mark the axis."""
    if first.path == second.path:
        return replace(first, sheet=_without_axis(first.sheet)[0])
    return replace(first, shared_stem=_without_axis(first.path.stem)[0])


def _without_axis(name: str) -> tuple[str, int | None]:
    """A name without its last mark of an axis, and that axis."""
    for pattern in _AXIS_MARKS:
        if marks := list(pattern.finditer(name)):
            mark = marks[-1]
            rest = name[: mark.start()].rstrip(" _-.") + name[mark.end() :]
            return rest.strip(" _-."), int(mark[1] in "yY2")
    return name.strip(), None


def _without_a_partner(readers: list[CurveReader]) -> FpdaskError:
    names = listed([str(reader.origin) for reader in readers])
    return FpdaskError(
        f"{names}: a general biaxial test needs two stretches and two stresses. Choose them with "
        f"{option('strain_column', placeholder='A,B')} and "
        f"{option('stress_column', placeholder='A,B')}, give a file for each axis with names that "
        "differ only in x and y, or give the file as "
        f"{named_file('equibiaxial', readers[0].origin.path.name)}."
    )


def _same_runs(
    first: list[Recording], second: list[Recording]
) -> list[tuple[Recording, Recording]]:
    """The recordings of both axes of each run."""
    ordered = [sorted(runs, key=lambda each: each.label or "") for runs in (first, second)]
    labels = [[each.label for each in runs] for runs in ordered]
    if labels[0] != labels[1]:
        held = [listed([label or "one without a name" for label in own]) for own in labels]
        raise FpdaskError(
            f"the axes have different runs: {held[0]}; and {held[1]}. Keep those that both have "
            f"with {option('where')}."
        )
    return sorted(zip(*ordered, strict=True), key=lambda pair: first.index(pair[0]))


def _joined(first: Recording, second: Recording, origin: Origin) -> Recording:
    """The rows of the first axis, with the readings of the second at the same moments."""
    is_timed = all(np.isfinite(each.rows.time).all() for each in (first, second))
    if is_timed and not np.array_equal(first.rows.time, second.rows.time):
        at, strain, stress = _by_time(first, second)
    else:
        at, others = _by_row(first, second)
        strain, stress = second.rows.strain[others], second.rows.stress[others]
    rows = first.rows[at]
    first.origin.log.left_out(np.setdiff1d(first.rows.lines, rows.lines), "only in one axis")
    if (first.unit is None) != (second.unit is None):
        raise FpdaskError(f"only one states a unit. Give the other's with {option('file_unit')}.")
    if first.unit and second.unit:
        stress = stress * second.unit.size / first.unit.size
    time = rows.time
    if not is_timed and not np.isfinite(time).any():
        time = second.rows.time[others]
    return replace(
        first,
        axes=first.axes + second.axes,
        measures=first.measures + second.measures,
        rows=RecordedRows(
            np.hstack([rows.strain, strain]), np.hstack([rows.stress, stress]), time, rows.lines
        ),
        is_clean=first.is_clean and second.is_clean,
        rate=_one_rate(first, second, at),
        origin=origin,
    )


def _by_row(first: Recording, second: Recording) -> tuple[Ints, Ints]:
    """The rows that belong together, where each table has a row for each moment."""
    tables = [each.axes[0].table for each in (first, second)]
    places = [
        np.searchsorted(table.lines, each.rows.lines)
        for table, each in zip(tables, (first, second), strict=True)
    ]
    if np.array_equal(np.diff(places[0]), np.diff(places[1])):
        return np.arange(len(places[0])), np.arange(len(places[1]))
    _, at, others = np.intersect1d(places[0], places[1], return_indices=True)
    if len(tables[0].rows) != len(tables[1].rows) or len(at) < _LEAST_OVERLAP * len(places[0]):
        raise FpdaskError(
            f"the axes have {len(places[0]):,} and {len(places[1]):,} rows, and no time says which "
            f"belong together. Name the time with {option('time_column')}, or give both files a "
            "row for each point."
        )
    return at, others


def _by_time(first: Recording, second: Recording) -> tuple[Ints, Floats, Floats]:
    """The first axis's rows while both were recorded, and the second's strain and stress then."""
    ours, theirs = first.rows.time, second.rows.time
    if (np.diff(ours) < 0).any() or (np.diff(theirs) < 0).any():
        raise FpdaskError(
            f"a time runs backwards, so the axes cannot be joined. Choose {option('time_column')}."
        )
    needed = _LEAST_OVERLAP * max(np.ptp(ours), np.ptp(theirs))
    if min(np.ptp(ours), np.ptp(theirs)) < needed:
        raise FpdaskError(
            f"the axes last {np.ptp(ours):.4g} s and {np.ptp(theirs):.4g} s, so they are not of "
            "one test. Check the files, and the units of their times."
        )
    if min(ours[-1], theirs[-1]) - max(ours[0], theirs[0]) < needed:
        theirs = theirs - theirs[0] + ours[0]
        first.origin.log.warn(
            "assumption",
            "The clocks of the axes differ, so their records are taken to start together.",
        )
    at = np.flatnonzero((ours >= theirs[0]) & (ours <= theirs[-1]))
    first.origin.log.note("Axis 2 was interpolated to the times of axis 1.")
    strain, stress = (
        np.interp(ours[at], theirs, values[:, 0])[:, None]
        for values in (second.rows.strain, second.rows.stress)
    )
    return at, strain, stress


def _one_rate(first: Recording, second: Recording, at: Ints) -> Rate | None:
    """The rate of the test, which is that of the faster axis if each has its own."""
    rates = [rate for rate in (first.rate, second.rate) if rate is not None]
    if not rates:
        return None
    if len({rate.is_speed for rate in rates}) > 1:
        raise FpdaskError(f"give both axes a {option('rate')}, or both a {option('speed')}.")
    fastest = max(rates, key=lambda rate: np.median(rate.values))
    return fastest[np.minimum(at, len(fastest.values) - 1)]
