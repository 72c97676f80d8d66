"""Reading the points of frames that are grids in HDF5 files, as Istra4D exports them.

Only arrays of numbers that lie in the file itself are read. A link or a virtual dataset could
make HDF5 open any other file.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, located
from fpdask.measurements.dic.columns import POINT_COLUMNS
from fpdask.measurements.dic.frame_tables import Points
from fpdask.measurements.dic.layouts import ISTRA
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.tables.headings import Column
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.wording import option

ANALOG = "analog channel"  # the name of each, as the files give them none
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_VALUES = 25_000_000  # of one grid: a point for each pixel of a large camera
_VOLT = unit_of_kind("V", "voltage")


def is_hdf5(path: Path) -> bool:
    """Whether a file is HDF5 by its content."""
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise FpdaskError(f"cannot read {path.name} ({error.strerror}). Check the path.") from None


class GridFrames:
    """Reads the steps of an evaluation."""

    layout, in_pixels = ISTRA, False

    def __init__(self, options: Options, log: Log) -> None:
        self.log = log
        unused = "" if options.pixel_size is None else f", so {option('pixel_size')} is not used"
        log.note(f"Points of {self.layout.program}: those in its masks, taken to be in mm{unused}.")

    def read(self, path: Path, keys: tuple[str, ...]) -> Points:
        """The points of a frame, with those of the ``keys`` that it has."""
        places = self.layout.headings
        if not path.stat().st_size:
            self.log.note(f"{path.name} holds no points.")
            return Points(dict.fromkeys(POINT_COLUMNS, np.empty(0)), {})
        with located(path.name), _opened(path) as file:
            found = {key: _array(file, places[key]) for key in keys if key in places}
            grids = {key: grid for key, grid in found.items() if grid is not None}
            if missing := [places[key] for key in POINT_COLUMNS if key not in grids]:
                raise FpdaskError(
                    f"it has no {missing[0]}. Of HDF5 files, only the steps that Istra4D exports "
                    "from an evaluation are read, and not its images. From another program, export "
                    "a CSV file for each frame."
                )
            masks = [(flag, _array(file, flag.heading)) for flag in self.layout.flags]
            lost = [flag.is_lost(mask) for flag, mask in masks if mask is not None]
            if len({grid.shape for grid in (*grids.values(), *lost)}) > 1:
                raise FpdaskError("its grids and masks differ in shape. Export it again.")
            analog = _array(file, places["channels"])
        is_sound = ~np.any([np.zeros(grids["x"].shape, bool), *lost], axis=0)
        readings = np.atleast_2d(analog)[0].ravel() if analog is not None and analog.size else ()
        return Points(
            {key: grid[is_sound] for key, grid in grids.items()},
            {Column(at, ANALOG, _VOLT): float(v) for at, v in enumerate(readings)},
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        # Through Python's file, HDF5 takes no lock, which a read-only share would refuse.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            yield file
    except FpdaskError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise FpdaskError(
            f"it is no HDF5 file that can be read ({error}). Export it again."
        ) from None


def _array(file: Any, place: str) -> Floats | None:
    """The numbers at a place in the file, or None if there is nothing."""
    import h5py

    node = file
    elsewhere = FpdaskError(
        f"{place} is a link, or is stored in another file, and those are not followed. Export "
        "each step as one file."
    )
    for name in place.split("/"):
        link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise elsewhere
        node = node[name]
    if isinstance(node, h5py.Dataset) and (node.is_virtual or node.external):
        raise elsewhere
    if not isinstance(node, h5py.Dataset) or not node.shape or not _is_numeric(node.dtype):
        raise FpdaskError(f"{place} is no array of numbers. Export it again.")
    if node.size > _MOST_VALUES:
        raise FpdaskError(
            f"{place} has more than {_MOST_VALUES:,} values. Evaluate it on a coarser grid."
        )
    return np.asarray(node[()].tolist() if node.dtype.names else node[()], float)


def _is_numeric(dtype: np.dtype) -> bool:
    """Whether these are numbers, or records of numbers, as a row of channels may be."""
    parts = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    return all(part.kind in "biuf" for part in parts)
