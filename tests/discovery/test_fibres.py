"""Discovery of fibres from homogeneous tests."""

import json

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Model, discover
from tests.samples import MATERIALS, codes, measure

AXIS = {"from": 1.0, "to": 1.25, "count": 7}
BIAXIAL = {"experiment": {"kind": "homogeneous", "biaxial": {"stretch1": AXIS, "stretch2": AXIS}}}
SHEAR = {"from": -0.4, "to": 0.4, "count": 15}
SHEARED = {"experiment": BIAXIAL["experiment"] | {"shear_12": SHEAR, "shear_21": SHEAR}}
MATRIX = Material("neo_hooke", c10=2.1)
PAIR = MATRIX + Material("pair_exp", k1=9.3, k2=4.4, kappa=0.07, angle=32)


def says(result, words):
    return any(words in warning for warning in result.warnings)


def test_a_pair_is_found_and_the_result_says_what_biaxial_data_cannot_tell(tmp_path):
    result = discover(fpdask.simulate(BIAXIAL, PAIR), fibres="auto", terms=2)
    assert result.parameters == pytest.approx(PAIR.parameters, rel=1e-3)
    c, s = np.cos(np.radians(32)), np.sin(np.radians(32))
    assert np.array(result.fibres) == pytest.approx(np.array([[c, s, 0], [c, -s, 0]]), abs=1e-3)
    assert says(result, "cannot tell fibres at +32° from fibres at −32°")
    assert {"along_fibres", "across_fibres"} <= {mode.test for mode in result.stability}
    fpdask.write_report(result, tmp_path / "report.html")
    result.save(tmp_path / "r.json")
    assert fpdask.Result.load(tmp_path / "r.json").material == result.material


def test_shear_tells_the_sign_of_the_angle():
    truth = MATRIX + Material("fibre_exp", k1=9.3, k2=4.4, kappa=0, angle=-27)
    result = discover(fpdask.simulate(SHEARED, truth, noise=0.005, seed=0), fibres="auto", terms=2)
    assert result.parameters["angle_2"] == pytest.approx(-27, abs=1)
    assert not says(result, "from fibres at")


def test_given_angles_stay_and_a_solver_gets_what_it_has(cli, tmp_path):
    fpdask.simulate(BIAXIAL, PAIR).to_csv(tmp_path / "b.csv")
    words = ["discover", tmp_path / "b.csv", "--fibres", "-30,30", "--for", "calculix", "--json"]
    (tmp_path / "r.json").write_text(cli(*words, "--terms", 2).out)
    found = json.loads((tmp_path / "r.json").read_text())["parameters"]
    assert (found["angle_2"], found["kappa_2"]) == (30, 0)
    assert (
        "ELASTIC_FIBER"
        in cli("export", tmp_path / "r.json", "--format", "calculix", "--bulk-modulus", 1e4).out
    )


def test_uniaxial_tests_along_each_axis():
    spec = {"experiment": {"kind": "homogeneous", "uniaxial_1": AXIS, "uniaxial_2": AXIS}}
    truth = MATRIX + Material("fibre_exp", k1=9.3, k2=4.4, kappa=0.1, angle=90)
    result = discover(fpdask.simulate(spec, truth), fibres="axes", terms=2)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-3)
    assert "anisotropic" in codes(discover(fpdask.simulate(spec, truth)))


def test_a_model_of_your_own_is_searched_with_its_angle():
    own = Model("cord", "c * (I1 - 3) + k * pos(I4_1 - 1)**2", ranges={"c": 1, "k": [1, 10]})
    truth = Material(own, c=1.5, k=7, angle1=61)
    result = discover(fpdask.simulate(SHEARED, truth), fibres="auto", models=own)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_isotropic_data_gets_no_fibre(noise):
    measurement = fpdask.simulate(BIAXIAL, MATERIALS["ogden"], noise=noise, seed=2)
    assert discover(measurement, fibres="auto", terms=2).fibres == []
    assert "anisotropic" not in codes(discover(measurement))


