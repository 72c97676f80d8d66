"""The join of a database's shards into one file, against `cp` of that file.

python benchmarks/join_speed.py [--samples 578] [--folder DIR]

The shards are those of `paper-plate`, by default with a million entries. Their fingerprints are
random numbers, since the join does not care. A join ends with its file on the disk, so the two are
compared twice: with that wait for the disk, and without it.
"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import fpdask
from fpdask.database import graph
from fpdask.database.schema import normalise
from fpdask.database.storage import netcdf
from fpdask.database.storage.copying import join_files
from fpdask.database.storage.source import read_source

REPEATS = 5


def random_piece(spec, piece, *_):
    shape = piece.stop - piece.start, len(spec.experiment.components)
    return normalise(np.random.default_rng(piece.start).random(shape), spec.experiment)


def timed(write, path):
    """The seconds that it takes to write a new file."""
    path.unlink(missing_ok=True)
    os.sync()
    began = time.perf_counter()
    write(path)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=578)
    parser.add_argument("--folder", help="on the disk to measure; by default the temporary one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        shards, joined, copy = (Path(scratch, name) for name in ("db", "db.nc", "copy.nc"))
        db = fpdask.build_database("paper-plate", samples=arguments.samples)
        with mock.patch.object(graph, "simulate_piece", random_piece):
            fpdask.save_database(db, shards)
        source, entries = read_source(shards), db.sizes["entry"]

        def join(path):
            join_files(path, source.header, entries, source.spans.items())

        def cp(path):
            subprocess.check_call(["cp", "--reflink=never", joined, path])
            netcdf.flush(path)

        print(f"{entries:,} entries; medians of {REPEATS}")
        for title, flush in (("on the disk", netcdf.flush), ("in the cache", lambda _: None)):
            with mock.patch.object(netcdf, "flush", flush):
                runs = [(timed(join, joined), timed(cp, copy)) for _ in range(REPEATS)]
            ours, peer = map(statistics.median, zip(*runs, strict=True))
            print(
                f"  {joined.stat().st_size / 1e9:.2f} GB {title}: join {ours:.2f} s "
                f"({1e6 * ours / entries:.2f} µs an entry), cp {peer:.2f} s; "
                f"{peer / ours:.2f} times the speed of cp"
            )
        fpdask.verify_database(joined)


if __name__ == "__main__":
    main()
