"""`match`, `scores` and `posterior` as users call them."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import fpdask
from fpdask import FpdaskError
from tests.database.helpers import FIXTURES, GENT, NEO_HOOKE, OGDEN, flip_bit_in, spec_of

SPEC = spec_of(NEO_HOOKE, OGDEN | {"alpha": {"from": 1, "to": 6, "count": 1501}}, GENT)
STRETCH = np.linspace(1, 2, 118)  # the database's 40, and two between each pair


def measured(alpha):
    stress = 3 * alpha * (STRETCH ** (alpha - 1) - STRETCH ** (-alpha / 2 - 1))
    return fpdask.Measurement.from_arrays(uniaxial=(STRETCH, stress))


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("look-up") / "db.nc"
    fpdask.save_database(fpdask.build_database(SPEC), path)
    fpdask.build_index(path)
    return path


@pytest.fixture(params=["opened", "index", "memory", "dask"])
def db(request, path):
    if request.param == "index":
        return fpdask.open_index(path)
    opened = fpdask.open_database(path)
    if request.param == "dask":  # its labels too
        return opened.assign_coords({k: opened[k].variable.chunk(900) for k in ("model", "alpha")})
    return opened.compute() if request.param == "memory" else opened


def test_a_measurement_is_matched_mapped_and_weighed(db):
    hit = fpdask.match(db, measured(3.5)).squeeze()
    assert (hit.model, hit.alpha, hit.theta * hit.scale) == ("ogden", 3.5, pytest.approx(3))
    scores = fpdask.scores(db, measured(3.5), model="ogden")
    assert scores.sel(theta=2).idxmax("alpha") == 3.5
    weights = fpdask.posterior(db, measured(3.5)).compute()
    assert weights.sum() == pytest.approx(1)
    assert weights.where(weights.alpha == 3.5).sum() > 0.9


def test_a_lazy_match_gives_the_same_hits(db):
    queries = np.random.default_rng(0).uniform(size=(3, 40)).cumsum(axis=1)
    options = {"k": 2, "per_model": True, "exclude": "neo_hooke"}
    with dask.config.set(scheduler=refuse):
        lazy = fpdask.match(db, queries, compute=False, **options)
    assert all(variable.chunks for variable in lazy.data_vars.values())
    hits = fpdask.match(db, queries, **options)
    xr.testing.assert_identical(lazy.compute(), hits.compute())
    entries = fpdask.build_database(SPEC)
    np.testing.assert_array_equal(hits.entry_model, entries.model.values[hits.entry])
    np.testing.assert_array_equal(hits.model_alpha, entries.alpha.values[hits.model_entry])


def test_a_lazy_match_leaves_places_empty(path):
    hits = fpdask.match(path, measured(2), k=2, models="Neo_Hooke", compute=False).compute()
    assert hits.entry.values.tolist() == [[0, -1]]
    assert hits.model.values.tolist() == [["neo_hooke", ""]]


def test_only_the_models_asked_for_are_read(tmp_path):
    db = fpdask.build_database(SPEC)
    fpdask.save_database(db, tmp_path / "db.nc")
    flip_bit_in(tmp_path / "db.nc", db.fingerprint[5, 1700].values)
    assert fpdask.match(tmp_path / "db.nc", measured(3), models="gent").model == "gent"
    with pytest.raises(FpdaskError, match="damaged"):
        fpdask.match(tmp_path / "db.nc", measured(3))


def test_only_the_models_asked_for_are_simulated(monkeypatch):
    db = fpdask.build_database(SPEC)
    experiment, seen = type(fpdask.load_spec(SPEC).experiment), set()
    simulate = experiment.simulate
    monkeypatch.setattr(
        experiment, "simulate", lambda *args: seen.add(args[1].name) or simulate(*args)
    )
    fpdask.match(db, np.arange(40), models="gent")
    fpdask.scores(db, np.arange(40), model="gent").compute()
    assert seen == {"gent"}


def test_a_specimen_is_matched_at_its_own_size():
    db = fpdask.open_database(FIXTURES / "specimen.nc")
    material = fpdask.Material("demiray", theta=2, alpha=3, theta_vol=2)
    measurement = fpdask.simulate(FIXTURES / "specimen.toml", material)
    hit = fpdask.match(db, measurement, thickness=4).squeeze()
    assert (hit.model, hit.alpha, hit.scale) == ("demiray", 3, pytest.approx(0.5, rel=1e-5))


def test_what_a_measurement_lacks_is_said(path):
    beyond = fpdask.Measurement.from_arrays(uniaxial=(3 * STRETCH - 2, STRETCH - 1))
    with pytest.warns(UserWarning, match="uniaxial"):
        fpdask.match(path, beyond)
    with pytest.raises(FpdaskError, match="weighted by its tests"):
        fpdask.match(path, measured(3), weights=np.ones(40))
    with pytest.raises(FpdaskError, match="go with a Measurement"):
        fpdask.match(path, np.ones(40), length=3)


def test_threads_leave_the_settings_of_the_process_alone(path):
    db = fpdask.open_database(path)

    def settings():
        blas = [each["num_threads"] for each in threadpool_info()]
        return dask.config.get("num_workers", None), blas, list(warnings.filters)

    fpdask.match(db, np.arange(40))
    with threadpool_limits(5, user_api="blas"), ThreadPoolExecutor(4) as pool:
        before = settings()
        list(pool.map(lambda _: fpdask.match(db, np.arange(40)), range(12)))
        assert settings() == before


def test_an_adaptive_cluster_starts_from_no_workers_and_refines_a_batch(path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    batch = {"a": measured(2.7182), "b": measured(4.1234)}
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **options) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        found = fpdask.discover(batch, path, refine=True, models="ogden")
        tasks = cluster.scheduler.task_prefixes
        assert tasks["discover"].state_counts["memory"] == 2 and "scan_chunk" not in tasks
        assert not any("fingerprint" in name for name in tasks)  # a task waits for no other
        wrong = fpdask.Measurement.from_arrays(pure_shear=(STRETCH, STRETCH - 1))
        with pytest.raises(FpdaskError, match="measurement c: "):
            fpdask.discover({"c": wrong, "d": measured(2)}, path)
    np.testing.assert_allclose(found.alpha.sel(measurement=["a", "b"]), [2.7182, 4.1234], rtol=1e-4)
