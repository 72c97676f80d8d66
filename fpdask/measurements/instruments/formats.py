"""Telling an instrument's own file from a table, and a map from one curve, without afmformats."""

import os
from pathlib import Path

from fpdask.files import PathLike

JPK_MAPS = (".jpk-force-map", ".jpk-qi-data")
JPK = (".jpk-force", ".jpk-qi-series", *JPK_MAPS)
MICROSCOPES = (*JPK, ".ibw")  # nothing else ends so
NETCDF = (".nc", ".nc4", ".netcdf")
_ARCHIVES = (".h5", ".zip")  # of afmformats itself, and of AFM workshop's files
# Text that the lab reader would misread, by its ending and by what its start contains.
_MARKS = {".csv": b"Force-Distance Curve", ".tab": b"# BEGIN METADATA"}
START = 4096  # bytes, which hold a text's header


def start_of(path: Path) -> bytes:
    """The first bytes of a file. A pipe can be read only once, so it has none."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(START)
    except OSError:
        pass  # its reader will say so
    return b""


def is_instrument_file(path: Path) -> bool:
    """Whether a file is for afmformats, and not for the reader of tables."""
    ending = path.suffix.lower()
    if ending in _MARKS:
        start = start_of(path)
        return _MARKS[ending] in start and (ending != ".csv" or b"Extend Z-Sense" in start)
    return ending in (*MICROSCOPES, *_ARCHIVES)


def is_map(path: PathLike) -> bool:
    """Whether a path is for `open_curves`. The files of a pattern may as well be one material's."""
    path = Path(os.path.expanduser(path))
    ending = path.suffix.lower()
    if ending == ".h5" and path.is_file():
        import h5py

        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                return len(file) > 1
    return os.path.isdir(path) or ending in (*JPK_MAPS, *NETCDF, ".zip")
