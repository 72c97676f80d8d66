"""One step of a field on the specimen: its load and drift, its sound points and its markers."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from fpdask.arrays import Bools, Floats
from fpdask.measurements.dic.columns import as_complex, as_pairs
from fpdask.measurements.dic.registration.markers import at_markers, find_outliers
from fpdask.measurements.dic.registration.pose import Step, Trial, typical
from fpdask.measurements.dic.registration.search import PoseSearch

# No smaller miss is an outlier, as a share of the largest displacement. A clean form is trusted
# more.
_LEAST_OUTLIER, _LEAST_OUTLIER_IF_CLEAN = 0.004, 0.02


@dataclass(frozen=True, eq=False)
class RegisteredStep:
    """One step on the specimen, with its drift taken off, and only its sound points."""

    step: Step
    load: float  # that the field shows
    drift: complex
    miss: np.ndarray  # of each point, from the templates
    markers: np.ndarray
    noise: float
    counts: Floats  # of points: all, lost as zeros, off the body, in a hole, outliers


class StepRegistrar:
    """Registers each step as a trial says, and finds that step's own load and drift."""

    def __init__(self, search: PoseSearch, trial: Trial, is_clean: bool) -> None:
        self.templates, self.trial, self.is_clean = search.templates, trial, is_clean
        self.table = np.ascontiguousarray((self.templates.table @ trial.mix).T)  # (cell, load)
        self.markers = as_complex(self.templates.specimen.markers)
        self.hull = ConvexHull(self.templates.specimen.points)
        self.leeway = 0.75 * search.spacing
        self.drifts = bool(trial.drifts.any())

    def register(self, raw: Step) -> RegisteredStep:
        step = self.trial.pose.apply(raw)
        sampler = self.templates.sampler(step.position)
        shapes, depth = sampler.value @ self.table, self.templates.depth(sampler)
        is_zero, is_off = raw.displacement == 0, depth > self.leeway
        if self.is_clean and not self.drifts:  # a support may truly stand still
            is_zero &= np.abs(shapes).max(axis=1) > 0.01 * np.abs(self.table).max()
        is_zero &= raw.displacement.any() or not self.is_clean or bool(raw.label)
        in_hole = is_off & ~is_zero
        in_hole[in_hole] = is_enclosed(step.position[in_hole], self.hull)
        rows = np.flatnonzero(~is_zero & (depth <= self.leeway / (1 if self.is_clean else 3)))
        load, drift = self._fitted(shapes[rows], step.displacement[rows])
        weights = self.templates.weights(load)[0]
        miss = step.displacement[rows] - drift - shapes[rows] @ weights
        least = _LEAST_OUTLIER_IF_CLEAN if self.is_clean else _LEAST_OUTLIER
        least *= np.abs(self.table @ weights).max()
        is_outlier, noise = find_outliers(step.position[rows], miss, least or np.inf)
        rows, miss = rows[~is_outlier], miss[~is_outlier]
        sound = Step(step.label, step.position[rows], step.displacement[rows] - drift)
        markers = at_markers(sound.position, sound.displacement, self.markers)
        counts = [len(depth), *map(np.sum, (is_zero, is_off & ~is_zero, in_hole, is_outlier))]
        return RegisteredStep(sound, load, drift, miss, markers, noise, np.array(counts, float))

    def _fitted(self, shapes: np.ndarray, moved: np.ndarray) -> tuple[float, complex]:
        load, drift, root = 0.0, 0j, np.ones(len(moved))
        for _ in range(8 if moved.any() else 0):
            weights, rates = self.templates.weights(load)
            miss = moved - shapes @ weights - drift
            if load:
                root = 1 / np.hypot(np.abs(miss), 2 * typical(miss) + 1e-9 * abs(load))
            ones = np.full(len(moved), self.drifts)
            columns = root[:, None] * np.column_stack([shapes @ rates, ones, 1j * ones])
            normal = (columns.conj().T @ columns).real
            change = np.linalg.lstsq(normal, (columns.conj().T @ (root * miss)).real)[0]
            load, drift = load + change[0], drift + complex(*change[1:])
        return float(load), drift


def is_enclosed(points: np.ndarray, hull: ConvexHull) -> Bools:
    return (as_pairs(points) @ hull.equations[:, :2].T + hull.equations[:, 2] < 0).all(axis=1)
