"""A specimen as an experiment: how it is read from a spec, and what it hands to the solver."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, located, positive_number, reject_unknown
from fpdask.experiments.experiment import DISPLACEMENT, FORCE, Components, Curve
from fpdask.experiments.solver.tool import Tool
from fpdask.experiments.specimen.axisymmetric import (
    Button,
    Indentation,
    check_travel,
    read_axisymmetric_shape,
    scaled_shape,
    shape_to_table,
)
from fpdask.experiments.specimen.boundaries import (
    Boundary,
    check_supports,
    prescribed,
    read_boundary,
)
from fpdask.experiments.specimen.graded_meshes import set_up
from fpdask.experiments.specimen.mesh import (
    Mesh,
    about_the_axis,
    listed_mesh,
    read_mesh,
    with_mixed_cells,
)
from fpdask.experiments.specimen.recording import (
    check_size,
    force_readout,
    marker_readout,
    pressing_readout,
    read_loads,
    read_markers,
)
from fpdask.experiments.specimen.shapes import Shape, read_shape
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, as_one_model
from fpdask.wording import option

if TYPE_CHECKING:
    from fpdask.experiments.solver.problem import Problem

AXISYMMETRIC, MIXED = "axisymmetric", "mixed"
_STATES, _ELEMENTS = ("plane_strain", "plane_stress", AXISYMMETRIC), ("linear", MIXED)
_KEYS_OF_A_WHOLE_SHAPE = ("kind", "shape", "state", "element", "loads", "compressible")
_KEYS = (*_KEYS_OF_A_WHOLE_SHAPE, "mesh", "thickness", "length", "markers", "boundary")
_KEYS_OF_A_LISTED_MESH = ({"points", "triangles"}, {"points", "cells"})
# About the nodes of the built-in plate, where the cost of an entry is an effort of 1. A sparse
# factorisation in the plane grows with this power of the nodes.
_NODES_AT_UNIT_EFFORT = 530
_EFFORT_EXPONENT = 1.5
# As measured on grids of 1,000. The mixed element couples more nodes, and lends no factor to its
# neighbours. An entry that sticks follows its own path from rest, in more steps.
_EFFORT_OF_MIXED, _EFFORT_OF_STICKING = 12, 10
_NEGLIGIBLE_WEIGHT = 1e-9  # of a node in a marker's displacement: the rounding of a zero
_REQUIRED_KEYS = {
    "state": 'state = "plane_strain", "plane_stress" or "axisymmetric"',
    "loads": "loads = [0.1, 0.2, 0.3]",
    "boundary": "an [[experiment.boundary]] table for each support",
}


@dataclass(frozen=True, eq=False)
class Specimen:
    """A plane or axisymmetric body that is deformed by a load, recording forces and markers."""

    mesh: Mesh
    boundaries: tuple[Boundary, ...]
    markers: Floats
    loads: Floats
    state: str
    thickness: float
    length: float  # the size that a user's own length is set against
    shape: Button | Indentation | None = None  # if it is one of these, which sets all but the loads
    tool: Tool | None = None
    has_theta_vol: bool = False  # whether the models of an axisymmetric body have

    @classmethod
    def from_table(cls, table: Mapping[str, Any], folder: Path | None) -> "Specimen":
        """Read an ``[experiment]`` table. Without a folder it is a stored one, checked before."""
        reject_unknown(table, _KEYS, "key in [experiment]:")
        if (whole := read_axisymmetric_shape(table.get("shape"))) is not None:
            _check_keys_of_a_whole_shape(table, whole)
            specimen = cls._of_shape(whole, read_loads(table["loads"]))
            return replace(specimen, has_theta_vol=_read_compressible(table, AXISYMMETRIC))
        shape = read_shape(table["shape"]) if "shape" in table else None
        table = {**(shape.defaults if shape else {}), **table}
        for key, example in _REQUIRED_KEYS.items():
            if key not in table:
                raise FpdaskError(f"[experiment] lacks {key}. Add {example}.")
        reject_unknown([state := str(table["state"])], _STATES, "state")
        if state == AXISYMMETRIC and "thickness" in table:
            raise _no_thickness_error("thickness")
        mesh = _read_mesh(table, shape, folder)
        specimen = cls(
            mesh=mesh,
            boundaries=_read_boundaries(table["boundary"], mesh),
            markers=read_markers(table.get("markers", []), mesh),
            loads=_checked_loads(read_loads(table["loads"])),
            state=state,
            thickness=positive_number(table.get("thickness", 1.0), "thickness"),
            length=positive_number(table.get("length", mesh.size), "length"),
            has_theta_vol=_read_compressible(table, state),
        )
        if folder is not None:
            specimen._check()
        return specimen

    @classmethod
    def _of_shape(cls, shape: Button | Indentation, loads: Floats) -> "Specimen":
        check_travel(shape, _checked_loads(loads))
        mesh, boundaries, tool = set_up(shape, loads)
        return cls(
            mesh=mesh,
            boundaries=boundaries,
            markers=np.empty((0, 2)),
            loads=loads,
            state=AXISYMMETRIC,
            thickness=1.0,
            length=shape.diameter if isinstance(shape, Button) else shape.radius,
            shape=shape,
            tool=tool,
        )

    def to_table(self) -> dict[str, Any]:
        """The ``[experiment]`` table that is stored, which needs no other file."""
        table: dict[str, Any] = {"kind": "specimen", "state": self.state}
        if self.shape is not None:
            table |= {"shape": shape_to_table(self.shape), "loads": self.loads.tolist()}
        else:
            if not self.is_axisymmetric:
                table["thickness"] = self.thickness
            table |= {
                "length": self.length,
                "loads": self.loads.tolist(),
                "markers": self.markers.tolist(),
                "boundary": [boundary.to_table() for boundary in self.boundaries],
                "mesh": self.mesh.to_table(),
            }
        if self.is_mixed:
            table["element"] = MIXED
        if self.has_theta_vol:
            table["compressible"] = True
        return table

    @property
    def points(self) -> Floats:
        return self.mesh.points

    @property
    def triangles(self) -> Ints:
        return self.mesh.triangles

    @property
    def is_axisymmetric(self) -> bool:
        return self.state == AXISYMMETRIC

    @property
    def is_mixed(self) -> bool:
        return bool(self.mesh.cells)

    @property
    def compressible(self) -> bool:
        return self.state == "plane_strain" or self.has_theta_vol

    @property
    def effort(self) -> float:
        """The cost of solving one entry, relative to that on the built-in plate."""
        effort = max(1, len(self.points) / _NODES_AT_UNIT_EFFORT) ** _EFFORT_EXPONENT
        if self.is_mixed:
            effort *= _EFFORT_OF_MIXED
        if self.tool is not None and self.tool.sticks:
            effort *= _EFFORT_OF_STICKING
        return effort

    def facts(self) -> dict[str, Any]:
        facts = {"state": self.state, "nodes": len(self.points), "markers": len(self.markers)}
        if self.is_mixed:
            facts["element"] = MIXED
        if self.shape is not None:
            facts["shape"] = shape_to_table(self.shape)
        return facts

    def __str__(self) -> str:
        if self.shape is not None:
            return f"{self.shape}, {len(self.points):,} nodes"
        body = "axisymmetric specimen" if self.is_axisymmetric else f"specimen in {self.state}"
        element = " of the mixed element" if self.is_mixed else ""
        text = f"{body}, {len(self.points):,} nodes{element}, {len(self.markers):,} markers"
        return "; ".join([text, *self.mesh.notes])

    @property
    def force_names(self) -> list[str]:
        if self.shape is not None:
            return [FORCE]
        return [name for boundary in self.boundaries for name in boundary.forces]

    @cached_property
    def components(self) -> Components:
        """A fingerprint lists each force over all loads, then each marker's ux, then each uy."""
        moved = [f"u{axis}_{number}" for axis in "xy" for number in range(len(self.markers))]
        kinds = [FORCE] * len(self.force_names) + [DISPLACEMENT] * len(moved)
        steps = len(self.loads)
        quantities = np.repeat(self.force_names + moved, steps)
        return Components(np.repeat(kinds, steps), quantities, np.tile(self.loads, len(kinds)))

    @cached_property
    def problem(self) -> "Problem":
        """The specimen as the arrays that the solver needs."""
        from fpdask.experiments.solver.problem import Problem

        motion = prescribed(self.boundaries, self.mesh, axisymmetric=self.is_axisymmetric).ravel()
        of_markers = marker_readout(self.markers, self.mesh)
        if self.tool is not None:
            motion = np.append(motion, [0.0, self.tool.motion])
            of_markers.resize(of_markers.shape[0], len(motion))
        if self.shape is not None:
            of_forces = pressing_readout(motion)
        else:
            of_forces = force_readout(self.boundaries, self.mesh, self.thickness)
        fixed = np.flatnonzero(~np.isnan(motion))
        return Problem(
            points=self.points,
            triangles=self.triangles,
            plane_stress=self.state == "plane_stress",
            loads=self.loads,
            fixed=fixed,
            fixed_per_load=motion[fixed],
            force_readout=of_forces,
            marker_readout=of_markers,
            cells=self.mesh.cells,
            axisymmetric=self.is_axisymmetric,
            tool=self.tool,
            is_endless=isinstance(self.shape, Indentation) and self.shape.thickness is None,
            may_buckle=self.shape is None,
        )

    def with_loads(self, loads: Floats) -> "Specimen":
        """The same specimen at other loads. An indentation is meshed for the largest of them."""
        if self.shape is not None:
            return replace(self._of_shape(self.shape, loads), has_theta_vol=self.has_theta_vol)
        return replace(self, loads=_checked_loads(loads))

    def scaled(self, length: float | None = None, thickness: float | None = None) -> "Specimen":
        """The same shape at another size. Its markers and loads grow with it."""
        length = self.length if length is None else positive_number(length, "the length")
        factor = length / self.length
        if self.is_axisymmetric and thickness is not None:
            raise _no_thickness_error(option("thickness"))
        if self.shape is not None:
            shape = scaled_shape(self.shape, factor)
            return replace(self, shape=shape).with_loads(factor * self.loads)
        return replace(
            self,
            mesh=replace(self.mesh, points=factor * self.points),
            markers=factor * self.markers,
            loads=factor * self.loads,
            length=length,
            thickness=positive_number(
                self.thickness if thickness is None else thickness, "the thickness"
            ),
        )

    def force_factor(self, other: "Specimen") -> float:
        """This specimen's forces over those of another, which is the same at another size."""
        factor = self.length / other.length
        return factor**2 if self.is_axisymmetric else factor * self.thickness / other.thickness

    def simulate(self, model: Model, values: Mapping[str, Floats]) -> Floats:
        """The raw fingerprints of many materials."""
        from fpdask.experiments.solver.solve import solve

        return solve(self.problem, model, values)

    def curves(self, fingerprint: Floats) -> list[Curve]:
        """A fingerprint as one curve over the loads for each recorded quantity."""
        names = self.components.quantity[:: len(self.loads)].tolist()
        rows = zip(names, fingerprint.reshape(len(names), -1), strict=True)
        return [Curve(name, self.loads, row) for name, row in rows]

    def fields(self, material: Material) -> Floats:
        """One material's displacements over (load, node, 2)."""
        from fpdask.experiments.solver.solve import solve_fields

        return solve_fields(self.problem, *as_one_model(material))

    def __getstate__(self) -> dict[str, Any]:
        # Without what is cached, so that a specimen is always sent, and hashed, the same.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _check(self) -> None:
        """Raise unless the specimen can be solved, and records something."""
        check_size(len(self.markers), len(self.loads))
        names = self.force_names
        if not names or len(set(names)) < len(names):
            raise FpdaskError(
                'record at least one force, each under its own name: add force = "force_x" to a '
                "boundary that moves."
            )
        motion = prescribed(self.boundaries, self.mesh, axisymmetric=self.is_axisymmetric)
        check_supports(motion, self.mesh, axisymmetric=self.is_axisymmetric)
        readout, held = self.problem.marker_readout, self.problem.fixed_per_load == 0
        moving_weights = readout.data[~np.isin(readout.indices, self.problem.fixed[held])]
        if len(self.markers) and np.all(np.abs(moving_weights) < _NEGLIGIBLE_WEIGHT):
            raise FpdaskError("every marker sits on a fixed support. Move them, or remove them.")


def _check_keys_of_a_whole_shape(table: Mapping[str, Any], shape: Button | Indentation) -> None:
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


def _no_thickness_error(key: str) -> FpdaskError:
    return FpdaskError(
        f"an axisymmetric specimen takes no {key}: its forces are those on the whole body. Leave "
        "that out."
    )


def _read_compressible(table: Mapping[str, Any], state: str) -> bool:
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


def _read_mesh(table: Mapping[str, Any], shape: Shape | None, folder: Path | None) -> Mesh:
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


def _read_boundaries(tables: Any, mesh: Mesh) -> tuple[Boundary, ...]:
    if not isinstance(tables, list | tuple):
        raise FpdaskError("write each boundary as [[experiment.boundary]], with double brackets.")
    boundaries = []
    for number, table in enumerate(tables, 1):
        with located(f"boundary {number}"):
            boundaries.append(read_boundary(table, mesh))
    return tuple(boundaries)


def _checked_loads(loads: Floats) -> Floats:
    if not loads.any() or len(np.unique(loads)) < len(loads):
        raise FpdaskError("the loads must differ from each other, and not all be zero.")
    return loads
