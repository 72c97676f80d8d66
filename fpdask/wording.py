"""Pieces of messages: an option as its reader writes it, plurals and long lists."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

# Every other flag is its keyword with hyphens.
_FLAGS = {"solver": "--for"}
# The command line owns its process, so this is global and holds in all of its threads.
_reader_types_flags = False


@contextmanager
def at_the_command_line() -> Iterator[None]:
    """Inside this block, messages name flags in place of Python's keywords."""
    global _reader_types_flags
    before, _reader_types_flags = _reader_types_flags, True
    try:
        yield
    finally:
        _reader_types_flags = before


def for_reader(*, command_line: str, python: str) -> str:
    """One of two wordings, where they differ by more than the name of an option."""
    return command_line if _reader_types_flags else python


def option(keyword: str, value: object = None, *, placeholder: str = "") -> str:
    """An option as the reader would write it: ``--fibres auto``, or `` `fibres="auto"` ``.

    A ``placeholder`` such as ``MM`` stands for a value that the reader has to supply. Call this
    when the message is made and not on import, since the reader is not known before.
    """
    if _reader_types_flags:
        flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
        argument = placeholder if value is None or value is True else str(value)
        return f"{flag} {argument}".rstrip()
    if value is None:
        return f"`{keyword}=`"
    written = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else value
    return f"`{keyword}={written}`"


def option_values(keyword: str, values: Sequence[str]) -> str:
    """An option with the values to choose from, as in ``--decimal point or comma``."""
    first, *others = values
    written = [option(keyword, first)]
    written += [for_reader(command_line=value, python=f'`"{value}"`') for value in others]
    return f"{', '.join(written[:-1])} or {written[-1]}"


def named_file(name: str, path: str) -> str:
    """A file under the name of its test, as in ``uniaxial=tension.csv``."""
    return for_reader(command_line=f"{name}={path}", python=option(name, path))


def counted(count: int, noun: str) -> str:
    """As in ``1 row`` and ``2,000 rows``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first names of a list, and how many more there are."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
