"""The sizes of the two axisymmetric tests, a bonded button and an indentation, and their range."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, finite_number, positive_number, reject_unknown

TIPS = ("sphere", "flat")
CONTACTS = ("frictionless", "sticking")

# The ranges below are those in which a neo-Hookean body stays stable, and in which its force is
# within 1 % of that on a mesh twice as fine. `benchmarks/axisymmetric_accuracy.py` checks both.
# Where a travel has two limits, they combine like the stiffnesses of springs in series.
_BUTTON_PROPORTIONS = (0.25, 40.0)  # diameter over height
_LAYER_PROPORTIONS = (0.05, 1000.0)  # thickness over the tip's radius
_FILLETS = (0.02, 0.9)  # of the radius
# Of the height. A slender button is one that is less than half as wide as high.
_BUTTON_TENSION, _BUTTON_COMPRESSION, _SLENDER_BUTTON_COMPRESSION = 0.5, 0.6, 0.5
_SLENDER = 0.5
_WIDE_BUTTON = (1.3, 2.6)  # of the height, and of height² / diameter, which shears its rim
_DEEPEST_SPHERE = (1.7, 1.35)  # of the radius, and of the thickness
_DEEPEST_IN_A_LAYER, _DEEPEST_STICKING_IN_A_THIN_LAYER = 0.6, 0.4  # of the thickness
_THIN = 0.25  # the thickness over the radius
# Of the radius, and of thickness² / radius, which shears a thin layer as it is squeezed out.
_DEEPEST_SHARP_PUNCH = {"frictionless": (0.1, 0.12), "sticking": (0.125, 0.15)}
_DEEPEST_ROUNDED_PUNCH = (0.5, 0.6)
_WELL_ROUNDED = 0.2  # the fillet over the radius; a smaller one reaches less far, in proportion
_ROUNDING = 1e-9  # by which a size or a travel may pass its limit, as after a change of unit


@dataclass(frozen=True)
class Button:
    """A cylinder whose ends stick to two wide platens, on to which its side may roll."""

    diameter: float
    height: float

    def __post_init__(self) -> None:
        for name in ("diameter", "height"):
            vars(self)[name] = _size(getattr(self, name), f"the button's {name}")
        _check_proportion("diameter", self.diameter, "height", self.height, _BUTTON_PROPORTIONS)

    def travel_range(self) -> tuple[float, float]:
        """The lowest and the highest travel that converge. A negative one is tension."""
        proportion = self.diameter / self.height
        by_rim = _in_series(_WIDE_BUTTON[0], _WIDE_BUTTON[1] / proportion)
        is_slender = proportion < _SLENDER * (1 - _ROUNDING)
        compression = _SLENDER_BUTTON_COMPRESSION if is_slender else _BUTTON_COMPRESSION
        return -min(_BUTTON_TENSION, by_rim) * self.height, min(compression, by_rim) * self.height

    def __str__(self) -> str:
        return f"a bonded button of diameter {self.diameter:g} and height {self.height:g}"


@dataclass(frozen=True)
class Indentation:
    """A rigid tip on a wide layer that is bonded to its base. Without a thickness it is endless.

    The edge of a flat tip is rounded by its ``fillet``, and is sharp if that is zero.
    """

    radius: float
    thickness: float | None = None
    tip: str = TIPS[0]
    fillet: float = 0.0
    contact: str = CONTACTS[0]

    def __post_init__(self) -> None:
        reject_unknown([self.tip], TIPS, "tip")
        reject_unknown([self.contact], CONTACTS, "kind of contact")
        vars(self)["radius"] = _size(self.radius, "the tip's radius")
        vars(self)["fillet"] = finite_number(self.fillet, "the fillet")
        if self.thickness is not None:
            vars(self)["thickness"] = thickness = _size(self.thickness, "the layer's thickness")
            _check_proportion("thickness", thickness, "radius", self.radius, _LAYER_PROPORTIONS)
        if self.fillet and self.tip == "sphere":
            raise FpdaskError("a sphere has no fillet. Leave that out, or choose the flat tip.")
        if self.fillet:
            _check_proportion("fillet", self.fillet, "radius", self.radius, _FILLETS)

    def travel_range(self) -> tuple[float, float]:
        """The lowest and the highest depth that converge."""
        radius, thickness = self.radius, self.thickness or math.inf
        if self.tip == "sphere":
            of_radius, of_thickness = _DEEPEST_SPHERE
        else:
            roundness = min(1, self.fillet / (_WELL_ROUNDED * radius))
            pairs = zip(_DEEPEST_SHARP_PUNCH[self.contact], _DEEPEST_ROUNDED_PUNCH, strict=True)
            of_radius, of_shear = (sharp + roundness * (round_ - sharp) for sharp, round_ in pairs)
            of_thickness = of_shear * thickness / radius
        deepest = _in_series(of_radius * radius, of_thickness * thickness)
        share = _DEEPEST_IN_A_LAYER
        if self.contact == "sticking" and thickness < _THIN * radius * (1 - _ROUNDING):
            share = _DEEPEST_STICKING_IN_A_THIN_LAYER
        return 0.0, min(deepest, share * thickness)

    def __str__(self) -> str:
        tip = "sphere" if self.tip == "sphere" else "flat punch"
        edge = f" with a fillet of {self.fillet:g}" if self.fillet else ""
        body = "an endless body"
        if self.thickness is not None:
            body = f"a bonded layer of thickness {self.thickness:g}"
        return f"a {self.contact} {tip} of radius {self.radius:g}{edge} on {body}"


SHAPES: dict[str, type[Button | Indentation]] = {"button": Button, "indentation": Indentation}
SHAPE_NAMES = tuple(SHAPES)


def name_of(shape: Button | Indentation) -> str:
    return next(name for name, kind in SHAPES.items() if isinstance(shape, kind))


def read_axisymmetric_shape(written: object) -> Button | Indentation | None:
    """Read ``shape = { name = "button", … }``. Any other shape than these two gives None."""
    sizes: dict[str, Any] = dict(written) if isinstance(written, Mapping) else {"name": written}
    name = str(sizes.pop("name", None))
    if name not in SHAPES:
        return None
    keys = [field.name for field in fields(SHAPES[name])]
    reject_unknown(sizes, keys, f"size of the {name}:")
    missing: dict[str, Any] = dict.fromkeys(keys if name == "button" else ["radius"])
    return SHAPES[name](**(missing | sizes))


def shape_to_table(shape: Button | Indentation) -> dict[str, Any]:
    """The table that `read_axisymmetric_shape` reads."""
    sizes = {key: value for key, value in asdict(shape).items() if value is not None}
    return {"name": name_of(shape), **sizes}


def scaled_shape(shape: Button | Indentation, factor: float) -> Button | Indentation:
    """The same shape with all its sizes multiplied."""
    sizes = {key: factor * x for key, x in asdict(shape).items() if isinstance(x, float)}
    return replace(shape, **sizes)  # type: ignore[arg-type]


def check_travel(shape: Button | Indentation, loads: Floats) -> None:
    """Raise if a load is past the range that converges."""
    lowest, highest = shape.travel_range()
    margin = _ROUNDING * highest
    if loads.min() >= lowest - margin and loads.max() <= highest + margin:
        return
    worst = loads.max() if loads.max() > highest + margin else loads.min()
    raise FpdaskError(
        f"a travel of {worst:.4g} is past the range that converges, which is {lowest:.4g} to "
        f"{highest:.4g} for {shape}. Keep the loads in that range; they are the travel into the "
        "body, in the unit of its sizes."
    )


def _in_series(first: float, second: float) -> float:
    return first / (1 + first / second)


def _size(value: object, what: str) -> float:
    if value is None:
        raise FpdaskError(f"{what} is missing. Give it, as a number above zero.")
    return positive_number(value, what)


def _check_proportion(
    name: str, size: float, other_name: str, other_size: float, ratios: tuple[float, float]
) -> None:
    least, most = (ratio * other_size for ratio in ratios)
    if not least * (1 - _ROUNDING) <= size <= most * (1 + _ROUNDING):
        raise FpdaskError(
            f"a {name} of {size:g} is past the range that converges, which is {least:.4g} to "
            f"{most:.4g} at a {other_name} of {other_size:g}. Check that both are in one unit."
        )
