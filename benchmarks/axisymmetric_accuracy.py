"""The mixed element against reference curves, linear theory and finer meshes.

python -m benchmarks.axisymmetric_accuracy
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import fpdask
from fpdask.experiments.specimen.axisymmetric import CONTACTS, read_axisymmetric_shape
from fpdask.experiments.specimen.graded_meshes import set_up
from fpdask.materials.energies.catalogue import BUILT_IN
from tests.experiments.specimen import test_contact_shapes as cases
from tests.experiments.specimen.layer_theory import punch_stiffness, sphere_depth_and_force
from tests.experiments.specimen.test_contact_shapes import forces, specimen

EXPONENTS = np.array([2.0, -15, -8, -3, 4, 8, 15])  # the first is a neo-Hookean solid
SHARES = (np.arange(1, 17) / 16) ** 2  # of the range of travel
FIRST_COMPARED = 4  # of those, at a tenth of the range


def worst(found, expected):
    """The largest relative difference, as text."""
    return f"{np.nanmax(np.abs(np.divide(found, expected) - 1)):.2%}"


def reference_curves():
    print("| Reference curve | Largest difference |\n|---|---|")
    for name, sizes in cases.REFERENCES.items():
        path = Path(cases.__file__).with_name("reference") / f"{name}.csv"
        loads, expected = np.loadtxt(path, delimiter=",", skiprows=2).T
        spec = {"experiment": cases.table(loads, **sizes)}
        (curve,) = fpdask.simulate(spec, cases.reference_material(name)).curves
        print(f"| {name} | {worst(curve.value, expected)} |")


def linear_theory():
    print("\n| Thickness / contact radius | Poisson's ratio | Sphere | Flat punch |")
    print("|---" * 4 + "|")
    for ratio in (None, 10, 2, 1, 0.25):
        for poisson in (0.5, 0.3):
            layer, sizes = (ratio, {"thickness": ratio}) if ratio else (1e9, {})
            # A wider contact than this would strain even the thinnest layer by over 1 %.
            sphere = "strains too large"
            if layer >= 2:
                radius = 20 * (ratio or 10)
                theory = [sphere_depth_and_force(radius, layer, poisson, a) for a in (0.5, 1)]
                depths, expected = np.transpose(theory)
                sphere = worst(forces(specimen(depths, radius=radius, **sizes), poisson), expected)
            punch = forces(specimen([1e-4], radius=1, tip="flat", **sizes), poisson)
            hayes = 1e-4 * punch_stiffness(1, layer, poisson)
            print(f"| {ratio or 'endless'} | {poisson} | {sphere} | {worst(punch, hayes)} |")


def plane_strain():
    print("\n| The plate at K = 10,000 μ | Nodes | Forces, against refinement 3 |\n|---|---|---|")
    found = {}
    for element, refinement in (("mixed", 3), ("mixed", 2), ("mixed", 1), ("linear", 1)):
        shape = {"name": "plate_with_hole", "refinement": refinement}
        table = {"kind": "specimen", "shape": shape, "state": "plane_strain", "element": element}
        table["loads"] = [0.02, 0.04, 0.06, 0.08, 0.1]
        plate = fpdask.load_spec({"experiment": table}).experiment
        raw = plate.simulate(BUILT_IN["neo_hooke"], {"c10": 0.5, "theta_vol": 5000.0})
        found[element, refinement] = raw[0, plate.components.kind == "force"]
        difference = worst(found[element, refinement], found["mixed", 3])
        print(f"| {element}, refinement {refinement} | {len(plate.points):,} | {difference} |")


def geometries():
    """Each with the end of its range of travel: 0 for tension, and 1 for compression."""
    for diameter in (0.25, 0.5, 1, 2.3, 4, 10, 40):
        yield from (({"diameter": diameter, "height": 1}, end) for end in (0, 1))
    for contact in CONTACTS:
        for tip in ({}, *({"tip": "flat", "fillet": fillet} for fillet in (0, 0.05, 0.2, 0.9))):
            for layer in ({}, *({"thickness": thickness} for thickness in (3, 1, 0.25, 0.05))):
                yield {"radius": 1, "contact": contact, **tip, **layer}, 1


def finer_meshes():
    print("\n| Over its whole range | Neo-Hookean | Other exponents | Without a solution |")
    print("|---" * 4 + "|")
    for sizes, end in geometries():
        shape = read_axisymmetric_shape(cases.table([], **sizes)["shape"])
        body = specimen(shape.travel_range()[end] * SHARES, **sizes)
        fine = replace(body, **set_up(shape, body.loads, refinement=2)._asdict())
        found, expected = (
            each.simulate(BUILT_IN["ogden"], {"theta": 1.0, "alpha": EXPONENTS})[:, FIRST_COMPARED:]
            for each in (body, fine)
        )
        lost = ", ".join(f"{alpha:g}" for alpha in EXPONENTS[np.isnan(found[:, 0])])
        print(
            f"| {shape}, to {body.loads[-1]:.3g} | {worst(found[0], expected[0])} "
            f"| {worst(found[1:], expected[1:])} | {lost} |",
            flush=True,
        )


if __name__ == "__main__":
    reference_curves()
    linear_theory()
    plane_strain()
    finer_meshes()
