"""Oriented boxes round sets of fingerprints, and how close a query can come to their contents."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.search.scoring import rounding


@dataclass(frozen=True)
class Boxes:
    """Each set lies within ``thickness`` of a box that spans a few directions from its centre."""

    centre: Floats  # (box, component)
    axes: Floats  # (box, axis, component), orthonormal
    low: Floats  # (box, axis)
    high: Floats  # (box, axis)
    thickness: Floats  # (box)

    def nearest(self, point: Floats) -> Floats:
        """For each box, a lower bound on the squared distance from ``point`` to its contents."""
        offset = point - self.centre
        along = (self.axes @ offset[:, :, None])[:, :, 0]
        outside = along - np.clip(along, self.low, self.high)
        # The subtraction cancels digits, so its first term is rounded down beforehand.
        total = _squares(offset) * (1 - 4 * rounding(len(point)))
        across = np.sqrt(np.maximum(total - _squares(along), 0))
        return _squares(outside) + np.maximum(across - self.thickness, 0) ** 2


def _squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
