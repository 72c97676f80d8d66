"""Choosing the rows of a machine's log that go with a camera's frames: its first loading from rest.

The zeros, the slack, holds and a tear are found as in a lab file, by `measurements.preprocess`.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.contact import Contact, find_contact, forced_contact
from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.measurements.preprocess.record import Phase, Record
from fpdask.measurements.preprocess.scatter import Scatter, noise
from fpdask.measurements.preprocess.segmentation import Segmentation, segment
from fpdask.measurements.preprocess.stays import fall_in
from fpdask.measurements.preprocess.zeros import (
    Start,
    classify_start,
    first_ramp,
    force_offset,
    travel_at_start,
)
from fpdask.wording import option

_HISTORY = "A specimen's history is not modelled, so only its first loading is used."
_FEWEST_ROWS = 3
# These are shares of the frames' travel.
_WITHIN, _ALMOST_THERE = 1.005, 0.98  # the error of the load that is fitted to a frame
_NOT_ZERO, _PAST_REST = 1e-4, 0.02  # of a first travel: to be subtracted, and to explain a force
_LONG_SLACK, _LONG_GRADUAL_SLACK = 0.1, 0.03
_PRELOAD = 0.05  # of the force's range; a larger offset may be a real load
_RELAXES = 0.02  # of the peak force


@dataclass(frozen=True, eq=False)
class Rows:
    """A log's rows with the travel and the first force rising from zero."""

    travel: Floats
    forces: Floats  # (force, row)
    raw: Record  # the travel and the first force as they were logged
    zero: tuple[float, float] = (0.0, 0.0)  # of those
    approach: int = 0  # the number of rows before the specimen is taut

    @property
    def record(self) -> Record:
        return Record(self.travel, self.forces[0], self.raw.time)


def from_rest(
    raw: Record,
    forces: Floats,
    reach: float,
    options: Options,
    log: Log,
    *,
    is_zeroed: bool = False,
) -> Rows:
    """Count travel and force from the start of the log, in the direction in which they rise.

    ``raw`` has the first of the ``forces``. If ``is_zeroed``, its travel is the field's own.
    """
    moved = raw.travel - raw.travel[0]
    # The first long move, as the grips may go further back once the test is over.
    way = np.sign(moved[np.argmax(np.abs(moved) >= min(reach, np.abs(moved).max()) / 2)])
    if not way:
        raise FpdaskError(
            f"the log's travel never changes. Choose it with {option('strain_column')}."
        )
    early = slice(max(np.sum(np.maximum.accumulate(way * moved) <= reach), _FEWEST_ROWS))
    if not np.ptp(raw.force[early]):
        raise FpdaskError(
            f"the log's force never changes. Choose it with {option('stress_column')}."
        )
    ramp = first_ramp(raw[early])
    pull = np.sign(ramp.force[-1] - ramp.force[0]) or 1
    if turned := [name for name, sign in (("travel", way), ("force", pull)) if sign < 0]:
        log.note(f"The log's {' and '.join(turned)} ran negative; the signs now follow the field.")
    rows = Rows(way * raw.travel, pull * forces, raw)
    on_its_way = classify_start(raw[early], ramp) is Start.ON_ITS_WAY and rows.travel[0] > 0
    if options.zero == "off" or (on_its_way and (is_zeroed or options.zero == "auto")):
        if options.zero == "auto" and not is_zeroed and rows.travel[0] > _LONG_SLACK * reach:
            log.warn(
                "offset",
                f"The log starts at {raw.travel[0]:.4g} mm, and is taken to be under load there. "
                f"If the specimen was at rest, add {option('zero', 'on')}.",
            )
        return rows
    start = travel_at_start(raw.travel)
    if is_zeroed or abs(start) <= max(Scatter(noise(raw.travel)).stray(1), _NOT_ZERO * reach):
        start = 0.0
    else:
        log.note(f"The log's travel is counted from its first reading, {start:.4g} mm.")
    rows = replace(rows, travel=way * (raw.travel - start), zero=(start, 0.0))
    if rows.travel[0] > _PAST_REST * reach:
        return rows
    ramps = (Record(ramp.travel, force[: len(ramp)]) for force in forces)
    offsets = np.array([force_offset(each, always=options.zero == "on") for each in ramps])
    if offsets[0]:
        text = f"The force at rest, {offsets[0]:.4g} N, was subtracted ({option('zero')})."
        if abs(offsets[0]) > _PRELOAD * np.ptp(ramp.force):
            log.warn(
                "offset",
                f"{text} If it is a preload, the reference image is not of an unloaded body.",
            )
        else:
            log.note(text)
    return replace(rows, forces=pull * (forces - offsets[:, None]), zero=(start, offsets[0]))


