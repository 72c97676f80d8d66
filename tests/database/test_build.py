"""The lazy database of a spec."""

import pickle

import dask
import numpy as np
import pytest

import fpdask
from fpdask.database.batches import batches_of
from fpdask.database.labels import labels_in
from tests.database.helpers import GENT, OGDEN, SPEC, spec_of


def test_building_and_opening_compute_nothing(stored):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        opened = fpdask.open_database(stored), fpdask.open_database([stored, stored])
        for db in (fpdask.build_database(SPEC), *opened):
            assert all(v.chunks for v in db.data_vars.values())
            assert labels_in(db.model.variable) and labels_in(db.alpha.variable)


def test_chunks_equal_one_simulation_of_everything(db):
    assert len(db.chunks["entry"]) > 2
    spec, db = fpdask.load_spec(SPEC), db.compute()
    raw = np.concatenate([spec.experiment.simulate(g.model, g.values()) for g in spec.grids])
    np.testing.assert_allclose((db.fingerprint * db.force_norm).T, raw, rtol=1e-15)
    alphas = [grid.values().get("alpha", [np.nan]) for grid in spec.grids]
    np.testing.assert_allclose(db.alpha, np.concatenate(alphas), rtol=1e-13)


def test_labels_need_no_simulation_and_a_selection_only_its_batch(db, simulated):
    assert (db.model.values == "gent").sum() == 100
    assert np.nanmax(db.alpha.values) == 6
    assert not simulated
    entry = db.isel(entry=0).compute()
    assert simulated == [1]
    stretch = db["load"].values
    np.testing.assert_allclose(entry.fingerprint * entry.force_norm, 2 * (stretch - stretch**-2))


def test_a_hundred_million_entries_make_a_small_graph():
    axis = {"from": 0.1, "to": 10, "count": 10_000}
    db = fpdask.build_database(spec_of({"name": "mooney_rivlin", "c10": axis, "c01": axis}))
    assert db.sizes["entry"] == 10**8
    assert len(pickle.dumps(db.__dask_graph__())) < 2_000_000
    last = db.isel(entry=-1).compute()
    assert (last.c10, last.c01, last.converged) == (10, 10, True)


@pytest.mark.parametrize("seed", range(10))
def test_batches_cover_a_grid_once_in_whole_rows(seed):
    counts = np.random.default_rng(seed).integers(1, 150, 3).tolist()
    axes = {f"c{i}0": {"from": 1, "to": 2, "count": n} for i, n in enumerate(counts, 1)}
    spec = fpdask.load_spec(spec_of({"name": "yeoh", **axes}))
    batches = batches_of(spec)
    assert [b.start for b in batches] == [0, *(b.stop for b in batches[:-1])]
    assert batches[-1].stop == spec.size
    assert all(b.stop % counts[-1] == 0 for b in batches)


def test_a_shard_is_named_by_its_own_grid_and_the_experiment():
    def names(spec):
        return [batch.name for batch in batches_of(fpdask.load_spec(spec))]

    assert set(names(spec_of(OGDEN))) < set(names(SPEC))
    assert len(set(names(spec_of(GENT, GENT)))) == 2
    other_grid = spec_of(OGDEN | {"theta": [1.0, 3.0]})
    other_test = spec_of(OGDEN, experiment={"kind": "homogeneous", "uniaxial": [1.5]})
    assert not set(names(SPEC)) & {*names(other_grid), *names(other_test)}


def test_specs_without_models_or_beyond_reason_are_refused():
    with pytest.raises(fpdask.FpdaskError, match="no models"):
        fpdask.build_database(spec_of())
    axis = {"from": 1, "to": 2, "count": 10**5}
    with pytest.raises(fpdask.FpdaskError, match="too many"):
        fpdask.build_database(spec_of({"name": "yeoh", "c10": axis, "c20": axis, "c30": axis}))
