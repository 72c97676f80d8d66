"""What becomes of one box: it gets more nodes, is checked, is accepted, or is halved.

A side's *surplus* at a node is the error there of the polynomial through its earlier nodes. It
shows how the side converges, at no cost. What decides is the check, on points that are no nodes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.database.interpolation.boxes import (
    MOST_NODES,
    Box,
    Points,
    Side,
    along,
    holds,
    interpolate_scattered,
    node_count,
)
from fpdask.database.interpolation.rows import SolvedRows, errors_of

FIRST_NODES = 5  # on each side of a new box
# The share of the tolerance that surpluses and checks are allowed. Beside a jump that is about as
# small as the tolerance, some entries are up to four times as far off as the checks.
_SAFETY = 0.25
_FEWEST_ADDED = 2  # nodes, since one more may change nothing where a side is nearly symmetric
_PROBED_AT_ONCE = 8  # nodes; half as many where the line is the whole box, and so all of its cost
_NODES_FOR_A_SCATTERED_CHECK = 8  # so that the checks cost far less than the nodes do
_SCATTERED_CHECKS = (8, 64)  # the fewest and the most
_COMPARED_AT_ONCE = 64  # points, each of which has a weight for every node


@dataclass(frozen=True, eq=False)
class Trial:
    """An open box, and what is to be solved next: its probes, its checks, or else its nodes."""

    box: Box
    # By axis, the one line of nodes along which that side converges worst, as a box with more
    # nodes. It shows how many the side needs, before they are solved on every line.
    probes: Mapping[int, Box] = field(default_factory=dict)
    # By axis, a point in each gap of that line. The key None has points all over the box.
    checks: Mapping[int | None, Ints] = field(default_factory=dict)
    has_converging_probes: bool = False  # so it is likely to be accepted


class Accepted(NamedTuple):
    """A box that is interpolated, and the largest error that its checks showed."""

    box: Box
    error: float


@dataclass(frozen=True, eq=False)
class Judge:
    """Decides on trials whose points are all solved."""

    points: Points
    solved: SolvedRows
    tolerance: float
    components: int

    @np.errstate(all="ignore")
    def outcome(self, trial: Trial) -> Accepted | list[Trial]:
        """The accepted box, or the trials that follow. With none, all its entries are solved."""
        if trial.probes:
            return self._after_probes(trial)
        box = trial.box
        has_failed = np.isnan(self._at_nodes(box)[..., 0])
        if has_failed.all():
            return []  # only the solver can say that an entry has no solution
        if has_failed.any():
            changes = [has_failed.var(axis=axis).mean() for axis in range(len(box))]
            return _halved(box, int(np.argmax(changes)))
        axes = [axis for axis, side in enumerate(box) if not side.is_exact]
        surpluses = {axis: self._surpluses(box, axis) for axis in axes}
        lines = {axis: _worst_line(box, axis, surpluses[axis]) for axis in axes}
        errors = {axis: float(surpluses[axis][-1].max()) for axis in axes}
        if trial.checks:
            errors = self._check_errors(trial, worst_axis=max(errors, key=errors.__getitem__))
        if not np.isfinite(list(errors.values())).all():
            return _halved(box, next(axis for axis in axes if not np.isfinite(errors[axis])))
        if slow_axes := [axis for axis in axes if errors[axis] > _SAFETY * self.tolerance]:
            return _probing(box, {axis: lines[axis] for axis in slow_axes}, errors)
        if trial.checks:
            return Accepted(box, max(errors.values()))
        return [Trial(box, checks=self._checks(box, lines), has_converging_probes=True)]

    def _at_nodes(self, box: Box) -> Floats:
        return self.solved[self.points.nodes(box)]

    def _surpluses(self, box: Box, axis: int) -> Floats:
        """The surpluses of a side, over (node after the first, *nodes of the other sides)."""
        side = box[axis]
        differences = along(np.eye(side.count)[1:] - side.predictions(), self._at_nodes(box), axis)
        return np.moveaxis(errors_of(differences, self.components), axis, 0)

    def _after_probes(self, trial: Trial) -> list[Trial]:
        """Give the sides the nodes that their probes needed, or probe further, or halve the box."""
        box, allowed = trial.box, _SAFETY * self.tolerance
        grown, unsettled, errors = list(box), {}, {}
        for axis, line in trial.probes.items():
            surpluses = self._surpluses(line, axis).ravel()
            if np.isnan(surpluses).any():
                return _halved(box, axis)
            needed = max(_nodes_needed(surpluses, allowed), box[axis].count + _FEWEST_ADDED)
            has_converged = surpluses[-1] <= allowed
            if line[axis].is_exact and box[axis].is_part and not has_converged:
                return []  # halving has closed in on a fault, where entries are also slow to solve
            if has_converged or line[axis].is_exact:
                grown[axis] = box[axis].with_nodes(int(min(needed, line[axis].count)))
                continue
            errors[axis] = float(surpluses[-2:].max())
            if min(needed, len(box[axis])) > MOST_NODES:
                return _halved(box, axis)
            unsettled[axis] = line
        if unsettled:
            return _probing(tuple(grown), unsettled, errors)
        return [Trial(tuple(grown), has_converging_probes=True)]

    def _checks(self, box: Box, lines: Mapping[int, Box]) -> dict[int | None, Ints]:
        """Points in each gap of each side, where that side converges worst and all over the box."""
        gaps = [side.nodes if side.is_exact else side.between_nodes() for side in box]
        checks: dict[int | None, Ints] = {}
        for axis, line in lines.items():
            ranks = [side.nodes for side in line]
            ranks[axis] = gaps[axis]
            checks[axis] = self.points.combinations(ranks).ravel()
        count = int(np.clip(node_count(box) // _NODES_FOR_A_SCATTERED_CHECK, *_SCATTERED_CHECKS))
        # Each side's gaps are taken equally often, in an order that is unlike the other sides'.
        # The fractions of the multiples of a root look random, and are the same on any machine.
        orders = [
            (np.arange(count) * math.sqrt(prime) % 1).argsort() for prime in _primes(len(box))
        ]
        ranks = [own[order * len(own) // count] for own, order in zip(gaps, orders, strict=True)]
        return checks | {None: np.setdiff1d(self.points.at(ranks), np.hstack([*checks.values()]))}

    def _check_errors(self, trial: Trial, worst_axis: int) -> dict[int, float]:
        """The largest error of each side. It is NaN if a checked point has no solution."""
        box, at_nodes = trial.box, self._at_nodes(trial.box)

        def largest(points: Ints) -> float:
            errors = [0.0]
            for some in runs_of(points, _COMPARED_AT_ONCE):
                rows = interpolate_scattered(box, at_nodes, self.points.ranks(some))
                errors.append(errors_of(rows - self.solved[some], self.components).max())
            return float(np.max(errors))

        lines = {axis: points for axis, points in trial.checks.items() if axis is not None}
        errors = {axis: largest(points) for axis, points in lines.items()}
        # All else that was solved in this box is a check too, and may have hit a narrow fault.
        inside = self.solved.points[holds(box, self.points.ranks(self.solved.points))]
        others = np.setdiff1d(inside, np.hstack([self.points.nodes(box).ravel(), *lines.values()]))
        return errors | {worst_axis: float(np.maximum(errors[worst_axis], largest(others)))}


def runs_of(points: Ints, longest: int) -> list[Ints]:
    """Cut points into runs of nearly equal length."""
    return np.array_split(points, math.ceil(len(points) / longest)) if len(points) else []


def _worst_line(box: Box, axis: int, surpluses: Floats) -> Box:
    """The line of nodes along an axis that has the largest of its last surpluses, as a box."""
    largest = surpluses[-2:].max(axis=0)
    others = box[:axis] + box[axis + 1 :]
    nodes = np.unravel_index(largest.argmax(), largest.shape)
    line = [side.only(int(side.nodes[node])) for side, node in zip(others, nodes, strict=True)]
    line.insert(axis, box[axis])
    return tuple(line)


def _probing(box: Box, lines: Mapping[int, Box], errors: Mapping[int, float]) -> list[Trial]:
    """A trial with more nodes on these lines, or the halves of the box if one can have no more."""
    if full := [axis for axis, line in lines.items() if line[axis].count >= MOST_NODES]:
        return _halved(box, max(full, key=errors.__getitem__))
    probes = {}
    for axis, line in lines.items():
        is_whole_box = node_count(box) == box[axis].count
        added = _PROBED_AT_ONCE // 2 if is_whole_box else _PROBED_AT_ONCE
        longer = line[axis].with_nodes(min(line[axis].count + added, MOST_NODES))
        probes[axis] = _with_side(line, axis, longer)
    return [Trial(box, probes=probes)]


def _halved(box: Box, axis: int) -> list[Trial]:
    """Two boxes. Their other sides start afresh too, since one half may need far fewer nodes."""
    halves = [_with_side(box, axis, half) for half in box[axis].halves()]
    return [Trial(tuple(side.with_nodes(FIRST_NODES) for side in half)) for half in halves]


def _with_side(box: Box, axis: int, side: Side) -> Box:
    return (*box[:axis], side, *box[axis + 1 :])


def _nodes_needed(surpluses: Floats, allowed: float) -> float:
    """The nodes with which a line's last surplus is allowed, if they all keep falling alike."""
    if surpluses[-1] <= allowed:
        nodes = np.arange(2, len(surpluses) + 2)  # with which each surplus is the last
        return int(nodes[surpluses > allowed].max(initial=1)) + 1
    # Pairs, since every other surplus is small by chance where a line is nearly symmetric.
    steps = len(surpluses) // 2
    earlier, later = surpluses[:-steps][-2:].max(), surpluses[-2:].max()
    if later >= earlier:
        return math.inf
    return len(surpluses) + 1 + np.ceil(steps * np.log(later / allowed) / np.log(earlier / later))


def _primes(count: int) -> list[int]:
    numbers = range(2, 2 + (count + 1) ** 2)
    return [n for n in numbers if all(n % divisor for divisor in range(2, n))][:count]