@pytest.mark.parametrize(
    ("name", "options", "least"),
    [
        ("skin_pig_a", {"fibres": "auto", "terms": 3}, 0.91),
        ("pymecht", {"fibres": "auto", "terms": 3, "weights": {"p4": 0}}, 0.99),
        ("heart_pig_shear", {"fibres": "axes", "terms": 4}, 0.985),
        ("heart_pig_shear", {"fibres": "axes", "models": "holzapfel_ogden_3"}, 0.99),
    ],
)
def test_real_tissue(outside_data, name, options, least):
    measurement = fpdask.read_measurement(outside_data / "fibres" / f"{name}.csv")
    result = discover(measurement, **options)
    assert result.r2 >= least
    assert result.shear_modulus > 0
    assert "anisotropic" in codes(discover(measurement))


def test_bad_directions_are_refused():
    directional = measure(MATERIALS["gent"], tests=["uniaxial", "uniaxial_2"])
    with pytest.raises(FpdaskError, match="only isotropic models"):
        discover(directional, fpdask.build_database("paper-homogeneous"))
    for fibres, message in [([[0, 0, 0]], "direction is zero"), ("sideways", "auto, axes")]:
        with pytest.raises(FpdaskError, match=message):
            discover(directional, fibres=fibres)
    with pytest.raises(FpdaskError, match="uniaxial_4"):
        measure(MATERIALS["gent"], tests=["uniaxial_4"])


def test_true_means_auto():
    result = discover(fpdask.simulate(BIAXIAL, PAIR), fibres=True, terms=2)
    assert result.parameters == pytest.approx(PAIR.parameters, rel=1e-3)


def message(result, code):
    (finding,) = (finding for finding in result.findings if finding.code == code)
    return finding.message


def test_the_reason_for_no_fibres_is_the_true_one():
    along = MATRIX + Material("fibre_exp", k1=0.78, k2=0.5, kappa=0, angle=0)
    for_ansys = discover(fpdask.simulate(BIAXIAL, along), fibres="auto", terms=2, solver="ansys")
    assert "ansys has no card" in message(for_ansys, "no_fibres")
    isotropic = discover(fpdask.simulate(BIAXIAL, MATRIX, noise=0.01, seed=0), fibres=[0], terms=2)
    assert "The data shows no fibres" in message(isotropic, "no_fibres")
    one_test = discover(measure(MATRIX, tests=["uniaxial"], noise=0.01), fibres=[0], terms=2)
    assert "cannot show fibres" in message(one_test, "no_fibres")


def test_protocols_that_disagree_do_not_hide_the_fibres(outside_data):
    files = sorted((outside_data / "records" / "fibres-denied").glob("*.csv"))
    for terms in (2, None):
        result = discover(fpdask.read_measurement(biaxial=files), fibres="auto", terms=terms)
        assert result.fibres and result.r2 > 0.95
        assert len(result.r2_by_test) == 6


def test_the_true_model_is_no_poor_fit_and_its_intervals_are_those_of_a_material():
    """The weak side of a strongly anisotropic sheet is mostly noise."""
    random = np.random.default_rng(0)
    for seed in range(8):
        k1, k2 = np.exp(random.uniform(np.log([0.3, 0.05]), np.log([300, 10])))
        truth = MATRIX + Material("fibre_exp", k1=k1, k2=k2, kappa=0, angle=0)
        noisy = fpdask.simulate(BIAXIAL, truth, noise=0.01, seed=seed)
        result = discover(noisy, fibres=[0], models=truth.model)
        assert "poor_fit" not in codes(result)
        assert all(low >= 0 for low, _ in result.intervals.values())
        assert result.intervals["kappa_2"][1] <= 1 / 3


def test_each_stress_of_a_biaxial_cycle_keeps_its_own_stretch():
    t = np.r_[np.linspace(0, 1, 20), np.linspace(1, 0, 20)[1:]]
    loads = np.c_[1 + 0.1 * t, 1 + 0.3 * t].tolist()
    cycle = fpdask.simulate({"experiment": {"kind": "homogeneous", "biaxial": loads}}, PAIR)
    result = discover(cycle, fibres=[32, -32], terms=2)
    assert [(each.test, each.max) for each in result.data] == [
        ("biaxial_1", pytest.approx(1.1)),
        ("biaxial_2", pytest.approx(1.3)),
    ]
