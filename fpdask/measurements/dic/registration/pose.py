"""The pose of a field, which is where it lies on a specimen, and the fit that refines a guess.

Points and displacements are complex numbers, x + iy, so that turning them is a product.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.dic.registration.templates import Sampler, Templates

# What a fit may be free to change, beside the loads and the mix of the templates.
SHIFT, ANGLE, SCALE, DRIFT = "shift", "angle", "scale", "drift"

# For normal scatter in the plane, the root mean square is the median length over √(ln 2).
_RMS_PER_MEDIAN = 1.2
# Cauchy's weight halves at this many times the scatter, near the usual tuning constant of 2.385.
CAUCHY_WIDTH = 2
_TEMPLATE_ERROR = 2e-3  # as a share of the spread; closer agreement than this is chance
_OUTSIDE_COST = 2.0  # of a point far off the body, where one on it costs about 0.2
_LEAST_SHARE_ON_BODY = 0.1  # with fewer points on the body, all of them give the scatter
# These ridge terms are weak, and settle only what the data leave open.
_RIDGE_ON_MIX, _RIDGE_ON_POSE = 0.002, 0.1
_LARGEST_POSE_STEP = 0.1  # of the specimen's size, or in radians: the linearisation holds so far
_MOST_ITERATIONS = 15
_CONVERGED, _DIVERGED = 1e-3, 0.5  # a change of the cost, and a rise of it, that end the fit


@dataclass(frozen=True, eq=False)
class FieldStep:
    """The points of one frame or load step."""

    label: float  # its load, or its frame's number
    position: np.ndarray
    displacement: np.ndarray

    def only(self, rows: np.ndarray) -> "FieldStep":
        return FieldStep(self.label, self.position[rows], self.displacement[rows])


@dataclass(frozen=True)
class Pose:
    """The map from a file's coordinates to the specimen's: mirror, turn and scale, then shift."""

    turn: complex = 1  # its angle turns, and its length scales
    shift: complex = 0
    mirror: bool = False
    reversed_axis: str = ""  # along which the file's displacements run against its coordinates

    def vector(self, vectors: np.ndarray) -> np.ndarray:
        """The file's vectors along the specimen's axes."""
        return self.turn * (np.conj(vectors) if self.mirror else vectors)

    def apply(self, step: FieldStep) -> FieldStep:
        """A step of the file in the specimen's coordinates."""
        moved = step.displacement
        if self.reversed_axis:
            moved = moved.conj() if self.reversed_axis == "y" else -moved.conj()
        return FieldStep(step.label, self.vector(step.position) + self.shift, self.vector(moved))

    def in_file(self, points: np.ndarray) -> np.ndarray:
        """The specimen's points in the field's own coordinates."""
        turned_back = (points - self.shift) / self.turn
        return np.conj(turned_back) if self.mirror else turned_back


@dataclass(frozen=True, eq=False)
class PoseFit:
    """A pose with a mix of the templates, and a load and a drift for each step."""

    pose: Pose
    mix: Floats  # the first is 1, for the mean
    loads: Floats
    drifts: np.ndarray
    cost: float = np.inf  # the logarithm of a robust mean square, so differences are ratios
    misfit: float = np.inf  # the robust residual, over the spread of the displacements


def robust_rms(residuals: np.ndarray) -> float:
    """The root mean square that a normal scatter in the plane would have, from the median."""
    return float(_RMS_PER_MEDIAN * np.median(np.abs(residuals))) if len(residuals) else 0.0


def spread(displacement: np.ndarray) -> float:
    """How much displacements differ over the body, whatever the drift and the outliers.

    The quantile lies above the median, so that half of a field may ride on a grip.
    """
    middle = np.median(displacement.real) + 1j * np.median(displacement.imag)
    least = 1e-6 * float(np.abs(displacement).max()) or 1.0  # for a field that moves as one
    return max(float(np.quantile(np.abs(displacement - middle), 0.6)), least)


