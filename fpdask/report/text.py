"""A result as sections of words and tables, which the terminal, Jupyter and the report share."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from fpdask.experiments.modes import TESTS
from fpdask.materials.energies.fibres import written_direction
from fpdask.materials.energies.model import Model, is_angle, is_stiffness
from fpdask.materials.inelastic.laws import law_of
from fpdask.materials.material import Material, Term, parameter_labels, values_by_law
from fpdask.materials.properties.stability import StableRange
from fpdask.report.formulas import symbolic_energy
from fpdask.report.joined_warnings import joined_warnings
from fpdask.report.typeset import symbol_html, typeset
from fpdask.results.records import COMPRESSION, Candidate, Prediction, in_reading_order
from fpdask.results.result import Result
from fpdask.wording import option

_WIDTH = 100
_DECIMALS_OF_AN_ANGLE = 4  # in degrees; no test resolves more


@dataclass(frozen=True)
class Section:
    """A table under its headings, then sentences. Either may be empty."""

    title: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()


def sections(result: Result) -> dict[str, Section]:
    """Everything there is to say about a result, the most important first."""
    found = {
        "parameters": _parameters(result),
        "fit": _fit(result),
        "warnings": Section("Warnings", notes=joined_warnings(result.findings)),
        "trust": _trust(result),
        "term_counts": _candidates("Fit by number of terms", result.term_counts, result),
        "top": _candidates("Best entries", result.top, result),
        "rivals": _candidates("Other models", result.alternatives, result),
        "next_test": Section("Next test", notes=[result.next_test] if result.next_test else []),
    }
    for number, reading in enumerate(result.readings):
        found[f"reading {number}"] = Section(f"How {reading.source} was read", notes=reading.notes)
    return {key: section for key, section in found.items() if section.rows or section.notes}


def _energy_lines(result: Result) -> list[str]:
    """The formula with its unit, and any inelastic terms. A long sum gets a line for each part."""
    energy = symbolic_energy(result.material)
    lines = [f"W = {' + '.join(energy.terms)}".replace("+ -", "- ")]
    if len(lines[0] + _beside_the_energy(result)) > _WIDTH:
        lines = [f"W = {energy.terms[0]}", *(f"  + {term}" for term in energy.terms[1:])]
    lines[-1] = f"{lines[-1]}  {_beside_the_energy(result)}".rstrip()
    lines += [f"{symbol} = {meaning}" for symbol, meaning in energy.abbreviations.items()]
    for title, values in _inelastic_terms(result):
        lines.append(f"{title}: {', '.join(f'{label} = {text}' for label, text in values.items())}")
    return [part for line in lines for part in _wrapped(line, indent="", further_indent=" " * 6)]


def _beside_the_energy(result: Result) -> str:
    """Its unit, and which energy it is if the material has a history."""
    words = [f"[{result.unit}]"] if result.unit else []
    kinds = ["long-term"] if result.branches else []
    kinds += ["undamaged"] if result.mullins else []
    return " ".join([*words, f"({', '.join(kinds)})"] if kinds else words)


def _inelastic_terms(result: Result) -> Iterator[tuple[str, dict[str, str]]]:
    """The title of each branch or softening, and its values by their labels."""
    labels = parameter_labels(result.material)
    for position, term in enumerate(result.material.terms):
        if law := law_of(term.model):
            own = {label: name for label, (at, name) in labels.items() if at == position}
            yield law.title, {k: _value_of(term, name, result.unit, 3) for k, name in own.items()}


def as_text(result: Result, *, warnings: bool = True) -> str:
    """The summary for a terminal. The command line prints the warnings elsewhere."""
    lines = [f"Model: {result.model}", *_energy_lines(result)]
    for key, section in sections(result).items():
        if key == "warnings" and not warnings:
            continue
        lines += ["", section.title]
        if section.rows:
            lines += table_lines([section.headings, *section.rows])
        lines += [line for note in section.notes for line in _wrapped(note)]
    return "\n".join(map(printable, lines))


def as_html(result: Result) -> str:
    """The summary for Jupyter."""
    head = f"<h3>{escape(result.model)}</h3><p>{energy_html(result)}</p>"
    body = "".join(section_html(section, "h4") for section in sections(result).values())
    style = "<style>.fpdask td, .fpdask th {text-align: left}</style>"
    return f'<div class="fpdask">{style}{head}{body}</div>'


def energy_html(result: Result) -> str:
    """The formula and any inelastic terms. A long sum gets a line for each part."""
    energy = symbolic_energy(result.material)
    parts = list(map(typeset, energy.terms))
    is_long = len(" + ".join(energy.terms)) > _WIDTH
    terms = ("<br>&emsp;&ensp;+ " if is_long else " + ").join(parts).replace("+ −", "− ")
    lines = [f"<i>W</i> = {terms} &emsp;{escape(_beside_the_energy(result))}"]
    lines += [f"{symbol_html(k)} = {typeset(part)}" for k, part in energy.abbreviations.items()]
    for title, values in _inelastic_terms(result):
        pairs = (f"{symbol_html(label)} = {escape(text)}" for label, text in values.items())
        lines.append(f"{escape(title)}: {', '.join(pairs)}")
    return "<br>".join(lines)


def section_html(section: Section, heading: str) -> str:
    """A section under a heading with this tag, such as ``h2``."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    html = f"<{heading}>{escape(section.title)}</{heading}>"
    if section.rows:
        rows = row(section.headings, "th") + "".join(row(cells, "td") for cells in section.rows)
        html += f'<div class="table"><table>{rows}</table></div>'
    return html + "".join(map(paragraph_html, section.notes))


