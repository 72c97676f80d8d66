"""The library of fibre terms, and of whole models that have fibres."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.spec import Grid
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.libraries.grids import model_grids
from fpdask.discovery.fitting.libraries.isotropic import LARGEST_EXPONENT
from fpdask.discovery.fitting.libraries.library import (
    Bounds,
    EnergyLibrary,
    family_of,
    has_card_for,
)
from fpdask.discovery.fitting.residuals import Residuals
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import Target
from fpdask.experiments.modes import TESTS
from fpdask.findings import Code, Finding
from fpdask.materials.energies.catalogue import BUILT_IN, FIBRE_MODELS, allowed_range, is_built_in
from fpdask.materials.energies.fibres import NORMAL
from fpdask.materials.energies.model import Model, fibres_of, is_angle, summed, trusted, with_ranges
from fpdask.materials.energies.state import state_of
from fpdask.materials.material import Material, Term, from_terms, parameter_labels
from fpdask.wording import option

# These have one stiffness and no matrix.
SINGLE_TERMS = [model for model in FIBRE_MODELS.values() if len(model.stiffness) == 1]

# The grids only have to bring refinement into the right valley.
_ANGLES = np.arange(-85.0, 91, 5)
_ANGLE_STEP_OF_A_WHOLE_MODEL = 15  # whose many other parameters leave room for few angles
_DISPERSIONS = np.array([0, 0.04, 0.08, 0.13, 0.18, 0.23, 0.28])
_TYPICAL_CHANGE = {"angle": 30.0, "kappa": 0.1}
_ALIGNED = 1e-5  # a dispersion below this is where a fit stopped on its way to zero
_ON_AN_AXIS = 1.0  # degrees; such fibres are their own mirror image
_RIGHT_ANGLE = 90.0
_ROUNDING_OF_AN_ANGLE = 1e-6  # degrees; a fit that ends this close to an axis is on it
_MIRROR_RISK = 0.01  # of the F-test by which fibres beat their mirror image
# The angle counts as hidden by the dispersion if less than this share of its effect is left, once
# the dispersion may make up for it.
_LEAST_OWN_EFFECT = 0.3
# Where no two tests compare directions, a fibre term is just one more shape of curve, and would
# spoil the modes that were not tested. It has to fit this many times better than the others.
_ODDS_AGAINST_UNSEEN_FIBRES = 10.0
_LEAST_MATRIX_FACTOR = 0.01  # by which a fit may soften the matrix of a whole model
_MOST_POINTS_FOR_EXPONENTS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class FibreLibrary(EnergyLibrary):
    """Energies that depend on directions in the material."""

    keyword: str | None = "fibres"
    explains: frozenset[Code] = frozenset({"anisotropic"})

    is_isotropic = False

    @classmethod
    def of(
        cls,
        models: Sequence[Model],
        target: HomogeneousTarget,
        choices: Choices,
        *,
        single_terms: bool,
    ) -> Self:
        """On grids that suit the stretches of the target, at the angles that the user allows."""
        families = []
        for grid in (grid for model in models for grid in _grids(model, target, choices)):
            values = grid.all_values(len(target.measured))
            if grid.model in SINGLE_TERMS:
                bounded = _exponents(Term(grid.model, values), target) <= LARGEST_EXPONENT
                values = {name: column[bounded] for name, column in values.items()}
            if len(next(iter(values.values()))):
                families.append(family_of(grid.model, values, target, choices))
        return cls(
            target=target,
            choices=choices,
            families=[family for family in families if len(family)],
            has_single_terms=single_terms,
            is_coarse=True,
        )

    def holds(self, model: Model) -> bool:
        return bool(fibres_of(model))

    def can_start_a_sum(self, model: Model) -> bool:
        return model not in SINGLE_TERMS or not self.has_single_terms

    def odds_against(self, term: Term) -> float:
        return 1.0 if self._compares_directions else _ODDS_AGAINST_UNSEEN_FIBRES

    @cached_property
    def _compares_directions(self) -> bool:
        """Whether the tests would show that an isotropic material is alike in two directions."""
        curves = self.target.curves
        if not self.target.is_closed_form or any(curve.load.ndim > 1 for curve in curves):
            return True
        motions = {TESTS[curve.quantity].motion for curve in curves}
        return len({motion[0] for motion in motions}) < len(motions)

    def bounds(self, term: Term) -> dict[str, Bounds]:
        bounds = super().bounds(term)
        if self.choices.fibres not in (None, "auto"):
            bounds = {name: each for name, each in bounds.items() if not is_angle(term.model, name)}
        if is_built_in(term.model) and not _may_disperse(term.model, self.choices.solver):
            bounds.pop("kappa", None)
        return bounds

    def _bounds_of(self, term: Term, name: str) -> Bounds:
        value, model = term.parameters[name], term.model
        # The entries of a stored database are the user's own choice, and so are not restricted.
        target = self.target if self.target.query is None else None
        if is_angle(model, name):
            # Without shear in the plane, a single family off the axes acts like a pair.
            if target and _is_single_family(model) and not _is_sheared(target):
                return Bounds(value, value, _TYPICAL_CHANGE["angle"])
            return Bounds(-np.inf, np.inf, _TYPICAL_CHANGE["angle"])
        bounds = super()._bounds_of(term, name)
        if not is_built_in(model):
            is_stiffness = name in model.stiffness and bounds.step is not None
            return bounds._replace(low=min(value, 0.0)) if is_stiffness else bounds
        if name == "kappa":
            return Bounds(*allowed_range(model, name), _TYPICAL_CHANGE[name])
        if target and name in ("c10", "a") and value > 0:
            return Bounds(value * _LEAST_MATRIX_FACTOR, np.inf)
        if isinstance(target, HomogeneousTarget) and name == "k2" and model in SINGLE_TERMS:
            exponent = max(float(_exponents(term, target)), np.finfo(float).eps)
            return bounds._replace(high=min(bounds.high, value * LARGEST_EXPONENT / exponent))
        return bounds

    def interval(self, term: Term, name: str, half_width: float) -> tuple[float, float]:
        if is_angle(term.model, name) and half_width > _RIGHT_ANGLE:  # which takes in every fibre
            return -np.inf, np.inf
        return super().interval(term, name, half_width)

    def size_of(self, term: Term, name: str) -> float:
        """An angle has no size, and gets findings of its own."""
        return 0.0 if is_angle(term.model, name) else super().size_of(term, name)

    def tidied(self, terms: Sequence[Term]) -> list[Term]:
        """With each angle from above −90° up to 90°, and that of a pair not negative."""
        tidy = []
        for term in terms:
            values = dict(term.parameters)
            for name, value in term.parameters.items():
                if is_angle(term.model, name):
                    axis = _RIGHT_ANGLE * round(value / _RIGHT_ANGLE)
                    angle = axis if abs(value - axis) < _ROUNDING_OF_AN_ANGLE else value
                    values[name] = angle if -90 < angle <= 90 else 90 - (90 - angle) % 180
            if is_built_in(term.model) and values.get("kappa", 1) < _ALIGNED:
                values["kappa"] = 0.0
            if _is_pair(term.model):
                values["angle"] = abs(values["angle"])
            tidy.append(Term(term.model, values))
        return tidy

    def findings(
        self, material: Material, target: Target, sensitivities: Mapping[str, Floats]
    ) -> Iterator[Finding]:
        if self.choices.fibres not in (None, "auto"):
            return
        residuals = Residuals(target, material, target.predict(material))
        for label, (position, name) in parameter_labels(material).items():
            term = material.terms[position]
            angle = abs(term.parameters[name])
            if not is_angle(term.model, name) or _is_on_an_axis(angle):
                continue
            mirrored = _one_sided(material, position, name)
            predicted = target.predict(mirrored)
            if np.isfinite(predicted).all() and not residuals.beats(
                mirrored, predicted, risk=_MIRROR_RISK
            ):
                yield Finding(
                    "fibre_angle",
                    f"The data cannot tell fibres at +{angle:.3g}° from fibres at −{angle:.3g}°, "
                    "or from a pair at both. A shear test in the plane would, or give them with "
                    f"{option('fibres')}.",
                )
            dispersion = label.replace(name, "kappa")
            is_fitted = label in sensitivities and dispersion in sensitivities
            if is_fitted and _is_hidden_by(label, dispersion, sensitivities):
                yield Finding(
                    "fibre_angle",
                    f"The data cannot tell the fibres' angle from their dispersion: {label} and "
                    f"{dispersion} make up for each other. Give the angle with {option('fibres')} "
                    "if it is known.",
                )

    def absence(self, material: Material, fits_well: bool) -> Finding | None:
        solver = self.choices.solver
        models = [summed(BUILT_IN["neo_hooke"], family.model) for family in self.families]
        if solver and not any(has_card_for(model, solver) for model in models):
            reason = f"{solver} has no card for these fibres, so none is fitted. Choose another "
            reason += f"solver, or leave {option('solver')} out."
        elif not self._compares_directions:
            reason = "These tests load the material in only one way, so they cannot show fibres, "
            reason += "and none is fitted. Add a test across the first, or a biaxial one."
        elif self.choices.sparsity:
            reason = f"No fibre term gains enough beside the penalty of {option('sparsity')}, so "
            reason += "none is fitted. Leave that out to see weak fibres."
        elif fits_well:
            reason = "The data shows no fibres, so none is fitted."
        elif solver:
            reason = f"No fibre term that {solver} has fits clearly better, so none is fitted. "
            reason += f"The material may still have fibres: leave {option('solver')} out."
        else:
            reason = "No fibre term that was searched fits clearly better, so none is fitted. The "
            reason += f"material may still have fibres: try more {option('terms')} or other angles."
        return Finding("no_fibres", reason)


def _grids(model: Model, target: HomogeneousTarget, choices: Choices) -> Iterator[Grid]:
    if not is_built_in(model):
        yield from _own_grids(model, target, choices)
        return
    is_out_of_plane = NORMAL in fibres_of(model) or model.name.startswith("coupling")
    if model in SINGLE_TERMS and is_out_of_plane and choices.fibres != "axes":
        return
    shapes, stiffness_ratios = _shapes_and_ratios(model)
    strain = float(target.stretches.max() ** 2 - 1)  # the largest I4 − 1
    axes: dict[str, Floats] = {}
    for name in model.parameters:
        if name in model.stiffness:
            axes[name] = np.ones(1) if name == model.stiffness[0] else stiffness_ratios
        elif name == "kappa":
            axes[name] = _DISPERSIONS if _may_disperse(model, choices.solver) else np.zeros(1)
        elif name == "angle":
            axes[name] = _angles(model, target, choices)
    # The shapes come last, so that they vary from one row to the next.
    for name in (name for name in model.parameters if name not in axes):
        is_linear_in_strain = name == "b" or model.name.endswith("fung")
        axes[name] = shapes / (strain if is_linear_in_strain else strain**2)
    if all(len(axis) for axis in axes.values()):
        yield Grid(model, axes)


def _shapes_and_ratios(model: Model) -> tuple[Floats, Floats]:
    """The exponents at the largest strain, and each further stiffness over the first.

    A single term goes far beyond the cap on exponents, since dispersion lowers its strain. The
    more parameters a model has, the fewer values each can get.
    """
    if model in SINGLE_TERMS:
        return np.geomspace(0.02, 80 if model.name.endswith("fung") else 600, 26), np.ones(1)
    if len(model.stiffness) == 2:
        return np.geomspace(0.3, 30, 9), np.geomspace(0.03, 3000, 11)
    return np.geomspace(0.3, 30, 3), np.geomspace(0.1, 10, 3)


def _angles(model: Model, target: Target, choices: Choices) -> Floats:
    is_term, is_pair = model in SINGLE_TERMS, _is_pair(model)
    if choices.fibres == "axes":
        if is_pair and is_term:
            return np.empty(0)  # a pair along an axis is a single family
        turns_all_axes = len(fibres_of(model)) > 1 and not is_pair
        return np.array([0.0] if turns_all_axes else [0.0, 90.0])
    if choices.fibres != "auto":
        given = np.array(choices.fibres, dtype=float)
        if not is_term:
            return np.unique(np.abs(given)) if is_pair else given[:1]
        is_mirrored = np.isin(-given, given) & (given != 0)
        return given[is_mirrored & (given > 0)] if is_pair else given[~is_mirrored]
    on_an_axis = _ANGLES % 90 == 0
    if is_pair:
        return _ANGLES[(_ANGLES >= 0) & ~(on_an_axis & is_term)]
    if not is_term:
        return _ANGLES[_ANGLES % _ANGLE_STEP_OF_A_WHOLE_MODEL == 0]
    # Only shear in the plane tells one family off the axes from a pair, which is then the likelier.
    return _ANGLES if _is_sheared(target) else _ANGLES[on_an_axis]


def _own_grids(model: Model, target: HomogeneousTarget, choices: Choices) -> tuple[Grid, ...]:
    """The angles of a user's model that have no range come from the choice of fibres."""
    angles = [name for name in model.parameters if is_angle(model, name)]
    ranges = dict(model.ranges)
    if choices.fibres == "axes":
        axes = ("0", "90", NORMAL)[: len(angles)]
        ranges = {name: ranges[name] for name in ranges if name not in angles}
        model = trusted(model.name, model.energy, model.stiffness, axes)
    elif choices.fibres == "auto":
        ranges = dict.fromkeys(angles, _ANGLES[:: len(angles)].tolist()) | ranges
    elif isinstance(choices.fibres, tuple):
        ranges |= dict(zip(angles, choices.fibres, strict=False))
    return model_grids([with_ranges(model, ranges)], target.stretches)


