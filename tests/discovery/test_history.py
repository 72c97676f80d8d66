"""Discovery from whole records: rates, relaxation and softening."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Measurement, discover
from fpdask.materials.inelastic.laws import LAWS
from tests.materials.small_law import Damage, Dashpot
from tests.samples import MATERIALS, codes, history

PRONY = Material("prony", g=0.41, tau=0.73) + Material("prony", g=0.22, tau=11.3)
MAXWELL = Material("maxwell", mu=0.83, tau=2.7)
MULLINS = Material("mullins", r=1.83, m=0.21, beta=0.13)


def protocol(points=25):
    return history(
        {"name": "fast", "time": [0, 1, 30, 31], "stretch": [1, 2, 2, 1], "points": points},
        {"name": "slow", "time": [0, 20, 35, 70], "stretch": [1, 1.7, 1.1, 2.2], "points": points},
    )


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (MATERIALS["neo_hooke"] + PRONY, {"viscous": "prony"}),
        (MATERIALS["ogden"] + MAXWELL, {"viscous": True}),
        (MATERIALS["neo_hooke"] + MATERIALS["blatz_ko"] + MAXWELL, {"viscous": "maxwell"}),
        (MATERIALS["gent"] + MULLINS, {"mullins": True}),
        (
            MATERIALS["mooney_rivlin"] + MAXWELL + MULLINS,
            {"viscous": "maxwell", "mullins": True, "models": "mooney_rivlin"},
        ),
    ],
    ids=lambda each: getattr(each, "model", ""),
)
def test_clean_data_gives_its_parameters_back(truth, options):
    result = discover(fpdask.simulate(protocol(), truth), **options)
    assert result.model == truth.model
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-3)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_elastic_data_gets_no_branch(noise):
    measurement = fpdask.simulate(protocol(), MATERIALS["demiray"], noise=noise, seed=1)
    result = discover(measurement, viscous="prony", mullins=True)
    assert (result.branches, result.mullins) == ([], None)


def test_a_long_noisy_record_gives_the_same_moduli_and_comes_back_whole(tmp_path):
    truth = MATERIALS["neo_hooke"] + PRONY
    result = discover(fpdask.simulate(protocol(3000), truth, noise=0.01, seed=0), viscous="prony")
    assert result.shear_modulus == pytest.approx(2 * 0.4321, rel=0.02)
    assert result.instantaneous_modulus == pytest.approx(2 * 0.4321 / 0.37, rel=0.02)
    assert result.rates == pytest.approx([0.035, 1], rel=0.2)
    result.save(tmp_path / "r.json")
    assert fpdask.Result.load(tmp_path / "r.json").to_dict() == result.to_dict()
    assert [branch["kind"] for branch in result.to_dict()["branches"]] == ["prony"] * 2
    labels = [axes.get_xlabel() for axes in fpdask.plot_result(result).axes]
    assert {"stretch", "time (s)"} <= set(labels)


def test_a_protocol_is_built_stored_and_searched(tmp_path, cli):
    taus = {"from": 0.1, "to": 100, "count": 31, "scale": "log"}
    models = [
        {"name": "neo_hooke", "c10": 1},
        {"name": "neo_hooke + prony", "c10_1": 1, "g_2": [0.2, 0.4, 0.6], "tau_2": taus},
    ]
    fpdask.save_database(fpdask.build_database(protocol() | {"models": models}), tmp_path / "h.nc")
    truth = Material("neo_hooke + prony", c10_1=0.7, g_2=0.4, tau_2=10)
    fpdask.simulate(protocol(50), truth).to_csv(tmp_path / "h.csv")
    done = cli("discover", tmp_path / "h.csv", "--db", tmp_path / "h.nc", "--json")
    assert json.loads(done.out)["parameters"] == pytest.approx(truth.parameters, rel=1e-4)
    other = fpdask.simulate(history({"time": [0, 9], "stretch": [1, 3], "points": 9}), truth)
    with pytest.raises(FpdaskError, match="none of the database's runs"):
        discover(other, tmp_path / "h.nc")


@pytest.mark.parametrize(
    ("name", "options", "fit", "prediction"),
    [
        ("oca_steps", {"viscous": "maxwell", "weights": {"rate2_per_min": 0}}, 0.99, 0.985),
        ("hydrogel_long", {"viscous": "prony", "weights": {"rate0.03": 0}}, 0.998, 0.995),
        ("elastomer_ducrot", {"mullins": True}, 0.95, 0.95),
    ],
)
def test_real_records(outside_data, name, options, fit, prediction):
    result = discover(
        fpdask.read_measurement(outside_data / "histories" / f"{name}.csv"), **options
    )
    assert result.r2 >= fit
    assert result.r2_by_test[next(iter(options.get("weights", result.r2_by_test)))] >= prediction
    assert not codes(result) & {"relaxation", "rate_dependence", "hysteresis"}


def test_records_that_cannot_show_a_history_are_refused(cli, tmp_path):
    (curve,) = fpdask.simulate(history({"stretch": [1, 2], "points": 20}), MATERIALS["gent"]).curves
    for changed, options, message in [
        (replace(curve, time=None), {"viscous": True}, "no time column"),
        (replace(curve, time=np.roll(curve.time, 5)), {"viscous": True}, "runs backwards"),
        (curve, {"mullins": True}, "unloading"),
        (curve, {"viscous": "maxwell", "solver": "abaqus"}, "no card for maxwell"),
    ]:
        with pytest.raises(FpdaskError, match=message):
            discover(Measurement((changed,)), **options)
    Measurement((replace(curve, time=None),)).to_csv(tmp_path / "a.csv")
    assert "no time column" in cli("discover", "--viscous", tmp_path / "a.csv").err
    with pytest.raises(FpdaskError, match="specimens with a history"):
        discover(Measurement.from_arrays(load=[1, 2], force_x=[1, 2]), viscous=True)


VISCOUS = Material("neo_hooke + prony", c10_1=0.4, g_2=0.5, tau_2=3)
CYCLE = history({"time": [0, 2, 4], "stretch": [1, 2, 1], "points": 15})
GRID = {"name": VISCOUS.model, "c10_1": 1, "g_2": [0.1, 0.3, 0.5, 0.7], "tau_2": [0.3, 1, 3, 10]}


def as_arrays(measurement):
    """So that the record is looked at for signs of a history, as a user's own is."""
    runs = {curve.run: (curve.load, curve.value, curve.time) for curve in measurement.curves}
    return Measurement.from_arrays(uniaxial=runs)


