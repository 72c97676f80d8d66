"""A material as a card for a solver, exactly or not at all."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

from fpdask.errors import FpdaskError, positive_number, reject_unknown
from fpdask.export import solvers
from fpdask.export.forms import elastic_terms, energy_uses_volume, foam_of
from fpdask.export.inelastic import InelasticTerms, instantaneous
from fpdask.export.refusals import (
    Refusal,
    inexpressible,
    with_own_bulk_modulus,
    without_bulk_modulus,
)
from fpdask.export.solver import Card, Solver
from fpdask.findings import Finding
from fpdask.materials.energies.catalogue import BUILT_IN
from fpdask.materials.energies.fibres import written_direction
from fpdask.materials.material import (
    Material,
    Term,
    fibre_vectors,
    formula,
    from_terms,
    instantaneous_modulus,
)
from fpdask.materials.properties import stability

SOLVERS: dict[str, Solver] = {
    file.name: import_module(f"{solvers.__name__}.{file.name}").SOLVER
    for file in iter_modules(solvers.__path__)
}
_REPEATED = ("untested", "poisson")  # the findings that a card repeats
_SPELLED = str.maketrans(
    {"²": "^2", "±": "+/-", "−": "-", "–": "-", "×": "x", "°": " deg", "µ": "u", "’": "'"}
)


def expressible(material: Material, solver: str, *, isochoric: bool = False) -> bool:
    """Whether the solver's built-in models express the material exactly.

    With ``isochoric``, the solver's own volumetric energy may replace the material's.
    """
    return inexpressible(material, SOLVERS[solver], isochoric=isochoric) is None


def solver_count(material: Material) -> int:
    """How many solvers have a card for the material.

    The solvers that add models up take every built-in isotropic energy. Those are not written out
    here, since FEBio's formulas need sympy, which a search must not wait for.
    """
    stand_in = Term(BUILT_IN["neo_hooke"], {"c10": 1.0})
    plain = from_terms(stand_in if t.model in BUILT_IN.values() else t for t in material.terms)
    return sum(
        expressible(plain if solver.adds else material, name) for name, solver in SOLVERS.items()
    )


def _refusal(
    material: Material, unit: str | None, solver: str, bulk_modulus: float | None
) -> Refusal | None:
    """Why the solver gets no card for this material, or None if it gets one."""
    target = SOLVERS[solver]
    if refusal := inexpressible(material, target, isochoric=bulk_modulus is not None):
        if others := [other for other in SOLVERS if expressible(material, other)]:
            remedy = f"{refusal.remedy} This one has a card for {', '.join(others)}."
            return replace(refusal, remedy=remedy.lstrip())
        return refusal
    return bulk_modulus_refusal(material, unit, solver, bulk_modulus)


def bulk_modulus_refusal(
    material: Material, unit: str | None, solver: str, bulk_modulus: float | None
) -> Refusal | None:
    """Why the solver needs a bulk modulus for this material or takes none, if that is so."""
    if bulk_modulus is not None and energy_uses_volume(material):
        return with_own_bulk_modulus(is_foam=foam_of(elastic_terms(material)) is not None)
    InelasticTerms(material).check_shares()
    has_bulk_modulus = bulk_modulus is not None or stability.bulk_modulus(material) is not None
    if not (has_bulk_modulus or SOLVERS[solver].incompressible):
        shear = instantaneous_modulus(material, stability.shear_modulus(material))
        return without_bulk_modulus(shear, unit)
    return None


def card_and_cautions(
    material: Material,
    unit: str | None,
    findings: Sequence[Finding],
    solver: str,
    *,
    bulk_modulus: float | None,
    density: float | None,
    name: str,
    preface: Sequence[str] = (),
) -> tuple[str, list[str]]:
    """The card, and what its comments say that the user must not miss.

    The cautions of a ``preface`` come before all other comments.
    """
    reject_unknown([solver], SOLVERS, "format")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise FpdaskError(f"{name!r} cannot name a material. Use letters, digits and underscores.")
    if refusal := _refusal(material, unit, solver, bulk_modulus):
        raise FpdaskError(refusal.message([solver]))
    target, inelastic = SOLVERS[solver], InelasticTerms(material)
    written = instantaneous(material) if target.instantaneous else material
    forms = target.exact_forms(written, isochoric=bulk_modulus is not None)
    measured = stability.bulk_modulus(material)
    bulk = measured if bulk_modulus is None else bulk_modulus
    shear = instantaneous_modulus(material, stability.shear_modulus(material))
    bulk = None if bulk is None else positive_number(bulk, "the bulk modulus")
    density = None if density is None else positive_number(density, "the density")

    cautions = [finding.message for finding in findings if finding.code in _REPEATED]
    if bulk is None:
        cautions.append(f"Fully incompressible: {target.incompressible}")
    if measured is not None and bulk_modulus is not None:
        cautions.append(
            f"The measured volumetric energy (bulk modulus {measured:.6g}) is replaced by the "
            f"solver's own, with the bulk modulus {bulk:.6g}."
        )
    if target.without_density and density is None:
        cautions.append(target.without_density)
    cautions += target.advice(forms, inelastic)
    texts = [*preface, *_about(material, unit), *cautions]
    comments = [
        line for text in texts for line in textwrap.wrap(_ascii(text), 76, break_on_hyphens=False)
    ]
    card = Card(
        forms=forms,
        inelastic=inelastic,
        name=name,
        comments=comments,
        shear_modulus=shear,
        bulk_modulus=bulk,
        density=density,
        uses_volume=energy_uses_volume(material),
    )
    return "\n".join(target.write(card)) + "\n", [*preface, *cautions]


def _about(material: Material, unit: str | None) -> list[str]:
    """The comments at the head of a card, which say what it holds."""
    laws = InelasticTerms(material).described()
    energy = "Long-term, undamaged W" if laws else "W"
    return [
        f"{material.model}, from fpdask",
        f"{energy} = {formula(material, 6)}",
        *(
            f"Fibre {number} along {written_direction(vector)}, in the axes of the tests"
            for number, vector in enumerate(fibre_vectors(material), 1)
        ),
        *laws,
        f"Stresses in {unit}" if unit else "Stresses in the unit of the data",
    ]


def _ascii(text: str) -> str:
    """Text as one line of ASCII, so that it can neither end its comment nor upset a solver."""
    plain = unicodedata.normalize("NFKC", text.translate(_SPELLED))
    return re.sub(r"[^ -~]", "?", " ".join(plain.split()))
