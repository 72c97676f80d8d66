"""The arguments that name measurement files and say how to read them."""

import argparse
import os
import re

from fpdask.measurements.measurement import Measurement
from fpdask.measurements.options import NUMBERS, OPTIONS
from fpdask.measurements.read import read_sources
from fpdask.measurements.records import CONTACT_TESTS
from fpdask.measurements.sources import TEST_NAMES, Source, list_sources


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files and every reading flag."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="[TEST=]FILE",
        help="a file of the test, as in uniaxial=tension.csv: text, a workbook, a microscope's "
        "file or map, a folder of a camera's frames, or a TOML list of files; "
        f"TEST is one of {', '.join(TEST_NAMES)}",
    )
    group = parser.add_argument_group("how to read the files")
    for name, option in OPTIONS.items():
        flag, about = "--" + name.replace("_", "-"), option.metadata
        if option.default is False:
            group.add_argument(flag, action="store_true", default=None, help=about["help"])
        elif name == "where":
            group.add_argument(flag, action="append", metavar=about["metavar"], help=about["help"])
        else:
            kind = _numbers if name in NUMBERS else str
            default = f" (default: {option.default})" if option.default else ""
            group.add_argument(
                flag, type=kind, metavar=about["metavar"], help=about["help"] + default
            )


def read(arguments: argparse.Namespace) -> Measurement:
    """Read the files that the command line names."""
    return read_sources(sources(arguments))


def sources(arguments: argparse.Namespace) -> list[Source]:
    """The files that the command line names, each with its test and its options."""
    named = list(map(_test_and_file, arguments.files))
    options = {name: getattr(arguments, name) for name in OPTIONS}
    # A specimen's thickness is no matter of reading, and goes to `discover` alone.
    found = list_sources(named, options | {"thickness": None})
    is_contact_test = any(source.test in CONTACT_TESTS for source in found)
    return list_sources(named, options) if is_contact_test else found


def _numbers(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, without a unit, not {text!r}") from None
    return numbers if numbers[1:] else numbers[0]


def _test_and_file(word: str) -> tuple[str | None, str]:
    named = re.fullmatch(r"([A-Za-z][\w-]*)=(.+)", word)
    if named is None or os.path.exists(word):
        return None, word
    return named[1].lower().replace("-", "_"), named[2]
