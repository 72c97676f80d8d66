"""Homogeneous tests as a target: runs, each with an optional time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.discovery.targets.mismatch import about_directions, about_the_other_shear
from fpdask.discovery.targets.runs import (
    count_legs,
    downsample,
    ramp_of,
    time_of,
    with_distinct_names,
)
from fpdask.discovery.targets.sides import about_the_volume
from fpdask.discovery.targets.target import (
    Target,
    Weights,
    cosine,
    evenly,
    given_weights,
    r_squared,
    summary,
)
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.homogeneous import FINE_STEP, HomogeneousTests, Run, nominal_stress
from fpdask.experiments.modes import TESTS
from fpdask.experiments.resample import within
from fpdask.findings import Finding
from fpdask.materials.material import Material
from fpdask.measurements.measurement import Measurement
from fpdask.results.records import DataSummary, FittedCurve

# Below this strain, all hyperelastic models give the same straight line to a few per cent.
_SMALLEST_USEFUL_STRAIN = 0.03
_STRESS_AT_REST = 1e-5  # of neo-Hooke with c10 = 1, which reaches it at a strain of 2e-6
# The variance of a test counts as at least this share of its mean square. Otherwise a test whose
# points all lie close together would outweigh the others.
_LEAST_RELATIVE_VARIANCE = 0.05
# A biaxial point follows another mode if its second stretch is this close, as a share of strain.
_SAME_PATH = 0.05
# Steps in logarithmic strain along a history, and the relative error of the stress that they leave.
COARSE_STEP = 10 * FINE_STEP
_STEP_ERRORS = {COARSE_STEP: 3e-3, 3 * FINE_STEP: 3e-4, FINE_STEP: 3e-5}
_MISFIT_OVER_STEP_ERROR = 3  # so that the steps change a squared misfit by about a tenth at most
# Enough points to draw a curve, a surface over two stretches, and a record with cycles.
_SHOWN_OF_A_CURVE, _SHOWN_OF_A_SURFACE, _SHOWN_OF_A_RUN = 200, 2000, 600
_MOST_BRANCHES_OF_A_TEST = 6  # further cycles or paths mostly repeat the earlier ones
_MOST_ROWS_FOR_STRETCHES = 5000


class Channel(NamedTuple):
    """One stress of one run. A biaxial run has two."""

    name: str
    run: Curve
    axis: int
    points: Bools


@dataclass(frozen=True, eq=False, kw_only=True)
class HomogeneousTarget(Target):
    """Tests in which the whole specimen deforms alike. Each curve is a run with its own name."""

    by_run: bool  # each channel counts by itself; otherwise the runs of a test are pooled
    has_clock: bool = False  # the times are seconds, and not only the order of the points
    step: float = FINE_STEP
    originals: tuple[Curve, ...] = ()  # the runs that are fitted, however it is downsampled

    is_closed_form = True

    @classmethod
    def of(
        cls, runs: Sequence[Curve], weighting: Weights, *, by_run: bool, has_clock: bool = False
    ) -> Self:
        if not runs:
            raise FpdaskError("the measurement holds no points. Check the file and its columns.")
        ones = np.ones(sum(run.value.size for run in runs))
        plain = cls(
            curves=with_distinct_names(runs), weights=ones, by_run=by_run, has_clock=has_clock
        )
        plain.check_loaded()
        weights = plain._weights_for(weighting)
        pairs = zip(plain.curves, plain.split(weights), strict=True)
        return replace(
            plain, weights=weights, originals=tuple(run for run, own in pairs if own.any())
        )

    def user_factors(self, weighting: Weights) -> Floats:
        """The user's factor on each point, given for its test, its run or its channel."""
        keys = [self._names_of(channel) for channel in self.channels]
        given = given_weights((key for own in keys for key in sorted(own)), weighting)
        factors = np.zeros(len(self.measured))
        for channel, own in zip(self.channels, keys, strict=True):
            factors[channel.points] = np.prod([given[key] for key in own])
        if not factors.any():
            raise FpdaskError(
                "every run has a weight of zero. Give at least one a weight above zero."
            )
        return factors

    def _names_of(self, channel: Channel) -> set[str]:
        """The names by which a channel can be weighted. A run is also known by its number."""
        run, test = channel.run, channel.run.quantity
        names = {test, str(run.run)}
        repeats = [curve for curve in self.curves if curve.quantity == test]
        numbered = f"{test}#{repeats.index(run) + 1}"
        if len(repeats) > 1 and all(other.run != numbered for other in repeats):
            names.add(numbered)
        ending = TESTS[test].channels[channel.axis]
        return names | {f"{name}_{ending}" for name in names if ending}

    def _weights_for(self, weighting: Weights) -> Floats:
        weights = self.user_factors(weighting)
        if weighting != "plain":
            for points in self.tests.values():
                if (counted := points & (weights > 0)).any():
                    weights[points] /= sum_of_squares(self.measured[counted]) or 1
        return weights

    @cached_property
    def channels(self) -> list[Channel]:
        found, start = [], 0
        for run in self.curves:
            endings = TESTS[run.quantity].channels
            for axis, ending in enumerate(endings):
                points = np.zeros(len(self.measured), dtype=bool)
                points[start + axis : start + run.value.size : len(endings)] = True
                is_free_side = ending and not self.measured[points].any()
                if not (self.by_run and is_free_side):  # which has no R² of its own
                    name = f"{run.run}_{ending}" if ending else str(run.run)
                    found.append(Channel(name, run, axis, points))
            start += run.value.size
        return found

    @cached_property
    def tests(self) -> dict[str, Bools]:
        tests: dict[str, Bools] = {}
        for channel in self.channels:
            name = channel.name if self.by_run else channel.run.quantity
            tests[name] = tests.get(name, False) | channel.points
        return tests

    @np.errstate(all="ignore")  # a run may carry no load within a database's range
    def r2_by_run(self, predicted: Floats) -> dict[str, float]:
        if self.by_run:
            return self.r2_by_test(predicted)
        pairs = zip(self.curves, self.split(predicted), strict=True)
        return {str(run.run): r_squared(run.value, model) for run, model in pairs}

    @cached_property
    def experiment(self) -> HomogeneousTests:
        runs = {str(c.run): Run(c.quantity, c.load, c.time) for c in self.curves}
        return HomogeneousTests(runs, self.step)

    def at_points(self, fingerprints: Floats) -> Floats:
        return fingerprints

    @property
    def is_timed(self) -> bool:
        return self.curves[0].time is not None

    @cached_property
    def stretches(self) -> Floats:
        """The three principal stretches of the loads, over (3, point)."""
        runs = self.downsampled(_MOST_ROWS_FOR_STRETCHES).curves
        return np.hstack([TESTS[run.quantity].path(run.load).principal[0] for run in runs])

    @cached_property
    def reach(self) -> float:
        """In uniaxial compression, the inverse of the smallest stretch counts."""
        loads = [c.load for c in self.curves if TESTS[c.quantity].motion[0] == "uniaxial"]
        return float(max([self.stretches.max(), *(1 / load.min() for load in loads)]))

    @cached_property
    def ramps(self) -> list[tuple[float, float]]:
        """The rate of each run, and the time that its whole strain takes at that rate."""
        return [ramp_of(run) for run in self.curves]

    @property
    def rates(self) -> list[float] | None:
        rates = [rate for rate, _ in self.ramps] if self.has_clock else [np.nan]
        return [min(rates), max(rates)] if np.isfinite(rates).all() else None

    def fitted(self) -> Self:
        pairs = zip(self.curves, self.split(self.weights), strict=True)
        kept = [(run, weights) for run, weights in pairs if weights.any()]
        return self if len(kept) == len(self.curves) else self._with_runs(kept)

    def downsampled(self, most: int) -> Self:
        runs = list(zip(self.curves, self.split(self.weights), strict=True))
        if not self.by_run:
            runs = _joined_by_test(runs)
        if all(len(run.load) <= most for run, _ in runs):
            return self
        return self._with_runs([downsample(run, weights, most) for run, weights in runs])

    def _with_runs(self, runs: Sequence[tuple[Curve, Floats]]) -> Self:
        weights = np.concatenate([weights.ravel() for _, weights in runs])
        return replace(self, curves=tuple(run for run, _ in runs), weights=weights)

    @cached_property
    def branches(self) -> int:
        """Repeats of a test along one path lie on one curve. Other paths and times do not."""
        count = 0
        for at in (at for at in self.tests.values() if self.weights[at].any()):
            runs = dict.fromkeys(each.run for each in self.channels if at[each.points].any())
            distinct = [run for run in runs if run.time is not None or run.load.ndim > 1]
            count += min(sum(map(count_legs, distinct)), _MOST_BRANCHES_OF_A_TEST) or 1
        return count

    @property
    def resolution(self) -> float:
        return _STEP_ERRORS[FINE_STEP] if self.is_timed else super().resolution

    def resolving(self, misfit: float) -> Self:
        if not self.is_timed:
            return self
        allowed = misfit / _MISFIT_OVER_STEP_ERROR
        step = next((step for step, error in _STEP_ERRORS.items() if error < allowed), FINE_STEP)
        return self if step >= self.step else self.in_steps_of(step)

    def in_steps_of(self, step: float) -> Self:
        """With a history cut into steps of this strain. Each is kept, as it caches its paths."""
        if step not in self._by_step:
            self._by_step[step] = replace(self, step=step)
        return self._by_step[step]

    @cached_property
    def _by_step(self) -> dict[float, Self]:
        return {}

    def tested(self, mode: str, *, isotropic: bool = True) -> tuple[float, float] | None:
        loads = np.concatenate([_loads_in(mode, run, isotropic) for run in self.curves])
        loads = np.append(loads, TESTS[mode].rest)
        return (float(loads.min()), float(loads.max())) if np.ptp(loads) else None

    def check_signs(self) -> None:
        """Raise for a test whose stresses have the wrong sign for an isotropic material."""
        reference = self.predict(Material("neo_hooke", c10=1))
        for name, at in self.tests.items():
            if np.abs(reference[at]).max() < _STRESS_AT_REST:
                raise FpdaskError(
                    f"{name}: the specimen is never deformed. Check the stretch column and its "
                    "unit."
                )
            if cosine(self.measured[at], reference[at]) < 0:
                raise FpdaskError(
                    f"{name}: the stresses have the wrong sign. Tension is positive, with a "
                    "stretch above 1; compression is negative, with a stretch below 1."
                )

    def findings_about(self, material: Material, predicted: Floats) -> Iterator[Finding]:
        yield from about_the_volume(self.originals, material)
        yield from about_directions(self, predicted)
        if not self.by_run:
            yield from about_the_other_shear(self, predicted)
        if (strain := np.abs(np.log(self.stretches)).max()) < _SMALLEST_USEFUL_STRAIN:
            yield Finding(
                "small_strain",
                f"The largest strain is {100 * strain:.2g} %, too small to tell hyperelastic "
                "models apart. Check the strain's unit; a metal or a stiff plastic is not "
                "hyperelastic.",
            )

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        unit = measurement.unit
        if not self.by_run:
            return [summary(c.quantity, c.value, c.load, unit) for c in pool(measurement.curves)]
        return [
            summary(each.name, self.measured[each.points], _load_along(each), unit)
            for each in self.channels
        ]

    def shown(
        self, measurement: Measurement, material: Material, predicted: Floats
    ) -> list[FittedCurve]:
        if not self.by_run:
            runs = with_distinct_names(measurement.curves)
            return [self._shown_whole(run, material) for run in runs]
        shown = []
        for channel in self.channels:
            columns = [_load_along(channel), self.measured[channel.points]]
            columns.append(predicted[channel.points])
            if self.rates is not None:
                columns.append(time_of(channel.run))
            load, measured, model, *time = evenly(columns, _SHOWN_OF_A_RUN)
            shown.append(
                FittedCurve(channel.run.quantity, load, measured, model, channel.name, *time)
            )
        return shown

    def _shown_whole(self, curve: Curve, material: Material) -> FittedCurve:
        """Also where a database does not reach. The model is drawn only where it was compared."""
        most = _SHOWN_OF_A_CURVE if curve.load.ndim == 1 else _SHOWN_OF_A_SURFACE
        load, value = evenly([curve.load, curve.value], most)
        predicted = nominal_stress(material, curve.quantity, load)
        compared = [run.load for run in self.curves if run.quantity == curve.quantity]
        predicted[~within(load, np.concatenate(compared)) if compared else ...] = np.nan
        name = None if curve.run == curve.quantity else curve.run
        return FittedCurve(curve.quantity, load, value, predicted, name)


