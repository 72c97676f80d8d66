"""A machine's log → its first loading from rest: without its own zero, holds or a tear."""

from dataclasses import dataclass

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.signals import holds, noise
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.wording import option

_HISTORY = "A specimen's history is not modelled, so only its first loading is used."


@dataclass(frozen=True, eq=False)
class Rows:
    """A log's rows with the travel and the first force rising from zero."""

    travel: Floats
    forces: Floats  # (force, row)

    def only(self, rows: np.ndarray) -> "Rows":
        return Rows(self.travel[rows], self.forces[:, rows])


def from_rest(
    travel: Floats,
    forces: Floats,
    reach: float,
    options: Options,
    log: Log,
    is_zeroed: bool = False,
) -> Rows:
    """Count travel and force from the start of the log, in the direction in which they rise."""
    moved = travel - travel[0]
    # The first long move, as the grips may go further back once the test is over.
    way = np.sign(moved[np.argmax(np.abs(moved) >= min(reach, np.abs(moved).max()) / 2)])
    if not way:
        raise FpdaskError(
            f"the log's travel never changes. Choose it with {option('strain_column')}."
        )
    early = np.maximum.accumulate(way * moved) <= reach
    early[:3] = True
    if not np.ptp(forces[0, early]):
        raise FpdaskError(
            f"the log's force never changes. Choose it with {option('stress_column')}."
        )
    rise = np.polyfit(way * moved[early], forces[0, early], 1)[0] if np.ptp(moved[early]) else 0
    travel, forces = way * travel, (np.sign(rise) or 1) * forces
    if way < 0 or rise < 0:
        turned = " and ".join(["travel"] * bool(way < 0) + ["force"] * bool(rise < 0))
        log.note(f"The log's {turned} ran negative; the signs now follow the field.")
    # A log that begins on its way up lies on a line through zero already.
    on_its_way = travel[0] > 0.002 * reach and 0.7 < forces[0, 0] / (abs(rise) * travel[0] or 1) < 2
    if options.zero == "off" or (on_its_way and (is_zeroed or options.zero == "auto")):
        return Rows(travel, forces)
    if not is_zeroed and abs(travel[0]) > max(3 * noise(travel), 1e-4 * reach):
        log.note(f"The log's travel is counted from its first reading, {way * travel[0]:.4g} mm.")
        travel = travel - travel[0]
    if travel[0] > 0.02 * reach:
        return Rows(travel, forces)
    offsets = np.array([_offset(travel[early], force[early], options.zero) for force in forces])
    if share := abs(offsets[0]) / np.ptp(forces[0, early]):
        text = (
            f"The force at rest, {np.sign(rise) * offsets[0]:.4g} N, was subtracted "
            f"({option('zero')})."
        )
        if share > 0.05:
            log.warn(
                "offset",
                f"{text} If it is a preload, the reference image is not of an unloaded body.",
            )
        else:
            log.note(text)
    return Rows(travel, forces - offsets[:, None])


def _offset(travel: Floats, force: Floats, zero: str) -> float:
    """The force at rest, if it is plainly not zero."""
    at_rest = np.maximum.accumulate(travel) <= travel[0] + 3 * noise(travel)
    level, error = force[at_rest].mean(), noise(force) / np.sqrt(at_rest.sum())
    if (first := travel <= 0.15 * travel.max()).sum() >= 12 and np.ptp(travel[first]):
        inverse = np.linalg.pinv(np.vander(travel[first] / travel.max(), 3))[-1]
        # The curve's own foot is less noisy than a few readings, unless it bends sharply there.
        if abs(inverse @ force[first] - level) <= 2.5 * error:
            level, error = inverse @ force[first], noise(force) * np.linalg.norm(inverse)
    is_plain = abs(level) > max(3 * error, 1e-4 * np.ptp(force))
    return float(level) if is_plain or zero == "on" else 0.0


def advancing(travel: Floats) -> np.ndarray:
    """The rows that lie as far as the grips have ever been, but for noise."""
    return travel >= np.maximum.accumulate(travel) - 5 * noise(travel)


def loading(rows: Rows, reach: float, stops: bool, log: Log) -> Rows:
    """The first loading, as far as the frames go, without holds or a rupture."""
    travel, force = rows.travel, rows.forces[0]
    reached, kept = np.maximum.accumulate(travel), advancing(travel)
    within, peak = reached <= 1.005 * reach, np.abs(force[reached <= 1.005 * reach]).max(initial=0)
    fallen = reached - travel > 0.1 * reach
    # Going back once, when all is over, says nothing about the frames.
    if np.any(fallen & (reached < 0.98 * reach)) or np.any(np.diff(fallen.astype(int)) < 0):
        log.warn(
            "rows_dropped",
            f"The log holds several cycles. {_HISTORY} The frames must be of that one.",
        )
    relaxed = 0.0
    for first, last in holds(np.where(kept, travel, reached)) if len(travel) > 10 else ():
        held = force[first : last + 1][kept[first : last + 1]]
        kept[first + 1 : last + 1] = False
        if within[first] and len(held) > 2 and (stops or travel[first] < 0.98 * reach):
            drop = held[0] - np.median(held[len(held) // 2 :]) - 3 * noise(force)
            relaxed = max(relaxed, drop / peak)
    if relaxed > 0.02:
        log.warn("relaxation", f"The force relaxes by {100 * relaxed:.0f} % in a hold. {_HISTORY}")
    arrival = np.argmax(travel >= travel.max() - 5 * noise(travel))
    kept &= within & (travel > 0) & (np.arange(len(travel)) <= arrival)
    if not kept.any():
        raise FpdaskError("the log has no row within the frames' travel. Check that it is theirs.")
    travel, force = travel[kept], force[kept]
    if force[-1] < 0.8 * force.max() - 5 * noise(force):
        top = int(force.argmax())
        log.warn(
            "rows_dropped",
            f"The force falls beyond a travel of {travel[top]:.4g} mm: cut there, as a tear.",
        )
        kept &= rows.travel <= travel[top]
    return rows.only(kept)
