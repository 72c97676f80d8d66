"""What homogeneous tests show of a change of volume: by their free sides, or by their stress."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.experiments.experiment import Curve
from fpdask.experiments.modes import TESTS
from fpdask.findings import Finding
from fpdask.materials.energies.foam import foam_log_volume
from fpdask.materials.material import Material, has_fibres, is_compressible
from fpdask.measurements.preprocess.scatter import noise
from fpdask.wording import option

_RATIO_RANGE, _DECIMALS_OF_A_RATIO = (-0.99, 0.99), 6
_LEAST_RATIO_OF_A_SOLID = 0.4  # cameras find 0.45 to 0.5 for rubber, gel and tissue
# The stiffness in compression is taken in these ranges of strain. Below the first lie the toe of a
# test, and the softening of a filled rubber.
_STRAIN_RANGES = (0.07, 0.15, 0.25, 0.35, 0.45, 0.55, 0.7, 1.0)
# Against neo-Hooke, incompressible solids keep their stiffness or gain. The least that real
# ones kept was 90 %, and foams that were pressed by 40 % kept 62 % or less.
_LEAST_KEPT_STIFFNESS = 0.75
_STANDARD_ERRORS = 3  # by which a stiffness must stand clear of the noise


class Sides(NamedTuple):
    """The one Poisson's ratio that follows the free sides best, in logarithmic strains."""

    ratio: float
    scatter: float  # of the ratios of single points about it


def measured_sides(runs: Sequence[Curve]) -> Sides | None:
    """What the runs' ``lateral_stretch`` shows, or None if it was not measured under load."""
    columns = [_strains_of(run) for run in runs if run.lateral_stretch is not None]
    if not columns or not (table := np.hstack(columns))[0].any():
        return None
    from scipy.optimize import least_squares

    driven, count, lateral = table

    def residuals(nu: Floats) -> Floats:
        return (foam_log_volume(nu[0], driven, count) - driven) / count - lateral

    fit = least_squares(residuals, [0.0], bounds=_RATIO_RANGE, gtol=None)
    scatter = float(np.linalg.norm(fit.fun) / np.linalg.norm(fit.jac))
    return Sides(round(float(fit.x[0]), _DECIMALS_OF_A_RATIO) + 0.0, scatter)


def _strains_of(run: Curve) -> Floats:
    """For each measured point: the sum of the driven strains, the free axes, and their strain."""
    assert run.lateral_stretch is not None
    test = TESTS[run.quantity]
    path, lateral = test.path(run.load), np.log(run.lateral_stretch)
    driven = -sum(np.log(path.stretch(axis)) for axis in test.free_axes)
    table = np.array([driven, np.full(len(lateral), len(test.free_axes)), lateral])
    return table[:, np.isfinite(lateral)]


def about_the_volume(runs: Sequence[Curve], material: Material) -> Iterator[Finding]:
    """Whether the data and the material disagree on keeping the volume."""
    if is_compressible(material):
        if any(run.from_true_stress for run in runs):
            yield Finding(
                "assumption",
                "True stress was converted at constant volume, and this material is compressible. "
                "That is right if the machine worked it out from the force in the same way. If it "
                "is over the measured area, it is off by the volume ratio J: give the force or the "
                "nominal stress instead.",
            )
        return
    remedy = f"The model found keeps its volume, so search with {option('foam', True)}."
    # Fibres make the two sides differ, and a file holds only one.
    if not has_fibres(material) and (sides := measured_sides(runs)) is not None:
        if sides.ratio < _LEAST_RATIO_OF_A_SOLID:
            yield Finding(
                "compressible",
                f"The measured lateral_stretch gives a Poisson's ratio of {sides.ratio:.2g}, as "
                f"in a foam. {remedy}",
            )
    elif (kept := _stiffness_kept_in_compression(runs)) < _LEAST_KEPT_STIFFNESS:
        yield Finding(
            "compressible",
            f"The data looks like a foam's: in compression it keeps only {kept:.0%} of the "
            f"stiffness that a rubber would. {remedy}",
        )


def _stiffness_kept_in_compression(runs: Sequence[Curve]) -> float:
    """The lowest ratio of a later to an earlier neo-Hookean modulus, in the median of the runs."""
    ratios = []
    for run in runs:
        if TESTS[run.quantity].motion[0] != "uniaxial" or run.time is not None:
            continue
        order = np.argsort(-run.load)
        stretch, stress = run.load[order], run.value[order]
        shape, scatter = stretch - stretch**-2.0, noise(stress[stretch < 1])
        ranges = np.digitize(1 - stretch, _STRAIN_RANGES)
        least, most = [], []
        for at in (ranges == number for number in np.unique(ranges[ranges > 0])):
            length = np.linalg.norm(shape[at])
            modulus, error = stress[at] @ shape[at] / length**2, _STANDARD_ERRORS * scatter / length
            least.append(modulus - error)
            most.append(modulus + error)
        earlier = np.maximum.accumulate(least)[:-1] if least else np.empty(0)
        if (earlier > 0).any():
            ratios.append(np.min(np.array(most[1:])[earlier > 0] / earlier[earlier > 0]))
    return float(np.median(ratios)) if ratios else 1.0
