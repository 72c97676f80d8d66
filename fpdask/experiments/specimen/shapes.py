"""Built-in specimens, meshed here and graded toward their holes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, positive_number, reject_unknown
from fpdask.experiments.specimen.axisymmetric import SHAPE_NAMES
from fpdask.experiments.specimen.mesh import Mesh, checked_mesh, signed_areas
from fpdask.materials.ranges import expand_rows

# These limits lie far beyond any use. They turn a slip of a unit into a message, in place of a mesh
# that fills the memory or that rounding has spoilt.
_MOST_REFINEMENT = 20
_MOST_SLENDERNESS = 200
_MOST_HOLES = 200
_MOST_NODES = 250_000
_SHORTEST_SIDE, _LONGEST_SIDE = 1e-9, 1e9
_SMALLEST_HOLE = 1e-3  # its radius, over the shorter side
# These leave room for elements between a hole and an edge.
_LARGEST_PLATE_HOLE = 0.9  # its radius, over the shorter side
_NARROWEST_LIGAMENT = 0.02  # of a strip, over its width

# The meshes at a refinement of 1. Stored databases hold them, so a spec must keep giving the same.
_PLATE_SECTORS, _PLATE_RINGS = 30, 16  # about as many nodes as the paper's mesh has
_PLATE_RADIUS = 0.3  # the paper's, in a plate of side 1; smaller holes get more rings
_PLATE_MARKER_GAPS = 10
_STRIP_ELEMENTS_ACROSS = 12
_HOLE_SEGMENTS = 32
_MARKERS_ON_A_HOLE = 8
_MOST_HOLE_RINGS = 99  # a bound only: rings stop where they are as coarse as the lattice
_LEAST_NODE_DISTANCE = 0.6  # in local spacings; a closer node would make a sliver
_ROUNDING = 1e-9  # of a length or an area, relative to an element's


@dataclass(frozen=True)
class Shape:
    """A mesh, and the keys of ``[experiment]`` that apply unless the spec gives its own."""

    make_mesh: Callable[[], Mesh]
    defaults: dict[str, Any]


def read_shape(table: object) -> Shape:
    """Read ``shape = { name = "strip", length = 80, … }``."""
    sizes = dict(table) if isinstance(table, Mapping) else {"name": table}
    if "name" not in sizes:
        raise FpdaskError(
            'the shape has no name. Add one, as in name = "strip" or name = "button".'
        )
    name = str(sizes.pop("name"))
    reject_unknown([name], (*_SHAPES, *SHAPE_NAMES), "shape")
    make, defaults = _SHAPES[name]
    reject_unknown(sizes, defaults, f"size of the {name}:")
    checked: dict[str, Any] = {
        key: size if key == "holes" else positive_number(size, key) for key, size in sizes.items()
    }
    if checked.get("refinement", 1) > _MOST_REFINEMENT:
        raise FpdaskError(f"refinement is a factor of at most {_MOST_REFINEMENT}. Lower it.")
    return make(**(defaults | checked))


def _check_proportions(sides: tuple[float, float], radii: Floats) -> None:
    shorter, longer = sorted(sides)
    if shorter < _SHORTEST_SIDE or longer > _LONGEST_SIDE:
        raise FpdaskError(
            f"a shape's sides must lie between {_SHORTEST_SIDE:g} and {_LONGEST_SIDE:g}. "
            "Use another unit."
        )
    if longer > _MOST_SLENDERNESS * shorter:
        raise FpdaskError(
            f"a shape of {sides[0]:g} by {sides[1]:g} is past the limit of {_MOST_SLENDERNESS} to "
            "1. Give both sides, in one unit: one that is left out keeps its default."
        )
    if len(radii) > _MOST_HOLES or np.any((radii > 0) & (radii < _SMALLEST_HOLE * shorter)):
        raise FpdaskError(
            f"the limit is {_MOST_HOLES} holes, each with a radius of at least {_SMALLEST_HOLE:g} "
            "of the shorter side. Check their unit, or give a mesh of your own."
        )


def _check_nodes(count: float) -> None:
    if count > _MOST_NODES:
        raise FpdaskError(
            f"the mesh would have {count:,.0f} nodes or more, past the limit of {_MOST_NODES:,} "
            "for a built-in shape. Lower its refinement."
        )


def _plate(width: float, height: float, radius: float, refinement: float) -> Shape:
    """A quarter of a plate that is stretched both ways, its hole at the corner (width, height)."""
    _check_proportions((width, height), np.array([radius]))
    if radius > _LARGEST_PLATE_HOLE * min(width, height):
        raise FpdaskError("the hole leaves too little of the plate. Make its radius smaller.")
    corner = np.array([width, height])
    boundaries = [
        {"where": {"x": width}, "ux": 0.0},
        {"where": {"y": height}, "uy": 0.0},
        {"where": {"x": 0.0}, "ux": -0.5, "force": "force_x"},
        {"where": {"y": 0.0}, "uy": -1.0, "force": "force_y"},
    ]
    markers = corner - radius * _quarter_circle(_PLATE_MARKER_GAPS)
    defaults = {"boundary": boundaries, "markers": markers.tolist(), "length": width}
    return Shape(lambda: _plate_mesh(corner, radius, refinement), defaults)


def _quarter_circle(segments: int) -> Floats:
    """Evenly spaced points of the unit circle, from exactly (1, 0) to exactly (0, 1)."""
    sines = np.sin(np.linspace(0, np.pi / 2, segments + 1))
    return np.column_stack([sines[::-1], sines])


def _plate_mesh(corner: Floats, radius: float, refinement: float) -> Mesh:
    """A mesh of rings around the hole, cut into sectors by rays from the hole to the far edges."""
    # A multiple of the gaps between markers puts a node on every marker.
    sectors = _PLATE_MARKER_GAPS * max(1, round(_PLATE_SECTORS * refinement / _PLATE_MARKER_GAPS))
    relative_depth = np.log(corner.mean() / radius) / np.log(1 / _PLATE_RADIUS)
    rings = max(3, round(_PLATE_RINGS * refinement * relative_depth))
    _check_nodes(sectors * rings)

    # The two ends of each ray, measured back from the hole's centre. One ray is the diagonal.
    width, height = corner
    diagonal = round(sectors * np.arctan2(height, width) / (np.pi / 2))
    diagonal = min(max(diagonal, 1), sectors - 1)
    inner = radius * _quarter_circle(sectors)
    outer = np.tile(corner, (sectors + 1, 1)).astype(float)
    outer[:diagonal, 1] *= np.arange(diagonal) / diagonal
    outer[diagonal:, 0] *= np.linspace(1, 0, sectors + 1 - diagonal)
    # Rings grow in proportion to their radius, as the stress falls off.
    ratio = np.linalg.norm(outer, axis=1) / radius
    outward = (ratio ** np.linspace(0, 1, rings + 1)[:, None] - 1) / (ratio - 1)
    points = corner - ((1 - outward[..., None]) * inner + outward[..., None] * outer)

    node = np.arange(points.size // 2).reshape(rings + 1, sectors + 1)
    quads = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1)
    # Alternating diagonals favour no direction, and lock less than parallel ones.
    is_odd = np.add.outer(np.arange(rings), np.arange(sectors)) % 2 == 1
    quads[is_odd] = np.roll(quads[is_odd], 1, axis=-1)
    triangles = quads[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    groups = {"left": node[-1, : diagonal + 1], "bottom": node[-1, diagonal:], "hole": node[0]}
    groups |= {"top": node[:, 0], "right": node[:, -1]}
    return checked_mesh(points.reshape(-1, 2), triangles, groups)


def _strip(length: float, width: float, holes: Any, refinement: float) -> Shape:
    """A strip along x, clamped at both ends and pulled at the right one."""
    if holes is None:  # unequal and off the axis, so that the field has no symmetry
        holes = [
            [0.38 * length, 0.6 * width, 0.18 * width],
            [0.66 * length, 0.4 * width, width / 8],
        ]
    circles = expand_rows(holes, 3, "holes", "[x, y, radius]")
    centres, radii = circles[:, :2], circles[:, 2]
    _check_proportions((length, width), radii)
    to_edge = np.minimum(centres, [length, width] - centres).min(axis=1) - radii
    between = np.linalg.norm(centres[:, None] - centres, axis=2) - radii[:, None] - radii
    np.fill_diagonal(between, np.inf)
    gaps = np.minimum(to_edge, between.min(axis=1, initial=np.inf))
    if np.any(radii <= 0) or np.any(gaps < _NARROWEST_LIGAMENT * width):
        raise FpdaskError(
            "every hole needs a radius above zero, and 2 % of the width between it and the edges "
            "and other holes. Move the holes, or make them smaller."
        )
    boundaries = [
        {"where": {"x": 0.0}, "ux": 0.0, "uy": 0.0},
        {"where": {"x": length}, "ux": 1.0, "uy": 0.0, "force": "force_x"},
    ]
    edges = [[x * length, y] for y in (0, width) for x in (0.25, 0.5, 0.75)]
    on_holes = [_circle(circle[:2], circle[2], _MARKERS_ON_A_HOLE) for circle in circles]
    markers = np.vstack([*on_holes, edges])
    defaults = {"boundary": boundaries, "markers": markers.tolist(), "length": length}
    defaults["state"] = "plane_stress"
    return Shape(lambda: _strip_mesh(length, width, circles, gaps, refinement), defaults)


def _circle(centre: Floats, radius: float, count: int, phase: float = 0.0) -> Floats:
    """Evenly spaced points of a circle, turned by ``phase`` times their spacing."""
    angles = 2 * np.pi * (np.arange(count) + phase) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _strip_mesh(
    length: float, width: float, holes: Floats, gaps: Floats, refinement: float
) -> Mesh:
    """A lattice with rings of nodes around the holes, whose ``gaps`` to anything else are given."""
    from scipy.spatial import Delaunay

    step = min(length, width) / (_STRIP_ELEMENTS_ACROSS * refinement)
    _check_nodes(length * width / step**2)
    points, inner_lattice = _staggered_lattice(length, width, step)
    lattice_size, rings = len(points) + len(inner_lattice), []
    for (x, y, radius), gap in zip(holes, gaps, strict=True):
        wanted = max(_HOLE_SEGMENTS * refinement, 2 * np.pi * radius / min(step, gap))
        # A multiple of the markers puts a node on each.
        count = _MARKERS_ON_A_HOLE * int(np.ceil(wanted / _MARKERS_ON_A_HOLE))
        centre = np.array([x, y])
        points = np.vstack([points, _circle(centre, radius, count)])
        rings += _rings_around(centre, radius, count, step)
    _check_nodes(lattice_size + sum(len(ring) for _, ring in rings))
    # The finest rings are placed first, and the lattice fills the room that they leave.
    box = np.array([length, width])
    for spacing, candidates in [*sorted(rings, key=lambda ring: ring[0]), (step, inner_lattice)]:
        points = _with_room(points, candidates, _LEAST_NODE_DISTANCE * spacing, holes, box)

    triangles = Delaunay(points).simplices.astype(np.int64)
    is_solid = _clearance(points[triangles].mean(axis=1), holes) > 0
    has_area = np.abs(signed_areas(points, triangles)) > _ROUNDING * step**2
    x, y = points.T
    sides = {"left": x == 0, "right": x == length, "bottom": y == 0, "top": y == width}
    sides["hole"] = np.abs(_clearance(points, holes)) < _ROUNDING * step
    groups = {name: np.flatnonzero(is_member) for name, is_member in sides.items()}
    return checked_mesh(points, triangles[is_solid & has_area], groups)


def _staggered_lattice(length: float, width: float, step: float) -> tuple[Floats, Floats]:
    """The points on the edges of a rectangle, and those inside, whose rows shift to and fro."""
    xs, ys = (np.linspace(0, side, max(2, round(side / step)) + 1) for side in (length, width))
    lattice = np.stack(np.meshgrid(xs, ys), axis=-1)
    lattice[1:-1:2, 1:-1, 0] += (xs[1] - xs[0]) / 4
    lattice[2:-1:2, 1:-1, 0] -= (xs[1] - xs[0]) / 4
    is_inside = np.zeros(lattice.shape[:2], bool)
    is_inside[1:-1, 1:-1] = True
    return lattice[~is_inside], lattice[is_inside]


def _rings_around(
    centre: Floats, radius: float, count: int, widest_spacing: float
) -> list[tuple[float, Floats]]:
    """Rings of ``count`` points outside a hole, each with the spacing of its points.

    Each is turned by half a spacing and lies √3/2 spacings further out, which makes the triangles
    between them equilateral.
    """
    rings = []
    for number in range(1, _MOST_HOLE_RINGS + 1):
        radius *= 1 + np.sqrt(3) * np.pi / count
        spacing = 2 * np.pi * radius / count
        if spacing > widest_spacing:
            break
        rings.append((spacing, _circle(centre, radius, count, phase=number / 2)))
    return rings


def _with_room(points: Floats, more: Floats, room: float, holes: Floats, box: Floats) -> Floats:
    """Add those of ``more`` that lie in the body, clear of its edges and of the points so far."""
    from scipy.spatial import KDTree

    clear = np.minimum(KDTree(points).query(more)[0], _clearance(more, holes))
    clear = np.minimum(clear, np.minimum(more, box - more).min(axis=1))
    return np.vstack([points, more[clear > room]])


def _clearance(points: Floats, holes: Floats) -> Floats:
    """The distance of each point from the nearest hole, which is negative inside one."""
    distances = np.linalg.norm(points[:, None] - holes[:, :2], axis=2) - holes[:, 2]
    return distances.min(axis=1, initial=np.inf)


_SHAPES: dict[str, tuple[Callable[..., Shape], dict[str, Any]]] = {
    "plate_with_hole": (
        _plate,
        {"width": 1.0, "height": 1.0, "radius": _PLATE_RADIUS, "refinement": 1.0},
    ),
    "strip": (_strip, {"length": 1.0, "width": 0.4, "holes": None, "refinement": 1.0}),
}
