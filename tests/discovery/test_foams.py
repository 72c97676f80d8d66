"""Foams: their energy, their search, and telling their data from that of a solid."""

import json

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Measurement, Model, discover
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.materials.material import strain_energy
from tests.database.helpers import FIXTURES
from tests.samples import codes

STRETCHES = np.linspace(0.4, 1.3, 31)
UNIAXIAL = {"experiment": {"kind": "homogeneous", "uniaxial": STRETCHES.tolist()}}


def foam(nu, *terms):
    first, *others = (Material("hyperfoam", mu=mu, alpha=alpha, nu=nu) for mu, alpha in terms)
    return sum(others, first)


def uniaxial(nu, *terms, stretch=STRETCHES):
    """The closed form of the nominal stress."""
    return sum(2 * mu / (a * stretch) * (stretch**a - stretch ** (-nu * a)) for mu, a in terms)


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


@pytest.mark.parametrize("nu", [-0.3, 0, 1e-12, 1e-4, 0.2, 0.49])
def test_the_energy_and_its_stress_are_hills(nu):
    terms = (2, 7.5), (0.3, -3)
    material = foam(nu, *terms)
    assert nominal_stress(material, "uniaxial", STRETCHES) == pytest.approx(uniaxial(nu, *terms))
    stretches = np.array([0.8, 1.2, 0.9])
    volume = stretches.prod()
    symbols = dict(zip(("l1", "l2", "l3"), stretches / np.cbrt(volume), strict=True))
    written = eval(material.energy, {"J": volume, "log": np.log, **symbols})
    assert written == pytest.approx(strain_energy(material, stretches), rel=1e-9)


@pytest.mark.parametrize("test", ["uniaxial", "equibiaxial", "pure_shear", "simple_shear"])
def test_the_closed_form_of_the_free_sides_is_their_equilibrium(test):
    """Ratios that differ in their last digits are solved for like any other material."""
    common, loads = foam(0.2, (2, 6), (1, -2)), np.array([0.3, 0.9, 1.8])
    apart = foam(0.2, (2, 6)) + foam(0.2 + 1e-13, (1, -2))
    assert nominal_stress(apart, test, loads) == pytest.approx(nominal_stress(common, test, loads))


def test_the_solver_takes_a_foam_in_plane_strain():
    text = "mu / 2 * (J**(2/3) * I1 - 3 + 2 * (J**-1 - 1))"  # alpha = 2 and nu = 1/4
    built_in, own = (
        fpdask.simulate(FIXTURES / "specimen.toml", material)
        for material in (foam(0.25, (3, 2)), Material(Model("same", text), mu=3))
    )
    for ours, theirs in zip(built_in.curves, own.curves, strict=True):
        assert ours.value == pytest.approx(theirs.value, rel=1e-6, abs=1e-9)


def test_two_terms_and_their_common_ratio_are_found_from_two_tests():
    truth = foam(0.23, (5, 7.3), (0.4, -4.1))
    data = {
        test: (STRETCHES, nominal_stress(truth, test, STRETCHES))
        for test in ("uniaxial", "equibiaxial")
    }
    result = discover(Measurement.from_arrays(**data), foam=True)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)
    assert result.parameters["nu_1"] == result.parameters["nu_2"]
    assert result.intervals["nu_1"] == result.intervals["nu_2"]
    assert "fitted to the stresses as 0.23" in message(result, "poisson")


def test_the_measured_sides_give_the_ratio(tmp_path):
    # In uniaxial stress, this foam equals one term with a ratio of 0.25.
    terms = (4, 8), (1, -2)
    measured = fpdask.simulate(UNIAXIAL, foam(0, *terms))
    assert measured.curves[0].value == pytest.approx(uniaxial(0.25, (4, 8)))
    for truth in (foam(0, *terms), foam(0.25, (4, 8))):
        fpdask.simulate(UNIAXIAL, truth).to_csv(tmp_path / "foam.csv", overwrite=True)
        result = discover(fpdask.read_measurement(tmp_path / "foam.csv"), foam=True)
        assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)
        assert "poisson" not in codes(result)
    assert "0.25" in message(
        discover(fpdask.read_measurement(tmp_path / "foam.csv")), "compressible"
    )


def test_the_lateral_stretch_takes_every_way_in(tmp_path):
    stretch = np.linspace(1, 0.5, 21)
    stress, lateral = uniaxial(0.1, (2, 6), stretch=stretch), stretch**-0.1
    lateral[3] = np.nan
    measured = Measurement.from_arrays(uniaxial=(stretch, stress, None, lateral))
    frame = measured.to_dataframe()
    frame.drop(columns="experiment").to_csv(tmp_path / "record.csv", index=False)
    record = fpdask.read_measurement(uniaxial=tmp_path / "record.csv")
    for each in (Measurement.from_dataframe(frame), record):
        assert each.curves[0].lateral_stretch == pytest.approx(lateral, nan_ok=True)
    assert "gives a Poisson's ratio of 0.1" in message(
        discover(record, foam=True, poisson=0.3), "poisson"
    )
    for wrong in (lateral - 1, lateral[1:]):
        with pytest.raises(FpdaskError, match="lateral_stretch"):
            Measurement.from_arrays(uniaxial=(stretch, stress, None, wrong))


