"""Slack: travel that the grips make before the specimen is taut."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.curves.signals import last_below, smoothed
from fpdask.measurements.dic.registration.loading import Rows, advancing
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.wording import option

_ROUNDINGS = np.array([1e-9, 0.003, 0.006, 0.01, 0.015, 0.022, 0.03, 0.045])  # of the travel
_FEWEST_POINTS = 8


@dataclass(frozen=True)
class Slack:
    """It is taken up about a ``kink`` in the travel, at once or over a ``rounding``."""

    kink: float = 0.0
    rounding: float = 1e-9
    force: float = 0.0  # that the log reads meanwhile

    def stretch(self, travel: Floats) -> Floats:
        """What of the travel reaches the specimen."""
        return _taken_up(travel, self.kink, self.rounding)

    @property
    def is_sharp(self) -> bool:
        return self.rounding < 0.1 * self.kink

    @property
    def length(self) -> float:
        return float(self.rounding * np.logaddexp(0, self.kink / self.rounding))


def past_slack(rows: Rows, reach: float, options: Options, length: float, log: Log) -> Rows:
    """The rows with only the travel that stretches the specimen."""
    slack = None
    if options.slack in ("auto", "on"):
        slack = find_slack(rows, reach, always=options.slack == "on")
    elif options.slack != "off":
        slack = Slack(float(options.slack) * length)
    if slack is None:
        return rows
    text = (
        f"The first {slack.length:.2g} mm of travel are slack, and were taken off "
        f"({option('slack')})."
    )
    if not slack.is_sharp and slack.length > 0.03 * reach:
        log.warn(
            "offset", f"{text} They end gradually, so the stiffness at small strains is uncertain."
        )
    else:
        log.warn_or_note("offset", text, warn=slack.length > 0.1 * reach)
    offsets = np.eye(len(rows.forces))[:, :1] * slack.force * (options.zero != "off")
    return Rows(slack.stretch(rows.travel), rows.forces - offsets)


def find_slack(rows: Rows, reach: float, *, always: bool = False) -> Slack | None:
    """Fit the start of the curve with each kink and rounding, and keep the best if it is plain."""
    first = rows.only(advancing(rows.travel))
    some = first.only(first.travel <= reach)
    if len(some.travel) < _FEWEST_POINTS:
        return None
    travel, force = smoothed(some.travel, some.forces[0], 100)
    onset = max(0, last_below(travel, force, 0.05 * force.max()))
    near = first.only(first.travel <= onset + 0.4 * reach)
    if len(near.travel) < _FEWEST_POINTS:
        return None
    travel, force = smoothed(near.travel, near.forces[0], 150)
    early = max(0, onset - 0.1 * reach)
    places = np.union1d(np.linspace(0, early, 30), np.linspace(early, onset, 50))
    grid = np.meshgrid(places, reach * _ROUNDINGS)
    kinks, roundings = np.r_[0, grid[0].ravel()], np.r_[1e-9, grid[1].ravel()]
    stretches = _taken_up(travel, kinks[:, None], roundings[:, None]) / reach
    bases = stretches[..., None] ** np.arange(4)
    fits = np.linalg.pinv(bases) @ force
    squares = np.sum((np.einsum("kpt,kt->kp", bases, fits) - force) ** 2, axis=1)
    squares[roundings > 1e-6 * reach] *= 1 + 6 / len(travel)  # a rounding must earn its place
    best = int(squares.argmin())
    slack = Slack(kinks[best], roundings[best], fits[best, 0])
    is_better = (squares[0] - squares[best]) * len(travel) > 15 * squares[best]
    is_plain = is_better and _is_slack(slack, travel, force, fits[best], reach)
    return slack if best and (always or is_plain) else None


def _is_slack(slack: Slack, travel: Floats, force: Floats, fit: Floats, reach: float) -> bool:
    """The force is soft over it, and then goes on like rubber's, not stiffening like a tissue's."""
    before = (travel > 0) & (travel <= slack.length)
    if not before.any() or slack.length < 0.002 * reach:
        return False
    creep = (force[before] - fit[0]) @ travel[before] / (travel[before] @ travel[before]) * reach
    later = fit[1:] @ [1, 2 * 0.3, 3 * 0.3**2]  # the slope at three tenths of the travel
    if slack.is_sharp:
        return bool(
            creep < 0.3 * fit[1] and later < (3.5 if slack.length < 0.2 * reach else 1.5) * fit[1]
        )
    return bool(creep < 0.7 * fit[1] and later < 1.2 * fit[1] and slack.length < 0.2 * reach)


def _taken_up(travel: Floats, kink: float | Floats, rounding: float | Floats) -> Floats:
    return rounding * (
        np.logaddexp(0, (travel - kink) / rounding) - np.logaddexp(0, -kink / rounding)
    )
