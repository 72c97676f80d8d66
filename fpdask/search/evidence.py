"""How likely one query is under each entry, when the size of its noise is not known.

Each part of a fingerprint has the likelihood loss^(−n/2), where the *loss* is the sin² of the angle
between query and entry, and n is the number of independent values in that part. An entry stands for
its whole cell of the grid. Near the best entries the likelihood can be far narrower than a cell, so
there it is averaged over fingerprints that are interpolated across the cell.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fpdask.arrays import Floats, Ints

# So many entries of each model are averaged over their cells. A likelihood that spreads over more
# is wide compared with a cell, so that its value at the centre will do.
TOP_ENTRIES = 1024
_LEAST_LOSS = 1e-14  # a smaller one is the rounding of the simulation, and says nothing more
_SAMPLES_IN_A_CELL = 256  # 16 along each of two parameters
# However smooth a misfit is, it shows a level, a slope and a curvature or two.
LEAST_FREEDOM = 4.0


@dataclass(frozen=True)
class UnitQuery:
    """One query, with its weights applied and each measured part of unit length."""

    values: Floats
    root_weights: Floats
    parts: list[slice]  # only those that were measured
    positions: Ints  # of each component among the experiment's, which says who its neighbours are

    @cached_property
    def counts(self) -> Floats:
        """The values of each part, less one for its scale. Those at rest say nothing."""
        return np.array([max(1.0, np.count_nonzero(self.values[part]) - 1) for part in self.parts])

    @np.errstate(all="ignore")
    def normalised(self, fingerprints: Floats) -> Floats:
        """Fingerprints over (entry, component), weighted and scaled as the query is."""
        rows = np.multiply(fingerprints, self.root_weights, order="C")
        for part in self.parts:
            rows[:, part] /= np.sqrt(np.vecdot(rows[:, part], rows[:, part]))[:, None]
        return rows

    def losses(self, fingerprints: Floats) -> Floats:
        """The losses over (part, entry), from distances, which keep their digits when small."""
        gaps = self.normalised(fingerprints) - self.values
        squares = np.array([np.vecdot(gaps[:, part], gaps[:, part]) for part in self.parts])
        squares = np.minimum(squares, 2)  # an opposed entry is no better than an orthogonal one
        return squares * (1 - squares / 4)


class TopEntries(NamedTuple):
    """The most likely entries of one model, best first."""

    positions: Ints
    fingerprints: Floats  # (entry, component)
    parameters: Floats  # (entry, parameter)


class CellAverages(NamedTuple):
    """The log-likelihood in the cells of one model's top entries."""

    positions: Ints
    means: Floats  # for each entry, the logarithm of the mean likelihood over its cell
    peak: float  # the highest anywhere in these cells


class NearTheBest(NamedTuple):
    """What the top entries of all models say about one query."""

    freedom: Floats  # the number of independent values in each measured part
    cells: dict[int, CellAverages]  # by the model's code


def log_likelihood(losses: Floats, freedom: Floats) -> Floats:
    """The logarithm of the likelihood, from losses over (part, …) and each part's freedom."""
    return np.tensordot(-freedom / 2, np.log(np.maximum(losses, _LEAST_LOSS)), 1)


def average_over_cells(top_entries: Mapping[int, TopEntries], query: UnitQuery) -> NearTheBest:
    """Estimate the freedom from the best fit of all, and average the likelihood over each cell."""
    sampled = {code: _SampledCells(entries, query) for code, entries in top_entries.items()}
    residual = _best_residual(list(sampled.values()), query)
    freedom = np.array(
        [
            independent_values(residual[part][np.argsort(query.positions[part], stable=True)], n)
            for part, n in zip(query.parts, query.counts, strict=True)
        ]
    )
    averages = {}
    for code, cells in sampled.items():
        likelihoods = log_likelihood(cells.losses, freedom)
        means = logsumexp(likelihoods, axis=1) - np.log(likelihoods.shape[1])
        averages[code] = CellAverages(top_entries[code].positions, means, float(likelihoods.max()))
    return NearTheBest(freedom, averages)


