"""The button and the indentation, against another solver's curves and against linear theory."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material
from fpdask.experiments.solver.body import Body
from fpdask.experiments.solver.continuation import advance
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.axisymmetric import Button, Indentation
from fpdask.experiments.specimen.graded_meshes import set_up
from fpdask.experiments.specimen.section import section_of
from fpdask.materials.energies.catalogue import BUILT_IN, HYPERFOAM
from tests.experiments.specimen.layer_theory import punch_stiffness, sphere_depth_and_force

NEO_HOOKE, OGDEN = BUILT_IN["neo_hooke"], BUILT_IN["ogden"]
BUTTON = {"diameter": 29, "height": 12.5}
PUNCH = {"radius": 2, "thickness": 4, "tip": "flat"}
# The curves in reference/ are felupe 11.3's, on meshes of nine-node cells, and are good to 0.2 %.
REFERENCES = {
    "sphere_thick_neo_hooke": {"radius": 2.5, "thickness": 5},
    "sphere_thin_neo_hooke": {"radius": 2.5, "thickness": 1.25},
    "punch_rounded_neo_hooke": PUNCH | {"fillet": 0.4},
    "punch_glued_neo_hooke": PUNCH | {"contact": "sticking"},
    "punch_glued_ogden": PUNCH | {"contact": "sticking"},
    "button_neo_hooke": BUTTON,
    "poker_chip_neo_hooke": {"diameter": 20, "height": 2},
}


def table(loads, **sizes):
    name = "button" if {"diameter", "height"} & set(sizes) else "indentation"
    return {"kind": "specimen", "shape": {"name": name, **sizes}, "loads": list(loads)}


def specimen(loads, **sizes):
    return fpdask.load_spec({"experiment": table(loads, **sizes)}).experiment


def forces(body, poisson=0.5):
    """Those of a neo-Hookean solid with a shear modulus of 1."""
    bulk = {} if poisson == 0.5 else {"theta_vol": (1 + poisson) / (3 - 6 * poisson)}
    return body.simulate(NEO_HOOKE, {"c10": 0.5, **bulk})[0]


def reference_material(name):
    if "ogden" in name:
        return Material("ogden", theta=0.00213, alpha=5.3)
    return Material("neo_hooke", c10=0.0137, **({"theta_vol": 4.3} if "poker" in name else {}))


@pytest.mark.parametrize(("name", "sizes"), REFERENCES.items())
def test_the_reference_curves_are_met(name, sizes):
    path = Path(__file__).with_name("reference") / f"{name}.csv"
    loads, expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    spec = {"experiment": table(loads, **sizes)}
    (curve,) = fpdask.simulate(spec, reference_material(name)).curves
    assert curve.quantity == "force"
    assert curve.value == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("poisson", [0.5, 0.2])
def test_an_endless_body_follows_hertz_and_sneddon(poisson):
    depths = np.array([1e-5, 3e-5, 1e-4])
    hertz = 8 / (3 * (1 - poisson)) * np.sqrt(2) * depths**1.5
    assert forces(specimen(depths, radius=2), poisson) == pytest.approx(hertz, rel=0.005)
    punch = specimen(depths * 10, radius=2, tip="flat")
    assert forces(punch, poisson) == pytest.approx(8 / (1 - poisson) * punch.loads, rel=0.005)


@pytest.mark.parametrize("poisson", [0.5, 0.3])
@pytest.mark.parametrize("thickness", [0.5, 3.0])
def test_a_layer_follows_hayes(thickness, poisson):
    punch = specimen([1e-3 * thickness], radius=1, thickness=thickness, tip="flat")
    expected = punch_stiffness(1, thickness, poisson) * punch.loads
    assert forces(punch, poisson) == pytest.approx(expected, rel=0.005)

    depths, expected = np.transpose(
        [sphere_depth_and_force(10, thickness, poisson, contact) for contact in (0.1, 0.15, 0.2)]
    )
    sphere = specimen(depths, radius=10, thickness=thickness)
    assert forces(sphere, poisson) == pytest.approx(expected, rel=0.01)


def test_a_punch_that_sticks_follows_mossakovskii():
    # Without lateral contraction it is ln 3 times as stiff as a frictionless one.
    for fillet in (0, 0.02):
        punch = {"radius": 1, "tip": "flat", "fillet": fillet}
        stuck, free = (specimen([1e-3], **punch, contact=c) for c in ("sticking", "frictionless"))
        assert forces(stuck, 0.0) / forces(free, 0.0) == pytest.approx(np.log(3), rel=0.003)


def test_a_sphere_that_sticks_is_stiffer_whatever_loads_it_is_asked_for():
    sizes = {"radius": 1, "thickness": 0.5}
    alone = forces(specimen([0.2], **sizes, contact="sticking"))
    among_others = forces(specimen([0.2, 0.05 * (1 + 1e-15), 0.13], **sizes, contact="sticking"))
    assert among_others[0] == pytest.approx(alone[0], rel=1e-8)
    assert 1.25 < alone / forces(specimen([0.2], **sizes)) < 1.4


def test_the_force_on_a_sphere_that_sticks_is_smooth_in_the_parameters():
    body, alphas = (
        specimen([0.2], radius=1, thickness=0.5, contact="sticking"),
        np.linspace(3, 5, 16),
    )
    logs = np.log(body.simulate(OGDEN, {"theta": alphas**-2, "alpha": alphas})[:, 0])
    assert np.abs(logs - np.polyval(np.polyfit(alphas, logs, 3), alphas)).max() < 2e-4


def test_a_side_that_sticks_to_the_platens_stays_where_it_lands():
    free = specimen([5.0, 6.0], **BUTTON)
    stuck, rubber = (
        replace(free, tool=replace(free.tool, sticks=True)),
        Material("neo_hooke", c10=1),
    )
    first_to_land = free.tool.nodes[-2]
    slides = [np.ptp(body.fields(rubber)[:, first_to_land, 0]) for body in (stuck, free)]
    assert slides[0] < 1e-9 < 0.05 < slides[1]


def test_a_button_is_as_stiff_in_tension_and_a_thin_one_shows_the_bulk_modulus():
    pulled, pressed = forces(specimen([-1e-4, 1e-4], **BUTTON))
    assert -pulled == pytest.approx(pressed, rel=1e-3)
    chip = specimen([-1e-5], diameter=40, height=1)
    stress = -chip.simulate(NEO_HOOKE, {"c10": 0.5, "theta_vol": 5.0})[0] / (np.pi * 400)
    assert 0.85 < stress / (1e-5 * (10 + 4 / 3)) < 1  # that of a confined layer, less at its rim


@pytest.mark.parametrize(
    "sizes", [{"radius": 1}, {"radius": 1, "thickness": 1, "contact": "sticking"}, BUTTON]
)
def test_forces_scale_with_size_and_stiffness(sizes):
    body = specimen([0.1, 0.4], **sizes)
    small = body.scaled(length=1e-3 * body.length)
    assert small.force_factor(body) == pytest.approx(1e-6)
    expected = 1e-6 * 1e-5 * body.simulate(OGDEN, {"theta": 10.0, "alpha": 6.0})
    found = small.simulate(OGDEN, {"theta": 1e-4, "alpha": 6.0})
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_material_that_stiffens_a_millionfold_keeps_its_volume_and_stays_outside():
    body, material = specimen([0.3], radius=1, thickness=0.5), {"theta": 1.0, "alpha": -15.0}
    section = section_of(body, Material("ogden", **material), 0.3)

    def volume(cells):
        x, y = cells[: len(cells) // 2].T
        next_x, next_y = np.roll(x, -1, axis=0), np.roll(y, -1, axis=0)
        return ((x * next_y - next_x * y) * (x + next_x)).sum() * np.pi / 3

    displaced = np.pi * 0.3**2 * (1 - 0.1)
    assert abs(volume(section.cells) - volume(section.cells_at_rest)) < 0.02 * displaced
    assert np.linalg.norm(section.cells - (0, 0.7), axis=-1).min() == pytest.approx(1, abs=1e-9)
    assert section.tools[0][:, 1].min() == pytest.approx(-0.3)
    fine = replace(body, **set_up(body.shape, body.loads, refinement=2)._asdict())
    assert body.simulate(OGDEN, material) == pytest.approx(fine.simulate(OGDEN, material), rel=0.01)


def test_a_wrong_answer_is_flagged_and_spoils_no_other():
    # The second evades its strain by the volume of single points, and would be 9 % too soft.
    button, values = specimen([0.6], diameter=2.3, height=1), {"theta": 1.0, "alpha": [2.0, 15.0]}
    assert np.isnan(button.simulate(OGDEN, values)[:, 0]).tolist() == [False, True]

    # With its nodes this far apart, the surface cuts through the punch's edge between two of them.
    punch = specimen([0.3], radius=1, tip="flat", fillet=0.2)
    sparse = replace(punch, tool=replace(punch.tool, nodes=punch.tool.nodes[::12]))
    assert np.isfinite(forces(punch)).all()
    assert np.isnan(forces(sparse)).all()


def test_an_endless_body_needs_a_modulus_at_rest():
    model, values = BUILT_IN["holzapfel"], {"theta": 1.0, "alpha": 1.0}
    assert np.isnan(specimen([0.02], radius=1).simulate(model, values)).all()
    assert specimen([0.02], radius=1, thickness=0.2).simulate(model, values) > 0


def test_a_locked_material_is_given_up_after_little_work(monkeypatch):
    counts, minimise = [], Body.minimise

    def counted(body, *arguments):
        results = minimise(body, *arguments)
        counts.append(results.factorisations.max())
        return results

    monkeypatch.setattr(Body, "minimise", counted)
    found = specimen([0.25, 0.5], diameter=1, height=1).simulate(
        BUILT_IN["gent"], {"theta": 1.0, "alpha": [0.05, 2.0]}
    )
    assert np.isnan(found[:, 0]).tolist() == [False, True]
    assert sum(counts) < 200


def test_the_tangent_is_that_of_the_forces_and_the_constraints():
    problem = specimen([0.3], radius=1, thickness=1).problem
    body, values = Body(problem, HYPERFOAM), np.array([[1.0, 5.0, 0.3]])
    rates = body.layout.elastic_field[None]
    solved = advance(body, values, 0 * rates, rates, 0.3).fields
    field = solved * (1 + 1e-6 * np.random.default_rng(0).normal(size=solved.shape))
    before, _ = body.forces_and_energies(values, field)
    steps, is_definite = body.newton_steps(values, field, before)
    after, _ = body.forces_and_energies(values, field + steps)
    is_equation = np.ones(field.size, bool)
    is_equation[body.layout.fixed] = False
    left = after[0, is_equation]
    assert is_definite.all()
    assert np.abs(left).max() < 1e-3 * np.abs(before[0, is_equation]).max()


def test_entries_from_their_neighbours_equal_those_from_rest(monkeypatch):
    shares, correct = [], Body.correct

    def watched(body, *arguments, **options):
        corrected = correct(body, *arguments, **options)
        shares.extend(corrected.converged)
        return corrected

    monkeypatch.setattr(Body, "correct", watched)
    body, alphas = specimen([-0.1, 0.15, 0.3], diameter=1, height=1), np.linspace(1, 9, 80)
    found = body.simulate(OGDEN, {"theta": 1.0, "alpha": alphas})
    assert np.mean(shares) > 0.9
    cold = body.simulate(OGDEN, {"theta": 1.0, "alpha": alphas[3::10]})
    np.testing.assert_allclose(found[3::10], cold, rtol=1e-7)


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        (table([1], diameter=29), "height is missing"),
        (table([1], thickness=2), "radius is missing"),
        (table([1], radius=-2), "above zero"),
        (table([1], diameter=29, height=0.1), "range that converges, which is 0.025 to 4 "),
        (table([0.01], radius=1, thickness=0.01), "which is 0.05 to 1000 "),
        (table([0.01], **PUNCH, fillet=3), "which is 0.04 to 1.8 "),
        (table([1], radius=1, fillet=0.1), "a sphere has no fillet"),
        (table([1], radius=1, tip="cone"), "sphere, flat"),
        (table([1], radius=1, diameter=2), "unknown size of the button"),
        (table([8], **BUTTON), "travel of 8 is past .* -6.25 to 7.5 "),
        (table([-0.1, 1], radius=1), "travel of -0.1 is past .* 0 to 1.7 "),
        ({"kind": "specimen", "shape": {"name": "button", **BUTTON}}, "lacks loads.* -6.25 to 7.5"),
        (table([1], **BUTTON) | {"markers": [[1, 1]]}, "takes no markers"),
        (table([1], radius=1) | {"thickness": 5}, "takes no thickness"),
        (table([1], radius=1) | {"mesh": "own.msh"}, "takes no mesh"),
        (table([1], radius=1) | {"state": "plane_strain"}, "always has state"),
    ],
)
def test_a_mistake_is_refused(experiment, message):
    with pytest.raises(FpdaskError, match=message):
        fpdask.load_spec({"experiment": experiment})


def test_what_a_shape_cannot_do_is_refused():
    spec = {"experiment": table([1], **BUTTON)}
    fibres = Material("gasser_ogden_holzapfel", c10=1, k1=1, k2=1, kappa=0, angle=30)
    with pytest.raises(FpdaskError, match="has fibres"):
        fpdask.simulate(spec, fibres)
    with pytest.raises(FpdaskError, match="no camera"):
        fpdask.simulate(spec, Material("neo_hooke", c10=1), field=True)
    with pytest.raises(FpdaskError, match="takes no `thickness=`"):
        specimen([1], **BUTTON).scaled(thickness=2)
    with pytest.raises(FpdaskError, match="past the range"):
        specimen([1], **BUTTON).with_loads(np.array([9.0]))


@pytest.mark.parametrize("shape", [Button(29, 12.5), Indentation(2, None, "flat", 0.4, "sticking")])
def test_a_shape_survives_its_table(shape):
    sizes = {key: value for key, value in vars(shape).items() if value is not None}
    made = specimen([0.1, 0.5], **sizes)
    again = Specimen.from_table(json.loads(json.dumps(made.to_table())), None)
    assert again.shape == shape
    assert np.array_equal(again.with_loads(np.array([0.5, 0.3])).points, made.points)


def test_a_stored_database_gives_the_material_of_a_larger_button(tmp_path):
    models = [{"name": "ogden", "theta": 1, "alpha": [2, 5, 8], "theta_vol": [30, 300]}]
    spec = {"experiment": table([-0.1, 0.1, 0.2, 0.3], diameter=1, height=1), "models": models}
    fpdask.save_database(fpdask.build_database(spec).compute(), tmp_path / "db.nc")
    db = fpdask.open_database(tmp_path / "db.nc")
    assert db.attrs["fpdask_format"] == 2

    truth = Material("ogden", theta=0.02, alpha=5, theta_vol=0.6)
    larger = {"experiment": table([-2, 2, 4, 6], diameter=20, height=20)}
    result = fpdask.discover(fpdask.simulate(larger, truth), db, length=20, select="score")
    assert result.material.parameters == pytest.approx(truth.parameters, rel=1e-6)
    assert result.specimen.shape == Button(20, 20)


def test_reading_a_shape_loads_no_solver():
    script = f"""
import sys
from fpdask.experiments.specimen import Specimen
body = Specimen.from_table({table([0.5], radius=1)}, None)
assert len(body.components) == 1 and body.effort > 1 and "sphere" in str(body)
assert not {{"numba", "skfem", "scipy.sparse"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
