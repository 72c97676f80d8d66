"""From a ranking of fits to a result: how well the winner fits, and how far to trust it."""

from dataclasses import replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.discovery.choices import Choices
from fpdask.discovery.fitting.entries import Found
from fpdask.discovery.fitting.ranking import Ranking
from fpdask.discovery.fitting.refine import sensitivities
from fpdask.discovery.judging import caveats
from fpdask.discovery.judging.bands import about_bands, predictions
from fpdask.discovery.judging.fibres import about_fibres
from fpdask.discovery.judging.neighbours import grid_neighbours, grid_sensitivities
from fpdask.discovery.judging.next_test import next_test
from fpdask.discovery.targets.history import HistoryTarget
from fpdask.discovery.targets.scatter import Scatter, intervals
from fpdask.discovery.targets.target import Fit, Target
from fpdask.materials.material import laws_of
from fpdask.materials.properties.stability import bulk_modulus, shear_modulus, stable_ranges
from fpdask.measurements.measurement import Measurement
from fpdask.results.records import Candidate
from fpdask.results.result import Result

_TIE_RISK = 0.05
_OF_A_HISTORY = ("hysteresis", "permanent_set", "relaxation", "rate_dependence")


def judge(
    measurement: Measurement, everything: Target, ranking: Ranking, choices: Choices
) -> Result:
    """``everything`` is the target before it was thinned."""
    target = ranking.shortlist.target
    winner, material = ranking.winner, ranking.winner.material
    scatter, reach = Scatter(target, winner), everything.reach

    def r2_by_test(fit: Fit) -> dict[str, float]:
        thinned = target is not everything
        return everything.r2_by_test(everything.predict(fit.material) if thinned else fit.predicted)

    def candidate(fit: Fit, probability: float | None = None) -> Candidate:
        tied = fit is not winner and not scatter.beats(fit, risk=_TIE_RISK)
        return Candidate(
            fit.material, fit.score, float(np.mean([*r2_by_test(fit).values()])), tied, probability
        )

    alternatives = [*map(candidate, ranking.fits[1:], ranking.probabilities[1:].tolist())]
    tied = [rival.material for rival in alternatives if rival.tied]
    edges, columns = _surroundings(ranking, choices)
    half_widths = scatter.half_widths(columns)
    stability = stable_ranges(material, reach=reach)
    bands = predictions(everything, ranking)
    refined = not isinstance(winner, Found)
    untested = list(about_bands(bands, everything, material))
    warnings = [
        *(f.message for f in measurement.findings if not _is_answered(f.code, everything)),
        *ranking.shortlist.warnings,
        *target.warnings,
        *caveats.about_the_fit(target, winner),
        *target.caveats(winner),
        *untested,
        *caveats.about_stability(stability, reach),
        *edges,
        *caveats.about_parameters(material, half_widths),
        *about_fibres(target, winner, columns, choices),
        *caveats.about_ties(material, alternatives),
    ]
    return Result(
        material=material,
        score=winner.score,
        r2_by_test=r2_by_test(winner),
        alternatives=alternatives,
        data=everything.summaries(measurement),
        warnings=warnings,
        _codes={**measurement._codes, **dict.fromkeys(untested, "untested")},
        unit=measurement.unit,
        shear_modulus=shear_modulus(material),
        bulk_modulus=bulk_modulus(material),
        stability=stability,
        curves=target.shown(measurement, winner),
        readings=[*measurement.readings, *everything.readings],
        field=everything.field,
        predictions=bands,
        rates=target.rates,
        probability=float(ranking.probabilities[0]),
        refined=refined,
        intervals=intervals(material, half_widths) if refined else {},
        top=[candidate(fit) for fit in ranking.shortlist.top],
        term_counts=[candidate(fit) for fit in ranking.term_counts],
        next_test=next_test(material, tied, reach, scatter.level)
        if tied and not laws_of(material)
        else None,
        solver=choices.solver,
        specimen=target.specimen,
    )


def _is_answered(code: str, target: Target) -> bool:
    """The reader's warnings of a history are no longer due once that is fitted."""
    return isinstance(target, HistoryTarget) and code in _OF_A_HISTORY


def _surroundings(ranking: Ranking, choices: Choices) -> tuple[list[str], dict[str, Floats]]:
    """Warnings about the edges of the grid, and how the residual changes with each parameter."""
    winner, target, edges = ranking.winner, ranking.shortlist.target, []
    if isinstance(winner, Found) and ranking.shortlist.query:
        neighbours = [grid_neighbours(ranking.shortlist.query.db, at) for at, _ in winner.picks]
        edges = list(caveats.about_edges(winner.material, neighbours))
        if not target.is_closed_form:
            return edges, grid_sensitivities(target, winner, neighbours[0])
    labels = replace(
        choices, terms="auto" if winner.material.terms[1:] else ranking.shortlist.terms
    ).free_parameters(winner.material)
    return edges, sensitivities(target, winner.material, labels)
