"""Drucker stability, locking and initial moduli of a material."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.materials.free_sides import free_strains
from fpdask.materials.material import (
    Material,
    as_one_model,
    fibre_vectors,
    has_fibres,
    is_compressible,
    material_of,
    states_of,
    volumetric_stiffness,
)
from fpdask.materials.paths import MODES, SIMPLE_SHEAR, Path, principal_shear
from fpdask.materials.response import deviator_and_mean, stresses

# A material with fibres is also pulled along these axes of the frame of its first fibre.
_FIBRE_MODES = {"along_fibres": 0, "across_fibres": 1}
# Stability is checked up to a stretch that few solids survive, or further if the test went so far.
_LEAST_CHECKED_STRETCH = 10.0
_MARGIN_PAST_TEST = 1.5

# Central differences in the first two logarithmic strains, with the third keeping the volume. The
# step is near the cube root of the machine's precision, which balances truncation and rounding.
_STRAIN_STEP = 1e-6
_PERTURBATIONS = np.exp(_STRAIN_STEP * np.array([[1, 0, -1], [-1, 0, 1], [0, 1, -1], [0, -1, 1]])).T
# Two orthonormal directions of logarithmic strain that keep the volume.
_DISTORTIONS = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
_EIGENVALUE_ROUNDING = 1e-8  # the error of those differences, relative to the largest eigenvalue
_OVERFLOWING_ENERGY = 1e100  # short of the largest float, so that the stresses are still finite
_SHORT_OF_LOCKING = 1 - 1e-4  # a share of the locking strain, at which differences stay clear of it

# The points of each scan. The first is fine enough not to step over an unstable region. Each
# further one gains two digits, which gives a limit to 1e-11 of the range.
_SCANS = (1001, 101, 101, 101, 101)
# With free sides each point must be solved for, so a limit is only found to 1e-6 of the range.
_SCANS_WITH_FREE_SIDES = (101, 101, 101)

# A shear small enough to stand for rest, and large enough for the stress to rise above rounding.
_SMALL_SHEAR = 1e-4
# An extrapolated modulus below this share of the secant is the extrapolation's error about a zero.
_ZERO_MODULUS = 1e-3
# The moduli come from differences. Their error must not make a Poisson's ratio of 0 negative.
_DECIMALS_OF_A_RATIO = 8


@dataclass(frozen=True)
class StableRange:
    """Where a material is Drucker-stable in one mode of deformation, around rest.

    Limits are stretches, or shears for ``simple_shear``. None means that none was found between
    ``checked_min`` and ``checked_max``. A material unstable at rest has both limits at rest.
    """

    test: str
    stable_min: float | None
    stable_max: float | None
    locking_min: float | None
    locking_max: float | None
    checked_min: float
    checked_max: float


def shear_modulus(material: Material) -> float:
    """The slope of shear stress over shear at rest."""
    return float(shear_moduli(material))


def shear_moduli(materials: Material) -> Floats:
    """As `shear_modulus`, for many materials whose values are arrays."""
    model, values = as_one_model(materials)
    columns = material_of(model, {name: np.asarray(x)[..., None] for name, x in values.items()})
    shears = np.array([_SMALL_SHEAR, 2 * _SMALL_SHEAR])
    secants = stresses(columns, Path.sheared(shears), [(0, 1)])[0] / shears
    near, far = np.moveaxis(secants, -1, 0)
    # Richardson's extrapolation, since the secant's error is quadratic in the shear.
    modulus = (4 * near - far) / 3
    return np.where(np.abs(modulus) > _ZERO_MODULUS * np.abs(near), modulus, 0.0)


def bulk_modulus(material: Material) -> float | None:
    """The initial bulk modulus, or None for an incompressible material."""
    if not is_compressible(material):
        return None
    if (theta_vol := volumetric_stiffness(material)) is not None:
        return 2 * theta_vol
    volumes = 1 + np.array([_STRAIN_STEP, -_STRAIN_STEP])
    _, (swollen, shrunk) = deviator_and_mean(material, np.ones((3, 2)), None, volumes)
    return float((swollen - shrunk) / (volumes[0] - volumes[1]))


def poisson_ratio(shear: float, bulk: float | None) -> float:
    """Poisson's ratio at rest, from the two moduli. Without a bulk modulus it is 0.5."""
    if bulk is None or shear == 0:
        return 0.5
    with np.errstate(divide="ignore"):
        ratio = np.divide(3 * bulk - 2 * shear, 6 * bulk + 2 * shear)
    return round(float(ratio), _DECIMALS_OF_A_RATIO) + 0.0  # adding zero turns −0.0 into 0.0


