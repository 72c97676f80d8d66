"""``fpdask discover`` for a map of force curves: its Dataset, its summary and its picture."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from fpdask.cli.cluster import connect
from fpdask.cluster.workers import compute
from fpdask.discovery.contact.shapes import SIZES
from fpdask.errors import FpdaskError
from fpdask.files import atomic_output
from fpdask.measurements.contact_tests.maps import is_map, open_map
from fpdask.measurements.records import CONTACT_TESTS
from fpdask.measurements.sources import Source
from fpdask.measurements.tables.units import unit_of_kind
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
    sizes = {name: getattr(source.options, name) for name in SIZES}
    left_out: dict[str, Any] = dict.fromkeys([*SIZES, "unit"])
    of_the_reader = replace(source.options, **left_out)
    curves = open_map(source.path, of_the_reader).assign_attrs(test=source.test)
    # Like one curve's, the forces are scaled so that over mm² they are in the unit that is wanted.
    unit = unit_of_kind(source.options.unit or "MPa", "stress")
    curves["force"] = (curves["force"] / unit.size).assign_attrs(curves["force"].attrs)
    with connect(arguments, local_by_default=False):
        [found] = compute(discover(curves, **sizes))
    for variable in found.variables.values():
        if variable.attrs.get("units") == "MPa":
            variable.attrs["units"] = unit.name
    if arguments.output:
        # All is computed, so no other thread is inside netCDF.
        with atomic_output(arguments.output, overwrite=arguments.overwrite) as draft:
            found.to_netcdf(draft, engine="netcdf4")
    print(map_summary(found), flush=True)
    if arguments.plot:
        from fpdask.report.plots.maps import plot_map

        plot_map(found, arguments.plot, overwrite=arguments.overwrite)
