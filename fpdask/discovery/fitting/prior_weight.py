"""Whether the prior takes part in a search, and with what weight.

The prior is weighed against the noise of the data. That is not known beforehand, so it is taken
from the misfit that a first search on the data alone leaves. That search also shows what the prior
has cost in the end, and whether that is too much.
"""

from collections.abc import Sequence

import numpy as np

from fpdask.discovery.fitting.fits import Fit, Objective, by_cost
from fpdask.discovery.fitting.least_squares import refine
from fpdask.discovery.fitting.libraries.plan import Plan
from fpdask.discovery.fitting.populations import PRIORS
from fpdask.discovery.fitting.prior import PriorSamples, PseudoObservations
from fpdask.discovery.fitting.residuals import parameter_count
from fpdask.discovery.fitting.selection import best_sums
from fpdask.discovery.targets.homogeneous import HomogeneousTarget
from fpdask.discovery.targets.target import Target

_POINTS_FOR_THE_SAMPLES = 100  # of each test; the samples are smooth curves of four terms
# Of data that is unlike the prior's own population, the other samples know little. Their weight is
# this share of the usual one, which only rules out materials that explode beyond the data.
_SHARE_FOR_OTHER_MATERIALS = 0.1
# A real curve can be very smooth, and still does not tell models apart that differ by a per cent.
# So the prior is weighed against this multiple of the misfit, as far as a model's error.
_ERROR_OVER_MISFIT = 3
# Data that a model follows more closely than this proves that model, and the prior's weight fades
# with this power of the misfit.
_MISFIT_THAT_PROVES_A_MODEL, _FADING_POWER = 1e-4, 3
# So many of the best whole models, and of the best sums of each size, are tried for such a proof.
_TRIED_FOR_A_PROOF = 4
_PARAMETERS_OF_A_SIMPLE_MODEL = 2  # a stiffness and a shape
_LEAST_POINTS_PER_PARAMETER = 2
_RISK_OF_A_CONFLICT = 0.05  # of the F-test by which the data rejects a fit; the customary level
_LARGE_LOSS_OF_R2 = 0.01  # a fit that loses this much against the closest is plainly worse
# So is one that has this many times the closest one's misfit, and loses this much R². Below that
# the two cannot be told apart in a plot.
_TIMES_THE_CLOSEST_MISFIT, _VISIBLE_LOSS_OF_R2 = 2.5, 0.001
# A true model has about the misfit of the best sample. On real rubbers in tension, an Ogden term
# with a negative exponent has 2.7 times that misfit or more.
_TIMES_THE_SAMPLES_MISFIT = 1.5


def prior_samples(target: Target, plans: Sequence[Plan], name: str) -> PriorSamples | None:
    """The prior's samples that agree with the data, if the prior applies to it.

    It applies to isotropic, incompressible materials in homogeneous tests without a time.
    """
    if not isinstance(target, HomogeneousTarget) or target.is_timed:
        return None
    if not all(plan.suits_the_prior for plan in plans):
        return None
    short = target.downsampled(_POINTS_FOR_THE_SAMPLES)
    return PriorSamples.given(PRIORS[name], short.experiment, short.measured, short.root_weights)


def fits_by_the_data(
    plans: Sequence[Plan], whole: Sequence[Fit], objective: Objective
) -> list[Sequence[Fit]]:
    """The whole models if there are any, and then the sums of each size, all best first."""
    sums_by_count = [
        by_cost(fits)
        for plan in plans
        if not (plan.is_look_up or plan.is_fallback)
        for fits in best_sums(plan, objective)
    ]
    return [fits for fits in (whole, *sums_by_count) if fits]


def weighted_prior(
    samples: PriorSamples, groups: Sequence[Sequence[Fit]], objective: Objective
) -> PseudoObservations | None:
    """The prior's pseudo-observations, or None if they would have no weight.

    ``groups`` is what `fits_by_the_data` gave.
    """
    target = objective.target
    assert isinstance(target, HomogeneousTarget)
    best = groups[0][0] if groups[0][0].plan.is_look_up else groups[-1][0]
    residuals = objective.residuals(best)
    misfit = min(residuals.level, samples.misfit)  # the models on offer may be few
    noise = max(misfit, min(_ERROR_OVER_MISFIT * misfit, samples.prior.model_error))
    # Where a model fits far better than any sample does, the samples are not of this material.
    squared_excess = max(samples.misfit**2 - residuals.level**2, 0)
    noise /= 1 + squared_excess / samples.prior.model_error**2
    if not samples.is_typical:
        noise *= _SHARE_FOR_OTHER_MATERIALS**0.5
    tried = [fit for fits in groups for fit in fits[:_TRIED_FOR_A_PROOF]]
    least_misfit = min(_misfit_off_the_grid(fit, objective) for fit in tried)
    noise *= min(1.0, least_misfit / _MISFIT_THAT_PROVES_A_MODEL) ** _FADING_POWER
    if noise < target.resolution:
        return None
    return PseudoObservations.beyond(target, samples, noise, residuals.effective_sample_size)


def is_plainly_worse(fit: Fit, closest: Fit, objective: Objective) -> bool:
    """Whether a fit misses the data by much more than the closest one does."""
    loss = _rejected_loss_of_r2(fit, closest, objective)
    misfit, least = (objective.residuals(each).level for each in (fit, closest))
    is_far_above_the_noise = misfit > _TIMES_THE_CLOSEST_MISFIT * least
    return loss > (_VISIBLE_LOSS_OF_R2 if is_far_above_the_noise else _LARGE_LOSS_OF_R2)


def is_true_model(closest: Fit, samples: PriorSamples, objective: Objective) -> bool:
    """Whether a simple model leaves only noise, as the samples do, which take any smooth shape."""
    residuals = objective.residuals(closest)
    return (
        parameter_count(closest.material) <= _PARAMETERS_OF_A_SIMPLE_MODEL
        and residuals.inflation == 1
        and residuals.level < _TIMES_THE_SAMPLES_MISFIT * samples.misfit
    )


def _rejected_loss_of_r2(fit: Fit, closest: Fit, objective: Objective) -> float:
    """The R² that a fit loses against the closest one, or zero if noise could explain that."""
    if not objective.residuals(closest).beats(
        fit.material, fit.predicted, risk=_RISK_OF_A_CONFLICT
    ):
        return 0.0
    own, best = (objective.target.r2_by_test(each.predicted) for each in (fit, closest))
    return float(np.mean([best[test] - own[test] for test in best]))


def _misfit_off_the_grid(fit: Fit, objective: Objective) -> float:
    """The misfit that is left without the grid's spacing, as far as it could prove the model.

    Many parameters can follow any smooth curve, so the misfit counts once for each parameter
    beyond those of a simple model, and a fit with too few points proves nothing.
    """
    count = parameter_count(fit.material)
    if objective.residuals(fit).points <= _LEAST_POINTS_PER_PARAMETER * count:
        return np.inf
    cost_of_a_proof = _MISFIT_THAT_PROVES_A_MODEL**2 + objective.choices.penalty(fit.material)
    refined = refine(fit, objective, give_up_above=cost_of_a_proof)
    misfit = float(np.sqrt(2 * objective.target.distance(refined.predicted)))
    return misfit * max(1, count - _PARAMETERS_OF_A_SIMPLE_MODEL)
