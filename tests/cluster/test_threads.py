"""Races that kill or hang a process, each forced in a process of its own."""

import subprocess
import sys

import pytest

import fpdask

# In Python 3.11 a collection here can crash the process, but only now and then. So count them.
PROFILED = """
import gc, sys, time
import dask, distributed
from fpdask.cluster.workers import run_each

dask.config.set({
    "distributed.worker.profile.enabled": True, "distributed.worker.profile.interval": "1ms"
})
take_sample, collections = distributed.Worker.trigger_profile, []

def watched(worker):
    if worker.active_threads:
        before = gc.get_stats()[0]["collections"]
        kept = [[] for _ in range(2 * gc.get_threshold()[0])]
        take_sample(worker)
        collections.append(gc.get_stats()[0]["collections"] - before)

distributed.Worker.trigger_profile = watched
with distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
    scheduler_kwargs={"dashboard": False},
) as cluster, distributed.Client(cluster) as client:
    run_each(time.sleep, [(0.1,)])
    cluster.scale(2)
    client.wait_for_workers(2)
    late, before = cluster.workers[1].address, len(collections)
    client.submit(time.sleep, 0.1, workers=[late]).result()
assert len(collections) > before > 0 and gc.isenabled()
assert sys.version_info >= (3, 12) or not any(collections)
"""

IMPORTING = """
import threading
from fpdask.cluster.settings import blas_threads
import numpy

importer = threading.Thread(target=exec, args=("import h5py, netCDF4, scipy.linalg",))
importer.start()
while importer.is_alive():
    with blas_threads(1):
        pass
"""

OPENING = """
import sys
from concurrent.futures import ThreadPoolExecutor
import fpdask, xarray

def largest(path):
    return float(fpdask.open_database(path).fingerprint.max())

users_own = [xarray.open_dataset(path) for path in sys.argv[1:3]]
expected = float(users_own[0].fingerprint.max())
sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(4) as threads:
    assert set(threads.map(largest, sys.argv[1:] * 6)) == {expected}
assert float(users_own[1].fingerprint.max()) == expected
"""


def run(program, *arguments):
    command = [sys.executable, "-X", "faulthandler", "-c", program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr


def test_workers_profile_their_tasks_without_the_garbage_collector():
    run(PROFILED)


def test_blas_is_limited_while_another_thread_loads_libraries():
    run(IMPORTING)


def test_threads_open_files_that_xarray_wrote_or_has_open(tmp_path):
    db = fpdask.build_database("paper-homogeneous", samples=2).compute()
    paths = [tmp_path / f"{number}.nc" for number in range(4)]
    fpdask.save_database(db, paths[0])
    for path in paths[1:]:
        db.to_netcdf(path)
    run(OPENING, *paths)

    opened = fpdask.open_database(paths[1])
    db.isel(entry=slice(1, None)).to_netcdf(paths[1])
    with pytest.raises(fpdask.FpdaskError, match="has changed since it was opened"):
        opened.load()
