"""The score of an entry for a query: estimated for many pairs at once, exact for candidates."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.experiment import DISPLACEMENT, FORCE
from fpdask.search.entries import Block
from fpdask.search.queries import Queries, row_lengths

EPSILON = float(np.finfo(float).eps)
TIE = 16 * EPSILON  # two entries of one material, such as Ogden's at alpha = 2, differ by less

_SHORTEST = 1e-140  # the squares of a shorter part have lost digits
_MANY_QUERIES = 16  # from here on it is cheaper to normalise the entries than their scores


def rounding(components: int) -> float:
    """A bound on the rounding error of a cosine, in whatever order it is summed."""
    return 2 * (components + 8) * EPSILON


@dataclass(frozen=True)
class Scoring:
    """The options that decide a score."""

    allowed: Bools  # for each model
    sparsity: float
    displacement_penalty: float | None

    def tie(self, queries: Queries) -> Floats:
        """For each query, how far apart two scores can be and still count as equal."""
        if self.displacement_penalty is None:
            return np.full(len(queries), TIE)
        return TIE * (1 + self._penalty(queries) * queries.length[DISPLACEMENT])

    def estimate(self, queries: Queries, block: Block) -> tuple[Floats, Floats]:
        """Scores over (query, entry), -inf for no match, and a bound on each query's error."""
        error = np.full(len(queries), rounding(len(block.fingerprint)))
        with np.errstate(all="ignore"):
            lengths = _lengths(queries, block.fingerprint)
            if self.displacement_penalty is None:
                scores = _mean_cosine(queries, block.fingerprint, lengths)
            else:
                scores, error = self._with_displacement_penalty(queries, block, lengths, error)
        if self.sparsity:
            scores -= self.sparsity * block.stiffnesses
            error += 4 * EPSILON * self.sparsity * block.stiffnesses.max()
        usable = block.converged & self.allowed[block.model]
        for length in lengths.values():
            usable = usable & (length > 0)
        if not usable.all():
            np.copyto(scores, -np.inf, where=~usable)
        return scores, error

    def exact(self, queries: Queries, block: Block, entries: Ints) -> tuple[Floats, Floats]:
        """The score and the stiffness scale of each query with the entry at the same place.

        The bits depend on that pair alone. Taking 1 − cos as half the squared distance of two
        unit vectors keeps its digits where the match is close.
        """
        rows = np.multiply(block.fingerprint.T[entries], queries.root_weights, order="C")
        loss = self.sparsity * block.stiffnesses[entries].astype(float)
        scale = np.full(len(entries), np.nan)
        shares = _shares(queries)
        with np.errstate(all="ignore"):
            for kind, part in queries.parts.items():
                length = row_lengths(rows[:, part])
                gap = row_lengths(rows[:, part] / length[:, None] - queries.unit[:, part])
                if kind == FORCE:
                    scale = queries.length[kind] / (length * block.norms[kind][entries])
                if self.displacement_penalty is None:
                    term = shares[kind] * gap**2 / 2
                elif kind == FORCE:
                    term = gap**2 / 2
                else:
                    own = length * block.norms[kind][entries]
                    term = self._penalty(queries) * _distance(queries.length[kind], own, gap)
                loss = loss + np.where(shares[kind] > 0, term, 0.0)
        return 1 - loss, scale

    def _penalty(self, queries: Queries) -> Floats:
        return (self.displacement_penalty or 0.0) * queries.weight_scale[DISPLACEMENT]

    def _with_displacement_penalty(
        self, queries: Queries, block: Block, lengths: dict[str, Floats], error: Floats
    ) -> tuple[Floats, Floats]:
        """Estimate the score force cosine − λ‖u_entry − u_measured‖, and bound its error."""
        cosines = _cosines(queries, block.fingerprint, lengths)
        measured = queries.length[DISPLACEMENT]
        own = lengths[DISPLACEMENT] * block.norms[DISPLACEMENT]
        gap = np.sqrt(np.maximum(2 - 2 * cosines[DISPLACEMENT], 0))
        penalty = self._penalty(queries)
        scores = 1 - penalty[:, None] * _distance(measured[:, None], own, gap)
        if FORCE in cosines:
            has_forces = (queries.length[FORCE] > 0)[:, None]
            scores += np.where(has_forces, cosines[FORCE] - 1, 0.0)
        # Near a perfect match the root magnifies the cosine's error.
        longest = np.fmax.reduce(own, axis=1, initial=0.0)
        return scores, error + penalty * (measured + longest) * np.sqrt(2 * error)


@np.errstate(all="ignore")
def cosines(queries: Queries, fingerprint: Floats) -> dict[str, Floats]:
    """The weighted cosine of each part over (query, entry); NaN where the entry's part is zero."""
    return _cosines(queries, fingerprint, _lengths(queries, fingerprint))


def _cosines(
    queries: Queries, fingerprint: Floats, lengths: dict[str, Floats]
) -> dict[str, Floats]:
    weighted = queries.unit * queries.root_weights
    return {
        kind: weighted[:, part] @ fingerprint[part] / lengths[kind]
        for kind, part in queries.parts.items()
    }


def _shares(queries: Queries) -> dict[str, Floats]:
    """What each part counts for in each query's mean: nothing, if it was not measured."""
    measured = sum(length > 0 for length in queries.length.values())
    return {kind: (length > 0) / measured for kind, length in queries.length.items()}


def _distance(first: Floats, second: Floats, gap: Floats) -> Floats:
    """The distance of two vectors of these lengths, whose unit vectors are ``gap`` apart."""
    return np.hypot(first - second, np.sqrt(first) * np.sqrt(second) * gap)


def _lengths(queries: Queries, fingerprint: Floats) -> dict[str, Floats]:
    """The weighted length of each part over (row of weights, entry).

    It is NaN where an entry is zero, and 1 for a part that was not measured.
    """
    lengths = {}
    for kind, part in queries.parts.items():
        weights, values = queries.root_weights[:, part] ** 2, fingerprint[part]
        if (weights == 1).all():
            squares = np.einsum("ce,ce->e", values, values)[None]
        elif len(weights) == 1:
            squares = np.einsum("c,ce,ce->e", weights[0], values, values)[None]
        else:
            squares = weights @ values**2
        length = np.where(weights.any(axis=1, keepdims=True), np.sqrt(squares), 1.0)
        lengths[kind] = np.where((length > _SHORTEST) & (length < np.inf), length, np.nan)
    return lengths


def _mean_cosine(queries: Queries, fingerprint: Floats, lengths: dict[str, Floats]) -> Floats:
    probes = queries.unit * queries.root_weights
    for kind, share in _shares(queries).items():
        probes[:, queries.parts[kind]] *= share[:, None]
    if len(queries.root_weights) == 1 and len(queries) >= _MANY_QUERIES:
        unit = np.empty_like(fingerprint)
        for kind, part in queries.parts.items():
            np.multiply(fingerprint[part], 1 / lengths[kind], out=unit[part])
        return probes @ unit
    first, *others = (
        probes[:, part] @ fingerprint[part] / lengths[kind] for kind, part in queries.parts.items()
    )
    return sum(others, start=first)
