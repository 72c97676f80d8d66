"""Keeping the profiler of dask's workers from crashing Python 3.11.

A worker looks at the frames of its tasks a hundred times a second. In Python 3.11, making the
object for a frame may start the garbage collector, and a finaliser may then let the task run on.
The frame is gone by the time that it is read, and the process dies. From 3.12 on, the collector
runs only between instructions.
"""

import gc
import sys
import weakref
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

_GUARDED: "weakref.WeakSet[Client]" = weakref.WeakSet()


def guard_profiler(client: "Client") -> None:
    """Have the client's workers, and those that join later, take samples without the collector."""
    if sys.version_info >= (3, 12) or client in _GUARDED:
        return
    from distributed import WorkerPlugin

    # Nested, so that it travels as code: a worker without fpdask must still be able to join.
    class Guard(WorkerPlugin):
        name, idempotent = "fpdask-profiler-guard", True

        def setup(self, worker: Any) -> None:
            if (periodic := worker.periodic_callbacks.get("profile")) is None:
                return
            take_sample = periodic.callback

            def without_the_collector() -> None:
                was_enabled = gc.isenabled()
                gc.disable()
                try:
                    take_sample()
                finally:
                    if was_enabled:
                        gc.enable()

            periodic.callback = without_the_collector

    with suppress(OSError):  # a worker has just died, which is for the caller to deal with
        client.register_plugin(Guard())
        _GUARDED.add(client)
