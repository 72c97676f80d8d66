"""How far a compressible material narrows or swells along the axes that carry no load.

An energy may have several such equilibria: under a large compression, most have one in which the
material has collapsed. The one that a test meets is found by following the load from rest. Where
that solution ends, because the material would snap to another, there is none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.materials.energies.catalogue import HYPERFOAM
from fpdask.materials.energies.foam import foam_log_volume, is_poisson_ratio
from fpdask.materials.energies.model import Model
from fpdask.materials.material import (
    Material,
    as_one_model,
    has_fibres,
    laws_of,
    material_of,
    volumetric_stiffness,
)
from fpdask.materials.paths import Path, principal_shear
from fpdask.materials.response import deviator_and_mean, stresses

# Steps along the load, in logarithmic strain. A step doubles after a success and is quartered after
# a failure. A solution that cannot be followed by the shortest has ended.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.15, 0.6, 1e-5
# Newton's method stays on its solution if it starts this close, and each correction is at most this
# share of the last. Both are in logarithmic strain, as are the tolerances.
_LARGEST_CORRECTION, _CONTRACTION = 0.2, 0.6
# A correction leaves an error of about its own square, so the last of these leaves only rounding.
_TOLERANCE_ON_THE_WAY, _TOLERANCE = 1e-6, 1e-9
_DIFFERENCE = 1e-7  # the step of a forward difference, near the root of the machine's precision
# A history converges by a constant factor in each pass, which is small unless the branches are
# stiffer than the bulk.
_MOST_PASSES, _TOLERANCE_OF_A_HISTORY = 400, 1e-12


@np.errstate(all="ignore")
def with_free_sides(material: Material, path: Path, axes: Sequence[int]) -> Path:
    """The path on which the material has no normal stress along these axes.

    The given path keeps the volume, and does not shear those axes. The material's values may be
    arrays that broadcast against its points. Where there is no solution, the volume is NaN.
    """
    stretches, frame = np.einsum("ii...->i...", path.gradients), None
    if plane := path.shear_plane:
        stretches, frame = principal_shear(path.gradients[plane], plane)
    strains = free_strains(material, stretches, frame, axes)
    if path.time is not None and laws_of(material):
        return _along_a_history(material, path, axes, strains[0])
    return path.swollen(dict(zip(axes, strains, strict=True)))


@np.errstate(all="ignore")
def free_strains(
    material: Material, stretches: Floats, frame: Floats | None, axes: Sequence[int]
) -> list[Floats]:
    """The further logarithmic strain of each free axis, in the long term. NaN if there is none.

    The principal ``stretches`` keep the volume. The rows of ``frame`` are their directions at rest,
    and None stands for the axes.
    """
    if (nu := _common_ratio(material)) is not None:
        driven = -sum(np.log(stretches[axis]) for axis in axes)
        return [foam_log_volume(nu, driven, len(axes)) / len(axes)] * len(axes)
    model, values = as_one_model(material)
    shape = np.broadcast_shapes(stretches.shape[1:], *map(np.shape, values.values()))

    def flat(array: Any) -> Floats:
        return np.broadcast_to(array, shape).ravel()

    if frame is not None and has_fibres(material):
        frame = np.array([[flat(component) for component in row] for row in frame])
    equilibria = _Equilibria(
        model=model,
        values={name: flat(x) if np.size(x) > 1 else np.ravel(x)[0] for name, x in values.items()},
        strains=np.array([flat(np.log(each)) for each in stretches]),
        frame=frame if has_fibres(material) else None,
        axes=list(axes),
        has_skew=len(axes) == 2 and has_fibres(material),
    )
    swelling, *skew = equilibria.followed().reshape(-1, *shape)
    return [swelling + skew[0], swelling - skew[0]] if skew else [swelling] * len(axes)


def _common_ratio(material: Material) -> Any:
    """The Poisson's ratio of a foam whose terms share one, which gives a closed form, or None."""
    if any(term.model != HYPERFOAM for term in material.terms):
        return None
    first, *others = (term.parameters["nu"] for term in material.terms)
    is_common = all(np.all(first == other) for other in others)
    return first if is_common and np.all(is_poisson_ratio(first)) else None


