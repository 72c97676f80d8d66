"""A time or a deformation that follows from a rate or a speed."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.runs.writing import (
    STRETCH,
    curve_rows,
    curve_table,
    messages,
    stress,
    write_book,
    write_csv,
)

STRAIN = STRETCH - 1


def time_of(curve):
    return (curve.whole or curve).time


def columns(path, headings, *values):
    return write_csv(path, [headings, *zip(*values, strict=True)])


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Strain rate (1/s)", 0.5),
        ("Dehnrate [s^-1]", 0.5),
        ("应变率 (s⁻¹)", 0.5),
        ("strain_rate_per_s", 0.5),
        ("Rate (%/min)", 3000),
        ("Strain rate (mm/mm/min)", 30),
        ("Vitesse (mm/min)", 600),
    ],
)
def test_a_column_of_rates_gives_the_time_in_any_unit(path, heading, value):
    rows = [*curve_rows(1.0, value), *curve_rows(0.8, value / 10)]
    write_csv(path, [[heading, "Stretch", "Stress (MPa)"], *rows])
    measurement = read_measurement(uniaxial=path, length=20)
    fast, slow = map(time_of, measurement.curves)
    assert (fast, slow) == (pytest.approx(2 * STRAIN), pytest.approx(20 * STRAIN))
    assert [finding.code for finding in measurement.findings] == ["rate_dependence"]
    (one,) = read_measurement(uniaxial=path, length=20, where={1: value / 10}).curves
    assert time_of(one) == pytest.approx(slow)
    with pytest.raises(FpdaskError, match="gives other rates than"):
        read_measurement(uniaxial=path, rate=0.5)


@pytest.mark.parametrize("options", [{"rate": 0.25}, {"speed": 5, "length": 20}])
def test_every_kind_of_file_gets_its_time_from_a_flag(tmp_path, options):
    clean = [["experiment", "stretch", "stress"], *curve_rows(1.0, "uniaxial")]
    deck = [["*Hyperelastic"], ["*Uniaxial Test Data"], *zip(stress(), STRAIN, strict=True)]
    files = [
        write_csv(tmp_path / "machine.csv", curve_table()),
        write_csv(tmp_path / "clean.csv", clean),
        write_csv(tmp_path / "deck.inp", deck),
        write_book(tmp_path / "book.xlsx", {"Data": curve_table()}),
    ]
    for file in files:
        (curve,) = read_measurement(uniaxial=file, **options).curves
        assert time_of(curve) == pytest.approx(4 * STRAIN), file.name
        with pytest.raises(FpdaskError, match="needs the length"):
            read_measurement(uniaxial=file, speed=5)


@pytest.mark.parametrize("seed", range(3))
def test_noise_adds_no_time_to_a_cycle(path, seed):
    time = np.linspace(0, 20, 2001)
    stretch = 2 - np.abs(time - 10) / 10
    noisy = stretch + np.random.default_rng(seed).normal(0, 0.002, len(time))
    columns(path, ["Stretch", "Stress"], noisy, stress(1, stretch))
    (curve,) = read_measurement(uniaxial=path, rate=0.1).curves
    assert time_of(curve) == pytest.approx(time, abs=0.25)


def test_each_file_of_a_list_has_its_own_rate_and_they_are_compared(tmp_path):
    write_csv(tmp_path / "slow.csv", curve_table(1.0))
    write_csv(tmp_path / "fast.csv", curve_table(1.6))
    (tmp_path / "list.toml").write_text(
        'test = "uniaxial"\nrate = 0.01\n[[file]]\npath = "slow.csv"\n'
        '[[file]]\npath = "fast.csv"\nspeed = 20\nlength = 10\n'
    )
    measurement = read_measurement(tmp_path / "list.toml")
    ends = {curve.run: time_of(curve)[-1] for curve in measurement.curves}
    assert ends == pytest.approx({"slow": 100, "fast": 0.5})
    assert [finding.code for finding in measurement.findings] == ["rate_dependence"]


@pytest.mark.parametrize("options", [{"rate": 0.25}, {"speed": 5, "length": 20}])
@pytest.mark.parametrize("start", [0, 100])
def test_a_speed_gives_the_missing_travel_of_each_run(path, options, start):
    time = np.r_[start + 4 * STRAIN, 200 + 4 * STRAIN]
    force = 3 * np.r_[stress(1.0), stress(1.1)]
    columns(path, ["Kraft (N)", "Zeit (min)", "id"], force, time / 60, ["a"] * 11 + ["b"] * 11)
    first, second = read_measurement(uniaxial=path, area=3, **options).curves
    assert (first.load, second.load) == (pytest.approx(STRETCH), pytest.approx(STRETCH))
    assert second.value == pytest.approx(stress(1.1))
    with pytest.raises(FpdaskError, match="speed="):
        read_measurement(uniaxial=path, area=3)


def test_a_steady_speed_compresses_and_cannot_give_cycles(path):
    stretch = np.linspace(1, 0.5, 21)
    columns(path, ["Time (s)", "Force (N)"], 10 * (1 - stretch), stress(1, stretch))
    (curve,) = read_measurement(uniaxial=path, area=1, rate=0.1).curves
    assert curve.load == pytest.approx(stretch)
    columns(path, ["Time (s)", "Force (N)"], range(33), np.r_[STRAIN, STRAIN[::-1], STRAIN])
    with pytest.raises(FpdaskError, match="single ramp"):
        read_measurement(uniaxial=path, area=1, rate=0.1)


def test_a_rate_is_checked_against_the_files_own_time(path):
    columns(path, ["Time (s)", "Stretch", "Stress"], 4 * STRAIN, STRETCH, stress())
    (curve,) = read_measurement(uniaxial=path, rate=0.26).curves
    assert time_of(curve) == pytest.approx(4 * STRAIN)
    with pytest.raises(FpdaskError, match=r"has both, and they give 0\.25"):
        read_measurement(uniaxial=path, rate=15)


def test_a_hold_cannot_be_timed_by_a_rate(path):
    relaxing = stress()[-1] * np.linspace(1, 0.7, 10)
    columns(path, ["Stretch", "Stress"], np.r_[STRETCH, [2] * 10], np.r_[stress(), relaxing])
    assert "how long" in messages(read_measurement(uniaxial=path, rate=1), "assumption")[0]


def test_the_chosen_time_goes_before_any_other(path):
    clock = [f"10:00:{second:02}" for second in range(0, 22, 2)]
    columns(path, ["Time (s)", "Uhr", "Stretch", "Stress"], range(11), clock, STRETCH, stress())
    (curve,) = read_measurement(uniaxial=path, time_column="Uhr").curves
    assert time_of(curve) == pytest.approx(20 * STRAIN)


def test_specimens_side_by_side_have_their_own_times(path):
    headings = [f"{name} {number}" for number in (1, 2) for name in ("Time", "Stretch", "Stress")]
    columns(path, headings, STRAIN, STRETCH, stress(), 5 * STRAIN, STRETCH, stress())
    assert [time_of(curve)[-1] for curve in read_measurement(uniaxial=path).curves] == [1, 5]


@pytest.mark.parametrize("cell", ["x", "#VALUE!", "inf", "1.2.3"])
@pytest.mark.parametrize("written", ["{}", "00:00:{:02}"])
def test_an_unreadable_time_is_refused_as_any_other_cell(path, cell, written):
    clock = [cell if second == 5 else written.format(second) for second in range(11)]
    columns(path, ["Time", "Stretch", "Stress"], clock, STRETCH, stress())
    with pytest.raises(FpdaskError, match=r"line 7: column 1 'Time'.*skip_unreadable"):
        read_measurement(uniaxial=path)
    measurement = read_measurement(uniaxial=path, skip_unreadable=True)
    assert time_of(measurement.curves[0]).tolist() == [0, 1, 2, 3, 4, 6, 7, 8, 9, 10]
    assert messages(measurement, "rows_dropped")
