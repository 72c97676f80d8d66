"""A file for each frame → a bounded number of frames, spread over the first loading."""

import io
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located
from fpdask.measurements.dic.columns import (
    MILLIMETRE,
    POINT_COLUMNS,
    FieldColumns,
    as_complex,
    as_pairs,
    field_columns,
    has_field,
    pixel_unit,
    placing_of,
)
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Field
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.load import load_tables
from fpdask.measurements.tables.rows import read_rows
from fpdask.measurements.tables.table import Table
from fpdask.wording import option

MOST_SCANNED, MOST_KEPT, MOST_POINTS = 400, 40, 20_000
_UNLOADED = 0.1  # of the largest strain


@dataclass(frozen=True, eq=False)
class Series:
    """The frames that are kept, and what was seen in all of them."""

    field: Field  # whose load is the frame's number
    numbers: Ints  # of all that were scanned
    time: Floats | None  # of those, in seconds
    force: Floats | None  # of those, in N
    stops: bool  # whether the frames go on after the specimen has reached its largest strain


@dataclass(frozen=True, eq=False)
class _Frame:
    position: np.ndarray  # complex, in mm, without the points that are marked as lost
    displacement: np.ndarray
    channels: dict[str, float]  # the time and the force, where each row repeats them


def read_series(files: Mapping[int, Path], options: Options, log: Log) -> Series:
    """Look through the frames one at a time, and then read those that are kept."""
    numbers = _evenly(np.array(list(files)), MOST_SCANNED)
    reader = _Reader(_fullest([files[number] for number in numbers]), options, log)
    scanned = [(_strain(f), f.channels) for f in (reader.read(files[n]) for n in numbers)]
    strain = np.array([each for each, _ in scanned])
    rising, stops = _first_loading(strain, log)
    kept = _evenly(numbers[rising], MOST_KEPT)
    frames = [_thinned(reader.read(files[number])) for number in kept]
    if _are_deformed(reader.read(files[numbers[0]]), frames[-1], reader.layout.is_matchid):
        log.note("The coordinates move with the specimen, so the displacements were taken off.")
        frames = [replace(f, position=f.position - f.displacement) for f in frames]
    _describe(files, frames, log)
    is_image = bool(reader.layout.pixels) or reader.layout.is_matchid
    field = Field(
        np.repeat(kept, [len(frame.position) for frame in frames]).astype(float),
        as_pairs(np.concatenate([frame.position for frame in frames])),
        as_pairs(np.concatenate([frame.displacement for frame in frames])),
        replace(placing_of(options), y_is_down=is_image),
    )
    channels = {
        role: np.array([each.get(role, np.nan) for _, each in scanned]) for role in reader.channels
    }
    time, force = (channels.get(role) for role in ("time", "force"))
    return Series(field, numbers, time, force, stops)


