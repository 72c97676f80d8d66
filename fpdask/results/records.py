"""The records that a result is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.modes import TESTS, Test
from fpdask.materials.material import Material

COMPRESSION = "compression"  # the prediction of a uniaxial test at stretches below 1
FORCES, DISPLACEMENTS = "forces", "displacements"  # the two tests of a specimen


@dataclass(frozen=True)
class Candidate:
    """A material that was considered: a rival model, or the best sum of a number of terms."""

    material: Material
    score: float
    r2: float
    tied: bool = False  # fits as well as the winner, within the noise
    probability: float | None = None  # among the winner and its rivals


@dataclass(frozen=True)
class DataSummary:
    """A test as it was understood. A specimen has two: ``forces`` and ``displacements``."""

    test: str
    points: int
    min: float
    max: float
    peak: float
    unit: str | None


@dataclass(frozen=True)
class UsualFormula:
    """What the formula that labs use for a button or an indentation makes of the same curve."""

    name: str
    shear_modulus: float


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """A measured curve, thinned for display, beside the model's values at the same loads.

    Shapes are those of `Curve`. ``predicted`` is NaN outside the range that was compared.
    """

    quantity: str
    load: Floats
    measured: Floats
    predicted: Floats
    run: str | None = None  # its key in `r2_by_run`, unless it is a pooled test's only curve
    time: Floats | None = None


@dataclass(frozen=True, eq=False)
class Prediction:
    """The nominal stress in one mode, with a band that should hold the truth nine times in ten."""

    test: str
    tested: bool
    load: Floats
    model: Floats  # NaN past locking
    low: Floats
    high: Floats
    tested_to: float | None = None  # the load furthest from rest that was measured in this mode

    @property
    def mode(self) -> Test:
        """The homogeneous test that gives this stress."""
        return TESTS["uniaxial" if self.test == COMPRESSION else self.test]

    @property
    def furthest(self) -> float:
        """The load at which the prediction ends."""
        return float(self.load[0 if self.test == COMPRESSION else -1])

    @property
    def spread(self) -> float:
        """Half the band's width, as a share of the stress in it. Infinite if it has no end."""
        return self.spread_over(slice(None))

    def spread_over(self, loads: Bools | slice) -> float:
        """As `spread`, for some of the loads."""
        low, high = self.low[loads], self.high[loads]
        spread = np.linalg.norm(high - low) / np.linalg.norm(high + low)
        return float(np.nan_to_num(spread, nan=np.inf))


def in_reading_order(predictions: Sequence[Prediction]) -> list[Prediction]:
    """With compression after tension. A result lists it last, as programs count on the others."""
    modes = [each.mode.name for each in predictions]
    return sorted(predictions, key=lambda each: modes.index(each.mode.name))
