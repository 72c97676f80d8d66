"""Why a solver gets no card for a material."""

from collections.abc import Sequence
from dataclasses import dataclass

from fpdask.export.forms import elastic_parts, elastic_terms, foam_of, is_exponential
from fpdask.export.inelastic import InelasticTerms
from fpdask.export.solver import Solver
from fpdask.materials.energies.model import fibres_of, uses_volume
from fpdask.materials.material import Material
from fpdask.materials.properties import stability
from fpdask.wording import option


@dataclass(frozen=True)
class Refusal:
    """Why there is no card, said without the solver's name so that several can share it."""

    cause: str  # goes on after the solver's name, as in "needs a bulk modulus"
    needs_another_material: bool = True
    remedy: str = ""  # further sentences

    def message(self, solvers: Sequence[str]) -> str:
        """The cause and the remedy, for one solver or for each of several."""
        if len(solvers) == 1:
            subject, search = solvers[0], option("solver", solvers[0])
        else:
            subject, search = "each of them", f"{option('solver')} and its name"
        sentences = [f"{subject} {self.cause}."]
        if self.needs_another_material:
            sentences.append(
                f"Export the result's nearest material with {option('nearest', True)}, or discover "
                f"one that it can express with {search}."
            )
        return " ".join([*sentences, self.remedy]).rstrip()


def inexpressible(material: Material, solver: Solver, *, isochoric: bool = False) -> Refusal | None:
    """Why the solver's built-in models cannot express a material exactly, or None if they can.

    With ``isochoric``, the solver's own volumetric energy may replace the material's.
    """
    cannot = f"cannot express this {material.model} exactly"
    fibres = [term for term in elastic_parts(material) if fibres_of(term.model)]
    if reason := _against_laws(InelasticTerms(material), solver, has_fibres=bool(fibres)):
        return Refusal(f"{cannot}: {reason}")
    if (foam := foam_of(elastic_terms(material))) and not InelasticTerms(material):
        reason = solver.against_foam(foam)
        return Refusal(f"{cannot}: {reason}") if reason else None
    coupled = [term.model.name for term in material.terms if uses_volume(term.model)]
    if coupled and (InelasticTerms(material) or not solver.takes_j):
        only = "without a history" if solver.takes_j else "for hyperfoam terms alone"
        return Refusal(f"{cannot}: {coupled[0]} uses J, and its only such card is {only}")
    if solver.exact_forms(material, isochoric=isochoric):
        return None
    if solver.exact_forms(material, isochoric=True):
        bulk_modulus = float(f"{stability.bulk_modulus(material):.6g}")
        return Refusal(
            f"{cannot}: its volumetric energy is not theta_vol (J - 1)²",
            remedy=f"Or accept its own with {option('bulk_modulus', bulk_modulus)}.",
        )
    if others := [term.model.name for term in fibres if not is_exponential(term)]:
        return Refusal(f"{cannot}: none of its cards is known to have the energy of {others[0]}")
    if reason := next(filter(None, map(solver.withheld, elastic_terms(material))), ""):
        return Refusal(f"{cannot}: {reason}")
    if fibres:
        return Refusal(f"{cannot}: {solver.fibres}")
    return Refusal(f"has no built-in model that expresses {material.model} exactly")


def with_own_bulk_modulus(*, is_foam: bool) -> Refusal:
    """The refusal to give an energy that uses J another bulk modulus."""
    if not is_foam:
        return Refusal(
            "takes the bulk modulus from the energy, since that uses J",
            needs_another_material=False,
            remedy=f"Leave {option('bulk_modulus')} out.",
        )
    return Refusal(
        "takes a foam's bulk modulus from its Poisson's ratio",
        needs_another_material=False,
        remedy=f"Leave {option('bulk_modulus')} out, or discover it with {option('poisson')}.",
    )


def without_bulk_modulus(shear_modulus: float, unit: str | None) -> Refusal:
    """The refusal of a solver that cannot keep the volume constant."""
    return Refusal(
        "needs a bulk modulus, which these data do not give",
        needs_another_material=False,
        remedy=f"Add {option('bulk_modulus', placeholder='K')}, in "
        f"{unit or 'the unit of the stresses'}: {1000 * shear_modulus:.3g} makes Poisson's ratio "
        "0.4995.",
    )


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
