"""A recording holds the readings of one run, before they become its curve."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from fpdask.errors import located
from fpdask.measurements.checks import check_test
from fpdask.measurements.curves.columns.measures import Axis, Measure
from fpdask.measurements.curves.machine import RecordedRows, RowConverter
from fpdask.measurements.curves.rates import Rate, with_time
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Curve
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.units import Unit


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table stands, and the log for what is found in it."""

    path: Path
    sheet: str
    place: str  # in its file, if that has other tables or sheets
    log: Log
    shared_stem: str = ""  # what the names of the files of two axes have in common

    @property
    def name(self) -> str:
        return f"{self.path.name}, {self.place}" if self.place else self.path.name

    def __str__(self) -> str:
        return f"{self.path}: {self.place}" if self.place else str(self.path)


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """The rows of one run, how to read them, and what their table says of that run."""

    origin: Origin
    axes: list[Axis]
    measures: list[tuple[Measure, Measure]]
    rows: RecordedRows
    unit: Unit | None  # of the stress
    is_clean: bool  # whether every row is taken as it is
    is_pushed: bool = False  # whether the rows are labelled as compression
    rate: Rate | None = None
    label: str | None = None  # what its table calls it
    is_called_a_run: bool = False  # then that label is the user's name for it
    is_one_of_several: bool = False  # runs in its table
    column: str = ""  # where it stands, if specimens are side by side
    split_by: tuple[Column, ...] = ()
    conditions: dict[Column, str] = field(default_factory=dict)

    @property
    def test(self) -> str:
        return self.axes[0].test

    @property
    def options(self) -> Options:
        return self.axes[0].options

    def curves(self, name: str | None) -> list[Curve]:
        """Its curve under this name, or one for each protocol of a biaxial machine."""
        place = self.column or (f"run {name}" if self.is_one_of_several and name else "")
        log, rows = self.origin.log.about(place), self.rows
        converter = RowConverter(self.axes, self.measures, self.origin.path.name)
        with _located_in(str(self.origin), place):
            if self.rate is not None:
                strains = [strain for strain, _ in self.measures]
                rows = with_time(rows, self.rate, self.axes, strains, log)
            if self.is_clean:
                curves = [converter.as_written(rows, name, self.is_pushed)]
            else:
                curves = converter.cleaned(rows, name, log)
            for curve in curves:
                with located(curve.quantity):
                    check_test(curve)
        return curves


@contextmanager
def _located_in(*places: str) -> Iterator[None]:
    with ExitStack() as stack:
        for place in filter(None, places):
            stack.enter_context(located(place))
        yield


def scaled(curve: Curve, factor: float) -> Curve:
    """A curve and its whole record in another unit of stress."""
    whole = curve.whole and scaled(curve.whole, factor)
    return replace(curve, value=curve.value * factor, whole=whole)
