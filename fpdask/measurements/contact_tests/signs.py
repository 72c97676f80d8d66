"""Finding which way a record's travel and force run, however its instrument wrote them."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.contact_tests.approach import approach_of
from fpdask.measurements.contact_tests.run import ContactRun
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import (
    Scatter,
    noise,
    smoothed,
    without_spikes,
)
from fpdask.measurements.records import BUTTON, Direction
from fpdask.wording import option

_POINTS = 100  # to which a move is smoothed
_MOVES = 0.05  # of the range of the travel
# The first move is the loading if its force changes by this share of the other way's. A pull-off
# may well be larger than the peak.
_LOADS = 0.2
_PLAINLY_MORE = 1.25  # a rise against a fall; after a clean break the two are equal
_TARED = 0.1  # of the range of the force
_END = 0.2  # of a move, over which the slope at each end is taken
_STEEPER = 2.5  # so many times as steep a start as the end is the deep end of a stiffening curve
_OTHER_SIDE = 0.03  # of the range of the force: a button that carries so much is loaded both ways
_STIFFER_IN_TENSION = 1.1  # no button is, so its signs are the other way round


@dataclass(frozen=True)
class Signs:
    """The factors that make the travel into the body and the force of pressing positive."""

    travel: int
    force: int
    is_pulled: bool = False  # a button is in tension, and never pressed
    rest: tuple[float, float] | None = None  # of a button that is both, in the file's own signs
    is_backward: bool = False  # the rows are listed from the peak to the approach

    @property
    def direction(self) -> Direction:
        if self.rest is not None:
            return "both"
        return "tension" if self.is_pulled else "compression"

    def turned(self, record: Record) -> Record:
        return Record(self.travel * record.travel, self.force * record.force, record.time)


def find_signs(run: ContactRun, log: Log) -> Signs:
    """The signs of a run, which the notes then state."""
    if run.has_our_signs and run.test != BUTTON:
        return Signs(1, 1)
    record = Record(run.record.travel, without_spikes(run.record.force), run.record.time)
    rows = _first_loading(record)
    along = 1 if record.travel[rows[-1]] > record.travel[0] else -1
    ramp = Record(along * record.travel[rows], record.force[rows])
    if not np.ptp(ramp.force):
        raise FpdaskError(
            "the force does not follow the travel. Check that they are the right ones."
        )
    rising = _way_of_the_force(ramp)
    ramp = Record(ramp.travel, rising * ramp.force)
    if run.test == BUTTON and (rest := _rest_between_sides(record, ramp, along, rising)):
        return _of_both_sides(run, along * rising, rest, log)
    is_one_move = bool(np.ptp(record.force[rows[-1] :]) < _LOADS * np.ptp(record.force))
    is_backward = False
    if _starts_loaded(ramp, is_timed=record.is_timed, is_one_move=is_one_move):
        along, rising, is_backward = -along, -rising, is_one_move
        if is_backward and record.is_timed:
            raise FpdaskError(
                "it starts under load, and only unloads. Export the loading that led there."
            )
        how = "is read from its last row to its first" if is_backward else "first unloads"
        log.note(f"The record starts under load, so it {how}.")
    elif run.test == BUTTON and _passes_zero_at_once(ramp):
        log.warn(
            "offset",
            f"The force starts at {record.force[0]:.4g} N, which is taken for an offset of the "
            "load cell. If the button was loaded the other way there, count the travel from where "
            "it is at rest.",
        )
    is_pulled = _is_pulled(run, along, rising, log)
    way = -1 if is_pulled else 1
    signs = Signs(way * along, way * rising, is_pulled, is_backward=is_backward)
    if run.test != BUTTON:
        log.note(f"Pressing is positive, with {_changes(signs)}.")
    elif not run.has_our_signs:
        what = "Tension" if is_pulled else "Compression"
        log.note(f"{what}, with {_changes(signs)} ({option('direction')} changes it).")
    return signs


def _changes(signs: Signs) -> str:
    names = [name for name in ("travel", "force") if getattr(signs, name) < 0]
    return f"the sign of {' and '.join(names)} turned" if names else "signs as written"


def new_ground(travel: Floats) -> Ints:
    """The rows in which a travel is higher than in all before them, and the first."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(travel), prepend=-np.inf) > 0)


