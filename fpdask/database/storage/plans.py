"""What a save has to write: the shards of a spec, or of whatever a Dataset holds."""

import socket
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize

import fpdask
from fpdask.cluster.workers import Progress, check_version, folder_error, run_tasks
from fpdask.database.batches import CHUNK_BYTES, Batch, batches_of, header_of, shard_name
from fpdask.database.graph import finish_batches, most_tasks
from fpdask.database.header import Columns, Header, check_storable
from fpdask.database.labels import as_dask
from fpdask.database.lazy import origin_of
from fpdask.database.schema import entry_labels
from fpdask.database.spec import Spec
from fpdask.database.storage.checksums import Shard, write_shard
from fpdask.database.storage.netcdf import DamagedError
from fpdask.database.storage.recognition import Spans, grids_by_content, with_stored_experiment
from fpdask.database.storage.schema import StorageSchema
from fpdask.errors import FpdaskError, PermanentError

OnShard = Callable[[Shard], object]


@dataclass(frozen=True)
class Destination:
    """Where shards go. It travels to workers, some of which may join after the first checks."""

    folder: Path
    version: str
    durable: bool  # shards that wait to be joined need not be: a resumed save checks them
    schema: StorageSchema

    def check(self) -> None:
        who = f"a worker on {socket.gethostname()}"
        check_version(who, fpdask.__version__, self.version)
        if not self.folder.is_dir():
            raise folder_error(who, self.folder)

    def write(self, name: str, header: Header, columns: Columns) -> Shard:
        return write_shard(self.folder / name, header, columns, durable=self.durable)


class SpecPlan:
    """A shard for each batch, written by the task that completes the batch."""

    def __init__(self, spec: Spec, refining: Progress | None = None) -> None:
        self.refining = refining  # is told how far a build with a tolerance has chosen its solves
        self.spec, self.header, self.size = spec, header_of(spec), spec.size
        check_storable(self.header)

    @property
    def shows_its_refinement(self) -> bool:
        return self.refining is not None and self.spec.tolerance is not None

    @cached_property
    def batches(self) -> dict[str, Batch]:
        return {batch.name: batch for batch in batches_of(self.spec)}

    @property
    def shards(self) -> dict[str, int]:
        return {name: batch.stop - batch.start for name, batch in self.batches.items()}

    @property
    def tasks(self) -> int:
        """How many workers it can keep busy, at most."""
        return most_tasks(self.spec, self.batches.values())

    def keep(self, stored: Mapping[str, int], published: Spans, waiting: Spans) -> None:
        """Cut the grids so that the ``stored`` shards, with their sizes, stay of use.

        Those that another kind of processor built are among the ``published`` and the ``waiting``.
        """
        self.spec = with_stored_experiment(self.spec, [*published.values(), *waiting.values()])
        self.header, batches = header_of(self.spec), batches_of(self.spec, stored)
        known = {batch.name: batch.grid for batch in batches}
        if found := grids_by_content(self.spec, published, waiting, known):
            batches = batches_of(self.spec, stored, found)
        self.batches = {batch.name: batch for batch in batches}

    def headers(self, schema: StorageSchema) -> dict[str, Header]:
        """The header that each shard will have."""
        empty = {name: column.values for name, column in self.header.columns.items()}
        grids = range(len(self.spec.grids))
        stored = [schema.simulated(_grid_header(self.spec, grid), empty)[0] for grid in grids]
        return {name: stored[batch.grid] for name, batch in self.batches.items()}

    def write(self, names: Collection[str], destination: Destination, on_shard: OnShard) -> None:
        batches = [self.batches[name] for name in names]
        finish_batches(
            self.spec, batches, partial(_store_batch, destination), on_shard, self.refining
        )


@lru_cache(maxsize=4)
def _grid_header(spec: Spec, grid: int) -> Header:
    return header_of(replace(spec, grids=(spec.grids[grid],)))


def _store_batch(destination: Destination, spec: Spec, batch: Batch, columns: Columns) -> Shard:
    destination.check()
    grid, header = spec.grids[batch.grid], _grid_header(spec, batch.grid)
    labels = entry_labels(grid, batch.start, batch.stop, grid.axes)
    return destination.write(batch.name, *destination.schema.simulated(header, columns | labels))


class DatasetPlan:
    """Shards of equal size, cut from the Dataset's own arrays."""

    def __init__(self, db: xr.Dataset) -> None:
        if not db.sizes["entry"] or not db["load"].size:
            raise FpdaskError("this selection of the database is empty. Widen it.")
        db = db.assign({name: _as_text(v) for name, v in db.variables.items() if _is_text(v)})
        self.header, self.size = Header.of(db), db.sizes["entry"]
        check_storable(self.header)
        if db["model"].dims != ("entry",) or db["model"].dtype.kind != "U":
            raise FpdaskError("model must name each entry's model. Open files with open_database.")
        self.step = max(1, CHUNK_BYTES // self.header.entry_bytes)
        self.arrays = {name: as_dask(db.variables[name], self.step) for name in self.header.columns}
        recipe = [self.header.digest, tokenize(self.arrays), self.step]
        self.shards = {
            shard_name("entries", start, [recipe, start]): min(self.step, self.size - start)
            for start in range(0, self.size, self.step)
        }

    def keep(self, stored: Mapping[str, int], published: Spans, waiting: Spans) -> None:
        """A Dataset is only ever cut in one way."""

    def headers(self, schema: StorageSchema) -> dict[str, Header]:
        return dict.fromkeys(self.shards, schema.applied(self.header))

    def write(self, names: Collection[str], destination: Destination, on_shard: OnShard) -> None:
        wanted = {number: name for number, name in enumerate(self.shards) if name in names}
        token = uuid.uuid4().hex
        arrays: list[Any] = list(self.arrays.values())
        chunks = list(zip(*(dask.core.flatten(a.__dask_keys__()) for a in arrays), strict=True))
        shared = DataNode(f"header-{token}", (self.header, destination))
        keys = {(f"save-{token}", number): name for number, name in wanted.items()}
        layer: dict[Any, Any] = {shared.key: shared}
        for key, name in keys.items():
            values = List(*map(TaskRef, chunks[key[1]]))
            layer[key] = Task(key, _copy_shard, TaskRef(shared.key), name, values)
        graph = HighLevelGraph.from_collections(f"save-{token}", layer, arrays)
        try:
            run_tasks(graph.cull(set(keys)), keys, on_shard)
        except DamagedError as error:  # of a database that these entries are read from
            raise PermanentError(str(error)) from None


def _is_text(variable: xr.Variable) -> bool:
    """Whether it is text held as Python objects, as pandas and `where` leave it."""
    return variable.dtype.kind in "OT" and all(isinstance(x, str) for x in variable.values.flat)


def _as_text(variable: xr.Variable) -> xr.Variable:
    return xr.Variable(variable.dims, np.array(variable.values.tolist(), str), variable.attrs)


def _copy_shard(shared: tuple[Header, Destination], name: str, values: list[Any]) -> Shard:
    header, destination = shared
    destination.check()
    columns = {
        key: np.asarray(value, column.dtype)
        for (key, column), value in zip(header.columns.items(), values, strict=True)
    }
    return destination.write(name, destination.schema.applied(header), columns)


Plan = SpecPlan | DatasetPlan


def plan_for(db: xr.Dataset) -> Plan:
    """An unchanged build is saved from its spec, and anything else as it stands."""
    origin = origin_of(db)
    return SpecPlan(origin) if isinstance(origin, Spec) else DatasetPlan(db)
