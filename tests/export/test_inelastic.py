"""Cards with a history: run in felupe, and read back by the other vendors' conventions."""

import numpy as np
import pytest

from fpdask import FpdaskError, Material, Model, export, simulate
from fpdask.export.cards import SOLVERS, expressible
from fpdask.materials.paths import Path
from fpdask.materials.response import stresses
from tests.export.decks import BULK, data_of, febio_card, felupe_card, values
from tests.samples import MATERIALS, history

RUBBER = Material("mooney_rivlin", c10=0.3, c01=0.1)
PRONY = Material("prony", g=0.5, tau=0.2) + Material("prony", g=0.25, tau=30)
MAXWELL = Material("maxwell", mu=0.8, tau=2) + Material("maxwell", mu=0.3, tau=9)
MULLINS = Material("mullins", r=2.5, m=0.4, beta=0.15)
COMPONENTS = [(0, 0), (1, 1), (0, 1)]


def cycle(steps):
    """Tension with shear for a second, and most of the way back in another."""
    time = np.linspace(0, 2, steps + 1)
    load = np.interp(time, [0, 1, 2], [0, 1, 0.3])
    gradients = Path.of_mode("uniaxial", 1 + load).gradients
    gradients[0, 1] = 0.7 * load
    return Path(gradients, time)


def run_felupe(umat, path):
    state, found = np.zeros((*umat.x[-1].shape, 1, 1)), []
    for gradient in np.moveaxis(path.gradients, -1, 0)[1:]:
        piola, state = umat.gradient([gradient[..., None, None], state])
        cauchy = piola[..., 0, 0] @ gradient.T
        found.append([cauchy[i, j] - (i == j) * cauchy[2, 2] for i, j in COMPONENTS])
    return np.transpose(found)


def words(material):
    """The comments of the card for Abaqus, as one line."""
    return export(material, "abaqus").replace("\n** ", " ")


@pytest.mark.parametrize("softening", [MULLINS, Material("mullins", r=1, m=0, beta=0.5)])
def test_felupe_softens_as_we_do(softening, tmp_path):
    material, path = MATERIALS["ogden"] + MATERIALS["carroll"] + softening, cycle(10)
    expected = np.array(stresses(material, path, COMPONENTS))[:, 1:]
    found = run_felupe(felupe_card(material, tmp_path)["umat"], path)
    assert found == pytest.approx(expected, rel=1e-4)


def test_felupe_softens_an_energy_that_is_not_zero_at_rest(tmp_path):
    material = Material(Model("own", "c * exp(b * I1)"), c=2, b=0.2) + MULLINS
    expected = np.array(stresses(material, cycle(10), COMPONENTS))[:, 1:]
    found = run_felupe(felupe_card(material, tmp_path)["umat"], cycle(10))
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("material", [RUBBER + MAXWELL, RUBBER + MAXWELL + MULLINS])
def test_felupe_s_branches_converge_to_ours(material, tmp_path):
    """Its steps are of first order, so three step sizes are extrapolated to zero."""
    stepping = felupe_card(material, tmp_path)["stepping"]
    coarse, middle, fine = (
        run_felupe(stepping(2 / n), cycle(n))[:, n // 4 - 1 :: n // 4] for n in (40, 80, 160)
    )
    expected = np.array(stresses(material, cycle(2000), COMPONENTS))[:, 500::500]
    assert (coarse - 6 * middle + 8 * fine) / 3 == pytest.approx(expected, rel=1e-4)


def test_felupe_solves_a_body_with_the_card(tmp_path):
    import felupe

    umat = felupe_card(RUBBER + MAXWELL + MULLINS, tmp_path)["umat"]
    field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube(n=2)), dim=3)])
    boundaries = felupe.dof.uniaxial(field, clamped=False, return_loadcase=False)
    solid = felupe.SolidBody(umat, field)
    step = felupe.Step([solid], ramp={boundaries["move"]: [0.2, 0.4, 0.2]}, boundaries=boundaries)
    curve = felupe.CharacteristicCurve([step], boundary=boundaries["move"])
    curve.evaluate(verbose=False)
    loading, peak, unloading = np.array(curve.y)[:, 0]
    assert 0 < unloading < loading < peak


def test_abaqus_takes_long_term_constants_and_shares_of_the_instantaneous():
    lines, numbers = data_of(export(RUBBER + PRONY, "abaqus"), "**")
    assert lines[1:4:2] == [
        "*HYPERELASTIC, MOONEY-RIVLIN, MODULI=LONG TERM",
        "*VISCOELASTIC, TIME=PRONY",
    ]
    assert (numbers, len(lines)) == ([0.3, 0.1, 0, 0.5, 0, 0.2, 0.25, 0, 30], 6)


