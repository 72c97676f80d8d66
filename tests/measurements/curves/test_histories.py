"""Runs, times and whole records; and holds, cracks and passes, which are no cycles."""

import numpy as np
import pandas as pd
import pytest

from fpdask import FpdaskError, Measurement, read_measurement
from tests.measurements.records import STRESS, STRETCH, assert_curve, notes, rows, stress_at, write


def viscous(time, strain, tau=5.0):
    """A standard solid's stress, half of which relaxes."""
    elastic, over = stress_at(1 + strain), [0.0]
    for step, rise in zip(np.diff(time), np.diff(elastic), strict=True):
        over.append((over[-1] + rise * np.exp(step / 2 / tau)) * np.exp(-step / tau))
    return elastic + over


def protocol(times, strains, count=600):
    time = np.union1d(np.linspace(0, times[-1], count), times)
    strain = np.interp(time, times, strains)
    return time, strain, viscous(time, strain)


@pytest.fixture
def read(path):
    def read(time, strain, stress, **options):
        write(path, "Time (s),Strain (mm/mm),Stress (MPa)", rows(time, strain, stress))
        return read_measurement(uniaxial=path, **options)

    return read


def kinds(measurement):
    return {finding.code for finding in measurement.findings}


def test_runs_and_times_come_back_from_files_frames_and_arrays(path):
    time, strain, stress = protocol([0, 5, 10], [0, 1, 0], 21)
    runs = {name: (1 + strain, stress, time * k) for name, k in (("0.10", 1), ("NA", 2))}
    made = Measurement.from_arrays(uniaxial=runs, pure_shear=(STRETCH, STRESS))
    made.to_csv(path)
    for back in (read_measurement(path), Measurement.from_dataframe(made.to_dataframe())):
        assert [curve.run for curve in back.curves] == ["0.10", "NA", None]
        assert np.array_equal(back.curves[1].time, 2 * time)
        assert back.curves[2].time is None
        pd.testing.assert_frame_equal(back.to_dataframe(), made.to_dataframe(), check_exact=True)
        assert kinds(back) == {"hysteresis"}


def test_arrays_take_a_time_of_the_right_length():
    pairs = np.column_stack([STRETCH, STRETCH]), np.column_stack([STRESS, STRESS])
    time = pd.to_timedelta(np.arange(41), unit="min")
    one, other = Measurement.from_arrays(biaxial=[(*pairs, time), pairs]).curves
    assert (one.time[-1], other.time) == (2400, None)
    with pytest.raises(FpdaskError, match="one time for each point"):
        Measurement.from_arrays(uniaxial=(STRETCH, STRESS, [0, 1]))


@pytest.mark.parametrize("name", ["max2", "10s", "5 mm"])
def test_a_run_may_be_called_like_a_summary_or_a_measure(path, name):
    lines = [f"{run},uniaxial,{row}" for run in (1, 2, name) for row in rows(STRETCH, STRESS)]
    curve = read_measurement(write(path, "run,experiment,stretch,stress", lines)).curves[-1]
    assert_curve(curve)
    assert (curve.run, curve.time) == (name, None)


@pytest.mark.parametrize("name", ["uniaxial_4", "shear_11", "uniaxial_x", "simple_shear_12"])
def test_an_unknown_axis_is_refused(path, name):
    write(path, "experiment,stretch,stress", f"{name},1.1,1", f"{name},1.2,2")
    for given in ({}, {"uniaxial": path}):
        with pytest.raises(FpdaskError, match=f"unknown experiment '{name}'"):
            read_measurement(*[path] * (not given), **given)


def test_pushing_back_after_unloading_is_no_wrong_sign():
    time = np.r_[0, 1, 2, 3 + np.arange(500)]
    stretch, stress = np.r_[1, 1.5, 2, [1.2] * 500], np.r_[0, 1, 2, [-0.5] * 500]
    assert len(Measurement.from_arrays(uniaxial=(stretch, stress, time)).curves) == 1


