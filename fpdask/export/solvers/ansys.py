"""Cards for Ansys Mechanical APDL."""

from collections.abc import Iterator, Sequence

from fpdask.export.forms import Form, is_term_of
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import ANY_NUMBER, Card, Solver, flattened, in_rows
from fpdask.materials.material import Term

_VALUES_PER_LINE = 6


def write(card: Card) -> list[str]:
    (form,) = card.forms
    order = form.order
    if form.name == "ogden":
        option = f"{order},OGDEN"
        values = flattened(form.ogden_terms(lambda theta, alpha: theta * alpha))
    elif form.name == "hyperfoam":
        option = f"{order},FOAM"
        values = flattened((2 * mu / alpha, alpha) for mu, alpha, _ in form.foam_terms())
    elif form.name == "gent":
        option, values = ",GENT", form.gent()
    elif form.name == "arruda_boyce":
        option, values = ",BOYCE", form.arruda_boyce()
    elif form.name == "yeoh":
        option, values = f"{order},YEOH", form.i1_factors(order)
    elif form.name == "neo_hooke":
        option, values = ",NEO", [2 * form.constants[1, 0]]
    else:
        option = "2,MOONEY" if order == 1 else f"{order},POLY"
        values = form.all_factors()
    # There is one volumetric constant for each order, and zero leaves its term out.
    compliance = 2 / card.bulk_modulus if card.bulk_modulus else 0.0
    volumetric = [compliance] + [0.0] * (order - 1)
    values += form.foam_betas() if form.name == "hyperfoam" else volumetric

    # APDL starts a new command after a dollar sign, even in a comment.
    lines = [f"! {comment.replace('$', '?')}" for comment in (card.name, *card.comments)]
    lines += _table("HYPER", option, values)
    if branches := card.inelastic.rows("prony"):
        lines += _table("PRONY", f"{len(branches)},SHEAR", flattened(branches))
    for softening in card.inelastic.rows("mullins"):
        lines += _table("CDM", "3,PSE2", softening)
    if card.density:
        lines.append(f"MP,DENS,1,{card.density:.12e}")
    return lines


def _table(label: str, option: str, values: Sequence[float]) -> list[str]:
    """A data table of material 1. Each line of values starts with the position of its first."""
    lines = [f"TB,{label},1,,{option}"]
    for number, row in enumerate(in_rows(values, _VALUES_PER_LINE)):
        lines.append(f"TBDATA,{1 + _VALUES_PER_LINE * number},{row.replace(' ', '')}")
    return lines


def _withheld(term: Term) -> str:
    if is_term_of(term, "extended_tube"):
        return "the formula and the order of constants of its ETUBE are not confirmed"
    return ""


def _advice(forms: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if forms[0].name == "hyperfoam":
        yield "That Ansys's mu is 2 mu / alpha is known second hand. Check it on one element."
    if inelastic.rows("prony"):
        yield f"TB,HYPER holds the instantaneous energy, {1 / inelastic.lasting_share:.6g} times W."


SOLVER = Solver(
    write,
    forms={
        "arruda_boyce": 1,
        "gent": 1,
        "ogden": ANY_NUMBER,
        "yeoh": ANY_NUMBER,
        "polynomial": 3,
        "hyperfoam": ANY_NUMBER,
    },
    other_volumetric={"arruda_boyce", "gent"},
    incompressible="use the mixed u-P formulation.",
    fibres="it is not confirmed that the fibres of TB,AHYPER go slack in compression",
    withheld=_withheld,
    laws={"prony": 100, "mullins": 1},
    instantaneous=True,
    advice=_advice,
)
