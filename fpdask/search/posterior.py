"""The probability of every entry and the evidence for every model, from one pass over a database.

A likelihood depends on how many of the query's values are independent, which only the best fit of
all shows. So the pass keeps each entry's losses, and the fingerprints of each model's top entries.
Those give the freedom and the averages over cells, and then the losses are summed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from operator import getitem
from typing import Any, NamedTuple, overload

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from fpdask.arrays import Floats, Ints
from fpdask.cluster.workers import compute
from fpdask.database.descriptions import described
from fpdask.database.schema import component_positions, parameters_in
from fpdask.search.chunks import map_chunks
from fpdask.search.entries import Block, Columns, split
from fpdask.search.evidence import (
    TOP_ENTRIES,
    NearTheBest,
    TopEntries,
    UnitQuery,
    average_over_cells,
    log_likelihood,
)
from fpdask.search.request import ModelNames, Request, make_request, no_match
from fpdask.search.score_map import along_entries
from fpdask.search.scoring import cosines

# What a pass may keep for its queries. A batch that needs more, such as 400 queries on 50,000
# entries of a plate, takes a further pass, which costs little beside averaging their cells.
_KEPT_BYTES = 2**29
_QUERIES_IN_A_TASK = 8  # the cells of one query take a fifth of a second on a plate
# A loss from a cosine is off by about 1e-15. Below this that would show, so it is worked out again.
_SMALL_LOSS = 1e-5
_RANKING_DECIMALS = 7  # log-likelihoods that agree so far tie, and the earlier entry goes first
_RANKING_MARGIN = 1e-4  # far more than a log-likelihood from a cosine is off


class Evidence(NamedTuple):
    """What the whole database says of one model, as logarithms of likelihoods."""

    mean: float
    peak: float
    top_entries: Ints  # the positions of its most likely entries, best first
    shares: Floats  # of the mean, for each of those


# The evidence by the model's name, and the number of independent values in each measured part.
QueryEvidence = tuple[dict[str, Evidence], Floats]


def posterior(
    db: xr.Dataset,
    queries: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
) -> xr.DataArray:
    """Give lazy weights that sum to 1 over ``entry``. Beforehand all models are equally likely."""
    db, request, layout = make_request(db, queries, weights=weights, models=models, exclude=exclude)
    rows = [_Pass(db, batch).probabilities() for batch in _batches(db, request)]
    # A plain array of one row has always stood for one measurement.
    is_single = len(request.queries) == 1 and not isinstance(queries, xr.DataArray)
    found = along_entries(da.concatenate(rows), db, None if is_single else layout)
    return found.rename("probability").assign_attrs(described("probability"))


@overload
def model_evidence(
    db: xr.Dataset,
    queries: np.ndarray[tuple[int], Any],
    weights: Floats | None,
    models: ModelNames | None,
) -> QueryEvidence: ...
@overload
def model_evidence(
    db: xr.Dataset,
    queries: np.ndarray[tuple[int, int], Any],
    weights: Floats | None,
    models: ModelNames | None,
) -> list[QueryEvidence]: ...
def model_evidence(
    db: xr.Dataset, queries: np.ndarray, weights: Floats | None, models: ModelNames | None
) -> QueryEvidence | list[QueryEvidence]:
    """Compute the evidence for each model, and the independent values of each measured part.

    Queries over (query, component) give a list with that pair for each query. Each may have its
    own row of weights, and its own NaN where nothing was measured.
    """
    db, request, _ = make_request(db, queries, weights=weights, models=models)
    found = [each for batch in _batches(db, request) for each in _Pass(db, batch).evidence()]
    return found[0] if np.ndim(queries) == 1 else found


@dataclass(frozen=True)
class _Batch:
    """The queries of one pass, and what its tasks need to know of the database."""

    request: Request
    numbers: range  # of its queries among all
    total: int  # the count of all queries
    parameters: list[str]
    component_positions: Ints

    def measured_parts(self, row: int) -> list[int]:
        lengths = self.request.queries.length.values()
        return [number for number, length in enumerate(lengths) if length[row] > 0]

    def query(self, row: int) -> UnitQuery:
        one = self.request.queries[row : row + 1]
        parts = list(one.parts.values())
        measured = [parts[number] for number in self.measured_parts(row)]
        return UnitQuery(one.unit[0], one.root_weights[0], measured, self.component_positions)


class _Losses(NamedTuple):
    """What is kept of every entry of a chunk."""

    start: int
    losses: Floats  # (query, part, entry); NaN where the entry cannot match
    models: NDArray[np.int16]


class _Shortlist(NamedTuple):
    """One model's top entries for each query. An entry is held once, however many queries chose it.

    Where a query has fewer entries than another, its last likelihoods are -inf.
    """

    chosen: Ints  # (query, rank): positions in the database
    likelihoods: Floats  # (query, rank): logarithms, with every value taken as independent
    positions: Ints  # rising
    fingerprints: Floats  # (entry, component)
    parameters: Floats  # (entry, parameter)

    def top_entries(self, row: int) -> TopEntries:
        chosen = self.chosen[row, self.likelihoods[row] > -np.inf]
        at = np.searchsorted(self.positions, chosen)
        return TopEntries(chosen, self.fingerprints[at], self.parameters[at])


class _Totals(NamedTuple):
    """Sums over entries, each over (query, model)."""

    likelihoods: Floats  # the logarithm of their sum
    counts: Floats  # of the entries that can match


def _batches(db: xr.Dataset, request: Request) -> Iterator[_Batch]:
    """Share the queries out among as few passes as the memory allows."""
    total = len(request.queries)
    size = _queries_in_a_pass(db, request)
    parameters = [name for name in parameters_in(db.attrs) if name in db]
    positions = component_positions(db)
    for first in range(0, total, size):
        some = replace(request, queries=request.queries[first : first + size])
        yield _Batch(some, range(total)[first : first + size], total, parameters, positions)


def _queries_in_a_pass(db: xr.Dataset, request: Request) -> int:
    entries, components = db.sizes["entry"], db.sizes["component"]
    top = min(entries, TOP_ENTRIES * int(request.scoring.allowed.sum()))
    # A query keeps a loss for each part of each entry, and two numbers for each top entry, both
    # in its shortlist and in its averages.
    own = entries * len(request.queries.parts) + 4 * top
    room = _KEPT_BYTES // 8
    # The fingerprints of its top entries come on top, but never more than all that there are.
    return max(1, room // (own + top * components), (room - entries * components) // own)


class _Pass:
    """The graph of one pass over the database."""

    def __init__(self, db: xr.Dataset, batch: _Batch) -> None:
        self.batch = batch
        names = ["fingerprint", "converged", "model", *batch.parameters]
        tasks = map_chunks(_compare_chunk, batch, db, names, models=batch.request.models)
        self.tasks = tasks
        self.losses = [tasks.then(getitem, TaskRef(key), 0) for key in tasks.keys]
        shortlists = [tasks.then(getitem, TaskRef(key), 1) for key in tasks.keys]
        merged = tasks.in_a_tree(_merge_shortlists, shortlists)
        averages = [
            tasks.then(_near_the_best, tasks.shared, merged, first)
            for first in range(0, len(batch.numbers), _QUERIES_IN_A_TASK)
        ]
        self.near = tasks.then(_flattened, List(*averages))
        sums = [tasks.then(_sum_chunk, tasks.shared, each, self.near) for each in self.losses]
        self.totals = tasks.in_a_tree(_merge_totals, sums)

    def probabilities(self) -> da.Array:
        """The lazy probabilities, over (query, entry)."""
        tasks, name = self.tasks, f"probability-{self.tasks.name}"
        for number, losses in enumerate(self.losses):
            key = (name, 0, number)
            inputs = tasks.shared, losses, self.near, self.totals
            tasks.layer[key] = Task(key, _probabilities, *inputs)
        graph = HighLevelGraph.from_collections(name, tasks.layer, tasks.arrays)
        return da.Array(graph, name, ((len(self.batch.numbers),), tasks.sizes), float)

    def evidence(self) -> Iterator[QueryEvidence]:
        """Run the pass, and give the evidence of each query."""
        nears, totals = compute(*self.tasks.delayed(self.near, self.totals))
        names = self.batch.request.model_table.names
        for near, sums, counts in zip(nears, totals.likelihoods, totals.counts, strict=True):
            by_model = {
                names[code]: Evidence(
                    mean=sums[code] - np.log(counts[code]),
                    peak=cells.peak,
                    top_entries=cells.positions,
                    shares=np.exp(cells.means - sums[code]),
                )
                for code, cells in near.cells.items()
            }
            yield by_model, near.freedom


def _compare_chunk(
    batch: _Batch, columns: Columns, start: int
) -> tuple[_Losses, dict[int, _Shortlist]]:
    """Compare every query with every entry of a chunk."""
    queries, size = batch.request.queries, len(columns["converged"])
    losses = np.full((len(queries), len(queries.parts), size), np.nan)
    models = np.zeros(size, np.int16)
    parameters = np.zeros((size, len(batch.parameters)))
    for number, name in enumerate(batch.parameters):
        parameters[:, number] = np.nan_to_num(columns[name])
    shortlists: dict[int, _Shortlist] = {}
    for block in split(columns, start, batch.request.model_table):
        here = slice(block.positions[0] - start, block.positions[-1] - start + 1)
        models[here] = block.model
        found = _compare_block(batch, block, parameters[here], losses[:, :, here])
        shortlists = _merge_shortlists([shortlists, found])
    return _Losses(start, losses, models), shortlists


def _compare_block(
    batch: _Batch, block: Block, parameters: Floats, losses: Floats
) -> dict[int, _Shortlist]:
    """Fill in the block's ``losses``, and return the shortlist of each model in it.

    One matrix product estimates all losses. Those that decide anything are then worked out again.
    """
    usable = block.converged & batch.request.scoring.allowed[block.model]
    if not usable.any():
        return {}
    for number, cosine in enumerate(cosines(batch.request.queries, block.fingerprint).values()):
        losses[:, number] = np.where(usable, 1 - np.maximum(cosine, 0) ** 2, np.nan)
    codes = np.unique(block.model[usable]).tolist()
    members = {code: np.flatnonzero(usable & (block.model == code)) for code in codes}
    rows = np.ascontiguousarray(block.fingerprint.T)
    likelihoods = np.empty((len(losses), len(rows)))
    for row in range(len(losses)):
        query, parts = batch.query(row), batch.measured_parts(row)
        own = losses[row, parts]
        estimates = _ranking_likelihoods(own, query)
        is_needed = own.min(axis=0) < _SMALL_LOSS
        for at in members.values():
            last_place = np.sort(estimates[at])[-min(len(at), TOP_ENTRIES)]
            is_needed[at] |= estimates[at] >= last_place - _RANKING_MARGIN
        is_needed &= estimates > -np.inf
        own[:, is_needed] = query.losses(rows[is_needed])
        losses[row, parts] = own
        likelihoods[row] = _ranking_likelihoods(own, query)
    shortlists = {}
    for code, at in members.items():
        positions = block.positions[at]
        chosen = np.broadcast_to(positions, (len(losses), len(at)))
        everything = _Shortlist(chosen, likelihoods[:, at], block.positions, rows, parameters)
        shortlists[code] = _shortened(everything)
    return shortlists


def _ranking_likelihoods(losses: Floats, query: UnitQuery) -> Floats:
    likelihoods = log_likelihood(losses, query.counts).round(_RANKING_DECIMALS)
    return np.where(np.isnan(likelihoods), -np.inf, likelihoods)


def _shortened(shortlist: _Shortlist) -> _Shortlist:
    """Keep each query's top entries. Of equal ones, those that stand first in its row stay."""
    ranks = np.argsort(-shortlist.likelihoods, axis=1, stable=True)[:, :TOP_ENTRIES]
    chosen = np.take_along_axis(shortlist.chosen, ranks, axis=1)
    is_kept = np.isin(shortlist.positions, chosen)
    return _Shortlist(
        chosen=chosen,
        likelihoods=np.take_along_axis(shortlist.likelihoods, ranks, axis=1),
        positions=shortlist.positions[is_kept],
        fingerprints=shortlist.fingerprints[is_kept],
        parameters=shortlist.parameters[is_kept],
    )