@pytest.mark.parametrize(
    ("name", "runs", "warnings"),
    [
        ("fibres/skin_pig_a", 5, set()),
        ("fibres/heart_pig_shear", 6, set()),
        ("histories/vhb4910_hossain", 11, {"hysteresis", "rate_dependence"}),
        ("histories/hydrogel_long", 5, {"rate_dependence"}),
        ("histories/oca_steps", 3, {"relaxation", "rate_dependence"}),
        ("histories/elastomer_ducrot", 1, {"hysteresis"}),
    ],
)
def test_real_runs_are_taken_as_they_are(outside_data, name, runs, warnings):
    file = outside_data / f"{name}.csv"
    measurement = read_measurement(file)
    assert (len(measurement.curves), kinds(measurement)) == (runs, warnings)
    assert sum(len(curve.load) for curve in measurement.curves) == len(pd.read_csv(file))


def test_the_whole_record_is_converted_as_its_loading_curve_is(path):
    time, strain, stress = protocol([0, 10, 40, 50, 60, 70], [0, -0.4, -0.4, 0, -0.4, 0])
    columns = 1e3 * time + 500, 100 - 25 * strain, 3 - 12 * stress
    write(path, "Time (ms),Position (mm),Force (N)", rows(*columns))
    measurement = read_measurement(compression=path, length=25, area=12, unit="kPa", slack="off")
    (curve,) = measurement.curves
    assert_curve(curve.whole, 1 + strain, 1e3 * stress)
    assert curve.whole.time == pytest.approx(time)
    second = (time >= 50) & (time <= 60)
    assert_curve(curve, 1 + strain[second], 1e3 * stress[second])
    assert all("`viscous=" in text for text in measurement.warnings)
    assert "relaxation" in kinds(measurement)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Time (min)", lambda t: f"{t / 60:.9f}"),
        ("Step time [h]", lambda t: f"{t / 3600:.11f}"),
        (
            "Time",
            lambda t: (
                f"{(23 + (3590 + t) // 3600) % 24:02}:{(3590 + t) // 60 % 60:02}:{(50 + t) % 60:02}"
            ),
        ),
        ("Timestamp", lambda t: f"2024-05-01T10:00:{t:02}.5"),
    ],
)
def test_time_is_in_seconds(path, heading, cell):
    lines = [f"{cell(t)},{row}" for t, row in enumerate(rows(STRETCH, STRESS))]
    (curve,) = read_measurement(uniaxial=write(path, f"{heading},Stretch,Stress", lines)).curves
    assert curve.whole.time == pytest.approx(np.arange(41), abs=1e-6)


def test_a_clock_with_gaps_or_steps_back_does_not_stop_the_reading(path):
    clock = ["0", "", "-", *map(str, range(38, 0, -1))]
    lines = [f"{cell},{row}" for cell, row in zip(clock, rows(STRETCH, STRESS), strict=True)]
    (curve,) = read_measurement(uniaxial=write(path, "Time (s),Stretch,Stress", lines)).curves
    assert_curve(curve.whole)
    assert np.isnan(curve.whole.time[1:3]).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_hold_is_neither_cycles_nor_rupture(read, seed):
    random = np.random.default_rng(seed)
    ramp, top = random.choice([0.5, 2, 10]), random.choice([-0.3, 0.2, 1.5])
    time, strain, stress = protocol([0, ramp, 60], [0, top, top], random.choice([500, 3000]))
    jitter = random.choice([0, 0.002, 0.03]) * top * random.normal(size=len(time)) * (time > ramp)
    stress += 0.002 * np.abs(stress).max() * random.normal(size=len(time))
    measurement = read(time, strain + jitter, stress)
    (curve,) = measurement.curves
    assert len(curve.whole.load) == len(time)
    assert len(curve.load) == pytest.approx((time <= ramp).sum(), abs=3, rel=0.05)
    assert kinds(measurement) == {"relaxation"}
    assert "cycle" not in notes(measurement)
    assert "after" not in notes(measurement)


