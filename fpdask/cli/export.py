"""``fpdask export`` writes a stored result as a solver's card."""

import argparse
import sys

from fpdask.export.cards import SOLVERS, card_and_cautions
from fpdask.files import atomic_output
from fpdask.report.card import needs_the_nearest
from fpdask.results.json_form import read_findings, read_material
from fpdask.results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.json", help="a file with what `fpdask discover --json` printed")
    add("--format", required=True, choices=SOLVERS, help="the solver that is to read the card")
    add(
        "--nearest",
        action="store_true",
        help="if the solver lacks the result's material, write the nearest one that it has",
    )
    add(
        "--bulk-modulus",
        type=float,
        metavar="K",
        help="the bulk modulus, in the unit of the stresses; for an incompressible material, "
        "all solvers but Abaqus and Ansys need it",
    )
    add(
        "--density",
        type=float,
        metavar="RHO",
        help="the density, in the units of your finite-element model; LS-DYNA needs it",
    )
    add("--name", default="material", help="the material's name in the card")
    add("-o", "--output", metavar="FILE", help="write the card here, not to standard output")
    add("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    path, solver = arguments.result, arguments.format
    options = {key: getattr(arguments, key) for key in ("bulk_modulus", "density", "name")}
    # A file with only a material will do for an exact card.
    material, unit = read_material(path)
    if arguments.nearest and needs_the_nearest(material, solver, arguments.bulk_modulus):
        from fpdask.report.nearest import NearestCards

        card, cautions = NearestCards(Result.load(path)).card_and_cautions(solver, **options)
    else:
        card, cautions = card_and_cautions(material, unit, read_findings(path), solver, **options)
    if arguments.output:
        with atomic_output(arguments.output, overwrite=arguments.overwrite) as draft:
            draft.write_text(card, encoding="ascii")
    else:
        print(card, end="")
    for caution in cautions:
        print(f"warning: {caution}", file=sys.stderr)
