"""How often the records of a simulated machine give their material, with no flag but their sizes.

python -m benchmarks.read_records [--count 1000] [--first-seed 1000] [--discover]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.measurements.preprocess.machine import make_record
from tests.measurements.preprocess.scoring import score

MEASURES = {
    "Within 10 %, or what the noise allows": lambda each: each.is_right,
    "Within 10 %": lambda each: each.error <= 0.1,
    "Refused": lambda each: each.error == np.inf,
    "Off by more than 25 %": lambda each: 0.25 < each.error < np.inf,
    "The same, without `offset` or `rows_dropped`": lambda each: each.is_silently_wrong,
    "With the warning `offset` or `rows_dropped`": lambda each: each.names_a_cause,
    "The whole record keeps part of a tear": lambda each: each.keeps_tear,
    "The whole record loses a tenth of its sound rows": lambda each: each.loses_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--discover", action="store_true", help="also search all models")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    columns = {"True model": []} | ({"`discover`": []} if arguments.discover else {})
    with tempfile.TemporaryDirectory() as scratch:
        for seed in seeds:
            sample = make_record(seed)
            own = score(sample, Path(scratch, "record.csv"))
            columns["True model"].append(own)
            if arguments.discover:
                columns["`discover`"].append(own.refitted(sample))
            own.measurement = None  # a thousand of them would fill the memory
    print(f"| Of {len(seeds):,} records | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name, holds in MEASURES.items():
        counts = [sum(map(holds, scores)) for scores in columns.values()]
        print(f"| {name} | {' | '.join(map(str, counts))} |")
    for name, scores in columns.items():
        silent = [seed for seed, each in zip(seeds, scores, strict=True) if each.is_silently_wrong]
        print(f"{name}: silently wrong are the seeds {silent}")


if __name__ == "__main__":
    main()
