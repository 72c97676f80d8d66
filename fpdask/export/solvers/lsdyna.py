"""LS-DYNA."""

from collections.abc import Sequence

from fpdask.errors import FpdaskError
from fpdask.export.solver import Card, Solver
from fpdask.wording import option


def write(card: Card) -> list[str]:
    (form,), shear, bulk = card.forms, card.shear_modulus, card.bulk_modulus
    assert bulk is not None
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    if not 0 < poisson < 0.4999999:
        raise FpdaskError(
            "LS-DYNA sets the bulk modulus through Poisson's ratio, which would be "
            f"{poisson:.9g}. It needs a shear modulus above zero, and "
            f"{option('bulk_modulus')} at 50 to 100,000 times that."
        )
    rows: dict[str, Sequence[float]] = {"MID RO PR N": [1, card.density or 0.0, poisson, 0]}
    if form.name == "ogden":
        keyword, pairs = "OGDEN_RUBBER", form.ogden_pairs(lambda t, a: t * a)
        for first, label in enumerate(("MU", "ALPHA")):
            rows[" ".join(f"{label}{i + 1}" for i in range(form.order))] = pairs[first::2]
    else:
        keyword, powers = "HYPERELASTIC_RUBBER", [(1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (3, 0)]
        rows["C10 C01 C11 C20 C02 C30"] = form.powers(*powers)
    lines = [*(f"$ {comment}" for comment in (card.name, *card.comments)), f"*MAT_{keyword}"]
    for labels, values in rows.items():
        lines.append("$" + "".join(f"{label:>10}" for label in labels.split())[1:])
        lines.append("".join(map(_ten_characters, values)))
    return lines


def _ten_characters(value: float) -> str:
    """The most digits that fit a fixed field."""
    if isinstance(value, int):
        return f"{value:10d}"
    texts = [f"{value:.{digits}{style}}" for style in "fe" for digits in range(1, 10)]
    fitting = [
        text
        for text in (t.replace("e-0", "e-").replace("e+0", "e") for t in texts)
        if len(text) <= 10
    ]
    return min(fitting, key=lambda text: abs(float(text) - value)).rjust(10)


SOLVER = Solver(
    write,
    {"ogden": 8, "yeoh": 3, "polynomial": 3},
    other_volumetric={"neo_hooke", "mooney_rivlin", "ogden", "yeoh", "polynomial"},
    without_density="RO is 0: set the density before you run this card.",
)
