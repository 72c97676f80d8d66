"""The kernels' scratch arrays, and the helpers that Newton's method and the corrector share.

Outside the kernels an array has a row for each material. Inside, the lane is its last axis.
"""

import math
from typing import Any, NamedTuple

from fpdask.arrays import Floats
from fpdask.experiments.solver.kernels.jit import BLOCK, WIDTH, compiled
from fpdask.experiments.solver.kernels.lanes import (
    Lanes,
    absolute,
    aligned_zeros,
    broadcast,
    get,
    if_less,
    lane_of,
)

_TINY = 1e-300  # keeps a field without any force from giving 0 / 0


class Workspace(NamedTuple):
    """The law and the state of the materials that are in the lanes at present."""

    stress_routine: int  # the addresses of the law's machine code
    tangent_routine: int
    constants: Floats  # (constant, lane): what the routines need to know of each material
    block: Floats  # (slot, element, lane): what the routines read and write
    field: Floats  # (unknown, lane), like all that follow: the displacements
    forces: Floats  # the nodal forces of the field
    step: Floats  # the latest change of the field
    previous_field: Floats  # before that step
    previous_forces: Floats
    scratch: Any  # further arrays, which are the element's own


def allocate_workspace(
    unknowns: int, routines: tuple[int, ...], *, constants: int, slots: int, scratch: Any
) -> Workspace:
    """A workspace for so many unknowns, and for a law with so many constants and slots."""
    stress_routine, tangent_routine = routines
    return Workspace(
        stress_routine=stress_routine,
        tangent_routine=tangent_routine,
        constants=aligned_zeros(constants, WIDTH),
        block=aligned_zeros(slots, BLOCK, WIDTH),
        field=aligned_zeros(unknowns, WIDTH),
        forces=aligned_zeros(unknowns, WIDTH),
        step=aligned_zeros(unknowns, WIDTH),
        previous_field=aligned_zeros(unknowns, WIDTH),
        previous_forces=aligned_zeros(unknowns, WIDTH),
        scratch=scratch,
    )


@compiled
def to_lanes(rows: Floats, first: int, lanes: Floats) -> None:
    """Copy the rows from ``first`` on into the lanes. Lanes past the last row repeat it."""
    for lane in range(WIDTH):
        row = min(first + lane, len(rows) - 1)
        for index in range(rows.shape[1]):
            lanes[index, lane] = rows[row, index]


@compiled
def to_rows(lanes: Floats, first: int, rows: Floats) -> None:
    """Copy the lanes into the rows from ``first`` on, as far as there are rows."""
    for lane in range(min(WIDTH, len(rows) - first)):
        for index in range(rows.shape[1]):
            rows[first + lane, index] = lanes[index, lane]


@compiled
def store_lanes(x: Lanes, first: int, numbers: Floats) -> None:
    """Like `to_rows`, for one number in each lane."""
    for lane in range(min(WIDTH, len(numbers) - first)):
        numbers[first + lane] = lane_of(x, lane)


@compiled
def largest(x: Lanes) -> float:
    """The largest number in any lane, or zero if none is positive."""
    found = 0.0
    for lane in range(WIDTH):
        found = max(found, lane_of(x, lane))
    return found


@compiled
def relative_residual(free: Floats, forces: Floats, energy: Lanes) -> tuple[Lanes, Lanes]:
    """The relative residual, and the 1-norm of the reactions.

    The relative residual is the 1-norm of the forces on the free unknowns, over that of the
    reactions. It is infinite where an element is inverted or the material has locked.
    """
    on_free = total = broadcast(0.0)
    for x in range(0, len(free), 2):
        along_x, along_y = absolute(get(forces, x)), absolute(get(forces, x + 1))
        on_free += along_x * free[x] + along_y * free[x + 1]
        total += along_x + along_y
    reactions = absolute(total - on_free) + _TINY
    residual = if_less(absolute(energy) + total, math.inf, on_free / reactions, math.inf)
    return residual, reactions
