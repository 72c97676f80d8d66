"""Maxwell branches at finite strain: each is a neo-Hookean spring in series with a dashpot."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Floats
from fpdask.materials.inelastic.branches import ViscousBranch, compiled, decay
from fpdask.materials.inelastic.law import (
    NEGLIGIBLE,
    History,
    RecordScales,
    TimeStep,
    Values,
    add_into,
)
from fpdask.materials.paths import SYMMETRIC

# A symmetric tensor in compiled code: a tuple of the components 11, 22, 33, 12, 13, 23.
Symmetric = Any

# Far from rest a branch relaxes sooner than tau, by up to I1 / 3, so a record can show a tau
# beyond its own length. It does so only briefly, so the bound moves by no more than a decade.
_MOST_BEYOND_THE_RUN = 10.0

# The first-order error that a sub-step may have. The step is then taken to second order, which
# keeps the error below that of the straight steps of the path.
_TOLERANCE = 2e-5
# A sub-step that is this share of its step is taken whatever its error, so that the loop ends.
_SHORTEST_SHARE = 1e-12
# The usual control of an adaptive step: aim below the tolerance, and limit each change.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.8, 0.1, 4.0


class Maxwell(ViscousBranch):
    """The state is Ci, the right Cauchy-Green tensor of the dashpot."""

    name = "maxwell"
    title = "Maxwell branch"
    plural = "Maxwell branches"
    description = (
        "Each branch is a neo-Hookean spring in series with a dashpot. It adds the second "
        "Piola-Kirchhoff stress"
    )
    formula = "mu Ci⁻¹, where dCi/dt = (C − tr(C Ci⁻¹) Ci / 3) / tau"

    allowed: ClassVar = {"mu": (0.0, np.inf), "tau": (0.0, np.inf)}
    stiffness = ("mu",)

    def initial_state(self) -> Any:
        return np.eye(3)

    def update(self, values: Values, state: Any, step: TimeStep) -> tuple[Any, Floats]:
        """Take one backward Euler step, which is of first order. `integrate` does better.

        The flow keeps det Ci = 1, which fixes the factor that the trace contributes.
        """
        viscous = state + step.duration / values["tau"] * (step.end.T @ step.end)
        viscous /= np.cbrt(np.linalg.det(viscous))[..., None, None]
        return viscous, values["mu"] * (step.end @ np.linalg.inv(viscous) @ step.end.T)

    def integrate(self, terms: Sequence[Values], history: History) -> Floats:
        path = history.path
        rows = [SYMMETRIC.index(component) for component in path.components]
        total: Any = 0.0
        for values in terms:
            # The flow depends on tau alone, and the entries of a batch often share their tau.
            taus, which = np.unique(np.asarray(values["tau"], dtype=float), return_inverse=True)
            inverses = np.empty((len(taus), *path.cauchy_green.shape))
            _flow(history.time, taus, path.cauchy_green, inverses)
            entries = which.reshape(np.shape(values["tau"])[:-2])
            total = add_into(values["mu"] * inverses[entries[..., None], rows], total)
        return path.pushed_forward(total)

    def added_modulus(self, terms: Sequence[Values], long_term_modulus: float) -> float:
        return sum(values["mu"] for values in terms)

    def candidates(self, scales: RecordScales) -> dict[str, Floats]:
        mu = NEGLIGIBLE * scales.peak_stress
        return {"mu": np.array([mu]), "tau": self.candidate_times(scales)}

    def bounds(self, scales: RecordScales) -> dict[str, tuple[float, float]]:
        sooner = min(scales.largest_i1 / 3, _MOST_BEYOND_THE_RUN)
        return {"tau": (scales.shortest_time, sooner * scales.longest_time)}


def _weighted_sum(p: float, a: Symmetric, q: float, b: Symmetric) -> Symmetric:
    """p A + q B."""
    return (
        p * a[0] + q * b[0],
        p * a[1] + q * b[1],
        p * a[2] + q * b[2],
        p * a[3] + q * b[3],
        p * a[4] + q * b[4],
        p * a[5] + q * b[5],
    )


def _cofactors(a: Symmetric) -> Symmetric:
    """The cofactors of a tensor, which are its inverse if its determinant is 1."""
    a11, a22, a33, a12, a13, a23 = a
    return (
        a22 * a33 - a23**2,
        a11 * a33 - a13**2,
        a11 * a22 - a12**2,
        a13 * a23 - a12 * a33,
        a12 * a23 - a13 * a22,
        a12 * a13 - a11 * a23,
    )


def _third_of_trace(a: Symmetric, b: Symmetric) -> float:
    """tr(A B) / 3. If B holds the cofactors of A, this is the determinant of A."""
    diagonal = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    off_diagonal = a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
    return (diagonal + 2 * off_diagonal) / 3


def _relaxed(
    viscous: Symmetric, start: Symmetric, end: Symmetric, rate: float, span: float
) -> Symmetric:
    """Ci after ``span`` relaxation times, in which C moves steadily from ``start`` to ``end``.

    It is exact while ``rate``, which is tr(C Ci⁻¹) / 3, stays constant.
    """
    kept, added = decay(rate * span)
    driving = _weighted_sum(1 - added, end, added - kept, start)
    unscaled = _weighted_sum(kept * rate, viscous, 1.0, driving)
    determinant = _third_of_trace(unscaled, _cofactors(unscaled))
    return _weighted_sum(determinant ** (-1 / 3), unscaled, 0.0, unscaled)


def _after_step(viscous: Symmetric, before: Symmetric, after: Symmetric, span: float) -> Symmetric:
    """Ci after one step of the path, in as many sub-steps as the change of the rate asks for."""
    done, share = 0.0, 1.0
    while done < 1:
        share = min(share, 1 - done)
        start = _weighted_sum(1 - done, before, done, after)
        end = _weighted_sum(1 - done - share, before, done + share, after)
        first_rate = _third_of_trace(start, _cofactors(viscous))
        predicted = _relaxed(viscous, start, end, first_rate, share * span)
        last_rate = _third_of_trace(end, _cofactors(predicted))
        error = abs(last_rate / first_rate - 1) * min(1.0, first_rate * share * span)
        # Written so that an error of NaN ends the loop too.
        if not error > _TOLERANCE or share < _SHORTEST_SHARE:
            viscous = _relaxed(viscous, start, end, (first_rate + last_rate) / 2, share * span)
            done += share
        change = _SAFETY * math.sqrt(_TOLERANCE / error)
        share *= min(_MOST_GROWTH, max(_MOST_SHRINKING, change))
    return viscous


@compiled(calls=[decay, _weighted_sum, _cofactors, _third_of_trace, _relaxed, _after_step])
def _flow(time: Floats, taus: Floats, c: Floats, inverses: Floats) -> None:
    """Fill ``inverses`` with Ci⁻¹ over (tau, 6, point), given C over (6, point)."""
    for entry in range(len(taus)):
        viscous = before = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
        for point in range(len(time)):
            after = c[0, point], c[1, point], c[2, point], c[3, point], c[4, point], c[5, point]
            span = (time[point] - time[max(point - 1, 0)]) / taus[entry]
            if span > 0:
                viscous = _after_step(viscous, before, after, span)
            inverse = _cofactors(viscous)
            for component in range(6):
                inverses[entry, component, point] = inverse[component]
            before = after


LAW = Maxwell()
