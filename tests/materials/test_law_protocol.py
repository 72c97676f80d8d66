"""What every inelastic law promises, and a new law on its way through the package."""

import json
import re
from dataclasses import replace
from pathlib import Path as FilePath

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Model, Result
from fpdask.export.cards import SOLVERS
from fpdask.materials.energies.catalogue import model_from_table, model_to_table, resolve_model
from fpdask.materials.energies.model import is_law
from fpdask.materials.inelastic.law import InelasticLaw, RecordScales
from fpdask.materials.inelastic.laws import LAWS, law_of
from fpdask.materials.material import Term, from_terms, instantaneous_modulus
from fpdask.materials.paths import SYMMETRIC, Path
from fpdask.materials.response import stresses
from tests.materials.small_law import Damage, Dashpot
from tests.samples import history, measure

SPRING = Material("neo_hooke", c10=0.5)
SCALES = RecordScales(
    shortest_time=0.02, longest_time=4, peak_stress=2, peak_energy=1, largest_i1=5
)
NAMES = [*LAWS, "dashpot", "damage"]
TWO_TERMS = {
    "prony": [{"g": 0.3, "tau": 0.2}, {"g": 0.4, "tau": 3}],
    "maxwell": [{"mu": 0.8, "tau": 0.7}, {"mu": 0.3, "tau": 3}],
    "mullins": [{"r": 2, "m": 0.3, "beta": 0.1}, {"r": 4, "m": 0, "beta": 0.5}],
}


@pytest.fixture(autouse=True)
def _with_small_laws(monkeypatch):
    monkeypatch.setitem(LAWS, "dashpot", Dashpot())
    monkeypatch.setitem(LAWS, "damage", Damage())


def cycle(steps):
    """Tension with shear in two planes for a second, and most of the way back in another."""
    time = np.linspace(0, 2, steps + 1)
    load = np.interp(time, [0, 1, 2], [0, 1, 0.3])
    gradients = Path.of_mode("uniaxial", 1 + load).gradients
    gradients[0, 1], gradients[1, 2] = 0.7 * load, -0.4 * load
    return Path(gradients, time)


def stress_with(name, terms, path):
    material = from_terms([*SPRING.terms, *(Term(LAWS[name].model, each) for each in terms)])
    return np.array(stresses(material, path, SYMMETRIC))


def random_candidate(law, random):
    return {name: float(random.choice(axis)) for name, axis in law.candidates(SCALES).items()}


@pytest.mark.parametrize(
    ("name", "tolerance"), [("prony", 1e-12), ("mullins", 1e-12), ("maxwell", 1e-4)]
)
def test_a_law_s_fast_integration_is_its_update_from_step_to_step(name, tolerance, monkeypatch):
    def in_steps(count):
        return stress_with(name, TWO_TERMS[name], cycle(count))[:, :: count // 10]

    # Maxwell's update is of first order, so its error is extrapolated away.
    fast = 2 * in_steps(400) - in_steps(200)
    monkeypatch.setattr(type(LAWS[name]), "integrate", InelasticLaw.integrate)
    assert 2 * in_steps(400) - in_steps(200) == pytest.approx(fast, abs=tolerance * fast.max())


@pytest.mark.parametrize("name", TWO_TERMS)
def test_the_instantaneous_modulus_is_the_slope_of_a_sudden_shear(name):
    law, terms = LAWS[name], TWO_TERMS[name]
    sudden = InelasticLaw.added_modulus(law, terms, 1.7)
    assert law.added_modulus(terms, 1.7) == pytest.approx(sudden, rel=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_a_candidate_changes_the_stress_in_proportion_to_its_strength(name):
    law, path, random = LAWS[name], cycle(20), np.random.default_rng(0)
    elastic = np.array(stresses(SPRING, path, SYMMETRIC))
    for _ in range(5):
        values = random_candidate(law, random)
        change = stress_with(name, [values], path) - elastic
        stronger = stress_with(name, [law.amplified(values, 50)], path) - elastic
        assert 1e-10 < np.abs(change).max() < 1e-4 * np.abs(elastic).max()
        assert stronger == pytest.approx(50 * change, abs=1e-3 * np.abs(stronger).max())


@pytest.mark.parametrize("name", NAMES)
def test_amplified_terms_stay_admissible_and_inside_their_bounds(name):
    law, terms, random = LAWS[name], [], np.random.default_rng(1)
    for _ in range(law.most_terms):
        terms.append(law.amplified(random_candidate(law, random), 1e9))
    assert all(map(law.is_admissible, terms))
    assert all(law.lasting_share([values]) > 0 for values in terms)
    for parameter, (low, high) in law.bounds(SCALES).items():
        assert law.allowed[parameter][0] <= low < high <= law.allowed[parameter][1]
        assert all(low <= values[parameter] <= high for values in terms)


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_gives_what_each_material_gives_alone(name):
    law, path, random = LAWS[name], cycle(10), np.random.default_rng(2)
    fixed, *varied = (law.amplified(random_candidate(law, random), 2e5) for _ in range(4))
    varied[1] = dict.fromkeys(fixed, -1.0)  # no law allows this
    batch = {key: np.array([[each[key]] for each in varied]) for key in fixed}
    together = stress_with(name, [fixed, batch], path)
    assert np.isnan(together[:, 1]).all()
    for entry in (0, 2):
        alone = stress_with(name, [fixed, varied[entry]], path)
        assert together[:, entry] == pytest.approx(alone, rel=1e-12)


@pytest.mark.parametrize("name", ["prony", "maxwell"])
def test_a_branch_as_slow_as_the_record_is_a_finding(name):
    def codes(tau):
        values = TWO_TERMS[name][0] | {"tau": tau}
        return [finding.code for finding in LAWS[name].findings(values, SCALES)]

    assert (codes(1.0), codes(4.0)) == ([], ["still_relaxing"])


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("prony", {"g": 1, "tau": 1}, "g from 0 to below 1, and tau above 0"),
        ("maxwell", {"mu": 1, "tau": 0}, "mu from 0 up, and tau above 0"),
        ("mullins", {"r": 2, "m": 0, "beta": 0}, "not both 0"),
        ("dashpot", {"eta": -1}, "dashpot needs eta from 0 up"),
    ],
)
def test_values_that_make_no_material_are_refused(name, values, message):
    with pytest.raises(FpdaskError, match=message):
        Material(name, **values)


