"""The arguments that name measurement files and say how to read them."""

import argparse

from fpdask.measurements.measurement import Measurement
from fpdask.measurements.read import read_measurement


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files and every reading flag."""
    parser.add_argument("files", nargs="+", metavar="[TEST=]FILE")
    parser.add_argument("--area", type=float, metavar="MM2")
    parser.add_argument("--length", type=float, metavar="MM")


def read(arguments: argparse.Namespace) -> Measurement:
    """Read the files that the command line names."""
    return read_measurement(*arguments.files)
