"""Signs in a record that the material is not hyperelastic.

Strain and stress come in with the direction of loading positive.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.experiments.modes import TESTS
from fpdask.findings import Code, Finding
from fpdask.measurements.curves.signals import (
    is_unordered,
    last_below,
    loaded_holds,
    noise,
    reversals,
    smoothed,
)
from fpdask.measurements.records import Curve
from fpdask.wording import option

_VERDICT = "The material is not hyperelastic there, and no hyperelastic model describes that."


def _remedy() -> str:
    return (
        f"Fit the whole record with {option('viscous', True)} (rate and relaxation) or "
        f"{option('mullins', True)} (softening)."
    )


def loading_findings(strain: Floats, stress: Floats) -> Iterator[Finding]:
    """Find yield, and a long branch of falling stress, in a loading curve."""
    loaded = strain >= 0
    if loaded.sum() < 8:
        return
    strain, stress = smoothed(strain[loaded], stress[loaded])
    scatter, top = noise(stress), int(stress.argmax())
    # Rubber loses at most two thirds of its slope at such strains.
    knees = np.flatnonzero((strain > 0) & (strain < min(0.25, strain[top:].max() / 3)))
    rise = stress[knees] - stress[0]
    further = np.interp(3 * strain[knees], strain, np.maximum.accumulate(stress)) - stress[knees]
    yielded = (further + 4 * scatter < 0.3 * rise) & (rise > 0.2 * stress[top])
    if yielded.any():
        at = strain[knees[yielded][0]]
        yield Finding(
            "yield", f"The curve flattens near {100 * at:.2g} % strain, as in yield. {_VERDICT}"
        )
    after = stress[top:]
    falling = (after < 0.95 * stress[top] - 6 * scatter) & (after > 0.5 * stress[top])
    if falling.sum() > 2 and np.ptp(strain[top:][falling]) > 0.05 * strain[-1]:
        yield Finding(
            "softening",
            f"The stress softens past {100 * strain[top]:.3g} % strain, as in necking or "
            f"tearing. {_VERDICT}",
        )


def record_findings(
    strain: Floats, stress: Floats, turns: list[int], *, least_returned: float
) -> Iterator[Finding]:
    """Find relaxation in a hold, a permanent set, and hysteresis.

    A cycle has hysteresis if it gives back less than the share ``least_returned`` of its work.
    """
    if is_unordered(turns):
        return
    yield from _cycle_findings(strain, stress, turns, least_returned)
    legs = [leg for leg in pairwise(turns) if strain[leg[1]] > strain[leg[0]]]
    falls = []
    for start, top in dict.fromkeys(legs[:10] + legs[-10:]):
        leg = stress[start : top + 1]
        falls += [(leg[a] - leg[b], leg[a]) for a, b in loaded_holds(strain[start : top + 1], leg)]
    fall, held = max(falls, default=(0.0, 0.0))
    if fall > max(0.05 * stress.max(), 5 * noise(stress) if falls else 0) > 0:
        yield Finding(
            "relaxation",
            f"The stress relaxes by {min(fall / held, 1):.0%} in a hold, and a hyperelastic model "
            f"has no relaxation. {_remedy()}",
        )


def _cycle_findings(
    strain: Floats, stress: Floats, turns: list[int], least_returned: float
) -> Iterator[Finding]:
    """Of the first cycle, or else of the furthest."""
    cycles = [
        (start, top, end)
        for start, top, end in zip(turns, turns[1:], turns[2:], strict=False)
        if strain[top] - strain[end] > 0.2 * (strain[top] - strain[start]) > 0
    ]
    furthest = sorted(cycles, key=lambda cycle: -strain[cycle[1]])
    for start, top, end in cycles[:1] + furthest[:1]:
        rows = slice(start, end + 1)
        if found := list(_loop_findings(strain[rows], stress[rows], top - start, least_returned)):
            yield from found
            return


def _loop_findings(
    strain: Floats, stress: Floats, top: int, least_returned: float
) -> Iterator[Finding]:
    up, down = _branch(strain[: top + 1], stress[: top + 1]), _branch(strain[top:], stress[top:])
    travel, peak = np.ptp(up[0]), up[1].max()
    broken = np.interp(up[0][-1] - 0.02 * travel, *down) < 0.1 * peak
    if min(len(up[0]), len(down[0])) < 4 or peak <= 0 or broken:
        return
    shared = np.linspace(max(up[0][0], down[0][0]), up[0][-1], 200)
    stored, returned = np.interp(shared, *up).mean(), np.interp(shared, *down).mean()
    scatter = 3 * noise(stress) / np.sqrt(min(top, len(stress) - top, 200))
    if stored > 0 and returned + scatter < least_returned * stored:
        yield Finding(
            "hysteresis",
            f"Unloading gives back only {max(returned / stored, 0):.0%} of the work, and a "
            f"hyperelastic model has no hysteresis. {_remedy()}",
        )
    unloaded_at = last_below(*down, 0.02 * peak)
    left = unloaded_at - last_below(*up, 0.02 * peak)
    # Noise moves the foot of a soft curve far, so loading must have carried a plain stress there.
    was_loaded = np.interp(unloaded_at, *up) > 0.02 * peak + 4 * noise(stress)
    if down[1][0] <= 0.02 * peak and left > 0.25 * travel and was_loaded:
        yield Finding(
            "permanent_set",
            "Unloading gives back only part of the strain. A permanent set of about "
            f"{100 * left:.3g} % remains, so the material is not hyperelastic. If that fades with "
            f"time, try {option('viscous', True)}.",
        )


def _branch(strain: Floats, stress: Floats) -> tuple[Floats, Floats]:
    """Smoothed, without the rows of a hold at its end."""
    moved = np.diff(strain, prepend=np.nan) != 0
    return smoothed(strain[moved], stress[moved])


def curve_findings(curves: Sequence[Curve]) -> list[Finding]:
    """What curves show whose rows are all taken as they are: the first finding of each code.

    Arrays, DataFrames and files in a clean form are all judged here, so they agree.
    """
    found: dict[Code, Finding] = {}
    for test in dict.fromkeys(curve.quantity for curve in curves):
        runs = [curve for curve in curves if curve.quantity == test]
        of_runs = [
            finding.about(f"run {run.run}") if run.run and len(runs) > 1 else finding
            for run in runs
            for finding in _run_findings(run)
        ]
        for finding in (*of_runs, *rate_findings(runs)):
            found.setdefault(finding.code, finding.about(test))
    return list(found.values())


def _loading_positive(curve: Curve) -> tuple[Floats, Floats]:
    """Strain and stress along the axis that is loaded most."""
    strain, stress = (x.reshape(len(x), -1) for x in (curve.load, curve.value))
    row, axis = np.unravel_index(np.abs(stress).argmax(), stress.shape)
    way = np.sign(stress[row, axis])
    return way * (strain[:, axis] - TESTS[curve.quantity].rest), way * stress[:, axis]


def _run_findings(curve: Curve) -> Iterator[Finding]:
    strain, stress = _loading_positive(curve)
    is_proportional = _is_proportional(curve)
    # Biaxial points without a time may be a grid, and no path that the specimen took.
    if len(strain) < 4 or not (is_proportional or curve.time is not None):
        return
    turns = reversals(strain, stress)
    history = list(record_findings(strain, stress, turns, least_returned=0.9))
    yield from history
    relaxes = any(finding.code == "relaxation" for finding in history)
    if is_proportional and not relaxes:  # a viscous curve also flattens and falls
        for way in (1, -1):
            rows = _first_loading(way * strain, turns)
            yield from loading_findings(way * strain[rows], way * stress[rows])


def _first_loading(strain: Floats, turns: list[int]) -> Bools:
    """The rows of rising legs that pass all earlier legs. In a list of points, all rows count."""
    legs = [(start, top) for start, top in pairwise(turns) if strain[top] > strain[start]]
    if is_unordered(turns) or len(turns) == 2:
        return np.ones(len(strain), bool)
    rows, reached = np.zeros(len(strain), bool), -np.inf
    for start, top in legs:
        leg = strain[start : top + 1]
        rows[start : top + 1] = leg > reached
        reached = max(reached, leg.max())
    return rows


def _is_proportional(curve: Curve) -> bool:
    """Whether the strains of all axes keep one ratio, as those of a single axis always do."""
    moved = curve.load.reshape(len(curve.load), -1) - TESTS[curve.quantity].rest
    spreads = np.linalg.eigvalsh(moved.T @ moved)
    return bool(spreads[:-1].sum() < 1e-3 * spreads[-1])


def rate_findings(runs: Sequence[Curve]) -> Iterator[Finding]:
    """Compare the first loading of the slowest run with that of the fastest."""
    loadings = []
    for run in runs:
        if run.time is not None and run.load.ndim == 1:
            strain, stress = _loading_positive(run)
            further = np.diff(np.maximum.accumulate(strain), prepend=-np.inf) > 0
            loadings.append((strain[further], stress[further], run.time[further] - run.time[0]))
    if len(loadings) < 2:
        return
    shared = np.linspace(0.2, 1, 50) * min(strain[-1] for strain, _, _ in loadings)
    means = [[np.interp(shared, strain, x).mean() for x in rest] for strain, *rest in loadings]
    timed = sorted((time, stress) for stress, time in means if time > 0)
    if timed and timed[-1][0] > 1.5 * timed[0][0] and 0 < timed[-1][1] < 0.92 * timed[0][1]:
        yield Finding(
            "rate_dependence",
            f"The stress relaxes with time, and is {1 - timed[-1][1] / timed[0][1]:.0%} lower in "
            "the slowest run than in the fastest, and a hyperelastic model knows no rate. "
            f"{_remedy()}",
        )
