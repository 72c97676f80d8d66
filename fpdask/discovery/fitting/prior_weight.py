"""Whether the prior takes part in a search, and with what weight.

The prior is weighed against the noise of the data. That is not known beforehand, so it is taken
from the misfit that a first search on the data alone leaves.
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


def weighted_prior(
    samples: PriorSamples, plans: Sequence[Plan], whole: Sequence[Fit], objective: Objective
) -> PseudoObservations | None:
    """The prior's pseudo-observations, or None if they would have no weight.

    ``whole`` has the best entry of each whole model by the data alone, best first.
    """
    target = objective.target
    assert isinstance(target, HomogeneousTarget)
    sums_by_count = [
        by_cost(fits)
        for plan in plans
        if not (plan.is_look_up or plan.is_fallback)
        for fits in best_sums(plan, objective)
    ]
    groups = [fits for fits in (whole, *sums_by_count) if fits]
    if not groups:
        return None
    best = whole[0] if whole else groups[-1][0]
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
