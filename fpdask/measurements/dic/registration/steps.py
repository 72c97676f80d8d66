"""Registering each step of a field: its load and drift, its outliers, and its markers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from fpdask.arrays import Bools
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.markers import at_markers
from fpdask.measurements.dic.registration.pose import CAUCHY_WIDTH, FieldStep, PoseFit, robust_rms
from fpdask.measurements.dic.registration.search import PoseSearch

# These are in point spacings. Further outside, a point is off the body. A camera's points are
# dropped sooner, since a subset that reaches over the edge correlates badly.
_OFF_BODY, _OFF_BODY_FOR_A_CAMERA = 0.75, 0.25
_AT_REST = 0.01  # a point that should move less than this share of the largest motion may be still
_ITERATIONS = 8  # of the fit of load and drift, which is nearly linear
# No smaller residual is an outlier, as a share of the largest displacement. A clean form may come
# from a simulation with no noise to compare with, so there it must exceed the templates' error.
_LEAST_OUTLIER, _LEAST_OUTLIER_IF_CLEAN = 0.004, 0.02
_COMPARED_NEIGHBOURS, _FEWEST_TO_JUDGE = 12, 30
# This is the 1.2 of `robust_rms`, less the scatter that the median of the neighbours adds.
_NOISE_PER_MEDIAN = 1.13
# A lone outlier exceeds both these multiples: of its neighbours' scatter, and of the noise.
_LOCAL_LIMIT, _NOISE_LIMIT = 3, 3.5
# A patch looks smooth from within, so it must exceed far larger ones: of the median residual, and
# of the least outlier.
_PATCH_LIMIT, _PATCH_LEAST = 10, 8


class PointCounts(NamedTuple):
    """How many points a step has, and how many of them were left out for each reason."""

    total: int
    zeros: int  # written for points that were lost
    off_body: int
    in_hole: int  # these are among those off the body
    outliers: int


@dataclass(frozen=True, eq=False)
class RegisteredStep:
    """One step on the specimen, with its drift taken off, and only its sound points."""

    step: FieldStep
    load: float  # that the field shows
    drift: complex
    residual: np.ndarray  # of each point, from the templates
    markers: np.ndarray
    noise: float
    counts: PointCounts


class StepRegistrar:
    """Registers each step with one pose and mix, and finds that step's own load and drift."""

    def __init__(self, search: PoseSearch, fit: PoseFit, is_clean: bool) -> None:
        self.templates, self.pose, self.is_clean = search.templates, fit.pose, is_clean
        self.table = np.ascontiguousarray((self.templates.table @ fit.mix).T)  # (cell, load)
        self.markers = as_complex(self.templates.specimen.markers)
        self.hull = ConvexHull(self.templates.specimen.points)
        self.spacing = search.spacing
        self.has_drift = bool(fit.drifts.any())

    def register(self, raw: FieldStep) -> RegisteredStep:
        step = self.pose.apply(raw)
        sampler = self.templates.sampler(step.position)
        shapes = sampler.value @ self.table  # over (point, simulated load)
        outside = self.templates.distance_outside(sampler) / self.spacing
        is_zero = self._lost_as_zeros(raw, shapes)
        is_off_body = ~is_zero & (outside > _OFF_BODY)
        limit = _OFF_BODY if self.is_clean else _OFF_BODY_FOR_A_CAMERA
        rows = np.flatnonzero(~is_zero & (outside <= limit))

        load, drift = self._load_and_drift(shapes[rows], step.displacement[rows])
        weights = self.templates.load_weights(load)[0]
        residual = step.displacement[rows] - drift - shapes[rows] @ weights
        least = _LEAST_OUTLIER_IF_CLEAN if self.is_clean else _LEAST_OUTLIER
        least *= np.abs(self.table @ weights).max()
        is_outlier, noise = _find_outliers(step.position[rows], residual, least or np.inf)
        rows = rows[~is_outlier]
        sound = FieldStep(step.label, step.position[rows], step.displacement[rows] - drift)
        return RegisteredStep(
            step=sound,
            load=load,
            drift=drift,
            residual=residual[~is_outlier],
            markers=at_markers(sound.position, sound.displacement, self.markers),
            noise=noise,
            counts=PointCounts(
                total=len(step.position),
                zeros=int(is_zero.sum()),
                off_body=int(is_off_body.sum()),
                in_hole=int(is_enclosed(step.position[is_off_body], self.hull).sum()),
                outliers=int(is_outlier.sum()),
            ),
        )

    def _lost_as_zeros(self, raw: FieldStep, shapes: np.ndarray) -> Bools:
        """The points for which a displacement of exactly zero means that they were lost."""
        is_zero = raw.displacement == 0
        if self.is_clean and raw.label == 0 and is_zero.all():  # the specimen at rest
            return np.zeros_like(is_zero)
        if self.is_clean and not self.has_drift:  # a support may truly stand still
            is_zero &= np.abs(shapes).max(axis=1) > _AT_REST * np.abs(self.table).max()
        return is_zero

    def _load_and_drift(self, shapes: np.ndarray, moved: np.ndarray) -> tuple[float, complex]:
        """Fit them by iteratively reweighted least squares, with the weights of `refine_pose`.

        `scipy.optimize.least_squares` finds the same values in about twice the time.
        """
        load, drift, root_weights = 0.0, 0j, np.ones(len(moved))
        if not moved.any():
            return load, drift
        drifts = np.full(len(moved), self.has_drift)
        for _ in range(_ITERATIONS):
            weights, rates = self.templates.load_weights(load)
            residual = moved - shapes @ weights - drift
            if load:  # the first residuals are the displacements themselves
                width = CAUCHY_WIDTH * robust_rms(residual) + 1e-9 * abs(load)
                root_weights = 1 / np.hypot(np.abs(residual), width)
            jacobian = np.column_stack([shapes @ rates, drifts, 1j * drifts])
            weighted = root_weights[:, None] * jacobian
            matrix = (weighted.conj().T @ weighted).real
            gradient = (weighted.conj().T @ (root_weights * residual)).real
            more_load, more_x, more_y = np.linalg.lstsq(matrix, gradient)[0]
            load, drift = load + more_load, drift + complex(more_x, more_y)
        return float(load), drift


