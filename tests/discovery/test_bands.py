"""What a result says of the modes and ranges that were not tested."""

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Measurement, discover
from fpdask.experiments.homogeneous import nominal_stress
from tests.samples import MATERIALS, codes, measure


def bands_of(result):
    return {band.test: band for band in result.predictions}


def holds(band, load, stress):
    at = (load >= band.load[0]) & (load <= band.load[-1])
    low, high = (np.interp(load[at], band.load, end) for end in (band.low, band.high))
    return (low <= stress[at]) & (stress[at] <= high)


def read(outside_data, name):
    return fpdask.read_measurement(outside_data / f"{name}.csv")


def test_compression_is_a_mode_of_its_own(tmp_path):
    truth = MATERIALS["arruda_boyce"]
    result = discover(measure(truth, tests=["uniaxial"], noise=0.01))
    band = bands_of(result)["compression"]
    assert (band.tested, band.tested_to, band.load[0]) == (False, None, pytest.approx(0.5))
    assert band.load.max() < 1 and np.all(np.diff(band.load) > 0)
    assert band.model == pytest.approx(nominal_stress(result.material, "uniaxial", band.load))
    assert holds(band, band.load, nominal_stress(truth, "uniaxial", band.load)).mean() > 0.8
    result.save(tmp_path / "r.json")
    assert str(fpdask.Result.load(tmp_path / "r.json")) == str(result)
    assert "assume a rubber or gel" in str(result)

    squeezed = bands_of(discover(measure(truth, stretch=0.6, tests=["uniaxial"], noise=0.01)))
    assert (squeezed["compression"].tested_to, squeezed["uniaxial"].tested) == (0.6, False)


def test_tested_is_said_only_of_the_range_that_was_tested(outside_data):
    result = discover(read(outside_data, "measured/treloar1944"))
    assert bands_of(result)["equibiaxial"].tested_to == pytest.approx(4.44, abs=0.01)
    (row,) = (
        line.split() for line in str(result).splitlines() if "±" in line and "  equib" in line[:9]
    )
    assert row[1:3] == ["4.44", "7.61"]
    assert [w.split(".")[0] for w in result.warnings if w.startswith("Untested")] == [
        "Untested: equibiaxial beyond stretch 4"
    ]


def test_no_test_is_advised_that_was_done(outside_data):
    path = outside_data / "records" / "untested-same-stretch" / "test.csv"
    result = discover(fpdask.read_measurement(uniaxial=path))
    assert bands_of(result)["uniaxial"].spread > 0.2
    assert not any(warning.startswith("Untested: uniaxial") for warning in result.warnings)


def test_the_next_test_is_a_new_one():
    tests = ["uniaxial", "equibiaxial", "pure_shear"]
    result = discover(measure(MATERIALS["neo_hooke"], tests=tests, noise=0.05), exclude="blatz_ko")
    assert result.next_test and "to stretch 2 " not in result.next_test


@pytest.mark.parametrize("prior", ["rubber", "tissue"])
@pytest.mark.parametrize("alpha", [4.1, -20])
def test_shear_leaves_the_sign_of_an_exponent_open(alpha, prior):
    shear = np.linspace(0, 4 / abs(alpha), 25)
    truth = Material("ogden", theta=0.01, alpha=alpha)
    noise = 1 + 0.002 * np.random.default_rng(0).normal(size=25)
    sheared = Measurement.from_arrays(
        simple_shear=(shear, noise * nominal_stress(truth, "simple_shear", shear))
    )
    bands = bands_of(discover(sheared, models="ogden", prior=prior))
    for sign in (1, -1):
        twin = Material("ogden", theta=0.01, alpha=sign * alpha * 0.95)
        for band in (bands["uniaxial"], bands["compression"]):
            stress = nominal_stress(twin, "uniaxial", band.load) / 0.95**2
            assert holds(band, band.load, stress).mean() > 0.7


def test_brain_asks_for_the_prior_of_tissue_and_is_then_predicted(outside_data):
    held = []
    for name in ("brain_cortex", "brain_corona_radiata"):
        uniaxial, shear = read(outside_data, f"more_materials/{name}").curves
        assert "unlike_rubber" in codes(discover(Measurement((shear,))))
        result = discover(Measurement((shear,)), prior="tissue")
        assert (result.prior, "unlike_rubber" in codes(result)) == ("tissue", False)
        gap = nominal_stress(result.material, "uniaxial", uniaxial.load) - uniaxial.value
        assert np.linalg.norm(gap) < 0.3 * np.linalg.norm(uniaxial.value)
        for mode in ("uniaxial", "compression"):
            held += list(holds(bands_of(result)[mode], uniaxial.load, uniaxial.value))
    assert np.mean(held) >= 0.8


@pytest.mark.parametrize(
    "name", ["measured/meunier2008", "measured/kawamura2001_pdms", "more_materials/ghaderi2020"]
)
def test_no_test_of_a_rubber_is_called_unlike_rubber(outside_data, name):
    for curve in read(outside_data, name).curves:
        assert "unlike_rubber" not in codes(discover(Measurement((curve,))))


def test_a_solver_gets_a_sum_only_where_one_model_does_poorly(outside_data):
    result = discover(read(outside_data, "measured/treloar1944"), solver="abaqus")
    assert len(result.material.terms) > 1 and result.r2 > 0.997
    assert "*HYPERELASTIC" in fpdask.export(result, "abaqus")
    assert discover(measure(MATERIALS["ogden"], noise=0.01), solver="abaqus").model == "ogden"


def test_an_unknown_prior_is_refused():
    with pytest.raises(FpdaskError, match="Did you mean 'tissue'"):
        discover(measure(MATERIALS["gent"]), prior="tisue")
