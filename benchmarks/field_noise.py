"""How close discovery from EUCLID's full field stays when field and forces are noisy.

python benchmarks/field_noise.py DATA [--trials 50] [--noise 0.01]

The noise is Gaussian, a share of the largest displacement and of the largest force.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import fpdask

TRUTH = fpdask.Material("neo_hooke", c10=0.5, theta_vol=1.5)


def with_noise(frame, columns, level, random):
    values = frame[columns].to_numpy()
    values = values + level * np.abs(values).max() * random.normal(size=values.shape)
    return frame.assign(**dict(zip(columns, values.T, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--noise", type=float, default=0.01)
    arguments = parser.parse_args()
    folder = arguments.data / "euclid"
    db = fpdask.build_database(folder / "spec.toml").compute()
    field, forces = pd.read_csv(folder / "field.csv"), pd.read_csv(folder / "forces.csv")
    winners, errors, energies = Counter(), [], []
    for seed in range(arguments.trials):
        random = np.random.default_rng(seed)
        measurement = fpdask.Measurement.from_dataframe(
            with_noise(forces, ["force_x", "force_y"], arguments.noise, random),
            field=with_noise(field, ["ux", "uy"], arguments.noise, random),
        )
        found = fpdask.discover(measurement, db)
        winners[found.model] += 1
        energies.append(fpdask.energy_error(TRUTH, found.material, compressible=True))
        refined = fpdask.discover(measurement, db, models="neo_hooke", refine=True).parameters
        errors.append([abs(refined[name] / value - 1) for name, value in TRUTH.parameters.items()])
    print(f"winners: {dict(winners)}")
    print(f"their E_compr: median {np.median(energies):.1%}, largest {max(energies):.1%}")
    for name, column in zip(TRUTH.parameters, np.transpose(errors), strict=True):
        print(f"refined {name}: median error {np.median(column):.1%}, largest {column.max():.1%}")


if __name__ == "__main__":
    main()
