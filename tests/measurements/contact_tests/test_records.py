"""Signs, phases and findings of the records of a button or an indentation."""

import numpy as np
import pytest

from fpdask import FpdaskError, Measurement, read_measurement
from tests.measurements.contact_tests import files, indenter

HEADER = "Travel (mm),Force (N)"


def codes(measurement):
    return {finding.code for finding in measurement.findings}


def pressed(**traits):
    traits = {"approach": 1, "rows": 100, "law": "sphere"} | traits
    return indenter.record(np.random.default_rng(0), **traits)


@pytest.mark.parametrize("seed", range(40))
def test_a_simulated_indenter_gives_its_approach_and_loading(path, seed):
    sample = indenter.sample(seed)
    sample.table.to_csv(path, index=False)
    measurement, traits = read_measurement(**{sample.test: path}), sample.traits
    (curve,) = measurement.curves
    assert abs(len(curve.load) - len(sample.travel)) <= max(2, 0.05 * sample.loaded)
    count = min(len(curve.load), len(sample.travel)) - 3
    np.testing.assert_array_equal(curve.load[:count], sample.travel[:count])
    np.testing.assert_array_equal(curve.value[:count], sample.force[:count])
    expected = {
        "relaxation": traits["hold"] and traits["relaxes"],
        "adhesion": traits["snap"] or (traits["pull_off"] and traits["retracts"]),
    }
    assert codes(measurement) - {"offset"} == {code for code in expected if expected[code]}


def test_rows_that_are_listed_from_the_peak_are_reversed_unless_they_have_a_time(path):
    travel, force, _ = pressed()
    files.table(path, "Separation (mm),Force (N)", -travel[::-1], force[::-1])
    (curve,) = read_measurement(indentation=path).curves
    assert (curve.load.tolist(), curve.value.tolist()) == (travel.tolist(), force.tolist())
    files.table(path, f"Time (s),{HEADER}", np.arange(len(travel)), travel[::-1], force[::-1])
    with pytest.raises(FpdaskError, match="only unloads"):
        read_measurement(indentation=path)


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_a_button_of_one_sign_is_pressed_unless_it_is_said_to_be_pulled(path, signs):
    travel = np.linspace(0, 3, 40)
    force = travel - travel**2 / 8
    files.table(path, HEADER, signs[0] * travel, signs[1] * force)
    for direction, way in ((None, 1), ("compression", 1), ("tension", -1)):
        (curve,) = read_measurement(button=path, direction=direction).curves
        np.testing.assert_array_equal([curve.load, curve.value], [way * travel, way * force])


def test_words_of_tension_are_not_overruled_in_silence(path):
    files.table(path, HEADER, [0, 1, 2, 3], [0, 1, 2, 3], above="Tensile test")
    assert codes(read_measurement(button=path)) == {"assumption"}
    assert not codes(read_measurement(button=path, direction="tension"))


def both_ways(stops):
    """A button whose tension is positive, and which is stiffer in compression."""
    travel = np.interp(
        np.linspace(0, len(stops) - 1, 60 * len(stops) - 59), range(len(stops)), stops
    )
    return travel, (1 + travel / 4) - (1 + travel / 4) ** -2


@pytest.mark.parametrize(
    "stops", [(0, -1, 1, 0), (0, 1, -1), (1, -1), (-1, 1), (0, *[-1, 1] * 3, 0)]
)
@pytest.mark.parametrize("travel_sign", [1, -1])
def test_a_button_of_both_signs_keeps_both_sides_once(path, stops, travel_sign):
    travel, force = both_ways(stops)
    measurement = read_measurement(button=files.table(path, HEADER, travel_sign * travel, force))
    (curve,) = measurement.curves
    assert (curve.load.min(), curve.load.max()) == (-1, 1)
    np.testing.assert_allclose(curve.value, (1 - curve.load / 4) ** -2 - (1 - curve.load / 4))
    assert np.diff(np.sort(curve.load)).max() < 0.04 and len(curve.load) <= 93
    assert not measurement.warnings


def test_a_button_whose_compression_is_positive_is_doubted_and_can_be_named(path):
    travel, force = both_ways((0, -1, 1, 0))
    files.table(path, HEADER, -travel, -force)
    assert '`direction="compression"`' in read_measurement(button=path).warnings[0]
    named = read_measurement(button=path, direction="compression")
    assert named.curves[0].value.max() == -force.min() and not named.warnings


