"""What a solver declares, and what its card is written from."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from fpdask.export.forms import Form, forms_of
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.parts import elastic_parts, elastic_terms
from fpdask.materials.material import Material, Term, volumetric_stiffness


@dataclass(frozen=True)
class Card:
    """What a writer needs. ``comments`` are single lines of ASCII."""

    forms: Sequence[Form]
    inelastic: InelasticTerms
    name: str
    comments: Sequence[str]
    shear_modulus: float
    bulk_modulus: float | None  # None only where the solver can be incompressible
    density: float | None


@dataclass(frozen=True)
class Solver:
    write: Callable[[Card], list[str]]
    # Beyond neo-Hooke and Mooney-Rivlin: form → the most terms or the highest power that it takes.
    forms: Mapping[str, int]
    own_forms: Callable[[Sequence[Term]], Iterable[Form]] = lambda _: ()  # that only it has
    other_volumetric: Collection[str] = ()  # forms that cannot have theta_vol (J − 1)²
    adds: bool = False  # whether it can add any of its models
    incompressible: str = ""  # what to do without a bulk modulus, if it can do without
    without_density: str = ""  # a caution
    fibres: str = "fpdask writes no fibres for it"  # which it takes, for a refusal
    withheld: Callable[[Term], str] = lambda _: ""  # why a term that it might take gets no card
    laws: Mapping[str, int] = field(default_factory=dict)  # law → the most terms that it takes
    softens_beside_branches: bool = False  # whether that is known to be as in our law
    instantaneous: bool = False  # whether a Prony series wants those constants, not the long-term
    advice: Callable[[Sequence[Form], InelasticTerms], Iterable[str]] = lambda *_: ()

    def exact_forms(self, material: Material, *, isochoric: bool = False) -> list[Form]:
        """Its models that add up to the energy, or none. ``isochoric`` ignores theta_vol."""
        compressible = volumetric_stiffness(material) is not None and not isochoric
        barred = self.other_volumetric if compressible else ()
        limits = {"neo_hooke": 1, "mooney_rivlin": 1, **self.forms}

        def simplest(terms: Sequence[Term]) -> Form | None:
            fitting = (f for f in forms_of(terms) if f.order <= limits.get(f.name, 0))
            forms = chain(fitting, self.own_forms(terms))
            return next((form for form in forms if form.name not in barred), None)

        terms, parts = elastic_terms(material), elastic_parts(material)
        ways = [way for way in (terms, parts if parts != terms else []) if way]
        if whole := next(filter(None, map(simplest, ways)), None):
            return [whole]
        return next(filter(None, (_in_groups(way, simplest) for way in ways if self.adds)), [])


def _in_groups(
    terms: Sequence[Term], simplest: Callable[[Sequence[Term]], Form | None]
) -> list[Form]:
    """Each term joins the first group that stays one model with it."""
    groups: list[tuple[list[Term], Form]] = []
    for term in terms:
        for position, members in enumerate([*(members for members, _ in groups), []]):
            if form := simplest([*members, term]):
                groups[position : position + 1] = [([*members, term], form)]
                break
        else:
            return []
    return [form for _, form in groups]


def in_rows(values: Sequence[float], width: int) -> list[str]:
    # CalculiX reads only 20 characters of a number.
    texts = [f"{value:.12e}" for value in values]
    return [", ".join(texts[first : first + width]) for first in range(0, len(texts), width)]
