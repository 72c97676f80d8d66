"""Which reading options apply to each kind of file. Any other is refused, and never ignored."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError
from fpdask.measurements.dic.frame_grids import is_hdf5
from fpdask.measurements.options import OPTIONS, Options, file_units
from fpdask.measurements.records import BUTTON, CONTACT_SIZES
from fpdask.measurements.tables.workbook import is_workbook
from fpdask.wording import for_reader, option

# Each file may have its own. All other options are about the test, whichever file they stand by.
_OF_A_FILE = ("encoding", "separator", "decimal", "sheet", "table", "skip_unreadable")
_OF_A_FIELD = ("pixel_size", "turn", "mirror", "origin", "drift")
_OF_A_SPECIMEN = (*_OF_A_FILE, "unit", "file_unit", "length", "strain_column", "where")
_OF_A_LOG = ("stress_column", "force_scale", "frame_rate", "time_column", "speed", "slack", "zero")
_OF_A_TABLE: tuple[str, ...] = (
    *_OF_A_FILE,
    "file_unit",
    "where",
    "speed",
    "time_column",
    "run_column",
)
_OF_A_TABLE += ("strain_column", "stress_column", "strain_measure", "stress_measure")
# These values ask for what is done with a specimen's files anyway.
_DONE_ANYWAY = {
    "strain_measure": ("travel",),
    "stress_measure": ("force",),
    "cycle": ("first", "1"),
    "slack": ("off",),
    "zero": ("off",),
}
_FIRST_LOADING = "a specimen's history is not modelled, so only its first loading is used"
_OF_THE_SPEC = "a specimen's forces and travel are used as they are, with the shape in its spec"
_REASONS = {
    **dict.fromkeys(("cycle", "branch", "rupture"), _FIRST_LOADING),
    **dict.fromkeys(("area", "strain_measure", "stress_measure"), _OF_THE_SPEC),
    "direction": "a specimen's displacements tell tension from compression",
    "rate": "a specimen has no one strain, and so no rate of strain",
    "max_strain": "a specimen has no one strain",
}


def _given(options: Options) -> dict[str, Any]:
    """The options that differ from their defaults."""
    return {name: value for name, value in vars(options).items() if value != OPTIONS[name].default}


def refuse(options: Options, names: Collection[str], reason: str) -> None:
    """Stop if one of these options asks for anything."""
    for name, value in _given(options).items():
        if name in names and value not in _DONE_ANYWAY.get(name, ()):
            raise FpdaskError(f"{option(name)} has no effect, as {reason}. Leave it out.")


def _refuse_others(options: Options, usable: Collection[str], reason: str) -> None:
    """Stop at an option that is not ``usable``, for its own reason or else for this one."""
    for name in sorted(_given(options).keys() - usable):
        refuse(options, [name], _REASONS.get(name, reason))


def _joined(entries: Sequence[Options], names: Collection[str]) -> dict[str, Any]:
    """The values of these options among the entries of a list of files, which must agree."""
    values: dict[str, Any] = {}
    for name, value in (item for entry in entries for item in _given(entry).items()):
        if name in names and values.setdefault(name, value) != value:
            raise FpdaskError(f"{name} is given as {values[name]} and as {value}. Set it once.")
    return values


def for_frames_and_log(
    cameras: Sequence[Options], machine: Options | None
) -> tuple[Options, Options]:
    """The options with which to read the frames, and those for the forces."""
    entries = [*cameras, machine] if machine else cameras
    shared = _joined(entries, OPTIONS.keys() - _OF_A_FILE)
    camera = Options(**shared, **_joined(cameras, _OF_A_FILE))
    usable = (*_OF_A_SPECIMEN, *_OF_A_FIELD, *_OF_A_LOG)
    _refuse_those_of_contact_tests(camera)
    _refuse_others(camera, usable, "frames and their log are read as one run of one specimen")
    if machine is None:
        of_a_log = ("table", "strain_column", "frame_rate", "time_column", "speed", "slack")
        refuse(camera, (*of_a_log, "where"), "it is about the machine's log, and none is given")
        return camera, camera
    if camera.table and not machine.table:
        refuse(camera, ["table"], "a frame is its file's largest table of points")
    of_frames = replace(camera, stress_column=None, time_column=None, where=None)
    return of_frames, replace(machine, **shared)


def check_file_options(frame: Path, of_frames: Options, log: Path | None, of_log: Options) -> None:
    """Refuse an option for a kind of file that neither the frames nor the log are."""
    files = [(frame, of_frames), (log, of_log)] if log else [(frame, of_frames)]
    kinds = [(_usable_for(path), options) for path, options in files]
    used = {name for usable, options in kinds for name in _given(options) if name in usable}
    for _, options in kinds:
        refuse(options, set(_OF_A_FILE) - used, "no file here is of the kind that it is for")


def _usable_for(path: Path) -> Collection[str]:
    """Those options of a file that its kind takes."""
    if not path.is_file():  # a pipe can be read only once
        return _OF_A_FILE
    if is_hdf5(path):
        return ()
    with path.open("rb") as file:
        unused = ("encoding", "separator") if is_workbook(file.read(8)) else ("sheet",)
    return set(_OF_A_FILE).difference(unused)


def check_without_frames(options: Options, *, is_specimen: bool, has_field: bool) -> None:
    """Refuse what only frames or a field would take, and what a specimen's clean form does not."""
    _refuse_those_of_contact_tests(options)
    refuse(
        options, ("frame_rate", "force_scale"), "it is for a camera's frames, and none are given"
    )
    if not has_field:
        # Markers may be in pixels too.
        placing = set(_OF_A_FIELD) - {"pixel_size"} if is_specimen else _OF_A_FIELD
        refuse(options, placing, "it is for a full field, and none is given")
    if is_specimen:
        usable = (*_OF_A_SPECIMEN, *_OF_A_FIELD)
        _refuse_others(options, usable, "a specimen's table of load steps is taken as it is")