def _first_loading(record: Record) -> Ints:
    """The rows of the first move away from the start that changes the force."""
    ways = [new_ground(way * record.travel) for way in (1, -1)]
    ways = [rows for rows in ways if np.ptp(record.travel[rows]) > _MOVES * np.ptp(record.travel)]
    changes = [np.ptp(record.force[rows]) for rows in ways]
    pairs = zip(ways, changes, strict=True)
    loading = [rows for rows, change in pairs if change >= _LOADS * max(changes)]
    return min(loading, key=lambda rows: rows[len(rows) // 2])


def _way_of_the_force(ramp: Record) -> int:
    """Whether loading raises or lowers the force. A snap-in or a puncture goes less far back."""
    force = smoothed(ramp.travel, ramp.force, _POINTS)[1]
    rise = np.max(force - np.minimum.accumulate(force))
    fall = np.max(np.maximum.accumulate(force) - force)
    if max(rise, fall) > _PLAINLY_MORE * min(rise, fall):
        return 1 if rise > fall else -1
    # The two are alike after a break, where the first is the loading, and after a deep snap-in.
    furthest = force[np.abs(force - force[0]).argmax()] - force[0]
    at_the_end = force[-1] - force[0]
    has_crossed = at_the_end * furthest < 0 and abs(at_the_end) > _TARED * abs(furthest)
    return 1 if (at_the_end if has_crossed else furthest) >= 0 else -1


def _starts_loaded(ramp: Record, *, is_timed: bool, is_one_move: bool) -> bool:
    """Whether a move on which both channels rise, as they are turned here, is an unloading."""
    travel, force = smoothed(ramp.travel, ramp.force, _POINTS)
    top, least = int(force.argmax()), _TARED * np.ptp(force)
    if abs(ramp.force[0]) < least or not top:
        return False
    places = travel[0] + (travel[top] - travel[0]) * np.array([0, _END, 1 - _END, 1])
    first, _, last = np.diff(np.interp(places, travel, force))
    if abs(ramp.force[-1]) < least:  # which a load cell's offset may also bring about
        return bool(first > last * (1 / _PLAINLY_MORE if is_one_move else _PLAINLY_MORE))
    return bool(first > _STEEPER * last) and not is_timed


def _passes_zero_at_once(ramp: Record) -> bool:
    """Whether the force starts well below zero and ends above it, with no approach before."""
    passes_zero = _TARED < -ramp.force[0] / np.ptp(ramp.force) < 1 - _TARED
    return bool(passes_zero and approach_of(ramp, BUTTON).onset <= ramp.travel[0])


def _is_pulled(run: ContactRun, along: int, rising: int, log: Log) -> bool:
    """Whether a record of one sign is of a button in tension."""
    if run.test != BUTTON:
        return False
    if run.has_our_signs:
        if along != rising:
            raise FpdaskError(
                "travel and force run opposite ways. Both rise when the button is pressed, and "
                "both fall in tension, so turn the sign of one."
            )
        if run.options.direction not in (None, "tension" if along < 0 else "compression"):
            raise FpdaskError(
                f"its values are not those of {run.options.direction}. Leave out "
                f"{option('direction')}."
            )
        return along < 0
    if run.options.direction is None and run.named_direction == "tension":
        log.warn(
            "assumption",
            "Its words say tension, but a button's record of one sign is read as compression. "
            f"Give {option('direction', 'tension')} or {option('direction', 'compression')}.",
        )
    return run.options.direction == "tension"


def _rest_between_sides(
    record: Record, ramp: Record, along: int, rising: int
) -> tuple[float, float] | None:
    """The travel and the force at rest, if a button is loaded both ways from there."""
    travel, force = along * record.travel, rising * record.force
    span, rise = np.ptp(travel), np.ptp(force)
    least = _OTHER_SIDE * rise + 2 * Scatter(noise(force)).stray(len(force))
    if ramp.force[0] < -least and force.max() > least:  # it may start on one side
        crossing = float(np.interp(0, np.maximum.accumulate(ramp.force), ramp.travel))
        early = np.interp(
            ramp.travel[0] + _END * (crossing - ramp.travel[0]), ramp.travel, ramp.force
        )
        has_approach = early - ramp.force[0] < _TARED * _END * -ramp.force[0]
        if abs(crossing) < _MOVES * span < -travel[0] and not has_approach:
            return along * crossing, 0.0
    approach, furthest = approach_of(ramp, BUTTON), int(travel.argmin())
    goes_past = travel[furthest] < approach.onset - _MOVES * span
    if goes_past and force[furthest] < approach.level - least:
        return along * approach.onset, rising * approach.level
    return None


def _of_both_sides(run: ContactRun, slope: int, rest: tuple[float, float], log: Log) -> Signs:
    """``slope`` is 1 if travel and force rise together as they are written, and else −1."""
    moved, load = slope * (run.record.travel - rest[0]), run.record.force - rest[1]
    of_the_peak = 1 if load.max() > -load.min() else -1
    if run.has_our_signs:
        if slope < 0:
            raise FpdaskError("travel and force run opposite ways. Turn the sign of one.")
        pressing = 1
    else:
        by_direction = {"compression": of_the_peak, "tension": -of_the_peak, None: -1}
        pressing = by_direction[run.options.direction]
    signs = Signs(slope * pressing, pressing, rest=rest)
    larger = "compression" if pressing == of_the_peak else "tension"
    log.note(
        f"Compression and tension, with {_changes(signs)}, so that the largest force is {larger}."
    )
    reach = min(moved.max(), -moved.min())
    pulled, pressed = (
        np.max(way * load, where=way * moved <= reach, initial=0) for way in (-pressing, pressing)
    )
    if pulled > _STIFFER_IN_TENSION * pressed and not run.options.direction:
        other = "tension" if larger == "compression" else "compression"
        remedy = "turn both signs" if run.has_our_signs else f"give {option('direction', other)}"
        log.warn(
            "assumption",
            "The button seems stiffer in tension than in compression, which is unusual. If its "
            f"largest force is {other}, {remedy}.",
        )
    return signs
