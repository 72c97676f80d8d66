"""Cards for CalculiX, which reads Abaqus's cards."""

import math
from collections.abc import Iterator, Sequence

from fpdask.errors import FpdaskError
from fpdask.export.forms import Form, matrix_and_fibres
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Card, Solver, in_rows
from fpdask.export.solvers import abaqus
from fpdask.materials.material import Term
from fpdask.wording import option

# CalculiX replaces a smaller volumetric constant D by one of its own, with only a warning.
_LEAST_D = 1e-10
# So a term is left out by a D that is huge, and not by zero.
_NO_TERM = 1e30
_MOST_FIBRES = 4


def write(card: Card) -> list[str]:
    (form,) = card.forms
    if form.name == "hyperfoam":
        terms = form.foam_terms()
        # With N=1 CalculiX gives no stress at all, so a second term without stiffness follows.
        idle = [(0.0, alpha, nu) for _, alpha, nu in terms] if len(terms) == 1 else []
        return abaqus.material(card, card.name, abaqus.hyperfoam(terms + idle))
    assert card.bulk_modulus is not None
    if 2 / card.bulk_modulus <= _LEAST_D:
        raise FpdaskError(
            f"CalculiX would replace a bulk modulus of {card.bulk_modulus:g} by a far softer one. "
            f"Keep it below 2e10: discover with {option('unit', 'MPa')} and model in N and mm."
        )
    if form.name != "fibres":
        return abaqus.material(card, card.name, abaqus.hyperelastic(card, _NO_TERM))
    values = [form.constants["c10"], abaqus.compliance(card)]
    for fibre in form.constants["fibres"]:
        # It takes the third component as a square root, and stops if rounding makes that imaginary.
        # So the first two are rounded towards zero, at the twelve digits that the card holds.
        x, y = (math.trunc(component * 1e12) / 1e12 for component in fibre.direction[:2])
        values += [x, y, fibre.k1, fibre.k2]
    keywords = [
        f"*USER MATERIAL, CONSTANTS={len(values)}",
        *in_rows(values, abaqus.VALUES_PER_LINE),
    ]
    return abaqus.material(card, f"ELASTIC_FIBER_{card.name}", keywords)


def _fibres(terms: Sequence[Term]) -> Iterator[Form]:
    c10, fibres = matrix_and_fibres(terms)
    if 0 < len(fibres) <= _MOST_FIBRES and not any(fibre.kappa for fibre in fibres):
        yield Form("fibres", len(fibres), {"c10": c10, "fibres": fibres})


def _advice(forms: Sequence[Form], _: InelasticTerms) -> Iterator[str]:
    if forms[0].name == "fibres":
        yield "The name must keep its prefix ELASTIC_FIBER, which selects the law."


SOLVER = Solver(
    write,
    forms={"arruda_boyce": 1, "ogden": 3, "yeoh": 3, "polynomial": 3, "hyperfoam": 3},
    own_forms=_fibres,
    other_volumetric={"arruda_boyce"},
    fibres="its card takes a neo_hooke matrix, and up to four fibres with kappa = 0",
    advice=_advice,
)
