"""``fpdask discover`` for a map of force curves: its Dataset, its summary and its picture."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from fpdask.cli.cluster import connect
from fpdask.cluster.workers import compute
from fpdask.errors import FpdaskError
from fpdask.files import atomic_output
from fpdask.measurements.contact_tests.maps import is_map, open_map
from fpdask.measurements.instruments.formats import NETCDF
from fpdask.measurements.records import CONTACT_TESTS
from fpdask.measurements.sources import Source
from fpdask.report.map_summary import map_summary
from fpdask.wording import option

_ONLY_FOR_ONE_CURVE = ("json", "report", "bulk_modulus")


def map_among(sources: Sequence[Source]) -> Source | None:
    """The source that holds a map, if the command names one."""
    maps = [each for each in sources if each.test in CONTACT_TESTS and is_map(each.path)]
    if maps and len(sources) > 1:
        raise FpdaskError(f"{maps[0].path} is a map. Give it alone, without other files.")
    return maps[0] if maps else None


def run_map(
    source: Source, arguments: argparse.Namespace, discover: Callable[..., xr.Dataset]
) -> None:
    """``discover`` has the options of the search already."""
    assert source.test is not None
    if unused := [name for name in _ONLY_FOR_ONE_CURVE if getattr(arguments, name)]:
        raise FpdaskError(
            f"{option(unused[0])} does not go with a map. Leave it out; -o FILE.nc stores the "
            "map's results, and --plot draws them."
        )
    if arguments.output:
        _check_output(Path(arguments.output), source)
    curves = open_map(source.path, source.test, source.options)
    if (stated := str(curves.attrs.get("test"))) in CONTACT_TESTS and stated != source.test:
        raise FpdaskError(f"{source.path} says that its test is {stated}. Give {stated}=FILE.")
    curves.attrs["test"] = source.test
    with connect(arguments, local_by_default=False):
        [found] = compute(discover(curves))
    if arguments.output:
        # All is computed, so no other thread is inside netCDF.
        with atomic_output(arguments.output, overwrite=arguments.overwrite) as draft:
            found.to_netcdf(draft, engine="netcdf4")
    print(map_summary(found), flush=True)
    if arguments.plot:
        from fpdask.report.plots.maps import plot_map

        plot_map(found, arguments.plot, overwrite=arguments.overwrite)


def _check_output(path: Path, source: Source) -> None:
    if path.suffix.lower() not in NETCDF:
        raise FpdaskError(f"{path}: a map's results are stored as netCDF. End the name in .nc.")
    if path.exists() and source.path.exists() and path.samefile(source.path):
        raise FpdaskError(f"{path} holds the curves, which would be lost. Give -o another name.")
