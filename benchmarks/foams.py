"""Fit and prediction on real foams, with and without the option for them.

python benchmarks/foams.py DATA
"""

import sys
import time
from pathlib import Path

import numpy as np

import fpdask

OPTIONS = [{}, {"foam": True}, {"foam": True, "poisson": 0}]


def tension_from_compression(curve, options):
    """The error in the tension that was left out, and the share of it that the band holds."""
    is_seen = curve.load <= 1
    seen = fpdask.Measurement.from_arrays(uniaxial=(curve.load[is_seen], curve.value[is_seen]))
    band = next(p for p in fpdask.discover(seen, **options).predictions if p.test == "uniaxial")
    stretch, stress = curve.load[~is_seen], curve.value[~is_seen]
    low, model, high = (np.interp(stretch, band.load, y) for y in (band.low, band.model, band.high))
    error = np.linalg.norm(model - stress) / np.linalg.norm(stress)
    return error, np.mean((low <= stress) & (stress <= high))


if __name__ == "__main__":
    print("foam | options | model | R² | Poisson's ratio | error in tension | band holds | seconds")
    for name in ("leap", "turbo"):
        measurement = fpdask.read_measurement(Path(sys.argv[1]) / "foams" / f"{name}.csv")
        for options in OPTIONS:
            error, held = tension_from_compression(measurement.curves[0], options)
            began = time.process_time()
            result = fpdask.discover(measurement, **options)
            seconds = time.process_time() - began
            print(
                f"{name} | {options} | {result.model} | {result.r2:.4f} | "
                f"{result.poisson_ratio:.2f} | {error:.2f} | {held:.0%} | {seconds:.1f}"
            )
