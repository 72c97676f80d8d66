import numpy as np
import pytest

from fpdask import match
from fpdask.search.scoring import TIE
from fpdask.search.top_k import CANDIDATE, may_reach_top_k, top_k
from tests.search.toys import database_of, raw_fingerprints, smooth_database


def by_the_rule(scores, k):
    left, order = list(range(len(scores))), []
    while left and len(order) < k:
        best = max(scores[entry] for entry in left)
        order.append(next(entry for entry in left if scores[entry] >= best - TIE))
        left.remove(order[-1])
    return order


def table_of(scores):
    table = np.zeros(len(scores), CANDIDATE)
    table["entry"], table["score"] = np.arange(len(scores)), scores
    return table


def pruned(table, k):
    return table[may_reach_top_k(table, table["query"], np.full(len(table), TIE), k)]


@pytest.mark.parametrize("seed", range(30))
def test_chains_of_near_ties_rank_alike_however_they_are_split(seed):
    rng = np.random.default_rng(seed)
    scores, k = 1 - rng.integers(0, 12, 80) * TIE / 4, int(rng.integers(1, 40))
    pieces = np.array_split(rng.permutation(table_of(scores)), rng.integers(1, 9))
    table = pruned(np.concatenate([pruned(piece, k) for piece in pieces]), k)
    best, _ = top_k(table, table["query"], np.full(len(table), TIE), k)
    assert best["entry"].tolist() == by_the_rule(scores, k)


def test_few_of_very_many_tied_entries_are_kept():
    scores = 1 - np.random.default_rng(0).random(100_000) * TIE
    assert len(pruned(table_of(scores), 3)) <= 3 * 33


def test_copies_are_returned_in_order():
    row = raw_fingerprints(smooth_database(4))[1]
    db = database_of(row * np.random.default_rng(0).uniform(1, 9, (3000, 1)))
    for database in (db, db.chunk(entry=700)):
        assert match(database, row + 0.01, k=4).entry.values.tolist() == [[0, 1, 2, 3]]


def test_a_later_entry_wins_by_1e_13():
    row = raw_fingerprints(smooth_database(4))[1]
    near = row * (1 + 5e-7 * (-1) ** np.arange(len(row)))
    hits = match(database_of([near, row]), row, k=2)
    assert hits.entry.values.tolist() == [[1, 0]]
    assert 1e-14 < 1 - hits.score[0, 1] < 2e-13
