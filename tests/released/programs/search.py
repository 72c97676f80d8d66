"""Searching stored databases, and what users do with the Datasets in xarray and dask."""

import pickle

import dask
import numpy as np
import xarray as xr

import fpdask
from tests.released.running import since
from tests.released.storing import kinds_of
from tests.released.tools import by_score, contents, layout, scatter, winner

HITS = ("entry", "score", "scale")


def _queries(db, entries):
    """Entries three times as stiff, with noise, as a plain array over (query, component)."""
    part = db.isel(entry=entries).compute()
    norm = xr.where(db.kind == "force", 3 * part.force_norm, part.get("displacement_norm", 1))
    raw = (part.fingerprint * norm).transpose("entry", "component").values
    return raw * (1 + 0.01 * scatter(*raw.shape))


@since("0.1.0")
def match(release):
    db = fpdask.open_database("specimen.nc")
    queries = _queries(db, [1, 9])
    gaps = np.where(np.arange(queries.shape[1]) % 5 == 2, np.nan, queries)
    options = {
        "k": {"k": 3},
        "weights": {"weights": np.linspace(0.5, 2, queries.shape[1])},
        "models": {"models": "neo_hooke"},
        "exclude": {"exclude": ["neo_hooke"]},
        "sparsity": {"sparsity": 0.01},
        "displacement_penalty": {"displacement_penalty": 0.5},
    }
    hits = {name: fpdask.match(db, queries, **each) for name, each in options.items()}
    hits["one row"] = fpdask.match("specimen/", queries[0].tolist())
    hits["gaps"] = fpdask.match(["specimen.nc"], gaps)
    hits["in memory"] = fpdask.match(db.compute(), queries)
    per_model = fpdask.match(db, queries, per_model=True)
    return {name: contents(each, *HITS) for name, each in hits.items()} | {
        "layout": layout(hits["k"]),
        "per_model": contents(per_model, "model", "model_entry", "model_score", "model_scale"),
        "one model": per_model.model_score.sel(model="demiray"),
        "winners": db.isel(entry=hits["k"].entry).alpha.values,
        "table": hits["k"].to_dataframe().score.tolist(),
    }


@since("0.1.0")
def index(release):
    answers = {}
    for path in ("specimen.nc", "homogeneous/"):
        stored = fpdask.open_index(path)
        queries = _queries(stored.database, [2, 7])
        hits = fpdask.match(stored, queries, k=2, per_model=True)
        answers[path] = contents(hits, *HITS, "model_entry") | {"path": stored.path.name}
    calls = []
    new = fpdask.build_index("homogeneous.nc", overwrite=True, progress=lambda *c: calls.append(c))
    hits = fpdask.match(pickle.loads(pickle.dumps(new)), queries, k=2)
    return answers | {"new": contents(hits, *HITS), "path": new.path.name, "progress": calls[-1]}


@since("0.1.0")
def scores(release):
    db = fpdask.open_database("specimen.nc")
    queries = _queries(db, [1, 9])
    every, surface = fpdask.scores(db, queries[1]), fpdask.scores(db, queries[1], model="demiray")
    weights = np.linspace(0.5, 2, queries.shape[1])
    options = {"weights": weights, "sparsity": 0.01, "displacement_penalty": 0.5}
    several = fpdask.scores("specimen.nc", queries, **options)
    return {
        "lazy": [dask.is_dask_collection(each) for each in (every, surface, several)],
        "every": every,
        "best": every.argmax("entry").compute(),
        "by model": every.compute().groupby("model").max().to_series().to_dict(),
        "grid": contents(surface.to_dataset(name="score"), "score", "theta", "alpha", "theta_vol"),
        "cell": surface.sel(theta=1, alpha=2),
        "several": {"dims": several.dims, "best": several.max("entry")},
    }


@since("0.1.0")
def selections(release):
    db = fpdask.open_database("specimen.nc")
    query = _queries(db, [9])[0]
    demiray = db.isel(entry=(db.model == "demiray").compute())
    family = demiray.isel(entry=(abs(demiray.theta - 1) < 0.01).compute())
    forces = (family.fingerprint * family.force_norm).isel(component=db.quantity == "force_x")
    parts = {
        "mask": demiray,
        "values": db.isel(entry=(db.alpha > 1.5).values),
        "where": db.compute().where(db.alpha.compute() > 1.5, drop=True),
        "slice": db.isel(entry=slice(3, None, 2)),
        "reversed": db.isel(entry=slice(None, None, -1)),
        "sorted": db.compute().sortby("force_norm"),
        "chunked": db.chunk(entry=3),
        "persisted": db.persist(),
        "transposed": db.transpose("entry", "component"),
        "joined": xr.concat(
            [db.isel(entry=[8, 9]), db.isel(entry=[0])], "entry", data_vars="minimal"
        ),
    }
    answers = {"forces": forces.swap_dims(entry="alpha", component="load").sel(alpha=2)}
    for name, part in parts.items():
        hits = fpdask.match(part, query, k=2)
        answers[name] = {"score": hits.score, "alpha": part.isel(entry=hits.entry).alpha.values}
    return answers


@since("0.1.0")
def positions_in_a_selection(release):
    db = fpdask.open_database("homogeneous.nc").compute()
    part = db.isel(entry=(db.model == "ogden").values)
    return {"entry": fpdask.match(part, _queries(part, [5])).entry}


