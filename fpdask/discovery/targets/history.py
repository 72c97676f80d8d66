"""Whole records as a target: every ramp, hold and unloading, in time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from fpdask.arrays import Floats, Ints
from fpdask.database.schema import experiment_of
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.runs import RunsTarget, named_runs
from fpdask.discovery.targets.target import Query, Target
from fpdask.errors import FpdaskError, located
from fpdask.experiments.experiment import Curve
from fpdask.experiments.homogeneous import FINE_STEP, HomogeneousTests, Run
from fpdask.experiments.modes import TESTS
from fpdask.materials.energies.model import is_law
from fpdask.materials.material import Term
from fpdask.measurements.curves.signals import noise
from fpdask.measurements.measurement import Measurement

_LEAST_UNLOADING = 0.05  # of the largest strain
_QUICKEST = 0.01  # of the shortest ramp: the least relaxation time that it shows
_STRAIGHT = 1e-4  # of the largest strain: how far a thinned path may stray


@dataclass(frozen=True, eq=False, kw_only=True)
class HistoryTarget(RunsTarget):
    is_timed: bool
    step: float = FINE_STEP

    @classmethod
    def of(cls, measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Target:
        runs = named_runs([replace(c.whole or c, run=c.run) for c in measurement.curves])
        is_timed = bool(choices.viscous) or (
            db is not None and all(c.time is not None for c in runs)
        )
        for curve in runs if is_timed else ():
            with located(curve.run):
                _check_time(curve.time)
        if not is_timed:
            runs = tuple(replace(c, time=np.arange(float(len(c.load)))) for c in runs)
        target = cls(curves=runs, weighting=choices.weights or "equal", is_timed=is_timed)
        target.check_loaded()
        if choices.mullins and not any(
            _unloads(c) for _, c, at in target.channels if target.root_weights[at].any()
        ):
            raise FpdaskError(
                "Mullins softening shows only in unloading and reloading, and no run that is "
                "fitted unloads. Add a cyclic test, or leave --mullins out."
            )
        return target if db is None else replace(target, query=target._on_database(db))

    def _on_database(self, db: xr.Dataset) -> Query:
        """Each run at the database's times. It has to follow the same protocol."""
        stored = experiment_of(db)
        assert isinstance(stored, HomogeneousTests)
        values, weights = np.full((2, db.sizes["component"]), np.nan)
        for curve, roots in zip(self.curves, self.split(self.root_weights), strict=True):
            names = sorted(stored.runs, key=lambda name: name != curve.run)
            times = {name: _times_along(curve, stored.runs[name], self.is_timed) for name in names}
            name, when = next(((n, t) for n, t in times.items() if t is not None), ("", None))
            if when is None:
                raise FpdaskError(
                    f"run {curve.run} follows none of the database's runs ({', '.join(names[:8])}) "
                    "in its test, loads and times. Use a database of this protocol, or leave --db "
                    "out and give --viscous or --mullins."
                )
            at = db["quantity"].values == name
            kept = np.isin(_time(stored.runs[name]).round(9), db["time"].values[at].round(9))
            values[at] = _at(when[kept], curve, curve.value).ravel()
            weights[at] = np.resize(roots[0] ** 2 * len(roots) / kept.sum(), at.sum())
        return Query(db, values, np.nan_to_num(weights))

    @cached_property
    def experiment(self) -> HomogeneousTests:
        return HomogeneousTests(
            {str(c.run): Run(c.quantity, c.load, _time(c)) for c in self.curves}, self.step
        )

    def thinned(self, most: int) -> "HistoryTarget":
        most = max(60, most // len(self.curves))
        if all(len(curve.load) <= most for curve in self.curves):
            return self
        return replace(self, curves=tuple(_thin(curve, most) for curve in self.curves))

    @property
    def rates(self) -> list[float] | None:
        rates = [_ramp(curve)[0] for curve in self.curves]
        return [min(rates), max(rates)] if self.is_timed and all(np.isfinite(rates)) else None

    @cached_property
    def visible_times(self) -> tuple[float, float]:
        """The relaxation times that the fitted runs can show."""
        fitted = [curve for _, curve, at in self.channels if self.root_weights[at].any()]
        gaps = np.concatenate([np.diff(_time(curve)) for curve in fitted])
        shortest = max(
            _QUICKEST * min(_ramp(curve)[1] for curve in fitted), gaps[gaps > 0].min() / 2
        )
        return float(shortest), float(max(np.ptp(_time(curve)) for curve in fitted))

    def limits(self, term: Term, name: str) -> tuple[float, float] | None:
        return self.times_for(term.model.name) if name == "tau" and is_law(term.model) else None

    def times_for(self, law: str) -> tuple[float, float]:
        """Far from rest a Maxwell branch relaxes sooner, by up to I1 / 3, so it may be slower."""
        shortest, longest = self.visible_times
        sooner = np.sum(self.stretches**2, axis=0).max() / 3 if law == "maxwell" else 1
        return shortest, longest * float(min(sooner, 10))


def _time(curve: Curve | Run) -> Floats:
    assert curve.time is not None
    return curve.time


def _check_time(time: Floats | None) -> None:
    if time is None or not np.isfinite(time).all() or not np.ptp(time):
        raise FpdaskError(
            "viscous branches need the time of every point, and it has no time column, or gaps in "
            "it. Add a column time, in seconds, or leave --viscous out."
        )
    if len(back := np.flatnonzero(np.diff(time) < 0)):
        raise FpdaskError(
            f"the time runs backwards at point {back[0] + 2}, from {time[back[0]]:g} to "
            f"{time[back[0] + 1]:g} s. Sort the rows by time, or name each run in a column run."
        )


def _strain(curve: Curve) -> Floats:
    strain = (curve.load - TESTS[curve.quantity].rest).reshape(len(curve.load), -1)
    return strain[:, np.abs(strain).max(axis=0).argmax()]


def _unloads(curve: Curve) -> bool:
    strain = np.abs(_strain(curve))
    least = max(_LEAST_UNLOADING * strain.max(), 10 * noise(strain))
    return bool((np.maximum.accumulate(strain) - strain).max() > least)


def _ramp(curve: Curve) -> tuple[float, float]:
    """The rate at which most of the travel is covered, and how long the whole strain then takes."""
    strain = _strain(curve)
    corners = _corners(_time(curve), strain, max(0.02 * np.abs(strain).max(), 6 * noise(strain)))
    travel, spans = np.abs(np.diff(strain[corners])), np.diff(_time(curve)[corners])
    if not travel.any():
        return np.inf, 0.0  # a step, taken before the first reading
    rates = travel / np.maximum(spans, 1e-300)
    rate = np.quantile(rates, 0.5, weights=travel, method="inverted_cdf")
    return float(rate), float(np.abs(strain).max() / rate)


def _corners(time: Floats, strain: Floats, tolerance: float) -> Ints:
    """The rows between which the strain is straight in time, to within the tolerance."""
    kept = np.array([0, len(time) - 1])
    for _ in range(60):
        gaps = np.abs(strain - np.interp(time, time[kept], strain[kept]))
        gaps[kept] = 0
        worst = np.maximum.reduceat(gaps, kept[:-1])
        piece = np.repeat(np.arange(len(worst)), np.diff(kept))
        rows = np.flatnonzero((gaps[:-1] > tolerance) & (gaps[:-1] == worst[piece]))
        if not len(rows):
            break
        kept = np.union1d(kept, rows[np.unique(piece[rows], return_index=True)[1]])
    return kept


def _thin(curve: Curve, most: int) -> Curve:
    """Rows from all over, and those that keep the path. Each stress is a local mean."""
    if len(curve.load) <= most:
        return curve
    strain, time = _strain(curve), _time(curve)
    corners = _corners(time, strain, max(_STRAIGHT * np.abs(strain).max(), 6 * noise(strain)))
    rows = np.union1d(corners, np.linspace(0, len(time) - 1, most).astype(int))
    value = curve.value[rows]
    if noise(flat := curve.value.reshape(len(time), -1)[:, 0]) > 1e-5 * np.abs(flat).max():
        half = np.minimum(np.diff(rows, prepend=0), np.diff(rows, append=rows[-1])) // 2
        half[np.isin(rows, corners)] = 0
        sums = np.insert(np.cumsum(curve.value, axis=0), 0, 0, axis=0)
        value = ((sums[rows + half + 1] - sums[rows - half]).T / (2 * half + 1)).T
    return Curve(curve.quantity, curve.load[rows], value, curve.run, time[rows])


def _at(times: Floats, curve: Curve, values: Floats) -> Floats:
    """NaN outside the record."""
    slack, own = 1e-9 * np.ptp(_time(curve)), _time(curve)
    inside = np.where((times >= own[0] - slack) & (times <= own[-1] + slack), 1, np.nan)
    return np.column_stack(
        [inside * np.interp(times, own, c) for c in values.reshape(len(own), -1).T]
    )


def _times_along(curve: Curve, run: Run, is_timed: bool) -> Floats | None:
    """When the curve meets each point of a stored run; None if it follows another protocol."""
    if TESTS[curve.quantity].motion[0] != TESTS[run.test].motion[0]:
        return None
    times = _time(run)
    if not is_timed:  # then the travel tells how far it has come
        ours, theirs = (
            np.abs(np.diff(x.reshape(len(x), -1), axis=0, prepend=TESTS[run.test].rest))
            .sum(axis=1)
            .cumsum()
            for x in (curve.load, run.loads)
        )
        times = np.interp(theirs, ours + 1e-9 * ours[-1], _time(curve), right=np.nan)
    gaps = np.abs(_at(times, curve, curve.load) - run.loads.reshape(len(times), -1))
    agrees = np.isfinite(gaps).sum() > 2 and np.nanmax(gaps) < 0.03 * np.abs(_strain(curve)).max()
    return times if agrees else None
