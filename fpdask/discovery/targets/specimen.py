"""A specimen's forces and displacements as a target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array, vstack

from fpdask.arrays import Bools, Floats, Ints, Strings
from fpdask.database.schema import experiment_of
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.stored import check_inside, common_range, cut_to
from fpdask.discovery.targets.target import (
    Query,
    Target,
    Weights,
    cosine,
    evenly,
    given_weights,
    r_squared,
    summary,
)
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import DISPLACEMENT, FORCE, Curve, pool
from fpdask.experiments.resample import from_rest, mean_at
from fpdask.experiments.specimen import Specimen
from fpdask.findings import Finding
from fpdask.materials.material import Material
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Reading, Snapshot
from fpdask.results.records import DISPLACEMENTS, FORCES, DataSummary, FittedCurve
from fpdask.wording import for_reader, listed, option

_MOST_SIMULATED_LOADS = 25  # cubics between so many are exact to far less than any noise
_SHOWN_LOADS = 200
# A force has the wrong sign if its cosine with the model's is below the first. Forces below the
# second share of all forces are too small to tell.
_OPPOSED, _LEAST_SHARE_OF_THE_FORCES = -0.5, 0.05
# Noise of 30 % of the largest displacement still leaves a cosine near 0.8.
_LEAST_DISPLACEMENT_COSINE = 0.6
# A few markers that all move one way have a high cosine with anything, so they must show more.
_LEAST_R2_OF_SOME_MARKERS = 0.5
# Displacements differ by less than this from one material to another; a wrong unit does more.
_PLAUSIBLE_SIZES = (0.7, 1.5)
# Residuals that correlate more than this from one load to the next are a misfit, and not noise.
_CORRELATION_OF_A_MISFIT = 0.3
_MOST_WEIGHT_ON_THE_FIELD = 30  # the forces must keep a say, as they alone set the stiffness


@dataclass(frozen=True, eq=False, kw_only=True)
class SpecimenTarget(Target):
    """It has two tests: its forces, and its displacements."""

    specimen: Specimen  # at the user's size, with the loads that are compared
    load_factor: float  # the user's loads and displacements over the database's
    force_factor: float

    is_closed_form = False

    @classmethod
    def of(cls, measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Self:
        """Interpolate the measurement to the database's loads, over the range that both cover."""
        if choices.law_options:
            raise FpdaskError(
                f"specimens with a history are not supported: {option(choices.law_options[0])} "
                "needs homogeneous tests. Leave it out, and give the specimen's first loading."
            )
        if db is None or not isinstance(stored := experiment_of(db), Specimen):
            build = for_reader(command_line="`fpdask build SPEC -o DB`", python="`build_database`")
            raise FpdaskError(
                "a specimen is looked up in a database of that specimen. Build one with "
                f"{build}, and give it with {option('db')}."
            )
        specimen = stored.scaled(length=choices.length, thickness=choices.thickness)
        load_factor = specimen.length / stored.length
        curves, field, log = _with_field(measurement, specimen, db)
        quantity, load = db["quantity"].values.astype(str), db["load"].values * load_factor
        places = _grouped(quantity)
        loads = {name: load[at] for name, at in places.items()}
        remedy = f"Give the specimen's size with {option('length')}."
        pooled = pool(curves)
        ranges, findings, cut = common_range(pooled, loads, lambda _: 0.0, remedy)
        for text in list(cut.values())[:1]:  # all quantities share their loads
            findings.append(Finding("outside_database", text).about("Loads"))
        covered, weighting = cut_to(pooled, ranges), choices.weights or "plain"
        factors = _factors(covered, weighting)
        target = cls(
            curves=covered,
            weights=np.repeat(list(factors.values()), [len(curve.load) for curve in covered]),
            findings=(*log.findings, *findings),
            specimen=_at_loads(specimen, covered),
            readings=(Reading("the field", tuple(log.notes), tuple(log.records)),) if field else (),
            field=field,
            load_factor=load_factor,
            force_factor=specimen.force_factor(stored),
        )
        if FORCE not in target.parts:
            raise FpdaskError(
                f"the measurement has none of the forces {', '.join(specimen.force_names)}, which "
                "set the stiffness. Add them with a weight above zero, or use a database of this "
                "experiment."
            )
        target.check_loaded()
        values = np.full(len(quantity), np.nan)
        given = _grouped(np.array([curve.quantity for curve in curves]))
        for name in factors:
            values[places[name]] = mean_at([curves[row] for row in given[name]], loads[name])
        check_inside(values[db["kind"].values == FORCE], f"give {option('length')}")
        weights = np.array([factors.get(name, 0.0) for name in quantity])
        query = Query(db, values / target._sizes(db), None if weighting == "plain" else weights)
        return replace(target, query=query)

    @property
    def experiment(self) -> Specimen:
        return self.specimen

    @property
    def reach(self) -> float:
        # Nominal: holes and corners stretch further, but finding how far needs the solver.
        return float(1 + np.abs(self.specimen.loads).max() / self.specimen.length)

    def test_of(self, quantity: str) -> str:
        return FORCES if quantity in self.specimen.force_names else DISPLACEMENTS

    @cached_property
    def tests(self) -> dict[str, Bools]:
        names = np.array([self.test_of(curve.quantity) for curve in self.curves])
        sizes = [curve.value.size for curve in self.curves]
        return {str(name): np.repeat(names == name, sizes) for name in dict.fromkeys(names)}

    def at_points(self, fingerprints: Floats) -> Floats:
        return (self._from_simulated @ fingerprints.T).T

    def by_noise(self, predicted: Floats) -> Self | None:
        """With forces and displacements weighted by their scatter about a refined fit.

        A field has far more points than its forces, and the score gives both the same say. None
        if the field's residuals are a misfit, which more points do not average out.
        """
        residual = self.residual(predicted)
        pairs = zip(self.curves, self.split(residual), strict=True)
        moved = [part for curve, part in pairs if self.test_of(curve.quantity) == DISPLACEMENTS]
        together = sum(part[1:] @ part[:-1] for part in moved)
        is_misfit = together >= _CORRELATION_OF_A_MISFIT * sum(part @ part for part in moved)
        if len(self.parts) < 2 or is_misfit:
            return None
        forces, field = (np.sqrt(np.mean(residual[at] ** 2)) for at in self.parts.values())
        if not forces > field > 0:
            return None
        on_the_field = min(forces / field, _MOST_WEIGHT_ON_THE_FIELD)
        factors = np.where(self.parts[DISPLACEMENT], on_the_field, 1.0)
        factors *= np.linalg.norm(residual) / np.linalg.norm(factors * residual)
        return replace(self, noise_weights=factors)

    def predict_entry(self, material: Material, entry: xr.Dataset, scale: float) -> Floats:
        # The stored fingerprint serves, so a look-up of markers never loads the solver.
        norms = float(entry["force_norm"]) * scale, float(entry.get("displacement_norm", 1))
        raw = entry["fingerprint"].values * np.where(entry["kind"].values == FORCE, *norms)
        return self._from_stored @ (raw * self._sizes(entry))

    def _sizes(self, db: xr.Dataset) -> Floats:
        """Each component at the user's size, over the same at the database's."""
        return np.where(db["kind"].values == FORCE, self.force_factor, self.load_factor)

    @cached_property
    def _from_simulated(self) -> csr_array:
        return self._to_points(self.specimen.components.quantity, self.specimen.components.load)

    @cached_property
    def _from_stored(self) -> csr_array:
        assert self.query is not None
        db = self.query.db
        return self._to_points(
            db["quantity"].values.astype(str), db["load"].values * self.load_factor
        )

    def _to_points(self, quantity: Strings, load: Floats) -> csr_array:
        """The matrix that interpolates from these components to the measured points."""
        places, targets = _grouped(quantity), _loads_of(self.curves)
        weights = cache(lambda loads: csr_array(from_rest(np.array(loads), targets)))
        blocks = []
        for curve in self.curves:
            at = places[curve.quantity]
            own = weights(tuple(load[at]))[np.searchsorted(targets, curve.load)]
            shape = len(curve.load), len(load)
            blocks.append(csr_array((own.data, at[own.indices], own.indptr), shape=shape))
        return csr_array(vstack(blocks))

    def check_match(self, predicted: Floats) -> None:
        """Raise if even the best entry moves or pulls another way than the measurement."""
        measured = self.measured
        if (at := self.tests.get(DISPLACEMENTS)) is not None:
            likeness = cosine(measured[at], predicted[at])
            recorded = {curve.quantity for curve in self.curves}
            is_partial = not recorded >= set(self.specimen.components.quantity)
            resized = predicted[at] * np.linalg.norm(measured[at]) / np.linalg.norm(predicted[at])
            if likeness < _LEAST_DISPLACEMENT_COSINE or (
                is_partial and r_squared(measured[at], resized) < _LEAST_R2_OF_SOME_MARKERS
            ):
                raise FpdaskError(
                    "the measurement is from another experiment: its markers move like those of "
                    f"no entry (cosine {likeness:.2f}). Check the database, the order of the "
                    "markers and the directions of x and y."
                )
        all_forces = np.linalg.norm(measured[self.tests[FORCES]])
        opposed = [
            curve.quantity
            for curve, model in zip(self.curves, self.split(predicted), strict=True)
            if self.test_of(curve.quantity) == FORCES
            and np.linalg.norm(curve.value) > _LEAST_SHARE_OF_THE_FORCES * all_forces
            and cosine(curve.value, model) < _OPPOSED
        ]
        if opposed:
            raise FpdaskError(
                f"{' and '.join(opposed)}: the forces have the wrong sign. Tension is positive: "
                "multiply them by -1."
            )

    def findings_about(self, material: Material, predicted: Floats) -> Iterator[Finding]:
        recorded = {curve.quantity for curve in self.curves}
        lost = [q for q in dict.fromkeys(self.specimen.components.quantity) if q not in recorded]
        if (at := self.tests.get(DISPLACEMENTS)) is None:
            if len(self.specimen.markers):
                text = "No marker was measured, so the result rests on the forces alone."
                yield Finding("values_missing", text)
            return
        if self.field:  # which seldom reaches every marker
            lost = [quantity for quantity in lost if self.test_of(quantity) == FORCES]
        if lost:
            text = f"Not measured, and left out of the comparison: {listed(lost, 20)}."
            yield Finding("values_missing", text)
        size = np.linalg.norm(self.measured[at]) / np.linalg.norm(predicted[at])
        if not _PLAUSIBLE_SIZES[0] < size < _PLAUSIBLE_SIZES[1]:
            yield Finding(
                "displacement_size",
                f"The measured displacements are {size:.3g} times the model's. Check that they, "
                f"the loads and {option('length')} share one unit.",
            )

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        units, found = {FORCES: measurement.force_unit, DISPLACEMENTS: measurement.length_unit}, []
        for test, at in self.tests.items():
            curves = [curve for curve in self.curves if self.test_of(curve.quantity) == test]
            found.append(summary(test, self.measured[at], _loads_of(curves), units[test]))
        return found

    def shown(
        self, measurement: Measurement, material: Material, predicted: Floats
    ) -> list[FittedCurve]:
        shown = []
        for curve, model in zip(self.curves, self.split(predicted), strict=True):
            load, measured, model = evenly([curve.load, curve.value, model], _SHOWN_LOADS)
            shown.append(FittedCurve(curve.quantity, load, measured, model))
        return shown


