"""Encodings, separators, and what stands around the numbers."""

import zipfile

import numpy as np
import openpyxl
import pytest

from fpdask import FpdaskError, read_measurement
from fpdask.measurements.tables import load, workbook
from tests.measurements.records import (
    FORCE,
    SIZES,
    STRESS,
    STRETCH,
    TRAVEL,
    assert_curve,
    notes,
    rows,
    write,
)

HEADER = "Extension (mm),Force (N)"
TIME = np.arange(41) / 2


def check(path, **options):
    measurement = read_measurement(uniaxial=path, **SIZES, **options)
    (curve,) = measurement.curves
    assert_curve(curve)
    assert measurement.unit == "MPa"
    return measurement


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("utf-8", "Zeit,Längenänderung,Kraft"),
        ("utf-8-sig", "Temps,Déplacement,Force"),
        ("utf-16", "Time,Displacement,Load"),
        ("utf-16-le", "Время,Перемещение,Нагрузка"),
        ("utf-16-be", "时间,位移,载荷"),
        ("cp1252", "Tempo,Deslocamento,Força"),
        ("cp1250", "Czas,Wydłużenie,Siła"),
        ("cp1251", "Время,Перемещение,Нагрузка"),
        ("cp1253", "Χρόνος,Μετατόπιση,Δύναμη"),
        ("cp1255", "זמן,תזוזה,כוח"),
        ("gbk", "时间,位移,载荷"),
        ("shift_jis", "時間,ストローク,試験力"),
        ("cp949", "시간,변위,하중"),
        ("utf-8", "Aika,Siirtymä,Voima"),
    ],
)
def test_encodings_and_languages(path, encoding, names):
    check(write(path, names, "(s),(mm),(N)", rows(TIME, TRAVEL, FORCE), encoding=encoding))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("separator", "decimal", "cell"),
    [
        (";", ",", "{:.6f}"),
        ("\t", ",", "{:.6E}"),
        ("\t", ".", "{:.6f}"),
        ("|", ".", " {:.6f} "),
        (",", ",", '"{:.6f}"'),
        (",", ".", '"{:.6f}"'),
        ("   ", ".", "{:12.6f}"),
        (" ", ",", "{:.6f}"),
    ],
)
def test_separators_decimal_marks_and_quotes(path, separator, decimal, cell, end):
    data = rows(TRAVEL, FORCE, separator=separator, decimal=decimal, cell=cell)
    check(write(path, HEADER.replace(",", separator), data, end=end))


def test_a_preamble_a_results_table_blank_rows_and_a_repeated_header(path):
    data = rows(TRAVEL, FORCE / 1000, cell="{:.9f}")
    header = ["Extension,Force", "mm,kN"]
    top = ["Tensile test 7", "Operator,A", "", "No,Max force,Extension at break", ",(N),(mm)"]
    measurement = check(
        write(path, top, "1,27.7,50", "", header, data[:9], ",", data[9:20], "", header, data[20:])
    )
    assert "line 6: another table" in notes(measurement)


def test_a_summary_below_the_data_is_left_out(path):
    data = [f",{row}" for row in rows(TRAVEL, FORCE)]
    assert "line 43" in notes(check(write(path, "," + HEADER, data, "Mean,25,16.3")))


def test_a_damaged_line_stops_the_reading_until_it_may_be_skipped(path):
    data = rows(TRAVEL, FORCE)
    write(path, HEADER, data[:5], "5.5,1O.2", data[5:])
    with pytest.raises(FpdaskError, match=r"line 7.*`skip_unreadable="):
        check(path)
    assert "line 7" in check(path, skip_unreadable=True).warnings[0]


def test_thousands_or_decimals_is_never_guessed(path):
    write(path, "stretch;stress (kPa)", "1;0", "2;1,400", "3;2,311")
    with pytest.raises(FpdaskError, match="`decimal="):
        read_measurement(uniaxial=path)
    for decimal, peak in [("comma", 2.311), ("point", 2311)]:
        assert read_measurement(uniaxial=path, decimal=decimal).curves[0].value[-1] == peak


def test_a_text_file_called_xls_is_read_as_text(tmp_path):
    data = rows(TRAVEL, FORCE, separator="\t")
    check(write(tmp_path / "export.xls", HEADER.replace(",", "\t"), data, encoding="utf-16"))


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(path)
    return path


