"""Time and peak memory of describing a huge database, and the size of its graph.

python benchmarks/lazy_build.py [SPEC] [--samples 5774] [--mesh FILE]

The default is `paper-plate` with 100 million entries. Nothing is simulated. Linux only.
"""

import argparse
import pickle
import resource
import time

from dask.utils import parse_bytes

import fpdask

WARNING_BYTES = parse_bytes("10 MB")  # distributed.admin.large-graph-warning-threshold


def report_graph(name, graph):
    size = len(pickle.dumps(graph))
    share = size / WARNING_BYTES
    print(f"{name:<22}{len(graph):,} tasks, {size / 1e6:.1f} MB ({share:.0%} of dask's warning)")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spec", nargs="?", default="paper-plate")
    parser.add_argument("--samples", type=int, default=5774)
    parser.add_argument("--mesh")
    arguments = parser.parse_args()

    began = time.perf_counter()
    db = fpdask.build_database(arguments.spec, samples=arguments.samples, mesh=arguments.mesh)
    print(f"{'entries':<22}{db.sizes['entry']:,} in {len(db.chunks['entry']):,} batches")
    print(f"{'build_database':<22}{time.perf_counter() - began:.1f} s")
    print(f"{'peak memory':<22}{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    report_graph("graph of the Dataset", db.__dask_graph__())


if __name__ == "__main__":
    main()
