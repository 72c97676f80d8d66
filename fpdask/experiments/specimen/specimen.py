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
from fpdask.experiments.specimen.axisymmetric import Button, Indentation
from fpdask.experiments.specimen.boundaries import (
    Boundary,
    check_supports,
    prescribed,
    read_boundary,
)
from fpdask.experiments.specimen.mesh import Mesh, checked_mesh, read_mesh
from fpdask.experiments.specimen.recording import (
    check_size,
    force_readout,
    marker_readout,
    read_loads,
    read_markers,
)
from fpdask.experiments.specimen.shapes import Shape, read_shape
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, as_one_model
from fpdask.materials.ranges import expand_rows

if TYPE_CHECKING:
    from fpdask.experiments.solver.problem import Problem

_KEYS = ("kind", "shape", "mesh", "state", "thickness", "length", "loads", "markers", "boundary")
# About the nodes of the built-in plate, where the cost of an entry is an effort of 1. A sparse
# factorisation in the plane grows with this power of the nodes.
_NODES_AT_UNIT_EFFORT = 530
_EFFORT_EXPONENT = 1.5
_NEGLIGIBLE_WEIGHT = 1e-9  # of a node in a marker's displacement: the rounding of a zero
_REQUIRED_KEYS = {
    "state": 'state = "plane_strain" or "plane_stress"',
    "loads": "loads = [0.1, 0.2, 0.3]",
    "boundary": "an [[experiment.boundary]] table for each support",
}


@dataclass(frozen=True, eq=False)
class Specimen:
    """A plane body whose boundaries move with the load, recording forces and markers."""

    mesh: Mesh
    boundaries: tuple[Boundary, ...]
    markers: Floats
    loads: Floats
    state: str
    thickness: float
    length: float  # the size that a user's own length is set against
    shape: Button | Indentation | None = None

    @classmethod
    def from_table(cls, table: Mapping[str, Any], folder: Path | None) -> "Specimen":
        """Read an ``[experiment]`` table. Without a folder it is a stored one, checked before."""
        reject_unknown(table, _KEYS, "key in [experiment]:")
        shape = read_shape(table["shape"]) if "shape" in table else None
        table = {**(shape.defaults if shape else {}), **table}
        for key, example in _REQUIRED_KEYS.items():
            if key not in table:
                raise FpdaskError(f"[experiment] lacks {key}. Add {example}.")
        reject_unknown([str(table["state"])], ("plane_strain", "plane_stress"), "state")
        mesh = _read_mesh(table.get("mesh"), shape, folder)
        specimen = cls(
            mesh=mesh,
            boundaries=_read_boundaries(table["boundary"], mesh),
            markers=read_markers(table.get("markers", []), mesh),
            loads=_checked_loads(read_loads(table["loads"])),
            state=table["state"],
            thickness=positive_number(table.get("thickness", 1.0), "thickness"),
            length=positive_number(table.get("length", mesh.size), "length"),
        )
        if folder is not None:
            specimen._check()
        return specimen

    def to_table(self) -> dict[str, Any]:
        """The ``[experiment]`` table that is stored, which needs no other file."""
        return {
            "kind": "specimen",
            "state": self.state,
            "thickness": self.thickness,
            "length": self.length,
            "loads": self.loads.tolist(),
            "markers": self.markers.tolist(),
            "boundary": [boundary.to_table() for boundary in self.boundaries],
            "mesh": {"points": self.points.tolist(), "triangles": self.triangles.tolist()},
        }

    @property
    def points(self) -> Floats:
        return self.mesh.points

    @property
    def triangles(self) -> Ints:
        return self.mesh.triangles

    @property
    def compressible(self) -> bool:
        return self.state == "plane_strain"

    @property
    def effort(self) -> float:
        """The cost of solving one entry, relative to that on the built-in plate."""
        return max(1, len(self.points) / _NODES_AT_UNIT_EFFORT) ** _EFFORT_EXPONENT

    def facts(self) -> dict[str, Any]:
        return {"state": self.state, "nodes": len(self.points), "markers": len(self.markers)}

    def __str__(self) -> str:
        text = "specimen in {state}, {nodes:,} nodes, {markers:,} markers".format(**self.facts())
        return "; ".join([text, *self.mesh.notes])

    @property
    def force_names(self) -> list[str]:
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

        motion = prescribed(self.boundaries, self.mesh).ravel()
        fixed = np.flatnonzero(~np.isnan(motion))
        return Problem(
            points=self.points,
            triangles=self.triangles,
            plane_stress=not self.compressible,
            loads=self.loads,
            fixed=fixed,
            fixed_per_load=motion[fixed],
            force_readout=force_readout(self.boundaries, self.mesh, self.thickness),
            marker_readout=marker_readout(self.markers, self.mesh),
        )

    def with_loads(self, loads: Floats) -> "Specimen":
        """The same specimen at other loads."""
        return replace(self, loads=_checked_loads(loads))

    def scaled(self, length: float | None = None, thickness: float | None = None) -> "Specimen":
        """The same shape at another size. Its markers and loads grow with it."""
        length = self.length if length is None else positive_number(length, "the length")
        factor = length / self.length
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
        check_supports(prescribed(self.boundaries, self.mesh), self.mesh)
        readout, held = self.problem.marker_readout, self.problem.fixed_per_load == 0
        moving_weights = readout.data[~np.isin(readout.indices, self.problem.fixed[held])]
        if len(self.markers) and np.all(np.abs(moving_weights) < _NEGLIGIBLE_WEIGHT):
            raise FpdaskError("every marker sits on a fixed support. Move them, or remove them.")


def _read_mesh(written: Any, shape: Shape | None, folder: Path | None) -> Mesh:
    """The mesh that a spec lists in full, names as a file, or leaves to its shape."""
    if isinstance(written, Mapping) and set(written) == {"points", "triangles"}:
        points = expand_rows(written["points"], 2, "the mesh's points", "[x, y]")
        corners = expand_rows(written["triangles"], 3, "the mesh's triangles", "[node, node, node]")
        mesh = checked_mesh(points, corners.astype(np.int64), {})
        if len(mesh.points) < len(points):
            raise FpdaskError("some of the mesh's points belong to no triangle. Remove them.")
        return mesh
    if isinstance(written, str | Path) and folder is not None:
        return read_mesh(folder / written)
    if written is None and shape is not None:
        return shape.make_mesh()
    raise FpdaskError('[experiment] needs mesh = "FILE", or a shape such as "plate_with_hole".')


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
