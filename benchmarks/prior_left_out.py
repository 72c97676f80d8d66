"""Set the prior for rubber with each material left out in turn, and predict that material.

python benchmarks/prior_left_out.py DATA

Each setting below is tried on all rubbers. A rubber is then judged under the setting that is best
on the others, by the mean square of each one's worst error, so that its own tests have no say. The
last line gives the setting that is best on all of them, which is the one that fpdask uses.
"""

import sys
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from unseen_tests import (
    BRAINS,
    RUBBERS,
    compression_left_out,
    one_left_out,
    one_other_test,
    outcomes,
    summary,
    tension_only,
    tests_of,
    with_fpdask,
)

from fpdask.discovery.fitting.populations import PRIORS

SETTINGS = [
    {"entanglement": b, "entanglement_spread": s, "chi_square": chi, "fall_with_the_tests": fall}
    for b, s, (chi, fall) in product((0.15, 0.2, 0.25), (0.5, 1.0), ((3, 5), (20, 3)))
]
SPLITS = (tension_only, one_left_out, one_other_test)


def predicted(tests, setting, **options):
    """The outcomes of one material under each split."""
    shipped = PRIORS["rubber"]
    PRIORS["rubber"] = replace(shipped, **setting)
    try:
        return [list(outcomes(partial(with_fpdask, **options), split(tests))) for split in SPLITS]
    finally:
        PRIORS["rubber"] = shipped


def row(label, by_material):
    cells = (
        summary(each for found in split for each in found)
        for split in zip(*by_material, strict=True)
    )
    return f"| {label} | {' | '.join(cells)} |"


def main():
    folder = Path(sys.argv[1])
    rubbers = [tests_of(folder, name) for name in RUBBERS]
    errors = np.array(
        [
            [
                max(each.error**2 for split in predicted(t, setting) for each in split)
                for t in rubbers
            ]
            for setting in SETTINGS
        ]
    )
    chosen = [
        SETTINGS[np.delete(errors, at, axis=1).mean(axis=1).argmin()] for at in range(len(rubbers))
    ]
    print("| | Tension only | Bands | One left out | Bands | One other test | Bands |")
    for label, options in (("Default", {}), ("`--for abaqus`", {"solver": "abaqus"})):
        pairs = zip(rubbers, chosen, strict=True)
        print(row(label, [predicted(tests, setting, **options) for tests, setting in pairs]))

    print("| Brain | Tension only | Bands | One left out | Bands | Compression left out | Bands |")
    for prior in PRIORS:
        method = partial(with_fpdask, prior=prior)
        splits = (tension_only, one_left_out, compression_left_out)
        brains = [tests_of(folder, name) for name in BRAINS]
        print(
            row(
                f"`--prior {prior}`",
                [[list(outcomes(method, s(t))) for s in splits] for t in brains],
            )
        )
    print("Chosen without each rubber:", *chosen, sep="\n  ")
    print("Best on all:", SETTINGS[errors.mean(axis=1).argmin()])


if __name__ == "__main__":
    main()
