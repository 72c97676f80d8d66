"""What a library of terms offers to the search, and what all libraries of energies share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.discovery.choices import Choices
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import Target, simulate_all
from fpdask.experiments.modes import TESTS
from fpdask.export.cards import expressible
from fpdask.findings import Code, Finding
from fpdask.materials.energies.catalogue import allowed_range, is_built_in
from fpdask.materials.energies.model import Model, is_stiffness, parameter_names
from fpdask.materials.inelastic.law import NEGLIGIBLE
from fpdask.materials.material import (
    Material,
    Term,
    from_terms,
    has_fibres,
    is_scale,
    laws_of,
    material_of,
)
from fpdask.materials.properties.polyconvex import is_polyconvex

# A built-in shape turns into another model in a limit such as alpha → 0. A fit that has gone this
# far from its start is there for all purposes, and need not run on.
_FURTHEST_SHAPE_FACTOR = 100.0
FURTHEST_SCALE_FACTOR = 1e20  # only keeps a stiffness from overflowing
_WIDEST_FACTOR = 1e6  # an interval that is wider than this is open


class Bounds(NamedTuple):
    """Where a fit may move a parameter. Equal ends hold it, though it still gets an interval."""

    low: float
    high: float
    # The size of a typical change. Without one the parameter is varied by its logarithm, which
    # straightens the valley in which a stiffness trades against a shape.
    step: float | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """Candidate terms of one model. Neighbouring rows have similar shapes."""

    model: Model
    values: Mapping[str, Floats]
    stresses: Floats  # over (row, point), weighted as the data is
    positions: Ints | None = None  # of the rows, if they are entries of a stored database

    def __len__(self) -> int:
        return len(self.stresses)

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt(np.vecdot(self.stresses, self.stresses))

    def row(self, row: int) -> dict[str, float]:
        return {name: float(self.values[name][row]) for name in self.model.parameters}

    def subset(self, rows: Bools | Ints) -> "Family":
        values = {name: column[rows] for name, column in self.values.items()}
        positions = None if self.positions is None else self.positions[rows]
        return Family(self.model, values, self.stresses[rows], positions)


@dataclass(frozen=True, eq=False, kw_only=True)
class Library(ABC):
    """Candidate terms of one kind, and how such terms are fitted and judged.

    A candidate enters a material with an *amplitude*, to which its stress is proportional.
    """

    target: Target  # at whose points the stresses of the families are given
    choices: Choices
    families: Sequence[Family] = ()
    most_terms: float = np.inf
    # Whether its grids are too coarse to stand as a result, so that each fit is refined.
    is_coarse: bool = False

    # The keyword of `discover` that asks for it, if it is not searched by default.
    keyword: str | None = None
    # The findings about the data that a term of it answers.
    explains: frozenset[Code] = frozenset()

    is_energy: ClassVar[bool]  # so that its terms count towards ``terms``
    is_isotropic: ClassVar[bool] = True

    @abstractmethod
    def holds(self, model: Model) -> bool:
        """Whether terms of this model are of its kind."""

    @abstractmethod
    def bounds(self, term: Term) -> dict[str, Bounds]:
        """The parameters of a term that a fit may change."""

    @abstractmethod
    def responses(self, family: Family, about: Material, predicted: Floats) -> Floats:
        """The stress that each candidate adds for an amplitude of 1, near a material.

        ``predicted`` is that material's own stress.
        """

    @abstractmethod
    def as_family(self, term: Term, material: Material) -> tuple[Family, float]:
        """A term of a material as a candidate, and the amplitude that it has there."""

    @abstractmethod
    def terms(self, candidates: Sequence[Term], amplitudes: Sequence[float]) -> list[Term]:
        """The terms that candidates become at these amplitudes."""

    def parameter_count(self, term: Term) -> int:
        """How many numbers the search has chosen for a term."""
        return len(term.parameters)

    def interval(self, term: Term, name: str, half_width: float) -> tuple[float, float]:
        """The interval about a parameter, before it is cut to the range that it may have."""
        value = term.parameters[name]
        if is_scale(term, name):
            return interval_by_ratios(value, half_width)
        return value - half_width, value + half_width

    def size_of(self, term: Term, name: str) -> float:
        """The uncertainty at which a parameter counts as undetermined, or 0 if it never does."""
        size, bounds = abs(term.parameters[name]), self.bounds(term)
        if size and name in bounds and not is_stiffness(term.model, name):
            return max(size, (bounds[name].step or 0) / 2)  # near zero, it may be well known
        return size

    def shares(self) -> tuple[str, ...]:
        """The parameters whose sum over its terms must stay below 1."""
        return ()

    def common(self) -> tuple[str, ...]:
        """The parameters that a fit keeps equal in all its terms."""
        return ()

    def likely_materials(self, material: Material) -> Material | None:
        """Many materials that may be the true one, if it knows better than a fit's rivals do."""
        return None

    def can_start_a_sum(self, model: Model) -> bool:
        """Whether a material may have such a term and no other. Each sum needs one."""
        return False

    def odds_against(self, term: Term) -> Any:
        """The factor by which a term must fit better than another, to be preferred to it."""
        return 1.0

    def twin_of(self, term: Term) -> Term | None:
        """A term that some tests cannot tell from this one, however exact they are."""
        return None

    def under_the_prior(self) -> Self:
        """The library for a search that the prior takes part in."""
        return self

    def tidied(self, terms: Sequence[Term]) -> list[Term]:
        """Its terms of a fitted material, in their usual order and with their usual values."""
        return list(terms)

    def findings(
        self, material: Material, target: Target, sensitivities: Mapping[str, Floats]
    ) -> Iterator[Finding]:
        """What the data leaves open about its terms in a fitted material."""
        yield from ()

    def absence(self, material: Material, fits_well: bool) -> Finding | None:
        """Why a material has no term of it, although its keyword asked for one."""
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyLibrary(Library):
    """Terms of the strain energy. The amplitude is a factor on their stiffnesses."""

    # A *single term* has one stiffness, which stays positive. A whole model may have several.
    has_single_terms: bool = False

    is_energy = True

    def bounds(self, term: Term) -> dict[str, Bounds]:
        keeps_zeros = self.has_single_terms or self.choices.polyconvex or self.choices.sparsity
        return {
            name: self._bounds_of(term, name)
            for name, value in term.parameters.items()
            if not (keeps_zeros and value == 0 and is_stiffness(term.model, name))
        }

    def parameter_count(self, term: Term) -> int:
        unused = len(term.model.stiffness) - 1 if self.has_single_terms else 0
        return len(term.parameters) - unused

    def _bounds_of(self, term: Term, name: str) -> Bounds:
        value, model = term.parameters[name], term.model
        if is_scale(term, name):
            return around(value, FURTHEST_SCALE_FACTOR)
        if is_stiffness(model, name):
            low, _ = allowed_range(model, name)
            if self.has_single_terms or self.choices.polyconvex:
                low = 0.0
            largest = max(abs(term.parameters[each]) for each in model.stiffness or [name])
            return Bounds(low if value >= 0 else -np.inf, np.inf, largest or 1.0)
        if not is_built_in(model) or value == 0:
            return Bounds(-np.inf, np.inf, abs(value) or 1.0)
        return around(value, _FURTHEST_SHAPE_FACTOR)

    def responses(self, family: Family, about: Material, predicted: Floats) -> Floats:
        target = self.target
        assert isinstance(target, HomogeneousTarget)
        if laws_of(about):
            # Inelastic terms act on the energy, so its effect is that of a small addition.
            small = NEGLIGIBLE / family.lengths
            added = scaled(Term(family.model, family.values), small)
            change = target.predict_each(from_terms([*about.terms, added])) - predicted
            return target.root_weights * change / small[:, None]
        if has_fibres(about) and _has_free_sides(target):
            return stresses_of(family.model, family.values, target, about)
        return family.stresses

    def as_family(self, term: Term, material: Material) -> tuple[Family, float]:
        assert isinstance(self.target, HomogeneousTarget)
        values = {name: np.array([value]) for name, value in term.parameters.items()}
        return Family(term.model, values, stresses_of(term.model, values, self.target)), 1.0

    def terms(self, candidates: Sequence[Term], amplitudes: Sequence[float]) -> list[Term]:
        return [scaled(*pair) for pair in zip(candidates, amplitudes, strict=True)]


