"""The ranking that a search ends with, and how the criterion makes one from the plans' fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from scipy.special import softmax

from fpdask.arrays import Floats
from fpdask.discovery.fitting.criterion import Criterion
from fpdask.discovery.fitting.entries import best_of_each_model
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost, first_of_each_model
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.portability import most_portable
from fpdask.discovery.fitting.prior import PriorSamples
from fpdask.discovery.fitting.prior_weight import (
    fits_by_the_data,
    is_plainly_worse,
    is_true_model,
    prior_samples,
    weighted_prior,
)
from fpdask.discovery.fitting.selection import Selection, select
from fpdask.errors import FpdaskError
from fpdask.materials.material import stiffness_count
from fpdask.search.posterior import QueryEvidence

# A whole model that is this close to the data and to the prior needs no sum to fall back on.
_GOOD_ENOUGH = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking:
    """The fits that a search ends with."""

    objective: Objective  # what they were made on
    plans: Sequence[Plan]
    fits: Sequence[Fit]  # the winner, and then its rivals
    log_odds: Floats  # of each of those, but for a constant
    best_by_count: Sequence[Fit] = ()  # the best sum of one term, of two, and so on
    top: Sequence[Fit] = ()  # the highest scores, if the user asked for them
    samples: PriorSamples | None = None  # if the prior applies to the data
    evidence: QueryEvidence | None = None  # if the odds come from a database
    # The criterion's own choice, if more solvers have the winner and it predicts as well.
    passed_over: Fit | None = None
    # The best fit by the data alone, if the prior has chosen one that is plainly worse.
    overruled: Fit | None = None

    @property
    def winner(self) -> Fit:
        return self.fits[0]

    @property
    def probabilities(self) -> Floats:
        return softmax(self.log_odds)


def rank_by_criterion(
    plans: Sequence[Plan], objective: Objective, *, whole: Sequence[Fit], top: Sequence[Fit]
) -> Ranking:
    """Build the best sum of each plan, and choose among those sums and the whole models.

    ``whole`` has the best entry of each whole model and ``top`` the best entries of any, both by
    the data alone and best first.
    """
    samples = prior_samples(objective.target, plans, objective.choices.prior)
    search = partial(_ranking, plans, samples=samples, whole=whole, top=top)
    if samples is None or objective.choices.select != "plausible":
        return search(objective)
    groups = fits_by_the_data(plans, whole, objective)
    prior = weighted_prior(samples, groups, objective) if groups else None
    if prior is None:
        return search(objective)

    sums = [fits[0] for fits in groups if fits is not whole]
    candidates = [*_whole_contenders(whole, plans, objective), *sums]
    check_any_left(candidates)
    closest = by_cost(candidates)[0]
    ranking = search(replace(objective, prior=prior))
    if not is_plainly_worse(ranking.winner, closest, objective):
        return ranking
    # Among all models, some fit follows anything, and on real data it predicts far worse.
    if objective.choices.models is not None and is_true_model(closest, samples, objective):
        return search(objective)
    return replace(ranking, overruled=closest)


def _ranking(
    plans: Sequence[Plan],
    objective: Objective,
    *,
    samples: PriorSamples | None,
    whole: Sequence[Fit],
    top: Sequence[Fit],
) -> Ranking:
    """The ranking under one weight of the prior, or under none."""
    choices = objective.choices
    if objective.prior is not None:
        plans = [plan.under_the_prior() for plan in plans]
        whole = best_of_each_model(plans, objective)
    if choices.refine:
        whole = by_cost(refine(fit, objective) for fit in whole)

    if whole and whole[0].cost < _GOOD_ENOUGH**2 / 2:
        plans = [plan for plan in plans if not plan.is_fallback]
    selections = [select(plan, objective) for plan in plans if not plan.is_look_up]
    selections = [selection for selection in selections if selection.fits]
    contenders = _whole_contenders(whole, plans, objective)
    contenders += [selection.fits[0] for selection in selections]
    check_any_left(contenders)
    criterion = Criterion.among(contenders, objective)
    best, *others = _best_first(contenders, criterion, objective, plans_of_sums=len(selections))

    # If a database's own sum wins, the sums that were asked for are still shown by their count.
    asked_for = selections[0] if selections and choices.terms is not None else Selection([])
    winning = next((each for each in selections if each.fits[0] is best), asked_for)
    # One power of a model is not that model, so single terms give way to whole ones as rivals.
    if len(best.material.terms) > 1 or not whole:
        others += winning.fits[1:]
    winner = most_portable([best, *others], criterion, objective, samples)
    rivals = first_of_each_model([winner, best, *others, *whole])[1:]
    if not choices.takes_highest_score:
        rivals = criterion.ranked(rivals)
    # A fit that takes the best one's place predicts as well, and so has the same odds.
    judged = [best, *rivals]
    return Ranking(
        objective=objective,
        plans=plans,
        fits=[winner, *rivals],
        log_odds=Criterion.among(judged, objective).log_odds(judged),
        best_by_count=_with_the_winner(winning.best_by_count, winner),
        top=_with_sums(top, selections)[: choices.top],
        samples=samples,
        passed_over=None if winner is best else best,
    )


def _whole_contenders(
    whole: Sequence[Fit], plans: Sequence[Plan], objective: Objective
) -> list[Fit]:
    """The whole models that may win. Where sums are asked for, those are a database's own sums."""
    if all(plan.can_win for plan in plans if plan.is_look_up):
        return list(whole)
    terms = objective.choices.terms
    return [
        fit
        for fit in whole
        if len(fit.material.terms) > 1
        and (not isinstance(terms, int) or stiffness_count(fit.material) <= terms)
    ]


def check_any_left(fits: Sequence[Fit]) -> None:
    """Raise if a search has found no material at all."""
    if not fits:
        raise FpdaskError(
            "no material is left to choose from: each model that was searched locks inside the "
            "measured range, has more terms than the data has points, or is ruled out by the "
            "options. Search other models."
        )


def _best_first(
    contenders: list[Fit], criterion: Criterion, objective: Objective, *, plans_of_sums: int
) -> list[Fit]:
    """By the criterion, unless the user has asked for the highest score.

    Even then the criterion decides between the sums of several plans, as the plan with the most
    kinds of term would always have the highest score.
    """
    if not objective.choices.takes_highest_score or plans_of_sums > 1:
        return criterion.ranked(contenders)
    if plans_of_sums:
        return by_cost(contenders)
    return contenders  # the look-up has put them in order, by a database's own score if it has one


def _with_the_winner(best_by_count: Sequence[Fit], winner: Fit) -> list[Fit]:
    """The winner stands for its own number of terms."""
    count = len(winner.material.terms)
    return [winner if len(fit.material.terms) == count else fit for fit in best_by_count]


def _with_sums(top: Sequence[Fit], selections: Sequence[Selection]) -> Sequence[Fit]:
    """The best entries and the best sums together, by their scores."""
    sums = [fit for selection in selections for fit in selection.fits]
    return sorted([*top, *sums], key=lambda fit: -fit.score) if sums else top
