"""The cells of a mesh file, and their conversion to linear triangles."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.errors import FpdaskError

# The linear cells into which each kind is cut. Its nodes are the corners, then the middles of the
# sides, then the centre.
_PIECES = {
    "triangle": [[0, 1, 2]],
    "triangle6": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "triangle7": [[0, 3, 6], [3, 1, 6], [1, 4, 6], [4, 2, 6], [2, 5, 6], [5, 0, 6]],
    "quad": [[0, 1, 2, 3]],
    "quad8": [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7], [4, 5, 6, 7]],
    "quad9": [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
}
_NAMES = {
    "triangle6": "quadratic triangles",
    "triangle7": "quadratic triangles",
    "quad": "quadrilaterals",
    "quad8": "quadratic quadrilaterals",
    "quad9": "quadratic quadrilaterals",
}
# A corner that turns by less than this share of the sharpest is flat, and a cut must start there.
_FLAT_CORNER = 0.1
# A diagonal must be this much shorter to count, so that rounding does not decide in a rectangle.
_SHORTER = 0.999


def as_complex(points: Floats) -> np.ndarray:
    """Points over (…, 2) as x + iy. Then ``(a.conj() * b).imag`` is a cross product."""
    return points[..., 0] + 1j * points[..., 1]


def dimension(kind: str) -> int:
    """The dimension of a kind of cell, as meshio names it. Solids also give 2, to be refused."""
    if kind == "vertex":
        return 0
    return 1 if kind.startswith("line") else 2


@dataclass(frozen=True, eq=False)
class Cells:
    """A mesh as its file holds it."""

    points: Floats
    blocks: list[tuple[str, Ints]]  # a kind of cell, and the nodes of each such cell
    groups: dict[str, Ints]  # the nodes of each named group
    is_axisymmetric: bool | None = None  # if the file says so, or that it is plane

    def _surface_blocks(self) -> list[tuple[str, Ints]]:
        """The blocks of the body itself, without those of its edges and points."""
        blocks = [(kind, cells) for kind, cells in self.blocks if dimension(kind) == 2]
        if others := sorted({kind for kind, _ in blocks} - set(_PIECES)):
            raise FpdaskError(
                f"the mesh has {', '.join(others)} cells. Mesh the specimen's plane with triangles "
                "or quadrilaterals, of first or second order."
            )
        if not blocks:
            raise FpdaskError(
                "the mesh has no triangles. Mesh the surface; in Gmsh, give it a physical group."
            )
        if max(cells.max(initial=0) for _, cells in blocks) >= len(self.points):
            raise FpdaskError("the mesh's elements name nodes that it lacks. Mesh again.")
        return blocks

    def convex_blocks(self) -> list[Ints]:
        """The body's cells. A linear quadrilateral that is not convex is cut into triangles."""
        found = []
        for kind, cells in self._surface_blocks():
            if kind == "quad":
                is_convex = _is_convex(self._turns(cells))
                found += [cells[is_convex], self._halves(cells[~is_convex])]
            else:
                found.append(cells)
        return [block.astype(np.int64) for block in found]

    def triangles(self) -> tuple[Ints, list[str]]:
        """Linear triangles on the same nodes, and notes on what was converted."""
        blocks = self._surface_blocks()
        pieces = [cells[:, piece] for kind, cells in blocks for piece in _PIECES[kind]]
        halved = [self._halves(piece) if piece.shape[1] == 4 else piece for piece in pieces]
        counts: Counter[str] = Counter()
        for kind, cells in blocks:
            if kind != "triangle":
                counts[_NAMES[kind]] += len(cells)
        notes = [f"{n:,} {name} were converted to linear triangles" for name, n in counts.items()]
        return without_repeats(np.concatenate(halved).astype(np.int64)), notes

    def _turns(self, quads: Ints) -> Floats:
        """The cross product of the two sides at each corner, made positive at a convex one."""
        corners = as_complex(self.points[quads, :2])
        sides = np.roll(corners, -1, axis=1) - corners
        turns = (np.roll(sides, 1, axis=1).conj() * sides).imag
        return turns * np.sign(turns.sum(axis=1, keepdims=True))

    def _halves(self, quads: Ints) -> Ints:
        """Cut each along its shorter diagonal, or from its corner that is flat or points inward."""
        corners, turns = as_complex(self.points[quads, :2]), self._turns(quads)
        # The first diagonal joins corners 0 and 2, and the second corners 1 and 3.
        first, second = np.abs(corners[:, :2] - corners[:, 2:]).T
        flattest_is_odd = turns.argmin(axis=1) % 2 == 1
        takes_second = np.where(_is_convex(turns), second < _SHORTER * first, flattest_is_odd)
        quads = np.where(takes_second[:, None], np.roll(quads, 1, axis=1), quads)
        halves = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        # A triangle may be written as a quadrilateral with one node twice.
        return halves[(halves != np.roll(halves, 1, axis=1)).all(axis=1)]


def _is_convex(turns: Floats) -> Bools:
    return turns.min(axis=1) > _FLAT_CORNER * turns.max(axis=1)


def without_repeats(cells: Ints) -> Ints:
    """Each cell once, since Gmsh 2 writes an element again for each group that holds it."""
    _, first_places = np.unique(cells, axis=0, return_index=True)
    return cells[np.sort(first_places)]
