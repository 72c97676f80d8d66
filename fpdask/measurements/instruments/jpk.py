"""JPK's and Bruker's curves and maps, which are archives with a folder for each curve.

afmformats decodes their channels. Its own way to a curve searches all names in the archive, so its
time grows with the square of a map's size, and it knows only three sequences of segments.
"""

import io
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fpdask.arrays import Floats, Ints
from fpdask.errors import FpdaskError
from fpdask.measurements.instruments.archive import Member, members, read_member
from fpdask.measurements.instruments.library import (
    MM_PER_METRE,
    NOT_CALIBRATED,
    CantileverCurve,
    decoding,
)

_FORCE = "vDeflection"
# From the best to the least: a sensor's reading, and then what the piezo was told.
_SENSORS = ("strainGaugeHeight", "capacitiveSensorHeight", "measuredHeight")
_HEIGHTS = (*_SENSORS, "height", "head-height")
_PARTS = ("segment-header", _FORCE, *_HEIGHTS)
_NAME = re.compile(
    rb"(?:index/(\d{1,9})/)?(?:header\.properties|segments/(\d{1,2})/(?:channels/)?(%b)\.\w+)"
    % "|".join(_PARTS).encode()
)
_MEMBER = np.dtype([("offset", "u8"), ("packed", "u4"), ("checksum", "u4")])
_CHANNEL_LINE = re.compile(rb"^channel\.(?![^=]*num-points).*", re.MULTILINE)
_POSITION = re.compile(rb"\.header\.position\.([xy])=([-+.\dE]+)")
_GRID = re.compile(rb"position-pattern\.grid\.(\w+)=([-+.\dE]+)")


@dataclass(frozen=True, eq=False)
class JpkFile:
    """Where the curves of one file stand. Nothing of them is read before `curve` is called."""

    path: Path
    shared: bytes  # the properties that all curves refer to
    height: str  # the channel that gives the travel
    parts: np.ndarray  # members over (curve, segment, header or force or height)

    def __len__(self) -> int:
        return len(self.parts)

    def only(self, curves: Ints) -> "JpkFile":
        return replace(self, parts=self.parts[curves])

    def curve(self, number: int) -> CantileverCurve:
        """A curve with all the segments that `parts` has of it."""
        travel, force, time, start = [], [], [], 0.0
        with self.path.open("rb") as file, decoding():
            for segment in self.parts[number]:
                if not segment["packed"].all():  # such as a pause in which nothing is recorded
                    continue
                header, *channels = (read_member(file, Member(*part)) for part in segment.tolist())
                properties = _properties(b"\n".join(_CHANNEL_LINE.findall(header)), self.shared)
                pressing, height = self._decoded(channels, properties)
                count = min(len(pressing), len(height))
                duration = re.search(rb"segment-header\.duration=([.\dE+-]+)", header)
                seconds = float(duration[1]) if duration else np.nan
                travel.append(-MM_PER_METRE * height[:count])
                force.append(pressing[:count])
                time.append(start + np.linspace(0, seconds, count, endpoint=False))
                start += seconds
        if not force:
            raise FpdaskError("it lacks the force or the height. Record both channels.")
        spring = properties[f"{_conversion(_FORCE, 'force')}.scaling.multiplier"] / MM_PER_METRE
        return CantileverCurve(
            np.concatenate(travel), np.concatenate(force), spring, np.concatenate(time), self.height
        )

    def _decoded(self, channels: list[bytes], properties: Mapping[str, Any]) -> list[Floats]:
        from afmformats.formats.fmt_jpk.jpk_data import load_dat_unit

        def is_defined(channel: str, slot: str) -> bool:
            conversion = _conversion(channel, slot)
            has_factor = f"{conversion}.scaling.multiplier" in properties
            return has_factor and properties.get(f"{conversion}.defined") != "false"

        if not (is_defined(_FORCE, "force") and is_defined(_FORCE, "distance")):
            raise FpdaskError(NOT_CALIBRATED)
        is_calibrated = self.height not in _SENSORS and is_defined(self.height, "calibrated")
        slots = {_FORCE: "force", self.height: "calibrated" if is_calibrated else "nominal"}
        decoded = []
        for content, (name, slot), wanted in zip(channels, slots.items(), "Nm", strict=True):
            values, unit, _ = load_dat_unit(io.BytesIO(content), name, properties, slot)
            if unit != wanted:
                raise FpdaskError(f"its {name} is in {unit}, not {wanted}. Calibrate it.")
            decoded.append(values)
        return decoded


def _conversion(channel: str, slot: str) -> str:
    return f"channel.{channel}.conversion-set.conversion.{slot}"


@lru_cache(maxsize=16)  # the curves of a map have the same
def _properties(own: bytes, shared: bytes) -> dict[str, Any]:
    """A header's properties, where ``a.kind.*=3`` stands for all shared ones under ``kind.3``."""
    import jprops

    found, common = (jprops.load_properties(io.BytesIO(text)) for text in (own, shared))
    for key, number in list(found.items()):
        if key.endswith(".*"):
            owner, kind, _ = key.rsplit(".", 2)
            for name, value in common.items():
                if name.startswith(prefix := f"{kind}.{number}."):
                    found[f"{owner}.{name.removeprefix(prefix)}"] = value
    is_number = re.compile(r"[-+]?[.\d]+(E[-+]?\d+)?", re.IGNORECASE).fullmatch
    return {key: float(value) if is_number(value) else value for key, value in found.items()}


