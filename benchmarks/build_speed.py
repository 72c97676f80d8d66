"""Whole `fpdask build` processes against FEniCSx, for each entry and core.

python benchmarks/build_speed.py SPEC [--mesh FILE] [--samples N ...] [--workers 1 2]

FEniCSx (Debian's python3-dolfinx) solves random entries of the same spec on one core; we
compare its forces with ours. An entry that it cannot solve counts with the time until it gives up.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import fpdask


def random_entries(spec, count):
    random = np.random.default_rng(0)
    shares = [grid.size / spec.size for grid in spec.grids]
    for number in random.choice(len(spec.grids), count, p=shares):
        grid = spec.grids[number]
        at = int(random.integers(grid.size))
        yield grid.model.name, {name: v.item() for name, v in grid.values(at, at + 1).items()}


def fenicsx_seconds(spec, python, count):
    problem, entries = spec.experiment.problem, list(random_entries(spec, count))
    job = {
        "points": problem.points,
        "triangles": problem.triangles,
        "fixed": problem.fixed,
        "per_load": problem.fixed_per_load,
        "readout": problem.force_readout.toarray(),
        "loads": problem.loads,
    }
    done = subprocess.run(
        [python, Path(__file__).with_name("fenicsx_peer.py")],
        input=json.dumps({"entries": entries} | {k: v.tolist() for k, v in job.items()}),
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"FEniCSx did not run. Is python3-dolfinx installed?\n{done.stderr}")
    seconds, differences = [], []
    for (model, values), peer in zip(entries, json.loads(done.stdout), strict=True):
        if peer["forces"]:
            curves = fpdask.simulate(spec, fpdask.Material(model, **values)).curves
            ours = np.array([curve.value[-1] for curve in curves[: len(peer["forces"])]])
            differences.append(np.abs(ours - peer["forces"]).max() / np.abs(ours).max())
        seconds.append(peer["seconds"])
    print(
        f"FEniCSx: {1e3 * np.mean(seconds):.0f} ms an entry on {len(problem.points):,} nodes; it "
        f"solved {len(differences)} of {count}, {np.sum(np.less(differences, 1e-6))} to our forces"
    )
    return np.mean(seconds)


def timed_build(words):
    """Wall seconds, and the largest resident memory of any one process."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "fpdask", "build", *map(str, words)]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    while process.poll() is None:
        with suppress(psutil.Error, psutil.TimeoutExpired):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, *(member.memory_info().rss for member in family))
        time.sleep(0.1)
    seconds, said = time.perf_counter() - began, process.stdout.read()
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(command)}")
    return seconds, peak, said.split(" entries, ")[1].split()[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec")
    parser.add_argument("--mesh")
    parser.add_argument("--samples", type=int, nargs="+", default=[None])
    parser.add_argument("--workers", type=int, nargs="+", default=[2])
    parser.add_argument("--output", default="db.nc", help="a name in a scratch folder; db/ too")
    parser.add_argument("--peer-entries", type=int, default=200)
    parser.add_argument("--peer-python", default="/usr/bin/python3")
    arguments = parser.parse_args()
    mesh = ["--mesh", arguments.mesh] if arguments.mesh else []
    specs = {
        n: fpdask.load_spec(arguments.spec, mesh=arguments.mesh, samples=n)
        for n in arguments.samples
    }
    peer = fenicsx_seconds(
        next(iter(specs.values())), arguments.peer_python, arguments.peer_entries
    )
    with tempfile.TemporaryDirectory() as scratch:
        timed_build(["demo", "-o", f"{scratch}/compiled.nc"])  # fills the cache of kernels

    print("| Entries | Workers | Seconds | ms an entry and core | × FEniCSx | Memory | Failed |")
    print("|---|---|---|---|---|---|---|")
    for samples, spec in specs.items():
        for workers in arguments.workers:
            flags = [*mesh, *(["--samples", samples] if samples else []), "--workers", workers]
            with tempfile.TemporaryDirectory() as scratch:
                output = f"{scratch}/{arguments.output}"
                seconds, peak, failed = timed_build([arguments.spec, *flags, "-o", output])
            each = seconds * workers / spec.size
            print(
                f"| {spec.size:,} | {workers} | {seconds:.1f} | {1e3 * each:.2f} "
                f"| {peer / each:,.0f} | {peak / 1e6:.0f} MB | {failed} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
