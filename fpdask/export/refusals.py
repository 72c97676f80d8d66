"""Why a solver gets no card for a material."""

from fpdask.export.fibres import is_exponential
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.parts import elastic_parts, elastic_terms
from fpdask.export.solver import Solver
from fpdask.materials.energies.model import fibres_of
from fpdask.materials.material import Material
from fpdask.materials.properties import stability


def refusal(material: Material, name: str, solver: Solver, *, isochoric: bool = False) -> str:
    """The cause and the remedy; nothing if there is an exact card. See `Solver.exact_forms`."""
    remedy = f"Find one that it can with `fpdask discover … --for {name}`"
    cannot = f"{name} cannot express this {material.model} exactly"
    fibres = [term for term in elastic_parts(material) if fibres_of(term.model)]
    if reason := _against_laws(InelasticTerms(material), solver, has_fibres=bool(fibres)):
        return f"{cannot}: {reason}. {remedy}."
    if solver.exact_forms(material, isochoric=isochoric):
        return ""
    if solver.exact_forms(material, isochoric=True):
        return (
            f"{cannot}: its volumetric energy is not theta_vol (J - 1)². {remedy}, or accept its "
            f"own with --bulk-modulus {stability.bulk_modulus(material):.6g}."
        )
    if others := [term.model.name for term in fibres if not is_exponential(term)]:
        return f"{cannot}: no solver's card is known to have the energy of {others[0]}. {remedy}."
    if reason := next(filter(None, map(solver.withheld, elastic_terms(material))), ""):
        return f"{cannot}: {reason}. {remedy}."
    if fibres:
        return f"{cannot}: {solver.fibres}. {remedy}."
    return f"{name} has no built-in model that expresses {material.model} exactly. {remedy}."


def _against_laws(inelastic: InelasticTerms, solver: Solver, *, has_fibres: bool) -> str:
    for law, terms in inelastic.by_law.items():
        if law.name not in solver.laws:
            return f"it has no card that is known to follow the law of fpdask's {law.plural}"
        if len(terms) > solver.laws[law.name]:
            return f"of {law.plural} it takes at most {solver.laws[law.name]}"
    if inelastic and has_fibres:
        return "no card for fibres with a history has been checked"
    options = {law.option for law in inelastic.by_law}
    if options == {"viscous", "mullins"} and not solver.softens_beside_branches:
        return (
            "beside viscous branches, it is not confirmed whether the long-term or the "
            "instantaneous energy drives its Mullins softening"
        )
    return ""
