"""`discover` for a Dataset of force curves."""

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import fpdask
from fpdask import FpdaskError, Measurement, discover
from tests.discovery.contact.curves import (
    BUTTON,
    MODULUS,
    NEO_HOOKEAN,
    STIFFENING,
    layer_database,
    recorded,
)

STIFFNESS = xr.DataArray(np.geomspace(0.1, 10, 12).reshape(3, 4), dims=("y", "x"))


def a_map(test="indentation"):
    """Each cell has its own stiffness, contact and noise, and every other one stiffens."""
    cells = [
        recorded(test, (STIFFENING, NEO_HOOKEAN)[n % 2], contact=n / 5, noise=0.003, seed=n)
        for n in range(12)
    ]
    travel, force = (
        (("y", "x", "point"), np.reshape(cells, (3, 4, 2, -1))[:, :, 0]),
        (("y", "x", "point"), np.reshape(cells, (3, 4, 2, -1))[:, :, 1]),
    )
    curves = xr.Dataset({"travel": travel, "force": force}, {"x": [0.0, 1, 2, 3], "y": [5.0, 6, 7]})
    return curves.assign(force=curves.force * STIFFNESS)


def refuse(*_, **__):
    raise AssertionError("something was computed")


def test_a_map_gives_each_curves_material_under_its_labels():
    found = discover(a_map(), layer_database())
    assert found.shear_modulus.dims == ("y", "x") and list(found.y) == [5, 6, 7]
    np.testing.assert_allclose(found.shear_modulus, MODULUS * STIFFNESS, rtol=0.05)
    np.testing.assert_allclose(found.contact.values.ravel(), np.arange(12) / 5, atol=0.03)
    assert (found.model[:, ::2] == "ogden").all() and (found.reason == "").all()
    assert not found.chunks and found.shear_modulus.attrs["units"] == "MPa"


@pytest.mark.parametrize(
    "options",
    [{}, {"prior": "tissue"}, {"select": "score"}, {"models": "neo_hooke"}, {"polyconvex": True}],
    ids=str,
)
def test_a_map_gives_what_each_curve_gives_alone(options):
    curves = a_map().isel(y=0, x=[0, 1])
    together = discover(curves, layer_database(), **options)
    for at in range(2):
        curve, own = curves.isel(x=at), together.isel(x=at)
        measurement = Measurement.from_arrays(indentation=(curve.travel.values, curve.force.values))
        alone = discover(measurement, layer_database(), **options)
        assert own.model == alone.model
        assert {k: own[k].item() for k in alone.parameters} == pytest.approx(alone.parameters)
        assert own.contact.item() == pytest.approx(alone.contact, abs=1e-3)
        assert own.r2.item() == pytest.approx(alone.r2, abs=1e-4)


@pytest.mark.parametrize("chunks", [{"x": 1}, {"y": 2, "point": 7}])
def test_lazy_curves_give_the_same_answers_lazily(chunks):
    db = layer_database()
    with dask.config.set(scheduler=refuse):
        lazy = discover(a_map().chunk(chunks).transpose("point", "x", "y"), db)
    xr.testing.assert_allclose(lazy.compute().transpose("y", "x"), discover(a_map(), db))


def test_a_map_is_answered_on_a_cluster():
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **local):
        found = discover(a_map("button").chunk(y=1), **BUTTON).compute()
    np.testing.assert_allclose(found.shear_modulus, MODULUS * STIFFNESS, rtol=0.05)


def test_a_bad_curve_gives_nan_and_a_reason():
    curves = a_map().stack(curve=("y", "x")).transpose("curve", "point").copy(deep=True)
    travel, force = curves.travel.values, curves.force.values
    force[0] = np.nan
    force[1] = np.random.default_rng(0).normal(size=force.shape[1])
    force[2] = 0
    force[3] *= -1
    travel[4] = 1
    force[5, 4:] = np.nan
    travel[6] *= 1000
    force[7, [3, 30, 45]] = np.nan, np.inf, np.nan  # a few lost points do no harm
    found = discover(curves, layer_database())
    assert found.shear_modulus[:7].isnull().all() and found.r2[:7].isnull().all()
    assert (found.reason[:7] != "").all() and (found.model[:7] == "").all()
    assert found.reason[0] == "no data" and "did not touch" in found.reason[1].item()
    np.testing.assert_allclose(
        found.shear_modulus[7:], MODULUS * STIFFNESS.values.ravel()[7:], rtol=0.05
    )


