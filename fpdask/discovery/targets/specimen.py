"""A specimen's forces and displacements as a target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array, vstack

from fpdask.arrays import Floats, Ints, Strings
from fpdask.database.schema import experiment_of
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.entries import entry_material
from fpdask.discovery.targets.overlap import check_inside, common_range
from fpdask.discovery.targets.target import (
    Fit,
    Query,
    Target,
    cosine,
    evenly,
    given_weights,
    r_squared,
    summary,
)
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import FORCE, Curve, pool, simulate_each
from fpdask.experiments.resample import from_rest, mean_at
from fpdask.experiments.specimen import Specimen
from fpdask.materials.material import Material
from fpdask.measurements.log import Log
from fpdask.measurements.measurement import Measurement
from fpdask.measurements.records import Reading, Snapshot
from fpdask.results.records import DISPLACEMENTS, FORCES, DataSummary, FittedCurve

_MOST_SIMULATED_LOADS = 25
_SAMPLED_ENTRIES, _TEMPLATES, _MOST_TEMPLATES = 128, 6, 16
_OPPOSED = -0.5
# Noise of 30 % of the largest displacement still leaves a cosine near 0.8.
_LEAST_DISPLACEMENT_COSINE = 0.6


@dataclass(frozen=True, eq=False, kw_only=True)
class SpecimenTarget(Target):
    """It has two tests: its forces, and its displacements."""

    specimen: Specimen  # at the user's size, with the loads that are compared
    load_factor: float  # the user's loads and displacements over the database's
    force_factor: float

    is_closed_form = False
    remedy = "--refine or a wider database"

    @classmethod
    def of(cls, measurement: Measurement, db: xr.Dataset | None, choices: Choices) -> Target:
        """Interpolate the measurement to the database's loads, over the range that both cover."""
        if db is None or not isinstance(stored := experiment_of(db), Specimen):
            raise FpdaskError(
                "a specimen is looked up in a database of that specimen. Build one with "
                "`fpdask build SPEC -o DB`, and give it with --db."
            )
        if choices.terms is not None:
            raise FpdaskError(
                "sums need homogeneous tests to be searched. Leave --terms out, and list the sum "
                'in the spec, as in name = "neo_hooke + ogden".'
            )
        specimen = stored.scaled(length=choices.length, thickness=choices.thickness)
        load_factor = specimen.length / stored.length
        curves, field, log = _with_field(measurement, specimen, db)
        quantity, load = db["quantity"].values.astype(str), db["load"].values * load_factor
        places = _grouped(quantity)
        loads = {name: load[at] for name, at in places.items()}
        remedy = "Give the specimen's size with --length."
        covered, warnings, cut = common_range(pool(curves), loads, lambda _: 0.0, remedy)
        target = cls(
            curves=covered,
            weighting=choices.weights or "plain",
            warnings=(
                *(finding.message for finding in log.findings),
                *warnings,
                *(f"Loads: {text}" for text in list(cut.values())[:1]),
            ),
            specimen=_at_loads(specimen, covered),
            readings=(Reading("the field", tuple(log.notes)),) if field else (),
            field=field,
            load_factor=load_factor,
            force_factor=load_factor * specimen.thickness / stored.thickness,
        )
        if FORCES not in target.tests:
            raise FpdaskError(
                f"the measurement has none of the forces {', '.join(specimen.force_names)}, "
                "which set the stiffness. Add them, or use a database of this experiment."
            )
        target.check_loaded()
        values, factors = np.full(len(quantity), np.nan), target.weight_by_quantity()
        given = _grouped(np.array([curve.quantity for curve in curves]))
        for name in factors:
            values[places[name]] = mean_at([curves[row] for row in given[name]], loads[name])
        check_inside(values[db["kind"].values == FORCE], "give --length")
        weights = np.array([factors.get(name, 0.0) for name in quantity])
        query = Query(
            db, values / target._sizes(db), None if target.weighting == "plain" else weights
        )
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

    def weight_by_quantity(self) -> dict[str, float]:
        if self.weighting == "equal":
            raise FpdaskError(
                "a specimen's forces and displacements already count equally. "
                "Leave the weights out, or name columns, as in force_x=2."
            )
        return given_weights((curve.quantity for curve in self.curves), self.weighting)

    def predict_each(self, materials: Sequence[Material]) -> Floats:
        return (self._from_simulated @ simulate_each(self.specimen, materials).T).T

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

    def check_match(self, best: Fit) -> None:
        """Raise if even the best entry moves or pulls another way than the measurement."""
        measured, predicted = self.measured, best.predicted
        if (at := self.tests.get(DISPLACEMENTS)) is not None:
            likeness = cosine(measured[at], predicted[at])
            recorded = {curve.quantity for curve in self.curves}
            is_partial = not recorded >= set(self.specimen.components.quantity)
            resized = predicted[at] * np.linalg.norm(measured[at]) / np.linalg.norm(predicted[at])
            if likeness < _LEAST_DISPLACEMENT_COSINE or (
                is_partial and r_squared(measured[at], resized) < 0.5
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
            and np.linalg.norm(curve.value) > 0.05 * all_forces
            and cosine(curve.value, model) < _OPPOSED
        ]
        if opposed:
            raise FpdaskError(
                f"{' and '.join(opposed)}: the forces have the wrong sign. Tension is positive: "
                "multiply them by -1."
            )

    def caveats(self, fit: Fit) -> Iterator[str]:
        recorded = {curve.quantity for curve in self.curves}
        lost = [q for q in dict.fromkeys(self.specimen.components.quantity) if q not in recorded]
        if (at := self.tests.get(DISPLACEMENTS)) is None:
            if len(self.specimen.markers):
                yield "No marker was measured, so the result rests on the forces alone."
            return
        if self.field:  # which seldom reaches every marker
            lost = [quantity for quantity in lost if self.test_of(quantity) == FORCES]
        if lost:
            named = ", ".join(lost[:20]) + f" and {len(lost) - 20} more" * (len(lost) > 20)
            yield f"Not measured, and left out of the comparison: {named}."
        size = np.linalg.norm(self.measured[at]) / np.linalg.norm(fit.predicted[at])
        if not 0.7 < size < 1.5:
            yield (
                f"The measured displacements are {size:.3g} times the model's. Check that they, "
                "the loads and --length share one unit."
            )

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        units, found = {FORCES: measurement.force_unit, DISPLACEMENTS: measurement.length_unit}, []
        for test in self.tests:
            curves = [curve for curve in self.curves if self.test_of(curve.quantity) == test]
            found.append(summary(test, curves, _loads_of(curves), units[test]))
        return found

    def shown(self, measurement: Measurement, fit: Fit) -> list[FittedCurve]:
        pairs = zip(self.curves, self.split(fit.predicted), strict=True)
        rows = ((c.quantity, evenly(c.load, c.value, model)) for c, model in pairs)
        return [FittedCurve(name, load, value, model) for name, (load, value, model) in rows]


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
    """The curves, with those of the markers if there is a field, and what laying that found."""
    log = Log()
    if measurement.field is None:
        return measurement.curves, None, log

    from fpdask.measurements.dic.registration.register import register_field

    return *register_field(measurement, specimen, _unlike_materials(db), log), log


