"""The SLURM script. deploy/slurm/try_on_one_node.sh tries it on a real SLURM."""

import os
import sys
from pathlib import Path

import pytest

import fpdask
from tests.database.helpers import assert_holds, running

SCRIPT = Path(__file__).parents[2] / "deploy" / "slurm" / "build_on_slurm.py"
# They run the job script here and now.
STAND_INS = {
    "sbatch": 'cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 & echo "Submitted batch job $!"',
    "squeue": "exit 1",
    "scancel": 'kill -- "-$1" || true',
}

pytest.importorskip("dask_jobqueue")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="SLURM runs on Linux")


def test_the_job_script_starts_a_worker_that_builds(tmp_path):
    for name, line in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{line}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    options = "--interface", "lo", "--queue", "short", "--minutes", 90, "--wait", 120
    command = sys.executable, SCRIPT, *options, "--", "paper-homogeneous", "-o", "db.nc"
    with running(*command, cwd=tmp_path, env=environment) as build:
        message = build.communicate(timeout=200)[1]
    assert build.returncode == 0 and "Traceback" not in message, message
    assert_holds(tmp_path / "db.nc", fpdask.build_database("paper-homogeneous"))
    job = (tmp_path / "job.sh").read_text()
    assert all(
        part in job for part in ("-p short", "-t 1:30:00", "tls://127.0.0.1", "--nthreads 1")
    )
    assert not list(tmp_path.glob(".fpdask-keys-*"))
