"""Finding what the travel and the force read while the piece is at rest."""

from enum import Enum, auto

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.cycles import turning_points
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import (
    SIGNIFICANT,
    Scatter,
    noise,
    smoothed,
    without_spikes,
)

_AT_ZERO = 0.01  # of a channel's range
_FIRST_MOVE = 0.5  # of the furthest travel: the first move that goes so far shows the direction
_FIRST_LOAD = 0.3  # of the largest change of the force: the first ramp goes at least so far
_EARLY = 0.2  # of the first loading, over which its slope is taken; twice, to see it change
_SLOPE_POINTS = 40
_AGREES = 1.25  # the factor within which a first force lies on the curve's way from the origin
# Back to the origin, the slope may fall or grow by at most these powers of e.
_MOST_STIFFENING, _MOST_SOFTENING = 3.0, 1.0
_FAR_FROM_ZERO = 2  # times the range of the travel: so far back no slope can be followed
_UNLOADED = 0.1  # of the force that the travel would explain
_PASSES_ORIGIN = 0.05  # of each channel's range
_WIDEST_FIT = 0.4  # of the first loading's travel, over which a parabola may follow the curve
_FIRST_FIT = 5  # rows
_FITS_AGREE = 2  # standard errors
_FIT_POINTS = 64
# An offset moves no modulus, and is left as it was written, if it is below the first share of the
# force that is gained over the second share of the travel.
_LEAST_OFFSET, _SMALL_TRAVEL = 0.05, 0.1
_WELL_STRAINED = 0.15  # of the first ramp; a preload of so much strain changes the stiffness
_EXACT = 1e-5  # of the force's range: such noise is the rounding of a file


class Start(Enum):
    """What the first reading of a record is."""

    AT_ZERO = auto()  # the travel starts at zero
    UNLOADED = auto()  # it starts elsewhere, with far less force than that travel would cause
    UNCLEAR = auto()  # it starts so near zero that noise hides whether there is a force
    OFF_THE_CURVE = auto()  # both channels start elsewhere, and no curve leads there from zero
    ON_ITS_WAY = auto()  # a curve from zero leads there, and the record carries it on
    RETURNING = auto()  # a curve from zero leads there, and the record goes part of the way back
    THROUGH_ZERO = auto()  # the record reaches zero in both channels at once


def first_ramp(record: Record) -> Record:
    """The rows up to the end of the first long move, with the travel rising from zero."""
    record = Record(record.travel, without_spikes(record.force))
    moved = record.travel - record.travel[0]
    size = np.abs(moved)
    far = int(
        np.argmax(size >= _FIRST_MOVE * size[np.abs(record.force - record.force[0]).argmax()])
    )
    moved = moved if moved[far] >= 0 else -moved
    change = np.abs(record.force - record.force[0])
    loaded = int(np.argmax((moved > 0) & (change >= _FIRST_LOAD * change.max())))
    stop = next(turn for turn in turning_points(moved) if turn >= loaded) + 1
    end = min(int(moved[:stop].argmax()), int(change[:stop].argmax()))
    return Record(moved[: max(end, 1) + 1], record.force[: max(end, 1) + 1])


