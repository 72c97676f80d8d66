"""Homogeneous tests in which each run counts by itself, and each stress of a biaxial one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.homogeneous import ClosedFormTarget, spread
from fpdask.discovery.targets.target import Fit, Target, evenly, given_weights, summary
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.homogeneous import TESTS, HomogeneousTests
from fpdask.measurements.measurement import Measurement
from fpdask.results.records import DataSummary, FittedCurve


class RunsTarget(ClosedFormTarget):
    """Each of its curves has a ``run`` that no other has."""

    remedy = "more --terms"

    @cached_property
    def channels(self) -> list[tuple[str, Curve, Bools]]:
        """Each curve of a single stress: its name, its run, and its points."""
        found, start = [], 0
        for curve in self.curves:
            endings = TESTS[curve.quantity].channels
            for number, ending in enumerate(endings):
                at = np.zeros(len(self.measured), dtype=bool)
                at[start + number : start + curve.value.size : len(endings)] = True
                # A side that is left free carries nothing to compare.
                if self.measured[at].any() or not ending:
                    found.append((f"{curve.run}{'_' * bool(ending)}{ending}", curve, at))
            start += curve.value.size
        return found

    @cached_property
    def tests(self) -> dict[str, Bools]:
        return {name: at for name, _, at in self.channels}

    @cached_property
    def stretches(self) -> Floats:
        return np.hstack(
            [TESTS[c.quantity].path(evenly(c.load, most=5000)[0]).principal[0] for c in self.curves]
        )

    def weight_by_quantity(self) -> dict[str, float]:
        """By the name of a test, of a run or of one of its stresses."""
        names = (key for name, c, _ in self.channels for key in (str(c.run), c.quantity, name))
        return given_weights(names, self.weighting)

    @cached_property
    def _raw_weights(self) -> Floats:
        factors, weights = self.weight_by_quantity(), np.zeros(len(self.measured))
        for name, curve, at in self.channels:
            weights[at] = np.prod([factors[key] for key in {name, str(curve.run), curve.quantity}])
            weights[at] /= 1 if self.weighting == "plain" else spread(self.measured[at]) or 1
        if not weights.any():
            raise FpdaskError("every run has a weight of zero. Leave at least one to be fitted.")
        return weights

    def caveats(self, fit: Fit) -> Iterator[str]:
        yield from ()

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        return [
            summary(
                name,
                [replace(curve, value=self.measured[at])],
                self._load(curve, at),
                measurement.unit,
            )
            for name, curve, at in self.channels
        ]

    def shown(self, measurement: Measurement, fit: Fit) -> list[FittedCurve]:
        shown = []
        for name, curve, at in self.channels:
            columns = [self._load(curve, at), self.measured[at], fit.predicted[at]]
            load, measured, predicted, *time = evenly(
                *columns, *[t for t in [curve.time] if t is not None], most=600
            )
            shown.append(
                FittedCurve(
                    curve.quantity, load, measured, predicted, name, *time[: self.rates is not None]
                )
            )
        return shown

    def _load(self, curve: Curve, at: Bools) -> Floats:
        """The stretch along a stress, or the other one if that is held."""
        if curve.load.ndim == 1:
            return curve.load
        own = int(self.measured[at][-1] != curve.value[-1, 0])
        spans = np.ptp(curve.load, axis=0)
        return curve.load[:, own if spans[own] > 0.1 * spans.max() else 1 - own]


def named_runs(curves: Sequence[Curve]) -> tuple[Curve, ...]:
    """With a distinct ``run`` each: their own, or else their test's."""
    names = [curve.run or curve.quantity for curve in curves]
    repeats, seen, named = Counter(names), Counter[str](), []
    for curve, name in zip(curves, names, strict=True):
        seen[name] += 1
        named.append(replace(curve, run=f"{name}#{seen[name]}" if repeats[name] > 1 else name))
    return tuple(named)


@dataclass(frozen=True, eq=False, kw_only=True)
class FibreTarget(RunsTarget):
    """Runs of the same test follow each other, as the components of its experiment do."""

    @classmethod
    def of(cls, measurement: Measurement, choices: Choices) -> Target:
        runs = [curve for curve in measurement.curves if curve.run]
        runs += pool(curve for curve in measurement.curves if not curve.run)
        order = list(dict.fromkeys(curve.quantity for curve in runs))
        runs = [replace(c, time=None) for c in sorted(runs, key=lambda c: order.index(c.quantity))]
        target = cls(curves=named_runs(runs), weighting=choices.weights or "equal")
        target.check_loaded()
        return target

    @cached_property
    def experiment(self) -> HomogeneousTests:
        return HomogeneousTests.of_loads(
            {curve.quantity: curve.load for curve in pool(self.curves)}
        )

    def thinned(self, most: int) -> "FibreTarget":
        most = max(20, min(most, 3 * most // len(self.channels)) // 4)
        if all(len(curve.load) <= most for curve in self.curves):
            return self
        thin = (
            replace(TESTS[c.quantity].downsampled(c, most), run=c.run) if c.load[most:].size else c
            for c in self.curves
        )
        return replace(self, curves=tuple(thin))
