"""The files that a call, a command line or a TOML file names, each with its test and options."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpdask.errors import FpdaskError, located, reject_unknown
from fpdask.experiments.modes import TESTS
from fpdask.files import read_toml
from fpdask.measurements.instruments.formats import MICROSCOPES
from fpdask.measurements.options import OPTIONS, Options, checked_options
from fpdask.measurements.records import CONTACT_TESTS, INDENTATION
from fpdask.wording import named_file

_DIRECTIONS = ("tension", "compression")  # short for uniaxial with that direction
FRAMES = "frames"  # names a series of a camera, where other files have a test
TEST_NAMES = (*TESTS, *_DIRECTIONS, *CONTACT_TESTS, FRAMES)


@dataclass(frozen=True)
class Source:
    """One file to read."""

    path: Path
    test: str | None
    options: Options


def list_sources(
    named: Iterable[tuple[str | None, Any]], options: Mapping[str, Any]
) -> list[Source]:
    """A source for each (test, file or list of files), and for each entry of a TOML file."""
    options = {name: value for name, value in options.items() if value is not None}
    sources = []
    for test, files in named:
        for path in _matching(_paths(files), test):
            if path.suffix.lower() == ".toml" and test is None:
                sources += _listed_in(path, options)
            else:
                sources.append(_source(path, test, options))
    if not sources:
        raise FpdaskError(
            f"no file was given. Name one, as in {named_file('uniaxial', 'tension.csv')}."
        )
    return sources


def _paths(files: Any) -> list[Path]:
    if isinstance(files, str | os.PathLike):
        return [Path(os.path.expanduser(files))]
    if isinstance(files, Iterable) and not hasattr(files, "shape"):
        listed = list(files)
        if all(isinstance(file, str | os.PathLike) for file in listed):
            return [path for file in listed for path in _paths(file)]
    raise FpdaskError(
        f"expected a path or a list of paths, not {type(files).__name__}. For data in memory, "
        "use Measurement.from_arrays or Measurement.from_dataframe."
    )


def _matching(paths: Iterable[Path], test: str | None) -> list[Path]:
    """Expand wildcards, which no shell does in ``uniaxial=specimen*.csv``."""
    found: list[Path] = []
    for path in paths:
        matches = [] if test == FRAMES or os.path.exists(path) else sorted(glob.glob(str(path)))
        found += map(Path, matches) if matches else [path]
    return found


def _source(path: Path, test: str | None, options: Mapping[str, Any]) -> Source:
    if test is not None:
        reject_unknown([test], TEST_NAMES, "test")
    elif os.path.isdir(path):
        test = FRAMES
    elif path.suffix.lower() in MICROSCOPES:
        test = INDENTATION
    if test in _DIRECTIONS:
        test, options = "uniaxial", {**options, "direction": test}
    return Source(path, test, checked_options(options))


def _listed_in(path: Path, given: Mapping[str, Any]) -> list[Source]:
    """An entry's own options go before those ``given``, and those before the file's defaults."""
    shared = _underscored(read_toml(path))
    entries = shared.pop("file", None)
    with located(path):
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            raise FpdaskError('list each file under [[file]], with path = "…" and test = "…".')
        sources = []
        for entry in map(_underscored, entries):
            merged = _overridden(_overridden(shared, given), entry)
            reject_unknown(merged, ("path", "test", *OPTIONS), "key")
            if "path" not in merged:
                raise FpdaskError('a [[file]] has no path. Add path = "…".')
            files, test = _paths(merged.pop("path")), merged.pop("test", None)
            found = _matching((path.parent / file for file in files), test)
            sources += [_source(file, test, merged) for file in found]
    return sources


def _overridden(general: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The ``general`` options, with ``own`` in their place. A rate also replaces a speed."""
    paces = {"rate", "speed"}
    replaced = paces if paces & set(own) else set()
    return {name: value for name, value in general.items() if name not in replaced} | dict(own)


def _underscored(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}
