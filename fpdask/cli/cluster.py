"""The cluster that a command runs on: one of its own on loopback, or a running one."""

import argparse
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import dask

from fpdask.errors import FpdaskError, positive_number

if TYPE_CHECKING:
    from distributed import Client

_TLS_FLAGS = ("tls_ca_file", "tls_cert", "tls_key")
_CONNECT_SECONDS = 10
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PRELOAD = ["distributed", "fpdask.database.storage.plans", "fpdask.experiments.solver.solve"]
_LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": "forkserver"
    if sys.platform == "linux"
    else "spawn",
    "distributed.scheduler.worker-saturation": 1.0,  # no batch waits behind a busy worker
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_DASHBOARD_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [
        "distributed.http.scheduler.info",
        "distributed.http.statics",
    ]
}


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `connect` reads."""
    group = parser.add_argument_group("cluster")
    choice = group.add_mutually_exclusive_group().add_argument
    choice("--workers", type=int, metavar="N", help="start N worker processes on this machine")
    choice("--scheduler", metavar="ADDRESS", help="join a cluster (or set DASK_SCHEDULER_ADDRESS)")
    add = group.add_argument
    add("--wait", type=float, metavar="SECONDS", help="how long to wait for scheduler and workers")
    add("--tls-ca-file", metavar="PEM", help="for a tls:// scheduler: the authority's certificate")
    add("--tls-cert", metavar="PEM", help="for a tls:// scheduler: your certificate")
    add("--tls-key", metavar="PEM", help="your certificate's key, unless its file holds that too")


@contextmanager
def connect(
    arguments: argparse.Namespace, *, local_by_default: bool, tasks: int | None = None
) -> Iterator["Client | None"]:
    """Make the chosen cluster dask's default. Without one, dask uses threads of this process.

    Unless told how many, it starts a worker for each core, but no more than there are ``tasks``.
    """
    if arguments.workers is not None and arguments.workers < 1:
        raise FpdaskError(f"--workers must be at least 1, not {arguments.workers}.")
    address = scheduler_address(arguments)
    if not address and arguments.workers is None and not local_by_default:
        yield None
        return

    from fpdask.cluster.workers import WAIT_SETTING, check_cluster

    wait = (
        {} if arguments.wait is None else {WAIT_SETTING: positive_number(arguments.wait, "--wait")}
    )
    with dask.config.set(wait), _quiet():
        if address:
            with _join(address, arguments) as client, dask.config.set(scheduler=client):
                check_cluster(client)
                yield client
        else:
            with _local_cluster(arguments.workers or _default_workers(tasks)) as client:
                yield client


def scheduler_address(arguments: argparse.Namespace) -> str | None:
    if arguments.workers is not None:
        return None
    from_environment = os.environ.get("DASK_SCHEDULER_ADDRESS")
    return arguments.scheduler or from_environment or dask.config.get("scheduler-address", None)


def _default_workers(tasks: int | None) -> int:
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(1, min(CPU_COUNT, MEMORY_LIMIT // 10**9, tasks or CPU_COUNT))


@contextmanager
def _quiet() -> Iterator[None]:
    """Whatever stops a command reaches it as an error, so dask's own log is only noise."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _join(address: str, arguments: argparse.Namespace) -> "Client":
    from distributed import Client

    security, timeout = _security(address, arguments), arguments.wait or _CONNECT_SECONDS
    try:
        # Not as the default, which it would stay even if it failed to connect.
        return Client(address, security=security, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise FpdaskError(
            f"cannot reach a scheduler at {address} ({error.__cause__ or error}). Check that "
            "`dask scheduler` runs there, the address (tcp://HOST:PORT or tls://HOST:PORT), and "
            "for TLS the --tls-ca-file, --tls-cert and --tls-key."
        ) from None


def _security(address: str, arguments: argparse.Namespace) -> Any:
    from distributed import Security

    authority, certificate, key = (getattr(arguments, flag) for flag in _TLS_FLAGS)
    if not (authority or certificate or key):
        return None
    if not (authority and certificate and address.startswith("tls://")):
        raise FpdaskError("TLS needs --tls-ca-file, --tls-cert and an address with tls://.")
    for path in filter(None, (authority, certificate, key)):
        if not os.path.isfile(path):
            raise FpdaskError(f"{path}: no such certificate or key. Check the path.")
    return Security(
        tls_ca_file=authority,
        tls_client_cert=certificate,
        tls_client_key=key,
        require_encryption=True,
    )


def prepare_workers() -> None:
    """Start the process that local workers are forked from, which imports once for them all."""
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver, resource_tracker

    for name in _ONE_THREAD:
        os.environ.setdefault(name, "1")
    forkserver.set_forkserver_preload(_PRELOAD)
    resource_tracker.ensure_running()
    # It is to import what this process would, whatever lies in the working directory.
    search = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    before = {name: os.environ[name] for name in search if name in os.environ}
    os.environ.update(search)
    # Workers inherit the mask, and so leave Ctrl-C to this process.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        forkserver.ensure_running()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for name in search:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _local_cluster(workers: int) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    prepare_workers()
    has_dashboard = find_spec("bokeh") is not None
    with (
        dask.config.set(_LOCAL_SETTINGS | (_DASHBOARD_SETTINGS if has_dashboard else {})),
        tempfile.TemporaryDirectory(prefix="fpdask-", ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": has_dashboard},
            silence_logs=logging.CRITICAL,
            local_directory=scratch,
        ) as cluster,
    ):
        if has_dashboard:
            port = cluster.scheduler.http_server.port
            print(f"dashboard: http://127.0.0.1:{port}/status", file=sys.stderr, flush=True)
        try:
            with Client(cluster) as client:
                yield client
        finally:
            _stop_at_once(cluster)


def _stop_at_once(cluster: Any) -> None:
    """A busy worker would finish its batch first. None holds anything that could be lost."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()
        with suppress(OSError, TypeError):  # it has ended already
            os.kill(nanny.pid, signal.SIGTERM)
