"""Foams, findings, priors, a tolerance, the nearest card, and the flags for machines' records."""

import warnings

import numpy as np

import fpdask
from fpdask import Material, Measurement
from tests.released.programs.reading import CLEANED, _read
from tests.released.promises import AtLeast, Close
from tests.released.running import since
from tests.released.storing import truth
from tests.released.tools import (
    REFINED,
    SOLVED,
    curves_of,
    fit,
    is_refused,
    json_output,
    ogden_stress,
    output,
    recovered,
    write_table,
)

STRETCH = np.linspace(1, 2, 41)
STRESS = ogden_stress("uniaxial", STRETCH)


@since("0.3.0")
def foams():
    measurement = fpdask.simulate("foam.toml", truth("foam"))
    measurement.to_csv("sides.csv")
    found = fpdask.discover(measurement, foam=True, terms=1)
    fixed = json_output("discover sides.csv --foam --poisson 0.11 --terms 1")
    return {
        "simulated": Close(
            measurement.to_dataframe().drop(columns="experiment").to_dict("list"), SOLVED
        ),
        "found": recovered(found),
        "fixed": recovered(fixed),
        "poisson_ratio": Close([found.poisson_ratio, fixed["poisson_ratio"]], REFINED),
        "card": "*HYPERFOAM" in fpdask.export(found, "calculix"),
    }


@since("0.3.0")
def findings_and_priors():
    strain = np.linspace(0, 0.3, 60)
    plastic = Measurement.from_arrays(uniaxial=(1 + strain, np.minimum(1000 * strain, 30)))
    yielded = fpdask.discover(plastic)
    tissue = fpdask.discover(Measurement.from_arrays(uniaxial=(STRETCH, STRESS)), prior="tissue")
    return {
        "yield": "yield" in [each.code for each in yielded.findings],
        "messages": [each["message"] for each in yielded.to_dict()["findings"]] == yielded.warnings,
        "tissue": fit(tissue),
        "predictions": AtLeast([each.test for each in tissue.predictions]),
        "incompressible": tissue.poisson_ratio,
    }


@since("0.3.0")
def records():
    strain, time = STRETCH - 1, 10 * (STRETCH - 1)
    write_table("timed.csv", "t,Stress (MPa)", time, STRESS)
    write_table("strained.csv", "Strain,Stress (MPa)", strain, STRESS)
    both = np.repeat([1, 2], 41), np.tile(strain, 2), np.append(STRESS, 1.1 * STRESS)
    write_table("runs.csv", "id,Strain,Stress (MPa)", *both)
    return {
        "rate": _read("uniaxial", "timed.csv", CLEANED, time_column="t", rate=0.1),
        "speed": _read("uniaxial", "timed.csv", CLEANED, time_column=1, speed=2.5, length=25),
        "max_strain": _read("uniaxial", "strained.csv", CLEANED, max_strain=0.5),
        "where": _read("uniaxial", "runs.csv", CLEANED, where="id=2"),
        "runs": len(curves_of(fpdask.read_measurement(uniaxial="runs.csv", run_column="id"))),
    }


@since("0.3.0")
def a_tolerance():
    solved = fpdask.build_database("specimen.toml", samples=40, models=["demiray"])
    db = fpdask.build_database("specimen.toml", samples=40, models=["demiray"], tolerance=1e-3)
    distances = np.sqrt(((db.fingerprint - solved.fingerprint) ** 2).sum("component"))
    return {"attribute": db.attrs["tolerance"], "holds": bool(distances.max() < 1e-3)}


@since("0.3.0")
def the_nearest_card():
    result = fpdask.discover(
        fpdask.simulate("homogeneous.toml", Material("demiray", theta=2, alpha=0.1)),
        models="demiray",
    )
    result.save("result.json")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        card = fpdask.export(result, "abaqus", nearest=True)
    return {
        "refused": is_refused(fpdask.export, result, "abaqus"),
        "python": ["*HYPERELASTIC" in card, bool(caught)],
        "command": "*HYPERELASTIC" in output("export result.json --format abaqus --nearest"),
    }
