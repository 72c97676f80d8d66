"""Putting the files of a series in order: by what they say of themselves, or by their names.

Some names can be read in two ways, as ``a_1.5`` comes either before or after ``a_1.10``. Each way
is an `Order`, and the strain in the frames then decides between them.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.dic.stages import Stage, read_stage
from fpdask.measurements.log import Log
from fpdask.measurements.tables.units import unit_of_kind

_NUMBER = re.compile(
    r"(?P<sign>[-−+])?(?P<whole>\d+)(?:[.,p](?P<fraction>\d+))?(?P<exponent>[eE][-+]\d\d?)?"
    r"(?:[ _]?(?P<unit>[mµu]?s(?!\d)|sec|min)(?![A-Za-z]))?"
)
_HOURS_MINUTES_SECONDS = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)")
_MOST_CAMERAS = 8  # a last number that stays within this tells cameras apart, and not frames
_MOST_FRAMES = 1e9  # a larger number is a time stamp, and no count
_ON_THE_BEAT = 0.25  # of the usual step: rounding and jitter move a frame's time by less
_FALLS_BACK = 0.1  # of the largest strain: in the right order of a loading, it falls by less
_PLAINLY_BETTER = 2  # the strain falls this many times as far in a wrong order as in the right one


@dataclass(frozen=True, eq=False)
class Order:
    """The files of a series in one order."""

    files: dict[int, Path]  # by the frame's number, which skips the frames that are missing
    is_counted: bool = False  # whether those numbers are the camera's own
    times: dict[int, float] | None = None  # in seconds
    is_doubtful: bool = False  # whether the names may as well be those of several runs

    @property
    def paths(self) -> list[Path]:
        return list(self.files.values())


@dataclass(frozen=True, eq=False)
class _Numbers:
    """The number that stands at one place in each name."""

    values: Floats  # in seconds, if they are times
    is_whole: bool
    is_time: bool = False

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values))

    @property
    def is_distinct(self) -> bool:
        return len(np.unique(self.values)) == len(self.values)

    @property
    def counted_span(self) -> float:
        """The range of whole numbers that mostly follow each other in one step; else infinite."""
        steps = np.diff(np.sort(self.values))
        is_count = self.is_whole and np.median(steps) == steps.min()
        return float(np.ptp(self.values)) if is_count else np.inf


def pattern_of(name: str) -> str:
    """A name with a star for each number, which is what the frames of one series share."""
    return _NUMBER.sub("*", name)


def possible_orders(paths: Sequence[Path], log: Log) -> list[Order]:
    """Each order that the files may have. Their names share one pattern."""
    by_name = _by_names(paths)
    if by_stage := _by_stages(paths, log):
        staged = set(by_stage.paths)  # an empty file has no stage
        named = [[path for path in order.paths if path in staged] for order in by_name]
        if named and by_stage.paths not in named:
            log.warn(
                "assumption",
                "The files' names give another order than the stages in them. The stages' order "
                f"is used, from {by_stage.paths[0].name} to {by_stage.paths[-1].name}.",
            )
        return [by_stage]
    if not by_name:
        raise _no_one_series(paths)
    return by_name


def order_shown_by(strain: Mapping[Path, float], orders: list[Order], log: Log) -> Order:
    """The order in which the ``strain`` of some of the frames grows."""
    if len(orders) == 1 and not orders[0].is_doubtful:
        return orders[0]
    peak = max(strain.values())

    def falls(order: Order) -> Floats:
        """How far each frame's strain lies below the largest before it."""
        strains = np.array([strain[path] for path in order.paths if path in strain])
        return np.maximum.accumulate(strains) - strains

    possible = [o for o in orders if not o.is_doubtful or falls(o).max() <= _FALLS_BACK * peak]
    if not possible:
        raise _no_one_series(orders[0].paths)
    best, *others = sorted(possible, key=lambda order: falls(order).sum())
    if others and falls(others[0]).sum() <= _PLAINLY_BETTER * falls(best).sum():
        one, other = next(
            (a, b) for a, b in zip(best.paths, others[0].paths, strict=True) if a != b
        )
        raise FpdaskError(
            f"the names leave open whether {one.name} or {other.name} comes first, and the strain "
            "in the frames does not tell. Name them with one whole number that counts them."
        )
    log.note("The names leave the order open, so it is the one in which the strain grows.")
    return best


