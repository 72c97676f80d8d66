"""How a spec is cut into batches, each of which is one shard, or one chunk of a lazy Dataset."""

import hashlib
import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpdask.database.header import Header, digest_of
from fpdask.database.schema import entry_labels, make_database, normalise, parameters_of
from fpdask.database.spec import Grid, Spec
from fpdask.database.tolerance import interpolation_columns
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Experiment
from fpdask.materials.energies.catalogue import model_to_table
from fpdask.materials.ranges import Axis, Range
from fpdask.wording import option

CHUNK_BYTES = 2**25  # above this, malloc stops reusing memory and each chunk costs page faults
# The solver predicts entries from others of their batch, so a large batch costs least for each. The
# largest takes about a second on a coarse mesh, and a finer mesh gets fewer entries in proportion.
_LARGEST_SOLVED = 16_384
_SMALLEST_SOLVED = 512  # on any mesh; with fewer, too few entries are left to be predicted
_SMALLEST_HALF = 1_024  # a grid is cut in two for a second worker, into parts of at least this size
_MOST_BATCHES = 500_000
# Processors work out a logarithmic range, or a mesh, alike to within this share.
ROUNDING = 1e-13


class Batch(NamedTuple):
    """A run of one grid's entries, which becomes the shard of this name."""

    name: str
    grid: int
    start: int
    stop: int


def shard_name(label: str, start: int, recipe: object) -> str:
    """A file name that only a shard made in the same way will have."""
    return f"{label_of(label)}-{start:010d}-{digest_of(recipe)[:16]}.nc"


def label_of(model: str) -> str:
    """A model's name as the names of its shards begin with it."""
    return re.sub(r"[ +]+", "_", model)


def start_of(name: str) -> int:
    """The position in its grid of the first entry of the shard of this name."""
    return int(name.split("-")[-2])


