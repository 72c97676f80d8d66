"""Small records, each with an event that is easily mistaken for another."""

from pathlib import Path

import numpy as np
import pytest

from fpdask import FpdaskError, discover, read_measurement
from tests.measurements.records import notes
from tests.samples import codes

CASES = Path(__file__).parent / "cases"
SIZES = {
    "absolute-position": (10, 5),
    "break-as-hold": (20, 25),
    "creep-unnoticed": (40, 10),
    "long-approach": (2, 50),
    "ripple-as-crack": (20, 25),
}
QUICK = {"models": "neo_hooke"}


def read(name, test="uniaxial", **options):
    length, area = SIZES[name]
    return read_measurement(**{test: CASES / f"{name}.csv"}, length=length, area=area, **options)


@pytest.mark.parametrize("test", ["uniaxial", "tension"])
def test_a_position_that_may_be_a_loaded_piece_is_asked_about(test):
    with pytest.raises(FpdaskError, match='`zero="on"` or `"off"`'):
        read("absolute-position", test)
    measurement = read("absolute-position", test, zero="on")
    assert measurement.curves[0].load[[0, -1]] == pytest.approx([1, 1.3], abs=0.005)
    assert discover(measurement, **QUICK).shear_modulus == pytest.approx(0.1, rel=0.05)


def test_a_tear_after_which_the_machine_stops_is_no_relaxation():
    measurement = read("break-as-hold")
    (curve,) = measurement.curves
    assert "lines 383–411: after rupture" in notes(measurement)
    assert (len(curve.load), len(curve.whole.load), codes(measurement)) == (381, 381, set())
    assert discover(measurement, **QUICK).shear_modulus == pytest.approx(0.02, rel=0.02)


def test_creep_is_left_out_of_the_loading_curve_and_fitted_in_the_whole_record():
    measurement = read("creep-unnoticed")
    assert codes(measurement) == {"creep", "rows_dropped"}
    assert all("`viscous=True`" in warning for warning in measurement.warnings)
    elastic = discover(measurement, **QUICK)
    assert 0.5 < elastic.shear_modulus < 0.6
    assert {"creep", "rows_dropped"} <= codes(elastic)
    viscous = discover(measurement, viscous="prony", **QUICK)
    moduli = viscous.shear_modulus, viscous.instantaneous_modulus
    assert moduli == pytest.approx((0.3, 0.6), rel=0.05)
    assert not codes(viscous) & {"creep", "rows_dropped"}
    assert [sum(r.readings[0].records[0].used) for r in (elastic, viscous)] == [21, 101]


def test_an_approach_may_be_longer_than_the_piece_is_high():
    measurement = read("long-approach", "compression")
    assert np.ptp(measurement.curves[0].load) == pytest.approx(0.5, abs=0.011)
    assert measurement.readings[0].records[0].zero[0] == pytest.approx(0.7, abs=0.011)
    assert discover(measurement, **QUICK).shear_modulus == pytest.approx(0.01, rel=0.02)
    with pytest.raises(FpdaskError, match=r"more than the whole height.*`slack=`"):
        read("long-approach", "compression", slack="off")


def test_a_ripple_is_no_crack():
    measurement = read("ripple-as-crack")
    assert (len(measurement.curves[0].whole.load), codes(measurement)) == (1220, {"relaxation"})
    result = discover(measurement, viscous="prony", **QUICK)
    moduli = result.shear_modulus, result.instantaneous_modulus
    assert moduli == pytest.approx((0.004, 0.0068), rel=0.05)
