"""Sparse block LDLᵀ factorisation of one matrix in each lane.

Block ``b`` is vectors ``4b`` to ``4b + 3``: xx, xy, yx, yy. The factor overwrites the matrix,
with D⁻¹ on the diagonal and L·D below it. A prescribed unknown has zeros in D⁻¹, as if it were
infinitely stiff.
"""

from fpdask.arrays import Floats, Ints
from fpdask.experiments.solver.jit import compiled, inlined
from fpdask.experiments.solver.lanes import Lanes, get, if_less, put, spread
from fpdask.experiments.solver.layout import Pattern


@inlined
def _times(matrix: Floats, block: int, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    at = 4 * block
    return (
        get(matrix, at) * x + get(matrix, at + 1) * y,
        get(matrix, at + 2) * x + get(matrix, at + 3) * y,
    )


@compiled
def factorise(pattern: Pattern, matrix: Floats, block_in_row: Ints) -> Lanes:
    """Factorise in place, column by column. Gives 1 where the matrix is positive definite, else 0."""
    starts, rows = pattern.starts, pattern.rows
    definite = spread(1.0)
    for column in range(len(starts) - 1):
        for block in range(starts[column], starts[column + 1]):
            block_in_row[rows[block]] = block
        for left in range(pattern.row_starts[column], pattern.row_starts[column + 1]):
            first, earlier = pattern.row_blocks[left], pattern.row_columns[left]
            pivot, at = starts[earlier], 4 * first
            xx, yx = _times(matrix, pivot, get(matrix, at), get(matrix, at + 1))
            xy, yy = _times(matrix, pivot, get(matrix, at + 2), get(matrix, at + 3))
            for block in range(first, starts[earlier + 1]):
                source, target = 4 * block, 4 * block_in_row[rows[block]]
                for row in (0, 2):
                    x, y = get(matrix, source + row), get(matrix, source + row + 1)
                    put(matrix, target + row, get(matrix, target + row) - x * xx - y * yx)
                    put(matrix, target + row + 1, get(matrix, target + row + 1) - x * xy - y * yy)
        free_x, free_y = pattern.free[2 * column], pattern.free[2 * column + 1]
        definite *= _invert_pivot(matrix, 4 * starts[column], free_x, free_y)
    return definite


@inlined
def _invert_pivot(matrix: Floats, at: int, free_x: float, free_y: float) -> Lanes:
    xx = if_less(0.0, free_x, get(matrix, at), 1.0)
    yy = if_less(0.0, free_y, get(matrix, at + 3), 1.0)
    ratio = get(matrix, at + 2) * (free_x * free_y) / xx
    rest = yy - ratio * get(matrix, at + 2)
    inverse = free_y / rest
    put(matrix, at, free_x / xx + ratio * ratio * inverse)
    put(matrix, at + 1, 0.0 - ratio * inverse)
    put(matrix, at + 2, 0.0 - ratio * inverse)
    put(matrix, at + 3, inverse)
    return if_less(0.0, xx, if_less(0.0, rest, 1.0, 0.0), 0.0)


@compiled
def substitute(pattern: Pattern, matrix: Floats, vector: Floats) -> None:
    """Overwrite ``vector`` with the solution of the factorised system."""
    starts, rows = pattern.starts, pattern.rows
    for column in range(len(starts) - 1):
        x, y = _times(matrix, starts[column], get(vector, 2 * column), get(vector, 2 * column + 1))
        for block in range(starts[column] + 1, starts[column + 1]):
            at, row = 4 * block, 2 * rows[block]
            put(vector, row, get(vector, row) - get(matrix, at) * x - get(matrix, at + 1) * y)
            rest = get(vector, row + 1) - get(matrix, at + 2) * x
            put(vector, row + 1, rest - get(matrix, at + 3) * y)
    for column in range(len(starts) - 2, -1, -1):
        x, y = get(vector, 2 * column), get(vector, 2 * column + 1)
        for block in range(starts[column + 1] - 1, starts[column], -1):
            at, row = 4 * block, 2 * rows[block]
            known_x, known_y = get(vector, row), get(vector, row + 1)
            x -= get(matrix, at) * known_x + get(matrix, at + 2) * known_y
            y -= get(matrix, at + 1) * known_x + get(matrix, at + 3) * known_y
        x, y = _times(matrix, starts[column], x, y)
        put(vector, 2 * column, x)
        put(vector, 2 * column + 1, y)
