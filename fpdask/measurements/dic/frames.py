"""Reading a camera's frames, of which a bounded number is kept, spread over the first loading."""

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

# These bound the time and the memory, however long the series is.
MOST_SCANNED, MOST_KEPT, MOST_POINTS = 400, 40, 20_000
_STRAIN_POINTS, _STRAIN_ITERATIONS = 600, 4  # a frame's strain only has to put the frames in order
_FEWEST_TO_TELL_NOISE = 50  # among fewer points, the nearest is too far away to move alike
_FEWEST_TO_FILTER = 11  # among fewer frames, a median of three would flatten the loading
_PEAK_QUANTILE = 0.9  # stands for the largest strain, which one bad frame may exceed
# The next four are shares of that peak.
_STARTS_LOADED = 0.7  # a series whose second frame is strained so far does not start from rest
_UNLOADED = 0.1  # a fall by more than this is no scatter
_LEAST_RISE = 0.1  # a frame that adds less than this share of an even step belongs to a hold
_OFF_THE_TREND = 0.05  # a frame this far from the median of its neighbours is unreliable
_FRAMES_AFTER_STOP = 3  # this many after the last rise show that the motion has ended
_PLAINLY_NEARER = 5  # a ratio of distances that overrules what a program usually writes


@dataclass(frozen=True, eq=False)
class FrameSeries:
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


def read_series(files: Mapping[int, Path], options: Options, log: Log) -> FrameSeries:
    """Look through the frames one at a time, and then read those that are kept."""
    numbers = _evenly(np.array(list(files)), MOST_SCANNED)
    reader = _FrameReader(_typical_frame([files[number] for number in numbers]), options, log)
    one_at_a_time = (reader.read(files[number]) for number in numbers)
    scanned = [(_strain(frame), frame.channels) for frame in one_at_a_time]
    strain = np.array([each for each, _ in scanned])
    rising, stops = _first_loading(strain, log)
    kept = _evenly(numbers[rising], MOST_KEPT)
    frames = [_downsampled(reader.read(files[number])) for number in kept]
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
    return FrameSeries(field=field, numbers=numbers, time=time, force=force, stops=stops)


