"""The measured points that materials are compared with, for any kind of experiment."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError, finite_number, reject_unknown
from fpdask.experiments.experiment import DISPLACEMENT, FORCE, Curve, Experiment
from fpdask.experiments.specimen import Specimen
from fpdask.findings import Finding
from fpdask.materials.material import Material, as_one_model
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Reading, Snapshot
from fpdask.results.records import DISPLACEMENTS, DataSummary, FittedCurve

Weights = str | Mapping[str, float]

LEAST_NOISE = 1e-6  # relative to the data. No measurement is better, and finer gaps are rounding.


@dataclass(frozen=True, eq=False)
class Query:
    """A measurement, interpolated to the components of a stored database."""

    db: xr.Dataset
    values: Floats  # at the database's size; NaN where nothing was measured
    weights: Floats | None

    def weighted_forces(self, entries: xr.Dataset) -> tuple[Floats, Floats]:
        """The measured forces, and those of entries in memory over (entry, component)."""
        measured = np.isfinite(self.values) & (entries["kind"].values == FORCE)
        roots = np.sqrt(1.0 if self.weights is None else self.weights[measured])
        rows = entries["fingerprint"].transpose("entry", "component").values[:, measured]
        return roots * self.values[measured], rows * roots * entries["force_norm"].values[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(ABC):
    """Finite curves with weights. Their values, end to end, are the target's *points*."""

    curves: tuple[Curve, ...]
    weights: Floats  # on the squared residual of each point
    query: Query | None = None  # on the stored database, if there is one
    findings: tuple[Finding, ...] = ()  # from comparing the measurement with the database
    specimen: Specimen | None = None
    readings: tuple[Reading, ...] = ()  # such as how a field was registered
    field: Snapshot | None = None  # a sample of a full field, for its maps
    noise_weights: Floats | None = None  # a further factor on each residual; see `by_noise`

    is_closed_form: ClassVar[bool]  # so that simulations are quick, and exact to rounding

    @property
    @abstractmethod
    def experiment(self) -> Experiment:
        """What is simulated to predict the points."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The largest stretch that was tested."""

    @property
    @abstractmethod
    def tests(self) -> dict[str, Bools]:
        """The points of each test or run that has an R² of its own."""

    @abstractmethod
    def at_points(self, fingerprints: Floats) -> Floats:
        """The values at the points, from rows that `experiment` has simulated."""

    @abstractmethod
    def findings_about(self, material: Material, predicted: Floats) -> Iterator[Finding]:
        """The findings about a fit that only this kind of experiment can give."""

    @abstractmethod
    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        """Each test as it was understood."""

    @abstractmethod
    def shown(
        self, measurement: Measurement, material: Material, predicted: Floats
    ) -> list[FittedCurve]:
        """The curves that a result keeps for its plots."""

    def fitted(self) -> Self:
        """The target without the runs of weight zero, which must not steer the search."""
        return self

    def downsampled(self, most: int) -> Self:
        """With about ``most`` points in each test, so that a long record costs no more to fit."""
        return self

    def resolving(self, misfit: float) -> Self:
        """With finer simulations, if fits of this relative misfit cannot be told apart without."""
        return self

    def by_noise(self, predicted: Floats) -> Self | None:
        """With its parts weighted by their scatter about a refined fit, where that helps."""
        return None

    def predict_entry(self, material: Material, entry: xr.Dataset, scale: float) -> Floats:
        """As `predict`, for the material of a database's entry."""
        return self.predict(material)

    def scales_of(self, positions: Ints, entries: xr.Dataset) -> Floats:
        """The factor that fits the stiffnesses of the database's entries at these positions."""
        assert self.query is not None
        data, forces = self.query.weighted_forces(entries)
        return np.linalg.norm(data) / np.linalg.norm(forces, axis=1)

    def check_match(self, predicted: Floats) -> None:  # noqa: B027
        """Raise if even the best entry shows the measurement to be of another experiment."""

    def tested(self, mode: str, *, isotropic: bool = True) -> tuple[float, float] | None:
        """The least and the greatest load of a homogeneous mode that was measured, if any."""
        return None

    @property
    def is_timed(self) -> bool:
        """Whether the points follow each other along a history."""
        return False

    @property
    def branches(self) -> int:
        """How many separate curves the points lie on."""
        return len(self.tests)

    @property
    def resolution(self) -> float:
        """The relative error of a prediction. A smaller misfit means nothing."""
        return LEAST_NOISE

    @property
    def rates(self) -> list[float] | None:
        """The slowest and the fastest loading, if the data has a time."""
        return None

    def predict(self, material: Material) -> Floats:
        return self.predict_each(material)[0]

    def predict_each(self, materials: Material) -> Floats:
        """A row for each of many materials, whose values are arrays. NaN where one has none."""
        return self.at_points(simulate_all(self.experiment, materials))

    @cached_property
    def measured(self) -> Floats:
        return np.concatenate([curve.value.ravel() for curve in self.curves])

    @cached_property
    def parts(self) -> dict[str, Bools]:
        """The points of the forces and of the displacements, which are normalised separately."""
        is_displacement = np.zeros(len(self.measured), dtype=bool)
        if self.specimen is not None:
            is_displacement = self.tests.get(DISPLACEMENTS, is_displacement)
        parts = {FORCE: ~is_displacement, DISPLACEMENT: is_displacement}
        return {kind: at for kind, at in parts.items() if self.weights[at].any()}

    @cached_property
    def root_weights(self) -> Floats:
        """Factors on the points that give each measured part unit length."""
        factors = np.sqrt(self.weights)
        for at in self.parts.values():
            factors[at] /= np.linalg.norm(factors[at] * self.measured[at])
        return factors

    def split(self, values: Floats) -> list[Floats]:
        """Values at the points, as one array in the shape of each curve."""
        ends = np.cumsum([curve.value.size for curve in self.curves])
        pieces = zip(np.split(values, ends[:-1]), self.curves, strict=True)
        return [piece.reshape(curve.value.shape) for piece, curve in pieces]

    def residual(self, predicted: Floats) -> Floats:
        """Weighted model minus data. As in the score, displacements count by shape, not size."""
        weighted = self.root_weights * predicted
        if (at := self.parts.get(DISPLACEMENT)) is not None:
            weighted[..., at] /= np.linalg.norm(weighted[..., at], axis=-1, keepdims=True)
        gaps = weighted - self.root_weights * self.measured
        return gaps if self.noise_weights is None else self.noise_weights * gaps

    @np.errstate(all="ignore")
    def distance(self, predicted: Floats, factors: Floats | None = None) -> float:
        """One minus the mean cosine of the parts, without the rounding of that subtraction."""
        model, data = self.root_weights * predicted, self.root_weights * self.measured
        halves = []
        for at in self.parts.values():
            gap = model[at] / np.linalg.norm(model[at]) - data[at]
            if factors is not None:
                gap = factors[at] * gap
            halves.append(gap @ gap / 2)
        return float(np.mean(halves))

    def r2_by_test(self, predicted: Floats) -> dict[str, float]:
        return {
            name: r_squared(self.measured[at], predicted[at]) for name, at in self.tests.items()
        }

    def r2_by_run(self, predicted: Floats) -> dict[str, float]:
        """The same as `r2_by_test`, unless a test pools several runs."""
        return self.r2_by_test(predicted)

    def check_loaded(self) -> None:
        """Raise for tests that carry no load."""
        for name, at in self.tests.items():
            if not self.measured[at].any():
                raise FpdaskError(
                    f"{name}: every value is zero. Check the columns, or leave it out."
                )


