"""Signs that homogeneous tests are of another kind than they were taken for."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.targets.target import Target
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.experiments.modes import TESTS
from fpdask.findings import Finding
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.material import material_of
from fpdask.materials.paths import SIMPLE_SHEAR
from fpdask.wording import for_reader, option

# Specimens of one isotropic batch differ by up to a tenth, so two directions must differ by more.
_LEAST_STIFFNESS_RATIO = 1.25
_LEAST_STIFFNESS = 1e-3  # relative to the model's; it keeps the ratio finite and positive
_R2_OF_AN_ISOTROPIC_FIT = 0.99  # where every test is fitted this well, a ratio is only noise
# A test is tried as the other shear below the first R², and the swap must reach the second.
_POOR_R2, _GOOD_R2 = 0.98, 0.97
_LEAST_GAIN_OF_A_SWAP = 3  # the factor by which it must cut the unexplained variance
_OTHER_SHEAR = {"pure_shear": SIMPLE_SHEAR, SIMPLE_SHEAR: "pure_shear"}
_OGDEN_EXPONENTS = np.sinh(np.linspace(-4, 4, 160))  # from brain's to rubber's, and beyond


def about_directions(target: Target, predicted: Floats) -> Iterator[Finding]:
    """Whether a test is stiffer in one direction than in another, beyond what the model is."""
    products = defaultdict[tuple[str, int], Floats](lambda: np.zeros(2))
    for curve, model in zip(target.curves, target.split(predicted), strict=True):
        measured, model = (x.reshape(len(x), -1).T for x in (curve.value, model))
        for axis, (ours, theirs) in enumerate(zip(measured, model, strict=True)):
            products[curve.quantity, axis] += ours @ theirs, theirs @ theirs
    stiffnesses = defaultdict[object, list[float]](list)
    for (test, _), (mixed, square) in products.items():
        if square:
            stiffnesses[TESTS[test].motion[0]].append(max(mixed / square, _LEAST_STIFFNESS))
    ratio = max((max(each) / min(each) for each in stiffnesses.values()), default=1)
    worst_r2 = min(target.r2_by_test(predicted).values())
    if ratio > _LEAST_STIFFNESS_RATIO and worst_r2 < _R2_OF_AN_ISOTROPIC_FIT:
        yield Finding(
            "anisotropic",
            f"The material is anisotropic: it is {ratio:.2g} times as stiff in one direction as in "
            f"another, which no isotropic model describes. Search with {option('fibres', 'auto')}, "
            f"or {option('fibres', 'axes')} if the axes are the material's.",
        )


def about_the_other_shear(target: Target, predicted: Floats) -> Iterator[Finding]:
    """Pure and simple shear are often called by each other's name."""
    before = min(target.r2_by_test(predicted).values())
    if before >= _POOR_R2:
        return
    needed = max(_GOOD_R2, 1 - (1 - before) / _LEAST_GAIN_OF_A_SWAP)
    curves = pool(target.curves)
    for curve in (curve for curve in curves if curve.quantity in _OTHER_SHEAR):
        other = _OTHER_SHEAR[curve.quantity]
        rest = [each for each in curves if each is not curve]
        shifted = curve.load - TESTS[curve.quantity].rest + TESTS[other].rest
        swaps = (replace(curve, quantity=other, load=loads) for loads in (shifted, curve.load))
        if any(_worst_r2([*rest, swap]) > needed for swap in swaps):
            written = for_reader(command_line=f"{other}=FILE", python=f"`{other}=`")
            yield Finding(
                "other_shear",
                f"The fit is poor, and is good if {curve.quantity} is taken as {other}. If that "
                f"was the test, give it as {written}.",
            )


@np.errstate(all="ignore")
def _worst_r2(curves: list[Curve]) -> float:
    """The lowest R² of the curves, under the best of a few Ogden materials."""
    probes = material_of(BUILT_IN["ogden"], {"theta": 1.0, "alpha": _OGDEN_EXPONENTS[:, None]})
    data, rows = [], []
    for curve in curves:
        spread = np.linalg.norm(curve.value - curve.value.mean())
        stresses = nominal_stress(probes, curve.quantity, curve.load)
        data.append(curve.value.ravel() / spread)
        rows.append(stresses.reshape(len(_OGDEN_EXPONENTS), -1) / spread)
    scales = np.hstack(rows) @ np.hstack(data) / np.sum(np.hstack(rows) ** 2, axis=1)
    misfits = [
        np.sum((scales[:, None] * row - y) ** 2, axis=1) for row, y in zip(rows, data, strict=True)
    ]
    return float(1 - np.nan_to_num(np.max(misfits, axis=0), nan=np.inf).min())