def _typical_frame(paths: list[Path]) -> Path:
    """A frame that is neither empty nor, likely, the odd one out."""
    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    return by_size[3 * len(by_size) // 4]


class _FrameReader:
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
        self.heading = None if table.sheet else self._heading_and_body(path.read_bytes())[0]
        log.note(_about_columns(self.layout, options))

    def _size(self, key: str) -> float:
        """The unit of a column, in millimetres."""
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

    def _heading_and_body(self, raw: bytes) -> tuple[bytes, bytes]:
        """The line above the numbers, and the numbers."""
        *above, body = raw.split(b"\n", self.skipped)
        return above[-1].strip() if above else b"", body

    def read(self, path: Path) -> _Frame:
        with located(path.name):
            values = self._read_quickly(path)
            if values is None:
                values = self._read_tolerantly(path)
        counts = [len(POINT_COLUMNS), len(self.layout.flags)]
        points, flags, channel_values = np.split(values, np.cumsum(counts), axis=1)
        points = points * self.sizes
        points = points[np.isfinite(points).all(axis=1) & (flags != -1).all(axis=1)]
        repeated = zip(self.channels.items(), channel_values.T, strict=True)
        channels = {
            role: float(known[0]) * (column.unit.size if column.unit else 1)
            for (role, column), cells in repeated
            if len(known := cells[np.isfinite(cells)])
        }
        return _Frame(as_complex(points[:, :2]), as_complex(points[:, 2:]), channels)

    def _read_quickly(self, path: Path) -> Floats | None:
        """The values by pandas alone, or None if this frame is not laid out like the first."""
        places = [column.index for column in self.columns]
        with suppress(ValueError, OSError):
            heading, body = self._heading_and_body(raw := path.read_bytes())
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

    def _read_tolerantly(self, path: Path) -> Floats:
        """The values of a frame whose columns have to be found again."""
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

    rows = _evenly(np.flatnonzero(frame.displacement), _STRAIN_POINTS)
    if len(rows) < 3:
        return 0.0
    position, moved = frame.position[rows], frame.displacement[rows]
    plane = np.column_stack([np.ones(len(rows)), as_pairs(position - position.mean())])
    residuals = np.abs(moved - np.median(moved.real) - 1j * np.median(moved.imag))
    nearest = KDTree(plane[:, 1:], balanced_tree=False).query(plane[:, 1:], k=2)[1][:, 1]
    roughness = np.median(np.abs(moved - moved[nearest]))
    is_noise = len(rows) >= _FEWEST_TO_TELL_NOISE and roughness > np.median(residuals)
    for _ in range(_STRAIN_ITERATIONS):  # reweighted least squares, with Cauchy's weights
        root = 1 / np.hypot(residuals, 2 * np.median(residuals) + 1e-12)[:, None]
        fit = np.linalg.lstsq(root * plane, root * as_pairs(moved))[0]
        residuals = np.abs(moved - as_complex(plane @ fit))
    size = float(np.linalg.norm(fit[1:]))
    return -size if is_noise else size


def _first_loading(strain: Floats, log: Log) -> tuple[Ints, bool]:
    """The frames that are strained more than all before them, and whether the motion ends."""
    sound = np.flatnonzero(strain > 0 if strain.max() > 0 else strain)
    if not len(sound):
        raise FpdaskError("no point of any frame moves. Check that displacements were exported.")
    strain = np.abs(strain[sound])
    filtered = strain.copy()
    if len(strain) >= _FEWEST_TO_FILTER:  # one bad frame is neither a peak nor an unloading
        filtered[1:-1] = np.median([strain[:-2], strain[1:-1], strain[2:]], axis=0)
        if filtered[1] > _STARTS_LOADED * np.quantile(filtered, _PEAK_QUANTILE):
            raise FpdaskError(
                "the strain does not grow from frame to frame. Export the frames of the loading, "
                "with displacements from the reference image rather than from the frame before."
            )
    peak, reached = np.quantile(filtered, _PEAK_QUANTILE), np.maximum.accumulate(filtered)
    if np.any(reached - filtered > _UNLOADED * peak):
        log.warn(
            "rows_dropped",
            "The specimen is unloaded in some frames. A specimen's history is not modelled, so "
            "only its first loading is used.",
        )
    rising = np.diff(reached, prepend=0) > _LEAST_RISE * peak / len(strain)
    rising &= np.abs(strain - filtered) <= _OFF_THE_TREND * peak
    rows = np.flatnonzero(rising) if rising.any() else np.array([strain.argmax()])
    return sound[rows], bool(len(strain) - rows[-1] > _FRAMES_AFTER_STOP)


def _evenly(items: Ints, most: int) -> Ints:
    """At most this many of the items, evenly spaced and always with the last."""
    from_the_end = np.linspace(len(items) - 1, 0, min(len(items), most))
    return items[from_the_end.round().astype(int)[::-1]]


def _downsampled(frame: _Frame) -> _Frame:
    rows = np.sort(np.random.default_rng(0).permutation(len(frame.position))[:MOST_POINTS])
    return replace(frame, position=frame.position[rows], displacement=frame.displacement[rows])


def _are_deformed(first: _Frame, last: _Frame, is_usual: bool) -> bool:
    """Whether the coordinates are those of the deformed specimen.

    Then the points stay in place only once their displacements are taken off. Where that is
    unclear, ``is_usual`` decides, which says whether the program usually writes them so.
    """
    from scipy.spatial import KDTree

    def gaps() -> Iterator[float]:
        for share in (0, 1):
            before, after = (f.position - share * f.displacement for f in (first, last))
            moving = as_pairs(after[last.displacement != 0])
            yield float(np.median(KDTree(as_pairs(before)).query(moving)[0]))

    if not len(first.position):
        return is_usual
    as_written, taken_off = gaps()
    if is_usual:
        return taken_off <= _PLAINLY_NEARER * as_written
    return _PLAINLY_NEARER * taken_off < as_written


def _describe(files: Mapping[int, Path], frames: list[_Frame], log: Log) -> None:
    """Note which frames there are, which are used and which are missing."""
    numbers, most = np.array(list(files)), max(len(frame.position) for frame in frames)
    log.note(
        f"Frames: {len(files):,}, from {files[numbers[0]].name} to {files[numbers[-1]].name}. "
        f"Used: {len(frames)}, spread over the loading, with up to {most:,} points each."
    )
    steps = np.diff(numbers)
    if len(steps) and len(gaps := numbers[:-1][steps > np.median(steps)]):
        log.note(f"Frames are missing after number {', '.join(map(str, gaps[:8]))}.")
