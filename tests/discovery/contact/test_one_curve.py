"""`discover` for the curve of a button or an indentation."""

import json
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client

import fpdask
from fpdask import FpdaskError, Measurement, Model, Result, discover
from fpdask.export.cards import expressible
from fpdask.materials.properties.polyconvex import is_polyconvex
from tests.discovery.contact.curves import (
    BUTTON,
    LAYER,
    MODULUS,
    NEO_HOOKEAN,
    SIZES,
    STIFFENING,
    database_for,
    exact,
    layer_database,
    measured,
    recorded,
    spec,
)
from tests.samples import codes

TESTS = ("button", "indentation")


def found(test, measurement=None, **options):
    return discover(measurement or measured(test), database_for(test), **SIZES[test] | options)


@pytest.mark.parametrize("test", TESTS)
def test_the_contact_and_a_tilted_baseline_are_found_with_the_material(test):
    result = found(test)
    assert result.model == "ogden"
    assert result.parameters["alpha"] == pytest.approx(7, abs=0.25)
    assert result.shear_modulus == pytest.approx(MODULUS, rel=0.02)
    assert result.contact == pytest.approx(3, abs=0.01)
    assert result.r2 > 0.9999
    assert result.usual_formula.shear_modulus > 1.25 * MODULUS


@pytest.mark.parametrize("test", TESTS)
def test_with_noise_the_modulus_is_near_and_its_interval_holds_it(test):
    results = [found(test, measured(test, noise=0.005, seed=seed)) for seed in range(10)]
    assert all(abs(each.shear_modulus / MODULUS - 1) < 0.1 for each in results)
    intervals = np.array([each.shear_modulus_interval for each in results])
    assert np.sum((intervals[:, 0] < MODULUS) & (intervals[:, 1] > MODULUS)) >= 8
    assert np.all(intervals[:, 1] < 1.5 * intervals[:, 0])


@pytest.mark.parametrize("seed", range(4))
def test_the_answer_does_not_depend_on_the_zeros_or_the_stiffness(seed):
    travel, force = recorded("button", noise=0.003)
    shift, offset, factor = np.random.default_rng(seed).uniform([-50, -9, -6], [50, 9, 6])
    moved = Measurement.from_arrays(button=(travel + shift, 10**factor * (force + offset)))
    plain, other = found("button", measured("button", noise=0.003)), found("button", moved)
    assert other.shear_modulus == pytest.approx(10**factor * plain.shear_modulus, rel=1e-5)
    assert other.contact == pytest.approx(plain.contact + shift, abs=1e-5)


@pytest.mark.parametrize("first", [0, 4])
def test_a_record_without_an_approach_keeps_its_zero_of_force(first):
    """It may start under a preload. A free baseline would take a button's stiffness for a tilt."""
    depths, forces = exact("button")
    curve = np.append(0, depths)[first:], np.append(0, forces)[first:]
    result = found("button", Measurement.from_arrays(button=curve))
    assert result.shear_modulus == pytest.approx(MODULUS, rel=0.02)
    assert result.contact == pytest.approx(0, abs=0.02)


def test_a_button_in_tension_and_one_that_goes_both_ways():
    pulled, pressed = exact("button", depth=-2.0), exact("button")
    both = [np.concatenate([a[::-1], b]) for a, b in zip(pulled, pressed, strict=True)]
    for (travel, force), zero in ((pulled, 1), (both, 0)):
        result = found(
            "button", Measurement.from_arrays(button=(travel + zero, force)), models="ogden"
        )
        assert result.parameters == pytest.approx({"theta": 0.001, "alpha": 7}, rel=0.06)
        assert result.contact == pytest.approx(zero, abs=0.02)


def test_each_run_has_its_own_contact_and_the_interval_their_scatter():
    travel, force = recorded("button")
    runs = {"soft": (travel, 0.9 * force), "stiff": (travel + 2, force / 0.9)}
    result = found("button", Measurement.from_arrays(button=runs))
    assert result.shear_modulus == pytest.approx(MODULUS, rel=0.03)
    assert result.shear_modulus_interval[0] < 0.8 * MODULUS
    assert 0.9 < min(result.r2_by_run.values()) <= max(result.r2_by_run.values()) < 0.99
    assert [round(curve.load.max(), 1) for curve in result.curves] == [2.5, 2.5]
    alone = found("button", Measurement.from_arrays(button=runs), weights={"stiff": 0})
    assert alone.shear_modulus == pytest.approx(0.9 * MODULUS, rel=0.02)


def test_what_a_curve_leaves_open_is_said():
    shallow = found("button", measured("button", NEO_HOOKEAN, noise=0.01, depth=1.0))
    assert shallow.model == "neo_hooke" and "only_modulus" in codes(shallow)
    noisy = measured("indentation", noise=0.015)
    deep = found("indentation", noisy)
    assert {"twin", "friction"} <= set(codes(deep)) and "only_modulus" not in codes(deep)
    twin = found("indentation", noisy, prior="tissue")
    assert twin.parameters["alpha"] < 0 < deep.parameters["alpha"]
    assert twin.shear_modulus < 0.9 * deep.shear_modulus and twin.prior == "tissue"
    assert "offset" in codes(found("button", measured("button", tilt=0.25)))


