"""`export` writes a result as a solver's card: that of its winner, or of the nearest material."""

import warnings
from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from fpdask.errors import FpdaskError, reject_unknown
from fpdask.export.cards import SOLVERS, card_and_cautions, expressible
from fpdask.findings import Finding
from fpdask.materials.material import Material
from fpdask.wording import option


@runtime_checkable
class Exportable(Protocol):
    """What an exact card takes from a `Result`, which is slow to import."""

    @property
    def material(self) -> Material: ...
    @property
    def unit(self) -> str | None: ...
    @property
    def findings(self) -> Sequence[Finding]: ...


def export(
    result: Exportable | Material,
    format: str,
    *,
    bulk_modulus: float | None = None,
    density: float | None = None,
    name: str = "material",
    nearest: bool = False,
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
        and Ansys need one. It replaces a measured ``theta_vol``. A foam takes none.
    density
        In your model's units, for the formats that hold one.
    name
        The material's name in the card.
    nearest
        If the solver lacks a result's material, write the nearest one that it has. The card and a
        warning then say how well that fits, and how far it is from the winner.

    Raises
    ------
    FpdaskError
        If the solver cannot express the material exactly, unless ``nearest`` is given.
    """
    if not isinstance(result, Exportable | Material):
        raise FpdaskError("expected a result or a material. Read a saved one with Result.load.")
    if nearest not in (None, False, True):
        raise FpdaskError(f"nearest is True or False, not {nearest!r}.")
    if isinstance(result, Material):
        material, unit, findings = result, None, []
    else:
        material, unit, findings = result.material, result.unit, list(result.findings)
    options: dict[str, Any] = {"bulk_modulus": bulk_modulus, "density": density, "name": name}
    if not (nearest and needs_the_nearest(material, format, bulk_modulus)):
        return card_and_cautions(material, unit, findings, format, **options)[0]

    from fpdask.report.nearest import NearestCards  # loads the search
    from fpdask.results.result import Result

    if not isinstance(result, Result):
        raise FpdaskError(
            f"{format} lacks this {material.model}, and {option('nearest')} needs the tests of a "
            "result to say what is near. Give a result of discover. For a material alone, simulate "
            f"the tests that matter, and discover one with {option('solver', format)}."
        )
    card, cautions = NearestCards(result).card_and_cautions(format, **options)
    warnings.warn(cautions[0], stacklevel=2)
    return card


def needs_the_nearest(material: Material, solver: str, bulk_modulus: float | None) -> bool:
    """Whether the solver lacks the material, even with the bulk modulus that was given."""
    reject_unknown([solver], SOLVERS, "format")
    return not expressible(material, solver, isochoric=bulk_modulus is not None)
