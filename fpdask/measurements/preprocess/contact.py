"""Finding the end of the approach: where a platen touches the piece, or a slack strip gets taut.

The start of a loading is fitted by a level force up to a kink, and a smooth curve from there on.
That curve may stiffen as steeply as a tissue does, so a soft start alone makes no kink.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.record import SHORT
from fpdask.measurements.preprocess.scatter import SIGNIFICANT, last_below, noise, smoothed

Evidence = Literal["plain", "likely", "gradual", "doubtful", "none"]

_FEWEST_POINTS, _MOST_POINTS = 6, 100
# The fit reaches these shares of the way from the onset of the force to the end: the second, if one
# smooth curve cannot follow all of it to within so many times the noise.
_FITTED, _FOLLOWS = (1.0, 0.5), 1.5
_ONSET = 0.08  # of the peak
# The curve is a line plus an exponential, which grows by one of these powers of e over the fit.
_GROWTHS = np.array([-6, -3, -1.5, 0.1, 1.5, 3, 5, 8, 12])
_FLATTEST = 0.05  # of the mean slope; all flatter starts are taken to be equally unlikely
_KINKS, _ZOOMS = 25, 3  # places tried at once, and the times that they close in on the best
_ROUNDINGS = np.geomspace(0.003, 0.06, 9)  # of the fitted travel after the onset
_MOST_CORRELATION = 0.8  # of neighbouring residuals, which a ripple raises
# By so much chi squared must fall for a kink to be possible, to be taken, and to be beyond doubt.
_POSSIBLE, _TAKEN, _CERTAIN = 4.0, SIGNIFICANT**2, 25.0
_SHORTEST = 0.005  # of the travel; a shorter approach moves no modulus
_LEVEL = 0.3  # before a kink, the force rises with less than this share of the slope after it
_LEVEL_IF_ROUNDED = 0.7
# At three tenths of the travel after a true kink, the slope has grown by at most the first factor.
# After a rounded one it hardly grows, or else the rounding is the toe of a tissue.
_LATER, _STIFFENING, _STIFFENING_IF_ROUNDED = 0.3, 5, 1.2
_STRAIGHT = 2  # a curve whose slope has grown less by then is no tissue's
_LONGEST_ROUNDED = 0.2  # of the travel
_CARRIES_NOTHING = 0.01  # of the peak, at a sharp kink
_LINE_THROUGH = 0.05, 0.2  # of the peak: above the noise, and below most of the curvature
_LONG_AND_FAINT = 0.25  # of the travel: so long a start without force is doubtful without a kink


@dataclass(frozen=True)
class Contact:
    """The piece takes up the travel about a ``kink``, at once or over a ``rounding``.

    The evidence for it is ``plain`` or only ``likely``; ``gradual`` if the piece carries some force
    before the kink; ``doubtful`` if a material that starts soft fits nearly as well; or ``none``.
    """

    kink: float
    rounding: float = 0.0
    force: float = 0.0  # that is read during the approach
    force_error: float = np.inf
    evidence: Evidence = "plain"

    @property
    def is_found(self) -> bool:
        return self.evidence not in ("doubtful", "none")

    def taken_up(self, travel: Floats) -> Floats:
        """What of the travel deforms the piece."""
        return _taken_up(travel, self.kink, self.rounding)


@dataclass(frozen=True)
class _Fit:
    kink: float
    rounding: float
    growth: float
    coefficients: Floats  # of the constant, the line and the exponential
    residual: Floats
    flatness: float  # how unlikely a curve is that starts so flat, in units of chi squared

    @property
    def squares(self) -> float:
        return float(self.residual @ self.residual)

    def slope(self, taken_up: float) -> float:
        _, line, exponential = self.coefficients
        return line + exponential * self.growth * np.expm1(self.growth * taken_up) / _size(
            self.growth
        )


def find_contact(travel: Floats, force: Floats) -> Contact | None:
    """The likeliest contact on a rising ramp, or None if the force rises from its start."""
    if len(travel) < _FEWEST_POINTS or not np.ptp(travel):
        return None
    coarse = smoothed(travel, force, _MOST_POINTS)
    start, end, peak = coarse[0][0], coarse[0][-1], float(coarse[1].max())
    onset = last_below(*coarse, _ONSET * peak)
    if peak <= 0 or onset <= start:
        return None
    for share in _FITTED:
        # Of a long approach, twice the rest of the travel shows the level well enough.
        near = (travel <= onset + share * (end - onset)) & (travel >= onset - 2 * (end - onset))
        if near.sum() < 2 * _FEWEST_POINTS:
            near = np.ones(len(travel), bool)
        places, values = smoothed(travel[near], force[near], _MOST_POINTS)
        origin, scale = float(travel[near].min()), float(np.ptp(places)) or 1.0
        places, values, latest = (places - origin) / scale, values / peak, (onset - origin) / scale
        fit = _best_kink(places, values, latest, 0.0)
        if not fit.kink or np.std(fit.residual) <= _FOLLOWS * noise(values):
            break
    smooth = _best(places, values, np.zeros(1), 0.0)
    if _gain(smooth, fit)[0] > _POSSIBLE:
        kinks = np.array([fit.kink])
        roundings: list[float] = (_ROUNDINGS * (1 - fit.kink)).tolist()
        tried = [_best(places, values, kinks, each) for each in roundings]
        rounding = min(tried, key=lambda each: each.squares).rounding
        rounded = _best_kink(places, values, latest, rounding)
        fit = rounded if _gain(fit, rounded)[0] > _TAKEN else fit
    kink = origin + fit.kink * scale
    if kink - start <= _SHORTEST * (end - start):
        return None
    evidence = _evidence(smooth, fit, places, values, (end - origin) / scale)
    error = peak * np.sqrt(_gain(smooth, fit)[1] / max(int(np.sum(places <= fit.kink)), 1))
    level = peak * (values[0] - fit.residual[0])
    return Contact(float(kink), float(fit.rounding * scale), float(level), float(error), evidence)


def forced_contact(travel: Floats, force: Floats) -> Contact:
    """The contact of a ramp that is said to have one, however gradually its force sets in.

    Without a clear kink, it is where the line through the rising curve meets zero force.
    """
    contact = find_contact(travel, force)
    if contact and contact.is_found:
        return contact
    travel, force = smoothed(travel, force)
    places = [last_below(travel, force, share * force.max()) for share in _LINE_THROUGH]
    low, high = _LINE_THROUGH
    return Contact(max(places[0] - (places[1] - places[0]) * low / (high - low), 0.0))


def _evidence(smooth: _Fit, fit: _Fit, places: Floats, values: Floats, end: float) -> Evidence:
    before, (gain, variance) = places <= fit.kink, _gain(smooth, fit)
    slope, later = fit.slope(0), fit.slope(min(_LATER * (end - fit.kink), 1 - fit.kink))
    if np.ptp(places[before]) if before.any() else 0:
        centred = places[before] - places[before].mean()
        rise = centred @ values[before] / (centred @ centred)
        rise_error = np.sqrt(variance / (centred @ centred))
    elif len(places) >= SHORT and before.any():
        rise = rise_error = 0.0  # the approach was over by the second row
    else:
        return "none"
    is_sharp = slope * fit.rounding * np.log(2) < _CARRIES_NOTHING
    # Few curves start flat and then go on straight, so that counts against the one without a kink.
    if later < _STRAIGHT * slope:
        gain += max(smooth.flatness - fit.flatness, 0)
    if gain > _TAKEN and slope > 0:
        if is_sharp and rise - rise_error < _LEVEL * slope and later < _STIFFENING * slope:
            return "plain" if gain > _CERTAIN else "likely"
        is_rubber = later < _STIFFENING_IF_ROUNDED * slope and fit.kink < _LONGEST_ROUNDED * end
        if is_rubber and rise < _LEVEL_IF_ROUNDED * slope:
            return "gradual"
    is_level = rise < 2 * rise_error + _CARRIES_NOTHING / SIGNIFICANT
    return (
        "doubtful"
        if is_level and (gain > _POSSIBLE or fit.kink > _LONG_AND_FAINT * end)
        else "none"
    )


def _gain(simpler: _Fit, fit: _Fit) -> tuple[float, float]:
    """The fall of chi squared, and the variance of white noise that would mislead as much."""
    residual, unknowns = fit.residual, len(fit.coefficients) + 1
    squares = fit.squares + np.finfo(float).eps
    correlation = np.clip(residual[1:] @ residual[:-1] / squares, 0, _MOST_CORRELATION)
    variance = squares / max(len(residual) - unknowns, 1) * (1 + correlation) / (1 - correlation)
    return float((simpler.squares - fit.squares) / variance), float(variance)


def _best_kink(places: Floats, values: Floats, onset: float, rounding: float) -> _Fit:
    low, high = 0.0, min(onset + 1 / _KINKS, places[-_FEWEST_POINTS // 2])
    for _ in range(_ZOOMS):
        fit = _best(places, values, np.linspace(low, high, _KINKS), rounding)
        if fit.kink == 0 and high - low < 1 / _KINKS:  # nothing is left but the shortest approach
            break
        step = 2 * (high - low) / (_KINKS - 1)
        low, high = max(fit.kink - step, low), min(fit.kink + step, high)
    return fit


def _best(places: Floats, values: Floats, kinks: Floats, rounding: float) -> _Fit:
    """The least squares over all kinks and growths, with a curve that does not start downward."""
    line = _taken_up(places, kinks[:, None, None], rounding)  # over (kink, growth, point)
    exponent = _GROWTHS[:, None] * line
    bend = (np.expm1(exponent) - exponent) / _size(_GROWTHS)[:, None]
    u, v, y = (each - each.mean(axis=-1, keepdims=True) for each in (line, bend, values))
    uu, uv, vv, uy, vy = (u * u).sum(-1), (u * v).sum(-1), (v * v).sum(-1), u @ y, v @ y
    tiny = np.finfo(float).tiny
    of_line = np.maximum(uy * vv - vy * uv, 0) / np.maximum(uu * vv - uv**2, np.sqrt(tiny))
    of_bend = (vy - of_line * uv) / np.maximum(vv, tiny)
    residuals = y - of_line[..., None] * u - of_bend[..., None] * v
    squares = np.einsum("kgp,kgp->kg", residuals, residuals)
    # Noise hides whether a curve starts early and flat, or later and with a slope, as most do.
    mean_slope = np.ptp(values) / line[..., -1]
    flatness = np.log(np.maximum(mean_slope / np.maximum(of_line, _FLATTEST * mean_slope), 1)) ** 2
    at = np.unravel_index(np.argmin(squares * np.exp(flatness / len(places))), squares.shape)
    level = values.mean() - of_line[at] * line[at[0]].mean() - of_bend[at] * bend[at].mean()
    coefficients = np.array([level, of_line[at], of_bend[at]])
    return _Fit(kinks[at[0]], rounding, _GROWTHS[at[1]], coefficients, residuals[at], flatness[at])


def _size(growth: Floats | float) -> Floats:
    """What an exponential is divided by, so that it reaches 1."""
    return np.expm1(growth) - growth


def _taken_up(travel: Floats, kink: float | Floats, rounding: float) -> Floats:
    if not rounding:
        return np.maximum(travel - kink, 0)
    return rounding * np.logaddexp(0, (travel - kink) / rounding)
