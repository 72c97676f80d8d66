"""Fit and prediction on real rubber, beside the authors' package and felupe's fitting.

python benchmarks/fit_quality.py DATA --authors-python PYTHON

PYTHON is an interpreter of version 3.12 or later that has material-fingerprinting installed.
"""

import argparse
import json
import subprocess
import warnings
from functools import partial
from pathlib import Path

import felupe
import numpy as np
from scipy.optimize import least_squares
from unseen_tests import (
    RUBBERS,
    one_left_out,
    outcomes,
    summary,
    tension_only,
    tests_of,
    with_fpdask,
)

from fpdask.discovery.targets.target import r_squared

OPTIONS = {
    "": {},
    "`--refine`": {"refine": True},
    "`--terms auto`": {"terms": "auto"},
    "`--terms auto --refine`": {"terms": "auto", "refine": True},
    "`--terms 3`": {"terms": 3},
    "`--terms 3 --refine`": {"terms": 3, "refine": True},
    "`--for abaqus`": {"solver": "abaqus"},
    "`--select score`": {"select": "score"},
}
FELUPE_TESTS = {"uniaxial": "ux", "equibiaxial": "bx", "pure_shear": "ps"}


def with_felupe(fit, judge, model, **guess):
    """The least squares of felupe's `optimize`, on felupe's own stresses.

    In felupe 11.3 that method compares planar predictions with biaxial data, so it is not called.
    """
    ends = np.cumsum([np.size(value) for value in guess.values()])[:-1]

    def stresses(values, test, stretch):
        parts = zip(guess, np.split(values, ends), strict=True)
        material = felupe.Hyperelastic(model, **{k: v if len(v) > 1 else v[0] for k, v in parts})
        loads = dict.fromkeys(FELUPE_TESTS.values()) | {FELUPE_TESTS[test]: stretch}
        return material.view(incompressible=True, **loads).evaluate()[0][1]

    def residuals(values):
        return np.concatenate([stresses(values, test, x) - y for test, (x, y) in fit.items()])

    values = least_squares(residuals, np.hstack(list(guess.values()))).x
    return [stresses(values, test, x) for test, (x, _) in judge.items()], []


def with_authors(fit, judge, python):
    job = json.dumps({"fit": fit, "judge": judge}, default=np.ndarray.tolist)
    script = Path(__file__).with_name("authors_peer.py")
    done = subprocess.run(
        [python, script], input=job, stdout=subprocess.PIPE, text=True, check=True
    )
    return [np.array(row) for row in json.loads(done.stdout.splitlines()[-1])], []


def methods(authors_python):
    for flags, options in OPTIONS.items():
        yield f"fpdask {flags}", partial(with_fpdask, **options)
    if authors_python:
        yield "material-fingerprinting", partial(with_authors, python=authors_python)
    yield "felupe, Yeoh", partial(with_felupe, model=felupe.yeoh, C10=0.1, C20=0.0, C30=0.0)
    guess = {"mu": [0.1, 0.01, 0.01], "alpha": [1.5, 4.0, -2.0]}
    yield "felupe, 3 Ogden terms", partial(with_felupe, model=felupe.ogden, **guess)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("--authors-python", metavar="PYTHON")
    parser.add_argument("--only", default="", help="the methods whose name holds this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # felupe overflows while it searches
    sets = [tests_of(arguments.data, name) for name in RUBBERS]
    print("| Method | Tension only | Bands | One left out | Bands | Mean R² |")
    for label, method in (
        pair for pair in methods(arguments.authors_python) if arguments.only in pair[0]
    ):
        columns = [
            summary(outcomes(method, (case for tests in sets for case in split(tests))))
            for split in (tension_only, one_left_out)
        ]
        fits = (map(r_squared, (y for _, y in t.values()), method(t, t)[0]) for t in sets)
        columns.append(", ".join(f"{np.mean(list(r2)):.4f}" for r2 in fits))
        print(f"| {label} | {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main()
