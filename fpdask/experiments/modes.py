"""Each homogeneous test: the path that its loads give, and the stress that it records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, ClassVar

import numpy as np

from fpdask.arrays import Floats, Strings
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve, pool
from fpdask.experiments.resample import mean_at, resample_biaxial
from fpdask.materials.inelastic.laws import refuse_laws_with_fibres
from fpdask.materials.material import Material, as_one_model, has_fibres
from fpdask.materials.paths import MODES, SIMPLE_SHEAR, Component, Path
from fpdask.materials.ranges import expand, expand_rows
from fpdask.materials.response import stresses

BIAXIAL = "biaxial"
_MOST_PAIRS = 100_000
_HALVINGS, _MOST_STEPS = 5, 60


@dataclass(frozen=True)
class Test:
    """A stretch along the first axis, with the nominal stress along it."""

    name: str
    load_name: ClassVar = "stretch"
    rest: ClassVar = 1.0  # the load of the undeformed piece
    channels: ClassVar[tuple[str, ...]] = ("",)  # how the names of a point's columns end

    def path(self, loads: Floats) -> Path:
        return Path.of_mode(self.name, loads)

    def settled(self, material: Material, path: Path) -> Path:
        """The path that this material takes, where the test leaves it some freedom."""
        return path

    def stress(self, material: Material, path: Path) -> Floats:
        """Nominal stress in the shape of the loads, after any axes of the parameters."""
        return stresses(material, path, [(0, 0)])[0] / path.gradients[0, 0]

    def measure(self, material: Material, path: Path) -> Floats:
        return self.stress(material, self.settled(material, path))

    def read_loads(self, written: Any) -> Floats:
        """The loads that a spec lists."""
        return expand(written, self.name)

    @property
    def motion(self) -> tuple[object, ...]:
        """What it does to an isotropic material, and then in which direction."""
        return (self.name,)

    @property
    def quantities(self) -> list[str]:
        """The labels of a point's components."""
        return [self.name + f"_{channel}" * bool(channel) for channel in self.channels]

    def columns(self, name: str) -> list[str]:
        """The clean form's headings for ``stretch`` or ``stress``."""
        return [name + channel for channel in self.channels]

    def strain(self, loads: Floats) -> Floats:
        """A measure that has the sign of the stress in an isotropic material."""
        return loads - self.rest

    def logarithmic_strain(self, loads: Floats) -> Floats:
        """The logarithm of the principal stretch that each load drives."""
        return np.log(loads)

    def thinned(self, curve: Curve, most: int) -> Curve:
        """``most`` points that stand for a longer curve."""
        order = np.argsort(curve.load, kind="stable")
        edges = np.concatenate([[0], np.linspace(1, len(order) - 1, most - 1).astype(int)])
        counts = np.diff(edges, append=len(order))
        load, value = (np.add.reduceat(x[order], edges) / counts for x in (curve.load, curve.value))
        return Curve(curve.quantity, load, value)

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

    def path(self, loads: Floats, skew: Floats | float = 0.0) -> Path:
        sides = loads**-0.5 * np.exp(skew), loads**-0.5 * np.exp(-skew)
        stretches = np.roll(np.broadcast_arrays(loads, *sides), self.axis, axis=0)
        return Path.stretched(*stretches[:2])

    def settled(self, material: Material, path: Path) -> Path:
        if not has_fibres(material):
            return path
        if path.time is not None:
            refuse_laws_with_fibres(as_one_model(material)[0])
        loads = path.gradients[self.axis, self.axis]

        def imbalance(skew: Floats) -> Floats:
            _, first, second = self._normal_stresses(material, self.path(loads, skew))
            return np.where(np.isfinite(first - second), first - second, np.sign(skew) * 1e300)

        return self.path(loads, _root(imbalance, 2 * np.abs(np.log(loads)) + 1e-9))

    def stress(self, material: Material, path: Path) -> Floats:
        along, *sides = self._normal_stresses(material, path)
        return (along - (sides[0] + sides[1]) / 2) / path.gradients[self.axis, self.axis]

    def _normal_stresses(self, material: Material, path: Path) -> list[Floats]:
        return stresses(material, path, [((self.axis + k) % 3,) * 2 for k in range(3)])


