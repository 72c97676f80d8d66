"""Forward selection: building sums from the libraries of a plan, one term at a time.

Each step adds the term that best explains what the others leave over, and then swaps terms for as
long as that helps. Several sums are carried along, since the best pair need not hold the best
single term. Where the grids are coarse, the best sums of each step are refined, and the next step
starts from the best of those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpdask.discovery.fitting.criterion import Criterion, ranked
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost, first_of_each_model
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.linear_model import LinearModel, Support
from fpdask.materials.material import from_terms


class _Round(NamedTuple):
    """A round of refinement: how many of the best sums take part, and for how many steps."""

    sums: int
    steps: int


# How many sums are carried to the next step, on fine grids and on coarse ones. The time of a step
# grows with that number, and on coarse grids only the first few are refined anyway.
_BEAM_ON_FINE_GRIDS, _BEAM_ON_COARSE_GRIDS = 12, 6
_SWAPPED_PER_CARRIED = 2  # swaps change the order of the sums, so more are tried than carried
# Refinement takes most of the time, so each round takes fewer sums further.
_FIRST_ROUND = _Round(sums=5, steps=6)
_ROUNDS = (_FIRST_ROUND, _Round(sums=2, steps=15), _Round(sums=1, steps=40))
# The rounds end once one has gained less than this share of the cost, which decides nothing.
_SETTLED = 0.03
# A sum is not refined if it promises this many times the best cost. Fewer parameters make up for
# less than that.
_HOPELESS_FACTOR = 2.5
_REFINED_TO_CHOOSE_A_COUNT = 4  # of each count, as the best on the grid may not be the best off it
_LEAST_DIFFERENCE = 0.5  # of the criterion; smaller ones are the roughness of refinement
# The least share of the measured stress that a term must carry. Under the prior, a term could
# otherwise act only where nothing was measured.
_LEAST_SHARE, _LEAST_SHARE_UNDER_THE_PRIOR = 1e-3, 1e-2


@dataclass(frozen=True, eq=False)
class Selection:
    """What the search of one plan ends with."""

    fits: Sequence[Fit]  # its best, and then the best of each other model
    best_by_count: Sequence[Fit] = ()  # the best sum of one term, of two, and so on


def select(plan: Plan, objective: Objective) -> Selection:
    """The sum that the criterion prefers, and its rivals."""
    if not plan.families:
        return Selection([])
    # Coarse grids need many refinements, so those are made on the plan's shorter target.
    searched = objective.on(plan.target) if plan.is_coarse else objective
    model = LinearModel(plan, searched)
    by_count = _grown(model, plan, searched)
    if objective.choices.refine and not plan.is_coarse:
        by_count = [[refine(fit, objective) for fit in fits] for fits in by_count]
    by_count = [[fit for fit in fits if _may_be_chosen(fit, searched)] for fits in by_count]
    by_count = [ranked(fits, searched) for fits in by_count if fits]
    if not by_count:
        return Selection([])
    fits = by_count[_best_count(by_count, searched)]
    best_by_count = [each[0] for each in by_count]
    if plan.is_coarse:
        best = _simplified(fits[0], model, searched)
        fits, best_by_count = _on_all_points(best, fits, best_by_count, objective)
    finite = [fit for fit in first_of_each_model(fits) if np.isfinite(fit.cost)]
    return Selection(finite, best_by_count)


def _may_be_chosen(fit: Fit, objective: Objective) -> bool:
    if fit.plan.required:
        return fit.plan.is_complete(fit.material)
    # On coarse grids, `_simplified` drops the terms that do nothing.
    return fit.plan.is_coarse or not _has_idle_term(fit, objective)


def _on_all_points(
    best: Fit, rivals: Sequence[Fit], best_by_count: Sequence[Fit], objective: Objective
) -> tuple[list[Fit], list[Fit]]:
    """Take the fits of a shorter target to the whole one, where only the best is refined again.

    Returns the best with its rivals, and the best of each count.
    """
    best = refine(objective.again(best), objective, steps=_ROUNDS[1].steps)
    fits = [best, *map(objective.again, rivals)]
    fits = [replace(fit, material=fit.plan.tidied(fit.material)) for fit in fits]
    count = len(best.material.terms)
    return fits, [
        fits[0] if len(fit.material.terms) == count else objective.again(fit)
        for fit in best_by_count
    ]


def best_sums(plan: Plan, objective: Objective) -> list[list[Fit]]:
    """For one term, for two and so on, the best sum of each of the most promising kinds."""
    return _grown(LinearModel(plan, objective), plan, objective) if plan.families else []


def _grown(model: LinearModel, plan: Plan, objective: Objective) -> list[list[Fit]]:
    """Add one term after another, and return the best sums of each count."""
    width = _BEAM_ON_COARSE_GRIDS if plan.is_coarse else _BEAM_ON_FINE_GRIDS
    by_count: list[list[Fit]] = []
    supports: list[Support] = [()]
    while True:
        supports = _one_term_longer(supports, model, width)
        fits = _fits_of(supports, model, plan, objective)
        if not fits:
            return by_count
        by_count.append(fits)
        if not _goes_on([each[0] for each in by_count], plan, objective):
            return by_count
        if plan.is_coarse:
            # Two refined terms may have one nearest candidate, which would leave a sum too short.
            on_grid = [s for s in map(model.on_grid, supports) if len(s) == len(by_count)]
            supports = [*on_grid, model.linearise(fits[0])]


def _one_term_longer(supports: Sequence[Support], model: LinearModel, width: int) -> list[Support]:
    """The best supports with one more term, best first."""
    extended = [longer for support in supports for longer in model.extensions(support)]
    best = model.best_of_each_kind(extended)
    if supports == [()]:  # every kind of single term is kept, as a seed for the sums
        return best
    swapped = map(model.improved, best[: _SWAPPED_PER_CARRIED * width])
    return model.best_of_each_kind(swapped)[:width]


def _goes_on(best_by_count: Sequence[Fit], plan: Plan, objective: Objective) -> bool:
    """Each number of energies that is allowed gets a try. Beyond that, each term must gain."""
    count = len(best_by_count)
    if count < max(plan.most_energies, len(plan.required)):
        return True
    last_is_best = _position_of_the_best(best_by_count, objective) == count - 1
    return last_is_best and plan.has_room_after(count)


def _fits_of(
    supports: Sequence[Support], model: LinearModel, plan: Plan, objective: Objective
) -> list[Fit]:
    """The sums that supports stand for, without those that lock.

    On coarse grids only the first few are taken, and those are refined.
    """
    if plan.is_coarse and supports:
        supports = supports[: _FIRST_ROUND.sums]
        objective = objective.resolving(min(map(model.cost, supports)))
    materials = map(model.material, supports)
    fits = [objective.fit(material, plan, entries) for material, entries in materials]
    fits = [fit for fit in fits if np.isfinite(fit.cost)]
    return _refined_in_rounds(fits, objective) if plan.is_coarse and fits else fits


def _refined_in_rounds(fits: list[Fit], objective: Objective) -> list[Fit]:
    """Best first. As the fits get better, a history is simulated in finer steps."""
    for count, steps in _ROUNDS:
        starts, others = fits[:count], fits[count:]
        finer = objective.resolving(min(fit.cost for fit in fits))
        if finer is not objective:
            objective, starts = finer, [finer.again(fit) for fit in starts]
        refined: list[Fit] = []
        for fit in starts:
            best = min(_penalised_cost(each) for each in (*refined, *fits))
            limit = _HOPELESS_FACTOR * best / fit.plan.odds_against(fit.material)
            refined.append(refine(fit, objective, steps=steps, give_up_above=limit))
        before, fits = fits[0], ranked([*refined, *others], objective)
        has_settled = fits[0].cost > (1 - _SETTLED) * before.cost
        if has_settled and objective.resolving(fits[0].cost) is objective:
            break
    return fits


def _penalised_cost(fit: Fit) -> float:
    return fit.cost * fit.plan.odds_against(fit.material)


def _simplified(fit: Fit, model: LinearModel, objective: Objective) -> Fit:
    """Drop a term, or swap it for another kind, for as long as the criterion gains by that."""
    plan = fit.plan
    if plan.required:
        return fit
    while True:
        criterion = Criterion.among([fit], objective)
        supports = model.best_of_each_kind(model.neighbours(model.linearise(fit)))
        supports.sort(key=lambda s: criterion.of(model.material(s)[0], model.cost(s), plan))
        trials = _fits_of(supports, model, plan, objective)
        better = [trial for trial in trials if _is_better(trial, fit, criterion, objective)]
        if not better:
            return fit
        fit = better[0]


def _is_better(trial: Fit, fit: Fit, criterion: Criterion, objective: Objective) -> bool:
    if len(trial.material.terms) < len(fit.material.terms):
        criterion = criterion.between_counts(objective)
    return criterion(trial) < criterion(fit) - _LEAST_DIFFERENCE


def _best_count(by_count: Sequence[Sequence[Fit]], objective: Objective) -> int:
    """The position of the best number of terms."""
    best = [fits[0] for fits in by_count]
    if objective.choices.terms == "auto" and not best[0].is_refined:
        # On the grid, a second term would be taken only to make up for the first one's spacing.
        best = []
        for fits in by_count:
            refined = [refine(fit, objective) for fit in fits[:_REFINED_TO_CHOOSE_A_COUNT]]
            best.append(by_cost(refined)[0])
    return _position_of_the_best(best, objective)


def _position_of_the_best(fits: Sequence[Fit], objective: Objective) -> int:
    criterion = Criterion.among(fits, objective).between_counts(objective)
    return int(np.argmin([criterion(fit) for fit in fits]))


def _has_idle_term(fit: Fit, objective: Objective) -> bool:
    """Whether a term of a sum adds next to nothing to the measured stress."""
    terms, target = fit.material.terms, objective.target
    least = _LEAST_SHARE if objective.prior is None else _LEAST_SHARE_UNDER_THE_PRIOR
    alone = (target.root_weights * target.predict(from_terms([term])) for term in terms)
    return len(terms) > 1 and not all(np.linalg.norm(stress) >= least for stress in alone)
