"""Signs in a button's or an indentation's record of what an elastic contact does not do."""

from collections.abc import Iterator

import numpy as np

from fpdask.findings import Finding
from fpdask.measurements.contact_tests.approach import Approach
from fpdask.measurements.preprocess.cycles import Cycle
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.scatter import SIGNIFICANT, median, noise, smoothed
from fpdask.measurements.preprocess.segmentation import Segmentation
from fpdask.measurements.preprocess.stays import fall_in, trend

# Of the peak. By Johnson, Kendall and Roberts, a pull-off of a tenth moves Hertz's modulus by about
# as much, and the snap-in is the smaller of the two.
_SNAP_IN, _PULL_OFF = 0.05, 0.1
_VISCOUS = 0.05  # of the peak force that relaxes, or of the depth that creeps
_LEAST_RETURNED = 0.8  # of the work; a piezo's own hysteresis and friction also take some
_UNLOADS = 0.2  # of the depth, for a cycle to show a loop
_FEWEST_ON_A_BRANCH = 4
_COMPARED_POINTS = 200
_FAR_END = 0.2  # of a retraction's rows, in which the tip may be free again
_AT_THIS_SPEED = "The modulus found holds for this speed, and a slower test gives a lower one."


def adhesion_findings(rising: Record, falling: Record, approach: Approach) -> Iterator[Finding]:
    """Find a tip that jumps into contact, or that has to be pulled off."""
    peak = approach.load(rising).max()
    if peak <= 0:
        return
    least = 2 * SIGNIFICANT * max(approach.scatter, noise(rising.force))
    snap_in, pull_off = -approach.load(rising).min(), _pull_off(falling, approach)
    signs = []
    if snap_in > max(_SNAP_IN * peak, least):
        signs.append(f"snaps in with {snap_in / peak:.0%}")
    if pull_off > max(_PULL_OFF * peak, least):
        signs.append(f"pulls off with {pull_off / peak:.0%}")
    if signs:
        yield Finding(
            "adhesion",
            f"The tip {' and '.join(signs)} of the peak force, so it adheres. The simulated "
            "contact has no adhesion, which shifts the point of contact and the modulus. Press "
            "deeper, measure in a liquid, or coat the tip.",
        )


def _pull_off(retraction: Record, approach: Approach) -> float:
    """How far the force dips. A liquid's drag lowers all of a retraction, which does not count."""
    load = approach.load(retraction)
    end = load[-max(int(_FAR_END * len(load)), 1) :]
    is_out = retraction.travel[-len(end)] < approach.onset
    is_free = is_out and abs(trend(end)) < _PULL_OFF * np.abs(load.min())
    return float(min(median(end), 0) * is_free - load.min())


def viscous_findings(parts: Segmentation, cycle: Cycle, approach: Approach) -> Iterator[Finding]:
    """Find a force that falls in a hold, an unloading well below the loading, and creep."""
    record, loading = parts.record, parts.loading(cycle)
    load = approach.load(record)
    peak, depth = load[loading.rows].max(), record.travel[cycle.top] - approach.onset
    if peak <= 0 or depth <= 0:
        return
    falls = [
        (fall_in(load[first : last + 1], parts.scatter), load[first])
        for phase, first, last in loading.stays
        if phase is Phase.HOLD and record.travel[first] > approach.onset
    ]
    fall, held = max(falls, default=(0.0, 0.0))
    if fall > _VISCOUS * peak:
        yield Finding(
            "relaxation",
            f"The force relaxes by {min(fall / held, 1):.0%} in a hold, and an elastic material's "
            f"does not. {_AT_THIS_SPEED}",
        )
    elif (returned := _work_returned(parts, cycle, approach)) < _LEAST_RETURNED:
        yield Finding(
            "relaxation",
            f"Unloading gives back only {returned:.0%} of the work, so the material relaxes or is "
            f"damaged, and an elastic one does neither. {_AT_THIS_SPEED}",
        )
    creeps = [stay for stay in loading.stays if stay.phase is Phase.CREEP]
    growth = max((np.ptp(record.travel[[stay.first, stay.last]]) for stay in creeps), default=0)
    if growth > _VISCOUS * depth:
        yield Finding(
            "creep",
            f"The travel grows by {growth:.3g} mm at a constant force, and an elastic material "
            f"has no creep. {_AT_THIS_SPEED}",
        )


def _work_returned(parts: Segmentation, cycle: Cycle, approach: Approach) -> float:
    """The most that unloading may give back of the work of loading, given noise and adhesion."""
    loading = parts.loading(cycle)
    rising, falling = parts.record[loading.moving], parts.record[loading.top : cycle.end + 1]
    deepest, start = rising.travel.max(), max(approach.onset, falling.travel.min())
    rising, falling = (leg[leg.travel >= approach.onset] for leg in (rising, falling))
    unloads = deepest - start > _UNLOADS * (deepest - approach.onset)
    if not unloads or min(len(rising), len(falling)) < _FEWEST_ON_A_BRANCH:
        return 1.0
    shared = np.linspace(start, deepest, _COMPARED_POINTS)
    stored, returned = (
        np.interp(shared, *smoothed(leg.travel, approach.load(leg))) for leg in (rising, falling)
    )
    error = np.hypot(parts.scatter.of_mean(len(rising)), parts.scatter.of_mean(len(falling)))
    # A tip that adheres pulls all the way out, by at most the force that parts it.
    most = returned.mean() - min(returned.min(), 0) + SIGNIFICANT * error
    return float(most / stored.mean()) if stored.mean() > 0 else 1.0
