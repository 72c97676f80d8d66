"""The look-up: from a target to the fits that are worth choosing from."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.schema import database_in_memory
from fpdask.database.spec import Grid, Spec
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.entries import Found, best_entries, weighed
from fpdask.discovery.fitting.fits import Shortlist, is_exact, ranked
from fpdask.discovery.fitting.grids import gentle, gentle_alphas, model_grids, term_grids
from fpdask.discovery.fitting.plausible import guided_entries
from fpdask.discovery.fitting.prior import Crowd, crowd_for, guide_for
from fpdask.discovery.fitting.refine import polish
from fpdask.discovery.fitting.sums import MOST_ENTRIES, best_sums
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.runs import FibreTarget
from fpdask.discovery.targets.scatter import Scatter
from fpdask.discovery.targets.target import Fit, Query, Target
from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import Model, fibres_of
from fpdask.search.posterior import model_evidence

MOST_FITTED_POINTS = 2000
_MOST_LOOKUP_POINTS = 100
_MOST_AUTOMATIC_TERMS = 4


def look_up(everything: Target, choices: Choices) -> Shortlist:
    if isinstance(everything, FibreTarget):
        from fpdask.discovery.fitting.fibres import with_fibres

        return with_fibres(everything, choices)
    if isinstance(everything, HistoryTarget) and everything.query is None:
        from fpdask.discovery.fitting.history.shortlist import with_history

        return with_history(everything, choices)
    target = everything.thinned(MOST_FITTED_POINTS)
    if isinstance(target, HomogeneousTarget):
        return _with_closed_forms(target, choices)
    assert target.query is not None
    db, query = target.query.db, target.query
    models = choices.whole_models(db, compressible=target.experiment.compressible)
    found, top = best_entries(query, target, choices, models)
    target.check_match(found[0])
    return Shortlist(target, query, [found], top=top, evidence=weighed(query, choices, models))


def _with_closed_forms(target: HomogeneousTarget, choices: Choices) -> Shortlist:
    """Whole models come first. They show how well any model fits, and are the rivals of sums."""
    coarse = target.thinned(_MOST_LOOKUP_POINTS)
    crowd: Crowd | None = crowd_for(coarse.experiment, coarse.measured, coarse.root_weights)
    db, whole = target.query.db if target.query else None, list[Found]()
    try:
        models = choices.whole_models(db, compressible=False)
        query = target.query or own_query(coarse, model_grids(models, target.stretches))
        whole, top = best_entries(query, target, choices, models)
    except FpdaskError:
        if choices.terms is None:
            raise
    if choices.terms is not None:
        models = choices.named_models(db)

    @cache
    def terms(is_capped: bool) -> Query:
        return target.query or own_query(coarse, _term_grids(models, target.stretches, is_capped))

    if any(map(fibres_of, models)):  # the crowd is isotropic
        crowd = None
    most = _MOST_AUTOMATIC_TERMS if choices.terms == "auto" else choices.terms or 0
    if crowd and whole and choices.select == "plausible":
        scatter = Scatter(target, whole[0])
        is_clean = scatter.may_be_noiseless and (
            _is_clean([whole], target, replace(choices, terms=None))
            or (
                most > 1
                and _is_clean(
                    best_sums(terms(False), target, choices, models, most), target, choices
                )
            )
        )
        guide = None if is_clean else guide_for(target, crowd, scatter.level, scatter.independent)
        target = replace(target, guide=guide)
    if target.guide is not None:
        query = _within_memory(query, models=[fit.material.model for fit in whole])
        whole = ranked(guided_entries(query, target, choices, whole), choices)
    if choices.terms is None:
        return Shortlist(target, query, [whole], top=top, crowd=crowd)
    query = terms(target.caps_exponents)
    sums = best_sums(query, target, choices, models, most)
    return Shortlist(target, query, sums, choices.terms, whole=whole, crowd=crowd)


def _term_grids(models: list[Model], stretches: Floats, is_capped: bool) -> tuple[Grid, ...]:
    grids = term_grids(models, stretches)
    if not is_capped:
        return grids
    capped = (gentle(grid, *gentle_alphas(grid.model, stretches)) for grid in grids)
    return tuple(grid for grid in capped if grid.size)


def own_query(coarse: HomogeneousTarget, grids: tuple[Grid, ...]) -> Query:
    """Build a database on the target's own stretches."""
    db = database_in_memory(Spec(coarse.experiment, grids))
    return Query(db, coarse.measured, coarse.root_weights**2)


def _is_clean(groups: Iterable[Sequence[Fit]], target: Target, choices: Choices) -> bool:
    """Whether some material gives the data to its last digits, which then needs no guide."""
    tried = (fit for group in groups for fit in ranked(group, choices)[:4])
    return any(is_exact(f, target) or is_exact(polish(f, target, choices), target) for f in tried)


def _within_memory(query: Query, models: list[str]) -> Query:
    """Of a large database, the most likely entries of each model."""
    if query.db.sizes["entry"] <= MOST_ENTRIES:
        return query
    evidence, _ = model_evidence(query.db, query.values, query.weights, models)
    positions = np.sort(np.concatenate([each.top_entries for each in evidence.values()]))
    return replace(query, db=take_entries(query.db, positions))
