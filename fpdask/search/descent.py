"""Coarse to fine through an index: sections, then groups, then compressed entries.

Everything here is a loss, 1 − score. For unit parts it is the squared distance between query and
entry over twice the number of parts, plus the sparsity penalty, so the triangle inequality bounds
it from both sides. Nothing is dropped unless its lower bound passes the upper bounds of enough
other entries.
"""

import heapq
import math

import numpy as np

from fpdask.arrays import Floats
from fpdask.search.boxes import project
from fpdask.search.index_file import Group, IndexFile
from fpdask.search.request import Request
from fpdask.search.scoring import EPSILON, TIE, rounding

CANDIDATE = np.dtype(
    [(name, "i8") for name in ("entry", "model", "stiffnesses")]
    + [(name, "f8") for name in ("force_norm", "lower", "upper")]
)

_SECTION = -1
_SPARE_CANDIDATES = 2**15


class _Shortlist:
    """The entries that may still be returned, and the losses that another has to beat."""

    def __init__(self, request: Request) -> None:
        self._k, self._per_model = request.k, request.per_model
        self._lowest_uppers = np.empty(0)
        self._overall = math.inf
        self._by_model = [math.inf] * len(request.scoring.allowed)
        self._kept: list[tuple[int, np.ndarray]] = []
        self.size = 0

    def cutoff(self, model: int) -> float:
        return max(self._overall, self._by_model[model] if self._per_model else -math.inf) + TIE

    def add(self, group: Group, model: int, stiffnesses: int, lower: Floats, upper: Floats) -> None:
        self._lowest_uppers = np.concatenate([self._lowest_uppers, upper[upper < self._overall]])
        if len(self._lowest_uppers) >= self._k:
            self._lowest_uppers = np.partition(self._lowest_uppers, self._k - 1)[: self._k]
            self._overall = float(self._lowest_uppers[-1])
        self._by_model[model] = min(self._by_model[model], float(upper.min()))
        keep = np.flatnonzero(lower <= self.cutoff(model))
        if len(keep):
            table = np.empty(len(keep), CANDIDATE)
            table["entry"], table["force_norm"] = group.positions[keep], group.force_norms[keep]
            table["model"], table["stiffnesses"] = model, stiffnesses
            table["lower"], table["upper"] = lower[keep], upper[keep]
            self._kept.append((model, table))
            self.size += len(keep)

    def table(self) -> np.ndarray:
        kept = [table[table["lower"] <= self.cutoff(model)] for model, table in self._kept]
        return np.concatenate([np.empty(0, CANDIDATE), *kept])


def candidates(file: IndexFile, request: Request, query: int) -> np.ndarray:
    """At least every entry that a scan could return; but none, if that would be too many."""
    point, factor = request.queries.unit[query], 0.5 / len(request.queries.parts)
    penalties = request.scoring.sparsity * file.stiffnesses
    error = 4 * rounding(len(point)) + 4 * EPSILON * penalties.max(initial=0)
    floors, models = penalties - error, file.models.tolist()
    bounds = (factor * file.sections.nearest(point) + floors).tolist()
    queue = [(bounds[s], s, _SECTION) for s, m in enumerate(models) if request.scoring.allowed[m]]
    heapq.heapify(queue)
    shortlist = _Shortlist(request)
    while queue:
        bound, section, number = heapq.heappop(queue)
        if bound > (cutoff := shortlist.cutoff(models[section])):
            if not request.per_model:
                break
            continue
        if number == _SECTION:
            seen = project(point, file.sections.centre[section], file.sections.axes[section])
            losses = factor * file.boxes(section).nearest(seen) + floors[section]
            for near in np.flatnonzero(losses <= cutoff).tolist():
                heapq.heappush(queue, (max(bound, float(losses[near])), section, near))
            continue
        group = file.group(section, number)
        lower, upper = factor * _distances(group, point) ** 2 + floors[section]
        shortlist.add(group, models[section], file.stiffnesses[section], lower, upper + 2 * error)
        if shortlist.size > _SPARE_CANDIDATES + 8 * request.k:
            return np.empty(0, CANDIDATE)
    return shortlist.table()


def _distances(group: Group, point: Floats) -> Floats:
    """The least and the greatest distance that each member can have from ``point``."""
    seen = project(point, group.mean, group.basis)
    gaps = group.coefficients - seen[:-1]
    distances = np.sqrt(np.vecdot(gaps, gaps) + seen[-1] ** 2)
    return np.array([np.maximum(distances - group.residual, 0), distances + group.residual])