def paragraph_html(text: str) -> str:
    """A message as a paragraph, with what stands between backticks set as code."""
    return "<p>" + re.sub("`(.+?)`", r"<code>\1</code>", escape(text)) + "</p>"


def printable(text: str) -> str:
    """Users' text on one line, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def _wrapped(text: str, indent: str = "  ", further_indent: str = "    ") -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=further_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table_lines(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """The lines of a table with aligned columns, leaving out columns that are empty."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True) if width)
        yield printable("  " + "  ".join(cells)).rstrip()


def _with_unit(value: float, unit: str | None, digits: int = 5) -> str:
    return f"{value:.{digits}g} {unit or ''}".rstrip().replace(" °", "°")


def _unit_of(model: Model, name: str, stress_unit: str | None) -> str | None:
    if is_angle(model, name):
        return "°"
    law = law_of(model)
    own_unit = law.units.get(name, "") if law else ""
    if is_stiffness(model, name):
        return f"{stress_unit} {own_unit}" if stress_unit else None
    return own_unit


def _rounded(term: Term, name: str, value: float) -> float:
    """An angle without the rounding error that a fit leaves in place of a zero."""
    return round(value, _DECIMALS_OF_AN_ANGLE) + 0.0 if is_angle(term.model, name) else value


def _value_of(term: Term, name: str, stress_unit: str | None, digits: int = 5) -> str:
    value = _rounded(term, name, term.parameters[name])
    return _with_unit(value, _unit_of(term.model, name, stress_unit), digits)


def _parameters(result: Result) -> Section:
    rows = []
    for label, (position, name) in parameter_labels(result.material).items():
        term, is_sum = result.material.terms[position], len(result.material.terms) > 1
        if is_sum and term.parameters[name] == 0 and is_stiffness(term.model, name):
            continue
        low, high = (_rounded(term, name, x) for x in result.intervals.get(label, [math.nan] * 2))
        interval = f"{low:.5g} to {high:.5g}" if math.isfinite(high - low) else "undetermined"
        rows.append((label, _value_of(term, name, result.unit), interval if result.refined else ""))
    moduli: dict[str, float | None] = {"initial shear modulus": result.shear_modulus}
    if result.branches:
        moduli = {"long-term shear modulus": result.shear_modulus}
        moduli["instantaneous shear modulus"] = result.instantaneous_modulus
    moduli["bulk modulus"] = result.bulk_modulus
    intervals = {}
    if result.shear_modulus_interval:
        intervals["initial shear modulus"] = "{:.3g} to {:.3g}".format(
            *result.shear_modulus_interval
        )
    for name, modulus in moduli.items():
        if modulus is not None:
            rows.append((name, _with_unit(modulus, result.unit), intervals.get(name, "")))
    taken_as = " (taken as incompressible)" if result.bulk_modulus is None else ""
    rows.append(("Poisson's ratio", f"{result.poisson_ratio:.5g}{taken_as}", ""))
    fibres = [f"a_{k} = ({written_direction(a)})" for k, a in enumerate(result.fibres, 1)]
    headings = "name", "value", "90 % interval" if result.refined or intervals else ""
    notes = []
    if usual := result.usual_formula:
        notes.append(
            f"{usual.name[0].upper()}{usual.name[1:]} would have given a shear modulus of "
            f"{_with_unit(usual.shear_modulus, result.unit, 3)} "
            f"({100 * (usual.shear_modulus / result.shear_modulus - 1):+.0f} %)."
        )
    if fibres:
        notes.append(f"Fibres: {', '.join(fibres)}. I4_k is the squared stretch along a_k.")
    for law in values_by_law(result.material):
        notes.append(f"{law.name}: {law.description} {law.formula}.")
    return Section("Parameters", headings, rows, notes)


def _trust(result: Result) -> Section:
    """A row for each mode. Results of release 0.1 have its stability alone."""
    stability = {mode.test: (_stable_for(mode), _limits(mode)) for mode in result.stability}
    rows = []
    for each in in_reading_order(result.predictions):
        band = f"±{100 * each.spread:.0f} %" if each.spread < 1 else "unbounded"
        # The stable range of a uniaxial test takes in its compression.
        otherwise = "as uniaxial" if each.test == COMPRESSION else "not checked"
        stable = stability.pop(each.test, (otherwise, ""))
        rows.append((each.test, _tested_to(each), f"{each.furthest:.3g}", band, *stable))
    rows += [(mode, "", "", "", *stable) for mode, stable in stability.items()]
    of_predictions = ("tested to", "predicted to", "90 % band") if result.predictions else [""] * 3
    headings = ("mode", *of_predictions, "Drucker-stable for", "")
    return Section(
        "Where it can be trusted", headings, rows, _assumed(result) + _tested_rates(result)
    )


