"""Fixtures that several test folders share."""

import os
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest

from fpdask.cli import main

pytest_plugins = ["tests.crashes"]

# The workers' profiler can crash Python 3.11. fpdask guards it in `cluster/profiler.py`, but tests
# also run plain dask on workers inside this process.
dask.config.set({"distributed.worker.profile.enabled": False})


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """No test writes to the user's own cache. The processes of one run share theirs."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FPDASK_CACHE", str(folder))
        yield folder


@pytest.fixture(scope="session")
def outside_data():
    """The folder of other people's data, which is read in place."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FPDASK_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the outside data is missing: set FPDASK_TEST_DATA to its folder")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process; returns its `status`, `out` and `err`."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run
