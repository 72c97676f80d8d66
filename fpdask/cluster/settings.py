"""Settings of the whole process that we change for a while, from any number of threads."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class _Shared:
    """The first thread to come makes the change, and the last to leave undoes it.

    If each did both, one would put back what another had only borrowed.
    """

    def __init__(self, change: Callable[..., AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change(*arguments))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


@_Shared
def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Limit the threads of BLAS, so that dask's own threads do not compete with them."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(count, user_api="blas")


@_Shared
@contextmanager
def large_graphs() -> Iterator[None]:
    """Silence dask's warning of a large graph: it holds the queries once, as it has to."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
