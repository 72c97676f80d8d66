"""`open_curves` gives the curves of a map as a lazy Dataset."""

import glob
import os
import uuid
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from fpdask.arrays import Floats, Ints
from fpdask.database.storage.plain import open_plain
from fpdask.errors import FpdaskError, located
from fpdask.files import PathLike
from fpdask.measurements.contact_tests import map_files
from fpdask.measurements.contact_tests.map_files import Curves, MapFiles
from fpdask.measurements.instruments.formats import NETCDF, is_instrument_file
from fpdask.measurements.instruments.formats import is_map as is_map
from fpdask.measurements.options import Options, checked_options
from fpdask.measurements.records import BUTTON, CONTACT_SIZES, INDENTATION
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.measurements.usable_options import check_contact_test, refuse

STRESS_UNIT = "stress_unit"  # the attribute that says in which unit the moduli are wanted
_UNITS = {"travel": "mm", "force": "N"}
_KINDS = {"travel": "length", "force": "force"}
_CHUNK_VALUES = 2**20  # 8 MB of each variable
_CHUNK_FILES = 64  # each is segmented, so these take about a second


def open_curves(path: PathLike, **options: Any) -> xr.Dataset:
    """Open the curves of a map of indentations, without reading them yet.

    Parameters
    ----------
    path
        An instrument's map, a folder or a pattern with a file for each curve, or a netCDF file of
        such a Dataset.
    **options
        Those of `read_measurement`, for files that need them, such as ``file_unit``. ``unit``
        is that of the moduli which `discover` then gives.

    Returns
    -------
    xarray.Dataset
        ``travel`` (mm, into the body, from any zero) and ``force`` (N, positive when pressing) of
        each approach and loading, as dask arrays. They lie over ``y``, ``x`` and ``point`` for a
        grid, and else over ``curve`` and ``point``. Short curves end in NaN. A curve that cannot be
        read is all NaN, and so is a cell that was not ``measured``. Sizes that are known, such as
        the tip's ``radius``, are attributes.

    Examples
    --------
    >>> curves = open_curves("tissue.jpk-force-map")  # doctest: +SKIP
    >>> curves["force"].max("point").plot()  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise FpdaskError(f"expected a path or a pattern, not {type(path).__name__}.")
    return open_map(Path(os.path.expanduser(path)), INDENTATION, checked_options(options))


def open_map(path: Path, test: str, chosen: Options) -> xr.Dataset:
    """`open_curves` for either test, with options that have been checked."""
    if test == BUTTON and chosen.direction == "tension":
        raise FpdaskError(
            "the curves of a map are all pressed. Give a button in tension as a measurement."
        )
    if path.is_file() and (path.suffix.lower() in NETCDF or is_instrument_file(path)):
        check_contact_test(chosen, test, is_a_table=False)
        of_a_record = ("cycle", "rupture", "max_strain", "rate")
        refuse(chosen, of_a_record, "this file says itself where each approach ends")
        with located(path):
            if path.suffix.lower() in NETCDF:
                curves = _from_netcdf(path)
            else:
                curves = _lazy(map_files.map_in_an_instruments_file(path), _CHUNK_VALUES)
    elif path.is_file():
        curves = _lazy(map_files.map_in_a_table(path, test, chosen), _CHUNK_VALUES)
    else:
        curves = _lazy(_in_files(path, test, chosen), _CHUNK_FILES)
    sizes = {name: getattr(chosen, name) for name in CONTACT_SIZES[test]}
    given = sizes | {STRESS_UNIT: chosen.unit}
    return curves.assign_attrs({name: value for name, value in given.items() if value is not None})


def _in_files(path: Path, test: str, options: Options) -> MapFiles:
    if path.is_dir():
        paths = map_files.files_in(path)
    else:
        paths = [Path(name) for name in glob.glob(str(path)) if os.path.isfile(name)]
    if not paths:
        raise FpdaskError(
            f"{path}: there is no such file, or no file of curves in it. Check the path."
        )
    return map_files.map_in_files(paths, test, options)


def chunk_sizes(sizes: Mapping[Hashable, int], most: int) -> dict[Hashable, int]:
    """At most so many curves in a chunk, along the last of the map's dimensions first."""
    chunks = {}
    for name, size in reversed(list(sizes.items())):
        chunks[name] = max(min(size, most), 1)
        most //= chunks[name]
    return chunks


