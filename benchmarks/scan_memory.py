"""Peak memory of a scan and of an index, on workers limited to 1 GB, with a far larger database.

python benchmarks/scan_memory.py [--entries 10000000] [--folder SCRATCH]

The database is synthetic: closed-form Yeoh stresses at 264 stretches, which gives entries the size
of the plate's. It takes 2.2 kB an entry on disk, and is deleted afterwards. Linux only.
"""

import argparse
import math
import re
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

import fpdask


def synthetic_spec(entries):
    values = {"from": 0.01, "to": 1.0, "count": math.ceil(math.sqrt(entries))}
    return {
        "experiment": {"kind": "homogeneous", "uniaxial": {"from": 0.6, "to": 2.0, "count": 264}},
        "models": [{"name": "yeoh", "c10": 1.0, "c20": values, "c30": values}],
    }


def take_peak():
    """This process's peak resident memory in MB, since the last call."""
    kilobytes = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    Path("/proc/self/clear_refs").write_text("5")
    return kilobytes * 1024 / 1e6


def measure(name, client, function):
    before = set(client.run(take_peak))
    take_peak()
    began = time.perf_counter()
    result = function()
    seconds, peaks = time.perf_counter() - began, client.run(take_peak)
    if set(peaks) != before:
        raise SystemExit(f"{name}: a worker was restarted")
    print(f"{name:28}{seconds:8.1f} s{max(peaks.values()):11.0f} MB{take_peak():11.0f} MB")
    return result


def run(client, folder, entries):
    path = f"{folder}/synthetic/"
    fpdask.save_database(fpdask.build_database(synthetic_spec(entries)), path)
    db = fpdask.open_database(path)
    size = sum(shard.stat().st_size for shard in Path(path).iterdir())
    print(f"{db.sizes['entry']:,} synthetic entries, {size / 1e9:.1f} GB")
    print(f"{'':28}{'time':>10}{'worker peak':>14}{'client peak':>14}")
    truth = np.linspace(0, db.sizes["entry"] - 1, 8).astype(int).repeat(128)
    queries = db["fingerprint"].isel(entry=truth[::128]).values.T.repeat(128, axis=0)

    def check(name, database, rows, **options):
        hits = measure(name, client, lambda: fpdask.match(database, queries[rows], **options))
        if not np.array_equal(hits["entry"][:, 0], truth[rows]):
            raise SystemExit(f"{name}: an entry did not find itself")

    check("scan, 1 query", db, slice(1))
    check("scan, 256 queries, k=5", db, slice(None, None, 4), k=5, per_model=True)
    index = measure("build the index", client, lambda: fpdask.build_index(path))
    check("index, 1,024 queries", index, slice(None))
    print(f"the index takes {index.path.stat().st_size / 1e9:.2f} GB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--folder", help="where to write the database (default: the temp folder)")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    workers = {"n_workers": arguments.workers, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        tempfile.TemporaryDirectory(dir=arguments.folder) as folder,
        Client(**workers, **loopback) as client,
    ):
        run(client, folder, arguments.entries)


if __name__ == "__main__":
    main()
