"""The library of foams: terms of Hill and Storåkers's energy, which share one Poisson's ratio.

With one ratio, the free sides do not depend on the terms, so their stresses add up. That ratio is
the user's, or that of the measured sides. Otherwise it is 0, unless another fits clearly better.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.libraries.grids import model_grids
from fpdask.discovery.fitting.libraries.library import (
    Bounds,
    EnergyLibrary,
    family_of,
)
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.sides import measured_sides
from fpdask.discovery.targets.target import Target
from fpdask.errors import FpdaskError
from fpdask.experiments.modes import TESTS
from fpdask.findings import Code, Finding
from fpdask.materials.energies.catalogue import HYPERFOAM
from fpdask.materials.energies.model import Model
from fpdask.materials.material import Material, Term, from_terms, material_of
from fpdask.materials.properties.polyconvex import LEAST_FOAM_EXPONENT
from fpdask.wording import option

# Exponents of either sign. Below the first, a term no longer changes its shape. The second is
# twice what foams need at the most, and binds only where the strains are too small to limit it.
_LEAST_EXPONENT, _MOST_EXPONENT = 0.05, 40.0
# Of exponent × logarithmic strain. It is twice a rubber's, since a crushed foam stiffens steeply.
_LARGEST_POWER = 20.0
_EXPONENTS = 40  # of each sign; refinement converges from any of them
# Beyond these a foam has next to no bulk modulus, or is incompressible for all purposes.
_LEAST_RATIO, _MOST_RATIO = -0.9, 0.499
_STARTING_RATIOS = (0.15, 0.35)  # a fit reaches any positive ratio from one of these
_RATIO_STEP = 0.1  # a typical change of the ratio in a fit
_AT_THE_BOUND = 1e-5  # least squares stays inside its bounds by about a tenth of this
_TRIED_RATIOS = np.append(np.arange(20) / 40, 0.49)
# A ratio fits nearly as well if it costs no more R² than this, which a plot hardly shows.
_NEGLIGIBLE_R2 = 0.005
_SAME_RATIO = 0.05  # measured ratios of one foam differ by this much from specimen to specimen
# A foam is as likely as (misfit² + error²) to a negative power: no model is exact, and each test
# holds about six independent numbers.
_MODEL_ERROR, _POWER_PER_TEST = 0.02, 3
_LIKELY_FOAMS = 400  # a 5 % quantile then rests on twenty


class _Ratio(NamedTuple):
    """A Poisson's ratio to start from, how far a fit may move it, and where it comes from."""

    start: float
    low: float
    high: float
    source: Literal["given", "measured", "stresses"]

    @property
    def is_free(self) -> bool:
        return self.low < self.high


_ANY_RATIO = _Ratio(0.0, 0.0, _MOST_RATIO, "stresses")


