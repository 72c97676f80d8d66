"""`open_curves` gives the curves of a map as a lazy Dataset."""

from pathlib import Path

import xarray as xr

from fpdask.errors import FpdaskError
from fpdask.files import PathLike


def is_map(path: PathLike) -> bool:
    """Whether a path holds the curves of a map, and not one measurement."""
    return Path(path).suffix == ".nc"


def open_curves(path: PathLike) -> xr.Dataset:
    """Open the curves of a map: ``travel`` (mm) and ``force`` (N) over ``point`` and the map."""
    if not is_map(path):
        raise FpdaskError(f"{path} is no netCDF file of curves. Check the path.")
    return xr.open_dataset(path, chunks={"point": -1})
