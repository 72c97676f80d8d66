"""The library of isotropic energies: whole models, or their single terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.libraries.grids import coarsened, model_grids, term_grids
from fpdask.discovery.fitting.libraries.library import (
    FURTHEST_SCALE_FACTOR,
    Bounds,
    EnergyLibrary,
    family_of,
)
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.materials.energies.catalogue import BUILT_IN, HYPERFOAM, is_built_in
from fpdask.materials.energies.model import Model, fibres_of, is_law
from fpdask.materials.material import Term, from_terms
from fpdask.materials.properties.polyconvex import ogden_limits

# An exponential that passes e^10 on the data has almost no stiffness over most of the curve. It
# follows the last few points, and explodes beyond them.
LARGEST_EXPONENT = 10.0
# A coarse grid has this many values of its one shape, or of each of two or of more. Refinement
# converges from any of them.
_COARSE_VALUES = {0: 1, 1: 36, 2: 12, 3: 7}
# I2 shows in the data only where it exceeds I1 by this much, as in compression or biaxial tension.
_I2_IS_SEEN = 0.1
# Elsewhere, and without the prior, a term in I2 is a guess that can put the other modes off a
# hundredfold. It has to fit this many times better than a term in I1.
_ODDS_AGAINST_UNSEEN_I2 = 5.0
# Fibres alone often fit best, and leave some modes without stiffness. So a matrix carries at least
# this share of the measured stress, which is too little to spoil a fit.
_LEAST_MATRIX_SHARE = 3e-3
MATRIX_MODELS = [BUILT_IN[n] for n in ("neo_hooke", "blatz_ko", "demiray", "holzapfel", "ogden")]


@dataclass(frozen=True, eq=False, kw_only=True)
class IsotropicLibrary(EnergyLibrary):
    """Energies of the invariants or of the principal stretches."""

    is_matrix: bool = False  # it holds fibres, or inelastic terms act on it
    caps_exponents: bool = False
    distrusts_i2: bool = False

    @classmethod
    def of(
        cls,
        models: Sequence[Model],
        target: HomogeneousTarget,
        choices: Choices,
        *,
        single_terms: bool,
        is_coarse: bool = False,
    ) -> Self:
        """On grids that suit the stretches of the target."""
        grids = (term_grids if single_terms else model_grids)(list(models), target.stretches)
        if is_coarse:
            grids = tuple(part for grid in grids for part in _coarse_parts(grid))
        families = [
            family_of(grid.model, grid.typed.all_values(len(target.measured)), target, choices)
            for grid in grids
        ]
        i2_excess = np.sum(target.stretches**-2.0 - target.stretches**2, axis=0).max()
        is_i2_a_guess = target.is_timed and i2_excess < _I2_IS_SEEN
        return cls(
            target=target,
            choices=choices,
            families=[family for family in families if len(family)],
            has_single_terms=single_terms,
            is_coarse=is_coarse,
            distrusts_i2=single_terms and is_i2_a_guess and choices.select == "plausible",
        )

    def holds(self, model: Model) -> bool:
        return not (is_law(model) or fibres_of(model) or model == HYPERFOAM)

    def can_start_a_sum(self, model: Model) -> bool:
        """Holzapfel's energy has no stiffness at rest, so it is a matrix only if no other is."""
        if not (self.is_matrix and self.has_single_terms and model == BUILT_IN["holzapfel"]):
            return True
        return all(family.model == model for family in self.families)

    def odds_against(self, term: Term) -> Any:
        if not (self.distrusts_i2 and is_built_in(term.model)):
            return 1.0
        values = term.parameters
        in_i2 = (values.get("c01", 0) != 0) | (values.get("alpha", 0) < 0)
        return np.where(in_i2, _ODDS_AGAINST_UNSEEN_I2, 1.0)

    def twin_of(self, term: Term) -> Term | None:
        """In shear the stretches are each other's inverses, which hides an exponent's sign."""
        if term.model != BUILT_IN["ogden"]:
            return None
        return Term(term.model, {**term.parameters, "alpha": -term.parameters["alpha"]})

    def under_the_prior(self) -> Self:
        """A second test restrains a steep term. With only one, nothing else does."""
        is_stored = any(family.positions is not None for family in self.families)
        if self.has_single_terms and len(self.target.tests) == 1 and not is_stored:
            return self.with_capped_exponents()
        return self

    def with_capped_exponents(self) -> Self:
        capped, families = replace(self, caps_exponents=True), []
        for family in self.families:
            low, high = capped._alpha_range(family.model)
            alphas = family.values.get("alpha", np.zeros(len(family)))
            families.append(family.subset((low <= alphas) & (alphas <= high)))
        return replace(capped, families=[family for family in families if len(family)])

    def _alpha_range(self, model: Model) -> tuple[float, float]:
        """The values of ``alpha`` that keep an exponent within its cap on the data."""
        if not (self.caps_exponents and is_built_in(model)):
            return -np.inf, np.inf
        assert isinstance(self.target, HomogeneousTarget)
        stretches = self.target.stretches
        x, logs = np.sum(stretches**2, axis=0).max() - 3, np.log(stretches)
        strains = {
            "ogden": (logs.min(), logs.max()),
            "demiray": (-x, x),
            "holzapfel": (-x, x**2),
        }
        if model.name not in strains:
            return -np.inf, np.inf
        low, high = strains[model.name]
        return float(LARGEST_EXPONENT / low), float(LARGEST_EXPONENT / high)

    def _bounds_of(self, term: Term, name: str) -> Bounds:
        bounds, value = super()._bounds_of(term, name), term.parameters[name]
        if name in term.model.stiffness and self.is_matrix and self.caps_exponents and value > 0:
            alone = self.target.root_weights * self.target.predict(from_terms([term]))
            least = value * _LEAST_MATRIX_SHARE / float(np.linalg.norm(alone))
            return Bounds(least, value * FURTHEST_SCALE_FACTOR)
        if not is_built_in(term.model) or bounds.step is not None:
            return bounds
        if name == "lambda_m":  # a chain that locks before the material is stretched
            return bounds._replace(low=min(value, 1.0))
        if name != "alpha":
            return bounds
        low, high = self._alpha_range(term.model)
        bounds = Bounds(max(bounds.low, low), min(bounds.high, high))
        if self.choices.polyconvex and term.model.name == "ogden":
            negative, positive = ogden_limits(compressible=self.target.experiment.compressible)
            return bounds._replace(low=positive) if value > 0 else bounds._replace(high=negative)
        return bounds


def _coarse_parts(grid: Grid) -> Iterator[Grid]:
    """A fit cannot move an Ogden exponent through zero, so each sign is a family of its own."""
    shapes = sum(len(axis) > 1 for axis in grid.axes.values())
    most = _COARSE_VALUES[min(shapes, max(_COARSE_VALUES))]
    alphas: Floats = np.asarray(grid.axes["alpha"] if grid.model == BUILT_IN["ogden"] else [1.0])
    if alphas.min() > 0:
        yield coarsened(grid, most)
        return
    for part in (alphas[alphas > 0], alphas[alphas < 0]):
        yield coarsened(Grid(grid.model, {**grid.axes, "alpha": part}), most)
