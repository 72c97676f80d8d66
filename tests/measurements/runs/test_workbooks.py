"""Sheets and tables that are left out, sizes on a sheet of results, and datasheets."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.runs.writing import (
    STRETCH,
    curve_rows,
    curve_table,
    messages,
    moduli,
    stress,
    write_book,
    write_csv,
)


@pytest.fixture
def book(tmp_path):
    return lambda sheets: write_book(tmp_path / "book.xlsx", sheets)


def test_a_sheet_that_is_left_out_names_the_option_that_keeps_it(book):
    file = book({"Uniaxial": curve_table(1.0), "Again": curve_table(1.1)})
    (message,) = messages(read_measurement(uniaxial=file), "rows_dropped")
    assert "'Again'" in message
    assert 'sheet="all"' in message
    everything = read_measurement(uniaxial=file, sheet="all")
    assert (moduli(everything), everything.warnings) == ({"Uniaxial": 1.0, "Again": 1.1}, ())
    assert not read_measurement(uniaxial=file, sheet="Again").warnings


def test_a_short_table_with_other_headings_is_not_dropped_quietly(path):
    strains = [[x - 1, y] for x, y in curve_rows(1.1)[::2]]
    long = curve_table(1.0, np.linspace(1, 2, 200))
    write_csv(path, [*long, [], ["Strain", "Stress (MPa)"], *strains])
    assert 'table="all"' in messages(read_measurement(uniaxial=path), "rows_dropped")[0]
    assert list(moduli(read_measurement(uniaxial=path, table="all")).values()) == [1.0, 1.1]


def test_a_sheet_with_unknown_columns_is_not_dropped_quietly(book):
    file = book({"First": curve_table(), "Second": [["a", "b"], *curve_rows()]})
    (message,) = messages(read_measurement(uniaxial=file), "rows_dropped")
    assert "'Second' is left out, as its columns are not known" in message


def test_another_test_in_a_file_is_a_warning_unless_it_is_read_too(book, tmp_path):
    rows = [*curve_rows(1.0, "uniaxial"), *curve_rows(1.2, "pure_shear")]
    beside = [[x, y, x, 1.2 * y] for x, y in curve_rows()]
    headings = [
        f"{test} {name}" for test in ("Uniaxial", "Planar") for name in ("stretch", "stress")
    ]
    for file in (
        book({"Uniaxial": curve_table(), "Planar": curve_table(1.2)}),
        write_csv(tmp_path / "rows.csv", [["experiment", "stretch", "stress"], *rows]),
        write_csv(tmp_path / "columns.csv", [headings, *beside]),
    ):
        (message,) = messages(read_measurement(uniaxial=file), "rows_dropped")
        assert f'pure_shear="{file.name}"' in message
        assert not read_measurement(uniaxial=file, pure_shear=file).warnings


def record(length, area):
    return [["Weg", "Kraft"], ["mm", "N"], *np.c_[length * (STRETCH - 1), area * stress()].tolist()]


RESULTS = {
    "rows": [
        ["", "Dicke", "Breite", "Messlänge", "Fmax"],
        ["", "mm", "mm", "mm", "N"],
        ["Probe 2", 2.5, 4, 25, 17.5],
        ["Probe 1", 2, 4, 20, 14],
        ["Mittelwert", 2.25, 4, 22.5, 15.75],
    ],
    "symbols": [
        ["Nr", "a0 (mm)", "b0 (mm)", "L0 (mm)", "Stress (MPa)", "Strain (%)"],
        [1, 2, 4, 20, 1.75, 100],
        [2, 2.5, 4, 25, 1.76, 101],
        [3, 3, 4, 25, 1.74, 102],
        [4, 3, 4, 25, 1.73, 103],
    ],
    "columns": [
        ["Property", "Unit", "Probe 1", "Probe 2"],
        ["Area", "mm²", 8, 10],
        ["Gauge length", "cm", 2, 2.5],
    ],
    "blocks": [
        ["Probe 1"],
        ["Area (mm²)", 8],
        ["Length (mm)", 20],
        [],
        ["Probe 2"],
        ["Area (mm²)", 10],
        ["Length (mm)", 25],
    ],
}


@pytest.mark.parametrize("layout", RESULTS)
def test_each_specimen_has_its_size_from_the_sheet_of_results(book, layout):
    file = book(
        {"Ergebnisse": RESULTS[layout], "Probe 1": record(20, 8), "Probe 2": record(25, 10)}
    )
    measurement = read_measurement(uniaxial=file)
    assert (moduli(measurement), measurement.warnings) == ({"Probe 1": 1, "Probe 2": 1}, ())
    (curve,) = read_measurement(uniaxial=file, sheet="Probe 2", area=5).curves
    assert (curve.load, curve.value) == (pytest.approx(STRETCH), pytest.approx(stress(2)))


def test_a_size_is_never_that_of_another_specimen(book):
    settings = [["Width", 4, "mm"], ["Thickness", 2, "mm"], ["Gauge length", 20, "mm"]]
    assert moduli(read_measurement(uniaxial=book({"Info": settings, "Raw": record(20, 8)}))) == {
        None: 1
    }
    for others in (
        {"Results": RESULTS["rows"]},
        {"Results": RESULTS["rows"][:3]},
        {"Results": RESULTS["columns"]},
        {"Probe 1": [*settings, *record(20, 8)]},
    ):
        with pytest.raises(FpdaskError, match="which the file does not settle"):
            read_measurement(uniaxial=book({**others, "Probe 3": record(30, 9)}), sheet="Probe 3")


@pytest.mark.parametrize(
    "text",
    [
        "Elongation (%),Stress (MPa)\n100,1.5\n200,4.5\n300,9",
        "Spannung [MPa];Dehnung [%]\n1,5;100\n4,5;200\n9;300",
        "Strain,Stress (MPa)\n100%,1.5\n200%,4.5\n300%,9",
        "Strain,Stress (MPa)\n100,1.5\n200,4.5\n300,9",
        "Strain,Stress (MPa)\n1,1.5\n2,4.5\n3,9",
        "Elongation (%),Modulus (MPa)\n100,1.5\n200,4.5\n300,9",
        "Hardness,60\n100% Modulus (MPa),1.5\n200% Modulus (MPa),4.5\n300% Modulus (MPa),9\n",
        "Eigenschaft;Norm;Wert;Einheit\nSpannungswert 100 %;DIN 53504;1,5;MPa\n"
        "Spannungswert 200 %;DIN 53504;4,5;MPa\nSpannungswert 300 %;DIN 53504;9;MPa",
        "Property\tMPa\tpsi\nStress at 100%\t1.5\t218\nStress at 200%\t4.5\t653\n"
        "Stress at 300%\t9\t1305",
        "Value,Unit,Property\n1.5,MPa,M100\n4.5,MPa,M200\n9,MPa,M300",
        "Strain (%),100,200,300\nModulus (MPa),1.5,4.5,9",
        "Shore A,M100 (MPa),M200 (MPa),M300 (MPa)\n60,1.5,4.5,9",
    ],
)
def test_a_datasheet_is_read_without_a_question(path, text):
    path.write_text(text)
    measurement = read_measurement(uniaxial=path)
    (curve,) = measurement.curves
    assert (curve.load.tolist(), curve.value.tolist()) == ([2, 3, 4], [1.5, 4.5, 9])
    assert (measurement.unit, measurement.warnings) == ("MPa", ())


def test_a_datasheet_of_two_compounds_asks_for_one(path):
    path.write_text("Compound,M100 (psi),M300 (psi)\nsoft,150,500\nhard,400,1500")
    with pytest.raises(FpdaskError, match="material=soft"):
        read_measurement(uniaxial=path)
    (curve,) = read_measurement(uniaxial=path, where="material=hard").curves
    assert (curve.load.tolist(), curve.value.tolist()) == ([2, 4], [400, 1500])


def test_a_strain_that_is_1_at_rest_is_still_asked_about(path):
    path.write_text("Strain (%),Stress\n100,0\n200,4.5\n300,9")
    with pytest.raises(FpdaskError, match="like a stretch"):
        read_measurement(uniaxial=path)