@dataclass(frozen=True, eq=False, kw_only=True)
class FoamLibrary(EnergyLibrary):
    """Terms of ``hyperfoam``. Without families, it judges the entries of a stored database."""

    ratio: _Ratio = _ANY_RATIO
    has_single_terms: bool = True
    explains: frozenset[Code] = frozenset({"compressible"})

    @classmethod
    def for_each_ratio(
        cls, model: Model, target: HomogeneousTarget, choices: Choices
    ) -> list[Self]:
        """A library for each Poisson's ratio that the search starts from."""
        exponents, ratios = _exponents_for(target), _ratios(target, choices)
        if model.ranges:
            [grid] = model_grids([model], target.stretches)
            exponents, own = np.asarray(grid.axes["alpha"]), np.asarray(grid.axes["nu"])
            if ratios[0].source == "stresses":
                low, high = float(own.min()), float(own.max())
                ratios = [
                    _Ratio((low + high) / 2, low, high, "stresses" if low < high else "given")
                ]
        libraries = []
        for ratio in ratios:
            # A fit cannot move an exponent through zero, so each sign is a family of its own.
            signs = exponents[exponents > 0], exponents[exponents < 0]
            families = [
                family_of(HYPERFOAM, _values(part, ratio.start), target, choices)
                for part in signs
                if len(part)
            ]
            if choices.allows(Material(HYPERFOAM, mu=1, alpha=2, nu=ratio.start)):
                usable = [family for family in families if len(family)]
                libraries.append(
                    cls(
                        target=target, choices=choices, families=usable, is_coarse=True, ratio=ratio
                    )
                )
        if not libraries:
            keyword = "polyconvex" if choices.polyconvex and ratios[0].start < 0 else "solver"
            raise FpdaskError(
                f"{option(keyword)} allows no foam with a Poisson's ratio of "
                f"{ratios[0].start:.3g}. Leave it out, or give {option('poisson', 0)}."
            )
        return libraries

    def holds(self, model: Model) -> bool:
        return model == HYPERFOAM

    def can_start_a_sum(self, model: Model) -> bool:
        return True

    def common(self) -> tuple[str, ...]:
        return ("nu",) if self.ratio.is_free else ()

    def parameter_count(self, term: Term) -> int:
        return len(self.bounds(term))

    def bounds(self, term: Term) -> dict[str, Bounds]:
        bounds, alpha = super().bounds(term), term.parameters["alpha"]
        least = LEAST_FOAM_EXPONENT if self.choices.polyconvex else _LEAST_EXPONENT
        most = np.max(np.sign(alpha) * self._exponents) if self.families else _MOST_EXPONENT
        low, high = sorted(np.copysign([min(least, abs(alpha)), max(most, abs(alpha))], alpha))
        bounds["alpha"] = Bounds(low, high)
        nu = term.parameters["nu"]
        bounds["nu"] = Bounds(min(nu, self.ratio.low), max(nu, self.ratio.high), _RATIO_STEP)
        if not self.ratio.is_free:
            del bounds["nu"]
        return bounds

    def terms(self, candidates: Sequence[Term], amplitudes: Sequence[float]) -> list[Term]:
        """Terms from the grid take the ratio of those that have been refined."""
        ratios = [term.parameters["nu"] for term in candidates]
        nu = max(ratios, key=lambda ratio: abs(ratio - self.ratio.start), default=0.0)
        terms = super().terms(candidates, amplitudes)
        return [Term(term.model, {**term.parameters, "nu": nu}) for term in terms]

    def tidied(self, terms: Sequence[Term]) -> list[Term]:
        """With falling exponents, and with a ratio of 0 where a fit has run up against that."""
        if self.ratio.is_free and all(abs(t.parameters["nu"]) < _AT_THE_BOUND for t in terms):
            terms = [Term(term.model, {**term.parameters, "nu": 0.0}) for term in terms]
        return sorted(terms, key=lambda term: -term.parameters["alpha"])

    def interval(self, term: Term, name: str, half_width: float) -> tuple[float, float]:
        if name != "nu" or self.ratio.is_free:
            return super().interval(term, name, half_width)
        ratios = self._possible_ratios(term.parameters["nu"])
        return ratios.min(), ratios.max()

    def size_of(self, term: Term, name: str) -> float:
        """Poisson's ratio has a finding of its own."""
        return 0.0 if name == "nu" else super().size_of(term, name)

    def findings(
        self, material: Material, target: Target, sensitivities: Mapping[str, Floats]
    ) -> Iterator[Finding]:
        if not isinstance(target, HomogeneousTarget):
            return
        nu, sides = material.terms[0].parameters["nu"], measured_sides(target.originals)
        if sides is not None and sides.scatter > _SAME_RATIO:
            yield Finding(
                "poisson",
                "The measured lateral_stretch does not follow one Poisson's ratio: it scatters by "
                f"{sides.scatter:.2g} about {sides.ratio:.2g}. The material has {nu:.2g}.",
            )
        elif sides is not None and abs(sides.ratio - nu) > _SAME_RATIO:
            yield Finding(
                "poisson",
                f"The measured lateral_stretch gives a Poisson's ratio of {sides.ratio:.2g}, and "
                f"the material has {nu:.2g}.",
            )
        elif sides is None and self.families and self.ratio.source == "stresses":
            how = "was fitted to the stresses as" if self.ratio.is_free else "is assumed to be"
            yield Finding(
                "poisson",
                f"Poisson's ratio was not measured, and {how} {nu:.2g}. "
                f"{self._about_the_stresses()} It matters most where the foam is confined. Add a "
                f"column lateral_stretch, or give {option('poisson', placeholder='NU')}.",
            )
        elif self.families and nu > self._ratios_that_fit[-1] + _SAME_RATIO:
            yield Finding(
                "poisson",
                f"The stresses need a lower Poisson's ratio than the {nu:.2g} that was "
                f"{self.ratio.source}. {self._about_the_stresses()} Set one with "
                f"{option('poisson', placeholder='NU')}.",
            )

    def _about_the_stresses(self) -> str:
        low, high = self._ratios_that_fit[[0, -1]]
        if low == high:
            return f"The stresses fit well only near {low:.2g}."
        return (
            f"The stresses only bound it: any value from {low:.2g} to {high:.2g} can fit them to "
            f"within {_NEGLIGIBLE_R2} in R²."
        )

    def likely_materials(self, material: Material) -> Material | None:
        """Foams of two terms, with any exponents and any possible ratio, drawn by their misfit."""
        if not self.families:
            return None
        ratios = self._possible_ratios(material.terms[0].parameters["nu"])
        first, second = np.triu_indices(len(self._exponents), 1)
        fits = [
            _fits_of_pairs(self._stresses(nu) * self.target.root_weights, self._data, first, second)
            for nu in ratios
        ]
        first_mu, second_mu, misfits = np.hstack(fits)
        if np.isinf(misfits).all():
            return None
        relative = (misfits + _MODEL_ERROR**2) / (misfits.min() + _MODEL_ERROR**2)
        shares = np.cumsum(relative ** (-_POWER_PER_TEST * self.target.branches))
        evenly = (np.arange(_LIKELY_FOAMS) + 0.5) / _LIKELY_FOAMS
        drawn = np.searchsorted(shares, evenly * shares[-1])
        ratio, pair = np.divmod(drawn, len(first))
        return from_terms(
            Term(
                HYPERFOAM,
                {"mu": mu[drawn], "alpha": self._exponents[at[pair]], "nu": ratios[ratio]},
            )
            for mu, at in ((first_mu, first), (second_mu, second))
        )

    def _possible_ratios(self, nu: float) -> Floats:
        """The ratios that the true material may have, given that of the fit."""
        assert isinstance(self.target, HomogeneousTarget)
        if self.ratio.source == "stresses":
            return np.union1d(self._ratios_that_fit, nu)
        sides = measured_sides(self.target.originals)
        if sides is None or self.ratio.source == "given":
            return np.array([nu])
        return np.union1d(_about(sides.ratio, sides.scatter), nu)

    @cached_property
    def _ratios_that_fit(self) -> Floats:
        """The ratios at which some sum of terms follows the stresses nearly as well as at any."""
        from scipy.optimize import nnls

        r2 = []
        for nu in _TRIED_RATIOS:
            stresses = self._stresses(nu)
            stresses /= np.linalg.norm(stresses * self.target.root_weights, axis=1, keepdims=True)
            columns = stresses * self.target.root_weights
            # Neighbouring columns are nearly alike, which takes more steps than SciPy expects.
            amplitudes, _ = nnls(columns.T, self._data, maxiter=100 * len(columns))
            r2.append(np.mean(list(self.target.r2_by_test(amplitudes @ stresses).values())))
        return _TRIED_RATIOS[np.array(r2) >= max(r2) - _NEGLIGIBLE_R2]

    @cached_property
    def _exponents(self) -> Floats:
        assert isinstance(self.target, HomogeneousTarget)
        return _exponents_for(self.target)

    @cached_property
    def _data(self) -> Floats:
        return self.target.root_weights * self.target.measured

    def _stresses(self, nu: float) -> Floats:
        """The stress of a term with each exponent, for a mu of 1."""
        values = {"mu": 1.0, "alpha": self._exponents, "nu": nu}
        return self.target.predict_each(material_of(HYPERFOAM, values))


