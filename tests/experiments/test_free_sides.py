"""Homogeneous tests of compressible materials, against felupe and closed forms."""

import felupe
import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import fpdask
from fpdask import FpdaskError, Material, Model
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.experiments.modes import TESTS
from fpdask.materials.material import strain_energy
from fpdask.materials.properties.stability import (
    bulk_modulus,
    is_stable,
    poisson_ratio,
    shear_modulus,
    stable_ranges,
)
from tests.database.helpers import FIXTURES
from tests.samples import codes, history

# The classical compressible neo-Hookean energy, whose full I1 is J^(2/3) times ours.
COUPLED = Model("coupled", "mu / 2 * (J**(2/3) * I1 - 3) - mu * log(J) + lam / 2 * log(J)**2")
AXIS = {"from": 0.8, "to": 1.5, "count": 15}
TESTS_OF_A_SPEC = {"kind": "homogeneous", "uniaxial": AXIS, "equibiaxial": AXIS}
PEERS = [
    (
        Material("mooney_rivlin", c10=0.4, c01=0.1, theta_vol=3),
        felupe.Hyperelastic(felupe.mooney_rivlin, C10=0.4, C01=0.1) & felupe.Volumetric(bulk=6),
    ),
    (Material(COUPLED, mu=1, lam=2), felupe.NeoHookeCompressible(mu=1, lmbda=2)),
]


def peer_stress(umat, test, load):
    """felupe's nominal stress, once its own stress along the free axes is zero."""
    free, driven = list(TESTS[test].free_axes), TESTS[test].path(np.array([load])).gradients[..., 0]

    def piola(stretches):
        gradient = driven.copy()
        gradient[free, free] = stretches
        return umat.gradient([gradient[..., None, None], None])[0][..., 0, 0]

    stress = piola(fsolve(lambda x: piola(x)[free, free], driven[free, free], xtol=1e-11))
    return np.diag(stress)[:2] if test == "biaxial" else stress[0, int(test == "simple_shear")]


@pytest.mark.parametrize(("material", "umat"), PEERS, ids=["theta_vol", "with J"])
@pytest.mark.parametrize(
    ("test", "loads"),
    [
        ("uniaxial", [0.6, 2.5]),
        ("equibiaxial", [0.85, 1.8]),
        ("pure_shear", [0.7, 2.0]),
        ("simple_shear", [-0.4, 1.5]),
        ("biaxial", [[1.5, 0.9]]),
    ],
)
def test_stresses_equal_felupes(material, umat, test, loads):
    expected = np.array([peer_stress(umat, test, load) for load in loads])
    assert nominal_stress(material, test, np.array(loads)) == pytest.approx(expected, rel=1e-8)


def test_a_soft_bulk_lowers_the_stress_fivefold():
    material = Material("demiray", theta=6, alpha=3, theta_vol=3)
    assert nominal_stress(material, "uniaxial", np.array([1.3])) == pytest.approx(11.7, abs=0.05)
    assert poisson_ratio(shear_modulus(material), bulk_modulus(material)) == -0.5


@pytest.mark.parametrize("test", ["uniaxial", "uniaxial_2", "pure_shear", "shear_12", "shear_31"])
def test_a_stiff_bulk_gives_the_incompressible_stress_with_fibres(test):
    fibre = Material("fibre_exp", k1=5, k2=2, kappa=0.1, angle=25)
    loads = TESTS[test].rest + np.array([-0.2, 0, 0.3])
    stiff = nominal_stress(Material("neo_hooke", c10=1, theta_vol=1e11) + fibre, test, loads)
    expected = nominal_stress(Material("neo_hooke", c10=1) + fibre, test, loads)
    assert stiff == pytest.approx(expected, rel=1e-8, abs=1e-9)