def _tested_to(prediction: Prediction) -> str:
    if prediction.tested_to is not None:
        return f"{prediction.tested_to:.3g}"
    return "not recorded" if prediction.tested else "untested"  # a result of release 0.2 lacks it


def _assumed(result: Result) -> list[str]:
    """A note on what the bands take the material to be."""
    if result.prior is None:
        return []
    if result.prior == "tissue":
        return ["Where nothing was measured, the bands assume soft tissue."]
    return [
        "Where nothing was measured, the bands assume a rubber or gel. For soft tissue, give "
        f"{option('prior', 'tissue')}."
    ]


def _tested_rates(result: Result) -> list[str]:
    """A note on the rates and loads that a viscous material was fitted to."""
    if not (result.rates and result.branches):
        return []
    low, high = min(data.min for data in result.data), max(data.max for data in result.data)
    rates = " to ".join(dict.fromkeys(f"{rate:.3g}" for rate in result.rates))
    return [
        f"It rests on rates of {rates} per second, and on loads from {low:.4g} to {high:.4g}. "
        "The bands and the stability are those of the long-term material."
    ]


def _fit(result: Result) -> Section:
    rows = []
    for data in result.data:
        rows.append(
            (
                data.test,
                _r2(result.r2_by_test.get(data.test)),
                f"{data.points:,}",
                f"{data.min:.4g} to {data.max:.4g}",
                _with_unit(data.peak, data.unit, 4),
            )
        )
        runs = _runs_pooled_in(data.test, result)
        rows += [(f"  run {run}", _r2(result.r2_by_run.get(run)), "", "", "") for run in runs]
    loads = (TESTS[c.quantity].load_name if c.quantity in TESTS else "load" for c in result.curves)
    load = " or ".join(dict.fromkeys(loads)) if result.contact is None else "travel (mm)"
    title = f"Fit: mean R² {_r2(result.r2)}, score {result.score:.6f}"
    if result.alternatives and result.probability is not None:
        title += f", probability {_percentage(result.probability)}"
    return Section(title, ("test", "R²", "points", load, "peak"), rows)


def _runs_pooled_in(test: str, result: Result) -> list[str]:
    """The names of a test's runs, if it has several and they have no rows of their own."""
    runs = [curve.run for curve in result.curves if curve.quantity == test and curve.run]
    has_own_rows = any(run in result.r2_by_test for run in runs)
    return runs if len(runs) > 1 and not has_own_rows else []


def _r2(value: float | None) -> str:
    if value is None:
        return "not compared"
    return f"{value:.4f}" if value > -10 else "below -10"


def _candidates(title: str, candidates: list[Candidate], result: Result) -> Section:
    def remark(candidate: Candidate) -> str:
        if candidate.material == result.material:
            return "chosen"
        return "tied" if candidate.tied else ""

    rows = [
        (
            c.material.model,
            _r2(c.r2),
            f"{c.score:.6f}",
            _percentage(c.probability),
            remark(c),
            _values(c.material),
        )
        for c in candidates
    ]
    has_probabilities = any(candidate.probability is not None for candidate in candidates)
    probability = "probability" if has_probabilities else ""
    return Section(title, ("model", "R²", "score", probability, "", "parameters"), rows)


def _percentage(probability: float | None) -> str:
    """A probability, which is never shown as certain or as impossible."""
    if probability is None:
        return ""
    if probability < 0.01:
        return "below 1 %"
    return "above 99 %" if probability > 0.99 else f"{100 * probability:.0f} %"


def _values(material: Material) -> str:
    return "; ".join(
        ", ".join(
            f"{name}={_rounded(term, name, value):.4g}"
            for name, value in term.parameters.items()
            if value or is_angle(term.model, name)
        )
        for term in material.terms
    )


def _stable_for(mode: StableRange) -> str:
    low = mode.checked_min if mode.stable_min is None else mode.stable_min
    high = mode.checked_max if mode.stable_max is None else mode.stable_max
    return "nowhere" if low == high else f"{low:.4g} to {high:.4g}"


def _limits(mode: StableRange) -> str:
    """What ends a stable range. Where nothing does, it ends as far out as it was checked."""
    locks = [x for x in (mode.locking_min, mode.locking_max) if x is not None]
    ends = [x for x in (mode.stable_min, mode.stable_max) if x is not None and x not in locks]
    limits = [
        f"{words} {' and '.join(f'{x:.4g}' for x in at)}"
        for words, at in (("unstable beyond", ends), ("locks at", locks))
        if at
    ]
    return "; ".join(limits) or "no limit found"
