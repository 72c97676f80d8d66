"""A button and an indentation as graded meshes, with their supports and their tool.

A mesh depends on the proportions alone, so that results scale exactly with the size.
"""

from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.tool import Tool
from fpdask.experiments.specimen.axisymmetric import Button, Indentation
from fpdask.experiments.specimen.boundaries import Boundary
from fpdask.experiments.specimen.cells import Cells
from fpdask.experiments.specimen.mesh import Mesh, mesh_of

_GROWTH = 2.0  # from one cell to the next, away from where the strains are
_FAR_GROWTH = 3.0  # beyond twice the contact's radius, where little energy is left
# A base this many contact radii away adds 0.1 % to the force on an endless body.
_ENDLESS = 1000
_LAYER_WIDTH = 4  # thicknesses beyond the contact, where the displacements have died out

_BUTTON_CORNER = 0.1  # the cell at the rim of an end, over the radius or the half height
_BUTTON_GROWTH_INWARDS = 1.5
_BUTTON_GROWTH_DOWNWARDS = 1.15  # slow, since the side rolls on to the platen node by node

# Cells under the widest contact of a sphere. Their edges are spaced as a power, so that the small
# contact at a low load has a few too.
_SPHERE_CELLS, _SPHERE_SPACING = 14, 1.5
_SPHERE_TOP_ROW = 0.08  # its height, over the contact's radius or twice the thickness

_GLUED_CORNER = 0.015  # the cell at a glued punch's edge, over the radius or the thickness
_CELLS_ON_A_FILLET = 4  # on the part of it that touches
_MOST_SLIDING_CELLS = 40  # on the part of the surface that slides round a fillet
# Nothing can slide round a sharp edge, so it is rounded by the smaller of these shares of the
# radius and of the largest depth.
_SHARP_FILLET_OF_RADIUS, _SHARP_FILLET_OF_DEPTH = 0.02, 0.2
_ROUNDING = 1e-9  # so that the last digit of a size does not decide a count of cells


class Setup(NamedTuple):
    """What a shape stands for in a specimen."""

    mesh: Mesh
    boundaries: tuple[Boundary, ...]
    tool: Tool | None


class _Surface(NamedTuple):
    """How a layer is divided under and around its contact."""

    edges: Floats  # of the cells, from the axis to the widest contact
    top_row: float  # its height


def set_up(shape: Button | Indentation, loads: Floats, refinement: int = 1) -> Setup:
    """The mesh of a shape for the largest of these loads.

    A ``refinement`` cuts each cell into so many along each side, to check the mesh.
    """
    if isinstance(shape, Button):
        return _button(shape, refinement)
    return _indentation(shape, float(loads.max()), refinement)


def _button(button: Button, refinement: int) -> Setup:
    """The upper half of a button, above its plane of symmetry."""
    radius, top = button.diameter / 2, button.height / 2
    corner = _BUTTON_CORNER * min(radius, top)
    xs = radius - _growing(corner, radius, _BUTTON_GROWTH_INWARDS)[::-1]
    ys = top - _growing(corner, top, _BUTTON_GROWTH_DOWNWARDS)[::-1]
    mesh, nodes = _grid(xs, ys, refinement)
    middle = Boundary(nodes[:, 0], motion={1: 0.0}, forces={})
    end = Boundary(nodes[:, -1], motion={0: 0.0, 1: -0.5}, forces={})
    side = nodes[-1, 1:-1]
    platen = Tool(flat_radius=4 * radius, fillet=top, height=top, nodes=side, motion=-0.5)
    return Setup(mesh, (middle, end), platen)


