"""Run `fpdask build` on workers that are SLURM jobs. Needs the `slurm` extra.

    python build_on_slurm.py --interface ib0 --jobs 10 --cores 32 -- plate --samples 300 -o plate/

Start it on a login node, in a folder that the compute nodes share.
"""

import argparse
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security

POLL_SECONDS = 15
PROLOGUE = [
    "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
    # Many cluster file systems have no locks, and a finished shard never changes.
    "export HDF5_USE_FILE_LOCKING=FALSE",
    "scratch=$(mktemp -d) && trap 'rm -rf \"$scratch\"' EXIT",
    'export NUMBA_CACHE_DIR="$scratch" DASK_TEMPORARY_DIRECTORY="$scratch"',
]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--interface", required=True, help="the network that login and compute nodes share")
    add("--jobs", type=int, default=1, help="how many jobs to keep running")
    add("--cores", type=int, default=1, help="cores of a job, each with one worker")
    add("--memory", help="memory of a job (default: 1.5 GB a core)")
    add("--minutes", type=int, default=60, help="time limit of a job; one that ends is replaced")
    add("--queue", help="the partition")
    add("--account", help="the account to charge")
    add("--logs", default="slurm-logs", help="the folder for the jobs' logs")
    add("--wait", default="86400", metavar="SECONDS", help="give up after so long without workers")
    add("--show-script", action="store_true", help="print the job script and submit nothing")
    add("build", nargs="*", metavar="-- SPEC -o OUT …", help="the arguments of `fpdask build`")
    arguments = parser.parse_args()
    if not (arguments.build or arguments.show_script):
        parser.error("give the arguments of `fpdask build` after --")
    return arguments


def make_cluster(arguments: argparse.Namespace, security: Security) -> SLURMCluster:
    seconds = 60 * arguments.minutes
    return SLURMCluster(
        cores=arguments.cores,
        processes=arguments.cores,
        memory=arguments.memory or f"{1.5 * arguments.cores} GB",
        walltime=f"{arguments.minutes // 60}:{arguments.minutes % 60:02d}:00",
        queue=arguments.queue,
        account=arguments.account,
        job_name="fpdask",
        log_directory=arguments.logs,
        job_script_prologue=PROLOGUE,
        interface=arguments.interface,
        security=security,
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        # Workers retire before SLURM kills them, which dask would blame on their tasks.
        worker_extra_args=[
            *("--lifetime", f"{0.85 * seconds:.0f}s", "--lifetime-stagger", f"{seconds // 30}s"),
            *("--dashboard-address", "127.0.0.1:0"),
        ],
    )


def make_keys(folder: str) -> dict[str, str]:
    """Write keys for this cluster alone, and return their paths by the flag that takes them."""
    fresh = Security.temporary()
    texts = {
        "ca-file": fresh.tls_ca_file,
        "cert": fresh.tls_client_cert,
        "key": fresh.tls_client_key,
    }
    for name, text in texts.items():
        Path(folder, name).write_text(text)
    return {name: str(Path(folder, name)) for name in texts}


def make_security(keys: dict[str, str]) -> Security:
    roles = ("scheduler", "worker", "client")
    files = {f"tls_{role}_{name}": keys[name] for role in roles for name in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=keys["ca-file"], **files)


def count_ended_jobs(cluster: SLURMCluster) -> int:
    submitted = {job.job_id for job in list(cluster.workers.values()) if job.job_id}
    squeue = ["squeue", "--noheader", "--name=fpdask", "--format=%i"]
    listing = subprocess.run(squeue, capture_output=True, text=True)
    return 0 if listing.returncode else len(submitted - set(listing.stdout.split()))


def supply_jobs(
    cluster: SLURMCluster, arguments: argparse.Namespace, build: subprocess.Popen
) -> int:
    """Replace the jobs that end, until the build does. `adapt` misses jobs of several workers."""
    ended, has_had_workers = 0, False
    while has_had_workers or ended < arguments.jobs:
        cluster.scale(jobs=arguments.jobs + ended * has_had_workers)
        with suppress(subprocess.TimeoutExpired):
            return build.wait(POLL_SECONDS)
        has_had_workers |= bool(cluster.scheduler.workers)
        ended = count_ended_jobs(cluster)
    sys.exit(f"Every job ended before a worker connected. See the logs in {arguments.logs}.")


def main() -> int:
    arguments = parse_arguments()
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)  # so that the jobs are cancelled
    with (
        tempfile.TemporaryDirectory(prefix=".fpdask-keys-", dir=Path.cwd()) as secrets,
        make_cluster(arguments, make_security(keys := make_keys(secrets))) as cluster,
    ):
        if arguments.show_script:
            print(cluster.job_script())
            return 0
        joining = ["--scheduler", cluster.scheduler_address, "--wait", arguments.wait]
        joining += [f"--tls-{name}={path}" for name, path in keys.items()]
        command = [sys.executable, "-m", "fpdask", "build", *arguments.build, *joining]
        with subprocess.Popen(command) as build:
            try:
                return supply_jobs(cluster, arguments, build)
            finally:
                build.terminate()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
