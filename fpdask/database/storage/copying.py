"""Copying shards into one file, at nearly the speed of the disk.

netCDF defines the file and its checksums, as it does for a shard. The entries go through h5py,
which opens a shard fifty times as fast, and can write a chunk as it is.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fpdask.database.header import CHECKSUM_GROUP, Columns, Header, encode, write_header
from fpdask.database.storage import netcdf
from fpdask.database.storage.checksums import (
    BlockSums,
    File,
    Shard,
    Span,
    StoredLayout,
    checked_columns,
    checksum_error,
    replaced_error,
    sum_of_bits,
)
from fpdask.database.storage.raw_chunks import ChunkReader, ChunkWriter, along, stored_plainly

if TYPE_CHECKING:
    import h5py

_RAW = "fingerprint"  # nearly all of a database's bytes
_COPYING_THREADS = 2  # one reads and sums while the other writes

_Parts = Iterable[tuple[Shard, Span]]


def join_files(path: Path, header: Header, size: int, parts: _Parts) -> None:
    """Write ``size`` entries of other files in a row. Every value is checked on its way."""
    sums = BlockSums(header, size)
    with netcdf.draft_of(path, durable=True) as draft:
        with netcdf.editing(draft, "w") as file, netcdf.LOCK:
            write_header(file, header, size)
        with _filling(draft) as target:
            shards = _copy(_flushed_between(parts, draft), header, target, sums)
        with netcdf.editing(draft, "a") as file, netcdf.LOCK:
            sums.write(file, shards)


def _copy(parts: _Parts, header: Header, target: "h5py.File", sums: BlockSums) -> list[Shard]:
    """Copy the small columns here, and the fingerprints of each part in another thread."""
    source, shards, start = None, [], 0
    copies: deque[Future[None]] = deque()
    with ThreadPoolExecutor(_COPYING_THREADS) as threads, ExitStack() as opened:
        with netcdf.LOCK:
            datasets = {name: _dataset(target, name) for name in header.columns}
            writer = ChunkWriter(datasets[_RAW], header.axis(_RAW))
        for shard, span in parts:
            if source is None or source.file != span.file:
                opened.close()
                source = opened.enter_context(closing(_Source(span.file, header)))
            stop = start + shard.size
            copies.append(threads.submit(writer.write, start, stop, source.fingerprints(span)))
            for name, values in source.columns(span).items():
                stored, entries = encode(header, name, values), slice(start, stop)
                sums.add(name, stored)
                with netcdf.LOCK:
                    dataset = datasets[name]
                    dataset[header.index(name, entries)] = stored.astype(dataset.dtype, copy=False)
            if len(copies) > _COPYING_THREADS:
                copies.popleft().result()
            shards.append(shard)
            start = stop
        for copy in copies:
            copy.result()
    sums.set(_RAW, writer.sums)
    return shards


def _flushed_between(parts: _Parts, draft: Path) -> _Parts:
    """Have the disk take each part while the next is copied, so little is left for the end."""
    with ThreadPoolExecutor(1) as thread:
        flushed = thread.submit(netcdf.flush, draft)
        for part in parts:
            yield part
            if flushed.done():
                flushed.result()
                flushed = thread.submit(netcdf.flush, draft)
        flushed.result()


@contextmanager
def _filling(path: Path) -> Iterator["h5py.File"]:
    import h5py

    with netcdf.LOCK:
        # Without a cache, a write that fails does so at once, and not when the file is closed.
        file = h5py.File(path, "r+", rdcc_nbytes=0)
    try:
        yield file
        with netcdf.LOCK:
            file.close()
    except BaseException as error:
        with netcdf.LOCK, suppress(OSError, RuntimeError):
            file.close()
        if isinstance(error, OSError | RuntimeError):  # HDF5's account of it fills a screen
            netcdf.try_writing(path)
            if number := getattr(error, "errno", None):
                raise OSError(number, os.strerror(number)) from None
            raise OSError(str(error)) from None
        raise


def _dataset(file: "h5py.File", name: str, *, readonly: bool = False) -> "h5py.Dataset":
    """A variable, opened in a third of the time that ``file[name]`` takes."""
    import h5py

    # netCDF renames a variable that has a dimension's name without being its coordinate.
    renamed = f"_nc4_non_coord_{name}".encode()
    stored = renamed if file.id.links.exists(renamed) else name.encode()
    return h5py.Dataset(h5py.h5d.open(file.id, stored), readonly=readonly)


def _text(attribute: Any) -> str:
    """netCDF stores plain text as bytes, and any other as a list of one string."""
    text = np.ravel(attribute)[0]
    return text.decode() if isinstance(text, bytes) else str(text)


class _Source:
    """An open file, from which entries are read as `read_spans` reads them."""

    def __init__(self, file: File, header: Header) -> None:
        import h5py

        self.file, self._header = file, header
        with netcdf.named_errors(file.path), netcdf.LOCK, ExitStack() as opened:
            stream = opened.enter_context(open(file.path, "rb", buffering=0))
            self._stored = opened.enter_context(h5py.File(stream, "r"))
            group = self._stored.get(CHECKSUM_GROUP)
            if group is None or _text(group.attrs["seal"]) != file.checksum:
                raise replaced_error(file)
            self._sums = group["sums"]
            self._layout = StoredLayout(
                block=int(group.attrs["block_entries"][0]),
                columns=_text(group.attrs["columns"]).split(),
                flag_meanings=_text(self._stored["model"].attrs["flag_meanings"]),
            )
            raw, self._chunks = self._stored[_RAW], None
            expected = header.shape(_RAW, min(file.size, self._layout.block))
            is_alike = raw.chunks == expected and raw.dtype == header.columns[_RAW].dtype
            if is_alike and stored_plainly(raw):
                self._chunks = ChunkReader(file.path, raw, header.axis(_RAW))
            self._opened = opened.pop_all()

    def close(self) -> None:
        with netcdf.LOCK:
            self._opened.close()

    def columns(self, span: Span) -> Columns:
        """All columns but the fingerprints."""
        return self._read([name for name in self._header.columns if name != _RAW], span)

    def fingerprints(self, span: Span) -> Iterable[np.ndarray]:
        """The fingerprints in order, for any thread to take, even after this is closed.

        They come a few at a time, and each array is good until the next comes.
        """
        if self._chunks is None:  # another program has compressed the file, or the like
            return [self._read([_RAW], span)[_RAW]]
        with netcdf.named_errors(self.file.path), netcdf.LOCK:
            sums = self._sums[self._layout.columns.index(_RAW), self._layout.blocks_of(span)]
        return self._checked(self._chunks, span, sums.tolist())

    def _checked(self, reader: ChunkReader, span: Span, sums: list[int]) -> Iterator[np.ndarray]:
        axis, chunks = self._header.axis(_RAW), reader.chunks(span.start, span.stop)
        with netcdf.named_errors(self.file.path):
            for (first, values), expected in zip(chunks, sums, strict=True):
                if sum_of_bits(values) != expected:
                    raise checksum_error(self.file, _RAW)
                yield along(values, axis, max(0, span.start - first), span.stop - first)

    def _read(self, names: list[str], span: Span) -> Columns:
        layout, values = self._layout, {}
        with netcdf.named_errors(self.file.path), netcdf.LOCK:
            sums = self._sums[:, layout.blocks_of(span)]
            for name in set(names) & set(layout.columns):
                dataset = _dataset(self._stored, name, readonly=True)
                readable = dataset.asstr() if dataset.dtype.kind == "O" else dataset
                values[name] = readable[self._header.index(name, layout.entries_around(span))]
        return checked_columns(self._header, names, span, layout, sums, values)
