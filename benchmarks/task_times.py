"""A replay of a save on many workers, from the measured time of its tasks. No cluster is run.

python benchmarks/task_times.py [SPEC] [--samples 5774] [--mesh FILE] [--workers 128] [--timed 100]

The default is `paper-plate` with 100 million entries, into a folder. fpdask makes its real graphs
for that many workers, and the client's time for this counts. The coarse grids, and an even sample
of the other tasks, are run and timed here. Each of the rest takes as long as the nearest of these.

In the replay, one scheduler spends 2 ms on each task, while that task's worker waits. Each worker
has one link, over which it fetches its task and the inputs that it lacks, and sends its shards.
Shared inputs come from one machine, so those transfers wait for each other. The workers have
started already, and the file system takes whatever they send.
"""

import argparse
import heapq
import pickle
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from dask.task_spec import DataNode

import fpdask
from fpdask.database import graph
from fpdask.database.storage.plans import Destination, SpecPlan
from fpdask.database.storage.schema import StorageSchema

SCHEDULER_SECONDS = 2e-3
LINK_BYTES_A_SECOND = 1.25e9  # ten gigabits


class Cost(NamedTuple):
    seconds: float
    result_bytes: int
    shard_bytes: int


def run(tasks, key, costs, folder):
    """Run a task after those that it needs, and note the cost of each."""
    inputs = {need: run(tasks, need, costs, folder) for need in tasks[key].dependencies}
    began = time.process_time()
    result = tasks[key](inputs)
    seconds, written = time.process_time() - began, 0
    for shard in folder.iterdir():
        written += shard.stat().st_size
        shard.unlink()
    costs[key] = Cost(seconds, len(pickle.dumps(result)), written)
    return result


def with_nearest(tasks, costs):
    """The costs of all tasks. A key is the name of its stage and a number, unless it is of data."""
    timed = defaultdict(list)
    for key in costs:
        if not isinstance(tasks[key], DataNode):
            timed[key[0]].append(key[1])
    return {
        key: costs.get(key) or costs[key[0], min(timed[key[0]], key=lambda n: abs(n - key[1]))]
        for key in tasks
    }


def replay(tasks, costs, workers):
    """The seconds that a graph takes. A free worker gets the first task that is ready."""
    order = {key: n for n, key in enumerate(tasks) if not isinstance(tasks[key], DataNode)}
    waiting = {key: set(tasks[key].dependencies & order.keys()) for key in order}
    users = defaultdict(list)
    for key, needs in waiting.items():
        for need in needs:
            users[need].append(key)
    ready = [(order[key], key) for key, needs in waiting.items() if not needs]
    free, held, running = list(range(workers)), defaultdict(set), []
    now = scheduler_free = source_free = 0.0
    while ready or running:
        while ready and free:
            (_, key), worker = heapq.heappop(ready), free.pop()
            start = scheduler_free = max(now, scheduler_free) + SCHEDULER_SECONDS
            for need in tasks[key].dependencies - held[worker]:
                fetching = costs[need].result_bytes / LINK_BYTES_A_SECOND
                if need in order:
                    start += fetching
                else:
                    start = source_free = max(start, source_free) + fetching
            held[worker] |= {key, *tasks[key].dependencies}
            moved = len(pickle.dumps(tasks[key])) + costs[key].shard_bytes
            end = start + costs[key].seconds + moved / LINK_BYTES_A_SECOND
            heapq.heappush(running, (end, worker, key))
        now, worker, done = heapq.heappop(running)
        free.append(worker)
        for key in users[done]:
            waiting[key].remove(done)
            if not waiting[key]:
                heapq.heappush(ready, (order[key], key))
    return now


def graphs_of(spec, workers, timed, folder):
    """Each graph of a save with its costs, and the seconds in which the client made them."""
    graphs, measuring = [], 0.0

    def measure(tasks, keys, on_result):
        nonlocal measuring
        pickle.dumps(tasks)  # as the client has to
        began, costs, keys = time.process_time(), {}, list(keys)
        if len(keys) > timed:
            sampled = np.linspace(0, len(keys), timed, endpoint=False) + len(keys) / timed / 2
            # Tasks that gather pieces are few and unlike the others, so one is always timed.
            gathering = [key for key in keys if key[0].startswith("gather")][:1]
            keys = [keys[int(at)] for at in sampled] + gathering
        for key in keys:
            on_result(run(tasks, key, costs, folder))
        if keys:
            graphs.append((tasks, with_nearest(tasks, costs)))
        measuring += time.process_time() - began

    began = time.process_time()
    plan = SpecPlan(spec)
    schema = StorageSchema("score", tuple(plan.header.model_names), plan.header.parameters)
    with mock.patch.multiple(graph, run_tasks=measure, worker_count=lambda: workers):
        plan.write(plan.shards, Destination(folder, fpdask.__version__, False, schema), id)
    return graphs, time.process_time() - began - measuring


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("spec", nargs="?", default="paper-plate")
    parser.add_argument("--samples", type=int, help="by default 5774, for paper-plate only")
    parser.add_argument("--mesh")
    parser.add_argument("--workers", type=int, default=128)
    parser.add_argument("--timed", type=int, default=100, help="the tasks that are really run")
    arguments = parser.parse_args()
    samples = arguments.samples or (5774 if arguments.spec == "paper-plate" else None)
    spec = fpdask.load_spec(arguments.spec, samples=samples, mesh=arguments.mesh)
    for grid in spec.grids:  # compiles each model
        spec.experiment.simulate(grid.model, grid.values(max(0, grid.size - 16), grid.size))
    with tempfile.TemporaryDirectory() as folder:
        graphs, client = graphs_of(spec, arguments.workers, arguments.timed, Path(folder))
    costs = [cost for _, own in graphs for cost in own.values()]
    work, written = sum(c.seconds for c in costs), sum(c.shard_bytes for c in costs)
    phases = [replay(tasks, own, arguments.workers) for tasks, own in graphs]
    seconds = client + sum(phases)
    print(
        f"{spec.size:,} entries in {len(costs):,} tasks: {work:,.0f} s in all, and "
        f"{max(c.seconds for c in costs):.1f} s at most\n"
        f"REPLAY on {arguments.workers} workers: {client:.1f} s in the client, then "
        f"{' and '.join(f'{each:.1f} s' for each in phases)} in its graphs; the file system "
        f"has to take {written / seconds / 1e9:.1f} GB/s\n"
        f"  {work / seconds:.1f} times as fast as one worker (a replay, not a cluster)"
    )


if __name__ == "__main__":
    main()