def _refuse_those_of_contact_tests(options: Options) -> None:
    if options.thickness:
        raise FpdaskError(
            f"in reading, {option('thickness')} is that of an indented layer. Give a specimen's "
            f"to {for_reader(command_line='the command itself', python='`discover`')}."
        )
    for test, names in CONTACT_SIZES.items():
        refuse(options, names, f"it is for a file that is given as {test}=FILE")
    if any(unit.kind == "length" for unit in file_units(options.file_unit)):
        raise FpdaskError(
            f"only of a button or an indentation does {option('file_unit')} name the travel's "
            "unit. Give it a unit of stress or force, and put that of length in the heading."
        )


def check_contact_test(options: Options, test: str, *, is_a_table: bool) -> None:
    """Refuse what a button or an indentation does not take, or an instrument's own format."""
    sizes = " and ".join(map(option, CONTACT_SIZES[test][:2]))
    usable = [*CONTACT_SIZES[test], "unit", "cycle", "rupture"]
    if test == BUTTON:
        usable += ["direction", "max_strain", "rate"]
    elif options.direction == "compression":
        usable += ["direction"]
    if not is_a_table:
        refuse(options, _OF_A_TABLE, "an instrument's own file says what it holds")
    reasons = {
        **dict.fromkeys(("slack", "zero"), "the contact and the baseline are found in the fit"),
        **dict.fromkeys(("max_strain", "rate"), "an indentation has no one strain"),
        **dict.fromkeys((*_OF_A_FIELD, "frame_rate", "force_scale"), "it is for a camera's data"),
        "branch": "only the loading is fitted",
        "direction": "a tip only presses",
    }
    for name in sorted(_given(options).keys() - {*usable, *_OF_A_TABLE}):
        refuse(options, [name], reasons.get(name, f"the {test} is described by {sizes}"))
