"""Columns, units, sizes, runs and options of the tables of a button or an indentation."""

import argparse

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from fpdask.cli import reading
from fpdask.measurements.options import OPTIONS
from fpdask.measurements.records import ContactTest
from tests.measurements.contact_tests import files

TRAVEL = np.linspace(0, 2, 41)
FORCE = TRAVEL + TRAVEL**3
HEADER = "Travel (mm),Force (N)"
AREA = np.pi * 10**2


def assert_is_the_curve(measurement, travel=TRAVEL, force=FORCE):
    (curve,) = measurement.curves
    np.testing.assert_allclose(curve.load, travel, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(curve.value, force, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize(
    ("header", "millimetres", "newtons"),
    [
        ("Depth (nm),Load (pN)", 1e-6, 1e-12),
        ("h [µm],P [nN]", 1e-3, 1e-9),
        ("indentation_um,force_uN", 1e-3, 1e-6),
        ("Eindringtiefe in m,Kraft in kN", 1e3, 1e3),
        ("Position (in),Fz (gf)", 25.4, 9.80665e-3),
        ("Penetration (mm),Load (mN)", 1, 1e-3),
    ],
)
def test_units_become_millimetres_and_newtons(path, header, millimetres, newtons):
    files.table(path, header, TRAVEL / millimetres, FORCE / newtons)
    measurement = read_measurement(indentation=path)
    assert_is_the_curve(measurement)
    assert (measurement.length_unit, measurement.force_unit, measurement.unit) == ("mm", "N", "MPa")


def test_another_unit_of_stress_scales_the_forces(path):
    measurement = read_measurement(button=files.table(path, HEADER, TRAVEL, FORCE), unit="kPa")
    assert_is_the_curve(measurement, force=1e3 * FORCE)
    assert (measurement.force_unit, measurement.unit) == ("kPa·mm²", "kPa")


@pytest.mark.parametrize("header", ["depth,force", "travel,load", "z,Fz", "load,force"])
@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 10)])
def test_missing_units_are_stated_or_given(path, header, rows):
    files.table(path, header, TRAVEL[rows], FORCE[rows])
    measurement = read_measurement(indentation=path)
    assert_is_the_curve(measurement, TRAVEL[rows], FORCE[rows])
    assert "taken to be mm" in repr(measurement) and "taken to be N" in repr(measurement)
    given = read_measurement(indentation=path, file_unit="nN,um")
    assert_is_the_curve(given, TRAVEL[rows] / 1e3, FORCE[rows] / 1e9)


@pytest.mark.parametrize(
    ("header", "scale", "message"),
    [
        ("depth,force", 1e-6, "moves by only"),
        ("Depth (nm),Force (V)", 1, "found no pair"),
        ("Strain (%),Force (N)", 1, "no one strain"),
        ("Depth (mm),Stress (kPa)", 1, "no one stress"),
        ("", 1, "`strain_column=`"),
    ],
)
def test_what_cannot_be_converted_is_refused(path, header, scale, message):
    with pytest.raises(FpdaskError, match=message):
        read_measurement(indentation=files.table(path, header, scale * TRAVEL, FORCE))


def test_columns_without_names_are_chosen_by_number(path):
    files.table(path, "", FORCE, TRAVEL)
    assert_is_the_curve(read_measurement(indentation=path, strain_column=2, stress_column=1))


STRETCH = 1 - TRAVEL / 8
STRAINS = {
    "Strain (%)": 100 * (1 - STRETCH),
    "Engineering strain": STRETCH - 1,
    "True strain": -np.log(STRETCH),
    "Stretch": STRETCH,
    "Compression (mm)": TRAVEL,
}
STRESSES = {"Stress (kPa)": 1e3 * FORCE / AREA, "True stress (MPa)": -FORCE / AREA * STRETCH}


@pytest.mark.parametrize("strain", STRAINS)
@pytest.mark.parametrize("stress", STRESSES)
def test_a_buttons_strain_and_stress_are_converted_with_its_sizes(path, strain, stress):
    files.table(path, f"{strain},{stress}", STRAINS[strain], STRESSES[stress])
    assert_is_the_curve(read_measurement(button=path, diameter=20, height=8))
    with pytest.raises(FpdaskError, match="needs the button's diameter"):
        read_measurement(button=path, height=8)


def test_a_stretch_above_one_is_tension(path):
    files.table(path, "Stretch,Force (N)", 1 + TRAVEL / 8, FORCE)
    assert_is_the_curve(read_measurement(button=path, height=8), -TRAVEL, -FORCE)


def test_a_height_is_a_travel_from_another_zero(path):
    files.table(path, "Height (mm),Normal force (N)", 8 - TRAVEL, FORCE)
    assert_is_the_curve(read_measurement(button=path), TRAVEL - 8)


