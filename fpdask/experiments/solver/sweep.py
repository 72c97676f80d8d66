"""Take all the materials of a plan through the loads together, one load at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.continuation import advance
from fpdask.experiments.solver.kernels.corrector import Interpolation
from fpdask.experiments.solver.kernels.jit import WIDTH
from fpdask.experiments.solver.kernels.lanes import aligned_zeros
from fpdask.experiments.solver.plan import SIGNIFICANT_WEIGHT, Stage, SweepPlan

# This relative residual keeps a fingerprint within 1e-7 of a solve from rest. Interpolation can
# magnify errors, so the fields that others are interpolated from are held to a tenth of it.
_TOLERANCE = 5e-9
_SOURCE_TOLERANCE = 5e-10
# Near buckling the tolerances are divided by up to this. More would take them into rounding.
_MOST_TIGHTENING = 50
# As shares of the field. A guess that has to move further may lead to another branch than the
# material's own path. Where there are several equilibria, only a far better guess shows that its
# neighbours are all on one branch.
_LARGEST_MOVE = 1e-2
_LARGEST_MOVE_NEAR_A_BRANCH = 1e-4
# A load step on a smooth path takes a few factorisations. One that takes more than this is hard.
_MOST_FACTORISATIONS_WHEN_EASY = 10

# Fields are kept at the present load, and at the three before it for a parabola to extrapolate.
_LOADS_KEPT = 4
# A load this small, next to the largest, is the rounding error of a zero.
_ZERO_LOAD = 1e-14
# The change over a step this much shorter than the coming one is mostly noise, and shows no trend.
_NEGLIGIBLE_LOAD_STEP = 1e-4
# Where the parabola changes the rates by more than this share, the path is turning sharply, and
# the straight line is the safer guess.
_LARGEST_CURVATURE = 0.1

# In numbers. The fields of one call of Newton's method take 2 MB, which is enough to keep its lanes
# full as materials finish. The spare fields take up to 32 MB at each load that is kept.
_NUMBERS_FOR_NEWTON = 2**18
_MOST_SPARE_NUMBERS = 2**22
_NO_SLOT = -1


class LoadStep(NamedTuple):
    """The rows of a plan at one load. The next step overwrites these arrays."""

    load: float
    fields: Floats  # of the plan's stored rows
    # (row, quantity). They are NaN where a stored row has no solution, and where any other row
    # has none or has to be solved again by itself.
    readings: Floats
    hard_factorisations: Floats  # those of this load step, if it was a hard one; else 0


def sweep(body: Body, plan: SweepPlan, loads: Floats) -> Iterator[LoadStep]:
    """Solve a plan, and yield its state at each load but zero.

    Elasticity has no memory, so the loads of each sign are taken outwards from rest. A body
    that touches a tool is also solved at further loads on the way.
    """
    zero = _ZERO_LOAD * np.abs(loads).max(initial=0)
    for outwards in (np.unique(loads[loads > zero]), np.unique(loads[loads < -zero])[::-1]):
        if len(outwards):
            state = _SweepState(body, plan)
            on_the_way = body.loads_on_the_way(outwards)
            if body.sticks:
                state.anchor()
            for load in sorted({*outwards.tolist(), *on_the_way.tolist()}, key=abs):
                step = state.step_to(load)
                if load in outwards:
                    yield step
                if body.sticks and load in on_the_way:
                    state.anchor()


class _SweepState:
    """The latest loads and the stored fields at each, newest first, as a plan is solved.

    At each load, the stages of the plan are solved in order. A row is interpolated from its
    sources and corrected. If it has no sources, or the correction fails, Newton's method takes it
    on from its own field at the last load.

    For that, a row needs a *slot* in the arrays of fields. These have two parts:

    1. the plan's stored rows, each in the slot of its own number;
    2. spare slots. Any other row gets one when its correction first fails, and from then on is
       solved by Newton's method alone.
    """

    def __init__(self, body: Body, plan: SweepPlan) -> None:
        self.body, self.plan = body, plan
        count, field_length = len(plan.values), body.layout.field_length
        self.slot_count = min(count, plan.stored_rows + _MOST_SPARE_NUMBERS // field_length)
        self.slots = np.full(count, _NO_SLOT)
        self.slots[: plan.stored_rows] = np.arange(plan.stored_rows)
        self.loads = [0.0]
        self.fields = [aligned_zeros(self.slot_count, field_length) for _ in range(_LOADS_KEPT)]
        self.last_anchored = self.fields[0]  # the fields at which `anchor` was last called
        self.readings = np.zeros((count, body.layout.quantity_count))
        self.branched = np.zeros(count, bool)  # whether a row has left its path by now
        self.hard_factorisations = np.zeros(count)
        self.amplification = 1.0  # the largest that the corrector has met at this load

    def step_to(self, load: float) -> LoadStep:
        """Solve all rows at the next load."""
        self._start_load(load)
        rows_at_once = WIDTH * max(1, _NUMBERS_FOR_NEWTON // (WIDTH * self.fields[0].shape[1]))
        for stage in self.plan.stages:
            unsolved = np.arange(stage.start, stage.stop)
            if stage.sources.size:
                unsolved = unsolved[~self._correct(stage)]
                self._give_spare_slots(stage, unsolved[self.slots[unsolved] == _NO_SLOT])
            self.readings[unsolved] = np.nan
            unsolved = unsolved[self.slots[unsolved] != _NO_SLOT]
            for start in range(0, len(unsolved), rows_at_once):
                self._advance(unsolved[start : start + rows_at_once])
        fields = self.fields[0][: self.plan.stored_rows]
        return LoadStep(load, fields, self.readings, self.hard_factorisations)

    def anchor(self) -> None:
        """Make the nodes that touch a sticking tool at the latest load stay where they are."""
        latest, *earlier = self.fields
        anchors = self.body.anchor(latest, self.last_anchored)
        self.last_anchored = latest.copy()
        for fields in earlier:  # so that no extrapolation moves an anchor
            fields[:, anchors] = latest[:, anchors]

    def _start_load(self, load: float) -> None:
        """Forget one earlier load, as a rule the oldest, and use its array for the new one."""
        last_step = self.loads[0] - self.loads[1] if len(self.loads) > 1 else np.inf
        is_negligible = abs(last_step) < _NEGLIGIBLE_LOAD_STEP * abs(load - self.loads[0])
        forgotten = 0 if is_negligible else _LOADS_KEPT - 1
        del self.loads[forgotten : forgotten + 1]  # at the start there is none to forget
        self.loads.insert(0, load)
        self.fields.insert(0, self.fields.pop(forgotten))
        self.amplification = 1.0
        self.hard_factorisations[:] = 0

    def _correct(self, stage: Stage) -> Bools:
        """Solve a stage from its sources, and return for which of its rows that worked."""
        rows = slice(stage.start, stage.stop)
        largest_move = np.where(
            self._is_near_a_branch(stage), _LARGEST_MOVE_NEAR_A_BRANCH, _LARGEST_MOVE
        )
        largest_move[self.slots[rows] >= self.plan.stored_rows] = 0  # leaves those to Newton
        corrected = self.body.correct(
            self.plan.values[rows],
            Interpolation(stage.sources, stage.weights, self.fields[0]),
            self.loads[0],
            tolerance=self._tolerance(stage),
            largest_move=largest_move,
            out=self.fields[0][: self.plan.stored_rows][rows],  # empty unless the stage is stored
        )
        self.readings[rows] = corrected.readings
        self.amplification = max(self.amplification, corrected.amplification)
        return corrected.converged

    def _tolerance(self, stage: Stage) -> float:
        tolerance = _TOLERANCE if stage is self.plan.stages[-1] else _SOURCE_TOLERANCE
        # Close to buckling, a small residual hides a larger error. Earlier stages show by how much.
        return tolerance / min(self.amplification, _MOST_TIGHTENING)

    def _is_near_a_branch(self, stage: Stage) -> Bools:
        """Which rows of a stage have branched, or are interpolated from a row that has."""
        if not self.branched.any():
            return np.zeros(len(stage.sources), bool)
        is_significant = np.abs(stage.weights) > SIGNIFICANT_WEIGHT
        has_branched_source = (self.branched[stage.sources] & is_significant).any(axis=1)
        return has_branched_source | self.branched[stage.start : stage.stop]

    def _give_spare_slots(self, stage: Stage, rows: Ints) -> None:
        """Give slots to rows, as far as there are any, and recover their fields at earlier loads.

        Those fields were not stored, but their sources' were, so the corrector finds them again.
        """
        first = self.slots.max() + 1
        rows = rows[: self.slot_count - first]
        if not len(rows):
            return
        self.slots[rows] = first + np.arange(len(rows))
        sources, weights = stage.sources[rows - stage.start], stage.weights[rows - stage.start]
        for load, fields in zip(self.loads[1:], self.fields[1:], strict=False):
            if load == 0:
                continue
            recovered = fields[first : first + len(rows)]
            corrected = self.body.correct(
                self.plan.values[rows],
                Interpolation(sources, weights, fields),
                load,
                tolerance=_SOURCE_TOLERANCE,
                largest_move=np.full(len(rows), _LARGEST_MOVE),
                out=recovered,
            )
            recovered[~corrected.converged] = np.nan

    def _advance(self, rows: Ints) -> None:
        """Solve rows with Newton's method, from their own fields at the last load."""
        slots = self.slots[rows]
        advanced = advance(
            self.body,
            self.plan.values[rows],
            fields=self.fields[1][slots],
            rates=self._extrapolated_rates(slots),
            load_step=self.loads[0] - self.loads[1],
        )
        self.fields[0][slots] = advanced.fields
        self.readings[rows] = self.body.layout.read(advanced.fields, advanced.forces)
        self.branched[rows] |= advanced.branched
        is_hard = advanced.factorisations > _MOST_FACTORISATIONS_WHEN_EASY
        self.hard_factorisations[rows[is_hard]] += advanced.factorisations[is_hard]

    def _extrapolated_rates(self, slots: Ints) -> Floats:
        """The mean derivative of fields by the load over the coming step.

        It is that of the parabola through the last three loads, or of the line through the last
        two. From rest it is the linear elastic field.
        """
        loads, fields = self.loads, self.fields
        slopes = [
            (fields[age][slots] - fields[age + 1][slots]) / (loads[age] - loads[age + 1])
            for age in range(1, len(loads) - 1)
        ]
        if not slopes:
            return np.tile(self.body.layout.elastic_field, (len(slots), 1))
        newer, older = slopes[0], slopes[-1]  # one and the same, if only two loads are solved
        # In Newton's form of the parabola, this is the term of the second divided difference.
        curvature = (loads[0] - loads[2]) / (loads[1] - loads[-1]) * (newer - older)
        max_norm = self.body.layout.max_norm
        is_smooth = max_norm(curvature) < _LARGEST_CURVATURE * max_norm(newer)
        return newer + is_smooth[:, None] * curvature
