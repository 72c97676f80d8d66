"""Where a record starts from: readings that were not zeroed, slack and late contact."""

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.curves.signals import SHORT, last_below, noise, smoothed
from fpdask.measurements.log import Log
from fpdask.wording import option

_FAR = 0.2  # a step that moves the data by this share of their span is a warning


def zeroed(
    strain: Floats, stress: Floats, wanted: str, log: Log, *, is_travel: bool
) -> tuple[Floats, Floats]:
    """Subtract the first readings, over (row, axis), if they are plainly not a loaded piece's."""
    if wanted == "off" or len(strain) < 3:
        return strain, stress
    offsets = np.array([strain[0], stress[0]])
    if wanted == "auto":
        moved = strain - strain[0]
        # An axis may be held, so each is judged along the path that both take.
        path = moved[:, 0] if moved.shape[1] == 1 else np.hypot(*moved.T)
        found = [_offsets(s + path, p, is_travel) for s, p in zip(strain[0], stress.T, strict=True)]
        if None in found:
            return strain, stress
        offsets = np.array(found).T
    for name, values, own in zip(("strain", "stress"), (strain, stress), offsets, strict=True):
        if own.any():
            amount = " and ".join(f"{offset:.4g}" for offset in own)
            text = (
                f"Subtracted {amount} from the {name} to zero it ({option('zero', 'off')} keeps "
                "it)."
            )
            log.note(text)
            is_position = is_travel and name == "strain"
            if wanted == "auto" and not is_position and _is_far(own, values):
                log.warn(
                    "offset", f"{text} That is a long way: check that the piece started unloaded."
                )
    return strain - offsets[0], stress - offsets[1]


def _is_far(shift: Floats | float, values: Floats) -> bool:
    return bool(np.abs(shift).max() > _FAR * np.ptp(values, axis=0).max())


def _offsets(strain: Floats, stress: Floats, is_travel: bool) -> tuple[float, float] | None:
    """None if it starts under load, or runs from compression to tension."""
    travel, rise = np.ptp(strain), np.ptp(stress)
    if not travel or not rise:
        return 0.0, 0.0
    early = max(1, int((np.abs(strain - strain[0]) > 0.05 * travel).argmax()))
    slope = abs((stress[early] - stress[0]) / (strain[early] - strain[0]))
    # The median hides a spike at the first reading; the first reading, a steep rise after it.
    start = float(min(stress[0], np.median(stress[: 1 + 2 * min(early // 20, 5)]), key=abs))
    is_long = len(strain) >= SHORT
    shift = 0.0
    if abs(strain[0]) > 0.01 * travel:
        unloaded = abs(start) < min(0.05 * rise, 0.1 * slope * abs(strain[0]))
        # A gap closes as the load grows, and a crosshead may count from anywhere.
        closes = 0 < strain[np.abs(stress).argmax()] / strain[0] < 1 and abs(start) < 0.2 * rise
        position = is_travel and (closes or abs(strain[0]) > 2 * travel) and abs(start) < rise
        if not (position or (unloaded and (is_long or (is_travel and start == 0)))):
            return None
        shift = float(strain[0])
    unexplained = abs(start) - 3 * slope * abs(strain[0] - shift)
    least = max((0.01 if is_long else 0.15) * rise, 4 * noise(stress))
    return shift, start if unexplained > least else 0.0


def slack(strain: Floats, stress: Floats, wanted: str, is_compression: bool, log: Log) -> float:
    """By how much to shift the strain of a rising curve, in which loading is positive."""
    if wanted not in ("auto", "on"):
        shift = 0.0 if wanted == "off" else abs(float(wanted))
    else:
        shift = _foot(strain, stress, wanted == "on", is_compression, log)
    if shift:
        text = (
            f"Shifted the strain by {shift:.4g} for slack or late contact "
            f"({option('slack', 'off')} keeps it)."
        )
        log.note(text)
        if wanted == "auto" and _is_far(shift, strain):
            log.warn(
                "offset",
                f"{text} That is a long way: check the start, and the length of the piece.",
            )
    return shift


def _foot(strain: Floats, stress: Floats, forced: bool, is_compression: bool, log: Log) -> float:
    """Where the rising curve, extrapolated back, meets zero stress; 0 if there is no slack."""
    strain, stress = smoothed(strain, stress)
    peak, travel = stress.max(), np.ptp(strain)
    if len(strain) < 6 or peak <= 0 or stress[0] > 0.1 * peak or strain[0] < -0.05 * travel:
        return 0.0
    idle = stress[strain < strain[0] + 0.5 * travel]
    is_faint = len(idle) > 3 and np.abs(idle).max() < 0.08 * peak
    untouched = is_compression and is_faint and _only_wanders(idle, peak)
    level = (0.1 if untouched else 0.05) * peak
    low, high = (last_below(strain, stress, times * level) for times in (1, 4))
    foot = low - (high - low) / 3
    if foot - strain[0] <= 0.005 * travel:
        return 0.0
    # A soft start already carries load at the foot of that line, and slack carries none.
    before = stress[strain <= foot]
    carried = max(np.interp(foot, strain, stress), before.mean())
    sharp = len(before) > 2 and carried < 0.008 * peak + min(noise(stress), 0.005 * peak)
    if forced or untouched or (sharp and foot - strain[0] > 0.02 * travel):
        return float(max(foot, 0.0))
    if is_compression and is_faint and travel < 0.5:
        log.warn(
            "offset",
            "Half the travel carries almost no load. If contact came late, add "
            f"{option('slack', 'on')}.",
        )
    elif foot - strain[0] > 0.3 * travel and not is_compression:
        log.note(
            f"The soft start is taken as the material's own ({option('slack', 'on')} removes it)."
        )
    return 0.0


def _only_wanders(stress: Floats, peak: float) -> bool:
    """Before a platen touches, the stress goes up and down, and stays at zero or gets nowhere."""
    half = len(stress) // 2
    rise = stress[half:].mean() - stress[:half].mean()
    is_level = stress.mean() < 1.5 * stress.std() or rise < 1.2 * stress.std()
    return bool(is_level and np.diff(stress).min() < -0.002 * peak)
