"""Names against numbers, columns against tests, and where units come from."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.records import (
    AREA,
    FORCE,
    LENGTH,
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

STRAIN, GREEN = STRETCH - 1, (STRETCH**2 - 1) / 2
SHEAR = np.linspace(0, 0.5, 41)
PRESSED = np.linspace(1, 0.6, 41)
WANDERING = 40 + np.sin(np.arange(41))


@pytest.fixture
def read(path):
    def read(header, *columns, test="uniaxial", under=(), **options):
        write(path, header, rows(*columns, cell="{:.8f}"), under)
        given = {"uniaxial" if test is None else test: path}
        return read_measurement(*[path] * (test is None), **given if test else {}, **options)

    return read


@pytest.mark.parametrize(
    ("header", "columns", "options", "warning"),
    [
        ("Stretch,Stress (MPa),Force (N)", (STRETCH, STRESS * STRETCH, FORCE), {}, "true stress"),
        ("Stretch,σ (MPa),Load (N)", (STRETCH, STRESS / STRETCH, FORCE + 3), {}, "second Piola"),
        ("Stretch,True stress (MPa),Force (N)", (STRETCH, STRESS, FORCE), {}, "nominal stress"),
        ("Stretch,σ (MPa),Force (N)", (STRETCH, STRESS, np.r_[np.nan, FORCE[1:]]), {}, None),
        ("Stretch,σ (MPa),P (MPa)", (STRETCH, STRESS * STRETCH, STRESS), {}, None),
        ("Stretch,Stress (MPa),Force (N)", (STRETCH, FORCE / 10, FORCE), SIZES, "1.2 times"),
        ("Stretch,Stress (Pa),Force (N)", (STRETCH, WANDERING, FORCE), SIZES, "does not follow"),
        ("Strain,Travel (mm),Eng. stress", (np.log(STRETCH), TRAVEL, STRESS), {}, "true strain"),
        ("Strain,Travel (mm),Stress", (100 * STRAIN, TRAVEL, STRESS), SIZES, None),
        ("Strain (%),Travel (mm),Stress", (TRAVEL, TRAVEL, STRESS), SIZES, "over 100 mm"),
        ("Video strain,Travel (mm),Stress", (STRAIN, 1.4 * TRAVEL, STRESS), SIZES, None),
        ("Strain,Travel (mm),Stress", (np.minimum(STRAIN, 1), TRAVEL, STRESS), SIZES, "follow"),
        ("Strain,Travel (mm),Stress", (0 * STRAIN, TRAVEL, STRESS), SIZES, "follow"),
        ("Strain,Travel (mm),Stress", (STRAIN, 0 * TRAVEL, STRESS), SIZES, None),
        ("RH (%),Travel (mm),Stress", (WANDERING, TRAVEL, STRESS), SIZES, None),
        ("Progress (%),Travel (mm),Stress", (50 * STRAIN, TRAVEL, STRESS), SIZES, None),
        ("Duty (%),True strain,Stress", (WANDERING, np.log(STRETCH), STRESS), {}, "Cauchy"),
        ("Venymä (%),Jännitys (MPa)", (100 * STRAIN, STRESS), {}, None),
        ("Output (%),Stress (MPa)", (100 * STRAIN, STRESS), {}, "`strain_column="),
        ("Green-Lagrange strain,PK2 (kPa)", (GREEN, STRESS / STRETCH), {}, None),
        ("Lagrangian strain,Lagrangian stress", (GREEN, STRESS), {}, None),
        ("Almansi strain,Kirchhoff stress", (GREEN / STRETCH**2, STRESS * STRETCH), {}, None),
        ("Stretch,Second Piola–Kirchhoff stress", (STRETCH, STRESS / STRETCH), {}, None),
        ("Stretch,1st Piola-Kirchhoff stress", (STRETCH, STRESS), {}, None),
        ("Stretch,Stress S", (STRETCH, STRESS), {}, "`stress_measure="),
        ("Stretch,S11 (MPa)", (STRETCH, STRESS), {}, "`stress_measure="),
        ("Stretch,Normal stress (Pa)", (STRETCH, STRESS), {}, "rheometer"),
        ("Stresses are Cauchy stresses\nStretch,Stress", (STRETCH, STRESS), {}, "Cauchy"),
    ],
)
def test_a_name_is_checked_against_the_numbers(read, header, columns, options, warning):
    measurement = read(header, *columns, **options)
    assert_curve(measurement.curves[0])
    assert [warning in text for text in measurement.warnings] == [True] * bool(warning)


def test_true_stress_is_recognised_where_compression_is_written_positive(read):
    stress = -stress_at(PRESSED)
    columns = 1 - PRESSED, stress * PRESSED, AREA * stress
    measurement = read("Strain,Stress (MPa),Force (N)", *columns, test="compression")
    assert_curve(measurement.curves[0], PRESSED, -stress)


@pytest.mark.parametrize(
    ("header", "columns", "flag", "settled"),
    [
        ("Stretch,Normal stress (MPa),Force (N)", (STRETCH, 2 * STRESS, FORCE), "area", AREA),
        ("Strain,Travel (mm),Stress", (STRAIN * (STRAIN < 1), TRAVEL, STRESS), "length", LENGTH),
        ("Stretch,Stress", (STRAIN, STRESS), "strain_measure", "strain"),
    ],
)
def test_what_the_numbers_leave_open_is_asked(read, header, columns, flag, settled):
    with pytest.raises(FpdaskError, match=f"`{flag}="):
        read(header, *columns)
    assert_curve(read(header, *columns, **{flag: settled}).curves[0])


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Stretch,Stress,Shear strain,Shear stress", (0, 1, 2, 3)),
        ("γ,τ,λ,Nominal stress", (2, 3, 0, 1)),
        ("Stress,Stretch,Stress,gamma", (1, 0, 3, 2)),
        ("Stretch,Amount of shear,Stress,Shear stress", (0, 2, 1, 3)),
        ("Stretch,Stress,Strain,Shear stress", (0, 1, 2, 3)),
        ("Uniaxial,,Simple shear,\nStretch,Stress,Strain,Stress", (0, 1, 2, 3)),
        ("Tension,,Shear,\nStretch,Stress,Strain,Stress", (0, 1, 2, 3)),
    ],
)
def test_columns_go_to_their_own_test(read, header, order):
    columns = [(STRETCH, STRESS, SHEAR, 0.8 * SHEAR)[at] for at in order]
    (pulled,) = read(header, *columns).curves
    (sheared,) = read(header, *columns, test="simple_shear").curves
    assert_curve(pulled)
    assert_curve(sheared, SHEAR, 0.8 * SHEAR)


def test_a_stretch_is_no_amount_of_shear(read):
    with pytest.raises(FpdaskError, match="pure_shear="):
        read("Stretch,Shear stress", STRETCH, STRESS, test="simple_shear")
    assert not read("Stretch,Shear stress", STRETCH, STRESS, test="pure_shear").warnings
    assert "simple_shear" in read("gamma,tau", SHEAR, SHEAR).warnings[0]


def test_a_direction_or_an_axis_picks_its_columns(read):
    columns = STRETCH, STRESS, PRESSED, stress_at(PRESSED)
    header = "Stretch,Stress,Stretch,Stress"
    (curve,) = read(f"Tension,,Compression,\n{header}", *columns, test="compression").curves
    assert_curve(curve, *columns[2:])
    (curve,) = read(f"uniaxial_1,,uniaxial_2,\n{header}", *columns, test="uniaxial_2").curves
    assert curve.quantity == "uniaxial_2"
    assert_curve(curve, *columns[2:])


def test_blocks_under_bare_titles_are_tests_of_their_own(path):
    one, other = rows(STRAIN, STRESS), rows(STRAIN, 2 * STRESS)
    write(path, "Uniaxial", "Strain,Stress", one, "Biaxial", other, "Volumetric", one)
    pulled, bulged = read_measurement(path).curves
    assert (pulled.quantity, bulged.quantity) == ("uniaxial", "equibiaxial")
    assert_curve(bulged, stress=2 * STRESS)
    with pytest.raises(FpdaskError, match="not pure_shear"):
        read_measurement(pure_shear=path)


def test_rows_called_compression_may_be_written_positive(path):
    pulled = [f"Tension,{row}" for row in rows(STRAIN, STRESS)]
    pressed = [f"Uniaxial compression,{row}" for row in rows(1 - PRESSED, -stress_at(PRESSED))]
    curves = read_measurement(write(path, "Mode,Strain,Stress", pulled, pressed)).curves
    assert_curve(curves[0])
    assert_curve(curves[1], PRESSED, stress_at(PRESSED))


@pytest.mark.parametrize("labels", ["Kind uniaxial planar", "Test UT PS", "Mode tension shear"])
def test_labels_part_the_rows_of_tests(path, labels):
    heading, *names = labels.split()
    data = [f"{name},{row}" for k, name in enumerate(names, 1) for row in rows(STRAIN, k * STRESS)]
    write(path, f"{heading},Strain,Stress", data)
    assert_curve(read_measurement(uniaxial=path).curves[0])
    assert_curve(read_measurement(pure_shear=path).curves[0], stress=2 * STRESS)


def test_a_gap_that_closes_is_a_travel_from_its_start(read):
    stretch = np.linspace(1, 0.4, 15)
    columns = LENGTH * stretch, 0.02 - AREA * stress_at(stretch)
    (curve,) = read("Gap (mm),Force (N)", *columns, test="compression", **SIZES).curves
    assert_curve(curve, stretch, stress_at(stretch), tolerance=1e-3)


def test_a_strain_that_ends_early_is_a_warning(path):
    lines = [*rows(STRAIN, STRESS)[:15], *(f",{row}" for row in rows(STRESS)[15:])]
    assert "is empty" in read_measurement(uniaxial=write(path, "Strain,Stress", lines)).warnings[0]


def test_an_abaqus_deck_gives_only_its_hyperelastic_test_data(path):
    data, other = rows(STRESS, STRAIN, separator=", "), rows(STRAIN, STRAIN)
    deck = ["*NODE", "1, 0., 0., 0.", "2, 1., 0., 0.", "*MATERIAL, NAME=Planar-seal"]
    deck += ["*HYPERELASTIC, TEST DATA INPUT", "*UNIAXIAL TEST DATA, SMOOTH=3", "** MPa", *data]
    deck += ["*SIMPLE SHEAR TEST DATA", *rows(0.8 * SHEAR, SHEAR), "*VOLUMETRIC TEST DATA", *other]
    deck += ["*MULLINS EFFECT, TEST DATA INPUT", "*UNIAXIAL TEST DATA", *other]
    pulled, sheared = read_measurement(write(path, deck, end="\r")).curves
    assert (pulled.quantity, sheared.quantity) == ("uniaxial", "simple_shear")
    assert_curve(pulled)
    write(path, deck, "*Material, name=Hose", "*Hyperelastic", "*Planar Test Data", data)
    with pytest.raises(FpdaskError, match="`sheet="):
        read_measurement(path)
    assert [c.quantity for c in read_measurement(path, sheet="Hose").curves] == ["pure_shear"]


@pytest.mark.parametrize(
    "remark",
    [
        "Units: kN, in",
        "Units,in,kN",
        "Units: kN/in",
        "Force units kN\nTravel units in",
        "Load units: kN\nExtension units: in\nSpeed unit: mm/min\nWidth unit: mm",
        "# Force in kN and travel in inches",
        "Einheit Kraft;kN\nEinheit Weg;in",
        "Load cell: 500 N\nPreload (N): 2\nLoad [kN]\nTravel [in]",
    ],
)
def test_units_may_stand_above_or_below_the_table(read, remark):
    columns = TRAVEL / 25.4, FORCE / 1e3
    above = read(f"{remark}\n\nTravel,Load", *columns, **SIZES)
    below = read("Travel,Load", *columns, under=remark, **SIZES)
    for measurement in (above, below):
        assert_curve(measurement.curves[0])
        assert measurement.unit == "MPa"


@pytest.mark.parametrize("note", ["Load cell,5 kN", "2 in,5 kN", "Forces in kN", "Gauge,1 in"])
def test_a_note_under_the_table_does_not_beat_the_heading(read, note):
    assert_curve(read("Travel (mm),Force (N)", TRAVEL, FORCE, under=note, **SIZES).curves[0])


@pytest.mark.parametrize("torque", ["Torque (Nm)", "M (Nm)", "M [mN.m]", "M_Nm"])
def test_a_torque_is_no_travel(read, torque):
    assert_curve(read(f"{torque},Weg (mm),Force (N)", WANDERING, TRAVEL, FORCE, **SIZES).curves[0])


@pytest.mark.parametrize("unit", ["10^5 Pa", "×10⁵ Pa", "1e5 Pa", "10^6 dyn/cm²"])
def test_a_power_of_ten_belongs_to_the_unit(read, unit):
    assert_curve(read(f"Stretch,Stress ({unit})", STRETCH, 10 * STRESS, unit="MPa").curves[0])


def test_a_unit_may_have_a_column_of_its_own(path):
    lines = [row.replace(",", ",in,") + ",kN" for row in rows(TRAVEL / 25.4, FORCE / 1e3)]
    write(path, "Travel,Unit,Load,Unit", lines)
    assert_curve(read_measurement(uniaxial=path, **SIZES).curves[0], tolerance=1e-4)


def test_an_assumed_unit_is_stated(read):
    text = notes(read("Time,Travel,Force", STRAIN, TRAVEL, FORCE, **SIZES))
    assert all(words in text for words in ("taken to be mm", "in seconds", "`file_unit="))
    assert "steps" in read("Travel (steps),Force (N)", TRAVEL, FORCE, **SIZES).warnings[0]


def test_nuls_are_padding_unless_they_part_a_number(path):
    lines = ["Title\0\0\0", "Stretch,Stress\0", *(f"{row}\0" for row in rows(STRETCH, STRESS))]
    assert_curve(read_measurement(uniaxial=write(path, lines)).curves[0])
    with pytest.raises(FpdaskError, match="line 8"):
        read_measurement(uniaxial=write(path, lines[:7], "1.2,0.\0\0\0" + "04", lines[7:]))
