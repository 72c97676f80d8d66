"""What a result predicts in every mode, and how far the truth may lie from that."""

from itertools import groupby

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.storage.open import take_entries
from fpdask.discovery.fitting.populations import PRIORS
from fpdask.discovery.fitting.prior import PriorSamples, quantiles, systematic_sample
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.targets.stored import entry_material
from fpdask.discovery.targets.target import Target, simulate_all
from fpdask.experiments.experiment import pool, simulate_each
from fpdask.experiments.homogeneous import HomogeneousTests, Run, nominal_stress
from fpdask.experiments.modes import DIRECTIONAL, TESTS
from fpdask.materials.material import Material, long_term
from fpdask.materials.paths import MODES
from fpdask.results.records import COMPRESSION, Prediction

_POINTS = 41
_DRAWS = 60  # from a database's posterior; a 5 % quantile then rests on three
# The band is widened by the prior's scatter between specimens, or by the winner's own misfit up to
# this share of the stress.
_MOST_MISFIT = 0.1
# Towards rest, a test's error is a share of its peak more than of the value. The margin is taken
# of the peak, but of no more than this multiple of the value.
_PEAK_OVER_VALUE = 4
# The prior's samples give the bands if the best fits within this factor of the winner, plus this.
_MISFIT_FACTOR, _MISFIT_MARGIN = 3, 0.03
_LOADS_OF_THE_LONG_TERM = 12  # enough for a smooth curve without noise
_LIKELIHOOD_EXPONENT = 2  # a rival with twice the misfit then keeps a sixteenth of the weight
_SAME_STRESS = 1e-6  # relative; a twin that is this close fits the data exactly as well


def predictions(
    measured: Target, ranking: Ranking, samples: PriorSamples | None
) -> list[Prediction]:
    """The long-term stress in each mode that the winner's symmetry tells apart, with its band.

    ``samples`` are those that `samples_for_bands` gives.
    """
    material, target = long_term(ranking.winner.material), ranking.objective.target
    isotropic = ranking.winner.is_isotropic
    # Of two names for one motion, the later and plainer one stays.
    names = MODES if isotropic else (*DIRECTIONAL, *MODES)
    by_motion = {TESTS[name].motion: name for name in names}
    runs, tested_to = {}, {}
    for mode in (mode for mode in TESTS if mode in by_motion.values()):
        rest = TESTS[mode].rest
        low, high = target.tested(mode, isotropic=isotropic) or (rest, rest)
        runs[mode] = Run(mode, _loads(mode, low, high, measured.reach))
        furthest = high if rest else max(high, -low)  # a shear may have either sign
        tested_to[mode] = furthest if furthest != rest else None
    least, _ = target.tested("uniaxial", isotropic=isotropic) or (1.0, 1.0)
    runs[COMPRESSION] = Run("uniaxial", _from_rest(1, min(least, 1 / measured.reach))[:0:-1])
    tested_to[COMPRESSION] = least if least < 1 else None

    experiment = HomogeneousTests(runs)
    bounds = quantiles(*_likely_stresses(ranking, samples, experiment), [0.05, 0.95])
    ends = np.cumsum([len(run.loads) for run in runs.values()])[:-1]
    residuals = ranking.objective.residuals(ranking.winner)
    misfit = residuals.level if residuals.inflation > 1 else 0.0  # and not noise
    margin = max(PRIORS[ranking.objective.choices.prior].scatter, min(misfit, _MOST_MISFIT))
    twins, found = _twins(ranking), []
    for (name, run), (low, high) in zip(runs.items(), np.split(bounds, ends, axis=1), strict=True):
        model = nominal_stress(material, run.test, run.loads)
        for twin in twins:
            stress = nominal_stress(twin, run.test, run.loads)
            low, high = np.fmin(low, stress), np.maximum(high, stress)
        lower = np.fmin(low - margin * _size_near(low), model)
        upper = np.maximum(high + margin * _size_near(high), np.nan_to_num(model, nan=-np.inf))
        is_tested = tested_to[name] is not None
        found.append(Prediction(name, is_tested, run.loads, model, lower, upper, tested_to[name]))
    return found


