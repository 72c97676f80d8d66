"""Where a field lies on a specimen, and the robust fit that improves on a guess of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.dic.registration.templates import Templates

SHIFT, ANGLE, SCALE, DRIFT = "shift", "angle", "scale", "drift"
_MOST_STEPS = 15
_OUTSIDE = 2.0  # the cost of a point off the body, where one on it costs about 0.2
# Weak pulls, which settle only what the data leave open.
_PULL_ON_MIX, _PULL_ON_POSE = 0.002, 0.1
_LEAST_MISS = 2e-3  # of the spread: the templates are no better than this


@dataclass(frozen=True, eq=False)
class Step:
    """The points of one frame or load step, as complex numbers."""

    label: float  # its load, or its frame's number
    position: np.ndarray
    displacement: np.ndarray

    def only(self, rows: np.ndarray) -> "Step":
        return Step(self.label, self.position[rows], self.displacement[rows])


@dataclass(frozen=True)
class Pose:
    """Mirror, then turn and scale by a product, then shift."""

    turn: complex = 1
    shift: complex = 0
    mirror: bool = False
    reversed_axis: str = ""  # along which the file's displacements run against its coordinates

    def vector(self, vectors: np.ndarray) -> np.ndarray:
        return self.turn * (np.conj(vectors) if self.mirror else vectors)

    def apply(self, step: Step) -> Step:
        moved = step.displacement
        if self.reversed_axis:
            moved = moved.conj() * (1 if self.reversed_axis == "y" else -1)
        return Step(step.label, self.vector(step.position) + self.shift, self.vector(moved))

    def in_file(self, points: np.ndarray) -> np.ndarray:
        """The specimen's points in the field's own coordinates."""
        turned_back = (points - self.shift) / self.turn
        return np.conj(turned_back) if self.mirror else turned_back


@dataclass(frozen=True, eq=False)
class Trial:
    """A pose with a mix of the templates, and a load and a drift for each step."""

    pose: Pose
    mix: Floats  # the first is 1, for the mean
    loads: Floats
    drifts: np.ndarray
    cost: float = np.inf  # the logarithm of a robust mean square, so differences are ratios
    misfit: float = np.inf  # the typical residual, over the spread of the displacements


def typical(misses: np.ndarray) -> float:
    """The root mean square that a normal scatter in the plane would have, from the median."""
    return float(1.2 * np.median(np.abs(misses))) if len(misses) else 0.0


def spread(displacement: np.ndarray) -> float:
    """How much displacements differ over the body, whatever the drift and the outliers."""
    middle = np.median(displacement.real) + 1j * np.median(displacement.imag)
    least = 1e-6 * float(np.abs(displacement).max()) or 1.0  # for a field that moves as one
    return max(float(np.quantile(np.abs(displacement - middle), 0.6)), least)


def improved(
    trial: Trial, steps: Sequence[Step], templates: Templates, free: Collection[str], spacing: float
) -> Trial:
    """Gauss and Newton's method with Cauchy's weights, on the mix, the loads and what is free."""
    best = trial = replace(trial, cost=np.inf)
    for _ in range(_MOST_STEPS):
        system = _System(trial, steps, templates, free, spacing)
        gain = best.cost - system.cost
        if gain > 0:
            best = replace(trial, cost=system.cost, misfit=system.misfit)
        if abs(gain) < 1e-3 or gain < -0.5:
            break
        trial = system.solved()
    return best


class _System:
    """The linearised fit of shift x, y, angle, scale; the mix; and each step's load and drift."""

    def __init__(
        self,
        trial: Trial,
        steps: Sequence[Step],
        templates: Templates,
        free: Collection[str],
        spacing: float,
    ) -> None:
        self.trial, self.templates, self.spacing = trial, templates, spacing
        self.shared = 3 + len(trial.mix)
        pose = [SHIFT in free, SHIFT in free, ANGLE in free, SCALE in free]
        each = [True, DRIFT in free, DRIFT in free]
        self.is_free = np.array(pose + [True] * (len(trial.mix) - 1) + each * len(steps))
        registered = [trial.pose.apply(step) for step in steps]
        self.pivot = registered[-1].position.mean() if SHIFT in free else 0
        self.matrix = np.zeros((len(self.is_free),) * 2)
        self.slope = np.zeros(len(self.is_free))
        costs, misfits = zip(
            *(self._add(n, step) for n, step in enumerate(registered)), strict=True
        )
        self.cost, self.misfit = float(np.mean(costs)), misfits[-1]

    def _add(self, number: int, step: Step) -> tuple[float, float]:
        trial, templates, at = self.trial, self.templates, self.templates.sampler(step.position)
        weights, rates = templates.weights(trial.loads[number])
        shapes, rate = np.tensordot([weights, rates], templates.table, 1)
        field, arm = shapes @ trial.mix, step.position - self.pivot
        miss = step.displacement - at.value @ field - trial.drifts[number]
        # How the points move with the shift, the angle and the scale.
        moves = np.column_stack([np.ones_like(arm), np.full_like(arm, 1j), 1j * arm, arm])
        columns = np.zeros((len(arm), len(self.slope)), complex)
        columns[:, :4] = -_change(at.along_x @ field, at.along_y @ field, moves)
        columns[:, 2] += 1j * step.displacement
        columns[:, 3] += step.displacement - miss  # or shrinking the field would always pay
        columns[:, 4 : self.shared] = -(at.value @ shapes[:, 1:])
        own = self.shared + 3 * number
        columns[:, own] = -(at.value @ (rate @ trial.mix))
        columns[:, own + 1 : own + 3] = -1, -1j

        depth = np.maximum(templates.depth(at), 0)
        on_body = depth < self.spacing if np.mean(depth < self.spacing) > 0.1 else slice(None)
        size, usual = spread(step.displacement[on_body]), typical(miss[on_body])
        width = 2 * np.hypot(usual, _LEAST_MISS * size)
        self._accumulate(columns, miss, 1 / (width**2 + np.abs(miss) ** 2))
        columns[:] = 0
        slopes = at.along_x @ templates.clearance, at.along_y @ templates.clearance
        columns[:, :4] = -_change(*slopes, moves)
        reach = 2 * self.spacing**2
        self._accumulate(columns, depth, _OUTSIDE * (depth > 0) * reach / (reach + depth**2) ** 2)

        cost = np.log1p(np.abs(miss / width) ** 2) + _OUTSIDE * depth**2 / (reach + depth**2)
        return 2 * np.log(width / abs(trial.pose.turn)) + 2 * cost.mean(), usual / size

    def _accumulate(self, columns: np.ndarray, miss: np.ndarray, weights: Floats) -> None:
        weighted = columns.conj().T * (weights / len(miss))
        self.matrix += (weighted @ columns).real
        self.slope += (weighted @ miss).real

    def solved(self) -> Trial:
        trial, size, free = self.trial, self.templates.size, self.is_free
        pulls = np.zeros(len(free))
        pulls[:4] = _PULL_ON_POSE / np.array([size, size, 1, 1]) ** 2
        pulls[4 : self.shared] = _PULL_ON_MIX * len(trial.loads)
        self.slope[4 : self.shared] += pulls[4 : self.shared] * trial.mix[1:]
        matrix = (self.matrix + np.diag(pulls))[np.ix_(free, free)]
        units = np.sqrt(np.diag(matrix)) + np.finfo(float).tiny
        step = np.zeros(len(free))
        step[free] = -np.linalg.lstsq(matrix / np.outer(units, units), self.slope[free] / units)[0]
        step[free] /= units
        step /= max(1, 10 * np.abs(step[:4] / [size, size, 1, 1]).max())
        factor, each = np.exp(step[3] + 1j * step[2]), step[self.shared :].reshape(-1, 3)
        shift = self.pivot + factor * (trial.pose.shift - self.pivot) + complex(*step[:2])
        return Trial(
            replace(trial.pose, turn=trial.pose.turn * factor, shift=shift),
            trial.mix + np.r_[0, step[4 : self.shared]],
            trial.loads + each[:, 0],
            trial.drifts + each[:, 1] + 1j * each[:, 2],
        )


def _change(along_x: np.ndarray, along_y: np.ndarray, moves: np.ndarray) -> np.ndarray:
    return along_x[:, None] * moves.real + along_y[:, None] * moves.imag
