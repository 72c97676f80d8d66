"""The error that bad input raises, and the checks that every layer shares."""

import math
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from numbers import Real
from typing import Any


class FpdaskError(ValueError):
    """Input that fpdask cannot use. The message names the cause and the remedy."""


class PermanentError(FpdaskError):
    """A save failed for a cause that will stop it again, however often it is resumed."""


def reject_unknown(names: Iterable[str], known: Collection[str], what: str) -> None:
    """Raise for the first of ``names`` that is not ``known``, suggesting the nearest."""
    for name in names:
        if name not in known:
            nearest = get_close_matches(str(name).lower(), list(known), n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise FpdaskError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}.")


def as_known(word: Any, known: Collection[str]) -> Any:
    """The known word that this one is but for its capitals; otherwise the word itself."""
    is_other_case = isinstance(word, str) and word not in known and word.lower() in known
    return word.lower() if is_other_case else word


def lower_keys(table: Mapping[Any, Any], known: Collection[str] | None = None) -> dict[Any, Any]:
    """The table with its keys in small letters: all of them, or those that are then known."""
    lowered: dict[Any, Any] = {}
    for key, value in table.items():
        name = as_known(key, [str(key).lower()] if known is None else known)
        if name in lowered:
            raise FpdaskError(f"{name} is given twice, in different capitals. Remove one.")
        lowered[name] = value
    return lowered


def finite_number(value: object, what: str) -> float:
    """Return ``value`` as a float, refusing text, booleans, NaN and infinity."""
    with suppress(OverflowError):  # a whole number of hundreds of digits
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise FpdaskError(f"{what} must be a finite number, not {reprlib.repr(value)}.")


def positive_number(value: object, what: str) -> float:
    """Return ``value`` as a float above zero."""
    number = finite_number(value, what)
    if number <= 0:
        raise FpdaskError(f"{what} must be above zero, not {number:g}.")
    return number


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place`` (a file, a table) in front of any error raised inside."""
    try:
        yield
    except FpdaskError as error:
        raise FpdaskError(f"{place}: {error}") from None
