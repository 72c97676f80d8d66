"""Discovery for a Dataset of force curves, such as an instrument's map, chunk by chunk on dask."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.cluster.settings import blas_threads
from fpdask.cluster.workers import compute
from fpdask.database.descriptions import described
from fpdask.discovery.choices import Choices
from fpdask.discovery.contact import curves as reasons
from fpdask.discovery.contact.answers import CurveLookUp
from fpdask.discovery.contact.curves import (
    before_a_fall,
    depths_and_faults,
    loading_parts,
)
from fpdask.discovery.contact.database import check_depth, own_database
from fpdask.discovery.contact.entries import Entries
from fpdask.discovery.contact.shapes import (
    SIZES,
    Shape,
    name_from_sizes,
    shape_of,
    stored_shape,
)
from fpdask.discovery.fitting.search import models_to_scan
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.axisymmetric import SHAPES, name_of
from fpdask.measurements.contact_tests.maps import STRESS_UNIT, chunk_sizes
from fpdask.measurements.tables.units import unit_of_kind
from fpdask.wording import option

_ONLY_FOR_ONE_CURVE = ("weights", "top", "refine")
_POINT = "point"
_POINTS_IN_A_CHUNK = 2**21  # 16 MB of each variable, and a second of work
_POINTS_AT_ONCE = 2**18  # within a task, so that arrays over (curve, point) stay in the cache
# The database reaches this quantile of the depths, so that a few bad curves do not set its range.
_DEEP_QUANTILE = 0.98
_DESCRIPTIONS = {
    "shear_modulus": {"long_name": "shear modulus"},
    "contact": {"long_name": "travel at first touch", "units": "mm"},
    "r2": {"long_name": "R²"},
    "reason": {"long_name": "why a curve has no answer, or what is doubtful in it"},
}


def discover_curves(curves: xr.Dataset, db: xr.Dataset | None, choices: Choices) -> xr.Dataset:
    """Give each curve its material, over the dimensions of the curves other than ``point``."""
    choices.refuse_all_but_contact(has_a_database=db is not None)
    if unserved := [name for name in _ONLY_FOR_ONE_CURVE if getattr(choices, name)]:
        raise FpdaskError(
            f"a map is looked up as a whole, so it does not go with {option(unserved[0])}. Leave "
            "that out, or give one curve as a measurement."
        )
    unit = unit_of_kind(str(curves.attrs.get(STRESS_UNIT, "MPa")), "stress")
    travel, force = _chunked(curves)
    force = force if unit.size == 1 else force / unit.size  # so that over mm² it is in that unit
    sizes = choices.sizes_with({k: curves.attrs[k] for k in SIZES if k in curves.attrs})
    shape = shape_of(_test_of(curves, sizes, db), sizes, db)
    notes = {}
    if db is None:
        db, path = own_database(shape, (0, _depth_of_most(travel, force, shape)), choices)
        notes = {"database": str(path)} if path else {}
    entries = Entries.of(db, "compression", choices.named_models(db))
    look_up = CurveLookUp.of(entries, models_to_scan(db, choices), choices)
    columns = _for_each_curve(look_up, travel, force, look_up.types)
    found = _labelled(columns, look_up, unit.name).assign_attrs(
        test=str(shape), prior=choices.prior, **notes
    )
    return found if curves.chunks else compute(found)[0]


def _chunked(curves: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The travel in mm and the force in N, in chunks of whole curves."""
    for name in ("travel", "force"):
        if name not in curves.variables or _POINT not in curves[name].dims:
            raise FpdaskError(
                f"a Dataset of curves needs `travel` and `force` along the dimension `{_POINT}`, "
                f"and this one has no such `{name}`. Rename yours, or open a map with open_curves."
            )
    if not curves.sizes[_POINT]:
        raise FpdaskError("these curves have no points. Widen the selection.")
    force = _in_our_unit(curves["force"], "force")
    travel = _in_our_unit(curves["travel"], "length")
    force = force.broadcast_like(travel)
    chunks: dict[Any, Any] = {**(force.variable.chunksizes or _chunks_for(force)), _POINT: -1}

    def in_chunks(values: xr.DataArray) -> xr.DataArray:
        """Its labels stay as they are, where `DataArray.chunk` would make them lazy too."""
        return values.copy(data=values.variable.chunk({d: chunks[d] for d in values.dims}).data)

    return in_chunks(travel), in_chunks(force)