def test_a_speed_or_a_rate_supplies_the_travel(path):
    files.table(path, "Time (s),Force (N)", 2 * TRAVEL, -FORCE)
    assert_is_the_curve(read_measurement(indentation=path, speed=0.5))
    assert_is_the_curve(read_measurement(button=path, rate=0.05, height=10))


def test_a_mach_1s_axes_and_functions_are_read_along_z(path):
    def function(name, start, travel, force):
        zero = np.zeros(len(travel))
        columns = [
            start + np.arange(len(travel)) / 100,
            travel - 9,
            zero + 3,
            zero,
            force / 50,
            force,
        ]
        rows = ("\t".join(map(repr, row)) for row in np.column_stack(columns).tolist())
        header = "Time, s\tPosition (z), mm\tPosition (x), mm\tPosition (y), mm\tFx, N\tFz, N"
        above = ["<Mach-1 File>", "<INFO>", "Load Cell Offset:\t8.9", "<END INFO>", f"<{name}>"]
        return [*above, "Amplitude, mm:\t2.0", "<DATA>", header, *rows, "<divider>", "<END DATA>"]

    approach = np.linspace(-1, -0.05, 20)
    lines = function("Find Contact", 0, approach, 0 * approach)
    path.write_text("\n".join(lines + function("Stress Relaxation", 0, TRAVEL, -FORCE)))
    measurement = read_measurement(indentation=path)
    assert_is_the_curve(measurement, np.r_[approach, TRAVEL] - 9, np.r_[0 * approach, FORCE])
    assert not measurement.warnings


def test_a_cantilevers_deflection_is_taken_off_a_piezos_travel(path):
    piezo, tip, force = files.hertz()
    assert_is_the_curve(read_measurement(indentation=files.optics11(path)), tip, force)
    deflection = tip - piezo  # with the sign of a height
    files.table(path, "Z (mm),Deflection (mm),Force (N)", -piezo, deflection, force)
    assert_is_the_curve(read_measurement(indentation=path), tip, force)
    files.table(path, "Piezo (mm),Force (N)", piezo, force, above="Spring constant: 0.05 N/m")
    assert_is_the_curve(read_measurement(indentation=path), tip, force)
    files.table(path, "Piezo (mm),Force (N)", piezo, force)
    assert "no spring constant" in read_measurement(indentation=path).warnings[0]


def test_an_instruments_own_indentation_comes_after_its_piezo_and_spring(path):
    piezo, tip, force = files.hertz()
    above = "Scan (#),1,X (#),1,Y (#),1\nk (N/m),0.05"
    header = "Load (N),Indentation (mm),Piezo (mm)"
    files.table(path, header, force, np.maximum(tip, 0), piezo, above=f"Date,today\n{above}")
    assert_is_the_curve(read_measurement(indentation=path), tip, force)


def test_a_retraction_beside_the_approach_is_left_out(path):
    header = "Retract depth (mm),Retract force (N),Extend depth (mm),Extend force (N)"
    files.table(path, header, TRAVEL[::-1], FORCE[::-1] / 2, TRAVEL, FORCE)
    assert_is_the_curve(read_measurement(indentation=path))


def test_jpks_export_as_text_is_read(path):
    piezo, tip, force = files.hertz()
    lines = []
    for segment, rows in (("extend", slice(None)), ("retract", slice(-2, None, -1))):
        lines += [f"# segment: {segment}", "# springConstant: 0.05", "# sensitivity: 5.0E-8"]
        lines += ["# columns: height vDeflection measuredHeight"]
        lines += ['# fancyNames: "Height" "Vertical Deflection" "Height (measured)"']
        lines += ["# calibrationSlots: calibrated force nominal", "# units: m N m", "#"]
        columns = np.column_stack([-1.1 * piezo / 1e3, force, -piezo / 1e3])[rows]
        lines += [*(" ".join(map(repr, row)) for row in columns.tolist()), ""]
    path.write_text("\n".join(lines))
    assert_is_the_curve(read_measurement(indentation=path), tip, force)


def test_sizes_come_from_the_user_or_else_from_the_file(path):
    above = "Indenter diameter: 5 mm\nSample diameter: 35 mm\nThickness (µm),800"
    files.table(path, HEADER, TRAVEL, FORCE, above=above)
    stated = read_measurement(indentation=path, tip="flat", fillet=0)._contact_test
    assert stated == ContactTest(
        "indentation", {"radius": 2.5, "thickness": 0.8, "tip": "flat", "fillet": 0}
    )
    close, far = (read_measurement(indentation=path, radius=radius) for radius in (2.45, 5))
    assert "states a radius of 2.5 mm" in repr(close) and not close.warnings
    assert far._contact_test.sizes["radius"] == 5 and far.findings[0].code == "assumption"
    files.table(path, HEADER, TRAVEL, FORCE, above="Platen diameter: 100 mm\nHeight: 8 mm;")
    assert read_measurement(button=path)._contact_test.sizes == {"height": 8}
    with pytest.raises(FpdaskError, match="diameter must be above zero"):
        read_measurement(button=path, diameter=-1)


