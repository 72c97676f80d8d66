"""A rough baseline and point of contact, against which a record's signs and phases are judged.

Neither is taken off a curve: `discover` finds both together with the material.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpdask.arrays import Floats
from fpdask.measurements.preprocess.contact import find_contact
from fpdask.measurements.preprocess.record import Record
from fpdask.measurements.preprocess.scatter import last_below, noise, smoothed
from fpdask.measurements.records import BUTTON

_FEWEST_POINTS = 4  # of a baseline
# A baseline is flatter than this share of the loading after it. The start of Hertz's curve, with no
# approach before it, has 0.37.
_FLAT = 0.2
_DIP = 0.05  # of the range of the force: a tip that snaps in so far has touched by then
_ONSET = 0.01  # of the peak


@dataclass(frozen=True)
class Approach:
    """The force is ``level`` + ``tilt`` × travel, to within ``scatter``, up to the ``onset``."""

    onset: float
    level: float
    tilt: float = 0.0
    scatter: float = 0.0

    def load(self, record: Record) -> Floats:
        """The force above the baseline."""
        return record.force - self.level - self.tilt * record.travel

    def shifted(self, by: float) -> "Approach":
        """The same approach, in a travel that reads so much more."""
        return replace(self, onset=self.onset + by, level=self.level - self.tilt * by)


def approach_of(ramp: Record, test: str) -> Approach:
    """The approach of a loading in which pressing is positive. It may have no length."""
    travel, force = smoothed(ramp.travel, ramp.force)
    without_one = Approach(float(ramp.travel[0]), float(force[0]), scatter=noise(ramp.force))
    if test == BUTTON:  # a platen's force sets in with a kink
        with np.errstate(all="ignore"):  # a coarse travel may end in equal readings
            contact = find_contact(ramp.travel, ramp.force - force[0])
        if contact is None or not contact.is_found:
            return without_one
        return Approach(contact.kink, force[0] + contact.force, scatter=without_one.scatter)
    # A tip's force sets in smoothly. It is well under way where it lies furthest below its chord.
    top = int(force.argmax())
    chord = np.interp(travel[: top + 1], travel[[0, top]], force[[0, top]])
    knee = int((chord - force[: top + 1]).argmax())
    lowest = int(force[: top + 1].argmin())
    if force[0] - force[lowest] > _DIP * np.ptp(force):
        knee = min(knee, lowest)
    early = ramp[ramp.travel <= (travel[0] + travel[knee]) / 2]
    if len(early) < _FEWEST_POINTS or not np.ptp(early.travel) or travel[top] <= travel[knee]:
        return without_one
    centred = early.travel - early.travel.mean()
    tilt = float(centred @ early.force / (centred @ centred))
    level = float(np.mean(early.force - tilt * early.travel))
    if tilt > _FLAT * (force[top] - force[knee]) / (travel[top] - travel[knee]):
        return without_one
    scatter = float(np.std(early.force - tilt * early.travel))
    load = force - level - tilt * travel
    onset = last_below(travel, load, max(_ONSET * load.max(), scatter))
    return Approach(onset, level, tilt, scatter)