def past_slack(rows: Rows, reach: float, options: Options, length: float, log: Log) -> Rows:
    """The rows with only the travel that stretches the specimen."""
    if options.slack == "off":
        return rows
    if options.slack in ("auto", "on"):
        slack = find_slack(rows.record, always=options.slack == "on")
    else:
        slack = Contact(float(options.slack) * length)
    if slack is None or not slack.kink:
        return rows
    text = (
        f"The first {slack.kink:.2g} mm of travel are slack, and were taken off "
        f"({option('slack')})."
    )
    if slack.evidence == "gradual" and slack.kink > _LONG_GRADUAL_SLACK * reach:
        log.warn(
            "offset", f"{text} They end gradually, so the stiffness at small strains is uncertain."
        )
    else:
        log.warn_or_note("offset", text, warn=slack.kink > _LONG_SLACK * reach)
    forces, touch = rows.forces.copy(), int(np.argmax(rows.travel >= slack.kink))
    if options.zero != "off":
        forces[0] -= slack.force
    zero = float(rows.raw.travel[touch]), rows.zero[1]
    return Rows(slack.taken_up(rows.travel), forces, rows.raw, zero, touch)


def find_slack(record: Record, *, always: bool = False) -> Contact | None:
    """The slack of a record's first loading, if it is clear or ``always`` wanted."""
    parts = segment(record)
    ramp = parts.record[parts.first_loading()]
    if always:
        return forced_contact(ramp.travel, ramp.force)
    contact = find_contact(ramp.travel, ramp.force)
    return contact if contact and contact.is_found else None


def advancing(travel: Floats) -> Bools:
    """The rows that lie as far as the grips have ever been, but for noise."""
    return travel >= np.maximum.accumulate(travel) - 2 * Scatter(noise(travel)).stray(len(travel))


def loading(rows: Rows, reach: float, stops: bool, log: Log) -> tuple[Floats, Floats]:
    """The travel and forces of the first loading, as far as the frames go and up to any tear."""
    parts = segment(rows.record)
    travel, force = parts.record.travel, parts.record.force
    # Going back once, when all is over, says nothing about the frames.
    turns_early = any(
        cycle.end > cycle.top and travel[cycle.top] < _ALMOST_THERE * reach
        for cycle in parts.cycles
    )
    if turns_early or len(parts.cycles) > 1:
        log.warn(
            "rows_dropped",
            f"The log holds several cycles. {_HISTORY} The frames must be of that one.",
        )
    kept = parts.first_loading()
    kept = kept[(travel[kept] > 0) & (travel[kept] <= _WITHIN * reach)]
    if not len(kept):
        raise FpdaskError("the log has no row within the frames' travel. Check that it is theirs.")
    _warn_of_stays(parts, (_WITHIN if stops else _ALMOST_THERE) * reach, force[kept].max(), log)
    if parts.dropped and travel[-1] < _WITHIN * reach:
        log.warn(
            "rows_dropped",
            f"The force falls beyond a travel of {travel[-1]:.4g} mm: cut there, as a tear.",
        )
    phases, used = parts.phases(), np.zeros(len(rows.travel), bool)
    phases[: rows.approach], used[kept] = Phase.APPROACH, True
    log.show(
        RawRecord.of(
            rows.raw,
            labels=("travel (mm)", "force (N)"),
            zero=rows.zero,
            phases=phases,
            used=used,
            used_whole=used,
        )
    )
    return rows.travel[kept], rows.forces[:, kept]


def _warn_of_stays(parts: Segmentation, furthest: float, peak: float, log: Log) -> None:
    """Warn of relaxation and creep that begin within the ``furthest`` travel of the frames."""
    travel, force = parts.record.travel, parts.record.force
    relaxed = crept = 0.0
    for phase, first, last in parts.loading(parts.cycles[0]).stays if parts.cycles else ():
        if travel[first] <= furthest and phase is Phase.HOLD:
            relaxed = max(relaxed, fall_in(force[first : last + 1], parts.scatter) / peak)
        elif travel[first] <= furthest and phase is Phase.CREEP:
            crept = max(crept, travel[last] - travel[first])
    if relaxed > _RELAXES:
        log.warn("relaxation", f"The force relaxes by {100 * relaxed:.0f} % in a hold. {_HISTORY}")
    if crept:
        log.warn("creep", f"The travel grows by {crept:.3g} mm at a constant force. {_HISTORY}")
