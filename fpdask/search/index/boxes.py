"""Oriented boxes round sets of fingerprints, and where a query lies to them.

A point is *lifted* to (x, |x|², 1). Its squared distance from any centre and its coordinates along
any axes are then linear in it, so one matrix product gives those of many points for many boxes.
"""

from collections.abc import Mapping

import numpy as np

from fpdask.arrays import Floats
from fpdask.search.scoring import rounding

# The terms of a squared distance between two parts of unit length add up to 8 in size. The rest
# allows for the rounding of the coordinates along the axes, which are taken off it.
_ROUNDINGS_OF_A_DISTANCE = 32


def lifted(points: Floats) -> Floats:
    """Append to each point its squared length and a 1."""
    lift = np.ones((len(points), points.shape[1] + 2))
    lift[:, :-2], lift[:, -2] = points, np.vecdot(points, points)
    return lift


def coordinate_map(centre: Floats, axes: Floats) -> Floats:
    """Rows that give a lifted point's squared distance from the centre, then its coordinates."""
    rows = np.zeros((*axes.shape[:-2], axes.shape[-2] + 1, axes.shape[-1] + 2))
    distance, coordinates = rows[..., 0, :], rows[..., 1:, :]
    # |x − c|² = −2 c·x + |x|² + |c|²
    distance[..., :-2] = -2 * centre
    distance[..., -2] = 1
    distance[..., -1] = np.vecdot(centre, centre)
    # a·(x − c) = a·x − a·c
    coordinates[..., :-2] = axes
    coordinates[..., -1] = -np.vecdot(axes, centre[..., None, :])
    return rows


def distance_error(components: int) -> float:
    """A bound on what rounding does to a squared distance between unit parts that is found so."""
    return _ROUNDINGS_OF_A_DISTANCE * rounding(components)


def maps_and_limits(boxes: Mapping[str, Floats], components: int) -> tuple[Floats, Floats]:
    """Stored boxes as their `coordinate_map` rows, and as their thicknesses and half sides.

    Each set lies within its thickness of a box that spans a few directions from its centre.
    """
    middle = (boxes["low"] + boxes["high"]) / 2
    rows = coordinate_map(boxes["centre"] + (middle[:, None] @ boxes["axes"])[:, 0], boxes["axes"])
    # A distance from the axes is the root of a difference: once for sections, once for groups.
    slack = 2 * distance_error(components) ** 0.5
    limits = np.column_stack([boxes["thickness"], boxes["high"] - middle]) + slack
    return rows.reshape(-1, rows.shape[-1]), limits


def project(points: Floats, centre: Floats, axes: Floats) -> Floats:
    """Coordinates along the axes, and last the distance from their span.

    No two points end up further apart than they were, so a lower bound found here holds in full.
    """
    across = points - centre
    along = across @ axes.mT
    across -= along @ axes
    return np.concatenate([along, np.sqrt(np.vecdot(across, across))[..., None]], axis=-1)
