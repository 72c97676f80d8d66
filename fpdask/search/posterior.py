"""The probability of every entry, as a chunked reduction that reads each fingerprint once."""

from dataclasses import dataclass
from functools import cached_property
from operator import getitem
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import ArrayLike

from fpdask.arrays import Floats, Ints
from fpdask.cluster.computing import compute
from fpdask.database.schema import experiment_of, models_of, parameters_of
from fpdask.errors import FpdaskError
from fpdask.search.chunks import map_chunks
from fpdask.search.entries import Block, Columns, split
from fpdask.search.evidence import (
    TOP_ENTRIES,
    CellAverages,
    TopEntries,
    log_likelihood,
    log_mean,
    weigh_cells,
)
from fpdask.search.request import ModelNames, Request, make_request


@dataclass(frozen=True)
class _Question:
    request: Request
    parameters: list[str]

    @cached_property
    def parts(self) -> list[slice]:
        """Those that were measured."""
        queries = self.request.queries
        return [part for kind, part in queries.parts.items() if queries.length[kind][0] > 0]


class _Losses(NamedTuple):
    """Of each entry of a chunk."""

    start: int
    losses: Floats  # (part, entry); NaN where the entry is not usable
    models: Ints


class Evidence(NamedTuple):
    """What the whole database says of one model, as logarithms of likelihoods."""

    mean: float
    peak: float
    top_entries: Ints  # the positions of its most likely entries
    shares: Floats  # of the mean, for each of those


def posterior(
    db: xr.Dataset,
    queries: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
) -> xr.DataArray:
    """Lazy weights over ``entry`` that sum to 1. Beforehand, each model is as likely as another."""
    weighing = _Weighing(db, queries, weights, models, exclude)
    tasks, name = weighing.tasks, f"probability-{weighing.tasks.name}"
    for i, losses in enumerate(weighing.losses):
        tasks.layer[name, i] = Task((name, i), _weights, losses, weighing.cells, weighing.totals)
    graph = HighLevelGraph.from_collections(name, tasks.layer, tasks.arrays)
    labels = {name: v.variable for name, v in db.coords.items() if v.dims == ("entry",)}
    attrs = {"long_name": "posterior probability"}
    return xr.DataArray(
        da.Array(graph, name, (tasks.sizes,), float), labels, "entry", "probability", attrs
    )


def model_evidence(
    db: xr.Dataset, query: Floats, weights: Floats | None, models: ModelNames
) -> tuple[dict[str, Evidence], Floats]:
    """The evidence for each model, and the independent values of each part."""
    weighing = _Weighing(db, query, weights, models, None)
    top_entries, cells, totals = compute(
        *weighing.tasks.delayed(weighing.top_entries, weighing.cells, weighing.totals)
    )
    found = {}
    for code, each in top_entries.items():
        total, count = totals[:, code]
        shares = np.exp(cells.likelihoods[np.searchsorted(cells.positions, each.positions)] - total)
        evidence = Evidence(total - np.log(count), cells.peaks[code], each.positions, shares)
        found[list(models_of(db))[code]] = evidence
    return found, cells.freedom


class _Weighing:
    """The stages of the graph. Between them a chunk is kept as a few numbers for each entry."""

    def __init__(
        self,
        db: xr.Dataset,
        query: ArrayLike,
        weights: ArrayLike | None,
        models: ModelNames | None,
        exclude: ModelNames | None,
    ) -> None:
        options: Any = {"sparsity": 0.0, "displacement_penalty": None, "weights": weights}
        db, request, _ = make_request(db, query, models=models, exclude=exclude, **options)
        if len(request.queries) > 1:
            raise FpdaskError("a posterior is of one measurement. Give them one at a time.")
        parameters = parameters_of(models_of(db).values(), experiment_of(db))
        question = _Question(request, [name for name in parameters if name in db])
        names = ["fingerprint", "converged", "model", *question.parameters]
        self.tasks = tasks = map_chunks(_read_chunk, question, db, names, models=request.models)
        self.losses, top_entries = (
            [tasks.then(getitem, TaskRef(key), part) for key in tasks.keys] for part in (0, 1)
        )
        self.top_entries = tasks.in_a_tree(_merge_top_entries, top_entries)
        self.cells = tasks.then(_weigh, self.top_entries, tasks.shared)
        count = len(request.scoring.allowed)
        sums = [tasks.then(_totals, each, self.cells, count) for each in self.losses]
        self.totals = tasks.in_a_tree(_merge_totals, sums)


