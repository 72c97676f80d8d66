import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from fpdask import FpdaskError, build_database, match
from fpdask.search import entries
from tests.search.toys import (
    FORCES,
    MODELS,
    database_of,
    noisy_queries,
    plain_scores,
    raw_fingerprints,
    smooth_database,
)

DB = smooth_database()
QUERIES = noisy_queries(DB, 20, 0.05)
COMPONENTS = DB.sizes["component"]


def assert_best(hits, expected):
    """``expected`` holds every entry's score, over (query, entry)."""
    order = np.argsort(-np.array(expected), axis=1, kind="stable")[:, : hits.sizes["rank"]]
    np.testing.assert_array_equal(hits.entry, order)
    best = np.take_along_axis(np.array(expected), order, axis=1)
    np.testing.assert_allclose(hits.score, best, rtol=0, atol=1e-13)


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize("k", [1, 7, 300])
def test_top_k_follows_the_definition(count, k):
    hits = match(DB, QUERIES[:count], k=k)
    assert dict(hits.sizes) == {"query": count, "rank": k}
    assert_best(hits, [plain_scores(DB, query) for query in QUERIES[:count]])


def test_every_entry_finds_itself_and_its_scale():
    valid = np.flatnonzero(DB.converged)
    queries = raw_fingerprints(DB)[valid]
    queries[:, :FORCES] *= 3.5
    hits = match(DB, queries).isel(rank=0)
    np.testing.assert_array_equal(hits.entry, valid)
    np.testing.assert_array_equal(hits.score, 1.0)
    np.testing.assert_allclose(hits.scale, 3.5, rtol=1e-14)


def test_best_of_each_model_even_when_shuffled():
    db = DB.isel(entry=np.random.default_rng(0).permutation(DB.sizes["entry"]))
    hits = match(db, QUERIES, per_model=True, exclude="gent")
    assert hits.model.values.tolist() == list(MODELS[:2])
    for name in MODELS[:2]:
        alone = match(db, QUERIES, models=[name]).isel(rank=0)
        expected = [np.where(db.model == name, plain_scores(db, q), -9).argmax() for q in QUERIES]
        np.testing.assert_array_equal(alone.entry, expected)
        for field in ("entry", "score", "scale"):
            np.testing.assert_array_equal(hits[f"model_{field}"].sel(model=name), alone[field])


@pytest.mark.parametrize("per_query", [False, True])
@pytest.mark.parametrize("penalty", [None, 0.3])
def test_weights_and_missing_components(per_query, penalty):
    rng = np.random.default_rng(1)
    shape = QUERIES.shape if per_query else COMPONENTS
    weights = rng.uniform(0, 5, shape)
    queries = np.where(rng.random(shape) < 0.3, np.nan, QUERIES)
    if per_query:
        queries[3, FORCES:] = np.nan
    hits = match(DB, queries, k=3, weights=weights, displacement_penalty=penalty)
    weights = np.broadcast_to(weights, queries.shape)
    assert_best(
        hits, [plain_scores(DB, *row, penalty) for row in zip(queries, weights, strict=True)]
    )

    used = np.where(np.isnan(queries), 0, weights)[:, :FORCES]
    own = raw_fingerprints(DB)[hits.entry.values[:, 0], :FORCES]
    ratio = np.nansum(used * queries[:, :FORCES] ** 2, axis=1) / np.sum(used * own**2, axis=1)
    np.testing.assert_allclose(hits.scale[:, 0], np.sqrt(ratio), rtol=1e-13)


def test_the_second_measure_tells_sizes_apart():
    row = raw_fingerprints(DB)[30]
    rows = np.array([row] * 3)
    rows[:, FORCES:] *= np.array([1 + 1e-9, 2, 1])[:, None]
    assert match(database_of(rows), row, k=3).entry.values.tolist() == [[0, 1, 2]]
    hits = match(database_of(rows), row, k=3, displacement_penalty=1.0)
    assert hits.entry.values.tolist() == [[2, 0, 1]]


def test_sparsity_counts_non_zero_stiffnesses():
    counts = np.where((DB.model == "mooney_rivlin") & (DB.c01 != 0), 2, 1)
    hits = match(DB, QUERIES, k=4, sparsity=0.002)
    assert_best(hits, [plain_scores(DB, query) - 0.002 * counts for query in QUERIES])
    assert (hits.entry != match(DB, QUERIES, k=4).entry).any()


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e160, 1e300])
def test_extreme_magnitudes(size):
    usual = match(DB, QUERIES, k=3)
    hits = match(DB, QUERIES * size, k=3, weights=np.full(COMPONENTS, size))
    np.testing.assert_array_equal(hits.entry, usual.entry)
    np.testing.assert_allclose(hits.scale, usual.scale * size, rtol=1e-13)


