"""Generated files with runs, rates or a datasheet, which were once misread or refused."""

import json
from pathlib import Path

import pytest

from fpdask import FpdaskError, discover, read_measurement

CASES = Path(__file__).parent / "cases"


def test_each_biaxial_file_has_its_own_r2():
    files = CASES / "biaxial-files-merged" / "*.csv"
    result = discover(read_measurement(biaxial=files), fibres=[0], terms=2)
    curves = [f"{run}_{axis}" for run in ("equal", "x_more", "y_more") for axis in (1, 2)]
    assert list(result.r2_by_test) == curves
    assert result.r2_by_run == result.r2_by_test


@pytest.mark.parametrize("sheet", ["all", None])
def test_a_sheet_that_names_its_protocol_does_not_hide_the_others(sheet):
    measurement = read_measurement(biaxial=CASES / "sheets-dropped" / "protocols.xlsx", sheet=sheet)
    sizes = {curve.run: len(curve.load) for curve in measurement.curves}
    assert sizes == dict.fromkeys(["strip_x", "off_x", "equibiax", "off_y", "strip_y"], 16)
    assert not measurement.warnings


def test_a_lone_stress_does_not_hide_the_second_axis():
    file = CASES / "second-axis-numbered" / "test.csv"
    measurement = read_measurement(biaxial=file, length=60, area=100)
    result = discover(measurement, fibres="auto", terms=2)
    assert result.shear_modulus == pytest.approx(0.020, rel=0.02)
    assert abs(result.fibres[0][0]) == pytest.approx(1, abs=0.01)


def test_a_datasheet_needs_no_question():
    measurement = read_measurement(uniaxial=CASES / "datasheet-percent" / "test.csv")
    assert measurement.curves[0].load.tolist() == [2, 3, 4]
    assert discover(measurement).shear_modulus == pytest.approx(133, rel=0.15)


def test_a_time_without_a_heading_can_be_named(cli):
    file = CASES / "no-time-column-flag" / "test.csv"
    words = "--strain-column 2 --stress-column 3 --strain-measure strain --stress-measure nominal"
    command = ["discover", f"uniaxial={file}", *words.split(), "--viscous", "--json"]
    assert "--time-column" in cli(*command, "--models", "neo_hooke").err
    result = json.loads(cli(*command, "--time-column", 1, "--models", "neo_hooke").out)
    found = result["shear_modulus"], result["instantaneous_modulus"]
    assert found == pytest.approx((0.30, 0.48), rel=0.03)


def test_a_column_of_rates_gives_the_time():
    measurement = read_measurement(uniaxial=CASES / "rate-without-time" / "test.csv")
    assert [finding.code for finding in measurement.findings] == ["rate_dependence"]
    result = discover(measurement, viscous=True, models=["neo_hooke"])
    assert list(result.r2_by_run) == ["0.01", "0.1", "1"]
    found = result.shear_modulus, result.instantaneous_modulus
    assert found == pytest.approx((0.40, 0.72), rel=0.1)


def test_runs_at_three_temperatures_are_not_cycles():
    file = CASES / "runs-as-cycles" / "test.csv"
    with pytest.raises(FpdaskError, match=r"'id' and .*'Temperature.*where=\"Temperature=20\""):
        read_measurement(uniaxial=file)
    for where, modulus in {"Temperature=20": 0.3, "id=2": 0.2, "2=-20.0": 2.0}.items():
        result = discover(read_measurement(uniaxial=file, where=where), models=["neo_hooke"])
        assert result.shear_modulus == pytest.approx(modulus, rel=1e-3)
    together = read_measurement(uniaxial=file, run_column="Temperature")
    assert [finding.code for finding in together.findings] == ["runs_differ"]
