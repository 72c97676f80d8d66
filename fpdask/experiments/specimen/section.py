"""The deformed section of a button or an indentation, for drawing."""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.experiments.specimen.axisymmetric import Button
from fpdask.experiments.specimen.specimen import Specimen
from fpdask.materials.material import Material

_PLATEN_RADIUS = 1.15  # over that of the deformed button


class Section(NamedTuple):
    """A cut through the axis, on both of its sides. The last dimension is x and y.

    A button's middle is at y = 0, and so is the surface of a layer at rest.
    """

    cells_at_rest: Floats  # (cell, point, 2): a polygon around each cell
    cells: Floats  # the same, deformed; NaN if the material has no solution
    tools: list[Floats]  # (point, 2): the outline of the tip, or the face of each platen


def section_of(specimen: Specimen, material: Material, load: float) -> Section:
    """The section of a specimen that has a ``shape``, at one load."""
    shape = specimen.shape
    assert shape is not None
    loaded = specimen.with_loads(np.union1d(specimen.loads, [load]))
    displacements = loaded.fields(material)[np.searchsorted(loaded.loads, load)]
    (outlines,) = loaded.mesh.cell_outlines()
    at_rest, deformed = loaded.points[outlines], (loaded.points + displacements)[outlines]
    mirrors = [(1, 1), (-1, 1)]
    if isinstance(shape, Button):
        mirrors += [(1, -1), (-1, -1)]
        radius = _PLATEN_RADIUS * np.fmax(shape.diameter / 2, deformed[..., 0].max())
        face = np.array([(-radius, (shape.height - load) / 2), (radius, (shape.height - load) / 2)])
        tools = [face, face * (1, -1)]
    else:
        top = load + shape.radius
        sharp = np.array([(0, 0), (shape.radius, 0), (shape.radius, top)])
        half = (loaded.tool.profile(top) if loaded.tool else sharp) - (0, load)
        tools = [np.vstack([half[::-1] * (-1, 1), half])]
    return Section(
        cells_at_rest=np.vstack([at_rest * mirror for mirror in mirrors]),
        cells=np.vstack([deformed * mirror for mirror in mirrors]),
        tools=tools,
    )
