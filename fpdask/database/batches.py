"""How a spec is cut into batches, each of which is one shard, and those into pieces."""

import hashlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.header import Header, digest_of
from fpdask.database.schema import entry_labels, make_database, normalise, parameters_of
from fpdask.database.spec import Grid, Spec
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Experiment
from fpdask.materials.energies.catalogue import model_to_table
from fpdask.materials.ranges import Axis, Range
from fpdask.wording import option

CHUNK_BYTES = 2**25  # above this, malloc stops reusing memory and each chunk costs page faults
_SMALLEST, _LARGEST = 1_024, 16_384
_PIECE = 1_280  # entries on a coarse mesh: enough to make up for a piece's first, slow entries
_SMALLEST_PIECE = 256  # on any mesh; with fewer, too few entries are left to be predicted
_MOST_PIECES = 2_048  # of one grid, until they reach the largest size
_PIECES_IN_A_BATCH = 4
_FACTORISATIONS_OF_A_TASK = 2_400  # factorisations on a coarse mesh, which take about half a second
_FACTORISATIONS_OF_AN_ENTRY = 100  # in a hard corner
_SHORTEST_RUN = 4  # entries, which a vector solves at once
_MOST_SHARES, _MOST_TASKS = 16, 800  # of one piece, and of one grid
_MOST_SHARED = 200  # pieces of one grid; more spread its hard entries well enough
_MOST_BATCHES = 500_000


class Batch(NamedTuple):
    """A run of one grid's entries, which becomes the shard of this name."""

    name: str
    grid: int
    start: int
    stop: int


def shard_name(label: str, start: int, recipe: object) -> str:
    """A file name that only a shard made in the same way will have."""
    return f"{re.sub(r'[ +]+', '_', label)}-{start:010d}-{digest_of(recipe)[:16]}.nc"