def force_at_start(ramp: Record) -> tuple[float, float]:
    """The force at the start of a `first_ramp`, and its standard error.

    One reading is noisy, and a long fit misses a bend. So parabolas are fitted to ever more rows,
    for as long as they agree with all shorter ones (Lepski's method).
    """
    scatter = Scatter.of(ramp.force, [(0, len(ramp) - 1)])
    level, error = float(ramp.force[0]), scatter.of_mean(1)
    low, high = level - SIGNIFICANT * error, level + SIGNIFICANT * error
    most = int(np.argmax(ramp.travel >= _WIDEST_FIT * ramp.travel.max()))
    counts = [most >> halvings for halvings in range(most.bit_length())]
    for count in sorted(count for count in counts if count >= _FIRST_FIT):
        starts = np.arange(0, count, -(-count // _FIT_POINTS))
        sizes = np.diff(starts, append=count)
        travel, force = (
            np.add.reduceat(x[:count], starts) / sizes for x in (ramp.travel, ramp.force)
        )
        stands = np.ptp(travel) <= _AT_ZERO * ramp.travel.max() and np.ptp(travel) <= (
            2 * SIGNIFICANT * noise(ramp.travel[:count])
        )
        powers = np.vander(travel / (np.abs(travel).max() or 1), 1 if stands else 3)
        weights = np.linalg.lstsq(powers.T, np.eye(powers.shape[1])[-1])[0]  # of the constant
        fitted, own = float(weights @ force), scatter.of_mean(1 / np.sum(weights**2 / sizes))
        low, high = max(low, fitted - _FITS_AGREE * own), min(high, fitted + _FITS_AGREE * own)
        if low > high:
            break
        # What the last doubling changed may as well be the parabola's own error.
        level, error = fitted, max(own, abs(fitted - level) / _FITS_AGREE)
    # Where the first reading is as good as exact, it is the answer to its last digit.
    is_exact = scatter.noise < _EXACT * np.ptp(ramp.force)
    return float(ramp.force[0]) if is_exact else level, error


def force_offset(ramp: Record, *, always: bool = False) -> float:
    """The force at the start of a `first_ramp`, if it is plainly not zero."""
    level, error = force_at_start(ramp)
    early = ramp.force[np.argmax(ramp.travel >= _SMALL_TRAVEL * ramp.travel.max())]
    least = max(_LEAST_OFFSET * abs(early - level), _EXACT * np.ptp(ramp.force))
    is_plain = abs(level) > max(SIGNIFICANT * error, least)
    return level if is_plain or always else 0.0


def may_be_a_preload(ramp: Record, offset: float) -> bool:
    """Whether the piece would be well strained already, if it carried the force of this offset."""
    travel, force = smoothed(ramp.travel, ramp.force, _SLOPE_POINTS)
    gained = np.interp(_WELL_STRAINED * travel[-1], travel, force) - offset
    is_touching = abs(gained) > SIGNIFICANT * noise(force)
    return bool(is_touching and 0 < gained * offset < offset**2)


def travel_at_start(travel: Floats) -> float:
    """The first travel, or its mean while the machine has not yet started."""
    scatter = noise(travel)
    moved = np.abs(travel - travel[0]) > 2 * SIGNIFICANT * scatter
    idle = travel[: max(int(moved.argmax()) // 2, 1)]
    return float(idle.mean()) if scatter else float(travel[0])


def classify_start(record: Record, ramp: Record) -> Start:
    """Whether the zeros of a record can be the piece's own. ``ramp`` is its `first_ramp`."""
    travel, force = record.travel, record.force
    first, span = travel[0], np.ptp(travel)
    if abs(first) <= _AT_ZERO * span + SIGNIFICANT * noise(travel):
        return Start.AT_ZERO
    level, error = force_at_start(ramp)
    outward = (travel[len(ramp) - 1] - first) * first > 0
    early, later = _slopes(ramp)
    if not outward and abs(level) > max(_PASSES_ORIGIN * np.ptp(force), SIGNIFICANT * error):
        row = int(np.abs(travel).argmin())
        on_the_line = level * travel[row] / first
        is_there = abs(force[row] - on_the_line) <= 2 * _AT_ZERO * np.ptp(
            force
        ) + SIGNIFICANT * noise(force)
        if is_there and abs(travel[row]) <= max(_PASSES_ORIGIN, 1 / len(record)) * span:
            return Start.THROUGH_ZERO
    explained = early * abs(first) if outward else -early * abs(first)
    if abs(level) <= max(_UNLOADED * abs(explained), SIGNIFICANT * error):
        is_faint = abs(explained) <= SIGNIFICANT * error and outward
        return Start.UNCLEAR if is_faint and abs(first) < _EARLY * span else Start.UNLOADED
    curved = explained
    if outward and later * early > 0 and abs(first) <= _FAR_FROM_ZERO * span:
        curved *= _secant_ratio(np.log(later / early), abs(first) / (_EARLY * ramp.travel.max()))
    agrees = _AGREES if outward else _AGREES**2  # the way back may have another slope
    least, most = sorted([abs(explained), abs(curved)])
    # A loaded piece has a slope, and its force falls on the way back.
    has_slope = abs(early) * _EARLY * ramp.travel.max() > SIGNIFICANT * error
    is_loaded = has_slope and (outward or abs(ramp.force[-1]) < abs(level))
    if (
        is_loaded
        and level * explained > 0
        and least / agrees - error <= abs(level) <= most * agrees + error
    ):
        return Start.ON_ITS_WAY if outward else Start.RETURNING
    return Start.OFF_THE_CURVE


def _secant_ratio(growth: float, windows: float) -> float:
    """The mean slope from the origin to a ramp's start, over the slope of the ramp's first window.

    The logarithm of the slope is taken to grow by ``growth`` in each window, also in the so many
    ``windows`` before the start.
    """
    back = np.linspace(0, windows, _SLOPE_POINTS) + 1 / 2  # from the middle of the first window
    return float(np.exp(-np.clip(growth * back, -_MOST_SOFTENING, _MOST_STIFFENING)).mean())


def _slopes(ramp: Record) -> tuple[float, float]:
    """The slope over the first part of a ramp, and over the part after that."""
    travel, force = smoothed(ramp.travel, ramp.force, _SLOPE_POINTS)
    width = _EARLY * ramp.travel.max()
    places = np.linspace(0, 2 * width, 2 * _SLOPE_POINTS).reshape(2, -1) + travel[0]
    if not width:
        return 0.0, 0.0
    early, later = (np.polyfit(part, np.interp(part, travel, force), 1)[0] for part in places)
    return float(early), float(later)
