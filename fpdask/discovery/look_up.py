"""`match`, `scores` and `posterior`, for arrays of fingerprints and for a `Measurement` alike."""

import sys
import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fpdask.database.schema import without_masked_components
from fpdask.database.storage.open import DatabaseLike, as_database
from fpdask.errors import FpdaskError, located
from fpdask.search import match as matching
from fpdask.search import score_map
from fpdask.search.index.index import Index
from fpdask.search.request import ModelNames
from fpdask.wording import listed, option

if TYPE_CHECKING:
    from fpdask.measurements.measurement import Measurement

    Queries = ArrayLike | Measurement | Mapping[Any, Measurement] | Sequence[Measurement]

Weights = ArrayLike | Mapping[str, float]


def match(
    db: DatabaseLike | Index,
    queries: "Queries",
    *,
    k: int = 1,
    weights: Weights | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
    sparsity: float = 0.0,
    displacement_penalty: float | None = None,
    per_model: bool = False,
    compute: bool = True,
    length: float | None = None,
    thickness: float | None = None,
) -> xr.Dataset:
    """Find the entries that score highest for each query, in one pass or through an index.

    The score is the mean of the cosines of the force part and of the displacement part. Of
    entries whose scores are equal to rounding, the earliest comes first.

    Parameters
    ----------
    db
        A database or any selection of one, a path, a list of these, or an index.
    queries
        A `Measurement`, which is interpolated to the database's loads, or a dict or list of them,
        which gives the dimension ``measurement``. Or raw or normalised values over (query,
        component), one such row, or a DataArray with a ``component`` dimension. NaN marks a
        component that was not measured.
    k
        How many entries to return for each query, if there are that many.
    weights
        A factor on each component's square, over (component) or (query, component). For a
        `Measurement`, as in `discover`.
    models, exclude
        Search and read only these models; leave these out.
    sparsity
        Taken off the score for each stiffness parameter that is not zero.
    displacement_penalty
        λ, to score by force cosine − λ‖u_entry − u_measured‖. This needs raw displacements.
    per_model
        Also return the best entry of each model.
    compute
        If false, the result is lazy. It then has ``k`` ranks and every model that is searched,
        with the entry -1 where there is none.
    length, thickness
        The size of a `Measurement`'s specimen, if it is not the database's.

    Returns
    -------
    xarray.Dataset
        Over (query, rank): ``entry`` (a position in ``db``), ``score``, ``scale`` (the factor on
        that entry's stiffnesses), ``model``, and the parameters as simulated. A DataArray's own
        dimensions stand in for ``query``. With ``per_model``, also ``model_entry``,
        ``model_score`` and so on over (query, model); each rank's model is then ``entry_model``.
        Both ``db.isel(entry=hits.entry)`` and ``db.sel(entry=hits.entry)`` give the winners.
    """
    db, values, factors = _as_arrays(db, queries, weights, length, thickness)
    hits = matching.match(
        db,
        values,
        k=k,
        weights=factors,
        models=models,
        exclude=exclude,
        sparsity=sparsity,
        displacement_penalty=displacement_penalty,
        per_model=per_model,
        compute=compute,
    )
    _warn_of_renamed_labels(queries, hits)
    return hits


def scores(
    db: DatabaseLike | Index,
    queries: "Queries",
    *,
    model: str | None = None,
    weights: Weights | None = None,
    sparsity: float = 0.0,
    displacement_penalty: float | None = None,
    length: float | None = None,
    thickness: float | None = None,
) -> xr.DataArray:
    """The score of every entry, as a lazy array with the entries' labels.

    Parameters
    ----------
    db, queries, weights, sparsity, displacement_penalty, length, thickness
        As for `match`.
    model
        Keep this model alone, and lay its scores out as `grid` does.

    Returns
    -------
    xarray.DataArray
        Over ``entry``, or over the model's parameters, after the dimensions of the queries if
        there are several. NaN where an entry failed, or where the grid has none.

    Examples
    --------
    >>> scores(db, measurement, model="demiray").plot()  # doctest: +SKIP
    """
    stored, values, factors = _as_arrays(_dataset(db), queries, weights, length, thickness)
    options: Any = {"sparsity": sparsity, "displacement_penalty": displacement_penalty}
    return score_map.scores(stored, values, model=model, weights=factors, **options)


