"""The material that a solver has which is nearest to a result's winner.

A result need not come with its measurement, and the weights and options of its search are not
kept. The winner has taken all those in, so the search of ``--for`` is run on the winner's own
stresses: along the tests, and with little weight in the modes that were not tested.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.fits import Objective, by_cost
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.library import has_card_for
from fpdask.discovery.fitting.ranking import check_any_left
from fpdask.discovery.fitting.search import search
from fpdask.discovery.judging.caveats import about_stability
from fpdask.discovery.targets.homogeneous import COARSE_STEP, HomogeneousTarget, sum_of_squares
from fpdask.discovery.targets.runs import downsample, ramp_of
from fpdask.discovery.targets.target import r_squared
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import Curve
from fpdask.experiments.homogeneous import Run, nominal_stress
from fpdask.experiments.modes import BIAXIAL, DIRECTIONAL, TESTS
from fpdask.export.cards import SOLVERS, expressible
from fpdask.export.forms import elastic_parts, energy_uses_volume
from fpdask.findings import Finding
from fpdask.materials.energies.catalogue import BUILT_IN, FIBRE_MODELS, HYPERFOAM
from fpdask.materials.energies.expression import substitute
from fpdask.materials.energies.fibres import NORMAL
from fpdask.materials.energies.foam import is_poisson_ratio
from fpdask.materials.energies.model import VOLUMETRIC, fibres_of, summed, trusted, uses_volume
from fpdask.materials.material import (
    Material,
    Term,
    from_terms,
    has_fibres,
    laws_of,
    long_term,
    values_by_law,
)
from fpdask.materials.paths import MODES
from fpdask.materials.properties.stability import stable_ranges
from fpdask.results.kept_runs import KeptRun, kept_runs, stresses_along
from fpdask.results.records import COMPRESSION
from fpdask.results.result import Result

# The winner is known about ten times better in a test than in a mode that was not tested.
_WEIGHT_OF_AN_UNTESTED_MODE = 0.01
# Those modes end at the tested stretch, or at this multiple of the largest tested stress. Beyond
# that a stiffening winner is a guess, and would outweigh the strains that matter.
BEYOND_THE_PEAK = 3
_SHORT_OF_LOCKING = 0.9  # the share of the way to a locking stretch at which a mode ends
_TRIED_LOADS, _LOADS_OF_A_MODE = 200, 10
# The winner's stresses have no noise, so a few points of each curve, or of each record, will do.
_POINTS_OF_A_CURVE, _POINTS_OF_A_RECORD = 20, 60
_TERMS = 3  # as many Ogden terms or powers as every solver takes
_REFINED_FITS = 2  # of a search on fine grids; refining every rival would gain little
# A specimen with fibres is a sheet, which shows nothing of these modes.
_OUT_OF_PLANE = ("uniaxial_3", "shear_13", "shear_31", "shear_23", "shear_32")
_NEAR_ENOUGH = 0.002  # no test shows a smaller difference, so a simpler material is then kept
# Solvers give these another volumetric energy than fpdask's.
_WITH_ANOTHER_VOLUMETRIC_ENERGY = ("gent", "arruda_boyce")
# The kept points give an R² if the winner, simulated on them again, gives the stresses that it
# gave on the whole record to within this share. Thinning can cut the corners of many cycles.
_SAME_STRESS = 0.02


class Difference(NamedTuple):
    """The largest difference in nominal stress from the winner, and where it is."""

    share: float  # of the winner's largest stress in that test or mode
    stress: float
    where: str


@dataclass(frozen=True, kw_only=True)
class Nearest:
    """A material that a solver has, and how it compares with the winner."""

    material: Material
    r2: float  # against the measured points, or else against the winner's stresses
    winner_r2: float | None  # on the same measured points; None if `r2` is not against those
    points: int  # how many measured points those are
    in_the_tests: Difference | None  # None for a specimen
    in_any_mode: Difference
    reach: float  # the largest stretch of the comparison
    findings: Sequence[Finding]


class _Reference(NamedTuple):
    """A test or a mode in which materials are compared with the winner."""

    name: str
    run: Run
    weight: float
    has_two_tests: bool = False  # so that each stress of a biaxial run counts by itself


class NearestSearch:
    """Finds the nearest material of any solver to one result."""

    def __init__(self, result: Result) -> None:
        self._result, self._winner = result, result.material
        self._fitted = cache(self._fit)

    def __call__(self, solver: str) -> Nearest:
        if not all(np.isfinite(stresses_along(t.run, self._winner)).all() for t in self._tests):
            raise FpdaskError(
                f"this {self._winner.model} locks inside the result's own tests, so nothing can be "
                "near it. If its parameters were edited, correct them."
            )
        has_no_other = has_fibres(self._winner) or not _can_be_compressible(solver)
        if has_no_other and expressible(self._winner, solver, isochoric=True):
            return self._compared(self._winner)  # all that the solver lacks is its volumetric part
        materials, errors = [], []
        for choices in self._choices_for(solver):
            try:
                materials.append(self._shared_or_fitted(choices))
            except FpdaskError as error:  # as where the kept points cannot show a law
                errors.append(error)
                continue
            if self._distance(materials[-1]) < _NEAR_ENOUGH**2:
                break
        if not materials:
            raise FpdaskError(
                f"no material of {solver} could be fitted to this {self._winner.model}: {errors[0]}"
            )
        return self._compared(min(materials, key=self._distance))

    # What is searched

    def _choices_for(self, solver: str) -> Iterator[Choices]:
        """The kinds of material that the winner has, as far as the solver has them too."""
        plain = Choices(solver=solver, select="score")
        if self._result.bulk_modulus is not None:
            plain = replace(plain, exclude=_WITH_ANOTHER_VOLUMETRIC_ENERGY)
        for fibres in _fibres_for(self._winner, solver):
            has_several = sum(bool(fibres_of(t.model)) for t in elastic_parts(self._winner)) > 1
            yield replace(plain, fibres=fibres, terms=_TERMS + 1 if has_several else _TERMS)
        if laws := _laws_for(self._winner, solver):
            yield from (replace(plain, **keywords, terms=_TERMS) for keywords in laws)
        else:
            yield plain  # a whole model may have a negative constant, which no term of a sum has
            yield replace(plain, terms=_TERMS)
        if energy_uses_volume(self._winner):
            ratio = self._result.poisson_ratio
            foam = from_terms([Term(HYPERFOAM, {"mu": 1, "alpha": 2, "nu": ratio})])
            poisson = ratio if is_poisson_ratio(ratio) and expressible(foam, solver) else 0
            yield replace(plain, foam=True, poisson=poisson, terms=_TERMS)

    def _shared_or_fitted(self, choices: Choices) -> Material:
        """Abaqus's material, where the solver takes it, so that a report needs few searches.

        Its sums follow any smooth, isotropic energy about as well as another solver's do.
        """
        solver = str(choices.solver)
        has_its_laws = not choices.viscous or "prony" in SOLVERS[solver].laws
        if choices.fibres is None and has_its_laws:
            material = self._fitted(replace(choices, solver="abaqus"))
            if expressible(material, solver, isochoric=not _can_be_compressible(solver)):
                return material
        return self._fitted(choices)

    def _fit(self, choices: Choices) -> Material:
        """Unless it is a foam, it is fitted at constant volume and given the same bulk modulus."""
        winner = self._winner if choices.foam else _at_constant_volume(self._winner)
        references = self._fitted_on(with_fibres=bool(choices.fibres))
        objective = Objective(_target(winner, references, choices), choices)
        searched = objective.target
        if choices.fibres:
            searched = _target(winner, [_with_fixed_sides(r, winner) for r in references], choices)
        fits = search(searched, choices).fits
        fits = [fit for fit in fits if has_fibres(fit.material) == bool(choices.fibres)]
        check_any_left(fits)
        if not choices.law_options:  # the search has refined a history on this very target
            count = 1 if choices.fibres else _REFINED_FITS
            fits = [refine(objective.again(fit), objective) for fit in fits[:count]]
        material = by_cost(fits)[0].material
        if choices.foam or (bulk_modulus := self._result.bulk_modulus) is None:
            return material
        first, *others = material.terms
        return from_terms([_with(first, **{VOLUMETRIC: bulk_modulus / 2}), *others])

    # Where the two are compared

    def _fitted_on(self, *, with_fibres: bool) -> list[_Reference]:
        """Fibres say so little about other modes that following those would only spoil the fit."""
        if not with_fibres:
            return [*self._tests, *self._modes]
        return self._tests or [each for each in self._modes if each.run.test not in _OUT_OF_PLANE]

    @cached_property
    def _kept(self) -> list[KeptRun]:
        return kept_runs(self._result)

    @cached_property
    def _tests(self) -> list[_Reference]:
        """The runs of a pooled test share its weight."""
        names = [each.tests[0] for each in self._kept]
        references = []
        for each in self._kept:
            has_two_tests = len(each.tests) > 1
            name = each.tests[0].rpartition("_")[0] if has_two_tests else each.tests[0]
            is_whole = has_two_tests and bool(each.is_kept.all())
            references.append(_Reference(name, each.run, 1 / names.count(each.tests[0]), is_whole))
        return references

    @cached_property
    def _reach(self) -> float:
        """The largest stretch that was tested. A result of release 0.1 has no predictions."""
        result = self._result
        if result.predictions:
            return max(each.furthest for each in result.predictions if each.mode.rest)
        if result.specimen is not None:
            return float(1 + np.abs(result.specimen.loads).max() / result.specimen.length)
        strains = (TESTS[each.run.test].logarithmic_strain(each.run.loads) for each in self._kept)
        return float(np.exp(max(np.abs(each).max() for each in strains)))

    @cached_property
    def _modes(self) -> list[_Reference]:
        """Ramps from rest. Those of a material with a history take as long as the tested ones."""
        ends = {COMPRESSION: ("uniaxial", 1 / self._reach)}
        names = {TESTS[name].motion: name for name in (*DIRECTIONAL, *MODES)}.values()
        for name in names if has_fibres(self._winner) else MODES:
            shear = self._reach - 1 / self._reach
            ends[name] = name, self._reach if TESTS[name].rest else shear
            if has_fibres(self._winner) and TESTS[name].motion[-1] == (0, 1):
                ends[f"{name} backwards"] = name, -shear  # which tells one family from a pair
        tested = [each.run for each in self._tests] or [self._ramp("uniaxial", self._reach, np.inf)]
        limit = BEYOND_THE_PEAK * max(np.abs(stresses_along(r, self._winner)).max() for r in tested)
        weight = _WEIGHT_OF_AN_UNTESTED_MODE if self._tests else 1.0
        return [_Reference(name, self._ramp(*end, limit), weight) for name, end in ends.items()]

    def _ramp(self, test: str, end: float, largest_stress: float) -> Run:
        rest = TESTS[test].rest
        shares = np.linspace(0, 1, _TRIED_LOADS + 1)[1:]
        stress = nominal_stress(long_term(self._winner), test, rest + (end - rest) * shares)
        is_beyond = ~(np.abs(stress) <= largest_stress)
        share = shares[np.argmax(is_beyond)] if is_beyond.any() else 1.0
        if not np.isfinite(stress).all():
            share = min(share, _SHORT_OF_LOCKING * shares[np.argmin(np.isfinite(stress))])
        steps = np.linspace(0, 1, _LOADS_OF_A_MODE + 1)
        time = self._duration * steps if laws_of(self._winner) else None
        return Run(test, rest + (end - rest) * share * steps, time)

    @cached_property
    def _duration(self) -> float:
        runs = [each.run for each in self._tests if each.run.time is not None]
        durations = [ramp_of(Curve(r.test, r.loads, r.loads, time=r.time))[1] for r in runs]
        return float(np.median([each for each in durations if each] or [1.0]))

    # How the two compare

    def _both(self, reference: _Reference, material: Material) -> tuple[Floats, Floats]:
        """The winner's stresses, and those of another material."""
        return stresses_along(reference.run, self._winner), stresses_along(reference.run, material)

    def _distance(self, material: Material) -> float:
        """The mean of 1 − R² against the winner, with the weights of the fit."""
        references, total = self._fitted_on(with_fibres=has_fibres(self._winner)), 0.0
        for reference in references:
            winner, other = self._both(reference, material)
            if np.isfinite(winner).all() and winner.any():
                squares = np.mean((other - winner) ** 2 / _spread(winner, reference))
                total += reference.weight * squares
        return float(np.nan_to_num(total / sum(each.weight for each in references), nan=np.inf))

    def _difference(self, references: Sequence[_Reference], material: Material) -> Difference:
        found = []
        for reference in references:
            winner, other = self._both(reference, material)
            if np.isfinite(winner).all() and winner.any():
                gap = float(np.nan_to_num(np.abs(other - winner).max(), nan=np.inf))
                found.append(Difference(gap / float(np.abs(winner).max()), gap, reference.name))
        return max(found)

    def _compared(self, material: Material) -> Nearest:
        references = [*self._tests, *self._modes]
        if self._keeps_the_measurement:
            r2, winner_r2 = self._measured_r2(material), self._measured_r2(self._winner)
        else:
            pairs = (self._both(each, material) for each in self._tests or self._modes)
            r2 = float(np.mean([r_squared(w.ravel(), m.ravel()) for w, m in pairs if w.any()]))
            winner_r2 = None
        ranges = stable_ranges(material, reach=self._reach)
        return Nearest(
            material=material,
            r2=r2,
            winner_r2=winner_r2,
            points=sum(len(each.measured) for each in self._kept),
            in_the_tests=self._difference(self._tests, material) if self._tests else None,
            in_any_mode=self._difference(references, material),
            reach=self._reach,
            findings=list(about_stability(material, ranges, self._reach)),
        )

    @cached_property
    def _keeps_the_measurement(self) -> bool:
        """Whether the kept points are enough to simulate the tests as they were made."""
        for each in self._kept:
            gap = (stresses_along(each.run, self._winner) - each.predicted)[each.is_kept]
            size = np.linalg.norm(each.predicted[each.is_kept])
            if not np.linalg.norm(gap) <= _SAME_STRESS * size:
                return False
        return bool(self._kept)

    def _measured_r2(self, material: Material) -> float:
        """The mean over the tests, as a result's own R² is.

        What thinning changes in the winner's stresses is taken off those of the material too.
        """
        pairs: dict[str, list[Floats]] = {}
        for each in self._kept:
            difference = stresses_along(each.run, material) - stresses_along(each.run, self._winner)
            both = np.stack([each.measured, each.predicted + difference])
            by_test = both.reshape(2, -1, len(each.tests))
            for test, pair in zip(each.tests, np.moveaxis(by_test, -1, 0), strict=True):
                if np.isfinite(pair[0]).all():
                    pairs.setdefault(test, []).append(pair)
        return float(np.mean([r_squared(*np.hstack(each)) for each in pairs.values()]))