def _is_on_an_axis(angle: float) -> bool:
    beyond_an_axis = angle % _RIGHT_ANGLE
    return min(beyond_an_axis, _RIGHT_ANGLE - beyond_an_axis) < _ON_AN_AXIS


def _is_pair(model: Model) -> bool:
    return "-angle" in fibres_of(model)


def _is_single_family(model: Model) -> bool:
    return model in SINGLE_TERMS and fibres_of(model) == ("angle",)


def _may_disperse(model: Model, solver: str | None) -> bool:
    material = summed(BUILT_IN["neo_hooke"], model) if model in SINGLE_TERMS else model
    return has_card_for(material, solver, kappa=0.1)


def _is_sheared(target: Target) -> bool:
    return any(TESTS[curve.quantity].motion[-1] in ((0, 1), (1, 0)) for curve in target.curves)


def _exponents(term: Term, target: HomogeneousTarget) -> Floats:
    """The largest exponent that a single fibre term meets, worked back from its energy."""
    values = {name: np.asarray(value)[..., None] for name, value in term.parameters.items()}
    denominator = values["k2"] ** 2 if term.model.name.endswith("fung") else 2 * values["k2"]
    runs = target.downsampled(_MOST_POINTS_FOR_EXPONENTS).curves
    gradients = np.concatenate([TESTS[c.quantity].path(c.load).gradients for c in runs], axis=-1)
    stretches = np.linalg.norm(gradients, axis=0)  # not the principal ones, but they give I1
    state = state_of(term.model.energy, fibres_of(term.model), values, stretches, gradients)
    return np.log1p(np.abs(denominator / values["k1"] * state.energy).max(axis=-1))


