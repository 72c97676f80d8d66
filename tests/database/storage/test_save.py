"""What is stored is what the Dataset holds."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database.storage.open import source_of
from tests.database.helpers import (
    GENT,
    NEO_HOOKE,
    OGDEN,
    SPEC,
    assert_holds,
    identity,
    spec_of,
    stamps,
)


def test_a_build_comes_back_and_leaves_nothing_else(db, output):
    reports = []
    fpdask.save_database(db, output, progress=lambda *pair: reports.append(pair))
    assert_holds(output, db)
    assert list(output.parent.iterdir()) == [output]
    assert reports == sorted(reports) and (reports[0], reports[-1]) == ((0, 3101), (3101, 3101))


def test_file_and_folder_have_one_identity_which_follows_the_content(db, tmp_path):
    for name, each in {"a.nc": db, "b/": db, "c.nc": db.isel(entry=slice(1, None))}.items():
        fpdask.save_database(each, f"{tmp_path}/{name}")
    assert identity(tmp_path / "a.nc") == identity(tmp_path / "b") != identity(tmp_path / "c.nc")


def test_plain_xarray_reads_files_and_shards(db, stored):
    path = next(stored.glob("neo_hooke*.nc")) if stored.is_dir() else stored
    plain = xr.load_dataset(path)
    assert plain.model.attrs["flag_meanings"].split()[plain.model.item(0)] == "neo_hooke"
    assert plain.converged.dtype == bool and {"c10", "quantity"} < set(plain.coords)
    np.testing.assert_array_equal(plain.fingerprint[:, 0], db.fingerprint[:, 0])


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs netcdf-bin")
def test_ncdump_reads_a_file(db, tmp_path):
    fpdask.save_database(db, tmp_path / "db.nc")
    text = subprocess.check_output(["ncdump", "-s", tmp_path / "db.nc"], text=True)
    assert 'model:flag_meanings = "neo_hooke blatz_ko mooney_rivlin demiray gent ' in text
    assert 'fingerprint:_Fletcher32 = "true"' in text


def edited_in_place(db):
    db["force_norm"].data[3] = 7.0
    return db


def with_extras(db):
    count = db.sizes["entry"]
    extras = {
        "rank": ("entry", np.arange(count), {"long_name": "rang é"}),
        "note": ("entry", np.array(["soft", "très dur"])[np.arange(count) % 2]),
        "pair": (("entry", "side"), np.ones((count, 2), np.float32)),
        "weight": ("component", np.arange(40.0)),
        "temperature": 23.5,
    }
    return db.assign(extras).assign_coords(lab="Zürich").assign_attrs(operator="A", counts=3)


CHANGES = {
    "reversed": lambda db: db.isel(entry=slice(None, None, -1)),
    "scattered": lambda db: db.isel(entry=[3000, 0, 3100, 0]),
    "components": lambda db: db.isel(component=slice(2, 9)),
    "masked": lambda db: db.where(db.alpha > 2),
    "masked components": lambda db: db.where(db["load"] > 1.5),
    "dropped": lambda db: db.where((db.model == "gent").compute(), drop=True),
    "in memory": lambda db: db.compute(),
    "transposed": lambda db: db.transpose("entry", "component"),
    "scaled": lambda db: db.assign(force_norm=2 * db.force_norm),
    "relabelled": lambda db: db.assign_coords(load=db["load"] + 1),
    "numbered": lambda db: db.assign_coords(entry=np.arange(db.sizes["entry"]) + 10),
    "annotated": lambda db: db.assign_attrs(note="mine"),
    "edited in place": edited_in_place,
    "extras": with_extras,
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_build_is_stored_as_it_is(db, output, change, monkeypatch):
    monkeypatch.setattr("fpdask.database.storage.plans.CHUNK_BYTES", 500_000)
    changed = change(db)
    fpdask.save_database(changed, output)
    assert_holds(output, changed)
    fpdask.verify_database(output)


def test_one_entry_is_still_a_database(db, output):
    fpdask.save_database(db.isel(entry=5), output)
    assert_holds(output, db.isel(entry=[5]))


def test_a_changed_build_simulates_each_batch_once(db, output, simulated, monkeypatch):
    monkeypatch.setattr("fpdask.database.storage.plans.CHUNK_BYTES", 300_000)
    fpdask.save_database(db.assign_attrs(note="mine"), output)
    assert sum(simulated) == db.sizes["entry"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda db: db.isel(entry=[]), "empty"),
        (lambda db: db.drop_vars("converged"), "lacks converged"),
        (lambda db: db.assign_attrs(setup={"a": 1}), "attribute setup"),
        (lambda db: db.assign_attrs(setup=None), "attribute setup"),
        (lambda db: db.assign_attrs(setup=[[1, 2], [3]]), "attribute setup"),
        (lambda db: db.assign(day=np.datetime64("2020-01-01")), "cannot store day"),
        (lambda db: db.assign({"a/b": 1}), "cannot store 'a/b'"),
        (lambda db: db.assign_coords(model=db.model.str.upper()), "not its definition"),
    ],
)
def test_what_cannot_be_stored_is_refused(db, output, change, message):
    with pytest.raises(FpdaskError, match=message):
        fpdask.save_database(change(db.compute()), output)
    assert not list(output.parent.iterdir())


@pytest.mark.parametrize("again", [SPEC, spec_of(GENT), spec_of(GENT | {"theta": 2.0})])
def test_an_output_is_replaced_only_when_asked(db, stored, again):
    other = fpdask.build_database(again)
    with pytest.raises(FpdaskError, match=r"already exists.*overwrite=True"):
        fpdask.save_database(other, stored)
    assert_holds(stored, db)
    fpdask.save_database(other, stored, overwrite=True)
    assert_holds(stored, other)
    assert list(stored.parent.iterdir()) == [stored]
    assert not stored.is_dir() or len(stamps(stored)) == len(
        source_of(fpdask.open_database(stored)).spans
    )


def test_a_database_can_be_replaced_by_a_selection_of_itself(db, stored):
    selection = fpdask.open_database(stored).isel(entry=slice(5, 2000))
    fpdask.save_database(selection, stored, overwrite=True)
    assert_holds(stored, db.isel(entry=slice(5, 2000)))


def test_a_failed_overwrite_leaves_the_old_database(db, stored):
    def fail(block):
        raise ZeroDivisionError

    broken = db.assign(force_norm=("entry", db.force_norm.data.map_blocks(fail, dtype=float)))
    with pytest.raises(ZeroDivisionError):
        fpdask.save_database(broken, stored, overwrite=True)
    assert_holds(stored, db)


def test_overwrite_deletes_nothing_that_is_not_ours(db, tmp_path):
    files = [tmp_path / name for name in ("notes.txt", "mine.nc", "manifest.json")]
    for path in files:
        path.write_text("precious")
    with pytest.raises(FpdaskError, match="not an fpdask database"):
        fpdask.save_database(db, files[1], overwrite=True)
    with pytest.raises(FpdaskError, match="holds other files"):
        fpdask.save_database(db, tmp_path)
    for each in (db, db.isel(entry=[1])):
        fpdask.save_database(each, tmp_path, overwrite=True)
    assert [path.read_text() for path in files] == ["precious"] * 3


def test_appending_simulates_only_the_new_model(db, output, simulated):
    fpdask.save_database(fpdask.build_database(spec_of(NEO_HOOKE, OGDEN)), output)
    simulated.clear()
    fpdask.save_database(db, output, append=True)
    assert simulated == [100]
    assert_holds(output, db)
    fpdask.verify_database(output)
    with pytest.raises(FpdaskError, match="holds all of this"):
        fpdask.save_database(fpdask.build_database(spec_of(GENT)), output, append=True)


def test_appending_another_experiment_is_refused_before_simulating(db, stored, simulated):
    other = spec_of(GENT, experiment={"kind": "homogeneous", "uniaxial": [1.5]})
    with pytest.raises(FpdaskError, match="different experiments"):
        fpdask.save_database(fpdask.build_database(other), stored, append=True)
    with pytest.raises(FpdaskError, match="no finished database"):
        fpdask.save_database(db, stored.with_name("absent.nc"), append=True)
    assert not simulated


def test_what_cannot_fit_is_refused_before_simulating(db, output, simulated, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    with pytest.raises(FpdaskError, match=r"3,101 entries need .* and 100 kB is free"):
        fpdask.save_database(db, output)
    assert not simulated and not list(output.parent.iterdir())