def _target(
    material: Material, references: Sequence[_Reference], choices: Choices
) -> HomogeneousTarget:
    """The stresses of a material in the tests and the modes, as if they had been measured."""
    curves, weights = [], []
    for number, reference in enumerate(references):
        run, shares = _thinned(reference.run)
        stress = stresses_along(run, material)
        if np.isfinite(stress).all() and stress.any():
            time = run.time if choices.law_options else None
            curves.append(Curve(run.test, run.loads, stress, f"run {number}", time))
            weights.append((reference.weight * shares / _spread(stress, reference)).ravel())
    if not curves:
        raise FpdaskError("it has no stress within the tested range. Check its parameters.")
    target = HomogeneousTarget.of(curves, "plain", by_run=True, has_clock=bool(choices.viscous))
    return replace(target, weights=np.concatenate(weights), step=COARSE_STEP)


def _with_fixed_sides(reference: _Reference, material: Material) -> _Reference:
    """A uniaxial test as the biaxial one in which the sides narrow as this material's do.

    Solving for the free sides of each candidate makes a search for fibres several times as slow.
    """
    test = TESTS[reference.run.test]
    if test.motion[0] != "uniaxial":
        return reference
    # Along the third axis, the load becomes a pressure on the other two.
    path = test.settled(material, test.path(reference.run.loads))
    return reference._replace(run=Run(BIAXIAL, np.column_stack([path.stretch(0), path.stretch(1)])))