@np.errstate(all="ignore")
def _root(function: Callable[[Floats], Floats], reach: Floats) -> Floats:
    """Where a rising function is zero within ±reach: by halving, and then by secants."""
    low, high = -reach, reach
    below, above = function(low), function(high)
    for step in range(_MOST_STEPS):
        secant = (low * above - high * below) / (above - below)
        is_safe = (step >= _HALVINGS) & (secant >= low) & (secant <= high)
        guess = np.where(is_safe, secant, (low + high) / 2)
        is_high = (value := function(guess)) > 0
        if step >= _HALVINGS:
            if not np.any(np.abs(value) * (high - low) > 1e-13 * reach * (above - below)):
                break
            # Anderson and Björck's weight on the end that stays.
            weight = np.clip(np.nan_to_num(1 - value / np.where(is_high, above, below)), 0.1, 1)
            below, above = below * weight, above * weight
        low, below = np.where(is_high, low, guess), np.where(is_high, below, value)
        high, above = np.where(is_high, guess, high), np.where(is_high, value, above)
    return guess


@dataclass(frozen=True)
class Shear(Test):
    """F = I + γ e_i ⊗ e_j, with the stress P_ij."""

    component: Component = (0, 1)
    load_name = "shear"
    rest = 0.0

    def stress(self, material: Material, path: Path) -> Floats:
        return stresses(material, path, [self.component])[0]

    @property
    def motion(self) -> tuple[object, ...]:
        return SIMPLE_SHEAR, self.component

    def path(self, loads: Floats) -> Path:
        return Path.sheared(loads, *self.component)

    def logarithmic_strain(self, loads: Floats) -> Floats:
        return np.arcsinh(loads / 2)


class Biaxial(Test):
    """Two stretches and two stresses, side by side on a last axis."""

    channels = ("1", "2")

    def path(self, loads: Floats) -> Path:
        return Path.stretched(loads[..., 0], loads[..., 1])

    def stress(self, material: Material, path: Path) -> Floats:
        cauchy = stresses(material, path, [(0, 0), (1, 1)])
        return np.stack([cauchy[i] / path.gradients[i, i] for i in (0, 1)], axis=-1)

    def read_loads(self, written: Any) -> Floats:
        if isinstance(written, Mapping) and set(written) == {"stretch1", "stretch2"}:
            axes = [expand(written[name], name) for name in ("stretch1", "stretch2")]
            if len(axes[0]) * len(axes[1]) > _MOST_PAIRS:
                raise FpdaskError(f"biaxial takes at most {_MOST_PAIRS:,} points. Lower a count.")
            return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        example = "[stretch1, stretch2] (or a table with a range for each of the two)"
        return expand_rows(written, 2, self.name, example)

    def strain(self, loads: Floats) -> Floats:
        return loads - 1 / loads.prod(axis=-1, keepdims=True)

    def thinned(self, curve: Curve, most: int) -> Curve:
        # Pairs have no order to average along. The extremes stay, as a model may lock there.
        stretches = self.path(curve.load).principal[0]
        extremes = [np.argmax(np.sum(stretches**power, axis=0)) for power in (2, -2)]
        kept = np.union1d(np.linspace(0, len(curve.load) - 1, most).astype(int), extremes)
        return Curve(self.name, curve.load[kept], curve.value[kept])

    def resampled(self, curves: Sequence[Curve], loads: Floats, quantities: Strings) -> Floats:
        (pooled,) = pool(curves)
        both = resample_biaxial(pooled.load, pooled.value, loads)
        return np.where(quantities == self.quantities[0], both[:, 0], both[:, 1])


TESTS = {mode: Test(mode) for mode in MODES} | {"uniaxial": Uniaxial("uniaxial")}
TESTS |= {SIMPLE_SHEAR: Shear(SIMPLE_SHEAR), BIAXIAL: Biaxial(BIAXIAL)}


# These name their axes, which matters only to fibres.
DIRECTIONAL: dict[str, Test] = {
    f"uniaxial_{i + 1}": Uniaxial(f"uniaxial_{i + 1}", i) for i in range(3)
}
DIRECTIONAL |= {
    (name := f"shear_{i + 1}{j + 1}"): Shear(name, (i, j)) for i, j in permutations(range(3), 2)
}
TESTS |= DIRECTIONAL
