"""Columns that split a table into runs, and the rows that `where` keeps."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.runs.writing import (
    STRETCH,
    curve_rows,
    messages,
    moduli,
    stress,
    write_book,
    write_csv,
)

HEADINGS = ["Stretch", "Stress (MPa)"]
THERE_AND_BACK = np.r_[STRETCH, STRETCH[-2::-1]]


def labelled(path, headings, runs, stretch=STRETCH):
    """``runs`` has the modulus of each run under its labels."""
    rows = [row for labels, mu in runs.items() for row in curve_rows(mu, *labels, stretch=stretch)]
    return write_csv(path, [[*headings, *HEADINGS], *rows])


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        *((heading, "789") for heading in ("id", "Test No", "Probennummer", "试样编号", "Zq")),
        *((heading, "ABC") for heading in ("Versuch", "N° essai", "Образец", "Sample")),
    ],
)
def test_each_value_of_an_id_is_a_run(path, heading, values):
    runs = dict(zip(values, (1.0, 1.1, 0.9), strict=True))
    measurement = read_measurement(
        uniaxial=labelled(path, [heading], {(name,): mu for name, mu in runs.items()})
    )
    assert moduli(measurement) == runs
    assert not measurement.warnings


def test_runs_that_unload_or_alternate_or_are_labelled_once_are_still_runs(path):
    runs = {("a",): 1.0, ("b",): 1.1}
    expected = {"a": 1.0, "b": 1.1}
    assert (
        moduli(read_measurement(uniaxial=labelled(path, ["id"], runs, THERE_AND_BACK))) == expected
    )
    a, b = curve_rows(1.0, "a"), curve_rows(1.1, "b")
    alternating = [row for pair in zip(a, b, strict=True) for row in pair]
    once = [["" if at else row[0], *row[1:]] for run in (a, b) for at, row in enumerate(run)]
    for rows in (alternating, once):
        write_csv(path, [["id", *HEADINGS], *rows])
        assert moduli(read_measurement(uniaxial=path)) == expected
        assert moduli(read_measurement(uniaxial=path, where="id=b")) == {None: 1.1}


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("id", range(21)),
        ("id", [1] * 11 + [2] * 10),
        ("id", [1] * 2 + [2] * 19),
        ("Temperature (°C)", np.linspace(23, 24, 21).round(1)),
        ("Speed (mm/min)", [5] * 4 + [50] * 17),
    ],
)
def test_the_rows_and_phases_of_one_run_are_no_runs(path, heading, labels):
    rows = zip(labels, curve_rows(stretch=THERE_AND_BACK), strict=True)
    write_csv(path, [[heading, *HEADINGS], *([label, *row] for label, row in rows)])
    assert moduli(read_measurement(uniaxial=path)) == {None: 1.0}


def test_an_unknown_column_that_may_count_cycles_or_runs_is_a_warning(path):
    labelled(path, ["Shore"], {(40,): 1.0, (70,): 3.0}, THERE_AND_BACK)
    assert "`run_column=1`" in messages(read_measurement(uniaxial=path), "assumption")[0]


def test_runs_need_not_cover_the_same_strains(path):
    spans = {"a": (1, 1.1), "b": (1.3, 4), "c": (1, 2)}
    rows = [curve_rows(1.0, name, stretch=np.linspace(*span, 9)) for name, span in spans.items()]
    write_csv(path, [["id", *HEADINGS], *(row for run in rows for row in run)])
    assert list(moduli(read_measurement(uniaxial=path))) == ["a", "b", "c"]


def test_numbered_cycles_stay_cycles(path):
    labelled(path, ["Cycle"], {(1,): 1.0, (2,): 0.9}, THERE_AND_BACK)
    assert moduli(read_measurement(uniaxial=path)) == {None: 0.9}
    assert moduli(read_measurement(uniaxial=path, run_column="cycle")) == {"1": 1.0, "2": 0.9}


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("T (°C)", (23, -40)),
        ("Temperatur [K]", (293, 233)),
        ("T", (20, 80)),
        ("温度", (20, 80)),
        ("Compound", ("NR", "SBR")),
        ("Werkstoff", (1, 2)),
    ],
)
def test_different_materials_in_one_table_are_asked_about(path, heading, values):
    labelled(path, [heading], {(values[0],): 1.0, (values[1],): 1.3})
    with pytest.raises(FpdaskError, match=r"1\.3 times as stiff.*where=.*run_column="):
        read_measurement(uniaxial=path)
    one = read_measurement(uniaxial=path, where={"1": values[1]})
    assert (moduli(one), one.warnings) == ({None: 1.3}, ())
    for options in ({"run_column": 1}, {"where": {1: values}}):
        both = read_measurement(uniaxial=path, **options)
        assert list(moduli(both).values()) == [1.0, 1.3]
        assert messages(both, "runs_differ")


def test_a_measured_temperature_counts_by_its_setting(path):
    random = np.random.default_rng(0)
    rows = [
        [*row, round(setting + random.normal(0, 0.3), 2)]
        for setting, modulus in {20: 1.0, 60: 0.5}.items()
        for row in curve_rows(modulus)
    ]
    write_csv(path, [[*HEADINGS, "Temp (°C)"], *rows])
    with pytest.raises(FpdaskError, match="several tests"):
        read_measurement(uniaxial=path)
    (curve,) = read_measurement(uniaxial=path, where="temp=60").curves
    assert curve.value == pytest.approx(stress(0.5))


def test_a_temperature_that_changes_in_a_run_or_between_files_is_a_warning(path, tmp_path):
    rows = zip(np.linspace(20, 40, 11), curve_rows(), strict=True)
    write_csv(path, [["Temperature", *HEADINGS], *([degrees, *row] for degrees, row in rows)])
    assert "from 20 to 40" in messages(read_measurement(uniaxial=path), "assumption")[0]
    files = [labelled(tmp_path / f"{t}.csv", ["Temperature"], {(t,): 1.0}) for t in (22, 23, 60)]
    assert not read_measurement(uniaxial=files[:2]).warnings
    assert "22, 23, 60" in messages(read_measurement(uniaxial=files), "runs_differ")[0]


def test_where_and_the_column_of_runs_work_together(tmp_path):
    runs = {(1, 20): 1.0, (2, 20): 1.1, (1, 60): 0.5, (2, 60): 0.55}
    table = [["Nr", "Temperature", *HEADINGS]]
    table += [row for labels, modulus in runs.items() for row in curve_rows(modulus, *labels)]
    book = write_book(tmp_path / "b.xlsx", {"Data": table, "Notes": [["a", "b"], [1, 2]]})
    for file in (write_csv(tmp_path / "t.csv", table), book):
        chosen = read_measurement(uniaxial=file, where="Temperature=60", run_column="Nr")
        assert moduli(chosen) == {"1": 0.5, "2": 0.55}
        one = read_measurement(uniaxial=file, where=["Temperature=20", "Nr=2"])
        assert moduli(one) == {None: 1.1}
        names = list(moduli(read_measurement(uniaxial=file, run_column="Nr")))
        assert names == [f"{number} Temperature {degrees}" for number, degrees in runs]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "id"}, "a column and its value"),
        ({"where": "id=c"}, "no row has 'c'.*a, b"),
        ({"where": ["id=a", "id=c"]}, "no row has 'c'"),
        ({"where": "batch=1"}, "no column is called 'batch'"),
        ({"run_column": "batch"}, "no column is called 'batch'"),
        ({"run_column": "Stretch"}, "no pair of deformation and stress"),
        ({"time_column": "id"}, "holds no times"),
        ({"time_column": 2, "strain_column": 2}, "cannot be the time and something else"),
        ({"rate": 1, "speed": 1}, "Give only one"),
        ({"rate": 0}, "rate"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(path, options, message):
    labelled(path, ["id"], {("a",): 1.0, ("b",): 1.1})
    with pytest.raises(FpdaskError, match=message):
        read_measurement(uniaxial=path, **options)


@pytest.mark.parametrize("first", [[], ["experiment"]])
def test_a_message_about_one_run_names_it(path, first):
    test = ["uniaxial"] * len(first)
    rows = [*curve_rows(1.0, *test, "good"), *curve_rows(0.0, *test, "dead")]
    write_csv(path, [[*first, "run", "stretch", "stress"], *rows])
    with pytest.raises(FpdaskError, match=r"test\.csv: run dead: .*every stress is zero"):
        read_measurement(uniaxial=path)


def test_a_damaged_label_is_refused_and_makes_no_cycles(path):
    rows = [*curve_rows(1.0, "a", 20, 1), *curve_rows(1.1, "b", 20, 1)]
    for column, cell, options in ((0, "a.", {}), (1, "2o", {"where": "2=20"}), (2, "#N/A", {})):
        damaged = [list(row) for row in rows]
        damaged[3][column] = cell
        write_csv(path, [["id", "Temperature", "Rate (1/s)", *HEADINGS], *damaged])
        with pytest.raises(FpdaskError, match=f"line 5: column {column + 1}"):
            read_measurement(uniaxial=path, **options)


def test_a_list_may_choose_other_rows_of_one_file_in_each_entry(path, tmp_path):
    labelled(path, ["id"], {("a",): 1.0, ("b",): 1.1, ("c",): 5.0})
    entries = ['where = "id=a"', 'where = { id = "b" }']
    text = "".join(f'[[file]]\npath = "test.csv"\ntest = "uniaxial"\n{own}\n' for own in entries)
    (tmp_path / "list.toml").write_text(text)
    assert moduli(read_measurement(tmp_path / "list.toml")) == {"a": 1.0, "b": 1.1}


def test_an_id_that_two_tests_share_gets_the_name_of_its_test(path):
    tests = ("uniaxial", "pure_shear")
    labelled(path, ["experiment", "id"], {(test, name): 1.0 for test in tests for name in "ab"})
    assert list(moduli(read_measurement(path))) == [f"{t} {name}" for t in tests for name in "ab"]


def test_a_finding_about_one_run_of_a_clean_form_names_it(path):
    strain = np.linspace(0, 0.3, 60)
    plastic = [["uniaxial", "bad", 1 + x, min(100 * x, 3)] for x in strain]
    rows = [*curve_rows(10.0, "uniaxial", "good"), *plastic]
    write_csv(path, [["experiment", "run", "stretch", "stress"], *rows])
    assert "run bad: " in messages(read_measurement(path), "yield")[0]
