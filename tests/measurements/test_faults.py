"""Generated files, each with a trait of a real export that was once misread or refused."""

import argparse
import json
import re
from pathlib import Path

import numpy as np
import pytest

from fpdask import FpdaskError, discover
from fpdask.cli import reading
from fpdask.wording import at_the_command_line
from tests.measurements.records import notes

FOLDER = Path(__file__).parent / "faults"
CASES = json.loads((FOLDER / "expected.json").read_text())
# For the cases that ask for a message: where it stands, and what it names.
MESSAGES = {
    "sigma_biaxial.csv": ("warning", "--stress-measure"),
    "extensometer_removed.csv": ("warning", "--strain-column"),
    "stepped_holds.csv": ("warning", "relaxes in 3 holds"),
    "hold_only.txt": ("error", "the strain does not change"),
    "hold_with_jitter.csv": ("warning", "relaxes by 70% in a hold"),
    "stretch_percent.csv": ("error", "--strain-measure percent"),
    "stretch_falls_stress_positive.csv": ("error", "--direction compression"),
}


def read(file, *words):
    parser = argparse.ArgumentParser()
    reading.add_reading_arguments(parser)
    with at_the_command_line():
        return reading.read(parser.parse_args([word.format(FOLDER / file) for word in words]))


def cases(kind):
    return [pytest.param(c, id=c["file"]) for c in CASES if isinstance(c["right"], kind)]


@pytest.mark.parametrize("case", cases(dict))
def test_the_reading_is_right(case):
    measurement, right = read(case["file"], *case["args"]), case["right"]
    (curve,) = measurement.curves
    assert (curve.quantity, measurement.unit) == (right["test"], right["unit"])
    span = right["min"], right["max"]
    assert (curve.load.min(), curve.load.max()) == pytest.approx(span, abs=1e-3)
    peak = curve.value.max() if right["peak"] > 0 else curve.value.min()
    assert (peak, np.abs(curve.value).max()) == pytest.approx((right["peak"], abs(peak)), rel=1e-3)
    assert len(curve.load) == right.get("points", len(curve.load))


@pytest.mark.parametrize("case", cases(str))
def test_the_message_names_the_cause_or_the_flag(case):
    place, text = MESSAGES[case["file"]]
    if place == "error":
        with pytest.raises(FpdaskError, match=re.escape(text)):
            read(case["file"], *case["args"])
    else:
        measurement = read(case["file"], *case["args"])
        assert any(text in warning for warning in measurement.warnings)
        assert "after rupture" not in notes(measurement)


@pytest.mark.parametrize(
    ("file", "words", "peak"),
    [
        ("sigma_biaxial.csv", "biaxial={} --stress-measure true", 0.79481),
        ("stretch_percent.csv", "uniaxial={} --strain-measure percent", 1.73333),
        ("stretch_falls_stress_positive.csv", "uniaxial={} --direction compression", 1306.667),
    ],
)
def test_the_flag_that_a_message_names_works(file, words, peak):
    measurement = read(file, *words.split())
    assert np.abs(measurement.curves[0].value).max() == pytest.approx(peak, rel=1e-4)
    assert not measurement.warnings


def test_the_ends_of_stepped_holds_give_the_long_term_modulus():
    measurement = read("stepped_holds.csv", "compression={}", "--length", "5", "--area", "50")
    assert discover(measurement).shear_modulus == pytest.approx(0.6, rel=0.01)
