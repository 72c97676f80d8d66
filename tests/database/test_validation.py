"""Datasets that plain xarray opened or joined are understood or refused, never misread."""

import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError
from fpdask.database.storage.open import source_of
from tests.database.helpers import FIXTURES, NEO_HOOKE, TENSION, assert_holds, spec_of

RANGES = {"theta": 1.0, "alpha": [0.1, 0.2, 0.3]}
DEMIRAY, GENT = {"name": "demiray", **RANGES}, {"name": "gent", **RANGES}
MINE = {"name": "mine", "energy": "theta * (I2**alpha - 3**alpha)", **RANGES}
OTHER = MINE | {"name": "other", "energy": "theta * (I1**alpha - 3**alpha)"}


def built(*models, **options):
    return fpdask.build_database(spec_of(*models, **options))


def shards_of(folder):
    return xr.open_mfdataset(sorted(folder.glob("*.nc")), combine="nested", concat_dim="entry")


def header_of(path):
    return source_of(fpdask.open_database(path)).header


def names_in(db):
    return np.array(db.model.flag_meanings.split())[db.model.values].tolist()


def assert_finds_gent(db):
    gent = built(GENT).isel(entry=[1]).compute()
    query = (7 * gent.fingerprint * gent.force_norm).reset_coords(drop=True).rename(entry="test")
    found = fpdask.discover(query, db).isel(test=0)
    assert (found.model, found.alpha, found.theta) == ("gent", 0.2, pytest.approx(7))


def test_a_file_that_plain_xarray_opened(tmp_path):
    fpdask.save_database(built(NEO_HOOKE, DEMIRAY, GENT), tmp_path / "db.nc")
    for chunks in (None, {}):
        with xr.open_dataset(tmp_path / "db.nc", chunks=chunks) as db:
            assert_finds_gent(db)
            assert_finds_gent(db.isel(entry=slice(2, None)))


def test_an_old_specimen_that_plain_xarray_opened():
    opened = fpdask.open_database(xr.load_dataset(FIXTURES / "specimen.nc"))
    assert opened.model.values.tolist() == ["neo_hooke"] * 2 + ["demiray"] * 2


def test_plain_xarray_labels_the_shards_of_a_folder_rightly(tmp_path):
    fpdask.save_database(built(NEO_HOOKE, DEMIRAY, GENT), tmp_path / "db")
    with shards_of(tmp_path / "db") as db:
        assert names_in(db) == ["demiray"] * 3 + ["gent"] * 3 + ["neo_hooke"]
        assert_finds_gent(db)
        fpdask.save_database(db, tmp_path / "copy.nc")
    assert fpdask.open_database(tmp_path / "copy.nc").c10[-1] == 1


def test_models_that_are_appended_get_codes_of_their_own(tmp_path):
    fpdask.save_database(built(OTHER), tmp_path / "db")
    fpdask.save_database(built(MINE), tmp_path / "db", append=True)
    with shards_of(tmp_path / "db") as db:
        assert names_in(db) == ["mine"] * 3 + ["other"] * 3


def test_old_shards_that_all_code_their_model_as_zero_are_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("fpdask.database.header.Header.codes", property(lambda h: h.model_names))
    fpdask.save_database(built(DEMIRAY, GENT), tmp_path / "db")
    with shards_of(tmp_path / "db") as db:
        assert set(names_in(db)) == {"demiray"}
        db.load().to_netcdf(tmp_path / "copy.nc")
        for each in (db, tmp_path / "copy.nc"):
            with pytest.raises(FpdaskError, match="entry 5 is labelled demiray"):
                assert_finds_gent(each)


@pytest.mark.parametrize("prepare", [lambda db: db, xr.Dataset.compute, xr.Dataset.chunk])
def test_concat_is_understood(prepare, tmp_path):
    joined = xr.concat([prepare(built(DEMIRAY)), prepare(built(GENT))], "entry")
    assert_finds_gent(joined)
    fpdask.save_database(joined, tmp_path / "db.nc")
    assert_finds_gent(tmp_path / "db.nc")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (built(GENT), built(MINE), "'mine', but not its definition"),
        (built(MINE), built(OTHER | {"name": "mine"}), "entry 3 is labelled mine"),
        (built(GENT), built(GENT, experiment={**TENSION, "uniaxial": [*range(2, 42)]}), "differ"),
    ],
)
def test_a_concat_that_lost_something_is_refused(first, second, message):
    joined = xr.concat([first, second], "entry", coords="different", compat="equals")
    with pytest.raises(FpdaskError, match=message):
        fpdask.match(joined, np.ones(40))


