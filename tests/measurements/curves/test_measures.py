"""Measures, units and signs, and files given together."""

import numpy as np
import pandas as pd
import pytest

import fpdask
from fpdask import FpdaskError, Material, Measurement, read_measurement
from tests.measurements.records import (
    AREA,
    FORCE,
    SIZES,
    STRESS,
    STRETCH,
    TRAVEL,
    assert_curve,
    notes,
    rows,
    stress_at,
    write,
)

PRESSED = np.linspace(1, 0.5, 41)


@pytest.mark.parametrize(
    ("strain_name", "strain"),
    [
        ("Stretch", STRETCH),
        ("Strain (mm/mm)", STRETCH - 1),
        ("Dehnung in %", 100 * (STRETCH - 1)),
        ("True strain", np.log(STRETCH)),
        ("True strain [%]", 100 * np.log(STRETCH)),
        ("Displacement (in)", TRAVEL / 25.4),
    ],
)
@pytest.mark.parametrize(
    ("stress_name", "stress"),
    [
        ("Stress (N/mm²)", STRESS),
        ("Cauchy stress / kPa", 1e3 * STRESS * STRETCH),
        ("Stress (psi)", STRESS / 0.00689475729),
        ("Load_kN", FORCE / 1e3),
    ],
)
def test_every_measure_becomes_stretch_and_nominal_stress(
    path, strain_name, strain, stress_name, stress
):
    write(path, f"{strain_name},{stress_name}", rows(strain, stress, cell="{:.9f}"))
    assert_curve(read_measurement(uniaxial=path, unit="MPa", **SIZES).curves[0])


def test_the_size_is_taken_from_the_preamble_or_asked_for(path):
    data = ["Travel (mm);Force (N)", *rows(TRAVEL, FORCE, separator=";")]
    write(path, "Width;6;mm", "Thickness (mm);2", "Gauge length: 2.5 cm", data)
    measurement = read_measurement(uniaxial=path)
    assert_curve(measurement.curves[0])
    assert "width 6 × thickness 2" in notes(measurement)
    assert_curve(read_measurement(uniaxial=path, area=2 * AREA).curves[0], stress=STRESS / 2)
    with pytest.raises(FpdaskError, match="`length="):
        read_measurement(uniaxial=write(path, data))
    with pytest.raises(FpdaskError, match="`area="):
        read_measurement(uniaxial=path, length=25)


@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1), (-1, 1)])
def test_compression_with_either_sign(path, signs):
    data = rows(signs[0] * (PRESSED - 1), signs[1] * stress_at(PRESSED))
    write(path, "Strain,Stress", data)
    assert_curve(read_measurement(compression=path).curves[0], PRESSED, stress_at(PRESSED))
    write(path, "Compressive strain,Compressive stress", data)
    assert_curve(read_measurement(path).curves[0], PRESSED, stress_at(PRESSED))


@pytest.mark.parametrize(
    ("header", "columns", "flag", "settled"),
    [
        ("Strain,Stress", (100 * (STRETCH - 1), STRESS), "strain_measure", "percent"),
        ("Strain,Stress", (STRETCH, STRESS), "strain_measure", "stretch"),
        ("Elongation,Stress", (STRETCH - 1, STRESS), "strain_measure", "strain"),
        ("Strain,Stress", (STRETCH - 1, -STRESS), "direction", "tension"),
        (
            "Strain grips (%),Strain video (%),Stress",
            (120 * (STRETCH - 1), 100 * (STRETCH - 1), STRESS),
            "strain_column",
            "Strain video",
        ),
    ],
)
def test_two_readings_stop_and_name_the_flag(path, header, columns, flag, settled):
    write(path, header, rows(*columns))
    with pytest.raises(FpdaskError, match=f"`{flag}="):
        read_measurement(uniaxial=path)
    assert_curve(read_measurement(uniaxial=path, **{flag: settled}).curves[0])


def test_flags_read_a_file_without_a_header(path):
    write(path, rows(FORCE, np.arange(41), TRAVEL))
    columns = {"strain_column": 3, "stress_column": 1, "file_unit": "N"}
    measures = {"strain_measure": "travel", "stress_measure": "force"}
    measurement = read_measurement(uniaxial=path, **columns, **measures, **SIZES)
    assert_curve(measurement.curves[0])
    assert measurement.unit == "MPa"


def test_specimens_side_by_side_below_each_other_and_in_files(path, tmp_path):
    side_by_side = rows(STRETCH, STRESS, STRETCH, 2 * STRESS)
    one, other = (["Stretch,Stress", *rows(STRETCH, factor * STRESS)] for factor in (1, 2))
    write(tmp_path / "s1.csv", one), write(tmp_path / "s2.csv", other)
    for given in (
        write(path, "Stretch,Stress,Stretch,Stress", side_by_side),
        write(tmp_path / "blocks.csv", "Specimen 1", one, "", "Specimen 2", other),
        [tmp_path / "s1.csv", tmp_path / "s2.csv"],
        tmp_path / "s?.csv",
    ):
        first, second = read_measurement(uniaxial=given).curves
        assert_curve(first)
        assert_curve(second, stress=2 * STRESS)


def test_a_toml_file_lists_files_with_their_own_options(tmp_path):
    write(tmp_path / "pull.csv", "Travel (mm),Force (N)", rows(TRAVEL, FORCE))
    write(tmp_path / "sheet.csv", "Stretch,Stress (kPa)", rows(STRETCH, 1e3 * STRESS))
    listed = """
        length = 25
        [[file]]
        path = "pull.csv"
        test = "uniaxial"
        area = 12
        [[file]]
        path = "sheet.csv"
        test = "pure_shear"
    """
    measurement = read_measurement(write(tmp_path / "tests.toml", listed, encoding="utf-8-sig"))
    assert [curve.quantity for curve in measurement.curves] == ["uniaxial", "pure_shear"]
    for curve in measurement.curves:
        assert_curve(curve)
    assert "Converted kPa to MPa" in notes(measurement)


def test_a_file_without_a_unit_is_not_mixed_with_one_that_has_it(tmp_path):
    bare = write(tmp_path / "a.csv", "Stretch,Stress", rows(STRETCH, STRESS))
    stated = write(tmp_path / "b.csv", "Stretch,Stress (kPa)", rows(STRETCH, STRESS))
    with pytest.raises(FpdaskError, match=r"a\.csv states no unit.*`file_unit="):
        read_measurement(uniaxial=bare, pure_shear=stated)


BIAXIAL = {"experiment": {"kind": "homogeneous", "biaxial": [[1.1, 1.3], [1.5, 1.2], [2, 1]]}}


@pytest.mark.parametrize("spec", ["paper-homogeneous", BIAXIAL, "strip"])
def test_the_clean_forms_come_back_to_the_last_digit(path, spec):
    made = fpdask.simulate(spec, Material("neo_hooke", c10=0.4), noise=0.02, seed=0)
    made.to_csv(path)
    for back in (read_measurement(path), Measurement.from_dataframe(made.to_dataframe())):
        pd.testing.assert_frame_equal(back.to_dataframe(), made.to_dataframe(), check_exact=True)
