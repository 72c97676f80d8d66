"""One netCDF file of a database: its entries, and the checksums that show them to be intact.

The checksums are in a netCDF group, which xarray passes over. The group lists the shards that the
file holds, each with a SHA-256, and has a sum for each chunk. HDF5 checks its chunks too, but not
its table of where they lie. On disk the group is named ``fpdask_seal``, and the checksum of the
file's header and shards is its attribute ``seal``.
"""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpdask.database.descriptions import how_to_build
from fpdask.database.header import (
    CHECKSUM_GROUP,
    CHUNK_CACHE_BYTES,
    Columns,
    Header,
    digest_of,
    encode,
    flag_names,
    read_header,
    runs,
    write_header,
)
from fpdask.database.schema import FORMAT_VERSION
from fpdask.database.storage import netcdf
from fpdask.database.storage.netcdf import DamagedError
from fpdask.errors import FpdaskError
from fpdask.version import __version__

if TYPE_CHECKING:
    import netCDF4

_SUMS_IN_A_CHUNK = 128  # a kilobyte for each column, so that reading one entry reads little more
_FIRST_SUM = 1  # sums start at this, so that a block of zeros differs from a sum that was lost


class Shard(NamedTuple):
    """A run of entries that is written, verified and mended as one."""

    name: str  # of its own file; the same name means that it was made the same way
    size: int
    failed: int
    digest: str
    header: str  # the digest of the header of its own file

    @classmethod
    def of(cls, name: str, header: Header, columns: Columns) -> "Shard":
        size = len(columns["model"])
        converged = np.moveaxis(columns["converged"] == 1, header.axis("converged"), 0)
        failed = size - int(converged.reshape(size, -1).any(axis=1).sum())
        return cls(name, size, failed, digest_of_columns(columns), header.digest)


@dataclass(frozen=True)
class File:
    """A file with checksums, as it was when its database was opened."""

    path: Path
    size: int
    checksum: str

    @classmethod
    def of(cls, path: Path, header: str, shards: Sequence[Shard]) -> "File":
        return cls(path, sum(shard.size for shard in shards), digest_of([header, shards]))


class Metadata(NamedTuple):
    """What a file says that it holds."""

    header: Header
    shards: list[Shard]


class Span(NamedTuple):
    """The entries of one file from ``start`` up to ``stop``."""

    file: File
    start: int
    stop: int


