"""One netCDF file of a database: its entries, and the checksums that show them to be intact.

The checksums are in a netCDF group, which xarray passes over. The group lists the shards that the
file holds, each with a SHA-256, and has a sum for each chunk. HDF5 checks its chunks too, but not
its table of where they lie. On disk the group is named ``fpdask_seal``, and the checksum of the
file's header and shards is its attribute ``seal``.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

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


def write_file(
    path: Path, header: Header, size: int, parts: Iterable[tuple[Shard, Columns]], *, durable: bool
) -> None:
    """Write ``size`` entries, holding one shard in memory at a time."""
    # The sums start at 1, so that a block of zeros differs from a sum that was lost.
    sums = np.ones((len(header.columns), math.ceil(size / header.block)), np.uint64)
    shards, start = [], 0
    with netcdf.writing(path, durable=durable) as file:
        with netcdf.LOCK:
            write_header(file, header, size)
        for shard, columns in parts:
            for row, name in zip(sums, header.columns, strict=True):
                values = encode(header, name, columns[name])
                added = _block_sums(values, header.axis(name), start, header.block)
                first_block = start // header.block
                row[first_block : first_block + len(added)] += added
                with netcdf.LOCK:
                    file[name][header.index(name, slice(start, start + shard.size))] = values
            shards.append(shard)
            start += shard.size
        with netcdf.LOCK:
            _write_checksums(file.createGroup(CHECKSUM_GROUP), header, shards, sums)


def _write_checksums(group: Any, header: Header, shards: list[Shard], sums: np.ndarray) -> None:
    group.createDimension("column", sums.shape[0])
    group.createDimension("block", sums.shape[1])
    chunk = (sums.shape[0], min(sums.shape[1], _SUMS_IN_A_CHUNK))
    group.createVariable("sums", "u8", ("column", "block"), chunksizes=chunk)[:] = sums
    group.setncatts(
        {
            "fpdask_version": __version__,
            "columns": " ".join(header.columns),
            "block_entries": header.block,
            "shards": json.dumps(shards),
            "seal": digest_of([header.digest, shards]),
        }
    )


def _block_sums(values: np.ndarray, axis: int, start: int, block: int) -> np.ndarray:
    """The sums of the bit patterns in each block that these entries, from ``start`` on, touch."""
    count = values.shape[axis]
    if values.dtype.kind in "UO":
        hashes = [hashlib.sha256(text.encode()).digest()[:8] for text in values.ravel().tolist()]
        values = np.frombuffer(b"".join(hashes), "<u8").reshape(values.shape)
    others = tuple(other for other in range(values.ndim) if other != axis)
    sums = values.view(f"u{values.itemsize}").sum(axis=others, dtype=np.uint64)
    # The first block may have begun before these entries.
    block_starts = np.arange(-(start % block), count, block).clip(0)
    return np.add.reduceat(sums, block_starts)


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
            raise DamagedError(file.path, "was replaced by another file (open the database again)")
        block, order = int(group.block_entries), group.columns.split()
        models = flag_names(opened["model"].flag_meanings)
        present = [name for name in names if name in order]
        raw = [_read_blocks(opened, header, present, span, block) for span in spans]
    parts = []
    for span, (sums, blocks) in zip(spans, raw, strict=True):
        size, skip = span.stop - span.start, span.start % block
        part = {n: np.full(header.shape(n, size), np.nan) for n in names if n not in blocks}
        for name, values in blocks.items():
            found = _block_sums(values, header.axis(name), 0, block) + np.uint64(1)
            if not np.array_equal(found, sums[order.index(name)]):
                raise DamagedError(file.path, f"is damaged ({name} fails its checksum)")
            values = values[header.index(name, slice(skip, skip + size))]
            part[name] = models[values] if name == "model" else values
        parts.append({n: part[n].astype(header.columns[n].dtype, copy=False) for n in names})
    return parts


def _read_blocks(
    file: "netCDF4.Dataset", header: Header, names: list[str], span: Span, block: int
) -> tuple[np.ndarray, Columns]:
    """The stored sums and values of the whole blocks that a span touches."""
    first, last = span.start // block, math.ceil(span.stop / block)
    entries = slice(first * block, last * block)
    for name in names:
        is_long_read = file[name].ndim > 1 and last - first > 2
        if is_long_read and file[name].get_var_chunk_cache()[0] > CHUNK_CACHE_BYTES:
            file[name].set_var_chunk_cache(size=CHUNK_CACHE_BYTES)
    values = {name: file[name][header.index(name, entries)] for name in names}
    return file[CHECKSUM_GROUP]["sums"][:, first:last], values