def test_the_order_of_the_components_does_not_matter():
    db = fpdask.build_database(CYCLE | {"models": [GRID]}).compute()
    measurement = fpdask.simulate(CYCLE, VISCOUS)
    for changed in (db.sortby("load"), db.isel(component=slice(None, 5, -2))):
        assert fpdask.match(changed, measurement).g_2.item() == 0.5
        assert discover(measurement, changed).parameters == pytest.approx(VISCOUS.parameters)


def test_every_replicate_counts():
    db = fpdask.build_database(CYCLE | {"models": [GRID]}).compute()
    (curve,) = fpdask.simulate(CYCLE, VISCOUS).curves
    a, b = (curve.load, curve.value, curve.time), (curve.load, 1.1 * curve.value, curve.time)
    for runs in ({"a": a, "b": b}, {"b": b, "a": a}):
        found = discover(Measurement.from_arrays(uniaxial=runs), db)
        assert found.parameters["c10_1"] == pytest.approx(0.42)
    only_b = discover(Measurement.from_arrays(uniaxial=runs), db, weights={"a": 0})
    assert only_b.parameters["c10_1"] == pytest.approx(0.44)


def test_a_finding_goes_only_when_a_term_of_the_winner_explains_it():
    record = as_arrays(fpdask.simulate(protocol(), VISCOUS))
    assert "relaxation" in codes(record)
    assert "relaxation" not in codes(discover(record, viscous="prony"))
    softened = discover(record, mullins=True)
    assert "relaxation" in codes(softened)
    assert not any("shows no history" in warning for warning in softened.warnings)

    strain = np.r_[np.linspace(0, 0.3, 150), np.linspace(0.3, 0.27, 40)[1:]]
    stress = np.minimum(1000 * strain, 30 + 10 * strain)
    stress[150:] = 33 - 1100 * (0.3 - strain[150:])
    plastic = Measurement.from_arrays(uniaxial=(1 + strain, stress, 0.1 * np.arange(len(strain))))
    assert "yield" in codes(discover(plastic, viscous="maxwell", models="neo_hooke"))


