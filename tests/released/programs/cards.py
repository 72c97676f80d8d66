"""Solver cards. Their keywords and constants are promised, and their comments are not."""

import re

import numpy as np

import fpdask
from fpdask import Material
from tests.released.programs.materials import FIRST_MODELS
from tests.released.promises import Close
from tests.released.running import since
from tests.released.tools import energy_value, is_refused, output

SOLVERS = ("abaqus", "calculix", "ansys", "lsdyna", "febio", "felupe")
COMMENTS = {
    "abaqus": r"(?m)^\*\*.*",
    "calculix": r"(?m)^\*\*.*",
    "ansys": r"!.*",
    "lsdyna": r"(?m)^\$.*",
    "febio": r"(?s)<!--.*?-->",
}
WORD_OR_NUMBER = r"([A-Za-z_]\w*)|([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"


def _read(card, solver):
    """A card's words and its numbers, each in order. Code and formulas count by their value."""
    if solver == "felupe":
        return _stresses_in_felupe(card)
    text = re.sub(COMMENTS[solver], "", card)
    if solver == "lsdyna":  # its fields of ten characters may touch
        text = re.sub(r"(?m)^[-\d ].*", lambda row: " ".join(re.findall(".{1,10}", row[0])), text)
    if solver == "febio":
        text = re.sub("(?<=<W>).*(?=</W>)", lambda formula: _value_in_febio(formula[0]), text)
    tokens = re.findall(WORD_OR_NUMBER, text)
    words = " ".join(word for word, _ in tokens if word)
    # LS-DYNA's fields keep five digits at the least.
    return Close([words, [float(number) for _, number in tokens if number]], 1e-4)


def _value_in_febio(formula):
    return str(energy_value(formula.replace("^", "**").replace("ln(", "log(")))


def _stresses_in_felupe(card):
    """The normal stresses after a stretch that changes the volume, and after a smaller one."""
    names, stresses = {}, []
    exec(card, names)
    umat = names["stepping"](0.5) if "stepping" in names else names["umat"]
    state = np.zeros((*umat.x[-1].shape, 1, 1))
    for stretches in ([1.6, 0.9, 0.6945], [1.3, 0.95, 0.8098]):
        stress, state = umat.gradient([np.diag(stretches).reshape(3, 3, 1, 1), state])
        stresses.append(np.diag(stress.squeeze()))
    return Close(stresses, 1e-4)


def _card(material, solver, **options):
    options = {"bulk_modulus": 2000, "density": 1e-9, "name": "rubber"} | options
    return _read(fpdask.export(material, solver, **options), solver)


@since("0.1.0")
def isotropic():
    materials = {name: Material(name, **values) for name, values in FIRST_MODELS.items()}
    materials["sum"] = materials["ogden"] + materials["neo_hooke"] + materials["blatz_ko"]
    everywhere = ["neo_hooke", "blatz_ko", "mooney_rivlin", "ogden", "sum"]
    # 0.1.0 used FEBio's own Yeoh, whose stresses are not those of its energy. 0.2.0 corrected that.
    series = ["yeoh", "arruda_boyce"]
    further = {"abaqus": series, "calculix": series, "ansys": [*series, "gent"], "lsdyna": ["yeoh"]}
    further |= {"febio": ["gent"], "felupe": series}
    return {
        f"{solver} {name}": _card(materials[name], solver)
        for solver in SOLVERS
        for name in everywhere + further[solver]
    }


@since("0.1.0")
def defaults():
    rubber = Material("neo_hooke", c10=0.4)
    return {
        "incompressible": _read(fpdask.export(rubber, "abaqus"), "abaqus"),
        "compressible": _read(
            fpdask.export(Material("neo_hooke", c10=0.4, theta_vol=50), "calculix"), "calculix"
        ),
        "unknown solver": is_refused(fpdask.export, rubber, "abacus"),
    }


@since("0.1.0")
def of_stored_results(release):
    options = "--bulk-modulus 2000 --density 1e-9 --name rubber"
    answers = {}
    for solver in SOLVERS:
        answers[solver] = _read(output(f"export sum.json --format {solver} {options}"), solver)
    for flags in ("-o card.inp", "--output card.inp --overwrite"):
        output(f"export homogeneous.json --format abaqus {flags}")
    with open("card.inp", encoding="utf-8") as file:
        answers["file"] = _read(file.read(), "abaqus")
    return answers | {"python": _card(fpdask.Result.load("homogeneous.json"), "ansys")}


@since("0.2.0")
def fibres_and_histories():
    matrix = Material("neo_hooke", c10=0.4)
    tube = Material("extended_tube", gc=0.3, delta=0.2, ge=0.18, beta=0.4)
    cases = {
        "fibre": (
            matrix + Material("fibre_exp", k1=0.6, k2=1.5, kappa=0, angle=25),
            "abaqus calculix febio",
        ),
        "pair": (
            matrix + Material("pair_exp", k1=0.6, k2=1.5, kappa=0.1, angle=25),
            "abaqus febio",
        ),
        "prony": (matrix + Material("prony", g=0.5, tau=3), "abaqus ansys febio"),
        "maxwell": (matrix + Material("maxwell", mu=0.5, tau=3), "felupe"),
        "mullins": (matrix + Material("mullins", r=2, m=0.3, beta=0.1), "abaqus ansys felupe"),
        "extended_tube": (tube, "febio felupe"),
        "carroll": (Material("carroll", c1=0.2, c4=3e-5, c2=0.1), "febio felupe"),
        "yeoh": (Material("yeoh", **FIRST_MODELS["yeoh"]), "febio"),
        "demiray": (Material("demiray", **FIRST_MODELS["demiray"]), "febio"),
    }
    return {
        f"{solver} {name}": _card(material, solver)
        for name, (material, solvers) in cases.items()
        for solver in solvers.split()
    }
