"""Trying the ways in which a field may lie on its specimen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.pose import (
    ANGLE,
    DRIFT,
    SCALE,
    SHIFT,
    Pose,
    Step,
    Trial,
    improved,
    spread,
)
from fpdask.measurements.dic.registration.templates import Templates
from fpdask.measurements.records import Placing

_ROUGH_POINTS, _MOST_SHIFTS = 200, 15
_HOPELESS = 1.5  # above the best rough cost


@dataclass(frozen=True, eq=False)
class PoseSearch:
    """``steps`` are a few samples of the field, the most deformed one last."""

    steps: Sequence[Step]
    templates: Templates
    placing: Placing
    spacing: float  # of the points

    @cached_property
    def free(self) -> set[str]:
        stated = {SHIFT: self.placing.origin is not None, ANGLE: self.placing.turn is not None}
        stated[DRIFT] = self.placing.drift is False
        return {name for name, is_stated in stated.items() if not is_stated}

    def as_stated(self, *, drift: bool) -> Trial:
        """With the mesh's own axes and origin, but for what the user gave."""
        pose = Pose(_turn(self.placing.turn or 0), 0, bool(self.placing.mirror))
        pose = replace(pose, shift=-pose.vector(np.array(self.placing.origin or 0j)).item())
        loads = np.array([step.label for step in self.steps])
        start = Trial(pose, self._mean_mix, loads, np.zeros(len(loads), complex))
        return self._improved(start, {DRIFT} if drift else set())

    def trials(self, reversed_axis: str = "", scale: float = 1.0) -> list[Trial]:
        """The best of each orientation that stands a chance, the likeliest first."""
        rough = [self._rough(pose) for pose in self._orientations(reversed_axis, scale)]
        least = min(trial.cost for trial in rough)
        free = self.free | ({SCALE} if scale != 1 else set())
        found = [self._improved(t, free) for t in rough if t.cost < least + _HOPELESS]
        return sorted(found, key=lambda trial: trial.cost + self._surprise(trial))

    def resized(self, trial: Trial) -> Trial:
        """The best fit if the field may be of another size than it is said to be."""
        box = np.ptp(self.templates.specimen.points, axis=0).max()
        extent = np.ptp(_limits(self.steps[-1].position), axis=0).max() + self.spacing
        if not 0.8 < (scale := box / extent) < 1.2:
            other = replace(self, spacing=self.spacing * scale).trials(scale=scale)[0]
            trial = min(trial, other, key=lambda each: each.cost)
        return replace(self, spacing=self.spacing * abs(trial.pose.turn))._improved(
            trial, self.free | {SCALE}
        )

    def _improved(self, trial: Trial, free: set[str]) -> Trial:
        return improved(trial, self.steps, self.templates, free, self.spacing)

    @property
    def _mean_mix(self) -> Floats:
        return np.eye(self.templates.table.shape[2])[0]

    def _orientations(self, reversed_axis: str, scale: float) -> Iterator[Pose]:
        turns = (0, 90, 180, 270) if self.placing.turn is None else (self.placing.turn,)
        mirrors = (False, True) if self.placing.mirror is None else (self.placing.mirror,)
        for mirror, degrees in product(mirrors, turns):
            yield Pose(scale * _turn(degrees), 0, mirror, reversed_axis)

    def _surprise(self, trial: Trial) -> float:
        """Of a symmetric specimen's equal fits, that with a still picture and the least turn."""
        drift = min(1, abs(trial.drifts[-1]) / (abs(trial.loads[-1]) or 1))
        is_odd = trial.pose.mirror != self.placing.y_is_down
        return 0.4 * drift + 0.05 * is_odd + 0.01 * abs(np.angle(trial.pose.turn))

    def _rough(self, pose: Pose) -> Trial:
        """Slide the field over the body, and fit one template by its size and a drift."""
        templates, top = self.templates, pose.apply(self.steps[-1])
        shifts = self._shifts(pose, top.position)
        top = top.only(np.arange(min(_ROUGH_POINTS, len(top.position))))
        cells = templates.cell_of(top.position + shifts[:, None])
        outside = np.mean(templates.clearance[cells] < -min(self.spacing, templates.cell), axis=1)
        trials = []
        for load in {templates.loads[0] / 2, templates.loads[-1] / 2} - {0}:
            shape = templates.weights(load)[0] @ templates.table[..., 0]
            costs, sizes, drifts = _fit_each(shape[cells], top.displacement, DRIFT in self.free)
            # Where the field is uniform, any place fits with some drift: the least is likeliest.
            costs += 3 * outside + 0.05 * np.tanh(np.abs(drifts) / np.abs(top.displacement).max())
            best = int(costs.argmin())
            shares = np.array([spread(step.displacement) for step in self.steps])
            shares /= shares[-1]
            placed, loads = replace(pose, shift=shifts[best]), shares * sizes[best] * load
            trials.append(Trial(placed, self._mean_mix, loads, shares * drifts[best], costs[best]))
        return min(trials, key=lambda trial: trial.cost)

    def _shifts(self, pose: Pose, position: np.ndarray) -> np.ndarray:
        if self.placing.origin is not None:
            return -pose.vector(np.array([self.placing.origin]))
        points, field = self.templates.specimen.points, _limits(position)
        body, size = np.array([points.min(axis=0), points.max(axis=0)]), self.templates.size
        play = np.abs(np.ptp(body, axis=0) - np.ptp(field, axis=0)) / 2 + size / 40
        counts = np.minimum(2 * np.ceil(40 * play / size) + 1, _MOST_SHIFTS).astype(int)
        across, up = (np.linspace(-p, p, count) for p, count in zip(play, counts, strict=True))
        shifts = np.add.outer(across, 1j * up).ravel()
        # The middle comes first, and so wins where all places fit alike.
        return as_complex((body - field).mean(axis=0)) + shifts[np.argsort(np.abs(shifts))]


def _turn(degrees: float) -> complex:
    return complex(np.round(np.exp(1j * np.radians(degrees)), 15))


def _limits(position: np.ndarray) -> Floats:
    return np.quantile(as_pairs(position), [0.005, 0.995], axis=0)


def _fit_each(shapes: np.ndarray, moved: np.ndarray, drifts: bool) -> tuple[np.ndarray, ...]:
    """For each row of ``shapes``: the cost, a factor that is not negative, and the drift."""
    width, weights = 0.1 * spread(moved), np.ones(shapes.shape)
    for _ in range(4):
        weights /= weights.sum(axis=1, keepdims=True)
        shape_mean, mean = ((drifts * weights * each).sum(axis=1) for each in (shapes, moved))
        shape, data = shapes - shape_mean[:, None], moved - mean[:, None]
        squares = (weights * np.abs(shape) ** 2).sum(axis=1) + np.finfo(float).tiny
        sizes = np.maximum((weights * (shape.conj() * data).real).sum(axis=1), 0) / squares
        weights = 1 / (width**2 + np.abs(data - sizes[:, None] * shape) ** 2)
    return -np.log(weights).mean(axis=1), sizes, mean - sizes * shape_mean
