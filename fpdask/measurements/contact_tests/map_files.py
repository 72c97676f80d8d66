"""The curves of a map in an instrument's file or in many files, each read when it is asked for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located
from fpdask.measurements.contact_tests.files import contact_runs
from fpdask.measurements.contact_tests.grids import Grid, on_own_grid, on_stated_grid
from fpdask.measurements.contact_tests.joining import measurement_fields
from fpdask.measurements.instruments import library
from fpdask.measurements.instruments.formats import JPK, MICROSCOPES, start_of
from fpdask.measurements.instruments.jpk import JpkFile, index_jpk
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Curve
from fpdask.measurements.sources import Source
from fpdask.measurements.tables.units import parse_unit
from fpdask.wording import option

_TABLES = (".csv", ".txt", ".tsv", ".dat", ".asc", ".tab", ".xlsx", ".xls", ".ods")
_MOST_TRIED = 20  # files, of which one must be readable
# As in Optics11's "X-position (um)  5314.3" and AFM workshop's "X, um:  27.25".
_POSITION = re.compile(
    r"(?im)^\W*([xy])(?:[- _]?pos\w*)?[ ,]*[(\[]?([uµnm]?m)[)\]]?"
    r"[:=;,\s]+(-?\d+(?:[.,]\d+)?)[\s;,]*$"
)


class Curves(Protocol):
    """Some curves that are yet to be read. It is small, and is sent to a worker."""

    def only(self, numbers: Ints) -> "Curves": ...

    def read(self, number: int) -> tuple[Floats, Floats]:
        """The travel of the tip and the force, over the approach and the loading."""
        ...


@dataclass(frozen=True, eq=False)
class MapFiles:
    """What is known of a map before its curves are read."""

    curves: Curves
    positions: Floats  # in mm over (curve, x or y), and NaN where they are not known
    points: int  # that the longest curve may have
    grid: Grid | None
    names: Sequence[str] | None = None  # of each curve's file
    sizes: Mapping[str, float | str] = field(default_factory=dict)


def _of_the_tip(curve: library.CantileverCurve) -> tuple[Floats, Floats]:
    if curve.stiffness is None:
        raise FpdaskError(
            "it states no spring constant, so the tip's travel is not known. Enter it in the "
            "instrument's software, and save the file again."
        )
    return curve.travel - curve.deflection, curve.force


@dataclass(frozen=True)
class _InJpk:
    file: JpkFile

    def only(self, numbers: Ints) -> Curves:
        return _InJpk(self.file.only(numbers))

    def read(self, number: int) -> tuple[Floats, Floats]:
        return _of_the_tip(self.file.curve(number))


@dataclass(frozen=True, eq=False)
class _InOtherFormat:
    path: Path
    numbers: Ints

    def only(self, numbers: Ints) -> Curves:
        return replace(self, numbers=self.numbers[numbers])

    def read(self, number: int) -> tuple[Floats, Floats]:
        data = library.load(self.path)[self.numbers[number]]
        return _of_the_tip(library.curve_of(data, only_approach=True))


@dataclass(frozen=True)
class _InFiles:
    paths: Sequence[str]
    test: str
    options: Options
    sizes: Mapping[str, float | str]

    def only(self, numbers: Ints) -> Curves:
        return replace(self, paths=[self.paths[number] for number in numbers])

    def read(self, number: int) -> tuple[Floats, Floats]:
        curves, sizes, _ = _in_a_file(Source(Path(self.paths[number]), self.test, self.options))
        if len(curves) > 1 or any(self.sizes.get(name) != size for name, size in sizes.items()):
            raise FpdaskError("it is not one curve with the sizes of the others.")
        return curves[0].load, curves[0].value


@dataclass(frozen=True)
class _InMemory:
    curves: Sequence[Curve]

    def only(self, numbers: Ints) -> Curves:
        return _InMemory([self.curves[number] for number in numbers])

    def read(self, number: int) -> tuple[Floats, Floats]:
        return self.curves[number].load, self.curves[number].value


def _in_a_file(source: Source) -> tuple[Sequence[Curve], Mapping[str, float | str], int]:
    """A file's curves, their sizes, and the rows of its longest record."""
    log = Log()
    with located(source.path):
        runs = contact_runs(source, log)
    fields = measurement_fields(runs, None, log)
    return fields["curves"], fields["_contact_test"].sizes, max(len(run.record) for run in runs)


def map_in_an_instruments_file(path: Path) -> MapFiles:
    """The curves of a file in a format of afmformats."""
    library.afmformats()
    if path.suffix.lower() in JPK:
        index = index_jpk(path)
        approaches, points = index.approaches()
        positions, stated = index.positions(), index.grid()
        grid = stated and on_stated_grid(positions, *stated)
        return MapFiles(_InJpk(approaches), positions, points, grid or on_own_grid(positions))
    found = library.load(path)
    with library.decoding():
        stated_by_each = (data.metadata for data in found)
        places = [
            [each.get(f"position {axis}", np.nan) for axis in "xy"] for each in stated_by_each
        ]
        positions, points = library.MM_PER_METRE * np.array(places), max(map(len, found))
    curves = _InOtherFormat(path.absolute(), np.arange(len(found)))
    curves.read(0)  # which fails now if the instrument was not calibrated
    return MapFiles(curves, positions, points, on_own_grid(positions))


def map_in_a_table(path: Path, test: str, options: Options) -> MapFiles:
    """The runs of one file, which has to be read to find them."""
    curves, sizes, _ = _in_a_file(Source(path, test, options))
    names = [curve.run or path.name for curve in curves]
    positions, points = np.full((len(curves), 2), np.nan), max(len(c.load) for c in curves)
    return MapFiles(_InMemory(curves), positions, points, None, names, sizes)


def files_in(folder: Path) -> list[Path]:
    """The files of a folder that may each hold a curve: a microscope's, or else tables."""
    files = [path for path in folder.iterdir() if path.is_file() and path.name[0] not in ".~"]
    of_microscopes = [path for path in files if path.suffix.lower() in MICROSCOPES]
    return of_microscopes or [path for path in files if path.suffix.lower() in _TABLES]


def map_in_files(paths: Sequence[Path], test: str, options: Options) -> MapFiles:
    """A curve for each file. The largest that can be read stands for all."""
    paths = sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))
    failures = []
    for path in sorted(paths, key=lambda path: -path.stat().st_size)[:_MOST_TRIED]:
        try:
            curves, sizes, points = _in_a_file(Source(path, test, options))
            if len(curves) > 1:
                raise FpdaskError(
                    f"{path}: it holds {len(curves)} curves, and a map has one in each file. Open "
                    f"it by itself, or choose one with {option('where')} or {option('sheet')}."
                )
        except FpdaskError as error:
            failures.append(error)
            continue
        positions = np.array([_position_in(path) for path in paths])
        files = _InFiles([str(path.absolute()) for path in paths], test, options, sizes)
        names = [path.name for path in paths]
        return MapFiles(files, positions, points, on_own_grid(positions), names, sizes)
    raise failures[0]


def _position_in(path: Path) -> Sequence[float]:
    """Where a file's header says that its curve was taken."""
    if path.suffix.lower() in JPK:
        with suppress(FpdaskError, OSError):
            return index_jpk(path).positions()[0].tolist()
    stated = {}
    start = start_of(path).replace("µ".encode(), b"u").decode("latin-1").replace("\r", "\n")
    for axis, unit_name, value in _POSITION.findall(start):
        if unit := parse_unit(unit_name):
            stated[axis.lower()] = float(value.replace(",", ".")) * unit.size
    return [stated.get(axis, np.nan) for axis in "xy"]