def _read_chunk(
    question: _Question, columns: Columns, start: int
) -> tuple[_Losses, dict[int, TopEntries]]:
    losses, models, top_entries = [np.empty((len(question.parts), 0))], [np.empty(0, np.int16)], []
    for block in split(columns, start, question.request.catalogue):
        rows, loss = _compared(question, block)
        likelihoods = log_likelihood(loss, _counts(question))
        usable = np.isfinite(likelihoods)
        for code in np.unique(block.model[usable]).tolist():
            at = np.flatnonzero(usable & (block.model == code))
            at = at[np.argsort(-likelihoods[at].round(7), kind="stable")[:TOP_ENTRIES]]
            values = [
                np.asarray(columns[n])[block.positions[at] - start] for n in question.parameters
            ]
            table = np.nan_to_num(np.column_stack([np.zeros(len(at)), *values]))
            top_entries.append(
                {code: TopEntries(block.positions[at], likelihoods[at], rows[:, at].T, table)}
            )
        losses.append(loss)
        models.append(block.model.astype(np.int16))
    return _Losses(start, np.hstack(losses), np.concatenate(models)), _merge_top_entries(
        top_entries
    )


@np.errstate(all="ignore")
def _compared(question: _Question, block: Block) -> tuple[Floats, Floats]:
    """The weighted unit fingerprints, and the sin² of each part's angle to the query."""
    queries, losses = question.request.queries, []
    rows = block.fingerprint * queries.root[0][:, None]
    for part in question.parts:
        rows[part] /= np.sqrt(np.einsum("ce,ce->e", rows[part], rows[part]))
        gaps = rows[part] - queries.unit[0, part, None]
        squares = np.minimum(np.einsum("ce,ce->e", gaps, gaps), 2)  # opposed is no better
        losses.append(squares * (1 - squares / 4))
    usable = block.converged & question.request.scoring.allowed[block.model]
    return rows, np.where(usable, losses, np.nan)


def _counts(question: _Question) -> Floats:
    """The values of each part, less one for its scale. Those at rest say nothing."""
    unit = question.request.queries.unit[0]
    return np.array([max(1.0, np.count_nonzero(unit[part]) - 1) for part in question.parts])


def _merge_top_entries(tables: list[dict[int, TopEntries]]) -> dict[int, TopEntries]:
    merged = {}
    for code in sorted({code for table in tables for code in table}):
        columns = zip(*(table[code] for table in tables if code in table), strict=True)
        merged[code] = TopEntries._make(map(np.concatenate, columns)).best()
    return merged


def _weigh(top_entries: dict[int, TopEntries], question: _Question) -> CellAverages:
    if not top_entries:
        raise FpdaskError(
            "no entry can match: each one failed to converge, is masked or excluded, or is zero "
            "on the measured components. Widen the selection."
        )
    return weigh_cells(
        top_entries, question.request.queries.unit[0], question.parts, _counts(question)
    )


def _likelihoods(chunk: _Losses, cells: CellAverages) -> Floats:
    found, places = log_likelihood(chunk.losses, cells.freedom), cells.positions - chunk.start
    here = (places >= 0) & (places < len(found))
    found[places[here]] = cells.likelihoods[here]
    return found


def _totals(chunk: _Losses, cells: CellAverages, models: int) -> Floats:
    """For each model, the logarithm of its summed likelihood, and its count of entries."""
    found, totals = _likelihoods(chunk, cells), np.array([[-np.inf], [0.0]]).repeat(models, axis=1)
    for code in np.unique(chunk.models[np.isfinite(found)]):
        own = found[np.isfinite(found) & (chunk.models == code)]
        totals[:, code] = log_mean(own) + np.log(len(own)), len(own)
    return totals


def _merge_totals(parts: list[Floats]) -> Floats:
    totals, counts = np.stack(parts, axis=1)
    return np.array([np.logaddexp.reduce(totals), counts.sum(axis=0)])


def _weights(chunk: _Losses, cells: CellAverages, totals: Floats) -> Floats:
    priors = -np.log(np.maximum(totals[1], 1))
    whole = np.logaddexp.reduce(totals[0] + priors)
    return np.nan_to_num(np.exp(_likelihoods(chunk, cells) + priors[chunk.models] - whole))
