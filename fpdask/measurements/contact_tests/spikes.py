"""Single readings that lie far off a record, as a knock or a logger's fault leaves them."""

import numpy as np

from fpdask.arrays import Bools, Floats
from fpdask.measurements.preprocess.record import SHORT, Record
from fpdask.measurements.preprocess.scatter import without_spikes

# Of the range of the other readings. A smaller spike hardly moves a fit, and may be the last digit.
_LARGE = 0.2
# The first or the last reading has only one side. It must jump by so many times the largest of the
# next few steps, while the travel makes a step of the usual size.
_JUMP, _NEXT_STEPS, _USUAL_STEP = 8, 4, 2


def is_spike(record: Record) -> Bools:
    """For each row, whether its travel or its force is far from all readings around it."""
    found = np.zeros(len(record), dtype=bool)
    if len(record) < SHORT:
        return found
    travel, force = without_spikes(record.travel), without_spikes(record.force)
    for read, smooth in ((record.travel, travel), (record.force, force)):
        found |= np.abs(read - smooth) > _LARGE * np.ptp(smooth[1:-1])
    found[0], found[-1] = _starts_off(travel, force), _starts_off(travel[::-1], force[::-1])
    return found


def _starts_off(travel: Floats, force: Floats) -> bool:
    moves, steps = (np.abs(np.diff(each[: _NEXT_STEPS + 2])) for each in (travel, force))
    least = max(_LARGE * np.ptp(force[1:-1]), _JUMP * steps[1:].max())
    return bool(steps[0] > least and moves[0] <= _USUAL_STEP * moves[1:].max())
