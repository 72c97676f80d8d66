"""Refining a material by least squares, from where the search has put it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.fitting.fits import Fit, Objective
from fpdask.discovery.fitting.libraries.library import Bounds
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.targets.target import Target
from fpdask.materials.energies.model import is_stiffness
from fpdask.materials.material import Material, parameter_labels, with_values
from fpdask.materials.properties.stability import shear_modulus


class _Accuracy(NamedTuple):
    """How finely a fit works, in the units of `_Variables`."""

    difference: float  # the step of a finite difference
    least_step: float
    most_steps: int


_OF_A_CLOSED_FORM = _Accuracy(difference=1e-7, least_step=1e-12, most_steps=300)
# Their results are only as exact as Newton's method leaves them, and each costs far more.
_OF_FINITE_ELEMENTS = _Accuracy(difference=1e-6, least_step=1e-7, most_steps=25)
_CENTRAL_STEP = 1e-5  # about the cube root of the rounding error, as is best for such a difference
# A fit stops at a step that gains less than this. For finite elements it is a χ², and otherwise a
# share of the cost: for all steps of a rough fit together, or for one step of a full fit. The prior
# is itself not known well enough for the finest of these.
_LEAST_CHI_SQUARE_GAIN = 0.5
_LEAST_ROUGH_GAIN, _LEAST_GAIN, _LEAST_GAIN_UNDER_THE_PRIOR = 0.01, 1e-9, 1e-5
# A long step may gain this much more than the linearised problem promises.
_GAIN_BEYOND_THE_PROMISE = 0.2


def refine(
    fit: Fit, objective: Objective, *, steps: int | None = None, give_up_above: float = np.inf
) -> Fit:
    """The nearest least-squares optimum, or the fit itself if none is better.

    ``steps`` asks for a rough optimum in that many steps. A fit is not moved at all if its
    linearisation does not promise a cost below ``give_up_above``.
    """
    start, plan = fit.material, fit.plan
    bounds = plan.bounds(start)
    material, predicted = _optimum(fit, objective, bounds, steps, give_up_above)
    if shear_modulus(material) < 0:
        positive = _with_positive_stiffnesses(start, bounds)
        material, predicted = _optimum(fit, objective, positive, steps, give_up_above)
    refined = objective.fit(material, plan, fit.entries, predicted)
    if refined.cost > fit.cost or not objective.choices.allows(material):
        refined = fit
    return replace(refined, is_refined=True)


def sensitivities(target: Target, material: Material, plan: Plan) -> dict[str, Floats]:
    """The derivative of the data's residual by each free parameter, by central differences."""
    bounds, values = plan.bounds(material), material.parameters
    steps = _CENTRAL_STEP * np.array([each.step or abs(values[k]) for k, each in bounds.items()])
    offsets = np.vstack([0 * steps, np.diag(steps), -np.diag(steps)])
    varied = {label: values[label] + offsets[:, at] for at, label in enumerate(bounds)}
    varied = plan.for_all_terms(material, varied)
    rows = target.residual(target.predict_each(with_values(material, varied)))
    forward, backward = np.split(rows[1:] - rows[0], 2)
    changes = np.stack([forward, -backward])
    usable = np.isfinite(changes).all(axis=2, keepdims=True)  # one side may lock, or be no material
    slopes = np.where(usable, changes, 0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    return dict(zip(bounds, slopes / steps[:, None], strict=True))


def _with_positive_stiffnesses(start: Material, bounds: Mapping[str, Bounds]) -> dict[str, Bounds]:
    kept = dict(bounds)
    for label, (position, name) in parameter_labels(start).items():
        term = start.terms[position]
        if label in kept and is_stiffness(term.model, name) and term.parameters[name] >= 0:
            kept[label] = kept[label]._replace(low=max(kept[label].low, 0.0))
    return kept


class _Variables:
    """The numbers that the optimiser varies in place of the parameters.

    A change of 1 in any of them is a large one. Each starts near 1, since SciPy takes the size of
    its first step from the size of the start.
    """

    def __init__(self, start: Material, bounds: Mapping[str, Bounds], plan: Plan) -> None:
        bounds = {label: each for label, each in bounds.items() if each.low < each.high}
        self._start, self._plan, self._labels = start, plan, list(bounds)
        low = np.array([each.low for each in bounds.values()], float)
        high = np.array([each.high for each in bounds.values()], float)
        values = np.clip([start.parameters[label] for label in bounds], low, high)
        # Shares must add up to less than 1, so each one's ratio to what they leave is varied.
        self._shares = [np.isin(self._labels, group) for group in plan.shares(start)]
        for at in self._shares:
            values[at] /= 1 - values[at].sum()
            with np.errstate(divide="ignore"):
                high[at] /= 1 - high[at]
        self._is_logarithmic = np.array([each.step is None for each in bounds.values()], bool)
        self._sizes = np.where(self._is_logarithmic, values, [b.step or 1 for b in bounds.values()])
        self.first = self._from_values(values)
        ends = self._from_values(low), self._from_values(high)
        # SciPy wants each lower bound strictly below the upper one.
        margin = _OF_A_CLOSED_FORM.least_step
        self.lower = np.fmin(np.fmin(*ends), self.first - margin)
        self.upper = np.fmax(np.fmax(*ends), self.first)

    @np.errstate(all="ignore")
    def _from_values(self, values: Floats) -> Floats:
        ratios = values / self._sizes
        return np.where(self._is_logarithmic, 1 + np.log(ratios), ratios)

    def material(self, x: Floats) -> Material:
        """Of one set of variables, or with arrays of values for a row of variables each."""
        exponents = np.where(self._is_logarithmic, x - 1, 0)
        values = self._sizes * np.where(self._is_logarithmic, np.exp(exponents), x)
        for at in self._shares:
            values[..., at] /= 1 + values[..., at].sum(axis=-1, keepdims=True)
        columns = values.tolist() if x.ndim == 1 else values.T
        changed = dict(zip(self._labels, columns, strict=True))
        return with_values(self._start, self._plan.for_all_terms(self._start, changed))

    def differences(self, x: Floats, size: float) -> Floats:
        """Steps that go downwards, away from locking, unless a lower bound is in the way."""
        return np.where(x - size < self.lower, size, -size)


@np.errstate(all="ignore")
def _optimum(
    fit: Fit,
    objective: Objective,
    bounds: Mapping[str, Bounds],
    steps: int | None,
    give_up_above: float,
) -> tuple[Material, Floats]:
    target, variables = objective.target, _Variables(fit.material, bounds, fit.plan)
    if not len(variables.first):
        return fit.material, fit.predicted
    evaluate = _evaluator(objective, variables)
    best = variables.first
    _, residual, jacobian = evaluate(*best)
    if not np.isfinite(residual).all() or not jacobian.any():
        return fit.material, fit.predicted
    # One step of Gauss and Newton, without the bounds, shows what the fit can hope for.
    reachable = residual - jacobian @ np.linalg.lstsq(jacobian, residual)[0]
    promised = reachable @ reachable / 2 / len(target.parts)
    penalty = objective.choices.penalty(fit.material)
    gain = fit.cost - penalty - promised
    if promised - _GAIN_BEYOND_THE_PROMISE * gain + penalty < give_up_above:
        from scipy.optimize import least_squares

        best = least_squares(
            lambda x: evaluate(*x)[1],
            best,
            lambda x: evaluate(*x)[2],
            bounds=(variables.lower, variables.upper),
            x_scale="jac" if steps is None else 1.0,
            ftol=_least_gain(objective, steps),
            xtol=_accuracy(target).least_step,
            gtol=None,
            max_nfev=steps or _accuracy(target).most_steps,
        ).x
    return variables.material(best), evaluate(*best)[0]


def _evaluator(
    objective: Objective, variables: _Variables
) -> Callable[..., tuple[Floats, Floats, Floats]]:
    size = _accuracy(objective.target).difference

    @lru_cache(maxsize=4)
    def evaluate(*point: float) -> tuple[Floats, Floats, Floats]:
        """The prediction, the residual and its Jacobian. A batch costs little more than one."""
        x = np.array(point)
        differences = variables.differences(x, size)
        batch = x + np.vstack([0 * x, np.diag(differences)])
        predicted, rows = objective.residual_rows(variables.material(batch))
        jacobian = (rows[1:] - rows[0]).T / differences
        return predicted[0], rows[0], np.nan_to_num(jacobian, posinf=0, neginf=0)

    return evaluate


def _accuracy(target: Target) -> _Accuracy:
    return _OF_A_CLOSED_FORM if target.is_closed_form else _OF_FINITE_ELEMENTS


def _least_gain(objective: Objective, steps: int | None) -> float:
    """The share of the cost that a step must gain for there to be another."""
    if not objective.target.is_closed_form:
        return _LEAST_CHI_SQUARE_GAIN / len(objective.target.measured)
    if steps is not None:
        return _LEAST_ROUGH_GAIN / steps
    return _LEAST_GAIN if objective.prior is None else _LEAST_GAIN_UNDER_THE_PRIOR
