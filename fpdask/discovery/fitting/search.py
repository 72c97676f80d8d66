"""From a target to a ranking of fits: the plans are searched, and the criterion chooses.

The search runs on the data alone. Where the prior applies, that first pass shows how noisy the
data is, which sets the prior's weight, and a second pass gives the fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fpdask.arrays import Floats, Ints
from fpdask.database.schema import experiment_of
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.criterion import Criterion
from fpdask.discovery.fitting.entries import (
    Scan,
    allowed_entries,
    best_of_all_families,
    best_of_each_family,
    fits_of_hits,
    scan,
)
from fpdask.discovery.fitting.fits import Fit, Objective, by_cost
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.libraries.plans import (
    own_plans,
    stored_models,
    stored_plan,
    with_cards,
    with_entries,
)
from fpdask.discovery.fitting.prior import MODEL_ERROR, PriorSamples, PseudoObservations
from fpdask.discovery.fitting.residuals import parameter_count
from fpdask.discovery.fitting.selection import Selection, best_sums, select
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import Target
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Experiment
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.model import Model
from fpdask.search.evidence import log_likelihood
from fpdask.search.posterior import QueryEvidence
from fpdask.wording import option

# A fit is made on at most this many points, of each test and of all runs of a record together.
# Their means are more exact than any model.
MOST_FITTED_POINTS = 2000
_LEAST_POINTS_OF_A_RUN = 100
_POINTS_FOR_THE_PRIOR = 100
MOST_ENTRIES_IN_MEMORY = 200_000

# A real curve can be very smooth, and still does not tell models apart that differ by a per cent.
# So the prior is weighed against this multiple of the misfit, as far as `MODEL_ERROR`.
_ERROR_OVER_MISFIT = 3
# No real measurement follows a model more closely than this. Below it, the data proves the model,
# and the prior's weight fades with this power of the misfit.
_FINEST_REAL_MISFIT, _FADING_POWER = 1e-4, 3
_REFINED_TO_FIND_THE_NOISE = 4
# The prior is left out if its best sample fits this many times worse than the best model does.
_MISFIT_OF_AN_UNLIKE_PRIOR = 2

_HOPELESS_CHI_SQUARE = 30  # by which a model lies behind the best, so that it is not refined
# The logarithm of the odds against a fit that leaves its grid, since a spec's ranges are a prior.
_ODDS_AGAINST_LEAVING_THE_GRID = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Ranking:
    """The fits that a search ends with."""

    objective: Objective  # what they were made on
    plans: Sequence[Plan]
    fits: Sequence[Fit]  # the winner, and then its rivals
    probabilities: Floats
    best_by_count: Sequence[Fit] = ()
    top: Sequence[Fit] = ()
    samples: PriorSamples | None = None  # if the prior applies to the data
    evidence: QueryEvidence | None = None  # if the probabilities come from a database

    @property
    def winner(self) -> Fit:
        return self.fits[0]


def search(measured: Target, choices: Choices, found: Scan | None = None) -> Ranking:
    """Find the material. ``found`` is the scan of a stored database, if a batch has done that."""
    objective = Objective(shortened(measured.fitted()), choices)
    if (query := measured.query) is None:
        assert isinstance(objective.target, HomogeneousTarget)
        plans = own_plans(objective.target, choices)
        whole = by_cost(f for p in plans if p.is_look_up for f in best_of_each_family(p, objective))
        top = [
            f
            for p in plans
            if p.is_look_up
            for f in best_of_all_families(p, objective, choices.top)
        ]
        return _among_plans(plans, whole, top, objective)

    plan = stored_plan(objective.target, choices, stored_models(query.db, choices))
    if found is None and models_to_scan(query.db, choices):
        [found] = scan_for(query.db, query.values[None], query.weights, choices)
    found = found or Scan([], [], None)
    whole = fits_of_hits(found.by_model, plan, objective)
    top = fits_of_hits(found.top, plan, objective)
    if whole:
        objective.target.check_match(whole[0].predicted)
    if _is_elastic_and_homogeneous(objective.target.experiment):
        return _among_plans(_stored_plans(plan, found, objective), whole, top, objective)
    if choices.terms is not None:
        raise FpdaskError(
            "sums need homogeneous tests to be searched, and no database of a history. Leave "
            f"{option('terms')} out, and list the sum in the spec, as in "
            'name = "neo_hooke + ogden".'
        )
    assert found.evidence is not None
    return _by_evidence(_some(whole), found.evidence, top, objective)


def shortened(target: Target) -> Target:
    """The target on as many points as a fit needs."""
    if not target.is_timed:
        return target.downsampled(MOST_FITTED_POINTS)
    return target.downsampled(max(_LEAST_POINTS_OF_A_RUN, MOST_FITTED_POINTS // len(target.curves)))


def models_to_scan(db: xr.Dataset, choices: Choices) -> list[Model]:
    """The whole models of a database that may win."""
    return with_cards(
        stored_models(db, choices),
        choices,
        compressible=experiment_of(db).compressible,
        may_be_none=choices.terms is not None,
    )


def scan_for(
    db: xr.Dataset, queries: Floats, weights: Floats | None, choices: Choices
) -> list[Scan]:
    """Scan a database for all that `search` needs to know of it, for many queries at once."""
    models = models_to_scan(db, choices)
    needs_evidence = not _is_elastic_and_homogeneous(experiment_of(db)) or (
        db.sizes["entry"] > MOST_ENTRIES_IN_MEMORY and choices.select == "plausible"
    )
    return scan(db, queries, weights, choices, models, with_evidence=needs_evidence)


def _is_elastic_and_homogeneous(experiment: Experiment) -> bool:
    """Whether the prior can be fitted to its data, and the terms of a sum simply add up."""
    return isinstance(experiment, HomogeneousTests) and not experiment.is_timed


def _some(fits: list[Fit]) -> list[Fit]:
    if not fits:
        raise FpdaskError(
            "no material is left to choose from: each model that was searched locks inside the "
            "measured range, or is ruled out by the options. Search other models."
        )
    return fits


def _stored_plans(plan: Plan, found: Scan, objective: Objective) -> list[Plan]:
    """With the database's entries in memory, if the prior or a search for sums needs them."""
    query, choices = objective.target.query, objective.choices
    assert query is not None
    if choices.terms is None and not (choices.select == "plausible" and plan.is_isotropic):
        return [plan]
    db, size = allowed_entries(query.db, choices), query.db.sizes["entry"]
    if size <= MOST_ENTRIES_IN_MEMORY:
        positions, entries = np.arange(size), db.compute()
    elif choices.terms is None:  # the most likely entries of each model
        assert found.evidence is not None
        positions = np.sort(np.concatenate([e.top_entries for e in found.evidence[0].values()]))
        entries = take_entries(db, positions)
    else:
        raise FpdaskError(
            f"sums are searched among at most {MOST_ENTRIES_IN_MEMORY:,} entries. Leave "
            f"{option('db')} out, or select fewer."
        )
    whole_models = models_to_scan(query.db, choices)
    plans = [with_entries(plan, query, entries, positions, whole_models, single_terms=False)]
    if choices.terms is not None:
        models = stored_models(query.db, choices)
        plans.append(with_entries(plan, query, entries, positions, models, single_terms=True))
    return plans


