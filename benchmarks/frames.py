"""Discovery from a camera's frames: its error with every fault at once, its time and its memory.

python -m benchmarks.frames [accuracy] [speed] [--frames 50 200 800]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from itertools import cycle, product
from pathlib import Path

import pandas as pd

import fpdask
from tests.measurements.dic.camera import HEADINGS, MODULUS, PIXEL, TWO_HOLES, Run, database

FAULTS = {"zero": 52.3, "tare": 0.7, "slack": 0.6}
COMMAND = """
import sys
from fpdask.cli import main
status = main(sys.argv[1:])
print(open("/proc/self/status").read())
sys.exit(status)
"""


def accuracy(folder):
    print("| Sheet | Modulus, at worst | c01/c10 | Lowest R² |\n|---|---|---|---|")
    programs = cycle(name for name in HEADINGS if name != "matchid24")  # which has its own clock
    for name, holes in {"plain": (), "two holes": TWO_HOLES}.items():
        found = []
        for seed, (turn, mirror) in enumerate(product((0, 90, 180, 270), (False, True))):
            run = Run(
                holes,
                dialect=next(programs),
                degrees=turn + 1.5,
                mirror=mirror,
                frames=190,
                seed=seed,
            )
            log = run.write_log(folder / "log.csv", **FAULTS)
            frames = run.write_frames(folder / f"{name} {seed}")
            measurement = fpdask.read_measurement(log, frames=frames, pixel_size=PIXEL)
            found.append(fpdask.discover(measurement, database(holes)))
        error = max(abs(result.shear_modulus / MODULUS - 1) for result in found)
        ratios = [result.parameters["c01"] / result.parameters["c10"] for result in found]
        r2 = min(min(result.r2_by_test.values()) for result in found)
        print(f"| {name} | {error:.2%} | {min(ratios):.2f} to {max(ratios):.2f} | {r2:.5f} |")


def discovered(*words):
    """Seconds, CPU seconds and peak megabytes of the whole command, in a process of its own."""
    began, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, "discover", *map(str, words)],
        capture_output=True,
        text=True,
        check=True,
    )
    seconds, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - before
    return seconds, cpu, int(re.findall(r"VmHWM:\s*(\d+)", done.stdout)[0]) / 1e3


def speed(folder, counts):
    print(
        "| Frames | On disk | Seconds | CPU | × pandas | Peak memory |\n|---|---|---|---|---|---|"
    )
    fpdask.save_database(database(), db := folder / "sheet.nc")
    for count in counts:
        run = Run(frames=count, spacing=0.88, strains=24, dropped=())
        log, frames = run.write_log(folder / "log.csv", **FAULTS), run.write_frames(folder / "run")
        began = time.process_time()
        for path in frames.iterdir():
            pd.read_csv(path, sep=";")
        peer = time.process_time() - began
        size = sum(path.stat().st_size for path in frames.iterdir()) / 1e6
        seconds, cpu, peak = discovered(f"frames={frames}", log, "--db", db, "--pixel-size", PIXEL)
        times = f"{seconds:.1f} | {cpu:.1f} | {cpu / peer:.1f}"
        print(f"| {count} | {size:.0f} MB | {times} | {peak:.0f} MB |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--frames", type=int, nargs="+", default=[50, 200, 800])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if "accuracy" in arguments.parts:
            accuracy(Path(scratch))
        if "speed" in arguments.parts:
            speed(Path(scratch), sorted(arguments.frames))


if __name__ == "__main__":
    main()
