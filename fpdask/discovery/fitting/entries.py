"""Looking a measurement up, and turning the entries found into materials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.grid import model_runs
from fpdask.database.schema import experiment_of, models_of
from fpdask.database.storage.open import take_entries
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.target import Fit, Query, Target
from fpdask.errors import FpdaskError
from fpdask.materials.energies.model import Model, is_stiffness, parameter_names
from fpdask.materials.material import Material, material_of
from fpdask.search.evidence import TOP_ENTRIES
from fpdask.search.index.index import index_of
from fpdask.search.match import match
from fpdask.search.posterior import Evidence, model_evidence

# The position of an entry, and the factor on its stiffnesses.
Pick = tuple[int, float]
_MOST_SCANNED = 5_000_000  # entries: about ten seconds on two cores


@dataclass(frozen=True, eq=False)
class Found(Fit):
    """A fit made of database entries, one for each term."""

    picks: tuple[Pick, ...]


def search(
    db: xr.Dataset, queries: Any, choices: Choices, models: list[Model], **options: Any
) -> xr.Dataset:
    """`match` under the user's choices, through the database's index if it has one."""
    masked = choices.masked(db, compressible=experiment_of(db).compressible)
    is_narrowed = len(models) < len(models_of(db))
    return match(
        index_of(masked) or masked,
        queries,
        models=[model.name for model in models] if is_narrowed else None,
        sparsity=choices.sparsity,
        displacement_penalty=choices.displacement_penalty,
        **options,
    )


def best_entries(
    query: Query, target: Target, choices: Choices, models: list[Model]
) -> tuple[list[Found], list[Found]]:
    """The best entry of each model with the winner first, and the ``top`` entries of any model."""
    options = {"k": max(choices.top, 1), "weights": query.weights, "per_model": True}
    hits = search(query.db, query.values[None], choices, models, **options)
    hits = hits.isel({hits["entry"].dims[0]: 0})  # a parameter may have taken the name `query`
    ranked, by_model = (
        [
            (int(entry), float(scale), float(score))
            for entry, scale, score in zip(
                *(hits[prefix + name].values for name in ("entry", "scale", "score")), strict=True
            )
            if np.isfinite(score)
        ]
        for prefix in ("", "model_")
    )
    by_model = ranked[:1] + sorted(by_model, key=lambda hit: (-hit[2], hit[0]))
    distinct = list({hit[0]: hit for hit in reversed(ranked + by_model)}.values())
    entries = take_entries(query.db, [hit[0] for hit in distinct])
    fits = {}
    for row, (position, scale, score) in enumerate(distinct):
        material = entry_material(entries.isel(entry=row), scale)
        predicted = target.predict_entry(material, entries.isel(entry=row), scale)
        if np.isfinite(predicted).all():
            fits[position] = Found(
                material, score, predicted, target.distance(predicted), ((position, scale),)
            )
    best: dict[str, Found] = {}
    for position, _, _ in by_model:
        if position in fits:
            best.setdefault(fits[position].material.model, fits[position])
    if not best:
        raise FpdaskError("every model searched locks inside the measured range. Search others.")
    return list(best.values()), [fits[hit[0]] for hit in ranked[: choices.top] if hit[0] in fits]


def weighed(
    query: Query, choices: Choices, models: list[Model]
) -> tuple[dict[str, Evidence], Floats]:
    """Each model's evidence. With an index, the top entries of a large database stand in."""
    db = choices.masked(query.db, compressible=experiment_of(query.db).compressible)
    index = index_of(db) if db.sizes["entry"] > _MOST_SCANNED else None
    if index is None:
        return model_evidence(db, query.values, query.weights, models)
    options: Any = {"k": TOP_ENTRIES, "weights": query.weights}
    sizes = {m.name: sum(stop - start for start, stop in model_runs(db, [m.name])) for m in models}
    hits = (match(index, query.values, models=[name], **options) for name in sizes if sizes[name])
    positions = np.unique(np.concatenate([each["entry"].values.ravel() for each in hits]))
    positions = positions[positions >= 0]
    top_entries = take_entries(db, positions)
    evidence, freedom = model_evidence(top_entries, query.values, query.weights, models)
    for name, each in evidence.items():
        mean = each.mean + np.log(len(each.top_entries) / sizes[name])
        evidence[name] = each._replace(mean=mean, top_entries=positions[each.top_entries])
    return evidence, freedom


def entry_material(entry: xr.Dataset, scale: float) -> Material:
    """The material of one entry, with its stiffnesses multiplied by ``scale``."""
    model = models_of(entry)[str(entry["model"].values)]
    values = {
        name: float(entry[name]) * (scale if is_stiffness(model, name) else 1)
        for name in parameter_names(model, compressible=experiment_of(entry).compressible)
    }
    return material_of(model, values)
