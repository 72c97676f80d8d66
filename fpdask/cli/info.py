"""``fpdask info`` describes a database or a spec."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from fpdask.cli.build import add_spec_arguments, read_spec
from fpdask.cli.cluster import add_cluster_arguments, connect
from fpdask.cluster.progress import ProgressPrinter
from fpdask.database.batches import header_of
from fpdask.database.schema import experiment_of, models_of
from fpdask.database.spec import Spec, preset_names
from fpdask.database.storage.open import open_database, source_of
from fpdask.database.storage.output import format_bytes
from fpdask.database.storage.verify import verify_database
from fpdask.database.summary import ModelSummary, accuracy_of, count_database, count_spec
from fpdask.database.tolerance import ERROR
from fpdask.errors import FpdaskError
from fpdask.experiments.experiment import FORCE, Experiment
from fpdask.files import check_output
from fpdask.materials.energies.model import Model
from fpdask.report.text import table_lines
from fpdask.search.index.index import index_of

Facts = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="DB|SPEC", help="a database, a TOML spec file or a preset")
    add("--verify", action="store_true", help="read the whole database, and name any damaged parts")
    add("--json", action="store_true", help="print the description as JSON")
    add("--plot", metavar="FILE", help="draw a specimen's mesh, boundaries and markers")
    add("--overwrite", action="store_true", help="replace an existing plot")
    add_spec_arguments(parser)
    add_cluster_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        check_output(arguments.plot, overwrite=arguments.overwrite)
    path = Path(arguments.name)
    is_preset = arguments.name in preset_names() and not path.exists()
    describe = _about_spec if is_preset or path.suffix.lower() == ".toml" else _about_database
    experiment, facts = describe(arguments)
    if arguments.plot:
        from fpdask.report.plots.specimen import plot_specimen

        plot_specimen(Spec(experiment, ()), arguments.plot, overwrite=arguments.overwrite)
    print(json.dumps(facts) if arguments.json else _as_text(facts, str(experiment)))


def _about_spec(arguments: argparse.Namespace) -> tuple[Experiment, Facts]:
    if arguments.verify:
        raise FpdaskError(f"{arguments.name} is a spec. Give --verify the database built from it.")
    spec = read_spec(arguments.name, arguments)
    size = spec.size * header_of(spec).entry_bytes if spec.grids else 0
    facts = {"name": arguments.name, "kind": "spec", "entries": spec.size, "bytes": size}
    facts["tolerance"] = spec.tolerance
    facts |= _about_contents(spec.experiment, spec.models, count_spec(spec))
    for model in facts["models"].values():
        del model["failed"]
    return spec.experiment, facts


def _about_database(arguments: argparse.Namespace) -> tuple[Experiment, Facts]:
    if arguments.mesh or arguments.models or arguments.samples is not None:
        raise FpdaskError("--mesh, --samples and --models apply to a spec. Leave them out.")
    if arguments.tolerance is not None:
        raise FpdaskError("--tolerance applies to a spec. Leave it out.")
    with connect(arguments, local_by_default=False):
        if arguments.verify:
            verify_database(arguments.name, progress=ProgressPrinter("verifying"))
        db = open_database(arguments.name)
        summaries, accuracy = count_database(db), accuracy_of(db)
    source = source_of(db)
    files = [file.path for file in source.files] if source else [Path(arguments.name).expanduser()]
    facts = {
        "name": arguments.name,
        "kind": "database",
        "format": int(db.attrs["fpdask_format"]),
        "entries": db.sizes["entry"],
        "failed": sum(summary["failed"] for summary in summaries.values()),
        **accuracy,
        "bytes": sum(file.stat().st_size for file in files),
        "shards": source and len(source.spans),
        "identity": source and source.identity,
        "index": _index_state(db),
        "verified": arguments.verify,
    }
    facts |= _about_contents(experiment_of(db), models_of(db), summaries)
    return experiment_of(db), facts | {"components": db["load"].size}


def _index_state(db: xr.Dataset) -> str | None:
    try:
        return "up to date" if index_of(db) else None
    except FpdaskError as error:
        return str(error)


def _about_contents(
    experiment: Experiment, models: Mapping[str, Model], summaries: Mapping[str, ModelSummary]
) -> Facts:
    components, table = experiment.components, experiment.to_table()
    forces = {}
    for name in dict.fromkeys(components.quantity[components.kind == FORCE].tolist()):
        loads = components.load[components.quantity == name]
        forces[name] = {"points": len(loads), "min": loads.min().item(), "max": loads.max().item()}
    return {
        "components": len(components),
        "experiment": {"kind": table["kind"], "forces": forces, **experiment.facts()},
        "models": {n: {"energy": models[n].energy, **t} for n, t in summaries.items()},
    }


def _as_text(facts: Facts, setup: str) -> str:
    is_spec, experiment = facts["kind"] == "spec", facts["experiment"]
    size = format_bytes(facts["bytes"])
    loads = "{points} points from {min:g} to {max:g}"
    rows = {
        "entries": f"{facts['entries']:,}" + ("" if is_spec else f" ({facts['failed']:,} failed)"),
        **_accuracy_rows(facts),
        "components": f"{facts['components']:,}",
        "on disk": f"about {size}" if is_spec else size,
        "experiment": setup,
        **{f"  {name}": loads.format(**force) for name, force in experiment["forces"].items()},
    }
    if not is_spec:
        rows |= {key: facts[key] or "none" for key in ("format", "shards", "identity", "index")}
    if facts.get("verified"):
        rows["verified"] = "every shard is intact"
    lines = [f"{facts['name']}: {facts['kind']}", *table_lines([*rows.items()])]
    if facts["models"]:
        counts = ["entries"] if is_spec else ["entries", "failed"]
        heading = ("model", *counts, "parameters")
        lines += [
            "",
            *table_lines([heading, *(_model_row(*pair) for pair in facts["models"].items())]),
        ]
    return "\n".join(lines)


def _accuracy_rows(facts: Facts) -> dict[str, str]:
    if facts["tolerance"] is None:
        return {}
    rows = {"tolerance": f"{facts['tolerance']:g}"}
    if facts["kind"] == "spec":
        return rows
    if facts["solved"] is None:
        return rows | {"solved": f"not known, since {ERROR} was dropped"}
    rows["solved"] = f"{facts['solved']:,} ({facts['interpolated']:,} interpolated)"
    if facts["largest_error"] is not None:
        rows["largest error"] = f"{facts['largest_error']:.2g}, on entries solved as checks"
    return rows


def _model_row(name: str, model: Facts) -> tuple[str, ...]:
    ranges = [
        f"{key} = {low:g}" if low == high else f"{key} {low:g} to {high:g}"
        for key, (low, high) in model["parameters"].items()
    ]
    counts = [f"{model[key]:,}" for key in ("entries", "failed") if key in model]
    return name, *counts, ", ".join(ranges)