def test_no_history_is_said_only_of_a_record_that_could_show_one():
    ramp = history({"time": [0, 2], "stretch": [1, 2], "points": 30})
    for spec, words in [(ramp, "cannot tell"), (CYCLE, "shows no history")]:
        elastic = fpdask.simulate(spec, MATERIALS["neo_hooke"], noise=0.005, seed=0)
        findings = discover(elastic, viscous="prony").findings
        assert [words in each.message for each in findings if each.code == "no_history"] == [True]


def test_a_run_of_weight_zero_does_not_steer_the_fit(outside_data):
    path = outside_data / "more_materials" / "filled_rubber_ghaderi_cycles.csv"
    every = fpdask.read_measurement(path)
    seen = replace(every, curves=tuple(c for c in every.curves if c.run != "equibiaxial"))
    options = {"viscous": "prony", "mullins": True}
    weighted = discover(every, weights={"equibiaxial": 0}, **options)
    assert weighted.material == discover(seen, **options).material
    assert weighted.r2_by_test["equibiaxial"] > 0


def test_a_share_stays_below_one_in_its_interval():
    truth = Material("neo_hooke + prony", c10_1=0.05, g_2=0.95, tau_2=4)
    noisy = fpdask.simulate(CYCLE, truth, noise=0.05, seed=1)
    low, high = discover(noisy, models=truth.model).intervals["g_2"]
    assert 0 < low < high <= 1


@pytest.mark.parametrize(
    ("law", "values", "options"),
    [
        (Dashpot, {"eta": 0.37}, {"viscous": True}),
        (Damage, {"d": 0.4, "w": 0.3}, {"mullins": True}),
    ],
)
def test_a_new_law_is_found_once_it_is_listed(monkeypatch, law, values, options):
    monkeypatch.setitem(LAWS, law.name, law())
    truth = MATERIALS["neo_hooke"] + Material(law.name, **values)
    record = fpdask.simulate(
        history({"time": [0, 2, 3], "stretch": [1, 1.3, 1], "points": 9}), truth
    )
    result = discover(record, models="neo_hooke", exclude=["prony"], **options)
    assert result.model == truth.model
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-3)


def test_a_database_says_why_a_law_is_missing_only_if_it_was_asked_for():
    softening = {"name": "neo_hooke + mullins", "c10_1": 1, "r_2": 2, "m_2": 0.5, "beta_2": 0.1}
    db = fpdask.build_database(CYCLE | {"models": [GRID, softening]}).compute()
    measurement = fpdask.simulate(CYCLE, VISCOUS)
    for mullins in (False, True):
        codes = [finding.code for finding in discover(measurement, db, mullins=mullins).findings]
        assert ("no_history" in codes) == mullins


def test_a_record_without_a_time_gets_that_of_the_database():
    truth = Material("neo_hooke + prony", c10_1=0.4, g_2=0.4, tau_2=3)
    models = [{"name": "neo_hooke + prony", "c10_1": 1, "g_2": [0.2, 0.4], "tau_2": [1, 3, 30]}]

    def found(time, stretch):
        run = {"time": time, "stretch": stretch}
        db = fpdask.build_database(history(run | {"points": 10}) | {"models": models}).compute()
        (curve,) = fpdask.simulate(history(run | {"points": 40}), truth).curves
        return discover(Measurement.from_arrays(uniaxial=(curve.load, curve.value)), db)

    result = found([0, 2, 4], [1, 2, 1])
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-3)
    assert result.r2 > 0.9999
    assert "assumption" in [finding.code for finding in result.findings]
    with pytest.raises(FpdaskError, match="has no time"):
        found([0, 2, 20, 22], [1, 2, 2, 1])