def test_an_unstacked_database_is_refused_and_a_stacked_one_understood():
    grid = fpdask.grid(built(GENT | {"theta": [1.0, 2.0]}), "gent").drop_vars("entry")
    with pytest.raises(FpdaskError, match=r"lies over theta, alpha.*stack"):
        fpdask.match(grid, np.ones(40))
    assert_finds_gent(grid.stack(entry=["theta", "alpha"]))


@pytest.mark.parametrize(
    "attrs", [{"models": "[{}]"}, {"experiment": "tension"}, {"fpdask_format": 99}]
)
def test_attributes_that_were_changed_are_refused(attrs):
    with pytest.raises(FpdaskError, match=r"were changed|newer format"):
        fpdask.match(built(GENT).assign_attrs(attrs), np.ones(40))


@pytest.mark.parametrize("output", ["db.nc", "db"])
def test_a_new_database_says_how_to_select(tmp_path, output):
    path = tmp_path / output
    assert fpdask.build_database("paper-homogeneous").select == "score"
    fpdask.save_database(built(GENT), path)
    fpdask.save_database(
        fpdask.build_database(spec_of(MINE) | {"select": "score"}), path, append=True
    )
    assert fpdask.open_database(path).select == "plausible"
    scoring = fpdask.build_database(spec_of(GENT) | {"select": "score"})
    fpdask.save_database(scoring, path, overwrite=True)
    assert_holds(path, scoring)


@pytest.mark.parametrize("lost", ["gent*", "*.nc", "[gm]*"])
def test_mending_an_old_folder_keeps_it_as_it_was(tmp_path, lost):
    path = shutil.copytree(FIXTURES / "homogeneous", tmp_path / "db")
    before = fpdask.open_database(path).compute()
    for file in path.glob(lost):
        file.unlink()
    fpdask.save_database(fpdask.build_database(FIXTURES / "homogeneous.toml"), path)
    xr.testing.assert_allclose(fpdask.open_database(path).compute(), before, rtol=1e-14)
    assert fpdask.open_database(path).attrs == before.attrs
    assert header_of(path).digest == header_of(FIXTURES / "homogeneous").digest  # for its index


@pytest.mark.parametrize("name", ["homogeneous.nc", "homogeneous"])
def test_an_old_database_grows_and_stays_without_select(tmp_path, name):
    copy = shutil.copy if name.endswith(".nc") else shutil.copytree
    path = copy(FIXTURES / name, tmp_path / name)
    more = fpdask.build_database(FIXTURES / "homogeneous.toml", models=[NEO_HOOKE])
    fpdask.save_database(more, path, append=True)
    fpdask.save_database(more.compute(), path, append=True)
    fpdask.verify_database(path)
    db = fpdask.open_database(path)
    assert "select" not in db.attrs
    assert db.model.values.tolist() == ["gent"] * 3 + ["squared"] * 2 + ["neo_hooke"] * 2


def plate(thickness):
    """The labels of its components do not show the thickness."""
    spec = tomllib.loads((FIXTURES / "specimen.toml").read_text())
    spec["experiment"]["thickness"] = thickness
    return fpdask.build_database(spec).compute()


@pytest.fixture(scope="module")
def plates():
    return plate(1), plate(5)


def halves(first, second):
    return [first.isel(entry=slice(2)), second.isel(entry=slice(2, None))]


JOINS = {
    "as they are": lambda a, b: xr.concat(halves(a, b), "entry"),
    "lazy": lambda a, b: xr.concat(halves(a.chunk(), b.chunk()), "entry"),
    "shuffled": lambda a, b: xr.concat(halves(a, b), "entry").isel(entry=[0, 3, 1]).chunk(),
    "renumbered": lambda a, b: xr.concat(halves(a, b), "entry").assign_coords(entry=range(4)),
    "unnumbered": lambda a, b: xr.concat([x.drop_vars("entry") for x in halves(a, b)], "entry"),
    "by coords": lambda a, b: xr.combine_by_coords(halves(a, b), combine_attrs="override"),
}


@pytest.mark.parametrize("name", JOINS)
def test_a_concat_of_two_experiments_is_refused_though_no_number_repeats(plates, name):
    thin, thick = plates
    query = thin.fingerprint.values[:, 3]
    with pytest.raises(FpdaskError, match="different experiments"):
        fpdask.match(JOINS[name](thin, thick), query)
    assert fpdask.match(JOINS[name](thin, thin), query).score == pytest.approx(1)


def test_a_concat_of_one_experiment_simulates_nothing(simulated):
    joined = xr.concat([built(DEMIRAY), built(GENT), built(GENT)], "entry")
    fpdask.scores(joined, np.ones(40))
    assert not simulated


def test_values_that_were_all_changed_earn_a_warning():
    db = built(DEMIRAY).compute().drop_vars("entry")
    with pytest.warns(UserWarning, match="entry 0 is labelled demiray"):
        fpdask.match(db.assign(force_norm=2 * db.force_norm), np.ones(40))
