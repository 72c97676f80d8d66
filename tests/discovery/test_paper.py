"""The 42 result rows of Flaschel et al., arXiv 2508.07831.

The 14 rows without noise need only the paper's printed values, as we can simulate their
measurements. The others need the authors' files, with their noise and their mesh.
"""

import json

import numpy as np
import pytest

import fpdask
from fpdask import Material

GRID = np.linspace(0.1, 10, 100)

# The true materials, each of which is found exactly.
HOMOGENEOUS = [
    Material("blatz_ko", c01=50),
    Material("demiray", theta=10, alpha=8),
    Material("mooney_rivlin", c10=10, c01=40),
    Material("neo_hooke", c10=10),
    Material("ogden", theta=5, alpha=8),
]
PLATE = [
    Material("blatz_ko", c01=50, theta_vol=5),
    Material("demiray", theta=10, alpha=8, theta_vol=5),
    Material("mooney_rivlin", c10=10, c01=40, theta_vol=20),
    Material("neo_hooke", c10=10, theta_vol=20),
]
# What is found when the true model is left out, and its error E.
SUBSTITUTES = {
    "blatz_ko": (Material("mooney_rivlin", c10=4.44, c01=44.4), 0.0234),
    "demiray": (Material("holzapfel", theta=158.48, alpha=6), 2.07),
    "mooney_rivlin": (Material("ogden", theta=19306.72, alpha=0.1), 0.056),
    "neo_hooke": (Material("ogden", theta=10, alpha=2), 0),
    "ogden": (Material("demiray", theta=46.61, alpha=2.1), 0.195),
}
# Each model's best entries for the four plate materials, from `match` on all of `paper-plate`.
PLATE_RIVALS = {
    "neo_hooke": [{"c10": value} for value in (5.3, 10, 2, 0.5)],
    "blatz_ko": [{"c01": value} for value in (10, 2.7, 0.6)],
    "mooney_rivlin": [
        {"c10": c10, "c01": c01} for c10, c01 in [(0.1, 9.8), (10, 2.2), (0.5, 2), (0.4, 0.1)]
    ],
    "demiray": [
        {"theta": theta, "alpha": alpha}
        for theta, alpha in [(8.7, 0.6), (2, 8), (9.8, 0.2), (4.9, 0.1)]
    ],
    "gent": [
        {"theta": theta, "alpha": alpha}
        for theta, alpha in [(10, 0.52), (10, 1), (9.8, 0.2), (4.9, 0.1)]
    ],
}


@pytest.fixture(scope="module")
def rows(outside_data):
    return json.loads((outside_data / "paper" / "expected.json").read_text())


@pytest.fixture(scope="module")
def homogeneous():
    return fpdask.build_database("paper-homogeneous").compute()


@pytest.fixture(scope="module")
def plate(outside_data, rows):
    """`paper-plate`, cut down to five values of each parameter around every answer."""
    tables = []
    for row in rows[30:]:
        found, table = row["parameters"], {"name": row["model"], "theta_vol": 1.0}
        for name in found.keys() - {"theta_vol"}:
            simulated = found[name] / (1 if name == "alpha" else found["theta_vol"])
            table[name] = _nearest(GRID, simulated)
        tables.append(table)
    mesh = outside_data / "paper" / "plate" / "plate.msh"
    return fpdask.build_database("paper-plate", mesh=mesh, models=tables).compute()


@pytest.fixture(scope="module")
def plate_on_our_mesh():
    """A part of `paper-plate`, as its 30,200 entries would take 15 s.

    It has the preset's five values of each parameter around every answer and every rival, which
    holds the five best entries of the whole preset for each row.
    """
    whole, tables = fpdask.build_database("paper-plate"), []
    for model, rivals in PLATE_RIVALS.items():
        axes = fpdask.grid(whole, model)
        for rival in rivals:
            around = {name: _nearest(axes[name].values, value) for name, value in rival.items()}
            tables.append({"name": model, "theta_vol": axes.theta_vol.item(), **around})
    return fpdask.build_database("paper-plate", models=tables).compute()


def _nearest(axis, value):
    return np.sort(axis[np.argsort(np.abs(axis - value))[:5]])


def check(result, truth, printed, errors):
    """The paper prints parameters to two decimals, and errors to three digits."""
    assert result.model == printed.model
    assert result.parameters == pytest.approx(printed.parameters, abs=0.005)
    for key, expected in errors.items():
        error = fpdask.energy_error(truth, result.material, compressible=key == "e_compressible")
        assert error == pytest.approx(expected, rel=0.01, abs=1e-6)


@pytest.mark.parametrize("truth", HOMOGENEOUS, ids=lambda truth: truth.model)
def test_homogeneous_row_without_noise(truth, homogeneous):
    result = fpdask.discover(fpdask.simulate("paper-homogeneous", truth), homogeneous)
    check(result, truth, truth, {"e_incompressible": 0})


@pytest.mark.parametrize("truth", HOMOGENEOUS, ids=lambda truth: truth.model)
def test_homogeneous_row_without_noise_or_the_true_model(truth, homogeneous):
    measurement = fpdask.simulate("paper-homogeneous", truth)
    result = fpdask.discover(measurement, homogeneous, exclude=truth.model)
    printed, error = SUBSTITUTES[truth.model]
    check(result, truth, printed, {"e_incompressible": error})


@pytest.mark.parametrize("truth", PLATE, ids=lambda truth: truth.model)
def test_plate_row_without_noise(truth, plate_on_our_mesh):
    result = fpdask.discover(fpdask.simulate("paper-plate", truth), plate_on_our_mesh)
    check(result, truth, truth, {"e_incompressible": 0, "e_compressible": 0})


@pytest.mark.parametrize("number", range(42))
def test_row_from_the_authors_files(number, rows, outside_data, request):
    row = rows[number]
    db = request.getfixturevalue(row["file"].split("/")[0])
    measurement = fpdask.read_measurement(outside_data / "paper" / row["file"])
    result = fpdask.discover(measurement, db, exclude=row["exclude"])

    truth = Material(row["truth"]["model"], **row["truth"]["parameters"])
    errors = {key: row[key] for key in row.keys() & {"e_compressible", "e_incompressible"}}
    check(result, truth, Material(row["model"], **row["parameters"]), errors)
