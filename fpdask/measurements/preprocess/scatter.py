"""Measuring the noise and the ripple of a channel, against which all its features are judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.measurements.preprocess.record import SHORT

SIGNIFICANT = 3.5  # standard errors; chance passes this once in 2,000 times
_SIGMA_PER_MEDIAN = 1.48  # of the absolute values of Gaussian noise
_THIRD_DIFFERENCE = np.array([1, -3, 3, -1]) / np.sqrt(20)  # it keeps the size of white noise
_FEWEST_ROWS = 6  # in fewer, noise cannot be told from the curve
_MOST_DIFFERENCES = 1000  # their median is good to 4 %
_MOST_FOR_A_MEDIAN = 5000
_MEDIAN_ERROR = 1.5  # times the root of their number: the relative error of such a median
_FEWEST_LOADED = 12  # differences, for a median of their own
_MOST_LOADED = 0.75  # the quantile of the force above which noise is measured again
# A difference spans at most this share of a ramp, so that a kink or a tear spoils only a few.
_WIDEST_DIFFERENCE = 0.2
# At the best of the doubling lags, a sine of amplitude 1 gives differences of 1.2 to 1.9.
_DIFFERENCE_PER_RIPPLE = 1.3
_LARGEST_RIPPLE = 0.05  # of the range; a larger wave is the material's doing, or the machine's task
_SPIKE, _ABOVE_NEIGHBOURS = 5, 2  # times the noise, and times the steps between its neighbours
_QUIET = 0.002  # of the range: noise is averaged down to this, which hides no feature
_WIDEST_MEAN = 0.02  # of the rows


def noise(values: Floats) -> float:
    """The scatter about a smooth curve, as a standard deviation that ignores kinks and jumps."""
    if len(values) < _FEWEST_ROWS:
        return 0.0
    return _sigma(_differences(values, _spread_over([(0, len(values) - 1)], 1), 1))


def without_spikes(values: Floats) -> Floats:
    """With the mean of its neighbours for each reading that lies far off a curve that they share.

    A true peak is spared, since the readings around it change as quickly as it does.
    """
    if len(values) < _FEWEST_ROWS:
        return values
    steps = np.diff(values)
    height = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    rows = np.flatnonzero((height > _SPIKE * noise(values)) & (steps[1:] * steps[:-1] < 0)) + 1
    around = values[np.clip(rows[:, None] + [-2, -1, 1, 2], 0, len(values) - 1)]
    rows = rows[height[rows - 1] > _ABOVE_NEIGHBOURS * np.abs(np.diff(around)).max(axis=1)]
    if not len(rows):
        return values
    values = values.copy()
    values[rows] = (values[rows - 1] + values[rows + 1]) / 2
    return values


@dataclass(frozen=True)
class Scatter:
    """The ``noise`` of a reading, and the amplitude of a ``ripple`` with a period in rows."""

    noise: float
    ripple: float = 0.0
    period: int = 1

    @classmethod
    def of(cls, values: Floats, ramps: Sequence[tuple[int, int]]) -> "Scatter":
        """Measure both between the first and last rows of ``ramps``, where the motor runs.

        Third differences cancel a smooth curve. Those of neighbouring rows leave the noise, and
        those of rows that lie half a period apart leave the ripple too.
        """
        white, starts = noise(values), _spread_over(ramps, 1)
        if len(starts) >= _FEWEST_LOADED:
            near, size = (
                _differences(values, starts, 1),
                np.abs(values[starts] + values[starts + 1]),
            )
            loaded = near[size >= np.quantile(size, _MOST_LOADED)]  # noise may grow with the load
            white = max(white, _sigma(near), _sigma(loaded) if len(loaded) >= _FEWEST_LOADED else 0)
        widest = _WIDEST_DIFFERENCE * max((last - first for first, last in ramps), default=0)
        total, period, lag = white, 1, 2
        while (len(_THIRD_DIFFERENCE) - 1) * lag <= widest:
            starts = _spread_over(ramps, lag)
            far = _sigma(_differences(values, starts, lag))
            if far > max(total, white * (1 + SIGNIFICANT * _MEDIAN_ERROR / np.sqrt(len(starts)))):
                total, period = far, 2 * lag
            lag *= 2
        ripple = np.sqrt(total**2 - white**2) / _DIFFERENCE_PER_RIPPLE
        return cls(white, float(min(ripple, _LARGEST_RIPPLE * np.ptp(values))), period)

    def of_mean(self, rows: float) -> float:
        """The standard error of a mean of so many neighbouring rows."""
        ripple = self.ripple * min(1, self.period / 2 / rows) / np.sqrt(2)
        return float(np.hypot(self.noise / np.sqrt(rows), ripple))

    def stray(self, count: int, averaged: int = 1) -> float:
        """How far the furthest of ``count`` readings may lie off, each a mean of so many rows."""
        sigmas = np.sqrt(2 * np.log(max(count, _FEWEST_ROWS)))
        return float(sigmas * self.noise / np.sqrt(averaged) + self.ripple)

    def steadied(self, values: Floats) -> tuple[Floats, float]:
        """The values without outliers and with less noise, and how far they may still stray.

        None is moved by more than noise could have moved it, so jumps and corners stay sharp.
        """
        if len(values) < SHORT:  # a crack may have no more rows than an outlier
            return values, self.stray(len(values))
        low, high = np.minimum(values[:-2], values[2:]), np.maximum(values[:-2], values[2:])
        median = np.concatenate([values[:1], np.clip(values[1:-1], low, high), values[-1:]])
        wanted = (self.noise / (_QUIET * np.ptp(values) or np.inf)) ** 2
        half = int(min(wanted, _WIDEST_MEAN * len(values)) / 2)
        width = 2 * half + 1
        if half:
            sums = np.cumsum(np.pad(median, (half + 1, half), mode="symmetric"))
            limit = self.stray(len(values))
            median = np.clip((sums[width:] - sums[:-width]) / width, median - limit, median + limit)
        return median, self.stray(len(values), width)


def _spread_over(ramps: Sequence[tuple[int, int]], lag: int) -> Ints:
    """Rows at which to start differences that each lie within one ramp."""
    if len(ramps) == 1:
        count = max(ramps[0][1] - ramps[0][0] + 1 - (len(_THIRD_DIFFERENCE) - 1) * lag, 0)
        return ramps[0][0] + np.arange(0, count, count // _MOST_DIFFERENCES + 1)
    firsts, lasts = np.array(ramps, int).reshape(-1, 2).T
    room = np.maximum(lasts - firsts + 1 - (len(_THIRD_DIFFERENCE) - 1) * lag, 0)
    ends = np.cumsum(room)
    picks = np.arange(0, room.sum(), room.sum() // _MOST_DIFFERENCES + 1)
    ramp = np.searchsorted(ends, picks, side="right")
    return firsts[ramp] + picks - (ends - room)[ramp]


def _differences(values: Floats, starts: Ints, lag: int) -> Floats:
    return _THIRD_DIFFERENCE @ values[lag * np.arange(len(_THIRD_DIFFERENCE))[:, None] + starts]


def _sigma(deviations: Floats) -> float:
    return _SIGMA_PER_MEDIAN * median(np.abs(deviations))


def median(values: Floats | Ints) -> float:
    """As `numpy.median`, which takes ten times as long on the short arrays that are usual here.

    Of a long array, evenly spaced values serve as well.
    """
    values = values[:: len(values) // _MOST_FOR_A_MEDIAN + 1]
    middle = [(len(values) - 1) // 2, len(values) // 2]
    return float(np.sort(values)[middle].sum() / 2)


def smoothed(travel: Floats, force: Floats, count: int = 400) -> tuple[Floats, Floats]:
    """At most ``count`` means of neighbouring points, by rising travel."""
    is_sorted = np.all(travel[1:] >= travel[:-1])
    order = slice(None) if is_sorted else np.argsort(travel, kind="stable")
    starts = np.arange(0, len(travel), -(-len(travel) // count))
    sizes = np.diff(starts, append=len(travel))
    return (
        np.add.reduceat(travel[order], starts) / sizes,
        np.add.reduceat(force[order], starts) / sizes,
    )


def last_below(travel: Floats, force: Floats, level: float) -> float:
    """The travel at which a rising curve leaves ``level`` behind for good."""
    top = int(force.argmax())
    below = np.flatnonzero(force[:top] <= level)
    if not len(below):
        return float(travel[0])
    rows = slice(below[-1], below[-1] + 2)
    return float(np.interp(level, force[rows], travel[rows]))
