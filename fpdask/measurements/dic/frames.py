"""Reading a camera's frames, of which a bounded number is kept, spread over the first loading."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.columns import as_complex, as_pairs, placing_of
from fpdask.measurements.dic.frame_order import Order, order_shown_by, possible_orders
from fpdask.measurements.dic.frame_reader import Frame, FrameReader, root_of_cauchy_weights
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.records import Field
from fpdask.measurements.tables.headings import Column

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
    order: Order  # of all files
    numbers: Ints  # of all that were scanned
    time: Floats | None  # of those, in seconds
    channels: dict[Column, Floats]  # what else each of those holds once, such as its force
    stops: bool  # whether the frames go on after the specimen has reached its largest strain


def read_series(paths: Sequence[Path], options: Options, log: Log) -> FrameSeries:
    """Look through the frames one at a time, and then read those that are kept."""
    orders = possible_orders(paths, log)
    in_order = orders[0].paths
    scanned = [in_order[row] for row in _evenly(np.arange(len(in_order)), MOST_SCANNED)]
    reader = FrameReader(scanned, options, log)
    strains, readings, held = {}, {}, {}
    for path in scanned:
        frame = reader.read(path)
        strains[path], readings[path] = _strain(frame), frame.channels
        if len(scanned) <= MOST_KEPT:  # so few need not be read twice
            held[path] = _downsampled(frame)
    order = order_shown_by({path: abs(strain) for path, strain in strains.items()}, orders, log)
    files = {number: path for number, path in order.files.items() if path in strains}
    numbers = np.array(list(files))
    rising, stops = _first_loading(np.array([strains[path] for path in files.values()]), log)
    kept = _evenly(numbers[rising], MOST_KEPT)
    frames = [held.get(files[n]) or _downsampled(reader.read(files[n])) for n in kept]
    if _are_deformed(reader.read(files[numbers[0]]), frames[-1], reader.layout.is_deformed):
        log.note("The coordinates move with the specimen, so the displacements were taken off.")
        frames = [replace(f, position=f.position - f.displacement) for f in frames]
    _describe(order.files, frames, log)
    field = Field(
        np.repeat(kept, [len(frame.position) for frame in frames]).astype(float),
        as_pairs(np.concatenate([frame.position for frame in frames])),
        as_pairs(np.concatenate([frame.displacement for frame in frames])),
        replace(placing_of(options), y_is_down=reader.in_pixels or reader.layout.y_is_down),
    )
    channels = {
        column: np.array([readings[path].get(column, np.nan) for path in files.values()])
        for column in dict.fromkeys(column for each in readings.values() for column in each)
    }
    return FrameSeries(
        field=field,
        order=order,
        numbers=numbers,
        time=_time(order, numbers, channels, log),
        channels={column: each for column, each in channels.items() if column.role != "time"},
        stops=stops,
    )


def _time(order: Order, numbers: Ints, channels: dict[Column, Floats], log: Log) -> Floats | None:
    """The time of these frames: from a column of theirs, or else from their stages or names."""
    for column in (column for column in channels if column.role == "time"):
        time = channels[column] * (column.unit.size if column.unit else 1)
        known = np.isfinite(time)  # a frame without points has none
        if np.any(np.diff(time[known]) < 0):
            log.warn(
                "synchronisation",
                f"The frames' time, in {column}, does not rise in the order of their names, so it "
                "is not used. Check that the names give their order.",
            )
        elif np.any(np.diff(time[known])):  # an exposure time stays the same
            return np.interp(numbers, numbers[known], time[known])
    return np.array([order.times[number] for number in numbers]) if order.times else None


def _strain(frame: Frame) -> float:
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
        root = root_of_cauchy_weights(residuals)[:, None]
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
                "numbered in order, with displacements from the reference image rather than from "
                "the frame before."
            )
    peak, reached = np.quantile(filtered, _PEAK_QUANTILE), np.maximum.accumulate(filtered)
    if np.any(reached - filtered > _UNLOADED * peak):
        log.warn(
            "rows_dropped",
            "The specimen is unloaded in some frames, unless their names do not give their order. "
            "A specimen's history is not modelled, so only its first loading is used.",
        )
    rising = np.diff(reached, prepend=0) > _LEAST_RISE * peak / len(strain)
    rising &= np.abs(strain - filtered) <= _OFF_THE_TREND * peak
    rows = np.flatnonzero(rising) if rising.any() else np.array([strain.argmax()])
    return sound[rows], bool(len(strain) - rows[-1] > _FRAMES_AFTER_STOP)


def _evenly(items: Ints, most: int) -> Ints:
    """At most this many of the items, evenly spaced and always with the last."""
    from_the_end = np.linspace(len(items) - 1, 0, min(len(items), most))
    return items[from_the_end.round().astype(int)[::-1]]


def _downsampled(frame: Frame) -> Frame:
    rows = np.sort(np.random.default_rng(0).permutation(len(frame.position))[:MOST_POINTS])
    return replace(frame, position=frame.position[rows], displacement=frame.displacement[rows])


def _are_deformed(first: Frame, last: Frame, is_usual: bool) -> bool:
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


def _describe(files: Mapping[int, Path], frames: list[Frame], log: Log) -> None:
    """Note which frames there are, which are used and which are missing."""
    numbers, most = np.array(list(files)), max(len(frame.position) for frame in frames)
    log.note(
        f"Frames: {len(files):,}, from {files[numbers[0]].name} to {files[numbers[-1]].name}. "
        f"Used: {len(frames)}, spread over the loading, with up to {most:,} points each."
    )
    steps = np.diff(numbers)
    if len(steps) and len(gaps := numbers[:-1][steps > np.median(steps)]):
        log.note(f"Frames are missing after number {', '.join(map(str, gaps[:8]))}.")