class StoredLayout(NamedTuple):
    """How a file holds its entries, which may differ from how its database would."""

    block: int  # the entries for each sum
    columns: list[str]  # in the order of their sums
    flag_meanings: str

    def blocks_of(self, span: Span) -> slice:
        """The blocks that a span touches."""
        return slice(span.start // self.block, math.ceil(span.stop / self.block))

    def entries_around(self, span: Span) -> slice:
        """All entries of those blocks."""
        blocks = self.blocks_of(span)
        return slice(blocks.start * self.block, blocks.stop * self.block)


def digest_of_columns(columns: Columns) -> str:
    """A hash of the values, which joining other models and parameters to them does not change."""
    hashed = hashlib.sha256()
    for name, values in sorted(columns.items()):
        if values.dtype.kind == "U":
            hashed.update(json.dumps([name, runs(values.ravel())]).encode())
        elif not np.isnan(values).all():
            hashed.update(name.encode())
            hashed.update(np.ascontiguousarray(values, "<f8").data)
    return hashed.hexdigest()


def write_shard(path: Path, header: Header, columns: Columns, *, durable: bool) -> Shard:
    """Write the file of one shard, which takes its name from the path."""
    shard = Shard.of(path.name, header, columns)
    sums = BlockSums(header, shard.size)
    with netcdf.writing(path, durable=durable) as file:
        with netcdf.LOCK:
            write_header(file, header, shard.size)
        for name in header.columns:
            values = encode(header, name, columns[name])
            sums.add(name, values)
            with netcdf.LOCK:
                file[name][...] = values
        with netcdf.LOCK:
            sums.write(file, [shard])
    return shard


class BlockSums:
    """The sum of each block of each column, for a file that is being written."""

    def __init__(self, header: Header, size: int) -> None:
        self._header, self._done = header, dict.fromkeys(header.columns, 0)
        shape = len(header.columns), math.ceil(size / header.block)
        self._sums = np.full(shape, _FIRST_SUM, np.uint64)
        self._rows = dict(zip(header.columns, self._sums, strict=True))

    def add(self, name: str, values: np.ndarray) -> None:
        """Add the next entries of a column, as they are stored."""
        start, axis, block = self._done[name], self._header.axis(name), self._header.block
        added = _block_sums(values, axis, start, block)
        self._rows[name][start // block :][: len(added)] += added
        self._done[name] += values.shape[axis]

    def set(self, name: str, sums: Sequence[int]) -> None:
        """Take the `sum_of_bits` of every block of a column."""
        self._rows[name][:] = np.array(sums, np.uint64)

    def write(self, file: "netCDF4.Dataset", shards: list[Shard]) -> None:
        """Complete a file that holds these shards."""
        header, (columns, blocks) = self._header, self._sums.shape
        group = file.createGroup(CHECKSUM_GROUP)
        group.createDimension("column", columns)
        group.createDimension("block", blocks)
        chunk = (columns, min(blocks, _SUMS_IN_A_CHUNK))
        group.createVariable("sums", "u8", ("column", "block"), chunksizes=chunk)[:] = self._sums
        group.setncatts(
            {
                "fpdask_version": __version__,
                "columns": " ".join(header.columns),
                "block_entries": header.block,
                "shards": json.dumps(shards),
                "seal": digest_of([header.digest, shards]),
            }
        )


def sum_of_bits(block: np.ndarray) -> int:
    """The sum that is stored for one whole block of numbers."""
    bits = block.view(f"u{block.itemsize}")
    return int(bits.sum(dtype=np.uint64, initial=_FIRST_SUM))


def _block_sums(values: np.ndarray, axis: int, start: int, block: int) -> np.ndarray:
    """The sums of the bit patterns in each block that these entries, from ``start`` on, touch."""
    count = values.shape[axis]
    if values.dtype.kind in "UO":
        hashes = [hashlib.sha256(text.encode()).digest()[:8] for text in values.ravel().tolist()]
        values = np.frombuffer(b"".join(hashes), "<u8").reshape(values.shape)
    others = tuple(other for other in range(values.ndim) if other != axis)
    bits = values.view(f"u{values.itemsize}")
    sums = bits.sum(axis=others, dtype=np.uint64) if others else bits
    # The first block may have begun before these entries.
    block_starts = np.maximum(0, np.arange(-(start % block), count, block))
    return np.add.reduceat(sums, block_starts, dtype=np.uint64)


def check_format(version: object, path: Path) -> None:
    """Raise unless this release reads the format that a file or a manifest declares."""
    if not isinstance(version, int | np.integer):
        raise FpdaskError(f"{path} is not an fpdask database. Make one with {how_to_build()}.")
    if version > FORMAT_VERSION:
        raise FpdaskError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            f"fpdask {__version__} reads. Upgrade fpdask."
        )


def read_metadata(path: Path) -> Metadata | None:
    """Read and check what a file holds. A copy that xarray wrote has no checksums: None."""
    netcdf.check_heaps(path)
    with netcdf.reading(path) as file:
        check_format(vars(file).get("fpdask_format"), path)
        if CHECKSUM_GROUP not in file.groups:
            return None
        header, group = read_header(file), vars(file[CHECKSUM_GROUP])
        try:
            shards = [Shard(*row) for row in json.loads(group["shards"])]
        except (ValueError, TypeError):
            shards = []
        described = File.of(path, header.digest, shards)
        if (described.checksum, described.size) != (group["seal"], file.dimensions["entry"].size):
            raise DamagedError(
                path, "has labels or attributes that are not those it was saved with"
            )
    return Metadata(header, shards)


def read_spans(
    header: Header,
    names: Sequence[str],
    spans: Sequence[Span],
    handles: netcdf.Handles | None = None,
) -> Columns:
    """The named columns of these entries. A parameter that a file lacks is NaN."""
    by_file: dict[File, list[int]] = {}
    for number, span in enumerate(spans):
        by_file.setdefault(span.file, []).append(number)
    parts: dict[int, Columns] = {}
    for file, numbers in by_file.items():
        found = _read_file(header, names, file, [spans[number] for number in numbers], handles)
        parts.update(zip(numbers, found, strict=True))
    if len(parts) == 1:
        return parts[0]
    return {
        name: np.concatenate([parts[n][name] for n in range(len(spans))], header.axis(name))
        for name in names
    }


def _read_file(
    header: Header,
    names: Sequence[str],
    file: File,
    spans: list[Span],
    handles: netcdf.Handles | None,
) -> list[Columns]:
    with netcdf.reading(file.path, handles) as opened:
        group = opened.groups.get(CHECKSUM_GROUP)
        if group is None or group.seal != file.checksum:
            raise replaced_error(file)
        layout = StoredLayout(
            int(group.block_entries), group.columns.split(), opened["model"].flag_meanings
        )
        present = [name for name in names if name in layout.columns]
        raw = [_read_blocks(opened, header, present, span, layout) for span in spans]
    return [
        checked_columns(header, names, span, layout, sums, blocks)
        for span, (sums, blocks) in zip(spans, raw, strict=True)
    ]


def _read_blocks(
    file: "netCDF4.Dataset", header: Header, names: list[str], span: Span, layout: StoredLayout
) -> tuple[np.ndarray, Columns]:
    """The stored sums and values of the whole blocks that a span touches."""
    blocks, entries = layout.blocks_of(span), layout.entries_around(span)
    for name in names:
        is_long_read = file[name].ndim > 1 and blocks.stop - blocks.start > 2
        if is_long_read and file[name].get_var_chunk_cache()[0] > CHUNK_CACHE_BYTES:
            file[name].set_var_chunk_cache(size=CHUNK_CACHE_BYTES)
    values = {name: file[name][header.index(name, entries)] for name in names}
    return file[CHECKSUM_GROUP]["sums"][:, blocks], values


def checked_columns(
    header: Header,
    names: Sequence[str],
    span: Span,
    layout: StoredLayout,
    sums: np.ndarray,
    blocks: Columns,
) -> Columns:
    """A span's columns, from the stored values and sums of the whole blocks that it touches."""
    size, skip = span.stop - span.start, span.start % layout.block
    part = {n: np.full(header.shape(n, size), np.nan) for n in names if n not in blocks}
    for name, values in blocks.items():
        found = _block_sums(values, header.axis(name), 0, layout.block) + np.uint64(_FIRST_SUM)
        if not np.array_equal(found, sums[layout.columns.index(name)]):
            raise checksum_error(span.file, name)
        values = values[header.index(name, slice(skip, skip + size))]
        part[name] = flag_names(layout.flag_meanings)[values] if name == "model" else values
    return {n: part[n].astype(header.columns[n].dtype, copy=False) for n in names}


def replaced_error(file: File) -> DamagedError:
    return DamagedError(file.path, "was replaced by another file (open the database again)")


def checksum_error(file: File, column: str) -> DamagedError:
    return DamagedError(file.path, f"is damaged ({column} fails its checksum)")
