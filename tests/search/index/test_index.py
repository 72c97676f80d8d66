import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import fpdask
from fpdask import FpdaskError, build_index, match, open_database, open_index, save_database
from fpdask.search.index import fetch
from fpdask.search.index import look_up as lookup
from fpdask.search.index.index import index_of
from tests.search.toys import FORCES, database_of, noisy_queries, raw_fingerprints, smooth_database

DB = smooth_database(50)
FIXTURES = Path(__file__).parents[2] / "fixtures"


def indexed(db, path):
    save_database(db, path)
    return build_index(path)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return indexed(DB, tmp_path_factory.mktemp("index") / "toy.nc")


@pytest.fixture
def no_scan(monkeypatch):
    monkeypatch.setattr(lookup, "scan", lambda *_: pytest.fail("the index gave way to the scan"))


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "small.nc"
    save_database(smooth_database(6), path)
    return path


def assert_as_the_scan(index, db, queries, **options):
    xr.testing.assert_identical(match(index, queries, **options), match(db, queries, **options))


@pytest.mark.parametrize("noise", [0, 1e-6, 0.01, 0.05, 0.2, 100])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"k": 25},
        {"k": 3, "per_model": True},
        {"exclude": "demiray", "per_model": True},
        {"models": ["gent"], "k": 2},
        {"sparsity": 1e-3, "k": 4, "per_model": True},
        {"weights": np.where(DB.kind == "force", 7.0, 0.1)},
    ],
)
def test_the_index_gives_the_scans_bits(index, no_scan, noise, options):
    assert_as_the_scan(index, DB, noisy_queries(DB, 30, noise), **options)


@pytest.mark.parametrize("options", [{}, {"k": 7, "per_model": True, "sparsity": 1e-3}])
def test_a_few_queries_are_walked_without_compiling(index, no_scan, monkeypatch, options):
    monkeypatch.setattr(lookup.walk, "compiled_walk", lambda: pytest.fail("it was compiled"))
    assert_as_the_scan(index_of(index.database), DB, noisy_queries(DB, 9, 0.05), **options)


@pytest.mark.parametrize("first", ["h5py", "netCDF4"])
def test_only_an_opened_index_loads_numba_and_h5py(index, first):
    """The two libraries each bring an HDF5 of their own, so both orders of import are tried."""
    script = f"""
import sys, {first}, fpdask, numpy
from fpdask.search.index.index import index_of
db = fpdask.open_database({str(index._source.path)!r})
alone = fpdask.match(index_of(db), numpy.ones(40), k=3)
assert not {{"numba", "h5py"}} - {{{first!r}}} & set(sys.modules)
index = fpdask.open_index(db)
assert fpdask.match(index, numpy.ones(40), k=3).identical(alone)
assert "numba" in sys.modules and all(raw._offsets.all() for raw in index._fetcher._raw.values())
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_queries_in_several_runs_and_tables(index, no_scan, monkeypatch):
    monkeypatch.setattr(lookup, "_NUMBERS_AT_ONCE", 17 * len(index._file.coordinate_map))
    monkeypatch.setattr(lookup, "_SPARE_CANDIDATES", 200)
    assert_as_the_scan(index, DB, noisy_queries(DB, 40, 0.05), k=20)


@pytest.mark.parametrize("seed", range(3))
def test_entries_closer_than_float32_resolves(tmp_path, no_scan, seed):
    """Each of a few wide-spread entries has copies that differ from the seventh digit on."""
    rng = np.random.default_rng(seed)
    plane = rng.normal(size=(3, DB.sizes["component"]))
    spots = np.repeat(rng.normal(size=(5, 3)), 100, axis=0)
    db = database_of((spots + 1e-7 * rng.normal(size=spots.shape)) @ plane)
    queries = np.concatenate([noisy_queries(db, 20, noise, seed) for noise in (0, 0.05)])
    assert_as_the_scan(indexed(db, tmp_path / "close.nc"), db, queries)


def test_queries_opposite_to_every_entry(index, no_scan):
    assert_as_the_scan(index, DB, -noisy_queries(DB, 10, 0.01), k=3, per_model=True)


def test_k_beyond_the_database(index, no_scan):
    assert_as_the_scan(index, DB, noisy_queries(DB, 1, 0.01), k=10**6)


def test_few_entries_are_scored_in_full(index, monkeypatch):
    taken = []
    fetch = index._fetcher.fetch
    monkeypatch.setattr(index._fetcher, "fetch", lambda at: taken.extend(at) or fetch(at))
    match(index, noisy_queries(DB, 50, 0.05))
    assert 0 < len(taken) < 50 * 20


@pytest.mark.parametrize("seed", range(6))
def test_any_data_is_searched_exactly(tmp_path, no_scan, seed):
    """Clusters of every tightness down to rounding, with exact copies, shuffled."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 2500))
    centres = rng.normal(size=(rng.integers(1, 40), DB.sizes["component"]))
    spread = 10.0 ** rng.uniform(-17, 0, (count, 1)) * rng.integers(0, 2, (count, 1))
    raw = rng.choice(centres, count) + spread * rng.normal(size=(count, centres.shape[1]))
    db = database_of(raw, rng.choice(["gent", "demiray"], count))
    index = indexed(db, tmp_path / "random.nc")
    queries = np.concatenate([noisy_queries(db, 5, noise, seed) for noise in (0, 1e-9, 0.2)])
    assert_as_the_scan(index, db, queries, k=int(rng.integers(1, 20)), per_model=True)


