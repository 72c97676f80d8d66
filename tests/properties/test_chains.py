"""After any chain of xarray's operations, a search equals plain numpy or raises FpdaskError."""

import os
from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fpdask
from fpdask import FpdaskError
from tests.properties.chains import Chain
from tests.properties.databases import KINDS, Reference, example

EXAMPLES = int(os.environ.get("FPDASK_TEST_EXAMPLES", "20"))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def components_of(chain):
    return chain.at["component"][~chain.is_masked["component"]]


def reference_for(chain, query, weights=1.0):
    entries, is_masked = chain.at["entry"], chain.is_masked["entry"]
    return Reference(chain.example, entries, is_masked, components_of(chain), query, weights)


def as_batch(chain, queries):
    return xr.DataArray(queries[:, chain.at["component"]], dims=("trial", "component"))


def weights_of_runs(chain, weight_of):
    """In a history, `discover` weights each run by a function of its components that are left."""
    quantity, kept = chain.example.db["quantity"].values, components_of(chain)
    weights = np.ones(len(quantity))
    if chain.example.spec["experiment"]["kind"] == "history":
        for run in set(quantity[kept]):
            weights[quantity == run] = weight_of(quantity == run, kept[quantity[kept] == run])
    return weights


def check_scores(chain, queries):
    batch, references = as_batch(chain, queries), [reference_for(chain, q) for q in queries]
    found = fpdask.scores(chain.db, batch).transpose("trial", "entry")
    np.testing.assert_allclose(found, [each.scores for each in references], rtol=0, atol=1e-12)


def check_match(chain, queries):
    batch, references = as_batch(chain, queries), [reference_for(chain, q) for q in queries]
    hits = fpdask.match(chain.db, batch, k=3, compute=chain.draw(st.booleans())).compute()
    for trial, reference in enumerate(references):
        own = hits.isel(trial=trial)
        own = own.isel(rank=own.entry.values >= 0)
        at, scores = own.entry.values, reference.scores
        assert len(at) == len(set(at)) > 0
        best = np.sort(scores[np.isfinite(scores)])[::-1][: len(at)]
        np.testing.assert_allclose([own.score, scores[at]], [best, best], rtol=0, atol=1e-12)
        np.testing.assert_allclose(own.scale, reference.scales[at], rtol=1e-10)
        np.testing.assert_array_equal(own.model, reference.models[at])
        for name, values in reference.parameters.items():
            np.testing.assert_array_equal(own[name], values[at])
            np.testing.assert_array_equal(chain.db.sel(entry=own.entry)[name], values[at])


def check_posterior(chain, queries):
    batch, references = as_batch(chain, queries), [reference_for(chain, q) for q in queries]
    found = fpdask.posterior(chain.db, batch).transpose("trial", "entry").values
    np.testing.assert_allclose(found.sum(axis=1), 1)
    for probabilities, reference in zip(found, references, strict=True):
        # A part with one loaded value is parallel to every entry, and its losses are only rounding.
        if all(np.count_nonzero(part) > 1 for part in reference.queries):
            np.testing.assert_allclose(probabilities, reference.probabilities(), atol=1e-6)


def assert_wins(model, parameters, reference):
    parameters = {name: float(value) for name, value in parameters.items() if np.isfinite(value)}
    winners = [(name, pytest.approx(values)) for name, values in reference.materials_that_win()]
    assert (model, parameters) in winners


def check_discover_on_arrays(chain, queries):
    found = fpdask.discover(as_batch(chain, queries), chain.db, select="score")
    for trial, query in enumerate(queries):

        def by_its_spread(_, kept, query=query):
            values = query[kept][np.isfinite(query[kept])]
            return (
                1 / max(values.var() * len(values), 0.05 * values @ values) if values.any() else 0
            )

        reference = reference_for(chain, query, weights_of_runs(chain, by_its_spread))
        own = found.isel(trial=trial)
        assert_wins(own.model.item(), {n: own[n] for n in reference.parameters}, reference)


