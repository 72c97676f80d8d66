"""Simulate a rubber, and write its tests as two different machines would."""

from pathlib import Path

import numpy as np

import fpdask

RUBBER = fpdask.Material("ogden", theta=0.004, alpha=4.5) + fpdask.Material(
    "ogden", theta=0.6, alpha=1.2
)
LABEL = f"Simulated by fpdask with 0.5 % noise: W = {RUBBER.energy}"
HERE = Path(__file__).parent


def simulated(test, last, count):
    spec = {"experiment": {"kind": "homogeneous", test: {"from": 1, "to": last, "count": count}}}
    (curve,) = fpdask.simulate(spec, RUBBER, noise=0.005, seed=count).curves
    return curve.load, curve.value


def write(name, lines):
    (HERE / name).write_text("\n".join([LABEL, *lines, ""]), encoding="utf-8")


stretch, stress = simulated("uniaxial", 5, 61)
travel, force = 25 * np.r_[stretch - 1, 4.05, 4.1], 8 * np.r_[stress, 0.02, 0]  # then it tears
head = [
    "Gauge length,25,mm",
    "Width,4,mm",
    "Thickness,2,mm",
    "",
    "Time,Extension,Load",
    "(s),(mm),(N)",
]
write(
    "tension.csv",
    head + [f"{x / 2:.2f},{x:.3f},{f:.3f}" for x, f in zip(travel, force, strict=True)],
)

stretch, stress = simulated("equibiaxial", 3, 31)
rows = [f"{100 * (x - 1):.2f};{1000 * s:.1f}" for x, s in zip(stretch, stress, strict=True)]
write("bulge.csv", ["Dehnung [%];Spannung [kPa]", *(row.replace(".", ",") for row in rows)])
