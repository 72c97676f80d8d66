"""The adaptive refinement of one grid, which finds the boxes that can be interpolated.

It goes in rounds. Each round solves what the open boxes need next, as far as that is worth its
cost, and then judges them. Only the grid, the experiment and the tolerance decide, so it comes out
the same wherever it runs.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Ints
from fpdask.database.interpolation.boxes import Points, node_count, size_of
from fpdask.database.interpolation.rows import SolvedRows, rows_of
from fpdask.database.interpolation.trials import FIRST_NODES, Accepted, Judge, Trial, runs_of
from fpdask.database.spec import Grid
from fpdask.experiments.experiment import Experiment

_FEWEST_FIRST_NODES = 3  # for a grid that has too many axes, or too short ones, to afford more
_SCATTERED_AT_ONCE = 8  # the solver would take more points for a grid, and fill its gaps
_NODES_AT_ONCE = 96  # on a coarse mesh; with more, the hard ones of a round would be in one task
_FEWEST_AT_ONCE = 8  # which the widest vector solves side by side, in the time of one
MOST_BYTES = 2**26  # of one grid's solved rows, which every worker fetches

# A point costs more than an entry that the solver predicts from its neighbours: by the root of an
# axis's length over this, within these bounds. That fits the presets, from 16 to 600 values.
_ROOT_AT_EQUAL_COST = 3.5
_RELATIVE_COSTS = (2, 10)
# What may be spent in vain, as a share of the cost of solving the whole grid: on a new box, and on
# one whose probes have converged. A new box's few points are solved nearly from rest, so they cost
# up to five times as much as they count for.
_WASTE, _WASTE_IF_CONVERGING = 0.02, 0.25
# A half of a box that failed must hold this many times the cost of its first nodes. It takes about
# four times as many points to be accepted, and every other half fails again.
_SMALLEST_HALF = 8
_REINVESTED = 0.2  # the share of the work that accepted boxes save, which may be spent too
_FREE_POINTS = 24  # enough to follow one side until it converges, however small the grid


def solve_runs(points: Points, experiment: Experiment, runs: Iterable[Ints]) -> list[SolvedRows]:
    """Simulate runs of points, each by itself, so that it does not matter where the others are."""
    return [
        SolvedRows(run, rows_of(experiment.simulate(points.model, points.values(run)), experiment))
        for run in runs
    ]


@dataclass(frozen=True, eq=False)
class Refinement:
    """The state between two rounds. Entries outside the accepted boxes are to be solved."""

    points: Points
    tolerance: float
    components: int
    effort: float
    solved: SolvedRows
    accepted: tuple[Accepted, ...] = ()
    trials: tuple[Trial, ...] = ()  # those that the next round judges
    waiting: tuple[Trial, ...] = ()  # those that cannot be afforded, unless other boxes save work

    @classmethod
    def start(cls, grid: Grid, experiment: Experiment, tolerance: float) -> "Refinement":
        """The state before the first round. It is finished if the grid has nothing to gain."""
        nothing = SolvedRows(np.empty(0, np.int64), np.empty((0, 0)))
        points, components = Points(grid), len(experiment.components)
        begun = cls(points, tolerance, components, experiment.effort, nothing)
        if not experiment.effort:  # a closed form costs no more than its interpolation would
            return begun
        for nodes in (FIRST_NODES, _FEWEST_FIRST_NODES):
            box = tuple(side.with_nodes(nodes) for side in points.whole_box())
            if not (first := begun._planned([Trial(box)])).is_finished:
                return first
        return begun

    @property
    def is_finished(self) -> bool:
        return not self.trials

    @property
    def accepted_points(self) -> int:
        return sum(size_of(box) for box, _ in self.accepted)

    @property
    def leaves_entries(self) -> bool:
        """Whether some entries lie outside the accepted boxes."""
        return self.accepted_points < self.points.size

    @property
    def point_bytes(self) -> int:
        return self.components * np.dtype(float).itemsize

    @property
    def most_points(self) -> int:
        """A bound on the points that all rounds together will ask for."""
        return min(self.points.size, MOST_BYTES // self.point_bytes)

    @property
    def runs(self) -> list[Ints]:
        """The points that the next round needs, as `solve_runs` takes them."""
        return [run for trial in self.trials for run in self._runs_for(trial)]

    def advanced(self, parts: Iterable[SolvedRows]) -> "Refinement":
        """The state after the next round, given all that was solved for its `runs`."""
        if self.is_finished:
            return self
        solved = SolvedRows.joined([self.solved, *parts])
        judge = Judge(self.points, solved, self.tolerance, self.components)
        accepted, trials = list(self.accepted), list(self.waiting)
        for outcome in map(judge.outcome, self.trials):
            if isinstance(outcome, Accepted):
                accepted.append(outcome)
            else:
                trials += filter(self._is_large_enough, outcome)
        return replace(self, solved=solved, accepted=tuple(accepted))._planned(trials)

    def finished(self, experiment: Experiment) -> "Refinement":
        """The state after all remaining rounds, which are solved here."""
        state = self
        while not state.is_finished:
            state = state.advanced(solve_runs(state.points, experiment, state.runs))
        return state

    def _planned(self, trials: Iterable[Trial]) -> "Refinement":
        """Take the trials that can be afforded into the next round, the most promising first."""
        spent, chosen, waiting = len(self.solved.points), [], []
        for trial in sorted(trials, key=lambda each: node_count(each.box) / size_of(each.box)):
            nodes = node_count(trial.box)
            gain = size_of(trial.box) - nodes
            if not gain or nodes > self.most_points:
                continue
            count = sum(map(len, self._runs_for(trial)))
            if count * self._relative_cost > gain or spent + count > self.most_points:
                continue
            is_cheap = trial.checks or trial.probes or not count
            if is_cheap or spent + count <= self._allowance(trial):
                chosen.append(trial)
                spent += count
            else:
                waiting.append(trial)
        return replace(self, trials=tuple(chosen), waiting=tuple(waiting))

    def _is_large_enough(self, trial: Trial) -> bool:
        is_half = not (trial.probes or trial.has_converging_probes)
        least = _SMALLEST_HALF * self._relative_cost * node_count(trial.box)
        return not is_half or size_of(trial.box) >= least

    def _allowance(self, trial: Trial) -> float:
        """How many points may have been solved in all, once a trial has its nodes."""
        share = _WASTE_IF_CONVERGING if trial.has_converging_probes else _WASTE
        budget = share * self.points.size + _REINVESTED * self.accepted_points
        # A solved point is kept as an entry, so one part of its cost is never wasted.
        return _FREE_POINTS + budget / (self._relative_cost - 1)

    @property
    def _relative_cost(self) -> float:
        """What a point costs, as a multiple of an entry that the solver predicts from others."""
        varying_axes = max(1, sum(length > 1 for length in self.points.shape))
        mean_length = self.points.size ** (1 / varying_axes)
        return float(np.clip(math.sqrt(mean_length) / _ROOT_AT_EQUAL_COST, *_RELATIVE_COSTS))

    def _runs_for(self, trial: Trial) -> list[Ints]:
        """The points that a trial lacks, in runs that the solver is quick with."""
        if trial.probes or trial.checks:
            wanted = [*trial.checks.values(), *map(self.points.nodes, trial.probes.values())]
            longest = _SCATTERED_AT_ONCE
        else:
            wanted = [self.points.nodes(trial.box)]
            longest = max(_FEWEST_AT_ONCE, int(_NODES_AT_ONCE / self.effort))
        points = np.unique(np.hstack([each.ravel() for each in wanted]))
        return runs_of(points[~self.solved.has(points)], longest)
