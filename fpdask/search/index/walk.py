"""The walk through an index, which always opens the most promising section or group next.

Everything here is a loss, 1 − score. For unit parts it is the squared distance between query and
entry over twice the number of parts, plus the sparsity penalty, so the triangle inequality bounds
it from both sides. Nothing is dropped unless its lower bound passes the upper bounds of enough
other entries.

This runs as it is for a few queries, and compiled by numba for more. It reads no file: it returns
for a piece that is not in memory, and goes on from there when it is called again.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints

DONE, FULL, NEEDS_SECTION, NEEDS_GROUP = range(4)
QUERY, FIRST, END, IS_BEGUN = range(4)  # the places of `WalkState.at`
ANY_LOSS = 1e300  # finite, so that an infinite bound never passes
SINGLE = 2.0**-24  # the rounding of float32

BOUNDED_ENTRY = np.dtype(
    [(name, "i8") for name in ("query", "entry", "model", "stiffnesses")]
    + [(name, "f8") for name in ("force_norm", "lower", "upper")]
)


class IndexArrays(NamedTuple):
    """An index in memory: its sections, then the arrays of its two caches."""

    limits: Floats
    models: Ints
    stiffnesses: Ints
    starts: Ints  # each section's first group
    section_slots: Ints
    box_maps: Floats
    box_limits: Floats
    group_slots: Ints
    coordinate_map: Floats
    members: np.ndarray
    rows: Ints
    radius: Floats
    residual: Floats
    position: Ints
    force_norm: Floats


class WalkRequest(NamedTuple):
    """The queries and the options of a search, as the plain values that numba can take."""

    points: Floats  # (query, lifted component)
    coordinates: Floats  # (query, section, row)
    penalties: (
        Floats  # each section's penalty, less the error of a loss; infinite if it is excluded
    )
    factor: float  # from a squared distance to a loss
    margin: float  # twice the error of a loss
    error: float  # of a squared distance
    tie: float
    per_model: bool
    most: int  # candidates of one query; one that has more is given none


class WalkState(NamedTuple):
    """The candidates so far, and the state of the query whose rows are ``FIRST`` to ``END``."""

    at: Ints
    table: np.ndarray  # room for twice ``most`` rows, and a group
    losses: Floats  # the least bound of what is left of each section
    across: Floats  # the distance from each section's axes
    is_open: Bools
    group_losses: Floats
    upper_bounds: Floats  # the lowest k, as a heap with the highest first
    by_model: Floats  # the lowest upper bound


def walk(index: IndexArrays, search: WalkRequest, state: WalkState) -> tuple[int, int]:
    """Go on until all is done, the table is full or a piece is needed. Returns which, and what."""
    at, losses = state.at, state.losses
    while at[QUERY] < len(search.points):
        if not at[IS_BEGUN]:
            if at[END] > search.most:
                return FULL, 0
            _begin(index, search, state)
        section = int(np.argmin(losses))
        if losses[section] > _cutoff(search, state, index.models[section]):
            if not _drop_sections(index, search, state):
                _prune(search, state)
                at[FIRST] = at[END]  # the query is done, and its candidates stay
                at[QUERY], at[IS_BEGUN] = at[QUERY] + 1, 0
            continue
        first, stop = index.starts[section], index.starts[section + 1]
        groups = state.group_losses[first:stop]
        if not state.is_open[section]:
            if index.section_slots[section] < 0:
                return NEEDS_SECTION, section
            _open_section(index, search, state, section, groups)
        else:
            number = np.argmin(groups)
            if index.group_slots[first + number] < 0:
                return NEEDS_GROUP, first + number
            _open_group(index, search, state, section, index.group_slots[first + number])
            groups[number] = np.inf
        losses[section] = groups[np.argmin(groups)]
        if at[END] - at[FIRST] > search.most:
            _prune(search, state)
            if at[END] - at[FIRST] > search.most // 2:
                at[END] = at[FIRST]  # it has too many, and is left to the scan
                at[QUERY], at[IS_BEGUN] = at[QUERY] + 1, 0
    return DONE, 0


def _begin(index: IndexArrays, search: WalkRequest, state: WalkState) -> None:
    """Start on the next query, with a lower bound on its loss in every section."""
    coordinates = search.coordinates[state.at[QUERY]]
    for section in range(len(coordinates)):
        squares, state.across[section] = _nearest(coordinates, index.limits, section)
        state.losses[section] = search.factor * squares + search.penalties[section]
    state.is_open.fill(False)
    state.upper_bounds.fill(ANY_LOSS)
    state.by_model.fill(ANY_LOSS)
    state.at[IS_BEGUN] = 1


def _nearest(coordinates: Floats, limits: Floats, box: int) -> tuple[float, float]:
    """The least squared distance of a point from a box's contents, and that from its axes."""
    across, squares = coordinates[box, 0], 0.0
    for row in range(1, coordinates.shape[1]):
        along = coordinates[box, row]
        across -= along * along
        squares += max(abs(along) - limits[box, row], 0.0) ** 2
    across = math.sqrt(max(across, 0.0))
    return squares + max(across - limits[box, 0], 0.0) ** 2, across