def test_an_own_energy_may_have_the_name_of_a_law():
    own = Model("prony", "g * (I1 - 3)")
    assert (is_law(own), law_of(own)) == (False, None)
    assert law_of(model_from_table(model_to_table(own))) is None
    assert law_of(resolve_model("prony")) is LAWS["prony"]
    assert Material(own, g=2).energy == Material("neo_hooke", c10=2).energy


def test_only_its_own_file_and_the_writers_of_cards_name_a_law():
    package = FilePath(fpdask.__file__).parent
    # Mullins is left out, because it is also a keyword of `discover` and a key of the JSON.
    quoted = re.compile(r"""(?<!`)["'](prony|maxwell)["']""")
    naming = {
        path.relative_to(package).as_posix()
        for folder in ("materials", "experiments", "export", "results", "report", "database", "cli")
        for path in (package / folder).rglob("*.py")
        if quoted.search(path.read_text(encoding="utf-8")) and path.parent.name != "solvers"
    }
    assert naming == {f"materials/inelastic/{name}.py" for name in ("laws", "prony", "maxwell")}


def test_a_dashpot_in_shear_follows_its_closed_form():
    run = {"test": "simple_shear", "time": [0, 2, 5, 6], "stretch": [0, 1, 1, -0.5], "points": 3}
    (curve,) = fpdask.simulate(history(run), SPRING + Material("dashpot", eta=0.3)).curves
    rates = np.append(0, np.diff(curve.load) / np.diff(curve.time))
    assert curve.value == pytest.approx(curve.load + 0.3 * rates, abs=1e-12)


def test_damage_in_tension_follows_its_closed_form():
    run = {"stretch": [1, 2, 1.5, 2, 3, 2]}
    (curve,) = fpdask.simulate(history(run), SPRING + Material("damage", d=0.6, w=2)).curves
    peak = np.maximum.accumulate(0.5 * (curve.load**2 + 2 / curve.load - 3))
    expected = (curve.load - curve.load**-2) * (1 - 0.6 * (1 - np.exp(-peak / 2)))
    assert curve.value == pytest.approx(expected, abs=1e-12)


def test_a_new_law_is_built_stored_and_looked_up(tmp_path, monkeypatch):
    spec = history({"time": [0, 1, 2, 4], "stretch": [1, 1.3, 1.3, 1.1], "points": 8})
    models = [{"name": "neo_hooke + dashpot", "c10_1": 1.0, "eta_2": [0.1, 0.5, 2.0]}]
    fpdask.save_database(fpdask.build_database(spec | {"models": models}), tmp_path / "db.nc")
    truth = Material("neo_hooke + dashpot", c10_1=3, eta_2=1.5)
    found = fpdask.discover(fpdask.simulate(spec, truth), tmp_path / "db.nc")
    assert found.model == truth.model
    assert found.parameters == pytest.approx(truth.parameters, rel=1e-4)

    stored = model_to_table(resolve_model(truth.model))
    monkeypatch.delitem(LAWS, "dashpot")
    with pytest.raises(FpdaskError, match=r"'dashpot' has no energy.*Upgrade"):
        model_from_table(stored)


def test_a_result_keeps_and_describes_a_new_law(tmp_path):
    material = SPRING + Material("dashpot", eta=0.3) + Material("damage", d=0.6, w=2)
    elastic = fpdask.discover(measure(SPRING), models=["neo_hooke"])
    replace(elastic, material=material, unit="MPa").save(tmp_path / "result.json")
    table = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert table["branches"] == [{"kind": "dashpot", "eta": 0.3}]
    assert table["mullins"] == {"d": 0.6, "w": 2}
    assert table["instantaneous_modulus"] is None  # a dashpot is rigid under a sudden load
    loaded = Result.load(tmp_path / "result.json")
    assert loaded.material == material
    for shown in (" ".join(repr(loaded).split()), loaded._repr_html_()):
        assert f"{Dashpot.description} {Dashpot.formula}" in shown
        assert "0.3 MPa s" in shown
    assert instantaneous_modulus(SPRING + Material("damage", d=0.6, w=2), 1.0) == pytest.approx(1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_card_that_lacks_a_new_law_refuses_it_by_name(solver):
    with pytest.raises(FpdaskError, match=f"{solver} cannot express.*fpdask's dashpots"):
        fpdask.export(SPRING + Material("dashpot", eta=0.3), solver, bulk_modulus=1000)