def _among_plans(
    plans: Sequence[Plan], whole: list[Fit], top: Sequence[Fit], objective: Objective
) -> Ranking:
    """``whole`` has the best entry of each whole model by the data alone, best first."""
    target, choices, samples = objective.target, objective.choices, None
    if _is_elastic_and_homogeneous(target.experiment) and all(plan.is_isotropic for plan in plans):
        short = target.downsampled(_POINTS_FOR_THE_PRIOR)
        assert isinstance(short, HomogeneousTarget)
        samples = PriorSamples.given(short.experiment, short.measured, short.root_weights)
    if samples is not None and choices.select == "plausible":
        objective = replace(objective, prior=_prior(samples, plans, whole, objective))
    if objective.prior is not None:
        plans = [plan.under_the_prior() for plan in plans]
        whole = by_cost(f for p in plans if p.is_look_up for f in best_of_each_family(p, objective))
    if choices.refine:
        whole = by_cost(refine(fit, objective) for fit in whole)

    selections = [select(plan, objective) for plan in plans if not plan.is_look_up]
    selections = [each for each in selections if each.fits]
    whole_can_win = all(plan.can_win for plan in plans)
    contenders = _some([*(whole if whole_can_win else []), *(each.fits[0] for each in selections)])
    criterion = Criterion.among(contenders, objective)
    if not choices.takes_highest_score or len(selections) > 1:
        contenders = criterion.ranked(contenders)
    elif selections:
        contenders = by_cost(contenders)
    winner = contenders[0]
    own = next((each for each in selections if each.fits[0] is winner), Selection([]))
    # One power of a model is not that model, so single terms give way to whole ones as rivals.
    peers = own.fits if len(winner.material.terms) > 1 or not whole else []
    distinct: dict[str, Fit] = {}
    for fit in (*contenders, *peers, *whole):
        distinct.setdefault(fit.material.model, fit)
    rivals = list(distinct.values())[1:]
    if not choices.takes_highest_score:
        rivals = criterion.ranked(rivals)
    fits = [winner, *rivals]
    if selections:
        top = sorted([*top, *(f for e in selections for f in e.fits)], key=lambda fit: -fit.score)
    return Ranking(
        objective=objective,
        plans=plans,
        fits=fits,
        probabilities=_probabilities(Criterion.among(fits, objective).log_odds(fits)),
        best_by_count=own.best_by_count,
        top=top[: choices.top],
        samples=samples,
    )


