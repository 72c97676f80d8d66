"""One query at a time: the index against a numpy scan in memory, and faiss's flat and HNSW indexes.

python benchmarks/index_speed.py DB.nc [--queries 200] [--no-faiss]

A method is right when it returns the entry that `match` finds by a scan in float64. The index is
built if it is not there, and opened afresh for each noise level.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from search_queries import noisy_entries

import fpdask

NOISE_LEVELS = (0.0, 0.01, 0.05)
NUMPY = "numpy scan, float64"


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def faiss_methods(rows):
    import faiss

    flat = faiss.IndexFlatIP(rows.shape[1])
    flat.add(rows)
    graph = faiss.IndexHNSWFlat(rows.shape[1], 16)
    print(f"faiss HNSW (M=16) built in {timed(graph.add, rows)[1]:.0f} s")

    def search(index, **options):
        return lambda query: index.search(query[None].astype(np.float32), 1, **options)[1].item()

    methods = {"faiss flat, float32": search(flat)}
    for breadth in (16, 256):
        options = faiss.SearchParametersHNSW(efSearch=breadth)
        methods[f"faiss HNSW, efSearch={breadth}"] = search(graph, params=options)
    return methods


def compare(methods, queries, truth):
    means = {}
    for name, method in methods.items():
        found, seconds = zip(*(timed(method, query) for query in queries), strict=True)
        means[name] = np.mean(seconds)
        print(
            f"  {name:28}{1e3 * np.median(seconds):9.2f}{1e3 * means[name]:9.2f}"
            f"{means[NUMPY] / means[name]:10.1f}{np.mean(np.equal(found, truth)):9.1%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", type=Path, help="one netCDF file, which has to fit in memory")
    parser.add_argument("--queries", type=int, default=200)
    parser.add_argument("--no-faiss", action="store_true")
    arguments = parser.parse_args()
    path = arguments.database
    index, seconds = timed(fpdask.build_index, path)
    db = index.database.compute()
    size = index.path.stat().st_size
    print(f"{db.sizes['entry']:,} entries × {db.sizes['component']} components")
    print(f"index: {size / 1e6:.0f} MB, {size / path.stat().st_size:.1%} of the database")
    print(f"index built or checked in {seconds:.1f} s")

    fingerprints = np.nan_to_num(db["fingerprint"].values)
    methods = {NUMPY: lambda query: (query @ fingerprints).argmax()}
    if not arguments.no_faiss:
        methods |= faiss_methods(np.ascontiguousarray(fingerprints.T, np.float32))
    for seed, noise in enumerate(NOISE_LEVELS):
        queries = noisy_entries(db, arguments.queries, noise, seed)
        index, seconds = timed(fpdask.open_index, path)
        methods["fpdask index"] = lambda q, index=index: fpdask.match(index, q)["entry"].item()
        print(f"\n{noise:.0%} noise (index opened in {seconds:.2f} s)")
        print(f"{'median ms':>39}{'mean ms':>9}{'speed-up':>10}{'right':>9}")
        compare(methods, queries, fpdask.match(db, queries)["entry"].values[:, 0])


if __name__ == "__main__":
    main()
