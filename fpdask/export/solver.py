"""What a solver declares about itself, and what its card is written from."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from fpdask.export.forms import Form, elastic_parts, elastic_terms, foam_of, forms_of
from fpdask.export.inelastic import InelasticTerms
from fpdask.materials.material import Material, Term, volumetric_stiffness

# The limit of a solver that documents none. It is far beyond any material that is fitted.
ANY_NUMBER = 99


@dataclass(frozen=True)
class Card:
    """Everything that a solver's writer needs for one material."""

    forms: Sequence[Form]
    inelastic: InelasticTerms
    name: str
    comments: Sequence[str]  # each is a single line of ASCII
    shear_modulus: float  # the instantaneous one
    bulk_modulus: float | None  # None only where the solver can be incompressible
    density: float | None
    uses_volume: bool  # so that the forms hold the volumetric energy


@dataclass(frozen=True)
class Solver:
    """What a solver can express, how its card is written, and what its users must be told."""

    write: Callable[[Card], list[str]]

    # The most terms or the highest power that it takes of each form. All solvers take neo-Hooke
    # and Mooney-Rivlin, so these are not listed.
    forms: Mapping[str, int]
    # The ways to write some terms as one model that only this solver has.
    own_forms: Callable[[Sequence[Term]], Iterable[Form]] = lambda _: ()
    # The forms whose volumetric energy is not theta_vol (J − 1)².
    other_volumetric: Collection[str] = ()
    # Whether it can add up any of its models.
    adds: bool = False
    # Whether it takes any energy that uses J, and not only a foam.
    takes_j: bool = False

    # Why it does not take a foam of these Poisson's ratios. It is empty if it does.
    against_ratios: Callable[[Collection[float]], str] = lambda _: ""

    # The most terms that it takes of each inelastic law. It refuses a law that is not listed.
    laws: Mapping[str, int] = field(default_factory=dict)
    # Whether its softening is known to act as fpdask's does when there are also viscous branches.
    softens_beside_branches: bool = False
    # Whether it wants the instantaneous constants of the energy, and not the long-term ones.
    instantaneous: bool = False

    # What the user must do without a bulk modulus. It is empty if the solver needs one.
    incompressible: str = ""
    # The caution for a card without a density, if the solver needs one.
    without_density: str = ""
    # Any further advice on using a card.
    advice: Callable[[Sequence[Form], InelasticTerms], Iterable[str]] = lambda *_: ()
    # For a refusal: which fibres it takes, and why a term that it might take gets no card.
    fibres: str = "fpdask writes no fibres for it"
    withheld: Callable[[Term], str] = lambda _: ""

    def against_foam(self, foam: Form) -> str:
        """Why it does not take a foam, or nothing if it does."""
        if foam.order > (most := self.forms.get(foam.name, 0)):
            return f"its foam has at most {most} terms"
        return self.against_ratios({nu for _, _, nu in foam.foam_terms()})

    def exact_forms(self, material: Material, *, isochoric: bool = False) -> list[Form]:
        """The solver's models that add up to the long-term energy, or none if there are none.

        With ``isochoric``, the volumetric energy need not be the same.
        """
        compressible = volumetric_stiffness(material) is not None and not isochoric
        barred = self.other_volumetric if compressible else ()
        limits = {"neo_hooke": 1, "mooney_rivlin": 1, **self.forms}

        def simplest(terms: Sequence[Term]) -> Form | None:
            common = (form for form in forms_of(terms) if form.order <= limits.get(form.name, 0))
            forms = chain(common, self.own_forms(terms))
            return next((form for form in forms if form.name not in barred), None)

        terms, parts = elastic_terms(material), elastic_parts(material)
        if not terms:
            return []
        if foam := foam_of(terms):
            return [] if self.against_foam(foam) else [foam]
        decompositions = [terms] if parts in (terms, []) else [terms, parts]
        for decomposition in decompositions:
            if form := simplest(decomposition):
                return [form]
        if self.adds:
            for decomposition in decompositions:
                if forms := _in_groups(decomposition, simplest):
                    return forms
        return []


def _in_groups(
    terms: Sequence[Term], simplest: Callable[[Sequence[Term]], Form | None]
) -> list[Form]:
    """Write the terms as a few forms, or as none if some term has no form.

    Each term joins the first group that stays one model with it, or else starts a new group.
    """
    groups: list[list[Term]] = []
    forms: list[Form] = []
    for term in terms:
        for position, group in enumerate(groups):
            if form := simplest([*group, term]):
                group.append(term)
                forms[position] = form
                break
        else:
            if (form := simplest([term])) is None:
                return []
            groups.append([term])
            forms.append(form)
    return forms


def flattened(rows: Iterable[Iterable[float]]) -> list[float]:
    """The numbers of all rows, one row after the other."""
    return list(chain.from_iterable(rows))


def in_rows(values: Sequence[float], width: int) -> list[str]:
    """Lines of at most ``width`` numbers, separated by commas."""
    # CalculiX reads only 20 characters of a number.
    texts = [f"{value:.12e}" for value in values]
    return [", ".join(texts[first : first + width]) for first in range(0, len(texts), width)]
