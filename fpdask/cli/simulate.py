"""``fpdask simulate`` makes a measurement from a known material."""

import argparse
import sys

from fpdask.database.spec import load_spec
from fpdask.errors import FpdaskError
from fpdask.files import check_output
from fpdask.materials.energies.catalogue import catalogue, resolve_model
from fpdask.materials.energies.model import parts_of
from fpdask.materials.material import Material
from fpdask.measurements.measurement import csv_text
from fpdask.measurements.simulate import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "spec",
        metavar="SPEC",
        help="the experiment: a TOML file, or a preset such as plate or strip",
    )
    add(
        "--model",
        required=True,
        metavar="NAME",
        help="a built-in model, one that the spec defines, or a sum such as neo_hooke+ogden",
    )
    add(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value; repeat it for each",
    )
    add("--mesh", metavar="FILE", help="a mesh to use in place of the spec's own")
    add(
        "--noise",
        type=float,
        default=0.0,
        help="add Gaussian noise of this share of the largest value; 0.01 is 1 %%",
    )
    add("--seed", type=int, help="make the noise repeatable")
    add(
        "-o",
        "--output",
        metavar="FILE.csv",
        help="write the measurement here, not to standard output",
    )
    add(
        "--field",
        metavar="FILE.csv",
        help="write the displacements of all nodes here, in place of those of the markers",
    )
    add("--overwrite", action="store_true", help="replace existing files")


def run(arguments: argparse.Namespace) -> None:
    if arguments.field and not arguments.output:
        raise FpdaskError("--field needs -o too, for the forces.")
    for output in filter(None, (arguments.output, arguments.field)):
        check_output(output, overwrite=arguments.overwrite)
    if len(parameters := dict(arguments.set)) < len(arguments.set):
        raise FpdaskError("a parameter is set twice. Keep one --set for each.")
    spec = load_spec(arguments.spec, mesh=arguments.mesh)
    own = {part.name: part for model in spec.models.values() for part in parts_of(model)}
    material = Material(resolve_model(arguments.model, catalogue() | own), **parameters)
    measurement = simulate(
        spec, material, noise=arguments.noise, seed=arguments.seed, field=bool(arguments.field)
    )
    if arguments.output:
        measurement.to_csv(arguments.output, field=arguments.field, overwrite=arguments.overwrite)
    else:
        sys.stdout.write(csv_text(measurement))


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, as in c10=0.5, not {text!r}") from None
