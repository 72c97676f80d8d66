"""Writing a result as JSON, and reading it back."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from fpdask.errors import FpdaskError, located
from fpdask.experiments.specimen import Specimen
from fpdask.files import PathLike, read_text
from fpdask.findings import Code, Finding, from_fields
from fpdask.materials.energies.catalogue import (
    is_built_in,
    model_from_table,
    model_to_table,
)
from fpdask.materials.energies.model import uses_volume
from fpdask.materials.material import Material, from_terms
from fpdask.materials.properties.stability import StableRange
from fpdask.measurements.measurement import Reading
from fpdask.measurements.preprocess.raw_record import RawRecord
from fpdask.measurements.records import Snapshot
from fpdask.results.records import Candidate, DataSummary, FittedCurve, Prediction, UsualFormula
from fpdask.version import __version__
from fpdask.wording import for_reader

# The newest that can be read. Only an energy that uses J and the mixed element need format 2.
FORMAT_VERSION = 2

_STORED_AS_THEY_ARE = (
    *("unit", "score", "r2_by_test", "refined", "shear_modulus", "bulk_modulus"),
    *("next_test", "warnings", "solver"),
)
# Results of fpdask 0.1.0 lack these.
_ADDED_LATER = (
    "probability",
    "prior",
    "fibres",
    "branches",
    "mullins",
    "instantaneous_modulus",
    "rates",
    "contact",
    "shear_modulus_interval",
)
_CANDIDATES = ("alternatives", "top", "term_counts")


def to_table(result: Any) -> dict[str, Any]:
    """A result as dicts, lists and finite numbers; null stands for NaN and for an open end."""
    named = [result, *(candidate for key in _CANDIDATES for candidate in getattr(result, key))]
    uses_j = any(uses_volume(term.model) for each in named for term in each.material.terms)
    is_mixed = result.specimen is not None and result.specimen.is_mixed
    table = {
        "format_version": 2 if uses_j or is_mixed else 1,
        "fpdask_version": __version__,
        **_material_table(result.material),
        "r2": result.r2,
        **{key: getattr(result, key) for key in _STORED_AS_THEY_ARE},
        "poisson_ratio": result.poisson_ratio,
        "r2_by_run": result.r2_by_run,
        "findings": [asdict(finding) for finding in result.findings],
        "intervals": result.intervals,
        **{key: [_candidate_table(c) for c in getattr(result, key)] for key in _CANDIDATES},
        **{
            key: [asdict(record) for record in getattr(result, key)]
            for key in ("stability", "data", "predictions")
        },
        "readings": [_reading_table(reading) for reading in result.readings],
        "curves": [{k: v for k, v in asdict(c).items() if v is not None} for c in result.curves],
        "specimen": result.specimen and result.specimen.to_table(),
        "field": result.field and asdict(result.field),
        "usual_formula": result.usual_formula and asdict(result.usual_formula),
        **{key: getattr(result, key) for key in _ADDED_LATER},
    }
    return _as_json_values(table)


def read_result(path: PathLike) -> dict[str, Any]:
    """The keyword arguments of the `Result` that a file holds."""
    with _opened(path) as table:
        return {
            "material": _material(table),
            **{key: table[key] for key in _STORED_AS_THEY_ARE},
            "_codes": _codes(table),
            "r2_by_test": _r2_values(table["r2_by_test"]),
            # Releases up to 0.2.0 knew the R² of a run only where it was a test of its own.
            "r2_by_run": _r2_values(table.get("r2_by_run", table["r2_by_test"])),
            "intervals": {
                name: (-math.inf if low is None else low, math.inf if high is None else high)
                for name, (low, high) in table["intervals"].items()
            },
            **{key: [_candidate(each) for each in table[key]] for key in _CANDIDATES},
            "stability": [StableRange(**each) for each in table["stability"]],
            "data": [DataSummary(**each) for each in table["data"]],
            "readings": [_reading(each) for each in table["readings"]],
            "curves": [FittedCurve(**_with_arrays(each)) for each in table["curves"]],
            "predictions": [Prediction(**_with_arrays(p)) for p in table.get("predictions", [])],
            **{key: table.get(key) for key in ("probability", "prior", "rates", "contact")},
            "shear_modulus_interval": (ends := table.get("shear_modulus_interval")) and tuple(ends),
            "usual_formula": table.get("usual_formula") and UsualFormula(**table["usual_formula"]),
            "field": table.get("field") and Snapshot(**_with_arrays(table["field"])),
            "specimen": table["specimen"] and Specimen.from_table(table["specimen"], None),
        }


def read_material(path: PathLike) -> tuple[Material, str | None]:
    """The material and its unit. The file need hold no more than ``model`` and ``parameters``."""
    with _opened(path) as table:
        return _material(table), table.get("unit")


def read_findings(path: PathLike) -> list[Finding]:
    """The findings of a stored result, of which a file with only a material has none."""
    with _opened(path) as table:
        return from_fields(map(str, table.get("warnings") or []), _codes(table))


def _r2_values(stored: Mapping[str, float | None]) -> dict[str, float]:
    """A test of weight zero has no R² if the material locks inside its range."""
    return {name: math.nan if r2 is None else r2 for name, r2 in stored.items()}


def _codes(table: Mapping[str, Any]) -> dict[str, Code]:
    """The code of each stored warning, by its message."""
    if "findings" in table:
        return {finding["message"]: finding["code"] for finding in table["findings"]}
    # Releases up to 0.2.0 stored no codes, and began the warnings that a card repeats like this.
    warnings = map(str, table.get("warnings") or [])
    return {message: "untested" for message in warnings if message.startswith("Untested:")}


@contextmanager
def _opened(path: PathLike) -> Iterator[dict[str, Any]]:
    """Yield a stored result's table, and turn what goes wrong in reading it into a clear error."""
    text = read_text(path)
    remedy = for_reader(
        command_line="Make one with `fpdask discover … --json > result.json`.",
        python="Make one with `Result.save`.",
    )
    with located(path):
        try:
            table = json.loads(text)
            if (version := table.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
                raise FpdaskError(
                    f"the result has format version {version}, and this fpdask reads up to "
                    f"{FORMAT_VERSION}. Upgrade fpdask."
                )
            yield table
        except FpdaskError:
            raise
        except KeyError as error:
            raise FpdaskError(f"not a whole fpdask result: it lacks {error}. {remedy}") from None
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise FpdaskError(f"not an fpdask result ({error}). {remedy}") from None


def _material_table(material: Material) -> dict[str, Any]:
    terms = [
        {"model": term.model.name, "parameters": term.parameters}
        | ({} if is_built_in(term.model) else {"definition": model_to_table(term.model)})
        for term in material.terms
    ]
    names = {"model": material.model, "parameters": material.parameters}
    return {**names, "terms": terms, "energy": material.energy}


def _material(table: Mapping[str, Any]) -> Material:
    def term(each: Mapping[str, Any]) -> Material:
        model = model_from_table(each["definition"]) if "definition" in each else each["model"]
        return Material(model, **each["parameters"])

    material = from_terms(term(each).terms[0] for each in table.get("terms") or [table])
    for key in ("model", "parameters"):
        if table.get(key, getattr(material, key)) != getattr(material, key):
            raise FpdaskError(f'"{key}" and "terms" disagree. Edit both alike, or remove "{key}".')
    return material


def _candidate_table(candidate: Candidate) -> dict[str, Any]:
    fit = {"score": candidate.score, "r2": candidate.r2, "tied": candidate.tied}
    chance = {} if candidate.probability is None else {"probability": candidate.probability}
    return _material_table(candidate.material) | fit | chance


def _candidate(table: Mapping[str, Any]) -> Candidate:
    r2 = -math.inf if table["r2"] is None else table["r2"]
    return Candidate(_material(table), table["score"], r2, table["tied"], table.get("probability"))


def _reading_table(reading: Reading) -> dict[str, Any]:
    table = {"source": reading.source, "notes": reading.notes}
    return table | ({"records": list(map(vars, reading.records))} if reading.records else {})


def _reading(table: Mapping[str, Any]) -> Reading:
    """A clean form has no raw records, and releases up to 0.2.0 stored none."""
    records: list[dict[str, Any]] = [
        {key: tuple(value) if isinstance(value, list) else value for key, value in each.items()}
        for each in table.get("records", [])
    ]
    return Reading(table["source"], tuple(table["notes"]), tuple(RawRecord(**r) for r in records))


def _with_arrays(table: Mapping[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, dtype=float) if isinstance(v, list) else v for k, v in table.items()}


def _as_json_values(value: Any) -> Any:
    """A value as dicts, lists and Python's numbers, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_json_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json_values(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