def _factors(curves: Sequence[Curve], weighting: Weights) -> dict[str, float]:
    if weighting == "equal":
        raise FpdaskError(
            "a specimen's forces and displacements already count equally. Leave "
            f"{option('weights')} out, or weight columns such as force_x by name."
        )
    return given_weights((curve.quantity for curve in curves), weighting)


def _loads_of(curves: Sequence[Curve]) -> Floats:
    return np.unique(np.concatenate([curve.load for curve in curves]))


def _at_loads(specimen: Specimen, curves: Sequence[Curve]) -> Specimen:
    loads = _loads_of(curves)
    if len(loads) > _MOST_SIMULATED_LOADS:
        loads = np.linspace(loads[0], loads[-1], _MOST_SIMULATED_LOADS)
    return specimen.with_loads(loads[::-1] if loads[-1] <= 0 else loads)


def _with_field(
    measurement: Measurement, specimen: Specimen, db: xr.Dataset
) -> tuple[tuple[Curve, ...], Snapshot | None, Log]:
    """The curves, with those of the markers if there is a field, and what registering it found."""
    log = Log()
    if measurement.field is None:
        return measurement.curves, None, log
    if specimen.is_axisymmetric:
        raise FpdaskError(
            "a camera's field cannot be compared with an axisymmetric specimen, whose mesh is a "
            "section through its inside. Give the forces, and any markers, in the clean form."
        )

    from fpdask.discovery.targets.templates import template_materials
    from fpdask.measurements.dic.registration.register import register_field

    return *register_field(measurement, specimen, template_materials(db), log), log


def _grouped(quantity: Strings) -> dict[str, Ints]:
    """The components of each quantity."""
    return {
        str(name): at
        for name, at in pd.Series(quantity).groupby(quantity, sort=False).indices.items()
    }