def _merge_shortlists(runs: list[dict[int, _Shortlist]]) -> dict[int, _Shortlist]:
    """Join the shortlists of runs of entries that follow each other."""
    merged = {}
    for code in sorted(set(chain.from_iterable(runs))):
        lists = [run[code] for run in runs if code in run]
        if len(lists) == 1:
            merged[code] = lists[0]
            continue
        joined = _Shortlist(
            chosen=np.hstack([each.chosen for each in lists]),
            likelihoods=np.hstack([each.likelihoods for each in lists]),
            positions=np.concatenate([each.positions for each in lists]),
            fingerprints=np.concatenate([each.fingerprints for each in lists]),
            parameters=np.concatenate([each.parameters for each in lists]),
        )
        merged[code] = _shortened(joined)
    return merged


def _near_the_best(
    batch: _Batch, shortlists: dict[int, _Shortlist], first: int
) -> list[NearTheBest]:
    found = []
    for row in range(len(batch.numbers))[first : first + _QUERIES_IN_A_TASK]:
        top_entries = {code: each.top_entries(row) for code, each in shortlists.items()}
        top_entries = {code: each for code, each in top_entries.items() if len(each.positions)}
        if not top_entries:
            raise no_match(batch.numbers[row], batch.total)
        found.append(average_over_cells(top_entries, batch.query(row)))
    return found


