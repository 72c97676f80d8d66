"""Which measured curves can be matched, and why the others cannot."""

import numpy as np

from fpdask.arrays import Bools, Floats, Strings
from fpdask.discovery.contact.bins import Bins
from fpdask.discovery.contact.first_touch import first_depths, noise_of
from fpdask.discovery.contact.shapes import Shape

FEWEST_POINTS = 8  # in contact; four numbers are fitted besides the material's shape
# A curve that never touches still has some best template, which rises by about its noise.
_LEAST_RISE_OVER_NOISE = 5.0
# An approach is none if its first half has this share of the slope in the first part of the depth,
# by so many standard errors.
_SLOPE_OF_A_CONTACT, _FIRST_PART, _STANDARD_ERRORS = 0.4, 0.3, 3
# A loading ends where its force, past the first share of its rise, falls back by the second, and by
# so many times its noise. A tip that slips a little goes on loading.
_PAST_THE_CONTACT, _LARGE_FALL, _FALL_OVER_NOISE = 0.3, 0.12, 10.0
# A first force of this share of the peak, and of so many times the noise, is not zero.
_OFF_ZERO, _OFF_ZERO_OVER_NOISE = 0.02, 3.0

NO_DATA = "no data"
NO_CONTACT = "the force does not rise with the travel, so the tip did not touch"
TOO_FEW_POINTS = f"fewer than {FEWEST_POINTS} points go into the body and are in contact"
NO_MATCH = "no entry of the database is like this curve"
CUT = "deeper than the database, so only its first part was fitted"
FAR_TOO_DEEP = "far deeper than the database"
FELL = "the force falls, as in a hold or a tear, so only the part before was fitted"
OFF_ZERO = "no approach shows the baseline, so the first force was taken for a preload"
REASONS = (NO_DATA, NO_CONTACT, TOO_FEW_POINTS, NO_MATCH, CUT, FAR_TOO_DEEP, FELL, OFF_ZERO)


def loading_parts(travel: Floats, force: Floats) -> tuple[Floats, Floats]:
    """Curves over (curve, point) up to their deepest points, with NaN in both for what is not."""
    is_known = np.isfinite(travel) & np.isfinite(force)
    deepest = np.where(is_known, travel, -np.inf).argmax(axis=1)
    is_kept = is_known & (np.arange(travel.shape[1]) <= deepest[:, None])
    return np.where(is_kept, travel, np.nan), np.where(is_kept, force, np.nan)


@np.errstate(all="ignore")
def before_a_fall(travel: Floats, force: Floats) -> tuple[Floats, Floats, Bools]:
    """Loading parts up to the peak before the first large fall of the force, and which had one.

    The reader of a file does this and more for one curve. A Dataset's curves do not pass it.
    """
    peaks = np.fmax.accumulate(force, axis=1)
    first = force[np.arange(len(force)), np.isfinite(force).argmax(axis=1)]
    rises, falls = peaks[:, -1] - first, peaks - force
    has_fallen = np.fmax.reduce(falls, axis=1) > _LARGE_FALL * rises
    for row in np.flatnonzero(has_fallen):
        least = max(_LARGE_FALL * rises[row], _FALL_OVER_NOISE * noise_of(force[[row]])[0])
        is_past = peaks[row] - first[row] >= _PAST_THE_CONTACT * rises[row]
        at = np.flatnonzero(is_past & (falls[row] > least))
        if len(at):
            end = np.nanargmax(force[row, : at[0]]) + 1
            travel[row, end:] = force[row, end:] = np.nan
        has_fallen[row] = len(at) > 0
    return travel, force, has_fallen


def starts_off_zero(bins: Bins) -> Bools:
    """Which curves have no approach, and a first force that is a preload or an untared cell's."""
    first = np.abs(bins.force[np.arange(len(bins)), (bins.counts > 0).argmax(axis=1)])
    least = np.maximum(_OFF_ZERO * bins.force.max(axis=1), _OFF_ZERO_OVER_NOISE * bins.noise)
    return ~bins.has_offset & (first > least)


def depths_and_faults(travel: Floats, force: Floats, shape: Shape) -> tuple[Floats, Strings]:
    """Roughly how deep each curve goes, and why it cannot be matched, if it cannot."""
    depths, faults = np.full(len(travel), np.nan), np.full(len(travel), NO_DATA, dtype=object)
    counts = np.count_nonzero(np.isfinite(travel), axis=1)
    faults[counts > 0] = TOO_FEW_POINTS
    moves = np.fmax.reduce(travel, axis=1, initial=-np.inf) > np.fmin.reduce(
        travel, axis=1, initial=np.inf
    )
    rows = np.flatnonzero((counts >= FEWEST_POINTS) & moves)
    if not len(rows):
        return depths, faults
    travel, force = travel[rows], force[rows]
    found, rises = first_depths(travel, force, shape)
    noise = noise_of(force)
    found = _unless_pressed_from_the_start(travel, force, found, noise)
    in_contact = np.count_nonzero(travel > (np.nanmax(travel, axis=1) - found)[:, None], axis=1)
    touches = rises > _LEAST_RISE_OVER_NOISE * noise
    faults[rows] = np.select(
        [~touches, in_contact < FEWEST_POINTS], [NO_CONTACT, TOO_FEW_POINTS], ""
    )
    depths[rows] = found
    return np.where(faults == "", depths, np.nan), faults


@np.errstate(all="ignore")
def _unless_pressed_from_the_start(
    travel: Floats, force: Floats, depths: Floats, noise: Floats
) -> Floats:
    """The depths, or the whole travel where a supposed approach rises much as the contact does.

    A misfit near the peak can outweigh the first part of a curve, however plainly that rises.
    """
    start, end = np.nanmin(travel, axis=1), np.nanmax(travel, axis=1)
    rows = np.flatnonzero(depths > (end - start) / 2)  # a longer approach is not mistaken
    into = (travel[rows] - (end - depths)[rows, None]) / depths[rows, None]
    at_the_start = into < np.nanmin(into, axis=1, keepdims=True) / 2
    before, spread = _slopes(into, force[rows], at_the_start)
    after, _ = _slopes(into, force[rows], (into > 0) & (into < _FIRST_PART))
    plain_slope = before - _STANDARD_ERRORS * noise[rows] / np.sqrt(spread)
    rows, depths = rows[plain_slope > _SLOPE_OF_A_CONTACT * after], depths.copy()
    depths[rows] = (end - start)[rows]
    return depths


def _slopes(travel: Floats, force: Floats, at: Bools) -> tuple[Floats, Floats]:
    """The slope of a line through some points of each curve, and their travel's sum of squares."""
    middle = np.where(at, travel, 0).sum(axis=-1, keepdims=True) / at.sum(axis=-1, keepdims=True)
    from_the_middle = np.where(at, travel - middle, 0)
    spread = np.vecdot(from_the_middle, from_the_middle)
    return np.vecdot(from_the_middle, np.where(at, force, 0)) / spread, spread


@np.errstate(all="ignore")
def zero_of(travel: Floats, force: Floats) -> float:
    """Roughly where a record of both signs has no force."""
    is_near = np.abs(force).argsort().argsort() < max(FEWEST_POINTS // 2, len(force) // 10)
    slope, _ = _slopes(travel, force, is_near)
    return float(travel[is_near].mean() - np.nan_to_num(force[is_near].mean() / slope))