CELLS = [["Title"], [], [None, "Extension", "Force"], [None, "mm", "N"]]
CELLS += [[None, float(travel), float(force)] for travel, force in zip(TRAVEL, FORCE, strict=True)]


def test_the_one_sheet_with_a_curve_is_found(tmp_path):
    check(save_workbook(tmp_path / "a.xlsx", {"Settings": [["Speed", 50]], "Data": CELLS}))


def test_two_sheets_with_curves_need_a_choice(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", {"Dry": CELLS[:20], "Wet": CELLS})
    with pytest.raises(FpdaskError, match="`sheet="):
        check(path)
    check(path, sheet="Wet")
    check(path, sheet=2)
    assert len(read_measurement(uniaxial=path, sheet="all", **SIZES).curves) == 2


def test_cells_shown_as_per_cent_are_not_divided_again(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Strain (%)", "Stress (MPa)"])
    for stretch, stress in zip(STRETCH, STRESS, strict=True):
        book.active.append([stretch - 1, stress])
        book.active.cell(book.active.max_row, 1).number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    assert_curve(read_measurement(uniaxial=tmp_path / "a.xlsx").curves[0])


def test_what_is_past_a_size_limit_is_refused_unread(path, tmp_path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(load.MOST_BYTES + 1)
    with pytest.raises(FpdaskError, match="limit of 500 MB"):
        read_measurement(path)

    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10**6)
    packed = save_workbook(tmp_path / "a.xlsx", {"Data": CELLS})
    with zipfile.ZipFile(packed, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 10**7)
    with pytest.raises(FpdaskError, match="unpacks to 10 MB"):
        check(packed)


def test_a_stray_cell_far_away_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(FpdaskError, match="XFD1048576"):
        check(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"experiment,stretch,stress\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary|not .* text"),
        (b"PK\x03\x04broken", "no workbook"),
        (b"experiment,stretch,stress\nuniaxial,1,0\nuniaxial,2,0\n", "every stress is zero"),
        (b"experiment,stretch,stress\nuniaxial,1,0\nuniaxial,2,inf\n", "line 3.*finite"),
        (b"experiment,stretch,stress\nuniaxial,1.5,-1\nuniaxial,2,-2\n", "wrong sign"),
        (b"experiment,stretch,stress\ntorsion,1.5,1\n", "unknown experiment on line 2"),
        (b"stretch,stress\n1,0\n2,1\n", 'uniaxial="test.csv"'),
        (b"a,b\n1,0\n2,1\n", "`strain_column="),
    ],
)
def test_a_bad_file_is_named_with_its_cause(path, content, message):
    path.write_bytes(content)
    with pytest.raises(FpdaskError, match=rf"test\.csv: .*({message})"):
        read_measurement(path)


@pytest.mark.parametrize("seed", range(25))
def test_any_mixture_of_traits_reads_alike(path, seed):
    random = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    separator, decimal = any_of(",.", ";,", ";.", "\t,", "\t.")
    force_unit, size = any_of(("N", 1), ("kN", 1e3), ("lbf", 4.4482216), ("kgf", 9.80665))
    columns = [("Time", "s", TIME), ("Weg", "mm", TRAVEL), ("Charge", force_unit, FORCE / size)]
    names, units, values = zip(*(columns[i] for i in random.permutation(3)), strict=True)
    header = any_of(
        [separator.join(names), separator.join(units)],
        [separator.join(f'"{name} [{unit}]"' for name, unit in zip(names, units, strict=True))],
    )
    cell = any_of("{:.9f}", '"{:.9f}"', "{:.8e}")
    data = rows(*values, separator=separator, decimal=decimal, cell=cell)
    data.insert(random.integers(41), any_of("", separator * 2))
    preamble = any_of([], ["Prüfung 12", ""], [f"Speed{separator}50{separator}mm/min"])
    encoding = any_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    check(write(path, preamble, header, data, encoding=encoding, end=any_of("\n", "\r\n")))


def test_a_unit_row_neither_erases_nor_overrules_the_unit_in_a_heading(path):
    check(write(path, HEADER, "mm,-", rows(TRAVEL, FORCE)))
    with pytest.raises(FpdaskError, match="stands over the unit kN"):
        check(write(path, HEADER, "mm,kN", rows(TRAVEL, FORCE)))
