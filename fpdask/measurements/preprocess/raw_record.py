"""A record as its file has it, cut down to the few hundred rows that a picture of it needs."""

from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Bools, Floats, Ints
from fpdask.measurements.preprocess.record import Phase, Record

_BINS = 150  # each keeps its extremes of force, so that no spike or tear is lost
_MOST_EDGES = 300  # between phases; a fatigue test has more than a picture can show
_DIGITS = 6  # they keep a result's file small


@dataclass(frozen=True, repr=False)
class RawRecord:
    """Some rows of a record before any zero or sign was changed, and what was made of each.

    ``labels`` name the clock, the travel and the force, with their units. ``zero`` has the travel
    and the force that were taken for the piece at rest.
    """

    name: str
    labels: tuple[str, ...]
    zero: tuple[float, ...]
    clock: tuple[float, ...]
    travel: tuple[float, ...]
    force: tuple[float, ...]
    phase: tuple[str, ...]
    used: tuple[bool, ...]
    used_whole: tuple[bool, ...]  # by a fit of the whole record

    @classmethod
    def of(
        cls,
        record: Record,
        *,
        labels: tuple[str, str],
        zero: tuple[float, float],
        phases: Ints,
        used: Bools,
        used_whole: Bools,
    ) -> "RawRecord":
        """Downsample a record. ``labels`` name its travel and its force."""
        rows = _shown_rows(record.force, [phases, used, used_whole])
        return cls(
            name="",
            labels=("time (s)" if record.is_timed else "row", *labels),
            zero=(float(zero[0]), float(zero[1])),
            clock=_rounded(record.clock[rows] - record.clock[0] + (0 if record.is_timed else 1)),
            travel=_rounded(record.travel[rows]),
            force=_rounded(record.force[rows]),
            phase=tuple(map([phase.name.lower() for phase in Phase].__getitem__, phases[rows])),
            used=tuple(used[rows].tolist()),
            used_whole=tuple(used_whole[rows].tolist()),
        )

    def fitted_whole(self) -> "RawRecord":
        """The same record, where all of it that is sound was fitted."""
        return replace(self, used=self.used_whole)

    def __repr__(self) -> str:
        return f"RawRecord({self.name!r}, {len(self.clock)} rows)"


def _shown_rows(force: Floats, marks: list[Ints | Bools]) -> Ints:
    count = len(force)
    if count <= 2 * _BINS:
        return np.arange(count)
    edges = np.flatnonzero(np.logical_or.reduce([mark[1:] != mark[:-1] for mark in marks]))
    edges = edges[:: len(edges) // _MOST_EDGES + 1]
    width = count // _BINS
    starts = width * np.arange(count // width)
    bins = force[: width * len(starts)].reshape(-1, width)
    # The rows of the loading curve may be few among those of a long hold, or of other cycles.
    used = np.flatnonzero(marks[1])
    extremes = starts + bins.argmin(axis=1), starts + bins.argmax(axis=1)
    parts = [0, count - 1], *extremes, edges, edges + 1, used[:: len(used) // _BINS + 1]
    return np.unique(np.concatenate(parts))


def _rounded(values: Floats) -> tuple[float, ...]:
    """To so many digits of their range, as they may lie far from zero."""
    decimals = _DIGITS - int(np.ceil(np.log10(np.ptp(values) or 1)))
    return tuple(values.round(decimals).tolist())
