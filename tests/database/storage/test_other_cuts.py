"""Shards that another release cut in other places are kept, mended and appended to."""

import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database.batches import batches_of
from fpdask.database.storage.source import MANIFEST
from tests.database.helpers import FIXTURES, OGDEN, flip_bit_in, spec_of, stamps

OLD = FIXTURES.with_name("long-shards-0.1.0")
SPEC = tomllib.loads((OLD / "spec.toml").read_text())


@pytest.fixture
def old(tmp_path, output):
    shutil.copytree(OLD, tmp_path, dirs_exist_ok=True)
    assert not stamps(OLD / "db").keys() & {b.name for b in batches_of(fpdask.load_spec(SPEC))}
    return output


def assert_as_released(db):
    released = fpdask.open_database(OLD / "db.nc").compute()
    xr.testing.assert_allclose(db[list(released)].compute(), released, atol=1e-7)


def test_an_intact_database_is_not_built_twice(old):
    with pytest.raises(FpdaskError, match="holds all of this intact"):
        fpdask.save_database(fpdask.build_database(SPEC), old, append=True)


def test_damage_is_mended(old):
    path = max(old.glob("*.nc")) if old.is_dir() else old
    flip_bit_in(path, fpdask.open_database(old).fingerprint[1, -1].values)
    with pytest.raises(FpdaskError, match="damaged shard"):
        fpdask.verify_database(old)
    fpdask.save_database(fpdask.build_database(SPEC), old)
    fpdask.verify_database(old)
    assert_as_released(fpdask.open_database(old))
    assert old.is_file() or stamps(old).keys() == stamps(OLD / "db").keys()


def test_appending_adds_only_the_new_grid(old):
    added = {"name": "neo_hooke", "c10": [1.0, 2.0], "theta_vol": 1.0}
    reports, grown = [], fpdask.build_database(SPEC | {"models": [*SPEC["models"], added]})
    fpdask.save_database(grown, old, append=True, progress=lambda done, _: reports.append(done))
    assert reports == [1110, 1112]
    fpdask.verify_database(old)
    assert_as_released(fpdask.open_database(old).isel(entry=slice(1110)).drop_vars("c10"))


def test_a_stopped_build_is_finished(tmp_path):
    folder, reports = shutil.copytree(OLD / "db", tmp_path / "db"), []
    (folder / MANIFEST).unlink()
    min(folder.glob("*.nc")).unlink()
    db = fpdask.build_database(SPEC)
    fpdask.save_database(db, folder, progress=lambda done, _: reports.append(done))
    assert reports[0] == 540
    assert_as_released(fpdask.open_database(folder))


@pytest.mark.parametrize("seed", range(10))
def test_any_stored_runs_leave_a_grid_covered_once(seed, monkeypatch):
    spec, random, stored = fpdask.load_spec(spec_of(OGDEN)), np.random.default_rng(seed), {}
    with monkeypatch.context() as patch:
        for _ in range(6):
            run = tuple(sorted(random.choice(spec.size + 1, 2, replace=False).tolist()))
            patch.setattr("fpdask.database.batches._between", lambda *_, run=run: [run])
            stored[batches_of(spec)[0].name] = run[1] - run[0]
    batches = batches_of(spec, stored)
    assert [b.start for b in batches] + [spec.size] == [0] + [b.stop for b in batches]
    assert next(iter(stored)) in {batch.name for batch in batches}