def _chunks_for(force: xr.DataArray) -> dict[Any, int]:
    of_the_map = {dim: size for dim, size in force.sizes.items() if dim != _POINT}
    return chunk_sizes(of_the_map, _POINTS_IN_A_CHUNK // max(1, force.sizes[_POINT]))


def _in_our_unit(values: xr.DataArray, kind: str) -> xr.DataArray:
    if values.dtype.kind not in "fiu":
        raise FpdaskError(f"`{values.name}` holds {values.dtype}, and must hold numbers.")
    unit = values.attrs.get("units")
    size = unit_of_kind(str(unit), kind).size if unit else 1.0
    values = values.reset_coords([n for n in ("travel", "force") if n in values.coords], drop=True)
    return values if size == 1 else values * size


def _test_of(curves: xr.Dataset, sizes: Mapping[str, Any], db: xr.Dataset | None) -> str:
    if (stated := str(curves.attrs.get("test"))) in SHAPES:
        return stated
    if db is not None and (shape := stored_shape(db)) is not None:
        return name_of(shape)
    return name_from_sizes(sizes)


def _for_each_curve(
    function: Callable[[Floats, Floats], Mapping[str, np.ndarray]],
    travel: xr.DataArray,
    force: xr.DataArray,
    types: Mapping[str, Any],
) -> dict[str, xr.DataArray]:
    """Lazy columns, from a function of the loading parts of some curves over (curve, point)."""
    columns = xr.apply_ufunc(
        _in_batches,
        travel,
        force,
        kwargs={"function": function, "types": types},
        input_core_dims=[[_POINT], [_POINT]],
        output_core_dims=[[] for _ in types],
        dask="parallelized",
        output_dtypes=list(types.values()),
        keep_attrs="drop_conflicts",
    )
    return dict(zip(types, columns, strict=True))


def _in_batches(
    travel: Floats,
    force: Floats,
    function: Callable[[Floats, Floats], Mapping[str, np.ndarray]],
    types: Mapping[str, Any],
) -> tuple[np.ndarray, ...]:
    travel, force = np.broadcast_arrays(travel, force)
    *shape, points = force.shape
    count = int(np.prod(shape))
    travel, force = travel.reshape(count, points), force.reshape(count, points)
    columns = {name: np.empty(count, dtype) for name, dtype in types.items()}
    step = max(1, _POINTS_AT_ONCE // points)
    # Curves of like length go together, so that the NaN after short ones costs nothing.
    lengths = points - np.isfinite(force)[:, ::-1].argmax(axis=1)
    order = np.argsort(lengths, kind="stable")
    with blas_threads(1):  # the products are small, and further threads would only wait
        for rows in (order[start : start + step] for start in range(0, count, step)):
            some = (np.asarray(x[rows, : lengths[rows].max()], float) for x in (travel, force))
            found = function(*loading_parts(*some))
            for name, column in columns.items():
                column[rows] = found[name]
    return tuple(column.reshape(shape) for column in columns.values())


def _depth_of_most(travel: xr.DataArray, force: xr.DataArray, shape: Shape) -> float:
    """How deep the database has to go, which takes a first pass over the curves."""

    def first_look(travel: Floats, force: Floats) -> dict[str, np.ndarray]:
        travel, force, _ = before_a_fall(travel, force)
        depths, faults = depths_and_faults(travel, force, shape)
        return {"depth": depths, "is_empty": faults == reasons.NO_DATA}

    lazy = _for_each_curve(first_look, travel, force, {"depth": float, "is_empty": bool})
    depths, is_empty = (each.values for each in compute(*lazy.values()))
    if not np.isfinite(depths).any():
        raise FpdaskError(
            f"none of the {np.count_nonzero(~is_empty):,} curves shows a contact. Check that the "
            "travel goes into the body, and that a pressing force is positive."
        )
    usual, deep = np.nanquantile(depths, [0.5, _DEEP_QUANTILE])
    check_depth((0, usual), shape.travel_range(), f"that converges for {shape}")
    return min(deep, shape.travel_range()[1])


def _labelled(columns: Mapping[str, xr.DataArray], look_up: CurveLookUp, unit: str) -> xr.Dataset:
    """As in `match`, a label of the curves whose name is taken gets ``query_`` in front."""
    first = next(iter(columns.values()))
    taken = [name for name in dict.fromkeys([*first.dims, *first.coords]) if name in columns]
    variables = {}
    for name, column in columns.items():
        column = column.rename({label: f"query_{label}" for label in taken})
        column.attrs = dict(_DESCRIPTIONS.get(name) or described(name, look_up.parameters))
        if np.any(look_up.grow_with_the_scale.get(name, False)):
            column.attrs["units"] = unit
        variables[name] = column
    return xr.Dataset(variables)
