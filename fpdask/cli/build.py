"""``fpdask build`` simulates a spec's materials and stores them."""

import argparse
import re
import sys
import time
from typing import TYPE_CHECKING

from fpdask.cli.cluster import add_cluster_arguments, connect, prepare_workers, scheduler_address
from fpdask.cluster.progress import ProgressPrinter, format_seconds

if TYPE_CHECKING:
    from fpdask.database.spec import Spec
    from fpdask.database.storage.save import Save

_QUICK_JOIN = 1_000_000  # entries; fewer are joined before a progress line could be read


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "spec",
        metavar="SPEC",
        help="the experiment and its materials: a TOML file, or a preset such as plate or strip",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="where to store the database: one file (db.nc) or a folder (db/)",
    )
    add_spec_arguments(parser)
    add("--append", action="store_true", help="add the materials that the database at OUT lacks")
    add("--overwrite", action="store_true", help="replace the database at OUT")
    add_cluster_arguments(parser)


def add_spec_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `read_spec` reads."""
    add = parser.add_argument
    add("--mesh", metavar="FILE", help="a mesh to use in place of the spec's own")
    add("--samples", type=int, metavar="N", help="give every range of a parameter N values")
    add("--models", action="append", metavar="A,B", help="keep only these of the spec's models")
    add(
        "--tolerance",
        type=float,
        metavar="X",
        help="solve only some materials, and interpolate the others to within this relative "
        "error, such as 1e-4",
    )


def read_spec(name: str, arguments: argparse.Namespace) -> "Spec":
    from fpdask.database.spec import load_spec

    models = arguments.models and re.findall(
        r"\w+(?: *\+ *\w+)*|[^\s,]+", ",".join(arguments.models)
    )
    chosen = None if models is None else list(dict.fromkeys(models))
    return load_spec(
        name,
        mesh=arguments.mesh,
        samples=arguments.samples,
        models=chosen,
        tolerance=arguments.tolerance,
    )


def run(arguments: argparse.Namespace) -> None:
    began = time.monotonic()
    if not scheduler_address(arguments):
        prepare_workers()

    # Imported only now, side by side with the workers' imports.
    from fpdask.database.storage.output import format_bytes
    from fpdask.database.storage.plans import SpecPlan
    from fpdask.database.storage.save import saving

    plan = SpecPlan(read_spec(arguments.spec, arguments), ProgressPrinter("sampling"))
    size = format_bytes(plan.size * plan.header.entry_bytes)
    _say(f"{arguments.spec}: {plan.size:,} entries, about {size} on disk")
    with saving(
        plan, arguments.output, overwrite=arguments.overwrite, append=arguments.append
    ) as save:
        try:
            with connect(arguments, local_by_default=True, tasks=plan.tasks):
                simulating, checking = ProgressPrinter("simulating"), ProgressPrinter("checking")
                save.write_shards(simulating, checking, warn=lambda text: _say(f"warning: {text}"))
            save.publish(ProgressPrinter("joining") if plan.size > _QUICK_JOIN else None)
        except KeyboardInterrupt:
            if save.can_resume:
                _say(f"\n{save.how_to_resume}", end="")
            raise
    _summarise(save, arguments.output, time.monotonic() - began)


def _summarise(save: "Save", output: str, seconds: float) -> None:
    shards = [shard for shard, _ in save.spans.values()]
    entries, failed = sum(s.size for s in shards), sum(s.failed for s in shards)
    simulated = save.plan.size - save.kept
    work = (
        f"{simulated:,} simulated and {entries - simulated:,} kept" if simulated < entries else ""
    )
    print(f"{output}: {entries:,} entries, {failed:,} failed; {work or 'built'} in", end=" ")
    print(format_seconds(seconds))
    if failed:
        _say(
            f"warning: {failed:,} materials have no solution. They are flagged, and never matched."
        )
    if save.leftovers:
        _say(
            f"warning: {save.output.folder} also holds {len(save.leftovers):,} shards of another "
            "build, which are not used. Delete them unless you mean to finish that one."
        )


def _say(text: str, end: str = "\n") -> None:
    print(text, end=end, file=sys.stderr, flush=True)
