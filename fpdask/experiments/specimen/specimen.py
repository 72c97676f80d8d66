"""A specimen as an experiment: how it is read from a spec, and what it hands to the solver."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, positive_number, reject_unknown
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
)
from fpdask.experiments.specimen.graded_meshes import set_up
from fpdask.experiments.specimen.keys import (
    AXISYMMETRIC,
    KEYS,
    MIXED,
    check_keys_of_a_whole_shape,
    checked_loads,
    mesh_in,
    no_thickness_error,
    read_boundaries,
    read_compressible,
    read_state,
)
from fpdask.experiments.specimen.mesh import (
    Mesh,
)
from fpdask.experiments.specimen.recording import (
    check_size,
    force_readout,
    marker_readout,
    pressing_readout,
    read_loads,
    read_markers,
)
from fpdask.experiments.specimen.shapes import read_shape
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, as_one_model
from fpdask.wording import option

if TYPE_CHECKING:
    from fpdask.experiments.solver.problem import Problem

# About the nodes of the built-in plate, where the cost of an entry is an effort of 1. A sparse
# factorisation in the plane grows with this power of the nodes.
_NODES_AT_UNIT_EFFORT = 530
_EFFORT_EXPONENT = 1.5
# As measured on grids of 1,000. The mixed element couples more nodes, and lends no factor to its
# neighbours. An entry that sticks follows its own path from rest, in more steps.
_EFFORT_OF_MIXED, _EFFORT_OF_STICKING = 12, 15
_NEGLIGIBLE_WEIGHT = 1e-9  # of a node in a marker's displacement: the rounding of a zero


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
        reject_unknown(table, KEYS, "key in [experiment]:")
        if (whole := read_axisymmetric_shape(table.get("shape"))) is not None:
            check_keys_of_a_whole_shape(table, whole)
            specimen = cls._of_shape(whole, read_loads(table["loads"]))
            return replace(specimen, has_theta_vol=read_compressible(table, AXISYMMETRIC))
        shape = read_shape(table["shape"]) if "shape" in table else None
        table = {**(shape.defaults if shape else {}), **table}
        state = read_state(table)
        mesh = mesh_in(table, shape, folder)
        specimen = cls(
            mesh=mesh,
            boundaries=read_boundaries(table["boundary"], mesh),
            markers=read_markers(table.get("markers", []), mesh),
            loads=checked_loads(read_loads(table["loads"])),
            state=state,
            thickness=positive_number(table.get("thickness", 1.0), "thickness"),
            length=positive_number(table.get("length", mesh.size), "length"),
            has_theta_vol=read_compressible(table, state),
        )
        if folder is not None:
            specimen._check()
        return specimen

    @classmethod
    def _of_shape(cls, shape: Button | Indentation, loads: Floats) -> "Specimen":
        check_travel(shape, checked_loads(loads))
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
        return replace(self, loads=checked_loads(loads))

    def scaled(self, length: float | None = None, thickness: float | None = None) -> "Specimen":
        """The same shape at another size. Its markers and loads grow with it."""
        length = self.length if length is None else positive_number(length, "the length")
        factor = length / self.length
        if self.is_axisymmetric and thickness is not None:
            raise no_thickness_error(option("thickness"))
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
