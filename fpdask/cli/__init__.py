"""The ``fpdask`` command: arguments, progress and the local cluster."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fpdask.errors import FpdaskError
from fpdask.version import __version__
from fpdask.wording import at_the_command_line

# Each has a module here with `add_arguments(parser)` and `run(arguments)`.
_COMMANDS = {
    "demo": "try fpdask out: build a small database, and find a simulated material in it",
    "discover": "find the model and parameters that describe a measurement",
    "export": "write a result as a material card for a finite-element solver",
    "simulate": "make a measurement from a known material",
    "build": "simulate one experiment for many materials, and store that as a database",
    "index": "write an index, with which a large database is searched faster",
    "info": "describe a database or the spec of one, check it for damage, or draw its specimen",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no R² or λ
    try:
        with at_the_command_line():
            _run(words)
        sys.stdout.flush()
    except FpdaskError as error:
        print(f"fpdask: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nfpdask: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # as in `fpdask … | head`
        return 141
    return 0


def _run(words: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="fpdask",
        description="Find the model and the parameters that describe a tested material, "
        "and write them as a material card for a finite-element solver.",
        epilog="`fpdask COMMAND --help` lists the flags of a command.",
    )
    parser.add_argument("--version", action="version", version=f"fpdask {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
    }
    if not words or words[0] not in parsers:
        parser.parse_args(words or ["--help"])  # exits with the help, the version or an error
    # Only the chosen command is imported, so that each starts as fast as it can.
    command = import_module(f"fpdask.cli.{words[0]}")
    command.add_arguments(parsers[words[0]])
    rest = command.prepared(words[1:]) if hasattr(command, "prepared") else words[1:]
    command.run(parsers[words[0]].parse_intermixed_args(rest))
