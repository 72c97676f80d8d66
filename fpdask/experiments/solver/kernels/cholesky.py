"""Sparse block LDLᵀ factorisation of one matrix in each lane, in single or double precision.

The matrix is its lower triangle of 2 × 2 blocks, one for each pair of nodes, in the order of a
`FactorPattern`. Block ``b`` is vectors ``4b`` to ``4b + 3``: xx, yx, xy, yy, so that each of its
two columns is a `Pair`. Elsewhere in this module, a row or a column is one of blocks.

The factor overwrites the matrix, with D⁻¹ on the diagonal and L·D below it. A prescribed unknown
has zeros in D⁻¹, as if it were infinitely stiff. There is no pivoting, since only a positive
definite matrix is of use.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpdask.experiments.solver.kernels.jit import WIDTH, compiled, inlined
from fpdask.experiments.solver.kernels.lanes import (
    Lanes,
    aligned_zeros,
    broadcast,
    get,
    if_less,
    item,
    put,
)
from fpdask.experiments.solver.kernels.pairs import (
    Pair,
    both_x,
    both_y,
    get_pair,
    get_twice,
    put_pair,
)
from fpdask.experiments.solver.kernels.pattern import WIDEST_PANEL, FactorPattern, Indices

Block = tuple[Pair, Pair]  # its two columns
Numbers = NDArray[np.floating[Any]]


class LinearSystem(NamedTuple):
    """A matrix and a right-hand side in each lane, and scratch arrays for the factorisation."""

    matrix: Numbers
    vector: Numbers
    multipliers: Numbers  # one row of L, across the panel that is being subtracted
    places: Indices  # of each row, in the first column of the panel that is being factorised


def allocate_system(pattern: FactorPattern, unknowns: int, dtype: type) -> LinearSystem:
    """A system whose vector has room for all unknowns of a field, also those that are condensed."""
    return LinearSystem(
        matrix=aligned_zeros(4 * len(pattern.rows), WIDTH, dtype=dtype),
        vector=aligned_zeros(unknowns, WIDTH, dtype=dtype),
        multipliers=aligned_zeros(4 * WIDEST_PANEL, WIDTH, dtype=dtype),
        places=np.zeros(len(pattern.starts), np.uint32),
    )


@compiled
def factorise(pattern: FactorPattern, system: LinearSystem) -> Lanes:
    """Factorise in place, and return the mask of the lanes whose matrix is positive definite.

    The method is left-looking and supernodal: each panel in turn takes the updates from all
    earlier panels, and then each of its columns takes those from the columns to its left.
    """
    starts, rows, updates = pattern.starts, pattern.rows, pattern.updates
    is_definite = broadcast(1.0)
    for panel in range(len(pattern.panels) - 1):
        first = item(pattern.panels, panel)
        top = item(starts, first)
        for block in range(top, item(starts, first + 1)):
            system.places[rows[block]] = block - top
        for at in range(item(pattern.update_starts, panel), item(pattern.update_starts, panel + 1)):
            earlier, width = item(updates, 3 * at), item(updates, 3 * at + 1)
            _subtract_panel(pattern, system, earlier, width, item(updates, 3 * at + 2))
        for column in range(first, item(pattern.panels, panel + 1)):
            if column > first:
                _subtract_panel(pattern, system, first, column - first, top + column - first)
            free_x, free_y = item(pattern.free, 2 * column), item(pattern.free, 2 * column + 1)
            is_definite *= _invert_pivot(system.matrix, 4 * item(starts, column), free_x, free_y)
    return is_definite


@inlined
def _subtract_panel(
    pattern: FactorPattern, system: LinearSystem, first: int, width: int, block: int
) -> None:
    """Update one column j by ``width`` columns k from ``first`` on: A_ij −= Σ_k (L·D)_ik L_jkᵀ.

    ``block`` is the one in row j of column ``first``, and the rows i are those from there down.
    """
    starts, rows = pattern.starts, pattern.rows
    matrix, _, multipliers, places = system
    top, stop, column = item(starts, first), item(starts, first + 1), item(rows, block)
    # Row i of column j is the block at origin + places[i].
    origin = item(starts, column) - item(places, column)
    # Each column of a panel is one block shorter at the top than the last. So row j lies at
    # depth − k in column k, and a row's next block is as far on as the next column is long.
    depth, length = block - top, stop - top
    for k in range(width):
        pivot = item(starts, first + k)
        _store(multipliers, k, _product(_load(matrix, pivot + depth - k), matrix, pivot))
    # The sums of two rows stay in registers for the whole width of the panel.
    while block + 1 < stop:
        upper = origin + item(places, item(rows, block))
        lower = origin + item(places, item(rows, block + 1))
        upper_sum, lower_sum, source = _load(matrix, upper), _load(matrix, lower), block
        for k in range(width):
            upper_sum = _minus_product(upper_sum, _load(matrix, source), multipliers, k)
            lower_sum = _minus_product(lower_sum, _load(matrix, source + 1), multipliers, k)
            source += length - k - 1
        _store(matrix, upper, upper_sum)
        _store(matrix, lower, lower_sum)
        block += 2
    if block < stop:
        last = origin + item(places, item(rows, block))
        last_sum, source = _load(matrix, last), block
        for k in range(width):
            last_sum = _minus_product(last_sum, _load(matrix, source), multipliers, k)
            source += length - k - 1
        _store(matrix, last, last_sum)


@inlined
def _load(matrix: Numbers, block: int) -> Block:
    return get_pair(matrix, 2 * block), get_pair(matrix, 2 * block + 1)


@inlined
def _store(matrix: Numbers, block: int, columns: Block) -> None:
    put_pair(matrix, 2 * block, columns[0])
    put_pair(matrix, 2 * block + 1, columns[1])


@inlined
def _product(left: Block, array: Numbers, right: int) -> Block:
    """A block times the transpose of block number ``right`` of an array."""
    (x, y), at = left, 4 * right
    return (
        x * get_twice(array, at) + y * get_twice(array, at + 2),
        x * get_twice(array, at + 1) + y * get_twice(array, at + 3),
    )


@inlined
def _minus_product(total: Block, left: Block, array: Numbers, right: int) -> Block:
    """``total`` minus a `_product`, written out so that each term is one fused operation."""
    (x, y), at = left, 4 * right
    return (
        total[0] - x * get_twice(array, at) - y * get_twice(array, at + 2),
        total[1] - x * get_twice(array, at + 1) - y * get_twice(array, at + 3),
    )


@inlined
def _times(matrix: Numbers, block: int, pair: Pair) -> Pair:
    """A block of the matrix times the x and y of one node."""
    x, y = _load(matrix, block)
    return x * both_x(pair, pair) + y * both_y(pair, pair)


@inlined
def _invert_pivot(matrix: Numbers, at: int, free_x: float, free_y: float) -> Lanes:
    """Invert a diagonal block in its free unknowns, and return the mask of where it is definite."""
    xx = if_less(0.0, free_x, get(matrix, at), 1.0)
    yy = if_less(0.0, free_y, get(matrix, at + 3), 1.0)
    ratio = get(matrix, at + 1) * (free_x * free_y) / xx
    schur_complement = yy - ratio * get(matrix, at + 1)
    inverse_yy = free_y / schur_complement
    put(matrix, at, free_x / xx + ratio * ratio * inverse_yy)
    put(matrix, at + 1, 0.0 - ratio * inverse_yy)
    put(matrix, at + 2, 0.0 - ratio * inverse_yy)
    put(matrix, at + 3, inverse_yy)
    return if_less(0.0, xx, if_less(0.0, schur_complement, 1.0, 0.0), 0.0)


@compiled
def substitute(pattern: FactorPattern, system: LinearSystem) -> None:
    """Overwrite the vector with the solution of the factorised system."""
    starts, rows, matrix, vector = pattern.starts, pattern.rows, system.matrix, system.vector
    # Forwards: solve L z = vector.
    for column in range(len(starts) - 1):
        scaled = _times(matrix, item(starts, column), get_pair(vector, column))
        for block in range(item(starts, column) + 1, item(starts, column + 1)):
            row = item(rows, block)
            put_pair(vector, row, get_pair(vector, row) - _times(matrix, block, scaled))
    # Backwards: solve D Lᵀ u = z. A transposed block's product is two dot products, whose x and y
    # terms are summed apart and only added at the end of the column.
    for column in range(len(starts) - 2, -1, -1):
        z = get_pair(vector, column)
        for_x = for_y = z - z  # a pair of zeros
        for block in range(item(starts, column + 1) - 1, item(starts, column), -1):
            (x, y), solved = _load(matrix, block), get_pair(vector, item(rows, block))
            for_x, for_y = for_x + x * solved, for_y + y * solved
        remainder = z - (both_x(for_x, for_y) + both_y(for_x, for_y))
        put_pair(vector, column, _times(matrix, item(starts, column), remainder))
