"""Making a lazy database from tasks, and knowing it again for as long as it is unchanged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from fpdask.database.header import Header
from fpdask.database.labels import labels_in

_ORIGIN = "fpdask_origin"


@dataclass(frozen=True)
class _Origin:
    """What a Dataset was made from. xarray hands it on to selections, so it has to be compared."""

    made_from: object
    header: str
    arrays: Mapping[str, str | None]  # dask renames an array whenever its values may change
    entries: pd.Index

    def __deepcopy__(self, memo: object) -> "_Origin":
        return self


def lazy_column(
    header: Header,
    name: str,
    token: str,
    sizes: Sequence[int],
    call: Callable[[int], tuple[Any, ...]],
    needs: Mapping[str, Any],
) -> da.Array:
    """A column whose i-th chunk is the function and arguments ``call(i)``, on top of ``needs``.

    ``needs`` holds further layers of the graph, each of which may use the one before it.
    """
    column, array, axis = header.columns[name], f"{name}-{token}", header.axis(name)
    before, after = (0,) * axis, (0,) * (column.ndim - axis - 1)  # the other axes have one chunk
    keys = [(array, *before, number, *after) for number in range(len(sizes))]
    layers = {**needs, array: {key: Task(key, *call(i)) for i, key in enumerate(keys)}}
    dependencies: dict[str, set[str]] = {key: set() for key in layers}
    for earlier, later in pairwise(layers):
        dependencies[later].add(earlier)
    graph = HighLevelGraph(layers, dependencies)
    chunks = [tuple(sizes) if dim == "entry" else (size,) for dim, size in column.sizes.items()]
    return da.Array(graph, array, chunks, meta=column.values)


def record_origin(db: xr.Dataset, made_from: object) -> xr.Dataset:
    """Note what ``db`` was made from, if a change to any of its columns would show."""
    if all((arrays := _array_names(db)).values()):
        db.encoding[_ORIGIN] = _Origin(made_from, Header.of(db).digest, arrays, db.indexes["entry"])
    return db


def origin_of(db: xr.Dataset) -> object | None:
    """The spec or source of ``db``, unless anything in it was selected, added or changed."""
    origin = db.encoding.get(_ORIGIN)
    if origin is None or origin.arrays != _array_names(db):
        return None
    if "entry" not in db.xindexes or not origin.entries.equals(db.indexes["entry"]):
        return None
    return origin.made_from if origin.header == Header.of(db).digest else None


def _array_names(db: xr.Dataset) -> dict[str, str | None]:
    return {
        str(name): _array_name(variable)
        for name, variable in db.variables.items()
        if name != "entry" and (variable.chunks or "entry" in variable.dims)
    }


def _array_name(variable: xr.Variable) -> str | None:
    if (labels := labels_in(variable)) is not None:
        return f"{labels.token} {labels.positions}" if isinstance(labels.positions, range) else None
    return variable.data.name if variable.chunks else None
