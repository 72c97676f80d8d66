"""Files as other labs' machines saved them."""

import numpy as np
import pytest

import fpdask


@pytest.fixture
def read(outside_data):
    return lambda name, **options: fpdask.read_measurement(
        uniaxial=outside_data / "raw" / name, **options
    )


@pytest.mark.parametrize(
    ("name", "points", "stretch", "peak", "unit"),
    [
        ("instron_ecoflex30_tension_srmd.csv", 705, 17.07, 1.359, "MPa"),
        ("instron_ecoflex10_compression.csv", 1202, 0.3333, -254.3, "kPa"),
    ],
)
def test_silicone_is_read_whole_and_fitted(read, name, points, stretch, peak, unit):
    result = fpdask.discover(read(name), select="score")  # the closest fit, without the prior
    (data,) = result.data
    assert (data.points, data.unit, result.unit) == (points, unit, unit)
    furthest = data.max if peak > 0 else data.min
    assert (furthest, data.peak) == pytest.approx((stretch, peak), rel=1e-3)
    assert result.r2 > 0.999
    assert not any("hyperelastic" in warning for warning in result.warnings)


def test_the_last_of_a_hundred_cycles_starts_at_contact(read):
    (curve,) = read("instron_sensor_compression_cycles.csv").curves
    assert curve.value.min() == pytest.approx(-0.0093)
    assert 0.85 < curve.load.min() < 0.92
    assert np.all(np.diff(curve.load) < 0)


def test_the_curve_is_read_and_not_the_results_table_above_it(read):
    (curve,) = read("instron_results_table_kN.csv").curves
    assert len(curve.load) > 330
    assert (curve.load.max(), curve.value.max()) == pytest.approx((1.0182, 2.33), abs=2e-3)


@pytest.mark.parametrize(
    ("name", "options", "peak"),
    [
        ("zwick_film_tension_latin1.csv", {}, 37.9483),
        ("mts793_aluminium_two_blocks.dat", {"area": 20, "length": 50}, None),
    ],
)
def test_a_film_and_a_metal_are_called_not_hyperelastic(read, name, options, peak):
    result = fpdask.discover(read(name, **options))
    assert any("not hyperelastic" in warning for warning in result.warnings)
    assert result.data[0].points > 1100
    assert peak is None or result.data[0].peak == pytest.approx(peak, rel=1e-4)
