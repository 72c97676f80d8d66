"""The values that a spec lists for a parameter or a load: a number, a list or a range."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError, finite_number, lower_keys, reject_unknown

# Larger counts are taken for mistakes: that of a parameter's range, and that of a range of loads.
_LARGEST_COUNT = 10**8
_MOST_EXPANDED = 10**5
# A longer range is not listed, since its half megabyte would travel with the spec to every worker.
_LONGEST_LISTED = 2**16

# Nobody types more digits than this.
_TYPED_DIGITS = 10
# A range's values are within this share of the exact ones, which is some hundred roundings.
_ROUNDING = 1e-13
# Larger powers of ten are not exact in double precision.
_LARGEST_EXACT_POWER = 22
# The difference of two nearly equal numbers has no more significant bits than this.
_BITS_OF_A_REMAINDER = 4


@dataclass(frozen=True)
class Range:
    """Evenly spaced values, which are computed only when they are asked for."""

    first: float
    last: float
    count: int
    is_log: bool

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: Ints) -> Floats:
        share = positions / max(1, self.count - 1)
        if self.is_log:
            return self.first * (self.last / self.first) ** share
        return self.first * (1 - share) + self.last * share

    def listed(self) -> Floats:
        return (np.geomspace if self.is_log else np.linspace)(self.first, self.last, self.count)


Axis = Floats | Range


def axis_of(written: object, name: str, samples: int | None = None) -> Axis:
    """Read values as `expand` does, but keep a long range as a `Range`, which is small to send."""
    if isinstance(written, Mapping):
        values = _read_range(written, name, samples)
        return values if len(values) > _LONGEST_LISTED else values.listed()
    return expand(written, name)


def some_of(written: object, name: str) -> Floats:
    """Read values as `expand` does, but take only an even sample of a long range."""
    axis = axis_of(written, name)
    return replace(axis, count=_LONGEST_LISTED).listed() if isinstance(axis, Range) else axis


@np.errstate(all="ignore")
def as_typed(values: Floats) -> Floats:
    """Round away the errors of a range, so that a value which a user types equals its label.

    For example, 0.30000000000000004 becomes 0.3. Values that are not so near a short number stay.
    """
    decimals = _TYPED_DIGITS - 1 - np.floor(np.log10(np.abs(values)))
    # Only positive powers of ten are exact, so a negative one is applied as a division.
    factor, divisor = 10.0 ** np.maximum(decimals, 0), 10.0 ** np.maximum(-decimals, 0)
    short = np.round(values * factor / divisor) / factor * divisor
    is_near = np.abs(short - values) <= _ROUNDING * np.abs(values)
    typed = np.where(is_near & (np.abs(decimals) <= _LARGEST_EXACT_POWER), short, values)
    # Where a range crosses zero, it leaves the last few bits of its ends. A tiny value that was
    # meant has many more significant bits.
    if (is_tiny := np.abs(values) < _ROUNDING).any():
        mantissas, _ = np.frexp(values)
        has_few_bits = mantissas * 2**_BITS_OF_A_REMAINDER % 1 == 0
        typed[is_tiny & has_few_bits] = 0.0
    return typed


def extremes(axis: Axis) -> Floats:
    """Some values of an axis, among which are its least and its greatest."""
    return np.array([axis.first, axis.last]) if isinstance(axis, Range) else axis


def expand(written: object, name: str, samples: int | None = None) -> Floats:
    """List the values of ``1.0``, ``[1.0, 2.0]`` or ``{from, to, count, scale}``.

    ``samples`` replaces the count of a range, and leaves numbers and lists alone.
    """
    if isinstance(written, Mapping):
        if len(axis := _read_range(written, name, samples)) > _MOST_EXPANDED:
            raise FpdaskError(
                f"the count of {name} can be {_MOST_EXPANDED:,} at most, not {len(axis):,}."
            )
        return axis.listed()
    values = written if isinstance(written, list | tuple | np.ndarray) else [written]
    if len(values) == 0:
        raise FpdaskError(f"{name} is an empty list. Give it at least one value.")
    return np.array([finite_number(value, name) for value in values])


def _read_range(written: Mapping[str, object], name: str, samples: int | None) -> Range:
    written = lower_keys(written)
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
    scale = str(written.get("scale", "linear")).lower()
    reject_unknown([scale], ("linear", "log"), f"scale of {name}:")
    if scale == "log" and first * last <= 0:
        raise FpdaskError(
            f"the logarithmic range of {name} reaches zero. Give both ends the same sign."
        )
    return Range(first, last, int(count), scale == "log")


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
