"""The search for a field's pose: a coarse scan of orientations and shifts, then a fit of each."""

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
    FieldStep,
    Pose,
    PoseFit,
    refine_pose,
    spread,
)
from fpdask.measurements.dic.registration.templates import Templates
from fpdask.measurements.records import Placing

# The scan is coarse, as it only has to bring the fit within its reach.
_SCANNED_POINTS, _SCAN_ITERATIONS = 200, 4
_SHIFTS_ACROSS_SPECIMEN, _MOST_SHIFTS_PER_AXIS = 40, 15
_SCAN_WIDTH = 0.1  # of Cauchy's weights, as a share of the spread: wide, as the shifts are coarse
_SCAN_OUTSIDE_COST = 3  # if all points lie off the body
# Where the field is uniform, any place fits with some drift, and the least drift is likeliest.
_SCAN_DRIFT_COST = 0.05
_MOST_EXTRA_COST = 1.5  # an orientation whose scan is this much worse than the best is not fitted
# These costs rank the equal fits of a symmetric specimen: a still picture counts most, then the
# direction of y that such a file usually has, and then the smallest turn.
_DRIFT_COST, _MIRROR_COST, _TURN_COST = 0.4, 0.05, 0.01
_SCALES_WITHIN_REACH = 0.8, 1.2  # a size that is further off needs a scan of its own
_STRAY_SHARE = 0.005  # of the points, at each end, do not count for a field's extent


@dataclass(frozen=True, eq=False)
class PoseSearch:
    """Fits poses to a few samples of a field, as far as the user has left the pose open."""

    steps: Sequence[FieldStep]  # the most deformed one last
    templates: Templates
    placing: Placing
    spacing: float  # of the points

    @cached_property
    def free(self) -> set[str]:
        """What the user has not stated, and the fit may change."""
        is_free = {
            SHIFT: self.placing.origin is None,
            ANGLE: self.placing.turn is None,
            DRIFT: self.placing.drift is not False,
        }
        return {name for name in is_free if is_free[name]}

    def as_stated(self, *, drift: bool) -> PoseFit:
        """The fit with the mesh's own axes and origin, but for what the user gave."""
        pose = Pose(turn=_turn(self.placing.turn or 0), mirror=bool(self.placing.mirror))
        pose = replace(pose, shift=-pose.vector(np.array(self.placing.origin or 0j)).item())
        loads = np.array([step.label for step in self.steps])
        start = PoseFit(pose, self._mean_mix, loads, drifts=np.zeros(len(loads), complex))
        return self._refined(start, {DRIFT} if drift else set())

    def fits(self, reversed_axis: str = "", scale: float = 1.0) -> list[PoseFit]:
        """The best fit of each orientation that stands a chance, the likeliest first."""
        scanned = [self._scan(pose) for pose in self._orientations(reversed_axis, scale)]
        limit = min(fit.cost for fit in scanned) + _MOST_EXTRA_COST
        free = self.free if scale == 1 else self.free | {SCALE}
        found = [self._refined(fit, free) for fit in scanned if fit.cost < limit]
        return sorted(found, key=lambda fit: fit.cost + self._prior_cost(fit))

    def resized(self, fit: PoseFit) -> PoseFit:
        """The best fit if the field may be of another size than it is said to be."""
        body_size = np.ptp(self.templates.specimen.points, axis=0).max()
        field_size = np.ptp(_corners(self.steps[-1].position), axis=0).max() + self.spacing
        scale, (smallest, largest) = body_size / field_size, _SCALES_WITHIN_REACH
        if not smallest < scale < largest:
            other = replace(self, spacing=self.spacing * scale).fits(scale=scale)[0]
            fit = min(fit, other, key=lambda each: each.cost)
        scaled = replace(self, spacing=self.spacing * abs(fit.pose.turn))
        return scaled._refined(fit, self.free | {SCALE})

    def _refined(self, fit: PoseFit, free: set[str]) -> PoseFit:
        return refine_pose(fit, self.steps, self.templates, free, self.spacing)

    @property
    def _mean_mix(self) -> Floats:
        return np.eye(self.templates.table.shape[2])[0]

    def _orientations(self, reversed_axis: str, scale: float) -> Iterator[Pose]:
        turns = (0, 90, 180, 270) if self.placing.turn is None else (self.placing.turn,)
        mirrors = (False, True) if self.placing.mirror is None else (self.placing.mirror,)
        for mirror, degrees in product(mirrors, turns):
            yield Pose(turn=scale * _turn(degrees), mirror=mirror, reversed_axis=reversed_axis)

    def _prior_cost(self, fit: PoseFit) -> float:
        """How unlikely a pose is before the data is seen."""
        drift = min(1, abs(fit.drifts[-1]) / (abs(fit.loads[-1]) or 1))
        mirror_cost = 0 if fit.pose.mirror == self.placing.y_is_down else _MIRROR_COST
        return _DRIFT_COST * drift + mirror_cost + _TURN_COST * abs(np.angle(fit.pose.turn))

    def _scan(self, pose: Pose) -> PoseFit:
        """Slide the field over the body, and fit the mean template by its size and a drift."""
        templates, last = self.templates, pose.apply(self.steps[-1])
        shifts = self._shifts(pose, last.position)
        position, moved = last.position[:_SCANNED_POINTS], last.displacement[:_SCANNED_POINTS]
        cells = templates.cell_of(position + shifts[:, None])  # over (shift, point)
        is_outside = templates.clearance[cells] < -min(self.spacing, templates.cell)
        # The earlier steps start from the share of the load that their spread suggests.
        shares = np.array([spread(step.displacement) for step in self.steps])
        shares /= shares[-1]
        fits = []
        for load in {templates.loads[0] / 2, templates.loads[-1] / 2} - {0}:  # push, and pull
            shape = templates.load_weights(load)[0] @ templates.table[..., 0]
            costs, sizes, drifts = _fit_each(shape[cells], moved, drift=DRIFT in self.free)
            costs += _SCAN_OUTSIDE_COST * is_outside.mean(axis=1)
            costs += _SCAN_DRIFT_COST * np.tanh(np.abs(drifts) / np.abs(moved).max())
            best = int(costs.argmin())
            fits.append(
                PoseFit(
                    pose=replace(pose, shift=shifts[best]),
                    mix=self._mean_mix,
                    loads=shares * sizes[best] * load,
                    drifts=shares * drifts[best],
                    cost=costs[best],
                )
            )
        return min(fits, key=lambda fit: fit.cost)

    def _shifts(self, pose: Pose, position: np.ndarray) -> np.ndarray:
        """A grid of the shifts at which the smaller of field and body lies inside the other."""
        if self.placing.origin is not None:
            return -pose.vector(np.array([self.placing.origin]))
        points, field = self.templates.specimen.points, _corners(position)
        body, size = np.array([points.min(axis=0), points.max(axis=0)]), self.templates.size
        room = np.abs(np.ptp(body, axis=0) - np.ptp(field, axis=0)) / 2
        room += size / _SHIFTS_ACROSS_SPECIMEN
        each_way = np.ceil(_SHIFTS_ACROSS_SPECIMEN * room / size)
        counts = np.minimum(2 * each_way + 1, _MOST_SHIFTS_PER_AXIS).astype(int)
        across, up = (np.linspace(-room[axis], room[axis], counts[axis]) for axis in (0, 1))
        shifts = np.add.outer(across, 1j * up).ravel()
        # The middle comes first, and so wins where all places fit alike.
        return as_complex((body - field).mean(axis=0)) + shifts[np.argsort(np.abs(shifts))]