def reference_for_the_measurement(chain):
    """A quantity is left out if its loads in the database span fewer than two measured points."""
    db, query, kept = chain.example.db, chain.example.query.copy(), components_of(chain)
    quantity, load = db["quantity"].values, db["load"].values
    if chain.example.spec["experiment"]["kind"] != "history":
        for name in set(quantity[kept]):
            rest = load[quantity == name].min().round()
            reach = load[kept][quantity[kept] == name].max()
            if np.sum((quantity == name) & (load > rest) & (load <= reach)) < 2:
                query[quantity == name] = np.nan
    weights = weights_of_runs(chain, lambda run, left: run.sum() / len(set(left)))
    return reference_for(chain, query, weights)


def check_match_on_a_measurement(chain, _):
    hit = fpdask.match(chain.db, chain.example.measurement, weights="plain").squeeze()
    reference = reference_for_the_measurement(chain)
    assert hit.score.item() == pytest.approx(np.nanmax(reference.scores), abs=1e-12)
    assert hit.scale.item() == pytest.approx(reference.scales[hit.entry.item()], nan_ok=True)


def check_discover_on_a_measurement(chain, _):
    result = fpdask.discover(chain.example.measurement, chain.db, select="score", weights="plain")
    assert_wins(result.model, result.parameters, reference_for_the_measurement(chain))


MUST_ANSWER = [check_scores, check_match, check_posterior]  # unless experiments were mixed
ON_ARRAYS = [*MUST_ANSWER, check_discover_on_arrays]
ON_A_MEASUREMENT = [check_match_on_a_measurement, check_discover_on_a_measurement]


def run_examples(kind, checks, folder):
    refusals = Counter()
    runs = 0

    @settings(
        max_examples=EXAMPLES,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def check_a_chain(data):
        nonlocal runs
        runs += 1
        chain = Chain(example(kind), data.draw, folder)
        try:
            chain.run()
        except FpdaskError:  # on saving or joining
            refusals.update(check.__name__ for check in checks)
            return
        # The second query is another entry, and lacks a value.
        random = np.random.default_rng(data.draw(st.integers(0, 999)))
        second = 3 * chain.example.raw[1] * random.normal(1, 0.03, len(chain.example.query))
        second[random.integers(len(second))] = np.nan
        queries = np.array([chain.example.query, second])
        has_answers = all(np.isfinite(reference_for(chain, q).scores).any() for q in queries)
        for check in checks:
            try:
                check(chain, queries)
            except FpdaskError:
                if check in MUST_ANSWER and has_answers and not chain.was_mixed:
                    raise
                refusals[check.__name__] += 1
            else:
                assert not chain.is_foreign[~chain.is_masked["entry"]].any(), "two experiments"

    with dask.config.set(scheduler="synchronous"):
        check_a_chain()
    assert max(refusals.values(), default=0) < runs / 2, refusals


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_equals_numpy_after_any_chain(kind, tmp_path):
    run_examples(kind, ON_ARRAYS + ON_A_MEASUREMENT, tmp_path)


def test_a_batch_is_discovered_on_a_database_with_masked_loads():
    db = example("homogeneous").db
    batch = xr.DataArray([example("homogeneous").query], dims=("trial", "component"))
    is_kept = (db["load"] < 1.7).values
    masked = fpdask.discover(batch, db.where(db["load"] < 1.7), select="score")
    dropped = fpdask.match(db.isel(component=is_kept), batch.isel(component=is_kept))
    assert masked.entry.item() == dropped.entry.item()
    assert masked.score.item() == pytest.approx(dropped.score.item())


def test_a_database_without_a_parameter_is_refused():
    own = example("homogeneous")
    with pytest.raises(FpdaskError, match="alpha"):
        fpdask.discover(own.measurement, own.db.drop_vars("alpha"), select="score")


def test_a_batch_without_forces_is_refused_for_that():
    own = example("specimen")
    batch = xr.DataArray([own.query[~own.is_force]], dims=("trial", "component"))
    with pytest.raises(FpdaskError) as refusal:
        fpdask.discover(batch, own.db.isel(component=~own.is_force), select="score")
    assert "wrong sign" not in str(refusal.value)
