"""A scan against only reading the file, and many queries against numpy's matmul plus that read.

python benchmarks/scan_speed.py DB.nc [--many 10000]
"""

import argparse
import time

import netCDF4
import xarray as xr
from search_queries import noisy_entries

import fpdask

BLOCK = 16_384


def quickest(functions, repeats):
    """Take turns, so that a busy moment hits all alike."""
    seconds = dict.fromkeys(functions, float("inf"))
    for _ in range(repeats):
        for name, function in functions.items():
            began = time.perf_counter()
            function()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds


def read(path):
    with netCDF4.Dataset(path) as file:
        fingerprint = file["fingerprint"]
        fingerprint.set_auto_maskandscale(False)
        fingerprint.set_var_chunk_cache(2**21)
        for start in range(0, fingerprint.shape[1], BLOCK):
            fingerprint[:, start : start + BLOCK]


def multiply(queries, fingerprints):
    for start in range(0, fingerprints.shape[1], BLOCK):
        queries @ fingerprints[:, start : start + BLOCK]


def plain_xarray(path, query):
    with xr.open_dataset(path, engine="netcdf4", chunks={"entry": BLOCK}) as db:
        xr.dot(db["fingerprint"], xr.DataArray(query, dims="component")).argmax("entry").compute()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", help="one netCDF file, which has to fit in memory")
    parser.add_argument("--many", type=int, default=10_000, help="queries in the largest batch")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    path = arguments.database
    db = fpdask.open_database(path)
    loaded = db.compute()
    queries = noisy_entries(loaded, max(256, arguments.many), 0.01)
    one, batch, many = queries[0], queries[:256], queries[: arguments.many]
    times = quickest(
        {
            "read": lambda: read(path),
            "xr.dot and argmax": lambda: plain_xarray(path, one),
            "1 query": lambda: fpdask.match(db, one),
            "1 query, k=5, per model": lambda: fpdask.match(db, one, k=5, per_model=True),
            "matmul": lambda: multiply(batch, loaded["fingerprint"].values),
            "256 queries": lambda: fpdask.match(db, batch),
            "256 queries, k=5, per model": lambda: fpdask.match(db, batch, k=5, per_model=True),
        },
        arguments.repeats,
    )
    times |= quickest({f"{len(many):,} queries": lambda: fpdask.match(db, many)}, 1)

    print(f"{db.sizes['entry']:,} entries × {db.sizes['component']} components, file in the cache")
    read_time, matmul_time = times.pop("read"), times.pop("matmul")
    print(f"{'netCDF4, reading alone':32}{read_time:8.2f} s")
    print(f"{'numpy matmul of 256, in memory':32}{matmul_time:8.2f} s")
    for name, seconds in times.items():
        count = int(name.split()[0].replace(",", "")) if "queries" in name else 0
        ratio = seconds / (read_time + matmul_time * count / 256)
        print(f"{name:32}{seconds:8.2f} s {ratio:6.2f} × {'matmul + read' if count else 'read'}")


if __name__ == "__main__":
    main()