def _fullest(paths: list[Path]) -> Path:
    """A frame that is neither empty nor, likely, the odd one out."""
    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    return by_size[3 * len(by_size) // 4]


class _Reader:
    """Understands one frame with the tolerant reader, and then reads its like quickly."""

    def __init__(self, path: Path, options: Options, log: Log) -> None:
        self.options, self.log = options, log
        with located(path.name):
            table = self._table(path, log)
            self.layout = field_columns(table, options, from_camera=True)
            self.sizes = np.array([self._size(key) for key in POINT_COLUMNS])
        self.channels = _repeated(table)
        self.columns = [*self.layout.columns.values(), *self.layout.flags, *self.channels.values()]
        self.separator, self.decimal = table.separator, table.decimal
        self.skipped = int(table.lines[0]) - 1
        self.heading = None if table.sheet else self._parted(path.read_bytes())[0]
        log.note(_about_columns(self.layout, options))

    def _size(self, key: str) -> float:
        column = self.layout.columns[key]
        if key in self.layout.pixels:
            return pixel_unit(column, self.options).size
        units = [c.unit for c in (column, *self.layout.columns.values()) if c.unit]
        if column.unit and column.unit.kind not in ("length", "ratio"):
            raise FpdaskError(f"{column} is not in a unit of length. Export it in mm or pixels.")
        return next((unit for unit in units if unit.kind == "length"), MILLIMETRE).size

    def _table(self, path: Path, log: Log) -> Table:
        tables = load_tables(path, self.options, log)
        return max(tables, key=lambda table: (has_field(table), len(table.rows)))

    def _parted(self, raw: bytes) -> tuple[bytes, bytes]:
        """The line above the numbers, and the numbers."""
        *above, body = raw.split(b"\n", self.skipped)
        return above[-1].strip() if above else b"", body

    def read(self, path: Path) -> _Frame:
        with located(path.name):
            values = self._quickly(path)
            if values is None:
                values = self._tolerantly(path)
        flags = values[:, 4 : 4 + len(self.layout.flags)]
        points = values[:, :4] * self.sizes
        points = points[np.isfinite(points).all(axis=1) & (flags != -1).all(axis=1)]
        repeated = zip(self.channels.items(), values[:, 4 + flags.shape[1] :].T, strict=True)
        channels = {
            role: float(known[0]) * (column.unit.size if column.unit else 1)
            for (role, column), cells in repeated
            if len(known := cells[np.isfinite(cells)])
        }
        return _Frame(as_complex(points[:, :2]), as_complex(points[:, 2:]), channels)

    def _quickly(self, path: Path) -> Floats | None:
        places = [column.index for column in self.columns]
        with suppress(ValueError, OSError):
            heading, body = self._parted(raw := path.read_bytes())
            if not raw.strip() or (heading == self.heading and not body.strip()):
                self.log.note(f"{path.name} holds no points.")
                return np.empty((0, len(places)))
            if heading != self.heading or self.decimal is None or b"\0" in body:
                return None
            cells = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if self.separator == " " else self.separator,
                decimal=self.decimal,
                header=None,
                usecols=places,
                dtype=float,
                skipinitialspace=True,
                encoding="latin-1",
            )
            return cells[places].to_numpy()
        return None

    def _tolerantly(self, path: Path) -> Floats:
        table = self._table(path, Log())
        own = {(column.name, column.unit): column for column in table.columns}
        if missing := [c for c in self.columns if (c.name, c.unit) not in own]:
            raise FpdaskError(
                f"it lacks {missing[0]}, which other frames have. Export all frames alike, or "
                "choose them with a pattern."
            )
        columns = [own[column.name, column.unit] for column in self.columns]
        log = Log(findings=self.log.findings).about(path.name)
        values, kept = read_rows(table, columns, self.options, log, optional=len(columns))
        return values[kept]


def _repeated(table: Table) -> dict[str, Column]:
    """The columns that hold one time or one force in every row."""
    found: dict[str, Column] = {}
    for column in table.columns:
        role = column.role
        if role in ("time", "force") and role == column.named_role:
            cells = table.numbers(column)
            if len(np.unique(cells[np.isfinite(cells)])) == 1:
                found.setdefault(role, column)
    return found


def _about_columns(layout: FieldColumns, options: Options) -> str:
    columns = layout.columns.values()
    if layout.pixels:
        unit = f"with pixels of {options.pixel_size:g} mm"
    else:
        unit = "in mm" if all(column.unit for column in columns) else "taken to be in mm"
        if options.pixel_size is not None:
            unit += f", so {option('pixel_size')} is not used"
    return f"Points: {', '.join(repr(column.name[:60]) for column in columns)}, {unit}."


