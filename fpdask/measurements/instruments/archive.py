"""Reading members of a ZIP archive that has millions of them.

A map of 100,000 curves has two million members. `zipfile` keeps an object for each, which takes a
gigabyte in every process that opens the archive. Here a member is three numbers, and these can be
sent to a worker.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from fpdask.errors import FpdaskError

# The records of PKWARE's APPNOTE, section 4.3, with only the fields that are needed.
_END, _END_MARK = struct.Struct("<12xII2x"), b"PK\x05\x06"
_LOCATOR, _LOCATOR_MARK = struct.Struct("<4s4xQ4x"), b"PK\x06\x07"
_LARGE_END = struct.Struct("<40xQQ")
_ENTRY, _ENTRY_MARK = struct.Struct("<4s12xIIIHHH8xI"), b"PK\x01\x02"
_LOCAL, _LOCAL_MARK = struct.Struct("<4s4xH16xHH"), b"PK\x03\x04"
_LONGEST_COMMENT = 0xFFFF
_SEE_ZIP64, _ZIP64_FIELD = 0xFFFFFFFF, 1
_DEFLATED = 8
_LARGEST_MEMBER = 200_000_000  # bytes: a channel of a curve has far fewer


class Member(NamedTuple):
    """Where a member starts, how many bytes it takes there, and the checksum of its content."""

    offset: int
    packed: int
    checksum: int


def members(file: BinaryIO) -> Iterator[tuple[bytes, int, Member]]:
    """The name, the unpacked size and the place of each member."""
    try:
        length, start = _directory(file)
        file.seek(start)
        while length > 0:
            mark, checksum, packed, size, *lengths, offset = _ENTRY.unpack(file.read(_ENTRY.size))
            if mark != _ENTRY_MARK:
                raise struct.error
            name, extra, _ = map(file.read, lengths)
            if _SEE_ZIP64 in (size, packed, offset):
                size, packed, offset = _large_values(extra, [size, packed, offset])
            length -= _ENTRY.size + sum(lengths)
            yield name, size, Member(offset, packed, checksum)
    except (struct.error, OSError, OverflowError, ValueError):
        raise FpdaskError(
            "it is cut off, damaged, or not the archive that its name says. Copy it from the "
            "instrument again."
        ) from None


def _directory(file: BinaryIO) -> tuple[int, ...]:
    """The length and the start of the list of members."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - _LOCATOR.size - _END.size - _LONGEST_COMMENT, 0))
    before, mark, after = file.read().rpartition(_END_MARK)
    if not mark:
        raise struct.error
    locator = before[-_LOCATOR.size :]
    if not locator.startswith(_LOCATOR_MARK):
        return _END.unpack_from(mark + after)
    file.seek(_LOCATOR.unpack(locator)[1])
    return _LARGE_END.unpack(file.read(_LARGE_END.size))


def _large_values(extra: bytes, values: list[int]) -> list[int]:
    """Those values that do not fit in four bytes stand in an extra field, in their order."""
    kind, length = struct.unpack_from("<HH", extra)
    if kind != _ZIP64_FIELD:
        return _large_values(extra[4 + length :], values)
    large = list(struct.unpack_from(f"<{values.count(_SEE_ZIP64)}Q", extra, 4))
    return [large.pop(0) if value == _SEE_ZIP64 else value for value in values]


def read_member(file: BinaryIO, member: Member) -> bytes:
    """A member's content, which is checked against its checksum."""
    try:
        file.seek(member.offset)
        mark, method, *lengths = _LOCAL.unpack(file.read(_LOCAL.size))
        file.seek(sum(lengths), os.SEEK_CUR)
        content = file.read(min(member.packed, _LARGEST_MEMBER))
        if method == _DEFLATED:
            content = zlib.decompressobj(-zlib.MAX_WBITS).decompress(content, _LARGEST_MEMBER)
        if mark == _LOCAL_MARK and zlib.crc32(content) == member.checksum:
            return content
    except (struct.error, zlib.error):
        pass
    raise FpdaskError("a part of it is missing or damaged. Copy it from the instrument again.")
