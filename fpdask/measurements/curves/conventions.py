"""Where a record counts from and which way it runs, however its machine wrote it."""

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns.measures import Axis
from fpdask.measurements.curves.columns.naming import UNIAXIAL, family
from fpdask.measurements.log import Log
from fpdask.measurements.preprocess.record import SHORT, Record
from fpdask.measurements.preprocess.zeros import (
    Start,
    classify_start,
    first_ramp,
    force_offset,
    may_be_a_preload,
    travel_at_start,
)
from fpdask.measurements.tables.vocabulary import COMPRESSION, fold
from fpdask.wording import option, option_values

FAR = 0.2  # a step that moves the data by this share of their range is a warning
_OFFSET_OF_A_TABLE = 0.15  # of its range; a short table may just lack the point at rest
_STEEPEST_START = 3  # times the mean slope: a strain just off zero explains so much stress
_BOTH_WAYS = 0.2  # of its largest strain, that a record must reach on each side of zero
_CARRIES_LOAD = 0.05  # of the peak stress
_LARGEST_TRUE_COMPRESSION = 10  # an engineering one is at most 1


def zeros_of(strain: Floats, stress: Floats, wanted: str, log: Log, *, is_travel: bool) -> Floats:
    """What to subtract, over (strain or stress, axis), from readings over (row, axis)."""
    offsets = np.zeros((2, strain.shape[1]))
    if wanted == "off" or len(strain) < 3:
        return offsets
    moved = strain - strain[0]
    # An axis may be held, so each is judged along the path that both take.
    path = moved[:, 0] if moved.shape[1] == 1 else np.hypot(*moved.T)
    for at, own in enumerate(stress.T):
        record = Record(strain[0, at] + path, own)
        found = _zeros(record, wanted, log, is_travel=is_travel)
        if found is None:
            return np.zeros_like(offsets)
        offsets[:, at] = found
        is_modest = is_travel and wanted == "auto" and 0 < abs(found[1]) <= FAR * np.ptp(own)
        if is_modest and may_be_a_preload(first_ramp(record), found[1]):
            log.warn(
                "offset",
                f"The stress starts at {found[1]:.4g}, which is taken for an offset of the load "
                f"cell ({option('zero', 'off')} keeps it). If it is a preload, the piece was "
                "already well strained, and its stiffness at rest is another.",
            )
    for name, values, own in zip(("strain", "stress"), (strain, stress), offsets, strict=True):
        if own.any():
            amount = " and ".join(f"{offset:.4g}" for offset in own)
            text = (
                f"Subtracted {amount} from the {name} to zero it ({option('zero', 'off')} keeps "
                "it)."
            )
            log.note(text)
            is_position = is_travel and name == "strain"
            is_far = np.abs(own).max() > FAR * np.ptp(values, axis=0).max()
            if wanted == "auto" and is_far and not is_position:
                log.warn(
                    "offset", f"{text} That is a long way: check that the piece started unloaded."
                )
    return offsets


def _zeros(record: Record, wanted: str, log: Log, *, is_travel: bool) -> tuple[float, float] | None:
    """Those of one axis. None if it starts under load, or runs from compression to tension.

    A crosshead may count from anywhere, but a strain or a typed table mostly means what it says.
    """
    first, span, rise = float(record.travel[0]), np.ptp(record.travel), np.ptp(record.force)
    if not span or not rise:
        return (first, float(record.force[0])) if wanted == "on" else (0.0, 0.0)
    ramp = first_ramp(record)
    if wanted == "on":
        return travel_at_start(record.travel), force_offset(ramp, always=True)
    start, is_long = classify_start(record, ramp), len(record) >= SHORT
    if start is Start.AT_ZERO:
        offset = force_offset(ramp)
        least = _STEEPEST_START * rise * abs(first) / span
        return 0.0, offset if abs(offset) > max(
            least, 0 if is_long else _OFFSET_OF_A_TABLE * rise
        ) else 0.0
    if start is Start.UNLOADED and (is_long or (is_travel and record.force[0] == 0)):
        return travel_at_start(record.travel), force_offset(ramp)
    if not is_travel:
        return None
    if start is Start.RETURNING or (start is Start.ON_ITS_WAY and abs(first) > span):
        raise FpdaskError(
            f"the travel starts at {first:.0%} of the length, and the force is not zero there. "
            "Either neither was zeroed, or the piece was already loaded, and the two give "
            f"different materials. Give {option_values('zero', ['on', 'off'])}: on counts both "
            "from the first reading."
        )
    if start not in (Start.ON_ITS_WAY, Start.THROUGH_ZERO):
        if is_long or abs(first) > FAR * span:
            return travel_at_start(record.travel), force_offset(ramp)
        return None
    log.warn_or_note(
        "offset",
        f"The record starts at {first:.1%} of the length, and is taken to be under load there. If "
        f"the piece was at rest, add {option('zero', 'on')}.",
        warn=bool(is_long and abs(first) > FAR / 2 * span),
    )
    return None


