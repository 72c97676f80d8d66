"""Whole `fpdask build` processes, against an earlier release or against FEniCSx.

python benchmarks/build_speed.py DATA plate plates euclid --release FOLDER
python benchmarks/build_speed.py DATA million

FEniCSx (Debian's python3-dolfinx) solves random entries of the same spec on one core; we
compare its forces with ours. An entry that it cannot solve counts with the time until it gives up.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import fpdask

HERE = Path(__file__).parent


class Case(NamedTuple):
    spec: str
    mesh: str | None
    samples: int | None
    peer_entries: int  # that FEniCSx solves


PAPER_MESH = "{data}/paper/plate/plate.msh"
CASES = {
    "plate": Case("plate", None, None, 0),
    "plates": Case("paper-plate", PAPER_MESH, 316, 0),
    "euclid": Case("{data}/euclid/spec.toml", None, 99, 40),
    "million": Case("paper-plate", PAPER_MESH, 578, 100),
    "fibres": Case("fibre-sheet", None, 27, 40),
}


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
        "plane_stress": np.array(problem.plane_stress),
    }
    done = subprocess.run(
        [python, HERE / "fenicsx_peer.py"],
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
        f"  FEniCSx: {1e3 * np.mean(seconds):.0f} ms an entry on {len(problem.points):,} nodes; it "
        f"solved {len(differences)} of {count}, {np.sum(np.less(differences, 1e-6))} to our forces"
    )
    return np.mean(seconds)


class Build(NamedTuple):
    seconds: float
    processor_seconds: float  # of all its processes
    memory: int  # the largest that any one of them held
    failed: str


def timed_build(options, workers, code):
    """``options`` are those of `load_spec`, and ``code`` is the folder of the fpdask to run."""
    flags = [f"--{name}={options[name]}" for name in ("mesh", "samples") if options[name]]
    command = [sys.executable, "-m", "fpdask", "build", options["spec"], *flags, "-o", "db.nc"]
    command.append(f"--workers={workers}")
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYTHONPATH": str(code.resolve())}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        began = time.perf_counter()
        process = psutil.Popen(command, cwd=scratch, env=environment, **streams)
        processor_seconds, peak = watch(process)
        seconds, said = time.perf_counter() - began, process.stdout.read()
        if process.returncode:
            raise SystemExit(f"failed: {' '.join(command)}")
        failed = said.split(" entries, ")[1].split()[0]
        return Build(seconds, processor_seconds, peak, failed)


def watch(process):
    """Wait for a process. Give the processor time of all its own, and the most that one held."""
    peak, used = 0, {}
    while process.returncode is None:
        with suppress(psutil.Error):
            for member in (process, *process.children(recursive=True)):
                peak = max(peak, highest_memory(member.pid))
                used[member.pid] = sum(member.cpu_times()[:2])
        with suppress(psutil.TimeoutExpired):
            process.wait(0.2)
    return sum(used.values()), peak


def highest_memory(pid):
    """Linux's own record, which misses no peak between two looks."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def measure(name, arguments):
    case = CASES[name]
    source, mesh = (text and text.format(data=arguments.data.resolve()) for text in case[:2])
    options = {"spec": source, "mesh": mesh, "samples": arguments.samples or case.samples}
    spec = fpdask.load_spec(**options)
    print(f"{name}: {spec.size:,} entries", flush=True)
    codes = {"fpdask": Path(fpdask.__file__).parents[1]}
    if arguments.release:
        codes["the release"] = arguments.release
    builds, workers = {label: [] for label in codes}, arguments.workers
    for code in codes.values():
        timed_build(options | {"samples": 2}, 1, code)  # fills the cache of compiled code
    for _ in range(arguments.repeats):
        for label, code in codes.items():
            builds[label].append(timed_build(options, workers, code))
    seconds = {label: statistics.median(b.seconds for b in own) for label, own in builds.items()}
    for label, own in builds.items():
        print(
            f"  {label}, {workers} workers: {', '.join(f'{b.seconds:.1f}' for b in own)} s, "
            f"{statistics.median(b.processor_seconds for b in own):.1f} s of processor time, "
            f"{max(b.memory for b in own) / 1e6:.0f} MB, {own[0].failed} failed; "
            f"{1e3 * seconds[label] * workers / spec.size:.3f} ms an entry and core"
        )
    if arguments.release:
        print(f"  {seconds['the release'] / seconds['fpdask']:.2f} times as fast as the release")
    elif case.peer_entries:
        peer = fenicsx_seconds(spec, arguments.peer_python, case.peer_entries)
        print(f"  {peer * spec.size / workers / seconds['fpdask']:,.0f} × FEniCSx per core")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--samples", type=int, help="in place of each case's own")
    parser.add_argument("--release", type=Path, help="a checkout, in place of FEniCSx as the peer")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each build; the median counts")
    parser.add_argument("--peer-python", default="/usr/bin/python3")
    arguments = parser.parse_args()
    for name in arguments.cases or CASES:
        measure(name, arguments)


if __name__ == "__main__":
    main()