@since("0.1.0", broken_in="0.2.0")
def selecting_the_hits_by_label(release):
    db = fpdask.open_database("homogeneous.nc").compute()
    part = db.isel(entry=(db.model == "ogden").values)
    hits = fpdask.match(part, _queries(part, [5]))
    return {"alpha": part.sel(entry=hits.entry).alpha.values}


@since("0.1.0")
def labelled_queries(release):
    db = fpdask.open_database("specimen.nc")
    rows = _queries(db, [1, 5, 9, 14]).reshape(2, 2, -1)
    labels = {"batch": ["a", "b"], "temperature": [20.0, 60.0], "quantity": db.quantity}
    queries = xr.DataArray(rows, labels, dims=("batch", "temperature", "component"))
    hits = fpdask.match(db, queries.assign_coords(score=("batch", [7, 8])))
    found = fpdask.discover(queries, db, **by_score(release))
    narrowed = fpdask.discover(queries, db, exclude="demiray", sparsity=0.01, **by_score(release))
    return {
        "match": contents(hits, *HITS, "batch", "temperature", "query_score"),
        "discover": contents(
            found, "model", "c10", "theta", "alpha", "theta_vol", "score", "entry"
        ),
        "share": (found.model == "demiray").mean("batch"),
        "narrowed": contents(narrowed, "model", "c10", "score"),
    }


@since("0.1.0")
def queries_that_are_entries(release):
    """The queries bring labels such as alpha, which `match` gives for the winners too."""
    db = fpdask.open_database("homogeneous.nc").compute()
    clean = db.fingerprint.isel(entry=[3, 9])
    hits = fpdask.match(db, clean + 0.001 * scatter(*clean.shape))
    return {"entry": hits.entry.values, "score": hits.score.values}


@since("0.1.0")
def a_copy_by_xarray(release):
    db = fpdask.open_database("homogeneous.nc")
    db.compute().to_netcdf("copy.nc", engine="netcdf4")
    measurement = fpdask.read_measurement("homogeneous.csv")
    return {"winner": winner(fpdask.discover(measurement, "copy.nc", **by_score(release)))}


@since("0.2.0")
def measurements_as_queries(release):
    answers = {}
    for kind in kinds_of(release):
        db, measurement = fpdask.open_database(f"{kind}.nc"), fpdask.read_measurement(f"{kind}.csv")
        hits = fpdask.match(db, measurement, k=2)
        answers[kind] = contents(hits, *HITS, "model") | {"layout": layout(hits)}
    db, measurement = fpdask.open_database("specimen.nc"), fpdask.read_measurement("specimen.csv")
    options = {"length": 2, "thickness": 4, "weights": {"force_x": 2}}
    lazy = fpdask.match(db, measurement, per_model=True, compute=False, **options)
    return answers | {
        "lazy": dask.is_dask_collection(lazy),
        "computed": contents(lazy.compute(), *HITS, "entry_model", "alpha", "model_alpha"),
        "scores": fpdask.scores(db, measurement, **options),
    }


@since("0.2.0")
def posterior(release):
    """The prior may change, so only what the data decides is promised."""
    db, measurement = fpdask.open_database("specimen.nc"), fpdask.read_measurement("specimen.csv")
    options = {
        "default": {},
        "models": {"models": ["neo_hooke"], "weights": "plain"},
        "exclude": {"exclude": "neo_hooke", "length": 2, "thickness": 4},
    }
    answers = {}
    for name, each in options.items():
        probability = fpdask.posterior(db, measurement, **each)
        answers[name] = {
            "lazy": dask.is_dask_collection(probability),
            "dims": probability.dims,
            "sum": probability.sum(),
            "model": probability.groupby("model").sum().idxmax().compute(),
        }
    weighed = fpdask.grid(db.assign(probability=probability), "demiray")
    return answers | {"grid": weighed.probability.dims}


@since("0.2.0")
def labels_and_grids(release):
    db = xr.open_dataset("specimen.nc", engine="fpdask", chunks={})
    opened = fpdask.open_database("specimen.nc")
    demiray, grid = opened.where(opened.model == "demiray", drop=True), fpdask.grid(db, "demiray")
    fpdask.save_database(opened.isel(entry=opened.alpha > 2.5), "stiff.nc")
    query = _queries(db, [9])[0]
    shards = {"combine": "nested", "concat_dim": "entry", "data_vars": "all", "engine": "netcdf4"}
    with (
        xr.open_dataset("specimen.nc", engine="netcdf4") as raw,
        xr.open_mfdataset("specimen/demiray*.nc", **shards) as from_shards,
    ):
        plain_xarray = [fpdask.match(each, query).alpha.item() for each in (raw, from_shards)]
    return {
        "numbers": demiray.entry,
        "numbers after saving": fpdask.open_database("stiff.nc").entry,
        "by number": opened.sel(entry=demiray.force_norm.idxmax("entry").compute()).alpha,
        "by model": opened.force_norm.groupby("model").max().to_series().to_dict(),
        "long names": all("long_name" in each.attrs for each in opened.variables.values()),
        "grid": layout(grid),
        "cells": contents(grid.sel(theta=1, alpha=slice(2, 3)), "entry", "force_norm"),
        "nearest": grid.sel(theta=2, alpha=3.14, method="nearest").entry,
        "stacked": fpdask.match(grid.stack(entry=["theta", "alpha"]), query).score,
        "plain xarray": plain_xarray,
    }