def sum_of_squares(values: Floats) -> float:
    """What R² divides by. Weighting a test by its inverse gives the best fit the best mean R²."""
    about_the_mean = np.sum((values - values.mean()) ** 2)
    return float(max(about_the_mean, _LEAST_RELATIVE_VARIANCE * np.sum(values**2)))


def _joined_by_test(runs: Sequence[tuple[Curve, Floats]]) -> list[tuple[Curve, Floats]]:
    joined = []
    for test in dict.fromkeys(run.quantity for run, _ in runs):
        own = [(run.load, run.value, weights) for run, weights in runs if run.quantity == test]
        load, value, weights = map(np.concatenate, zip(*own, strict=True))
        joined.append((Curve(test, load, value, run=test), weights))
    return joined


def _load_along(channel: Channel) -> Floats:
    """The stretch along a stress, or the other one if that hardly moves."""
    loads = channel.run.load
    if loads.ndim == 1:
        return loads
    spans = np.ptp(loads, axis=0)
    is_held = spans[channel.axis] <= 2 * _SAME_PATH * spans.max()
    return loads[:, 1 - channel.axis if is_held else channel.axis]


def _loads_in(mode: str, run: Curve, isotropic: bool) -> Floats:
    """The loads of a run that belong to a mode. A biaxial run may follow the path of another."""
    if run.load.ndim > 1 and mode in ("equibiaxial", "pure_shear"):
        along, across = run.load.T
        wanted = along if mode == "equibiaxial" else 1
        return along[np.abs(across - wanted) <= _SAME_PATH * np.abs(along - 1)]
    ours, theirs = TESTS[run.quantity].motion, TESTS[mode].motion
    is_alike = ours[0] == theirs[0] if isotropic else ours == theirs
    return run.load if is_alike else np.empty(0)
