"""Damage is an error that names the shard, and the same build mends just that shard."""

import shutil

import dask
import netCDF4
import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError
from fpdask.database.storage.source import MANIFEST
from tests.database.helpers import (
    GENT,
    NEO_HOOKE,
    OGDEN,
    assert_holds,
    flip_bit_in,
    identity,
    spec_of,
    stamps,
)


def edit(path, name, index, value):
    """A change that netCDF's own checksums accept."""
    with netCDF4.Dataset(path, "r+") as file:
        file[name][index] = value


def swap_for_another_build(path, db):
    other = path.parent.with_name("other")
    fpdask.save_database(fpdask.build_database(spec_of(GENT | {"theta": 2.0})), other)
    shutil.copy(next(other.glob("*.nc")), path)


def zero_first_string(path, db):
    data = bytearray(path.read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 16] = bytes(16)
    path.write_bytes(data)


DAMAGE = {
    "string heap": zero_first_string,
    "missing": lambda path, db: path.unlink(),
    "emptied": lambda path, db: path.write_bytes(b""),
    "truncated": lambda path, db: path.write_bytes(path.read_bytes()[:-100]),
    "bit flipped": lambda path, db: flip_bit_in(path, db.fingerprint[5, 3010].values),
    "zeroed": lambda path, db: edit(path, "fingerprint", ..., 0),
    "relabelled": lambda path, db: edit(path, "load", 3, 9.0),
    "swapped": swap_for_another_build,
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_shard_is_named_never_searched_and_mended(db, tmp_path, damage, simulated):
    folder = tmp_path / "db"
    fpdask.save_database(db, folder)
    before, whole, shard = stamps(folder), identity(folder), next(folder.glob("gent*"))
    damage(shard, db)
    with pytest.raises(FpdaskError, match=rf"1 damaged shard:\n  {shard.name}"):
        fpdask.verify_database(folder)
    with pytest.raises(FpdaskError, match=shard.name):
        fpdask.match(fpdask.open_database(folder), np.ones((1, 40)))
    simulated.clear()
    fpdask.save_database(db, folder)
    assert simulated == [100]
    assert {name for name, stamp in stamps(folder).items() if stamp != before[name]} == {shard.name}
    assert identity(folder) == whole
    fpdask.verify_database(folder)


def test_a_joined_file_is_mended_from_the_chunk_that_is_damaged(db, tmp_path, simulated):
    path = tmp_path / "db.nc"
    fpdask.save_database(db, path)
    whole = identity(path)
    flip_bit_in(path, db.fingerprint[5, 3010].values)
    with pytest.raises(FpdaskError, match="gent-"):
        fpdask.verify_database(path)
    simulated.clear()
    fpdask.save_database(db, path)
    assert 100 in simulated and 1 not in simulated and sum(simulated) < 3000
    assert identity(path) == whole
    assert_holds(path, db)


def test_a_truncated_file_says_how_to_replace_it(db, tmp_path):
    path = tmp_path / "db.nc"
    fpdask.save_database(db, path)
    path.write_bytes(path.read_bytes()[:500_000])
    for use in (fpdask.open_database, fpdask.verify_database):
        with pytest.raises(FpdaskError, match=r"db.nc is truncated.*overwrite=True"):
            use(path)
    fpdask.save_database(db, path, overwrite=True)
    assert_holds(path, db)


@pytest.mark.parametrize("text", [None, "", "[]", "edited"])
def test_a_lost_manifest_is_rewritten_without_simulating(db, tmp_path, text, simulated):
    fpdask.save_database(db, tmp_path)
    manifest = tmp_path / MANIFEST
    if text is None:
        manifest.unlink()
    else:
        manifest.write_text(manifest.read_text().replace("100", "99") if text == "edited" else text)
    with pytest.raises(FpdaskError, match=r"incomplete|damaged"):
        fpdask.open_database(tmp_path)
    with pytest.raises(FpdaskError, match=r"no finished database|damaged"):
        fpdask.save_database(db.isel(entry=[0]), tmp_path, append=True)
    simulated.clear()
    fpdask.save_database(db, tmp_path)
    assert not simulated
    assert_holds(tmp_path, db)


def test_a_grown_database_is_mended_by_each_build_that_made_it(db, tmp_path):
    first, second = (fpdask.build_database(s) for s in (spec_of(NEO_HOOKE, OGDEN), spec_of(GENT)))
    fpdask.save_database(first, tmp_path)
    fpdask.save_database(second, tmp_path, append=True)
    for pattern in ("neo_hooke*", "gent*"):
        next(tmp_path.glob(pattern)).unlink()
    with pytest.raises(FpdaskError, match=r"(?s)gent-.*another build"):
        fpdask.save_database(first, tmp_path)
    fpdask.save_database(second, tmp_path, append=True)
    assert_holds(tmp_path, db)


def stop_after(entries):
    def progress(done, total):
        if done >= entries:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("step", [1, 2], ids=["build", "selection"])
def test_a_stopped_save_resumes_and_never_mixes(db, output, simulated, step, monkeypatch):
    monkeypatch.setattr("fpdask.database.storage.plans.CHUNK_BYTES", 100_000)
    chosen = db.isel(entry=slice(None, None, step)) if step > 1 else db
    other = fpdask.build_database(spec_of(OGDEN | {"theta": [3.0, 4.0]}))
    for each in (other, chosen):
        with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler="sync"):
            fpdask.save_database(each, output, progress=stop_after(1000))
        with pytest.raises(FpdaskError, match="incomplete"):
            fpdask.open_database(output)
    simulated.clear()
    reports = []
    fpdask.save_database(chosen, output, progress=lambda done, _: reports.append(done))
    assert reports[0] >= 1000
    if chosen is db:  # the shards of a selection straddle batches
        assert sum(simulated) == 3101 - reports[0]
    assert_holds(output, chosen)