def test_k_is_clamped_to_the_entries_that_converged():
    hits = match(DB.isel(entry=slice(3, 9)), QUERIES[0], k=10**12)
    assert sorted(hits.entry.values[0]) == [0, 1, 3, 4, 5]


@pytest.mark.parametrize("chunks", [None, 37])
@pytest.mark.parametrize(
    "select",
    [
        lambda db: db.isel(entry=slice(None, None, -3)),
        lambda db: db.isel(component=slice(1, None, 2)),
        lambda db: db.isel(component=slice(None, None, -1)),
        lambda db: db.isel(component=slice(FORCES, None)),
        lambda db: db.where(DB.alpha > 1),
        lambda db: db.where(DB["load"] > 0.5, drop=True),
        lambda db: db.transpose("entry", "component"),
        lambda db: db.chunk(component=3),
    ],
)
def test_selections(select, chunks):
    numbered = DB.assign_coords(number=("component", np.arange(COMPONENTS)))
    db = select(numbered if chunks is None else numbered.chunk(entry=chunks))
    queries = QUERIES[:3, db.number.values]
    plain = db.compute()
    if plain.force_norm.ndim == 2:
        plain = DB.isel(component=db.number.values)
    assert_best(match(db, queries, k=3), [plain_scores(plain, query) for query in queries])


def test_masked_components_count_as_not_measured():
    expected = match(DB, np.where(DB["load"] < 0.6, QUERIES, np.nan), k=3)
    xr.testing.assert_allclose(
        match(DB.where(DB["load"] < 0.6), QUERIES, k=3), expected, rtol=1e-13
    )


def test_a_single_entry():
    hits = match(DB.isel(entry=500), QUERIES[0], k=3, per_model=True)
    assert hits.model.item() == "demiray"
    assert hits.score.item() == pytest.approx(plain_scores(DB, QUERIES[0])[500], abs=1e-14)


def test_labelled_queries_keep_their_dimensions():
    batch = xr.DataArray(
        QUERIES[:6].reshape(2, 3, -1),
        dims=("lab", "sample", "component"),
        coords={"lab": ["a", "b"], "load": DB["load"]},
    ).transpose("component", ...)
    weights = xr.DataArray(np.arange(COMPONENTS) + 1.0, dims="component") * xr.ones_like(batch[0])
    hits = match(DB, batch, k=2, weights=weights)
    assert hits.entry.dims == ("lab", "sample", "rank")
    expected = match(DB, QUERIES[3:6], k=2, weights=np.arange(COMPONENTS) + 1.0)
    np.testing.assert_array_equal(hits.score.sel(lab="b"), expected.score)


def test_entries_serve_as_queries():
    with pytest.warns(UserWarning, match="query_c10"):
        hits = match(DB, DB.fingerprint.isel(entry=[7, 900]), per_model=True)
    assert hits.entry.values.tolist() == [[7], [900]]
    assert hits.query_model.values.tolist() == ["mooney_rivlin", "gent"]
    assert DB.isel(entry=hits.entry).model.values.tolist() == [["mooney_rivlin"], ["gent"]]


def test_a_lazy_database_is_computed_once():
    calls = []

    def simulate(start):
        calls.append(start)
        return DB.isel(entry=slice(start, start + 400))

    batches = [dask.delayed(simulate)(start) for start in (0, 400, 800)]
    lazy = DB.copy()
    for name in ("fingerprint", "force_norm", "converged"):
        shape, dtype = (*DB[name].shape[:-1], 400), DB[name].dtype
        pieces = [da.from_delayed(batch[name].values, shape, dtype) for batch in batches]
        lazy[name] = DB[name].dims, da.concatenate(pieces, axis=-1)
    hits = match(lazy, QUERIES, k=2, per_model=True)
    xr.testing.assert_identical(hits, match(DB, QUERIES, k=2, per_model=True))
    assert sorted(calls) == [0, 400, 800]


