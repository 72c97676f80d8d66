"""A machine's log, cut to the first loading from rest."""

import numpy as np
import pytest

from fpdask import read_measurement
from fpdask.measurements.dic.registration.log_rows import from_rest, loading, past_slack
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.record import Record

RAMP, REACH = np.arange(0, 15, 0.02), 13.0


def rubber(travel):
    stretch = 1 + np.maximum(travel, 0) / 40
    return 50 * (stretch - stretch**-2)


def cut(travel, force, reach=REACH):
    log, random = Log(), np.random.default_rng(len(travel))
    travel, force = np.array([travel, force]) + [[1e-3], [0.02]] * random.normal(
        size=(2, len(force))
    )
    rows = past_slack(
        from_rest(Record(travel, force), force[None], reach, Options(), log),
        reach,
        Options(),
        40,
        log,
    )
    travel, forces = loading(rows, reach, True, log)
    return travel, forces[0], " ".join(finding.message for finding in log.findings)


BACK, HELD = np.r_[RAMP, RAMP[::-1]], np.r_[RAMP[:400], np.full(200, 8.0), RAMP[400:]]
RELAXED = np.r_[np.ones(400), np.linspace(1, 0.8, 200), np.ones(350)]
LOGS = {
    "its own zero, and negative": (80 - RAMP, -1 - rubber(RAMP), ""),
    "begun on the way up": (RAMP[50:], rubber(RAMP[50:]), ""),
    "idle at first": (np.r_[np.zeros(500), RAMP], rubber(np.r_[np.zeros(500), RAMP]), ""),
    "slack": (RAMP, rubber(RAMP - 0.8), ""),
    "gradual slack": (RAMP, rubber(np.where(RAMP < 0.6, RAMP**2 / 1.2, RAMP - 0.3)), ""),
    "a long way back": (np.r_[RAMP, 15 - 3 * RAMP], np.r_[rubber(RAMP), 0 * RAMP], ""),
    "a hold": (HELD, rubber(HELD) * RELAXED, "relaxes"),
    "cycles": (np.r_[BACK, BACK], rubber(np.r_[BACK, BACK - 2]), "cycles"),
    "a tear": (RAMP, rubber(RAMP) * (RAMP < 12), "tear"),
}


@pytest.mark.parametrize("name", LOGS)
def test_what_is_left_is_the_loading_curve(name):
    *record, warning = LOGS[name]
    travel, force, warnings = cut(*record)
    assert force == pytest.approx(rubber(travel), abs=0.15)
    assert 11.9 < travel.max() < 13.1
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize("length", [2.5, 4, 8])
def test_a_tissues_toe_is_no_slack(length):
    curve = 30 * np.expm1(RAMP / length) / np.expm1(REACH / length)
    travel, force, _ = cut(RAMP, curve)
    assert force == pytest.approx(np.interp(travel, RAMP, curve), abs=0.15)


def test_a_clean_form_that_is_unloaded_is_cut_with_a_warning(path):
    path.write_text("load,force_x\n0,0\n1,2\n2,3.8\n3,5\n2,3\n1,1\n")
    measurement = read_measurement(path)
    assert measurement.curves[0].value.tolist() == [0, 2, 3.8, 5]
    assert "first loading" in measurement.warnings[0]
