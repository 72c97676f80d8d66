"""The fibres of an energy. Each is written as its angle in the 1–2 plane, in degrees."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.energies.evaluation import Evaluator
from fpdask.materials.energies.expression import FIBRE_INVARIANT, names_in, renamed
from fpdask.materials.energies.formula import parameter, read_formula

NORMAL = "normal"  # a fibre along the third axis, in place of an angle


@lru_cache(maxsize=256)
def fibre_pairs(energy: str) -> dict[str, tuple[int, int]]:
    """For each I4_k and I8_jk of an energy, the positions of its two fibres, counted from 0."""
    pairs = {}
    for name in filter(FIBRE_INVARIANT.fullmatch, names_in(energy)):
        invariant, numbers = name.split("_")
        first, second = (numbers, numbers) if invariant == "I4" else (numbers[0], numbers[1])
        pairs[name] = int(first) - 1, int(second) - 1
    return pairs


def renumbered(energy: str, positions: Sequence[int]) -> str:
    """The energy with its fibres moved to other positions: the first to ``positions[0]``, …"""
    names = {}
    for name, pair in fibre_pairs(energy).items():
        j, k = sorted(positions[each] + 1 for each in pair)
        names[name] = f"I4_{k}" if j == k else f"I8_{j}{k}"
    return renamed(energy, names) if names else energy


def direction(fibre: str, values: Mapping[str, Any]) -> list[Floats]:
    """The three components of a fibre's unit vector at rest."""
    if fibre == NORMAL:
        return list(np.array([0.0, 0.0, 1.0]))
    [degrees] = _angle_function(fibre)([values[name] for name in names_in(fibre)])
    radians, within_half_turn = np.radians(degrees), degrees % 180
    # Exactly zero along the axes, so that a fibre across the load carries nothing. Adding zero
    # turns −0.0 into 0.0, for those who print it.
    cosine = np.cos(radians) * (within_half_turn != 90) + 0.0
    sine = np.sin(radians) * (within_half_turn != 0) + 0.0
    return [cosine, sine, 0 * sine]


def written_direction(vector: Sequence[float]) -> str:
    """The components of a unit vector for people, without the rounding errors beside an axis."""
    return ", ".join(f"{round(component, 5) + 0.0:g}" for component in vector)


@lru_cache(maxsize=256)
def _angle_function(fibre: str) -> Evaluator:
    parameters = {name: parameter(position) for position, name in enumerate(names_in(fibre))}
    return Evaluator(list(parameters.values()), [read_formula(fibre, parameters)])