def _indentation(shape: Indentation, depth: float, refinement: int) -> Setup:
    """A layer whose surface is at y = 0."""
    radius, thickness = shape.radius, shape.thickness or np.inf
    sticks, fillet = shape.contact == "sticking", shape.fillet
    if shape.tip == "sphere":
        fillet, surface = radius, _under_a_sphere(radius, thickness, depth)
    elif sticks and not fillet:
        corner = _GLUED_CORNER * min(radius, thickness)
        surface = _Surface(radius - _growing(corner, radius, _GROWTH)[::-1], top_row=corner)
    else:
        fillet = fillet or min(_SHARP_FILLET_OF_RADIUS * radius, _SHARP_FILLET_OF_DEPTH * depth)
        surface = _under_a_punch(radius, fillet, thickness, depth)

    contact, last_cell = surface.edges[-1], surface.edges[-1] - surface.edges[-2]
    endless = _ENDLESS * contact
    beyond = _growing(last_cell, min(_LAYER_WIDTH * thickness, endless), _GROWTH, 2 * contact)
    below = _growing(surface.top_row, min(thickness, endless), _GROWTH, 2 * contact)
    mesh, nodes = _grid(np.append(surface.edges, contact + beyond[1:]), -below[::-1], refinement)
    base, top = Boundary(nodes[:, 0], motion={0: 0.0, 1: 0.0}, forces={}), nodes[:, -1]
    if not fillet:
        glued = Boundary(top[mesh.points[top, 0] <= radius], motion={0: 0.0, 1: -1.0}, forces={})
        return Setup(mesh, (base, glued), tool=None)
    # The node on the axis always touches, but bears too little of the pressure to be held by it.
    centre = Boundary(top[:1], motion={1: -1.0}, forces={})
    tip = Tool(radius - fillet, fillet, height=0.0, nodes=top[1:], motion=-1.0, sticks=sticks)
    return Setup(mesh, (base, centre), tip)


def _under_a_sphere(radius: float, thickness: float, depth: float) -> _Surface:
    # The contact has Hertz's radius on a thick body, and √6 times that on a thin bonded layer.
    hertz = np.sqrt(radius * depth)
    contact = hertz * (1 + (np.sqrt(6) - 1) * hertz / (hertz + 3 * thickness))
    edges = contact * np.linspace(0, 1, _SPHERE_CELLS + 1) ** _SPHERE_SPACING
    return _Surface(edges, top_row=_SPHERE_TOP_ROW * min(contact, 2 * thickness))


def _under_a_punch(radius: float, fillet: float, thickness: float, depth: float) -> _Surface:
    """Even cells on all of the surface that comes to lie on the fillet."""
    flat = radius - fillet
    # The surface of a thin layer flows outwards half as fast again as its mean. That of a thick
    # body stays in place.
    squeezed = 1 - np.sqrt(1 - 1.5 * depth / thickness)
    sliding = flat * squeezed * radius / (radius + thickness)
    # The fillet's curvature meets the square root in which the surface leaves a sharp punch.
    touching = 1.5 * np.cbrt((fillet * depth) ** 2 / min(radius, thickness))
    touching = min(touching, 1.3 * fillet)
    cells = min(_CELLS_ON_A_FILLET * (1 + sliding / touching), _MOST_SLIDING_CELLS)
    even = np.linspace(flat - sliding, flat + touching, int(np.ceil(cells - _ROUNDING)) + 1)
    inner = even[0] - _growing(even[1] - even[0], even[0], _GROWTH)[::-1]
    return _Surface(np.append(inner[:-1], even), top_row=min(touching / 2, thickness / 6))


def _growing(first: float, length: float, growth: float, far: float = np.inf) -> Floats:
    """Edges from 0 to ``length``, of cells that start at most as ``first`` and grow by a factor."""
    edges, size = [0.0], first
    while edges[-1] < length * (1 - _ROUNDING):
        edges.append(edges[-1] + size)
        size *= _FAR_GROWTH if edges[-1] > far * (1 + _ROUNDING) else growth
    return np.array(edges) / edges[-1] * length


def _grid(xs: Floats, ys: Floats, refinement: int) -> tuple[Mesh, Ints]:
    """The mesh of quadrilaterals between these edges, and its nodes over (x, y)."""
    xs, ys = (_divided(edges, 2 * refinement) for edges in (xs, ys))
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
    nodes = np.arange(len(xs) * len(ys)).reshape(len(xs), len(ys))
    patches = np.lib.stride_tricks.sliding_window_view(nodes, (3, 3))[::2, ::2]
    # Of each patch of 3 × 3 nodes: the corners, the middles of the sides, and the centre.
    cells = patches[..., [0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]].reshape(-1, 9)
    return mesh_of(Cells(points.reshape(-1, 2), [("quad9", cells)], {}), mixed=True), nodes


def _divided(edges: Floats, parts: int) -> Floats:
    """The edges, with each cell cut into equal parts."""
    return np.append(np.linspace(edges[:-1], edges[1:], parts, endpoint=False).T, edges[-1])
