"""The shape that was tested, from the sizes that were given, and what is usual to say of it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from fpdask.arrays import Floats
from fpdask.database.schema import experiment_of
from fpdask.errors import FpdaskError
from fpdask.experiments.specimen.axisymmetric import SHAPES, Button, Indentation, name_of
from fpdask.wording import option

Shape = Button | Indentation
SIZES = tuple(each.name for shape in SHAPES.values() for each in fields(shape))

_SAME_SIZE = 1e-6  # relative; a file gives a size to about so many digits
# Under a sphere the largest strain is 0.47 times the contact's radius over the sphere's. The force
# is carried by material at about this multiple, and by about as much of depth over radius under a
# flat punch.
_STRAIN_UNDER_A_SPHERE, _STRAIN_UNDER_A_PUNCH = 0.35, 0.6


def name_from_sizes(sizes: Iterable[str]) -> str:
    """Which shape was tested, where nothing says so but the names of its sizes."""
    return "button" if {"diameter", "height"}.intersection(sizes) else "indentation"


def stored_shape(db: xr.Dataset) -> Shape | None:
    """The shape of a database of a button or an indentation."""
    return getattr(experiment_of(db), "shape", None)


def shape_of(test: str, sizes: Mapping[str, Any], db: xr.Dataset | None) -> Shape:
    """The shape of this test. With a database, any size that is given must be its own."""
    known = fields(SHAPES[test])
    if foreign := [name for name in sizes if name not in [each.name for each in known]]:
        raise FpdaskError(f"{option(foreign[0])} is no size of {_a(test)}. Leave it out.")
    if db is None:
        missing = [f.name for f in known if f.default is MISSING and f.name not in sizes]
        if missing:
            wanted = " and ".join(option(name, placeholder="MM") for name in missing)
            raise FpdaskError(f"{_a(test)} needs its size. Give {wanted}, above zero and in mm.")
        return SHAPES[test](**sizes)

    stored = stored_shape(db)
    if stored is None or name_of(stored) != test:
        raise FpdaskError(
            f"the measurement is of {_a(test)}, and the database is from another experiment. Leave "
            f"{option('db')} out, and one is built for it."
        )
    for name, size in sizes.items():
        if not _is_same_size(size, asdict(stored)[name]):
            raise FpdaskError(
                f"the database is of {stored}, and the measurement's {name} is {size}. Leave "
                f"{option('db')} out, and one is built for it."
            )
    return stored


def _is_same_size(first: Any, second: Any) -> bool:
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_SAME_SIZE)
    return bool(first == second)


def _a(test: str) -> str:
    return "a button" if test == "button" else "an indentation"


def first_power(shape: Shape) -> float:
    """The power of the depth by which the force grows at first."""
    return 1.5 if isinstance(shape, Indentation) and shape.tip == "sphere" else 1.0


def typical_strain(shape: Shape, travel: float) -> float:
    """The logarithmic strain of the material that carries the force. Corners stretch further."""
    if isinstance(shape, Button):
        # The bonded ends add shear, which is this large in the mean square (Gent and Lindley).
        constraint = math.sqrt(1 + 2 * (shape.diameter / (4 * shape.height)) ** 2)
        return abs(math.log1p(-travel / shape.height)) * constraint
    near_the_tip = _STRAIN_UNDER_A_PUNCH * travel / shape.radius
    if shape.tip == "sphere":
        near_the_tip = _STRAIN_UNDER_A_SPHERE * math.sqrt(travel / shape.radius)
    return math.hypot(near_the_tip, math.log1p(-travel / (shape.thickness or math.inf)))


def usual_formula(shape: Shape, travel: Floats) -> tuple[str, Floats]:
    """The name of the formula that labs use, and its force for a shear modulus of 1."""
    if isinstance(shape, Button):
        stretch, area = 1 - travel / shape.height, np.pi * shape.diameter**2 / 4
        return "the formula for ends that slide", area * (stretch**-2 - stretch)
    depth = np.maximum(travel, 0)
    if shape.tip == "sphere":
        return "Hertz's formula", 16 / 3 * np.sqrt(shape.radius) * depth**1.5
    return "Sneddon's formula", 8 * shape.radius * depth
