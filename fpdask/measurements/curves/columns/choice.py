"""Choosing the columns of deformation and of stress for a homogeneous test."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns.naming import SHEAR, axis_in, direction_in, test_in
from fpdask.measurements.options import Options
from fpdask.measurements.tables import vocabulary as words
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import first_match, fold
from fpdask.wording import option

Pair = tuple[Column, Column]

# From the most direct measure to the least.
_STRAINS = ("stretch", "strain", "true", "green", "almansi", "travel", "elongation")
_STRESSES = ("nominal", "true", "pk2", "force")
_SAME_READINGS = 0.01  # of their range: two channels that agree so closely are interchangeable


def strain_measure(column: Column) -> str | None:
    """The measure of deformation that a column's heading names. An elongation may be a length."""
    if column.role == "strain":
        return first_match(words.STRAIN_MEASURES, column.name) or "strain"
    return column.role if column.role in _STRAINS else None


def stress_measure(column: Column) -> str | None:
    """The measure of stress that a column's heading names, which may be a force."""
    if column.role == "stress":
        return first_match(words.STRESS_MEASURES, column.name) or "nominal"
    return "force" if column.role == "force" else None


def is_ambiguous(column: Column) -> bool:
    """Whether it is a stress whose name different labs use for different measures."""
    name = fold(column.name)
    is_open = column.role == "stress" and not first_match(words.STRESS_MEASURES, name)
    return is_open and bool(words.STRESS_SYMBOL.search(name) or words.NORMAL_STRESS.search(name))


def numeric_columns(table: Table) -> list[Column]:
    return [column for column in table.columns if table.has_numbers(column)]


def by_test(table: Table) -> dict[str | None, list[Column]]:
    """The columns of each test that the headings name; under None, those of an unnamed one."""
    used = [c for c in numeric_columns(table) if strain_measure(c) or stress_measure(c)]
    strains = [column for column in used if strain_measure(column)]
    runs = [list(run) for _, run in groupby(used, key=lambda column: column in strains)]
    groups: dict[str | None, list[Column]] = {}
    for at, run in enumerate(runs):
        for stress in run if strains and run[0] not in strains else ():
            # A stress goes with the deformations beside it, on the side that the table starts on.
            stresses_lead = at % 2 == 0 and at + 1 < len(runs)
            beside = runs[at + 1] if stresses_lead else runs[at - 1]
            tests = {_own_test(column) for column in beside}
            test = _own_test(stress) or (tests.pop() if len(tests) == 1 else None)
            own = [column for column in strains if test and _own_test(column) == test]
            unnamed = [column for column in beside if not _own_test(column)]
            groups.setdefault(test, []).extend([stress, *(own or unnamed)])
    taken = {column for group in groups.values() for column in group}
    spare = [column for column in strains if column not in taken and not _own_test(column)]
    for test, group in groups.items():
        if not any(_own_test(column) for column in group if column in strains):
            group += spare
        groups[test] = [column for column in used if column in group]
    return {test: group for test, group in groups.items() if set(group) & set(strains)}


def _own_test(column: Column) -> str | None:
    """The test that a column's heading, or the title above it, names."""
    is_shear = words.SHEAR.search(fold(column.name)) or words.SHEAR.fullmatch(fold(column.title))
    return test_in(column.name) or test_in(column.title) or (SHEAR if is_shear else None)


def axis_columns(table: Table) -> list[Column]:
    """The columns that may belong to an axis of a biaxial test."""
    # Here a transverse force is that of an axis, and no side effect.
    across = re.compile(r"(?i)transvers\w*|lateral|\bquer")
    columns = [replace(c, name=across.sub("cross", c.name)) for c in numeric_columns(table)]
    return [c for c in columns if (strain_measure(c) or stress_measure(c)) and not _is_shear(c)]


def by_axis(table: Table, options: Sequence[Options]) -> list[list[Column]]:
    """The columns of each axis of a biaxial test: by X and Y or 1 and 2, or else in order."""
    columns = axis_columns(table)
    axes = [[column for column in columns if axis_in(column.name) == axis] for axis in (0, 1)]
    if all(all(candidates(table, own, axis)) for own, axis in zip(options, axes, strict=True)):
        return axes
    return paired_by_order(table, options[0])


def paired_by_order(table: Table, options: Options) -> list[list[Column]]:
    """The strain and stress of each axis, where not every heading names its axis.

    A measure that comes only once, such as a stress beside two forces, is that of neither.
    """
    columns = axis_columns(table)
    unnamed = replace(options, strain_column=None, stress_column=None)
    pairs = []
    for at, measure in enumerate((strain_measure, stress_measure)):
        own = [column for column in columns if measure(column)]
        twins = [c for c in own if sum(_stem(c) == _stem(other) for other in own) > 1]
        repeated = [c for c in own if sum(measure(c) == measure(other) for other in own) > 1]
        choices = (candidates(table, unnamed, among)[at] for among in (own, twins, repeated))
        pair = next((found for found in choices if len(found) == 2), None)
        if pair is None:
            return []
        marks = [axis_in(column.name) for column in pair]
        is_reversed = marks in ([1, None], [1, 0])
        pairs.append(pair[::-1] if is_reversed else pair)
    strains, stresses = pairs
    shared = [set(fold(strains[0].name).split()) & set(fold(c.name).split()) for c in stresses]
    if len(shared[1]) > len(shared[0]):  # the headings say that the stresses are swapped
        stresses = stresses[::-1]
    return [list(pair) for pair in zip(strains, stresses, strict=True)]


