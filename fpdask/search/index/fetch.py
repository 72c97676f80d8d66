"""Reading the candidates of an index's search from its database."""

import io
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.database.header import CHECKSUM_GROUP
from fpdask.database.storage.checksums import File
from fpdask.database.storage.netcdf import DamagedError, Handles, reading
from fpdask.database.storage.source import StoredDatabase

if TYPE_CHECKING:
    from netCDF4 import Dataset


class Fetcher:
    """Reads single fingerprints through files that it keeps open."""

    def __init__(self, source: StoredDatabase, components: Ints) -> None:
        self._source, self._components = source, components
        self._axis = source.header.axis("fingerprint")
        self._starts = np.cumsum([0, *(file.size for file in source.files)])
        self._handles = Handles()
        self._raw: dict[File, _RawChunks] = {}  # guarded by netCDF's lock
        self.expects_many = False

    def fetch(self, positions: Ints) -> Floats:
        """The fingerprints at these rising positions, over (component, entry)."""
        rows = np.empty((len(positions), self._source.header.variables["load"].size))
        firsts = np.searchsorted(positions, self._starts)
        for number in np.flatnonzero(firsts[1:] > firsts[:-1]).tolist():
            here = slice(firsts[number], firsts[number + 1])
            entries = positions[here] - self._starts[number]
            self._read(self._source.files[number], entries, rows[here])
        return rows.take(self._components, axis=1).T

    def _read(self, file: File, entries: Ints, rows: Floats) -> None:
        header = self._source.header
        chunks, places = np.divmod(entries, header.block)
        starts = [0, *(np.flatnonzero(chunks[1:] != chunks[:-1]) + 1).tolist(), len(entries)]
        with (
            reading(file.path, self._handles, partial(_prepare, file)) as opened,
            open(file.path, "rb", buffering=0) as stream,
        ):
            if self.expects_many and file not in self._raw:
                self._raw[file] = _RawChunks(stream, opened, self._axis, header.block)
            raw = self._raw.get(file)
            for first, stop in pairwise(starts):
                chunk = int(chunks[first])
                if raw is None or (values := raw.read(stream, chunk)) is None:
                    span = slice(chunk * header.block, (chunk + 1) * header.block)
                    values = opened.variables["fingerprint"][header.index("fingerprint", span)]
                    values = values.swapaxes(self._axis, 0)
                rows[first:stop] = values[places[first:stop]]


def _prepare(file: File, opened: "Dataset") -> None:
    if CHECKSUM_GROUP not in opened.groups or opened[CHECKSUM_GROUP].seal != file.checksum:
        raise DamagedError(file.path, "was replaced by another file (open the index again)")
    opened["fingerprint"].set_var_chunk_cache(0)


class _RawChunks:
    """A file's chunks of fingerprints, read from where they lie: far faster than through netCDF.

    h5py only tells where that is. Our own sums stand in for HDF5's slow checksum, and whatever
    fails them, such as a chunk that was compressed, is left to netCDF to read or refuse.
    """

    def __init__(self, stream: io.FileIO, opened: "Dataset", axis: int, block: int) -> None:
        stored, sums = opened["fingerprint"], opened[CHECKSUM_GROUP]
        row = sums.columns.split().index("fingerprint")
        self._sums = sums["sums"][row] - np.uint64(1)  # stored sums start at 1
        self._shape = [block if dim == axis else size for dim, size in enumerate(stored.shape)]
        self._dtype, self._offsets = stored.dtype, np.zeros(len(self._sums), dtype=np.int64)
        self._axis, self._entries = axis, stored.shape[axis]

        def note(chunk: Any) -> None:
            self._offsets[chunk.chunk_offset[axis] // block] = chunk.byte_offset

        if stored.chunking() == self._shape and sums.block_entries == block:
            with suppress(ImportError, OSError, RuntimeError, LookupError, AttributeError):
                import h5py

                with h5py.File(stream, "r") as file:
                    file["fingerprint"].id.chunk_iter(note)

    def read(self, stream: io.FileIO, chunk: int) -> np.ndarray | None:
        """Read a chunk over (entry, component), or return None to leave it to netCDF."""
        if not (offset := int(self._offsets[chunk])):
            return None
        values = np.empty(self._shape, self._dtype)
        stream.seek(offset)
        is_whole = stream.readinto(values.data) == values.nbytes
        entries_left = self._entries - chunk * self._shape[self._axis]  # the last chunk is padded
        values = values.swapaxes(self._axis, 0)[:entries_left]
        total = values.view(f"u{values.itemsize}").sum(dtype=np.uint64)
        return values if is_whole and total == self._sums[chunk] else None