@dataclass(frozen=True, eq=False)
class JpkIndex:
    """A file's list of members, and what its headers say of the map."""

    file: JpkFile
    headers: np.ndarray  # the member that is each curve's own header
    sizes: Ints  # of the force's channel in bytes, over (curve, segment)
    general: bytes

    def positions(self) -> Floats:
        """Of each curve in mm, over (curve, x or y), and NaN where it is not known."""
        positions = np.full((len(self.headers), 2), np.nan)
        with self.file.path.open("rb") as file:
            for position, header in zip(positions, self.headers.tolist(), strict=True):
                try:
                    stated = dict(_POSITION.findall(read_member(file, Member(*header))))
                    position[:] = float(stated[b"x"]), float(stated[b"y"])
                except (KeyError, ValueError):
                    continue
        return MM_PER_METRE * positions

    def grid(self) -> tuple[Floats, Floats, float] | None:
        """The middles of the cells in mm along x and y, and the angle by which they are turned."""
        stated = {name.decode(): float(value) for name, value in _GRID.findall(self.general)}
        axes = []
        for names in (("xcenter", "ulength", "ilength"), ("ycenter", "vlength", "jlength")):
            if not stated.keys() >= set(names):
                return None
            middle, length, count = (stated[name] for name in names)
            axes.append(MM_PER_METRE * (middle + length * ((np.arange(count) + 0.5) / count - 0.5)))
        return axes[0], axes[1], stated.get("theta", 0.0)

    def approaches(self) -> tuple[JpkFile, int]:
        """The file with only the segments that first extend, and the most points that they have."""
        failure = None
        for number in range(len(self.file)):  # the first curve that is whole stands for all
            try:
                segments = self._extending(number)
                approach = replace(self.file, parts=self.file.parts[:, segments])
                sizes = self.sizes[:, segments].sum(axis=1)
                points = len(approach.curve(number).force)
                return approach, int(sizes.max() * points // max(sizes[number], 1))
            except FpdaskError as error:
                failure = failure or error
        raise failure or FpdaskError("it holds no curve. Check the file.")

    def _extending(self, number: int) -> Sequence[int]:
        extends = []
        with self.file.path.open("rb") as file, decoding():
            for header in self.file.parts[number, :, 0].tolist():
                text = read_member(file, Member(*header)) if Member(*header).packed else b""
                style = _properties(text, self.file.shared).get(
                    "force-segment-header.settings.style"
                )
                extends.append(style == "extend")
        from_the_first = dropwhile(lambda at: not extends[at], range(len(extends)))
        return list(takewhile(extends.__getitem__, from_the_first))


def index_jpk(path: Path) -> JpkIndex:
    """List a file's members."""
    with path.open("rb") as file:
        rows, whole = _listed(file)
        general, shared = (
            read_member(file, whole[name]) if name in whole else b""
            for name in (b"header.properties", b"shared-data/header.properties")
        )
    is_indexed = rows[:, 0] >= 0
    rows = rows[is_indexed] if is_indexed.any() else rows
    numbers, segments, kinds, sizes = rows[:, :4].T
    heights = [name for name in _HEIGHTS if _PARTS.index(name) in kinds]
    if not heights or _PARTS.index(_FORCE) not in kinds:
        raise FpdaskError("it holds no force curve with a deflection and a height. Check the file.")
    distinct, curves = np.unique(numbers, return_inverse=True)
    places = np.rec.fromarrays(list(rows[:, 4:].T), dtype=_MEMBER)
    parts = np.zeros((len(distinct), segments.max() + 1, 3), _MEMBER)
    for at, name in enumerate((*_PARTS[:2], heights[0])):
        own = kinds == _PARTS.index(name)
        parts[curves[own], segments[own], at] = places[own]
    headers, of_force = np.zeros(len(distinct), _MEMBER), np.zeros(parts.shape[:2], np.int64)
    headers[curves[kinds < 0]] = places[kinds < 0]
    own = kinds == _PARTS.index(_FORCE)
    of_force[curves[own], segments[own]] = sizes[own]
    return JpkIndex(JpkFile(path.absolute(), shared, heights[0], parts), headers, of_force, general)


def _listed(file: BinaryIO) -> tuple[Ints, dict[bytes, Member]]:
    """A row for each member that is needed, and the headers of the whole file.

    A row has the curve, the segment, the place in `_PARTS` (each −1 for none), and the size and the
    numbers of the member.
    """
    rows, whole = array("q"), {}
    kinds = {name.encode(): at for at, name in enumerate(_PARTS)}
    for name, size, member in members(file):
        if name in (b"header.properties", b"shared-data/header.properties"):
            whole[name] = member
        if found := _NAME.fullmatch(name):
            curve, segment, part = found.groups()
            rows.extend((int(curve or -1), int(segment or -1), kinds.get(part, -1), size, *member))
    return np.array(rows, np.int64).reshape(-1, 4 + len(Member._fields)), whole
