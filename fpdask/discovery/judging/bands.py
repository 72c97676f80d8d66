"""What a result predicts in every mode, and how far the truth may lie from that."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.storage.open import take_entries
from fpdask.discovery.fitting.fits import Fit
from fpdask.discovery.fitting.prior import MODEL_ERROR, PriorSamples, quantiles, systematic_sample
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.targets.stored import entry_material
from fpdask.discovery.targets.target import Target, simulate_all
from fpdask.experiments.experiment import pool, simulate_each
from fpdask.experiments.homogeneous import HomogeneousTests, nominal_stress
from fpdask.experiments.modes import DIRECTIONAL, TESTS
from fpdask.findings import Finding
from fpdask.materials.material import Material, long_term
from fpdask.materials.paths import MODES
from fpdask.results.records import Prediction

_POINTS = 41
_DRAWS = 60  # from a database's posterior; a 5 % quantile then rests on three
# The band is widened by this share of the stress: the scatter from one specimen to the next, or
# the winner's own misfit up to the second value.
_LEAST_MARGIN, _MOST_MARGIN = 0.04, 0.1
# Towards rest, a test's error is a share of its peak more than of the value. The margin is taken
# of the peak, but of no more than this multiple of the value.
_PEAK_OVER_VALUE = 4
_WIDE = 0.2  # a half-width that would change a design
# The prior's samples give the bands if the best fits within this factor of the winner, plus this.
_MISFIT_FACTOR, _MISFIT_MARGIN = 3, 0.03
_LOADS_OF_THE_LONG_TERM = 12  # enough for a smooth curve without noise
_LIKELIHOOD_EXPONENT = 2  # a rival with twice the misfit then keeps a sixteenth of the weight


def predictions(measured: Target, ranking: Ranking) -> list[Prediction]:
    """The long-term stress in each mode that the winner's symmetry tells apart, with its band."""
    material, target = long_term(ranking.winner.material), ranking.objective.target
    isotropic = ranking.winner.is_isotropic
    # Of two names for one motion, the later and plainer one stays.
    names = MODES if isotropic else (*DIRECTIONAL, *MODES)
    by_motion = {TESTS[name].motion: name for name in names}
    modes = [mode for mode in TESTS if mode in by_motion.values()]
    tested = {mode: target.tested(mode, isotropic=isotropic) for mode in modes}
    loads = {mode: _loads(mode, tested[mode], measured.reach) for mode in modes}
    experiment = HomogeneousTests.of_loads(loads)
    stresses, weights = _likely_stresses(ranking, experiment)
    bounds = (experiment.curves(row) for row in quantiles(stresses, weights, [0.05, 0.95]))
    residuals = ranking.objective.residuals(ranking.winner)
    misfit = residuals.level if residuals.inflation > 1 else 0.0  # and not noise
    margin = np.clip(misfit, _LEAST_MARGIN, _MOST_MARGIN)
    found = []
    for low, high in zip(*bounds, strict=True):
        mode, load = low.quantity, low.load
        model = nominal_stress(material, mode, load)
        size = np.fmin(np.abs(low.value), np.abs(high.value))
        widening = margin * np.fmin(np.nanmax(size), _PEAK_OVER_VALUE * size)
        lower = np.fmin(low.value - widening, model)
        upper = np.maximum(high.value + widening, np.nan_to_num(model, nan=-np.inf))
        found.append(Prediction(mode, tested[mode] is not None, load, model, lower, upper))
    return found


def about_bands(found: list[Prediction], target: Target, winner: Fit) -> Iterator[Finding]:
    """Name each mode whose band is wide, and the test that would narrow it."""
    wide = [each for each in found if each.spread > _WIDE]
    if not winner.is_isotropic and len(wide) > 1:
        widest = max(wide, key=lambda each: each.spread)
        yield Finding(
            "untested",
            f"Untested: {', '.join(each.test for each in wide)}. Materials that fit nearly as "
            f"well differ widely there. A test of {widest.test} would narrow that most.",
        )
        return
    if any(each.test == "pure_shear" for each in wide):  # one test serves both kinds of shear
        wide = [each for each in wide if each.test != "simple_shear"]
    for each in wide:
        name, end = TESTS[each.test].load_name, each.load[-1]
        tested = target.tested(each.test)
        where = f" beyond {name} {tested[1]:.3g}" if tested else ""
        size = f"±{100 * each.spread:.0f} %" if each.spread < 1 else "more than its own size"
        yield Finding(
            "untested",
            f"Untested: {each.test}{where}. Up to {name} {end:.3g} its stress is uncertain by "
            f"{size}. A test of {each.test} to that {name} would narrow it.",
        )


