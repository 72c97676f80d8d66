"""Calling afmformats, which is an extra and takes long to import."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError

MM_PER_METRE = 1e3
NOT_CALIBRATED = (
    "its deflection is not calibrated as a force. Enter the sensitivity and the spring constant in "
    "the instrument's software and save it again, or export force and tip position as text."
)


@dataclass(frozen=True, eq=False)
class CantileverCurve:
    """The travel of a cantilever's base toward the body in mm, and the force of pressing in N."""

    travel: Floats
    force: Floats
    stiffness: float | None  # in N/mm; infinite if the travel is the tip's own
    time: Floats | None = None
    channel: str = ""  # that gave the travel

    @property
    def deflection(self) -> Floats:
        return self.force / (self.stiffness or np.inf)


@cache
def afmformats() -> ModuleType:
    """The library, or an error that says how to install it."""
    try:
        import afmformats
    except ImportError:
        raise FpdaskError(
            'this format needs the package afmformats. Run pip install ".[afm]" in the folder of '
            "fpdask."
        ) from None
    # Without a handler, each of its errors is also printed with a traceback.
    logging.getLogger("afmformats").addHandler(logging.NullHandler())
    return afmformats


@contextmanager
def decoding() -> Iterator[None]:
    """Turn whatever a file makes afmformats raise into an error for the user."""
    errors = afmformats().errors  # which derive from BaseException
    try:
        yield
    except FpdaskError:
        raise
    except errors.MissingMetaDataError:
        raise FpdaskError(NOT_CALIBRATED) from None
    except (Exception, errors.AFMFileFormatError) as error:
        cause = " ".join(str(error).split())[:200]
        raise FpdaskError(
            f"afmformats cannot read it ({type(error).__name__}: {cause}). Use the file as the "
            "instrument saved it, or export force and tip position as text."
        ) from None


def load(path: Path) -> list[Any]:
    """The curves of a file, as afmformats's objects."""
    status = path.stat()
    return _load(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=1)  # each chunk of a map asks again
def _load(path: Path, *version: int) -> list[Any]:
    with decoding(), warnings.catch_warnings(action="ignore"):
        # Its own `load_data` refuses an ending in capitals, and some files that it wrote itself.
        library = afmformats()
        recipe = library.formats.formats_by_suffix[path.suffix.lower()][0]
        return [library.AFMForceDistance(**each) for each in recipe.loader(path)]


def curve_of(data: Any, *, only_approach: bool = False) -> CantileverCurve:
    """One of those objects, whose heights fall toward the body and are in metres."""
    with decoding():
        heights = ("tip position", "height (measured)", "height (piezo)")
        channel = next((name for name in heights if name in data), None)
        if channel is None or "force" not in data:
            raise FpdaskError("it lacks the force or the height. Record both channels.")
        travel, force = -MM_PER_METRE * data[channel].astype(float), data["force"].astype(float)
        rows = np.isfinite(travel) & np.isfinite(force)
        if only_approach:  # not every format says where that ends
            rows &= data["segment"] == 0
            rows[np.where(rows, travel, -np.inf).argmax() + 1 :] = False
        spring = np.inf if channel == heights[0] else data.metadata.get("spring constant")
        time = data["time"][rows] if "time" in data else None
    return CantileverCurve(
        travel[rows], force[rows], spring and spring / MM_PER_METRE, time, channel
    )
