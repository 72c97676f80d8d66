"""Discovery in Python, and results.

A look-up by score on a stored database keeps its answer. Any other choice may change, but it finds
a material that gives the data exactly, and fits about as well as it did.
"""

import json
from pathlib import Path

import numpy as np

import fpdask
from fpdask import Material, Measurement
from tests.released.promises import Close, FitsAsWell, KeysAndTypes, breaks
from tests.released.running import since
from tests.released.storing import kinds_of, truth
from tests.released.tools import (
    REFINED,
    SOLVED,
    by_score,
    contents,
    energy_value,
    fit,
    is_refused,
    kind_of_file,
    layout,
    ogden_stress,
    recovered,
    scatter,
    winner,
)

STRETCH = np.linspace(1, 2.5, 25)
TESTS = ("uniaxial", "equibiaxial", "pure_shear")


def _rubber(*terms, tests=TESTS, noise=0.0):
    """Tests of a sum of Ogden terms, each given as (theta, alpha)."""
    curves = {}
    for test, errors in zip(tests, scatter(len(tests), len(STRETCH)), strict=True):
        stress = sum(ogden_stress(test, STRETCH, *term) for term in terms)
        curves[test] = (STRETCH, stress + noise * stress.max() * errors)
    return Measurement.from_arrays(**curves, unit="MPa")


@since("0.1.0")
def by_score_on_stored_databases(release):
    answers = {}
    for kind in kinds_of(release):
        measurement = fpdask.read_measurement(f"{kind}.csv")
        top = 3 if kind in kinds_of("0.1.0") else 0
        result = fpdask.discover(measurement, f"{kind}.nc", top=top, **by_score(release))
        # A result with fibres may be refined, which leaves the entry that was looked up.
        answers[kind] = fit(result) if result.refined else winner(result, SOLVED)
        answers[f"keys of {kind}"] = KeysAndTypes(result.to_dict())
    return answers


@since("0.1.0")
def options_on_a_homogeneous_database(release):
    measurement = fpdask.read_measurement("homogeneous.csv")
    options = {
        "models": {"models": ["neo_hooke", "power_law"]},
        "exclude": {"exclude": "ogden"},
        "equal weights": {"weights": "equal"},
        "own weights": {"weights": {"uniaxial": 2, "equibiaxial": 0}},
        "sparsity": {"sparsity": 0.01},
        "polyconvex": {"polyconvex": True},
        "solver": {"solver": "abaqus"},
    }
    db, score = fpdask.open_database("homogeneous/"), by_score(release)
    answers = {
        name: winner(fpdask.discover(measurement, db, **each, **score))
        for name, each in options.items()
    }
    other_loads = _rubber((0.3, 3.6), tests=["uniaxial"])
    return answers | {"other loads": winner(fpdask.discover(other_loads, db, **score))}


@since("0.1.0")
def options_on_a_specimen_database(release):
    measurement, score = fpdask.read_measurement("specimen.csv"), by_score(release)
    table = measurement.to_dataframe()
    larger = table * [1 if name.startswith("force") else 10 for name in table]
    table.loc[2, "ux_1"] = np.nan

    def look_up(measurement, **options):
        return winner(fpdask.discover(measurement, "specimen.nc", **options, **score), SOLVED)

    return {
        "size": look_up(Measurement.from_dataframe(larger), length=20, thickness=3),
        "lost point": look_up(Measurement.from_dataframe(table)),
        "weights": look_up(measurement, weights={"force_x": 2}),
        "displacement_penalty": look_up(measurement, displacement_penalty=0.5),
        "field": look_up(fpdask.read_measurement("field.csv", "forces.csv")),
        "another experiment": is_refused(fpdask.discover, measurement, "homogeneous.nc"),
    }


@since("0.1.0")
def refining_on_stored_databases(release):
    answers = {}
    for kind in kinds_of("0.1.0"):
        exact = fpdask.simulate(f"{kind}.toml", truth(kind))
        answers[kind] = recovered(fpdask.discover(exact, f"{kind}.nc", refine=True))
    two_terms = _rubber((0.6, 1.25), (0.01, 5.25), tests=["uniaxial"])
    return answers | {"sum": fit(fpdask.discover(two_terms, "homogeneous.nc", terms=2))}


