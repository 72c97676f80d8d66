"""What a result predicts in every mode, and how far the truth may lie from that."""

from collections.abc import Iterator

import numpy as np

from fpdask.arrays import Floats
from fpdask.database.storage.open import take_entries
from fpdask.discovery.fitting.entries import entry_material
from fpdask.discovery.fitting.plausible import weighted
from fpdask.discovery.fitting.prior import quantiles
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.targets.scatter import Scatter
from fpdask.discovery.targets.target import Target
from fpdask.experiments.experiment import simulate_each
from fpdask.experiments.homogeneous import TESTS, HomogeneousTests, nominal_stress
from fpdask.experiments.modes import DIRECTIONAL
from fpdask.materials.material import Material, has_fibres, long_term
from fpdask.materials.paths import MODES
from fpdask.results.records import UNTESTED, Prediction

_POINTS = 41
_DRAWS = 60
_MARGIN = 0.04  # of the stress nearby: the scatter between one test and the next
_WIDE = 0.2


def predictions(target: Target, ranking: Ranking) -> list[Prediction]:
    isotropic = not has_fibres(ranking.winner.material)
    modes = {TESTS[mode].motion: mode for mode in (*(() if isotropic else DIRECTIONAL), *MODES)}
    tested = {
        mode: target.tested(mode, isotropic=isotropic)
        for mode in sorted(modes.values(), key=list(TESTS).index)
    }
    experiment = HomogeneousTests.of_loads(
        {mode: _loads(mode, *ends, target.reach) for mode, ends in tested.items()}
    )
    stresses, weights = _likely_stresses(ranking, experiment)
    bounds = (experiment.curves(row) for row in quantiles(stresses, weights, [0.05, 0.95]))
    scatter = Scatter(ranking.shortlist.target, ranking.winner)
    margin = np.clip(scatter.level * (scatter.redundancy > 1), _MARGIN, 0.1)  # a misfit, not noise
    found = []
    for low, high in zip(*bounds, strict=True):
        mode, load = low.quantity, low.load
        model = nominal_stress(long_term(ranking.winner.material), mode, load)
        # Towards rest, the error of a test is a share of its peak more than of the value.
        size = np.fmin(np.abs(low.value), np.abs(high.value))
        slack = margin * np.fmin(np.nanmax(size), 4 * size)
        ends = (
            np.fmin(low.value - slack, model),
            np.maximum(high.value + slack, np.nan_to_num(model, nan=-np.inf)),
        )
        found.append(Prediction(mode, bool(np.ptp(tested[mode])), load, model, *ends))
    return found


def about_bands(found: list[Prediction], target: Target, material: Material) -> Iterator[str]:
    """Name each mode whose band is wide, and the test that would narrow it."""
    wide = [each for each in found if each.spread > _WIDE]
    if has_fibres(material) and wide[1:]:
        widest = max(wide, key=lambda each: each.spread)
        yield (
            f"{UNTESTED} {', '.join(each.test for each in wide)}. Materials that fit nearly as "
            f"well differ widely there. A test of {widest.test} would narrow that most."
        )
        return
    if any(each.test == "pure_shear" for each in wide):  # one test serves both kinds of shear
        wide = [each for each in wide if each.test != "simple_shear"]
    for each in wide:
        name, end = TESTS[each.test].load_name, each.load[-1]
        where = f" beyond {name} {target.tested(each.test)[1]:.3g}" * each.tested
        size = f"±{100 * each.spread:.0f} %" if each.spread < 1 else "more than its own size"
        yield (
            f"{UNTESTED} {each.test}{where}. Up to {name} {end:.3g} its stress is uncertain by "
            f"{size}. A{'n' * (each.test[0] == 'e')} {each.test} test to that {name} would "
            "narrow it."
        )


def _loads(mode: str, low: float, high: float, reach: float) -> Floats:
    test = TESTS[mode]
    end = reach if test.rest else reach - 1 / reach
    # Closer together near rest, where the curves bend most.
    loads = test.rest + (max(end, high) - test.rest) * np.linspace(0, 1, _POINTS) ** 1.5
    return np.union1d(loads, np.linspace(low, test.rest, _POINTS // 2))


def _likely_stresses(ranking: Ranking, experiment: HomogeneousTests) -> tuple[Floats, Floats]:
    """The stresses of materials that may be the true one, and their weights."""
    shortlist = ranking.shortlist
    level = Scatter(shortlist.target, ranking.winner).level
    if shortlist.crowd is not None and shortlist.crowd.misfit < 3 * level + 0.03:
        return shortlist.crowd.stresses(experiment), shortlist.crowd.weights
    likely = [(fit.material, p) for fit, p in zip(ranking.fits, ranking.probabilities, strict=True)]
    if shortlist.evidence is not None:
        likely = [draw for material, p in likely for draw in _draws(ranking, material, p)]
    else:
        # No model is exact, so all that fit nearly as well have a say.
        fits = [*ranking.fits, *ranking.term_counts]
        likely = [(fit.material, (2 * fit.cost + 0.02**2) ** -2) for fit in fits]
    rows = [simulate_each(experiment, [long_term(material)])[0] for material, _ in likely]
    return np.array(rows), np.array([weight for _, weight in likely])


def _draws(ranking: Ranking, best: Material, probability: float) -> list[tuple[Material, float]]:
    """Entries of one model, in proportion to their likelihood."""
    shortlist, count = ranking.shortlist, round(_DRAWS * probability)
    assert shortlist.evidence is not None and shortlist.query is not None
    if not count:
        return []
    evidence = shortlist.evidence[0][best.model]
    steps = (np.arange(count) + 0.5) / count * evidence.shares.sum()
    at, times = np.unique(np.searchsorted(np.cumsum(evidence.shares), steps), return_counts=True)
    entries, draws = take_entries(shortlist.query.db, evidence.top_entries[at]), []
    data, rows = weighted(shortlist.query, entries)
    for row, scale in enumerate(np.linalg.norm(data) / np.linalg.norm(rows, axis=1)):
        draws.append((entry_material(entries.isel(entry=row), scale), float(times[row])))
    return draws
