"""The hits as a Dataset: the names of its variables, and selecting the winners with it."""

import pickle

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import FpdaskError, Material, Model
from tests.database.helpers import NEO_HOOKE, spec_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TENSION = {"kind": "homogeneous", "uniaxial": {"from": 1.1, "to": 2, "count": 10}}
DEMIRAY = {"name": "demiray", "theta": 1, "alpha": [0.1, 0.2, 0.3]}
OGDEN = {"name": "ogden", "theta": 1, "alpha": {"from": 1, "to": 5.9, "count": 50}}
SPEC = spec_of(DEMIRAY, NEO_HOOKE, OGDEN, experiment=TENSION)
DB = fpdask.build_database(SPEC).compute()
QUERIES = DB.fingerprint.values.T[[24, 44]]  # Ogden's alpha is 3 and 5
MEASUREMENT = fpdask.simulate(SPEC, Material("demiray", theta=2, alpha=0.2))


def saved(db, folder):
    fpdask.save_database(db, folder / "part.nc")
    return folder / "part.nc"


PARTS = {
    "mask": lambda db, _: db.isel(entry=db.model == "ogden"),
    "where": lambda db, _: db.where(db.alpha > 2, drop=True).chunk(entry=7),
    "sorted": lambda db, _: db.sortby("alpha", ascending=False),
    "repeated": lambda db, _: xr.concat([db.isel(entry=slice(9)), db], "entry"),
    "renumbered": lambda db, _: db.assign_coords(entry=np.arange(54) + 5),
    "reindexed": lambda db, _: db.reindex(entry=np.arange(4, 54, 2)),
    "pickled": lambda db, _: pickle.loads(pickle.dumps(db.isel(entry=slice(4, None)))),
    "lazy": lambda *_: fpdask.build_database(SPEC).isel(entry=slice(4, None, 2)),
    "opened": lambda db, tmp: fpdask.open_database(saved(db.isel(entry=slice(4, None)), tmp)),
    "by xarray": lambda db, tmp: xr.load_dataset(saved(db.isel(entry=slice(4, None)), tmp)),
}


@pytest.mark.parametrize("name", PARTS)
def test_sel_and_isel_both_give_the_winners(name, tmp_path):
    part = PARTS[name](DB, tmp_path)
    hits = fpdask.match(part, QUERIES, per_model=True)
    lazy = fpdask.match(part, QUERIES, compute=False)
    for entries in (hits.entry, hits.model_entry.sel(model="ogden"), lazy.compute().entry):
        assert part.sel(entry=entries).alpha.values.ravel().tolist() == [3, 5]
        xr.testing.assert_identical(part.sel(entry=entries), part.isel(entry=entries))
    assert part.force_norm.loc[{"entry": hits.entry[1, 0]}].alpha == 5


def test_other_numbers_are_entry_numbers(tmp_path):
    part = DB.isel(entry=slice(4, None))
    hits = fpdask.match(part, QUERIES).isel(rank=0)
    assert hits.entry.values.tolist() == [20, 40]
    for numbers in ([20, 40], hits.entry.values, xr.DataArray([20, 40])):
        assert part.sel(entry=numbers).entry.values.tolist() == [20, 40]
    assert part.sel(entry=part.sel(entry=hits.entry).entry).alpha.values.tolist() == [3, 5]
    hits.to_netcdf(tmp_path / "hits.nc")
    with pytest.warns(UserWarning, match="use isel"):
        assert part.sel(entry=xr.load_dataset(tmp_path / "hits.nc").entry).entry[0] == 20
    with xr.set_options(keep_attrs=True), pytest.warns(UserWarning, match="use isel"):
        assert part.sel(entry=hits.entry + 4).alpha.values.tolist() == [3, 5]


def test_the_winners_are_found_in_any_other_selection():
    part = DB.isel(entry=slice(4, None))
    for searched, other in [(part, DB), (DB, part), (part, part.isel(entry=slice(None, None, -2)))]:
        winners = other.sel(entry=fpdask.match(searched, DB.fingerprint.values[:, 25]).entry)
        assert winners.alpha.item() == 3.1


def test_the_index_of_entry_goes_with_any_other():
    own = xr.DataArray([1.0, 2.0], {"entry": [3, 99]})
    assert (DB.force_norm * own).entry.values.tolist() == [3]
    assert DB.assign(own=own).own.count() == 1
    assert DB.identical(DB.assign_coords(entry=("entry", DB.entry.values, DB.entry.attrs)))


def test_the_labels_of_queries_and_winners_are_both_kept_with_a_warning():
    queries = xr.DataArray(QUERIES, {"alpha": ("trial", [7, 8])}, ("trial", "component"))
    with pytest.warns(UserWarning, match="both have alpha. .* query_alpha"):
        hits = fpdask.match(DB, queries.assign_coords(query_alpha=9)).isel(rank=0)
    assert (hits.alpha.values.tolist(), hits.query_alpha) == ([3, 5], 9)
    assert hits.query_query_alpha.values.tolist() == [7, 8]
    assert fpdask.match(DB, queries.rename(alpha="true")).true.values.tolist() == [7, 8]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_entries_themselves_are_a_batch(lazy):
    db = fpdask.build_database(SPEC) if lazy else DB
    for own in (db.fingerprint.isel(entry=[1, 24]), fpdask.grid(db, "demiray").fingerprint):
        numbers = own.entry.values.tolist()
        with pytest.warns(UserWarning, match="both have"):
            assert fpdask.match(db, own).entry.values.ravel().tolist() == numbers
        assert fpdask.scores(db, own).argmax("entry").values.tolist() == numbers
        assert fpdask.posterior(db, own).argmax("entry").values.tolist() == numbers
        surface = fpdask.scores(db, own, model="demiray")
        assert surface.idxmax("alpha").values[0] == surface.query_alpha.values[0]


