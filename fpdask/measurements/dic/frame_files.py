"""Finding the files of one series of frames in a folder or by a pattern."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.frame_order import pattern_of
from fpdask.measurements.log import Log
from fpdask.wording import for_reader

_FRAMES = (".csv", ".txt", ".dat", ".tsv", ".asc", ".xlsx", ".xls", ".hdf5", ".h5")
_BINARY_PYVALE = "Run pyvale with output_binary=False, so that it writes a CSV file for each frame."
# The endings of results that are not read, each with what to do.
_UNREAD = {
    ".mat": (
        "is a MATLAB file, as Ncorr saves. Export a CSV file for each frame, with the columns x, "
        "y, ux and uy in mm. In Ncorr, ux and uy are plot_u_ref_formatted and plot_v_ref_formatted "
        "of data_dic_save.displacements, within roi_ref_formatted, and their grid's step is "
        "(dispinfo.spacing + 1) × dispinfo.pixtounits."
    ),
    ".dic2d": f"is a binary file of pyvale. {_BINARY_PYVALE}",
    ".dic3d": f"is a binary file of pyvale. {_BINARY_PYVALE}",
}
_STRAY_SHARE = 0.1  # files of another pattern that are more than this share are a second series


def frames_with_log() -> str:
    """An example of how the reader gives a folder of frames together with the machine's log."""
    return for_reader(
        command_line="frames=run/ log.csv", python='`read_measurement("log.csv", frames="run/")`'
    )


def list_frames(given: Collection[Path], others: Collection[Path], log: Log) -> list[Path]:
    """The files of the one series that is ``given``. The files in ``others`` are no frames."""
    paths = sorted({path for each in given for path in _files(each)})
    taken = {os.path.realpath(path) for path in others}
    families = defaultdict(list)
    for path in paths:
        is_hidden, is_unread = path.name[0] in ".~", path.suffix.lower() in _UNREAD
        if path.is_file() and os.path.realpath(path) not in taken and not (is_hidden or is_unread):
            families[path.parent, pattern_of(path.name)].append(path)
    if not any("*" in pattern for _, pattern in families):  # a lone table may be the log
        for path in paths:
            _refuse_unread(path)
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
    return families[largest]


def _refuse_unread(path: Path) -> None:
    """Say what to export in place of a correlation program's file that fpdask does not read."""
    if advice := _UNREAD.get(path.suffix.lower()):
        raise FpdaskError(f"{path.name} {advice}")


def _files(given: Path) -> list[Path]:
    try:
        if given.is_dir():
            endings = (*_FRAMES, *_UNREAD)
            return [path for path in given.iterdir() if path.suffix.lower() in endings]
        return [given] if given.exists() else [Path(path) for path in glob.glob(str(given))]
    except OSError as error:
        raise FpdaskError(f"cannot read it ({error.strerror}). Check the path.") from None


def image_name(path: str) -> str:
    """What an image and the table made from it have in common: no folder and no endings."""
    name = re.split(r"[\\/]", path)[-1].removeprefix("dic_results_")  # which pyvale puts first
    return re.sub(r"(\.[a-z][a-z0-9]{1,3})+$", "", name.lower())
