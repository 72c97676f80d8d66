"""A cluster started by hand, as docs/clusters.md describes."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import fpdask
from tests.database.helpers import assert_holds, python_m, wait_until

SCRIPT = Path(__file__).parents[2] / "deploy" / "tls" / "make_certificates.sh"
pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")


def flags(folder):
    files = {"ca-file": "ca.pem", "cert": "cert.pem", "key": "key.pem"}
    return [f"--tls-{flag}={folder / name}" for flag, name in files.items()]


def test_only_the_holder_of_the_keys_can_build(cli, tmp_path):
    ours, theirs, contact = tmp_path / "ours", tmp_path / "theirs", tmp_path / "scheduler.json"
    for folder in (ours, theirs):
        subprocess.run([SCRIPT, folder], check=True, capture_output=True)
    assert (ours / "key.pem").stat().st_mode & 0o077 == 0
    common = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", *flags(ours)
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    listen = "--protocol", "tls", "--port", 0, "--scheduler-file", contact
    with python_m("dask", "scheduler", *listen, *common, **quiet):
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        assert address.startswith("tls://127.0.0.1:")
        build = "build", "paper-homogeneous", "-o", tmp_path / "db.nc", "--scheduler", address
        with python_m("dask", "worker", address, "--nthreads", 1, *common, **quiet):
            for wrong in ([], flags(theirs)):
                refused = cli(*build, "--wait", 1, *wrong)
                assert refused.status == 2 and "--tls-ca-file" in refused.err
            assert cli(*build, "--wait", 120, *flags(ours)).status == 0
    assert_holds(tmp_path / "db.nc", fpdask.build_database("paper-homogeneous"))
