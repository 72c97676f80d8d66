"""Running a card in CalculiX, and reading one back as its vendor says."""

import re
import runpy
import shutil
import subprocess
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy

from fpdask import export

BULK = 20.0
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")


def run_calculix(card, gradient, folder):
    """The Cauchy stress of one cube whose corners are all prescribed."""
    corners = np.array([[x, y, z] for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])
    moved, name = corners @ gradient.T - corners, re.search(r"MATERIAL, NAME=(\w+)", card)[1]
    deck = [
        "*NODE, NSET=NALL",
        *(f"{n + 1}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(corners)),
        "*ELEMENT, TYPE=C3D8, ELSET=EALL\n1, 1, 2, 3, 4, 5, 6, 7, 8",
        card.strip(),
        f"*SOLID SECTION, ELSET=EALL, MATERIAL={name}\n*STEP, NLGEOM\n*STATIC\n*BOUNDARY",
        *(f"{n + 1}, {a + 1}, {a + 1}, {moved[n, a]:.9f}" for n, a in product(range(8), range(3))),
        "*EL PRINT, ELSET=EALL\nS\n*END STEP\n",
    ]
    (folder / "cube.inp").write_text("\n".join(deck))
    log = subprocess.run(["ccx", "cube"], cwd=folder, capture_output=True, text=True).stdout
    assert "default value was" not in log and "ERROR" not in log, log
    last = (folder / "cube.dat").read_text().split("\n")[-2]
    return np.array(last.split()[2:8], dtype=float)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def felupe_card(material, folder, bulk_modulus=BULK):
    """The names that a card for felupe defines when it is run."""
    (folder / "card.py").write_text(export(material, "felupe", bulk_modulus=bulk_modulus))
    return runpy.run_path(folder / "card.py")


def data_of(card, comment):
    """The lines that are not comments, and the constants in them."""
    lines = [line for line in card.splitlines() if not line.startswith(comment)]
    return lines, [float(x) for line in lines for x in re.findall(r"-?\d\.\d+e[+-]\d+", line)]


def febio_card(material):
    return ElementTree.fromstring(export(material, "febio", bulk_modulus=BULK))


def values(element):
    return {c.tag: float(c.text) for c in element if not c.attrib and c.tag != "W"}


def vector(element):
    return np.array(element.text.split(","), dtype=float)


def febio_energy(element, gradient):
    """W of an element at a deformation gradient that keeps the volume."""
    kind, v, right = element.get("type"), values(element), gradient.T @ gradient
    i1, i2 = np.trace(right), np.trace(np.linalg.inv(right))
    if kind == "uncoupled solid mixture":
        return sum(febio_energy(solid, gradient) for solid in element.findall("solid"))
    if kind == "uncoupled hyperelastic":
        text = element.find("W").text
        assert re.fullmatch(r"([-+*/^().\d]|I[12]|ln|exp){1,511}", text)
        return float(sympy.sympify(text).subs({"I1": i1, "I2": i2}))
    if kind == "Ogden":
        terms = [(v[f"c{i}"], v[f"m{i}"]) for i in range(1, 7) if f"c{i}" in v]
        return sum(c / m**2 * (sum(np.linalg.eigvalsh(right) ** (m / 2)) - 3) for c, m in terms)
    if kind == "Holzapfel-Gasser-Ogden":
        axes = np.array([*map(vector, element.findall("mat_axis/*"))] or np.eye(3)[:2])
        assert axes @ axes.T == pytest.approx(np.eye(2))
        c, s = np.cos(np.radians(v["gamma"])), np.sin(np.radians(v["gamma"]))
        i4 = np.array([a @ right @ a for a in np.array([[c, s], [c, -s]]) @ axes])
        strain = np.maximum(v["kappa"] * (i1 - 3) + (1 - 3 * v["kappa"]) * (i4 - 1), 0)
        return v["c"] / 2 * (i1 - 3) + v["k1"] / 2 / v["k2"] * sum(np.expm1(v["k2"] * strain**2))
    if kind == "fiber-exp-pow-uncoupled":
        along = vector(element.find("fiber"))
        power = max(along @ right @ along - 1, 0) ** v["beta"]
        return v["ksi"] / (v["alpha"] * v["beta"]) * np.expm1(v["alpha"] * power)
    if kind == "Gent":
        return -v["G"] * v["Jm"] / 2 * np.log(1 - (i1 - 3) / v["Jm"])
    if kind == "Mooney-Rivlin":
        return v["c1"] * (i1 - 3) + v["c2"] * (i2 - 3)
    assert kind == "incomp neo-Hookean"
    return v["G"] / 2 * (i1 - 3)
