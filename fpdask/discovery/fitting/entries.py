"""The look-up of whole models: by a scan of a stored database, or among families in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.grid import model_runs
from fpdask.database.schema import experiment_of, models_of
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.fits import Fit, GridEntry, Objective, by_cost
from fpdask.discovery.fitting.libraries.library import Family
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.targets.stored import entry_material, scaled_material
from fpdask.materials.energies.model import Model
from fpdask.materials.material import material_of
from fpdask.materials.properties.polyconvex import is_polyconvex
from fpdask.search.evidence import TOP_ENTRIES
from fpdask.search.index.index import index_of
from fpdask.search.match import match
from fpdask.search.posterior import QueryEvidence, model_evidence

_MOST_SCANNED = 5_000_000  # entries: about ten seconds on two cores
_DECIMALS_OF_A_TIE = 14  # costs that agree so far are equal, and the earlier entry wins


class Hit(NamedTuple):
    """An entry of a database, with the factor on its stiffnesses and its score."""

    position: int
    scale: float
    score: float
    model: str


@dataclass(frozen=True, eq=False)
class Scan:
    """What a stored database says of one query."""

    top: Sequence[Hit]  # the best entries of any model
    by_model: Sequence[Hit]  # the best entry of each model, best first
    evidence: QueryEvidence | None


def allowed_entries(db: xr.Dataset, choices: Choices) -> xr.Dataset:
    """The database, with the entries that may not be chosen flagged like failed ones."""
    if not choices.polyconvex:
        return db
    allowed = xr.zeros_like(db["converged"], dtype=bool)
    compressible = experiment_of(db).compressible
    for name, model in models_of(db).items():
        known = is_polyconvex(material_of(model, db.coords), compressible=compressible)
        allowed = allowed | ((db["model"] == name) & known)
    return db.assign(converged=("entry", (allowed & (db["converged"] == 1)).data))


def best_hits(
    db: xr.Dataset, queries: Any, choices: Choices, models: Sequence[Model], **options: Any
) -> xr.Dataset:
    """`match` under the user's choices, through the database's index if it has one."""
    allowed = allowed_entries(db, choices)
    is_narrowed = len(models) < len(models_of(db))
    return match(
        index_of(allowed) or allowed,
        queries,
        models=[model.name for model in models] if is_narrowed else None,
        sparsity=choices.sparsity,
        displacement_penalty=choices.displacement_penalty,
        **options,
    )


def scan(
    db: xr.Dataset,
    queries: Floats,
    weights: Floats | None,
    choices: Choices,
    models: Sequence[Model],
    *,
    with_evidence: bool,
) -> list[Scan]:
    """Look queries over (query, component) up, all at once."""
    hits = best_hits(
        db, queries, choices, models, k=max(choices.top, 1), weights=weights, per_model=True
    )
    tops, by_models = hits_by_rank(hits), _hits_by_model(hits)
    evidence: Sequence[QueryEvidence | None] = [None] * len(queries)
    if with_evidence:
        evidence = _evidence(allowed_entries(db, choices), queries, weights, models)
    scans = []
    for top, by_model, own_evidence in zip(tops, by_models, evidence, strict=True):
        # Among equal scores, the model of the very best entry comes first.
        by_model.sort(key=lambda hit: (hit.position != top[0].position, -hit.score, hit.position))
        scans.append(Scan(top[: choices.top], by_model, own_evidence))
    return scans


def hits_by_rank(hits: xr.Dataset) -> list[list[Hit]]:
    """For each query of what `match` returned, its best entries."""
    models = hits["entry_model" if "entry_model" in hits else "model"]
    return _as_hits(hits["entry"], hits["scale"], hits["score"], models)


def _hits_by_model(hits: xr.Dataset) -> list[list[Hit]]:
    return _as_hits(hits["model_entry"], hits["model_scale"], hits["model_score"], hits["model"])


def _as_hits(*columns: xr.DataArray) -> list[list[Hit]]:
    tables = [table.tolist() for table in np.broadcast_arrays(*(c.values for c in columns))]
    rows = (map(Hit, *row) for row in zip(*tables, strict=True))
    return [[hit for hit in row if np.isfinite(hit.score)] for row in rows]


def _evidence(
    db: xr.Dataset, queries: Floats, weights: Floats | None, models: Sequence[Model]
) -> list[QueryEvidence]:
    """With an index, the top entries of a very large database stand in for a scan."""
    index = index_of(db) if db.sizes["entry"] > _MOST_SCANNED else None
    if index is None:
        return model_evidence(db, queries.reshape(len(queries), -1), weights, models)
    sizes = {m.name: sum(stop - start for start, stop in model_runs(db, [m.name])) for m in models}
    found = []
    for row, query in enumerate(queries):
        own = weights if weights is None or weights.ndim == 1 else weights[row]
        options: Any = {"k": TOP_ENTRIES, "weights": own}
        hits = (match(index, query, models=[name], **options) for name in sizes if sizes[name])
        positions = np.unique(np.concatenate([each["entry"].values.ravel() for each in hits]))
        positions = positions[positions >= 0]
        evidence, freedom = model_evidence(take_entries(db, positions), query, own, models)
        for name, each in evidence.items():
            mean = each.mean + np.log(len(each.top_entries) / sizes[name])
            evidence[name] = each._replace(mean=mean, top_entries=positions[each.top_entries])
        found.append((evidence, freedom))
    return found


def fits_of_hits(hits: Sequence[Hit], plan: Plan, objective: Objective) -> list[Fit]:
    """In the same order, but for entries that lock inside the measured range."""
    target, fits = objective.target, []
    assert target.query is not None
    if not hits:
        return []
    entries = take_entries(target.query.db, [hit.position for hit in hits])
    for row, (position, scale, score, _) in enumerate(hits):
        entry = entries.isel(entry=row)
        material = entry_material(entry, scale)
        predicted = target.predict_entry(material, entry, scale)
        fit = objective.fit(material, plan, (GridEntry(None, position, scale),), predicted)
        if np.isfinite(fit.cost):
            fits.append(replace(fit, score=score))
    return fits


def best_of_each_model(plans: Sequence[Plan], objective: Objective) -> list[Fit]:
    """The entry of least cost of each whole model that the plans have in memory, best first."""
    return by_cost(
        _fit_of_row(plan, kind, _best_row(family, plan, objective), objective)
        for plan in plans
        if plan.is_look_up
        for kind, (_, family) in enumerate(plan.families)
    )


def best_of_any_model(plans: Sequence[Plan], objective: Objective, count: int) -> list[Fit]:
    """The entries with the highest scores, among the whole models in memory."""
    if not count:
        return []
    fits = []
    for plan in (plan for plan in plans if plan.is_look_up):
        rows = []
        for kind, (_, family) in enumerate(plan.families):
            costs = _costs(family, plan, objective.choices).round(_DECIMALS_OF_A_TIE)
            best = np.argsort(costs, kind="stable")[:count]
            rows += [(costs[row], kind, int(row)) for row in best]
        fits += [_fit_of_row(plan, kind, row, objective) for _, kind, row in sorted(rows)[:count]]
    return fits


def _best_row(family: Family, plan: Plan, objective: Objective) -> int:
    costs = _costs(family, plan, objective.choices)
    if objective.prior is not None:
        # No entry can gain more than the best one loses to the prior.
        loss = _prior_costs(family, np.argmin(costs, keepdims=True), objective)
        near = costs <= costs.min() + loss
        costs = np.where(near, costs, np.inf)
        costs[near] += _prior_costs(family, np.flatnonzero(near), objective)
    return int(np.argmin(costs.round(_DECIMALS_OF_A_TIE)))


def _costs(family: Family, plan: Plan, choices: Choices) -> Floats:
    costs = 1 - family.stresses @ plan.data / family.lengths
    stiffnesses = sum(family.values[name] != 0 for name in family.model.stiffness)
    return costs + choices.sparsity * stiffnesses


@np.errstate(all="ignore")
def _prior_costs(family: Family, rows: Any, objective: Objective) -> Floats:
    assert objective.prior is not None
    values = {name: column[rows] for name, column in family.values.items()}
    stresses = objective.prior.simulate(material_of(family.model, values))
    residuals = objective.prior.residuals(stresses / family.lengths[rows, None])
    return np.vecdot(residuals, residuals) / 2


def _fit_of_row(plan: Plan, kind: int, row: int, objective: Objective) -> Fit:
    """An entry at the stiffness that matches the data's length."""
    family = plan.families[kind][1]
    scale = 1 / float(family.lengths[row])
    material = scaled_material(family.model, family.row(row), scale)
    return objective.fit(material, plan, (GridEntry(kind, row, scale),))
