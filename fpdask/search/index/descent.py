"""Taking queries through an index, and loading the pieces that their walk asks for."""

from collections.abc import Callable, Iterator

import numpy as np

from fpdask.arrays import Ints
from fpdask.search.index import walk
from fpdask.search.index.boxes import lifted, placing_error
from fpdask.search.index.compress import GROUP_SIZE
from fpdask.search.index.file import IndexFile
from fpdask.search.request import Request
from fpdask.search.scoring import EPSILON, TIE, rounding

_SPARE_CANDIDATES = 2**16
_PLACED_AT_ONCE = 2**18  # numbers


def bounded_entries(
    file: IndexFile, request: Request, queries: Ints, *, compiled: bool
) -> Iterator[np.ndarray]:
    """For runs of the queries, at least every entry that a scan could return.

    A query that would have too many has none.
    """
    if not len(file.models):
        return
    function = walk.compiled_walk() if compiled else walk.walk
    size = max(1, _PLACED_AT_ONCE // len(file.placing))
    for first in range(0, len(queries), size):
        run = queries[first : first + size]
        search = _walk_request(file, request, run)
        for table in _tables(function, file, search, _initial_state(file, request, search.most)):
            table["query"] = run[table["query"]]
            yield table


def _walk_request(file: IndexFile, request: Request, queries: Ints) -> walk.WalkRequest:
    points = lifted(request.queries.unit[queries])
    penalties = request.scoring.sparsity * file.stiffnesses
    error = 4 * rounding(points.shape[1]) + 4 * EPSILON * float(penalties.max())
    return walk.WalkRequest(
        points,
        (points @ file.placing.T).reshape(len(points), len(file.models), -1),
        np.where(request.scoring.allowed[file.models], penalties - error, np.inf),
        0.5 / len(request.queries.parts),
        2 * error,
        placing_error(points.shape[1]),
        TIE,
        request.per_model,
        _SPARE_CANDIDATES + 4 * request.k,
    )


def _initial_state(file: IndexFile, request: Request, most: int) -> walk.WalkState:
    sections = len(file.models)
    return walk.WalkState(
        np.zeros(4, dtype=np.int64),
        np.empty(2 * most + GROUP_SIZE, walk.BOUNDED_ENTRY),
        np.empty(sections),
        np.empty(sections),
        np.empty(sections, dtype=bool),
        np.empty(len(file.pieces.group_slots)),
        np.empty(request.k),
        np.empty(len(request.scoring.allowed)),
    )


def _tables(
    function: Callable[..., tuple[int, int]],
    file: IndexFile,
    search: walk.WalkRequest,
    state: walk.WalkState,
) -> Iterator[np.ndarray]:
    outcome, at = walk.FULL, state.at
    while outcome != walk.DONE:
        with file.lock:
            while True:
                outcome, piece = function(file.pieces, search, state)
                if outcome == walk.NEEDS_SECTION:
                    file.load_section(piece)
                elif outcome == walk.NEEDS_GROUP:
                    file.load_groups(range(piece, piece + 1))
                else:
                    break
        if at[walk.END]:
            yield state.table[: at[walk.END]].copy()
        at[walk.FIRST] = at[walk.END] = 0