def _open_section(
    index: IndexArrays, search: WalkRequest, state: WalkState, section: int, groups: Floats
) -> None:
    """Bound the loss of each group of a section, whose boxes are in the section's coordinates."""
    outer, slot = search.coordinates[state.at[QUERY], section], index.section_slots[section]
    # The query in those coordinates, lifted: along the axes, across them, squared length, 1.
    lifted = np.empty(len(outer) + 2)
    for row in range(1, len(outer)):
        lifted[row - 1] = outer[row]
    lifted[-3], lifted[-2], lifted[-1] = state.across[section], outer[0], 1.0
    limits = index.box_limits[slot]
    rows = index.box_maps[slot][: len(groups) * limits.shape[1]]
    coordinates = np.dot(rows, lifted).reshape(len(groups), limits.shape[1])
    for box in range(len(groups)):
        groups[box] = (
            search.factor * _nearest(coordinates, limits, box)[0] + search.penalties[section]
        )
    state.is_open[section] = True


def _open_group(
    index: IndexArrays, search: WalkRequest, state: WalkState, section: int, slot: int
) -> None:
    """Add the members that may still place. Their bounds allow for the error of float32."""
    at, model, rows = state.at, index.models[section], index.rows[slot]
    coordinates = np.dot(index.coordinate_map[slot][:rows], search.points[at[QUERY]])
    weights, along = np.ones(rows, np.float32), 0.0
    for row in range(1, rows):
        weights[row], along = coordinates[row], along + coordinates[row] ** 2
    beyond = np.dot(weights, index.members[slot][:rows])  # a squared distance, less the mean's
    radius, residual, penalty = index.radius[slot], index.residual[slot], search.penalties[section]
    error = search.error + (rows + 4) * SINGLE * radius * (radius + 2 * math.sqrt(along))
    to_mean, limit = coordinates[0], _limit(search, state, model, penalty, residual) + error
    for member in range(len(beyond)):
        squares = to_mean + beyond[member]
        if squares > limit or index.position[slot, member] < 0:
            continue
        least = max(math.sqrt(max(squares - error, 0.0)) - residual, 0.0)
        greatest = math.sqrt(max(squares + error, 0.0)) + residual
        found = state.table[at[END]]
        found["query"], found["entry"] = at[QUERY], index.position[slot, member]
        found["model"], found["stiffnesses"] = model, index.stiffnesses[section]
        found["force_norm"] = index.force_norm[slot, member]
        found["lower"] = search.factor * least**2 + penalty
        found["upper"] = search.factor * greatest**2 + penalty + search.margin
        at[END] += 1
        _replace_highest(state.upper_bounds, found["upper"])
        state.by_model[model] = min(state.by_model[model], found["upper"])
        limit = _limit(search, state, model, penalty, residual) + error


def _limit(
    search: WalkRequest, state: WalkState, model: int, penalty: float, residual: float
) -> float:
    """The squared distance that a member has to beat."""
    reach = max(_cutoff(search, state, model) - penalty, 0.0) / search.factor
    return (math.sqrt(reach) + residual) ** 2


def _cutoff(search: WalkRequest, state: WalkState, model: int) -> float:
    """The loss that an entry of this model has to beat."""
    own = state.by_model[model] if search.per_model else -math.inf
    return max(state.upper_bounds[0], own) + search.tie


def _replace_highest(heap: Floats, value: float) -> None:
    """Put the value in place of a heap's highest, if it is lower. numba has no heapq for arrays."""
    if value >= heap[0]:
        return
    place, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= value:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value


def _drop_sections(index: IndexArrays, search: WalkRequest, state: WalkState) -> bool:
    """Rule out what cannot beat its model's cutoff. Returns whether any section is left."""
    is_left = False
    for section in range(len(state.losses)):
        if state.losses[section] > _cutoff(search, state, index.models[section]):
            state.losses[section] = np.inf
        else:
            is_left = True
    return is_left


def _prune(search: WalkRequest, state: WalkState) -> None:
    """Drop the query's candidates that better ones have since ruled out."""
    table, end = state.table, state.at[FIRST]
    for row in range(end, state.at[END]):
        if table[row]["lower"] <= _cutoff(search, state, table[row]["model"]):
            table[end] = table[row]
            end += 1
    state.at[END] = end


@cache
def compiled_walk() -> Callable[[IndexArrays, WalkRequest, WalkState], tuple[int, int]]:
    """Compile `walk`, or load it from numba's cache."""
    from numba import njit
    from numba.extending import register_jitable

    steps = (_begin, _open_section, _open_group, _drop_sections, _prune)
    for helper in (*steps, _nearest, _limit, _cutoff, _replace_highest):
        register_jitable(error_model="numpy", forceinline=True)(helper)
    try:
        return njit(cache=True, nogil=True, error_model="numpy")(walk)
    except RuntimeError:  # no folder for the cache can be written
        return njit(nogil=True, error_model="numpy")(walk)
