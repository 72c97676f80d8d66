"""Answering a request through an index, and leaving to the scan what the index cannot serve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fpdask.arrays import Bools, Ints
from fpdask.cluster.computing import run_each
from fpdask.cluster.workers import active_client
from fpdask.database.storage.netcdf import DamagedError
from fpdask.experiments.experiment import FORCE
from fpdask.search.entries import Block, arrange, block_size
from fpdask.search.index.descent import bounded_entries
from fpdask.search.index.index import MANY_QUERIES, Index, reopen
from fpdask.search.request import Request
from fpdask.search.scan import scan
from fpdask.search.top_k import CANDIDATE, joined

_QUERIES_PER_TASK = 512


def look_up(index: Index, request: Request) -> np.ndarray:
    """The candidates of every query: at least those that a scan would return."""
    served = np.flatnonzero(_can_serve(index, request))
    if len(served) > _QUERIES_PER_TASK and active_client():
        tables = _on_cluster(index, request, served)
    else:
        tables = _descend(index, request, served)
    is_open = np.ones(len(request.queries), dtype=bool)
    for table in tables:
        is_open[table["query"]] = False
    if len(rest := np.flatnonzero(is_open)):
        tables.append(_renumbered(scan(arrange(index.database)[0], _only(request, rest)), rest))
    return joined(tables, CANDIDATE)


def _can_serve(index: Index, request: Request) -> Bools:
    """Weights change the entries' lengths, unless every entry is zero where they apply."""
    queries = request.queries
    is_plain = ((queries.root == 1) | index._file.always_zero).all(axis=1)
    has_every_part = np.all([length > 0 for length in queries.length.values()], axis=0)
    return is_plain & has_every_part & (request.scoring.displacement_penalty is None)


def _descend(index: Index, request: Request, queries: Ints) -> list[np.ndarray]:
    index._queries += len(queries)
    has_many = index._fetcher.expects_many = index._queries >= MANY_QUERIES
    tables = bounded_entries(index._file, request, queries, compiled=has_many)
    return [_score_in_full(index, request, table) for table in tables]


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
    labels = entries["model"], entries["stiffnesses"]
    return Block(entries["entry"], fingerprint, norms, converged, *labels)


def _check_against_bounds(index: Index, candidates: np.ndarray, expected: np.ndarray) -> None:
    """This catches what netCDF's checksums cannot: a chunk that is missing, or in a wrong place."""
    loss = 1 - candidates["score"]
    agrees = (expected["lower"] <= loss) & (loss <= expected["upper"])
    if not agrees.all():
        entry = candidates["entry"][np.argmin(agrees)]
        raise DamagedError(index._source.path, f"is damaged (entry {entry} is not as indexed)")


def _on_cluster(index: Index, request: Request, queries: Ints) -> list[np.ndarray]:
    runs = np.array_split(queries, -(-len(queries) // _QUERIES_PER_TASK))
    database = index._source.path, index._source.identity
    results = run_each(_on_worker, [(*database, _only(request, run)) for run in runs])
    return [_renumbered(t, run) for run, tables in zip(runs, results, strict=True) for t in tables]


def _on_worker(path: Path, identity: str, request: Request) -> list[np.ndarray]:
    return _descend(reopen(path, identity), request, np.arange(len(request.queries)))


def _only(request: Request, queries: Ints) -> Request:
    return replace(request, queries=request.queries[queries])


def _renumbered(table: np.ndarray, queries: Ints) -> np.ndarray:
    renumbered = table.copy()
    renumbered["query"] = queries[table["query"]]
    return renumbered