def _flattened(lists: list[list[NearTheBest]]) -> list[NearTheBest]:
    return list(chain.from_iterable(lists))


def _likelihoods(batch: _Batch, chunk: _Losses, nears: list[NearTheBest]) -> Floats:
    """The log-likelihoods over (query, entry), and -inf where an entry cannot match."""
    found = np.empty((len(nears), len(chunk.models)))
    for row, near in enumerate(nears):
        found[row] = log_likelihood(chunk.losses[row, batch.measured_parts(row)], near.freedom)
        for cells in near.cells.values():
            places = cells.positions - chunk.start
            is_here = (places >= 0) & (places < len(chunk.models))
            found[row, places[is_here]] = cells.means[is_here]
    found[np.isnan(found)] = -np.inf
    return found


def _sum_chunk(batch: _Batch, chunk: _Losses, nears: list[NearTheBest]) -> _Totals:
    likelihoods = _likelihoods(batch, chunk, nears)
    shape = len(nears), len(batch.request.scoring.allowed)
    totals = _Totals(np.full(shape, -np.inf), np.zeros(shape))
    for code in np.unique(chunk.models):
        own = likelihoods[:, chunk.models == code]
        totals.counts[:, code] = (own > -np.inf).sum(axis=1)
        has_some = totals.counts[:, code] > 0
        if has_some.any():
            totals.likelihoods[has_some, code] = logsumexp(own[has_some], axis=1)
    return totals


def _merge_totals(parts: list[_Totals]) -> _Totals:
    return _Totals(
        np.logaddexp.reduce([part.likelihoods for part in parts]),
        np.sum([part.counts for part in parts], axis=0),
    )


def _probabilities(
    batch: _Batch, chunk: _Losses, nears: list[NearTheBest], totals: _Totals
) -> Floats:
    """Each model has the same prior probability, and shares it equally among its entries."""
    priors = -np.log(np.maximum(totals.counts, 1))
    whole = np.logaddexp.reduce(totals.likelihoods + priors, axis=1, keepdims=True)
    return np.exp(_likelihoods(batch, chunk, nears) + priors[:, chunk.models] - whole)