def _lazy(found: MapFiles, most_curves: int) -> xr.Dataset:
    cells = _cells(found)
    sizes = chunk_sizes(cells.sizes, min(most_curves, _CHUNK_VALUES // max(found.points, 1)))
    name = f"read-curves-{uuid.uuid4().hex}"  # the files may have changed since the last opening
    blocks = da.core.normalize_chunks(tuple(sizes[dim] for dim in cells.dims), cells.shape)
    places = np.ndindex(*map(len, blocks))
    graph = {}
    for place, part in zip(places, da.core.slices_from_chunks(blocks), strict=True):
        numbers = cells.values[part]
        own = found.curves.only(numbers[numbers >= 0])
        graph[name, 0, *place, 0] = (_read_chunk, own, numbers >= 0, found.points)
    chunks = ((len(_UNITS),), *blocks, (found.points,))
    both = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))
    variables = {
        variable: ((*cells.dims, "point"), both[at], {"units": unit})
        for at, (variable, unit) in enumerate(_UNITS.items())
    }
    return xr.Dataset(variables, cells.coords, dict(found.sizes))


def _cells(found: MapFiles) -> xr.DataArray:
    """The number of the curve at each place of the map, or −1, with that place's coordinates."""
    in_mm, grid = {"units": "mm"}, found.grid
    if grid is None:
        cells = xr.DataArray(np.arange(len(found.positions)), dims="curve")
        for axis, places in zip("xy", found.positions.T, strict=True):
            if np.isfinite(places).any():
                cells.coords[axis] = ("curve", places, in_mm)
    else:
        axes = {"y": ("y", grid.y, in_mm), "x": ("x", grid.x, in_mm)}
        cells = xr.DataArray(grid.curves, axes, dims=("y", "x"))
        cells.coords["measured"] = (cells.dims, grid.curves >= 0)
    if found.names is not None:
        cells.coords["source"] = (cells.dims, np.array([*found.names, ""])[cells.values])
    return cells


def _read_chunk(curves: Curves, is_measured: np.ndarray, points: int) -> Floats:
    """Travel and force over the chunk's cells and the points."""
    both = np.full((len(_UNITS), *is_measured.shape, points), np.nan)
    for number, cell in enumerate(np.argwhere(is_measured)):
        with suppress(FpdaskError, OSError):  # such a curve stays NaN
            curve = np.array(curves.read(number))
            kept = _evenly(curve.shape[1], points)
            both[:, *cell, : len(kept)] = curve[:, kept]
    return both


def _evenly(count: int, most: int) -> Ints:
    """All points, unless a small file holds more of them than the largest did."""
    return np.rint(np.linspace(0, count - 1, min(count, most))).astype(np.int64)


def _from_netcdf(path: Path) -> xr.Dataset:
    try:
        stored = open_plain(path.absolute())
    except (OSError, ValueError, RuntimeError) as error:
        raise FpdaskError(f"cannot read it as netCDF ({error}). Check the file.") from None
    if any(name not in stored.variables or "point" not in stored[name].dims for name in _UNITS):
        names = ", ".join(map(str, stored.variables)) or "nothing"
        raise FpdaskError(
            f"it holds {names}, and no map of curves. That has the variables travel and force, "
            "over the dimension point and those of the map."
        )
    stored = stored.reset_coords([name for name in _UNITS if name in stored.coords])
    of_the_map = {dim: size for dim, size in stored["force"].sizes.items() if dim != "point"}
    chunks = chunk_sizes(of_the_map, _CHUNK_VALUES // max(stored.sizes["point"], 1))
    curves = stored[list(_UNITS)].drop_encoding()
    for name, unit in _UNITS.items():
        own = curves[name].variable.chunk({d: chunks.get(d, -1) for d in curves[name].dims})
        with located(name):
            size = unit_of_kind(str(own.attrs.get("units", unit)), _KINDS[name]).size
        if size != 1 or own.dtype != float:
            own = own.copy(data=own.data.astype(float) * size)
        curves[name] = own
        curves[name].attrs["units"] = unit
    if curves["travel"].dims != curves["force"].dims:
        travel, force = curves["travel"].variable, curves["force"].variable
        spread = da.broadcast_to(travel.set_dims(force.dims).data, force.shape, force.chunks)
        curves["travel"] = (force.dims, spread, travel.attrs)
    return curves.transpose(..., "point")
