"""A batch gives what its measurements give one by one."""

import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import Material, discover
from tests.database.helpers import FIXTURES

TENSION = {"kind": "homogeneous", "uniaxial": {"from": 1.1, "to": 2, "count": 10}}
OGDEN = {"name": "ogden", "theta": 1, "alpha": {"from": 1, "to": 4, "count": 61}}
SPEC = {"experiment": TENSION, "models": [{"name": "neo_hooke", "c10": 1}, OGDEN]}
NEO_HOOKE = Material("neo_hooke", c10=1)


@pytest.fixture(scope="module")
def db():
    return fpdask.build_database(SPEC).compute()


@pytest.fixture(scope="module")
def noisy():
    return [fpdask.simulate(SPEC, NEO_HOOKE, noise=0.02, seed=seed) for seed in range(6)]


def as_array(measurements):
    return xr.DataArray([m.curves[0].value for m in measurements], dims=("trial", "component"))


def test_an_array_and_a_list_choose_as_each_measurement_does(db, noisy):
    chosen = {}
    for select in ("plausible", "score"):
        alone = [discover(each, db, select=select) for each in noisy]
        chosen[select] = [result.model for result in alone]
        for batch in (noisy, as_array(noisy)):
            found = discover(batch, db, select=select)
            assert found.model.values.tolist() == chosen[select]
            assert found.score.values == pytest.approx([result.score for result in alone])
            stiffness = found.theta.fillna(found.get("c10", 0)) if "theta" in found else found.c10
            assert stiffness.values == pytest.approx(
                [next(iter(r.parameters.values())) for r in alone]
            )
    assert chosen["plausible"] != chosen["score"]


@pytest.mark.parametrize("convert", [list, as_array])
def test_a_batch_simulates_a_lazy_database_once(noisy, monkeypatch, convert):
    lazy = fpdask.build_database(SPEC)
    blocks = []
    counted = lazy.fingerprint.data.map_blocks(lambda x: blocks.append(x.size) or x, dtype=float)
    lazy["fingerprint"] = lazy.fingerprint.copy(data=counted)
    blocks.clear()
    discover(convert(noisy), lazy)
    assert sum(blocks) == lazy.fingerprint.size


def test_a_large_database_gives_the_same_through_its_top_entries(db, noisy, monkeypatch):
    expected = discover(as_array(noisy), db)
    monkeypatch.setattr("fpdask.discovery.fitting.search.MOST_ENTRIES_IN_MEMORY", 10)
    xr.testing.assert_allclose(discover(as_array(noisy), db), expected)


def test_the_database_s_own_entries_are_a_batch(db):
    found = discover(db.fingerprint.isel(entry=[3, 9]), db)
    assert found.entry.values.tolist() == [3, 9]
    np.testing.assert_array_equal(found.alpha, found.query_alpha)


@pytest.mark.parametrize("labels", [[("a", 1), ("b", 2)], ["a", 2], [("a",), "b"]], ids=str)
def test_any_key_labels_a_measurement(db, noisy, labels):
    found = discover(dict(zip(labels, noisy, strict=False)), db)
    assert found.measurement.values.tolist() == labels


def test_one_hopeless_row_does_not_stop_a_batch():
    db = fpdask.open_database(FIXTURES / "specimen.nc").compute()
    rows = db.fingerprint.values.T[[1, 2]].copy()
    is_marker = (db.kind != "force").values
    rows[1, is_marker] += np.random.default_rng(0).normal(size=is_marker.sum())
    found = discover(xr.DataArray(rows, dims=("trial", "component")), db, select="plausible")
    assert found.score[0] > 0.999 > 0.9 > found.score[1]


def test_an_attribute_of_the_user_s_own_may_be_named_select(db, noisy):
    by_score = discover(noisy[0], db, select="score")
    assert discover(noisy[0], db.assign_attrs(select="lot 7")).material == by_score.material


def test_a_batch_says_which_unit_each_stiffness_is_in(tmp_path):
    stretch, batch = np.linspace(1, 2, 10), {}
    for unit, modulus in {"MPa": 1, "kPa": 1000}.items():
        rows = np.column_stack([stretch, modulus * (stretch - stretch**-2)])
        header = f"Stretch,Stress ({unit})"
        np.savetxt(tmp_path / f"{unit}.csv", rows, delimiter=",", header=header, comments="")
        batch[unit] = fpdask.read_measurement(uniaxial=tmp_path / f"{unit}.csv")
    with pytest.warns(UserWarning, match="MPa and kPa"):
        found = discover(batch, models="neo_hooke")
    assert found["unit"].values.tolist() == ["MPa", "kPa"]
    assert found["c10"].values == pytest.approx([0.5, 500])