def _thinned(run: Run) -> tuple[Run, Floats]:
    """A run on fewer points, and the share of its points that each stands for."""
    most = _POINTS_OF_A_CURVE if run.time is None else _POINTS_OF_A_RECORD
    shares = np.full(run.loads.shape, 1 / len(run.loads))
    curve, shares = downsample(Curve(run.test, run.loads, run.loads, time=run.time), shares, most)
    return Run(run.test, curve.load, curve.time), shares


def _spread(stress: Floats, reference: _Reference) -> Floats:
    """The variance that R² divides by, for the whole of a run or for each of its two stresses."""
    columns = stress.T if reference.has_two_tests else [stress]
    return np.array([sum_of_squares(each) / len(stress) or np.inf for each in columns])


def _with(term: Term, **values: float) -> Term:
    return Term(term.model, {**term.parameters, **values})


def _at_constant_volume(material: Material) -> Material:
    terms = []
    for term in material.terms:
        model = term.model
        if uses_volume(model):
            energy = substitute(model.energy, {"J": 1})
            model = trusted(
                model.name, energy, model.stiffness, fibres_of(model), parameters=model.parameters
            )
        terms.append(Term(model, {name: term.parameters[name] for name in model.parameters}))
    return from_terms(terms)


def _can_be_compressible(solver: str) -> bool:
    """Whether any of its models has fpdask's volumetric energy."""
    return has_card_for(BUILT_IN["neo_hooke"], solver, compressible=True)


def _fibres_for(winner: Material, solver: str) -> Iterator[str]:
    """Fibres at any angle in the plane, and along the axes if the winner has more than those."""
    fibres = [fibres_of(term.model) for term in winner.terms if fibres_of(term.model)]
    if fibres and has_card_for(FIBRE_MODELS["gasser_ogden_holzapfel"], solver):
        yield "auto"
        if any(NORMAL in each for each in fibres):
            yield "axes"


def _laws_for(winner: Material, solver: str) -> list[dict[str, Any]]:
    """The largest sets of the winner's keywords, such as ``viscous``, that the solver can meet."""
    keywords: list[str] = list(dict.fromkeys(law.option for law in values_by_law(winner)))
    for count in range(len(keywords), 0, -1):
        sets: list[dict[str, Any]] = [
            dict.fromkeys(some, True) for some in combinations(keywords, count)
        ]
        if allowed := [each for each in sets if _has_laws(Choices(**each), solver)]:
            return allowed
    return []


def _has_laws(choices: Choices, solver: str) -> bool:
    return any(
        has_card_for(summed(BUILT_IN["neo_hooke"], *(law.model for law in laws)), solver)
        for laws in choices.law_combinations
    )
