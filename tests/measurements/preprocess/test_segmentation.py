"""The phases of records whose truth is known, at any density of sampling."""

import numpy as np
import pytest

from fpdask.measurements.preprocess.contact import find_contact
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.scatter import Scatter
from fpdask.measurements.preprocess.segmentation import segment
from tests.measurements.preprocess.machine import make_record
from tests.measurements.preprocess.scoring import score

LOADING, HOLD, CREEP, RUPTURE = Phase.LOADING, Phase.HOLD, Phase.CREEP, Phase.RUPTURE


def ramp(time):
    return np.minimum(time, 1)


def faded(time, tau=0.3):
    return -np.expm1(-np.maximum(time - 1, 0) / tau)


# Over three seconds: the travel, the force, and each phase with the time at which it starts.
RECORDS = {
    "relaxation": (ramp, lambda t: ramp(t) - 0.5 * faded(t), {LOADING: 0, HOLD: 1}),
    "relaxation to nothing": (ramp, lambda t: ramp(t) - faded(t, 1), {LOADING: 0, HOLD: 1}),
    "creep": (lambda t: ramp(t) + 0.4 * faded(t, 0.8), ramp, {LOADING: 0, CREEP: 1}),
    "yield": (lambda t: t, ramp, {LOADING: 0}),
    "stiffening under force control": (lambda t: np.log1p(200 * t), lambda t: t, {LOADING: 0}),
    "a fast approach, a slow ramp and a hold": (
        lambda t: np.interp(t, [0, 0.3, 2, 3], [0, 2, 2.5, 2.5]),
        lambda t: np.interp(t, [0.3, 2], [0, 1]) - 0.4 * faded(t - 1),
        {LOADING: 0, HOLD: 2},
    ),
    "a tear on the ramp": (lambda t: t, lambda t: t * (t < 2), {LOADING: 0, RUPTURE: 2}),
    "a tear that stops the machine": (
        lambda t: np.minimum(t, 2.7),
        lambda t: np.interp(t, [0, 2.7, 3], [0, 1, 0.4]),
        {LOADING: 0, RUPTURE: 2.7},
    ),
    "a tear in a hold": (
        ramp,
        lambda t: (ramp(t) - 0.3 * faded(t)) * (t < 2.5),
        {LOADING: 0, HOLD: 1, RUPTURE: 2.5},
    ),
    "a tear in creep": (
        lambda t: ramp(t) + 0.4 * faded(t, 0.8) + 3 * np.maximum(t - 2.5, 0),
        lambda t: ramp(t) * (t < 2.5),
        {LOADING: 0, CREEP: 1, RUPTURE: 2.5},
    ),
    "a hold and unloading": (
        lambda t: np.interp(t, [0, 1, 2, 3], [0, 1, 1, 0]),
        lambda t: np.interp(t, [0, 1, 2, 3], [0, 1, 1, 0]),
        {LOADING: 0, HOLD: 1, Phase.UNLOADING: 2},
    ),
}


@pytest.mark.parametrize("rows", [100, 1000, 30_000])
@pytest.mark.parametrize("name", RECORDS)
def test_phases_do_not_depend_on_the_density_of_sampling(name, rows):
    travel, force, expected = RECORDS[name]
    time, random = np.linspace(0, 3, rows), np.random.default_rng(rows)
    scatter = 0.005 * random.normal(size=rows) + 0.01 * np.sin(70 * time)
    record = Record(travel(time), force(time) + scatter * force(time).max(), time)
    parts = segment(record)
    for cycle in parts.cycles:
        parts.loading(cycle)
    phases = parts.phases()
    starts = np.flatnonzero(np.diff(phases, prepend=-1))
    assert phases[starts].tolist() == list(expected)
    assert time[starts] == pytest.approx(list(expected.values()), abs=0.1)


@pytest.mark.parametrize("period", [7, 40, 150])
def test_noise_and_ripple_are_told_apart(period):
    rows = np.arange(4000)
    values = (rows / 4000) ** 2 + 0.003 * np.random.default_rng(0).normal(size=4000)
    quiet, rippled = (
        Scatter.of(values + amplitude * np.sin(2 * np.pi * rows / period), [(0, 3999)])
        for amplitude in (0, 0.02)
    )
    assert (quiet.noise, quiet.ripple) == pytest.approx((0.003, 0), abs=5e-4)
    assert 0.02 <= rippled.ripple <= 0.03


@pytest.mark.parametrize("growth", [-1, 1, 3])
def test_contact_is_found_however_the_curve_goes_on(growth):
    travel = np.linspace(0, 1.4, 300)
    force = np.expm1(growth * np.maximum(travel - 0.4, 0)) / np.expm1(growth)
    noise = 0.002 * np.random.default_rng(0).normal(size=300)
    contact = find_contact(travel, force + 0.03 + noise)
    assert contact.evidence == "plain"
    assert (contact.kink, contact.force) == pytest.approx((0.4, 0.03), abs=0.01)


def test_records_of_a_simulated_machine_give_their_material(path):
    scores = [score(make_record(seed, most_rows=2000), path) for seed in range(40)]
    # The benchmark measures the share. At 95 %, 40 records have up to five misses 99 times in 100.
    assert sum(not each.is_right for each in scores) <= 5
    assert not any(each.is_silently_wrong or each.loses_rows for each in scores)
