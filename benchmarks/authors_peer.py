"""Fits with the paper's authors' package, for fit_quality.py, which runs this in Python 3.12+.

Reads {"fit": tests, "judge": tests} as JSON, each test a [stretch, stress] pair, and prints the
seconds that the fit took and its R² on each test to judge.
"""

import json
import sys
import time

import material_fingerprinting as mf
import numpy as np
from material_fingerprinting.Discover import compute_r2

NAMES = {
    "uniaxial": "uniaxial tension/compression",
    "equibiaxial": "equibiaxial tension/compression",
    "pure_shear": "pure shear",
}


def measurements(tests):
    return [mf.Measurement(NAMES[name], *np.array(curve)) for name, curve in tests.items()]


if __name__ == "__main__":
    job = json.load(sys.stdin)
    start = time.perf_counter()
    model, parameters, _ = mf.discover(measurements(job["fit"]), verbose=False, plot=False)
    seconds = time.perf_counter() - start
    r2 = compute_r2(measurements(job["judge"]), model, parameters)["R2_per_experiment"]
    print(json.dumps([seconds, [float(value) for value in r2.values()]]))
