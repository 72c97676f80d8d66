"""Answering a request through an index, and leaving to the scan what the index cannot serve."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpdask.arrays import Bools, Ints
from fpdask.cluster.workers import active_client, run_each
from fpdask.database.storage.netcdf import DamagedError
from fpdask.experiments.experiment import FORCE
from fpdask.search.entries import Block, arrange, block_size
from fpdask.search.index import walk
from fpdask.search.index.boxes import distance_error, lifted
from fpdask.search.index.compress import GROUP_SIZE
from fpdask.search.index.file import IndexFile
from fpdask.search.index.index import MANY_QUERIES, Index, reopen
from fpdask.search.request import Request
from fpdask.search.scan import scan
from fpdask.search.scoring import EPSILON, TIE, rounding
from fpdask.search.top_k import CANDIDATE, joined

_QUERIES_PER_TASK = 512  # so that a task is worth opening the index on a worker
_SPARE_CANDIDATES = 2**16  # of one query; one that needs more is better served by the scan
_NUMBERS_AT_ONCE = 2**18  # the queries' coordinates in all sections, which stay in the cache


def look_up(index: Index, request: Request) -> np.ndarray:
    """Find the candidates of every query: at least those that a scan would return."""
    served = np.flatnonzero(_can_serve(index, request))
    if len(served) > _QUERIES_PER_TASK and active_client():
        tables = _on_cluster(index, request, served)
    else:
        tables = _through_the_index(index, request, served)
    is_open = np.ones(len(request.queries), dtype=bool)
    for table in tables:
        is_open[table["query"]] = False
    if len(rest := np.flatnonzero(is_open)):
        tables.append(_renumbered(scan(arrange(index.database)[0], _only(request, rest)), rest))
    return joined(tables, CANDIDATE)


def _can_serve(index: Index, request: Request) -> Bools:
    """Which queries the index can answer. Weights would change the lengths that it rests on."""
    queries = request.queries
    is_plain = ((queries.root_weights == 1) | index._file.always_zero).all(axis=1)
    has_every_part = np.all([length > 0 for length in queries.length.values()], axis=0)
    return is_plain & has_every_part & (request.scoring.displacement_penalty is None)


def _through_the_index(index: Index, request: Request, queries: Ints) -> list[np.ndarray]:
    index._queries += len(queries)
    has_many = index._fetcher.expects_many = index._queries >= MANY_QUERIES
    tables = _bounded_entries(index._file, request, queries, compiled=has_many)
    return [_score_in_full(index, request, table) for table in tables]


def _bounded_entries(
    file: IndexFile, request: Request, queries: Ints, *, compiled: bool
) -> Iterator[np.ndarray]:
    """Yield, for runs of the queries, every entry that a scan could return, and a few more.

    A query that would have too many is given none, and is left to the scan.
    """
    if not len(file.models):
        return
    function = walk.compiled_walk() if compiled else walk.walk
    size = max(1, _NUMBERS_AT_ONCE // len(file.coordinate_map))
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
    coordinates = points @ file.coordinate_map.T
    return walk.WalkRequest(
        points=points,
        coordinates=coordinates.reshape(len(points), len(file.models), -1),
        penalties=np.where(request.scoring.allowed[file.models], penalties - error, np.inf),
        factor=0.5 / len(request.queries.parts),
        margin=2 * error,
        error=distance_error(points.shape[1]),
        tie=TIE,
        per_model=request.per_model,
        # The walk gives up at half of this, which must leave room for k places and their ties.
        most=_SPARE_CANDIDATES + 4 * request.k,
    )


def _initial_state(file: IndexFile, request: Request, most: int) -> walk.WalkState:
    sections = len(file.models)
    return walk.WalkState(
        at=np.zeros(4, dtype=np.int64),
        table=np.empty(2 * most + GROUP_SIZE, walk.BOUNDED_ENTRY),
        losses=np.empty(sections),
        across=np.empty(sections),
        is_open=np.empty(sections, dtype=bool),
        group_losses=np.empty(len(file.pieces.group_slots)),
        upper_bounds=np.empty(request.k),
        by_model=np.empty(len(request.scoring.allowed)),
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


def _score_in_full(index: Index, request: Request, pairs: np.ndarray) -> np.ndarray:
    queries = pairs["query"]
    _, firsts, places = np.unique(pairs["entry"], return_index=True, return_inverse=True)
    size = block_size(index.database.variables)
    tables = []
    for first in range(0, len(firsts), size):
        block = _read(index, pairs[firsts[first : first + size]])
        here = (places >= first) & (places < first + size)
        tables.append(request.candidates(block, queries[here], places[here] - first))
        _check_against_bounds(index, tables[-1], pairs[here])
    return request.merge(tables)


def _read(index: Index, entries: np.ndarray) -> Block:
    fingerprint, norms = index._fetcher.fetch(entries["entry"]), {FORCE: entries["force_norm"]}
    converged = np.ones(len(entries), dtype=bool)
    return Block(
        positions=entries["entry"],
        fingerprint=fingerprint,
        norms=norms,
        converged=converged,
        model=entries["model"],
        stiffnesses=entries["stiffnesses"],
    )


def _check_against_bounds(index: Index, candidates: np.ndarray, expected: np.ndarray) -> None:
    """This catches what netCDF's checksums cannot: a chunk that is missing, or in a wrong place."""
    loss = 1 - candidates["score"]
    agrees = (expected["lower"] <= loss) & (loss <= expected["upper"])
    if not agrees.all():
        entry = candidates["entry"][np.argmin(agrees)]
        raise DamagedError(index._source.path, f"is damaged (entry {entry} is not as indexed)")


def _on_cluster(index: Index, request: Request, queries: Ints) -> list[np.ndarray]:
    runs = np.array_split(queries, math.ceil(len(queries) / _QUERIES_PER_TASK))
    database = index._source.path, index._source.identity
    results = run_each(_on_worker, [(*database, _only(request, run)) for run in runs])
    return [_renumbered(t, run) for run, tables in zip(runs, results, strict=True) for t in tables]


def _on_worker(path: Path, identity: str, request: Request) -> list[np.ndarray]:
    return _through_the_index(reopen(path, identity), request, np.arange(len(request.queries)))


def _only(request: Request, queries: Ints) -> Request:
    return replace(request, queries=request.queries[queries])


def _renumbered(table: np.ndarray, queries: Ints) -> np.ndarray:
    renumbered = table.copy()
    renumbered["query"] = queries[table["query"]]
    return renumbered