def posterior(
    db: DatabaseLike | Index,
    measurement: "Queries",
    *,
    weights: Weights | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
    length: float | None = None,
    thickness: float | None = None,
) -> xr.DataArray:
    """The probability of every entry, given a measurement whose noise is not known.

    Beforehand each model is as likely as any other, and so is each of a model's entries.

    Parameters
    ----------
    db, weights, models, exclude, length, thickness
        As for `match`.
    measurement
        A `Measurement`, or one value for each of the database's components. Or a batch, as for
        `match`, which is weighed in one pass.

    Returns
    -------
    xarray.DataArray
        Lazy weights over ``entry`` that sum to 1, with the entries' labels. The dimensions of a
        batch come first.

    Examples
    --------
    >>> posterior(db, measurement).groupby("model").sum()  # doctest: +SKIP
    """
    from fpdask.search.posterior import posterior as weigh

    stored, values, factors = _as_arrays(_dataset(db), measurement, weights, length, thickness)
    return weigh(stored, values, weights=factors, models=models, exclude=exclude)


def _dataset(db: DatabaseLike | Index) -> xr.Dataset:
    return db.database if isinstance(db, Index) else as_database(db)


def _as_arrays(
    db: Any, queries: Any, weights: Any, length: float | None, thickness: float | None
) -> tuple[Any, ArrayLike, ArrayLike | None]:
    """The database, and the queries and weights as arrays over its components."""
    batch = _measurements_in(queries)
    if batch is None:
        if length is not None or thickness is not None:
            raise FpdaskError(
                f"{option('length')} and {option('thickness')} go with a Measurement. "
                "Leave them out."
            )
        return db, queries, weights

    from fpdask.discovery.choices import Choices
    from fpdask.discovery.targets.align import align

    if weights is not None and not isinstance(weights, str | Mapping):
        raise FpdaskError(
            'a Measurement is weighted by its tests: "equal", "plain", or as in {"uniaxial": 2}.'
        )
    choices = Choices(weights=weights, length=length, thickness=thickness)
    stored = without_masked_components(_dataset(db))
    is_batch = isinstance(queries, Mapping | list | tuple)
    rows, factors = [], []
    for label, measurement in batch.items():
        with located(f"measurement {label}") if is_batch else nullcontext():
            target = align(measurement, stored, choices)
        for text in (finding.message for finding in target.findings):
            warnings.warn(f"measurement {label}: {text}" if is_batch else text, stacklevel=3)
        assert target.query is not None
        rows.append(target.query.values)
        factors.append(target.query.weights)
    db = db if isinstance(db, Index) and stored is db.database else stored
    if not is_batch:
        return db, rows[0], factors[0]
    labels = pd.Index(list(batch), tupleize_cols=False)
    values = xr.DataArray(rows, {"measurement": labels}, ("measurement", "component"))
    return db, values, [np.ones(len(rows[0])) if each is None else each for each in factors]


def _measurements_in(queries: object) -> "Mapping[Hashable, Measurement] | None":
    """The measurements by their labels, or None if the queries are something else."""
    # Whoever holds a Measurement has imported it, and a look-up of arrays need not.
    module = sys.modules.get("fpdask.measurements.measurement")
    if module is None:
        return None
    if isinstance(queries, module.Measurement):
        return {0: queries}
    batch = dict(enumerate(queries)) if isinstance(queries, list | tuple) else queries
    if not isinstance(batch, Mapping) or not batch:
        return None
    return batch if all(isinstance(each, module.Measurement) for each in batch.values()) else None


def _warn_of_renamed_labels(queries: object, hits: xr.Dataset) -> None:
    """Release 0.1 left a query's labels their names, where the winners' parameters now stand."""
    if not isinstance(queries, xr.DataArray):
        return
    always_renamed = {"entry", "score", "scale", "model"}
    always_renamed |= {"model_entry", "model_score", "model_scale"}
    names = [
        str(name)
        for name, label in queries.coords.items()
        if name in hits.data_vars and name not in always_renamed and "component" not in label.dims
    ]
    if names:
        warnings.warn(
            f"the queries and the database both have {listed(names)}. In the result, {names[0]} is "
            f"the winner's and query_{names[0]} the query's, where fpdask 0.1 had the query's "
            "under the plain name. Rename or drop the queries' labels to say which you mean.",
            stacklevel=3,
        )
