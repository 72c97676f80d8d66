"""Joining shards into one file while the later ones are still being simulated."""

import queue
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from pathlib import Path

from fpdask.cluster.workers import Progress
from fpdask.database.header import Header
from fpdask.database.storage.checksums import Shard, Span
from fpdask.database.storage.copying import join_files


class Join:
    """A thread that copies the named shards in order. The file appears only at `finish`."""

    def __init__(self, path: Path, header: Header, names: Sequence[str], size: int) -> None:
        self._header, self._names, self._size = header, names, size
        self._ready: queue.SimpleQueue[tuple[Shard, Span] | None] = queue.SimpleQueue()
        self._outcome: Future[None] = Future()
        self._is_abandoned, self._done = False, 0
        self._thread = threading.Thread(target=self._run, args=(path,), daemon=True)
        self._thread.start()

    def add(self, shard: Shard, span: Span) -> None:
        self._ready.put((shard, span))

    def finish(self, progress: Progress | None) -> None:
        """Wait for the rest, and publish. An error of the join waits for this call too."""
        self._ready.put(None)
        while self._thread.is_alive():
            self._thread.join(0.1)
            if progress and self._done < self._size:
                progress(self._done, self._size)
        self._outcome.result()
        if progress:
            progress(self._size, self._size)

    def abandon(self) -> None:
        """Delete the temporary file, unless it is published already."""
        self._is_abandoned = True
        self._ready.put(None)
        self._thread.join()

    def _run(self, path: Path) -> None:
        try:
            join_files(path, self._header, self._size, self._parts())
            self._outcome.set_result(None)
        except BaseException as error:
            self._outcome.set_exception(error)

    def _parts(self) -> Iterator[tuple[Shard, Span]]:
        arrivals, early = iter(self._ready.get, None), dict[str, tuple[Shard, Span]]()
        for name in self._names:
            while name not in early and (arrival := next(arrivals, None)):
                early[arrival[0].name] = arrival
            if self._is_abandoned:
                raise CancelledError
            shard, span = early.pop(name)
            yield shard, span
            self._done += shard.size
        next(arrivals, None)
        if self._is_abandoned:
            raise CancelledError
