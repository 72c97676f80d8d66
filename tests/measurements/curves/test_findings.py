"""What the data shows is found alike in arrays, DataFrames and files, and only where it is so."""

import numpy as np
import pytest

from fpdask import Material, Measurement, discover, read_measurement, simulate
from tests.measurements.records import rows, stress_at, write
from tests.samples import MATERIALS, history

UP = np.linspace(0, 0.3, 150)
DOWN = np.linspace(0.3, 0.27, 40)[1:]
PLASTIC = np.minimum(1000 * UP, 30 + 10 * UP)
LOOP, HOLD = np.r_[UP, UP[-2::-1]], np.r_[UP, np.full(150, 0.3)]
RECORDS = {
    "elastic": (UP, stress_at(1 + UP), set()),
    "elastic cycle": (LOOP, stress_at(1 + LOOP), set()),
    "yield": (UP, PLASTIC, {"yield"}),
    "yield in compression": (-UP, -PLASTIC, {"yield"}),
    "yield and unloading": (
        np.r_[UP, DOWN],
        np.r_[PLASTIC, 33 - 1100 * (0.3 - DOWN)],
        {"yield"},
    ),
    "yield and a set": (
        np.r_[UP, UP[-2:90:-1]],
        np.r_[PLASTIC, np.maximum(33 - 400 * (0.3 - UP[-2:90:-1]), 0)],
        {"yield", "hysteresis", "permanent_set"},
    ),
    "necking": (10 * UP, np.sin(7.5 * UP), {"softening"}),
    "hysteresis": (LOOP, np.r_[UP, UP[-2::-1] ** 2 / 0.3], {"hysteresis"}),
    "relaxation": (HOLD, np.r_[UP, 0.15 + 0.15 * np.exp(-20 * UP)], {"relaxation"}),
    "slight hysteresis": (LOOP, np.r_[UP, UP[-2::-1] * (UP[-2::-1] / 0.3) ** 0.5], {"hysteresis"}),
    "creep": (np.r_[UP, 0.36 - 0.06 * np.exp(-10 * UP)], HOLD, {"creep"}),
}


def codes(measurement):
    assert [finding.message for finding in measurement.findings] == list(measurement.warnings)
    return {finding.code for finding in measurement.findings}


@pytest.mark.parametrize("name", RECORDS)
def test_arrays_frames_and_files_agree(path, name):
    strain, stress, expected = RECORDS[name]
    time = 0.1 * np.arange(len(strain))
    arrays = Measurement.from_arrays(uniaxial=(1 + strain, stress, time))
    arrays.to_csv(path)
    frame, clean_form = Measurement.from_dataframe(arrays.to_dataframe()), read_measurement(path)
    write(path, "Time (s),Strain,Stress (MPa)", rows(time, strain, stress))
    for measurement in (arrays, frame, clean_form, read_measurement(uniaxial=path)):
        assert codes(measurement) == expected


def test_runs_at_two_rates_are_compared_in_a_machines_file_too(path):
    runs = {"fast": (1 + UP, 1.3 * UP, UP), "slow": (1 + UP, UP, 100 * UP)}
    lines = [f"{run},{row}" for run, columns in runs.items() for row in rows(*columns)]
    write(path, "Run,Stretch,Stress (MPa),Time (s)", lines)
    for measurement in (Measurement.from_arrays(uniaxial=runs), read_measurement(uniaxial=path)):
        assert codes(measurement) == {"rate_dependence"}


def test_a_viscous_fit_keeps_the_finding_of_yield():
    strain, stress, _ = RECORDS["yield and unloading"]
    record = 1 + strain[::3], stress[::3], np.arange(len(strain))[::3]
    result = discover(Measurement.from_arrays(uniaxial=record), viscous="prony", models="neo_hooke")
    assert "yield" in codes(result)


@pytest.mark.parametrize("name", MATERIALS)
def test_noise_and_cycles_are_not_taken_for_yield(name):
    random = np.random.default_rng(0)
    viscous = MATERIALS[name] + Material("prony", g=0.5, tau=3)
    for seed in range(12):
        reach = random.choice([-0.5, 0.1, 0.4, 1.2])
        turns = [(0, 1), (0, 1, 0), (0, 0.5, 0, 1, 0), (0, 1, -0.3, 1)][seed % 4]
        run = {"name": "a", "time": [4 * k for k in range(len(turns))]}
        run |= {"stretch": [1 + reach * turn for turn in turns]}
        run |= {"points": int(random.choice([10, 30, 200]))}
        material = viscous if seed % 3 == 0 else MATERIALS[name]
        noise = random.choice([0, 0.01, 0.05])
        frame = simulate(history(run), material, noise=noise, seed=seed).to_dataframe()
        assert not codes(Measurement.from_dataframe(frame)) & {"yield", "softening"}
