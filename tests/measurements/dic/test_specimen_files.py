"""Forces, markers and full fields."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.markers import at_markers
from tests.measurements.records import rows, write

LOAD = np.array([0.5, 1.0, 1.5])


def test_a_specimen_file_is_read_as_tolerantly_as_any(path):
    data = rows(LOAD, LOAD / 100, 300 * LOAD, -200 * LOAD, separator=";", decimal=",")
    data[2] = data[2].rsplit(";", 1)[0] + ";"
    write(path, "Probe 3", "Load;Fx;ux_0;uy_0", "mm;kN;µm;µm", data, encoding="utf-16")
    measurement = read_measurement(path)
    curves = {curve.quantity: curve.value for curve in measurement.curves}
    assert curves["force_x"] == pytest.approx(10 * LOAD)
    assert curves["uy_0"] == pytest.approx([-0.1, -0.2, np.nan], nan_ok=True)
    assert (measurement.unit, measurement.length_unit) == ("MPa", "mm")


def test_a_field_goes_with_its_forces_in_either_order(tmp_path):
    data = rows(LOAD, [0, 1, 2], [3, 4, 5], LOAD / 10, -LOAD, separator="\t", decimal=",")
    field = write(tmp_path / "dic.txt", "Export", "Load\tX\tY\tU\tV", data, encoding="utf-8-sig")
    forces = write(tmp_path / "forces.csv", "load,force_x", rows(LOAD, 2 * LOAD))
    for files in [(field, forces), (forces, field)]:
        measurement = read_measurement(*files)
        assert measurement.field.position.tolist() == [[0, 3], [1, 4], [2, 5]]
        assert measurement.field.displacement[:, 1] == pytest.approx(-LOAD)
    with pytest.raises(FpdaskError, match="no forces"):
        read_measurement(field)


def moved(points):
    x, y = np.transpose(points)
    return np.column_stack([0.1 * x * y + 0.2 * x, 0.3 * y**2 - 0.1 * x])


def interpolated(points, displacement, markers):
    known = np.isfinite(displacement[:, 0])
    given = (points[known], displacement[known], np.array(markers))
    return as_pairs(at_markers(*map(as_complex, given)))


@pytest.mark.parametrize("seed", range(5))
def test_scattered_points_give_a_quadratic_field_exactly(seed):
    random = np.random.default_rng(seed)
    points, markers = random.uniform(0, 1, (3000, 2)), random.uniform(0.1, 0.9, (20, 2))
    found = interpolated(points, moved(points), markers)
    known = np.isfinite(found[:, 0])
    assert known.sum() >= 18
    assert found[known] == pytest.approx(moved(markers)[known], abs=1e-10)


@pytest.mark.parametrize("written_as_nan", [False, True])
def test_nothing_is_invented_in_a_gap_or_outside(written_as_nan):
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    lost = np.linalg.norm(points - 0.5, axis=1) < 0.1
    displacement = np.where(lost[:, None], np.nan, moved(points))
    kept = slice(None) if written_as_nan else ~lost
    markers = [[0.51, 0.49], [1.01, 0.5], [0.21, 0.33]]
    found = interpolated(points[kept], displacement[kept], markers)
    assert np.isnan(found[:2]).all()
    assert found[2] == pytest.approx(moved(markers)[2])