def test_ansys_takes_instantaneous_constants_and_the_same_bulk_modulus():
    lines, numbers = data_of(export(RUBBER + PRONY, "ansys", bulk_modulus=BULK), "!")
    assert lines[::2] == ["TB,HYPER,1,,2,MOONEY", "TB,PRONY,1,,2,SHEAR"]
    assert numbers == [1.2, 0.4, 0.1, 0.5, 0.2, 0.25, 30]


def test_abaqus_says_what_a_static_step_uses():
    assert "*STATIC step uses the instantaneous moduli, 4 times" in words(RUBBER + PRONY)


def test_abaqus_takes_branches_with_softening_and_says_what_is_unconfirmed():
    material = RUBBER + PRONY + MULLINS
    lines, numbers = data_of(export(material, "abaqus"), "**")
    assert [line.split(",")[0] for line in lines if line.startswith("*")] == [
        *("*MATERIAL", "*HYPERELASTIC", "*VISCOELASTIC", "*MULLINS EFFECT")
    ]
    assert numbers == [0.3, 0.1, 0, 0.5, 0, 0.2, 0.25, 0, 30, 2.5, 0.4, 0.15]
    assert "not confirmed" in words(material) and "m would be 1.6" in words(material)
    assert "not confirmed" not in words(RUBBER + MULLINS)


def test_ansys_s_verification_case_vm234():
    """A rubber block in growing cycles of strain, for which Ansys prints two Cauchy stresses."""
    ogden = [(6.3e5, 1.3), (1200, 5), (-1e4, -2)]  # Ansys's mu and alpha, in the long term
    material = Material("prony", g=1 / 3, tau=0.4) + Material("prony", g=1 / 3, tau=0.2)
    for mu, alpha in ogden:
        material += Material("ogden", theta=mu / alpha, alpha=alpha)
    time = np.arange(201) / 10
    amplitude = 0.1 * np.ceil(time / 4) * (time <= 16)
    stretch = 1 + amplitude * np.sin(np.pi * time / 2)
    run = {"time": time.tolist(), "stretch": stretch.tolist(), "points": 1}
    [curve] = simulate(history(run), material).curves
    at_16, at_20 = np.interp([16, 20], curve.time, curve.value * curve.load)
    assert at_16 == pytest.approx(599_388.9, rel=1e-4)
    assert at_20 == pytest.approx(17.7, abs=0.05)

    lines, numbers = data_of(export(material, "ansys"), "!")
    assert [lines[0], lines[3]] == ["TB,HYPER,1,,3,OGDEN", "TB,PRONY,1,,2,SHEAR"]
    instantaneous = [value for mu, alpha in ogden for value in (3 * mu, alpha)]
    assert numbers == pytest.approx([*instantaneous, 0, 0, 0, 1 / 3, 0.4, 1 / 3, 0.2])


def test_febio_takes_shares_of_the_long_term_stiffness():
    element = febio_card(RUBBER + PRONY)
    series = {"g1": 2, "t1": 0.2, "g2": 1, "t2": 30, "k": BULK, "pressure_model": 2}
    assert (element.get("type"), values(element)) == ("uncoupled viscoelastic", series)
    assert values(element.find("elastic")) == {"c1": 0.3, "c2": 0.1}


@pytest.mark.parametrize(
    ("solver", "comment", "keyword"),
    [("abaqus", "**", "*MULLINS EFFECT"), ("ansys", "!", "TB,CDM,1,,3,PSE2")],
)
def test_mullins_is_r_m_beta(solver, comment, keyword):
    lines, numbers = data_of(export(RUBBER + MULLINS, solver), comment)
    assert (lines[-2], numbers) == (keyword, [0.3, 0.1, 0, 2.5, 0.4, 0.15])


@pytest.mark.parametrize(
    ("laws", "solvers"),
    [
        (PRONY, "abaqus ansys febio"),
        (sum([Material("prony", g=0.1, tau=i) for i in range(1, 6)], PRONY), "abaqus ansys"),
        (MAXWELL, "felupe"),
        (MULLINS, "abaqus ansys felupe"),
        (MAXWELL + MULLINS, "felupe"),
        (PRONY + MULLINS, "abaqus"),
        (PRONY + MAXWELL, ""),
        (MULLINS + MULLINS, ""),
        (Material("prony", g=0, tau=1), " ".join(SOLVERS)),
    ],
)
def test_no_history_is_dropped_in_silence(laws, solvers):
    for solver in SOLVERS:
        assert expressible(RUBBER + laws, solver) == (solver in solvers.split())
        if solver not in solvers.split():
            with pytest.raises(FpdaskError, match=f'(Prony|Maxwell|Mullins).*solver="{solver}"'):
                export(RUBBER + laws, solver, bulk_modulus=1000)


def test_a_series_that_leaves_no_stiffness_is_refused():
    with pytest.raises(FpdaskError, match="less than 1"):
        export(RUBBER + PRONY + PRONY, "abaqus")
