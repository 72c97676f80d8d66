"""Templates are a few simulated fields that show how a specimen deforms, whatever its material.

Points and displacements are complex numbers, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.geometry import interpolation, onto_body
from fpdask.materials.material import Material
from fpdask.measurements.dic.columns import as_complex, as_pairs

_CELLS = 8000  # about 90 each way, which is finer than a usual mesh
_MARGIN_POINTS = 5  # the raster has this many more along each axis, to reach past the body
_MOST_LOADS = 7  # a cubic spline through these follows a field, which is nearly linear in the load
_FEWEST_LOADS = 3  # beside rest, for that spline


@dataclass(frozen=True, eq=False)
class Sampler:
    """Matrices that interpolate from the raster to some points: values, and their slopes."""

    value: csr_array
    along_x: csr_array
    along_y: csr_array
    beyond: np.ndarray  # from the raster's edge to each point that lies off it


class Templates:
    """The simulated fields on a raster, from which they are quick to look up.

    The first shape in ``table`` is their mean, and the others are differences from it. Off the
    body they go on as at its nearest edge, which is how a grip moves. ``clearance`` is each
    cell's distance from that edge, positive inside.
    """

    def __init__(self, specimen: Specimen, materials: Sequence[Material]) -> None:
        self.specimen, self.size = specimen, specimen.mesh.size
        low, high = specimen.points.min(axis=0), specimen.points.max(axis=0)
        self.cell = float(np.sqrt(np.prod(high - low) / _CELLS))
        self.counts = np.ceil((high - low) / self.cell).astype(int) + _MARGIN_POINTS
        self.corner = complex(*(low + high - self.cell * (self.counts - 1)) / 2)
        across, up = map(np.arange, self.counts)
        raster = self.corner + self.cell * np.add.outer(across, 1j * up).ravel()
        nearest, self.clearance = onto_body(specimen.mesh, as_pairs(raster))
        self.loads, nodal = _simulated(specimen, materials)
        mean = nodal.mean(axis=2, keepdims=True)
        shapes = np.concatenate([mean, (nodal - mean)[..., 1:]], axis=2)
        to_raster = interpolation(specimen.mesh, nearest)[0]
        self.table = np.array([to_raster @ step for step in shapes])  # (load, cell, shape)
        self._spline = CubicSpline(self.loads, np.eye(len(self.loads)))

    def load_weights(self, load: float) -> tuple[Floats, Floats]:
        """The weights of the simulated loads that interpolate to ``load``, and their derivatives.

        Beyond the simulated loads they go on linearly.
        """
        inside = np.clip(load, self.loads[0], self.loads[-1])
        rates = self._spline(inside, 1)
        return self._spline(inside) + (load - inside) * rates, rates

    def sampler(self, points: np.ndarray) -> Sampler:
        """The bilinear interpolation from the raster to these points."""
        place = as_pairs(points - self.corner) / self.cell
        on_raster = np.clip(place, 0, self.counts - 1.000001)  # just inside its last square
        x, y = (on_raster % 1).T
        corners = self._index(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))
        cells = self._index(on_raster.astype(int))[:, None] + corners

        def matrix(*weights: Floats) -> csr_array:
            rows = np.arange(0, cells.size + 1, len(corners))
            entries = np.column_stack(weights).ravel(), cells.ravel(), rows
            return csr_array(entries, shape=(len(points), len(self.clearance)))

        return Sampler(
            value=matrix((1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y),
            along_x=matrix(y - 1, -y, 1 - y, y) / self.cell,
            along_y=matrix(x - 1, 1 - x, -x, x) / self.cell,
            beyond=as_complex(place - on_raster) * self.cell,
        )

    def cell_of(self, points: np.ndarray) -> np.ndarray:
        """The nearest point of the raster, for a rough look at very many points."""
        place = np.rint(as_pairs(points - self.corner) / self.cell).astype(int)
        return self._index(np.clip(place, 0, self.counts - 1))

    def _index(self, place: np.ndarray) -> np.ndarray:
        """The number of a raster's point, from its column and row in the last axis."""
        return place[..., 0] * self.counts[1] + place[..., 1]

    def distance_outside(self, sampler: Sampler) -> Floats:
        """How far each point lies off the body; negative on it."""
        return np.abs(sampler.beyond) - sampler.value @ self.clearance


def _simulated(specimen: Specimen, materials: Sequence[Material]) -> tuple[Floats, np.ndarray]:
    """Rising loads that include rest, and displacements over (load, node, material)."""
    loads = specimen.loads
    if len(loads) > _MOST_LOADS or np.count_nonzero(loads) < _FEWEST_LOADS:
        sides = [end for end in (loads.min(), loads.max()) if end]
        if sides[0] * sides[-1] > 0:  # the loads have one sign
            sides = [max(sides, key=abs)]
        loads = np.concatenate([np.linspace(0, end, _MOST_LOADS)[1:] for end in sides])
    loads = loads[loads != 0]
    fields = [as_complex(specimen.with_loads(loads).fields(each)) for each in materials]
    if not (solved := [field for field in fields if np.isfinite(field).all()]):
        raise FpdaskError(
            "none of the database's materials that were tried has a solution at all its loads, so "
            "the field cannot be registered to the specimen. Build it with smaller loads."
        )
    nodal, place = np.stack(solved, axis=2), np.count_nonzero(loads < 0)
    order = np.argsort(loads)
    return np.insert(loads[order], place, 0), np.insert(nodal[order], place, 0, axis=0)
