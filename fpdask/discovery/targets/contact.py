"""The force of a button or an indentation as a target, with its contact and baseline unknown."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from fpdask.arrays import Bools, Floats, Ints
from fpdask.discovery.contact.bins import Bins
from fpdask.discovery.contact.entries import Entries
from fpdask.discovery.contact.matching import Matches, best_contacts
from fpdask.discovery.contact.polynomials import RESOLUTION, ForcePolynomials
from fpdask.discovery.targets.target import Target, evenly, r_squared, simulate_all, summary
from fpdask.experiments.experiment import Curve
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.axisymmetric import name_of
from fpdask.findings import Finding
from fpdask.materials.material import Material
from fpdask.measurements.measurement import Measurement
from fpdask.results.records import DataSummary, FittedCurve

_SHOWN_POINTS = 300  # of the approach, and as many in contact


class Placed(NamedTuple):
    """Materials on one measured curve. Each array has a row for each material."""

    contacts: Floats  # the travel at first touch
    forces: Floats  # at the curve's points
    baselines: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ContactTarget(Target):
    """Each material is compared at the contact and the baseline that suit it best.

    So what a material predicts includes these, and an interval allows for what they leave open.
    The curves have the baseline of their closest entry taken off, and the bins do not.
    """

    specimen: Specimen
    entries: Entries
    bins: Bins  # a row for each curve, mirrored as the entries are
    matches: Matches  # of each curve with each entry
    factors: Floats  # the user's weight on each curve, over that of its points
    closest: Floats  # in the bins, the force of the entry that each curve matches best
    # The forces of the materials that are known, so that a look-up never loads the solver.
    _known: dict[str, ForcePolynomials] = field(default_factory=dict)

    is_closed_form = False

    @property
    def experiment(self) -> Specimen:
        return self.specimen

    @property
    def name(self) -> str:
        return name_of(self.entries.shape)

    @cached_property
    def losses(self) -> Floats:
        """Of each entry over all curves, if each curve may have a stiffness of its own."""
        return self._shares @ self.matches.losses

    @cached_property
    def scales(self) -> Floats:
        """The factor on each entry's stiffnesses that suits all curves together."""
        return np.exp(self._shares @ np.log(self.matches.scales))

    @cached_property
    def _shares(self) -> Floats:
        lengths = self.factors * self.bins.squared_length
        return lengths / lengths.sum()

    @cached_property
    def relative_stiffnesses(self) -> Floats:
        """Of each curve over that of all, so that no contact makes up for a softer specimen."""
        closest = self.losses.argmin()
        return self.matches.scales[:, closest] / self.scales[closest]

    @cached_property
    def depth(self) -> float:
        """The travel furthest from the contact, mirrored as the entries are."""
        depths = self.bins.travel - self.matches.contacts[:, self.losses.argmin(), None]
        depths = np.where(self.bins.counts > 0, depths, 0)
        if not self.entries.polynomials.has_both_signs:
            return float(depths.max())
        return max(float(depths.max()), float(depths.min()), key=self.entries.reach)

    @cached_property
    def baselines(self) -> Floats:
        """In the bins, those that were taken off the curves."""
        return self.bins.baseline(self.bins.force - self.closest)

    @property
    def baseline_rises(self) -> Floats:
        """Of each curve over its depth, as a share of its peak force."""
        in_contact = np.where(self.closest != 0, self.baselines, np.nan)
        rises = np.nanmax(in_contact, axis=1) - np.nanmin(in_contact, axis=1)
        return rises / np.abs(self.closest).max(axis=1)

    @property
    def reach(self) -> float:
        return self.entries.reach(self.depth)

    @property
    def resolution(self) -> float:
        return RESOLUTION

    @property
    def branches(self) -> int:
        return len(self.curves)

    @cached_property
    def tests(self) -> dict[str, Bools]:
        return {self.name: np.ones(len(self.measured), dtype=bool)}

    def fitted(self) -> Self:
        rows = np.flatnonzero(self.factors)
        if len(rows) == len(self.curves):
            return self
        return replace(
            self,
            curves=tuple(self.curves[row] for row in rows),
            weights=self.weights[self.weights > 0],
            bins=self.bins.subset(rows),
            matches=Matches(*(each[rows] for each in self.matches)),
            factors=self.factors[rows],
            closest=self.closest[rows],
        )

    def downsampled(self, most: int) -> Self:
        """In the bins that the entries were matched with."""
        bins, sign, curves = self.bins, self.entries.sign, []
        forces = bins.force - self.baselines
        for row, curve in enumerate(self.curves):
            at = bins.counts[row] > 0
            load, value = sign * bins.travel[row, at], sign * forces[row, at]
            curves.append(Curve(curve.quantity, load, value, curve.run))
        weights = (self.factors[:, None] * bins.counts)[bins.counts > 0]
        return replace(self, curves=tuple(curves), weights=weights)

    def at_points(self, fingerprints: Floats) -> Floats:
        return self._predicted(self._from_simulated(fingerprints))

    def predict(self, material: Material) -> Floats:
        return self._predicted(self._forces_of(material))[0]

    def predict_entry(self, material: Material, entry: xr.Dataset, scale: float) -> Floats:
        forces = entry["fingerprint"].values * float(entry["force_norm"]) * scale
        self._known[material.energy] = self.entries.polynomials_of(forces[None])
        return self.predict(material)

    def scales_of(self, positions: Ints, entries: xr.Dataset) -> Floats:
        return self.scales[positions]

    def placed(self, material: Material) -> list[Placed]:
        """Where a material touches each curve, and the baseline that it leaves."""
        return self._placed(self._forces_of(material))

    def _forces_of(self, material: Material) -> ForcePolynomials:
        if material.energy not in self._known:
            forces = simulate_all(self.specimen, material)
            self._known[material.energy] = self._from_simulated(forces)
        return self._known[material.energy]

    def _from_simulated(self, fingerprints: Floats) -> ForcePolynomials:
        """From rows over the specimen's loads, of which the database may have kept only some."""
        loads = self.entries.db["load"].values
        columns = np.abs(self.specimen.loads - loads[:, None]).argmin(axis=1)
        return self.entries.polynomials_of(fingerprints[:, columns])

    def _predicted(self, materials: ForcePolynomials) -> Floats:
        return np.hstack([each.forces + each.baselines for each in self._placed(materials)])

    def _placed(self, materials: ForcePolynomials) -> list[Placed]:
        sign, found = self.entries.sign, []
        for row, curve in enumerate(self.curves):
            bins, own = (
                self.bins.subset(slice(row, row + 1)),
                materials.times(self.relative_stiffnesses[row]),
            )
            contacts, travel = best_contacts(bins, own)[:, None], sign * curve.load
            baselines = bins.baseline(
                self.closest[row] - own.forces(bins.travel - contacts), travel
            )
            forces = materials.forces(travel - contacts)
            found.append(Placed(sign * contacts, sign * forces, sign * baselines))
        return found

    def r2_by_run(self, predicted: Floats) -> dict[str, float]:
        pairs = zip(self.curves, self.split(predicted), strict=True)
        return {curve.run or self.name: r_squared(curve.value, model) for curve, model in pairs}

    def findings_about(self, material: Material, predicted: Floats) -> Iterator[Finding]:
        yield from ()  # they need the rival fits too; see judging/contact.py

    def summaries(self, measurement: Measurement) -> list[DataSummary]:
        travel = np.concatenate([curve.load for curve in self.curves])
        return [summary(self.name, self.measured, travel, measurement.force_unit)]

    def shown(
        self, measurement: Measurement, material: Material, predicted: Floats
    ) -> list[FittedCurve]:
        """Against the depth and without the baseline. A long approach is thinned the most."""
        shown = []
        for curve, placed in zip(self.curves, self.placed(material), strict=True):
            depth, model = curve.load - placed.contacts[0], placed.forces[0]
            columns = depth, curve.value - placed.baselines[0], model
            parts = [
                evenly([column[at] for column in columns], _SHOWN_POINTS)
                for at in (model == 0, model != 0)
            ]
            depth, measured, model = np.hstack(parts)
            order = np.argsort(self.entries.sign * depth, kind="stable")
            shown.append(
                FittedCurve(self.name, depth[order], measured[order], model[order], curve.run)
            )
        return shown