@since("0.2.0")
def the_default_choice_on_stored_databases(release):
    return {
        kind: fit(fpdask.discover(fpdask.read_measurement(f"{kind}.csv"), f"{kind}/"))
        for kind in kinds_of(release)
    }


@since("0.1.0")
def exact_data():
    gent = fpdask.simulate("homogeneous.toml", Material("gent", theta=2.3, alpha=0.09))
    result = fpdask.discover(gent, refine=True)
    stability = {each.test: [each.locking_min, each.locking_max] for each in result.stability}
    two_terms = _rubber((0.6, 1.3), (0.01, 5))
    both = fpdask.discover(two_terms, models="ogden", terms="auto", refine=True)
    terms = sorted(
        [each["parameters"]["alpha"], each["parameters"]["theta"]]
        for each in both.to_dict()["terms"]
    )
    return {
        "gent": recovered(result),
        "modulus": Close(result.shear_modulus, REFINED),
        "locks at": Close(stability["equibiaxial"][1], 0.01),
        "sum": {
            "model": both.model,
            "names": sorted(both.parameters),
            "terms": Close(terms, REFINED),
        },
    }


@since("0.1.0")
def noisy_data():
    rubber = _rubber((0.6, 1.3), (0.01, 5), noise=0.005)
    default = fpdask.discover(rubber, top=2)
    refined = fpdask.discover(
        rubber, models=["ogden", "yeoh"], terms=2, refine=True, solver="ansys"
    )
    return {
        "default": fit(default),
        "keys": KeysAndTypes(default.to_dict()),
        "refined sum": fit(refined),
        "keys of a refined sum": KeysAndTypes(refined.to_dict()),
        "has a card": "TB,HYPE" in fpdask.export(refined, "ansys"),
        "intervals hold the estimate": all(
            low <= refined.parameters[name] <= high
            for name, (low, high) in refined.intervals.items()
        ),
    }


@since("0.1.0", broken_in="0.2.0")
def a_card_from_tension_alone():
    result = fpdask.discover(fpdask.read_measurement(uniaxial="tension.csv"), terms=2)
    return fit(result) | {"has a card": "*HYPERELASTIC" in fpdask.export(result, "abaqus")}


@since("0.1.0")
def an_own_model():
    ranges = {"mu": 1.0, "n": {"from": 0.5, "to": 3.0, "count": 26}}
    own = fpdask.Model("power_law", "mu / n * ((I1 / 3)**n - 1)", ranges=ranges)
    measurement = fpdask.simulate("homogeneous.toml", Material(own, mu=0.7, n=1.7))
    result = fpdask.discover(measurement, models=[own, "ogden"])
    result.save("own.json")
    return {"found": recovered(result), "loaded": recovered(fpdask.Result.load("own.json"))}


def _with_a_parameter_named(name):
    energy = f"c * (exp({name} * (I1 - 3)) - 1)"
    spec = {
        "experiment": {"kind": "homogeneous", "uniaxial": {"from": 1.1, "to": 2, "count": 10}},
        "models": [{"name": "own", "energy": energy, "c": 1, name: [0.1, 0.2, 0.3]}],
    }
    measurement = fpdask.simulate(spec, Material("demiray", theta=2, alpha=0.2))
    return {name: recovered(fpdask.discover(measurement, fpdask.build_database(spec).compute()))}


@since("0.1.0", broken_in="0.2.0")
def a_parameter_named_scale():
    return _with_a_parameter_named("scale")


@since("0.1.0", broken_in="0.2.0")
def a_parameter_named_time():
    return _with_a_parameter_named("time")