def stable_ranges(material: Material, *, reach: float) -> list[StableRange]:
    """The stable range around rest in each mode, checked well past the tested stretch ``reach``."""
    furthest = np.log(max(_LEAST_CHECKED_STRETCH, _MARGIN_PAST_TEST * reach))
    modes = (*MODES, *_FIBRE_MODES) if has_fibres(material) else MODES
    ranges = []
    for mode in modes:
        low, high = _limits(material, mode, -furthest), _limits(material, mode, furthest)
        ranges.append(
            StableRange(
                test=mode,
                stable_min=low.stable,
                stable_max=high.stable,
                locking_min=low.locking,
                locking_max=high.locking,
                checked_min=low.checked,
                checked_max=high.checked,
            )
        )
    return ranges


def is_stable(material: Material, mode: str, loads: Floats) -> Bools:
    """Whether dτ:dε > 0 for every change of logarithmic strain ε that the material allows.

    τ is the Kirchhoff stress, which at constant volume is Cauchy's.
    """
    stretches, frame = _stretches(material, mode, loads)
    if is_compressible(material):
        free_axes = (1, 2) if mode in ("uniaxial", *_FIBRE_MODES) else (2,)
        return _is_stable_with_free_sides(material, stretches, frame, free_axes)
    stretches = stretches[:, None] * _PERTURBATIONS[..., None]  # over (axis, perturbation, load)
    gradients = None if frame is None else stretches[:, None] * frame[:, :, None]
    with np.errstate(all="ignore"):
        states = states_of(material, stretches, gradients)
        cauchy = np.sum([state.normal_stresses() for state in states], axis=0)
        without_pressure = cauchy[:2] - cauchy[2]
        # The 2 × 2 tangent, up to a factor. Its symmetric part has the eigenvalues mean ± radius.
        (a, b), (c, d) = without_pressure[:, ::2] - without_pressure[:, 1::2]
        mean, radius = (a + d) / 2, np.hypot((a - d) / 2, (b + c) / 2)
        return mean - radius > -_EIGENVALUE_ROUNDING * (mean + radius)


@np.errstate(all="ignore")
def _is_stable_with_free_sides(
    material: Material, stretches: Floats, frame: Floats | None, free_axes: tuple[int, ...]
) -> Bools:
    """A material whose free sides have no equilibrium is not stable."""
    strains = np.log(stretches)
    strains[list(free_axes)] += free_strains(material, stretches, frame, free_axes)
    log_volume = strains.sum(axis=0)
    # Over (coordinate, direction of the change, sign, load). Only the last changes the volume.
    steps = _STRAIN_STEP * np.multiply.outer(np.eye(3), [[1], [-1]])
    changes = np.tensordot(_DISTORTIONS.T, steps[:2], axes=1)
    isochoric = np.exp((strains - log_volume / 3)[:, None, None] + changes)
    gradients = None if frame is None else isochoric[:, None] * frame[:, :, None, None]
    volumes = np.exp(log_volume + steps[2])
    deviator, mean = deviator_and_mean(material, isochoric, gradients, volumes)
    conjugate = np.array([*np.tensordot(_DISTORTIONS, deviator, axes=1), mean])
    tangent = np.moveaxis(conjugate[:, :, 0] - conjugate[:, :, 1], -1, 0)
    # A large bulk modulus would hide the other eigenvalues in its rounding, so it is scaled down.
    distortional = np.abs(tangent[:, :2, :2]).max(axis=(1, 2))
    scale = np.sqrt(np.fmin(1, distortional / np.abs(tangent[:, 2, 2])))[:, None]
    tangent[:, 2] *= scale
    tangent[:, :, 2] *= scale
    is_finite = np.isfinite(tangent).all(axis=(1, 2))
    tangent[~is_finite] = 0.0
    lowest, _, highest = np.linalg.eigvalsh(tangent + tangent.swapaxes(1, 2)).T
    return is_finite & (lowest > -_EIGENVALUE_ROUNDING * highest)


