"""The built-in models against textbook formulas, and the checks on users' own."""

import math
import pickle

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model, energy_error
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.material import formula, strain_energy
from tests.samples import MATERIALS

STRETCH = np.array([0.6, 0.9, 1.0, 1.3, 1.8])
SHEAR = np.array([-0.7, 0.0, 0.2, 1.1])


def test_mooney_rivlin_matches_rivlins_formulas():
    material, s = Material("mooney_rivlin", c10=0.4, c01=0.1), STRETCH
    expected = {
        "uniaxial": 2 * (s - s**-2) * (0.4 + 0.1 / s),
        "equibiaxial": 2 * (s - s**-5) * (0.4 + 0.1 * s**2),
        "pure_shear": 2 * (s - s**-3) * 0.5,
    }
    for test, stress in expected.items():
        assert nominal_stress(material, test, s) == pytest.approx(stress, abs=1e-13)
    assert nominal_stress(material, "simple_shear", SHEAR) == pytest.approx(SHEAR, abs=1e-13)


@pytest.mark.parametrize("alpha", [-7.0, -0.5, 1.3, 5.0])
def test_ogden_matches_its_closed_form(alpha):
    stress = nominal_stress(Material("ogden", theta=2, alpha=alpha), "uniaxial", STRETCH)
    expected = 2 * alpha * (STRETCH ** (alpha - 1) - STRETCH ** (-alpha / 2 - 1))
    assert stress == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", BUILT_IN)
def test_stress_is_the_slope_of_the_printed_energy(name):
    material = MATERIALS[name]

    def energy(first, second):
        l1, l2, l3 = first, second, 1 / (first * second)
        names = {"l1": l1, "l2": l2, "l3": l3, "exp": math.exp, "log": math.log}
        names |= {"I1": l1**2 + l2**2 + l3**2, "I2": l1**-2 + l2**-2 + l3**-2}
        return eval(material.energy, names)

    for a, b in np.random.default_rng(0).uniform(0.8, 1.5, (10, 2)):
        h = 1e-6
        slopes = [energy(a + h, b) - energy(a - h, b), energy(a, b + h) - energy(a, b - h)]
        stress = nominal_stress(material, "biaxial", np.array([[a, b]]))[0]
        assert stress == pytest.approx(np.array(slopes) / (2 * h), rel=1e-6, abs=1e-8)


def test_gent_has_no_stress_past_locking():
    stress = nominal_stress(Material("gent", theta=1, alpha=1), "uniaxial", np.array([1.5, 3.0]))
    assert np.isfinite(stress).tolist() == [True, False]


def test_a_pure_change_of_volume_meets_only_theta_vol():
    material = Material("ogden", theta=3, alpha=4, theta_vol=5)
    assert strain_energy(material, np.full(3, 1.1)) == pytest.approx(5 * (1.1**3 - 1) ** 2)


def test_a_sum_numbers_its_parameters_and_drops_zero_terms_from_its_formula():
    material = Material("yeoh", c10=0, c20=0.123456, c30=0) + Material("gent", theta=2, alpha=0.1)
    assert material.model == "yeoh + gent"
    assert material.parameters["alpha_2"] == 0.1
    assert formula(material, 3) == "0.123 * (I1 - 3) ** 2 - 2 * log(1 - 0.1 * (I1 - 3))"


def test_energy_error_of_a_stiffer_copy_is_the_factor():
    true = Material("demiray", theta=1, alpha=2, theta_vol=4)
    found = Material("demiray", theta=1.1, alpha=2, theta_vol=4.4)
    assert energy_error(true, found) == pytest.approx(0.1)
    assert energy_error(true, found, compressible=True) == pytest.approx(0.1)
    assert energy_error(true, Material("gent", theta=1, alpha=5)) == math.inf


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_model_passes_the_checks_on_users_models(name):
    assert Model(name, BUILT_IN[name].energy) == BUILT_IN[name]


def test_own_model_finds_its_stiffnesses_and_travels_to_workers():
    model = Model("power", "mu / n * ((I1/3)^n - 1) + numpy * (sqrt(I2) - sqrt(3))")
    assert model.stiffness == ("mu", "numpy")
    assert pickle.loads(pickle.dumps(model)) == model
    material = Material(model, mu=3, n=1, numpy=0)
    assert "sqrt" not in Material(model, mu=3, n=1, numpy=1).energy
    assert nominal_stress(material, "simple_shear", SHEAR) == pytest.approx(2 * SHEAR)


@pytest.mark.parametrize(
    ("energy", "options", "message"),
    [
        ("c * __import__('os').getcwd()", {}, "not allowed"),
        ("c * I1.real", {}, "not allowed"),
        ("c * [I1][0]", {}, "not allowed"),
        ("c * sin(I1)", {}, "not allowed"),
        ("c * (I1 - 3", {}, "cannot read"),
        ("c * I1 * 9**9**9", {}, "too large"),
        ("c * I1 / 0", {}, "undefined"),
        ("c * (I1 - 3) + theta_vol * (J - 1)**2", {}, "isochoric part alone"),
        ("c * (I1 - 3) - k * log(J)", {}, "not stress-free"),
        ("c * (I1 - 3) + (J - 1)**2", {}, "no parameters scale"),
        ("load * (I1 - 3)", {}, "reserved"),
        ("c * (l1**2 - 1)", {}, "not isotropic"),
        ("c * sqrt(I1 - 3)", {}, "not stress-free at rest"),
        ("c * (I1 - 3) + (I2 - 3)", {}, "no parameters scale"),
        ("c**2 * (I1 - 3)", {}, "no parameters scale"),
        ("c * exp(b * (I1 - 3))", {"stiffness": ["c", "b"]}, r"Declare stiffness = \['c'\]"),
        ("c * (I1 - 3)", {"ranges": {"cc": 1}}, "Did you mean 'c'"),
        ("c * 3", {}, "gives no stress"),
    ],
)
def test_a_bad_energy_is_refused(energy, options, message):
    with pytest.raises(FpdaskError, match=message):
        Model("mine", energy, **options)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("neohooke", {"c10": 1}, "Did you mean 'neo_hooke'"),
        ("ogden", {"theta": 1}, "needs a value for alpha"),
        ("neo_hooke", {"c10": 1, "mu": 2}, "unknown parameter"),
        ("neo_hooke", {"c10": math.nan}, "finite number"),
    ],
)
def test_a_bad_material_is_refused(name, parameters, message):
    with pytest.raises(FpdaskError, match=message):
        Material(name, **parameters)
