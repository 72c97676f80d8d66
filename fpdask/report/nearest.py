"""The card of the nearest material that a solver has, and the words that label it so."""

import math
from collections.abc import Iterator

from fpdask.discovery.nearest import BEYOND_THE_PEAK, Difference, Nearest, NearestSearch
from fpdask.errors import FpdaskError
from fpdask.export.cards import bulk_modulus_refusal, card_and_cautions, expressible
from fpdask.materials.material import Material, has_fibres, values_by_law
from fpdask.materials.properties.stability import bulk_modulus, poisson_ratio, shear_modulus
from fpdask.results.result import Result
from fpdask.wording import counted

_SAME_BULK_MODULUS = 0.1  # few tests give a bulk modulus more closely than this


class NearestCards:
    """Writes the cards of one result for the solvers that lack its winner."""

    def __init__(self, result: Result) -> None:
        self._result, self._search = result, NearestSearch(result)

    def card_and_cautions(
        self,
        solver: str,
        *,
        bulk_modulus: float | None,
        density: float | None = None,
        name: str = "material",
    ) -> tuple[str, list[str]]:
        """The first caution says that it is another material, and how well that does."""
        result = self._result
        if refusal := bulk_modulus_refusal(result.material, result.unit, solver, bulk_modulus):
            raise FpdaskError(refusal.message([solver]))
        nearest = self._search(solver)
        has_own_volume = bulk_modulus is None and not expressible(nearest.material, solver)
        sentences = [*_what_it_is(nearest, result, solver), *_how_near(nearest, result)]
        if nearest.material == result.material:
            sentences = [
                f"This is another material than the winner: {solver} has its {result.model}, but "
                "only with another volumetric energy. At constant volume the stresses are the same "
                "(R² 1, no difference). They part at large changes of volume, by an amount that is "
                "not worked out here."
            ]
        elif has_own_volume:
            sentences.append(
                f"These figures leave out that {solver} has another volumetric energy, which "
                "shows at large changes of volume."
            )
        return card_and_cautions(
            nearest.material,
            result.unit,
            result.findings,
            solver,
            bulk_modulus=result.bulk_modulus if has_own_volume else bulk_modulus,
            density=density,
            name=name,
            preface=[" ".join(sentences), *(finding.message for finding in nearest.findings)],
        )


def _what_it_is(nearest: Nearest, result: Result, solver: str) -> Iterator[str]:
    yield (
        f"This is another material than the winner: {solver} lacks that {result.model}, and this "
        f"{nearest.material.model} is the nearest that was found for it."
    )
    kept = _behaviours(nearest.material)
    if lost := [words for key, words in _behaviours(result.material).items() if key not in kept]:
        yield f"It has no {' and no '.join(lost)}."
    if result.bulk_modulus is not None and (bulk := bulk_modulus(nearest.material)):
        # The tests and modes have free sides, so their figures hardly show this.
        factor = bulk / result.bulk_modulus
        if not math.isclose(factor, 1, rel_tol=_SAME_BULK_MODULUS):
            ratio = poisson_ratio(shear_modulus(nearest.material), bulk)
            yield (
                f"Its bulk modulus is {factor:.2g} times the winner's, and its Poisson's ratio "
                f"{ratio:.2g} in place of {result.poisson_ratio:.2g}, so it differs more than the "
                "figures below say wherever it is confined."
            )


def _behaviours(material: Material) -> dict[str, str]:
    """What a material has beyond isotropic elasticity: words for it, by the keyword that asks."""
    words = {"viscous": "viscous branches", "mullins": "Mullins softening"}
    found: dict[str, str] = {law.option: words[law.option] for law in values_by_law(material)}
    return found | {"fibres": "fibres"} if has_fibres(material) else found


def _how_near(nearest: Nearest, result: Result) -> Iterator[str]:
    """Its R² with what that is taken against, and its largest differences from the winner."""
    r2, modes = _r2(nearest.r2), f"the homogeneous modes up to a stretch of {nearest.reach:.3g}"
    if nearest.winner_r2 is not None:
        yield (
            f"Its R² is {r2} against the {counted(nearest.points, 'measured point')} that the "
            f"result keeps, where the winner's is {_r2(nearest.winner_r2)}."
        )
    else:
        where = modes if nearest.in_the_tests is None else "the tests"
        yield f"Its R² is {r2} against the winner's stresses in {where}, not against the data."
    in_any_mode = _difference(nearest.in_any_mode, result.unit)
    if nearest.in_the_tests is None:
        yield f"Its largest difference in stress from the winner is {in_any_mode}."
        return
    in_the_tests = _difference(nearest.in_the_tests, result.unit)
    yield f"In the tests, its largest difference in stress from the winner is {in_the_tests}."
    if nearest.in_any_mode.share > nearest.in_the_tests.share:
        yield f"In {modes}, or to {BEYOND_THE_PEAK} times the tested stress, it is {in_any_mode}."


def _r2(value: float) -> str:
    """A fit that is not exact is never shown as 1."""
    if 0.9999 < value < 1:
        return "above 0.9999"
    return f"{value:.4f}" if value > -10 else "below -10"


def _difference(difference: Difference, unit: str | None) -> str:
    if not math.isfinite(difference.share):
        return f"unbounded, as it locks in {difference.where}"
    share = float(f"{difference.share:.2g}")
    size = f"{share:,.0f} times" if share >= 10 else f"{100 * share:.3g} % of"
    stress = f"{difference.stress:.3g} {unit or ''}".rstrip()
    return f"{size} the peak ({stress}, in {difference.where})"
