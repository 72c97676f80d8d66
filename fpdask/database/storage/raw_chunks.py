"""Chunks of fingerprints, read and written as they lie in a file, for the join.

Through HDF5's filters, Fletcher's checksum alone takes longer than copying a chunk does, and it is
computed once to read and once to write. Here NumPy computes it, once, in threads that also write.
"""

import io
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpdask.database.storage import netcdf
from fpdask.database.storage.checksums import sum_of_bits

if TYPE_CHECKING:
    import h5py

_CHECKSUM_BYTES = 4  # after the values of each chunk
_MODULUS = 2**16 - 1  # of Fletcher's sums
_WORDS_IN_A_ROW = 512  # NumPy sums rows and columns of this length about equally fast
_BYTES_AT_ONCE = 2**21  # are handed to a thread, so that all that waits fits in the last cache
WRITING_THREADS = 2  # one sums while the other writes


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
    """Reads the chunks of a dataset from its file, without checking them."""

    def __init__(self, stream: io.FileIO, dataset: "h5py.Dataset", axis: int) -> None:
        """The dataset must have chunks along ``axis`` alone, and be `stored_plainly`."""
        self._stream, self._axis, self._entries = stream, axis, dataset.shape[axis]
        self._chunk = np.empty(dataset.chunks, dataset.dtype)
        self._offsets: dict[int, int] = {}
        dataset.id.chunk_iter(
            lambda chunk: self._offsets.__setitem__(chunk.chunk_offset[axis], chunk.byte_offset)
        )

    def chunks(self, start: int, stop: int) -> Iterator[tuple[int, np.ndarray]]:
        """The first entry and the values of each chunk that holds some of these entries.

        The next chunk overwrites the values.
        """
        length = self._chunk.shape[self._axis]
        for first in range(start - start % length, stop, length):
            self._stream.seek(self._offsets[first])
            if self._stream.readinto(self._chunk.data) != self._chunk.nbytes:
                raise OSError("a chunk ends early")
            yield first, along(self._chunk, self._axis, 0, self._entries - first)


def stored_plainly(dataset: "h5py.Dataset") -> bool:
    """Whether a checksum is a dataset's only filter, and HDF5 can tell where its chunks are."""
    has_one_filter = dataset.id.get_create_plist().get_nfilters() == 1
    return has_one_filter and dataset.fletcher32 and hasattr(dataset.id, "chunk_iter")


def along(values: np.ndarray, axis: int, start: int, stop: int) -> np.ndarray:
    """A view of the entries from ``start`` up to ``stop``."""
    return values[(*[slice(None)] * axis, slice(start, stop))]


class _Buffer(NamedTuple):
    """The memory for one chunk."""

    stored: np.ndarray  # its bytes in the file
    values: np.ndarray  # a view of those before the checksum


class ChunkWriter:
    """Fills a dataset of floats in order, whose chunks run along ``axis`` alone."""

    def __init__(self, dataset: "h5py.Dataset", axis: int, threads: Executor) -> None:
        self._dataset, self._axis, self._threads = dataset, axis, threads
        self._shape, self._dtype = dataset.chunks, dataset.dtype
        self._entries, self._length = dataset.shape[axis], self._shape[axis]
        self._bytes = math.prod(self._shape) * self._dtype.itemsize
        self._buffers = self._new_buffers()  # that are being filled
        self._starts: list[int] = []  # the first entry of each of these that is full
        self._writing: deque[tuple[Future[list[int]], list[_Buffer]]] = deque()
        self._sums: list[int] = []
        self._done = 0

    def add(self, values: np.ndarray) -> None:
        """Append entries."""
        taken, count = 0, values.shape[self._axis]
        while taken < count:
            chunk, at = self._buffers[len(self._starts)].values, self._done % self._length
            more = min(count - taken, self._length - at)
            added = along(values, self._axis, taken, taken + more)
            along(chunk, self._axis, at, at + more)[...] = added
            taken, self._done = taken + more, self._done + more
            is_last = self._done == self._entries
            if is_last:
                along(chunk, self._axis, at + more, self._length)[...] = 0
            if is_last or at + more == self._length:
                self._starts.append(self._done - more - at)
            if is_last or len(self._starts) == len(self._buffers):
                self._hand_over()

    def finish(self) -> list[int]:
        """Wait until all is written, and return the `sum_of_bits` of each chunk."""
        while self._writing:
            self._wait_for_the_oldest()
        return self._sums

    def _new_buffers(self) -> list[_Buffer]:
        count = max(1, _BYTES_AT_ONCE // self._bytes)
        stored = [np.empty(self._bytes + _CHECKSUM_BYTES, np.uint8) for _ in range(count)]
        return [
            _Buffer(each, each[: self._bytes].view(self._dtype).reshape(self._shape))
            for each in stored
        ]

    def _hand_over(self) -> None:
        written = self._threads.submit(self._write, self._starts, self._buffers)
        self._writing.append((written, self._buffers))
        is_far_ahead = len(self._writing) > WRITING_THREADS
        self._buffers = self._wait_for_the_oldest() if is_far_ahead else self._new_buffers()
        self._starts = []

    def _wait_for_the_oldest(self) -> list[_Buffer]:
        written, buffers = self._writing.popleft()
        self._sums += written.result()
        return buffers

    def _write(self, starts: list[int], buffers: list[_Buffer]) -> list[int]:
        full, sums, corner = buffers[: len(starts)], [], [0] * len(self._shape)
        for stored, values in full:
            stored[self._bytes :].view("<u4")[0] = fletcher32(values)
            sums.append(sum_of_bits(values))
        with netcdf.LOCK:
            for start, (stored, _) in zip(starts, full, strict=True):
                corner[self._axis] = start
                self._dataset.id.write_direct_chunk(corner, stored.data)
        return sums
