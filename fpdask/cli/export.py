"""``fpdask export`` writes a stored result as a solver's card."""

import argparse
import sys

from fpdask.export.cards import SOLVERS, card_and_cautions
from fpdask.files import atomic_output
from fpdask.results.json_form import read_findings, read_material


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT.json", help="what `fpdask discover --json` printed")
    add("--format", required=True, choices=SOLVERS)
    add("--bulk-modulus", type=float, metavar="K", help="in the unit of the parameters")
    add("--density", type=float, metavar="RHO", help="in your model's units; LS-DYNA needs it")
    add("--name", default="material", help="the material's name in the card")
    add("-o", "--output", metavar="FILE", help="by default, standard output")
    add("--overwrite", action="store_true", help="replace an existing file")


def run(arguments: argparse.Namespace) -> None:
    material, unit = read_material(arguments.result)
    card, cautions = card_and_cautions(
        material,
        unit,
        read_findings(arguments.result),
        arguments.format,
        bulk_modulus=arguments.bulk_modulus,
        density=arguments.density,
        name=arguments.name,
    )
    if arguments.output:
        with atomic_output(arguments.output, overwrite=arguments.overwrite) as draft:
            draft.write_text(card, encoding="ascii")
    else:
        print(card, end="")
    for caution in cautions:
        print(f"warning: {caution}", file=sys.stderr)
