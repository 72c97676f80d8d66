"""One search, checked and ready to run, and the steps that the scan and the index share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fpdask.arrays import Bools, Floats, Ints
from fpdask.database.descriptions import described
from fpdask.database.entry_index import entry_numbers
from fpdask.database.labels import Labels, as_labels
from fpdask.database.schema import NORMS, parameters_in
from fpdask.errors import FpdaskError, as_known, finite_number, reject_unknown
from fpdask.experiments.experiment import DISPLACEMENT, FORCE
from fpdask.materials.energies.catalogue import catalogue
from fpdask.materials.energies.model import Model
from fpdask.search.entries import Block, ModelTable, arrange
from fpdask.search.queries import Queries, QueryLayout, read_queries, scale_queries
from fpdask.search.scoring import Scoring
from fpdask.search.top_k import CANDIDATE, joined, may_reach_top_k
from fpdask.wording import option

_NUMBERS_SCORED_AT_ONCE = 2**17  # a megabyte, so that scoring stays in the processor's cache

ModelNames = str | Model | Sequence[str | Model]


@dataclass(frozen=True)
class Request:
    """What to look for, and how much to return."""

    queries: Queries
    scoring: Scoring
    model_table: ModelTable
    k: int
    per_model: bool

    @property
    def variables(self) -> list[str]:
        """What the search has to read of each entry."""
        names = ["fingerprint", "converged", NORMS[FORCE]]
        if self.scoring.displacement_penalty is not None:
            names.append(NORMS[DISPLACEMENT])
        if self.per_model or self.scoring.sparsity or not self.scoring.allowed.all():
            names.append("model")
        return names + (self.model_table.parameters if self.scoring.sparsity else [])

    @property
    def models(self) -> list[str] | None:
        """The names of the models that are searched, or None if all are."""
        allowed = self.scoring.allowed
        return None if allowed.all() else np.array(self.model_table.names)[allowed].tolist()

    @cached_property
    def tie(self) -> Floats:
        return self.scoring.tie(self.queries)

    def model_groups(self, candidates: np.ndarray) -> Ints:
        """A number for each pair of a query and a model."""
        return candidates["query"] * len(self.scoring.allowed) + candidates["model"]

    def candidates(self, block: Block, queries: Ints, entries: Ints) -> np.ndarray:
        """Score in full each of these queries with the block's entry at the same place."""
        table = np.empty(len(queries), CANDIDATE)
        table["query"], table["entry"] = queries, block.positions[entries]
        table["model"] = block.model[entries]
        step = max(1, _NUMBERS_SCORED_AT_ONCE // len(block.fingerprint))
        for first in range(0, len(table), step):
            pairs = slice(first, first + step)
            table["score"][pairs], table["scale"][pairs] = self.scoring.exact(
                self.queries[queries[pairs]], block, entries[pairs]
            )
        return table

    def merge(self, tables: Iterable[np.ndarray]) -> np.ndarray:
        """Join tables of candidates, and drop those that can no longer be returned."""
        table = joined(list(tables), CANDIDATE)
        if len(table) <= self.k:
            return table
        tie = self.tie[table["query"]]
        keep = may_reach_top_k(table, table["query"], tie, self.k)
        if self.per_model:
            keep |= may_reach_top_k(table, self.model_groups(table), tie, 1)
        return table[keep]


class PreparedDatabase:
    """What a search needs to know of a database, whatever it looks for."""

    def __init__(self, db: xr.Dataset) -> None:
        self.db, self.model_table = db, ModelTable.of(db)
        self.arranged, self.components, self.parts = arrange(db)
        self.entries, self.is_in_order = db.sizes["entry"], self.arranged is db
        self.entry_numbers = entry_numbers(db)
        names = [n for n in db.variables if n == "model" or n in parameters_in(db.attrs)]
        self._variables = {str(name): db.variables[name] for name in names}
        self.attrs = {
            n: described(n, set(names) - {"model"}) | v.attrs for n, v in self._variables.items()
        }

    @cached_property
    def labels(self) -> dict[str, Labels]:
        """The model and the parameters, which are read when they are used."""
        return {name: as_labels(label) for name, label in self._variables.items()}

    @property
    def sources(self) -> dict[str, xr.Variable | Labels]:
        """The same labels for a lazy result, in which dask arrays stay dask arrays."""
        return {n: v if v.chunks else self.labels[n] for n, v in self._variables.items()}


def make_request(
    db: xr.Dataset | PreparedDatabase,
    queries: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    sparsity: float = 0.0,
    displacement_penalty: float | None = None,
    models: ModelNames | None = None,
    exclude: ModelNames | None = None,
    k: int = 1,
    per_model: bool = False,
) -> tuple[xr.Dataset, Request, QueryLayout]:
    """Check a user's arguments. Also returns the database in the layout that a search reads."""
    if isinstance(k, bool) or not isinstance(k, Integral) or k < 1:
        raise FpdaskError(f"k must be a whole number of at least 1, not {k!r}.")
    prepared = db if isinstance(db, PreparedDatabase) else PreparedDatabase(db)
    values, factors, layout = read_queries(queries, weights, prepared.db)
    if displacement_penalty is not None:
        displacement_penalty = _penalty(displacement_penalty, option("displacement_penalty"))
        if DISPLACEMENT not in prepared.parts or NORMS[DISPLACEMENT] not in prepared.db:
            raise FpdaskError(
                f"this database has no displacements. Leave {option('displacement_penalty')} out."
            )
    if not prepared.is_in_order:
        values, factors = (x.take(prepared.components, axis=1) for x in (values, factors))
    allowed = _allowed(prepared.model_table.names, models, exclude)
    request = Request(
        scale_queries(values, factors, prepared.parts),
        Scoring(allowed, _penalty(sparsity, option("sparsity")), displacement_penalty),
        prepared.model_table,
        min(int(k), prepared.entries),
        bool(per_model),
    )
    return prepared.arranged, request, layout


def no_match(query: int, queries: int) -> FpdaskError:
    """The error for a query, one of so many, for which no entry is left."""
    which = f" query {query}" if queries > 1 else ""
    return FpdaskError(
        f"no entry can match{which}: each one failed to converge, is masked or excluded, or is "
        "zero on the measured components. Widen the selection."
    )


def _penalty(value: object, what: str) -> float:
    number = finite_number(value, what)
    if number < 0:
        raise FpdaskError(f"{what} must be zero or more, not {number:g}.")
    return number


def _allowed(known: list[str], models: ModelNames | None, exclude: ModelNames | None) -> Bools:
    if models is None and exclude is None:
        return np.ones(len(known), dtype=bool)
    chosen = known if models is None else [as_known(name, known) for name in _names(models)]
    excluded = [] if exclude is None else [as_known(name, known) for name in _names(exclude)]
    reject_unknown(chosen, known, "model of this database:")
    reject_unknown(
        (name for name in excluded if name not in catalogue()), known, "model to exclude:"
    )
    allowed = np.array([name in chosen and name not in excluded for name in known])
    if not allowed.any():
        raise FpdaskError(f"no model is left to search. Keep one of: {', '.join(known)}.")
    return allowed


def _names(models: ModelNames) -> list[str]:
    listed = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    return [model.name if isinstance(model, Model) else str(model) for model in listed]