def _stem(column: Column) -> str:
    """A heading without the number or the letter of its specimen or axis."""
    return re.sub(r"\d+|\b[a-hxy]\b|\s", "", fold(column.name))


def _is_shear(column: Column) -> bool:
    name = fold(column.name)
    return bool(words.SHEAR.search(name) or re.search(r"(xy|yx|\b12|\b21)\b", name))


def candidates(
    table: Table, options: Options, among: list[Column] | None = None
) -> tuple[list[Column], list[Column]]:
    """The best columns of deformation, and of stress or force."""
    numeric = numeric_columns(table)
    among = numeric if among is None else among
    wanted = "strain" if options.strain_measure == "percent" else options.strain_measure
    strains = _best(among, wanted, strain_measure, _STRAINS)
    stresses = _best(among, options.stress_measure, stress_measure, _STRESSES)
    strains = named_columns(table, options.strain_column) or strains
    stresses = named_columns(table, options.stress_column) or stresses
    numeric = [column for column in numeric if _may_be_measured(column)]
    if len(numeric) == 2:  # what is not the one is the other
        if not strains and options.strain_measure:
            strains = [column for column in numeric if column not in stresses][:1]
        if not stresses and options.stress_measure:
            stresses = [column for column in numeric if column not in strains][-1:]
    return strains, stresses


def _may_be_measured(column: Column) -> bool:
    return column.given_role not in ("time", "other")


def split_names(table: Table, names: str | None) -> list[str]:
    """The names in an option's value: one, or one for each axis of a biaxial test."""
    if not names:
        return []
    is_one = any(fold(column.name) == fold(names) for column in table.columns)
    return [names] if is_one else [name.strip() for name in names.split(",")]


def named_columns(table: Table, names: str | None) -> list[Column]:
    """The columns that an option's value names."""
    return [table.column(name) for name in split_names(table, names)]


def _best(
    columns: list[Column],
    wanted: str | None,
    measure: Callable[[Column], str | None],
    order: tuple[str, ...],
) -> list[Column]:
    """The columns of the ``wanted`` measure, or else of the one that comes first in ``order``."""
    ranks = {}
    for column in columns:
        if kind := measure(column):
            unnamed = column.named_role is None
            # A column that only its % makes a strain comes after all that are called one.
            is_by_unit = unnamed and kind == "strain"
            ranks[column] = (
                kind != wanted,
                order.index("almansi" if is_by_unit else kind),
                is_by_unit,
                is_ambiguous(column),
                unnamed,
            )
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def pair_columns(table: Table, strains: list[Column], stresses: list[Column]) -> list[Pair]:
    """A pair of columns for each specimen."""
    is_named = all(direction_in(column.name) for column in strains + stresses)
    ways = {direction_in(column.name) for column in strains}
    are_pairs = (_alike(strains) and _alike(stresses)) or (is_named and len(ways) == len(strains))
    if len(strains) == len(stresses) > 1 and are_pairs:
        return list(zip(strains, stresses, strict=True))
    strain = single_column(table, strains, option("strain_column"))
    if _alike(stresses) and not any(re.search(r"\b(ch|channel)\b", fold(c.name)) for c in stresses):
        return [(strain, stress) for stress in stresses]
    return [(strain, single_column(table, stresses, option("stress_column")))]


def _alike(columns: list[Column]) -> bool:
    """Whether the headings differ only in a specimen's number or letter, or in the test."""
    if all(test_in(column.name) for column in columns):
        return True
    stems = {(re.sub(r"\d+|\b[a-h]\b|\s", "", fold(c.name)), c.unit) for c in columns}
    return len(stems) == 1


def single_column(table: Table, columns: list[Column], chooser: str) -> Column:
    """The first column that moves, provided that the others say the same.

    If they differ, the error names ``chooser``, the option that picks one of them.
    """
    if len(columns) > 1:
        changes = {column: _change(table, column) for column in columns}
        columns = [column for column in columns if changes[column].any()] or columns[:1]
        first = changes[columns[0]]
        if any(
            np.abs(changes[column] - first).max() > _SAME_READINGS * first.max()
            for column in columns
        ):
            has_axes = {axis_in(column.name) for column in columns} == {0, 1}
            hint = ", or give the file as biaxial=FILE if they are its axes" if has_axes else ""
            raise FpdaskError(
                f"{' and '.join(map(str, columns))} could each be used, and they differ. Choose "
                f"one by its name or number with {chooser}{hint}."
            )
    return columns[0]


def _change(table: Table, column: Column) -> np.ndarray:
    """How far each reading lies from the first, in common units."""
    values = table.numbers(column) * (column.unit.size if column.unit else 1)
    return np.nan_to_num(np.abs(values - values[np.isfinite(values).argmax()]))
