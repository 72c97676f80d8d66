"""Decoding a file's bytes, in whatever encoding a machine wrote them."""

import re
import unicodedata
from contextlib import suppress

from fpdask.errors import FpdaskError
from fpdask.files import wide_encoding
from fpdask.measurements.tables import vocabulary
from fpdask.measurements.tables.units import parse_unit
from fpdask.wording import option

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1254", "cp1251", "gb18030", "cp932", "cp949", "cp950", "euc_jp"),
    *("cp850", "mac_roman", "cp866", "koi8_r"),
)
_BINARY_SHARE = 0.01  # text has next to no control characters, and random bytes have a tenth
_KNOWN_WORDS = (
    *vocabulary.ROLES.values(),
    *vocabulary.SIZES.values(),
    vocabulary.TRUE,
    vocabulary.COMPRESSION,
    vocabulary.TENSION,
)
# The start of a file shows whether it is text, and in which code page, however long it is.
_CHARACTERS_OF_A_SAMPLE, _LINES_OF_A_SAMPLE, _WORDS_OF_A_SAMPLE = 10_000, 100, 2000


def decode(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with full-width and typographic characters made plain, and its encoding."""
    encoding = encoding or wide_encoding(raw) or _code_page(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise FpdaskError(f"unknown encoding {encoding!r}. Try cp1252, gbk or utf-16.") from None
    except UnicodeError:
        raise FpdaskError(
            f"it is not {encoding} text. Name another with {option('encoding')}."
        ) from None
    return plain(_without_nuls(text.rstrip("\0\x1a"))), encoding


def _without_nuls(text: str) -> str:
    """Drop the NULs with which machines pad a cell, but mark those between digits as damage."""
    if "\0" not in text:
        return text
    start = text[:_CHARACTERS_OF_A_SAMPLE]
    if len(re.findall(r"[\1-\10\16-\37]", start)) > _BINARY_SHARE * len(start):
        raise FpdaskError("it is a binary file. Export the data as CSV, text or Excel.")
    return re.sub(r"(?<=[\d.])\0+(?=[\d.])", "\ufffd", text).replace("\0", "")


def plain(text: str) -> str:
    """The text without invisible marks, and with one form of each digit, space, quote and minus."""
    if text.isascii():
        return text
    text = re.sub("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]", "", text)
    text = re.sub("10(?=[⁻⁰¹²³⁴-⁹])", "10^", text)
    text = re.sub("[−–‐‑‒]", "-", unicodedata.normalize("NFKC", text))
    return re.sub("[“”]", '"', text)


def _code_page(raw: bytes) -> str:
    """The code page in which most words make sense: a header is too short for statistics."""
    with suppress(UnicodeError):
        raw.decode("utf-8")
        return "utf-8"
    lines = [line for line in raw.splitlines() if not line.isascii()]
    sample = b"\n".join(list(dict.fromkeys(lines))[:_LINES_OF_A_SAMPLE])
    sense = {}
    for encoding in _CODE_PAGES:
        with suppress(UnicodeError):
            words = re.split(r"[\s,;|\"()\[\]]+", sample.decode(encoding))[:_WORDS_OF_A_SAMPLE]
            sense[encoding] = sum(_is_known(word) for word in words if not word.isascii())
    return max(sense, key=sense.__getitem__)


def _is_known(word: str) -> int:
    """How many of the letters belong to a unit or to a word of the vocabulary."""
    if parse_unit(word) or re.fullmatch(r"−[\d.eE+−-]+", word):
        return len(word)
    found = (pattern.search(vocabulary.fold(word)) for pattern in _KNOWN_WORDS)
    # A lone Greek letter is what any code page makes of some byte.
    return max((len(m[0]) for m in found if m and not re.fullmatch("[α-ω]", m[0])), default=0)
