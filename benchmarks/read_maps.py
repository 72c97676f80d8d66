"""The memory and the CPU time of streaming a JPK map of 100,000 curves of 2,000 points.

Run ``python -m benchmarks.read_maps [FILE.jpk-force-map]``. A file that is missing is written
first, which takes some minutes and 2 GB of disk.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import fpdask
from tests.measurements.contact_tests import files

COLUMNS, ROWS, POINTS = 400, 250, 2000


def write(path):
    piezo, _, force = files.hertz(rows=POINTS)
    cells = (
        (x - (COLUMNS - 1) / 2, y - (ROWS - 1) / 2) for y in range(ROWS) for x in range(COLUMNS)
    )
    files.jpk(path, ((cell, piezo, force) for cell in cells), grid=(COLUMNS, ROWS))


def measure(path):
    if not path.exists():  # in a process of its own, so that its memory is not counted
        writer = multiprocessing.Process(target=write, args=[path])
        writer.start()
        writer.join()
    start = time.process_time()
    curves = fpdask.open_curves(path)
    opened = time.process_time()
    peaks = curves.max("point").compute(scheduler="threads", num_workers=2)
    count = int(peaks["force"].count())
    each = 1e3 * (time.process_time() - opened) / count
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{count:,} curves: {opened - start:.1f} s to open, {each:.2f} ms each, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(sys.argv[1] if sys.argv[1:] else f"{folder}/large.jpk-force-map"))