def _size_near(stress: Floats) -> Floats:
    """The stress of which a test's error at each load is a share."""
    return np.fmin(np.fmax.reduce(np.abs(stress)), _PEAK_OVER_VALUE * np.abs(stress))


def _loads(mode: str, low: float, high: float, reach: float) -> Floats:
    """From the lowest load that was tested, to the one with the largest stretch of any test."""
    rest = TESTS[mode].rest
    end = reach if rest else reach - 1 / reach
    return np.union1d(_from_rest(rest, max(end, high)), np.linspace(low, rest, _POINTS // 2))


def _from_rest(rest: float, end: float) -> Floats:
    """Loads that are closer together near rest, where the curves bend most."""
    return rest + (end - rest) * np.linspace(0, 1, _POINTS) ** 1.5


def _twins(ranking: Ranking) -> list[Material]:
    """Other materials that give the very same stresses in the tests, so that no fit can decide."""
    winner, target = ranking.winner, ranking.objective.target
    if not target.is_closed_form or (twin := winner.plan.twin_of(winner.material)) is None:
        return []
    gap = np.linalg.norm(target.root_weights * (target.predict(twin) - winner.predicted))
    return [long_term(twin)] if gap < _SAME_STRESS else []


def samples_for_bands(ranking: Ranking) -> PriorSamples | None:
    """The prior's samples, if it applies to the data and some of them are like the material."""
    samples = ranking.samples
    if ranking.objective.target.is_timed and ranking.evidence is None:
        samples = _like_the_long_term(ranking)
    level = ranking.objective.residuals(ranking.winner).level
    is_alike = samples is not None and samples.misfit < _MISFIT_FACTOR * level + _MISFIT_MARGIN
    return samples if is_alike else None


def _likely_stresses(
    ranking: Ranking, samples: PriorSamples | None, experiment: HomogeneousTests
) -> tuple[Floats, Floats]:
    """The stresses of materials that may be the true one, and their weights."""
    if samples is not None:
        return samples.stresses(experiment), samples.weights
    for library in ranking.winner.plan.libraries_in(ranking.winner.material):
        if (drawn := library.likely_materials(ranking.winner.material)) is not None:
            stresses = simulate_all(experiment, drawn)
            return stresses, np.ones(len(stresses))
    if ranking.evidence is not None:
        pairs = zip(ranking.fits, ranking.probabilities, strict=True)
        likely = [draw for fit, chance in pairs for draw in _draws(ranking, fit.material, chance)]
    else:
        # No model is exact, so all that fit nearly as well have a say. As for the prior's samples,
        # that falls with the squared misfit, beyond any model's error.
        floor = PRIORS[ranking.objective.choices.prior].model_error ** 2
        fits = [*ranking.fits, *ranking.best_by_count]
        likely = [(fit.material, (2 * fit.cost + floor) ** -_LIKELIHOOD_EXPONENT) for fit in fits]
    # Materials of one model are simulated together, which solves for all their free sides at once.
    likely.sort(key=lambda pair: pair[0].model)
    groups = groupby((long_term(material) for material, _ in likely), key=lambda each: each.model)
    rows = [simulate_each(experiment, list(materials)) for _, materials in groups]
    return np.vstack(rows), np.array([weight for _, weight in likely])


def _like_the_long_term(ranking: Ranking) -> PriorSamples:
    """The prior is of elastic materials, so it is given the winner's relaxed stress as its data."""
    loads = {}
    for curve in pool(ranking.objective.target.curves):
        order = np.argsort(curve.load.reshape(len(curve.load), -1).sum(axis=1))
        rows = np.linspace(0, len(order) - 1, _LOADS_OF_THE_LONG_TERM).astype(int)
        loads[curve.quantity] = curve.load[order[rows]]
    experiment = HomogeneousTests.of_loads(loads)
    stress = simulate_all(experiment, long_term(ranking.winner.material))[0]
    roots = np.full(len(stress), 1 / np.linalg.norm(stress))
    return PriorSamples.given(PRIORS[ranking.objective.choices.prior], experiment, stress, roots)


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
    scales = ranking.objective.target.scales_of(evidence.top_entries[drawn], entries)
    return [
        (entry_material(entries.isel(entry=row), scale), float(times[row]))
        for row, scale in enumerate(scales)
    ]
