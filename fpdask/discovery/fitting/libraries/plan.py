"""A plan: the libraries that one material may take its terms from, and how many it may take."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.fitting.libraries.library import Bounds, Family, Library
from fpdask.discovery.targets.target import Target
from fpdask.materials.energies.model import Model, uses_volume
from fpdask.materials.material import Material, Term, from_terms, parameter_labels


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """One space of materials to search. A discovery searches one or a few."""

    libraries: Sequence[Library]
    data: Floats  # weighted, at the points at which the families give their stresses
    most_energies: int = 1
    # Whether it takes one whole model from a fine grid, which a single look-up finds.
    is_look_up: bool = False
    # The models that a material must have, one term each, if the user has named a sum.
    required: Sequence[Model] = ()
    is_fallback: bool = False  # so that it is searched only if no whole model does well
    can_win: bool = True  # or else it only supplies rivals

    @cached_property
    def families(self) -> list[tuple[Library, Family]]:
        """All families, each with its library. A position in this list is a *kind* of term."""
        return [(library, family) for library in self.libraries for family in library.families]

    @property
    def target(self) -> Target:
        """The target at whose points the families give their stresses."""
        return self.libraries[0].target

    @property
    def is_coarse(self) -> bool:
        return any(library.is_coarse for library in self.libraries)

    @property
    def is_isotropic(self) -> bool:
        return all(library.is_isotropic for library in self.libraries)

    @property
    def suits_the_prior(self) -> bool:
        """The prior knows only materials that are isotropic and keep their volume."""
        return self.is_isotropic and not any(uses_volume(each.model) for _, each in self.families)

    def has_room_after(self, count: int) -> bool:
        """Whether a material may have more than so many terms."""
        inelastic = sum(each.most_terms for each in self.libraries if not each.is_energy)
        return count < self.most_energies + inelastic

    def is_complete(self, material: Material) -> bool:
        return Counter(self.required) <= Counter(term.model for term in material.terms)

    def under_the_prior(self) -> "Plan":
        return replace(self, libraries=[library.under_the_prior() for library in self.libraries])

    def library_of(self, term: Term) -> Library:
        return next(library for library in self.libraries if library.holds(term.model))

    def libraries_in(self, material: Material) -> list[Library]:
        """The libraries that a material has terms of."""
        return list(dict.fromkeys(map(self.library_of, material.terms)))

    def bounds(self, material: Material) -> dict[str, Bounds]:
        """The keys of `Material.parameters` that a fit may change, and how far."""
        by_term = [self.library_of(term).bounds(term) for term in material.terms]
        followers = self._followers(material)
        return {
            label: by_term[position][name]
            for label, (position, name) in parameter_labels(material).items()
            if name in by_term[position] and label not in followers
        }

    def _followers(self, material: Material) -> dict[str, str]:
        """For each key of a parameter that is kept equal to an earlier term's, the key of that."""
        if not any(library.common() for library in self.libraries):
            return {}
        first: dict[tuple[Library, str, float], str] = {}
        followers = {}
        for label, (position, name) in parameter_labels(material).items():
            term = material.terms[position]
            if name in (library := self.library_of(term)).common():
                leader = first.setdefault((library, name, term.parameters[name]), label)
                if leader != label:
                    followers[label] = leader
        return followers

    def for_all_terms(self, material: Material, by_label: Mapping[str, Any]) -> dict[str, Any]:
        """Something about each free parameter, repeated for those that are kept equal to it."""
        followers = self._followers(material).items()
        return {
            **by_label,
            **{own: by_label[other] for own, other in followers if other in by_label},
        }

    def shares(self, material: Material) -> list[list[str]]:
        """Each group of keys of `Material.parameters` whose sum must stay below 1."""
        groups: dict[tuple[Library, str], list[str]] = {}
        for label, (position, name) in parameter_labels(material).items():
            library = self.library_of(material.terms[position])
            if name in library.shares():
                groups.setdefault((library, name), []).append(label)
        return list(groups.values())

    def parameter_count(self, material: Material) -> int:
        count = sum(self.library_of(term).parameter_count(term) for term in material.terms)
        return count - len(self._followers(material))

    def odds_against(self, material: Material) -> float:
        return float(np.prod([self.library_of(t).odds_against(t) for t in material.terms]))

    def twin_of(self, material: Material) -> Material | None:
        """The material with each term replaced by its twin, if any term has one."""
        twins = [self.library_of(term).twin_of(term) for term in material.terms]
        if not any(twins):
            return None
        return from_terms(twin or term for twin, term in zip(twins, material.terms, strict=True))

    def tidied(self, material: Material) -> Material:
        """The same material, written as users expect it."""
        terms = list(material.terms)
        for library in self.libraries_in(material):
            places = [at for at, term in enumerate(terms) if self.library_of(term) is library]
            for at, term in zip(places, library.tidied([terms[at] for at in places]), strict=True):
                terms[at] = term
        first = []
        for model in self.required:
            first.append(terms.pop(next(at for at, t in enumerate(terms) if t.model == model)))
        return from_terms([*first, *terms])