def _prior(
    samples: PriorSamples, plans: Sequence[Plan], whole: Sequence[Fit], objective: Objective
) -> PseudoObservations | None:
    """The prior's pseudo-observations, weighted against the noise that the data alone shows."""
    target = objective.target
    assert isinstance(target, HomogeneousTarget)
    sums = [fits for plan in plans if not plan.is_look_up for fits in best_sums(plan, objective)]
    groups = [group for group in (whole, *map(by_cost, sums)) if group]
    if not groups:
        return None
    residuals = objective.residuals(whole[0] if whole else groups[-1][0])
    if samples.misfit > _MISFIT_OF_AN_UNLIKE_PRIOR * residuals.level + MODEL_ERROR:
        return None
    misfit = min(residuals.level, samples.misfit)  # the models on offer may be few
    noise = max(misfit, min(_ERROR_OVER_MISFIT * misfit, MODEL_ERROR))
    best = (fit for group in groups for fit in group[:_REFINED_TO_FIND_THE_NOISE])
    least_misfit = min(_least_misfit(fit, objective) for fit in best)
    noise *= min(1.0, least_misfit / _FINEST_REAL_MISFIT) ** _FADING_POWER
    if noise < target.resolution:
        return None
    return PseudoObservations.beyond(target, samples, noise, residuals.effective_sample_size)


def _least_misfit(fit: Fit, objective: Objective) -> float:
    """The misfit between the grid's points, as far as it matters to the prior's weight.

    Many parameters can follow any smooth curve, so the misfit counts once for each beyond two.
    """
    count = parameter_count(fit.material)
    if objective.residuals(fit).points <= 2 * count:
        return np.inf
    penalty = objective.choices.penalty(fit.material)
    refined = refine(fit, objective, give_up_above=_FINEST_REAL_MISFIT**2 + penalty)
    return float(np.sqrt(2 * objective.target.distance(refined.predicted))) * max(1, count - 2)


def _by_evidence(
    fits: list[Fit], evidence: QueryEvidence, top: Sequence[Fit], objective: Objective
) -> Ranking:
    """Among the models of a database whose entries cover their ranges.

    The mean likelihood of a model's entries is then known. It is what the criterion approximates.
    """
    choices, plan = objective.choices, fits[0].plan
    is_coarse = any(library.is_coarse for library in plan.libraries_in(fits[0].material))
    if choices.refine or is_coarse:
        fits = _refined_while_hopeful(fits, objective)
        if (by_noise := objective.target.by_noise(fits[0].predicted)) is not None:
            objective = objective.on(by_noise)
            fits = _refined_while_hopeful(
                [objective.again(f, f.predicted) for f in fits], objective
            )
    by_model, sample_sizes = evidence
    odds = np.array([by_model[fit.material.model].mean for fit in fits])
    if fits[0].is_refined:
        peaks = np.array([by_model[fit.material.model].peak for fit in fits])
        odds = _after_refinement(fits, odds, peaks, sample_sizes, objective.target)
    order = np.arange(len(fits)) if choices.takes_highest_score else most_probable_first(odds)
    return Ranking(
        objective=objective,
        plans=[plan],
        fits=[fits[at] for at in order],
        probabilities=_probabilities(odds[order]),
        top=top,
        evidence=evidence,
    )


def most_probable_first(log_odds: Floats) -> Ints:
    """The order of models that are listed by score, which decides among equal odds."""
    return np.argsort(-log_odds.round(6), kind="stable")


def _refined_while_hopeful(fits: Sequence[Fit], objective: Objective) -> list[Fit]:
    """Where simulating is slow, a model is left as soon as it cannot catch up with the best."""
    target, done = objective.target, list[Fit]()
    for fit in fits:
        best = np.inf if target.is_closed_form else min((f.cost for f in done), default=np.inf)
        limit = (1 + _HOPELESS_CHI_SQUARE / len(target.measured)) * max(best, target.resolution**2)
        done.append(refine(fit, objective, give_up_above=limit))
    return by_cost(done)


def _after_refinement(
    fits: Sequence[Fit], odds: Floats, peaks: Floats, sample_sizes: Floats, target: Target
) -> Floats:
    """What the grids show stands, unless refinement finds a far higher peak than they have."""
    residuals = np.array([target.residual(fit.predicted) for fit in fits])
    losses = np.array([np.sum(residuals[:, at] ** 2, axis=1) for at in target.parts.values()])
    likelihoods = log_likelihood(np.maximum(losses, target.resolution**2), sample_sizes)
    gains = likelihoods - peaks
    odds = odds + np.maximum(gains - gains[odds.argmax()] - _ODDS_AGAINST_LEAVING_THE_GRID, 0)
    # Of two models that end with the very same fit, one has become the other. The simpler is meant.
    counts = np.array([parameter_count(fit.material) for fit in fits])
    for at in np.argsort(counts, kind="stable"):
        richer = np.isclose(likelihoods, likelihoods[at], rtol=0, atol=1e-3) & (counts > counts[at])
        odds[richer] = np.minimum(odds[richer], odds[at] - (counts[richer] - counts[at]))
    return odds


def _probabilities(log_odds: Floats) -> Floats:
    weights = np.exp(log_odds - log_odds.max())
    return weights / weights.sum()
