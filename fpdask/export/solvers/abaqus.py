"""Abaqus."""

from collections.abc import Iterator, Sequence

from fpdask.export.fibres import reinforced
from fpdask.export.forms import Form
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Card, Solver, in_rows
from fpdask.materials.material import Term


def write(card: Card) -> list[str]:
    (form,) = card.forms
    if form.name != "fibres":
        return material(card, card.name, hyperelastic(card) + _inelastic(card.inelastic))
    fibres = form.constants["fibres"]
    count, (k1, k2, kappa, _) = f"LOCAL DIRECTIONS={len(fibres)}", fibres[0]
    orientation = [f"*ORIENTATION, NAME={card.name}, {count}", "1., 0., 0., 0., 1., 0.", "3, 0."]
    orientation += in_rows([x for fibre in fibres for x in fibre.direction], 3)
    constants = in_rows([form.constants["c10"], compliance(card), k1, k2, kappa], 8)
    law = [f"*ANISOTROPIC HYPERELASTIC, HOLZAPFEL, {count}", *constants]
    return material(card, card.name, law) + orientation


def material(card: Card, name: str, law: Sequence[str]) -> list[str]:
    density = ["*DENSITY", *in_rows([card.density], 1)] if card.density else []
    comments = [f"** {comment}" for comment in card.comments]
    return [*comments, f"*MATERIAL, NAME={name}", *law, *density]


def compliance(card: Card) -> float:
    return 2 / card.bulk_modulus if card.bulk_modulus else 0.0


def hyperelastic(card: Card, no_term: float = 0.0) -> list[str]:
    (form,) = card.forms
    count = form.order
    if form.name == "ogden":
        option, values = f"OGDEN, N={count}", form.ogden_pairs(lambda t, a: t * a**2 / 2)
    elif form.name == "arruda_boyce":
        option, values = "ARRUDA-BOYCE", form.arruda_boyce()
    elif form.name == "yeoh":
        count = max(3, count)
        option, values = (
            "YEOH" if count == 3 else f"REDUCED POLYNOMIAL, N={count}",
            form.series(count),
        )
    elif form.name == "neo_hooke":
        option, values = "NEO HOOKE", form.series(1)
    else:
        option, values = (
            "MOONEY-RIVLIN" if count == 1 else f"POLYNOMIAL, N={count}",
            form.triangle(),
        )
    values += [compliance(card)] + [no_term] * (count - 1)
    moduli = ", MODULI=LONG TERM" * bool(card.inelastic.rows("prony"))
    return [f"*HYPERELASTIC, {option}{moduli}", *in_rows(values, 8)]


def _inelastic(inelastic: InelasticTerms) -> list[str]:
    lines = []
    if inelastic.rows("prony"):
        rows = [
            x for g, tau in inelastic.rows("prony") for x in (g, 0.0, tau)
        ]  # the bulk does not relax
        lines += ["*VISCOELASTIC, TIME=PRONY", *in_rows(rows, 3)]
    for r, m, beta in inelastic.rows("mullins"):
        # Abaqus wants r above 1, where ours may be 1: the next number that the card can hold.
        lines += ["*MULLINS EFFECT", *in_rows([max(r, 1 + 1e-12), m, beta], 3)]
    return lines


def _fibres(terms: Sequence[Term]) -> Iterator[Form]:
    c10, fibres = reinforced(terms)
    if c10 > 0 and len(fibres) <= 2 and len({fibre[:3] for fibre in fibres}) == 1:
        yield Form("fibres", len(fibres), {"c10": c10, "fibres": fibres})


def _advice(forms: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if forms[0].name == "fibres":
        yield (
            "Name the card's *ORIENTATION in the section, or the fibres have no direction. Recent "
            "releases spell HOLZAPFEL as DEFINITION=HOLZAPFEL-GASSER-OGDEN."
        )
    if inelastic.rows("prony"):
        yield "The material relaxes in *VISCO and dynamic steps, and not in *STATIC."


SOLVER = Solver(
    write,
    {"arruda_boyce": 1, "ogden": 6, "yeoh": 6, "polynomial": 6},
    own_forms=_fibres,
    other_volumetric={"arruda_boyce", "fibres"},
    incompressible="use hybrid elements. Abaqus/Explicit needs a bulk modulus.",
    fibres="its card takes a neo_hooke matrix, and one or two fibres that share k1, k2 and kappa",
    laws={"prony": 99, "mullins": 1},
    advice=_advice,
)
