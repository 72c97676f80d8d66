"""Finding the files of one series of frames in a folder or by a pattern, and numbering them."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from fpdask.errors import FpdaskError
from fpdask.measurements.log import Log
from fpdask.wording import for_reader

_TABLES = (".csv", ".txt", ".dat", ".tsv", ".asc", ".xlsx", ".xls")
_STRAY_SHARE = 0.1  # files of another pattern that are more than this share are a second series


def frames_with_log() -> str:
    """An example of how the reader gives a folder of frames together with the machine's log."""
    return for_reader(
        command_line="frames=run/ log.csv", python='`read_measurement("log.csv", frames="run/")`'
    )


def list_frames(given: Collection[Path], others: Collection[Path], log: Log) -> dict[int, Path]:
    """The frames by the number in their names. The files in ``others`` are no frames."""
    paths = {path for each in given for path in _files(each)}
    taken = {os.path.realpath(path) for path in others}
    families = defaultdict(list)
    for path in sorted(paths):
        if path.is_file() and os.path.realpath(path) not in taken and path.name[0] not in ".~":
            families[path.parent, re.sub(r"\d+", "*", path.name)].append(path)
    if not families:
        raise FpdaskError(
            "found no frames there. Give a folder with a CSV or text file for each frame, or a "
            "pattern such as frames='run/B*.csv'."
        )
    largest, *rest = sorted(families, key=lambda key: (-len(families[key]), "*" not in key[1]))
    if rest and len(families[rest[0]]) > max(1, _STRAY_SHARE * len(families[largest])):
        raise FpdaskError(
            f"it holds more than one series: {Path(*largest)} and {Path(*rest[0])}. Choose one "
            f"with a pattern, as in frames='{Path(*largest)}'."
        )
    if left := [path.name for key in rest for path in families[key]]:
        log.note(f"Not named like the frames, and left out: {', '.join(left[:6])}.")
    return _numbered(families[largest])


def _files(given: Path) -> list[Path]:
    try:
        if given.is_dir():
            return [path for path in given.iterdir() if path.suffix.lower() in _TABLES]
        return [given] if given.exists() else [Path(path) for path in glob.glob(str(given))]
    except OSError as error:
        raise FpdaskError(f"cannot read it ({error.strerror}). Check the path.") from None


def _numbered(paths: list[Path]) -> dict[int, Path]:
    """Number the files by the first number in their names that differs between all of them."""
    columns = list(zip(*(map(int, re.findall(r"\d+", path.name)) for path in paths), strict=True))
    counting = [column for column in columns if len(set(column)) == len(paths)]
    if not counting and paths[1:]:
        raise FpdaskError(
            f"no one number counts the frames from {paths[0].name} to {paths[-1].name}, so they "
            "may be of several runs or cameras. Choose one with a pattern, as in frames='*_0.csv'."
        )
    if len(paths) == 1:  # nothing differs, so its largest number is the likeliest
        return {max((column[0] for column in columns), default=0): paths[0]}
    numbers = counting[0]
    return dict(sorted(zip(numbers, paths, strict=True)))


def image_name(path: str) -> str:
    """What an image and the table made from it have in common: no folder and no endings."""
    name = re.split(r"[\\/]", path)[-1]
    return re.sub(r"(\.[a-z][a-z0-9]{1,3})+$", "", name.lower())
