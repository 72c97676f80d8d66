"""The names of runs, and their R² in a result."""

import json

import numpy as np
import pytest

from fpdask import Measurement, Result, discover, read_measurement
from tests.measurements.runs.writing import (
    STRETCH,
    curve_table,
    messages,
    moduli,
    stress,
    write_book,
    write_csv,
)


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["a.csv"], [None]),
        (["a.csv", "b.csv"], ["a", "b"]),
        (["a.csv", "a.txt", "b.csv"], ["a.csv", "a.txt", "b"]),
        (["mon/a.csv", "tue/a.csv"], ["mon/a", "tue/a"]),
        (["uniaxial.csv", "b.csv"], ["uniaxial.csv", "b"]),
    ],
)
def test_a_file_is_called_by_its_stem(tmp_path, files, names):
    paths = [write_csv(tmp_path / name, curve_table()) for name in files]
    assert [curve.run for curve in read_measurement(uniaxial=paths).curves] == names


def test_sheets_of_the_same_name_get_that_of_their_file(tmp_path):
    sheets = {"Probe 1": curve_table(1.0), "Probe 2": curve_table(1.1)}
    first, second = (write_book(tmp_path / name, sheets) for name in ("a.xlsx", "b.xlsx"))
    assert moduli(read_measurement(uniaxial=first)) == {"Probe 1": 1.0, "Probe 2": 1.1}
    names = list(moduli(read_measurement(uniaxial=first, pure_shear=second)))
    assert names == ["a Probe 1", "a Probe 2", "b Probe 1", "b Probe 2"]


@pytest.fixture
def two_files(tmp_path):
    files = [write_csv(tmp_path / f"{n}.csv", curve_table(mu)) for n, mu in (("a", 1), ("b", 1.2))]
    return read_measurement(uniaxial=files)


def r_squared(measured, predicted):
    return 1 - np.sum((measured - predicted) ** 2) / np.sum((measured - measured.mean()) ** 2)


def test_pooled_runs_keep_their_test_and_have_their_own_r2(two_files, tmp_path):
    result = discover(two_files, models=["neo_hooke"])
    model, both = stress(result.shear_modulus), np.r_[stress(1), stress(1.2)]
    assert result.r2_by_test == pytest.approx({"uniaxial": r_squared(both, np.tile(model, 2))})
    own = {"a": r_squared(stress(1), model), "b": r_squared(stress(1.2), model)}
    assert result.r2_by_run == pytest.approx(own)
    assert [curve.run for curve in result.curves] == ["a", "b"]
    assert f"run b {own['b']:.4f}" in " ".join(repr(result).split())

    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").r2_by_run == result.r2_by_run
    older = {key: value for key, value in result.to_dict().items() if key != "r2_by_run"}
    (tmp_path / "older.json").write_text(json.dumps(older))
    assert Result.load(tmp_path / "older.json").r2_by_run == result.r2_by_test


@pytest.mark.parametrize("name", ["b", "uniaxial#2"])
def test_a_run_is_weighted_by_its_name_or_its_number(two_files, name):
    result = discover(two_files, models=["neo_hooke"], weights={name: 0})
    assert result.shear_modulus == pytest.approx(1)
    assert result.r2_by_run["b"] == pytest.approx(r_squared(stress(1.2), stress(1)))


def test_the_table_of_several_files_still_numbers_its_specimens(two_files, path):
    table = two_files.to_dataframe()
    assert table.groupby("specimen")["run"].first().to_dict() == {1: "a", 2: "b"}
    two_files.to_csv(path)
    assert moduli(read_measurement(path)) == moduli(two_files)
    unnamed = Measurement.from_arrays(uniaxial=[(STRETCH, stress(1)), (STRETCH, stress(1.1))])
    unnamed.to_csv(path, overwrite=True)
    assert read_measurement(path).to_dataframe().equals(unnamed.to_dataframe())


def test_runs_of_very_different_stiffness_are_not_pooled_silently(two_files, tmp_path):
    assert not two_files.warnings
    write_csv(tmp_path / "c.csv", curve_table(3.0, STRETCH[:6]))
    (message,) = messages(read_measurement(uniaxial=tmp_path / "*.csv"), "runs_differ")
    assert "Run c is 3 times as stiff as run a" in message