def test_a_ratio_that_the_stresses_rule_out_is_named():
    measured = Measurement.from_arrays(uniaxial=(STRETCHES, uniaxial(0, (2, 8))))
    assert "need a lower" in message(discover(measured, foam=True, poisson=0.3, terms=1), "poisson")


def test_true_stress_is_not_converted_silently(tmp_path):
    rows = np.column_stack([STRETCHES, STRETCHES * uniaxial(0, (2, 6))])[::-1][10:]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="stretch,true stress", comments="")
    measured = fpdask.read_measurement(uniaxial=tmp_path / "a.csv")
    assert "True stress" in message(discover(measured, foam=True, poisson=0), "assumption")
    assert "assumption" not in codes(discover(measured))


@pytest.mark.parametrize("name", ["leap", "turbo"])
def test_real_foams(name, outside_data):
    measured = fpdask.read_measurement(outside_data / "foams" / f"{name}.csv")
    result = discover(measured, foam=True)
    assert result.r2 >= 0.995
    assert 0.07 < result.poisson_ratio < 0.12  # as its authors measured it in compression
    assert "any value from 0 to 0.1" in message(result, "poisson")
    assert "compressible" not in codes(result)
    [curve] = measured.curves
    lateral = curve.load ** -np.where(curve.load < 1, 0.1, 0.4)  # about what its authors measured
    result = discover(
        Measurement.from_arrays(uniaxial=(curve.load, curve.value, None, lateral)), foam=True
    )
    assert result.r2 >= 0.995
    assert "does not follow one" in message(result, "poisson")
    pressed = Measurement((curve.at(curve.load <= 1),))
    assert "`foam=True`" in message(discover(pressed, models="yeoh"), "compressible")


@pytest.mark.parametrize(
    "path",
    [
        "measured/meunier2008.csv",
        "measured/kawamura2001_pdms.csv",
        "more_materials/brain_cortex.csv",
        "raw/instron_ecoflex10_compression.csv",
    ],
)
def test_real_solids_in_compression_are_not_taken_for_foams(path, outside_data):
    path = outside_data / path
    measured = (
        fpdask.read_measurement(compression=path)
        if "raw" in path.parts
        else fpdask.read_measurement(path)
    )
    assert min(curve.load.min() for curve in measured.curves if curve.quantity == "uniaxial") < 1
    assert "compressible" not in codes(discover(measured, models="neo_hooke", select="score"))


def test_noise_does_not_make_a_foam_of_a_rubber():
    spec = {"experiment": {"kind": "homogeneous", "uniaxial": {"from": 1, "to": 0.3, "count": 40}}}
    for seed in range(5):
        measured = fpdask.simulate(spec, Material("neo_hooke", c10=1), noise=0.05, seed=seed)
        assert "compressible" not in codes(discover(measured, models="neo_hooke", select="score"))


def test_the_band_covers_the_ratios_that_the_stresses_leave_open():
    truth = foam(0, (4, 8), (1, -2))
    result = discover(
        Measurement.from_arrays(uniaxial=(STRETCHES, uniaxial(0.25, (4, 8)))), foam=True
    )
    assert result.poisson_ratio == pytest.approx(0.25)
    band = next(each for each in result.predictions if each.test == "equibiaxial")
    other = nominal_stress(truth, "equibiaxial", band.load)
    assert np.all((band.low <= other + 1e-9) & (other <= band.high + 1e-9))


def test_from_the_command_line_to_a_card(cli, tmp_path):
    fpdask.simulate(UNIAXIAL, foam(0.1, (2, 6))).to_csv(tmp_path / "foam.csv")
    done = cli("discover", tmp_path / "foam.csv", "--foam", "--poisson", "0.1", "--json")
    assert json.loads(done.out)["poisson_ratio"] == pytest.approx(0.1)
    (tmp_path / "foam.json").write_text(done.out)
    assert "*HYPERFOAM" in cli("export", tmp_path / "foam.json", "--format", "abaqus").out


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"foam": True, "poisson": 0.5}, "poisson"),
        ({"poisson": 0.1}, "foam"),
        ({"foam": True, "solver": "febio", "poisson": 0.1}, "solver"),
        ({"models": "hyperfoam + neo_hooke"}, "do not add up"),
        ({"models": "hyperfoam", "fibres": "auto"}, "fibres"),
    ],
    ids=str,
)
def test_options_that_do_not_fit_a_foam_are_refused(options, named):
    with pytest.raises(FpdaskError, match=named):
        discover(Measurement.from_arrays(uniaxial=(STRETCHES, uniaxial(0, (2, 6)))), **options)