def test_what_goes_deeper_than_the_database_is_left_out_with_a_warning():
    result = found("indentation", measured("indentation", depth=2.3))
    assert "outside_database" in codes(result)
    assert result.shear_modulus == pytest.approx(MODULUS, rel=0.03)


OWN = Model("own", "k * (I1 - 3 + b * (I1 - 3)**2)", ranges={"b": [0.1, 0.4, 0.8]}, stiffness=["k"])
HONOURED = {
    "models": ([OWN], lambda r: r.model == "own" and r.r2 > 0.999),
    "exclude": ("ogden", lambda r: r.model != "ogden"),
    "weights": ("equal", lambda r: r.model == "ogden"),
    "sparsity": (0.01, lambda r: r.score < 0.991),
    "top": (3, lambda r: len(r.top) == 3 and r.top[0].score > r.top[2].score > 0.9999),
    "polyconvex": (True, lambda r: is_polyconvex(r.material, compressible=False)),
    "refine": (
        True,
        lambda r: (
            r.intervals["alpha"][0] < r.parameters["alpha"] != round(r.parameters["alpha"], 4)
        ),
    ),
    "solver": ("lsdyna", lambda r: all(expressible(c.material, "lsdyna") for c in r.alternatives)),
    "select": ("score", lambda r: r.prior is None and r.score >= r.alternatives[0].score),
    "prior": ("tissue", lambda r: r.prior == "tissue"),
    "diameter": (20.0, lambda r: r.specimen.shape.diameter == 20),
    "height": (10.0, lambda r: r.specimen.shape.height == 10),
}
REFUSED = {
    **dict.fromkeys(["mullins", "viscous", "foam", "fibres"], True),
    **dict.fromkeys(
        ["length", "thickness", "displacement_penalty", "radius", "fillet", "terms"], 2
    ),
    **{"poisson": 0.3, "tip": "flat", "contact": "sticking"},
}


def test_the_tables_have_every_option():
    assert {*HONOURED, *REFUSED} == set(discover.__kwdefaults__)


@pytest.mark.parametrize("name", HONOURED)
def test_an_option_is_honoured(name):
    value, is_honoured = HONOURED[name]
    assert is_honoured(found("button", **{name: value}))


@pytest.mark.parametrize("name", REFUSED)
def test_an_option_is_refused_by_name(name):
    with pytest.raises(FpdaskError, match=name):
        found("button", **{name: REFUSED[name]})


@pytest.mark.parametrize(
    ("test", "sizes", "message"),
    [
        ("button", {"diameter": 20}, "needs its size. Give `height=`"),
        ("indentation", {}, "needs its size. Give `radius=`"),
        ("indentation", {"radius": -1}, "radius"),
        ("button", {"diameter": 2000, "height": 10}, r"range that converges, which is [\d.]+ to"),
        ("indentation", {"radius": 0.0025}, r"range that converges.* which is 0 to [\d.]+ mm"),
    ],
)
def test_sizes_that_cannot_be_simulated_are_refused(test, sizes, message):
    with pytest.raises(FpdaskError, match=message):
        discover(measured(test), **sizes)


def test_another_database_or_a_curve_without_contact_is_refused():
    with pytest.raises(FpdaskError, match="measurement's radius is 3"):
        discover(measured("indentation"), layer_database(), radius=3)
    with pytest.raises(FpdaskError, match="another experiment"):
        discover(measured("button"), layer_database())
    noise = np.random.default_rng(0).normal(size=200)
    with pytest.raises(FpdaskError):
        discover(Measurement.from_arrays(indentation=(np.arange(200.0), noise)), **LAYER)


@pytest.mark.parametrize("test", TESTS)
def test_a_batch_gives_what_each_gives_alone(test):
    batch = {seed: measured(test, noise=0.01, seed=seed) for seed in range(2)}
    together = found(test, batch)
    for seed, measurement in batch.items():
        alone = found(test, measurement).parameters
        assert {name: together[name].sel(measurement=seed).item() for name in alone} == alone


def test_a_thin_button_gives_the_bulk_modulus():
    """The reference curve is felupe's, for c10 = 0.0137 and a bulk modulus of 8.6."""
    travel = 0.008 * np.arange(11)
    force = [
        0,
        1.19187,
        2.40129,
        3.62827,
        4.87281,
        6.13495,
        7.41478,
        8.71249,
        10.0322,
        11.3705,
        12.7308,
    ]
    curve = Measurement.from_arrays(button=(travel, force))
    result = discover(curve, diameter=20, height=2, models="neo_hooke")
    assert result.bulk_modulus == pytest.approx(8.6, rel=0.3)
    assert result.shear_modulus == pytest.approx(0.0274, rel=0.06)
    assert "bulk_modulus" in codes(result)


