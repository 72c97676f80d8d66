"""Numerical checks that an energy describes a material that fingerprinting can scale."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.materials.energies.state import State, state_of

# The checks are numerical. A fault shows at nearly all values, so a few dozen sets of them will do.
_TRIALS = 32
# A parameter without a range is drawn between the exponentials of these, from 0.4 to 20.
_LOG_TRIAL_RANGE = (-1, 3)
_INSTEAD_OF_ZERO = 0.37  # any value that is not special; zero would hide its term from the checks
# The search for the stiffnesses tries every subset of the parameters, which is 4,095 for twelve.
_MOST_PARAMETERS = 12

# Three unequal stretches that keep the volume, at about 10 % strain.
_UNEQUAL_STRETCHES = np.array([1.11, 0.97, 1 / (1.11 * 0.97)])
# Logarithmic strains over (axis, pure shear, trial). Each axis is stretched in one of the three
# shears, since a fibre carries only tension.
_PURE_SHEARS = np.array([[1.0, 0, -1], [0, 1, 0], [-1, -1, 1]])[..., None]
# A volume ratio for each of those shears, which matters only to an energy that uses J.
_VOLUMES = np.array([[1.0], [0.9], [1.1]])
_MODERATE_STRAIN, _SMALL_STRAIN, _TINY_STRAIN = 0.1, 1e-3, 1e-5
# A smooth energy has a hundredth of the stress at a hundredth of the strain. This leaves a margin.
_LARGEST_STRESS_SHARE = 0.1
# Relative rounding errors. That of a sum in another order is larger, since its terms may cancel.
_ROUNDING, _REORDERING_ERROR = 1e-9, 1e-7

# The state at trial values over (parameter, trial), at stretches, and perhaps at gradients and at
# a volume ratio.
_Energy = Callable[..., State]


def check(
    text: str,
    fibres: tuple[str, ...],
    names: tuple[str, ...],
    declared_stiffness: Sequence[str] | None,
    ranges: Mapping[str, Floats],
) -> tuple[str, ...]:
    """Raise unless the energy is admissible, and return its stiffness parameters."""

    def energy(trials: Floats, *deformation: Any) -> State:
        return state_of(text, fibres, dict(zip(names, trials, strict=True)), *deformation)

    if len(names) > _MOST_PARAMETERS:
        raise FpdaskError(f"a model takes at most {_MOST_PARAMETERS} parameters. Fix some of them.")
    trials = _trial_values(energy, names, ranges)
    _check_isotropic(energy, trials)
    _check_stress_free(energy, trials)
    largest_first = range(len(names), 0, -1)
    subsets = (subset for size in largest_first for subset in combinations(names, size))
    found = next((each for each in subsets if _scales(energy, names, trials, each)), None)
    if declared_stiffness is not None:
        if _scales(energy, names, trials, declared_stiffness):
            return tuple(declared_stiffness)
        remedy = f"Declare stiffness = {list(found)}." if found else "Give every term a factor."
        raise FpdaskError(
            f"the stiffness parameters {list(declared_stiffness)} do not scale the energy: "
            f"doubling them must double W. {remedy}"
        )
    if found is None:
        raise FpdaskError(
            "no parameters scale the energy: doubling the stiffness parameters must double W. "
            "Give every term a stiffness factor, as in mu * (I1 - 3)."
        )
    return found


def _trial_values(energy: _Energy, names: tuple[str, ...], ranges: Mapping[str, Floats]) -> Floats:
    """Parameter sets, one a column, for which the energy is defined at a small strain."""
    random = np.random.default_rng(0)
    trials = np.array(
        [
            random.choice(ranges[name], _TRIALS)
            if name in ranges
            else np.exp(random.uniform(*_LOG_TRIAL_RANGE, _TRIALS))
            for name in names
        ]
    ).reshape(len(names), _TRIALS)
    trials[trials == 0] = _INSTEAD_OF_ZERO
    defined = np.isfinite(energy(trials, _UNEQUAL_STRETCHES).energy)
    if not np.any(defined):
        raise FpdaskError(
            "the energy is not finite at 10 % strain for the parameter values tried. "
            "Check its logarithms and divisions, and its ranges."
        )
    return trials[:, np.broadcast_to(defined, _TRIALS)]


def _check_isotropic(energy: _Energy, trials: Floats) -> None:
    reference = energy(trials, _UNEQUAL_STRETCHES, None, _VOLUMES).energy
    # These two swaps generate all others. The gradient stays, so the fibres do not notice.
    for order in ([1, 0, 2], [0, 2, 1]):
        stretches = _UNEQUAL_STRETCHES[order]
        swapped = energy(trials, stretches, np.diag(_UNEQUAL_STRETCHES), _VOLUMES).energy
        if not np.allclose(swapped, reference, rtol=_REORDERING_ERROR, atol=0, equal_nan=True):
            raise FpdaskError(
                "the energy changes when l1, l2 and l3 swap places, so it is not isotropic and "
                "need not be stress-free at rest. Treat the three stretches alike."
            )


def _check_stress_free(energy: _Energy, trials: Floats) -> None:
    def stress(strain: float) -> Floats:
        """The largest difference between two normal stresses plus their mean, for each trial."""
        volumes = _VOLUMES ** (strain / _MODERATE_STRAIN)
        state = energy(trials, np.exp(strain * _PURE_SHEARS), None, volumes)
        with np.errstate(invalid="ignore"):
            return (np.ptp(state.normal_stresses(), axis=0) + np.abs(state.by_volume)).max(axis=0)

    moderate = stress(_MODERATE_STRAIN)
    allowed = _LARGEST_STRESS_SHARE * stress(_SMALL_STRAIN) + _ROUNDING * moderate
    vanishes = stress(_TINY_STRAIN) <= allowed
    if not np.all(vanishes & np.isfinite(stress(0.0))):
        raise FpdaskError(
            "the energy is not stress-free at rest: its stress does not fall to zero with the "
            "strain. Remove terms such as sqrt(I1 - 3), log(I1 - 3), or a lone I4_1 or log(J), or "
            "narrow the ranges. I1, I2 and the stretches are isochoric: a full stretch is "
            "l1 * J**(1/3)."
        )
    if not np.any(moderate > 0):
        raise FpdaskError("the energy gives no stress. Make it depend on I1, I2 or l1, l2, l3.")


def _scales(energy: _Energy, names: tuple[str, ...], trials: Floats, subset: Sequence[str]) -> bool:
    """Whether doubling this subset of the parameters doubles the energy."""
    doubled = [row * (2 if name in subset else 1) for name, row in zip(names, trials, strict=True)]
    stretches = np.exp(_MODERATE_STRAIN * _PURE_SHEARS)
    before, after = (energy(each, stretches, None, _VOLUMES).energy for each in (trials, doubled))
    return np.allclose(after, 2 * before, rtol=_ROUNDING, atol=0, equal_nan=True)
