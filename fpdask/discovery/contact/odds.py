"""Choosing among the entries that were matched with a curve, by their likelihood and the prior.

As for any specimen, a model's evidence is the mean likelihood of its entries. A force curve leaves
far more open than a field does, so the prior says whether entries like rubber or like tissue count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.discovery.choices import Choices
from fpdask.discovery.contact.bins import Bins
from fpdask.discovery.contact.entries import Entries
from fpdask.discovery.contact.matching import Matches, closest_fits
from fpdask.discovery.contact.polynomials import RESOLUTION, ForcePolynomials
from fpdask.discovery.fitting.populations import PRIORS, Prior
from fpdask.discovery.targets.target import simulate_all
from fpdask.errors import FpdaskError
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.model import VOLUMETRIC, Model, fibres_of, uses_volume
from fpdask.materials.material import Material, as_one_model, material_of
from fpdask.materials.properties.polyconvex import is_polyconvex
from fpdask.search.evidence import LEAST_FREEDOM, independent_values

# One curve seldom tells these from the other models. Every solver has both, and they are what is
# reported of gels and tissues: the first if the curve shows no stiffening, and else the second.
ODDS_OF_A_MODEL = {"neo_hooke": 30.0, "ogden": 20.0}
_SMALL_STRAIN = 0.01


class Ranks(NamedTuple):
    """What curves say of each model. Odds and likelihoods are logarithms."""

    evidence: Floats  # (curve, model)
    best: Ints  # (curve, model): the position of each model's most probable entry
    odds: Floats  # (curve, entry); their exponentials add up to their model's evidence


@dataclass(frozen=True, eq=False)
class Odds:
    """What is known of each entry before any curve is."""

    models: Sequence[str]
    positions: Sequence[Ints]  # for each model, its entries that may be chosen
    priors: Floats  # the logarithm of each entry's odds; −inf if it may not be chosen
    penalties: Floats  # which sparsity takes off each entry's score
    by_score: bool

    @classmethod
    def of(cls, entries: Entries, models: Sequence[Model], choices: Choices) -> Self:
        priors, penalties = np.full(len(entries), -np.inf), np.zeros(len(entries))
        has_a_curve = np.isfinite(entries.polynomials.coefficients[:, 0])
        positions, names = {}, [model.name for model in models]
        for at, materials in entries.by_model():
            is_allowed = has_a_curve[at] & (materials.model in names)
            if choices.polyconvex:
                is_allowed &= is_polyconvex(materials, compressible=VOLUMETRIC in entries.db)
            if not is_allowed.any():
                continue
            positions[materials.model] = at[is_allowed]
            odds = np.full(len(at), 1 / len(at))
            if not choices.takes_highest_score:
                odds = _odds_of(materials, PRIORS[choices.prior])
            priors[at] = np.where(is_allowed, np.log(odds), -np.inf)
            penalties[at] = choices.penalty(materials)
        if not positions:
            raise FpdaskError(
                "no material is left to choose from: each entry has no solution, or is ruled out "
                "by the options. Search other models."
            )
        return cls(
            models=list(positions),
            positions=list(positions.values()),
            priors=priors,
            penalties=penalties,
            by_score=choices.takes_highest_score,
        )

    def scores(self, losses: Floats) -> Floats:
        """The cosines, less what sparsity takes. An entry that may not be chosen has −inf."""
        return np.where(np.isfinite(self.priors), np.sqrt(1 - losses) - self.penalties, -np.inf)

    def ranks(self, losses: Floats, independent: Floats) -> Ranks:
        """From the losses over (curve, entry), and each curve's count of independent values."""
        freedom = limited_freedom(losses.min(axis=1), independent)[:, None]
        logarithms = np.log(losses)
        odds = self.priors - freedom / 2 * np.maximum(logarithms, 2 * np.log(RESOLUTION))
        # Within a model, the entry is chosen as finely as the data allows.
        merits = self.priors - independent[:, None] / 2 * logarithms
        if self.by_score:
            merits = self.scores(losses)
        evidence, best = [], []
        for at in self.positions:
            own = odds[:, at]
            peak = own.max(axis=1)
            evidence.append(peak + np.log(np.exp(own - peak[:, None]).sum(axis=1)))
            best.append(at[merits[:, at].argmax(axis=1)])
        return Ranks(np.transpose(evidence), np.transpose(best), odds)

    def winners(self, losses: Floats, independent: Floats) -> Ints:
        """The position of the entry that each curve is given."""
        if self.by_score:
            return self.scores(losses).argmax(axis=1)
        evidence, best, _ = self.ranks(losses, independent)
        return best[np.arange(len(best)), evidence.argmax(axis=1)]


def limited_freedom(losses: Floats, independent: Floats) -> Floats:
    """The freedom of the likelihood. No number of points averages the simulation's error out."""
    limited = 1 / (1 / independent + RESOLUTION**2 / losses)
    return np.maximum(limited, np.minimum(independent, LEAST_FREEDOM))


def independent_bins(bins: Bins, matches: Matches, entries: ForcePolynomials) -> Floats:
    """How many independent values each curve holds, by the residuals of its closest entry."""
    gaps = closest_fits(bins, matches, entries) - bins.force
    residuals = np.sqrt(bins.counts) * (gaps - bins.baseline(gaps))
    # The stiffness and the contact are fitted too.
    counts = np.count_nonzero(bins.counts, axis=1) - bins.has_offset - bins.has_tilt - 2
    pairs = zip(np.nan_to_num(residuals), np.maximum(counts, 1), strict=True)
    return np.array([independent_values(*pair) for pair in pairs])


@np.errstate(all="ignore")
def is_like_tissue(materials: Material) -> Bools:
    """Whether each material is stiffer in compression than in tension, as no rubber is.

    That is judged by the true stress at the same logarithmic strain. An Ogden term is so if its
    exponent is negative.
    """
    model, values = as_one_model(materials)
    isochoric = material_of(model, {name: values[name] for name in model.parameters})
    stretches = np.exp([-_SMALL_STRAIN, _SMALL_STRAIN])
    stresses = simulate_all(HomogeneousTests.of_loads({"uniaxial": stretches}), isochoric)
    compression, tension = np.abs(stresses * stretches).T
    return compression > tension


def _odds_of(materials: Material, prior: Prior) -> Floats:
    """The odds of each material of one model, which add up to those of that model."""
    model, values = as_one_model(materials)
    of_the_kinds = dict(prior.odds)
    odds = np.ones(np.broadcast(*values.values()).size)
    if not (fibres_of(model) or uses_volume(model)):  # the prior knows neither
        of_a_rubber = of_the_kinds.get("rubber", of_the_kinds["other"])
        odds = np.where(is_like_tissue(materials), of_the_kinds["tissue"], of_a_rubber)
    of_the_model = ODDS_OF_A_MODEL.get(model.name, 1.0) * odds.max()
    return of_the_model * odds / odds.sum()
