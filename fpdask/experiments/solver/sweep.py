"""Take all the entries of a plan through the loads together, one load at a time."""

from collections.abc import Iterator

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.corrector import follow
from fpdask.experiments.solver.lanes import WIDTH, aligned_zeros
from fpdask.experiments.solver.newton import advance
from fpdask.experiments.solver.plan import Plan, Wave

# Of the imbalance. Fields that others are interpolated from are held to a tighter one.
_TOLERANCE = 5e-9
_SOURCE_TOLERANCE = 5e-10
_MOST_TIGHTENING = 50
# Where there are several equilibria, only so good a guess shows that the neighbours are all on one
# branch. Otherwise the entry's own path has to choose.
_SAME_BRANCH = 1e-4
_NEWTON_NUMBERS = 2**16  # in the fields of one call, which then stay in the processor's cache


def sweep(body: Body, plan: Plan, loads: Floats) -> Iterator[tuple[float, Floats, Floats]]:
    """Yield each load but zero, the fields of the kept rows, and the readings of all rows.

    Readings are NaN where a kept row has no solution, or where another needs solving by itself.
    Elasticity has no memory, so the loads of each sign are taken outwards from rest.
    """
    rounding = 1e-14 * np.abs(loads).max(initial=0)
    for path in (np.unique(loads[loads > rounding]), np.unique(loads[loads < -rounding])[::-1]):
        if len(path):
            front = _Front(body, plan)
            for load in path.tolist():
                front.move_to(load)
                yield load, front.fields[0], front.readings


class _Front:
    """The latest four loads and the kept fields at each, newest first."""

    def __init__(self, body: Body, plan: Plan) -> None:
        self.body, self.plan = body, plan
        self.loads = [0.0]
        self.fields = [aligned_zeros(plan.kept, len(body.layout.elastic)) for _ in range(4)]
        self.readings = np.zeros((len(plan.values), body.layout.quantities))
        self.branched = np.zeros(plan.kept, bool)
        self.softness = 1.0

    def move_to(self, load: float) -> None:
        # A step far shorter than the coming one shows only noise for a trend, and is forgotten.
        last = self.loads[0] - self.loads[1] if len(self.loads) > 1 else np.inf
        dropped = 0 if abs(last) < 1e-4 * abs(load - self.loads[0]) else 3
        del self.loads[dropped : dropped + 1]
        self.loads.insert(0, load)
        self.fields.insert(0, self.fields.pop(dropped))
        self.softness = 1.0
        chunk = WIDTH * max(1, _NEWTON_NUMBERS // (WIDTH * len(self.body.layout.elastic)))
        for wave in self.plan.waves:
            rows = np.arange(wave.start, wave.stop)
            if wave.sources.size:
                rows = rows[~self._follow(wave)]
            self.readings[rows] = np.nan
            rows = rows[rows < self.plan.kept]
            for start in range(0, len(rows), chunk):
                self._advance(rows[start : start + chunk])

    def _follow(self, wave: Wave) -> Bools:
        """Solve a wave from its neighbours, and tell for which rows that worked."""
        rows, fields = slice(wave.start, wave.stop), self.fields[0]
        tolerance = _SOURCE_TOLERANCE if wave.start < self.plan.kept else _TOLERANCE
        # Close to buckling, a small imbalance hides a larger error. Earlier waves show by how much.
        tolerance /= min(self.softness, _MOST_TIGHTENING)
        neighbours = wave.sources, wave.weights, fields
        self.readings[rows], moves, softness = follow(
            self.body, self.plan.values[rows], neighbours, self.loads[0], tolerance, fields[rows]
        )
        self.softness = max(self.softness, softness)
        return moves < np.where(self._near_a_branch(wave), _SAME_BRANCH, np.inf)

    def _near_a_branch(self, wave: Wave) -> Bools:
        """Which rows have branched, or lean on one that has."""
        if not self.branched.any():
            return np.zeros(len(wave.sources), bool)
        near = np.vecdot(self.branched[wave.sources], np.abs(wave.weights) > 0.05)
        own = self.branched[wave.start : wave.stop]
        return near | own if len(own) else near

    def _advance(self, rows: Ints) -> None:
        values, span = self.plan.values[rows], self.loads[0] - self.loads[1]
        start = self.fields[1][rows]
        fields, forces, branched = advance(self.body, values, start, self._rates(rows), span)
        self.fields[0][rows] = fields
        self.readings[rows] = self.body.layout.read(fields, forces)
        self.branched[rows] |= branched

    def _rates(self, rows: Ints) -> Floats:
        """The mean change with the load over the coming step, by a parabola through the last."""
        loads, fields = self.loads, self.fields
        slopes = [
            (fields[age][rows] - fields[age + 1][rows]) / (loads[age] - loads[age + 1])
            for age in range(1, len(loads) - 1)
        ]
        if not slopes:
            return np.tile(self.body.layout.elastic, (len(rows), 1))
        reach = (loads[0] - loads[2]) / (loads[1] - loads[-1])
        bend = reach * (slopes[0] - slopes[-1])
        # Where the path turns sharply, a straight line is the safer guess.
        gentle = np.abs(bend).max(axis=1) < 0.1 * np.abs(slopes[0]).max(axis=1)
        return slopes[0] + gentle[:, None] * bend
