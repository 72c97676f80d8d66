"""A user's name stays text in the tables that fpdask writes, and comes back unchanged."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpdask import Measurement, read_measurement
from fpdask.experiments.modes import TESTS
from tests.measurements.records import write

PIECES = [
    *"=+-@\t\n\r\"' ,;|\\#%*()[].:/_0123456789",
    *"äµ²–−“ﬁ试験＝\u0301\u200b\u00a0\u2028\x00\x1b😀",
    *("NA", "nan", "null", "0.10", "1e5", "True", "\\u0041", "1 2 3", "5 mm", "kN", "mean", "max"),
    *("uniaxial", "pure_shear", "*Uniaxial test data", "stress", "time", "force", "load", "x"),
]
NAMES = st.one_of(
    st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join),
    st.text(min_size=1, max_size=8),
)
KEYWORDS = ("cls", "load", "unit", "field", "ux", "uy", *TESTS)  # of from_arrays, and so no forces
FORCES = st.one_of(
    NAMES.filter(lambda name: name not in KEYWORDS),
    st.sampled_from(["force_x", "force_n", "force_max", "pull", "Fx"]),
)
QUICK = settings(max_examples=60, derandomize=True, deadline=None, database=None)


def assert_holds_no_formula(text):
    """A spreadsheet parts the cells at commas or semicolons, by its country."""
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
            assert not [cell for cell in row if re.match(r"\s*[=+\-@]", cell)]


def written_and_read(measurement, folder):
    measurement.to_csv(path := folder.getbasetemp() / "names.csv", overwrite=True)
    assert_holds_no_formula(path.read_bytes().decode())
    return read_measurement(path)


@QUICK
@given(st.dictionaries(NAMES, st.sampled_from([1, 2, 11]), min_size=1, max_size=3), st.booleans())
def test_any_name_of_a_run_comes_back(tmp_path_factory, points, is_biaxial):
    stretches = {name: 1 + np.arange(1, count + 1) / 8 for name, count in points.items()}
    if is_biaxial:
        stretches = {name: np.c_[stretch, stretch] for name, stretch in stretches.items()}
    runs = {name: (stretch, stretch - 1) for name, stretch in stretches.items()}
    made = Measurement.from_arrays(**{"biaxial" if is_biaxial else "uniaxial": runs}, unit="kPa")
    back = written_and_read(made, tmp_path_factory)
    assert [(curve.run, len(curve.load)) for curve in back.curves] == list(points.items())
    assert back.to_dataframe().equals(made.to_dataframe())


@QUICK
@given(st.lists(FORCES, min_size=1, max_size=3, unique=True))
def test_any_name_of_a_force_comes_back(tmp_path_factory, names):
    load = np.arange(4) / 8
    forces = {name: number * load for number, name in enumerate(names, 1)}
    made = Measurement.from_arrays(load=load, **forces)
    back = written_and_read(made, tmp_path_factory)
    assert back.to_dataframe().equals(made.to_dataframe())


def test_a_unit_stays_text(path):
    Measurement.from_arrays(uniaxial=([1, 2], [0, 1]), unit="a;=1+1\n=2").to_csv(path)
    assert_holds_no_formula(path.read_text())


def test_an_ordinary_name_is_written_as_it_is(path):
    names = ["fast, 0.1 1/s", "Zugprobe ä", "007", "NA", "it's (2)", "试样"]
    Measurement.from_arrays(uniaxial=dict.fromkeys(names, ([2], [1]))).to_csv(path)
    with path.open(encoding="utf-8") as file:
        assert [row["run"] for row in csv.DictReader(file)] == names


@pytest.mark.parametrize(
    ("cell", "name"),
    [
        *[("'a'", "a"), ("'a", "a"), ("=1+1", "1+1"), ('="007"', "007"), (" a ", "a")],
        *[("-a", "-a"), ("a\\u0041", "a\\u0041"), ("'=a'", "=a")],
    ],
)
def test_cells_of_other_programs_and_earlier_releases_are_read_as_before(path, cell, name):
    write(path, "experiment,run,stretch,stress", f"uniaxial,{cell},1,0", f"uniaxial,{cell},2,1")
    assert read_measurement(path).curves[0].run == name


def test_simulate_prints_a_name_as_text(cli, tmp_path, path):
    run = '[[experiment.run]]\nname = "=1+1"\ntime = [0, 1]\nstretch = [1, 2]\npoints = 5'
    spec = write(tmp_path / "spec.toml", '[experiment]\nkind = "history"', run)
    printed = cli("simulate", spec, "--model", "neo_hooke", "--set", "c10=1").out
    assert_holds_no_formula(printed)
    assert read_measurement(write(path, printed)).curves[0].run == "=1+1"
