"""Signs in a segmented record that the material is not hyperelastic.

The record's travel and force are strain and stress, with the direction of loading positive.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.experiments.modes import TESTS
from fpdask.findings import Code, Finding
from fpdask.measurements.preprocess.cycles import Cycle
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.scatter import SIGNIFICANT, Scatter, last_below, smoothed
from fpdask.measurements.preprocess.segmentation import Segmentation, segment
from fpdask.measurements.preprocess.stays import fall_in
from fpdask.measurements.records import Curve
from fpdask.wording import option

_VERDICT = "The material is not hyperelastic there, and no hyperelastic model describes that."
_FEWEST_POINTS, _FEWEST_ON_A_BRANCH = 8, 4
# A curve yields below the first strain if tripling that strain adds less than this share of the
# stress, where rubber would add two thirds. The knee must lie above the last share of the peak.
_LARGEST_YIELD_STRAIN, _BEYOND_THE_KNEE, _FLATTENS, _LOWEST_KNEE = 0.25, 3, 0.3, 0.2
# It softens if it lies between these shares of its peak for the last share of the strain.
_SOFTENED, _LONG_FALL = (0.5, 0.95), 0.05
_VISCOUS = 0.05  # of the peak stress that relaxes, or of the largest strain that creeps
_LEAST_RETURNED = 0.9  # of its work, by a cycle without hysteresis; unfilled rubber returns more
_UNLOADS = 0.2  # of its strain, for a cycle to show a loop
_COMPARED_POINTS = 200
_UNLOADED, _LARGE_SET = 0.02, 0.25  # of the peak stress, and of the cycle's strain
_PROPORTIONAL = 1e-3  # the variance of the strains across their path, over that along it
# Runs are compared beyond the first share of their strain. The slowest must take so many times as
# long as the fastest, and its stress be lower by more than specimens differ.
_PAST_THE_START, _OTHER_RATE, _LOWER_STRESS = 0.2, 1.5, 0.08


def _remedy() -> str:
    return (
        f"Fit the whole record with {option('viscous', True)} (rate and relaxation) or "
        f"{option('mullins', True)} (softening)."
    )


def loading_findings(strain: Floats, stress: Floats) -> Iterator[Finding]:
    """Find yield, and a long branch of falling stress, in a loading curve."""
    loaded = strain >= 0
    if loaded.sum() < _FEWEST_POINTS:
        return
    strain, stress = smoothed(strain[loaded], stress[loaded])
    stray = Scatter.of(stress, [(0, len(stress) - 1)]).stray(len(stress))
    top = int(stress.argmax())
    furthest = min(_LARGEST_YIELD_STRAIN, strain[top:].max() / _BEYOND_THE_KNEE)
    knees = np.flatnonzero((strain > 0) & (strain < furthest))
    rise = stress[knees] - stress[0]
    beyond = np.interp(_BEYOND_THE_KNEE * strain[knees], strain, np.maximum.accumulate(stress))
    flattens = beyond - stress[knees] + 2 * stray < _FLATTENS * rise
    yielded = flattens & (rise > _LOWEST_KNEE * stress[top])
    if yielded.any():
        at = strain[knees[yielded][0]]
        yield Finding(
            "yield", f"The curve flattens near {100 * at:.2g} % strain, as in yield. {_VERDICT}"
        )
    low, high = stress[top] * np.array(_SOFTENED)
    falling = (stress[top:] < high - 2 * stray) & (stress[top:] > low)
    if falling.sum() > 2 and np.ptp(strain[top:][falling]) > _LONG_FALL * strain[-1]:
        yield Finding(
            "softening",
            f"The stress softens past {100 * strain[top]:.3g} % strain, as in necking or "
            f"tearing. {_VERDICT}",
        )


def history_findings(parts: Segmentation) -> Iterator[Finding]:
    """Find hysteresis, a permanent set, relaxation and creep."""
    yield from _cycle_findings(parts)
    strain, stress = parts.record.travel, parts.record.force
    stays = [stay for cycle in parts.searched for stay in parts.loading(cycle).stays]
    falls = [
        (fall_in(stress[first : last + 1], parts.scatter), stress[first])
        for phase, first, last in stays
        if phase is Phase.HOLD
    ]
    fall, held = max(falls, default=(0.0, 0.0))
    if fall > _VISCOUS * stress.max() > 0:
        yield Finding(
            "relaxation",
            f"The stress relaxes by {min(fall / held, 1):.0%} in a hold, and a hyperelastic model "
            f"has no relaxation. {_remedy()}",
        )
    creeps = [strain[[first, last]] for phase, first, last in stays if phase is Phase.CREEP]
    start, end = max(creeps, key=np.ptp, default=(0.0, 0.0))
    if end - start > _VISCOUS * strain.max() > 0:
        yield Finding(
            "creep",
            f"The strain grows from {100 * start:.3g} % to {100 * end:.3g} % at a constant force, "
            f"and a hyperelastic model has no creep. Fit the whole record with "
            f"{option('viscous', True)}.",
        )


def _cycle_findings(parts: Segmentation) -> Iterator[Finding]:
    """Of the first cycle that unloads, or else of the furthest."""
    strain = parts.record.travel
    loops = [
        cycle
        for cycle in parts.cycles
        if strain[cycle.top] - strain[cycle.end]
        > _UNLOADS * (strain[cycle.top] - strain[cycle.start])
    ]
    furthest = sorted(loops, key=lambda cycle: -strain[cycle.top])
    for cycle in dict.fromkeys(loops[:1] + furthest[:1]):
        if found := list(_loop_findings(parts, cycle)):
            yield from found
            return


def _loop_findings(parts: Segmentation, cycle: Cycle) -> Iterator[Finding]:
    loading, scatter = parts.loading(cycle), parts.scatter
    rising, falling = parts.record[loading.rows], parts.record[loading.top : cycle.end + 1]
    up, down = _branch(rising), _branch(falling)
    travel, peak = np.ptp(up[0]), up[1].max()
    if min(len(up[0]), len(down[0])) < _FEWEST_ON_A_BRANCH or peak <= 0:
        return
    shared = np.linspace(max(up[0][0], down[0][0]), up[0][-1], _COMPARED_POINTS)
    stored, returned = np.interp(shared, *up).mean(), np.interp(shared, *down).mean()
    error = np.hypot(scatter.of_mean(len(loading.moving)), scatter.of_mean(len(falling)))
    if stored > 0 and returned + SIGNIFICANT * error < _LEAST_RETURNED * stored:
        yield Finding(
            "hysteresis",
            f"Unloading gives back only {max(returned / stored, 0):.0%} of the work, and a "
            f"hyperelastic model has no hysteresis. {_remedy()}",
        )
    unloaded_at = last_below(*down, _UNLOADED * peak)
    left = unloaded_at - last_below(*up, _UNLOADED * peak)
    # Noise moves the foot of a soft curve far, so loading must have carried a plain stress there.
    was_loaded = np.interp(unloaded_at, *up) > _UNLOADED * peak + 2 * scatter.stray(len(up[0]))
    if down[1][0] <= _UNLOADED * peak and left > _LARGE_SET * travel and was_loaded:
        yield Finding(
            "permanent_set",
            "Unloading gives back only part of the strain. A permanent set of about "
            f"{100 * left:.3g} % remains, so the material is not hyperelastic. If that fades with "
            f"time, try {option('viscous', True)}.",
        )


def _branch(leg: Record) -> tuple[Floats, Floats]:
    """Smoothed, without the rows in which the strain stands."""
    moved = np.diff(leg.travel, prepend=np.nan) != 0
    return smoothed(leg.travel[moved], leg.force[moved])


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
    if len(strain) < _FEWEST_ON_A_BRANCH or not (is_proportional or curve.time is not None):
        return
    parts = segment(Record(strain, stress, curve.time), may_break=is_proportional)
    history = list(history_findings(parts))
    yield from history
    # A viscous curve also flattens and falls.
    if not is_proportional or any(finding.code in ("relaxation", "creep") for finding in history):
        return
    sides = [parts]
    if strain.min() < 0:
        sides.append(segment(Record(-strain, -stress, curve.time), may_break=False))
    for side in sides:
        first = side.record[_first_loading(side)]
        yield from loading_findings(first.travel, first.force)
    if parts.dropped:
        yield Finding(
            "softening",
            f"The stress softens abruptly past {100 * parts.record.travel[-1]:.3g} % strain, as at "
            f"a crack or tear, and the later points are fitted too. {_VERDICT}",
        )


def _first_loading(parts: Segmentation) -> Ints:
    """The rows of ramps that pass all earlier ones. In a list of points, all rows count."""
    strain = parts.record.travel
    if not parts.cycles:
        return np.arange(len(strain))
    rows, reached = [], -np.inf
    for cycle, reach in zip(parts.cycles, parts.peaks[0], strict=True):
        if reach > reached:
            moving = parts.loading(cycle).moving
            rows.append(moving[strain[moving] > reached])
            reached = reach
    return np.concatenate(rows)


def _is_proportional(curve: Curve) -> bool:
    """Whether the strains of all axes keep one ratio, as those of a single axis always do."""
    moved = curve.load.reshape(len(curve.load), -1) - TESTS[curve.quantity].rest
    spreads = np.linalg.eigvalsh(moved.T @ moved)
    return bool(spreads[:-1].sum() < _PROPORTIONAL * spreads[-1])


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
    shared = np.linspace(_PAST_THE_START, 1, _COMPARED_POINTS) * min(
        strain[-1] for strain, _, _ in loadings
    )
    means = [[np.interp(shared, strain, x).mean() for x in rest] for strain, *rest in loadings]
    timed = sorted((time, stress) for stress, time in means if time > 0)
    if not timed:
        return
    (shortest, fast), (longest, slow) = timed[0], timed[-1]
    if longest > _OTHER_RATE * shortest and 0 < slow < (1 - _LOWER_STRESS) * fast:
        yield Finding(
            "rate_dependence",
            f"The stress relaxes with time, and is {1 - slow / fast:.0%} lower in "
            "the slowest run than in the fastest, and a hyperelastic model knows no rate. "
            f"{_remedy()}",
        )
