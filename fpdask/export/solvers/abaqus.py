"""Cards for Abaqus."""

from collections.abc import Iterator, Sequence

from fpdask.export.forms import Form, matrix_and_fibres
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import ANY_NUMBER, Card, Solver, flattened, in_rows
from fpdask.materials.material import Term

VALUES_PER_LINE = 8
# Abaqus wants Mullins's r above 1, where ours may be 1. This is the next number that a card holds.
_LEAST_R = 1 + 1e-12
_MOST_FIBRES = 2


def write(card: Card) -> list[str]:
    (form,) = card.forms
    if form.name != "fibres":
        return material(card, card.name, hyperelastic(card) + _inelastic(card.inelastic))
    fibres = form.constants["fibres"]
    directions = f"LOCAL DIRECTIONS={len(fibres)}"
    k1, k2, kappa, _ = fibres[0]
    constants = [form.constants["c10"], compliance(card), k1, k2, kappa]
    keywords = [
        f"*ANISOTROPIC HYPERELASTIC, HOLZAPFEL, {directions}",
        *in_rows(constants, VALUES_PER_LINE),
    ]
    # The local axes are the global ones, with no further rotation.
    orientation = [
        f"*ORIENTATION, NAME={card.name}, {directions}",
        "1., 0., 0., 0., 1., 0.",
        "3, 0.",
    ]
    orientation += in_rows(flattened(fibre.direction for fibre in fibres), 3)
    return material(card, card.name, keywords) + orientation


def material(card: Card, name: str, keywords: Sequence[str]) -> list[str]:
    """The lines of a material with these keywords, its comments and its density."""
    density = ["*DENSITY", *in_rows([card.density], 1)] if card.density else []
    comments = [f"** {comment}" for comment in card.comments]
    return [*comments, f"*MATERIAL, NAME={name}", *keywords, *density]


def compliance(card: Card) -> float:
    """The constant D1, which is zero for an incompressible material."""
    return 2 / card.bulk_modulus if card.bulk_modulus else 0.0


def hyperelastic(card: Card, no_term: float = 0.0) -> list[str]:
    """The lines of an isotropic energy. ``no_term`` is the D that leaves a volumetric term out."""
    (form,) = card.forms
    order = form.order
    if form.name == "hyperfoam":
        return hyperfoam(form.foam_terms())
    if form.name == "ogden":
        option = f"OGDEN, N={order}"
        values = flattened(form.ogden_terms(lambda theta, alpha: theta * alpha**2 / 2))
    elif form.name == "arruda_boyce":
        option, values = "ARRUDA-BOYCE", form.arruda_boyce()
    elif form.name == "yeoh":
        order = max(3, order)
        option = "YEOH" if order == 3 else f"REDUCED POLYNOMIAL, N={order}"
        values = form.i1_factors(order)
    elif form.name == "neo_hooke":
        option, values = "NEO HOOKE", form.i1_factors(1)
    else:
        option = "MOONEY-RIVLIN" if order == 1 else f"POLYNOMIAL, N={order}"
        values = form.all_factors()
    # There is one volumetric constant for each order.
    values += [compliance(card)] + [no_term] * (order - 1)
    if card.inelastic.rows("prony"):
        option += ", MODULI=LONG TERM"
    return [f"*HYPERELASTIC, {option}", *in_rows(values, VALUES_PER_LINE)]


def hyperfoam(terms: Sequence[tuple[float, float, float]]) -> list[str]:
    """The lines of a foam, given the mu, alpha and nu of each term."""
    values = flattened((mu, alpha) for mu, alpha, _ in terms) + [nu for _, _, nu in terms]
    return [f"*HYPERFOAM, N={len(terms)}", *in_rows(values, VALUES_PER_LINE)]


def _inelastic(inelastic: InelasticTerms) -> list[str]:
    lines = []
    if branches := inelastic.rows("prony"):
        # The middle column is the share of the bulk modulus, which does not relax.
        values = flattened((g, 0.0, tau) for g, tau in branches)
        lines += ["*VISCOELASTIC, TIME=PRONY", *in_rows(values, 3)]
    for r, m, beta in inelastic.rows("mullins"):
        lines += ["*MULLINS EFFECT", *in_rows([max(r, _LEAST_R), m, beta], 3)]
    return lines


def _fibres(terms: Sequence[Term]) -> Iterator[Form]:
    c10, fibres = matrix_and_fibres(terms)
    constants = {(fibre.k1, fibre.k2, fibre.kappa) for fibre in fibres}
    if c10 > 0 and len(fibres) <= _MOST_FIBRES and len(constants) == 1:
        yield Form("fibres", len(fibres), {"c10": c10, "fibres": fibres})


def _advice(forms: Sequence[Form], inelastic: InelasticTerms) -> Iterator[str]:
    if forms[0].name == "fibres":
        yield (
            "Name the card's *ORIENTATION in the section, or the fibres have no direction. In a "
            "deck with parts, move *ORIENTATION and its lines into the *PART that has the section, "
            "and leave *MATERIAL outside the parts and the assembly."
        )
        yield "Recent releases spell HOLZAPFEL as DEFINITION=HOLZAPFEL-GASSER-OGDEN."
    if forms[0].name == "hyperfoam":
        yield "The order of the constants is second hand, from CalculiX. Check it on one element."
    if not inelastic.rows("prony"):
        return
    stiffer = 1 / inelastic.lasting_share
    yield (
        f"A *STATIC step uses the instantaneous moduli, {stiffer:.6g} times those of W, and does "
        "not relax. The material relaxes in *VISCO and dynamic steps."
    )
    for _, m, _ in inelastic.rows("mullins"):
        yield (
            "By Abaqus's manual, Mullins softening acts on the long-term modulus, as in fpdask. It "
            "is not confirmed that its m is measured against the long-term energy. Against the "
            f"instantaneous one, m would be {m * stiffer:.6g}. Run one element through a cycle."
        )


SOLVER = Solver(
    write,
    forms={"arruda_boyce": 1, "ogden": 6, "yeoh": 6, "polynomial": 6, "hyperfoam": 6},
    own_forms=_fibres,
    other_volumetric={"arruda_boyce", "fibres"},
    incompressible="use hybrid elements. Abaqus/Explicit needs a bulk modulus.",
    fibres="its card takes a neo_hooke matrix, and one or two fibres that share k1, k2 and kappa",
    laws={"prony": ANY_NUMBER, "mullins": 1},
    softens_beside_branches=True,
    advice=_advice,
)
