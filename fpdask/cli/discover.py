"""``fpdask discover`` finds the material that describes a measurement."""

import argparse
import json
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from fpdask.cli import reading
from fpdask.cli.cluster import add_cluster_arguments, connect
from fpdask.cli.maps import map_among, run_map
from fpdask.database.spec import models_in_file
from fpdask.discovery.choices import SELECTIONS, Terms, default_models
from fpdask.discovery.discover import discover
from fpdask.discovery.fitting.populations import PRIORS
from fpdask.discovery.targets.target import Weights
from fpdask.errors import FpdaskError
from fpdask.export.cards import SOLVERS
from fpdask.files import check_output
from fpdask.materials.energies.model import Model
from fpdask.materials.inelastic.laws import LAWS
from fpdask.measurements.read import read_sources
from fpdask.report.joined_warnings import joined_warnings
from fpdask.report.text import as_text
from fpdask.results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_search_arguments(parser.add_argument_group("what to search"))
    _add_output_arguments(parser.add_argument_group("output"))
    reading.add_reading_arguments(parser)
    add_cluster_arguments(parser)


def prepared(words: list[str]) -> list[str]:
    """Rewrite the words that argparse would misread.

    It would take a file after --viscous for its law, and -30,30 after --fibres for a flag.
    """
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--fibres"] and not word.startswith("--"):
            joined[-1] += f"={word}"
        elif joined[-1:] == ["--viscous"] and (not word.isalpha() or os.path.exists(word)):
            joined[-1:] = ["--viscous=", word]
        else:
            joined.append(word)
    return joined


def _add_search_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--db",
        action="append",
        help="search this stored database; may be given several times; a plane specimen needs one",
    )
    add("--models", type=_names, action="extend", metavar="A,B", help="search these models only")
    add("--exclude", type=_names, action="extend", metavar="A,B", help="leave these models out")
    add("--models-from", metavar="SPEC", help="also search the [[models]] of this TOML file")
    add(
        "--terms",
        type=_terms,
        metavar="N|auto",
        help="find a sum of at most N terms, or of as many as the data supports",
    )
    add(
        "--refine",
        action="store_true",
        help="improve the fit by least squares, and give each parameter a 90 %% interval",
    )
    add(
        "--select",
        choices=SELECTIONS,
        help="choose the most plausible of the good fits, or the one with the highest score "
        "(default: plausible, unless the database says score)",
    )
    add(
        "--prior",
        choices=PRIORS,
        default="rubber",
        help="the kind of material to assume where nothing was measured (default: rubber)",
    )
    add(
        "--fibres",
        metavar="auto|axes|ANGLES",
        help="add fibres: find their angles, lay them along the axes, or take these angles in "
        "degrees, as in 30,-30",
    )
    viscous_laws = "|".join(name for name, law in LAWS.items() if law.option == "viscous")
    add(
        "--viscous",
        nargs="?",
        const=True,
        metavar=viscous_laws,
        help="fit relaxation and the effect of the rate, with this law or the better one",
    )
    add("--mullins", action="store_true", help="fit the softening of repeated loading")
    add("--foam", action="store_true", help="search compressible foams")
    add("--poisson", type=float, metavar="NU", help="fix the Poisson's ratio of a foam")
    add("--polyconvex", action="store_true", help="keep to materials known to be polyconvex")
    add(
        "--for",
        dest="solver",
        choices=SOLVERS,
        help="keep to materials that this solver has a card for",
    )
    add(
        "--sparsity",
        type=float,
        default=0.0,
        metavar="XI",
        help="favour simple models: take XI off the score for each stiffness parameter",
    )
    add(
        "--weights",
        type=_weights,
        metavar="equal|plain|TEST=W,…",
        help="count each test alike (the default without --db), each point alike (the default "
        "with it), or each test or run with its own weight; 0 only predicts it",
    )
    add(
        "--displacement-penalty",
        type=float,
        metavar="LAMBDA",
        help="let the size of a specimen's displacements count: take LAMBDA times their error "
        "off the score of the forces",
    )


