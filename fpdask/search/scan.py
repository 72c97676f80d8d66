"""One pass over a database: a matrix product and a shortlist for each block, then a merge."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from fpdask.arrays import Bools, Floats
from fpdask.cluster.workers import active_client, compute
from fpdask.database.storage.netcdf import Handles
from fpdask.database.storage.open import source_of
from fpdask.search.chunks import map_chunks, reduce_chunks
from fpdask.search.entries import BLOCK_BYTES, Block, Columns, columns_of, split
from fpdask.search.request import Request

_LONGEST_SHORTLIST = 2**18  # candidates, or 10 MB, after which the hopeless ones are dropped
_SCRATCH_ARRAYS = 4  # as large as the scores, where weights differ or displacements are penalised
# Few of the best k entries share one of so many sets, so the k-th best maximum is nearly theirs.
_FEWEST_SETS, _SETS_FOR_A_PLACE = 512, 8


def scan(db: xr.Dataset, request: Request) -> np.ndarray:
    """Find the candidates among all entries. A database in memory is searched without dask."""
    columns = columns_of(db, request.variables)
    is_in_memory = db.variables["fingerprint"]._in_memory
    if is_in_memory and all(column.chunks is None for column in columns.values()):
        return _scan_chunk(request, columns, 0)

    is_one_file = (source := source_of(db)) is not None and len(source.files) == 1
    with closing(Handles()) as handles:  # opening a file anew for each chunk adds a fifth
        shared = handles if is_one_file and not active_client() else None
        if request.models and db.variables["model"].chunks:
            db = db.assign_coords(model=xr.Variable("entry", db.variables["model"].values))
        return compute(lazy_scan(db, request, shared))[0]


def lazy_scan(db: xr.Dataset, request: Request, handles: Handles | None = None) -> Delayed:
    """Make the graph of a scan, whose result is the candidates among all entries."""
    tasks = map_chunks(_scan_chunk, request, db, request.variables, handles, request.models)
    return reduce_chunks(tasks, Request.merge)


def _scan_chunk(request: Request, columns: Columns, start: int) -> np.ndarray:
    tables: list[np.ndarray] = []
    limit = _LONGEST_SHORTLIST
    for block in split(columns, start, request.model_table):
        for table in _scan_block(request, block):
            tables.append(table)
            if sum(map(len, tables)) > limit:
                tables = [request.merge(tables)]
                limit = _LONGEST_SHORTLIST + 2 * len(tables[0])
    return request.merge(tables)


def _scan_block(request: Request, block: Block) -> Iterator[np.ndarray]:
    if not (block.converged & request.scoring.allowed[block.model]).any():
        return
    for rows in _batches(request, block):
        scores, error = request.scoring.estimate(request.queries[rows], block)
        # Both an entry and its rival may be off by the error, and a tie may still be won.
        margin = 2 * error + request.tie[rows]
        chosen = _near_the_top(scores, request.k, margin)
        if request.per_model:
            for members in _each_model(block):
                chosen[:, members] |= _near_the_top(scores[:, members], 1, margin)
        pairs = np.flatnonzero(chosen)
        del scores, chosen
        for first in range(0, len(pairs), _LONGEST_SHORTLIST):
            some = pairs[first : first + _LONGEST_SHORTLIST]
            queries, entries = np.divmod(some, len(block.positions))
            yield request.candidates(block, rows.start + queries, entries)


def _batches(request: Request, block: Block) -> Iterator[slice]:
    """Runs of queries whose scores for a block fit the memory budget."""
    is_plain = (
        len(request.queries.root_weights) == 1 and request.scoring.displacement_penalty is None
    )
    budget = BLOCK_BYTES if is_plain else BLOCK_BYTES // _SCRATCH_ARRAYS
    size = max(1, budget // (8 * max(block.fingerprint.shape)))
    return (slice(first, first + size) for first in range(0, len(request.queries), size))


def _near_the_top(scores: Floats, k: int, margin: Floats) -> Bools:
    """Mark at least every finite score within ``margin`` of the best ``k`` of its row."""
    floor = np.maximum(_below_kth_best(scores, k) - margin, np.finfo(float).min)
    return scores >= floor[:, None]


def _below_kth_best(scores: Floats, k: int) -> Floats:
    if k == 1:
        return scores.max(axis=1)
    # The k-th best of the maxima of interleaved sets costs one pass, and is nearly as high.
    sets = max(_FEWEST_SETS, _SETS_FOR_A_PLACE * k)
    if (depth := scores.shape[1] // sets) > 1:
        scores = scores[:, : depth * sets].reshape(len(scores), depth, sets).max(axis=1)
    if scores.shape[1] < k:
        return np.full(len(scores), -np.inf)
    return np.partition(scores, -k, axis=1)[:, -k]


def _each_model(block: Block) -> Iterator[slice | np.ndarray]:
    for code in np.flatnonzero(np.bincount(block.model)):
        members = np.flatnonzero(block.model == code)
        is_one_run = members[-1] - members[0] + 1 == len(members)
        yield slice(members[0], members[-1] + 1) if is_one_run else members
