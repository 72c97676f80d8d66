"""One tension test with known values, and ways to write it down."""

import numpy as np
import pytest

LENGTH, AREA = 25.0, 12.0
STRETCH = np.linspace(1, 3, 41)


def stress_at(stretch):
    return 0.8 * (stretch - stretch**-2.0)


STRESS = stress_at(STRETCH)
TRAVEL, FORCE = LENGTH * (STRETCH - 1), AREA * STRESS
SIZES = {"length": LENGTH, "area": AREA}


def rows(*columns, separator=",", cell="{:.6f}", decimal="."):
    return [
        separator.join(cell.format(value).replace(".", decimal) for value in row)
        for row in zip(*columns, strict=True)
    ]


def write(path, *lines, encoding="utf-8", end="\n"):
    flat = [line for part in lines for line in ([part] if isinstance(part, str) else part)]
    path.write_bytes((end.join(flat) + end).encode(encoding))
    return path


def assert_curve(curve, stretch=STRETCH, stress=STRESS, tolerance=2e-5):
    assert curve.load == pytest.approx(stretch, abs=tolerance)
    assert curve.value == pytest.approx(stress, abs=tolerance * np.abs(stress).max())


def notes(measurement):
    return " ".join(note for reading in measurement.readings for note in reading.notes)
