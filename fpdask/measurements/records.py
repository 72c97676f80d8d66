"""The parts of a measurement."""

import re
from dataclasses import dataclass

from fpdask.arrays import Floats

MARKER = re.compile(r"u[xy]_\d+")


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
