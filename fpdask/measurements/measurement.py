"""A measurement: the curves of homogeneous tests, or what was recorded on a specimen."""

from dataclasses import dataclass

from fpdask.arrays import Floats
from fpdask.experiments.homogeneous import TESTS


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity against its load.

    For a homogeneous test: nominal stress against stretch or shear, both of shape (point, 2) if
    it is `biaxial`. For a specimen: a force or a marker's ``ux_3``, NaN where it was lost.
    """

    quantity: str
    load: Floats
    value: Floats


@dataclass(frozen=True, eq=False)
class Field:
    """Scattered displacements, a row for each point and load step. Lost points hold NaN."""

    load: Floats
    position: Floats  # (row, 2), undeformed
    displacement: Floats  # (row, 2)


@dataclass(frozen=True)
class Reading:
    """How one file was understood, in sentences for the user."""

    source: str
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Measurement:
    """What was measured on one material."""

    curves: tuple[Curve, ...]  # several may share a test, one for each specimen
    field: Field | None = None
    unit: str | None = None  # of stress; on a specimen, of force / length²
    force_unit: str | None = None  # specimens only
    length_unit: str | None = None  # specimens only
    readings: tuple[Reading, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def is_homogeneous(self) -> bool:
        """Whether these are homogeneous tests rather than a specimen."""
        return all(curve.quantity in TESTS for curve in self.curves)