@pytest.mark.parametrize(
    ("file", "sizes", "young"),
    [
        ("sphere_chiaro_optics11.txt", {}, 117e-6),
        ("afm_curve.jpk-force", {"radius": 0.01}, 14.8e-3),
    ],
)
def test_instruments_files_give_the_moduli_of_other_programs(outside_data, file, sizes, young):
    path = outside_data / "axisymmetric" / "measured" / file
    result = discover(fpdask.read_measurement(indentation=path, **sizes), models="neo_hooke")
    assert 3 * result.shear_modulus == pytest.approx(young, rel=0.2)
    assert 3 * result.usual_formula.shear_modulus == pytest.approx(young, rel=0.04)


def test_a_real_button_that_stiffens_is_not_taken_for_a_tilted_baseline(outside_data):
    path = outside_data / "axisymmetric" / "measured" / "button_ecoflex30_dawood.csv"
    result = discover(fpdask.read_measurement(button=path), models=["neo_hooke", "demiray"])
    assert abs(result.contact) < 0.3
    assert 0.019 < result.shear_modulus < 0.025


@pytest.mark.parametrize("test", TESTS)
def test_a_result_is_stored_drawn_and_exported(test, tmp_path):
    result = found(test, measured(test, noise=0.003))
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict() and repr(loaded) == repr(result)
    fpdask.write_report(loaded, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "deformed body" in page and "would have given a shear modulus" in page
    assert "*HYPERELASTIC, OGDEN" in fpdask.export(loaded, "abaqus")


def test_a_solver_that_lacks_the_winner_gets_the_nearest_material():
    result = found("button", models="demiray")
    with pytest.warns(UserWarning, match="another material"):
        assert "*HYPERELASTIC" in fpdask.export(result, "abaqus", nearest=True)


def test_the_command_finds_its_database_again_without_the_solver(cli, tmp_path, cache_folder):
    file = tmp_path / "press.csv"
    np.savetxt(
        file,
        np.transpose(recorded("button")),
        delimiter=",",
        header="travel (mm),force (N)",
        comments="",
    )
    words = ["discover", f"button={file}", "--json", *(f"--{k}={v}" for k, v in BUTTON.items())]
    first = json.loads(cli(*words).out)
    assert first["shear_modulus"] == pytest.approx(MODULUS, rel=0.02)
    assert str(cache_folder) in first["readings"][-1]["notes"][-1]
    code = f"import sys; from fpdask.cli import main; main({words!r})\n"
    code += "assert 'numba' not in sys.modules"
    second = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert json.loads(second.stdout) == first and "Simulating" not in second.stderr
    assert "-o stores the results of a map" in cli(*words, "-o", tmp_path / "x.nc").err


def test_a_material_outside_the_grids_gets_a_warning():
    db = layer_database()
    narrow = db.isel(entry=((db.alpha > 0) & (db.alpha < 5)).values)
    assert "grid_edge" in codes(discover(measured("indentation"), narrow))


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_or_untared_button_is_not_taken_for_one_that_is_also_pulled(seed):
    travel, force = recorded("button", noise=0.03, seed=seed)
    result = found("button", Measurement.from_arrays(button=(travel, force - 0.2 * force.max())))
    assert result.specimen.loads.min() > 0 and result.contact == pytest.approx(3, abs=0.4)


def test_a_model_that_does_not_fit_cannot_make_up_for_it_with_the_baseline():
    result = found("button", measured("button", noise=0.003), models="neo_hooke")
    assert result.contact == pytest.approx(3, abs=0.3)
    assert "outside_database" not in codes(result)
    # The other models of the cached database have had no say.
    curve = measured("indentation", noise=0.003)
    alone = discover(curve, layer_database().isel(entry=[0]))
    assert found("indentation", curve, models="neo_hooke").parameters == alone.parameters


def test_a_first_force_without_an_approach_gets_a_warning():
    depths, forces = exact("button")
    assert "offset" in codes(found("button", Measurement.from_arrays(button=(depths, forces + 1))))


def test_a_simulated_force_is_a_button_if_it_is_given_the_sizes_of_one():
    simulated = fpdask.simulate(spec("button", np.linspace(0, 2.5, 11)), STIFFENING)
    assert discover(simulated, **BUTTON).shear_modulus == pytest.approx(MODULUS, rel=0.02)


def test_a_batch_has_the_moduli_and_warns_of_mixed_units():
    curve = recorded("button")
    batch = [Measurement.from_arrays(button=curve, unit=unit) for unit in ("MPa", "kPa")]
    with pytest.warns(UserWarning, match="in MPa and kPa"):
        together = found("button", batch)
    np.testing.assert_allclose(together.shear_modulus, [MODULUS, 1000 * MODULUS], rtol=0.02)
    assert list(together.unit) == ["MPa", "kPa"]


def test_a_batch_on_a_cluster_builds_its_database_inside_a_task(tmp_path, monkeypatch):
    monkeypatch.setenv("FPDASK_CACHE", str(tmp_path))
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local):
        together = found("button", [measured("button", NEO_HOOKEAN)] * 2, models="neo_hooke")
    np.testing.assert_allclose(together.shear_modulus, MODULUS, rtol=0.01)