def test_files_columns_and_rows_are_named_runs(tmp_path):
    a, b = (files.table(tmp_path / f"{name}.csv", HEADER, TRAVEL, FORCE) for name in "ab")
    alike = read_measurement(button=[a, b])
    assert [curve.run for curve in alike.curves] == ["a", "b"] and not alike.warnings
    files.table(a, f"{HEADER},{HEADER}", TRAVEL, FORCE, TRAVEL, 2 * FORCE)
    beside = read_measurement(button=a).curves
    assert [(c.run, c.value[-1]) for c in beside] == [("button#1", 10), ("button#2", 20)]
    assert "button#2 is about 2 times as stiff" in read_measurement(button=a).warnings[0]
    columns = np.repeat([7, 8], 41), np.tile(TRAVEL, 2), np.r_[FORCE, 2 * FORCE]
    files.table(b, f"Sample,{HEADER}", *columns)
    assert [curve.run for curve in read_measurement(button=b).curves] == ["7.0", "8.0"]
    assert_is_the_curve(read_measurement(button=b, where="Sample=8"), force=2 * FORCE)
    files.table(b, f"Temperature (°C),{HEADER}", 10 * columns[0], *columns[1:])
    assert "differ in 'Temperature'" in read_measurement(button=b).warnings[0]


def test_a_list_of_files_has_one_test_and_one_geometry(tmp_path):
    files.table(tmp_path / "a.csv", HEADER, TRAVEL, FORCE)
    entry = '[[file]]\npath = "a.csv"\ntest = "{}"\n{}\n'.format
    listed = tmp_path / "tests.toml"
    listed.write_text("diameter = 20\n" + entry("button", "height = 8"))
    assert read_measurement(listed)._contact_test.sizes == {"diameter": 20, "height": 8}
    for other, message in {
        entry("button", "height = 9"): "one geometry",
        entry("indentation", ""): "separately",
        entry("uniaxial", "length = 8\narea = 3"): "separately",
    }.items():
        listed.write_text(entry("button", "height = 8") + other)
        with pytest.raises(FpdaskError, match=message):
            read_measurement(listed)


# The other tests of this folder, and those of tables, show what these do.
HONOURED = {"unit", "file_unit", "sheet", "table", "encoding", "separator", "decimal", "where"}
HONOURED |= {"strain_column", "stress_column", "time_column", "run_column", "skip_unreadable"}
HONOURED |= {"strain_measure", "stress_measure", "cycle", "rupture"}
HONOURED_BY = {
    "button": HONOURED | {"diameter", "height", "direction", "max_strain"},
    "indentation": HONOURED | {"radius", "thickness", "tip", "fillet", "contact"},
}
VALUES = {
    "direction": "tension",
    "branch": "both",
    "origin": (0, 0),
    "mirror": "yes",
    "tip": "flat",
}
VALUES |= {"slack": "on", "zero": "on", "drift": "on", "contact": "sticking"}


@pytest.mark.parametrize("test", HONOURED_BY)
def test_every_other_option_is_refused_by_name(path, test):
    files.table(path, HEADER, TRAVEL, FORCE)
    for name in OPTIONS.keys() - HONOURED_BY[test]:
        with pytest.raises(FpdaskError, match=f"`{name}=` has no effect"):
            read_measurement(**{test: path, name: VALUES.get(name, 1)})


def test_other_tests_refuse_these_sizes(path):
    files.table(path, "Strain,Stress (MPa)", TRAVEL, FORCE)
    for name in set.union(*HONOURED_BY.values()) - HONOURED - {"direction", "max_strain"}:
        with pytest.raises(FpdaskError, match=f"`{name}=`"):
            read_measurement(uniaxial=path, **{name: VALUES.get(name, 1)})
    with pytest.raises(FpdaskError, match="`file_unit=`"):
        read_measurement(uniaxial=path, file_unit="MPa,mm")


def test_the_command_line_hands_the_sizes_on(path):
    parser = argparse.ArgumentParser()
    reading.add_reading_arguments(parser)
    words = [f"indentation={files.table(path, HEADER, TRAVEL, FORCE)}", "--radius", "2.5"]
    measurement = reading.read(
        parser.parse_args([*words, "--thickness", "5", "--contact=sticking"])
    )
    assert measurement._contact_test.sizes == {"radius": 2.5, "thickness": 5, "contact": "sticking"}
