"""Forward selection: building sums from the libraries of a plan, one term at a time.

Each step adds the term that best explains what the others leave over, and then swaps terms for as
long as that helps. Several sums are carried along, since the best pair need not hold the best
single term. Where the grids are coarse, the best sums of each step are refined, and the next step
starts from the best of those.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.discovery.fitting.criterion import Criterion, ranked
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.linear_model import LinearModel, Support
from fpdask.materials.material import from_terms

# How many sums are carried to the next step, on fine grids and on coarse ones. Twice as many
# are improved by swaps. Wider beams find no better sum in the benchmarks.
_BEAM_ON_FINE_GRIDS, _BEAM_ON_COARSE_GRIDS = 12, 6
# The rounds of refinement: how many of the best sums go on, and for how many steps.
_ROUNDS = ((5, 6), (2, 15), (1, 40))
_REFINED_TO_CHOOSE_A_COUNT = 4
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
    short = objective.on(plan.target) if plan.is_coarse else objective
    model = LinearModel(plan, short)
    by_count = _grown(model, plan, short)
    if objective.choices.refine and not plan.is_coarse:
        by_count = [[refine(fit, objective) for fit in fits] for fits in by_count]
    if plan.required:
        by_count = [[fit for fit in fits if plan.is_complete(fit.material)] for fits in by_count]
    elif not plan.is_coarse:  # which has its own pruning
        by_count = [[fit for fit in fits if not _has_idle_term(fit, short)] for fits in by_count]
    by_count = [ranked(fits, short) for fits in by_count if fits]
    if not by_count:
        return Selection([])
    fits = by_count[_best_count(by_count, short)]
    best_by_count = [each[0] for each in by_count]
    if plan.is_coarse:
        best = _simplified(fits[0], model, short)
        best = refine(objective.again(best), objective, steps=_ROUNDS[0][1])
        fits = [best, *map(objective.again, fits)]
        fits = [replace(fit, material=plan.tidied(fit.material)) for fit in fits]
        count = len(best.material.terms)
        best_by_count = [
            fits[0] if len(fit.material.terms) == count else objective.again(fit)
            for fit in best_by_count
        ]
    distinct: dict[str, Fit] = {}
    for fit in fits:
        distinct.setdefault(fit.material.model, fit)
    return Selection([fit for fit in distinct.values() if np.isfinite(fit.cost)], best_by_count)


def best_sums(plan: Plan, objective: Objective) -> list[list[Fit]]:
    """For one term, for two and so on, the best sum of each of the most promising kinds."""
    return _grown(LinearModel(plan, objective), plan, objective) if plan.families else []


def _grown(model: LinearModel, plan: Plan, objective: Objective) -> list[list[Fit]]:
    width = _BEAM_ON_COARSE_GRIDS if plan.is_coarse else _BEAM_ON_FINE_GRIDS
    by_count: list[list[Fit]] = []
    supports: list[Support] = [()]
    while True:
        supports = model.best_of_each_kind(s for each in supports for s in model.extensions(each))
        if by_count:  # every kind of single term is kept, as a seed for the sums
            supports = model.best_of_each_kind(map(model.improved, supports[: 2 * width]))[:width]
        fits = _fits_of(supports, model, plan, objective)
        if not fits:
            return by_count
        by_count.append(fits)
        has_gained = _best_of([each[0] for each in by_count], objective) == len(by_count) - 1
        is_incomplete = len(by_count) < max(plan.most_energies, len(plan.required))
        if not (is_incomplete or (has_gained and plan.has_room_after(len(by_count)))):
            return by_count
        if plan.is_coarse:
            supports = [model.on_grid(support) for support in supports]
            supports = [s for s in supports if len(s) == len(by_count)] + [model.linearise(fits[0])]


def _fits_of(
    supports: Sequence[Support], model: LinearModel, plan: Plan, objective: Objective
) -> list[Fit]:
    """The sums that supports stand for, without those that lock.

    On coarse grids the first few are refined, in rounds that each take fewer of them further.
    """
    if plan.is_coarse and supports:
        supports = supports[: _ROUNDS[0][0]]
        objective = objective.resolving(min(map(model.cost, supports)))
    materials = map(model.material, supports)
    fits = [objective.fit(material, plan, entries) for material, entries in materials]
    fits = [fit for fit in fits if np.isfinite(fit.cost)]
    for count, steps in _ROUNDS if plan.is_coarse and fits else ():
        finer = objective.resolving(min(fit.cost for fit in fits))
        starts = fits[:count] if finer is objective else map(finer.again, fits[:count])
        further = [refine(fit, finer, steps=steps) for fit in starts]
        fits, objective = ranked([*further, *fits[count:]], finer), finer
    return fits


def _simplified(fit: Fit, model: LinearModel, objective: Objective) -> Fit:
    """Drop a term, or swap it for another kind, for as long as the criterion gains by that."""
    while not fit.plan.required:
        criterion, plan = Criterion.among([fit], objective), fit.plan
        supports = model.best_of_each_kind(model.neighbours(model.linearise(fit)))
        supports.sort(key=lambda s: criterion.of(model.material(s)[0], model.cost(s), plan))
        trials = _fits_of(supports, model, plan, objective)
        better = [trial for trial in trials if _is_better(trial, fit, criterion, objective)]
        if not better:
            break
        fit = better[0]
    return fit


def _is_better(trial: Fit, fit: Fit, criterion: Criterion, objective: Objective) -> bool:
    if len(trial.material.terms) < len(fit.material.terms):
        criterion = criterion.between_counts(objective)
    return criterion(trial) < criterion(fit) - _LEAST_DIFFERENCE


def _best_count(by_count: Sequence[Sequence[Fit]], objective: Objective) -> int:
    """The position of the best number of terms."""
    best = [fits[0] for fits in by_count]
    if objective.choices.terms == "auto" and not best[0].is_refined:
        # On the grid, a second term would be taken only to make up for the first one's spacing.
        some = (fits[:_REFINED_TO_CHOOSE_A_COUNT] for fits in by_count)
        best = [by_cost(refine(fit, objective) for fit in fits)[0] for fits in some]
    return _best_of(best, objective)


def _best_of(fits: Sequence[Fit], objective: Objective) -> int:
    criterion = Criterion.among(fits, objective).between_counts(objective)
    return int(np.argmin([criterion(fit) for fit in fits]))


def _has_idle_term(fit: Fit, objective: Objective) -> bool:
    """Whether a term of a sum adds next to nothing to the measured stress."""
    terms, target = fit.material.terms, objective.target
    least = _LEAST_SHARE if objective.prior is None else _LEAST_SHARE_UNDER_THE_PRIOR
    alone = (target.root_weights * target.predict(from_terms([term])) for term in terms)
    return len(terms) > 1 and not all(np.linalg.norm(stress) >= least for stress in alone)
