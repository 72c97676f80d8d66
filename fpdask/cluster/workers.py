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
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.system import CPU_COUNT

import fpdask
from fpdask.cluster.profiler import guard_profiler
from fpdask.cluster.settings import blas_threads, large_graphs
from fpdask.errors import FpdaskError
from fpdask.wording import for_reader

if TYPE_CHECKING:
    from distributed import Client

WAIT_SETTING = "fpdask.wait"
DEFAULT_WAIT = 20.0  # seconds; enough for workers that were started a moment ago to import
_ADAPTIVE_WAIT = 3600.0  # seconds; the jobs of an adaptive cluster may have to queue
_SCHEDULER_PATIENCE = 3  # times the wait for workers, since a large graph keeps a scheduler busy
_MOST_SECONDS_UNCHECKED = 10  # between two looks at whether a cluster still has workers
_MOST_THREADS = 3  # each holds a chunk and its scores, and one process has to stay under 1 GB
_IS_IN_TASK = ContextVar("fpdask_is_alone", default=False)

Progress = Callable[[int, int], object]  # (entries done, entries in all)


def scheduler_to_use() -> Any:
    """The scheduler to give dask, or None to let it choose.

    Left to itself, dask imports all of distributed only to find that no client runs.
    """
    if _IS_IN_TASK.get():
        return dask.get
    is_open = "distributed" in sys.modules or dask.config.get("scheduler", None)
    return None if is_open else dask.threaded.get


def active_client() -> "Client | None":
    """The client that dask would compute on, if any."""
    is_possible = "distributed" in sys.modules and not _IS_IN_TASK.get()
    return getattr(get_scheduler(), "__self__", None) if is_possible else None


def worker_count() -> int:
    """How many tasks the active scheduler can run at once, as it stands now."""
    if client := active_client():
        return wait_for_workers(client)
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def in_task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function inside a task. It computes in this thread, and waits for no other task."""
    before = _IS_IN_TASK.set(True)
    try:
        return function(*arguments)
    finally:
        _IS_IN_TASK.reset(before)


def compute(*lazy: Any) -> tuple[Any, ...]:
    """Do as `dask.compute` does. Without a cluster, a few threads share the cores."""
    if client := active_client():
        wait_for_workers(client)
        with large_graphs():
            return dask.compute(*lazy)
    threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _MOST_THREADS)
    with blas_threads(max(1, CPU_COUNT // threads)):
        return dask.compute(*lazy, scheduler=scheduler_to_use(), num_workers=threads)


def run_each(function: Callable[..., Any], calls: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """Call ``function`` with each tuple of arguments, as a task of its own."""
    return compute(*(dask.delayed(partial(function, *call))() for call in calls))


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
        get = scheduler_to_use() or get_scheduler() or dask.threaded.get
        results = get(graph, list(keys), callbacks=callbacks)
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
        raise _scheduler_error() from None
    finally:
        for each in futures:
            each.release()


def _while_there_are_workers(client: "Client", wait: Callable[..., Any]) -> Any:
    for seconds in count(1):
        with suppress(queue.Empty, TimeoutError):
            return wait(timeout=min(seconds, _MOST_SECONDS_UNCHECKED))
        wait_for_workers(client)


def _scheduler_error() -> FpdaskError:
    return FpdaskError("the scheduler stopped answering, or cancelled the work. Check its log.")


def wait_for_workers(client: "Client") -> int:
    """Return the cluster's count of threads once it has a worker, and raise if none comes."""
    is_adaptive = getattr(client.cluster, "_adaptive", None) is not None
    seconds = float(dask.config.get(WAIT_SETTING, _ADAPTIVE_WAIT if is_adaptive else DEFAULT_WAIT))
    deadline, demand = time.monotonic() + seconds, None
    while not (threads := _threads(client, patience=_SCHEDULER_PATIENCE * seconds)):
        if demand is None:  # an adaptive cluster starts workers only for a task that waits
            demand = client.submit(int, key=f"wait-for-workers-{uuid.uuid4().hex}")
        if time.monotonic() > deadline:
            demand.release()
            longer = for_reader(
                command_line="--wait SECONDS", python=f"the dask setting {WAIT_SETTING}"
            )
            raise FpdaskError(
                f"the scheduler at {client.scheduler.address} has had no workers for {seconds:g} "
                f"s. Start some with `dask worker ADDRESS`, or wait longer with {longer}."
            )
        time.sleep(0.1)
    guard_profiler(client)  # all work for a cluster passes here first
    return threads


def _threads(client: "Client", patience: float) -> int:
    if client.status != "running":
        raise _scheduler_error()
    try:
        return sum(client.sync(client.scheduler.ncores, callback_timeout=patience).values())
    except OSError:
        raise _scheduler_error() from None


def check_cluster(client: "Client", folder: Path | None = None) -> None:
    """Raise unless there are workers, all with this fpdask, and able to write in ``folder``."""
    wait_for_workers(client)

    # Nested, so that it travels as code to processes that could not import it.
    def inspect(probe: str | None = None) -> tuple[str | None, bool]:
        from importlib import import_module, util

        version = import_module("fpdask").__version__ if util.find_spec("fpdask") else None
        if probe is None:
            return version, True
        return version, os.path.exists(probe) and os.access(os.path.dirname(probe), os.W_OK)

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
            raise folder_error(who, folder)


def check_version(who: str, found: str | None, expected: str) -> None:
    """Raise unless another process has the same version of fpdask as this one."""
    if found != expected:
        has = f"fpdask version {found}" if found else "no fpdask"
        raise FpdaskError(
            f"{who} has {has}, and this command has version {expected}. Install the same version "
            "on every machine."
        )


def folder_error(who: str, folder: Path | None) -> FpdaskError:
    """The error for a process that cannot write where the output goes."""
    return FpdaskError(
        f"{who} cannot see or write {folder}. Put the output on a file system that all workers "
        "share, at the same path."
    )
