"""A machine's record, and the names of its phases."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from fpdask.arrays import Bools, Floats, Ints

SHORT = 30  # a table with fewer rows may have been typed or picked by hand


class Phase(IntEnum):
    """What the machine and the piece do in a row."""

    REST = 0  # the machine stands, and the piece carries nothing
    APPROACH = 1  # the machine moves, and has not yet touched the piece or pulled it taut
    LOADING = 2
    HOLD = 3  # the travel stands under load
    CREEP = 4  # the force stands, and the travel grows
    UNLOADING = 5
    RUPTURE = 6  # the piece tears, and all that follows


@dataclass(frozen=True, eq=False)
class Record:
    """Travel and force in any units, row by row. ``time`` is None or NaN where it is not known."""

    travel: Floats
    force: Floats
    time: Floats | None = None

    def __len__(self) -> int:
        return len(self.travel)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Record":
        time = None if self.time is None else self.time[rows]
        return Record(self.travel[rows], self.force[rows], time)

    @cached_property
    def is_timed(self) -> bool:
        """Whether every row has a time, and that runs forward."""
        time = self.time
        if time is None or len(time) < 2:
            return False
        return bool(time[-1] > time[0] and np.all(time[1:] >= time[:-1]))

    @cached_property
    def clock(self) -> Floats:
        """A strictly rising time of each row, or else the row's number."""
        if self.time is not None and np.all(self.time[1:] > self.time[:-1]):
            return self.time
        rows = np.arange(len(self), dtype=float)
        if self.time is None or not self.is_timed:
            return rows
        ticks = np.flatnonzero(np.diff(self.time, prepend=-np.inf))
        # A coarse clock stamps several rows alike, so they are spread over its tick.
        end = 2 * self.time[-1] - self.time[ticks[-2]]
        return np.interp(rows, np.r_[ticks, len(self)], np.r_[self.time[ticks], end])
