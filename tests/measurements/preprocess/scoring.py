"""Scoring how a record of the simulated machine was read."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from fpdask import FpdaskError, Measurement, discover, read_measurement
from tests.measurements.preprocess.machine import MODELS

# These tell that the start or the end of the curve is in doubt. That a material relaxes or creeps
# explains no misreading.
NAMES_A_CAUSE = {"offset", "rows_dropped"}


@dataclass
class Score:
    truth: float
    noise: float  # the least standard error that any reading could have, as a share
    found: float = np.inf  # the shear modulus; infinite if the file was refused
    measurement: object = None
    codes: frozenset = frozenset()
    keeps_tear: bool = False  # in the whole record
    loses_rows: bool = False  # the whole record ends well before any tear

    @property
    def error(self):
        return abs(self.found / self.truth - 1)

    @property
    def is_right(self):
        return self.error <= max(0.1, 2 * self.noise)

    @property
    def names_a_cause(self):
        return bool(self.codes & NAMES_A_CAUSE)

    @property
    def is_silently_wrong(self):
        return 0.25 < self.error < np.inf and not self.names_a_cause

    def refitted(self, sample):
        """The score of the same reading, with the modulus of the model that a search chooses."""
        if self.measurement is None:
            return self
        truth = self.truth
        if sample.traits["viscous"]:
            ramp = sample.stretch[sample.on_ramp], sample.stress[sample.on_ramp]
            truth = discover(Measurement.from_arrays(uniaxial=ramp)).shear_modulus
        found = discover(self.measurement).shear_modulus
        return replace(self, truth=truth, found=found, measurement=None)


def fitted_modulus(model, stretch, stress):
    """The shear modulus of the true model, by least squares that owe nothing to fpdask."""
    (low, high), curve = MODELS[model]
    stretch, stress = (each[:: len(each) // 20_000 + 1] for each in (stretch, stress))

    def fit(shape):
        unit = curve(stretch, shape)
        modulus = unit @ stress / (unit @ unit)
        return np.sum((modulus * unit - stress) ** 2), modulus

    if not high:
        return fit(0)[1]
    with np.errstate(all="ignore"):
        return fit(minimize_scalar(lambda x: fit(x)[0], bounds=(low / 4, 2 * high)).x)[1]


def least_error(sample):
    """Cramér and Rao's bound for the modulus, if the shape and the zeros must be found too."""
    stretch, curve, step = sample.stretch[sample.on_ramp], MODELS[sample.model][1], 1e-6
    stress = curve(stretch, sample.shape)
    columns = [stress]
    if sample.shape:
        columns.append((curve(stretch, sample.shape + step) - stress) / step)
    if sample.traits["approach"]:  # which also shows the zero of the force
        columns.append((curve(stretch + step, sample.shape) - stress) / step)
    elif "tare" in sample.traits or sample.traits["preload"]:
        columns.append(np.ones(len(stretch)))
    inverse = np.linalg.pinv(np.column_stack(columns))
    return sample.scatter / sample.modulus * np.linalg.norm(inverse[0])


def score(sample, path):
    """Read a record with no flag but its sizes, and compare the modulus with the truth.

    A viscous piece has no one modulus, so its truth is that of its exact ramp.
    """
    truth = sample.modulus
    if sample.traits["viscous"]:
        ramp = sample.stretch[sample.on_ramp], sample.stress[sample.on_ramp]
        truth = fitted_modulus(sample.model, *ramp)
    try:
        measurement = read_measurement(**sample.write(path))
    except FpdaskError:
        return Score(truth, least_error(sample))
    curve = measurement.curves[0]
    kept = len(curve.whole.load)
    sound = sample.torn.argmax() if sample.torn.any() else len(sample.torn)
    return Score(
        truth=truth,
        found=np.nan_to_num(fitted_modulus(sample.model, curve.load, curve.value)),
        measurement=measurement,
        noise=least_error(sample),
        codes=frozenset(finding.code for finding in measurement.findings),
        keeps_tear=sample.torn[:kept].sum() > 1,
        loses_rows=kept < 0.9 * sound - 2,
    )
