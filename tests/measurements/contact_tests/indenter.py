"""A simulated indenter, which writes seeded records and knows which rows are the loading."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# The force against the depth, both 1 at the peak.
LAWS = {
    "sphere": lambda depth: depth**1.5,
    "thin layer": lambda depth: (depth**1.5 + 2 * depth**4) / 3,
    "punch": lambda depth: depth,
    "button": lambda depth: (depth + depth**3) / 2,
}


@dataclass
class Sample:
    test: str
    table: pd.DataFrame
    travel: np.ndarray  # of the approach and the loading, with pressing positive
    force: np.ndarray
    loaded: int  # the number of those rows that are in contact
    traits: dict


def record(random, *, approach, rows, law, hold=0, relaxes=0, retracts=False, pull_off=0, snap=0):
    """The travel from the contact and the force, with ``rows`` in contact, and the peak's row."""
    way_in = np.arange(-round(approach * rows), rows + 1) / rows
    travel, force = [way_in], [LAWS[law](np.maximum(way_in, 0))]
    if snap:
        force[0] = force[0] - snap * (way_in >= 0) * (1 - force[0])
    left = 1.0
    if hold:
        held = 1 - relaxes * -np.expm1(-4 * np.arange(1, hold + 1) / hold)
        travel, force, left = [*travel, np.ones(hold)], [*force, held], held[-1]
    if retracts:
        way_out = way_in[-2::-1]
        pressed = LAWS[law](np.maximum(way_out, 0))
        sticks = (way_out > -random.uniform(0, 0.3) * approach) * pull_off
        travel, force = [*travel, way_out], [*force, left * pressed - sticks * (1 - pressed)]
    return np.concatenate(travel), np.concatenate(force), len(way_in) - 1


def sample(seed):
    """A record with the faults of real instruments: zeros, signs, noise and a tilted baseline."""
    random = np.random.default_rng(seed)
    law = random.choice(list(LAWS))
    approach = random.choice(
        [0, random.uniform(0.1, 2), random.uniform(2, 2 + 20 * (law != "button"))]
    )
    sticks = law != "button" and approach > 0 and random.random() < 0.3
    rows = int(np.exp(random.uniform(np.log(30), np.log(300))))
    traits = {
        "law": law,
        "approach": approach,
        "rows": rows,
        "hold": int(random.choice([0, 0, 1]) * random.uniform(0.5, 3) * rows * (1 + approach / 4)),
        "relaxes": random.choice([0, random.uniform(0.2, 0.5)]),
        "retracts": random.random() < 0.6,
        "pull_off": sticks * random.uniform(0.3, 1.5),
    }
    traits["snap"] = traits["pull_off"] * random.choice([0, 0.5])
    travel, force, top = record(random, **traits)
    traits["noise"] = random.choice([0, 0.002, 0.01])
    traits["tilt"] = (law != "button") * (approach > 0) * random.uniform(-0.1, 0.1) / (1 + approach)
    force = force + traits["tilt"] * travel + traits["noise"] * random.normal(size=len(force))
    travel = travel + random.choice([0, 0.1 / rows]) * random.normal(size=len(travel))
    length, size = 10 ** random.uniform(-4, 1), 10 ** random.uniform(-9, 3)
    travel = length * (travel + random.choice([0, approach, random.uniform(-50, 50)]))
    force = size * (force + random.choice([0, 0, random.uniform(-2, 2)]))
    traits["signs"] = signs = random.choice([-1, 1], 2)
    table = pd.DataFrame({"Position (mm)": signs[0] * travel, "Load (N)": signs[1] * force})
    if random.random() < 0.7:
        table.insert(0, "Time (s)", 0.01 * np.arange(len(table)))
    test = "button" if law == "button" else "indentation"
    return Sample(test, table, travel[: top + 1], force[: top + 1], rows, traits)


def hertz_modulus(travel, force, radius):
    """Young's modulus by Hertz's formula, with the contact and a level baseline fitted."""
    known = np.isfinite(force)
    travel, force = travel[known], force[known]

    def fit(contact):
        shape = 16 / 9 * np.sqrt(radius) * np.maximum(travel - contact, 0) ** 1.5
        centred = shape - shape.mean()
        modulus = centred @ force / (centred @ centred)
        return np.var(force - modulus * shape), modulus, contact

    step = np.ptp(travel) / 100
    best = min(map(fit, travel.min() + step * np.arange(-10, 100)))
    fine = best[2] + step * np.linspace(-1, 0.9, 60)
    return min(map(fit, fine))[1]
