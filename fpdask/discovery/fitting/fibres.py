"""The look-up for fibres: a matrix and fibre terms, on grids that suit the measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.schema import database_in_memory
from fpdask.database.spec import Grid, Spec
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.entries import best_entries
from fpdask.discovery.fitting.fits import Shortlist, is_called_for, ranked, with_neo_hooke
from fpdask.discovery.fitting.grids import (
    LARGEST_EXPONENT,
    gentle,
    gentle_alphas,
    model_grids,
    term_grids,
)
from fpdask.discovery.fitting.ranking import choose
from fpdask.discovery.fitting.refine import polish
from fpdask.discovery.fitting.sums import best_sums
from fpdask.discovery.targets.runs import FibreTarget
from fpdask.discovery.targets.target import Fit, Query
from fpdask.errors import FpdaskError
from fpdask.experiments.homogeneous import TESTS, HomogeneousTests
from fpdask.materials.energies.catalogue import BUILT_IN, FIBRE_MODELS, is_built_in
from fpdask.materials.energies.fibres import NORMAL
from fpdask.materials.energies.model import Model, fibres_of, is_angle, summed, trusted, with_ranges
from fpdask.materials.energies.state import state_of
from fpdask.materials.material import Material, Term, from_terms, has_fibres

_MATRIX = ("neo_hooke", "blatz_ko", "demiray", "holzapfel", "ogden")
_SINGLE_TERMS = [model for model in FIBRE_MODELS.values() if len(model.stiffness) == 1]
_ANGLES = np.arange(-85.0, 91, 5)
_DISPERSIONS = np.array([0, 0.04, 0.08, 0.13, 0.18, 0.23, 0.28])
_POLISHED, _EFFORT = 3, 30
_LOOKUP_POINTS = 400
_LEAST_MATRIX_SHARE = 3e-3  # of the measured stress


@dataclass(frozen=True, eq=False, kw_only=True)
class _Capped(FibreTarget):
    def limits(self, term: Term, name: str) -> tuple[float, float] | None:
        value, is_fibre = term.parameters[name], bool(fibres_of(term.model))
        if name == "angle" and term.model.name.startswith("fibre_") and not _is_sheared(self):
            return value, value
        if name in ("c10", "a") if is_fibre else name in term.model.stiffness:
            return value / 100, value * 1e6  # the matrix must stay
        if name == "alpha" and term.model.name in _MATRIX:
            return value / 100, max(value, _alphas(term.model, self)[int(value > 0)], key=abs)
        if name == "k2" and term.model in _SINGLE_TERMS:
            exponent = _exponents(term, self.experiment)
            return value / 1000, value * min(1000, LARGEST_EXPONENT / max(float(exponent), 1e-9))
        return None


def with_fibres(everything: FibreTarget, choices: Choices) -> Shortlist:
    """Fibres are taken only if the data calls for them."""
    target = _Capped(curves=everything.thinned(2000).curves, weighting=everything.weighting)
    named = choices.named_models(None) if choices.models is not None else []
    if any(fibres_of(m) and m not in _SINGLE_TERMS for m in named) and choices.terms is None:
        return _whole_models(target, choices, named)
    choices = replace(choices, terms=choices.terms or "auto")
    fibres = [m for m in named if fibres_of(m)] or [
        m for m in _SINGLE_TERMS if m.name not in choices.excluded
    ]
    matrix = [m for m in named if not fibres_of(m)]
    matrix = matrix or [BUILT_IN[name] for name in _MATRIX if name not in choices.excluded]
    plain = term_grids(matrix, target.stretches)
    grids = (
        *(gentle(grid, *_alphas(grid.model, target)) for grid in plain),
        *(grid for model in fibres for grid in _grids(model, target, choices)),
    )
    found = _sums(target, choices, grids, Material("neo_hooke", c10=1))
    best = choose(found, choices).winner
    if has_fibres(best.material) and any(
        TESTS[c.quantity].motion[0] == "uniaxial" for c in target.curves
    ):
        again = _sums(target, choices, grids, best.material)  # with the free sides where they go
        found = min(found, again, key=lambda each: choose(each, choices).winner.cost)
        best = choose(found, choices).winner
    isotropic = _sums(
        FibreTarget(curves=target.curves, weighting=target.weighting), choices, plain, None
    )
    rival = choose(isotropic, choices).winner
    if has_fibres(best.material) and is_called_for(best, rival, target):
        return found
    return isotropic


def _query(target: FibreTarget, grids: Sequence[Grid], like: Material | None) -> Query:
    coarse = target.thinned(_LOOKUP_POINTS)
    experiment = replace(coarse.experiment, like=like)
    db = database_in_memory(Spec(experiment, tuple(grids)))
    tame = [
        _exponents(Term(g.model, g.values()), experiment) <= LARGEST_EXPONENT
        if g.model in _SINGLE_TERMS
        else np.ones(g.size, bool)
        for g in grids
    ]
    db["converged"] = db["converged"] & np.concatenate(tame)
    return Query(db, coarse.measured, coarse.root_weights**2)


def _sums(
    target: FibreTarget, choices: Choices, grids: Sequence[Grid], like: Material | None
) -> Shortlist:
    query, models = _query(target, grids, like), list(dict.fromkeys(grid.model for grid in grids))
    most = choices.terms if isinstance(choices.terms, int) else 4
    sums = best_sums(query, target, choices, models, most)
    groups = [_polished(ranked(group, choices), target, choices) for group in sums]
    return Shortlist(target, query, groups, choices.terms, is_refined=True)


def _polished(fits: Sequence[Fit], target: FibreTarget, choices: Choices) -> list[Fit]:
    rough = ranked(
        (polish(fit, target, choices, effort=_EFFORT) for fit in fits[:_POLISHED]), choices
    )
    rough[0] = polish(rough[0], target, choices, effort=3 * _EFFORT)
    plain = with_neo_hooke(rough[0].material) if choices.models is None else None
    if (
        plain
        and len(plain.terms) == len(rough[0].material.terms)
        and "neo_hooke" not in choices.excluded
    ):
        rough.append(polish(target.fit(plain), target, choices, effort=3 * _EFFORT))
    kept = (_tidied(_with_matrix(fit, target)) for fit in rough)
    return [target.fit(material, choices.penalty(material)) for material in kept]


def _with_matrix(fit: Fit, target: FibreTarget) -> Material:
    """Fibres alone may fit best, and leave some modes without stiffness."""
    matrix, *others = fit.material.terms
    if fibres_of(matrix.model) or not others or not all(fibres_of(t.model) for t in others):
        return fit.material
    stresses = fit.predicted - target.predict(from_terms(others))
    share = float(np.linalg.norm(target.root_weights * stresses))
    if not 0 < share < _LEAST_MATRIX_SHARE:
        return fit.material
    raised = {k: matrix.parameters[k] * _LEAST_MATRIX_SHARE / share for k in matrix.model.stiffness}
    return from_terms([replace(matrix, parameters={**matrix.parameters, **raised}), *others])


def _whole_models(target: FibreTarget, choices: Choices, models: list[Model]) -> Shortlist:
    """A grid over all of a model's parameters is coarse, so several of its entries are polished."""
    grids = [
        g
        for m in models
        for g in (
            _grids(m, target, choices) if fibres_of(m) else model_grids([m], target.stretches)
        )
    ]
    if not (allowed := [g.model for g in grids if choices.has_card_for(g.model)]):
        raise FpdaskError(
            f"{choices.solver} has none of these models. Search others, or drop --for."
        )
    query, fits = _query(target, grids, Material("neo_hooke", c10=1)), []
    for model in dict.fromkeys(allowed):
        _, top = best_entries(query, target, replace(choices, top=30), [model])
        fits += _polished(top[::10], target, choices)[:1]
    return Shortlist(target, query, [ranked(fits, choices)], is_refined=True)


