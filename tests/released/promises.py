"""What is promised about an answer, and the comparison with the answer that a release gave.

A program returns plain data, which is promised as it stands: numbers to rounding, and a dict with
at least the keys that it had. Where less is promised, the program wraps that part in a `Promise`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

# Another processor or BLAS sums in another order.
ROUNDING = 1e-9


def plain(value):
    """The value in JSON's types. Numbers that JSON lacks become the words for them."""
    if isinstance(value, Promise):
        return value.recorded()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "dtype"):
        return plain(np.asarray(value).tolist())
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else str(value)
    return value


def breaks(then, now, where="", tolerance=ROUNDING):
    """Yield a line for each way in which today's answer falls short of the recorded one."""
    if isinstance(now, Promise):
        yield from now.breaks(then, where)
    elif isinstance(then, dict) and isinstance(now, dict):
        now = {str(key): item for key, item in now.items()}
        for key, item in then.items():
            if key in now:
                yield from breaks(item, now[key], f"{where}/{key}", tolerance)
            else:
                yield f"{where}/{key}: is gone"
    elif hasattr(now, "dtype"):
        yield from breaks(then, plain(now), where, tolerance)
    elif isinstance(then, list) and isinstance(now, list | tuple) and len(then) == len(now):
        for position, (old, new) in enumerate(zip(then, now, strict=True)):
            yield from breaks(old, new, f"{where}/{position}", tolerance)
    elif not _is_same(then, plain(now), tolerance):
        yield f"{where}: was {then!r}, is {plain(now)!r}"


def _is_same(then, now, tolerance):
    if _type_name(then) != _type_name(now):
        return False
    if _type_name(then) == "number":
        # The answers are of order 1, and a zero may come out as a rounding error.
        return math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance / 100)
    return then == now


def _type_name(value):
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return "number" if is_number else type(value).__name__


@dataclass
class Promise:
    """A part of an answer that has a comparison of its own."""

    value: Any

    def recorded(self):
        return plain(self.value)

    def breaks(self, then, where):
        raise NotImplementedError


@dataclass
class Close(Promise):
    """Numbers that come from an iteration, and so agree only to a relative tolerance."""

    tolerance: float

    def breaks(self, then, where):
        return breaks(then, self.value, where, self.tolerance)


class FitsAsWell(Promise):
    """The R² of a winner that a later release may choose differently."""

    ALLOWED_LOSS = 0.003

    def breaks(self, then, where):
        if not float(self.value) >= then - self.ALLOWED_LOSS:
            yield f"{where}: R² was {then:.5f}, is {float(self.value):.5f}"


class AtLeast(Promise):
    """Names to which a later release may add."""

    def recorded(self):
        return sorted(map(str, self.value))

    def breaks(self, then, where):
        if missing := set(then) - set(self.recorded()):
            yield f"{where}: lacks {sorted(missing)}"


class KeysAndTypes(Promise):
    """A JSON document whose values may change, such as the result of a default choice."""

    # Their keys are the winner's parameters.
    NAMED_BY_THE_WINNER = ("parameters", "intervals")
    # With another winner or other wording, these may be null or empty.
    MAY_BE_EMPTY = (
        *("next_test", "warnings", "notes", "term_counts"),
        *("stable_min", "stable_max", "locking_min", "locking_max"),
    )

    def recorded(self):
        """The types that occur at each path, but for null. The items of a list share one path."""
        types = {}
        for path, value in self._walk(plain(self.value), ""):
            types.setdefault(path, set()).update([] if value is None else [_type_name(value)])
        return {path: " or ".join(sorted(names)) or "null" for path, names in types.items()}

    def _walk(self, value, path):
        yield path, value
        if isinstance(value, list):
            for item in value:
                yield from self._walk(item, f"{path}/*")
        elif isinstance(value, dict):
            is_open = path.endswith(self.NAMED_BY_THE_WINNER)
            for key, item in value.items():
                yield from self._walk(item, f"{path}/{'*' if is_open else key}")

    def breaks(self, then, where):
        now = self.recorded()
        for path, old in then.items():
            *parents, key = path.split("/")
            if path not in now:
                if not set(parents) & set(self.MAY_BE_EMPTY):
                    yield f"{where}{path}: is gone"
                continue
            is_empty_by_right = now[path] == "null" and key in self.MAY_BE_EMPTY
            if old not in ("null", now[path]) and not is_empty_by_right:
                yield f"{where}{path}: was {old}, is {now[path]}"