def _stretches(material: Material, mode: str, loads: Floats) -> tuple[Floats, Floats | None]:
    """The principal stretches of a mode, and their directions at rest as the rows of a matrix.

    The directions are None if they are the axes, or if no fibre makes them matter.
    """
    if mode in _FIBRE_MODES:
        fibre = np.array(fibre_vectors(material)[0])
        is_normal = fibre[2] != 0
        across = np.array([1.0, 0, 0]) if is_normal else np.cross([0, 0, 1], fibre)
        frame = np.roll([fibre, across, np.cross(fibre, across)], -_FIBRE_MODES[mode], axis=0)
        return Path.of_mode("uniaxial", loads).principal[0], frame[..., None]
    if mode != SIMPLE_SHEAR:
        return Path.of_mode(mode, loads).principal[0], None
    stretches, frame = principal_shear(loads)
    return stretches, frame if has_fibres(material) else None


class _Limits(NamedTuple):
    """The loads at one end of a `StableRange`."""

    stable: float | None
    locking: float | None
    checked: float


def _limits(material: Material, mode: str, end: float) -> _Limits:
    """The limits that are met on the way from rest to the logarithmic strain ``end``."""

    def loads(strains: Floats) -> Floats:
        return 2 * np.sinh(strains) if mode == SIMPLE_SHEAR else np.exp(strains)

    def load(strain: float) -> float:
        return float(loads(np.array(strain)))

    def energy(strains: Floats) -> Floats:
        stretches, frame = _stretches(material, mode, loads(strains))
        gradients = None if frame is None else stretches[:, None] * frame
        return np.sum([state.energy for state in states_of(material, stretches, gradients)], axis=0)

    def first_unstable(last: float, scans: Sequence[int] = _SCANS) -> float | None:
        return _first_failure(lambda at: is_stable(material, mode, loads(at)), last, scans)

    if is_compressible(material):  # it changes its volume where it would otherwise lock
        unstable = first_unstable(end, _SCANS_WITH_FREE_SIDES)
        return _Limits(None if unstable is None else load(unstable), None, load(end))

    locking = _first_failure(lambda strains: ~np.isnan(energy(strains)), end)
    # Exponential energies overflow long before they would ever lock. NaN is no overflow.
    overflow = _first_failure(lambda strains: ~(np.abs(energy(strains)) > _OVERFLOWING_ENERGY), end)
    if overflow is not None:
        end, locking = overflow, None
    last = end if locking is None else locking * _SHORT_OF_LOCKING
    unstable = first_unstable(last)
    stable = locking if unstable is None else unstable
    return _Limits(
        stable=None if stable is None else load(stable),
        locking=None if locking is None else load(locking),
        checked=load(end),
    )


def _first_failure(
    holds: Callable[[Floats], Bools], end: float, scans: Sequence[int] = _SCANS
) -> float | None:
    """The strain between zero and ``end`` at which a condition first stops holding, if any."""
    strains = np.linspace(0, end, scans[0])
    if (held := holds(strains)).all():
        return None
    for points in scans[1:]:
        if (first := int(np.argmin(held))) == 0:
            return float(strains[0])
        strains = np.linspace(strains[first - 1], strains[first], points)
        held = np.append(holds(strains[:-1]), False)
    return float(strains[np.argmin(held)])