def _grids(model: Model, target: FibreTarget, choices: Choices) -> Iterator[Grid]:
    if not is_built_in(model):
        yield from _own_grid(model, target, choices)
        return
    strain = float(target.stretches.max() ** 2 - 1)
    can_disperse = choices.has_card_for(
        model if model not in _SINGLE_TERMS else summed(BUILT_IN["neo_hooke"], model), kappa=0.1
    )
    is_term, power = model in _SINGLE_TERMS, 1 if model.name.endswith("fung") else 2
    shapes = (
        np.geomspace(0.02, 600 if power == 2 else 80, 26)
        if is_term
        else np.geomspace(0.3, 30, 3 if len(model.stiffness) > 2 else 9)
    )
    ratios = np.geomspace(0.1, 10, 3) if len(model.stiffness) > 2 else np.geomspace(0.03, 3000, 11)
    axes: dict[str, Floats] = {}
    for name in sorted(model.parameters, key=lambda name: name.startswith(("k2", "b"))):
        if name in model.stiffness:
            axes[name] = np.ones(1) if name == model.stiffness[0] else ratios
        elif name == "kappa":
            axes[name] = _DISPERSIONS if can_disperse else np.zeros(1)
        else:
            axes[name] = (
                _angles(model, target, choices)
                if name == "angle"
                else shapes / strain ** (power - (name == "b"))
            )
    is_spatial = NORMAL in fibres_of(model) or model.name.startswith("coupling")
    if (choices.fibres == "axes" or not (is_term and is_spatial)) and all(map(len, axes.values())):
        yield Grid(model, axes)


