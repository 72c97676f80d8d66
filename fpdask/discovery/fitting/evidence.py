"""Ranking the models of a specimen's or a history's database by their evidence.

The evidence of a model is the mean likelihood of its entries. It is what the criterion
approximates, and a database whose entries cover the models' ranges gives it directly.
"""

from collections.abc import Sequence

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.fitting.criterion import DECIMALS_OF_EQUAL_ODDS
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.ranking import Ranking, check_any_left
from fpdask.discovery.fitting.residuals import parameter_count
from fpdask.discovery.targets.target import Target
from fpdask.search.evidence import log_likelihood
from fpdask.search.posterior import QueryEvidence

_HOPELESS_CHI_SQUARE = 30  # by which a model lies behind the best, so that it is not refined
# The logarithm of the odds against a fit that leaves its grid, since a spec's ranges are a prior.
_ODDS_AGAINST_LEAVING_THE_GRID = 3.0
_SAME_LOG_LIKELIHOOD = 1e-3  # two refinements that end this close have found one material


def rank_by_evidence(
    evidence: QueryEvidence, objective: Objective, *, whole: Sequence[Fit], top: Sequence[Fit]
) -> Ranking:
    """``whole`` has the best entry of each model and ``top`` those of any, both best first."""
    check_any_left(whole)
    choices, plan, fits = objective.choices, whole[0].plan, whole
    is_coarse = any(library.is_coarse for library in plan.libraries_in(whole[0].material))
    is_refined = choices.refine or is_coarse
    if is_refined:
        fits = _refined_while_hopeful(fits, objective)
        if (by_noise := objective.target.by_noise(fits[0].predicted)) is not None:
            objective = objective.on(by_noise)
            reweighted = [objective.again(fit, fit.predicted) for fit in fits]
            fits = _refined_while_hopeful(reweighted, objective)

    by_model, _ = evidence
    log_odds = np.array([by_model[fit.material.model].mean for fit in fits])
    if is_refined:
        log_odds = _after_refinement(log_odds, fits, evidence, objective.target)
    order = np.arange(len(fits)) if choices.takes_highest_score else most_probable_first(log_odds)
    return Ranking(
        objective=objective,
        plans=[plan],
        fits=[fits[at] for at in order],
        log_odds=log_odds[order],
        top=top,
        evidence=evidence,
    )


def most_probable_first(log_odds: Floats) -> Ints:
    """The order of models that are listed by score, which decides among equal odds."""
    return np.argsort(-log_odds.round(DECIMALS_OF_EQUAL_ODDS), kind="stable")


def _refined_while_hopeful(fits: Sequence[Fit], objective: Objective) -> list[Fit]:
    """Where simulating is slow, a model is left as soon as it cannot catch up with the best."""
    target, done = objective.target, list[Fit]()
    for fit in fits:
        hopeless = np.inf
        if done and not target.is_closed_form:
            least_cost = max(min(each.cost for each in done), target.resolution**2)
            hopeless = (1 + _HOPELESS_CHI_SQUARE / len(target.measured)) * least_cost
        done.append(refine(fit, objective, give_up_above=hopeless))
    return by_cost(done)


def _after_refinement(
    log_odds: Floats, fits: Sequence[Fit], evidence: QueryEvidence, target: Target
) -> Floats:
    """What the grids show stands, unless refinement finds a far higher peak than they have."""
    by_model, sample_sizes = evidence
    residuals = np.array([target.residual(fit.predicted) for fit in fits])
    losses = np.array([np.sum(residuals[:, at] ** 2, axis=1) for at in target.parts.values()])
    refined_peaks = log_likelihood(np.maximum(losses, target.resolution**2), sample_sizes)
    gains = refined_peaks - np.array([by_model[fit.material.model].peak for fit in fits])
    beyond_the_favourite = gains - gains[log_odds.argmax()]
    log_odds = log_odds + np.maximum(beyond_the_favourite - _ODDS_AGAINST_LEAVING_THE_GRID, 0)

    # Of two models that end with the very same fit, one has become the other. The simpler is meant,
    # so the other loses at least a factor e for each further parameter.
    counts = np.array([parameter_count(fit.material) for fit in fits])
    for simpler in np.argsort(counts, kind="stable"):
        is_same_fit = np.abs(refined_peaks - refined_peaks[simpler]) <= _SAME_LOG_LIKELIHOOD
        further = counts - counts[simpler]
        richer = is_same_fit & (further > 0)
        log_odds[richer] = np.minimum(log_odds[richer], log_odds[simpler] - further[richer])
    return log_odds