def refine_pose(
    fit: PoseFit,
    steps: Sequence[FieldStep],
    templates: Templates,
    free: Collection[str],
    spacing: float,
) -> PoseFit:
    """Improve the mix, the loads and what is ``free`` by the Gauss-Newton method.

    The weights are Cauchy's, and their width follows the residuals down from one iteration to
    the next. `scipy.optimize.least_squares` keeps the width fixed, so it has to be restarted, and
    takes about three times as long for the same pose.
    """
    best = fit = replace(fit, cost=np.inf)
    for _ in range(_MOST_ITERATIONS):
        equations = _NormalEquations(fit, steps, templates, free, spacing)
        gain = best.cost - equations.cost
        if gain > 0:
            best = replace(fit, cost=equations.cost, misfit=equations.misfit)
        if abs(gain) < _CONVERGED or gain < -_DIVERGED:
            break
        fit = equations.next_fit()
    return best


class _Unknowns:
    """The place of each unknown in the normal equations."""

    shift_x, shift_y, angle, log_scale = pose = np.arange(4)

    def __init__(self, fit: PoseFit) -> None:
        self.mix = len(self.pose) + np.arange(len(fit.mix) - 1)  # the mean's weight stays 1
        shared = len(self.pose) + len(self.mix)
        of_steps = shared + np.arange(3 * len(fit.loads))
        self.load, self.drift_x, self.drift_y = of_steps.reshape(-1, 3).T
        self.count = shared + len(of_steps)

    def varied(self, free: Collection[str]) -> np.ndarray:
        """Which of them the fit may change."""
        is_varied = np.ones(self.count, bool)
        is_varied[self.pose] = SHIFT in free, SHIFT in free, ANGLE in free, SCALE in free
        is_varied[self.drift_x] = is_varied[self.drift_y] = DRIFT in free
        return is_varied


