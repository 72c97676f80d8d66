"""Time and peak memory of describing a huge database, and the size of the graphs that it sends.

python benchmarks/lazy_build.py [SPEC] [--samples 5774] [--mesh FILE]

The default is `paper-plate` with 100 million entries. Nothing is simulated. Linux only.
"""

import argparse
import pickle
import resource
import time
from contextlib import suppress
from pathlib import Path

import dask
from dask.utils import parse_bytes

import fpdask
from fpdask.database.storage.plans import Destination, plan_for
from fpdask.database.storage.schema import StorageSchema

WARNING_BYTES = parse_bytes("10 MB")  # distributed.admin.large-graph-warning-threshold


def report_graph(name, graph):
    size = len(pickle.dumps(graph))
    share = size / WARNING_BYTES
    print(f"{name:<22}{len(graph):,} tasks, {size / 1e6:.1f} MB ({share:.0%} of dask's warning)")


def inspect_save(graph, keys, **_):
    """A scheduler that measures what it is given, and runs none of it."""
    report_graph("graph of a save", graph)
    raise InterruptedError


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
    plan = plan_for(db)
    schema = StorageSchema(None, tuple(plan.header.model_names), plan.header.parameters)
    with dask.config.set(scheduler=inspect_save), suppress(InterruptedError):
        plan.write(plan.shards, Destination(Path(), fpdask.__version__, False, schema), print)


if __name__ == "__main__":
    main()