def _no_one_series(paths: Sequence[Path]) -> FpdaskError:
    return FpdaskError(
        f"no one number counts the frames from {paths[0].name} to {paths[-1].name}, so they may "
        "be of several runs or cameras. Choose one with a pattern, as in frames='*_0.csv', or "
        "name them with one whole number that counts them."
    )


def _by_stages(paths: Sequence[Path], log: Log) -> Order | None:
    """The order by the number and the time that each file holds, if they do."""
    if read_stage(max(paths[0], paths[-1], key=lambda path: path.stat().st_size)) is None:
        return None
    files: dict[int, Path] = {}
    stages: dict[int, Stage] = {}
    for path in paths:
        if (stage := read_stage(path)) is None:
            if path.stat().st_size:
                raise FpdaskError(
                    f"{path.name} lacks the stage, which other frames have above their points. "
                    "Export all frames alike, or choose them with a pattern."
                )
            log.note(f"{path.name} holds no points.")
        elif stage.index in files:
            raise FpdaskError(
                f"{files[stage.index].name} and {path.name} are both stage {stage.index}, so they "
                "may be of several runs or surfaces. Choose one with a pattern."
            )
        else:
            files[stage.index], stages[stage.index] = path, stage
    if len({stage.length_unit for stage in stages.values()}) > 1:
        raise FpdaskError("the frames state different units of length. Export all frames alike.")
    indices = sorted(files)
    times = np.array([stages[index].time for index in indices])
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        earlier, later = (files[index].name for index in indices[back[0] : back[0] + 2])
        raise FpdaskError(
            f"{earlier} comes before {later} by its index, but after it by its time. Export the "
            "stages of one test, in the order in which they were taken."
        )
    return Order(
        {index: files[index] for index in indices},
        is_counted=True,
        times=dict(zip(indices, times, strict=True)) if np.ptp(times) > 0 else None,
    )


def _by_names(paths: Sequence[Path]) -> list[Order]:
    """The different orders that the numbers in the names allow."""
    if len(paths) == 1:  # nothing differs, so its largest number is the likeliest
        number = max(map(int, re.findall(r"\d+", paths[0].name)), default=0)
        return [Order({number: paths[0]}, is_counted=True)]
    places = zip(*(_NUMBER.finditer(path.name) for path in paths), strict=True)
    varying = [readings for readings in map(_readings, places) if readings[0].varies]
    clocks = [readings[0] for readings in varying if readings[0].is_time]
    clock = clocks[0] if len(clocks) == 1 and clocks[0].is_distinct else None
    distinct = [readings for readings in varying if any(each.is_distinct for each in readings)]
    # Another number that differs between all frames, such as their force, gives no order.
    main = min(distinct, key=lambda r: (r[0].counted_span, not r[0].is_time), default=[])
    orders = [_sorted_by(numbers, paths) for numbers in main if numbers.is_distinct]
    if clock:
        orders.append(_sorted_by(clock, paths))
    if varying and not varying[0][0].is_distinct:
        orders += _sorted_by_all([readings[0] for readings in varying], paths)
    different: dict[tuple[Path, ...], Order] = {}
    for order in orders:
        different.setdefault(tuple(order.paths), _with_times(order, clock, paths))
    return list(different.values())