@pytest.mark.parametrize("options", [{}, {"sparsity": 0.01}, {"displacement_penalty": 2.0}])
def test_blocks_batches_and_schedulers_change_no_bit(options, monkeypatch):
    queries = QUERIES.copy()
    queries[4, 10:20] = np.nan
    options = {"k": 5, "per_model": True, **options}
    expected = match(DB, queries, **options)
    for row in (0, 4):
        xr.testing.assert_identical(match(DB, queries[row], **options), expected.isel(query=[row]))
    for scheduler, chunks in [("sync", 13), ("threads", 250)]:
        with dask.config.set(scheduler=scheduler):
            xr.testing.assert_identical(match(DB.chunk(entry=chunks), queries, **options), expected)
    monkeypatch.setattr(entries, "BLOCK_BYTES", 2**15)
    monkeypatch.setattr("fpdask.search.scan.BLOCK_BYTES", 2**12)
    monkeypatch.setattr("fpdask.search.scan._LONGEST_SHORTLIST", 50)
    xr.testing.assert_identical(match(DB, queries, **options), expected)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_neo_hooke_beats_the_later_ogden_at_alpha_2(noise):
    db = build_database("paper-homogeneous").compute()
    clean = db.fingerprint.values[:, db.model == "neo_hooke"].T
    queries = clean * (1 + noise * np.random.default_rng(0).normal(size=(50, clean.size)))
    for database, winners in [
        (db, ["neo_hooke", "ogden"]),
        (db.isel(entry=slice(None, None, -1)), ["ogden", "neo_hooke"]),
    ]:
        hits = match(database.chunk(entry=90), queries, k=2)
        assert (database.model.values[hits.entry] == winners).all()


def test_a_look_up_in_memory_loads_no_heavy_library():
    code = (
        "import sys, fpdask, dask; db = fpdask.build_database('paper-homogeneous');"
        "db = db.compute(scheduler=dask.get); fpdask.match(db, [1.0] * 30);"
        "print({'numba', 'distributed', 'skfem', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def changed(columns, value):
    queries = QUERIES[:3].copy()
    queries[1, columns] = value
    return queries


@pytest.mark.parametrize(
    ("queries", "options", "message"),
    [
        ([], {}, "empty"),
        (np.empty((0, COMPONENTS)), {}, "empty"),
        (np.ones(5), {}, "5 components, but the database has 40"),
        (QUERIES.T, {}, "Transpose"),
        (np.ones((2, 2, COMPONENTS)), {}, "3 dimensions"),
        ("test.csv", {}, "real numbers"),
        ([[1, 2], [3]], {}, "real numbers"),
        (QUERIES * 1j, {}, "real numbers"),
        (changed(slice(None), 0), {}, "query 1 has only zeros for its forces"),
        (changed(slice(FORCES, None), 0), {}, "only zeros for its displacements"),
        (changed(slice(None), np.nan), {}, "query 1 has no measured component"),
        (changed(3, np.inf), {}, "query 1 has an infinite value"),
        (xr.DataArray(QUERIES), {}, "Rename"),
        (DB.fingerprint[::-1, 0], {}, "component 0 of the queries has kind displacement"),
        (DB.fingerprint[:, 0].assign_coords(load=DB["load"] * 2), {}, "has load"),
        (QUERIES, {"k": 0}, "k must"),
        (QUERIES, {"k": 2.5}, "k must"),
        (QUERIES, {"weights": np.ones(3)}, "shape"),
        (QUERIES, {"weights": -np.ones(COMPONENTS)}, "not negative"),
        (QUERIES, {"weights": np.zeros(COMPONENTS)}, "no measured component"),
        (QUERIES, {"weights": xr.DataArray(np.ones(3), dims="lab")}, "'lab' is not one"),
        (QUERIES, {"sparsity": -1}, "zero or more"),
        (QUERIES, {"displacement_penalty": np.nan}, "finite"),
        (QUERIES, {"models": ["gant"]}, "Did you mean 'gent'"),
        (QUERIES, {"exclude": "gant"}, "Did you mean 'gent'"),
        (QUERIES, {"exclude": MODELS}, "no model is left"),
    ],
)
def test_bad_input(queries, options, message):
    with pytest.raises(FpdaskError, match=message):
        match(DB, queries, **options)


@pytest.mark.parametrize(
    ("db", "options", "message"),
    [
        (DB.isel(entry=[5, 102]), {}, "no entry can match"),
        (DB.isel(entry=[5, 102]).chunk(entry=1), {"per_model": True}, "no entry can match"),
        (DB.isel(entry=slice(9)), {"models": "gent"}, "no entry can match"),
        (DB.isel(entry=[]), {}, "empty"),
        (DB.isel(component=slice(FORCES)), {"displacement_penalty": 1}, "no displacements"),
        (DB.fingerprint, {}, "database"),
    ],
)
def test_nothing_to_search(db, options, message):
    with pytest.raises(FpdaskError, match=message):
        match(db, QUERIES[0, : db.sizes["component"]], **options)
