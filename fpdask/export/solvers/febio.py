"""Cards for FEBio."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fpdask.export.forms import Fibre, Form, is_term_of, matrix_and_fibres
from fpdask.export.solver import Card, Solver
from fpdask.materials.energies.catalogue import is_built_in
from fpdask.materials.energies.model import fibres_of
from fpdask.materials.material import Term


def write(card: Card) -> list[str]:
    if len(card.forms) == 1:
        kind, children = _model(card.forms[0])
    else:
        kind = "uncoupled solid mixture"
        children = [line for form in card.forms for line in _element("solid", *_model(form))]
    if branches := card.inelastic.rows("prony"):
        # FEBio's g is a share of the long-term stiffness, and ours of the instantaneous one.
        lasting = card.inelastic.lasting_share
        series = {f"g{i}": g / lasting for i, (g, _) in enumerate(branches, 1)}
        series |= {f"t{i}": tau for i, (_, tau) in enumerate(branches, 1)}
        children = _values(series) + _element("elastic", kind, children)
        kind = "uncoupled viscoelastic"
    # Pressure model 2 is K/2 (J − 1)²; FEBio's default is another.
    volumetric = {"k": card.bulk_modulus, "pressure_model": 2}
    if card.forms[0].name == "hyperfoam":
        volumetric = {"cp": 0}
    shared = _values(volumetric | {"density": card.density})
    return [
        *(f"<!-- {comment.replace('--', '- - ')} -->" for comment in card.comments),
        *_element("material", kind, children + shared, f' id="1" name="{card.name}"'),
    ]


def _model(form: Form) -> tuple[str, list[str]]:
    """The type of FEBio's model for a form, and the lines inside its element."""
    values: dict[str, float]
    if form.name == "ogden":
        kind, values = "Ogden", {}
        terms = form.ogden_terms(lambda theta, alpha: theta * alpha**2)
        for number, (modulus, exponent) in enumerate(terms, 1):
            values |= {f"c{number}": modulus, f"m{number}": exponent}
    elif form.name == "hyperfoam":
        kind, values = "Ogden unconstrained", {}
        for number, (mu, alpha, _) in enumerate(form.foam_terms(), 1):
            values |= {f"c{number}": 2 * mu, f"m{number}": alpha}
    elif form.name == "gent":
        kind, values = "Gent", dict(zip(("G", "Jm"), form.gent(), strict=True))
    elif form.name == "neo_hooke":
        kind, values = "incomp neo-Hookean", {"G": 2 * form.constants[1, 0]}
    elif form.name == "mooney_rivlin":
        kind, values = "Mooney-Rivlin", dict(zip(("c1", "c2"), form.all_factors(), strict=True))
    else:
        return form.name, form.constants["lines"]
    return kind, _values(values)


def _own_forms(terms: Sequence[Term]) -> Iterator[Form]:
    c10, fibres = matrix_and_fibres(terms)
    if fibres:
        yield from _fibre_forms(c10, fibres)
    elif len(terms) == 1 and is_term_of(terms[0], "holzapfel"):
        # Fibres that are spread evenly over all directions have the strain (I1 − 3) / 3.
        theta, k2 = terms[0].parameters["theta"], 9 * terms[0].parameters["alpha"]
        if theta > 0 and k2 > 0:
            yield _pair(0, Fibre(k1=theta * k2, k2=k2, kappa=1 / 3, direction=(1, 0, 0)), angle=0)
    elif not any(fibres_of(term.model) for term in terms):
        from fpdask.export.febio_energy import energy_text  # loads sympy

        if text := energy_text(terms):
            yield Form("uncoupled hyperelastic", 1, {"lines": _values({"W": text})})


def _fibre_forms(c10: float, fibres: Sequence[Fibre]) -> Iterator[Form]:
    """The model for a pair of fibres that mirror each other, or for a single one."""
    first, *others = fibres
    x, y, z = first.direction
    along = f"{x},{y},{z}"
    if others == [first._replace(direction=(x, -y, z))]:
        yield _pair(c10, first, angle=math.degrees(math.atan2(abs(y), x)))
    elif not others and first.kappa:
        # Only the pair has a dispersion, so this is two halves along the first local axis.
        across = "1,0,0" if z else f"{-y + 0.0},{x},0"
        axes = _element("mat_axis", "vector", _values({"a": along, "d": across}))
        yield _pair(c10, first._replace(k1=first.k1 / 2), angle=0, axes=axes)
    elif not others and not c10:
        lines = _values({"ksi": first.k1, "alpha": first.k2, "beta": 2})
        lines.append(f'<fiber type="vector">{along}</fiber>')
        yield Form("fiber-exp-pow-uncoupled", 1, {"lines": lines})


def _pair(c10: float, fibre: Fibre, *, angle: float, axes: Sequence[str] = ()) -> Form:
    """A matrix with two fibres of these constants, at ± the angle from the first local axis."""
    values = {"c": 2 * c10, "k1": fibre.k1, "k2": fibre.k2, "kappa": fibre.kappa, "gamma": angle}
    return Form("Holzapfel-Gasser-Ogden", 1, {"lines": [*_values(values), *axes]})


def _withheld(term: Term) -> str:
    if is_built_in(term.model) or any(_own_forms([term])):
        return ""
    return (
        "it takes short formulas in I1 and I2, and differentiates only some shapes of them "
        "soundly (see docs/export.md)"
    )


def _element(tag: str, kind: str, children: Sequence[str], attributes: str = "") -> list[str]:
    return [f'<{tag}{attributes} type="{kind}">', *(f"  {line}" for line in children), f"</{tag}>"]


def _values(values: Mapping[str, object]) -> list[str]:
    """An element for each value that is not None."""
    return [f"<{tag}>{value}</{tag}>" for tag, value in values.items() if value is not None]


# FEBio's own Yeoh and Arruda-Boyce are left out: their stresses are not those of their energies.
SOLVER = Solver(
    write,
    forms={"gent": 1, "ogden": 6, "hyperfoam": 6},
    against_ratios=lambda ratios: "its foam has a Poisson's ratio of 0" if any(ratios) else "",
    own_forms=_own_forms,
    adds=True,
    fibres="it takes k1 and k2 above 0 and kappa from 0 to 1/3, in a matrix that it can express",
    withheld=_withheld,
    laws={"prony": 6},
)