def _loads(mode: str, tested: tuple[float, float] | None, reach: float) -> Floats:
    test = TESTS[mode]
    low, high = tested or (test.rest, test.rest)
    end = reach if test.rest else reach - 1 / reach  # the shear with the same largest stretch
    # Closer together near rest, where the curves bend most.
    loads = test.rest + (max(end, high) - test.rest) * np.linspace(0, 1, _POINTS) ** 1.5
    return np.union1d(loads, np.linspace(low, test.rest, _POINTS // 2))


def _likely_stresses(ranking: Ranking, experiment: HomogeneousTests) -> tuple[Floats, Floats]:
    """The stresses of materials that may be the true one, and their weights."""
    level = ranking.objective.residuals(ranking.winner).level
    samples = ranking.samples
    if ranking.objective.target.is_timed and ranking.evidence is None:
        samples = _like_the_long_term(ranking)
    if samples is not None and samples.misfit < _MISFIT_FACTOR * level + _MISFIT_MARGIN:
        return samples.stresses(experiment), samples.weights
    for library in ranking.winner.plan.libraries_in(ranking.winner.material):
        if (drawn := library.likely_materials(ranking.winner.material)) is not None:
            stresses = simulate_all(experiment, drawn)
            return stresses, np.ones(len(stresses))
    if ranking.evidence is not None:
        pairs = zip(ranking.fits, ranking.probabilities, strict=True)
        likely = [draw for fit, chance in pairs for draw in _draws(ranking, fit.material, chance)]
    else:
        # No model is exact, so all that fit nearly as well have a say.
        fits = [*ranking.fits, *ranking.best_by_count]
        likely = [(fit.material, _weight_of(fit)) for fit in fits]
    # Materials of one model are simulated together, which solves for all their free sides at once.
    likely.sort(key=lambda pair: pair[0].model)
    groups = groupby((long_term(material) for material, _ in likely), key=lambda each: each.model)
    rows = [simulate_each(experiment, list(materials)) for _, materials in groups]
    return np.vstack(rows), np.array([weight for _, weight in likely])


def _weight_of(fit: Fit) -> float:
    """As for the prior's samples, it falls with the squared misfit, beyond any model's error."""
    return (2 * fit.cost + MODEL_ERROR**2) ** -_LIKELIHOOD_EXPONENT


def _like_the_long_term(ranking: Ranking) -> PriorSamples:
    """The prior is of elastic materials, so it is given the winner's relaxed stress as its data."""
    loads = {}
    for curve in pool(ranking.objective.target.curves):
        order = np.argsort(curve.load.reshape(len(curve.load), -1).sum(axis=1))
        rows = np.linspace(0, len(order) - 1, _LOADS_OF_THE_LONG_TERM).astype(int)
        loads[curve.quantity] = curve.load[order[rows]]
    experiment = HomogeneousTests.of_loads(loads)
    stress = simulate_all(experiment, long_term(ranking.winner.material))[0]
    return PriorSamples.given(experiment, stress, np.full(len(stress), 1 / np.linalg.norm(stress)))


def _draws(ranking: Ranking, best: Material, probability: float) -> list[tuple[Material, float]]:
    """Entries of one model in proportion to their likelihood, and how often each was drawn."""
    query, count = ranking.objective.target.query, round(_DRAWS * probability)
    assert ranking.evidence is not None and query is not None
    if not count:
        return []
    by_model, _ = ranking.evidence
    evidence = by_model[best.model]
    drawn, times = systematic_sample(evidence.shares, count)
    entries = take_entries(query.db, evidence.top_entries[drawn])
    data, forces = query.weighted_forces(entries)
    scales = np.linalg.norm(data) / np.linalg.norm(forces, axis=1)
    return [
        (entry_material(entries.isel(entry=row), scale), float(times[row]))
        for row, scale in enumerate(scales)
    ]
