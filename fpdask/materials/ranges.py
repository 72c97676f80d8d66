"""The values that a spec lists for a parameter or a load: a number, a list or a range."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np

from fpdask.arrays import Floats
from fpdask.errors import FpdaskError, finite_number, reject_unknown

_LARGEST_COUNT = 10**8


def expand(written: object, name: str, samples: int | None = None) -> Floats:
    """List the values of ``1.0``, ``[1.0, 2.0]`` or ``{from, to, count, scale}``.

    ``samples`` replaces the count of a range, and leaves numbers and lists alone.
    """
    if isinstance(written, Mapping):
        return _expand_range(written, name, samples)
    values = written if isinstance(written, list | tuple | np.ndarray) else [written]
    if len(values) == 0:
        raise FpdaskError(f"{name} is an empty list. Give it at least one value.")
    return np.array([finite_number(value, name) for value in values])


def _expand_range(written: Mapping[str, object], name: str, samples: int | None) -> Floats:
    reject_unknown(written, ("from", "to", "count", "scale"), f"key in the range of {name}:")
    for key in ("from", "to", "count"):
        if key not in written:
            raise FpdaskError(
                f"the range of {name} lacks {key!r}. Write {{ from = 0.1, to = 10, count = 50 }}."
            )
    first, last = (finite_number(written[key], f"{key!r} of {name}") for key in ("from", "to"))
    count = written["count"] if samples is None else samples
    if not isinstance(count, Integral) or not 1 <= int(count) <= _LARGEST_COUNT:
        raise FpdaskError(
            f"the count of {name} must be a whole number from 1 to {_LARGEST_COUNT:,}, "
            f"not {count!r}."
        )
    scale = str(written.get("scale", "linear"))
    reject_unknown([scale], ("linear", "log"), f"scale of {name}:")
    if scale == "linear":
        return np.linspace(first, last, int(count))
    if first * last <= 0:
        raise FpdaskError(
            f"the logarithmic range of {name} reaches zero. Give both ends the same sign."
        )
    return np.geomspace(first, last, int(count))


def expand_rows(written: object, width: int, name: str, example: str) -> Floats:
    """Read a list of rows of ``width`` numbers each, such as the points ``[[x, y], …]``."""
    try:
        rows = np.array(written)
    except ValueError:  # rows of unequal length
        rows = np.array(None)
    if rows.shape == (0,):
        return np.empty((0, width))
    if rows.shape[1:] != (width,) or rows.dtype.kind not in "iuf" or not np.isfinite(rows).all():
        raise FpdaskError(f"{name} must be a list of {example}, all finite numbers.")
    return rows.astype(float)
