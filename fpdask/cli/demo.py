"""``fpdask demo`` builds a small database, and finds a noisy material in it."""

import argparse
import sys
import tempfile
from pathlib import Path

from fpdask.cli import build
from fpdask.cli.cluster import add_cluster_arguments, scheduler_address
from fpdask.errors import FpdaskError
from fpdask.files import check_output

# Its Poisson's ratio is 0.32.
_MODEL, _PARAMETERS = "demiray", {"theta": 2.0, "alpha": 2.0, "theta_vol": 10.0}
_NOISE, _SEED = 0.01, 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="OUT", help="keep the database here; by default it is deleted")
    add("--overwrite", action="store_true", help="replace the database and the report")
    add("--report", metavar="FILE.html", help="also write the result as a page")
    add_cluster_arguments(parser)
    parser.set_defaults(
        spec="demo", mesh=None, samples=None, models=None, tolerance=None, append=False
    )


def run(arguments: argparse.Namespace) -> None:
    if scheduler_address(arguments) and not arguments.output:
        raise FpdaskError("a cluster's workers write the database. Give -o on a shared disk.")
    if arguments.report:
        check_output(arguments.report, overwrite=arguments.overwrite)
    with tempfile.TemporaryDirectory(prefix="fpdask-demo-") as scratch:
        arguments.output = arguments.output or str(Path(scratch) / "demo.nc")
        _step("1. Simulating a plate with a hole for many materials. A first run compiles too.")
        build.run(arguments)
        _discover_in(arguments.output, arguments.report)


def _discover_in(database: str, report: str | None) -> None:
    from fpdask.cli.discover import print_result
    from fpdask.discovery.discover import discover
    from fpdask.materials.material import Material
    from fpdask.materials.properties.energy_error import energy_error
    from fpdask.measurements.simulate import simulate

    truth = Material(_MODEL, **_PARAMETERS)
    _step(f"\n2. Making a measurement of {truth!r}, with {_NOISE:.0%} noise.")
    measurement = simulate("demo", truth, noise=_NOISE, seed=_SEED)
    _step("\n3. Looking it up.\n")
    result = discover(measurement, database)
    print_result(result)
    error = energy_error(truth, result.material, compressible=True)
    print(f"\nThe energy that was found is within {error:.1%} of that of {truth!r}.")
    if report:
        from fpdask.report.page import write_report

        write_report(result, report, overwrite=True)
        print(f"Open the report: {Path(report).resolve().as_uri()}")


def _step(text: str) -> None:
    sys.stdout.flush()
    print(text, file=sys.stderr, flush=True)
