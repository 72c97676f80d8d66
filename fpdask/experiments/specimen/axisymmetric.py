"""The sizes of the two axisymmetric tests, a bonded button and an indentation, and their range."""

from dataclasses import dataclass

from fpdask.errors import FpdaskError, finite_number, positive_number, reject_unknown

TIPS = ("sphere", "flat")
CONTACTS = ("frictionless", "sticking")

# The proportions and travels below are those at which a neo-Hookean body converges, and at which
# a mesh twice as fine agrees.
_BUTTON_PROPORTIONS = (0.25, 40.0)  # diameter over height
_BUTTON_COMPRESSION, _BUTTON_TENSION = 0.6, 0.5  # of the height
_LAYER_PROPORTIONS = (0.05, 1000.0)  # thickness over the tip's radius
_DEEPEST_IN_A_LAYER = 0.6  # of the thickness
_DEEPEST_SPHERE, _DEEPEST_ROUNDED_PUNCH, _DEEPEST_SHARP_PUNCH = 2.0, 0.5, 0.1  # of the radius
_FILLETS = (0.02, 0.9)  # of the radius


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
        return -_BUTTON_TENSION * self.height, _BUTTON_COMPRESSION * self.height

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
        if self.tip == "sphere":
            deepest = _DEEPEST_SPHERE * self.radius
        elif self.fillet:
            deepest = _DEEPEST_ROUNDED_PUNCH * self.radius
        else:
            deepest = _DEEPEST_SHARP_PUNCH * self.radius
        if self.thickness is not None:
            deepest = min(deepest, _DEEPEST_IN_A_LAYER * self.thickness)
        return 0.0, deepest

    def __str__(self) -> str:
        tip = "sphere" if self.tip == "sphere" else "flat punch"
        edge = f" with a fillet of {self.fillet:g}" if self.fillet else ""
        body = "an endless body"
        if self.thickness is not None:
            body = f"a bonded layer of thickness {self.thickness:g}"
        return f"a {self.contact} {tip} of radius {self.radius:g}{edge} on {body}"


def _size(value: object, what: str) -> float:
    if value is None:
        raise FpdaskError(f"{what} is missing. Give it, as a number above zero.")
    return positive_number(value, what)


def _check_proportion(
    name: str, size: float, other_name: str, other_size: float, ratios: tuple[float, float]
) -> None:
    least, most = (ratio * other_size for ratio in ratios)
    if not least <= size <= most:
        raise FpdaskError(
            f"a {name} of {size:g} is past the range that converges, which is {least:.4g} to "
            f"{most:.4g} at a {other_name} of {other_size:g}. Check that both are in one unit."
        )