def _add_output_arguments(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--json", action="store_true", help="print the result as JSON, which `export` reads")
    add("-o", "--output", metavar="FILE.nc", help="store the results of a map of indentations")
    add("--top", type=int, default=0, metavar="K", help="also list the K best fits")
    add("--plot", metavar="FILE", help="draw data against model, or a map (.png, .svg, .pdf)")
    add(
        "--report",
        metavar="FILE.html",
        help="write the result, its plots and its solver cards as one HTML page",
    )
    add(
        "--bulk-modulus",
        type=float,
        metavar="K",
        help="the bulk modulus for the solver cards in the report, in the unit of the stresses",
    )
    add("--overwrite", action="store_true", help="replace an existing plot, report or map")


def run(arguments: argparse.Namespace) -> None:
    for output in filter(None, (arguments.plot, arguments.report, arguments.output)):
        check_output(output, overwrite=arguments.overwrite)
    if arguments.plot:
        from fpdask.report.plots.figure import picture_format

        picture_format(arguments.plot)
    sources = reading.sources(arguments)
    if source := map_among(sources):
        return run_map(source, arguments, _search(arguments))
    if arguments.output:
        raise FpdaskError(
            "-o stores the results of a map. For one result, leave it out and write "
            "--json > result.json."
        )
    measurement = read_sources(sources)
    is_plane_specimen = not (measurement.is_homogeneous or measurement._contact_test)
    length = arguments.length if is_plane_specimen else None
    with connect(arguments, local_by_default=False):
        result = _search(arguments)(measurement, length=length, thickness=arguments.thickness)
    print_result(result, as_json=arguments.json)
    if arguments.plot:
        from fpdask.report.plots.fit import plot_result

        plot_result(result, arguments.plot, overwrite=arguments.overwrite)
    if arguments.report:
        from fpdask.report.page import write_report

        write_report(
            result,
            arguments.report,
            bulk_modulus=arguments.bulk_modulus,
            overwrite=arguments.overwrite,
        )


def _search(arguments: argparse.Namespace) -> Callable[..., Any]:
    """`discover`, with the options of the command that do not concern sizes."""
    return partial(
        discover,
        db=arguments.db,
        models=_models(arguments),
        exclude=arguments.exclude,
        weights=arguments.weights,
        sparsity=arguments.sparsity,
        top=arguments.top,
        terms=arguments.terms,
        polyconvex=arguments.polyconvex,
        refine=arguments.refine,
        select=arguments.select,
        prior=arguments.prior,
        fibres=arguments.fibres,
        viscous=True if arguments.viscous == "" else arguments.viscous,
        mullins=arguments.mullins,
        foam=arguments.foam,
        poisson=arguments.poisson,
        solver=arguments.solver,
        displacement_penalty=arguments.displacement_penalty,
    )


def print_result(result: Result, *, as_json: bool = False) -> None:
    """Print the result on standard output, and its warnings on standard error."""
    print(json.dumps(result.to_dict()) if as_json else as_text(result, warnings=False), flush=True)
    for warning in joined_warnings(result.findings):
        print(f"warning: {warning}", file=sys.stderr)


def _models(arguments: argparse.Namespace) -> list[str | Model] | None:
    if arguments.models_from is None:
        return arguments.models
    if arguments.db:
        raise FpdaskError(
            "a stored database has its own models. Build yours into it, or leave --db out."
        )
    available = default_models(foam=arguments.foam)
    available |= {model.name: model for model in models_in_file(arguments.models_from)}
    return [available.get(name, name) for name in arguments.models or available]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _terms(text: str) -> Terms:
    if text == "auto":
        return "auto"
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a number of terms or auto, not {text!r}")
    return int(text)


def _weights(text: str) -> Weights:
    if "=" not in text:
        return text
    try:
        pairs = (pair.split("=") for pair in _names(text))
        return {test.strip(): float(weight) for test, weight in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError("write weights as uniaxial=2,equibiaxial=0.5") from None
