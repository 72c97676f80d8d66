"""The index on disk: a netCDF file that is written once and read a piece at a time.

Each level holds the checksums of the pieces below it, so even a piece that is missing or zeroed,
which netCDF's own checksums let through, is noticed when it is read.
"""

import zlib
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.database.netcdf import LOCK, writing
from fpdask.errors import FpdaskError
from fpdask.search.boxes import Boxes
from fpdask.search.compress import GROUP_SIZE, Arrays, Compression
from fpdask.search.handles import Handles

FORMAT_VERSION = 1

_CACHE_BYTES = 2**28
_BOX = {
    "centre": ("component",),
    "axes": ("axis", "component"),
    "low": ("axis",),
    "high": ("axis",),
    "thickness": (),
}
# Variable → its type and dimensions, for each of the three levels.
_SECTIONS = {
    **{f"section_{name}": ("f8", "section", *dims) for name, dims in _BOX.items()},
    "section_peak": ("f8", "section", "component"),
    **{f"section_{n}": ("i8", "section") for n in ("model", "stiffnesses", "groups", "checksum")},
}
_GROUPS = {
    **{f"group_{name}": ("f8", "group", *dims) for name, dims in _BOX.items()},
    "group_residual": ("f8", "group"),
    "group_checksum": ("i8", "group"),
}
_MEMBERS = {
    "basis": ("f8", "group", "rank", "component"),
    "coefficients": ("f4", "group", "member", "rank"),
    "position": ("i8", "group", "member"),
    "force_norm": ("f8", "group", "member"),
}

Level = Mapping[str, tuple[str, ...]]


class StaleIndexError(FpdaskError):
    """A sound index, but of what used to be at the database's path."""


@dataclass(frozen=True)
class Group:
    """Each member is within ``residual`` of ``centre + coefficients @ basis``."""

    centre: Floats
    basis: Floats
    coefficients: np.ndarray
    residual: float
    positions: Ints
    force_norms: Floats


def write_index(
    path: Path, identity: str, compression: Compression, sections: Iterable[Arrays]
) -> None:
    """Append the sections one at a time. The lock is free while the next is computed."""
    with writing(path) as file:
        with LOCK:
            _define(file, compression)
        for section in sections:
            with LOCK:
                _append(file, section)
        with LOCK:
            file.set_auto_mask(False)
            file.checksum = _checksum({name: file[name][:] for name in _SECTIONS}, _SECTIONS)
            file.setncatts({"fpdask_index_format": FORMAT_VERSION, "database": identity})


def _define(file: netCDF4.Dataset, compression: Compression) -> None:
    sizes = {"component": compression.components, "axis": compression.axes}
    sizes |= {"rank": compression.rank, "member": GROUP_SIZE}
    for dim in ("section", "group", *sizes):
        file.createDimension(dim, sizes.get(dim))
    for level, rows in ((_SECTIONS, 4), (_GROUPS, 8), (_MEMBERS, 1)):
        for name, (dtype, *dims) in level.items():
            chunks = [rows, *(sizes[dim] for dim in dims[1:])]
            variable = file.createVariable(name, dtype, dims, chunksizes=chunks)
            variable.set_var_chunk_cache(2**20)


def _append(file: netCDF4.Dataset, section: Arrays) -> None:
    groups = range(len(section["position"]))
    checksums = [_checksum({n: section[n][group] for n in _MEMBERS}, _MEMBERS) for group in groups]
    section = section | {"group_checksum": np.array(checksums)}
    section["section_checksum"] = np.array([_checksum(section, _GROUPS)])
    ends = {dim: len(file.dimensions[dim]) for dim in ("section", "group")}
    for name, rows in section.items():
        end = ends[file[name].dimensions[0]]
        file[name][end : end + len(rows)] = rows


def _checksum(arrays: Arrays, level: Level) -> int:
    checksum = 1
    for name, (dtype, *_) in level.items():
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name], f"<{dtype}").data, checksum)
    return checksum


