"""Real materials, the ways to hide some of their tests from a fit, and the errors on those."""

from typing import NamedTuple

import numpy as np

import fpdask
from fpdask.experiments.homogeneous import nominal_stress

RUBBERS = [
    *(f"measured/{n}" for n in ("treloar1944", "meunier2008", "kawamura2001_pdms")),
    "measured/yohsuke2011_gel",
    *(f"more_materials/{n}" for n in ("james1975", "jones1975", "ghaderi2020")),
]
BRAINS = ["more_materials/brain_cortex", "more_materials/brain_corona_radiata"]


def tests_of(folder, name):
    """Each test's loads and stresses."""
    curves = fpdask.read_measurement(folder / f"{name}.csv").curves
    return {curve.quantity: (curve.load, curve.value) for curve in curves}


def tension_only(tests):
    stretch, stress = tests["uniaxial"]
    others = {name: curve for name, curve in tests.items() if name != "uniaxial"}
    yield {"uniaxial": (stretch[stretch >= 1], stress[stretch >= 1])}, others


def one_left_out(tests):
    for name, curve in tests.items():
        yield {other: each for other, each in tests.items() if other != name}, {name: curve}


def one_other_test(tests):
    """A single test that is not uniaxial."""
    for name in tests.keys() - {"uniaxial"}:
        yield {name: tests[name]}, {other: each for other, each in tests.items() if other != name}


def compression_left_out(tests):
    stretch, stress = tests["uniaxial"]
    seen = tests | {"uniaxial": (stretch[stretch >= 1], stress[stretch >= 1])}
    yield seen, {"uniaxial": (stretch[stretch < 1], stress[stretch < 1])}


class Outcome(NamedTuple):
    """Of one test that the fit did not see."""

    error: float
    held: np.ndarray | None = None  # whether the band holds each point
    half_width: float | None = None


def with_fpdask(seen, unseen, **options):
    """The predicted stresses of each unseen test, and the result's bands."""
    result = fpdask.discover(fpdask.Measurement.from_arrays(**seen), **options)
    predicted = [nominal_stress(result.material, test, x) for test, (x, _) in unseen.items()]
    return predicted, result.predictions


def outcomes(method, cases):
    for seen, unseen in cases:
        predicted, bands = method(seen, unseen)
        for (test, (x, y)), model in zip(unseen.items(), predicted, strict=True):
            error = np.nan_to_num(np.linalg.norm(model - y) / np.linalg.norm(y), nan=np.inf)
            yield Outcome(float(error), *_in_the_bands(test, x, y, bands))


def _in_the_bands(test, x, y, bands):
    """Points beyond the bands' range do not count. A uniaxial test has two bands."""
    low, high = np.full((2, len(x)), np.nan)
    for band in (band for band in bands if band.mode.name == test):
        at = (x >= band.load[0]) & (x <= band.load[-1]) & (x != band.mode.rest)
        low[at], high[at] = (np.interp(x[at], band.load, end) for end in (band.low, band.high))
    if not (at := np.isfinite(low)).any():
        return None, None
    held = (low[at] <= y[at]) & ~(y[at] > high[at])
    return held, np.linalg.norm(np.nan_to_num(high - low, nan=np.inf)[at]) / 2 / np.linalg.norm(
        y[at]
    )


def summary(found):
    """Two cells: the median and the worst error; what the bands hold, and their half-width."""
    found = list(found)
    errors = [each.error for each in found]
    banded = [each for each in found if each.held is not None]
    bands = ""
    if banded:
        held = np.concatenate([each.held for each in banded])
        bands = f"{held.mean():.0%}, {np.median([each.half_width for each in banded]):.2f}"
    return f"{np.median(errors):.2f}, {max(errors):.2g} | {bands}"