class Partition:
    """How one grid is cut. Only the grid and the experiment decide, so every build does it alike.

    A *piece* is a run of entries that the solver predicts from each other. It has ``shares`` tasks:
    the first takes all of an easy piece, and they divide a hard one between them.
    """

    def __init__(self, grid: Grid, experiment: Experiment) -> None:
        self.grid, effort = grid, experiment.effort
        largest = max(1, CHUNK_BYTES // (8 * (len(experiment.components) + 8)))
        if effort:
            largest = min(largest, _LARGEST)
            size = max(_SMALLEST_PIECE, _PIECE / effort, grid.size / _MOST_PIECES)
        else:
            size = max(_SMALLEST, grid.size / 2)
        self.size = min(largest, math.ceil(size), grid.size)
        if grid.size / self.size > _MOST_BATCHES:
            raise FpdaskError(
                f"{grid.size:,} entries are too many for one database. Lower "
                f"{option('samples')} or the counts."
            )
        self.edges = edges_of(grid, self.size, 0, grid.size)
        self.pieces, longest = len(self.edges) - 1, int(np.diff(self.edges).max())
        wanted = math.ceil(
            longest * effort * _FACTORISATIONS_OF_AN_ENTRY / _FACTORISATIONS_OF_A_TASK
        )
        allowed = _MOST_TASKS // self.pieces if self.pieces <= _MOST_SHARED else 1
        self.shares = max(1, min(wanted, allowed, _MOST_SHARES))
        most = min(_PIECES_IN_A_BATCH // self.shares, largest // longest) if effort else 1
        self.pieces_in_a_batch = max(1, most)

    def batches(self, start: int, stop: int) -> list[tuple[int, int]]:
        return _between(self.edges[:: self.pieces_in_a_batch], start, stop)

    def pieces_of(self, batch: Batch) -> list[tuple[int, int]]:
        return _between(self.edges, batch.start, batch.stop)


def edges_of(grid: Grid, size: int, start: int, stop: int) -> list[int]:
    """Cut entries into runs of at most ``size``. Each is a box in the grid, if the whole is one."""
    blocks = _blocks(grid)
    row = max(block for block in blocks if block <= size)
    outer = min((block for block in blocks if block > size), default=grid.size)
    boundaries = [start, *range(start - start % outer + outer, stop, outer), stop]
    edges = [start]
    for first, last in pairwise(boundaries):
        rows = -((first - last) // row)
        parts = -(-rows // (size // row))
        edges += [min(last, first + row * (rows * n // parts)) for n in range(1, parts + 1)]
    return edges


def shared_out(
    grid: Grid, start: int, factorisations: Floats, effort: float, most: int
) -> list[int]:
    """The edges of up to ``most`` boxes in a piece, made by halving the hardest one each time."""
    totals, edges = np.append(0, np.cumsum(factorisations * effort)), [0, len(factorisations)]
    while len(edges) <= most:
        loads = np.diff(totals[edges]) * (np.diff(edges) > _SHORTEST_RUN)
        at = int(loads.argmax())
        if loads[at] <= _FACTORISATIONS_OF_A_TASK:
            break
        first, last = edges[at : at + 2]
        row = max(block for block in _blocks(grid) if block < last - first)
        places = np.arange(first + row, last, row)
        middle = (totals[first] + totals[last]) / 2
        edges.insert(at + 1, int(places[np.abs(totals[places] - middle).argmin()]))
    return [start + edge for edge in edges]


def _blocks(grid: Grid) -> list[int]:
    """The entries of the whole grid, of one step along its first axis, and so on down to 1."""
    lengths = [len(axis) for axis in grid.axes.values()]
    return [math.prod(lengths[axis:]) for axis in range(len(lengths) + 1)]


def _between(edges: list[int], start: int, stop: int) -> list[tuple[int, int]]:
    inner = edges[bisect_right(edges, start) : bisect_left(edges, stop)]
    return list(pairwise([start, *inner, stop])) if start < stop else []


def batches_of(spec: Spec, stored: Mapping[str, int] | None = None) -> list[Batch]:
    """The batches of all grids, in order.

    ``stored`` gives the sizes of shards that exist. Where one holds a run of a grid, that run is a
    batch, even if the release that wrote it cut the grid in another way.
    """
    experiment = digest_of(spec.experiment.to_table())
    runs = [(name, int(name.split("-")[-2]), size) for name, size in (stored or {}).items()]
    batches, recipes = [], []
    for number, grid in enumerate(spec.grids):
        axes = [(name, _axis_digest(axis)) for name, axis in grid.axes.items()]
        recipes.append(digest_of([experiment, model_to_table(grid.model), axes]))
        # A spec may list one grid twice.
        named = partial(_name, grid.model.name, recipes[-1], recipes.count(recipes[-1]))
        own = [(at, at + size) for name, at, size in runs if name == named(at, at + size)]
        for start, stop in _filled(Partition(grid, spec.experiment), own):
            batches.append(Batch(named(start, stop), number, start, stop))
    return batches


def _name(label: str, recipe: str, repeat: int, start: int, stop: int) -> str:
    return shard_name(label, start, [recipe, repeat, start, stop])


def _filled(cut: Partition, stored: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Runs that cover a grid once. Of stored ones that overlap, the earlier in the list stays."""
    kept: list[tuple[int, int]] = []
    for start, stop in stored:
        at = bisect_left(kept, (start, stop))
        if all(last <= start or stop <= first for first, last in kept[max(0, at - 1) : at + 1]):
            kept.insert(at, (start, stop))
    ends = [0, *(end for run in kept for end in run), cut.grid.size]
    gaps = zip(ends[::2], ends[1::2], strict=True)
    return sorted(kept + [run for gap in gaps for run in cut.batches(*gap)])


def _axis_digest(axis: Axis) -> str:
    return hashlib.sha256(repr(axis).encode() if isinstance(axis, Range) else axis.data).hexdigest()


def header_of(spec: Spec) -> Header:
    """The header of the database that a spec gives."""
    if not spec.grids:
        raise FpdaskError(
            "this spec has no models to build. Add a [[models]] table, with a name and a value or "
            "a range for each parameter."
        )
    experiment, models = spec.experiment, spec.models
    columns = normalise(np.empty((0, len(experiment.components))), experiment)
    labels = entry_labels(spec.grids[0], 0, 0, parameters_of(models.values(), experiment))
    labels["model"] = np.array(list(models))[:0]
    return Header.of(make_database(experiment, models.values(), columns | labels, spec.select))