def direction(
    axis: Axis, strain: Floats, stress: Floats, is_stretch: bool, file_name: str
) -> str | None:
    """What the test was, if the user or the file's words say so and its signs may not."""
    if axis.options.direction:
        return axis.options.direction
    said, extreme = axis.named_direction, strain[np.abs(stress).argmax()]
    if min(strain.max(), -strain.min()) > _BOTH_WAYS * np.abs(strain).max():
        return None  # it runs both ways, so the signs mean what they say
    if extreme > 1 and not is_stretch:  # an approach may be longer than the piece is high
        peak = int(np.abs(stress).argmax())
        idle = np.flatnonzero(np.abs(stress[:peak]) < _CARRIES_LOAD * np.abs(stress[peak]))
        pressed = extreme - strain[idle[-1]] if len(idle) else extreme
    else:
        pressed = extreme
    most = _LARGEST_TRUE_COMPRESSION if axis.strain.is_true else 1
    if said == "compression" and pressed < (0 if is_stretch else most):
        return said
    pushed = COMPRESSION.search(fold(file_name))
    doubted = extreme < 0 if said == "tension" else (pushed and 0 < extreme < 1)
    if doubted and not is_stretch and family(axis.test) == UNIAXIAL:
        raise FpdaskError(
            "its signs say tension and its words compression, or the other way round. Give "
            f"{option('direction', 'tension')} or {option('direction', 'compression')}."
        )
    return None


def signs(
    strain: Floats, stress: Floats, *, is_stretch: bool, said: str | None, log: Log
) -> tuple[int, int]:
    """The factors that make tension positive. ``said`` is the direction, if that is known."""
    peak = np.abs(stress).argmax()
    along = 1 if strain[peak] >= 0 else -1
    # Only first loading counts, as a viscous piece pushes back once it is unloaded.
    further = np.diff(np.maximum.accumulate(np.abs(strain)), prepend=0) > 0
    work = np.dot(strain[further], stress[further]) or np.dot(strain, stress)
    pull = along if work >= 0 else -along
    wanted = {"tension": 1, "compression": -1}.get(said or "")
    if along != pull and not wanted:
        ways = option("direction", "compression")
        if not (is_stretch and along < 0):
            ways = f"{option('direction', 'tension')} or {ways}"
        raise FpdaskError(
            "strain and stress have opposite signs, so one has the wrong sign. Say what the test "
            f"was with {ways}."
        )
    if is_stretch:  # a stretch has no convention of sign
        if wanted not in (None, along) and strain.min() * strain.max() >= 0:
            raise FpdaskError(
                f"the stretches are not those of {said}. Leave out the direction, and give the "
                "file as uniaxial=FILE."
            )
        turned = 1, along * pull
    else:
        turned = (wanted * along, wanted * pull) if wanted else (1, 1)
    names = [name for name, sign in zip(("strain", "stress"), turned, strict=True) if sign < 0]
    how = f"the sign of {' and '.join(names)} turned" if names else "signs as written"
    way = "Tension" if along * turned[0] > 0 else "Compression"
    log.note(f"{way}, with {how} ({option('direction')} changes it).")
    return turned
