"""Which way a record runs, however its machine counts."""

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError
from fpdask.measurements.curves.columns.measures import Axis
from fpdask.measurements.curves.columns.naming import UNIAXIAL, family
from fpdask.measurements.log import Log
from fpdask.measurements.tables.vocabulary import COMPRESSION, fold
from fpdask.wording import option


def direction(
    axis: Axis, strain: Floats, stress: Floats, is_stretch: bool, file_name: str
) -> str | None:
    """What the test was, if the user or the file's words say so and its signs may not."""
    if axis.options.direction:
        return axis.options.direction
    said, extreme = axis.named_direction, strain[np.abs(stress).argmax()]
    if min(strain.max(), -strain.min()) > 0.2 * np.abs(strain).max():
        return None  # it runs both ways, so the signs mean what they say
    if said == "compression" and extreme < (0 if is_stretch else 1 + 9 * axis.strain.is_true):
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