def _strain(frame: _Frame) -> float:
    """The size of a frame's mean displacement gradient, whatever its outliers and its drift.

    Negative if it is mostly noise: at rest, or once the correlation has broken down.
    """
    from scipy.spatial import KDTree

    rows = _evenly(np.flatnonzero(frame.displacement), 600)
    if len(rows) < 3:
        return 0.0
    position, moved = frame.position[rows], frame.displacement[rows]
    plane = np.column_stack([np.ones(len(rows)), as_pairs(position - position.mean())])
    misses = np.abs(moved - np.median(moved.real) - 1j * np.median(moved.imag))
    nearest = KDTree(plane[:, 1:], balanced_tree=False).query(plane[:, 1:], k=2)[1][:, 1]
    is_noise = len(rows) >= 50 and np.median(np.abs(moved - moved[nearest])) > np.median(misses)
    for _ in range(4):
        root = 1 / np.hypot(misses, 2 * np.median(misses) + 1e-12)[:, None]
        fit = np.linalg.lstsq(root * plane, root * as_pairs(moved))[0]
        misses = np.abs(moved - as_complex(plane @ fit))
    return float(np.linalg.norm(fit[1:])) * (-1 if is_noise else 1)


def _first_loading(strain: Floats, log: Log) -> tuple[Ints, bool]:
    """The frames that are strained more than all before them, and whether the motion ends."""
    sound = np.flatnonzero(strain > 0 if strain.max() > 0 else strain)
    if not len(sound):
        raise FpdaskError("no point of any frame moves. Check that displacements were exported.")
    strain = np.abs(strain[sound])
    steady = strain.copy()
    if len(strain) > 10:  # one bad frame is neither a peak nor an unloading
        steady[1:-1] = np.median([strain[:-2], strain[1:-1], strain[2:]], axis=0)
        if steady[1] > 0.7 * np.quantile(steady, 0.9):
            raise FpdaskError(
                "the strain does not grow from frame to frame. Export the frames of the loading, "
                "with displacements from the reference image rather than from the frame before."
            )
    peak, reached = np.quantile(steady, 0.9), np.maximum.accumulate(steady)
    if np.any(reached - steady > _UNLOADED * peak):
        log.warn(
            "rows_dropped",
            "The specimen is unloaded in some frames. A specimen's history is not modelled, so "
            "only its first loading is used.",
        )
    rising = np.diff(reached, prepend=0) > 0.1 * peak / len(strain)
    rising &= np.abs(strain - steady) <= 0.05 * peak
    rows = np.flatnonzero(rising) if rising.any() else np.array([strain.argmax()])
    return sound[rows], bool(len(strain) - rows[-1] > 3)


def _evenly(items: Ints, most: int) -> Ints:
    return items[np.linspace(len(items) - 1, 0, min(len(items), most)).round().astype(int)[::-1]]


def _thinned(frame: _Frame) -> _Frame:
    rows = np.sort(np.random.default_rng(0).permutation(len(frame.position))[:MOST_POINTS])
    return replace(frame, position=frame.position[rows], displacement=frame.displacement[rows])


def _are_deformed(first: _Frame, last: _Frame, custom: bool) -> bool:
    """Whether the points stay in place only once their displacements are taken off."""
    from scipy.spatial import KDTree

    def gaps() -> Iterator[float]:
        for share in (0, 1):
            before, after = (f.position - share * f.displacement for f in (first, last))
            moving = as_pairs(after[last.displacement != 0])
            yield float(np.median(KDTree(as_pairs(before)).query(moving)[0]))

    if not len(first.position):
        return custom
    as_written, taken_off = gaps()
    return taken_off < 0.2 * as_written or (custom and taken_off <= 5 * as_written)


def _describe(files: Mapping[int, Path], frames: list[_Frame], log: Log) -> None:
    numbers, most = np.array(list(files)), max(len(frame.position) for frame in frames)
    log.note(
        f"Frames: {len(files):,}, from {files[numbers[0]].name} to {files[numbers[-1]].name}. "
        f"Used: {len(frames)}, spread over the loading, with up to {most:,} points each."
    )
    steps = np.diff(numbers)
    if len(steps) and len(gaps := numbers[:-1][steps > np.median(steps)]):
        log.note(f"Frames are missing after number {', '.join(map(str, gaps[:8]))}.")