def _size(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays.values())


class IndexFile:
    """An index on disk. The sections are in memory; the rest is read on demand and cached."""

    def __init__(self, path: Path, database: Path, identity: str) -> None:
        self.path, self._database, self._identity = path, database, identity
        self._handles = Handles()
        self._cache: OrderedDict[tuple[int, int], Arrays] = OrderedDict()
        self._cached_bytes = 0
        try:
            with self._opened() as file:
                top = self._read(_SECTIONS, slice(None), file.checksum)
        finally:
            self._handles.close()
        self.sections = Boxes(*(top[f"section_{name}"] for name in _BOX))
        self.models, self.stiffnesses = top["section_model"], top["section_stiffnesses"]
        self.always_zero = ~top["section_peak"].any(axis=0)
        self._starts = np.append(0, np.cumsum(top["section_groups"])).tolist()
        self._checksums = top["section_checksum"]

    def boxes(self, section: int) -> Boxes:
        """The boxes round a section's groups."""
        groups = self._groups(section)
        return Boxes(*(groups[f"group_{name}"] for name in _BOX))

    def group(self, section: int, group: int) -> Group:
        groups, row = self._groups(section), self._starts[section] + group
        members = self._cached(_MEMBERS, row, row + 1, groups["group_checksum"][group])
        used = slice(np.count_nonzero(members["position"] >= 0))
        return Group(
            groups["group_centre"][group],
            members["basis"][0],
            members["coefficients"][0, used],
            groups["group_residual"][group],
            members["position"][0, used],
            members["force_norm"][0, used],
        )

    def verify(self) -> None:
        """Read everything."""
        try:
            for section, count in enumerate(np.diff(self._starts)):
                for group in range(count):
                    self.group(section, group)
        finally:
            self._handles.close()

    def _groups(self, section: int) -> Arrays:
        first, stop = self._starts[section : section + 2]
        return self._cached(_GROUPS, first, stop, self._checksums[section])

    def _cached(self, level: Level, first: int, stop: int, checksum: int) -> Arrays:
        key = (id(level), first)
        with LOCK:  # threads may share the cache
            if key not in self._cache:
                self._cache[key] = self._read(level, slice(first, stop), checksum)
                self._cached_bytes += _size(self._cache[key])
            self._cache.move_to_end(key)
            arrays = self._cache[key]
            while self._cached_bytes > _CACHE_BYTES:
                self._cached_bytes -= _size(self._cache.popitem(last=False)[1])
        return arrays

    def _read(self, level: Level, rows: slice, checksum: int) -> Arrays:
        with self._opened() as file:
            arrays = {name: file.variables[name][rows] for name in level}
        if _checksum(arrays, level) != checksum:
            raise self._unusable("is damaged")
        return arrays

    @contextmanager
    def _opened(self) -> Iterator[netCDF4.Dataset]:
        try:
            with LOCK:
                yield self._handles.get(self.path, self._prepare)
        except (OSError, RuntimeError, LookupError, AttributeError, UnicodeError) as error:
            raise self._unusable(f"is damaged or unreadable ({error})") from None

    def _prepare(self, file: netCDF4.Dataset) -> None:
        version = getattr(file, "fpdask_index_format", None)
        if not isinstance(version, np.integer):
            raise self._unusable("is not an fpdask index")
        if version > FORMAT_VERSION:
            raise self._unusable(f"has index format {version}, from a newer fpdask")
        if file.database != self._identity:
            raise StaleIndexError(
                f"{self.path} is stale: {self._database} has changed since it was indexed. "
                f"Run `fpdask index {self._database}`, or delete the index."
            )
        for variable in file.variables.values():
            variable.set_var_chunk_cache(0)

    def _unusable(self, fault: str) -> FpdaskError:
        return FpdaskError(
            f"{self.path} {fault}. Replace it with `fpdask index {self._database} --overwrite`, "
            "or delete it."
        )
