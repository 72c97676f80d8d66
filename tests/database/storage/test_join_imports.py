"""A C library that is loaded beside a build's main thread can deadlock with threadpoolctl."""

import subprocess
import sys

SAVE = """
import sys, threading
import fpdask

def watch(event, arguments):
    is_c_library = event == "import" and arguments[1] is not None
    if is_c_library and threading.current_thread().name.endswith("(_run)"):
        print(arguments[0])

sys.addaudithook(watch)
fpdask.save_database(fpdask.build_database("paper-homogeneous", samples=3), sys.argv[1])
"""


def test_the_thread_of_a_join_loads_no_c_library(tmp_path):
    command = [sys.executable, "-c", SAVE, str(tmp_path / "small.nc")]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert done.stdout.split() == []
