"""The findings about a fit as a whole: its quality, its rivals and its stability."""

from collections.abc import Iterator, Mapping

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.target import Target
from fpdask.findings import Finding
from fpdask.materials.material import Material, is_compressible
from fpdask.materials.paths import SIMPLE_SHEAR
from fpdask.materials.properties.stability import (
    StableRange,
    bulk_modulus,
    poisson_ratio,
    shear_modulus,
)
from fpdask.results.records import Candidate
from fpdask.wording import listed, option

# Shares of a test's variance that the model misses, beyond the noise. Good models of real rubber
# miss less than the first. Above the second, the gap is plain in a plot.
_MISSED_BY_A_GOOD_FIT, _MISSED_BY_A_POOR_FIT = 0.02, 0.07
# Where noise hides this share of the variance of the largest test, no fit can be called good.
_HIDDEN_BY_TOO_MUCH_NOISE = 0.2
_FEWEST_POINTS_FOR_NOISE = 5
_STANDARD_ERRORS_OF_CHANCE = 3


def about_the_fit(target: Target, predicted: Floats, choices: Choices) -> Iterator[Finding]:
    """Whether the material describes the data at all."""
    missed = _missed_beyond_noise(target, predicted)
    poor = [name for name, share in missed.items() if share > _MISSED_BY_A_POOR_FIT]
    if not poor:
        return
    if target.specimen is not None:
        remedy = f"other {option('models')}" if target.specimen.shape else "a wider database"
        if not choices.refine:
            remedy = f"{option('refine', True)} or {remedy}"
    elif choices.terms is None and choices.fibres is None and not target.is_timed:
        remedy = option("terms", 3)
    else:
        remedy = f"more {option('terms')}"
    yield Finding(
        "poor_fit",
        f"Poor fit: none of the hyperelastic models searched describes {', '.join(poor)}. Check "
        f"the data and its units, or try {remedy}; the material may not be hyperelastic.",
    )


def fits_well(target: Target, predicted: Floats) -> bool:
    """Whether the material leaves next to nothing but noise, in every test."""
    return max(_missed_beyond_noise(target, predicted).values()) < _MISSED_BY_A_GOOD_FIT


def _missed_beyond_noise(target: Target, predicted: Floats) -> dict[str, float]:
    """For each test that is fitted, the share of its variance that a better model could explain.

    A test that carries little load, such as the weak side of a biaxial one, may be mostly noise.
    That is no fault of the fit, as long as the noise is small against the larger tests.
    """
    gaps = target.measured - predicted
    noises = np.concatenate([_noise_variances(curve) for curve in target.split(gaps)])
    missed = {}
    for part in target.parts.values():
        is_fitted = part & (target.root_weights > 0)
        tests = {name: at for name, at in target.tests.items() if is_fitted[at].any()}
        variances = {name: _variance(target.measured[at]) for name, at in tests.items()}
        for name, at in tests.items():
            noise, square = noises[at].mean(), np.mean(gaps[at] ** 2)
            if square > _HIDDEN_BY_TOO_MUCH_NOISE * max(variances.values()):
                noise = 0.0
            # The difference of the two is itself uncertain, by the noise over the root of n.
            chance = _STANDARD_ERRORS_OF_CHANCE * noise / np.sqrt(at.sum())
            missed[name] = float((square - noise - chance) / variances[name])
    return missed


def _variance(values: Floats) -> float:
    return float(values.var() if np.ptp(values) else np.mean(values**2))


def _noise_variances(gaps: Floats) -> Floats:
    """The point-to-point scatter of a curve's residuals, which no model could follow."""
    if len(gaps) < _FEWEST_POINTS_FOR_NOISE:
        return np.zeros(gaps.size)
    variances = np.mean(np.diff(gaps, axis=0) ** 2, axis=0) / 2
    return np.broadcast_to(variances, gaps.shape).ravel()


def about_locking(r2_by_test: Mapping[str, float]) -> Iterator[Finding]:
    """A run of weight zero may reach further than the material does."""
    if locked := [name for name, r2 in r2_by_test.items() if not np.isfinite(r2)]:
        yield Finding(
            "poor_fit",
            f"The model locks inside the range of {listed(locked)}, which was not fitted, so it "
            "has no R² there. Give that a weight above zero.",
        )


def about_ties(winner: Material, alternatives: list[Candidate]) -> Iterator[Finding]:
    if tied := [rival.material.model for rival in alternatives if rival.tied]:
        yield Finding(
            "tied", f"Within the noise, other models fit as well as {winner.model}: {listed(tied)}."
        )


def about_passing_over(winner: Material, other: Candidate) -> Finding:
    """Why the fit that the criterion prefers is not the winner."""
    return Finding(
        "more_solvers",
        f"{other.material.model} (R² {other.r2:.4f}) predicts much the same stresses, and "
        f"{winner.model} was chosen since more solvers have it. {option('solver', 'felupe')} "
        "gives the best fit among all energies.",
    )


def about_overruling(closest: Candidate) -> Finding:
    """Why the winner misses the data by more than it would have to."""
    values = ", ".join(f"{name}={x:.3g}" for name, x in closest.material.parameters.items() if x)
    return Finding(
        "closer_fit",
        f"{closest.material.model} with {values} follows the data more closely (R² "
        f"{closest.r2:.4f}). It was passed over as less plausible where nothing was measured. "
        f"Another test would settle that; {option('select', 'score')} goes by the data alone.",
    )


def about_poisson_ratio(material: Material) -> Iterator[Finding]:
    """Next to no real material has a negative one."""
    if (ratio := poisson_ratio(shear_modulus(material), bulk_modulus(material))) < 0:
        yield Finding(
            "negative_poisson",
            f"Poisson's ratio is {ratio:.2g}, so the material would widen when it is pulled. "
            "Hardly any does. Check the measurement, or search materials with a larger bulk "
            "modulus.",
        )


def about_stability(
    material: Material, ranges: list[StableRange], reach: float
) -> Iterator[Finding]:
    """Instability at strains no larger than those tested. Result.stability holds the rest."""
    unstable = [
        stable.test
        for stable in ranges
        if any(
            limit is not None
            and limit not in (stable.locking_min, stable.locking_max)
            and _largest_stretch(stable.test, limit) < reach
            for limit in (stable.stable_min, stable.stable_max)
        )
    ]
    # A polyconvex material may still lose its stability by a change of volume.
    other = "" if is_compressible(material) else f", or try {option('polyconvex', True)}"
    if unstable:
        yield Finding(
            "unstable",
            f"The model is not Drucker-stable up to the tested stretch of {reach:.3g} in "
            f"{', '.join(unstable)}. Keep to its stable range{other}.",
        )


def _largest_stretch(test: str, load: float) -> float:
    return float(np.exp(abs(np.arcsinh(load / 2) if test == SIMPLE_SHEAR else np.log(load))))