def _values(exponents: Floats, nu: float) -> dict[str, Floats]:
    return {"mu": np.ones(len(exponents)), "alpha": exponents, "nu": np.full(len(exponents), nu)}


def _exponents_for(target: HomogeneousTarget) -> Floats:
    """Of both signs, as far as no driven stretch to their power passes its limit."""
    driven = []
    for run in target.curves:
        strains = TESTS[run.quantity].logarithmic_strain(run.load).ravel()
        is_shear = TESTS[run.quantity].load_name == "shear"  # which stretches and shortens alike
        driven += [strains, -strains] if is_shear else [strains]
    signed = []
    for sign in (1, -1):
        strain = max(np.max(sign * np.concatenate(driven)), _LARGEST_POWER / _MOST_EXPONENT)
        # They are even near zero, where a term changes slowly, and logarithmic beyond.
        first, last = np.arcsinh([_LEAST_EXPONENT, _LARGEST_POWER / strain])
        signed.append(sign * np.sinh(np.linspace(first, last, _EXPONENTS)))
    return np.concatenate(signed)


def _ratios(target: HomogeneousTarget, choices: Choices) -> list[_Ratio]:
    if (given := choices.poisson) is not None:
        return [_Ratio(given, given, given, "given")]
    if (sides := measured_sides(target.originals)) is not None:
        # Where the sides follow no one ratio, the stresses choose among those that they show.
        play = sides.scatter if sides.scatter > _SAME_RATIO else 0.0
        low, nu, high = _about(sides.ratio, play).tolist()
        return [_Ratio(nu, low, high, "measured")]
    free = [_ANY_RATIO._replace(start=start) for start in _STARTING_RATIOS]
    return [_ANY_RATIO._replace(high=0.0), *free]


def _about(ratio: float, scatter: float) -> Floats:
    """A measured ratio between the ends of its scatter, as far as a foam can have them."""
    return np.clip([ratio - scatter, ratio, ratio + scatter], _LEAST_RATIO, _MOST_RATIO)


@np.errstate(all="ignore")
def _fits_of_pairs(columns: Floats, data: Floats, first: Ints, second: Ints) -> Floats:
    """For pairs of columns: both amplitudes, and the squared misfit that they leave of unit data.

    Where one amplitude would be negative, the pair stands for no foam and its misfit is infinite.
    """
    products, along = columns @ columns.T, columns @ data
    aa, ab, bb = products[first, first], products[first, second], products[second, second]
    determinant = aa * bb - ab**2
    of_first = (bb * along[first] - ab * along[second]) / determinant
    of_second = (aa * along[second] - ab * along[first]) / determinant
    misfits = np.abs(1 - of_first * along[first] - of_second * along[second])
    is_foam = (of_first > 0) & (of_second > 0) & np.isfinite(misfits)
    return np.array([of_first, of_second, np.where(is_foam, misfits, np.inf)])