def test_the_tie_of_neo_hooke_and_ogden(tmp_path, no_scan):
    index = indexed(fpdask.build_database("paper-homogeneous"), tmp_path / "paper.nc")
    db = index.database.compute()
    hits = match(index, db.fingerprint.values[:, db.model == "ogden"].T, k=2)
    assert db.model.values[hits.entry[19]].tolist() == ["neo_hooke", "ogden"]
    assert_as_the_scan(index, db, db.fingerprint, k=2, per_model=True)


def test_a_missing_zero_step_needs_no_scan(index, no_scan):
    assert_as_the_scan(index, DB, np.where(DB["load"] == 0, np.nan, noisy_queries(DB, 9, 0.05)))


def test_what_the_index_cannot_serve_is_scanned(index, monkeypatch):
    queries = noisy_queries(DB, 6, 0.05)
    assert_as_the_scan(index, DB, queries, displacement_penalty=0.5)
    assert_as_the_scan(index, DB, queries, weights=np.arange(DB.sizes["component"]))
    queries[1, 12] = queries[4, FORCES:] = np.nan
    assert_as_the_scan(index, DB, queries, k=2, per_model=True)
    monkeypatch.setattr(lookup, "_SPARE_CANDIDATES", -3)
    assert_as_the_scan(index, DB, queries)


