"""The shape functions of quadratic cells, and their quadrature, from scikit-fem.

A cell's nodes are its corners, the middles of its sides, and its centre: nine for a quadrilateral,
and seven for a triangle. With a linear pressure in each cell, neither locks.
"""

from typing import Any

import numpy as np

from fpdask.arrays import Floats

_EXACT_DEGREE = 5  # it takes 3 × 3 points on a quadrilateral, and 7 on a triangle
# scikit-fem adds a triangle's bubble to its six quadratic functions. Taking their values at the
# centre off them, as multiples of the bubble, makes the seventh unknown the centre's displacement.
_TO_NODAL = {9: np.eye(9), 7: np.vstack([np.eye(6, 7), [1 / 9] * 3 + [-4 / 9] * 3 + [1]])}


def _element(node_count: int) -> Any:
    from skfem import ElementQuad2, ElementTriCCR

    return {9: ElementQuad2, 7: ElementTriCCR}[node_count]()


def local_nodes(node_count: int) -> Floats:
    """The local coordinates of a cell's nodes, over (node, 2)."""
    # scikit-fem gives a triangle's bubble no place.
    return np.nan_to_num(_element(node_count).doflocs, nan=1 / 3)


def shape_functions(node_count: int, local: Floats) -> tuple[Floats, Floats]:
    """The values over (point, node) and the derivatives over (point, node, 2) at local points."""
    element = _element(node_count)
    values, slopes = zip(*(element.lbasis(local.T, n) for n in range(node_count)), strict=True)
    to_nodal = _TO_NODAL[node_count]
    return np.transpose(values) @ to_nodal, np.einsum("nlp,nm->pml", slopes, to_nodal)


def quadrature(node_count: int) -> tuple[Floats, Floats]:
    """The local points over (point, 2) at which a cell is integrated, and their weights."""
    from skfem.quadrature import get_quadrature

    points, weights = get_quadrature(_element(node_count).refdom, _EXACT_DEGREE)
    return points.T, weights