def around(value: float, factor: float) -> Bounds:
    """Within a factor of a value, on either side."""
    low, high = sorted([value / factor, value * factor])
    return Bounds(low, high)


def interval_by_ratios(value: float, half_width: float) -> tuple[float, float]:
    """An interval that is symmetric in the logarithm, for a value that trades by ratios."""
    is_open = half_width > np.log(_WIDEST_FACTOR) * abs(value)
    low, high, _ = around(value, np.inf if is_open else np.exp(half_width / abs(value)))
    return low, high


def scaled(term: Term, factor: Any) -> Term:
    """An energy with its stiffnesses multiplied."""
    values = {
        name: value * factor if is_stiffness(term.model, name) else value
        for name, value in term.parameters.items()
    }
    return Term(term.model, values)


def family_of(
    model: Model, values: Mapping[str, Floats], target: HomogeneousTarget, choices: Choices
) -> Family:
    """The energies with these values, but for those that lock, do nothing or are not allowed."""
    family = Family(model, values, stresses_of(model, values, target))
    usable = family.lengths > 0
    if choices.polyconvex:
        usable &= is_polyconvex(material_of(model, values), compressible=False)
    usable &= np.isfinite(family.lengths)
    return family if usable.all() else family.subset(usable)


@np.errstate(all="ignore")
def stresses_of(
    model: Model,
    values: Mapping[str, Floats],
    target: HomogeneousTarget,
    sides_like: Material | None = None,
) -> Floats:
    """Weighted stresses that add up, since all take the free sides of one material.

    With fibres, how the two sides of a uniaxial test narrow depends on the whole material.
    """
    experiment = target.experiment
    materials = material_of(model, values)
    if (sides_like is not None or has_fibres(materials)) and _has_free_sides(target):
        experiment = replace(experiment, like=sides_like or Material("neo_hooke", c10=1))
    return target.root_weights * simulate_all(experiment, materials)


def _has_free_sides(target: Target) -> bool:
    return any(TESTS[run.quantity].motion[0] == "uniaxial" for run in target.curves)


def has_card_for(
    model: Model, solver: str | None, *, compressible: bool = False, kappa: float = 0.0
) -> bool:
    """Whether the solver, if there is one, has the model at values that are not special.

    Fibres are aligned unless ``kappa`` is given, and shares are small enough to add up.
    """
    if solver is None:
        return True
    values = {}
    for number, name in enumerate(parameter_names(model, compressible=compressible)):
        is_share = np.isfinite(allowed_range(model, name)[1])
        values[name] = 0.1 if is_share else 1.3 + number / 1000
        if name.startswith("kappa"):
            values[name] = kappa
    return expressible(material_of(model, values), solver)