def test_an_index_larger_than_its_cache(index, no_scan, monkeypatch):
    monkeypatch.setattr("fpdask.search.index.file.CACHE_BYTES", 60_000)
    small = index_of(index.database)
    batches = [noisy_queries(DB, 12, 0.05, seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        hits = list(threads.map(lambda q: match(small, q, k=3, per_model=True), batches))
    for found, queries in zip(hits, batches, strict=True):
        xr.testing.assert_identical(found, match(DB, queries, k=3, per_model=True))
    assert 0 < sum(array.nbytes for array in small._file._groups.arrays.values()) <= 60_000


def test_a_damaged_database_is_an_error(stored):
    build_index(stored)
    with netCDF4.Dataset(stored, "a") as file:
        file["fingerprint"][3] = 0.5
    with pytest.raises(FpdaskError, match="is damaged"):
        match(open_index(stored), np.ones(40))


def test_raw_chunks_are_used_and_a_flipped_bit_is_noticed(tmp_path, monkeypatch):
    path, query, served = tmp_path / "toy.nc", raw_fingerprints(DB)[0], []
    read = fetch._RawChunks.read
    monkeypatch.setattr(fetch._RawChunks, "read", lambda *a: served.append(read(*a)) or served[-1])
    indexed(DB, path)
    match(open_index(path), np.array([query, raw_fingerprints(DB)[-1]]))
    assert served and all(chunk is not None for chunk in served)
    content = bytearray(path.read_bytes())
    content[content.index(DB.fingerprint.values[3, :4].tobytes())] ^= 1
    path.with_name("flipped.nc").write_bytes(content)
    path.with_name("flipped.nc").replace(path)
    with pytest.raises(FpdaskError, match="damaged"):
        match(open_index(path), query)


@pytest.mark.parametrize(
    "select",
    [
        lambda db: db.transpose("entry", "component"),
        lambda db: db.isel(component=slice(None, None, -3)),
        lambda db: db.where(DB["load"] > 0.3),
        lambda db: db.where(db.alpha > 1),
        lambda db: db.assign(fingerprint=db.fingerprint.astype("f4")),
    ],
)
def test_a_saved_selection_has_an_index_too(select, tmp_path, no_scan):
    db = select(smooth_database(8))
    queries = np.random.default_rng(0).random((5, db.sizes["component"]))
    index = indexed(db, tmp_path / "selection.nc")
    for database in (index, index.database):
        assert_as_the_scan(database, db, queries, k=3, per_model=True)


def test_no_entry_converged(tmp_path):
    index = indexed(database_of(np.full((3, 40), np.nan)), tmp_path / "failed.nc")
    with pytest.raises(FpdaskError, match="no entry can match"):
        match(index, np.ones(40))


def test_the_index_is_under_a_fifth_of_the_database(index):
    assert index.path.stat().st_size < index.path.with_name("toy.nc").stat().st_size / 5


def test_stored_folders_lists_and_paths(stored, tmp_path):
    db = smooth_database(6)
    queries = noisy_queries(db, 5, 0.05)
    folder = f"{tmp_path}/small/"
    save_database(db, folder)
    halves = [tmp_path / "first.nc", tmp_path / "second.nc"]
    save_database(db.isel(entry=slice(50)), halves[0])
    save_database(db.isel(entry=slice(50, None)), halves[1])
    indexes = [build_index(folder), build_index(stored)]
    assert indexes[0].path != indexes[1].path
    copy = pickle.loads(pickle.dumps(indexes[0]))
    for database in (stored, folder, halves, open_database(stored).persist(), *indexes, copy):
        assert_as_the_scan(database, db, queries, k=3, per_model=True)


def test_on_a_cluster(tmp_path, monkeypatch):
    save_database(DB, tmp_path / "toy.nc")
    queries = noisy_queries(DB, 40, 0.05)
    expected = match(DB, queries, k=3, per_model=True)
    monkeypatch.setattr(lookup, "_QUERIES_PER_TASK", 16)
    monkeypatch.setattr(
        lookup, "_bounded_entries", lambda *_, **__: pytest.fail("the client searched")
    )
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback):
        index = build_index(tmp_path / "toy.nc")
        for db in (index, index.database, index.database.chunk(entry=700).persist()):
            xr.testing.assert_identical(match(db, queries, k=3, per_model=True), expected)


def test_only_a_whole_stored_database_has_an_index(stored):
    assert index_of(open_database(stored)) is None
    with pytest.raises(FpdaskError, match=r"has no index. Build one"):
        open_index(stored)
    build_index(stored)
    db = open_database(stored)
    assert index_of(db).path == stored.with_name("small.index.nc")
    assert index_of(db.isel(entry=slice(9))) is None
    with pytest.raises(FpdaskError, match="save_database"):
        build_index(db.isel(entry=slice(9)))


def test_a_stale_index_is_refused_and_replaced_without_a_flag(stored, cli):
    old = build_index(stored)
    changed = smooth_database(6).isel(entry=slice(None, None, -1))
    save_database(changed, stored, overwrite=True)
    with pytest.raises(FpdaskError, match=r"stale.*Run `build_index"):
        open_index(stored)
    with pytest.raises(FpdaskError, match="replaced"):
        match(old, raw_fingerprints(changed)[0])
    assert cli("index", stored).status == 0
    assert match(open_index(stored), raw_fingerprints(changed)[0]).entry.item() == 0


@pytest.mark.parametrize("name", ["section_low", "group_residual", "coefficients", "position"])
def test_altered_numbers_are_noticed(stored, cli, name):
    path = build_index(stored).path
    altered = shutil.copy(path, path.with_name("altered.nc"))
    with netCDF4.Dataset(altered, "a") as file:
        file[name][:] = 0
    altered.replace(path)
    with pytest.raises(FpdaskError, match=r"is damaged. Replace it"):
        match(index_of(open_database(stored)), np.ones(40), per_model=True)
    with pytest.raises(FpdaskError, match="is damaged"):
        open_index(stored)
    assert cli("index", stored).status == 2
    assert cli("index", stored, "--overwrite").status == 0
    match(open_index(stored), np.ones(40), per_model=True)


def test_what_is_no_index_is_neither_read_nor_overwritten(stored):
    path = build_index(stored).path
    whole = path.read_bytes()
    newer = shutil.copy(path, path.with_name("newer.nc"))
    with netCDF4.Dataset(newer, "a") as file:
        file.fpdask_index_format = 99
    for content, message in [
        (whole[: len(whole) // 2], "damaged"),
        (stored.read_bytes(), "not an fpdask index"),
        (newer.read_bytes(), "newer fpdask"),
    ]:
        path.unlink()
        path.write_bytes(content)
        for function in (open_index, build_index):
            with pytest.raises(FpdaskError, match=message):
                function(stored)
        assert path.read_bytes() == content


def test_an_interrupted_build_leaves_no_file(stored):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_index(stored, progress=interrupt)
    assert list(stored.parent.iterdir()) == [stored]


def test_the_command_keeps_a_sound_index(stored, cli):
    assert "small.index.nc" in cli("index", stored).out
    written = stored.with_name("small.index.nc").stat().st_mtime_ns
    again = cli("index", stored)
    assert (again.status, "up to date" in again.out) == (0, True)
    assert stored.with_name("small.index.nc").stat().st_mtime_ns == written
    assert cli("index", stored.with_name("absent.nc")).status == 2


def test_format_1_stays_readable(no_scan):
    index = open_index(FIXTURES / "indexed-1.nc")
    db = index.database.compute()
    assert_as_the_scan(index, db, db.fingerprint, k=2, per_model=True)
