"""Weighing a whole database."""

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError, Material
from fpdask.search.posterior import model_evidence, posterior
from tests.database.helpers import FIXTURES

LOADS = {"kind": "homogeneous", "uniaxial": {"from": 1.05, "to": 2, "count": 40}}


def database(count):
    alphas = {"from": 1.5, "to": 3.5, "count": count}
    c01 = {"from": 0.01, "to": 0.5, "count": count}
    models = [{"name": "ogden", "theta": 1, "alpha": alphas}, {"name": "neo_hooke", "c10": 1}]
    models.append({"name": "mooney_rivlin", "c10": 1, "c01": c01})
    return fpdask.build_database({"experiment": LOADS, "models": models}).compute()


@pytest.fixture(scope="module")
def query():
    truth = Material("ogden", theta=1, alpha=1.96)
    return fpdask.simulate({"experiment": LOADS}, truth, noise=0.005, seed=3).curves[0].value


def by_model(db, query):
    weights, labels = posterior(db, query).values, db.model.values
    return [weights[labels == name].sum() for name in ("ogden", "neo_hooke", "mooney_rivlin")]


def test_a_models_probability_is_its_mean_likelihood_however_finely_it_is_sampled(query):
    fine = database(5000)
    cosines = query @ fine.fingerprint.values / np.linalg.norm(query)
    likelihoods = ((1 - cosines**2) / (1 - cosines.max() ** 2)) ** -19.5
    means = np.array(
        [
            likelihoods[fine.model.values == name].mean()
            for name in ("ogden", "neo_hooke", "mooney_rivlin")
        ]
    )
    assert 0.02 < means[0] / means.sum() < 0.98
    for db in (fine, database(15)):
        assert by_model(db, query) == pytest.approx(means / means.sum(), abs=0.05)


def test_chunks_change_nothing_and_failed_entries_get_no_weight(query):
    db = database(1500)
    db["converged"] = db.converged & (np.arange(db.sizes["entry"]) % 7 != 3)
    whole, chunked = posterior(db, query), posterior(db.chunk(entry=333), query)
    assert len(chunked.chunks[0]) > 5
    assert chunked.values == pytest.approx(whole.values, abs=1e-12)
    assert (whole.values.sum(), whole.values[3::7].max()) == (pytest.approx(1), 0)


@pytest.fixture(scope="module")
def batch():
    """Queries of a specimen with their own weights and gaps. One has no displacements at all."""
    db, rng = fpdask.open_database(FIXTURES / "specimen.nc").compute(), np.random.default_rng(0)
    queries = db.fingerprint.values.T[[0, 2, 3, 1, 2]]
    queries = queries * (1 + 0.05 * rng.normal(size=queries.shape))
    queries[1, rng.random(queries.shape[1]) < 0.3] = np.nan
    queries[3, db.kind == "displacement"] = np.nan
    return db, queries, rng.uniform(0.5, 2, queries.shape)


@pytest.mark.parametrize("kept_bytes", [2**29, 1])
def test_the_evidence_of_a_batch_is_that_of_each_query(batch, kept_bytes, monkeypatch):
    db, queries, weights = batch
    monkeypatch.setattr("fpdask.search.posterior._KEPT_BYTES", kept_bytes)
    together = model_evidence(db.chunk(entry=3), queries, weights, None)
    assert [len(freedom) for _, freedom in together] == [2, 2, 2, 1, 2]
    for query, own, (found, freedom) in zip(queries, weights, together, strict=True):
        alone, its_freedom = model_evidence(db, query, own, None)
        assert (list(found), freedom) == (["neo_hooke", "demiray"], pytest.approx(its_freedom))
        for name, evidence in found.items():
            np.testing.assert_allclose(np.hstack(evidence), np.hstack(alone[name]), rtol=1e-9)


def test_a_batch_reads_each_chunk_once(batch):
    db, queries, weights = batch
    reads = []
    fingerprint = db.fingerprint.chunk(entry=2).data.map_blocks(
        lambda chunk: reads.append(chunk.shape[1]) or chunk, meta=np.empty((0, 0))
    )
    lazy = db.assign(fingerprint=(db.fingerprint.dims, fingerprint))
    model_evidence(lazy, np.tile(queries, (4, 1)), np.tile(weights, (4, 1)), None)
    assert reads == [2, 2]
    posterior(lazy, queries).compute()
    assert reads == [2, 2, 2, 2]


def test_a_batch_keeps_its_dimensions_and_equals_one_by_one(query):
    db = database(1100)  # more than the top entries of a model
    noise = 0.01 * np.random.default_rng(0).normal(size=(len(query), 2, 3))
    queries = xr.DataArray(
        query[:, None, None] + noise, {"lab": ["a", "b"]}, ("component", "lab", "trial")
    )
    together = fpdask.posterior(db.chunk(entry=700), queries).compute()
    assert together.dims == ("lab", "trial", "entry")
    for place in ({"lab": 0, "trial": 2}, {"lab": 1, "trial": 0}):
        alone = fpdask.posterior(db, queries[place])
        xr.testing.assert_allclose(together[place], alone, rtol=1e-8, atol=0)
    assert fpdask.posterior(db, [query, query]).dims == ("query", "entry")
    assert fpdask.posterior(db, [query]).dims == ("entry",)


def test_the_order_of_the_components_changes_no_probability():
    db, truth = database(15), Material("gent", theta=1, alpha=0.1)  # its residuals are smooth
    query = fpdask.simulate({"experiment": LOADS}, truth).curves[0].value
    order = np.random.default_rng(0).permutation(len(query))
    shuffled = posterior(db.isel(component=order), query[order])
    np.testing.assert_allclose(shuffled, posterior(db, query), rtol=1e-8)


def test_a_query_that_no_entry_can_match_is_named():
    loads = {"kind": "homogeneous", "uniaxial": [1, 1.5, 2]}
    db = fpdask.build_database({"experiment": loads, "models": [{"name": "neo_hooke", "c10": 1}]})
    with pytest.raises(FpdaskError, match="no entry can match query 1"):
        posterior(db, [[0, 1, 2], [1, np.nan, np.nan]]).compute()


def test_an_entry_that_moves_the_other_way_is_improbable(batch):
    db = batch[0].isel(entry=[0, 2], component=batch[0].kind == "displacement")
    query = db.fingerprint.values[:, 1] + 1e-3
    mirrored = db.assign(fingerprint=db.fingerprint.where(db.entry == 0, -db.fingerprint))
    assert posterior(db, query).values[1] > 0.99
    assert posterior(mirrored, query).values[1] < 1e-3
