"""Choosing the further test that would best tell tied rivals apart."""

from collections.abc import Iterator, Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.judging.untested import has_reached
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.materials.material import Material
from fpdask.materials.paths import SIMPLE_SHEAR
from fpdask.materials.properties.stability import bulk_modulus
from fpdask.results.records import COMPRESSION, Prediction

# A difference below this would drown in the scatter between specimens.
_LEAST_USEFUL_GAP = 0.02
# If that is all there is, the test goes to this multiple of the logarithmic strain, which most
# materials survive.
_FURTHER = 1.5
_NO_GAP = 1e-4  # what is left between two grids of the same material
_LOADS = 21


def next_test(
    winner: Material, rivals: list[Material], reach: float, noise: float, done: Sequence[Prediction]
) -> str:
    """A sentence naming a new test, first within the strains that the material has survived."""
    for stretch in (reach, reach**_FURTHER):
        gaps = dict(_gaps(winner, rivals, stretch, done)) or {"": np.zeros(len(rivals))}
        test = max(gaps, key=lambda name: round(gaps[name].mean(), 9))
        if (gap := gaps[test].max()) > max(_LEAST_USEFUL_GAP, 2 * noise):
            break
    if gap < _NO_GAP:
        return (
            f"No test would tell them apart: they agree in every mode up to stretch {stretch:.3g}."
        )
    rival = rivals[int(np.argmax(gaps[test]))].model
    size = "by more than 100 %" if gap >= 1 else f"by {100 * gap:.2g} %"
    return f"{test} would tell them apart best: there {rival} and {winner.model} differ {size}."


def _gaps(
    winner: Material, rivals: list[Material], stretch: float, done: Sequence[Prediction]
) -> Iterator[tuple[str, Floats]]:
    """For each test, how far each rival's stresses lie from the winner's, relative to those."""
    shear = stretch - 1 / stretch
    tests = {
        f"A uniaxial tension test to stretch {stretch:.3g}": ("uniaxial", 1, stretch),
        f"A uniaxial compression test to stretch {1 / stretch:.3g}": ("uniaxial", 1, 1 / stretch),
        f"A pure_shear test to stretch {stretch:.3g}": ("pure_shear", 1, stretch),
        f"A simple_shear test to shear {shear:.3g}": (SIMPLE_SHEAR, 0, shear),
        f"An equibiaxial test to stretch {stretch:.3g}": ("equibiaxial", 1, stretch),
    }
    for name, (test, first, last) in tests.items():
        mode = COMPRESSION if last < first else test
        if any(each.test == mode and has_reached(each, last) for each in done):
            continue
        loads = np.linspace(first, last, _LOADS)
        ours = nominal_stress(winner, test, loads)
        yield name, np.array([_gap(ours, nominal_stress(r, test, loads)) for r in rivals])
    if bulk := bulk_modulus(winner):
        # An incompressible rival counts like one that locks.
        theirs = [bulk_modulus(rival) for rival in rivals]
        gaps = [1.0 if other is None else abs(other / bulk - 1) for other in theirs]
        yield "A volumetric compression test", np.array(gaps)


def _gap(ours: Floats, theirs: Floats) -> float:
    both = np.isfinite(ours) & np.isfinite(theirs)
    if np.any(np.isfinite(ours) != np.isfinite(theirs)):
        return 1.0  # one locks where the other does not
    with np.errstate(all="ignore"):
        gap = np.linalg.norm(theirs[both] - ours[both]) / np.linalg.norm(ours[both])
    # Saturating keeps one runaway rival from deciding for all, and still orders large gaps.
    return float(min(gap, 1 + np.log1p(gap) / 100)) if np.isfinite(gap) else 1.0
