r"""Writing a user's name into a table so that it stays text, and is read back unchanged.

An ordinary name is written as it is. One that a spreadsheet would run as a formula gets an
apostrophe in front, as in ``'=1+1``. One that the tolerant reader would trim, split or normalise
gets the apostrophe too, and has those characters written as in Python: ``'\u0020padded``.

Other programs also put apostrophes around a cell. So the reader takes a cell for escaped only if
it has both the apostrophe and such a code.
"""

import re

from fpdask.measurements.tables.decoding import plain

_STARTS_A_FORMULA = ("=", "+", "-", "@")
# A spreadsheet may part cells at these, whichever separator the file has, and so may the reader.
_OTHER_SEPARATORS = ";|"
_QUOTES = "\"'"
_CODE = re.compile(r"\\u[0-9a-f]{4}|\\U00(?:0[0-9a-f]|10)[0-9a-f]{4}")


def as_cell(name: str) -> str:
    """The cell that holds a name."""
    if not is_ordinary(name):
        return escaped(name)
    return f"'{name}" if name.startswith(_STARTS_A_FORMULA) else name


def is_ordinary(name: str) -> bool:
    """Whether the reader leaves the characters of this name as they are."""
    return (
        name == plain(name) == name.strip(" " + _QUOTES) == on_one_line(name)
        and not _CODE.search(name)
        and not name.startswith("*")  # which begins a keyword of Abaqus
    )


def escaped(name: str) -> str:
    """The name in a form that holds no separator, quote or space, and is never a number.

    The first character is written as a code if that is needed to mark the cell as escaped.
    """
    text = "'" + "".join(each if _is_safe(each) else _code_of(each) for each in name)
    if name.startswith(tuple("0123456789+-.")) or not _CODE.search(text):
        text = "'" + _code_of(name[0]) + text[2:]
    if plain(text) != text:  # normalising would join an accent to the letter before it
        text = "".join(each if each.isascii() else _code_of(each) for each in text)
    return text


def unescaped(cell: str) -> str | None:
    """The name in a cell that `escaped` wrote, or None for any other cell."""
    if not (cell.startswith("'") and _CODE.search(cell)):
        return None
    return _CODE.sub(lambda code: chr(int(code[0][2:], 16)), cell[1:])


def on_one_line(text: str) -> str:
    """The text with a code for each character that could end its cell or its line."""
    return "".join(
        each if each.isprintable() and each not in _OTHER_SEPARATORS else _code_of(each)
        for each in text
    )


def _is_safe(character: str) -> bool:
    is_syntax = character in f"\\ ,()[]{_QUOTES}{_OTHER_SEPARATORS}"
    return character.isprintable() and not is_syntax and plain(character) == character


def _code_of(character: str) -> str:
    number = ord(character)
    return f"\\u{number:04x}" if number <= 0xFFFF else f"\\U{number:08x}"