def _find_outliers(position: np.ndarray, residual: np.ndarray, least: float) -> tuple[Bools, float]:
    """Which points are outliers, and the noise of the others.

    An outlier stands out from the median of its neighbours by more than their own scatter, as in
    the normalised median test of image velocimetry. Or it stands out from the whole field, with a
    patch around it. No residual below ``least`` is an outlier.
    """
    if len(position) < _FEWEST_TO_JUDGE:
        return np.zeros(len(position), bool), 0.0
    points, others = as_pairs(position), range(2, _COMPARED_NEIGHBOURS + 2)  # the first is itself
    neighbours = residual[KDTree(points, balanced_tree=False).query(points, k=others)[1]]
    around = np.median(neighbours.real, axis=1) + 1j * np.median(neighbours.imag, axis=1)
    deviation = np.abs(residual - around)
    scatter = np.median(np.abs(neighbours - around[:, None]), axis=1)
    noise = float(_NOISE_PER_MEDIAN * np.median(deviation))
    lone_limit = np.maximum(_LOCAL_LIMIT * scatter, max(_NOISE_LIMIT * noise, least))
    patch_limit = max(_PATCH_LIMIT * float(np.median(np.abs(residual))), _PATCH_LEAST * least)
    return (deviation > lone_limit) | (np.abs(residual) > patch_limit), noise


def is_enclosed(points: np.ndarray, hull: ConvexHull) -> Bools:
    """Which points lie inside a convex hull."""
    normals, offsets = hull.equations[:, :2], hull.equations[:, 2]
    return (as_pairs(points) @ normals.T + offsets < 0).all(axis=1)
