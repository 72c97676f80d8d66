"""The library of the terms of one inelastic law."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.libraries.library import (
    FURTHEST_SCALE_FACTOR,
    Bounds,
    Family,
    Library,
    around,
    interval_by_ratios,
)
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.runs import time_of, unloads
from fpdask.discovery.targets.target import Target
from fpdask.errors import FpdaskError
from fpdask.findings import Finding
from fpdask.materials.energies.model import Model
from fpdask.materials.inelastic.law import NEGLIGIBLE, InelasticLaw, RecordScales
from fpdask.materials.material import Material, Term, from_terms, laws_of
from fpdask.wording import option

# A branch that relaxes in this share of a ramp's time still adds a per cent of its stiffness.
_QUICKEST_SHARE_OF_A_RAMP = 0.01
_TYPICAL_CHANGE = 0.1  # of a parameter that may be zero; such parameters have no unit
# Time shows in a record whose runs differ in rate by this factor, or last this much longer than
# their ramps.
_LEAST_RATIO_OF_TIMES = 1.25


@dataclass(frozen=True, eq=False, kw_only=True)
class InelasticLibrary(Library):
    """Its candidates have a negligible effect, so that their stress is linear in the amplitude."""

    law: InelasticLaw
    scales: RecordScales

    is_energy = False

    @classmethod
    def of(
        cls, law: InelasticLaw, record: HomogeneousTarget, target: Target, choices: Choices
    ) -> Self:
        """``record`` has the times of the measurement, which the shorter ``target`` may lack."""
        return cls(
            target=target,
            choices=choices,
            law=law,
            scales=_scales_of(record),
            most_terms=law.most_terms,
            keyword=law.option,
            explains=law.explains,
        )

    def with_candidates(self) -> Self:
        values = Grid(self.law.model, self.law.candidates(self.scales)).values()
        return replace(self, families=[self._family(values)], is_coarse=True)

    def _family(self, values: Mapping[str, Floats]) -> Family:
        """Its stresses are zero, as a law does nothing without an energy to act on."""
        rows = len(next(iter(values.values())))
        return Family(self.law.model, values, np.zeros((rows, len(self.target.measured))))

    def holds(self, model: Model) -> bool:
        return model == self.law.model

    def shares(self) -> tuple[str, ...]:
        return self.law.shares

    def bounds(self, term: Term) -> dict[str, Bounds]:
        given, bounds = self.law.bounds(self.scales), {}
        for name, value in term.parameters.items():
            low, high = given.get(name, self.law.allowed[name])
            if name not in given and value > 0 and (low, high) == (0, np.inf):
                bounds[name] = around(value, FURTHEST_SCALE_FACTOR)
            else:
                is_linear = low <= 0 or value <= 0
                bounds[name] = Bounds(low, high, _TYPICAL_CHANGE if is_linear else None)
        return bounds

    def interval(self, term: Term, name: str, half_width: float) -> tuple[float, float]:
        """Times and shares trade against each other by ratios."""
        if value := term.parameters[name]:
            return interval_by_ratios(value, half_width)
        return super().interval(term, name, half_width)

    def responses(self, family: Family, about: Material, predicted: Floats) -> Floats:
        others = from_terms(term for term in about.terms if not self.holds(term.model))
        with_each = from_terms([*others.terms, Term(family.model, family.values)])
        if len(others.terms) < len(about.terms):
            predicted = self.target.predict(others)
        return self.target.root_weights * (self.target.predict_each(with_each) - predicted)

    def as_family(self, term: Term, material: Material) -> tuple[Family, float]:
        weak = self.law.amplified(term.parameters, NEGLIGIBLE)
        lasting = self.law.lasting_share([t.parameters for t in laws_of(material, self.law.name)])
        values = {name: np.array([value]) for name, value in weak.items()}
        return self._family(values), float(1 / NEGLIGIBLE / lasting)

    def terms(self, candidates: Sequence[Term], amplitudes: Sequence[float]) -> list[Term]:
        pairs = list(zip(candidates, amplitudes, strict=True))
        # An amplitude is relative to the long-term stiffness, and a share to the instantaneous one.
        total = 1 + sum(x * t.parameters[name] for t, x in pairs for name in self.law.shares)
        return [Term(t.model, self.law.amplified(t.parameters, x / total)) for t, x in pairs]

    def tidied(self, terms: Sequence[Term]) -> list[Term]:
        """In the order of their last parameter, which for a branch is its relaxation time."""
        return sorted(terms, key=lambda term: term.parameters[self.law.model.parameters[-1]])

    def findings(
        self, material: Material, target: Target, sensitivities: Mapping[str, Floats]
    ) -> Iterator[Finding]:
        for term in laws_of(material, self.law.name):
            yield from self.law.findings(term.parameters, self.scales)

    def absence(self, material: Material, fits_well: bool) -> Finding | None:
        asked = option(self.law.option)
        assert isinstance(self.target, HomogeneousTarget)
        if self.law.needs_time and not _shows_time(self.target):
            reason = "A single steady ramp cannot tell a viscous material from an elastic one, so "
            reason += f"{asked} adds no term. Add a hold, an unloading or another rate."
        elif self.choices.sparsity:
            reason = f"No term that {asked} offers gains enough beside the penalty of "
            reason += f"{option('sparsity')}, so none is fitted. Leave that out to see weak ones."
        elif not fits_well:
            reason = f"No term that {asked} offers fits clearly better, so none is fitted, "
            reason += "although the fit leaves part of the record unexplained."
        elif laws_of(material):
            reason = f"The other terms describe the record, so {asked} adds none."
        else:
            reason = "The data shows no history, so the material is elastic."
        return Finding("no_history", reason)


def check_record(law: InelasticLaw, record: HomogeneousTarget) -> None:
    """Raise if the runs that are fitted cannot show the law."""
    if law.needs_unloading and not any(map(unloads, record.curves)):
        raise FpdaskError(
            f"{law.name} shows only in unloading and reloading, and no run that is fitted unloads. "
            f"Add a cyclic test, or leave {option(law.option)} out."
        )


def _scales_of(record: HomogeneousTarget) -> RecordScales:
    gaps = np.concatenate([np.diff(time_of(run)) for run in record.curves])
    quickest_ramp = min(duration for _, duration in record.ramps)
    peak_stress = float(np.abs(record.measured).max())
    return RecordScales(
        shortest_time=float(
            max(_QUICKEST_SHARE_OF_A_RAMP * quickest_ramp, gaps[gaps > 0].min() / 2)
        ),
        longest_time=float(max(np.ptp(time_of(run)) for run in record.curves)),
        peak_stress=peak_stress,
        peak_energy=peak_stress * float(np.log(record.reach)),
        largest_i1=float(np.sum(record.stretches**2, axis=0).max()),
    )


def _shows_time(record: HomogeneousTarget) -> bool:
    rates, durations = np.transpose(record.ramps)
    lengths = np.array([np.ptp(time_of(run)) for run in record.curves])
    has_holds_or_cycles = (lengths > _LEAST_RATIO_OF_TIMES * durations).any()
    return bool(has_holds_or_cycles or rates.max() > _LEAST_RATIO_OF_TIMES * rates.min())
