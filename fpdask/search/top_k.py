"""The order of scored entries, which does not depend on how they were found.

First place goes to the earliest entry whose score is within the tie tolerance of the best; each
later place goes by the same rule among the entries that are left.
"""

import heapq

import numpy as np

from fpdask.arrays import Bools, Floats, Ints

CANDIDATE = np.dtype(
    [("query", "i8"), ("entry", "i8"), ("model", "i8"), ("score", "f8"), ("scale", "f8")]
)


def joined(tables: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Concatenate tables. Naming their type saves numpy from comparing them field by field."""
    if len(tables) == 1:
        return tables[0]
    return np.concatenate(tables, dtype=dtype) if tables else np.empty(0, dtype)


def may_reach_top_k(candidates: np.ndarray, group: Ints, tie: Floats, k: int) -> Bools:
    """Which candidates could take one of the first ``k`` places, whoever else joins them.

    Of exactly equal scores only the ``k`` earliest can, and few floats fit in the tolerance, so
    few remain even if a million entries tie.
    """
    order = _by_score(candidates, group)
    score, opens = candidates["score"][order], _changes(group[order])
    starts = np.flatnonzero(opens)
    counts = np.diff(starts, append=len(order))
    last_place = np.repeat(score[starts + np.minimum(counts, k) - 1], counts)
    keep = np.empty(len(order), dtype=bool)
    earlier_equals = _run_places(opens | _changes(score))
    keep[order] = (score >= last_place - tie[order]) & (earlier_equals < k)
    return keep


def top_k(candidates: np.ndarray, group: Ints, tie: Floats, k: int) -> tuple[np.ndarray, Ints]:
    """The candidates in the first ``k`` places of each group, and those places."""
    order = _by_score(candidates, group)
    score, opens = candidates["score"][order], _changes(group[order])
    lowest_equal = score - tie[order]
    is_close = (score[1:] >= lowest_equal[:-1]) & (score[1:] != score[:-1]) & ~opens[1:]
    bounds = np.append(np.flatnonzero(opens), len(order))
    group_numbers = np.cumsum(opens) - 1
    # Sorting has settled every group but those in which different scores tie.
    for number in set(group_numbers[1:][is_close].tolist()):
        run = slice(bounds[number], bounds[number + 1])
        entries = candidates["entry"][order[run]]
        order[run] = order[run][_settle_ties(entries, score[run], lowest_equal[run])]
    places = _run_places(opens)
    return candidates[order[places < k]], places[places < k]


def _settle_ties(entries: Ints, scores: Floats, lowest_equal: Floats) -> list[int]:
    """Apply the rule to one group, given in order of falling score."""
    placed: dict[int, None] = {}
    waiting: list[tuple[int, int]] = []
    best = admitted = 0
    while len(placed) < len(entries):
        while best in placed:
            best += 1
        while admitted < len(entries) and scores[admitted] >= lowest_equal[best]:
            heapq.heappush(waiting, (entries[admitted], admitted))
            admitted += 1
        placed[heapq.heappop(waiting)[1]] = None
    return list(placed)


def _by_score(candidates: np.ndarray, group: Ints) -> Ints:
    return np.lexsort((candidates["entry"], -candidates["score"], group))


def _changes(values: np.ndarray) -> Bools:
    changes = np.ones(len(values), dtype=bool)
    changes[1:] = values[1:] != values[:-1]
    return changes


def _run_places(opens: Bools) -> Ints:
    """Count from zero, and start again wherever a run opens."""
    positions = np.arange(len(opens))
    return positions - np.maximum.accumulate(np.where(opens, positions, 0))
