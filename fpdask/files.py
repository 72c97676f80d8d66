"""Reading the text files that users type, and writing outputs without losing anything."""

import codecs
import errno
import os
import re
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError, PermanentError
from fpdask.wording import option

PathLike = str | os.PathLike[str]

_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "The disk is full: free some space.",
    errno.EDQUOT: "Your quota is full: free some space.",
    errno.EROFS: "Work in a folder that can be written, with a copy if need be.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
    errno.EFBIG: "Files cannot be so large here: choose another disk, or save a folder of shards.",
}


def wide_encoding(raw: bytes) -> str | None:
    """The name of the encoding if the bytes are UTF-16 or UTF-32, by their mark or zeros."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    # In UTF-16, every other byte of plain text is zero, so a quarter of that is proof enough.
    if abs(even - odd) > min(len(raw), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: PathLike) -> str:
    """Read a spec or result file as Windows editors and shells save it, too."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise FpdaskError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    try:
        text = raw.decode(wide_encoding(raw) or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise FpdaskError(f"{path}: line {line} is not UTF-8 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Parse a TOML file."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise FpdaskError(f"{path}: not valid TOML: {error}. Correct that line.") from None
    except RecursionError:
        raise FpdaskError(
            f"{path}: its brackets are nested hundreds deep. A spec needs three levels at most."
        ) from None
    except ValueError as error:  # a number of thousands of digits
        if isinstance(error, FpdaskError):
            raise
        raise FpdaskError(f"{path}: a number in it is far too long. Correct it.") from None


def refuse_url(path: PathLike) -> None:
    """Refuse a URL, which would otherwise be taken for a folder named ``https:`` or ``s3:``."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text := os.fspath(path)) and (
        "://" in text or not Path(text.partition("/")[0]).exists()
    ):
        raise FpdaskError(
            f"{text} is a URL, and fpdask reads and writes only local files. Copy the data, or "
            "mount its store as a folder."
        )


def check_output(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse, before any work is done, an output that exists or has no folder."""
    refuse_url(path)
    target = Path(path)
    if target.exists() and not overwrite:
        raise FpdaskError(
            f"{target} already exists. Choose another name, or replace it with "
            f"{option('overwrite', True)}."
        )
    if not target.parent.is_dir():
        raise FpdaskError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    return target


@contextmanager
def atomic_output(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that becomes ``path`` only once it is written whole."""
    target = check_output(path, overwrite=overwrite)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        yield draft
        os.replace(draft, target)
    except OSError as error:
        remedy = _REMEDIES.get(error.errno, "Check the name, the permissions and the free space.")
        kind = PermanentError if error.errno in (errno.ENAMETOOLONG, errno.EFBIG) else FpdaskError
        raise kind(f"{target}: cannot write it ({error.strerror or error}). {remedy}") from None
    finally:
        with suppress(OSError):  # a read-only disk refuses even to remove what is not there
            draft.unlink()
