"""Whole `fpdask build` processes with a tolerance, against the same builds with every entry solved.

python benchmarks/tolerance.py DATA [CASE ...] [--samples N] [--tolerance X] [--scratch FOLDER]

Each case but the last is built both ways into one file, and all its entries are compared.
`ten-million` is built only with the tolerance, into a folder of 22 GB, then indexed and searched.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from build_speed import watch

import fpdask

MESH = "{data}/paper/plate/plate.msh"
SEARCHED_MATERIAL = {"theta": 2.345, "alpha": 3.456, "theta_vol": 1.0}
SAMPLED_ENTRIES = 300  # of the largest database, which are solved from rest to compare with


class Case(NamedTuple):
    spec: str
    mesh: str | None
    samples: int | None
    tolerance: float


CASES = {
    "million": Case("paper-plate", MESH, 578, 1e-4),
    "plate": Case("plate", None, None, 1e-4),
    "euclid": Case("{data}/euclid/spec.toml", None, 99, 1e-4),
    "fibres": Case("fibre-sheet", None, None, 1e-4),
    "too-tight": Case("paper-plate", MESH, 316, 1e-12),  # below the solver's own accuracy
    "ten-million": Case("paper-plate", MESH, 1826, 1e-4),
}


def timed(label, *words):
    """Run a command of fpdask, and print its time and the most memory that one process held."""
    command = [sys.executable, "-m", "fpdask", *map(str, words)]
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log)
        processor_seconds, peak = watch(process)
        seconds = time.perf_counter() - began
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"failed: {' '.join(command)}\n{log.read()}")
    processor = f"{processor_seconds:.1f} s of processor time"
    print(f"  {label}: {seconds:.1f} s, {processor}, {peak / 1e6:.0f} MB", flush=True)
    return seconds


def report_errors(db, solved, tolerance):
    """An error is the distance of two fingerprints, or the relative error of a norm."""
    errors = np.sqrt(((db["fingerprint"] - solved["fingerprint"]) ** 2).sum("component"))
    for name in ("force_norm", "displacement_norm"):
        errors = np.maximum(errors, abs(db[name] / solved[name] - 1).fillna(0))
    errors, is_solved = errors.values, db["interpolation_error"].isnull().values
    disagreeing = int((db["converged"] != solved["converged"]).sum())
    print(f"  {disagreeing} entries have a solution in only one of the two")
    for name, own in {"interpolated": errors[~is_solved], "solved": errors[is_solved]}.items():
        print(
            f"  of {len(own):,} {name} entries, {np.sum(own > tolerance)} are over the tolerance "
            f"and {np.sum(own > 10 * tolerance)} over ten times it; the largest error is "
            f"{own.max(initial=0):.1e}"
        )


def report_solves(db):
    errors = db["interpolation_error"]
    solved, largest = int(errors.isnull().sum()), float(errors.fillna(0).max())
    print(f"  {solved:,} entries solved; the checks saw at most {largest:.1e}")


def solved_from_rest(spec, entries):
    """The database of these entries, each as a grid of its own."""
    models = []
    for position in range(entries.sizes["entry"]):
        entry = entries.isel(entry=position)
        name = entry["model"].item()
        parameters = next(grid.axes for grid in spec.grids if grid.model.name == name)
        models.append({"name": name} | {key: entry[key].item() for key in parameters})
    solved = fpdask.build_database({"experiment": spec.experiment.to_table(), "models": models})
    return solved.compute().assign_coords(entry=entries["entry"].values)


def compare_builds(build, tolerance, scratch):
    solved = timed("solved", *build, "-o", scratch / "solved.nc")
    ours = timed(
        f"tolerance {tolerance:g}", *build, "--tolerance", tolerance, "-o", scratch / "db.nc"
    )
    print(f"  {solved / ours:.2f} times as fast, which is {ours / solved:.2f} times the time")
    report_solves(db := fpdask.open_database(scratch / "db.nc"))
    report_errors(db, fpdask.open_database(scratch / "solved.nc"), tolerance)


def build_index_and_search(build, tolerance, scratch, spec):
    folder, measured = scratch / "db", scratch / "measured.csv"
    timed("built", *build, "--tolerance", tolerance, "-o", folder)
    report_solves(db := fpdask.open_database(folder))
    fpdask.simulate(spec, fpdask.Material("demiray", **SEARCHED_MATERIAL)).to_csv(measured)
    timed("discovered by a scan", "discover", measured, "--db", folder)
    timed("indexed", "index", folder, "--workers", 2)
    timed("discovered by the index", "discover", measured, "--db", folder)
    found = fpdask.discover(fpdask.read_measurement(measured), folder).material
    print(f"  found {found}, for {SEARCHED_MATERIAL}")
    positions = np.unique(np.random.default_rng(0).integers(spec.size, size=SAMPLED_ENTRIES))
    sample = db.isel(entry=positions).compute()
    report_errors(sample, solved_from_rest(spec, sample), tolerance)


def measure(name, arguments):
    case = CASES[name]
    source, mesh = (text and text.format(data=arguments.data.resolve()) for text in case[:2])
    options = {"mesh": mesh, "samples": arguments.samples or case.samples}
    spec, tolerance = fpdask.load_spec(source, **options), arguments.tolerance or case.tolerance
    print(f"{name}: {spec.size:,} entries", flush=True)
    flags = [f"--{key}={value}" for key, value in options.items() if value]
    build = ["build", source, *flags, "--workers=2"]
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        if name == "ten-million":
            build_index_and_search(build, tolerance, Path(scratch), spec)
        else:
            compare_builds(build, tolerance, Path(scratch))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--samples", type=int, help="in place of each case's own")
    parser.add_argument("--tolerance", type=float, help="in place of each case's own")
    parser.add_argument(
        "--scratch", type=Path, help="where to build; by default a temporary folder"
    )
    arguments = parser.parse_args()
    # This fills the cache of compiled code.
    fpdask.build_database("paper-plate", samples=30).compute()
    for name in arguments.cases or CASES:
        measure(name, arguments)


if __name__ == "__main__":
    main()
