"""`export`: a material as a card for a solver, exactly or not at all."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Protocol, runtime_checkable

from fpdask.errors import FpdaskError, positive_number, reject_unknown
from fpdask.export import solvers
from fpdask.export.inelastic import InelasticTerms, instantaneous
from fpdask.export.refusals import refusal
from fpdask.export.solver import Card, Solver
from fpdask.findings import Finding
from fpdask.materials.material import Material, fibre_vectors, formula, instantaneous_modulus
from fpdask.materials.properties import stability

SOLVERS: dict[str, Solver] = {
    file.name: import_module(f"{solvers.__name__}.{file.name}").SOLVER
    for file in iter_modules(solvers.__path__)
}
_SPELLED = str.maketrans(
    {"²": "^2", "±": "+/-", "−": "-", "–": "-", "×": "x", "°": " deg", "µ": "u", "’": "'"}
)


@runtime_checkable
class Result(Protocol):
    """What a card takes from a result."""

    @property
    def material(self) -> Material: ...
    @property
    def unit(self) -> str | None: ...
    @property
    def findings(self) -> Sequence[Finding]: ...


def expressible(material: Material, solver: str) -> bool:
    return not refusal(material, solver, SOLVERS[solver])


def export(
    result: Result | Material,
    format: str,
    *,
    bulk_modulus: float | None = None,
    density: float | None = None,
    name: str = "material",
) -> str:
    """Write a material in a solver's own syntax and conventions.

    Parameters
    ----------
    result
        A result of `discover`, or a `Material`.
    format
        ``abaqus``, ``calculix``, ``ansys``, ``lsdyna``, ``febio`` or ``felupe``.
    bulk_modulus
        In the unit of the parameters. Incompressible data give none, and all solvers but Abaqus
        and Ansys need one. It replaces a measured ``theta_vol``.
    density
        In your model's units, for the formats that hold one.
    name
        The material's name in the card.

    Raises
    ------
    FpdaskError
        If the solver's built-in models cannot express the material exactly.
    """
    if not isinstance(result, Result | Material):
        raise FpdaskError("expected a result or a material. Read a saved one with Result.load.")
    options = format, bulk_modulus, density, name
    if isinstance(result, Material):
        return card_and_cautions(result, None, (), *options)[0]
    return card_and_cautions(result.material, result.unit, result.findings, *options)[0]


def card_and_cautions(
    material: Material,
    unit: str | None,
    findings: Sequence[Finding],
    solver: str,
    bulk_modulus: float | None,
    density: float | None = None,
    name: str = "material",
) -> tuple[str, list[str]]:
    """The card, and what its comments say that the user must not miss."""
    reject_unknown([solver], SOLVERS, "format")
    if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
        raise FpdaskError(f"{name!r} cannot name a material. Use letters, digits and underscores.")
    if reason := refusal(material, solver, SOLVERS[solver], isochoric=bulk_modulus is not None):
        others = ", ".join(other for other in SOLVERS if expressible(material, other))
        raise FpdaskError(reason + f" This one has a card for {others}." * bool(others))
    target, inelastic = SOLVERS[solver], InelasticTerms(material)
    inelastic.check_shares()
    written = instantaneous(material) if target.instantaneous else material
    forms = target.exact_forms(written, isochoric=bulk_modulus is not None)
    measured = stability.bulk_modulus(material)
    bulk = measured if bulk_modulus is None else bulk_modulus
    shear = instantaneous_modulus(material, stability.shear_modulus(material))
    if bulk is None and not target.incompressible:
        raise FpdaskError(
            f"{solver} needs a bulk modulus, which these data do not give. Add --bulk-modulus K, "
            f"in {unit or 'the unit of the stresses'}: {1000 * shear:.3g} makes Poisson's "
            "ratio 0.4995."
        )
    bulk = None if bulk is None else positive_number(bulk, "the bulk modulus")
    density = None if density is None else positive_number(density, "the density")

    cautions = [finding.message for finding in findings if finding.code == "untested"]
    if bulk is None:
        cautions.append(f"Fully incompressible: {target.incompressible}")
    if measured is not None and bulk_modulus is not None:
        cautions.append(
            f"The measured volumetric energy (bulk modulus {measured:.6g}) is replaced by the "
            f"solver's own, with the bulk modulus {bulk:.6g} that was given."
        )
    if target.without_density and density is None:
        cautions.append(target.without_density)
    cautions += target.advice(forms, inelastic)
    texts = _about(material, unit) + cautions
    comments = [
        line for text in texts for line in textwrap.wrap(_ascii(text), 76, break_on_hyphens=False)
    ]
    lines = target.write(Card(forms, inelastic, name, comments, shear, bulk, density))
    return "\n".join(lines) + "\n", cautions


def _about(material: Material, unit: str | None) -> list[str]:
    laws = InelasticTerms(material).described()
    return [
        f"{material.model}, from fpdask",
        f"{'Long-term, undamaged ' * bool(laws)}W = {formula(material, 6)}",
        *(
            f"Fibre {number} along {x:.6g}, {y:.6g}, {z:.6g}, in the axes of the tests"
            for number, (x, y, z) in enumerate(fibre_vectors(material), 1)
        ),
        *laws,
        f"Stresses in {unit}" if unit else "Stresses in the unit of the data",
    ]


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text.translate(_SPELLED))
    return re.sub(r"[^ -~]", "?", " ".join(plain.split()))
