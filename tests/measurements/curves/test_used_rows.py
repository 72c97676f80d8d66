"""Nothing large is left out quietly, and a result shows what was used."""

import numpy as np
import pytest

from fpdask import (
    FpdaskError,
    Measurement,
    Result,
    discover,
    plot_result,
    read_measurement,
    write_report,
)
from tests.measurements.records import STRESS, STRETCH, assert_curve, notes, rows, stress_at, write
from tests.samples import codes

STRAIN = STRETCH - 1
CYCLE = np.r_[STRAIN, STRAIN[-2:0:-1]]


@pytest.fixture
def read(path):
    def read(strain, stress, **options):
        columns = np.arange(len(strain)), 10 * strain, 2 * stress
        write(path, "Time (s),Position (mm),Force (N)", rows(*columns))
        return read_measurement(uniaxial=path, length=10, area=2, **options)

    return read


@pytest.mark.parametrize(
    ("factors", "lost"), [((1, 1, 1), ""), ((2, 1, 1), "range of stress"), ((0.2, 0.3, 1), "rows")]
)
def test_cycles_that_differ_from_the_last_are_a_warning(read, factors, lost):
    strain = np.tile(CYCLE, 3)
    record = strain, stress_at(1 + strain) * np.repeat(factors, len(CYCLE))
    measurement = read(*record)
    assert codes(measurement) == ({"rows_dropped"} if lost else set())
    assert all(lost in text and '`cycle="all"`' in text for text in measurement.warnings)
    assert not read(*record, cycle=3).warnings


def test_a_later_cycle_starts_at_the_contact_of_the_first(read):
    strain = np.r_[np.linspace(-1, 0, 20, endpoint=False), CYCLE, STRAIN]
    (curve,) = read(strain + 1, stress_at(1 + np.maximum(strain, 0))).curves
    assert curve.value == pytest.approx(stress_at(curve.load), abs=0.03)


@pytest.mark.parametrize(("position", "tare"), [(1, 0.1), (1, -3), (-30, 9), (-0.5, 0.7)])
def test_a_position_and_a_load_cell_may_count_from_anywhere(read, position, tare):
    assert_curve(read(STRAIN + position, STRESS + tare).curves[0])


def test_a_machines_record_that_starts_far_under_load_is_a_warning(read):
    measurement = read(STRAIN[8:], STRESS[8:])
    assert_curve(measurement.curves[0], STRETCH[8:], STRESS[8:])
    assert '`zero="on"`' in measurement.warnings[0]


def test_a_record_that_comes_back_to_zero_in_both_channels_is_left_alone(read):
    assert_curve(read(STRAIN[::-1], STRESS[::-1]).curves[0], STRETCH[::-1], STRESS[::-1])


def test_relaxation_that_was_logged_ever_more_slowly_without_a_time_is_no_tear(path):
    relaxed = STRESS[-1] * (0.2 + 0.8 * np.exp(-np.geomspace(0.01, 100, 40)))
    columns = np.r_[STRETCH, [3] * 40], np.r_[STRESS, relaxed]
    measurement = read_measurement(uniaxial=write(path, "Stretch,Stress", rows(*columns)))
    assert (len(measurement.curves[0].whole.load), codes(measurement)) == (81, {"relaxation"})


def test_max_strain_cuts_the_curve_and_ends_the_history(read):
    strain = np.r_[CYCLE / 4, CYCLE, STRAIN]
    measurement = read(strain, stress_at(1 + strain), max_strain=1)
    (curve,) = measurement.curves
    assert_curve(curve, STRETCH[:21], STRESS[:21])
    assert curve.whole.load == pytest.approx(1 + strain[: len(CYCLE) + 21])
    assert "beyond `max_strain=`" in notes(measurement)
    assert not measurement.warnings
    with pytest.raises(FpdaskError, match="Raise `max_strain=`"):
        read(STRAIN, STRESS, max_strain=1e-3)


def test_max_strain_counts_from_contact_and_hides_what_lies_beyond(read):
    strain = np.linspace(-0.5, 2, 251)
    stress = stress_at(1 + np.maximum(strain, 0)) * np.where(strain > 1.5, 0.6, 1)
    assert "rows_dropped" in codes(read(strain + 0.5, stress))
    measurement = read(strain + 0.5, stress, max_strain=1)
    assert measurement.curves[0].load.max() == pytest.approx(2, abs=0.011)
    assert "rows_dropped" not in codes(measurement)


def test_max_strain_applies_to_a_clean_form_in_both_directions(path):
    stretch = np.linspace(0.5, 2, 16)
    Measurement.from_arrays(uniaxial=(stretch, stress_at(stretch))).to_csv(path)
    (curve,) = read_measurement(path, max_strain=0.3).curves
    assert_curve(curve, stretch[2:9], stress_at(stretch[2:9]))


def test_a_saved_result_draws_its_raw_record(read, tmp_path):
    time = np.linspace(0, 4, 4001)
    strain = np.interp(time, [0, 2, 3, 4], [-0.3, 1, 1, 1.5])
    stress = stress_at(1 + np.maximum(strain, 0)) * (time < 3.5)
    result = discover(read(strain + 7, stress - 0.2), models="neo_hooke")
    result.save(saved := tmp_path / "result.json")
    (record,) = (again := Result.load(saved)).readings[0].records
    assert again.readings == result.readings
    assert len(record.clock) < 500
    assert list(dict.fromkeys(record.phase)) == ["approach", "loading", "hold", "rupture"]
    assert record.zero == pytest.approx((7, -0.2), abs=0.01)
    assert record.used == tuple(phase == "loading" for phase in record.phase)
    assert (min(record.travel), min(record.force)) == pytest.approx((6.7, -0.2))
    legend = plot_result(again).axes[-2].get_legend()
    assert {"hold", "rupture", "zero"} <= {text.get_text() for text in legend.get_texts()}
    write_report(again, page := tmp_path / "report.html")
    assert "The record as the file has it" in page.read_text()
