"""What every experiment offers, and the labels of the components that it records."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fpdask.arrays import Bools, Floats, Strings
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, as_one_model

FORCE = "force"
DISPLACEMENT = "displacement"


@dataclass(frozen=True)
class Components:
    """The labels of a fingerprint's components. Forces come before displacements."""

    kind: Strings
    quantity: Strings
    load: Floats
    load2: Floats | None = None  # the second stretch of a general biaxial test; NaN elsewhere
    time: Floats | None = None  # in a history, whose quantities are the names of its runs

    def __len__(self) -> int:
        return len(self.load)


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity against its load.

    For a homogeneous test it is the nominal stress against the stretch or the shear. Both have the
    shape (point, 2) if the test is `biaxial`. For a specimen it is a force, or a marker's
    displacement such as ``ux_3``, which is NaN where the marker was lost.
    """

    quantity: str
    load: Floats
    value: Floats
    run: str | None = None  # its name, where each of a test's curves counts by itself
    time: Floats | None = None  # of each point, in seconds
    whole: "Curve | None" = None  # the whole record in its order, if this is its loading curve
    lateral_stretch: Floats | None = None  # of the free sides at each point; NaN where unknown
    from_true_stress: bool = False  # so that its nominal stress assumes a constant volume

    def at(self, points: Bools) -> "Curve":
        """The curve with only these points, and without the record that it is from."""
        time, lateral = (x if x is None else x[points] for x in (self.time, self.lateral_stretch))
        load, value = self.load[points], self.value[points]
        return replace(self, load=load, value=value, time=time, whole=None, lateral_stretch=lateral)


def pool(curves: Iterable[Curve]) -> tuple[Curve, ...]:
    """Join the specimens of each test into one curve, leaving out lost points."""
    by_quantity: dict[str, list[Curve]] = {}
    for curve in curves:
        by_quantity.setdefault(curve.quantity, []).append(curve)
    pooled = []
    for quantity, specimens in by_quantity.items():
        load = np.concatenate([curve.load for curve in specimens])
        value = np.concatenate([curve.value for curve in specimens])
        known = np.isfinite(value)
        if known.ndim > 1:  # a biaxial point needs both of its stresses
            known = known.all(axis=1)
        if known.any():
            pooled.append(Curve(quantity, load[known], value[known]))
    return tuple(pooled)


class Experiment(Protocol):
    """A fixed test that can be simulated for any material."""

    @property
    def compressible(self) -> bool:
        """Whether the models of its spec need ``theta_vol``, unless they use J."""

    @property
    def components(self) -> Components:
        """The labels of what it records."""

    @property
    def effort(self) -> float:
        """The cost of one material, as a multiple of that on a coarse mesh. A closed form has 0."""

    def facts(self) -> dict[str, Any]:
        """The facts that describe it, besides its kind and its loads. ``str`` gives a sentence."""

    def to_table(self) -> dict[str, Any]:
        """A self-contained form for JSON, which `experiment_from_table` reads back exactly."""

    def simulate(self, model: Model, values: Mapping[str, Floats]) -> Floats:
        """Raw fingerprints over (entry, component), given one array per parameter.

        The row of a material that has no solution is all NaN.
        """

    def curves(self, fingerprint: Floats) -> list[Curve]:
        """Split one raw fingerprint into the curves that a measurement would hold."""


def simulate_each(experiment: Experiment, materials: Sequence[Material]) -> Floats:
    """Raw fingerprints of materials that differ in their values alone, a row for each."""
    models, rows = zip(*map(as_one_model, materials), strict=True)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return experiment.simulate(models[0], columns)
