"""Chunks of fingerprints, read and written as they lie in a file, for the join.

Through HDF5's filters, Fletcher's checksum alone takes longer than copying a chunk does, and it is
computed once to read and once to write. Here NumPy computes it, and only to write.
"""

import math
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fpdask.database.storage import netcdf
from fpdask.database.storage.checksums import sum_of_bits

if TYPE_CHECKING:
    import h5py

_CHECKSUM_BYTES = 4  # after the values of each chunk
_MODULUS = 2**16 - 1  # of Fletcher's sums
_WORDS_IN_A_ROW = 512  # NumPy sums rows and columns of this length about equally fast


def fletcher32(data: np.ndarray) -> int:
    """HDF5's checksum of contiguous data, which have an even number of bytes.

    Its first half sums the data's 16-bit words. Its second sums each word times its distance from
    the end. With the words in a matrix, both follow from the sums of its rows and its columns.
    """
    words = data.reshape(-1).view("<u2")
    if missing := -len(words) % _WORDS_IN_A_ROW:
        words = np.pad(words, (missing, 0))  # zeros in front change neither sum
    matrix = words.reshape(-1, _WORDS_IN_A_ROW)
    dtype = np.min_scalar_type(_MODULUS * max(matrix.shape))
    rows, columns = matrix.sum(axis=1, dtype=dtype), matrix.sum(axis=0, dtype=dtype)
    if not (first := int(rows.sum(dtype=np.int64))):
        return 0
    rows_after, columns_to_the_end = np.arange(len(rows))[::-1], np.arange(len(columns), 0, -1)
    second = len(columns) * int(rows_after @ (rows % _MODULUS)) + int(columns_to_the_end @ columns)
    # HDF5 reads the words big-endian, which multiplies each by 256 in this arithmetic. It writes
    # a remainder of zero as the modulus.
    low, high = (256 * total % _MODULUS or _MODULUS for total in (first, second))
    return high << 16 | low


class ChunkReader:
    """Reads the chunks of a dataset from its file, in any thread, without checking them."""

    def __init__(self, path: Path, dataset: "h5py.Dataset", axis: int) -> None:
        """The dataset must have chunks along ``axis`` alone, and be `stored_plainly`."""
        self._path, self._axis, self._entries = path, axis, dataset.shape[axis]
        self._shape, self._dtype = dataset.chunks, dataset.dtype
        self._offsets: dict[int, int] = {}
        dataset.id.chunk_iter(
            lambda chunk: self._offsets.__setitem__(chunk.chunk_offset[axis], chunk.byte_offset)
        )

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """The first entry and the values of each chunk that holds some of these entries.

        The next chunk overwrites the values.
        """
        chunk, length = np.empty(self._shape, self._dtype), self._shape[self._axis]
        with open(self._path, "rb", buffering=0) as stream:
            for first in range(start - start % length, stop, length):
                stream.seek(self._offsets[first])
                if stream.readinto(chunk.data) != chunk.nbytes:
                    raise OSError("a chunk ends early")
                yield first, along(chunk, self._axis, 0, self._entries - first)


def stored_plainly(dataset: "h5py.Dataset") -> bool:
    """Whether a checksum is a dataset's only filter, and HDF5 can tell where its chunks are."""
    has_one_filter = dataset.id.get_create_plist().get_nfilters() == 1
    return has_one_filter and dataset.fletcher32 and hasattr(dataset.id, "chunk_iter")


def along(values: np.ndarray, axis: int, start: int, stop: int) -> np.ndarray:
    """A view of the entries from ``start`` up to ``stop``."""
    return values[(*[slice(None)] * axis, slice(start, stop))]


class _Chunk:
    """The memory for one chunk, and how many of its entries are there."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        size = math.prod(shape) * dtype.itemsize
        self.stored = np.zeros(size + _CHECKSUM_BYTES, np.uint8)  # its bytes in the file
        self.values = self.stored[:size].view(dtype).reshape(shape)
        self.checksum = self.stored[size:].view("<u4")
        self.filled = 0


class ChunkWriter:
    """Fills a dataset of floats, whose chunks run along ``axis`` alone, from several threads."""

    def __init__(self, dataset: "h5py.Dataset", axis: int) -> None:
        from h5py._objects import phil

        # Older h5py writes a chunk without its own lock, and lets other threads run meanwhile. If
        # one of them drops an object of h5py, both are inside HDF5 at once.
        self._lock_of_h5py = phil
        self._dataset, self._axis = dataset, axis
        self._shape, self._dtype = dataset.chunks, dataset.dtype
        self._entries, self._length = dataset.shape[axis], self._shape[axis]
        self._shared: dict[int, _Chunk] = {}  # by first entry, those that wait for another run
        self._lock = threading.Lock()
        self._sums: dict[int, int] = {}  # by first entry

    @property
    def sums(self) -> list[int]:
        """The `sum_of_bits` of each chunk, all of which must have been written."""
        return [self._sums[first] for first in range(0, self._entries, self._length)]

    def write(self, start: int, stop: int, parts: Iterable[np.ndarray]) -> None:
        """Write the run of entries from ``start`` up to ``stop``, which come in these parts."""
        own = _Chunk(self._shape, self._dtype)  # used again and again, so it stays in the cache
        for first, place, values in self._cut(start, parts):
            if start <= first and first + self._length <= stop:
                self._fill(own, first, place, values)
                continue
            with self._lock:
                if first not in self._shared:
                    self._shared[first] = _Chunk(self._shape, self._dtype)
                if self._fill(self._shared[first], first, place, values):
                    del self._shared[first]

    def _cut(
        self, start: int, parts: Iterable[np.ndarray]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Cut at the edges of chunks. Yield the chunk's start, a place in it, and the values."""
        for part in parts:
            taken, count = 0, part.shape[self._axis]
            while taken < count:
                place = (start + taken) % self._length
                values = along(part, self._axis, taken, taken + self._length - place)
                yield start + taken - place, place, values
                taken += values.shape[self._axis]
            start += count

    def _fill(self, chunk: _Chunk, first: int, place: int, values: np.ndarray) -> bool:
        """Put values into the chunk that starts at ``first``. If full, write it and say so."""
        count = values.shape[self._axis]
        along(chunk.values, self._axis, place, place + count)[...] = values
        chunk.filled += count
        if chunk.filled < min(self._length, self._entries - first):
            return False
        chunk.checksum[0], chunk.filled = fletcher32(chunk.values), 0
        self._sums[first] = sum_of_bits(chunk.values)
        corner = [first if axis == self._axis else 0 for axis in range(len(self._shape))]
        with netcdf.LOCK, self._lock_of_h5py:
            self._dataset.id.write_direct_chunk(corner, chunk.stored.data)
        return True
