"""Homogeneous tests as a target."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.schema import models_of
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.mismatch import about_directions, about_the_other_shear
from fpdask.discovery.targets.overlap import check_inside, common_range
from fpdask.discovery.targets.target import (
    Fit,
    Query,
    Target,
    Weights,
    cosine,
    evenly,
    given_weights,
    summary,
)
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool, simulate_each
from fpdask.experiments.homogeneous import TESTS, HomogeneousTests, nominal_stress, rest_load
from fpdask.experiments.resample import within
from fpdask.materials.energies.model import fibres_of
from fpdask.materials.material import Material, has_fibres
from fpdask.measurements.measurement import Measurement
from fpdask.results.records import DataSummary, FittedCurve

_SMALLEST_USEFUL_STRAIN = 0.03


class ClosedFormTarget(Target):
    """Tests in which the whole specimen deforms alike."""

    is_closed_form = True

    @cached_property
    @abstractmethod
    def stretches(self) -> Floats:
        """The three principal stretches of every load."""

    @cached_property
    def reach(self) -> float:
        """In uniaxial compression, the inverse of the smallest stretch counts."""
        loads = [c.load for c in self.curves if c.quantity.startswith("uniaxial")]
        return float(max([self.stretches.max(), *(1 / load.min() for load in loads)]))

    def predict_each(self, materials: Sequence[Material]) -> Floats:
        return simulate_each(self.experiment, materials)


class HomogeneousTarget(ClosedFormTarget):
    """The specimens of each test, pooled."""

    remedy = "--terms 3"

    @classmethod
    def of(cls, measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Target:
        if db is None:
            target = cls(curves=pool(measurement.curves), weighting=choices.weights or "equal")
        else:
            target = cls._on_database(measurement.curves, db, choices.weights or "plain")
        target.check_loaded()
        if not (db is not None and any(map(fibres_of, models_of(db).values()))):
            _check_signs(target.thinned(500))
        return target

    @classmethod
    def _on_database(
        cls, curves: Sequence[Curve], db: xr.Dataset, weighting: Weights
    ) -> "HomogeneousTarget":
        """Interpolate the curves to the database's loads, over the range that both cover."""
        quantity = db["quantity"].values.astype(str)
        columns = [db[name].values for name in ("load", "load2") if name in db.coords]
        places = {name: np.isin(quantity, test.quantities) for name, test in TESTS.items()}
        loads = {
            name: np.column_stack(columns)[at] if TESTS[name].channels[1:] else columns[0][at]
            for name, at in places.items()
            if at.any()
        }
        covered, warnings, cut = common_range(pool(curves), loads, rest_load, "Leave --db out.")
        values, weights = np.full(len(quantity), np.nan), np.zeros(len(quantity))
        for name in (curve.quantity for curve in covered):
            at, specimens = places[name], [c for c in curves if c.quantity == name]
            values[at] = TESTS[name].resampled(specimens, loads[name], quantity[at])
        check_inside(values, "leave --db out")
        queried = pool(Curve(c.quantity, v := values[places[c.quantity]], v) for c in covered)
        for name, weight in _weights(queried, weighting).items():
            weights[places[name]] = weight
        query = Query(db, values, None if weighting == "plain" else weights)
        warnings += [f"{name}: {text}" for name, text in cut.items()]
        return cls(curves=covered, weighting=weighting, query=query, warnings=tuple(warnings))

    @cached_property
    def experiment(self) -> HomogeneousTests:
        return HomogeneousTests.of_loads({curve.quantity: curve.load for curve in self.curves})

    @cached_property
    def stretches(self) -> Floats:
        return self.experiment.stretches

    def weight_by_quantity(self) -> dict[str, float]:
        return _weights(self.curves, self.weighting)

    def thinned(self, most: int) -> "HomogeneousTarget":
        if all(len(curve.load) <= most for curve in self.curves):
            return self
        curves = (
            TESTS[c.quantity].downsampled(c, most) if c.load[most:].size else c for c in self.curves
        )
        return replace(self, curves=tuple(curves))

    def caveats(self, fit: Fit) -> Iterator[str]:
        if not has_fibres(fit.material):
            yield from about_directions(self, fit)
            yield from about_the_other_shear(self, fit)
        if (strain := np.abs(np.log(self.stretches)).max()) < _SMALLEST_USEFUL_STRAIN:
            yield (
                f"The largest strain is {100 * strain:.2g} %, too small to tell hyperelastic "
                "models apart. Check the strain's unit; a metal or a stiff plastic is not "
                "hyperelastic."
            )

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        unit = measurement.unit
        return [summary(c.quantity, [c], c.load, unit) for c in pool(measurement.curves)]

    def shown(self, measurement: Measurement, fit: Fit) -> list[FittedCurve]:
        compared, shown = {c.quantity: c.load for c in self.curves}, []
        for curve in measurement.curves:
            load, value = evenly(curve.load, curve.value, most=20 * 10**curve.load.ndim)
            predicted = nominal_stress(fit.material, curve.quantity, load)
            is_compared = curve.quantity in compared
            predicted[~within(load, compared[curve.quantity]) if is_compared else ...] = np.nan
            shown.append(FittedCurve(curve.quantity, load, value, predicted))
        return shown


def _weights(curves: Iterable[Curve], weighting: Weights) -> dict[str, float]:
    values = {curve.quantity: curve.value for curve in curves}
    factors = given_weights(values, weighting)
    if weighting == "plain":
        return factors
    return {quantity: factor / spread(values[quantity]) for quantity, factor in factors.items()}


def spread(values: Floats) -> float:
    """The sum of squares that R² divides by, so that the best fit has the best mean R².

    The floor keeps a test whose points all lie close together from outweighing the others.
    """
    return float(max(np.sum((values - values.mean()) ** 2), 0.05 * np.sum(values**2)))


def _check_signs(target: Target) -> None:
    reference = target.predict(Material("neo_hooke", c10=1))
    for name, at in target.tests.items():
        if np.abs(reference[at]).max() < 1e-5:
            raise FpdaskError(
                f"{name}: the specimen is never deformed. Check the stretch column and its unit."
            )
        if cosine(target.measured[at], reference[at]) < 0:
            raise FpdaskError(
                f"{name}: the stresses have the wrong sign. Tension is positive, with a stretch "
                "above 1; compression is negative, with a stretch below 1."
            )
