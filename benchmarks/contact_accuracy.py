"""How well one noisy curve of a button or an indentation gives the shear modulus.

python benchmarks/contact_accuracy.py [--trials 100] [--only NAME …] [--models A,B] [--refine]

Each curve is simulated at its own 97 depths, so on another mesh than the database's. It gets an
approach of 24 points, a contact anywhere, a baseline with an offset of up to 5 % of the peak and a
tilt of up to 3 %, and noise of 1 % of the peak. `discover` is told only the sizes.
"""

import argparse
from collections import Counter

import numpy as np

import fpdask
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.materials.properties.stability import shear_modulus

RADIUS = 2.5
TESTS = {
    "thick, 0.3 R": ({"name": "indentation", "radius": RADIUS}, 0.3 * RADIUS),
    "thick, R": ({"name": "indentation", "radius": RADIUS}, RADIUS),
    "2 R thick, 0.6 R": ({"name": "indentation", "radius": RADIUS, "thickness": 5}, 0.6 * RADIUS),
    "R/2 thick, 0.2 R": ({"name": "indentation", "radius": RADIUS, "thickness": 1.25}, 0.5),
    "button, 10 %": ({"name": "button", "diameter": 28.125, "height": 12.5}, 1.25),
    "button, 25 %": ({"name": "button", "diameter": 28.125, "height": 12.5}, 3.125),
}
MATERIALS = {
    "ogden 2": (fpdask.Material("ogden", theta=0.01, alpha=2), "rubber"),
    "ogden 7": (fpdask.Material("ogden", theta=0.001, alpha=7), "rubber"),
    # A natural rubber, whose model is in no database.
    "rubber": (
        fpdask.Material("extended_tube", gc=0.2, delta=0.093, ge=0.19, beta=0.2),
        "rubber",
    ),
    "demiray": (fpdask.Material("demiray", theta=0.01, alpha=1), "rubber"),
    "tissue": (fpdask.Material("ogden", theta=1e-5, alpha=-6), "tissue"),
}
APPROACH, IN_CONTACT = 24, 97


def noisy(depths, forces, random):
    travel = np.append(-depths[APPROACH - 1 :: -1] + depths[0], depths)
    force = np.append(np.zeros(APPROACH), forces)
    offset, tilt = random.uniform(-1, 1, 2) * [0.05, 0.03]
    baseline = offset + tilt * (travel - travel[0]) / np.ptp(travel)
    force = force + forces[-1] * (baseline + random.normal(0, 0.01, len(force)))
    return travel + random.uniform(-5, 5), force


def share_in_the_bands(result, material):
    inside = []
    for each in result.predictions:
        truth = nominal_stress(material, each.mode.name, each.load)
        inside += list(((each.low <= truth) & (truth <= each.high))[truth != 0])
    return np.mean(inside)


def trials(shape, depth, material, count, **options):
    depths = depth * np.arange(1, IN_CONTACT + 1) / IN_CONTACT
    spec = {"experiment": {"kind": "specimen", "shape": shape, "loads": depths.tolist()}}
    forces = fpdask.simulate(spec, material).curves[0].value
    sizes = {name: size for name, size in shape.items() if name != "name"}
    truth = shear_modulus(material)
    random, rows, models = np.random.default_rng(0), [], Counter()
    for _ in range(count):
        curve = fpdask.Measurement.from_arrays(**{shape["name"]: noisy(depths, forces, random)})
        result = fpdask.discover(curve, **sizes, **options)
        low, high = result.shear_modulus_interval
        errors = np.array([result.shear_modulus, result.usual_formula.shear_modulus]) / truth - 1
        rows.append([*errors, low <= truth <= high, share_in_the_bands(result, material)])
        models[result.model] += 1
    return np.transpose(rows), models


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=[""], help="tests or materials that start so")
    parser.add_argument("--models", type=lambda text: text.split(","))
    parser.add_argument("--refine", action="store_true")
    arguments = parser.parse_args()
    print("test | material | 5 to 95 % of the errors | within 10 % | interval | bands | formula")
    for test, (shape, depth) in TESTS.items():
        for name, (material, prior) in MATERIALS.items():
            if not any(x.startswith(start) for x in (test, name) for start in arguments.only):
                continue
            options = {"prior": prior, "models": arguments.models, "refine": arguments.refine}
            found, models = trials(shape, depth, material, arguments.trials, **options)
            errors, of_the_formula, holds, in_the_bands = found
            low, high = np.quantile(errors, [0.05, 0.95])
            print(
                f"{test} | {name} | {low:+.0%} to {high:+.0%} | {np.mean(abs(errors) < 0.1):.0%} | "
                f"{holds.mean():.0%} | {in_the_bands.mean():.0%} | {np.median(of_the_formula):+.0%}"
                f" | {', '.join(f'{model} {n}' for model, n in models.most_common(3))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
