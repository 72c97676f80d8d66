"""A spec as a lazy database, whose chunks are delayed batches of simulations."""

from collections.abc import Sequence
from operator import getitem
from typing import Any

import xarray as xr
from dask.task_spec import TaskRef

from fpdask.database.batches import batches_of, header_of
from fpdask.database.graph import Graph
from fpdask.database.header import digest_of
from fpdask.database.lazy import lazy_column, record_origin
from fpdask.database.schema import spec_labels
from fpdask.database.spec import ModelChoice, SpecLike, load_spec
from fpdask.files import PathLike


def build_database(
    spec: SpecLike,
    *,
    mesh: PathLike | None = None,
    samples: int | None = None,
    models: Sequence[ModelChoice] | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """Describe the database of a spec. Nothing is simulated until it is saved or computed.

    Parameters
    ----------
    spec
        A preset's name, the path of a TOML file, a dict like that file, or a loaded spec.
    mesh, samples, models
        Another mesh, count of every range, or choice of models, as for `load_spec`.
    tolerance
        Entries may be interpolated between solved ones, to within this distance between normalised
        fingerprints. Without one, here or in the spec, every entry is solved.

    Returns
    -------
    xarray.Dataset
        Lazy throughout. Its coordinates can be computed without simulating. Each computation of
        its variables simulates again, so store it with `save_database`, or ``persist`` it.
    """
    loaded = load_spec(spec, mesh=mesh, samples=samples, models=models, tolerance=tolerance)
    header, batches = header_of(loaded), batches_of(loaded)
    token = digest_of(batches)[:32]
    graph = Graph(loaded, token)
    keys = graph.add_columns(batches)
    sizes = [batch.stop - batch.start for batch in batches]

    def column(name: str) -> Any:
        return lazy_column(
            header, name, token, sizes, lambda i: (getitem, TaskRef(keys[i]), name), graph.layers
        )

    columns = {name: column(name) for name in header.columns if name not in header.coordinates}
    return record_origin(header.dataset(columns | spec_labels(loaded, token)), loaded)
