"""Matching curves again, where a first pass shows that its trial contacts did not suit them."""

from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.contact.bins import CONTACTS_TRIED, Bins
from fpdask.discovery.contact.matching import Matches, match_curves
from fpdask.discovery.contact.polynomials import RESOLUTION, ForcePolynomials

_MISFIT = 2.5  # times the loss that the noise explains
_LONG_RECORD = 8.0  # times the depth; so long an approach sets the baseline in any case
_SURELY_BEFORE = 1.05  # times the first estimate of the depth, from the end
# A best contact among this many outermost trials shows that the first estimate was off.
_OUTERMOST = 2
_MOST_MOVES = 5  # of the trials, each of which changes the depth by up to a half
_LEAST_MOVE = 0.05  # of the depth's logarithm; a smaller one gives the same bins
# The parabola between trials is off by up to this loss, which matters for a curve that fits better.
_ERROR_BETWEEN_TRIALS = (2 * RESOLUTION) ** 2
_RIVAL_LOSS = 5 * _ERROR_BETWEEN_TRIALS  # closer trials span the contacts of all entries below this


def match_pressing(
    travel: Floats, force: Floats, depths: Floats, entries: ForcePolynomials
) -> tuple[Bins, Matches]:
    """Match curves over (curve, point), whose depths are roughly known, with all entries."""
    bins = Bins.of_pressing(travel, force, depths, entries)
    matches = match_curves(bins, entries)

    rows, last = np.arange(len(bins)), np.nanmax(travel, axis=1)

    def match_again(rows: Ints, again: Bins) -> Bins:
        again = again.with_the_baseline_before(approaches[rows])
        for whole, part in zip(matches, match_curves(again, entries), strict=True):
            whole[rows] = part
        return bins.with_rows(rows, again)

    # Where no entry fits, a steep baseline would make up for that. The approach alone then sets it.
    of_the_noise = np.count_nonzero(bins.counts, axis=1) * bins.noise**2 / bins.squared_length
    is_a_misfit = matches.losses.min(axis=1) > _MISFIT * of_the_noise + _ERROR_BETWEEN_TRIALS
    is_a_misfit &= last - bins.travel[:, 0] < _LONG_RECORD * depths
    approaches = np.where(is_a_misfit, last - _SURELY_BEFORE * depths, -np.inf)
    if len(misfits := np.flatnonzero(is_a_misfit & bins.has_offset)):
        bins = match_again(misfits, bins.subset(misfits))

    for attempt in range(_MOST_MOVES):
        contacts = matches.contacts[rows, matches.losses[rows].argmin(axis=1)]
        trials = bins.contacts[rows]
        is_outermost = (contacts > trials[:, _OUTERMOST]) | (contacts < trials[:, -1 - _OUTERMOST])
        # The trials may have met the record's start, and can then move no further.
        has_moved = np.abs(np.log((bins.end[rows] - contacts) / bins.depths[rows])) > _LEAST_MOVE
        is_off = (is_outermost & has_moved) | (bins.is_cut[rows] & (attempt == 0))
        if not len(rows := rows[is_off]):
            break
        again = Bins.of_pressing(travel[rows], force[rows], last[rows] - contacts[is_off], entries)
        bins = match_again(rows, again)

    if len(rows := np.flatnonzero(matches.losses.min(axis=1) < _ERROR_BETWEEN_TRIALS)):
        rivals = np.where(matches.losses[rows] < _RIVAL_LOSS, matches.contacts[rows], np.nan)
        trials = bins.contacts[rows]
        step = np.ptp(trials, axis=1) / (CONTACTS_TRIED - 1)
        latest = np.minimum(np.nanmax(rivals, axis=1) + step, trials[:, 0])
        earliest = np.maximum(np.nanmin(rivals, axis=1) - step, trials[:, -1])
        closer = np.linspace(latest, earliest, CONTACTS_TRIED, axis=1)
        # An entry whose contact lies beyond these trials keeps what the wide ones gave it.
        found = match_curves(replace(bins.subset(rows), contacts=closer), entries)
        for whole, part in zip(matches, found, strict=True):
            whole[rows] = np.where(np.isnan(rivals), whole[rows], part)
    return bins, matches
