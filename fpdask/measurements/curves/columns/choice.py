"""Choosing the columns of a homogeneous test."""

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


def strain_measure(column: Column) -> str | None:
    """One of ``_STRAINS``, in which elongation is a strain or a travel."""
    if column.role == "strain":
        return first_match(words.STRAIN_MEASURES, column.name) or "strain"
    return column.role if column.role in _STRAINS else None


def stress_measure(column: Column) -> str | None:
    """One of ``_STRESSES``."""
    if column.role == "stress":
        return first_match(words.STRESS_MEASURES, column.name) or "nominal"
    return "force" if column.role == "force" else None


def is_vague(column: Column) -> bool:
    """Whether it is a stress whose name different labs use for different measures."""
    name = fold(column.name)
    is_open = column.role == "stress" and not first_match(words.STRESS_MEASURES, name)
    return is_open and bool(words.STRESS_SYMBOL.search(name) or words.NORMAL_STRESS.search(name))


def filled(table: Table) -> list[Column]:
    return [column for column in table.columns if table.has_numbers(column)]


def by_test(table: Table) -> dict[str | None, list[Column]]:
    """The columns of each test that the headings name; under None, those of an unnamed one."""
    used = [c for c in filled(table) if strain_measure(c) or stress_measure(c)]
    strains = [column for column in used if strain_measure(column)]
    runs = [list(run) for _, run in groupby(used, key=lambda column: column in strains)]
    groups: dict[str | None, list[Column]] = {}
    for at, run in enumerate(runs):
        for stress in run if strains and run[0] not in strains else ():
            # A stress goes with the deformations beside it, on the side that the table starts on.
            beside = runs[at + 1 if at % 2 == 0 and at + 1 < len(runs) else at - 1]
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
    is_shear = words.SHEAR.search(fold(column.name)) or words.SHEAR.fullmatch(fold(column.title))
    return test_in(column.name) or test_in(column.title) or (SHEAR if is_shear else None)


def by_axis(table: Table, options: Sequence[Options]) -> list[list[Column]]:
    """The columns of each axis of a biaxial test: by X and Y or 1 and 2, or else in order."""
    # Here a transverse force is that of an axis, and no side effect.
    across = re.compile(r"(?i)transvers\w*|lateral|\bquer")
    columns = [replace(c, name=across.sub("cross", c.name)) for c in filled(table)]
    columns = [c for c in columns if (strain_measure(c) or stress_measure(c)) and not _is_shear(c)]
    axes = [[column for column in columns if axis_in(column.name) == axis] for axis in (0, 1)]
    if all(all(candidates(table, own, axis)) for own, axis in zip(options, axes, strict=True)):
        return axes
    strains, stresses = candidates(table, replace(options[0], strain_column=None), columns)
    if len(strains) != 2 or len(stresses) != 2:
        return []
    shared = [set(fold(strains[0].name).split()) & set(fold(c.name).split()) for c in stresses]
    order = -1 if len(shared[1]) > len(shared[0]) else 1
    return [list(pair) for pair in zip(strains, stresses[::order], strict=True)]


def _is_shear(column: Column) -> bool:
    name = fold(column.name)
    return bool(words.SHEAR.search(name) or re.search(r"(xy|yx|\b12|\b21)\b", name))


def candidates(
    table: Table, options: Options, among: list[Column] | None = None
) -> tuple[list[Column], list[Column]]:
    """The best columns of deformation, and of stress or force."""
    numeric = filled(table)
    among = numeric if among is None else among
    wanted = "strain" if options.strain_measure == "percent" else options.strain_measure
    strains = _best(among, wanted, strain_measure, _STRAINS)
    stresses = _best(among, options.stress_measure, stress_measure, _STRESSES)
    strains = named(table, options.strain_column) or strains
    stresses = named(table, options.stress_column) or stresses
    if len(numeric) == 2:  # what is not the one is the other
        if not strains and options.strain_measure:
            strains = [column for column in numeric if column not in stresses][:1]
        if not stresses and options.stress_measure:
            stresses = [column for column in numeric if column not in strains][-1:]
    return strains, stresses


def split_names(table: Table, names: str | None) -> list[str]:
    """The columns that a flag names: one, or one for each axis of a biaxial test."""
    is_one = names and any(fold(column.name) == fold(names) for column in table.columns)
    return [] if not names else [names] if is_one else [n.strip() for n in names.split(",")]


def named(table: Table, names: str | None) -> list[Column]:
    return [table.column(name) for name in split_names(table, names)]


def _best(
    columns: list[Column],
    wanted: str | None,
    measure: Callable[[Column], str | None],
    order: tuple[str, ...],
) -> list[Column]:
    ranks = {}
    for column in columns:
        if kind := measure(column):
            unnamed = column.named_role is None
            # A column that only its % makes a strain comes after all that are called one.
            place = order.index("almansi") + 0.5 if unnamed and kind == "strain" else None
            ranks[column] = (kind != wanted, place or order.index(kind), is_vague(column), unnamed)
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def pair_columns(table: Table, strains: list[Column], stresses: list[Column]) -> list[Pair]:
    """A pair of columns for each specimen."""
    is_named = all(direction_in(column.name) for column in strains + stresses)
    ways = {direction_in(column.name) for column in strains}
    are_pairs = (_alike(strains) and _alike(stresses)) or (is_named and len(ways) == len(strains))
    if len(strains) == len(stresses) > 1 and are_pairs:
        return list(zip(strains, stresses, strict=True))
    strain = only(table, strains, option("strain_column"))
    if _alike(stresses) and not any(re.search(r"\b(ch|channel)\b", fold(c.name)) for c in stresses):
        return [(strain, stress) for stress in stresses]
    return [(strain, only(table, stresses, option("stress_column")))]


def _alike(columns: list[Column]) -> bool:
    """Whether the headings differ only in a specimen's number or letter, or in the test."""
    if all(test_in(column.name) for column in columns):
        return True
    stems = {(re.sub(r"\d+|\b[a-h]\b|\s", "", fold(c.name)), c.unit) for c in columns}
    return len(stems) == 1


def only(table: Table, columns: list[Column], chooser: str) -> Column:
    """The first column that moves, provided that the others say the same.

    If they differ, the error names ``chooser``, the option that picks one of them.
    """
    if len(columns) > 1:
        changes = {column: _change(table, column) for column in columns}
        columns = [column for column in columns if changes[column].any()] or columns[:1]
        first = changes[columns[0]]
        if any(np.abs(changes[column] - first).max() > 0.01 * first.max() for column in columns):
            has_axes = {axis_in(column.name) for column in columns} == {0, 1}
            hint = ", or give the file as biaxial=FILE if they are its axes" * has_axes
            raise FpdaskError(
                f"{' and '.join(map(str, columns))} could each be used, and they differ. Choose "
                f"one by its name or number with {chooser}{hint}."
            )
    return columns[0]


def _change(table: Table, column: Column) -> np.ndarray:
    values = table.numbers(column) * (column.unit.size if column.unit else 1)
    return np.nan_to_num(np.abs(values - values[np.isfinite(values).argmax()]))
