import pytest

import fpdask
from fpdask.experiments.homogeneous import HomogeneousTests
from tests.database.helpers import SPEC


@pytest.fixture
def db():
    return fpdask.build_database(SPEC)


@pytest.fixture(params=["db.nc", "db"], ids=["file", "folder"])
def output(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture
def stored(db, output):
    fpdask.save_database(db, output)
    return output


@pytest.fixture
def simulated(monkeypatch):
    """The size of each batch that this process simulates from now on."""
    sizes, simulate = [], HomogeneousTests.simulate

    def counting(self, model, values):
        raw = simulate(self, model, values)
        sizes.append(len(raw))
        return raw

    monkeypatch.setattr(HomogeneousTests, "simulate", counting)
    return sizes
