"""Among fits that predict equally well, the one that most solvers have a card for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.fitting.criterion import DECIMALS_OF_EQUAL_ODDS, Criterion
from fpdask.discovery.fitting.fits import Fit, Objective
from fpdask.discovery.fitting.populations import PRIORS
from fpdask.discovery.fitting.prior import PriorSamples, quantiles
from fpdask.discovery.fitting.selection import select
from fpdask.discovery.targets.target import simulate_all
from fpdask.experiments.homogeneous import HomogeneousTests
from fpdask.experiments.modes import DIRECTIONAL, TESTS
from fpdask.export.cards import SOLVERS, solver_count
from fpdask.materials.material import long_term
from fpdask.materials.paths import MODES

# Odds of less than e to 1 are no evidence for either of two fits.
_TIE_OF_THE_CRITERION = 2.0
# A single test cannot identify the terms of a sum, so its closest sum is not taken at its word.
# Another may miss the test by this multiple of its misfit, but by no more than this much R².
_MISFIT_FACTOR, _MOST_LOST_R2 = 2.5, 0.0025
# Two fits predict alike in a mode if they differ by less than two specimens do, together with this
# share of the prior's band. That adds at most about a tenth to the error of a prediction.
_SCATTER, _SHARE_OF_THE_BAND = PRIORS["rubber"].scatter, 1 / 3
# However wide the band is, the two must differ by clearly less than the ±20 % that earn a warning.
_LARGEST_DIFFERENCE = 0.15
_LOADS_OF_A_MODE = 8
# Sums are searched again for these. Nearly every solver takes the sums of the first, and most take
# those of the second.
_SOLVERS_WITH_FEW_SUMS = ("lsdyna", "abaqus")


def most_portable(
    fits: Sequence[Fit], criterion: Criterion, objective: Objective, samples: PriorSamples | None
) -> Fit:
    """The first of the fits, unless more solvers have another that predicts as well.

    Users who name their solver, or who ask for the highest score, get the first in any case.
    """
    best, *others = fits
    if objective.choices.solver is not None or objective.choices.takes_highest_score:
        return best
    comparison = _Comparison(best, criterion, objective, samples)
    chosen = best
    for candidates in _candidates(best, others, objective):
        for fit in criterion.ranked(filter(comparison.fits_as_well, candidates)):
            has_more_cards = solver_count(fit.material) > solver_count(chosen.material)
            if has_more_cards and comparison.predicts_alike(fit):
                chosen = fit
    return chosen


def _candidates(best: Fit, others: Sequence[Fit], objective: Objective) -> Iterator[Sequence[Fit]]:
    """The fits that there are, and then the sums that a search for them alone finds.

    Forward selection swaps each term for the best there is, so it loses the sums that only come
    close. On coarse grids a second search would double the time, and is left out.
    """
    yield others
    if best.plan.is_look_up or best.plan.is_coarse or solver_count(best.material) == len(SOLVERS):
        return
    for solver in _SOLVERS_WITH_FEW_SUMS:
        choices = replace(objective.choices, solver=solver)
        if not choices.allows(best.material):
            yield select(best.plan, replace(objective, choices=choices)).fits


class _Comparison:
    """Compares other fits with the best one."""

    def __init__(
        self, best: Fit, criterion: Criterion, objective: Objective, samples: PriorSamples | None
    ) -> None:
        self._best, self._criterion = best, criterion
        self._objective, self._samples = objective, samples

    def fits_as_well(self, fit: Fit) -> bool:
        """Whether the data gives no reason to prefer the best one."""
        best, target = self._best, self._objective.target
        gap = round(self._criterion(fit) - self._criterion(best), DECIMALS_OF_EQUAL_ODDS)
        if gap < _TIE_OF_THE_CRITERION:
            return True
        is_a_guess = self._objective.prior is not None and len(target.tests) == 1
        if not is_a_guess or len(best.material.terms) == 1:
            return False
        [best_r2], [r2] = (target.r2_by_test(each.predicted).values() for each in (best, fit))
        return 1 - r2 < _MISFIT_FACTOR**2 * (1 - best_r2) and best_r2 - r2 < _MOST_LOST_R2

    def predicts_alike(self, fit: Fit) -> bool:
        """Whether its long-term stress is like the best one's in every mode, tested or not."""
        for mode in self._modes:
            ours, theirs = (simulate_all(mode, long_term(f.material))[0] for f in (self._best, fit))
            difference = np.linalg.norm(theirs - ours) / np.linalg.norm(ours)
            allowed = np.hypot(_SCATTER, _SHARE_OF_THE_BAND * self._band_in(mode))
            # A material that locks gives NaN, and so is like no other.
            if not difference < min(allowed, _LARGEST_DIFFERENCE):
                return False
        return True

    def _band_in(self, mode: HomogeneousTests) -> float:
        """Half the width of the prior's 90 % band, as a share of the stress."""
        if self._samples is None:
            return 0.0
        low, high = quantiles(self._samples.stresses(mode), self._samples.weights, [0.05, 0.95])
        return float(np.linalg.norm(high - low) / np.linalg.norm(high + low))

    @cached_property
    def _modes(self) -> list[HomogeneousTests]:
        """Compression and each other mode, up to the largest stretch that was tested."""
        stretches: Floats = np.linspace(1, self._objective.target.reach, _LOADS_OF_A_MODE + 1)[1:]
        loads = [{"uniaxial": 1 / stretches}]
        for name in MODES if self._best.is_isotropic else (*MODES, *DIRECTIONAL):
            loads.append({name: stretches if TESTS[name].rest else stretches - 1 / stretches})
        return [HomogeneousTests.of_loads(each) for each in loads]
