"""The join copies chunks past HDF5's filters, and writes what HDF5 itself would."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import dask
import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database.storage import copying
from fpdask.database.storage.checksums import sum_of_bits
from fpdask.database.storage.output import Output
from fpdask.database.storage.raw_chunks import ChunkWriter, fletcher32
from fpdask.database.storage.source import read_source
from tests.database.helpers import NEO_HOOKE, SPEC, assert_holds, flip_bit_in, spec_of


def join(folder, path):
    source = read_source(folder)
    copying.join_files(path, source.header, int(source.starts[-1]), source.spans.items())


@pytest.fixture
def folder(db, tmp_path):
    fpdask.save_database(db, tmp_path / "db")
    return tmp_path / "db"


@pytest.mark.parametrize("words", [1, 2, 511, 512, 65_535, 200_001])
def test_the_checksum_is_that_of_hdf5(words, tmp_path):
    import h5py

    random = np.random.default_rng(words).integers(2**16, size=words)
    cases = np.array([random, np.zeros(words), np.full(words, 2**16 - 1)], "<u2")
    with h5py.File(tmp_path / "peer.h5", "w") as file:
        stored = file.create_dataset("cases", data=cases, chunks=(1, words), fletcher32=True)
        for number, case in enumerate(cases):
            _, chunk = stored.id.read_direct_chunk((number, 0))
            assert fletcher32(case) == int.from_bytes(chunk[-4:], "little")


@pytest.mark.parametrize("seed", range(2))
def test_shards_of_any_size_and_kind_of_column_are_joined(seed, tmp_path, monkeypatch):
    random = np.random.default_rng(seed)
    db = fpdask.build_database(SPEC).compute().isel(entry=slice(random.integers(1, 3101)))
    db["größe"] = "entry", random.choice(["", "a", "grün"], db.sizes["entry"])
    db["pair"] = ("entry", "side"), random.integers(9, size=(db.sizes["entry"], 2))
    if seed % 2:
        db["fingerprint"] = db.fingerprint.astype("f4")
    monkeypatch.setattr("fpdask.database.storage.plans.CHUNK_BYTES", random.integers(3e5, 8e5))
    for name in ("db", "db.nc"):
        fpdask.save_database(db, tmp_path / name)
    fpdask.verify_database(tmp_path / "db.nc")
    assert_holds(tmp_path / "db.nc", fpdask.open_database(tmp_path / "db"))
    with xr.open_dataset(tmp_path / "db.nc", engine="netcdf4") as plain:
        assert plain.fingerprint.encoding["fletcher32"]
        np.testing.assert_array_equal(plain.fingerprint, db.fingerprint)


@pytest.mark.parametrize("axis", [0, 1])
def test_runs_of_any_length_are_written_in_any_order(axis, tmp_path):
    import h5py

    random = np.random.default_rng(axis)
    values = np.moveaxis(random.random((203, 3)), 0, axis)
    edges = np.unique([0, 16, 17, 18, 64, *random.integers(203, size=6), 203])
    with h5py.File(tmp_path / "runs.h5", "w") as file, ThreadPoolExecutor(3) as threads:
        chunks = (8, 3) if axis == 0 else (3, 8)
        stored = file.create_dataset("values", values.shape, "f8", chunks=chunks, fletcher32=True)
        writer = ChunkWriter(stored, axis)

        def write(run):
            writer.write(*run, np.array_split(values.take(range(*run), axis), 3, axis))

        list(threads.map(write, random.permutation(list(pairwise(edges))).tolist()))
    with h5py.File(tmp_path / "runs.h5") as file:
        np.testing.assert_array_equal(file["values"], values)
    blocks = np.split(values, range(8, 203, 8), axis)
    assert writer.sums == [sum_of_bits(block.copy()) for block in blocks]


def test_a_file_that_cannot_be_read_raw_is_joined_too(db, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "stored_plainly", lambda _: False)
    join(folder, tmp_path / "db.nc")
    assert_holds(tmp_path / "db.nc", db)


@pytest.mark.parametrize("column", ["fingerprint", "force_norm"])
def test_a_shard_that_is_damaged_before_the_join_is_named(folder, tmp_path, column):
    shard = max(folder.glob("ogden*"))
    flip_bit_in(shard, fpdask.open_database(folder)[column].isel(entry=3000).values.ravel()[-1])
    with pytest.raises(FpdaskError, match=f"{shard.name} is .*damaged"):
        join(folder, tmp_path / "db.nc")
    assert os.listdir(tmp_path) == ["db"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_a_join_that_runs_out_of_room_loses_nothing(db, tmp_path, share):
    import resource

    path = tmp_path / "db.nc"
    fpdask.save_database(db, path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * path.stat().st_size), limits[1]))
    try:
        with pytest.raises(FpdaskError, match=os.strerror(errno.EFBIG)):
            fpdask.save_database(
                fpdask.build_database(spec_of(NEO_HOOKE | {"c10": 2.0})), path, append=True
            )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_holds(path, db)
    assert not list(tmp_path.glob(".*.tmp"))


@pytest.mark.parametrize(
    ("name", "workers", "samples", "tolerance", "warns"),
    [
        ("db.nc", 128, 578, None, True),
        ("db.nc", 16, 578, 1e-4, True),
        ("db.nc", 16, 578, None, False),
        ("db.nc", 128, 100, None, False),
        ("db", 128, 578, None, False),
    ],
)
def test_a_join_that_workers_would_wait_for_is_named_before_any_work(
    tmp_path, recwarn, monkeypatch, name, workers, samples, tolerance, warns
):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr(Output, "check_room", lambda *_: None)
    db = fpdask.build_database("paper-plate", samples=samples, tolerance=tolerance)
    with dask.config.set(num_workers=workers), pytest.raises(InterruptedError):
        fpdask.save_database(db, tmp_path / name, progress=stop)
    assert [f"'{tmp_path / 'db'}/'" in str(each.message) for each in recwarn] == [True] * warns