class _NormalEquations:
    """The cost of a fit, and the weighted least-squares problem that linearises it."""

    def __init__(
        self,
        fit: PoseFit,
        steps: Sequence[FieldStep],
        templates: Templates,
        free: Collection[str],
        spacing: float,
    ) -> None:
        self.fit, self.templates, self.spacing = fit, templates, spacing
        self.unknowns = _Unknowns(fit)
        self.is_varied = self.unknowns.varied(free)
        registered = [fit.pose.apply(step) for step in steps]
        # Turning about the middle of the points keeps the angle independent of the shift.
        self.pivot = registered[-1].position.mean() if SHIFT in free else 0
        self.matrix = np.zeros((self.unknowns.count, self.unknowns.count))
        self.gradient = np.zeros(self.unknowns.count)
        judged = [self._add_step(number, step) for number, step in enumerate(registered)]
        costs, misfits = zip(*judged, strict=True)
        self.cost, self.misfit = float(np.mean(costs)), misfits[-1]

    def _add_step(self, number: int, step: FieldStep) -> tuple[float, float]:
        """Add the equations of one step, and return its cost and its misfit."""
        sampler = self.templates.sampler(step.position)
        arm = step.position - self.pivot
        # These are the motions of the points with the two shifts, the angle and the scale.
        motions = np.column_stack([np.ones_like(arm), np.full_like(arm, 1j), 1j * arm, arm])
        residual, jacobian = self._residual_and_jacobian(number, step, sampler, motions)
        outside = np.maximum(self.templates.distance_outside(sampler), 0)
        on_body = outside < self.spacing
        if on_body.mean() <= _LEAST_SHARE_ON_BODY:
            on_body[:] = True
        size, scatter = spread(step.displacement[on_body]), robust_rms(residual[on_body])
        width = CAUCHY_WIDTH * np.hypot(scatter, _TEMPLATE_ERROR * size)
        self._add_rows(jacobian, residual, 1 / (width**2 + np.abs(residual) ** 2))
        costs = np.log1p(np.abs(residual / width) ** 2)
        costs += self._add_outside_penalty(outside, sampler, motions)
        # The width is taken in the file's unit, or shrinking the field would lower the cost.
        return 2 * np.log(width / abs(self.fit.pose.turn)) + 2 * costs.mean(), scatter / size

    def _residual_and_jacobian(
        self, number: int, step: FieldStep, sampler: Sampler, motions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Measured less predicted displacements, and their derivatives over (point, unknown)."""
        fit, unknowns = self.fit, self.unknowns
        weights, rates = self.templates.load_weights(fit.loads[number])
        shapes, shape_rates = np.tensordot([weights, rates], self.templates.table, 1)
        field = shapes @ fit.mix
        residual = step.displacement - sampler.value @ field - fit.drifts[number]
        jacobian = np.zeros((len(residual), unknowns.count), complex)
        jacobian[:, unknowns.pose] = -_change(field, sampler, motions)
        jacobian[:, unknowns.angle] += 1j * step.displacement
        # The residual counts relative to the scale, so its own growth is taken off.
        jacobian[:, unknowns.log_scale] += step.displacement - residual
        jacobian[:, unknowns.mix] = -(sampler.value @ shapes[:, 1:])
        jacobian[:, unknowns.load[number]] = -(sampler.value @ (shape_rates @ fit.mix))
        jacobian[:, unknowns.drift_x[number]] = -1
        jacobian[:, unknowns.drift_y[number]] = -1j
        return residual, jacobian

    def _add_outside_penalty(
        self, outside: Floats, sampler: Sampler, motions: np.ndarray
    ) -> Floats:
        """Pull points that lie off the body on to it, and return what each of them costs.

        The loss is that of Geman and McClure. It is bounded, so points on a grip do not steer.
        """
        jacobian = np.zeros((len(outside), self.unknowns.count), complex)
        jacobian[:, self.unknowns.pose] = -_change(self.templates.clearance, sampler, motions)
        width_squared = 2 * self.spacing**2
        weights = _OUTSIDE_COST * width_squared / (width_squared + outside**2) ** 2
        self._add_rows(jacobian, outside, np.where(outside > 0, weights, 0))
        return _OUTSIDE_COST * outside**2 / (width_squared + outside**2)

    def _add_rows(self, jacobian: np.ndarray, residual: np.ndarray, weights: Floats) -> None:
        weighted = jacobian.conj().T * (weights / len(residual))
        self.matrix += (weighted @ jacobian).real
        self.gradient += (weighted @ residual).real

    def next_fit(self) -> PoseFit:
        """The fit after one Gauss-Newton step."""
        fit, unknowns, change = self.fit, self.unknowns, self._solve()
        factor = np.exp(change[unknowns.log_scale] + 1j * change[unknowns.angle])
        moved_by = complex(change[unknowns.shift_x], change[unknowns.shift_y])
        shift = self.pivot + factor * (fit.pose.shift - self.pivot) + moved_by
        return PoseFit(
            pose=replace(fit.pose, turn=fit.pose.turn * factor, shift=shift),
            mix=fit.mix + np.r_[0, change[unknowns.mix]],
            loads=fit.loads + change[unknowns.load],
            drifts=fit.drifts + change[unknowns.drift_x] + 1j * change[unknowns.drift_y],
        )

    def _solve(self) -> Floats:
        """The change of each unknown, shortened if it would move the field too far."""
        unknowns, varied = self.unknowns, self.is_varied
        pose_units = np.array([self.templates.size, self.templates.size, 1, 1])
        ridge, gradient = np.zeros(unknowns.count), self.gradient.copy()
        ridge[unknowns.pose] = _RIDGE_ON_POSE / pose_units**2
        ridge[unknowns.mix] = _RIDGE_ON_MIX * len(self.fit.loads)
        gradient[unknowns.mix] += ridge[unknowns.mix] * self.fit.mix[1:]  # towards the mean
        matrix = (self.matrix + np.diag(ridge))[np.ix_(varied, varied)]
        # The unknowns have different units, so the matrix is scaled to a diagonal of ones.
        units = np.sqrt(np.diag(matrix)) + np.finfo(float).tiny
        scaled = np.linalg.lstsq(matrix / np.outer(units, units), gradient[varied] / units)[0]
        change = np.zeros(unknowns.count)
        change[varied] = -scaled / units
        pose_step = np.abs(change[unknowns.pose] / pose_units).max()
        return change / max(1, pose_step / _LARGEST_POSE_STEP)


def _change(raster_values: np.ndarray, sampler: Sampler, motions: np.ndarray) -> np.ndarray:
    """How the values at the sampled points change as they move, over (point, motion)."""
    along_x, along_y = sampler.along_x @ raster_values, sampler.along_y @ raster_values
    return along_x[:, None] * motions.real + along_y[:, None] * motions.imag
