"""The readings of one run of a button or an indentation, before they become its curve."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.measurements.curves.recording import Origin
from fpdask.measurements.options import Options
from fpdask.measurements.preprocess.record import Record

_SAME_PLACE = 0.05  # of the range of the travel


@dataclass(frozen=True, eq=False, kw_only=True)
class ContactRun:
    """Travel in mm and force in N, with the zeros and the signs that the instrument gave them."""

    test: str
    origin: Origin
    options: Options
    record: Record  # its travel is the drive's, which also bends a cantilever if there is one
    lines: Ints  # where each row stands in its file
    deflection: Floats | None = None  # of that cantilever in mm, with either sign
    sizes: dict[str, float] = field(default_factory=dict)  # those that its file states
    named_direction: str | None = None  # what the file's words say
    has_our_signs: bool = False  # pressing is known to be positive in both channels
    is_clean: bool = False  # then every row is taken as it is
    label: str | None = None  # what its table calls it
    is_called_a_run: bool = False  # then that label is the user's name for it
    is_one_of_several: bool = False  # runs in its table
    conditions: dict[str, str] = field(default_factory=dict)  # such as its temperature

    def __getitem__(self, rows: slice | Bools) -> "ContactRun":
        deflection = None if self.deflection is None else self.deflection[rows]
        record, lines = self.record[rows], self.lines[rows]
        return replace(self, record=record, lines=lines, deflection=deflection)

    def goes_on_in(self, other: "ContactRun") -> bool:
        """Whether another table has the next segment of this run, such as its retraction."""
        ours, theirs = self.record, other.record
        span = max(np.ptp(ours.travel), np.ptp(theirs.travel))
        is_far_in = abs(ours.travel[-1] - ours.travel[0]) > np.ptp(ours.travel) / 2
        is_there = abs(theirs.travel[0] - ours.travel[-1]) < _SAME_PLACE * span
        rise = max(np.ptp(ours.force), np.ptp(theirs.force))
        is_as_loaded = abs(theirs.force[0] - ours.force[-1]) < rise / 2
        is_alike = (self.deflection is None, self.label) == (other.deflection is None, other.label)
        is_below = self.origin.sheet == other.origin.sheet and not self.is_one_of_several
        return bool(is_far_in and is_there and is_as_loaded and is_alike and is_below)

    def followed_by(self, other: "ContactRun") -> "ContactRun":
        """One run of both."""

        def joined(first: Any, second: Any) -> Any:
            return None if first is None else np.concatenate([first, second])

        ours, theirs = self.record, other.record
        record = Record(
            joined(ours.travel, theirs.travel),
            joined(ours.force, theirs.force),
            joined(ours.time, theirs.time),
        )
        deflection = joined(self.deflection, other.deflection)
        lines = joined(self.lines, other.lines)
        return replace(self, record=record, lines=lines, deflection=deflection)

    def travel_of_the_tip(self, turned: Record) -> Floats:
        """The drive's travel less the deflection, from the record with pressing positive."""
        if self.deflection is None:
            return turned.travel
        with_the_force = np.dot(self.deflection, turned.force - turned.force.mean()) >= 0
        return turned.travel - (self.deflection if with_the_force else -self.deflection)
