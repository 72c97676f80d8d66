"""Running tasks on the active dask scheduler, with an error wherever a cluster would hang."""

import os
import queue
import sys
import time
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback

import fpdask
from fpdask.cluster.settings import blas_threads
from fpdask.errors import FpdaskError

if TYPE_CHECKING:
    from distributed import Client

WAIT_SETTING = "fpdask.wait"
DEFAULT_WAIT = 20.0  # seconds
_ADAPTIVE_WAIT = 3600.0  # its jobs may have to queue
_IS_IN_TASK = ContextVar("fpdask_is_alone", default=False)

Progress = Callable[[int, int], object]  # (entries done, entries in all)


def light_scheduler() -> Any:
    """Threads, where dask would import all of distributed only to find that no client runs."""
    if _IS_IN_TASK.get():
        return dask.get
    is_open = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return None if is_open else dask.threaded.get


def active_client() -> "Client | None":
    """The client that dask would compute on, if any."""
    is_possible = "distributed" in sys.modules and not _IS_IN_TASK.get()
    return getattr(get_scheduler(), "__self__", None) if is_possible else None


def in_task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it from a task. What it computes stays in this thread, not to wait for other tasks."""
    before = _IS_IN_TASK.set(True)
    try:
        return function(*arguments)
    finally:
        _IS_IN_TASK.reset(before)


def run_tasks(
    graph: Mapping[Any, Any], keys: Mapping[Any, str], on_result: Callable[[Any], object]
) -> None:
    """Hand on the result of each key as it finishes. ``keys`` names them for errors."""
    if not keys:
        return
    if client := active_client():
        return _run_on_cluster(client, graph, keys, on_result)

    pending = set(keys)

    def finished(key: Any, result: Any, *_: object) -> None:
        if key in pending:
            pending.remove(key)
            on_result(result)

    # Passed along, since a callback that is registered would reach other threads' work instead.
    callbacks = [*Callback.active, (None, None, None, finished, None)]
    with blas_threads(1):
        results = (get_scheduler() or dask.threaded.get)(graph, list(keys), callbacks=callbacks)
    for key, result in zip(keys, results, strict=True):
        finished(key, result)


def _run_on_cluster(
    client: "Client",
    graph: Mapping[Any, Any],
    keys: Mapping[Any, str],
    on_result: Callable[[Any], object],
) -> None:
    from distributed import KilledWorker

    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    futures = client.get(graph, list(keys), sync=False)
    try:
        for future in futures:
            future.add_done_callback(finished.put)
        for _ in futures:
            future = _while_there_are_workers(client, finished.get)
            result = _while_there_are_workers(client, future.result)
            future.release()  # or it would be computed again if its worker died
            on_result(result)
    except KilledWorker:
        raise FpdaskError(
            f"workers kept dying on {keys[future.key]}. They may be short of memory or time: see "
            "their logs."
        ) from None
    except CancelledError:
        raise _lost() from None
    finally:
        for each in futures:
            each.release()


def _while_there_are_workers(client: "Client", wait: Callable[..., Any]) -> Any:
    for seconds in count(1):
        with suppress(queue.Empty, TimeoutError):
            return wait(timeout=min(seconds, 10))
        wait_for_workers(client)


def _lost() -> FpdaskError:
    return FpdaskError("the scheduler stopped answering, or cancelled the work. Check its log.")


def wait_for_workers(client: "Client") -> None:
    """Return once the cluster has a worker, and raise if none comes."""
    is_adaptive = getattr(client.cluster, "_adaptive", None) is not None
    seconds = float(dask.config.get(WAIT_SETTING, _ADAPTIVE_WAIT if is_adaptive else DEFAULT_WAIT))
    deadline, demand = time.monotonic() + seconds, None
    while not _has_workers(client, patience=3 * seconds):
        if demand is None:  # an adaptive cluster starts workers only for a task that waits
            demand = client.submit(int, key=f"wait-for-workers-{uuid.uuid4().hex}")
        if time.monotonic() > deadline:
            demand.release()
            raise FpdaskError(
                f"the scheduler at {client.scheduler.address} has had no workers for {seconds:g} "
                "s. Start some with `dask worker ADDRESS`, or wait longer with --wait SECONDS "
                f"(in Python, the dask setting {WAIT_SETTING})."
            )
        time.sleep(0.1)


def _has_workers(client: "Client", patience: float) -> bool:
    if client.status != "running":
        raise _lost()
    try:
        return bool(client.sync(client.scheduler.ncores, callback_timeout=patience))
    except OSError:
        raise _lost() from None


def check_cluster(client: "Client", folder: Path | None = None) -> None:
    """Raise unless there are workers, all with this fpdask, and able to write in ``folder``."""
    wait_for_workers(client)

    # Nested, so that it travels as code to processes that could not import it.
    def inspect(probe: str | None = None) -> tuple[str | None, bool]:
        from importlib import import_module, util

        version = import_module("fpdask").__version__ if util.find_spec("fpdask") else None
        is_seen = probe is None or os.path.exists(probe)
        return version, is_seen and (probe is None or os.access(os.path.dirname(probe), os.W_OK))

    probe = None if folder is None else folder / f".probe.{uuid.uuid4().hex[:12]}.tmp"
    try:
        if probe:
            probe.touch()
        answers = client.run(inspect, probe and str(probe), on_error="ignore")
    finally:
        if probe:
            probe.unlink(missing_ok=True)
    found = {f"the worker {address}": answer for address, answer in answers.items()}
    found["the scheduler"] = client.run_on_scheduler(inspect)
    for who, (version, can_write) in found.items():
        check_version(who, version, fpdask.__version__)
        if not can_write:
            raise unseen(who, folder)


def check_version(who: str, found: str | None, expected: str) -> None:
    if found != expected:
        raise FpdaskError(
            f"{who} has {f'fpdask version {found}' if found else 'no fpdask'}, and this command "
            f"has version {expected}. Install the same version on every machine."
        )


def unseen(who: str, folder: Path | None) -> FpdaskError:
    return FpdaskError(
        f"{who} cannot see or write {folder}. Put the output on a file system that all workers "
        "share, at the same path."
    )