def test_the_last_of_stepped_holds_counts_although_unloading_follows(read):
    times = [0, 1, 41, 42, 82, 83, 123, 126]
    measurement = read(*protocol(times, [0, 0.3, 0.3, 0.6, 0.6, 0.9, 0.9, 0], 2000))
    stretch = np.array([1, 1.3, 1.6, 1.9])
    assert_curve(measurement.curves[0], stretch, stress_at(stretch), tolerance=1e-3)


def test_a_step_and_a_hold_are_read(read):
    time, strain = np.arange(50.0), np.r_[0, [0.5] * 49]
    (curve,) = read(time, strain, viscous(time, strain)).curves
    assert (len(curve.load), len(curve.whole.load)) == (2, 50)


@pytest.mark.parametrize(
    "record",
    [
        protocol([0, 1, 100], [0, 1, 1.3]),
        (t := np.linspace(0, 15, 400), e := np.sin(t / 10), viscous(t, e, tau=3)),
    ],
)
def test_a_stress_that_falls_as_the_ramp_slows_stays_in_the_whole_record(read, record):
    assert len(read(*record).curves[0].whole.load) == len(record[0])


def test_the_whole_record_ends_at_rupture_and_starts_past_slack(read):
    time = np.arange(901.0)
    strain = np.interp(time, [0, 200, 400, 900], [0, 1, 0, 2.5])
    stress = stress_at(1 + np.maximum(strain - 0.2, 0)) * (time <= 800)
    whole = read(time, strain, stress).curves[0].whole
    assert whole.time[-1] == 800
    assert whole.load == pytest.approx(1 + np.maximum(strain - 0.2, 0)[:801], abs=0.01)


def test_partial_unloading_is_no_cycle(read):
    time = np.arange(401.0)
    strain = np.interp(time, [0, 100, 130, 260, 290, 400], [0, 1, 0.7, 2, 1.7, 2.8])
    (curve,) = read(time, strain, stress_at(1 + strain)).curves
    assert (curve.load[0], curve.load[-1]) == pytest.approx((1, 3.8))


@pytest.mark.parametrize("count", [20, 60, 3000])
@pytest.mark.parametrize("regains", [False, True])
def test_rows_after_a_crack_are_left_out_with_a_warning(read, count, regains):
    strain = np.linspace(0, -0.6 if regains else -0.38, count)
    stress = stress_at(1 + strain) * np.where(strain < -0.3, 0.55, 1)
    measurement = read(np.arange(count), strain, stress)
    assert_curve(measurement.curves[0], 1 + strain[strain >= -0.3], stress[strain >= -0.3])
    assert '`rupture="keep"`' in measurement.warnings[0]
    assert len(read(np.arange(count), strain, stress, rupture="keep").curves[0].load) == count


@pytest.mark.parametrize("later", [slice(1, None, 2), slice(5, 8), [30, 3, 17]])
def test_points_that_were_added_later_belong_to_the_curve(path, later):
    order = np.r_[np.delete(np.arange(41), later), np.arange(41)[later]]
    write(path, "Stretch,Stress", rows(STRETCH[order], STRESS[order]))
    measurement = read_measurement(uniaxial=path)
    (curve,) = measurement.curves
    assert sorted(curve.load) == pytest.approx(STRETCH)
    assert not measurement.warnings


def test_a_step_that_moves_the_data_far_is_a_warning(read, path):
    strain = np.linspace(0, 2, 201)
    time, stress = strain, stress_at(1 + strain)
    assert '`zero="off"`' in read(time, strain + 0.9, stress).warnings[0]
    assert '`slack="off"`' in read(time, strain, stress_at(np.maximum(strain, 1))).warnings[0]
    write(path, "Stretch,Stress", rows(STRETCH, STRESS), rows(STRETCH, 1.3 * STRESS))
    assert '`cycle="all"`' in read_measurement(uniaxial=path).warnings[0]