def _one_sided(material: Material, position: int, name: str) -> Material:
    """With one term's fibres mirrored, or with those of a pair gathered on one side."""
    terms, term = list(material.terms), material.terms[position]
    values = {**term.parameters, name: -term.parameters[name]}
    terms[position] = Term(term.model, values)
    if is_built_in(term.model) and _is_pair(term.model):
        if "c10" in values:
            matrix = {key: values.pop(key) for key in list(values) if key in ("c10", "theta_vol")}
            terms.append(Term(BUILT_IN["neo_hooke"], matrix))
        single = FIBRE_MODELS["fibre_fung" if term.model.name == "pair_fung" else "fibre_exp"]
        terms[position] = Term(single, values | {"k1": 2 * values["k1"]})
    return from_terms(terms)


def _is_hidden_by(angle: str, dispersion: str, sensitivities: Mapping[str, Floats]) -> bool:
    def effect_beyond_all_but(*left_out: str) -> float:
        others = [
            c / (np.linalg.norm(c) or 1) for k, c in sensitivities.items() if k not in left_out
        ]
        matrix, column = np.column_stack(others), sensitivities[angle]
        return float(np.linalg.norm(column - matrix @ np.linalg.lstsq(matrix, column)[0]))

    own_effect = effect_beyond_all_but(angle)
    return own_effect < _LEAST_OWN_EFFECT * effect_beyond_all_but(angle, dispersion)
