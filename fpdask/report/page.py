"""`write_report` writes a result as one self-contained HTML page."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from html import escape
from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure

from fpdask.errors import FpdaskError
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.export.cards import SOLVERS, bulk_modulus_refusal
from fpdask.export.refusals import Refusal
from fpdask.files import PathLike, atomic_output
from fpdask.report.card import export, needs_the_nearest
from fpdask.report.nearest import NearestCards
from fpdask.report.plots import records
from fpdask.report.plots.figure import rendered
from fpdask.report.plots.fit import drawing_of, fit_figure
from fpdask.report.plots.predictions import prediction_figure
from fpdask.report.text import energy_html, paragraph_html, section_html, sections
from fpdask.results.result import Result
from fpdask.version import __version__
from fpdask.wording import option

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{model}: material report</title>
<style>{style}</style>
</head>
<body>
<header><p>Material report</p><h1>{model}</h1></header>
<p class="formula">{energy}</p>
{body}
<footer>Made by fpdask {version}. The invariants <i>I</i> and the stretches <i>λ</i> are isochoric.
</footer>
</body>
</html>
"""


def write_report(
    result: Result, path: PathLike, *, bulk_modulus: float | None = None, overwrite: bool = False
) -> None:
    """Write a result as one HTML page that needs no other file and no network.

    Parameters
    ----------
    result
        A result of `discover`. The page has the card for its solver, or else for every solver.
        A solver that lacks the winner gets the nearest material, as in `export`.
    path
        The file to write.
    bulk_modulus
        For the cards, as in `export`.
    overwrite
        Whether to replace an existing file.
    """
    with atomic_output(path, overwrite=overwrite) as draft:
        page = _PAGE.format(
            model=escape(result.model),
            energy=energy_html(result),
            style=files("fpdask.report").joinpath("page.css").read_text(encoding="utf-8"),
            body="\n".join([*_sections_and_pictures(result), *_cards(result, bulk_modulus)]),
            version=__version__,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")


def _sections_and_pictures(result: Result) -> Iterator[str]:
    """What an engineer needs comes first, and then the pictures that bear it out."""
    html = {
        key: f'<section class="{key.split()[0]}">{section_html(section, "h2")}</section>'
        for key, section in sections(result).items()
    }
    yield html.pop("parameters")
    if not result.refined:
        yield paragraph_html(
            f"These lie on the search grid. Add {option('refine', True)} to get their intervals."
        )
    yield from (html.pop(key, "") for key in ("fit", "warnings", "trust"))
    yield from _pictures(result)
    yield from html.values()


def _pictures(result: Result) -> Iterator[str]:
    yield "<h2>Data and predictions</h2>"
    yield _picture(fit_figure(result), "Data against model, with residuals.")
    yield from (_picture(*each) for each in drawing_of(result).pictures(result))
    if result.predictions:
        how = "With free sides" if _has_free_sides(result) else "At constant volume"
        caption = f"{how}. The truth should lie in the band nine times in ten."
        yield _picture(prediction_figure(result), caption)
    if records.height(result):
        yield "<h2>What was used of each record</h2>"
        yield from (_picture(*each) for each in records.pictures(result))


def _has_free_sides(result: Result) -> bool:
    """Releases up to 0.2.0 stored a compressible material's predictions at constant volume."""
    return result.bulk_modulus is not None and all(
        np.allclose(
            each.model, nominal_stress(result.material, each.test, each.load), equal_nan=True
        )
        for each in result.predictions
        if each.test == "equibiaxial"
    )


def _picture(figure: Figure, caption: str) -> str:
    source = "data:image/svg+xml;base64," + b64encode(rendered(figure, "svg")).decode()
    return (
        f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
    )


def _cards(result: Result, bulk_modulus: float | None) -> Iterator[str]:
    """The winner's cards, those of the nearest materials, and why other solvers get none."""
    yield "<h2>Solver card</h2>" if result.solver else "<h2>Solver cards</h2>"
    refused: dict[Refusal | str, list[str]] = defaultdict(list)
    solvers = [result.solver] if result.solver else list(SOLVERS)
    lacking = [name for name in solvers if needs_the_nearest(result.material, name, bulk_modulus)]
    nearest = NearestCards(result)
    for solver in sorted(solvers, key=lambda name: name in lacking):
        try:
            if refusal := bulk_modulus_refusal(result.material, result.unit, solver, bulk_modulus):
                refused[refusal].append(solver)
            elif solver in lacking:
                card, cautions = nearest.card_and_cautions(solver, bulk_modulus=bulk_modulus)
                label = f'<div class="nearest">{paragraph_html(cautions[0])}</div>'
                yield f"<h3>{solver}: the nearest material</h3>{label}<pre>{escape(card)}</pre>"
            else:
                card = export(result, solver, bulk_modulus=bulk_modulus)
                yield f"<h3>{solver}</h3><pre>{escape(card)}</pre>"
        except FpdaskError as error:  # as for a bulk modulus that this solver cannot take
            refused[str(error)].append(solver)
    for reason, solvers in refused.items():
        message = reason.message(solvers) if isinstance(reason, Refusal) else reason
        yield paragraph_html(f"No card for {', '.join(solvers)}: {message}")