def _readings(matches: Sequence[re.Match[str]]) -> list[_Numbers]:
    """The ways to read the number at one place in the names, with the likeliest first."""
    wholes = np.array([float(match["whole"]) for match in matches])
    digits = [match["fraction"] or "" for match in matches]
    sizes = np.array(
        [float(f"{m['whole']}.{m['fraction'] or 0}{m['exponent'] or ''}") for m in matches]
    )
    signs = _signs(matches)
    if all(match["unit"] for match in matches):
        units = [unit_of_kind(match["unit"], "time").size for match in matches]
        return [_Numbers(signs * sizes * units, is_whole=False, is_time=True)]
    is_whole = not np.any(sizes % 1) and sizes.max() < _MOST_FRAMES
    numbers = _Numbers(signs * sizes, is_whole)
    if signs.min() < 0:  # the steps of a compression may count downwards
        return [numbers] if numbers.values.max() > 0 else [numbers, replace(numbers, values=sizes)]
    if not any(digits) and (time := _as_time_of_day(matches)):
        return [time]
    if not all(digits) or any(match["exponent"] for match in matches):
        return [numbers]
    if not np.ptp(wholes):  # the point may stand before a counter
        counter = _Numbers(np.array(digits, float), is_whole=True)
        return [counter, numbers] if wholes[0] else [numbers, counter]
    if len(set(digits)) == 1 or set(digits) == {"0", "1"}:  # or before a camera's number
        return [_Numbers(wholes, is_whole=True)]
    return [numbers]


def _as_time_of_day(matches: Sequence[re.Match[str]]) -> _Numbers | None:
    """Numbers such as 105958 and 110001 as times, if they are more evenly spaced that way."""
    parts = [_HOURS_MINUTES_SECONDS.fullmatch(match["whole"]) for match in matches]
    if not all(parts):
        return None
    clock = np.array([part.groups() for part in parts if part], float)
    seconds, as_written = clock @ [3600, 60, 1], clock @ [10_000, 100, 1]
    steps, written_steps = (np.diff(np.unique(each)) for each in (seconds, as_written))
    if not len(steps) or np.ptp(steps) >= np.ptp(written_steps):
        return None
    return _Numbers(seconds, is_whole=False, is_time=True)


def _signs(matches: Sequence[re.Match[str]]) -> Floats:
    """A dash is a hyphen if it joins the number to a word in every name, and otherwise a minus."""
    has_dash = np.array([match["sign"] in ("-", "−") for match in matches])
    is_joined = all(match.string[: match.start()][-1:].isalnum() for match in matches)
    if has_dash.all() and is_joined:
        return np.ones(len(matches))
    return np.where(has_dash, -1.0, 1.0)


def _sorted_by(numbers: _Numbers, paths: Sequence[Path]) -> Order:
    """The order of one number. Unless it is a count, frames are numbered by its usual step."""
    rows = np.argsort(numbers.values)
    counts = values = numbers.values[rows]
    if not numbers.is_whole:
        steps = np.diff(values) / np.median(np.diff(values))
        is_even = np.all(np.abs(steps - np.maximum(steps.round(), 1)) < _ON_THE_BEAT)
        counts = (
            np.r_[0, steps.round().cumsum()] if is_even else np.arange(len(values), dtype=float)
        )
    files = {int(count): paths[row] for count, row in zip(counts, rows, strict=True)}
    return Order(files, is_counted=numbers.is_whole)


def _sorted_by_all(numbers: list[_Numbers], paths: Sequence[Path]) -> list[Order]:
    """The order of several numbers that count together, as hours, minutes and seconds do."""
    keys = list(zip(*(each.values.tolist() for each in numbers), strict=True))
    if len(set(keys)) < len(paths) or np.abs(numbers[-1].values).max() <= _MOST_CAMERAS:
        return []
    in_order = [path for _, path in sorted(zip(keys, paths, strict=True))]
    return [Order(dict(enumerate(in_order)), is_doubtful=True)]


def _with_times(order: Order, clock: _Numbers | None, paths: Sequence[Path]) -> Order:
    """The order with the times in the names, if they run forwards in it."""
    if clock is None:
        return order
    time_of = dict(zip(paths, clock.values.tolist(), strict=True))
    times = {number: time_of[path] for number, path in order.files.items()}
    return replace(order, times=times) if np.all(np.diff(list(times.values())) > 0) else order
