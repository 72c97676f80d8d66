"""Finding the clock that the machine's log shares with a camera's frames."""

import re
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.frame_files import image_name
from fpdask.measurements.dic.frame_order import Order
from fpdask.measurements.dic.frames import FrameSeries
from fpdask.measurements.dic.log_time import is_running, running_clock
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.table import Table
from fpdask.measurements.tables.vocabulary import fold
from fpdask.measurements.usable_options import refuse
from fpdask.wording import option

_OF_CAMERA = re.compile(r"(?:camera |dic |current )?(?:frame|image|picture|photo|bild)\b.*")
_COUNTER = re.compile(r"index|count|no|nr|number|step|stage")
_EARLIEST_CAMERA = 0.1  # of the log's duration: a camera that starts sooner has its own clock
_SAME_RATE = 0.02  # a rate that the user has rounded differs from the frames' own by less


@dataclass(frozen=True, eq=False)
class Joining:
    """A clock for a log and its frames. The fields are those of a `MachineLog`."""

    clock: Floats
    frame_clock: Floats
    joined_by: str
    may_lag: bool = False


def find_joining(
    table: Table,
    kept: Bools,
    series: FrameSeries,
    options: Options,
    log: Log,
    *,
    time: Floats | None,
    is_needed: bool,
) -> Joining | None:
    """The clock that an option asks for, or else the first of number, time and order.

    ``kept`` are the rows of the table that hold a reading, and ``time`` is that of those rows. A
    clock ``is_needed`` where the log has no travel.
    """
    numbers, has_times = series.numbers.astype(float), options.frame_rate or series.time is not None
    if options.frame_rate and time is None:
        raise FpdaskError(
            f"{option('frame_rate')} needs a time in the log that runs forwards, and there is none "
            f"among {table.describe_columns()}. Name it with {option('time_column')}, or give the "
            f"crosshead's {option('speed')}."
        )
    if not has_times and not options.speed:
        without = f"the frames have no time of their own and no {option('frame_rate')} is given"
        refuse(options, ["time_column"], without)
    is_asked_for = has_times and (options.frame_rate or options.time_column or options.speed)
    if not is_asked_for and (numbered := _frame_numbers(table, series.order, is_needed)):
        frame_of_row, how = numbered
        return Joining(frame_of_row[kept], numbers, how)
    if has_times and time is not None:
        return _by_time(time, series, options.frame_rate, log)
    if is_needed and len(kept) == numbers[-1] - numbers[0] + 1:
        return Joining(np.flatnonzero(kept) + numbers[0], numbers, "order, a row for each frame")
    return None


def _by_time(time: Floats, series: FrameSeries, frame_rate: float | None, log: Log) -> Joining:
    """Join by the camera's rate if that is given, and otherwise by the frames' own times."""
    start, end, own = np.nanmin(time), np.nanmax(time), series.time
    if frame_rate:
        elapsed = (series.numbers - series.numbers[0]) / frame_rate
        if own is not None and np.abs(own - own[0] - elapsed).max() > _SAME_RATE * np.ptp(own):
            log.warn(
                "synchronisation",
                f"At {frame_rate:g} a second, the frames are not at the times that they state, "
                f"which span {np.ptp(own):.4g} s. Leave out {option('frame_rate')} to use those.",
            )
        how = f"time, at {frame_rate:g} frames a second"
        return Joining(time, start + elapsed, how, may_lag=True)
    assert own is not None
    if start - _EARLIEST_CAMERA * (end - start) <= own[0] <= end:
        return Joining(time, own, "their times", may_lag=True)
    return Joining(time, own - own[0] + start, "their times, each from its own start", may_lag=True)


def _frame_numbers(table: Table, order: Order, is_needed: bool) -> tuple[Floats, str] | None:
    """The frame of each row and how that is known, where the log names or numbers it."""
    by_name = {image_name(path.name): number for number, path in order.files.items()}
    first, last = min(order.files), max(order.files)
    for column in table.columns:
        name, how = fold(column.name), f"the log's {column}"
        if not table.has_numbers(column):
            named = np.array([by_name.get(image_name(t), np.nan) for t in table.texts(column)])
            if np.isfinite(named).any():
                return named, how
        elif column.named_role != "time" and (
            _OF_CAMERA.fullmatch(name) or _COUNTER.fullmatch(name)
        ):
            index = table.numbers(column)
            if not is_running(index) or np.any(np.nan_to_num(index) % 1):
                continue
            low, high = np.nanmin(index), np.nanmax(index)
            if high - low == last - first and abs(low - first) <= 1:  # one may count from 0
                return index + first - low, how
            # A bare index may as well count the machine's own samples.
            is_of_camera = _OF_CAMERA.fullmatch(name) or (is_needed and not running_clock(table))
            if is_of_camera and order.is_counted:
                return index, how
    return None
