"""The inelastic terms of a material, as the writers of cards take them."""

import math

from fpdask.errors import FpdaskError
from fpdask.materials.inelastic.law import InelasticLaw, Values
from fpdask.materials.material import Material, Term, from_terms, long_term, values_by_law


class InelasticTerms:
    """The terms of each law in a material, without those that change no stress."""

    def __init__(self, material: Material) -> None:
        self.by_law: dict[InelasticLaw, list[Values]] = {}
        for law, terms in values_by_law(material).items():
            if effective := [values for values in terms if law.has_effect(values)]:
                self.by_law[law] = effective

    def __bool__(self) -> bool:
        return bool(self.by_law)

    def rows(self, name: str) -> list[tuple[float, ...]]:
        """A row for each term of the law of this name, with its values in the law's own order."""
        return [
            tuple(float(values[parameter]) for parameter in law.allowed)
            for law, terms in self.by_law.items()
            if law.name == name
            for values in terms
        ]

    @property
    def lasting_share(self) -> float:
        """The share of the instantaneous energy that the long-term energy is."""
        return float(math.prod(law.lasting_share(terms) for law, terms in self.by_law.items()))

    def check_shares(self) -> None:
        """Raise if the terms of a law leave no stiffness in the long term."""
        for law, terms in self.by_law.items():
            if law.lasting_share(terms) <= 0:
                raise FpdaskError(
                    f"the {' and '.join(law.shares)} of the {law.plural} must add up to less "
                    "than 1. Correct them."
                )

    def described(self) -> list[str]:
        """A line for each term, for the comments of a card."""
        lines = []
        for law, terms in self.by_law.items():
            for values in terms:
                written = (_with_unit(law, name, values[name]) for name in law.allowed)
                lines.append(f"{law.title}: {', '.join(written)}")
        return lines


def _with_unit(law: InelasticLaw, name: str, value: float) -> str:
    return f"{name} = {value:.6g} {law.units.get(name, '')}".rstrip()


def instantaneous(material: Material) -> Material:
    """The elastic terms as stiff as they are before any share of them has relaxed."""
    lasting = InelasticTerms(material).lasting_share
    terms = []
    for term in long_term(material).terms:
        stiffer = {name: term.parameters[name] / lasting for name in term.model.stiffness}
        terms.append(Term(term.model, {**term.parameters, **stiffer}))
    return from_terms(terms)
