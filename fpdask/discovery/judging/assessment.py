"""From a ranking of fits to a result: how well the winner fits, and how far to trust it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.fitting.fits import Fit
from fpdask.discovery.fitting.least_squares import sensitivities
from fpdask.discovery.fitting.prior import PriorSamples
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.fitting.search import shortened
from fpdask.discovery.judging import caveats
from fpdask.discovery.judging.bands import predictions, samples_for_bands
from fpdask.discovery.judging.contact import ContactAssessment
from fpdask.discovery.judging.intervals import about_parameters, intervals
from fpdask.discovery.judging.neighbours import about_edges, grid_neighbours, grid_sensitivities
from fpdask.discovery.judging.next_test import next_test
from fpdask.discovery.judging.untested import about_bands, about_the_prior
from fpdask.discovery.targets.contact import ContactTarget
from fpdask.discovery.targets.target import Target
from fpdask.findings import BEYOND_ISOTROPIC_ELASTICITY, Finding, as_fields
from fpdask.materials.properties.stability import bulk_modulus, shear_modulus, stable_ranges
from fpdask.measurements.measurement import Measurement, as_fitted_whole
from fpdask.results.records import Candidate
from fpdask.results.result import Result

_TIE_RISK = 0.05  # of the F-test by which the winner beats a rival; the customary level


def judge(
    measurement: Measurement, measured: Target, ranking: Ranking, asked: Ranking | None = None
) -> Result:
    """``measured`` has every point, also those of weight zero.

    ``asked`` is the search that the options asked for, if a plainer one has taken its place.
    """
    if measured.is_timed:
        measurement = as_fitted_whole(measurement)
    objective, winner, material = ranking.objective, ranking.winner, ranking.winner.material
    target, residuals = objective.target, objective.residuals(winner)
    predicted = winner.predicted if target.curves is measured.curves else measured.predict(material)
    r2_by_test = measured.r2_by_test(predicted)
    rate = _Rater(measured, ranking, r2_by_test)
    alternatives = list(map(rate.candidate, ranking.fits[1:], ranking.probabilities[1:].tolist()))
    tied = [rival.material for rival in alternatives if rival.tied]
    edges, slopes = _surroundings(ranking)
    half_widths = winner.plan.for_all_terms(material, residuals.half_widths(slopes))
    reach = measured.reach
    stability = stable_ranges(material, reach=reach)
    samples = samples_for_bands(ranking)
    bands = predictions(measured, ranking, samples)
    about_the_data = [*measurement.findings, *measured.findings]
    about_the_data += target.findings_about(material, winner.predicted)
    readings, of_the_contact = [*measurement.readings, *measured.readings], {}
    if isinstance(measured, ContactTarget):
        contact = ContactAssessment(measured, ranking, measurement.unit)
        about_the_data += contact.findings()
        readings, of_the_contact = [*measurement.readings, contact.reading()], contact.fields
    findings = [
        *_about_the_data(about_the_data, ranking, asked or ranking),
        *caveats.about_the_fit(target, winner.predicted, objective.choices),
        *caveats.about_locking(r2_by_test),
        *about_the_prior(ranking.samples, about_the_data),
        *about_bands(bands, isotropic=winner.is_isotropic),
        *caveats.about_stability(material, stability, reach),
        *caveats.about_poisson_ratio(material),
        *edges,
        *about_parameters(winner, half_widths),
        *_from_the_libraries(winner, target, slopes),
        *caveats.about_ties(material, alternatives),
    ]
    if ranking.passed_over is not None:
        findings.append(caveats.about_passing_over(material, rate.candidate(ranking.passed_over)))
    if ranking.overruled is not None:
        findings.append(caveats.about_overruling(rate.candidate(ranking.overruled)))
    fields = as_fields(findings)
    can_tell_apart = bool(tied) and not target.is_timed  # rivals in time agree in the long term
    return Result(
        material=material,
        score=winner.score,
        r2_by_test=r2_by_test,
        r2_by_run=measured.r2_by_run(predicted),
        alternatives=alternatives,
        data=measured.summaries(measurement),
        warnings=list(fields["warnings"]),
        _codes=fields["_codes"],
        unit=measurement.unit,
        shear_modulus=shear_modulus(material),
        bulk_modulus=bulk_modulus(material),
        stability=stability,
        curves=measured.shown(measurement, material, predicted),
        readings=readings,
        field=measured.field,
        predictions=bands,
        prior=_assumed_prior(ranking, samples),
        rates=target.rates,
        probability=float(ranking.probabilities[0]),
        refined=winner.is_refined,
        intervals=intervals(winner, half_widths) if winner.is_refined else {},
        top=[rate.candidate(fit) for fit in ranking.top],
        term_counts=[rate.candidate(fit) for fit in ranking.best_by_count],
        next_test=next_test(material, tied, reach, residuals.level, bands)
        if can_tell_apart
        else None,
        solver=objective.choices.solver,
        specimen=target.specimen,
        **of_the_contact,
    )


def _assumed_prior(ranking: Ranking, samples: PriorSamples | None) -> str | None:
    objective = ranking.objective
    if isinstance(objective.target, ContactTarget) and not objective.choices.takes_highest_score:
        return objective.choices.prior
    return samples.prior.name if samples and samples.is_typical else None


class _Rater:
    """Gives other fits their R², and says whether they tie with the winner.

    On a long record, a rival's R² is the winner's, less what it loses on the downsampled record.
    """

    def __init__(self, measured: Target, ranking: Ranking, r2_by_test: Mapping[str, float]) -> None:
        self._ranking, self._short = ranking, shortened(measured)
        self._residuals = ranking.objective.residuals(ranking.winner)
        offset = np.mean(list(r2_by_test.values())) - self._r2(ranking.winner)
        self._offset = float(np.nan_to_num(offset))

    def _r2(self, fit: Fit) -> float:
        is_known = self._short.curves is self._ranking.objective.target.curves
        predicted = fit.predicted if is_known else self._short.predict(fit.material)
        return float(np.mean(list(self._short.r2_by_test(predicted).values())))

    def candidate(self, fit: Fit, probability: float | None = None) -> Candidate:
        tied = fit.material != self._ranking.winner.material and not self._residuals.beats(
            fit.material, fit.predicted, risk=_TIE_RISK
        )
        return Candidate(fit.material, fit.score, self._r2(fit) + self._offset, tied, probability)


def _about_the_data(
    findings: Sequence[Finding], ranking: Ranking, asked: Ranking
) -> Iterator[Finding]:
    """What no term of the winner explains, and why it lacks a term that was asked for."""
    winner = ranking.winner
    used = winner.plan.libraries_in(winner.material)
    unexplained = [f for f in findings if not any(f.code in library.explains for library in used)]
    libraries = [library for plan in asked.plans for library in plan.libraries]
    fits_well = caveats.fits_well(ranking.objective.target, winner.predicted) and not any(
        finding.code in BEYOND_ISOTROPIC_ELASTICITY for finding in unexplained
    )
    answered = {None, *(library.keyword for library in used)}
    for library in libraries:
        if library.keyword not in answered and (why := library.absence(winner.material, fits_well)):
            answered.add(library.keyword)
            yield why
    yield from unexplained


def _from_the_libraries(
    winner: Fit, target: Target, slopes: Mapping[str, Floats]
) -> Iterator[Finding]:
    for library in winner.plan.libraries_in(winner.material):
        yield from library.findings(winner.material, target, slopes)


def _surroundings(ranking: Ranking) -> tuple[list[Finding], dict[str, Floats]]:
    """Findings about the edges of the grid, and how the residual changes with each parameter."""
    winner, target = ranking.winner, ranking.objective.target
    if winner.is_refined:
        return [], sensitivities(target, winner.material, winner.plan)
    neighbours = [grid_neighbours(target, winner.plan, entry) for entry in winner.entries]
    edges = list(about_edges(winner.material, neighbours))
    if target.is_closed_form:
        return edges, sensitivities(target, winner.material, winner.plan)
    return edges, grid_sensitivities(target, winner, neighbours[0])
