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
_FAR_GROWTH = 4.0  # more than a contact radius away, where little energy is left
# A base this many contact radii away adds 0.1 % to the force on an endless body.
_ENDLESS = 1000
_LAYER_WIDTH = 4  # thicknesses beyond the contact, where the displacements have died out

_THICK = 10  # contact radii; a thicker layer is meshed like an endless body
# The lowest row of a thinner layer, over its thickness. It is higher in proportion if the base is
# further away than the reach, in contact radii.
_BASE_ROW, _BASE_REACH = 0.1, 2
_ROW_GROWTH = 1.7
_GRADED_FROM_THE_TOP = 0.6  # of such a layer's thickness; the rest is graded from the base

# In contact radii. A thinner layer is squeezed out, with a shear that turns sharply in its middle
# if its material stiffens. So none of its rows is higher than this share of its thickness.
_THIN, _THIN_ROW = 0.49, 0.1

_BUTTON_CORNER = 0.07  # the cell at the rim of an end, over the radius or the half height
_BUTTON_GROWTH_INWARDS = 1.25
_BUTTON_GROWTH_DOWNWARDS = 1.15  # slow, since the side rolls on to the platen node by node

# Cells under the widest contact of a sphere. The force ripples by 0.3 % as their nodes land.
# Their edges are spaced as a power, so that the small contact at a low load has a few too.
_SPHERE_CELLS, _SPHERE_SPACING = 16, 1.5
_MORE_CELLS = 4.5  # for each thickness in the contact's radius, to follow a thin layer's bulge
_SPHERE_TOP_ROW = 0.08  # its height, over the contact's radius or twice the thickness

_GLUED_CORNER = 0.015  # the cell at a glued punch's edge, over the radius or the thickness
_CELLS_ON_A_FILLET = 4  # on the part of it that touches
_TOUCHING = 1.5  # the factor of the width that touches, as read from solutions
_WIDEST_ARC = 1.3  # in radians, that touches of a fillet
_MOST_SLIDING_CELLS = 40  # on the part of the surface that slides round a fillet
# Nothing can slide round a sharp edge, so it is rounded by the smaller of these shares of the
# radius and of the step in the surface beside it. The punch grows by a share of that fillet, so
# that its contact is a little too narrow at first and a little too wide in the end.
_SHARP_FILLET_OF_RADIUS, _SHARP_FILLET_OF_STEP, _SHARP_OVERSIZE = 0.01, 0.2, 0.65
# Of the radius or the thickness. A finer edge changes the force by less than 0.2 %, and its row of
# cells would be so slender far out that rounding spoils the matrix.
_FINEST_DETAIL = 0.004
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
    mesh, nodes = _grid(_with_middles(xs, refinement), _with_middles(ys, refinement))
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
        if not fillet:
            step = _step_at_the_edge(radius, thickness, depth)
            fillet = min(_SHARP_FILLET_OF_RADIUS * radius, _SHARP_FILLET_OF_STEP * step)
            fillet = max(fillet, _FINEST_DETAIL * min(radius, thickness))
            radius += _SHARP_OVERSIZE * fillet
        surface = _under_a_punch(radius, fillet, thickness, depth)

    contact, last_cell = surface.edges[-1], surface.edges[-1] - surface.edges[-2]
    endless = _ENDLESS * contact
    beyond = _growing(last_cell, min(_LAYER_WIDTH * thickness, endless), _GROWTH, far=contact)
    xs = _with_middles(np.append(surface.edges, contact + beyond[1:]), refinement, far=contact)
    depths = _rows(surface.top_row, min(thickness, endless), contact, refinement)
    mesh, nodes = _grid(xs, -depths[::-1])
    base, top = Boundary(nodes[:, 0], motion={0: 0.0, 1: 0.0}, forces={}), nodes[:, -1]
    if not fillet:
        glued = Boundary(top[mesh.points[top, 0] <= radius], motion={0: 0.0, 1: -1.0}, forces={})
        return Setup(mesh, (base, glued), tool=None)
    # The node on the axis always touches, but bears too little of the pressure to be held by it.
    centre = Boundary(top[:1], motion={1: -1.0}, forces={})
    tip = Tool(radius - fillet, fillet, height=0.0, nodes=top[1:], motion=-1.0, sticks=sticks)
    return Setup(mesh, (base, centre), tip)