def _angles(model: Model, target: FibreTarget, choices: Choices) -> Floats:
    is_pair, is_frame = "-angle" in fibres_of(model), len(fibres_of(model)) > 1
    if choices.fibres == "axes":
        return np.array(
            []
            if is_pair and model in _SINGLE_TERMS
            else [0.0]
            if is_frame and not is_pair
            else [0.0, 90.0]
        )
    if choices.fibres != "auto":
        given = np.array(choices.fibres, dtype=float)
        is_mirrored = np.isin(-given, given) & (given != 0)
        if model not in _SINGLE_TERMS:
            return np.unique(np.abs(given)) if is_pair else given[:1]
        return given[is_mirrored & (given > 0)] if is_pair else given[~is_mirrored]
    on_axis = _ANGLES % 90 == 0
    if is_pair:
        return _ANGLES[(_ANGLES >= 0) & ~(on_axis & (model in _SINGLE_TERMS))]
    # Only shear in the plane tells one family off the axes from a pair, which is then the likelier.
    return _ANGLES[on_axis | _is_sheared(target)] if model in _SINGLE_TERMS else _ANGLES[::3] + 10


def _is_sheared(target: FibreTarget) -> bool:
    return any(TESTS[curve.quantity].motion[-1] in ((0, 1), (1, 0)) for curve in target.curves)


def _alphas(matrix: Model, target: FibreTarget) -> tuple[float, float]:
    """The range of ``alpha`` in which a matrix still has some stiffness at rest."""
    low, high = gentle_alphas(matrix, target.stretches)
    return (low / 2, high / 2) if matrix.name == "ogden" else (low, high)


def _own_grid(model: Model, target: FibreTarget, choices: Choices) -> tuple[Grid, ...]:
    """Angles that are given no range come from the choice of fibres."""
    angles = [name for name in model.parameters if is_angle(model, name)]
    ranges = dict(model.ranges)
    if choices.fibres == "axes":
        axes = ("0", "90", NORMAL)[: len(angles)]
        ranges = {name: ranges[name] for name in ranges if name not in angles}
        model = trusted(model.name, model.energy, model.stiffness, axes)
    elif choices.fibres == "auto":
        ranges = dict.fromkeys(angles, _ANGLES[:: len(angles)].tolist()) | ranges
    else:
        ranges |= dict(zip(angles, choices.fibres or (), strict=False))
    return model_grids([with_ranges(model, ranges)], target.stretches)


def _exponents(term: Term, experiment: HomogeneousTests) -> Floats:
    """The largest exponent that a built-in fibre term meets, worked back from its energy."""
    values = {name: np.asarray(value)[..., None] for name, value in term.parameters.items()}
    factor = values["k2"] * (values["k2"] if term.model.name.endswith("fung") else 2) / values["k1"]
    peaks = []
    for path in experiment.paths:
        gradients = path.gradients[..., :: max(1, path.gradients.shape[-1] // 200)]
        stretches = np.linalg.norm(gradients, axis=0)  # these give I1, which is all that is used
        state = state_of(term.model.energy, fibres_of(term.model), values, stretches, gradients)
        peaks.append(np.log1p(np.abs(factor * state.energy).max(axis=-1)))
    return np.max(peaks, axis=0)


def _tidied(material: Material) -> Material:
    """With each angle from above −90 up to 90, and that of a pair not negative."""

    def tidied(term: Term) -> Term:
        angles = {
            k: 90 - (90 - v) % 180
            for k, v in term.parameters.items()
            if is_angle(term.model, k) and not -90 < v <= 90
        }
        values = {**term.parameters, **angles}
        if fibres_of(term.model) and values.get("kappa", 1) < 1e-5:
            values["kappa"] = 0.0
        if "-angle" in fibres_of(term.model):
            values["angle"] = abs(values["angle"])
        return Term(term.model, values)

    return from_terms(map(tidied, material.terms))
