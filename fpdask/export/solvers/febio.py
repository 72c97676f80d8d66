"""FEBio."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fpdask.export.fibres import Fibre, reinforced
from fpdask.export.forms import Form, is_built_in
from fpdask.export.solver import Card, Solver
from fpdask.materials.material import Term


def write(card: Card) -> list[str]:
    kind, children = _model(card.forms[0])
    if card.forms[1:]:
        solids = [line for form in card.forms for line in _element("solid", *_model(form))]
        kind, children = "uncoupled solid mixture", solids
    if prony := card.inelastic.rows("prony"):
        # Its g is a share of the long-term stiffness.
        series = {f"g{i}": g / card.inelastic.lasting_share for i, (g, _) in enumerate(prony, 1)}
        series |= {f"t{i}": tau for i, (_, tau) in enumerate(prony, 1)}
        kind, children = (
            "uncoupled viscoelastic",
            _values(series) + _element("elastic", kind, children),
        )
    # Pressure model 2 is K/2 (J − 1)²; FEBio's default is another.
    shared = _values({"k": card.bulk_modulus, "pressure_model": 2, "density": card.density})
    return [
        *(f"<!-- {comment.replace('--', '- - ')} -->" for comment in card.comments),
        *_element("material", kind, children + shared, f' id="1" name="{card.name}"'),
    ]


def _model(form: Form) -> tuple[str, list[str]]:
    if form.name == "ogden":
        pairs = form.ogden_pairs(lambda t, a: t * a**2)
        kind, values = "Ogden", {f"{'cm'[i % 2]}{i // 2 + 1}": x for i, x in enumerate(pairs)}
    elif form.name == "gent":
        kind, values = "Gent", dict(zip(("G", "Jm"), form.gent(), strict=True))
    elif form.name == "neo_hooke":
        kind, values = "incomp neo-Hookean", {"G": 2 * form.constants[1, 0]}
    elif form.name == "mooney_rivlin":
        kind, values = "Mooney-Rivlin", dict(zip(("c1", "c2"), form.triangle(), strict=True))
    else:
        return form.name, form.constants["lines"]
    return kind, _values(values)


def _own_forms(terms: Sequence[Term]) -> Iterator[Form]:
    from fpdask.export.febio_energy import energy_text  # loads sympy

    c10, fibres = reinforced(terms)
    if fibres:
        yield from _fibre_forms(c10, fibres)
    elif len(terms) == 1 and is_built_in(terms[0], "holzapfel"):
        # Fibres that are spread evenly over all directions have the strain (I1 − 3) / 3.
        theta, k2 = terms[0].parameters["theta"], 9 * terms[0].parameters["alpha"]
        if theta > 0 and k2 > 0:
            yield _pair(0, theta * k2, k2, 1 / 3, 0)
    elif text := energy_text(terms):
        yield Form("uncoupled hyperelastic", 1, {"lines": _values({"W": text})})


def _fibre_forms(c10: float, fibres: Sequence[Fibre]) -> Iterator[Form]:
    k1, k2, kappa, (x, y, z) = fibres[0]
    along = f"{x},{y},{z}"
    if fibres[1:] == [(k1, k2, kappa, (x, -y, z))]:
        yield _pair(c10, k1, k2, kappa, math.degrees(math.atan2(abs(y), x)))
    elif not fibres[1:] and kappa:
        axes = _values({"a": along, "d": "1,0,0" if z else f"{-y + 0.0},{x},0"})
        yield _pair(c10, k1 / 2, k2, kappa, 0, *_element("mat_axis", "vector", axes))
    elif not fibres[1:] and not c10:
        lines = _values({"ksi": k1, "alpha": k2, "beta": 2})
        lines.append(f'<fiber type="vector">{along}</fiber>')
        yield Form("fiber-exp-pow-uncoupled", 1, {"lines": lines})


def _pair(c10: float, k1: float, k2: float, kappa: float, angle: float, *axes: str) -> Form:
    """Always two fibres, at ± the angle from the first axis."""
    values = {"c": 2 * c10, "k1": k1, "k2": k2, "kappa": kappa, "gamma": angle}
    return Form("Holzapfel-Gasser-Ogden", 1, {"lines": [*_values(values), *axes]})


def _withheld(term: Term) -> str:
    if is_built_in(term) or any(_own_forms([term])):
        return ""
    return (
        "it takes short formulas in I1 and I2, and differentiates only some shapes of them "
        "soundly (see docs/export.md)"
    )


def _element(tag: str, kind: str, children: Sequence[str], attributes: str = "") -> list[str]:
    return [f'<{tag}{attributes} type="{kind}">', *(f"  {line}" for line in children), f"</{tag}>"]


def _values(values: Mapping[str, object]) -> list[str]:
    return [f"<{tag}>{value}</{tag}>" for tag, value in values.items() if value is not None]


# The stresses of its own Yeoh and Arruda-Boyce are not those of their energies.
SOLVER = Solver(
    write,
    {"gent": 1, "ogden": 6},
    own_forms=_own_forms,
    adds=True,
    fibres="it takes k1 and k2 above 0 and kappa from 0 to 1/3, in a matrix that it can express",
    withheld=_withheld,
    laws={"prony": 6},
)
