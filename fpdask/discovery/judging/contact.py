"""What the curve of a button or an indentation determines, and what it leaves open."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from fpdask.arrays import Floats, Ints
from fpdask.discovery.contact.matching import match_curves
from fpdask.discovery.contact.odds import ODDS_OF_A_MODEL, is_like_tissue
from fpdask.discovery.contact.shapes import usual_formula
from fpdask.discovery.fitting.prior import systematic_sample
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.experiments.specimen.axisymmetric import Button
from fpdask.findings import Finding
from fpdask.materials.energies.model import VOLUMETRIC
from fpdask.materials.material import Material
from fpdask.materials.properties.stability import bulk_modulus, shear_modulus
from fpdask.measurements.records import Reading
from fpdask.results.records import UsualFormula
from fpdask.wording import option

_LEVELS = (0.05, 0.95)
_DRAWS, _QUANTILES_OF_A_DRAW = 100, 41
_LOG_ODDS_OF_SUPPORT = 2.0  # by which a model may lie behind the best, about seven to one
_ERROR_OF_THE_MESH = 0.01  # in the size of a force; see docs/benchmarks/solver.md
_WIDEST_SPREAD = 0.5  # of the logarithm of one entry's scale; its contact cannot move further
# Up to this typical strain, noise of 1 % hides how a usual material stiffens. It lies between a
# sphere at 0.3 radii or a button at 10 %, which do not show that, and the depths that do.
_SHALLOW_STRAIN = 0.3
# A material stiffens if its stress at the typical strain is this many times a neo-Hookean one's.
_STIFFENS = 1.15
_STEEP_BASELINE = 0.08  # of the peak, over the depth; an instrument drifts by less
_LOG_ODDS_OF_A_TIE = 3.0  # twenty to one
_OTHER_MODULUS = 0.1  # a twin whose modulus is closer than this changes nothing that matters
_WELL_BOUNDED = 3.0  # the ratio of an interval's ends, up to which a bulk modulus counts as found


@dataclass(frozen=True, eq=False)
class ContactAssessment:
    """``measured`` has every point and every curve, and the ranking's target only those fitted."""

    measured: ContactTarget
    ranking: Ranking
    unit: str | None

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `Result` that only these tests have."""
        return {
            "contact": float(self.measured.placed(self._material)[0].contacts.item()),
            "shear_modulus_interval": self._interval(self._moduli, shear_modulus(self._material)),
            "usual_formula": self._usual_formula(),
        }

    def findings(self) -> Iterator[Finding]:
        if self._target.reach < np.exp(_SHALLOW_STRAIN) and not self._stiffens:
            yield Finding(
                "only_modulus",
                f"At a typical strain of {100 * (self._target.reach - 1):.0f} % the curve gives "
                "only the modulus, and not how the material stiffens. Go deeper to learn that.",
            )
        yield from self._about_the_baseline()
        yield from self._about_the_twin()
        yield from self._about_friction()
        yield from self._about_the_bulk_modulus()

    def reading(self) -> Reading:
        """Where each curve touches, and what was taken for its baseline."""
        measured, notes = self.measured, []
        placings = measured.placed(self._material)
        for row, (curve, placed) in enumerate(zip(measured.curves, placings, strict=True)):
            text = f"The force starts at a travel of {placed.contacts.item():.5g} mm."
            if measured.bins.has_tilt[row]:
                text += " A baseline with an offset and a tilt was fitted with it."
            elif measured.bins.has_offset[row]:
                text += " The approach is too short to show a tilt, so its baseline is level."
            else:
                text += " There is no approach, so the zero of the force is taken as recorded."
            if len(placings) > 1:
                own = measured.relative_stiffnesses[row] * shear_modulus(self._material)
                text = f"{curve.run}: {text} Its own shear modulus is {self._with_unit(own)}."
            notes.append(text)
        [reading] = measured.readings
        return replace(reading, notes=(*notes, *reading.notes))

    @property
    def _target(self) -> ContactTarget:
        target = self.ranking.objective.target
        assert isinstance(target, ContactTarget)
        return target

    @property
    def _material(self) -> Material:
        return self.ranking.winner.material

    @cached_property
    def _moduli(self) -> Floats:
        """The shear modulus at which each entry fits."""
        return self._target.entries.shear_moduli() * self._target.scales

    @cached_property
    def _stiffens(self) -> bool:
        stretches = self._target.reach ** np.array([-1.0, 1.0])
        neo_hookean = shear_modulus(self._material) * (stretches - stretches**-2)
        ratios = nominal_stress(self._material, "uniaxial", stretches) / neo_hookean
        return not np.all(ratios < _STIFFENS)

    def _with_unit(self, modulus: float) -> str:
        return f"{modulus:.3g} {self.unit or ''}".rstrip()

    @cached_property
    def _draws(self) -> list[Ints]:
        """For the winner's model and each that the curve supports, entries by their probability.

        The odds that settle a tie between two models say nothing of the truth, and are left out.
        """
        assert self.ranking.evidence is not None
        by_model, _ = self.ranking.evidence
        support = {name: each.mean for name, each in by_model.items()}
        if not self.ranking.objective.choices.takes_highest_score:
            support = {k: x - np.log(ODDS_OF_A_MODEL.get(k, 1)) for k, x in support.items()}
        least = max(support.values()) - _LOG_ODDS_OF_SUPPORT
        names = [self._material.model, *(name for name in support if support[name] > least)]
        draws = []
        for evidence in map(by_model.__getitem__, dict.fromkeys(names)):
            drawn, times = systematic_sample(evidence.shares, _DRAWS)
            draws.append(evidence.top_entries[drawn].repeat(times))
        return draws

    def _ends(self, logarithms: Floats, draws: Ints) -> Floats:
        """The 90 % interval of a modulus's logarithm in one model, over contacts and baselines."""
        assert self.ranking.evidence is not None
        target, [freedom] = self._target, self.ranking.evidence[1]
        noise = max(target.losses[draws].min(), target.resolution**2) / freedom
        variances = noise * target.matches.scale_variances[:, draws].mean(axis=0)
        spreads = np.fmin(np.sqrt(variances), _WIDEST_SPREAD)
        quantiles = stdtrit(freedom, (np.arange(_QUANTILES_OF_A_DRAW) + 0.5) / _QUANTILES_OF_A_DRAW)
        return np.nanquantile(logarithms[draws, None] + spreads[:, None] * quantiles, _LEVELS)

    @np.errstate(all="ignore")
    def _interval(self, moduli: Floats, best: float) -> tuple[float, float]:
        """An interval that holds a modulus nine times in ten, whichever of the models is true."""
        ends = [self._ends(np.log(moduli / best), draws) for draws in self._draws]
        below, above, target = np.nanmin(ends), np.nanmax(ends), self._target
        between_curves, own = 0.0, np.log(target.relative_stiffnesses)
        if len(own) > 1:
            between_curves = stdtrit(len(own) - 1, _LEVELS[1]) * own.std(ddof=1) / len(own) ** 0.5
        others = np.hypot(between_curves, _ERROR_OF_THE_MESH)
        low, high = np.hypot([min(below, 0), max(above, 0)], others)
        return float(best * np.exp(-low)), float(best * np.exp(high))

    def _usual_formula(self) -> UsualFormula:
        """It is fitted to the same points and baseline, with a contact of its own."""
        target = self._target
        name, forces = usual_formula(target.entries.shape, target.entries.db["load"].values)
        formula = target.entries.polynomials_of(forces[None])
        none = np.zeros(len(target.bins), dtype=bool)
        bins = replace(
            target.bins, force=target.bins.force - target.baselines, has_offset=none, has_tilt=none
        )
        fitted = replace(target, matches=match_curves(bins, formula))
        return UsualFormula(name, float(fitted.scales.item()))

    def _about_the_baseline(self) -> Iterator[Finding]:
        for curve, rise in zip(self._target.curves, self._target.baseline_rises, strict=True):
            if rise > _STEEP_BASELINE:
                finding = Finding(
                    "offset",
                    f"What was taken for the baseline rises by {100 * rise:.0f} % of the peak "
                    "force over the depth. If the body was touched there already, the modulus is "
                    "wrong: start the record at the contact.",
                )
                yield finding.about(curve.run) if curve.run else finding

    def _about_the_twin(self) -> Iterator[Finding]:
        """Ogden's exponent may fit as well with the other sign, and with another modulus."""
        assert self.ranking.evidence is not None
        target, [freedom] = self._target, self.ranking.evidence[1]
        db = target.entries.db
        if not self._stiffens or "alpha" not in db.variables:
            return
        other_sign = 1 if is_like_tissue(self._material).item() else -1
        is_twin = (db["model"].values == "ogden") & (other_sign * db["alpha"].values > 0)
        losses = np.maximum(target.losses, target.resolution**2)
        twin = np.where(is_twin, losses, np.inf).argmin()
        ratio = self._moduli[twin] / shear_modulus(self._material)
        is_tied = freedom / 2 * np.log(losses[twin] / losses.min()) < _LOG_ODDS_OF_A_TIE
        if is_twin[twin] and is_tied and abs(ratio - 1) > _OTHER_MODULUS:
            alpha = float(db["alpha"].values[twin])
            kind = "soft tissue" if alpha < 0 else "rubber"
            yield Finding(
                "twin",
                f"ogden with alpha = {alpha:.2g} fits the curve as well, with a shear modulus of "
                f"{self._with_unit(self._moduli[twin])} ({100 * (ratio - 1):+.0f} %). That sign is "
                f"usual in {kind}; {option('prior', kind.split()[-1])} favours it. A tension test "
                "would tell the two apart.",
            )

    def _about_friction(self) -> Iterator[Finding]:
        shape = self._target.entries.shape
        if not isinstance(shape, Button) and shape.contact == "frictionless" and self._stiffens:
            yield Finding(
                "friction",
                "A tip that sticks can pass for a material that stiffens, above all on a thin "
                "layer. Unless the tip was lubricated, compare with "
                f"{option('contact', 'sticking')}.",
            )

    def _about_the_bulk_modulus(self) -> Iterator[Finding]:
        db, bulk = self._target.entries.db, bulk_modulus(self._material)
        if bulk is None or VOLUMETRIC not in db.variables:
            return
        bulks = 2 * db[VOLUMETRIC].values * self._target.scales
        low, high = self._interval(bulks, bulk)
        found = f"puts the bulk modulus between {low:.3g} and {self._with_unit(high)}"
        if high > _WELL_BOUNDED * low:
            found = f"only shows that the bulk modulus is above {self._with_unit(low)}"
        own = self._draws[0]
        own = own[np.argsort(bulks[own])][(len(own) * np.array([0.1, 0.5, 0.9])).astype(int)]
        pairs = [
            f"{self._moduli[at]:.3g} and {self._with_unit(bulks[at])}" for at in dict.fromkeys(own)
        ]
        yield Finding(
            "bulk_modulus",
            f"The curve {found}, since only its bend tells that from the shear modulus. These "
            f"pairs of a shear and a bulk modulus all fit: {'; '.join(pairs)}. A taller button "
            "gives the shear modulus, and so settles which is right.",
        )
