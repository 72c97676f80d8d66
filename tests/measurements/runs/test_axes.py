"""Biaxial tests whose axes are in separate files, or are not both marked."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.runs.writing import messages, write_book, write_csv

TIME = np.linspace(0, 10, 21)
LOAD = 1 + np.outer(TIME, [0.03, 0.01])
STRESS = np.outer(TIME, [0.2, 0.5])


def axis_table(axis, mark="", time=None):
    """With a time, it is a machine's record of a piece 10 mm long with an area of 2 mm²."""
    if time is None:
        return [
            [f"Stretch{mark}", f"Stress{mark} (kPa)"],
            *np.c_[LOAD[:, axis], STRESS[:, axis]].tolist(),
        ]
    load, stress = (np.interp(time, TIME, values[:, axis]) for values in (LOAD, STRESS))
    return [["Time (s)", "Weg (mm)", "Kraft (N)"], *np.c_[time, 10 * (load - 1), 2 * stress]]


def assert_whole(curve):
    assert (curve.load, curve.value) == (pytest.approx(LOAD), pytest.approx(STRESS))


@pytest.mark.parametrize(
    ("names", "marks"),
    [
        (("skin_x", "skin_y"), ("", "")),
        (("axis1", "axis2"), ("", "")),
        (("s2-X", "s2-Y"), ("", "")),
        (("b", "a"), (" 11", " 22")),
    ],
)
def test_names_or_headings_say_which_axis_a_file_is(tmp_path, names, marks):
    files = [write_csv(tmp_path / f"{names[at]}.csv", axis_table(at, marks[at])) for at in (1, 0)]
    measurement = read_measurement(biaxial=files)
    (curve,) = measurement.curves
    assert_whole(curve)
    assert (curve.run, measurement.warnings) == (None, ())


def test_the_order_decides_with_a_warning(tmp_path):
    files = [
        write_csv(tmp_path / f"{n}.csv", axis_table(at)) for at, n in enumerate(["circ", "long"])
    ]
    measurement = read_measurement(biaxial=files)
    assert_whole(measurement.curves[0])
    assert "long.csv is axis 2" in messages(measurement, "assumption")[0]


def test_several_tests_and_sheets_are_paired_by_name(tmp_path):
    sheets = {f"{run} {'xy'[at]}": axis_table(at) for run in ("p1", "p2") for at in (0, 1)}
    files = [write_csv(tmp_path / f"{name}.csv", rows) for name, rows in sheets.items()]
    book = write_book(tmp_path / "book.xlsx", sheets)
    for measurement in (
        read_measurement(biaxial=files),
        read_measurement(biaxial=book, sheet="all"),
    ):
        assert [curve.run for curve in measurement.curves] == ["p1", "p2"]
        assert_whole(measurement.curves[1])
    with pytest.raises(FpdaskError, match=r"p2 x\.csv: a general biaxial test needs two"):
        read_measurement(biaxial=files[:3])


def test_axes_are_joined_by_their_times_and_have_their_own_sizes(tmp_path):
    first = write_csv(tmp_path / "x.csv", axis_table(0, time=TIME))
    second = write_csv(tmp_path / "y.csv", axis_table(1, time=np.linspace(0, 10, 34)))
    (curve,) = read_measurement(biaxial=[first, second], length=10, area=(2, 4)).curves
    assert (curve.load, curve.value) == (pytest.approx(LOAD), pytest.approx(STRESS * [1, 0.5]))
    write_csv(second, axis_table(1, time=TIME[:10]))
    with pytest.raises(FpdaskError, match="not of one test"):
        read_measurement(biaxial=[first, second], length=10, area=2)


def test_rows_that_cannot_be_matched_are_refused(tmp_path):
    files = [
        write_csv(tmp_path / "x.csv", axis_table(0)),
        write_csv(tmp_path / "y.csv", axis_table(1)[:-3]),
    ]
    with pytest.raises(FpdaskError, match="21 and 18 rows"):
        read_measurement(biaxial=files)


def test_each_file_may_list_both_stretches(tmp_path):
    files = [
        write_csv(
            tmp_path / f"{at}.csv",
            [["lambda1", "lambda2", f"Stress {at}{at} (MPa)"], *np.c_[LOAD, STRESS[:, at - 1]]],
        )
        for at in (1, 2)
    ]
    (curve,) = read_measurement(biaxial=files, rate=0.03).curves
    assert_whole(curve)
    assert curve.time == pytest.approx(TIME)


@pytest.mark.parametrize(
    "headings",
    [
        "Load (N),Position (mm),Load2 (N),Position2 (mm),Strain (%)",
        "Kraft (N),Weg (mm),Kraft 2 (N),Weg 2 (mm),Spannung (MPa)",
        "Force (N),Travel (mm),Force Y (N),Travel Y (mm),Stress2 (MPa)",
        "Load (N),Position (mm),Load_2 (N),Position_2 (mm),Extensometer (mm)",
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 2, 0, 1, 3]])
def test_a_lone_column_belongs_to_neither_axis(path, headings, order):
    values = np.c_[STRESS[:, 0], LOAD[:, 0] - 1, STRESS[:, 1], LOAD[:, 1] - 1, TIME]
    write_csv(path, [np.array(headings.split(","))[order], *values[:, order]])
    assert_whole(read_measurement(biaxial=path, length=1, area=1).curves[0])