def _unlike_materials(db: xr.Dataset) -> list[Material]:
    """A few of the database's materials that span the ways in which its markers move."""
    places = np.linspace(0, db.sizes["entry"] - 1, _SAMPLED_ENTRIES).round().astype(int)
    entries = take_entries(db, np.unique(places))
    rows = entries["fingerprint"].transpose("entry", "component").values
    solved = np.flatnonzero(np.isfinite(rows).all(axis=1) & (entries["converged"].values == 1))
    rows = rows[solved] * np.where(entries["kind"].values == FORCE, 1e-3, 1)
    return [entry_material(entries.isel(entry=solved[row]), 1) for row in _spanning(rows)]


def _spanning(rows: Floats) -> list[int]:
    """The most central row, then those that explain most of the others. Freaks explain few."""
    if not len(rows):
        return []
    chosen = [int(np.linalg.norm(rows - np.median(rows, axis=0), axis=1).argmin())]
    left = rows - rows[chosen[0]]
    for count in range(1, _MOST_TEMPLATES):
        sizes = np.linalg.norm(left, axis=1, keepdims=True) + 1e-9
        if count >= _TEMPLATES and np.quantile(sizes, 0.9) < 0.005:  # fibres need more
            break
        ways, counted = left / sizes, np.minimum(sizes, np.quantile(sizes, 0.97))
        chosen.append(int((((counted * ways) @ (counted * ways).T) ** 2).sum(axis=1).argmax()))
        left = left - np.outer(left @ ways[chosen[-1]], ways[chosen[-1]])
    return list(dict.fromkeys(chosen))


def _grouped(quantity: Strings) -> dict[str, Ints]:
    """The components of each quantity."""
    return {
        str(name): at
        for name, at in pd.Series(quantity).groupby(quantity, sort=False).indices.items()
    }
