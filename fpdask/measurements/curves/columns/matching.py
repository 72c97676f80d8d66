"""Matching a table's columns to the tests that they record."""

from dataclasses import dataclass, replace
from functools import cached_property

from fpdask.errors import FpdaskError
from fpdask.experiments.modes import BIAXIAL, TESTS
from fpdask.measurements.curves.columns import choice
from fpdask.measurements.curves.columns.measures import Axis
from fpdask.measurements.curves.columns.naming import (
    EQUIBIAXIAL,
    SHEAR,
    UNIAXIAL,
    axis_in,
    family,
    meant_by,
    test_in,
)
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import TEST_NAMES, fold
from fpdask.wording import named_file, option


@dataclass(frozen=True)
class ColumnMatcher:
    """Finds the axes of tests: a list of one, or of two for a biaxial test."""

    table: Table
    file_name: str
    options: Options
    log: Log

    def side_by_side(self, asked: str | None) -> list[list[Axis]]:
        """Each specimen of the test that was asked for, or of every test that names itself."""
        if asked == BIAXIAL or (asked is None and self._calls_itself_biaxial):
            return [self._two_axes()]
        found = []
        for named, columns in self._groups(asked).items():
            for axis in self._axes(asked or "", columns):
                found.append(replace(axis, test=asked or self._own_test(named, axis)))
        said = [axis for axis in found if axis.named_direction == self.options.direction]
        if said and self.options.direction:
            self.log.other_tests.extend(
                axis.named_direction or axis.test for axis in found if axis not in said
            )
            found = said
        return [[axis] for axis in found]

    def lone_stress(self) -> Column | None:
        """The table's stress or force, if it has only one and so cannot hold two axes."""
        columns = choice.axis_columns(self.table)
        named = choice.split_names(self.table, self.options.stress_column)
        stresses = [column for name in named for column in self.table.columns_called(name)]
        if not named:
            stresses = choice.candidates(
                self.table, replace(self.options, strain_column=None), columns
            )[1]
        if len(set(stresses)) != 1 or (
            not named and choice.paired_by_order(self.table, self.options)
        ):
            return None
        return stresses[0]

    def one_axis(self, number: int) -> Axis:
        """The axis that this table holds of a biaxial test. It may list the strains of both."""
        options = self._options_of_axis(number)
        columns = choice.axis_columns(self.table)
        strains, stresses = choice.candidates(self.table, options, columns)
        if len(strains) > 1:
            strains = [column for column in strains if axis_in(column.name) == number] or strains
            columns = []  # none of the others is known to belong to this axis
        strain = choice.single_column(self.table, strains, option("strain_column"))
        return Axis(self.table, BIAXIAL, strain, stresses[0], columns, options, number)

    def in_rows(self, test: str) -> list[Axis]:
        """The columns in which the rows that are labelled ``test`` have their numbers."""
        if test == BIAXIAL:
            return self._two_axes()
        columns = choice.numeric_columns(self.table)
        groups = choice.by_test(self.table)
        if len(groups) > 1:
            columns = groups.get(next(iter(meant_by(test, groups)), None), columns)
        plain = [column for column in columns if not column.name[-1:].isdigit()]
        has_pair = all(choice.candidates(self.table, self.options, plain))
        return self._axes(test, plain if has_pair else columns)[:1]

    def _axes(self, test: str, columns: list[Column]) -> list[Axis]:
        """An axis for each specimen among these columns."""
        options = self.options
        if isinstance(options.area, tuple) or isinstance(options.length, tuple):
            raise FpdaskError(
                "only a biaxial test has two areas or lengths. Give one number, with a decimal "
                "point, or give the file as biaxial=FILE."
            )
        pairs = choice.pair_columns(self.table, *choice.candidates(self.table, options, columns))
        others = columns if len(pairs) == 1 else []  # with several, none is known to belong
        return [Axis(self.table, test, *pair, others, options) for pair in pairs]

    def _groups(self, asked: str | None) -> dict[str | None, list[Column]]:
        """The columns to read, under the test that their headings name."""
        groups = choice.by_test(self.table)
        for wanted in (self.options.stress_column, self.options.strain_column):
            if named := set(choice.named_columns(self.table, wanted)):
                groups = {test: group for test, group in groups.items() if named <= set(group)}
        if not groups:
            return {None: choice.numeric_columns(self.table)}
        if asked is None:
            return groups
        meant: list[str | None] = list(meant_by(asked, groups))
        if not meant and None in groups:  # the columns that name no test
            meant = [None]
        if not meant and len(groups) > 1:
            names = ", ".join(map(str, groups))
            raise FpdaskError(f"its columns are of {names}, not {asked}. Leave the name out.")
        if not meant and not (self.options.stress_column and self.options.strain_column):
            (name,) = groups
            is_planar = name == SHEAR and family(asked) == "pure_shear"  # "shear" may mean either
            self.log.warn_or_note(
                "column_mismatch",
                f"Its headings say {name}, and it is read as {asked}. Check the name of the test.",
                warn=not is_planar,
            )
        for name in set(groups) - set(meant or groups):
            self.log.note(f"Left out the columns of {name or 'another test'}.")
            self.log.other_tests.append(name or "another test")
        return {name: groups[name] for name in meant or groups}

    def _own_test(self, in_headings: str | None, axis: Axis) -> str:
        """The test of a table for which the user named none, from the words in the file."""
        text = fold(" ".join(self.table.preamble))
        above = [test for test, pattern in TEST_NAMES.items() if pattern.search(text)]
        above = [test for test in above if test in TESTS]
        is_pushed = "compression" in (self.options.direction, axis.named_direction)
        elsewhere = test_in(self.table.sheet) or (above[0] if len(above) == 1 else None)
        test = elsewhere if in_headings in (None, SHEAR) and elsewhere else in_headings
        if in_headings == SHEAR and family(test or "") != "pure_shear":
            test = test if family(test or "") == SHEAR else SHEAR
        test = test or (UNIAXIAL if is_pushed and not above else None)
        if test is None or test not in TESTS:
            raise FpdaskError(
                "it does not say which test it records. Name the test, as in "
                f"{named_file(UNIAXIAL, self.file_name)}. Choose from: {', '.join(TESTS)}."
            )
        if test != UNIAXIAL == family(test):
            self.log.warn(
                "assumption", f"{test} is read as a specimen. If it is an axis, give {test}=FILE."
            )
            return UNIAXIAL
        return EQUIBIAXIAL if test == BIAXIAL else test

    def _options_of_axis(self, number: int) -> Options:
        """The options, with this axis's value where one has two."""
        own = {}
        for name in ("area", "length", "strain_column", "stress_column"):
            value = getattr(self.options, name)
            if isinstance(value, str):
                names = choice.split_names(self.table, value)
                value = tuple(names) if len(names) == 2 else value
            own[name] = value[number] if isinstance(value, tuple) else value
        return replace(self.options, **own)

    @cached_property
    def _by_axis(self) -> list[Options]:
        """The options of each axis of a table that holds both."""
        for name in ("strain_column", "stress_column"):
            if len(choice.split_names(self.table, getattr(self.options, name))) not in (0, 2):
                raise FpdaskError(
                    f"a biaxial test has two axes. Name both, as in {option(name, '2,3')}."
                )
        return [self._options_of_axis(number) for number in (0, 1)]

    @property
    def has_two_axes(self) -> bool:
        strains = [c for c in choice.numeric_columns(self.table) if choice.strain_measure(c)]
        is_marked = {axis_in(column.name) for column in strains} >= {0, 1}
        return is_marked or len(choice.candidates(self.table, self.options)[0]) > 1

    @property
    def _calls_itself_biaxial(self) -> bool:
        strains = choice.candidates(self.table, self.options)[0]
        if sorted(fold(column.name) for column in strains) == ["stretch 1", "stretch 2"]:
            return True
        is_named = test_in(" ".join([self.table.sheet, *self.table.preamble])) == BIAXIAL
        return is_named and {axis_in(column.name) for column in strains} == {0, 1}

    def _two_axes(self) -> list[Axis]:
        """Both axes of a general biaxial test."""
        groups = choice.by_axis(self.table, self._by_axis)
        if not groups:
            raise FpdaskError(
                "a general biaxial test needs two stretches and two stresses. Choose them with "
                f"{option('strain_column', placeholder='A,B')} and "
                f"{option('stress_column', placeholder='A,B')}, or give the file as "
                "equibiaxial=FILE."
            )
        axes = []
        for number, (options, columns) in enumerate(zip(self._by_axis, groups, strict=True)):
            strains, stresses = choice.candidates(self.table, options, columns)
            if len(strains) > 1:
                raise FpdaskError(
                    f"{' and '.join(map(str, strains))} belong to one axis. Choose one for each "
                    f"with {option('strain_column', placeholder='A,B')}. If each is one of two "
                    f"arms that move alike, give half the length as {option('length')}."
                )
            stress = choice.single_column(self.table, stresses, option("stress_column"))
            axes.append(Axis(self.table, BIAXIAL, strains[0], stress, columns, options, number))
        return axes
