"""What a database says of the curves of a button or an indentation, as a scan would."""

from collections.abc import Sequence

import numpy as np

from fpdask.discovery.choices import Choices
from fpdask.discovery.contact.odds import Odds, independent_bins, limited_freedom
from fpdask.discovery.fitting.entries import Hit, Scan
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.materials.energies.model import Model
from fpdask.search.evidence import log_likelihood
from fpdask.search.posterior import Evidence


def scan_of_curves(target: ContactTarget, models: Sequence[Model], choices: Choices) -> Scan:
    """The target has matched every entry already, so these are only weighed."""
    entries, losses = target.entries, target.losses
    odds, labels = Odds.of(entries, models, choices), entries.db["model"].values
    independent = independent_bins(target.bins, target.matches, entries.polynomials).sum()[None]
    evidence, best, of_entries = (each[0] for each in odds.ranks(losses[None], independent))
    freedom = limited_freedom(losses.min()[None], independent)
    # A refined fit gives all curves one stiffness, and is compared with these peaks.
    scatter = np.var(np.log(target.relative_stiffnesses))
    by_model = {}
    for name, at, mean in zip(odds.models, odds.positions, evidence, strict=True):
        at = at[np.argsort(-of_entries[at], kind="stable")]
        least = max(losses[at].min() + scatter, target.resolution**2)
        peak = float(log_likelihood(np.array([least]), freedom))
        by_model[name] = Evidence(float(mean), peak, at, np.exp(of_entries[at] - mean))

    scores = odds.scores(losses)

    def hits(positions: np.ndarray) -> list[Hit]:
        positions = positions[np.argsort(-scores[positions], kind="stable")]
        positions = positions[np.isfinite(scores[positions] * target.scales[positions])]
        return [
            Hit(int(p), float(target.scales[p]), float(scores[p]), labels[p]) for p in positions
        ]

    top = hits(np.argsort(-scores, kind="stable")[: choices.top])
    return Scan(top=top, by_model=hits(best), evidence=(by_model, freedom))