def simulate_all(experiment: Experiment, materials: Material) -> Floats:
    """Raw fingerprints of materials whose values are numbers, or arrays of one length."""
    model, values = as_one_model(materials)
    columns = [np.atleast_1d(np.asarray(value, dtype=float)) for value in values.values()]
    if experiment.effort:  # closed forms work a single value out only once
        columns = [column.copy() for column in np.broadcast_arrays(*columns)]
    return experiment.simulate(model, dict(zip(values, columns, strict=True)))


def r_squared(measured: Floats, predicted: Floats) -> float:
    """The coefficient of determination; taken about zero where all points are equal."""
    spread = measured - measured.mean() if np.ptp(measured) > 0 else measured
    return float(1 - np.sum((measured - predicted) ** 2) / np.sum(spread**2))


def cosine(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


def given_weights(names: Iterable[str], weighting: Weights) -> dict[str, float]:
    """The user's factor on each of the names that may be weighted."""
    factors = dict.fromkeys(names, 1.0)
    if isinstance(weighting, Mapping):
        reject_unknown(weighting, factors, "test in the weights:")
        factors |= {q: finite_number(w, f"the weight of {q}") for q, w in weighting.items()}
        if min(factors.values()) < 0 or not any(factors.values()):
            raise FpdaskError("weights cannot be negative, and at least one must be above zero.")
    else:
        reject_unknown([weighting], ("equal", "plain"), "weighting")
    return factors


def summary(test: str, values: Floats, loads: Floats, unit: str | None) -> DataSummary:
    peak = float(values.flat[np.argmax(np.abs(values))])
    return DataSummary(test, len(loads), float(loads.min()), float(loads.max()), peak, unit)


def evenly(columns: Sequence[Floats], most: int) -> list[Floats]:
    """At most ``most`` rows of each column, from all over."""
    count = len(columns[0])
    rows = np.linspace(0, count - 1, min(count, most)).round().astype(int)
    return [column[rows] for column in columns]
