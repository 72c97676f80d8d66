"""The options of runs and rates on a specimen's files, and on the log of a camera's frames."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.runs.writing import write_csv

LOAD = np.linspace(0, 2, 5)


@pytest.fixture
def frames(tmp_path):
    for number in range(3):
        rows = [[x, y, number * x / 10, 0.01] for x in (1.0, 2.0, 3.0) for y in (5.0, 7.0)]
        headings = ["x (mm)", "y (mm)", "u (mm)", "v (mm)"]
        write_csv(tmp_path / "frames" / f"f{number}.csv", [headings, *rows])
    return tmp_path / "frames"


def test_a_specimen_takes_where_and_refuses_the_rest(path):
    rows = [[name, load, factor * load] for name, factor in (("a", 2), ("b", 3)) for load in LOAD]
    write_csv(path, [["piece", "load", "force_x"], *rows])
    (curve,) = read_measurement(path, where="piece=b").curves
    assert curve.value == pytest.approx(3 * LOAD)
    for name in ("run_column", "time_column", "rate", "speed"):
        with pytest.raises(FpdaskError, match=f"`{name}=`"):
            read_measurement(path, **{name: 1})


def test_a_log_takes_where_a_time_and_a_speed(path, frames):
    rows = [
        [name, 4 * load, factor * load] for name, factor in (("a", 2), ("b", 3)) for load in LOAD
    ]
    write_csv(path, [["id", "clock", "Force (N)"], *rows])
    options = {"frames": frames, "where": "id=b", "time_column": "clock"}
    (curve,) = read_measurement(path, **options, speed=0.25).curves
    assert (curve.load, curve.value) == (pytest.approx(LOAD), pytest.approx(3 * LOAD))
    log = read_measurement(path, **options, frame_rate=0.25).field.machine_log
    assert log.clock == pytest.approx(4 * LOAD)
    for more in ({}, {"speed": 1, "run_column": "id"}, {"rate": 1}):
        with pytest.raises(FpdaskError, match="has no effect"):
            read_measurement(path, **options, **more)