def test_the_sides_of_a_material_with_fibres_minimise_its_energy():
    material = Material("neo_hooke", c10=1, theta_vol=4)
    material += Material("fibre_exp", k1=5, k2=2, kappa=0, angle=25)
    test = TESTS["uniaxial"]
    path = test.settled(material, test.path(np.array([1.4])))
    stretches = np.array([path.stretch(axis) for axis in range(3)])
    up, down = (strain_energy(material, stretches + step * np.eye(3)) for step in (1e-6, -1e-6))
    stress = nominal_stress(material, "uniaxial", np.array([1.4]))[0]
    assert (up - down) / 2e-6 == pytest.approx([stress, 0, 0], abs=1e-6)
    assert abs(stretches[1] - stretches[2]) > 0.05


def test_the_solution_ends_where_the_material_would_collapse():
    """With μ = 1, the sides are free where J^(1/3) / λ − λ² J^(−2/3) = 3 K J (1 − J)."""
    bulk, material = 6, Material("neo_hooke", c10=0.5, theta_vol=3)
    volumes = np.linspace(0.2, 0.9, 20001)

    def least_residual(stretch):
        distortion = volumes ** (1 / 3) / stretch - stretch**2 * volumes ** (-2 / 3)
        return np.min(distortion - 3 * bulk * volumes * (1 - volumes))

    fold = brentq(least_residual, 0.01, 0.3)
    stress = nominal_stress(material, "uniaxial", fold * np.array([1.01, 0.99, 0.3]))
    assert np.isnan(stress).tolist() == [False, True, True]
    assert stable_ranges(material, reach=2)[0].stable_min > fold
    with pytest.raises(FpdaskError, match="collapses"):
        fpdask.simulate({"experiment": {"kind": "homogeneous", "uniaxial": [fold / 2]}}, material)


def test_stability_is_that_of_the_energy_in_logarithmic_strains():
    material, test = Material("neo_hooke", c10=0.5, theta_vol=1), TESTS["equibiaxial"]
    loads = np.linspace(0.4, 1.5, 12)
    path = test.settled(material, test.path(loads))
    strains, steps = np.log([path.stretch(axis) for axis in range(3)]), 1e-4 * np.eye(3)[..., None]

    def second_difference(a, b):
        corners = [(p * q, p * a + q * b) for p in (1, -1) for q in (1, -1)]
        return sum(sign * strain_energy(material, np.exp(strains + at)) for sign, at in corners)

    hessians = np.array([[second_difference(a, b) for a in steps] for b in steps]).T
    expected = np.linalg.eigvalsh(np.nan_to_num(hessians))[:, 0] > 0
    assert is_stable(material, "equibiaxial", loads).tolist() == expected.tolist()
    assert 0 < expected.sum() < len(loads)


def test_a_history_relaxes_the_shear_modulus_and_not_the_bulk_modulus():
    """At a small strain, Young's modulus of a standard solid relaxes with a time of its own."""
    bulk, lasting, sudden, strain = 3.0, 1.0, 4.0, 1e-5
    times = np.linspace(0, 3, 301)
    spec = history({"time": times.tolist(), "stretch": [1 + strain] * len(times)})
    material = Material("neo_hooke", c10=lasting / 2, theta_vol=bulk / 2)
    [curve] = fpdask.simulate(spec, material + Material("prony", g=0.75, tau=1)).curves
    first, last = (9 * bulk * shear / (3 * bulk + shear) for shear in (sudden, lasting))
    tau = (3 * bulk + sudden) / (3 * bulk + lasting)
    expected = last + (first - last) * np.exp(-times / tau)
    assert curve.value / strain == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "law",
    [
        {"name": "maxwell", "mu_2": 2, "tau_2": [1, 3]},
        {"name": "mullins", "r_2": [2, 3], "m_2": 0.1, "beta_2": 0.1},
    ],
    ids=["maxwell", "mullins"],
)
def test_a_stored_history_with_a_stiff_bulk_is_the_incompressible_one(law):
    spec = history({"time": [0, 1, 2], "stretch": [1, 1.5, 1.1], "points": 4})
    model = law | {"name": f"neo_hooke + {law['name']}", "c10_1": 1}
    stiff, plain = (
        fpdask.build_database(spec | {"models": [each]}).fingerprint.values
        for each in (model | {"theta_vol": 1e9}, model)
    )
    assert stiff == pytest.approx(plain, abs=1e-7)


