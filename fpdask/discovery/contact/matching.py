"""Matching curves with entries, each pair at its own best contact, baseline and stiffness.

The baseline and the stiffness enter linearly, so they are projected out. That leaves, for each
trial contact, two matrix products with the entries' polynomials: one for the product of an entry
with the curve, and one for the entry's own squared length.
"""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.contact.bins import CONTACTS_TRIED, Bins
from fpdask.discovery.contact.polynomials import ForcePolynomials

# So many curves and entries are matched at once, whose products then stay in the processor's cache.
_CURVES_AT_ONCE, _ENTRIES_AT_ONCE = 12, 512
_BISECTIONS = 40  # of a step between trial contacts, which leaves only rounding
_LEAST_LOSS = 1e-12  # a parabola between trial contacts is no better than this


class Matches(NamedTuple):
    """Each array is over (curve, entry)."""

    losses: Floats  # the share of the signal's squares that is left; 1 if nothing is explained
    contacts: Floats
    scales: Floats  # the factor on the entry's stiffnesses
    # The variance of the scale's logarithm, for a loss of 1 for each independent value.
    scale_variances: Floats


def match_curves(bins: Bins, entries: ForcePolynomials) -> Matches:
    """Match every curve with every entry."""
    found = Matches(*np.empty((len(Matches._fields), len(bins), len(entries))))
    first, second = np.triu_indices(len(entries.powers))
    coefficients = np.nan_to_num(entries.coefficients).T
    pairs = coefficients[first] * coefficients[second] * np.where(first == second, 1, 2)[:, None]
    others = np.dstack([np.ones_like(bins.signal), bins.signal, bins.baseline_basis])
    others *= bins.counts[..., None]
    for rows in _slices(len(bins), _CURVES_AT_ONCE):
        contacts, lengths = bins.contacts[rows], bins.squared_length[rows]
        u = entries.variable(bins.travel[rows, None, :] - contacts[:, :, None])
        with_the_curve, with_each_other = _products_of_the_powers(u, others[rows], entries.powers)
        for columns in _slices(len(entries), _ENTRIES_AT_ONCE):
            along = with_the_curve @ coefficients[:, columns]
            squares = with_each_other @ pairs[:, columns]
            parts = _at_the_best_contact(along, squares, contacts, lengths)
            for whole, part in zip(found, parts, strict=True):
                whole[rows, columns] = part
    return found


def _slices(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def _products_of_the_powers(u: Floats, others: Floats, powers: Ints) -> tuple[Floats, Floats]:
    """Each power of u times the curve, and each pair of them, without the baseline.

    ``others`` has the weighted 1, the signal and the baseline's basis over (curve, bin, 4).
    """
    raised, by_power = u ** int(powers[0]), []
    for _ in range(powers[0], 2 * powers[-1] + 1):
        by_power.append(raised @ others)
        raised *= u
    moments, with_the_curve, *with_the_baseline = np.moveaxis(np.stack(by_power, axis=-1), 2, 0)
    first, second = np.triu_indices(len(powers))
    with_each_other = moments[..., first + second + powers[0]]
    for part in with_the_baseline:
        with_each_other -= part[..., first] * part[..., second]
    return np.ascontiguousarray(with_the_curve[..., : len(powers)]), with_each_other


@np.errstate(all="ignore")
def _at_the_best_contact(
    along: Floats, squares: Floats, trials: Floats, lengths: Floats
) -> Matches:
    """From products over (curve, trial, entry), by parabolas through the best three trials."""
    curves, _, entries = along.shape
    explained = np.abs(along)
    explained *= along
    explained /= squares
    middle = explained.argmax(axis=1).clip(1, CONTACTS_TRIED - 2)
    # Places in the flattened arrays, over (the three trials, curve, entry).
    three = CONTACTS_TRIED * np.arange(curves)[:, None] + middle + np.arange(-1, 2)[:, None, None]
    places = three * entries + np.arange(entries)
    along, squares, explained = along.take(places), squares.take(places), explained.take(places)
    losses = _Parabolas.through(1 - explained / lengths[:, None])
    shift = np.where(losses.bend > 0, -losses.slope / (2 * losses.bend), -np.sign(losses.slope))
    shift = np.nan_to_num(shift).clip(-1, 1)
    scales = _Parabolas.through(np.log(along / squares))
    contacts = _Parabolas.through(trials.take(three))

    # The scale is uncertain by itself, and through the contact, which stays among the trials.
    through_the_contact = scales.slope**2 / np.maximum(losses.bend, 0)
    is_a_match = (along > 0).all(axis=0)
    return Matches(
        losses=np.where(is_a_match, losses.at(shift).clip(_LEAST_LOSS, 1), 1.0),
        contacts=contacts.at(shift),
        scales=np.where(is_a_match, np.exp(scales.at(shift)), np.nan),
        scale_variances=1 + through_the_contact,
    )


class _Parabolas(NamedTuple):
    """Parabolas in the number of steps from the middle one of three trials."""

    value: Floats
    slope: Floats
    bend: Floats

    @classmethod
    def through(cls, three: Floats) -> "_Parabolas":
        before, at, after = three
        return cls(at, (after - before) / 2, (after + before) / 2 - at)

    def at(self, steps: Floats) -> Floats:
        return self.value + steps * (self.slope + steps * self.bend)


def closest_fits(bins: Bins, matches: Matches, entries: ForcePolynomials) -> Floats:
    """The force of each curve's closest entry, in its bins and without a baseline."""
    closest = np.arange(len(bins)), matches.losses.argmin(axis=1)
    fitted = entries.subset(closest[1]).times(matches.scales[closest])
    return fitted.forces(bins.travel - matches.contacts[closest][:, None])


@np.errstate(all="ignore")
def best_contacts(curve: Bins, entries: ForcePolynomials) -> Floats:
    """The contact at which each entry, at its true stiffness, fits one curve best.

    It is exact to rounding, since a fit takes differences between such results. Bisection finds it
    also at a kink, which the loss has wherever the contact of a button passes a point.
    """
    trials, counts = curve.contacts[0], curve.counts[0]

    def gaps_and_residuals(contacts: Floats) -> tuple[Floats, Floats]:
        gaps = entries.forces(curve.travel - contacts[:, None]) - curve.force
        return gaps, gaps - curve.baseline(gaps)

    pairs = (gaps_and_residuals(np.full(len(entries), trial)) for trial in trials)
    best = np.argmin([(gaps * residuals) @ counts for gaps, residuals in pairs], axis=0)
    late, early = trials[np.maximum(best - 1, 0)], trials[np.minimum(best + 1, len(trials) - 1)]
    for _ in range(_BISECTIONS):
        middle = (early + late) / 2
        slopes = entries.slopes(curve.travel - middle[:, None])
        is_too_early = (gaps_and_residuals(middle)[1] * slopes) @ counts > 0
        early, late = np.where(is_too_early, middle, early), np.where(is_too_early, late, middle)
    return (early + late) / 2
