"""Cards for LS-DYNA."""

from collections.abc import Iterator, Sequence

from fpdask.errors import FpdaskError
from fpdask.export.forms import Form
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Card, Solver
from fpdask.materials.energies.foam import beta_of
from fpdask.wording import option

_FIELD_WIDTH = 10
# Closer to 0.5, the digits of a field no longer tell one bulk modulus from another.
_MOST_POISSON = 0.4999999
_POLYNOMIAL = {
    "C10": (1, 0),
    "C01": (0, 1),
    "C11": (1, 1),
    "C20": (2, 0),
    "C02": (0, 2),
    "C30": (3, 0),
}


def write(card: Card) -> list[str]:
    (form,) = card.forms
    keyword, rows = (_foam if form.name == "hyperfoam" else _rubber)(form, card)
    lines = [*(f"$ {comment}" for comment in (card.name, *card.comments)), keyword]
    for row in rows:
        # The labels are a comment, whose mark takes the place of their first blank.
        lines.append("$" + "".join(label.rjust(_FIELD_WIDTH) for label in row)[1:])
        lines.append("".join(map(_in_a_field, row.values())))
    return lines


def _foam(form: Form, card: Card) -> tuple[str, list[dict[str, float]]]:
    """The keyword and the rows of a foam. Its K only serves contact."""
    assert card.bulk_modulus is not None
    terms = dict(enumerate(form.foam_terms(), 1))
    beta = beta_of(terms[1][2])
    return "*MAT_HILL_FOAM", [
        {"MID": 1, "RO": card.density or 0.0, "K": card.bulk_modulus, "N": beta},
        {f"C{number}": 2 * mu / alpha for number, (mu, alpha, _) in terms.items()},
        {f"B{number}": alpha for number, (_, alpha, _) in terms.items()},
    ]


def _rubber(form: Form, card: Card) -> tuple[str, list[dict[str, float]]]:
    """The keyword and the rows of a nearly incompressible material."""
    shear, bulk = card.shear_modulus, card.bulk_modulus
    assert bulk is not None
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    if not 0 < poisson < _MOST_POISSON:
        raise FpdaskError(
            "LS-DYNA sets the bulk modulus through Poisson's ratio, which would be "
            f"{poisson:.9g}. It needs a shear modulus above zero, and "
            f"{option('bulk_modulus')} at 50 to 100,000 times that."
        )
    rows: list[dict[str, float]] = [{"MID": 1, "RO": card.density or 0.0, "PR": poisson, "N": 0}]
    if form.name == "ogden":
        keyword = "*MAT_OGDEN_RUBBER"
        terms = form.ogden_terms(lambda theta, alpha: theta * alpha)
        rows.append({f"MU{number}": mu for number, (mu, _) in enumerate(terms, 1)})
        rows.append({f"ALPHA{number}": alpha for number, (_, alpha) in enumerate(terms, 1)})
    else:
        keyword = "*MAT_HYPERELASTIC_RUBBER"
        rows.append(dict(zip(_POLYNOMIAL, form.factors(_POLYNOMIAL.values()), strict=True)))
    return keyword, rows


def _advice(forms: Sequence[Form], _: InelasticTerms) -> Iterator[str]:
    if forms[0].name == "hyperfoam":
        yield "That C is 2 mu / alpha is known second hand. Check it on one element."


def _in_a_field(value: float) -> str:
    """The text that comes closest to a number and fits a field of fixed width."""
    if isinstance(value, int):
        return str(value).rjust(_FIELD_WIDTH)
    texts = [f"{value:.{digits}{style}}" for style in "fe" for digits in range(1, _FIELD_WIDTH)]
    # A shorter exponent leaves room for one or two more digits.
    texts = [text.replace("e-0", "e-").replace("e+0", "e") for text in texts]
    fitting = [text for text in texts if len(text) <= _FIELD_WIDTH]
    return min(fitting, key=lambda text: abs(float(text) - value)).rjust(_FIELD_WIDTH)


SOLVER = Solver(
    write,
    forms={"ogden": 8, "yeoh": 3, "polynomial": 3, "hyperfoam": 8},
    against_ratios=lambda ratios: "its foam has one Poisson's ratio" if len(ratios) > 1 else "",
    advice=_advice,
    other_volumetric={"neo_hooke", "mooney_rivlin", "ogden", "yeoh", "polynomial"},
    without_density="RO is 0: set the density before you run this card.",
)
