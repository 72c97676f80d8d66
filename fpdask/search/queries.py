"""Checking what a user searches for, and scaling it to unit length."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.schema import component_labels
from fpdask.errors import FpdaskError


@dataclass(frozen=True)
class Queries:
    """Measurements over (query, component), weighted and scaled like fingerprints."""

    parts: Mapping[str, slice]  # kind → its components
    unit: Floats  # √weight × value, each part of unit length; 0 where not measured
    root_weights: Floats  # √weight, at most 1 in each part; a single row if every query shares it
    length: Mapping[str, Floats]  # kind → the length divided out; 0 if none of it was measured
    weight_scale: Mapping[str, Floats]  # kind → the factor divided out of `root_weights`

    def __len__(self) -> int:
        return len(self.unit)

    def __getitem__(self, rows: slice | Ints) -> "Queries":
        return replace(
            self,
            unit=self.unit[rows],
            root_weights=self.root_weights
            if len(self.root_weights) == 1
            else self.root_weights[rows],
            length={kind: column[rows] for kind, column in self.length.items()},
            weight_scale={kind: column[rows] for kind, column in self.weight_scale.items()},
        )


@dataclass(frozen=True)
class QueryLayout:
    """The dimensions and labels that the user gave the queries."""

    sizes: Mapping[Hashable, int]
    coords: Mapping[Hashable, xr.Variable]

    def avoiding(self, taken: Collection[Hashable]) -> "QueryLayout":
        """Rename what would clash in a result, as when the queries are entries themselves."""
        if not self.coords and not any(dim in taken for dim in self.sizes):
            return self

        used = {*taken, *self.sizes, *self.coords}
        renamed: dict[Hashable, Hashable] = {}
        for name in dict.fromkeys([*self.sizes, *self.coords]):
            if name in taken:
                wanted = "query" if name == "entry" and "query" not in used else f"query_{name}"
                renamed[name] = unused_name(wanted, "query_", used)
                used.add(renamed[name])

        def free(name: Hashable) -> Hashable:
            return renamed.get(name, name)

        coords = {
            free(name): xr.Variable([free(dim) for dim in label.dims], label.data, label.attrs)
            for name, label in self.coords.items()
        }
        return QueryLayout({free(dim): size for dim, size in self.sizes.items()}, coords)


def unused_name(name: str, prefix: str, used: Collection[Hashable]) -> str:
    """The name itself if it is free, and otherwise with the prefix as often as it takes."""
    while name in used:
        name = prefix + name
    return name


def read_queries(
    queries: ArrayLike, weights: ArrayLike | None, db: xr.Dataset
) -> tuple[Floats, Floats, QueryLayout]:
    """Values over (query, component), weights that broadcast to them, and the user's labels."""
    if isinstance(queries, xr.DataArray) and "component" in queries.dims:
        _check_labels(queries, db, "queries")
        queries = queries.transpose(..., "component")
        coords = {k: v.variable for k, v in queries.coords.items() if "component" not in v.dims}
        layout = QueryLayout({dim: queries.sizes[dim] for dim in queries.dims[:-1]}, coords)
        values = _numbers(queries, "queries")
    elif isinstance(queries, xr.DataArray):
        raise FpdaskError(
            f"the queries have the dimensions {queries.dims}. Rename the one that runs along "
            "the fingerprint to 'component'."
        )
    else:
        values = _numbers(queries, "queries")
        if values.ndim not in (1, 2):
            raise FpdaskError(
                f"the queries have {values.ndim} dimensions. Give an array over (query, "
                "component), or a DataArray with a 'component' dimension."
            )
        values = np.atleast_2d(values)
        layout = QueryLayout({"query": len(values)}, {})
    _check_values(values, db.sizes["component"])
    factors = _read_weights(weights, values.shape, layout, db)
    return values.reshape(-1, values.shape[-1]), factors, layout


def scale_queries(values: Floats, weights: Floats, parts: Mapping[str, slice]) -> Queries:
    """Weight and normalise each part over the components that were measured."""
    values = np.ascontiguousarray(values)
    missing = np.isnan(values)
    root_weights = np.where(missing, 0.0, np.sqrt(weights))
    unit = np.where(missing, 0.0, values)
    _refuse(
        ~root_weights.any(axis=1), "has no measured component with a weight. Give it some values"
    )
    length, weight_scale = {}, {}
    for kind, part in parts.items():
        weight_scale[kind] = _divide_out(root_weights[:, part], root_weights[:, part].max(axis=1))
        unit[:, part] *= root_weights[:, part]
        # Dividing by the peak first keeps the squares from overflowing or vanishing.
        peak = _divide_out(unit[:, part], np.abs(unit[:, part]).max(axis=1))
        _refuse(
            (peak == 0) & (weight_scale[kind] > 0),
            f"has only zeros for its {kind}s. Check the data; what was not measured is NaN",
        )
        with np.errstate(over="ignore"):
            length[kind] = peak * _divide_out(unit[:, part], row_lengths(unit[:, part]))
    return Queries(
        parts,
        unit,
        root_weights[:1].copy() if (root_weights == root_weights[0]).all() else root_weights,
        length,
        weight_scale,
    )