def _turn(degrees: float) -> complex:
    """The factor that turns by this angle. Rounding makes a quarter turn exact."""
    return complex(np.round(np.exp(1j * np.radians(degrees)), 15))


def _corners(position: np.ndarray) -> Floats:
    """The lower left and the upper right corner of the box around the points."""
    return np.quantile(as_pairs(position), [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0)


def _fit_each(shapes: np.ndarray, moved: np.ndarray, *, drift: bool) -> tuple[np.ndarray, ...]:
    """Fit ``moved`` as size × shape + drift for all rows of ``shapes`` at once, robustly.

    It returns each row's cost, its size, which is not negative, and its drift.
    """
    width, weights = _SCAN_WIDTH * spread(moved), np.ones(shapes.shape)
    shape_mean = moved_mean = np.zeros(len(shapes), complex)
    for _ in range(_SCAN_ITERATIONS):
        weights /= weights.sum(axis=1, keepdims=True)
        if drift:
            shape_mean, moved_mean = (weights * shapes).sum(axis=1), (weights * moved).sum(axis=1)
        shape, data = shapes - shape_mean[:, None], moved - moved_mean[:, None]
        squares = (weights * np.abs(shape) ** 2).sum(axis=1) + np.finfo(float).tiny
        sizes = np.maximum((weights * (shape.conj() * data).real).sum(axis=1), 0) / squares
        weights = 1 / (width**2 + np.abs(data - sizes[:, None] * shape) ** 2)
    return -np.log(weights).mean(axis=1), sizes, moved_mean - sizes * shape_mean
