"""How likely a query is under each entry, when the size of its noise is not known.

Each part has a likelihood of (sin² of the angle to the entry)^(−n/2), for n independent values.
An entry stands for its whole cell of the grid. Near the best ones the likelihood can be far
narrower than a cell, so there it is averaged over fingerprints interpolated across the cell.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints

TOP_ENTRIES = 1024  # of each model
LEAST_LOSS = 1e-14  # what is smaller is rounding
_SAMPLES = 256  # in a cell
_LEAST_FREEDOM = 4.0


class TopEntries(NamedTuple):
    """The best entries of one model."""

    positions: Ints
    likelihoods: Floats  # logarithms, with every value taken as independent
    rows: Floats  # (entry, component): weighted, and each part of unit length
    values: Floats  # (entry, parameter)

    def best(self) -> "TopEntries":
        order = np.lexsort((self.positions, -self.likelihoods.round(7)))[:TOP_ENTRIES]
        return TopEntries._make(array[order] for array in self)


class CellAverages(NamedTuple):
    """What the top entries of all models say."""

    freedom: Floats  # the independent values of each part
    positions: Ints  # rising
    likelihoods: Floats  # the logarithm of the mean over each one's cell
    peaks: dict[int, float]  # for each model, the highest anywhere in those cells


def log_likelihood(losses: Floats, freedom: Floats) -> Floats:
    """From losses over (part, …)."""
    return np.tensordot(-freedom / 2, np.log(np.maximum(losses, LEAST_LOSS)), 1)


def log_mean(logarithms: Floats) -> Floats:
    """Of the exponentials along the last axis."""
    peak = logarithms.max(axis=-1)
    return peak + np.log(np.exp(logarithms - peak[..., None]).mean(axis=-1))


def weigh_cells(
    top_entries: Mapping[int, TopEntries], query: Floats, parts: list[slice], counts: Floats
) -> CellAverages:
    cells = {code: _InterpolatedCells(each, query, parts) for code, each in top_entries.items()}
    plain = {code: log_likelihood(cell.losses, counts) for code, cell in cells.items()}
    best = max(plain, key=lambda code: plain[code].max())
    residual = cells[best].residual(*np.unravel_index(plain[best].argmax(), plain[best].shape))
    freedom = np.array([_independent(residual[p], n) for p, n in zip(parts, counts, strict=True)])
    sampled = {code: log_likelihood(cell.losses, freedom) for code, cell in cells.items()}
    positions = np.concatenate([each.positions for each in top_entries.values()])
    means, order = np.concatenate([*map(log_mean, sampled.values())]), np.argsort(positions)
    peaks = {code: float(each.max()) for code, each in sampled.items()}
    return CellAverages(freedom, positions[order], means[order], peaks)


def _independent(residual: Floats, count: float) -> float:
    """Neighbouring residuals go together where no model is exact, and then say less."""
    residual = residual[residual != 0]
    together = float(residual[1:] @ residual[:-1] / (residual @ residual or 1))
    together = max(0.0, together - 2 * (1 - together) / np.sqrt(count))  # beyond chance
    return max(min(count, _LEAST_FREEDOM), count * (1 - together) / (1 + together))


class _InterpolatedCells:
    """Fingerprints across the cells of one model's top entries, straight towards each neighbour."""

    def __init__(self, top_entries: TopEntries, query: Floats, parts: list[slice]) -> None:
        slopes = _towards_neighbours(top_entries)
        self.terms = np.stack([top_entries.rows - query, *slopes], axis=1)
        offsets = _offsets(len(slopes) // 2)
        shares = np.stack([np.maximum(-offsets, 0), np.maximum(offsets, 0)], axis=2)
        self.factors = np.column_stack([np.ones(len(offsets)), shares.reshape(len(offsets), -1)])
        self.losses = np.array([self._losses(self.terms[..., p], query[p]) for p in parts])

    def residual(self, entry: np.intp, sample: np.intp) -> Floats:
        return self.factors[sample] @ self.terms[entry]

    def _losses(self, terms: Floats, query: Floats) -> Floats:
        pairs = np.einsum("si,sj->ijs", self.factors, self.factors).reshape(-1, len(self.factors))
        squares = (terms @ terms.mT).reshape(len(terms), -1) @ pairs
        along = terms @ query @ self.factors.T
        return (squares - along**2) / (1 + 2 * along + squares)


def _towards_neighbours(top_entries: TopEntries) -> list[Floats]:
    """For each parameter that varies, the step to the entry below and to the one above."""
    ranks = np.array(
        [np.unique(column, return_inverse=True)[1] for column in top_entries.values.T]
    ).T
    row_of = {tuple(rank): row for row, rank in enumerate(ranks.tolist())}
    rows, steps = top_entries.rows, []
    for step in np.eye(ranks.shape[1], dtype=int)[ranks.max(axis=0) > 0]:
        below, above = (
            rows[[row_of.get(tuple(r), row) for row, r in enumerate((ranks + way * step).tolist())]]
            - rows
            for way in (-1, 1)
        )
        # At an edge the cell is mirrored.
        steps += [
            np.where(a.any(axis=1, keepdims=True), a, -b)
            for a, b in ((below, above), (above, below))
        ]
    return steps


def _offsets(dimensions: int) -> Floats:
    """Points spread evenly over a cell, by Roberts's additive sequence. The first is its centre."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + np.outer(np.arange(_SAMPLES if dimensions else 1), strides)) % 1 - 0.5
