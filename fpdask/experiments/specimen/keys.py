"""Reading the keys of a specimen's ``[experiment]`` table, and refusing those that do not fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.experiments.specimen.axisymmetric import Button, Indentation, shape_to_table
from fpdask.experiments.specimen.boundaries import Boundary, read_boundary
from fpdask.experiments.specimen.mesh import (
    Mesh,
    about_the_axis,
    listed_mesh,
    read_mesh,
    with_mixed_cells,
)
from fpdask.experiments.specimen.shapes import Shape

AXISYMMETRIC, MIXED = "axisymmetric", "mixed"
_STATES, _ELEMENTS = ("plane_strain", "plane_stress", AXISYMMETRIC), ("linear", MIXED)
_KEYS_OF_A_WHOLE_SHAPE = ("kind", "shape", "state", "element", "loads", "compressible")
KEYS = (*_KEYS_OF_A_WHOLE_SHAPE, "mesh", "thickness", "length", "markers", "boundary")
_KEYS_OF_A_LISTED_MESH = ({"points", "triangles"}, {"points", "cells"})
_REQUIRED_KEYS = {
    "state": 'state = "plane_strain", "plane_stress" or "axisymmetric"',
    "loads": "loads = [0.1, 0.2, 0.3]",
    "boundary": "an [[experiment.boundary]] table for each support",
}


def read_state(table: Mapping[str, Any]) -> str:
    """The state, after checking that the table has the keys that it needs and none that it bars."""
    for key, example in _REQUIRED_KEYS.items():
        if key not in table:
            raise FpdaskError(f"[experiment] lacks {key}. Add {example}.")
    state = str(table["state"])
    reject_unknown([state], _STATES, "state")
    if state == AXISYMMETRIC and "thickness" in table:
        raise no_thickness_error("thickness")
    return state


def check_keys_of_a_whole_shape(table: Mapping[str, Any], shape: Button | Indentation) -> None:
    name = shape_to_table(shape)["name"]
    if others := [key for key in table if key not in _KEYS_OF_A_WHOLE_SHAPE]:
        raise FpdaskError(
            f"the {name} takes no {others[0]} in [experiment]: its shape has all its sizes, and it "
            'records only the force. Remove that, or give a mesh with state = "axisymmetric".'
        )
    for key, only in (("state", AXISYMMETRIC), ("element", MIXED)):
        if table.get(key, only) != only:
            raise FpdaskError(f'the {name} always has {key} = "{only}". Remove that key.')
    if "loads" not in table:
        lowest, highest = shape.travel_range()
        raise FpdaskError(
            f"[experiment] lacks loads, the travel into the body. Add some from {lowest:.4g} to "
            f"{highest:.4g}, as in loads = {{ from = 0.0, to = {highest / 2:.4g}, count = 11 }}."
        )


def no_thickness_error(key: str) -> FpdaskError:
    return FpdaskError(
        f"an axisymmetric specimen takes no {key}: its forces are those on the whole body. Leave "
        "that out."
    )


def read_compressible(table: Mapping[str, Any], state: str) -> bool:
    """The key by which a stored body of revolution says that its models have ``theta_vol``."""
    if "compressible" not in table:
        return False
    if state != AXISYMMETRIC or table["compressible"] is not True:
        raise FpdaskError(
            "the state and the models decide whether a specimen is compressible. Remove that key."
        )
    return True


def _is_mixed(table: Mapping[str, Any]) -> bool:
    """Whether an ``[experiment]`` table chooses the mixed element."""
    state = table["state"]
    element = str(table.get("element", MIXED if state == AXISYMMETRIC else _ELEMENTS[0]))
    reject_unknown([element], _ELEMENTS, "element")
    if state == AXISYMMETRIC and element != MIXED:
        raise FpdaskError(
            f'{element} triangles lock in an axisymmetric body. Write element = "{MIXED}".'
        )
    if state == "plane_stress" and element == MIXED:
        raise FpdaskError(
            "a sheet in plane_stress does not lock, and has no mixed element. Leave element out."
        )
    return element == MIXED


def mesh_in(table: Mapping[str, Any], shape: Shape | None, folder: Path | None) -> Mesh:
    """The mesh that a spec lists in full, names as a file, or leaves to its shape."""
    written, mixed = table.get("mesh"), _is_mixed(table)
    axisymmetric = table["state"] == AXISYMMETRIC
    if isinstance(written, Mapping) and set(written) in _KEYS_OF_A_LISTED_MESH:
        mesh = listed_mesh(written, mixed=mixed)
    elif isinstance(written, str | Path) and folder is not None:
        mesh = read_mesh(folder / written, mixed=mixed, axisymmetric=axisymmetric)
    elif written is None and shape is not None:
        mesh = with_mixed_cells(shape.make_mesh()) if mixed else shape.make_mesh()
    else:
        raise FpdaskError('[experiment] needs mesh = "FILE", or a shape such as "plate_with_hole".')
    return about_the_axis(mesh) if axisymmetric else mesh


def read_boundaries(tables: Any, mesh: Mesh) -> tuple[Boundary, ...]:
    if not isinstance(tables, list | tuple):
        raise FpdaskError("write each boundary as [[experiment.boundary]], with double brackets.")
    boundaries = []
    for number, table in enumerate(tables, 1):
        with located(f"boundary {number}"):
            boundaries.append(read_boundary(table, mesh))
    return tuple(boundaries)


def checked_loads(loads: Floats) -> Floats:
    if not loads.any() or len(np.unique(loads)) < len(loads):
        raise FpdaskError("the loads must differ from each other, and not all be zero.")
    return loads