def batch_size(grid: Grid, experiment: Experiment) -> int:
    """The most entries in a batch. Only the grid and the experiment decide, never the workers."""
    size = max(_SMALLEST_HALF, grid.size / 2)
    if experiment.effort:
        # A box with more than two axes is shorter along each, so that its entries are predicted
        # less well. They take about twice as long for each further axis.
        further_axes = max(0, sum(len(axis) > 1 for axis in grid.axes.values()) - 2)
        largest = _LARGEST_SOLVED / experiment.effort / 2**further_axes
        size = min(size, max(_SMALLEST_SOLVED, largest))
    fits_a_chunk = max(1, CHUNK_BYTES // (8 * (len(experiment.components) + 8)))
    return min(math.ceil(size), fits_a_chunk, grid.size)


def _batch_edges(grid: Grid, experiment: Experiment) -> list[int]:
    size = batch_size(grid, experiment)
    if grid.size / size > _MOST_BATCHES:
        raise FpdaskError(
            f"{grid.size:,} entries are too many for one database. Lower "
            f"{option('samples')} or the counts."
        )
    return edges_of(grid, size, 0, grid.size)


def edges_of(grid: Grid, size: int, start: int, stop: int) -> list[int]:
    """Cut entries into runs of at most ``size``. Each is a box in the grid, if the whole is one."""
    blocks = block_sizes(grid)
    row = max(block for block in blocks if block <= size)
    outer = min((block for block in blocks if block > size), default=grid.size)
    boundaries = [start, *range(start - start % outer + outer, stop, outer), stop]
    edges = [start]
    for first, last in pairwise(boundaries):
        rows = -((first - last) // row)
        parts = -(-rows // (size // row))
        edges += [min(last, first + row * (rows * n // parts)) for n in range(1, parts + 1)]
    return edges


def block_sizes(grid: Grid) -> list[int]:
    """The entries of the whole grid, of one step along its first axis, and so on down to 1."""
    lengths = [len(axis) for axis in grid.axes.values()]
    return [math.prod(lengths[axis:]) for axis in range(len(lengths) + 1)]


def _between(edges: list[int], start: int, stop: int) -> list[tuple[int, int]]:
    inner = edges[bisect_right(edges, start) : bisect_left(edges, stop)]
    return list(pairwise([start, *inner, stop])) if start < stop else []


def batches_of(
    spec: Spec, stored: Mapping[str, int] | None = None, grid_of: Mapping[str, int] | None = None
) -> list[Batch]:
    """The batches of all grids, in order.

    ``stored`` gives the sizes of shards that exist. Where one holds a run of a grid, that run is a
    batch of its name, even if the release that wrote it cut the grid in another way. ``grid_of``
    gives the grid of those stored shards whose names do not show it.
    """
    namings = zip(_namings(spec, _axis_digest), _namings(spec, _released_digest), strict=True)
    runs = {name: (start_of(name), start_of(name) + size) for name, size in (stored or {}).items()}
    batches, grid_of = [], grid_of or {}
    for number, (named, named_before) in enumerate(namings):
        own: dict[tuple[int, int], str] = {}
        for name, run in runs.items():
            if grid_of.get(name) == number or name in (named(*run), named_before(*run)):
                own.setdefault(run, name)
        for run in _filled(_batch_edges(spec.grids[number], spec.experiment), list(own)):
            batches.append(Batch(own.get(run) or named(*run), number, *run))
    return batches


def _namings(spec: Spec, axis_digest: Callable[[Axis], str]) -> Iterator[Callable[[int, int], str]]:
    """For each grid, the function that names the shard of a run."""
    experiment, recipes = digest_of(spec.experiment.to_table()), []
    tolerance = [spec.tolerance] if spec.tolerance else []
    for grid in spec.grids:
        axes = [(name, axis_digest(axis)) for name, axis in grid.axes.items()]
        recipes.append(digest_of([experiment, model_to_table(grid.model), axes, *tolerance]))
        # A spec may list one grid twice.
        yield partial(_name, grid.model.name, recipes[-1], recipes.count(recipes[-1]))


def _name(label: str, recipe: str, repeat: int, start: int, stop: int) -> str:
    return shard_name(label, start, [recipe, repeat, start, stop])


def _filled(edges: list[int], stored: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Runs that cover a grid once. Of stored ones that overlap, the earlier in the list stays."""
    kept: list[tuple[int, int]] = []
    for start, stop in stored:
        at = bisect_left(kept, (start, stop))
        if all(last <= start or stop <= first for first, last in kept[max(0, at - 1) : at + 1]):
            kept.insert(at, (start, stop))
    ends = [0, *(end for run in kept for end in run), edges[-1]]
    gaps = zip(ends[::2], ends[1::2], strict=True)
    return sorted(kept + [run for gap in gaps for run in _between(edges, *gap)])


def is_logarithmic(axis: Axis) -> bool:
    """Whether an axis lists a logarithmic range, whose inner values depend on the processor."""
    if isinstance(axis, Range) or len(axis) < 3 or np.sign(axis[0]) * np.sign(axis[-1]) <= 0:
        return False
    return np.allclose(axis, np.geomspace(axis[0], axis[-1], len(axis)), ROUNDING, atol=0)


def _axis_digest(axis: Axis) -> str:
    """A hash that is the same on every processor: that of a logarithmic range is of its ends."""
    if not isinstance(axis, Range) and is_logarithmic(axis):
        axis = Range(float(axis[0]), float(axis[-1]), len(axis), is_log=True)
    return _released_digest(axis)


def _released_digest(axis: Axis) -> str:
    """The hash of an axis in the names that releases up to 0.2.0 gave."""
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
    if spec.tolerance:
        columns |= interpolation_columns(np.empty(0), spec.tolerance)
    labels = entry_labels(spec.grids[0], 0, 0, parameters_of(models.values(), experiment))
    labels["model"] = np.array(list(models))[:0]
    db = make_database(experiment, models.values(), columns | labels, spec.select, spec.tolerance)
    return Header.of(db)
