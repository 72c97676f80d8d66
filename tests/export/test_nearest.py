"""Where a solver lacks the winner: the nearest material, and what is said of it."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Model, Result, export
from fpdask.discovery.nearest import NearestSearch
from fpdask.export.cards import expressible
from fpdask.results.kept_runs import kept_runs
from tests.export.decks import data_of
from tests.samples import MATERIALS, history, measure

TESTS = Path(__file__).parents[1]
RELEASES = TESTS / "released" / "releases"
NEO_HOOKE, GENT = MATERIALS["neo_hooke"], MATERIALS["gent"]


@pytest.fixture(scope="module")
def rubber():
    measurement = measure(MATERIALS["carroll"], stretch=3.5, noise=0.01)
    return measurement, fpdask.discover(measurement, models="carroll")


def nearest_card(result, solver, **options):
    with pytest.warns(UserWarning, match="another material") as caught:
        card = export(result, solver, nearest=True, **options)
    return card, str(caught[0].message)


def r_squared(measured, model):
    return 1 - np.sum((model - measured) ** 2) / np.sum((measured - measured.mean()) ** 2)


def test_the_stated_figures_are_those_of_the_card_s_material(rubber):
    measurement, result = rubber
    card, warning = nearest_card(result, "abaqus")
    material = NearestSearch(result)("abaqus").material
    assert data_of(card, "**") == data_of(export(material, "abaqus"), "**")
    r2, shares = [], []
    curves = [measure(each, stretch=3.5).curves for each in (material, result.material)]
    for measured, nearest, winner in zip(measurement.curves, *curves, strict=True):
        r2.append(r_squared(measured.value, nearest.value))
        shares.append(np.abs(nearest.value - winner.value).max() / winner.value.max())
    assert f"R² is {np.mean(r2):.4f} against the 60 measured points" in warning
    assert f"the winner's is {result.r2:.4f}" in warning
    assert f"from the winner is {100 * max(shares):.2g} % of the peak" in warning
    assert warning.replace("²", "^2") in card.replace("\n** ", " ")
    # It is nearer to the winner than the solver's best fit to the noisy data is.
    refitted = measure(fpdask.discover(measurement, solver="abaqus").material, stretch=3.5).curves
    nearest_r2, refitted_r2 = (
        np.mean([r_squared(a.value, b.value) for a, b in zip(curves[1], each, strict=True)])
        for each in (curves[0], refitted)
    )
    assert nearest_r2 > max(refitted_r2, 0.995)


def test_a_saved_result_gives_the_same_card_at_the_command_line(rubber, tmp_path, cli):
    rubber[1].save(path := tmp_path / "result.json")
    refused = cli("export", path, "--format", "calculix", "--bulk-modulus", 500)
    assert refused.status and "--nearest" in refused.err
    done = cli("export", path, "--format", "calculix", "--bulk-modulus", 500, "--nearest")
    card, warning = nearest_card(rubber[1], "calculix", bulk_modulus=500)
    assert data_of(done.out, "**")[1] == pytest.approx(data_of(card, "**")[1], rel=1e-6)
    assert f"warning: {warning}" in done.err


def test_a_solver_that_has_the_winner_gets_the_winner(rubber, recwarn):
    cards = {export(rubber[1], "felupe", bulk_modulus=500, nearest=each) for each in (False, True)}
    assert len(cards) == 1 and not recwarn


def test_what_has_no_nearest_card_is_refused(rubber):
    with pytest.raises(FpdaskError, match="locks inside"):
        export(replace(rubber[1], material=GENT), "abaqus", nearest=True)
    with pytest.raises(FpdaskError, match="needs the tests of a result"):
        export(GENT, "abaqus", nearest=True)
    with pytest.raises(FpdaskError, match="needs a bulk modulus"):
        export(rubber[1], "calculix", nearest=True)


def test_a_run_of_weight_zero_does_not_steer_the_nearest_material():
    good = measure(GENT, tests=["uniaxial"]).curves[0]
    runs = {"good": (good.load, good.value), "slipped": (good.load, 0.5 * good.value)}
    measurement = fpdask.Measurement.from_arrays(uniaxial=runs)
    result = fpdask.discover(measurement, models="gent", weights={"slipped": 0})
    assert NearestSearch(result)("abaqus").in_the_tests.share < 0.01


@pytest.mark.parametrize(
    ("file", "solver", "words"),
    [
        (TESTS / "fixtures/result-format-1/homogeneous.json", "ansys", "12 measured points"),
        (RELEASES / "0.1.0/files/specimen.json", "abaqus", "not against the data"),
        (RELEASES / "0.2.0/files/fibres.json", "ansys", "It has no fibres"),
        (RELEASES / "0.2.0/files/history.json", "calculix", "It has no viscous branches"),
        (RELEASES / "0.2.0/files/history.json", "felupe", "maxwell is the nearest"),
    ],
    ids=lambda value: getattr(value, "stem", None),
)
def test_results_of_earlier_releases(file, solver, words):
    result = Result.load(file)
    bulk_modulus = None if result.bulk_modulus else 1000
    card, warning = nearest_card(result, solver, bulk_modulus=bulk_modulus)
    assert words in warning and "another material" in card
    if result.bulk_modulus:
        assert any(np.isclose(data_of(card, "**")[1], 2 / result.bulk_modulus))


def test_another_volumetric_energy_is_said_to_be_left_out_of_the_figures():
    stored = Result.load(RELEASES / "0.2.0/files/specimen.json")
    result = replace(stored, material=Material("neo_hooke", c10=1, theta_vol=50), bulk_modulus=100)
    card, warning = nearest_card(result, "lsdyna")
    assert "another volumetric energy" in warning
    assert [float(x) for x in data_of(card, "$")[0][2].split()] == [1, 0, 0, 0, 0, 0]


def test_fibres_in_a_biaxial_test_with_a_held_axis():
    truth = NEO_HOOKE + Material("pair_fung", k1=2, k2=4, kappa=0, angle=30)
    driven = np.linspace(1.01, 1.25, 12)
    paths = {"both": (driven, driven), "x": (driven, 1.04 + 0 * driven), "y": (driven**0, driven)}
    runs = {}
    for name, path in paths.items():
        spec = {"experiment": {"kind": "homogeneous", "biaxial": np.transpose(path).tolist()}}
        [curve] = fpdask.simulate(spec, truth, noise=0.005, seed=0).curves
        runs[name] = curve.load, curve.value
    measurement = fpdask.Measurement.from_arrays(biaxial=runs)
    result = fpdask.discover(measurement, models="neo_hooke + pair_fung", fibres="auto")
    for kept, (loads, _) in zip(kept_runs(result), runs.values(), strict=True):
        assert kept.run.loads == pytest.approx(loads)
    nearest = NearestSearch(result)("abaqus")
    assert nearest.material.model == "neo_hooke + pair_exp"
    assert nearest.winner_r2 == pytest.approx(result.r2) and 0.99 < nearest.r2 < result.r2


def test_branches_and_softening_are_kept_and_r2_needs_points_that_follow_the_record():
    laws = Material("prony", g=0.5, tau=2) + Material("mullins", r=2.5, m=0.3, beta=0.1)
    run = {"time": [0, 2, 4, 7, 20], "stretch": [1, 1.6, 1.1, 2, 2], "points": 10}
    measurement = fpdask.simulate(history(run), GENT + laws, noise=0.002, seed=0)
    result = fpdask.discover(measurement, models="gent + prony + mullins")
    nearest = NearestSearch(result)("abaqus")
    assert nearest.material.model.endswith("prony + mullins") and nearest.r2 > result.r2 - 1e-3
    # Every thirteenth point cuts the corners, as the points kept of a record of many cycles do.
    [curve] = result.curves
    names = ("load", "time", "measured", "predicted")
    thinned = replace(curve, **{name: getattr(curve, name)[::13] for name in names})
    _, warning = nearest_card(replace(result, curves=[thinned]), "lsdyna", bulk_modulus=900)
    assert "against the winner's stresses in the tests, not against the data" in warning


def test_energies_that_use_j():
    energy = "mu / 2 * (J**(2/3) * I1 - 3) - mu * log(J) + k * log(J)**2"
    own = Model("own", energy, ranges={"mu": 1, "k": [0.5, 1, 2]})
    foam = Material("hyperfoam", mu=2, alpha=6, nu=0.1)
    loads = {"experiment": {"kind": "homogeneous", "uniaxial": np.linspace(0.6, 1.4, 15).tolist()}}
    for truth, options, solver in [
        (Material(own, mu=0.6, k=0.6), {"models": [own]}, "ansys"),
        (foam, {"foam": True, "poisson": 0.1, "terms": 1}, "febio"),
    ]:
        result = fpdask.discover(fpdask.simulate(loads, truth), **options)
        nearest = NearestSearch(result)(solver)
        assert not expressible(result.material, solver) and expressible(nearest.material, solver)
        assert nearest.r2 > 0.999


def test_a_name_from_a_saved_result_stays_inside_its_comment(rubber, tmp_path):
    stored = json.loads(json.dumps(rubber[1].to_dict()))
    stored["unit"] = "MPa\n*STEP"
    (path := tmp_path / "result.json").write_text(json.dumps(stored))
    card, _ = nearest_card(Result.load(path), "abaqus")
    assert not any(line.startswith("*STEP") for line in card.splitlines())


def test_a_foam_with_another_bulk_modulus_says_so():
    loads = {"experiment": {"kind": "homogeneous", "uniaxial": np.linspace(0.6, 1.3, 10).tolist()}}
    measurement = fpdask.simulate(loads, Material("hyperfoam", mu=2, alpha=6, nu=0.35))
    result = fpdask.discover(measurement, foam=True, terms=1)
    card, warning = nearest_card(result, "febio")
    # Each c of this card is twice a shear modulus, and at nu = 0 the bulk modulus is 2/3 of that.
    bulk = sum(map(float, re.findall(r"<c\d>(.*)</c", card))) / 3
    assert f"bulk modulus is {bulk / result.bulk_modulus:.2g} times" in warning
    assert "Poisson's ratio 0 in place of 0.35" in warning