def row_lengths(rows: Floats) -> Floats:
    """Summed pairwise along each row, so that no row's length depends on the other rows."""
    return np.sqrt(np.square(rows, order="C").sum(axis=1))


def _divide_out(rows: Floats, factors: Floats) -> Floats:
    rows /= np.where(factors > 0, factors, 1.0)[:, None]
    return factors


def _refuse(faulty: Bools | np.bool_, fault: str) -> None:
    if faulty.any():
        which = "the query" if np.size(faulty) == 1 else f"query {np.argmax(faulty)}"
        raise FpdaskError(f"{which} {fault}.")


def _numbers(given: ArrayLike, what: str) -> Floats:
    if type(given) is np.ndarray and given.dtype == float:
        return given
    try:
        array = np.asanyarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError):
        raise FpdaskError(
            f"the {what} must be an array of real numbers with rows of one length, and this "
            f"{type(given).__name__} is not. Give such an array, or nothing but Measurements."
        ) from None


def _check_values(values: Floats, components: int) -> None:
    if values.size == 0:
        raise FpdaskError("the queries are empty. Give at least one measurement.")
    if values.shape[-1] != components:
        is_transposed = values.ndim == 2 and len(values) == components
        raise FpdaskError(
            f"a query has {values.shape[-1]} components, but the database has {components}. "
            + (
                "Transpose the array to (query, component)."
                if is_transposed
                else "Give a value for each of the database's, and NaN where none was measured."
            )
        )
    infinite = np.isinf(values).any(axis=-1).ravel()
    _refuse(infinite, "has an infinite value. Make it NaN to leave that component out")


def _check_labels(given: xr.DataArray, db: xr.Dataset, what: str) -> None:
    if given.sizes.get("component") != db.sizes["component"]:
        return  # the check of the shape has the better message
    for name in ("component", *component_labels(db)):
        if name in given.coords and name in db.coords and given[name].dims == ("component",):
            theirs, ours = given[name].values, db[name].values
            if theirs.dtype.kind in "iuf" and ours.dtype.kind in "iuf":
                same = np.isclose(theirs, ours, rtol=1e-6, atol=0, equal_nan=True)
            else:
                same = theirs.astype(str) == ours.astype(str)
            if not same.all():
                at = np.argmin(same)
                raise FpdaskError(
                    f"component {at} of the {what} has {name} {theirs[at]}, but the database's "
                    f"has {ours[at]}. Give the database's components, in its order."
                )


def _read_weights(
    weights: ArrayLike | None, shape: tuple[int, ...], layout: QueryLayout, db: xr.Dataset
) -> Floats:
    if weights is None:
        return np.ones((1, shape[-1]))
    if isinstance(weights, xr.DataArray):
        weights = _in_order_of(layout, weights, db)
    factors = _numbers(weights, "weights")
    if factors.shape not in (shape, shape[-1:], (1, shape[-1])):
        raise FpdaskError(
            f"the weights have the shape {factors.shape}. Give one for each of the {shape[-1]} "
            f"components, or one for each value of the queries, {shape}."
        )
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise FpdaskError("weights must be finite and not negative. Use 0 to leave a value out.")
    return factors.reshape(-1, shape[-1])


def _in_order_of(layout: QueryLayout, weights: xr.DataArray, db: xr.Dataset) -> ArrayLike:
    _check_labels(weights, db, "weights")
    if weights.dims == ("component",):
        return weights.values
    sizes = {**layout.sizes, "component": db.sizes["component"]}
    for dim, size in weights.sizes.items():
        is_labelled = dim in weights.coords and dim in layout.coords
        if sizes.get(dim) != size or (is_labelled and not layout.coords[dim].equals(weights[dim])):
            raise FpdaskError(
                f"the weights' dimension {dim!r} is not one of the queries', or has other "
                "labels. Align the two first."
            )
    return weights.variable.set_dims(sizes).transpose(*sizes).values
