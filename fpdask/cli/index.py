"""``fpdask index`` indexes a database for quick look-ups."""

import argparse
import time

from fpdask.cli.cluster import add_cluster_arguments, connect
from fpdask.cluster.progress import ProgressPrinter, format_seconds
from fpdask.database.storage.open import open_database
from fpdask.database.storage.output import format_bytes
from fpdask.search.index.index import build_index, sound_index


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("database", metavar="DB", help="a database's file or folder; the index goes beside it")
    add(
        "--overwrite",
        action="store_true",
        help="replace any existing index; an outdated one is replaced even without this",
    )
    add_cluster_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    began = time.monotonic()
    db = open_database(arguments.database)
    if not arguments.overwrite and (index := sound_index(db)):
        print(f"{index.path} is up to date. Build it anew with --overwrite.")
        return
    with connect(arguments, local_by_default=False):
        index = build_index(db, overwrite=True, progress=ProgressPrinter("indexing"))
    size, seconds = index.path.stat().st_size, time.monotonic() - began
    print(
        f"{index.path}: {db.sizes['entry']:,} entries in {format_bytes(size)}; "
        f"built in {format_seconds(seconds)}"
    )
