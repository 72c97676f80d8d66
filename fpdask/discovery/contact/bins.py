"""Measured curves in bins around their contact, with the baseline that each can show."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.discovery.contact.first_touch import binned, noise_of
from fpdask.discovery.contact.polynomials import REACH_BEYOND_THE_LOADS, ForcePolynomials

# Materials that stiffen differently put the contact at different travels. The depth is looked for
# between these multiples of its first estimate, in steps of 3 %.
_DEPTH_WINDOW = (0.65, 1.6)
CONTACTS_TRIED = 31
# In and near the contact a bin spans a fortieth of the depth, over which a curve is straight to
# 3e-4. The rest of the approach only has to show a line.
_NEAR_BINS, _FAR_BINS = 64, 12
# Without an approach, an offset cannot be told from a later contact, nor a tilt from a stiffer
# material. These are the least approach for each, as shares of the depth.
_APPROACH_FOR_AN_OFFSET, _APPROACH_FOR_A_TILT = 0.04, 0.15
# A baseline seldom rises by more than this share of the peak over the depth. That counts where a
# short and noisy approach leaves the tilt open.
_USUAL_TILT = 0.04
_HOLDING_WEIGHT = 1000.0  # on the approach, so that no misfit in contact can move its line
# A first force may stand for as much depth as it does in a curve that stiffens tenfold, and for
# a hundredth of the depth that the noise hides.
_MOST_STIFFENING, _UNSEEN_PRELOAD = 10.0, 0.01
# A first estimate is off by this much, so a curve is cut only if it goes further past the loads.
_DEEPER_THAN_THE_LOADS = 1.07


@dataclass(frozen=True, eq=False)
class Bins:
    """Curves as the means of their points. Each array starts with the dimension of the curves."""

    travel: Floats  # (curve, bin)
    force: Floats
    counts: Floats  # of the points in each bin, which may be none
    end: Floats  # the travel up to which a curve is used
    depths: Floats  # the estimate, from there to the contact, that the bins were made for
    is_cut: Bools  # whether it goes on from there, deeper than the database does
    contacts: Floats  # (curve, trial): the travels that are tried as the contact, falling
    has_offset: Bools
    has_tilt: Bools
    noise: Floats  # of one point
    # The prior against a tilt, as the squares of travel of so many further points without one.
    tilt_priors: Floats

    @classmethod
    def of_pressing(
        cls, travel: Floats, force: Floats, depths: Floats, entries: ForcePolynomials
    ) -> Self:
        """For curves over (curve, point), whose depths are roughly known. NaN is no point."""
        start, end = np.nanmin(travel, axis=1), np.nanmax(travel, axis=1)
        contact, deepest = end - depths, entries.deepest
        is_cut = depths > _DEEPER_THAN_THE_LOADS * deepest
        end, depths = np.where(is_cut, contact + deepest, end), np.where(is_cut, deepest, depths)
        approach = (contact - start) / depths
        has_offset = approach > _APPROACH_FOR_AN_OFFSET

        most = np.minimum(_DEPTH_WINDOW[1] * depths, REACH_BEYOND_THE_LOADS * deepest)
        before_the_start = np.where(has_offset, 0, _largest_preload(travel, force, entries))
        most = np.minimum(most, end - start + before_the_start * depths)
        depths = np.minimum(depths, most)
        tried = np.geomspace(_DEPTH_WINDOW[0] * depths, most, CONTACTS_TRIED, axis=1)
        counts, mean_travel, mean_force = _in_bins(
            travel, force, start, np.maximum(end - most, start), end
        )
        noise, rises = noise_of(force), np.nanmax(force, axis=1) - np.nanmin(force, axis=1)
        return cls(
            travel=mean_travel,
            force=mean_force,
            counts=counts,
            end=end,
            depths=depths,
            is_cut=is_cut,
            contacts=end[:, None] - tried,
            has_offset=has_offset,
            has_tilt=approach > _APPROACH_FOR_A_TILT,
            noise=noise,
            tilt_priors=(noise * depths / (_USUAL_TILT * rises)) ** 2,
        )

    @classmethod
    def of_both_signs(cls, travel: Floats, force: Floats, zeros: Floats) -> Self:
        """For glued buttons, whose forces pass through zero at roughly known travels."""
        start, end = np.nanmin(travel, axis=1), np.nanmax(travel, axis=1)
        margin = (REACH_BEYOND_THE_LOADS - 1) / 2 * np.minimum(end - zeros, zeros - start)
        counts, mean_travel, mean_force = _in_bins(travel, force, start, start, end)
        none = np.zeros(len(travel), dtype=bool)
        return cls(
            travel=mean_travel,
            force=mean_force,
            counts=counts,
            end=end,
            depths=end - zeros,
            is_cut=none,
            contacts=np.linspace(zeros + margin, zeros - margin, CONTACTS_TRIED, axis=1),
            has_offset=none,
            has_tilt=none,
            noise=noise_of(force),
            tilt_priors=np.zeros(len(travel)),
        )

    def __len__(self) -> int:
        return len(self.travel)

    def subset(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def with_rows(self, rows: Ints, others: Self) -> Self:
        """With other curves in these places."""
        arrays = [getattr(self, each.name).copy() for each in fields(self)]
        for array, each in zip(arrays, fields(self), strict=True):
            array[rows] = getattr(others, each.name)
        return type(self)(*arrays)

    @np.errstate(invalid="ignore", divide="ignore")
    def with_the_baseline_before(self, travels: Floats) -> Self:
        """With the baseline held to the line through the bins before these travels, if any."""
        is_before = (self.travel < travels[:, None]) & (self.counts > 0) & self.has_offset[:, None]
        line = replace(self, counts=self.counts * is_before).baseline(self.force)
        return replace(
            self,
            force=np.where(is_before, line, self.force),
            counts=np.where(is_before, _HOLDING_WEIGHT * self.counts, self.counts),
        )

    @cached_property
    def _middle(self) -> Floats:
        return self._mean(self.travel)

    @cached_property
    def _spread(self) -> Floats:
        prior = self.tilt_priors / self.counts.sum(axis=1)
        return self._mean((self.travel - self._middle) ** 2) + prior[:, None]

    def _mean(self, values: Floats) -> Floats:
        total = np.sum(self.counts * values, axis=1, keepdims=True)
        return total / self.counts.sum(axis=1, keepdims=True)

    @cached_property
    def baseline_basis(self) -> Floats:
        """Over (curve, bin, 2): the offset and the tilt, by which `baseline` projects."""
        offset = np.broadcast_to(self.has_offset[:, None], self.travel.shape)
        tilt = self.has_tilt[:, None] * (self.travel - self._middle) / np.sqrt(self._spread)
        return np.stack([offset, tilt], axis=-1) / np.sqrt(self.counts.sum(axis=1))[:, None, None]

    def _offset(self, values: Floats) -> Floats:
        return self.has_offset[:, None] * self._mean(values)

    def baseline(self, values: Floats, travel: Floats | None = None) -> Floats:
        """The baseline that fits ``values`` in the bins best, there or at other travels."""
        slope = self._mean(values * (self.travel - self._middle)) / self._spread
        from_the_middle = (self.travel if travel is None else travel) - self._middle
        return self._offset(values) + self.has_tilt[:, None] * slope * from_the_middle

    @cached_property
    def signal(self) -> Floats:
        """The part of the force that no baseline explains."""
        return self.force - self.baseline(self.force)

    @cached_property
    def squared_length(self) -> Floats:
        """The sum of the signal's squares over all points, with the price of the tilt."""
        return np.sum(self.counts * self.signal * (self.force - self._offset(self.force)), axis=1)


