"""The parts that a measurement is made of."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np

from fpdask.arrays import Floats
from fpdask.experiments.experiment import Curve as Curve
from fpdask.measurements.preprocess.raw_record import RawRecord

Direction = Literal["compression", "tension", "both"]  # of a button

LATERAL_STRETCH = "lateral_stretch"  # the clean form's column for the free sides
MARKER = re.compile(r"u[xy]_\d+")
BUTTON, INDENTATION = CONTACT_TESTS = ("button", "indentation")
CONTACT_SIZES = {
    BUTTON: ("diameter", "height"),
    INDENTATION: ("radius", "thickness", "tip", "fillet", "contact"),
}
FORCE = "force"  # the quantity of their curves


@dataclass(frozen=True)
class ContactTest:
    """A button or an indentation, with those of its sizes that the user or its files gave, in mm.

    Each of its curves has the force against the travel into the body, both from any zero.
    """

    name: str
    sizes: Mapping[str, float | str] = field(default_factory=dict)
    directions: frozenset[Direction] = frozenset({"compression"})  # that its curves have


@dataclass(frozen=True)
class Placing:
    """What the user says of how a field lies on its specimen. None leaves it to be found."""

    turn: float | None = None  # degrees
    mirror: bool | None = None
    origin: complex | None = None  # of the mesh, in the field's coordinates
    drift: bool | None = None
    y_is_down: bool = False  # as in an image, which settles a tie between mirror images


@dataclass(frozen=True, eq=False)
class Field:
    """Scattered displacements, a row for each point and load step. Lost points hold NaN."""

    load: Floats
    position: Floats  # (row, 2), undeformed
    displacement: Floats  # (row, 2)
    placing: Placing = field(default_factory=Placing)

    has_loads: ClassVar[bool] = True  # a camera's frames get theirs only on a specimen

    def __str__(self) -> str:
        return f"full field: {len(self.load):,} rows in {len(np.unique(self.load))} load steps"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The points of a field at one load, after registration to the specimen."""

    load: float
    position: Floats
    displacement: Floats


@dataclass(frozen=True)
class Reading:
    """How one file was understood, in sentences for the user, and the machine's records in it."""

    source: str
    notes: tuple[str, ...]
    records: tuple[RawRecord, ...] = field(default=(), repr=False)


def with_sides(curve: Curve, lateral_stretch: Floats | None) -> Curve:
    """The curve with the stretch of its free sides, unless that is known at no point."""
    is_unknown = lateral_stretch is None or np.isnan(lateral_stretch).all()
    return curve if is_unknown else replace(curve, lateral_stretch=lateral_stretch)
