"""Opening stored databases lazily, alone or joined."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import DataNode, TaskRef
from numpy.typing import ArrayLike

from fpdask.arrays import Ints
from fpdask.cluster.workers import scheduler_to_use
from fpdask.database.batches import CHUNK_BYTES
from fpdask.database.chunking import original_chunks
from fpdask.database.entry_index import extend_index
from fpdask.database.header import Columns, Header, digest_of, unite
from fpdask.database.labels import Labels, as_dask, as_labels, as_run, concatenated
from fpdask.database.lazy import lazy_column, origin_of, record_origin
from fpdask.database.schema import without_broadcasting
from fpdask.database.storage.checksums import File, Span, read_spans
from fpdask.database.storage.plain import open_plain
from fpdask.database.storage.source import StoredDatabase, locate, read_source
from fpdask.database.validation import check_database
from fpdask.errors import FpdaskError, located
from fpdask.files import PathLike
from fpdask.materials.ranges import as_typed

DatabaseLike = xr.Dataset | PathLike | Sequence[xr.Dataset | PathLike]

_LABELS_AT_ONCE = 2**13  # a call to netCDF costs as much as many blocks of a label do


def open_database(path: PathLike | Sequence[PathLike | xr.Dataset]) -> xr.Dataset:
    """Open a database without reading its entries.

    Parameters
    ----------
    path
        A netCDF file or a folder of shards. Or a list of these, and of databases, all of the same
        experiment: their entries follow each other, and their models and parameters are united.

    Returns
    -------
    xarray.Dataset
        Lazy, in chunks of whole fingerprints. Reading from a file that has been damaged or
        replaced since raises `FpdaskError`.
    """
    return as_database(path)


def as_database(db: DatabaseLike) -> xr.Dataset:
    """Make a checked database of a Dataset, a path, or a list of either."""
    if isinstance(db, str | os.PathLike):
        path = locate(db)
        source = read_source(path)
        return _open_without_checksums(path) if source is None else _open_source(source)
    if not isinstance(db, list | tuple):
        return check_database(db)
    if not db:
        raise FpdaskError("the list of databases is empty. Name at least one.")
    return as_database(db[0]) if len(db) == 1 else _join(db)


def source_of(db: xr.Dataset) -> StoredDatabase | None:
    """Where ``db`` is stored, if it is the whole and unchanged result of opening one path."""
    origin = origin_of(db)
    return origin if isinstance(origin, StoredDatabase) else None


def take_entries(db: xr.Dataset, positions: ArrayLike) -> xr.Dataset:
    """These entries in memory. Of a stored database, only the blocks that hold them are read."""
    wanted = np.asarray(positions, dtype=np.int64).ravel()
    source = source_of(db)
    if source is None or not len(wanted):
        return without_broadcasting(db.isel(entry=wanted).compute(scheduler=scheduler_to_use()))
    taken = source.header.dataset(read_entries(source, wanted, list(source.header.columns)))
    return extend_index(taken.assign_coords(entry=db.variables["entry"][wanted]))


def read_entries(source: StoredDatabase, positions: Ints, names: list[str]) -> Columns:
    """Some columns at these positions, as plain arrays."""
    header, total = source.header, source.starts[-1]
    if positions.min() < -total or positions.max() >= total:
        raise IndexError(f"{source.path} has only {total:,} entries")
    if run := as_run(positions):
        columns = read_spans(header, names, source.between(run.start, run.stop))
    else:
        columns = _read_scattered(source, positions % total, names)
    if "select" not in header.attrs:  # stored before labels were as they would be typed
        columns |= {name: as_typed(columns[name]) for name in header.parameters if name in names}
    return columns


def _read_scattered(source: StoredDatabase, positions: Ints, names: list[str]) -> Columns:
    """Read the spans that hold the entries, a chunk's worth at a time, and keep only those."""
    header = source.header
    distinct, order = np.unique(positions, return_inverse=True)
    has_only_labels = all(header.columns[name].ndim == 1 for name in names)
    longest = max(header.block, _LABELS_AT_ONCE) if has_only_labels else header.block
    groups = _neighbouring(source, distinct, longest)
    most = max(1, _chunk_entries(header) // header.block)
    parts = []
    for first in range(0, len(groups), most):
        spans, rows, length = [], [], 0
        for file, entries in groups[first : first + most]:
            span = Span(file, entries[0], entries[-1] + 1)
            spans.append(span)
            rows.append(length + entries - span.start)
            length += span.stop - span.start
        columns, wanted = read_spans(header, names, spans), np.concatenate(rows)
        parts.append({name: columns[name].take(wanted, header.axis(name)) for name in names})
    return {
        name: np.concatenate([part[name] for part in parts], axis).take(order, axis)
        for name, axis in zip(names, map(header.axis, names), strict=True)
    }


def _neighbouring(source: StoredDatabase, positions: Ints, longest: int) -> list[tuple[File, Ints]]:
    """Group rising positions by their file and their stretch of it, as positions in that file."""
    files = np.searchsorted(source.starts, positions, side="right") - 1
    in_file = positions - source.starts[files]
    breaks = np.flatnonzero((np.diff(files) != 0) | (np.diff(in_file // longest) != 0)) + 1
    return [
        (source.files[number], entries)
        for number, entries in zip(
            files[np.append(0, breaks)], np.split(in_file, breaks), strict=True
        )
    ]


def _chunk_entries(header: Header) -> int:
    return header.block * max(1, CHUNK_BYTES // (header.entry_bytes * header.block))


def _open_source(source: StoredDatabase) -> xr.Dataset:
    header, chunks = source.header, _chunks(source)
    token = digest_of([str(source.path), [file.checksum for file in source.files]])[:32]
    key = f"header-{token}"
    needs = {key: {key: DataNode(key, Header(header.columns, frozenset(), {}))}}
    sizes = [sum(span.stop - span.start for span in chunk) for chunk in chunks]

    def column(name: str, variable: xr.Variable) -> da.Array | Labels:
        def call(i: int) -> tuple[Any, ...]:
            return partial(_read_column, name, chunks[i]), TaskRef(key)

        if name not in header.coordinates or variable.ndim > 1:
            return lazy_column(header, name, token, sizes, call, needs)
        read = partial(_read_label, source, name)
        return Labels(read, range(sum(sizes)), variable.dtype, f"{name}-{token}")

    columns = {name: column(name, variable) for name, variable in header.columns.items()}
    return record_origin(check_database(header.dataset(columns)), source)


def _read_column(name: str, spans: list[Span], header: Header) -> np.ndarray:
    return read_spans(header, [name], spans)[name]


def _read_label(source: StoredDatabase, name: str, positions: Ints) -> np.ndarray:
    return read_entries(source, positions, [name])[name]


def _chunks(source: StoredDatabase) -> list[list[Span]]:
    """Chunks of one size, each of which may reach into several files."""
    size, total = _chunk_entries(source.header), int(source.starts[-1])
    return [source.between(start, min(start + size, total)) for start in range(0, total, size)]


def _open_without_checksums(path: Path) -> xr.Dataset:
    """Open a database that a user wrote with ``to_netcdf``."""
    with located(path):
        db = check_database(open_plain(path)).drop_encoding()
    header = Header.of(db)
    entries = _chunk_entries(header)
    columns = {name: _column(header, name, db, entries) for name in header.columns}
    return header.dataset(columns)


def _join(items: Sequence[xr.Dataset | PathLike]) -> xr.Dataset:
    parts = [as_database(item).drop_vars("entry", errors="ignore") for item in items]
    order = parts[0].variables["fingerprint"].dims
    parts = [
        db if db.variables["fingerprint"].dims == order else db.transpose(*order, ...)
        for db in parts
    ]
    names = [
        f"database {number}" if isinstance(item, xr.Dataset) else item
        for number, item in enumerate(items, 1)
    ]
    header = unite([(name, Header.of(part)) for name, part in zip(names, parts, strict=True)])
    columns: dict[str, Any] = {}
    for name, variable in header.columns.items():
        pieces = [_column(header, name, db, _chunk_sizes(db, header)) for db in parts]
        if isinstance(pieces[0], Labels):
            columns[name] = concatenated(pieces, variable.dtype)
        else:
            columns[name] = da.concatenate(pieces, header.axis(name))
    return header.dataset(columns)


def _chunk_sizes(db: xr.Dataset, header: Header) -> int | tuple[int, ...]:
    fingerprint = db.variables["fingerprint"]
    if fingerprint.chunks is None:
        return _chunk_entries(header)
    return original_chunks(fingerprint.data).chunks[fingerprint.get_axis_num("entry")]


def _column(header: Header, name: str, db: xr.Dataset, entries: int | tuple[int, ...]) -> Any:
    """One of the header's columns, lazily from a Dataset that may lack it."""
    column, shape = header.columns[name], header.shape(name, db.sizes["entry"])
    blank = xr.Variable(column.dims, np.broadcast_to(np.nan, shape))
    variable = db.variables.get(name, blank).to_base_variable()
    if name in header.coordinates and column.ndim == 1:
        return as_labels(variable)
    if name not in db.variables:
        return da.full(shape, np.nan, dtype=column.dtype, chunks={header.axis(name): entries})
    data = original_chunks(variable.data) if variable.chunks else as_dask(variable, entries)
    return data.astype(column.dtype)