@dataclass(frozen=True, eq=False)
class _Equilibria:
    """Many problems, each of one material at one load.

    The first unknown is the further logarithmic strain that the free axes share. With fibres, two
    free axes differ from that by a second one, the skew.
    """

    model: Model
    values: Mapping[str, Any]  # over the problems, or one number for all
    strains: Floats  # the principal logarithmic strains at constant volume, over (3, problem)
    frame: Floats | None  # their directions at rest, if fibres make those matter
    axes: list[int]
    has_skew: bool

    def followed(self) -> Floats:
        """The unknowns over (unknown, problem), by continuation from rest with Newton's method."""
        sizes = np.maximum(np.abs(self.strains).max(axis=0), _SHORTEST_STEP)
        reached, step = np.zeros(len(sizes)), np.full(len(sizes), _FIRST_STEP)
        solved, slope, trial = np.zeros((3, 1 + self.has_skew, len(sizes)))
        allowed = np.full(len(sizes), _LARGEST_CORRECTION)
        active = np.arange(len(sizes))
        while len(active):
            goal = np.minimum(reached + step, sizes)
            correction = self._correction(active, (goal / sizes)[active], trial[:, active])
            trial[:, active] += correction
            length = np.abs(correction).max(axis=0)
            is_last = goal[active] == sizes[active]
            converged = length < np.where(is_last, _TOLERANCE, _TOLERANCE_ON_THE_WAY)
            failed = ~converged & ~(length < allowed[active])
            allowed[active] = _CONTRACTION * length

            done, again = active[converged], active[converged | failed]
            slope[:, done] = (trial[:, done] - solved[:, done]) / (goal - reached)[done]
            solved[:, done], reached[done] = trial[:, done], goal[done]
            step[done] = np.minimum(2 * step[done], _LONGEST_STEP)
            step[active[failed]] = (goal - reached)[active[failed]] / 4
            ahead = np.minimum(step, sizes - reached)[again]
            trial[:, again] = solved[:, again] + slope[:, again] * ahead
            allowed[again] = _LARGEST_CORRECTION
            has_ended = failed & ~(step[active] >= _SHORTEST_STEP)
            active = active[~(converged & is_last) & ~has_ended]
        return np.where(reached == sizes, solved, np.nan)

    def _correction(self, problems: Ints, shares: Floats, unknowns: Floats) -> Floats:
        """Newton's correction at a share of each load. It is NaN where the sides are unstable."""
        count = len(unknowns)
        # Over (unknown, variant, problem): as they are, and then with each one changed.
        varied = unknowns[:, None] + _DIFFERENCE * np.eye(count, count + 1, 1)[..., None]
        residuals = self._residuals(problems, shares, varied)
        residual, jacobian = residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / _DIFFERENCE
        is_stable: Bools = (jacobian[0, 0] > 0) & np.isfinite(jacobian).all(axis=(0, 1))
        if not self.has_skew:
            return np.where(is_stable, -residual / jacobian[0], np.nan)
        (a, b), (c, d) = jacobian
        determinant = a * d - b * c
        by_cramer = np.array([b * residual[1] - d * residual[0], c * residual[0] - a * residual[1]])
        return np.where(is_stable & (determinant > 0), by_cramer / determinant, np.nan)

    def _residuals(self, problems: Ints, shares: Floats, unknowns: Floats) -> Floats:
        """The mean Kirchhoff stress along the free axes, and the difference between two."""
        driven = shares * self.strains[:, problems]
        log_volume = len(self.axes) * unknowns[0]
        strains = driven[:, None] - log_volume / 3
        strains[self.axes] += unknowns[0]
        if self.has_skew:
            strains[self.axes[0]] += unknowns[1]
            strains[self.axes[1]] -= unknowns[1]
        stretches, gradients = np.exp(strains), None
        if self.frame is not None:
            gradients = stretches[:, None] * self.frame[:, :, None, problems]
        values = {name: x[problems] if np.ndim(x) else x for name, x in self.values.items()}
        material = material_of(self.model, values)
        deviator, mean = deviator_and_mean(material, stretches, gradients, np.exp(log_volume))
        first, last = deviator[self.axes[0]], deviator[self.axes[-1]]
        return np.array([mean + (first + last) / 2, first - last][: len(unknowns)])


def _along_a_history(material: Material, path: Path, axes: Sequence[int], start: Floats) -> Path:
    """The free sides under inelastic laws, which act on the isochoric stress alone.

    The stress at one point depends on all earlier ones, so the whole history is corrected at once,
    pass after pass. Laws take one path at a time, and so each material is solved by itself.
    """
    model, values = as_one_model(material)
    columns = {name: np.broadcast_to(x, (*start.shape[:-1], 1)) for name, x in values.items()}
    strains = np.empty(start.shape)
    for row in np.ndindex(start.shape[:-1]):
        one = material_of(model, {name: x[row][0] for name, x in columns.items()})
        strains[row] = _history_of_one(one, path, axes, np.nan_to_num(start[row]))
    return path.swollen(dict.fromkeys(axes, strains))


def _history_of_one(material: Material, path: Path, axes: Sequence[int], strains: Floats) -> Floats:
    theta_vol = volumetric_stiffness(material)
    assert theta_vol is not None

    def residual(strains: Floats) -> Floats:
        swollen = path.swollen(dict.fromkeys(axes, strains))
        normal = stresses(material, replace(swollen, volume=None), [(0, 0), (1, 1), (2, 2)])
        volume = np.exp(len(axes) * strains)
        return normal[axes[0]] - sum(normal) / 3 + 2 * theta_vol * volume * (volume - 1)

    # A change that alternates from point to point shows the stiffness against a sudden strain.
    zigzag = _DIFFERENCE * (-1.0) ** np.arange(len(strains))
    zigzag[0] = 0.0  # a history starts at rest
    for _ in range(_MOST_PASSES):
        unbalanced = residual(strains)
        stiffness = (residual(strains + zigzag) - unbalanced) / zigzag
        correction = np.append(0.0, -unbalanced[1:] / stiffness[1:])
        if not np.isfinite(correction).all():
            break
        strains = strains + correction.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        if np.abs(correction).max() < _TOLERANCE_OF_A_HISTORY:
            has_jumped = np.abs(np.diff(strains)).max() > _LARGEST_CORRECTION
            return strains if (stiffness[1:] > 0).all() and not has_jumped else strains * np.nan
    return strains * np.nan
