"""Each homogeneous test: the path that its loads give, and the stress that it records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Bools, Floats, Strings
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.resample import mean_at, resample_biaxial
from fpdask.materials.free_sides import with_free_sides
from fpdask.materials.inelastic.laws import check_laws
from fpdask.materials.material import (
    Material,
    as_one_model,
    has_fibres,
    is_compressible,
    material_of,
)
from fpdask.materials.paths import SIMPLE_SHEAR, Component, Path
from fpdask.materials.ranges import expand, expand_rows
from fpdask.materials.response import stresses

BIAXIAL = "biaxial"
# A spec that asks for more pairs of stretches is taken for a mistake, before it fills the memory.
_MOST_PAIRS = 100_000

# The free sides of a uniaxial test stretch by exp(±skew) / √λ. The skew is first looked for within
# this multiple of the logarithmic strain, which holds it for most materials and is quick to search.
_USUAL_SKEW = 2.0
# Stiff fibres at a small angle to the load narrow one side far more. This skew makes one side 400
# times as stretched as the other, which no real test reaches.
_WIDEST_SKEW = 3.0
# The skew is found almost to rounding, because fits take finite differences of the stress.
_SKEW_TOLERANCE = 1e-14
# This stands for a stress that overflows or lies past locking. Differences of it are still finite.
_HUGE_STRESS = 1e300


@dataclass(frozen=True)
class Test:
    """A test that stretches along the first axis, and records the nominal stress along it.

    The subclasses are the tests that differ from this in their loads, their path or their stress.
    """

    name: str
    load_name: ClassVar = "stretch"
    rest: ClassVar = 1.0  # the load of the undeformed piece
    # An ending for the name of each stress that is recorded at a point. A single stress has none.
    channels: ClassVar[tuple[str, ...]] = ("",)

    def path(self, loads: Floats) -> Path:
        """The deformation of an isotropic, incompressible material at these loads."""
        return Path.of_mode(self.name, loads)

    @property
    def free_axes(self) -> tuple[int, ...]:
        """The axes along which the piece carries no load."""
        return (2,)

    def settled(self, material: Material, path: Path) -> Path:
        """The path that this material takes, where the test leaves it some freedom."""
        if not is_compressible(material):
            return path
        if path.time is not None:
            check_laws(as_one_model(material)[0])
        return with_free_sides(material, path, self.free_axes)

    def stress(self, material: Material, path: Path) -> Floats:
        """The nominal stress on exactly this path, over the parameters' axes and the loads'."""
        return stresses(material, path, [(0, 0)])[0] / path.stretch(0)

    def measure(self, material: Material, path: Path) -> Floats:
        """The nominal stress that the test records, once the free sides have settled."""
        return self.stress(material, self.settled(material, path))

    def read_loads(self, written: Any) -> Floats:
        """Read the loads that a spec lists for this test."""
        return expand(written, self.name)

    @property
    def motion(self) -> tuple[object, ...]:
        """The mode of deformation, followed by its direction if the test can have several.

        Tests of the same mode are the same test to an isotropic material.
        """
        return (self.name,)

    @property
    def quantities(self) -> list[str]:
        """The labels of the components that are recorded at one point."""
        return [f"{self.name}_{channel}" if channel else self.name for channel in self.channels]

    def columns(self, name: str) -> list[str]:
        """The headings of the columns for ``stretch`` or ``stress`` in the clean form."""
        return [name + channel for channel in self.channels]

    def strain(self, loads: Floats) -> Floats:
        """A measure of strain that has the sign of the stress in an isotropic material."""
        return loads - self.rest

    def logarithmic_strain(self, loads: Floats) -> Floats:
        """The logarithm of the principal stretch that each load drives."""
        return np.log(loads)

    def resampled(self, curves: Sequence[Curve], loads: Floats, quantities: Strings) -> Floats:
        """The stress that several specimens show at the components of a database."""
        return mean_at(curves, loads)


@dataclass(frozen=True)
class Uniaxial(Test):
    """A stretch along one axis. The sides are free to narrow, each by its own amount."""

    axis: int = 0

    @property
    def motion(self) -> tuple[object, ...]:
        return "uniaxial", self.axis

    @property
    def free_axes(self) -> tuple[int, ...]:
        return (self.axis + 1) % 3, (self.axis + 2) % 3

    def path(self, loads: Floats, skew: Floats | float = 0.0) -> Path:
        """With a ``skew``, one side is wider by the factor exp(skew) and the other narrower."""
        sides = loads**-0.5 * np.exp(skew), loads**-0.5 * np.exp(-skew)
        stretches = np.roll(np.broadcast_arrays(loads, *sides), self.axis, axis=0)
        return Path.stretched(*stretches[:2])

    def settled(self, material: Material, path: Path) -> Path:
        if is_compressible(material) or not has_fibres(material):
            return super().settled(material, path)
        model, values = as_one_model(material)
        if path.time is not None:
            check_laws(model)
        loads = path.gradients[self.axis, self.axis]

        # SciPy passes on only the elements that have not converged, so all values are arguments.
        def lateral_difference(skew: Floats, stretch: Floats, *columns: Floats) -> Floats:
            each = material_of(model, dict(zip(values, columns, strict=True)))
            _, first, second = self._normal_stresses(each, self.path(stretch, skew))
            difference = first - second
            return np.where(np.isfinite(difference), difference, np.sign(skew) * _HUGE_STRESS)

        arguments = np.broadcast_arrays(loads, *values.values())
        usual = _USUAL_SKEW * np.abs(np.log(arguments[0])) + _SKEW_TOLERANCE
        skew, is_found = _root_within(lateral_difference, usual, arguments)
        if not is_found.all():
            remaining = [argument[~is_found] for argument in arguments]
            widest = np.maximum(usual[~is_found], _WIDEST_SKEW)
            skew[~is_found] = _root_within(lateral_difference, widest, remaining)[0]
        return self.path(loads, skew)

    def stress(self, material: Material, path: Path) -> Floats:
        along, *sides = self._normal_stresses(material, path)
        return (along - (sides[0] + sides[1]) / 2) / path.stretch(self.axis)

    def _normal_stresses(self, material: Material, path: Path) -> list[Floats]:
        """The normal stresses along the load and along the two axes that follow it."""
        axes = [(self.axis + turn) % 3 for turn in range(3)]
        return stresses(material, path, [(axis, axis) for axis in axes])


@np.errstate(all="ignore")
def _root_within(
    function: Callable[..., Floats], limit: Floats, arguments: Sequence[Floats]
) -> tuple[Floats, Bools]:
    """A root of each element of a function between ±limit, and whether there is one.

    Where there is none, the end that comes closest takes its place. Fibres without a matrix need
    that, since they reach their equilibrium only in the limit.
    """
    from scipy.optimize.elementwise import find_root

    found = find_root(
        function, (-limit, limit), args=tuple(arguments), tolerances={"xatol": _SKEW_TOLERANCE}
    )
    at_low, at_high = np.abs(found.f_bracket)
    closest_end = np.where(at_low < at_high, *found.bracket)
    return np.where(found.success, found.x, closest_end), found.success


@dataclass(frozen=True)
class Shear(Test):
    """Simple shear F = I + γ e_i ⊗ e_j, which records the stress P_ij. The third axis is free."""

    component: Component = (0, 1)
    load_name = "shear"
    rest = 0.0

    @property
    def motion(self) -> tuple[object, ...]:
        return SIMPLE_SHEAR, self.component

    @property
    def free_axes(self) -> tuple[int, ...]:
        return tuple({0, 1, 2} - set(self.component))

    def path(self, loads: Floats) -> Path:
        return Path.sheared(loads, *self.component)

    def stress(self, material: Material, path: Path) -> Floats:
        return stresses(material, path, [self.component])[0]

    def logarithmic_strain(self, loads: Floats) -> Floats:
        return np.arcsinh(loads / 2)


class Biaxial(Test):
    """A test with two stretches and two stresses, which lie side by side on a last axis."""

    channels = ("1", "2")

    def path(self, loads: Floats) -> Path:
        return Path.stretched(loads[..., 0], loads[..., 1])

    def stress(self, material: Material, path: Path) -> Floats:
        kirchhoff = stresses(material, path, [(0, 0), (1, 1)])
        return np.stack([kirchhoff[i] / path.stretch(i) for i in (0, 1)], axis=-1)

    def read_loads(self, written: Any) -> Floats:
        if isinstance(written, Mapping) and set(written) == {"stretch1", "stretch2"}:
            axes = [expand(written[name], name) for name in ("stretch1", "stretch2")]
            if len(axes[0]) * len(axes[1]) > _MOST_PAIRS:
                raise FpdaskError(f"biaxial takes at most {_MOST_PAIRS:,} points. Lower a count.")
            return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        example = "[stretch1, stretch2] (or a table with a range for each of the two)"
        return expand_rows(written, 2, self.name, example)

    def strain(self, loads: Floats) -> Floats:
        thickness_stretch = 1 / loads.prod(axis=-1, keepdims=True)
        return loads - thickness_stretch

    def resampled(self, curves: Sequence[Curve], loads: Floats, quantities: Strings) -> Floats:
        (pooled,) = pool(curves)
        both = resample_biaxial(pooled.load, pooled.value, loads)
        return np.where(quantities == self.quantities[0], both[:, 0], both[:, 1])


# These tests name their axes, which matters only to a material with fibres.
DIRECTIONAL: dict[str, Test] = {
    test.name: test
    for test in (
        *(Uniaxial(f"uniaxial_{i + 1}", axis=i) for i in range(3)),
        *(Shear(f"shear_{i + 1}{j + 1}", component=(i, j)) for i, j in permutations(range(3), 2)),
    )
}
TESTS: dict[str, Test] = {
    "uniaxial": Uniaxial("uniaxial"),
    "equibiaxial": Test("equibiaxial"),
    "pure_shear": Test("pure_shear"),
    SIMPLE_SHEAR: Shear(SIMPLE_SHEAR),
    BIAXIAL: Biaxial(BIAXIAL),
    **DIRECTIONAL,
}