@since("0.1.0")
def batches(release):
    each = {
        "soft": _rubber((0.1, 2.75), tests=["uniaxial"]),
        "stiff": fpdask.read_measurement("homogeneous.csv"),
    }
    named = fpdask.discover(each, "homogeneous.nc", **by_score(release))
    refined = fpdask.discover(
        [_rubber((0.1, 2.7)), _rubber((0.2, 4.1))], models="ogden", refine=True
    )
    return {
        "layout": layout(named),
        "named": contents(named, "measurement", "model", "theta", "alpha", "score", "r2"),
        "one of them": named.sel(measurement="soft").alpha,
        "list": Close(contents(refined, "measurement", "model", "theta", "alpha"), REFINED),
    }


@since("0.1.0")
def stored_results(release):
    answers = {}
    for name in (*kinds_of(release), "sum", "own"):
        stored, result = (
            json.loads(Path(f"{name}.json").read_text()),
            fpdask.Result.load(f"{name}.json"),
        )
        result.save("again.json", overwrite=True)
        again = json.loads(Path("again.json").read_text())
        # The formulas are made anew from the terms.
        made_anew = {"format_version", "fpdask_version", "energy"}
        rivals = {"alternatives", "top", "term_counts"}
        changed = [
            key
            for key in stored.keys() - made_anew - rivals
            if list(breaks(stored[key], again[key]))
        ]
        answers[name] = {
            "attributes": [result.model, result.parameters, result.r2, result.score, result.unit],
            "material": energy_value(result.material.energy),
            "rivals": [
                [each.material.model, each.score, each.r2, each.tied]
                for each in result.alternatives
            ],
            "saved again": winner(again),
            "changed by saving": sorted(changed),
            "no attribute": sorted(
                key for key in stored.keys() - made_anew if not hasattr(result, key)
            ),
            "printed": result.model in str(result) and bool(result._repr_html_()),
        }
    return answers


@since("0.1.0")
def plots_and_reports(release):
    result = fpdask.Result.load("specimen.json")
    figure = fpdask.plot_result(result, "fit.svg", overwrite=True)
    fpdask.write_report(
        fpdask.Result.load("sum.json"), "fit.html", bulk_modulus=1234, overwrite=True
    )
    return {
        "returns": type(figure).__name__,
        "files": [kind_of_file("fit.svg"), kind_of_file("fit.html")],
        "the card has the bulk modulus": "1234" in Path("fit.html").read_text(encoding="utf-8"),
        "never replaced": is_refused(fpdask.plot_result, result, "fit.svg"),
    }


@since("0.2.0")
def fibres():
    stretch = np.linspace(1, 1.3, 7)
    tests = {
        "biaxial": [*np.c_[stretch, stretch**0.5].tolist(), *np.c_[stretch**0.5, stretch].tolist()]
    }
    tests["shear_12"] = np.linspace(0, 0.4, 7).tolist()
    measurement = fpdask.simulate({"experiment": {"kind": "homogeneous", **tests}}, truth("fibres"))
    found = fpdask.discover(measurement, fibres="auto", terms=2)
    given = fpdask.discover(measurement, fibres=[32], models=["neo_hooke", "fibre_exp"], terms=2)
    return {
        "auto": fit(found) | {"direction": Close(np.abs(found.fibres), 0.02)},
        "keys": KeysAndTypes(found.to_dict()),
        "given": recovered(given),
    }


@since("0.2.0")
def histories():
    viscous = fpdask.simulate("history.toml", truth("history"))
    relaxing = fpdask.discover(viscous, viscous="prony", models="neo_hooke")
    softening = Material("neo_hooke", c10=0.4) + Material("mullins", r=2, m=0.3, beta=0.1)
    run = {"stretch": [1, 1.5, 1, 2, 1, 2.5, 1], "points": 8}
    cycles = fpdask.simulate({"experiment": {"kind": "history", "run": [run]}}, softening)
    softened = fpdask.discover(cycles, mullins=True, models="neo_hooke")
    moduli = [relaxing.shear_modulus, relaxing.instantaneous_modulus]
    return {
        "prony": recovered(relaxing),
        "branches": Close([relaxing.to_dict()["branches"], relaxing.rates, moduli], REFINED),
        "keys": KeysAndTypes(relaxing.to_dict()),
        "mullins": Close(softened.to_dict()["mullins"], REFINED),
        "r2": FitsAsWell(softened.r2),
    }