def test_a_puncture_is_cut_with_a_warning(path):
    travel, force, _ = pressed(rows=200)
    force = np.where(travel > 0.7, force - 0.3, force)
    measurement = read_measurement(indentation=files.table(path, HEADER, travel, force))
    assert measurement.curves[0].load[-1] == pytest.approx(0.7, abs=0.011)
    assert codes(measurement) == {"rows_dropped"}
    (record,) = measurement.readings[0].records
    assert list(dict.fromkeys(record.phase)) == ["approach", "loading", "rupture"]
    assert len(read_measurement(indentation=path, rupture="keep").curves[0].load) == len(travel)


def test_a_quick_retraction_is_no_rupture():
    travel, force, top = pressed(retracts=True, pull_off=0.4)
    force[top + 1 :] = np.minimum(force[top + 1 :], 0)
    measurement = Measurement.from_arrays(indentation=(travel, force))
    assert "adhesion" in codes(measurement) and "rupture" not in repr(measurement)


def test_a_slight_slip_of_the_tip_is_kept():
    travel, force, _ = pressed(rows=200)
    force = np.where(travel > 0.7, force - 0.06, force)
    measurement = Measurement.from_arrays(indentation=(travel, force))
    assert measurement.curves[0].value.tolist() == force.tolist() and not measurement.warnings


@pytest.mark.parametrize("approach", [0.5, 10])
def test_cycles_are_chosen_with_their_whole_approach(path, approach):
    travel, force, top = pressed(retracts=True, approach=approach, rows=40)
    forces = np.concatenate([force[:-1] * factor for factor in (1, 0.9, 0.8)])
    files.table(path, HEADER, np.tile(travel[:-1], 3), forces)
    for cycle, peaks in {"last": [0.8], "first": [1], 2: [0.9], "all": [1, 0.9, 0.8]}.items():
        curves = read_measurement(indentation=path, cycle=cycle).curves
        assert [curve.value.max() for curve in curves] == peaks
        assert all(curve.load.tolist() == travel[: top + 1].tolist() for curve in curves)
    assert [curve.run for curve in curves] == ["cycle 1", "cycle 2", "cycle 3"]


def test_a_last_cycle_that_is_much_lower_is_warned_of():
    travel, force, _ = pressed(retracts=True)
    measurement = Measurement.from_arrays(indentation=(np.tile(travel, 2), np.r_[force, force / 2]))
    assert measurement.curves[0].value.max() == 0.5 and codes(measurement) == {"rows_dropped"}


def test_of_steps_that_relax_the_ends_are_kept():
    travel, force = [np.linspace(-1, 0, 50)], [np.zeros(50)]
    for step in range(4):
        ramp = step + np.linspace(0.05, 1, 20)
        travel += [ramp, np.full(200, step + 1.0)]
        force += [ramp**1.5 + ramp - step, (step + 1) ** 1.5 + np.exp(-np.linspace(0.05, 9, 200))]
    measurement = Measurement.from_arrays(indentation=tuple(map(np.concatenate, (travel, force))))
    (curve,) = measurement.curves
    assert curve.load[-4:].tolist() == [1, 2, 3, 4] and np.sum(curve.load <= 0) == 50
    np.testing.assert_allclose(curve.value[-4:], curve.load[-4:] ** 1.5, atol=1e-3)
    assert codes(measurement) == {"relaxation", "rows_dropped"}


def test_a_low_unloading_is_relaxation_and_no_message_offers_a_viscous_fit():
    travel, force, top = pressed(retracts=True)
    force[top:] **= 2
    measurement = Measurement.from_arrays(indentation=(travel, force))
    assert codes(measurement) == {"relaxation"} and "viscous" not in repr(measurement)


def test_creep_at_a_constant_force_is_cut():
    travel, force, top = pressed()
    crept = 1 - 0.3 * np.expm1(-np.linspace(0.01, 4, 600))
    record = np.r_[travel, crept], np.r_[force, np.ones(600)], np.arange(len(travel) + 600)
    measurement = Measurement.from_arrays(indentation=record)
    assert abs(len(measurement.curves[0].load) - top) <= 3 and codes(measurement) == {"creep"}


