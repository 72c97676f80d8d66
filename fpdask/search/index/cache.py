"""The pieces of an index that are in memory, as plain arrays that compiled code can read."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.search.index.boxes import coordinate_map
from fpdask.search.index.compress import GROUP_SIZE, Arrays
from fpdask.search.index.walk import SINGLE

Fields = Mapping[str, tuple[Any, ...]]  # name → its type, then its shape


class Cache:
    """Room for some of many numbered pieces. When it is full, the oldest makes way."""

    def __init__(self, pieces: int, room: int, fields: Fields) -> None:
        size = sum(np.dtype(kind).itemsize * math.prod(shape) for kind, *shape in fields.values())
        count = max(1, min(pieces, room // size))
        self.slots = np.full(pieces, -1)  # where each piece is, if it is here
        self.arrays: dict[str, Any] = {
            name: np.empty((count, *shape), kind) for name, (kind, *shape) in fields.items()
        }
        self._owners, self._next = [0] * count, 0

    def put(self, piece: int, values: Mapping[str, Any]) -> None:
        """Store a piece. Values that are shorter than their field fill its start."""
        slot, self._next = self._next, (self._next + 1) % len(self._owners)
        if self.slots[self._owners[slot]] == slot:
            self.slots[self._owners[slot]] = -1
        for name, value in values.items():
            if np.ndim(value):
                self.arrays[name][slot, : len(value)] = value
            else:
                self.arrays[name][slot] = value
        self._owners[slot], self.slots[piece] = piece, slot


def section_fields(sizes: Mapping[str, int], groups: int) -> Fields:
    """The boxes round a section's groups, and what loading one of those needs."""
    rows = sizes["group_axis"] + 1
    return {
        "coordinate_map": ("f8", groups * rows, sizes["projected"] + 2),
        "limits": ("f8", groups, rows),
        "mean": ("f8", groups, sizes["component"]),
        "residual": ("f8", groups),
        "checksum": ("i8", groups),
    }


def group_fields(sizes: Mapping[str, int]) -> Fields:
    """What is kept of a group.

    Each member lies within ``residual`` of a point in the span of the basis, and that point within
    ``radius`` of the mean.
    """
    rows = sizes["rank"] + 1
    return {
        "coordinate_map": ("f8", rows, sizes["component"] + 2),
        "members": ("f4", rows, GROUP_SIZE),  # |c|², then −2 c, for the coefficients c
        "rows": ("i8",),
        "radius": ("f8",),
        "residual": ("f8",),
        "position": ("i8", GROUP_SIZE),
        "force_norm": ("f8", GROUP_SIZE),
    }


def group_values(stored: Arrays, mean: Floats, residual: float) -> dict[str, Any]:
    """Fill the `group_fields` from a stored group.

    Vectors that hold less than float32 resolves are counted as residual. In a smooth group most do.
    """
    coefficients = stored["coefficients"].T.astype(float, order="C")
    # For each vector, the most that it and all later ones hold of any member.
    tails = np.sqrt(np.cumsum(coefficients[::-1] ** 2, axis=0).max(axis=1))[::-1]
    rank = np.count_nonzero(tails > 2 * SINGLE * tails[0])
    kept = coefficients[:rank]
    return {
        "coordinate_map": coordinate_map(mean, stored["basis"][:rank]),
        "members": np.vstack([np.einsum("rm,rm->m", kept, kept), -2 * kept]),
        "rows": rank + 1,
        "radius": tails[0],
        "residual": residual + tails[rank:].max(initial=0),
        "position": stored["position"],
        "force_norm": stored["force_norm"],
    }
