"""The order in which a mesh's nodes are eliminated, and where the factor then has its blocks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from fpdask.arrays import Floats, Ints

# In columns. It bounds the scratch array of a panel's multipliers, which are read again for every
# row and so should stay in the first cache.
WIDEST_PANEL = 12
Indices = NDArray[np.uint32]  # unsigned, which spares each look-up a test for a negative index


class FactorPattern(NamedTuple):
    """Where the lower triangular factor has 2 × 2 blocks, as compressed sparse columns.

    There is a row and a column for each node, and each column starts with its diagonal block. A
    panel, or supernode, is a run of columns that have the same rows below the run. An update is
    what the columns of one panel subtract from a column of a later panel.
    """

    starts: Indices  # the first block of each column, and one past the last
    rows: Indices  # of each block
    panels: Indices  # the first column of each panel, and one past the last
    update_starts: Indices  # the first update that each panel receives, and one past the last
    # (update, 3): the earlier panel's first column, its width, and the block of that column whose
    # row is the column to be updated.
    updates: Indices
    free: Floats  # 1 for each unknown that is solved for; 0 if it is prescribed, or padding


def unsigned(indices: Ints) -> Indices:
    return np.ascontiguousarray(indices, np.uint32)


def elimination_order(cells: Ints, count: int) -> Ints:
    """The new number of each node, in a minimum-degree order that keeps the factor sparse."""
    # SciPy gives that order only with a factorisation, so it gets a matrix of the mesh's graph.
    width = cells.shape[1]
    pairs = np.repeat(cells, width, axis=1).ravel(), np.tile(cells, width).ravel()
    graph = sparse.csc_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    definite = sparse.csc_array(graph + sparse.eye_array(count))
    factor = splu(definite, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    # In the elimination tree, a column's parent is its first row below the diagonal. Numbering
    # each branch in one run, children first, makes wide panels and keeps columns in the cache.
    below, root = sparse.tril(factor.L, -1).tocoo(), count
    parents = np.full(count, root)
    np.minimum.at(parents, below.col, below.row)
    tree = sparse.csr_array((np.ones(count), (parents, np.arange(count))), (count + 1, count + 1))
    parents_first = depth_first_order(tree, root, return_predecessors=False)[1:]
    return np.argsort(parents_first[::-1])[factor.perm_c]


def factor_pattern(nodes: Ints, count: int, free: Floats) -> FactorPattern:
    """The symbolic factorisation: the blocks that the mesh couples, and those that fill in."""
    below: list[set[int]] = [set() for _ in range(count)]
    for first, *others in nodes.tolist():
        below[first].update(other for other in others if other != first)
    listed: list[int] = []
    for column, coupled in enumerate(below):
        # Eliminating a node couples its neighbours; the first of them passes that on.
        ordered = sorted(coupled)
        if ordered:
            below[ordered[0]].update(ordered[1:])
        listed += [column, *ordered]
    rows = np.array(listed)
    starts = np.cumsum([0] + [len(coupled) + 1 for coupled in below])
    panels = _panels(starts, rows)
    update_starts, updates = _updates(starts, rows, panels)
    return FactorPattern(
        starts=unsigned(starts),
        rows=unsigned(rows),
        panels=unsigned(panels),
        update_starts=unsigned(update_starts),
        updates=unsigned(updates),
        free=free,
    )


def _panels(starts: Ints, rows: Ints) -> Ints:
    """The first column of each panel, and one past the last."""
    lengths = np.diff(starts)
    columns = np.arange(len(lengths))
    # A column continues a run if it is the one before it, less that one's diagonal block.
    second_rows = rows[starts[:-2] + 1]
    continues_run = (second_rows == columns[1:]) & (lengths[:-1] == lengths[1:] + 1)
    run_starts = np.maximum.accumulate(np.where(np.r_[False, continues_run], 0, columns))
    starts_panel = (columns - run_starts) % WIDEST_PANEL == 0
    return np.append(columns[starts_panel], len(columns))


def _updates(starts: Ints, rows: Ints, panels: Ints) -> tuple[Ints, Ints]:
    """The ``update_starts`` and ``updates`` of a `FactorPattern`."""
    widths = np.diff(panels)
    panel_of = np.repeat(np.arange(len(widths)), widths)
    columns = np.repeat(np.arange(len(panel_of)), np.diff(starts))  # of each block
    # There is an update for each block of a panel's first column whose row is in a later panel.
    is_in_first_column = columns == panels[panel_of[columns]]
    blocks = np.flatnonzero(is_in_first_column & (panel_of[rows] > panel_of[columns]))
    blocks = blocks[np.argsort(panel_of[rows[blocks]], kind="stable")]
    senders, receivers = panel_of[columns[blocks]], panel_of[rows[blocks]]
    updates = np.column_stack([panels[senders], widths[senders], blocks])
    return np.searchsorted(receivers, np.arange(len(panels))), updates


def blocks_of(pattern: FactorPattern, rows: Ints, columns: Ints) -> Indices:
    """The block of the matrix that couples each pair of nodes, where the row is not the smaller."""
    # Blocks are stored by column and then by row, so these keys ascend and can be searched.
    count = len(pattern.starts) - 1
    keys = np.repeat(np.arange(count), np.diff(pattern.starts)) * count + pattern.rows
    return unsigned(np.searchsorted(keys, columns * count + rows))
