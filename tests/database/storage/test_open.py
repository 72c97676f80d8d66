"""Opening, joining and reading stored databases."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database.storage.open import source_of, take_entries
from fpdask.database.storage.source import MANIFEST
from tests.database.helpers import GENT, NEO_HOOKE, OGDEN, assert_holds, flip_bit_in, spec_of


@pytest.mark.parametrize("entries", [1000, 2500, 5000])
def test_chunking_never_changes_what_is_read(output, entries, monkeypatch):
    wide = {"kind": "homogeneous", "uniaxial": {"from": 1, "to": 2, "count": 300}}
    db = fpdask.build_database(spec_of(NEO_HOOKE, OGDEN, GENT, experiment=wide))
    fpdask.save_database(db, output)
    monkeypatch.setattr("fpdask.database.storage.open.CHUNK_BYTES", 800 * entries)
    monkeypatch.setattr("fpdask.database.storage.open._LABELS_AT_ONCE", 1000)
    assert_holds(output, db)
    opened = fpdask.open_database(output)
    assert opened.chunks["component"] == (300,) and len(opened.chunks["entry"]) > 1
    positions = np.random.default_rng(entries).integers(-3101, 3101, 40)
    expected = db.isel(entry=positions).compute()
    xr.testing.assert_identical(take_entries(opened, positions), expected)
    with pytest.raises(IndexError):
        take_entries(opened, [3101])


def test_a_selection_reads_only_its_own_part(db, stored, monkeypatch):
    monkeypatch.setattr("fpdask.database.storage.open._chunk_entries", lambda header: 1000)
    opened = fpdask.open_database(stored)
    path = next(stored.glob("gent*")) if stored.is_dir() else stored
    flip_bit_in(path, db.fingerprint[5, 3010].values)
    xr.testing.assert_identical(opened.isel(entry=0).compute(), db.isel(entry=0).compute())
    np.testing.assert_array_equal(opened.alpha, db.alpha)
    with pytest.raises(FpdaskError, match="damaged"):
        opened.isel(entry=3010).compute()


def test_only_the_whole_unchanged_database_has_a_source(db, stored):
    opened = fpdask.open_database(stored)
    assert source_of(opened).path == source_of(opened.copy(deep=True)).path == stored
    changed = opened.isel(entry=slice(None, None, -1)), opened.where(opened.alpha > 2)
    changed += opened.isel(component=[1, 2]), opened.assign_coords(c10=opened.c10 * 2)
    assert [source_of(each) for each in (db, *changed)] == [None] * 5
    opened["load"].values[0] = 3
    assert source_of(opened) is None


def test_a_list_unites_models_and_parameters(db, tmp_path):
    parts = [fpdask.build_database(spec_of(model)) for model in (NEO_HOOKE, OGDEN, GENT)]
    fpdask.save_database(parts[0], tmp_path / "a.nc")
    fpdask.save_database(parts[1], tmp_path / "b")
    joined = fpdask.open_database([tmp_path / "a.nc", tmp_path / "b", parts[2].compute()])
    assert joined.chunks["component"] == (40,)
    fpdask.save_database(joined, tmp_path / "all.nc")
    assert_holds(tmp_path / "all.nc", db)


def test_a_list_of_unlike_databases_is_refused(db):
    def own(energy):
        return fpdask.build_database(spec_of({"name": "mine", "energy": energy, "c": 1.0}))

    shear = {"kind": "homogeneous", "pure_shear": db["load"].values.tolist()}
    with pytest.raises(FpdaskError, match="different experiments"):
        fpdask.open_database([db, fpdask.build_database(spec_of(GENT, experiment=shear))])
    with pytest.raises(FpdaskError, match="another energy under the name mine"):
        fpdask.open_database([own("c * (I1 - 3)"), own("c * (I2 - 3)")])
    with pytest.raises(FpdaskError, match="empty"):
        fpdask.open_database([])


def test_a_relative_path_survives_a_change_of_folder(db, stored, monkeypatch):
    monkeypatch.chdir(stored.parent)
    opened = fpdask.open_database(stored.name)
    monkeypatch.chdir(stored.parent.parent)
    xr.testing.assert_identical(opened.compute(), db.compute())


def test_a_database_replaced_after_opening_is_an_error(db, stored):
    opened = fpdask.open_database(stored)
    fpdask.save_database(db.isel(entry=slice(None, None, -1)), stored, overwrite=True)
    for read in (opened.fingerprint.compute, lambda: take_entries(opened, [0])):
        with pytest.raises(FpdaskError, match=rf"{stored}.* (was replaced|is missing)"):
            read()


def test_copies_that_xarray_wrote_open_too(db, tmp_path):
    fpdask.save_database(db, tmp_path / "db.nc")
    fpdask.open_database(tmp_path / "db.nc").to_netcdf(tmp_path / "names.nc")
    xr.load_dataset(tmp_path / "db.nc").to_netcdf(tmp_path / "codes.nc")
    for name in ("names.nc", "codes.nc"):
        assert_holds(tmp_path / name, db)
        with pytest.raises(FpdaskError, match="no checksums"):
            fpdask.verify_database(tmp_path / name)


def test_threads_may_read_and_write_at_once(db, stored):
    def copy(number):
        path = stored.with_name(f"copy{number}.nc")
        fpdask.save_database(fpdask.open_database(stored), path)
        return path

    with ThreadPoolExecutor(4) as pool:
        for path in pool.map(copy, range(6)):
            assert_holds(path, db)


def test_what_is_no_database_is_named(tmp_path):
    (tmp_path / "text.nc").write_text("stretch,stress")
    (tmp_path / "empty.nc").touch()
    (tmp_path / "folder").mkdir()
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc")
    for name in ("text.nc", "empty.nc", "folder", "other.nc"):
        with pytest.raises(FpdaskError, match=rf"{name}.* not an fpdask database"):
            fpdask.open_database(tmp_path / name)
    with pytest.raises(FpdaskError, match="no such database"):
        fpdask.open_database(tmp_path / "absent.nc")


def test_a_newer_format_is_refused(stored):
    if stored.is_dir():
        text = (stored / MANIFEST).read_text()
        (stored / MANIFEST).write_text(text.replace('"fpdask_format": 1', '"fpdask_format": 99'))
    else:
        with netCDF4.Dataset(stored, "r+") as file:
            file.fpdask_format = 99
    with pytest.raises(FpdaskError, match=r"format version 99.*Upgrade fpdask"):
        fpdask.open_database(stored)


def test_a_database_can_be_moved(db, stored):
    assert_holds(shutil.move(stored, stored.with_name("moved")), db)
