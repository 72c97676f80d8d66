"""Built-in models that are sums, taken apart for solvers that have only the parts."""

from collections.abc import Iterable

from fpdask.export.forms import is_built_in
from fpdask.materials.energies.catalogue import catalogue
from fpdask.materials.energies.model import trusted
from fpdask.materials.material import Material, Term, long_term

_CHAINS = trusted(
    "chains", "gc / 2 * ((1 - d) * (I1 - 3) / (1 - d * (I1 - 3)) + log(1 - d * (I1 - 3)))", ["gc"]
)


def elastic_terms(material: Material) -> list[Term]:
    """The terms of the long-term energy that have any stiffness."""
    return _stiff(long_term(material).terms)


def elastic_parts(material: Material) -> list[Term]:
    return _stiff(part for term in elastic_terms(material) for part in _parts(term))


def _stiff(terms: Iterable[Term]) -> list[Term]:
    return [term for term in terms if any(term.parameters[name] for name in term.model.stiffness)]


def _parts(term: Term) -> list[Term]:
    values = term.parameters

    def part(model: str, **own: float) -> Term:
        return Term(catalogue()[model], own)

    if is_built_in(term, "extended_tube") and values["beta"]:
        gc, d, beta = values["gc"], values["delta"] ** 2, values["beta"]
        chains = Term(_CHAINS, {"gc": gc, "d": d}) if d else part("neo_hooke", c10=gc / 2)
        return [chains, part("ogden", theta=2 * values["ge"] / beta**2, alpha=-beta)]
    if is_built_in(term, "gasser_ogden_holzapfel"):
        pair = {name: values[name] for name in catalogue()["pair_exp"].parameters}
        return [part("neo_hooke", c10=values["c10"]), part("pair_exp", **pair)]
    in_plane = is_built_in(term, "holzapfel_ogden")
    if (in_plane or is_built_in(term, "holzapfel_ogden_3")) and values["b"]:
        f, s, fs = ({"k1": values[f"a_{x}"], "k2": values[f"b_{x}"]} for x in ("f", "s", "fs"))
        angle = values["angle"]
        return [
            part("demiray", theta=values["a"] / (2 * values["b"]), alpha=values["b"]),
            part("fibre_exp", **f, kappa=0, angle=angle),
            part("fibre_exp" if in_plane else "normal_exp", **s, kappa=0, angle=angle + 90),
            part("coupling_12" if in_plane else "coupling_13", **fs, angle=angle),
        ]
    return [term]
