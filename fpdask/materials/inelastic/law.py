"""The protocol that every inelastic law follows.

A material is a long-term energy plus any number of inelastic terms. A law says what stress its
terms add to the long-term stress along a history, and where a fit should look for their values.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from fpdask.arrays import Floats
from fpdask.findings import Code, Finding
from fpdask.materials.energies.model import Model, model_for_law
from fpdask.materials.paths import Path

# The values of one term. They are numbers, or arrays that stand for many materials.
Values = Mapping[str, Any]

# The share of the stress that a candidate term adds. It is small enough for the change of stress
# to be linear in the term's strength, and still ten digits above the rounding error.
NEGLIGIBLE = 1e-6
# A new term takes at most this share, so that the long-term material never starts a fit with
# almost no stiffness.
_LARGEST_STARTING_SHARE = 0.9
# A shear at which any material is linear to twelve digits.
_SMALL_SHEAR = 1e-6


@dataclass(frozen=True)
class RecordScales:
    """The scales of a measured record, which limit the terms that it can reveal."""

    shortest_time: float  # the shortest relaxation time that it resolves, in seconds
    longest_time: float  # the length of its longest run, in seconds
    peak_stress: float
    peak_energy: float  # an estimate of the largest strain energy, in the unit of stress
    largest_i1: float


@dataclass(frozen=True, eq=False)
class TimeStep:
    """One short step of a history, and the long-term material at the end of that step."""

    duration: float  # in seconds; zero for a sudden change
    start: Floats  # the deformation gradient before the step, as a 3 × 3 matrix
    end: Floats  # and after it
    energy: Floats  # above that of rest, over (…, 1, 1)
    stress: Floats  # the Cauchy stress up to a pressure, over (…, 3, 3)


@dataclass(frozen=True, eq=False)
class History:
    """A path that starts at rest, and the long-term material at each of its points."""

    path: Path
    time: Floats
    energy: Floats  # above that of rest, over (…, 1, point)
    stress: Floats  # the Cauchy stress up to a pressure, over (…, component, point)


class InelasticLaw(ABC):
    """A law needs the attributes without a default, `initial_state`, `update` and `candidates`."""

    # The name of its terms in a material, a spec and a result.
    name: ClassVar[str]
    # What one term and several terms are called in cards and messages.
    title: ClassVar[str]
    plural: ClassVar[str]
    # A sentence that says what a term does, and its equation in plain text, for reports.
    description: ClassVar[str]
    formula: ClassVar[str]

    # The parameters in their order, each with the least and the greatest value that it may have.
    allowed: ClassVar[Mapping[str, tuple[float, float]]]
    # Parameters that may not be zero, although their range starts there.
    nonzero: ClassVar[tuple[str, ...]] = ()
    # Parameters that grow in proportion when the unit of stress changes.
    stiffness: ClassVar[tuple[str, ...]] = ()
    # Shares of the instantaneous stiffness. Each one's sum over the law's terms stays below 1.
    shares: ClassVar[tuple[str, ...]] = ()
    # Units other than that of stress, by which that of a stiffness is multiplied.
    units: ClassVar[Mapping[str, str]] = {}

    # The keyword of `discover` that asks for the law, and how many terms it may then fit.
    option: ClassVar[Literal["viscous", "mullins"]]
    most_terms: ClassVar[int] = 1
    # What a record must have to show the law.
    needs_time: ClassVar[bool] = False
    needs_unloading: ClassVar[bool] = False
    # The findings about the data that are no longer a warning once a term of this law is fitted.
    explains: ClassVar[frozenset[Code]] = frozenset()

    @cached_property
    def model(self) -> Model:
        """The model that stands for this law among the terms of a material."""
        return model_for_law(self.name, tuple(self.allowed), self.stiffness)

    # The stress

    @abstractmethod
    def initial_state(self) -> Any:
        """The internal variables of a term in a material that has never been loaded."""

    @abstractmethod
    def update(self, values: Values, state: Any, step: TimeStep) -> tuple[Any, Floats]:
        """Return the state after a step, and the Cauchy stress that each term then adds.

        All terms of the law and many materials are updated at once. Each value is an array over
        (term, …, 1, 1), so that it multiplies a tensor as a number would, and the stress is over
        (term, …, 3, 3). Its pressure does not matter.
        """

    def integrate(self, terms: Sequence[Values], history: History) -> Floats:
        """The Cauchy stress that the terms add along a history, over (…, component, point).

        The values are over (…, 1, 1). This calls `update` for each step. A law may replace it by
        something faster that gives the same stress, in a new array that the caller may change.
        """
        gradients = np.moveaxis(history.path.gradients, -1, 0)
        long_term_stresses = history.path.as_matrices(history.stress)
        values = _stacked(terms, self.allowed, history.energy[..., :1].shape)
        state = self.initial_state()
        added = [np.zeros((3, 3))]
        for point in range(1, len(history.time)):
            step = TimeStep(
                duration=history.time[point] - history.time[point - 1],
                start=gradients[point - 1],
                end=gradients[point],
                energy=history.energy[..., point, None],
                stress=long_term_stresses[..., point],
            )
            # A record may repeat a point, and a rate over such a step would be 0 / 0.
            if step.duration == 0 and np.array_equal(step.start, step.end):
                added.append(added[-1])
                continue
            state, stress = self.update(values, state, step)
            added.append(stress.sum(axis=0))
        return history.path.as_components(np.stack(np.broadcast_arrays(*added), axis=-1))

    @np.errstate(all="ignore")
    def added_modulus(self, terms: Sequence[Values], long_term_modulus: float) -> float:
        """What the terms add to the shear modulus under a small and sudden shear."""
        shears = np.array([0.0, _SMALL_SHEAR])
        path = Path.sheared(shears)
        shear_row = path.components.index((0, 1))
        stress = np.zeros((len(path.components), len(shears)))
        stress[shear_row] = long_term_modulus * shears
        energy = long_term_modulus * shears[None] ** 2 / 2
        added = self.integrate(terms, History(path, np.zeros(len(shears)), energy, stress))
        return float(added[shear_row, -1] / _SMALL_SHEAR)

    # The values that make a material

    def is_admissible(self, values: Values) -> Any:
        """Whether one term's values are those of a material. Arrays give an array."""
        admissible: Any = True
        for name, (low, high) in self.allowed.items():
            value = values[name]
            is_high_enough = value > low if name in self.nonzero else value >= low
            is_low_enough = value < high if name in self.shares else value <= high
            admissible = admissible & is_high_enough & is_low_enough
        return admissible

    def requirement(self) -> str:
        """What `is_admissible` asks for, in words."""
        phrases = []
        for name, (low, high) in self.allowed.items():
            start = f"above {low:g}" if name in self.nonzero else f"from {low:g}"
            if np.isfinite(high):
                end = f" to below {high:g}" if name in self.shares else f" to {high:g}"
            else:
                end = "" if name in self.nonzero else " up"
            phrases.append(f"{name} {start}{end}")
        return ", and ".join(phrases)

    def lasting_share(self, terms: Sequence[Values]) -> Any:
        """The share of the instantaneous stiffness that the terms leave in the long term."""
        lasting = 1.0
        for name in self.shares:
            lasting = np.minimum(lasting, 1 - sum(values[name] for values in terms))
        return lasting

    def has_effect(self, values: Values) -> bool:
        """Whether a term changes the stress. A solver's card may leave out one that does not."""
        return True

    # Fitting

    @abstractmethod
    def candidates(self, scales: RecordScales) -> dict[str, Floats]:
        """The axes of a grid of terms to try, each with an effect of about `NEGLIGIBLE`."""

    def amplified(self, values: Mapping[str, float], factor: float) -> dict[str, float]:
        """Make a candidate ``factor`` times as strong, as far as it stays admissible.

        The strength is taken to lie in the shares, or in the stiffnesses if the law has no shares.
        """
        stronger = dict(values)
        for name in self.shares or self.stiffness:
            stronger[name] = values[name] * factor
        for name in self.shares:
            stronger[name] = min(stronger[name], _LARGEST_STARTING_SHARE)
        return stronger

    def bounds(self, scales: RecordScales) -> dict[str, tuple[float, float]]:
        """The range in which a fit may move each parameter, because the record can show it there.

        A parameter with a lower bound of zero is varied linearly, and one with a positive lower
        bound by its logarithm. A parameter that is left out may have any positive value.
        """
        return {}

    def findings(self, values: Mapping[str, float], scales: RecordScales) -> Iterator[Finding]:
        """Warnings about one fitted term."""
        yield from ()


def add_into(fresh: Floats, other: Any) -> Floats:
    """Add to an array that nothing else uses, in its own memory if the sum has its shape.

    A batch of tensors takes megabytes, and new memory for it costs more than the arithmetic.
    """
    if np.broadcast(fresh, other).shape != fresh.shape:
        return fresh + other
    fresh += other
    return fresh


def _stacked(
    terms: Sequence[Values], names: Collection[str], like: tuple[int, ...]
) -> dict[str, Floats]:
    """Each parameter's values over (term, …, 1, 1), broadcast against the shape ``like``."""
    shape = np.broadcast_shapes(like, *(np.shape(term[name]) for term in terms for name in names))
    return {
        name: np.array([np.broadcast_to(term[name], shape) for term in terms], dtype=float)
        for name in names
    }