def test_the_drag_of_a_liquid_is_no_adhesion():
    travel, force, top = pressed(retracts=True, approach=5)
    force[top + 1 :] -= 0.15
    assert "adhesion" not in codes(Measurement.from_arrays(indentation=(travel, force)))


def test_max_strain_counts_from_a_buttons_contact(path):
    travel, force, _ = pressed(law="button")
    files.table(path, HEADER, 5 * travel + 30, force)
    (curve,) = read_measurement(button=path, height=10, max_strain=0.2).curves
    assert (curve.load[0], curve.load[-1]) == pytest.approx((25, 32), abs=0.06)
    with pytest.raises(FpdaskError, match="`height=`"):
        read_measurement(button=path, max_strain=0.2)


def test_arrays_have_the_signs_of_the_curves():
    travel = np.linspace(0, 1, 9)
    for way in (1, -1):
        (curve,) = Measurement.from_arrays(button=(way * travel, way * 2 * travel)).curves
        assert (curve.quantity, curve.load[-1], curve.value[-1]) == ("force", way, 2 * way)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"button": ([0, 1, 2], [0, -1, -2])}, "opposite ways"),
        ({"button": ([0, 1, 2], [0, 1])}, "same length"),
        ({"button": ([0, 1, 2], [0, np.nan, 2])}, "force of point 2"),
        ({"button": ([0, 1], [0, 1])}, "fewer than 3"),
        ({"button": ([1, 1, 1], [3, 2, 1])}, "travel does not change"),
        ({"indentation": ([0, 1, 2], [1, 1, 1])}, "force does not change"),
        ({"indentation": [0, 1, 2, 3]}, "pair of arrays"),
        ({"indentation": {}}, "empty"),
        ({"button": ([0, 1, 2],) * 2, "uniaxial": ([1, 2], [0, 1])}, "separately"),
    ],
)
def test_bad_arrays_are_refused(arrays, message):
    with pytest.raises(FpdaskError, match=message):
        Measurement.from_arrays(**arrays)


@pytest.mark.parametrize("seed", range(24))
def test_noise_without_a_loading_is_read_or_refused(seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([3, 5, 12, 40, 300]))
    travel, force = random.normal(size=(2, count))
    travel = [travel, travel.cumsum(), np.arange(count)][seed % 3]
    try:
        measurement = Measurement.from_arrays(
            **{["button", "indentation"][seed % 2]: (travel, force)}
        )
    except FpdaskError:
        return
    assert np.isin(np.abs(measurement.curves[0].value), np.abs(force)).all()


@pytest.mark.parametrize("unit", [None, "kPa"])
def test_the_clean_form_is_read_back_to_the_last_digit(path, unit):
    travel, force = both_ways((0, -1, 1))
    runs = {"=both": (-travel, -force), "pulled": (-travel[90:], -force[90:])}
    original = Measurement.from_arrays(button=runs, unit=unit)
    original.to_csv(path)
    copies = [read_measurement(button=path, unit=unit), read_measurement(path, unit=unit)]
    copies.append(Measurement.from_dataframe(original.to_dataframe(), unit=unit))
    for copy in copies:
        assert (copy._contact_test, copy.unit) == (original._contact_test, original.unit)
        assert not copy.warnings
        for ours, theirs in zip(copy.curves, original.curves, strict=True):
            assert ours.run == theirs.run and ours.load.tolist() == theirs.load.tolist()
            np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-15 if unit else 0)
    with pytest.raises(FpdaskError, match="holds the test button, not indentation"):
        read_measurement(indentation=path)


@pytest.mark.parametrize("test", ["button", "indentation"])
@pytest.mark.parametrize(
    ("channel", "row", "height"),
    [(1, 0, 3), (1, 0, -0.7), (1, 30, -3), (1, 150, 0.7), (1, 150, -9999), (1, -1, 3), (0, 99, 9)],
)
def test_a_spike_is_left_out_and_named(path, test, channel, row, height):
    travel = np.linspace(-1, 1, 200)
    force = travel.clip(0) ** 1.5 + np.random.default_rng(0).normal(0, 0.003, 200)
    written = np.array([travel, force])
    written[channel, row] += height
    files.table(path, HEADER, *written)
    measurement = read_measurement(**{test: path})
    np.testing.assert_array_equal(measurement.curves[0].value, np.delete(force, row))
    assert f"line {row % 200 + 2}: a single reading" in " ".join(str(measurement).split())
