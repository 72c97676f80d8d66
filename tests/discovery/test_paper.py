"""The 42 result rows of Flaschel et al., arXiv 2508.07831."""

import json

import numpy as np
import pytest

import fpdask
from fpdask import Material

GRID = np.linspace(0.1, 10, 100)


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
            table[name] = np.sort(GRID[np.argsort(np.abs(GRID - simulated))[:5]])
        tables.append(table)
    mesh = outside_data / "paper" / "plate" / "plate.msh"
    return fpdask.build_database("paper-plate", mesh=mesh, models=tables).compute()


@pytest.mark.parametrize("number", range(42))
def test_row(number, rows, outside_data, request):
    row = rows[number]
    db = request.getfixturevalue(row["file"].split("/")[0])
    measurement = fpdask.read_measurement(outside_data / "paper" / row["file"])
    result = fpdask.discover(measurement, db, exclude=row["exclude"])

    assert result.model == row["model"]
    assert result.parameters == pytest.approx(row["parameters"], abs=0.005)
    truth = Material(row["truth"]["model"], **row["truth"]["parameters"])
    for key in row.keys() & {"e_compressible", "e_incompressible"}:
        error = fpdask.energy_error(truth, result.material, compressible=key == "e_compressible")
        assert error == pytest.approx(row[key], rel=0.01, abs=1e-6)
