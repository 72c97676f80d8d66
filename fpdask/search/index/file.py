"""The index on disk: a netCDF file that is written once and read a piece at a time.

Each level holds the checksums of the pieces below it, so even a piece that is missing or zeroed,
which netCDF's own checksums let through, is noticed when it is read.
"""

import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fpdask.database.storage.netcdf import LOCK, Handles, writing
from fpdask.errors import FpdaskError
from fpdask.search.index.boxes import maps_and_limits
from fpdask.search.index.cache import Cache, group_fields, group_values, section_fields
from fpdask.search.index.compress import GROUP_SIZE, Arrays, Compression
from fpdask.search.index.walk import IndexArrays
from fpdask.wording import for_reader

if TYPE_CHECKING:
    from netCDF4 import Dataset

FORMAT_VERSION = 1

CACHE_BYTES = 2**28  # for groups, which holds those of a million entries of a plate
_SECTION_CACHE_SHARE = 4  # the boxes of sections get a quarter as much again
_WRITE_CACHE_BYTES = 2**20  # for each variable, whose rows are only ever appended
_BOX = ("centre", "axes", "low", "high", "thickness")
# Variable → its type and dimensions, for each of the three levels.
_SECTIONS = {
    "section_centre": ("f8", "section", "component"),
    "section_axes": ("f8", "section", "section_axis", "component"),
    "section_low": ("f8", "section", "section_axis"),
    "section_high": ("f8", "section", "section_axis"),
    "section_thickness": ("f8", "section"),
    "section_peak": ("f8", "section", "component"),
    **{f"section_{n}": ("i8", "section") for n in ("model", "stiffnesses", "groups", "checksum")},
}
_GROUPS = {
    "group_centre": ("f8", "group", "projected"),
    "group_axes": ("f8", "group", "group_axis", "projected"),
    "group_low": ("f8", "group", "group_axis"),
    "group_high": ("f8", "group", "group_axis"),
    "group_thickness": ("f8", "group"),
    "group_mean": ("f8", "group", "component"),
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


def index_command(database: Path, *, overwrite: bool = False) -> str:
    """What a message tells its reader to index a database with."""
    if overwrite:
        return for_reader(
            command_line=f"`fpdask index {database} --overwrite`",
            python=f"`build_index({str(database)!r}, overwrite=True)`",
        )
    return for_reader(
        command_line=f"`fpdask index {database}`", python=f"`build_index({str(database)!r})`"
    )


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


def _define(file: "Dataset", compression: Compression) -> None:
    sizes = {
        "component": compression.components,
        "section_axis": compression.section_axes,
        "projected": compression.section_axes + 1,
        "group_axis": compression.group_axes,
        "rank": compression.rank,
        "member": GROUP_SIZE,
    }
    for dim in ("section", "group", *sizes):
        file.createDimension(dim, sizes.get(dim))
    # The rows in a chunk on disk are about those that a search reads together.
    for level, rows in ((_SECTIONS, 2), (_GROUPS, 16), (_MEMBERS, 1)):
        for name, (dtype, *dims) in level.items():
            chunks = [rows, *(sizes[dim] for dim in dims[1:])]
            variable = file.createVariable(name, dtype, dims, chunksizes=chunks)
            variable.set_var_chunk_cache(_WRITE_CACHE_BYTES)


def _append(file: "Dataset", section: Arrays) -> None:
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


class IndexFile:
    """An index on disk. The sections are in memory; the rest is read on demand, into two caches.

    Hold ``lock`` while loading pieces, or walking through them.
    """

    def __init__(self, path: Path, database: Path, identity: str) -> None:
        self.path, self._database, self._identity = path, database, identity
        self._handles, self.lock = Handles(), threading.Lock()
        with self._closing_afterwards(), self._opened() as file:
            top = self._checked(self._read(_SECTIONS, slice(None)), _SECTIONS, file.checksum)
            sizes = {name: len(dim) for name, dim in file.dimensions.items()}
        self.models, self.stiffnesses = top["section_model"], top["section_stiffnesses"]
        self.always_zero = ~top["section_peak"].any(axis=0)
        boxes = {name: top[f"section_{name}"] for name in _BOX}
        self.coordinate_map, limits = maps_and_limits(boxes, sizes["component"])
        self._middles, self._checksums = (boxes["low"] + boxes["high"]) / 2, top["section_checksum"]
        counts = top["section_groups"]
        self._starts = np.append(0, np.cumsum(counts))
        fields = section_fields(sizes, counts.max(initial=1))
        self._sections = sections = Cache(len(counts), CACHE_BYTES // _SECTION_CACHE_SHARE, fields)
        self._groups = groups = Cache(counts.sum(), CACHE_BYTES, group_fields(sizes))
        self.pieces = IndexArrays(
            limits=limits,
            models=self.models,
            stiffnesses=self.stiffnesses,
            starts=self._starts,
            section_slots=sections.slots,
            box_maps=sections.arrays["coordinate_map"],
            box_limits=sections.arrays["limits"],
            group_slots=groups.slots,
            **groups.arrays,
        )

    def read_all(self) -> None:
        """Check every piece, and keep in memory what fits."""
        with self.lock, self._closing_afterwards():
            for first, stop in pairwise(self._starts.tolist()):
                self.load_groups(range(first, stop))

    def load_section(self, section: int) -> None:
        """Read the boxes round a section's groups into the cache."""
        stored = self._read(_GROUPS, slice(*self._starts[section : section + 2]))
        self._checked(stored, _GROUPS, self._checksums[section])
        boxes = {name: stored[f"group_{name}"] for name in _BOX}
        boxes["centre"][:, :-1] -= self._middles[section]
        coordinate_map, limits = maps_and_limits(boxes, self.always_zero.size)
        values = {name: stored[f"group_{name}"] for name in ("mean", "residual", "checksum")}
        self._sections.put(section, values | {"coordinate_map": coordinate_map, "limits": limits})

    def load_groups(self, groups: range) -> None:
        """Read the members of some groups of one section into the cache."""
        section = int(np.searchsorted(self._starts, groups.start, side="right")) - 1
        if self._sections.slots[section] < 0:
            self.load_section(section)
        slot, arrays = self._sections.slots[section], self._sections.arrays
        stored = self._read(_MEMBERS, slice(groups.start, groups.stop))
        for row, group in enumerate(groups):
            own = {name: rows[row] for name, rows in stored.items()}
            at = slot, group - self._starts[section]
            self._checked(own, _MEMBERS, arrays["checksum"][at])
            self._groups.put(group, group_values(own, arrays["mean"][at], arrays["residual"][at]))

    def _read(self, level: Level, rows: slice) -> Arrays:
        with self._opened() as file:
            return {name: file.variables[name][rows] for name in level}

    def _checked(self, arrays: Arrays, level: Level, checksum: int) -> Arrays:
        if _checksum(arrays, level) != checksum:
            raise self._unusable("is damaged")
        return arrays

    @contextmanager
    def _closing_afterwards(self) -> Iterator[None]:
        """Do not hold the file open for a search that may never come."""
        try:
            with LOCK:
                yield
        finally:
            self._handles.close()

    @contextmanager
    def _opened(self) -> Iterator["Dataset"]:
        try:
            with LOCK:
                yield self._handles.get(self.path, self._prepare)
        except (OSError, RuntimeError, LookupError, AttributeError, UnicodeError) as error:
            raise self._unusable(f"is damaged or unreadable ({error})") from None

    def _prepare(self, file: "Dataset") -> None:
        version = getattr(file, "fpdask_index_format", None)
        if not isinstance(version, np.integer):
            raise self._unusable("is not an fpdask index")
        if version > FORMAT_VERSION:
            raise self._unusable(f"has index format {version}, from a newer fpdask")
        if file.database != self._identity:
            raise StaleIndexError(
                f"{self.path} is stale: {self._database} has changed since it was indexed. "
                f"Run {index_command(self._database)}, or delete the index."
            )
        for variable in file.variables.values():
            variable.set_var_chunk_cache(0)

    def _unusable(self, fault: str) -> FpdaskError:
        return FpdaskError(
            f"{self.path} {fault}. Replace it with "
            f"{index_command(self._database, overwrite=True)}, or delete it."
        )
