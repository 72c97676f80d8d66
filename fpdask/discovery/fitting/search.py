"""From a target to a ranking of fits, on grids of our own or in a stored database."""

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.cluster.workers import scheduler_to_use
from fpdask.database.schema import experiment_of, models_of
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.contact_scan import scan_of_curves
from fpdask.discovery.fitting.entries import (
    Scan,
    allowed_entries,
    best_of_any_model,
    best_of_each_model,
    fits_of_hits,
    scan,
)
from fpdask.discovery.fitting.evidence import rank_by_evidence
from fpdask.discovery.fitting.fits import Objective
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.libraries.plans import (
    own_plans,
    refuse_another_prior,
    stored_models,
    stored_plan,
    with_cards,
    with_entries,
)
from fpdask.discovery.fitting.ranking import Ranking, rank_by_criterion
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import Query, Target
from fpdask.errors import FpdaskError
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.materials.energies.model import Model, uses_volume
from fpdask.wording import option

# A fit is made on at most this many points, of each test and of all runs of a record together.
# Each stands for the mean of its neighbours, so little is lost.
_MOST_FITTED_POINTS = 2000
_LEAST_POINTS_OF_A_RUN = 100  # however many runs there are, each keeps its ramps and holds
MOST_ENTRIES_IN_MEMORY = 200_000  # 160 MB for each hundred components


def search(measured: Target, choices: Choices, found: Scan | None = None) -> Ranking:
    """Find the material. ``found`` is the scan of a stored database, if a batch has done that."""
    objective = Objective(shortened(measured.fitted()), choices)
    if measured.query is None:
        return _on_own_grids(objective)
    return _in_a_database(measured.query, objective, found)


def _on_own_grids(objective: Objective) -> Ranking:
    assert isinstance(objective.target, HomogeneousTarget)
    plans = own_plans(objective.target, objective.choices)
    if not all(plan.suits_the_prior for plan in plans):
        refuse_another_prior(objective.choices)
    whole = best_of_each_model(plans, objective)
    top = best_of_any_model(plans, objective, objective.choices.top)
    return rank_by_criterion(plans, objective, whole=whole, top=top)


def _in_a_database(query: Query, objective: Objective, found: Scan | None) -> Ranking:
    target, choices = objective.target, objective.choices
    plan = stored_plan(target, choices, stored_models(query.db, choices))
    if isinstance(target, ContactTarget):
        found = scan_of_curves(target, models_to_scan(query.db, choices), choices)
    elif found is None:
        [found] = scan_for(query.db, query.values[None], query.weights, choices)
    whole = fits_of_hits(found.by_model, plan, objective)
    top = fits_of_hits(found.top, plan, objective)
    if whole:
        target.check_match(whole[0].predicted)
    if _adds_up(query.db):
        plans = _stored_plans(plan, query, found, choices)
        return rank_by_criterion(plans, objective, whole=whole, top=top)
    if choices.terms is not None:
        raise FpdaskError(
            "sums need homogeneous tests to be searched, and no database of a history or of "
            f"compressible materials. Leave {option('terms')} out, and list the sum in the spec, "
            'as in name = "neo_hooke + ogden".'
        )
    assert found.evidence is not None
    return rank_by_evidence(found.evidence, objective, whole=whole, top=top)


def shortened(target: Target) -> Target:
    """The target on as many points as a fit needs."""
    if not target.is_timed:
        return target.downsampled(_MOST_FITTED_POINTS)
    per_run = _MOST_FITTED_POINTS // len(target.curves)
    return target.downsampled(max(_LEAST_POINTS_OF_A_RUN, per_run))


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
    if not models:  # the solver has none of them whole, so only their single terms are searched
        return [Scan(top=[], by_model=[], evidence=None)] * len(queries)
    needs_evidence = not _adds_up(db) or (
        db.sizes["entry"] > MOST_ENTRIES_IN_MEMORY and choices.select == "plausible"
    )
    return scan(db, queries, weights, choices, models, with_evidence=needs_evidence)


def _adds_up(db: xr.Dataset) -> bool:
    """Whether the terms of a sum simply add up, and the prior can be fitted to the data.

    That needs homogeneous tests of elastic, incompressible materials.
    """
    experiment = experiment_of(db)
    is_elastic = isinstance(experiment, HomogeneousTests) and not experiment.is_timed
    is_compressible = experiment.compressible or any(map(uses_volume, models_of(db).values()))
    return is_elastic and not is_compressible


def _stored_plans(plan: Plan, query: Query, found: Scan, choices: Choices) -> list[Plan]:
    """With the database's entries in memory, if the prior or a search for sums needs them."""
    uses_the_prior = choices.select == "plausible" and plan.is_isotropic
    if choices.terms is None and not uses_the_prior:
        return [plan]
    db, size = allowed_entries(query.db, choices), query.db.sizes["entry"]
    if size <= MOST_ENTRIES_IN_MEMORY:
        positions, entries = np.arange(size), db.compute(scheduler=scheduler_to_use())
    elif choices.terms is None:  # the most likely entries of each model
        assert found.evidence is not None
        by_model, _ = found.evidence
        positions = np.sort(np.concatenate([each.top_entries for each in by_model.values()]))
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