def _rows(top_row: float, thickness: float, contact: float, refinement: int) -> Floats:
    """The depths of a layer's rows of nodes.

    A material that stiffens takes its strain down to the base and shears there, so a layer that is
    not much thicker than its contact is graded from both sides.
    """
    if thickness > _THICK * contact * (1 + _ROUNDING):
        edges = _growing(top_row, thickness, _GROWTH, far=contact)
        return _with_middles(edges, refinement, far=contact)
    if thickness < _THIN * contact:
        edges = _growing(top_row, thickness, _ROW_GROWTH, largest=_THIN_ROW * thickness)
        return _with_middles(edges, refinement)
    base_row = _BASE_ROW * thickness * max(1, thickness / (_BASE_REACH * contact))
    upper = _growing(top_row, _GRADED_FROM_THE_TOP * thickness, _ROW_GROWTH)
    lower = thickness - _growing(base_row, thickness - upper[-1], _ROW_GROWTH)[::-1]
    return _with_middles(np.append(upper[:-1], lower), refinement)


def _under_a_sphere(radius: float, thickness: float, depth: float) -> _Surface:
    # The contact has Hertz's radius on a thick body, and √6 times that on a thin bonded layer.
    hertz = np.sqrt(radius * depth)
    contact = hertz * (1 + (np.sqrt(6) - 1) * hertz / (hertz + 3 * thickness))
    cells = _SPHERE_CELLS + round(_MORE_CELLS * contact / thickness)
    edges = contact * np.linspace(0, 1, cells + 1) ** _SPHERE_SPACING
    return _Surface(edges, top_row=_SPHERE_TOP_ROW * min(contact, 2 * thickness))


def _step_at_the_edge(flat_radius: float, thickness: float, depth: float) -> float:
    """About how far the surface beside a punch stands above its face, as a thin layer bulges."""
    return depth * (1 + flat_radius / (3 * thickness))


def _under_a_punch(radius: float, fillet: float, thickness: float, depth: float) -> _Surface:
    """Even cells on all of the surface that comes to lie on the fillet."""
    flat = radius - fillet
    # The surface of a thin layer flows outwards half as fast again as its mean. That of a thick
    # body stays in place.
    squeezed = 1 - np.sqrt(1 - 1.5 * depth / thickness)
    sliding = flat * squeezed * radius / (radius + thickness)
    # The fillet's curvature meets the square root in which the surface leaves a sharp punch.
    touching = _TOUCHING * np.cbrt(
        (fillet * _step_at_the_edge(flat, thickness, depth)) ** 2 / min(radius, thickness)
    )
    touching = np.clip(touching, _FINEST_DETAIL * min(radius, thickness), _WIDEST_ARC * fillet)
    # The more of the contact is on the fillet, the more the punch is like a sphere.
    on_the_fillet = _CELLS_ON_A_FILLET + _SPHERE_CELLS * touching / (flat + touching)
    cells = min(on_the_fillet * (1 + sliding / touching), _MOST_SLIDING_CELLS)
    even = np.linspace(flat - sliding, flat + touching, int(np.ceil(cells - _ROUNDING)) + 1)
    inner = even[0] - _growing(even[1] - even[0], even[0], _GROWTH)[::-1]
    return _Surface(
        np.append(inner[:-1], even), top_row=min(2 * touching / on_the_fillet, thickness / 6)
    )


def _growing(
    first: float, length: float, growth: float, far: float = np.inf, largest: float = np.inf
) -> Floats:
    """Edges from 0 to ``length``, of cells that start at most as ``first`` and grow by a factor."""
    edges, size = [0.0], first
    while edges[-1] < length * (1 - _ROUNDING):
        edges.append(edges[-1] + min(size, largest))
        size *= _FAR_GROWTH if edges[-1] > far * (1 + _ROUNDING) else growth
    return np.array(edges) / edges[-1] * length


def _grid(xs: Floats, ys: Floats) -> tuple[Mesh, Ints]:
    """The mesh of quadrilaterals on this grid of nodes, and its nodes over (x, y)."""
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)
    nodes = np.arange(len(xs) * len(ys)).reshape(len(xs), len(ys))
    patches = np.lib.stride_tricks.sliding_window_view(nodes, (3, 3))[::2, ::2]
    # Of each patch of 3 × 3 nodes: the corners, the middles of the sides, and the centre.
    cells = patches[..., [0, 2, 2, 0, 1, 2, 1, 0, 1], [0, 0, 2, 2, 0, 1, 2, 1, 1]].reshape(-1, 9)
    return mesh_of(Cells(points.reshape(-1, 2), [("quad9", cells)], {}), mixed=True), nodes


def _with_middles(edges: Floats, refinement: int, far: float = np.inf) -> Floats:
    """The nodes along an axis, given the edges of cells that are yet to be cut by ``refinement``.

    From ``far`` on they are even in the logarithm, which suits a field that falls off as a power.
    """
    starts, stops, parts = edges[:-1], edges[1:], 2 * refinement
    nodes = np.linspace(starts, stops, parts, endpoint=False, axis=1)
    is_far = starts > far * (1 + _ROUNDING)
    nodes[is_far] = np.geomspace(starts[is_far], stops[is_far], parts, endpoint=False, axis=1)
    return np.append(nodes, edges[-1])