def _best_residual(models: list["_SampledCells"], query: UnitQuery) -> Floats:
    """The residual of the most likely sample, if every value is taken as independent."""
    likelihoods = [log_likelihood(cells.losses, query.counts) for cells in models]
    best = int(np.argmax([each.max() for each in likelihoods]))
    entry, sample = np.unravel_index(likelihoods[best].argmax(), likelihoods[best].shape)
    return models[best].factors[sample] @ models[best].terms[entry]


def independent_values(residual: Floats, count: float) -> float:
    """The effective sample size of a first-order autoregression with this residual's correlation.

    Where no model is exact, neighbouring residuals go together, and then they say less.
    """
    residual = residual[residual != 0]
    correlation = float(residual[1:] @ residual[:-1] / (residual @ residual or 1))
    # Only what exceeds two standard errors counts, so that white noise keeps all its values.
    correlation = max(0.0, correlation - 2 * (1 - correlation) / np.sqrt(count))
    return max(min(count, LEAST_FREEDOM), count * (1 - correlation) / (1 + correlation))


class _SampledCells:
    """Samples across the cells of one model's top entries, straight towards each neighbour.

    A sample's residual is ``factors[sample] @ terms[entry]``. The first term is the entry's own
    residual, and the others are the steps to its neighbours below and above, by each parameter.
    """

    def __init__(self, entries: TopEntries, query: UnitQuery) -> None:
        rows = query.normalised(entries.fingerprints)
        steps = _steps_to_neighbours(rows, entries.parameters)
        self.terms = np.stack([rows - query.values, *steps], axis=1)
        offsets = _offsets_in_a_cell(len(steps) // 2)
        factors = [np.ones(len(offsets))]
        for offset in offsets.T:
            factors += [np.maximum(-offset, 0), np.maximum(offset, 0)]
        self.factors = np.column_stack(factors)
        self.losses = np.array(
            [self._losses(self.terms[..., part], query.values[part]) for part in query.parts]
        )

    def _losses(self, terms: Floats, query: Floats) -> Floats:
        """The sin² over (entry, sample), from the terms' products and without any residual."""
        pairs = np.einsum("si,sj->ijs", self.factors, self.factors).reshape(-1, len(self.factors))
        squares = (terms @ terms.mT).reshape(len(terms), -1) @ pairs
        along = terms @ query @ self.factors.T
        losses = np.ones_like(squares)  # an opposed sample is no better than an orthogonal one
        return np.divide(squares - along**2, 1 + 2 * along + squares, out=losses, where=along > -1)


def _steps_to_neighbours(rows: Floats, parameters: Floats) -> list[Floats]:
    """For each parameter that varies, the step to the entry below and to the one above."""
    varying = [column for column in parameters.T if np.ptp(column) > 0]
    if not varying:
        return []
    cells = np.column_stack([np.unique(column, return_inverse=True)[1] for column in varying])
    steps = []
    for shift in np.eye(len(varying), dtype=cells.dtype):
        below = rows[_rows_of(cells - shift, cells)] - rows
        above = rows[_rows_of(cells + shift, cells)] - rows
        # At an edge of the grid the cell is mirrored.
        steps.append(np.where(below.any(axis=1, keepdims=True), below, -above))
        steps.append(np.where(above.any(axis=1, keepdims=True), above, -below))
    return steps


def _rows_of(wanted: Ints, cells: Ints) -> Ints:
    """The row of ``cells`` that equals each wanted row, or that row's own number if none does."""
    whole_row = f"V{cells.itemsize * cells.shape[1]}"
    keys, wanted_keys = cells.view(whole_row).ravel(), wanted.view(whole_row).ravel()
    order = np.argsort(keys, stable=True)
    found = order[np.searchsorted(keys[order], wanted_keys, side="right") - 1]
    return np.where(keys[found] == wanted_keys, found, np.arange(len(cells)))


def _offsets_in_a_cell(dimensions: int) -> Floats:
    """Points spread evenly over a cell, by Roberts's additive sequence. The first is its centre.

    SciPy lacks this sequence. Its own would change every probability that was released, and
    importing ``scipy.stats`` takes longer than a look-up does.
    """
    if not dimensions:
        return np.empty((1, 0))
    # The sequence's ratio is the positive root of x^(d + 1) − x − 1, which is also the largest.
    ratio = np.abs(np.roots([1, *[0] * (dimensions - 1), -1, -1])).max()
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + np.outer(np.arange(_SAMPLES_IN_A_CELL), strides)) % 1 - 0.5
