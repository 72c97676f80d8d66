"""The end of a run's output says where a worker crashed."""

import subprocess
import sys
from pathlib import Path


def test_the_traceback_of_a_crash_comes_last(tmp_path):
    test = tmp_path / "test_fatal.py"
    test.write_text(
        "import os, resource\n"
        "def test_that_aborts():\n"
        "    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "    os.abort()\n"
    )
    plugins = ["-p", "xdist.plugin", "-p", "tests.crashes", "--disable-plugin-autoload"]
    command = [sys.executable, "-m", "pytest", *plugins, "-n1", "--max-worker-restart=0", test]
    root = Path(__file__).parents[1]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, check=False)
    _, end = done.stdout.split("1 failed")
    assert "Fatal Python error: Aborted" in end and "in test_that_aborts" in end