def test_a_stored_database_finds_the_bulk_modulus(tmp_path):
    model = {"name": "neo_hooke", "c10": 1, "theta_vol": {"from": 0.25, "to": 5, "count": 20}}
    spec = {"experiment": TESTS_OF_A_SPEC, "models": [model]}
    fpdask.save_database(fpdask.build_database(spec), tmp_path / "db.nc")
    db = fpdask.open_database(tmp_path / "db.nc")
    assert db.attrs["fpdask_format"] == 2
    for theta_vol in (6, 1):
        truth = Material("neo_hooke", c10=2, theta_vol=theta_vol)
        result = fpdask.discover(fpdask.simulate(spec, truth), db)
        assert result.parameters == pytest.approx(truth.parameters)
        shear, bulk = 4, 2 * theta_vol
        assert result.to_dict()["poisson_ratio"] == pytest.approx(
            (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
        )
        assert ("negative_poisson" in codes(result)) == (bulk < 2 * shear / 3)
        for each in result.predictions:
            expected = nominal_stress(
                truth, each.test.replace("compression", "uniaxial"), each.load
            )
            assert each.model == pytest.approx(expected, nan_ok=True)
            assert each.spread < 0.1
    with pytest.raises(FpdaskError, match="terms"):
        fpdask.discover(fpdask.simulate(spec, truth), db, terms=2)


def test_an_own_model_with_j_is_found_and_saved(tmp_path):
    own = Model("coupled", COUPLED.energy, ranges={"mu": 1, "lam": [0.5, 1, 2, 4]})
    measured = fpdask.simulate({"experiment": TESTS_OF_A_SPEC}, Material(own, mu=3, lam=6))
    result = fpdask.discover(measured, models=[own, "ogden"])
    assert result.parameters == pytest.approx({"mu": 3, "lam": 6})
    assert result.poisson_ratio == pytest.approx(1 / 3)
    result.save(tmp_path / "result.json")
    assert fpdask.Result.load(tmp_path / "result.json").material == result.material
    assert result.to_dict()["format_version"] == 2
    with pytest.raises(FpdaskError, match="terms"):
        fpdask.discover(measured, models=[own, "ogden"], terms=2)
    with pytest.raises(FpdaskError, match="uses J"):
        fpdask.export(result, "febio")


def test_the_solver_takes_an_own_volumetric_energy_in_plane_strain_only():
    own = Material(Model("split", "c * (I1 - 3) + k * (J - 1)**2"), c=1, k=4)
    built_in = Material("neo_hooke", c10=1, theta_vol=4)
    spec = FIXTURES / "specimen.toml"
    for ours, theirs in zip(
        *(fpdask.simulate(spec, m).curves for m in (own, built_in)), strict=True
    ):
        assert ours.value == pytest.approx(theirs.value, rel=1e-6, abs=1e-9)
    with pytest.raises(FpdaskError, match="split uses J"):
        fpdask.simulate("strip", own)


def test_what_is_not_defined_is_refused_by_name():
    coupled, spec = Material(COUPLED, mu=1, lam=1), history({"stretch": [1, 1.2]})
    with pytest.raises(FpdaskError, match=r"prony .* coupled uses J"):
        fpdask.simulate(spec, coupled + Material("prony", g=0.5, tau=1))
    with pytest.raises(FpdaskError, match="Leave theta_vol out"):
        coupled + Material("neo_hooke", c10=1, theta_vol=1)
    models = [{"name": "neo_hooke", "c10": 1, "theta_vol": 1}, {"name": "blatz_ko", "c01": 1}]
    with pytest.raises(FpdaskError, match=r"blatz_ko.*theta_vol"):
        fpdask.load_spec({"experiment": TESTS_OF_A_SPEC, "models": models})