def test_units_a_shared_travel_a_retraction_and_clashing_labels():
    travel, force = recorded("indentation")
    there_and_back = np.append(travel, travel[-2::-1]), np.append(force, force[-2::-1] / 2)
    curves = xr.Dataset(
        {"force": (("model", "point"), [1e3 * there_and_back[1]], {"units": "mN"})},
        {"travel": ("point", 1e3 * there_and_back[0], {"units": "µm"}), "model": ["gel"]},
    )
    found = discover(curves, layer_database())
    assert found.shear_modulus.sel(query_model="gel") == pytest.approx(MODULUS, rel=0.02)
    assert found.contact.item() == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"refine": True}, {"top": 2}, {"terms": 2}, {"weights": "equal"}, {"height": 3}]
)
def test_what_a_map_cannot_do_is_refused_by_name(options):
    with pytest.raises(FpdaskError, match=next(iter(options))):
        discover(a_map(), layer_database(), **options)


def test_a_dataset_without_curves_is_refused():
    with pytest.raises(FpdaskError, match="no such `travel`"):
        discover(a_map().drop_vars("travel"), layer_database())
    with pytest.raises(FpdaskError, match="none of the 12 curves"):
        discover(0 * a_map(), radius=1)


def test_the_command_stores_and_draws_a_map(cli, tmp_path):
    a_map("button").to_netcdf(tmp_path / "curves.nc")
    words = [
        "discover",
        f"button={tmp_path / 'curves.nc'}",
        *(f"--{k}={v}" for k, v in BUTTON.items()),
    ]
    done = cli(*words, "-o", tmp_path / "map.nc", "--plot", tmp_path / "map.png", "--unit", "kPa")
    assert "12 of them have a material" in done.out and (tmp_path / "map.png").stat().st_size
    stored = xr.load_dataset(tmp_path / "map.nc")
    np.testing.assert_allclose(stored.shear_modulus, 1e3 * MODULUS * STIFFNESS, rtol=0.05)
    assert stored.shear_modulus.attrs["units"] == stored.theta.attrs["units"] == "kPa"
    assert "already exists" in cli(*words, "-o", tmp_path / "map.nc").err
    assert "--json does not go with a map" in cli(*words, "--json").err


def test_a_microscopes_map_gives_nanites_moduli(outside_data):
    curves = fpdask.open_curves(outside_data / "axisymmetric/measured/afm_map.jpk-force-map")
    found = discover(curves, radius=0.01, models="neo_hooke").compute()
    young = np.sort(3e3 * found.shear_modulus.values[found.measured])
    np.testing.assert_allclose(young, [1.67, 4.75, 5.32, 6.36], rtol=0.2)
    assert (found.reason.values[~found.measured] == "no data").all()


def test_a_folder_of_buttons_is_read_as_buttons_and_names_its_bad_files(cli, tmp_path):
    (folder := tmp_path / "buttons").mkdir()
    for number in (1, 2):
        travel, force = recorded("button", NEO_HOOKEAN)
        header = "Diameter (mm),20\nHeight (mm),10\nTravel (mm),Force (N)"
        rows = np.transpose([travel, number * force])
        np.savetxt(folder / f"{number}.csv", rows, delimiter=",", header=header, comments="")
    (folder / "broken.csv").write_text("no numbers")
    words = ["discover", f"button={folder}"]
    done = cli(*words, "-o", tmp_path / "map.nc")
    moduli = xr.load_dataset(tmp_path / "map.nc").shear_modulus
    np.testing.assert_allclose(moduli, [MODULUS, 2 * MODULUS, np.nan], rtol=0.05)
    assert "Without a material: broken.csv" in done.out
    assert "all pressed" in cli(*words, "--direction", "tension").err
    assert "End the name in .nc" in cli(*words, "-o", tmp_path / "map.csv").err
    same = tmp_path / "map.nc"
    assert "would be lost" in cli("discover", f"button={same}", "-o", same, "--overwrite").err


def test_a_hold_or_a_tear_ends_the_loading_and_says_so():
    travel, force = recorded("indentation", noise=0.003)
    jitter = np.random.default_rng(0).normal(0, 1e-4, 60)
    relaxing = force[-1] * (0.6 + 0.4 * np.exp(-np.arange(60) / 5))
    held = np.append(travel, travel[-1] + jitter), np.append(force, relaxing)
    torn = np.append(travel, travel[-1] + np.arange(1, 61) / 100), np.append(force, relaxing / 3)
    both = np.array([held, torn])
    curves = xr.Dataset(
        {"travel": (("i", "point"), both[:, 0]), "force": (("i", "point"), both[:, 1])}
    )
    found = discover(curves, layer_database())
    np.testing.assert_allclose(found.shear_modulus, MODULUS, rtol=0.05)
    assert all("the force falls" in text for text in found.reason.values)
