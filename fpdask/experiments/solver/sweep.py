"""Take all the entries of a plan through the loads together, one load at a time."""

from collections.abc import Iterator

import numpy as np

from fpdask.arrays import Floats
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.corrector import follow
from fpdask.experiments.solver.lanes import aligned_zeros
from fpdask.experiments.solver.newton import advance
from fpdask.experiments.solver.plan import Plan, Wave

# Of the imbalance. Fields that others are interpolated from are held to a tighter one.
_TOLERANCE = 1e-8
_SOURCE_TOLERANCE = 1e-9
_NEWTON_NUMBERS = 2**16  # in the fields of one call, which then stay in the processor's cache


def sweep(body: Body, plan: Plan, loads: Floats) -> Iterator[tuple[float, Floats, Floats]]:
    """Yield each load but zero, the fields of the kept rows, and the readings of all rows.

    Readings are NaN where a kept row has no solution, or where another needs solving by itself.
    Elasticity has no memory, so the loads of each sign are taken outwards from rest.
    """
    for path in (np.unique(loads[loads > 0]), np.unique(loads[loads < 0])[::-1]):
        if len(path):
            front = _Front(body, plan)
            for load in path.tolist():
                front.move_to(load)
                yield load, front.fields, front.readings


class _Front:
    """The kept fields at the latest three loads."""

    def __init__(self, body: Body, plan: Plan) -> None:
        self.body, self.plan = body, plan
        shape = plan.kept, len(body.layout.elastic)
        self.fields, self.last, self.second_last = (aligned_zeros(*shape) for _ in range(3))
        self.load = self.span = self.last_span = 0.0
        self.readings = np.zeros((len(plan.values), len(body.layout.readout.starts) - 1))

    def move_to(self, load: float) -> None:
        self.fields, self.last, self.second_last = self.second_last, self.fields, self.last
        self.load, self.span, self.last_span = load, load - self.load, self.span
        for wave in self.plan.waves:
            rows = np.arange(wave.start, wave.stop)
            if wave.sources.size:
                rows = rows[~self._follow(wave)]
            self.readings[rows] = np.nan
            rows = rows[rows < self.plan.kept]
            chunk = max(4, _NEWTON_NUMBERS // self.fields.shape[1] // 4 * 4)
            for start in range(0, len(rows), chunk):
                self._advance(rows[start : start + chunk])

    def _follow(self, wave: Wave) -> np.ndarray:
        rows = slice(wave.start, wave.stop)
        tolerance = _SOURCE_TOLERANCE if wave.start < self.plan.kept else _TOLERANCE
        values, stencil = self.plan.values[rows], (wave.sources, wave.weights)
        self.readings[rows], imbalances = follow(
            self.body, values, stencil, self.fields, self.load, tolerance, self.fields[rows]
        )
        return imbalances < tolerance

    def _advance(self, rows: np.ndarray) -> None:
        layout, last = self.body.layout, self.last[rows]
        if self.last_span:
            rates = (last - self.second_last[rows]) / self.last_span
        else:
            rates = np.tile(layout.elastic, (len(rows), 1))
        fields, forces = advance(self.body, self.plan.values[rows], last, rates, self.span)
        self.fields[rows] = fields
        self.readings[rows] = layout.read(fields, forces)