def test_measurements_are_a_batch():
    short = fpdask.Measurement.from_arrays(uniaxial=(DB["load"].values[:6], QUERIES[0, :6]))
    batch, options = {("a", 1): MEASUREMENT, ("b", 2): short}, {"weights": "equal"}
    for function in (fpdask.match, fpdask.scores, fpdask.posterior):
        together = function(DB, batch, **options)
        assert together.measurement.values.tolist() == list(batch)
        for row, measurement in enumerate(batch.values()):
            alone = function(DB, measurement, **options).squeeze()
            xr.testing.assert_allclose(together.isel(measurement=row, drop=True).squeeze(), alone)
    wrong = fpdask.Measurement.from_arrays(pure_shear=([1, 2], [0, 1]))
    with pytest.raises(FpdaskError, match="measurement 1: "):
        fpdask.posterior(DB, [MEASUREMENT, wrong])


def spec_with(names, experiment=TENSION):
    """Demiray's energy. The first name is its exponent, and the others are factors of 1."""
    energy = f"c * (exp({' * '.join(names)} * (I1 - 3)) - 1)"
    values = {"c": 1, names[0]: [0.1, 0.2, 0.3], **dict.fromkeys(names[1:], 1)}
    return spec_of({"name": "mine", "energy": energy, **values}, NEO_HOOKE, experiment=experiment)


OUR_NAMES = ["scale", "time", "rank", "entries", "model_scale", "model_c"]
OUR_NAMES += ["entry_scale", "entry_model", "model_entry", "query_query"]


@pytest.mark.parametrize("name", ["scale", "time", "query"])
def test_a_parameter_may_have_a_name_that_we_use(name, tmp_path, cli):
    names = list(dict.fromkeys([name, *OUR_NAMES]))
    path = saved(fpdask.build_database(spec_with(names)), tmp_path)
    db, query = fpdask.open_database(path), MEASUREMENT.curves[0].value
    for searched, compute in [(db, True), (fpdask.build_index(path), True), (db, False)]:
        hits = fpdask.match(searched, query, per_model=True, compute=compute).compute()
        assert len(hits) == 2 * (3 + len(names) + 2) + 1  # no variable has replaced another
        best = hits.sel(model="mine").squeeze()
        assert [best.scale, best.model_scale] == pytest.approx([2, 2])
        assert [float(x) for x in best.values() if x.dtype == float].count(0.2) == 2
    assert fpdask.scores(db, [query], model="mine").idxmax(name) == 0.2
    assert fpdask.grid(db, "mine")[name].values.tolist() == [0.1, 0.2, 0.3]
    assert fpdask.posterior(db, MEASUREMENT).argmax("entry") == 1
    assert f"{name} 0.1 to 0.3" in " ".join(cli("info", path).out.split())


@pytest.mark.parametrize("name", ["scale", "time", "query"])
def test_such_a_parameter_is_discovered(name):
    names = list(dict.fromkeys([name, *OUR_NAMES]))
    found = fpdask.discover(MEASUREMENT, fpdask.build_database(spec_with(names))).parameters
    assert found == pytest.approx(dict.fromkeys(names, 1) | {"c": 2, name: 0.2})


def test_a_batch_keeps_a_parameter_apart_from_its_own_variables():
    db = fpdask.build_database(spec_with(["warnings", "measurement"]))
    found = fpdask.discover([MEASUREMENT], db).squeeze()
    assert (found.entry_warnings, found.entry_measurement, found.measurement) == (0.2, 1, 0)


def test_the_entries_of_a_discovery_select_its_winners_too():
    part = DB.isel(entry=slice(4, None))
    found = fpdask.discover(xr.DataArray(QUERIES, dims=("trial", "component")), part)
    assert part.sel(entry=found.entry).alpha.values.tolist() == [3, 5]


def test_names_that_cannot_work_are_refused_by_name(tmp_path):
    history = {"kind": "history", "run": [{"time": [0, 1], "stretch": [1, 2], "points": 5}]}
    with pytest.raises(FpdaskError, match="'time' labels the components"):
        fpdask.build_database(spec_with(["time"], history))
    with pytest.raises(FpdaskError, match="the name fpdask_seal"):
        saved(fpdask.build_database(spec_with(["fpdask_seal"])), tmp_path)
    with pytest.raises(FpdaskError, match="'I4_1' is a fibre invariant"):
        fpdask.build_database(spec_with(["I4_1"]))


def test_a_grid_that_cannot_fit_in_memory_is_refused():
    ranges = {name: {"from": 0.1, "to": 1, "count": 10_000} for name in "abc"}
    model = Model("mine", "a * (I1 - 3) + b * (I2 - 3) + c * (I1 - 3)**2", ranges=ranges)
    with pytest.raises(FpdaskError, match="mine has 1,000,000,000,000 entries"):
        fpdask.discover(MEASUREMENT, models=[model])


@pytest.mark.parametrize("drop", [True, False])
def test_a_where_on_the_loads_keeps_the_others_out(drop):
    load, stress = DB["load"].values, QUERIES[0].copy()
    stress[load > 1.75] *= 3
    measurement = fpdask.Measurement.from_arrays(uniaxial=(load, stress))
    db = DB.where(DB["load"] < 1.75, drop=drop)
    with pytest.warns(UserWarning, match="uniaxial"):
        assert fpdask.match(db, measurement).alpha == 3
    result = fpdask.discover(measurement, db)
    assert (result.parameters["alpha"], result.r2) == (3, pytest.approx(1))