def _largest_preload(travel: Floats, force: Floats, entries: ForcePolynomials) -> Floats:
    """The share of its depth that a curve may have gone before its first point, by its force there.

    Without this limit a misfit could pass for a preload.
    """
    first = force[np.arange(len(force)), np.nanargmin(travel, axis=1)]
    share = _MOST_STIFFENING * np.maximum(first / np.nanmax(force, axis=1), 0)
    return _UNSEEN_PRELOAD + share ** (1 / entries.first_power)


@np.errstate(invalid="ignore", divide="ignore")
def _in_bins(
    travel: Floats, force: Floats, start: Floats, near: Floats, end: Floats
) -> tuple[Floats, ...]:
    """Wide bins from ``start`` to ``near``, and narrow ones from there to ``end``."""
    start, near, end, count = start[:, None], near[:, None], end[:, None], _FAR_BINS + _NEAR_BINS
    far_places = (travel - start) * (_FAR_BINS / (near - start))
    near_places = _FAR_BINS + (travel - near) * (_NEAR_BINS / (end - near))
    places = np.minimum(np.where(travel < near, far_places, near_places), count - 1)
    places = np.where(travel <= end, places, count).astype(np.int32)
    counts, mean_travel, mean_force = binned(places, count, travel, force)
    return counts, np.where(counts > 0, mean_travel, start), mean_force
