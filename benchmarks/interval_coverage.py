"""How often the 90 % intervals of a refined result hold the true parameter.

python benchmarks/interval_coverage.py [--trials 200] [--plate] [--case N]
"""

import argparse
from dataclasses import replace

import numpy as np

import fpdask
from fpdask import Material

STRETCHES = {"from": 1.0, "to": 2.0, "count": 20}
TESTS = dict.fromkeys(("uniaxial", "equibiaxial", "pure_shear"), STRETCHES)
THREE_TESTS = {"experiment": {"kind": "homogeneous", **TESTS}}
HOMOGENEOUS = [
    (THREE_TESTS, Material("neo_hooke", c10=0.43)),
    (THREE_TESTS, Material("mooney_rivlin", c10=0.31, c01=0.058)),
    (THREE_TESTS, Material("demiray", theta=1.23, alpha=0.213)),
    (THREE_TESTS, Material("gent", theta=2.35, alpha=0.0917)),
    (THREE_TESTS, Material("ogden", theta=0.0613, alpha=3.71)),
    (THREE_TESTS, Material("yeoh", c10=0.51, c20=-0.021, c30=0.0038)),
    (THREE_TESTS, Material("arruda_boyce", mu=0.61, lambda_m=1.78)),
    ("paper-homogeneous", Material("mooney_rivlin", c10=10, c01=40)),
    ("paper-homogeneous", Material("ogden", theta=5, alpha=8)),
    ("paper-homogeneous", Material("demiray", theta=10, alpha=8)),
]
PLATE = [
    ("paper-plate", Material("demiray", theta=9.7, alpha=3.14, theta_vol=5)),
]


def with_noise(clean, level, seed, proportional):
    """Gaussian noise of ``level`` times each value, or times the peak of its test or kind."""
    random = np.random.default_rng(seed)

    def group(curve):
        return curve.quantity if clean.is_homogeneous else curve.quantity.startswith("force")

    def noisy(curve):
        peak = max(np.abs(c.value).max() for c in clean.curves if group(c) == group(curve))
        size = level * (np.abs(curve.value) if proportional else peak)
        return replace(curve, value=curve.value + size * random.normal(size=curve.value.shape))

    return replace(clean, curves=tuple(map(noisy, clean.curves)))


def coverage(clean, truth, db, level, proportional, trials):
    held = dict.fromkeys(truth.parameters, 0)
    for seed in range(trials):
        measurement = with_noise(clean, level, seed, proportional)
        result = fpdask.discover(measurement, db, models=truth.model, refine=True)
        for name, (low, high) in result.intervals.items():
            held[name] += low <= truth.parameters[name] <= high
    return ", ".join(f"{name} {100 * count / trials:.1f}" for name, count in held.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--plate", action="store_true", help="the plate in place of closed forms")
    parser.add_argument("--proportional", action="store_true", help="noise grows with the value")
    parser.add_argument("--case", type=int, help="only this row of the table, from 1")
    arguments = parser.parse_args()
    cases = PLATE if arguments.plate else HOMOGENEOUS
    print(
        "| Experiment | Model | Held at 1 % noise (%) | Held at 5 % noise (%) |\n|---|---|---|---|"
    )
    for spec, truth in [cases[arguments.case - 1]] if arguments.case else cases:
        db = None
        if arguments.plate:
            db = fpdask.build_database(spec, samples=30, models=[truth.model]).compute()
        clean = fpdask.simulate(spec, truth)
        cells = [
            coverage(clean, truth, db, level, arguments.proportional, arguments.trials)
            for level in (0.01, 0.05)
        ]
        name = spec if isinstance(spec, str) else "three tests"
        print(f"| {name} | {truth.model} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
