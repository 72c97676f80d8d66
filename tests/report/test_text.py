"""How a result reads: its formula, its warnings and its tables."""

import re
from dataclasses import replace

import numpy as np
import pytest

import fpdask
from fpdask import Material
from fpdask.findings import Finding, as_fields
from fpdask.materials.energies.catalogue import FIBRE_MODELS
from fpdask.report.formulas import symbolic_energy
from fpdask.report.joined_warnings import joined_warnings
from fpdask.report.text import energy_html
from fpdask.results.records import Candidate
from tests.samples import MATERIALS, measure

NEO_HOOKE = MATERIALS["neo_hooke"]
SUMS = [
    *MATERIALS.values(),
    *(
        NEO_HOOKE + Material(model, **dict.fromkeys(model.parameters, 0.3))
        for model in FIBRE_MODELS.values()
    ),
    Material("yeoh", c10=0, c20=0.1, c30=0, theta_vol=3) + MATERIALS["gent"],
    NEO_HOOKE + Material("pair_fung", k1=1, k2=2, kappa=0, angle=0),
    Material("hyperfoam", mu=2, alpha=8, nu=0) + Material("hyperfoam", mu=1, alpha=-3, nu=0.1),
]


@pytest.fixture(scope="module")
def result():
    return fpdask.discover(
        measure(MATERIALS["gent"], tests=["uniaxial"], noise=0.01), models="gent"
    )


def with_material(result, material):
    return replace(result, material=material, alternatives=[], intervals={})


@pytest.mark.parametrize("material", SUMS, ids=lambda material: material.model)
def test_the_symbols_with_the_parameters_give_the_energy(material):
    names = {"I1": 3.4, "I2": 3.5, "l1": 1.3, "l2": 0.9, "l3": 0.8, "J": 1.1, "I8_12": 0.2}
    names |= {"I4_1": 1.3, "I4_2": 1.2, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
    names["pos"] = lambda x: max(x, 0)
    energy, values = symbolic_energy(material), names | material.parameters
    values |= {symbol: eval(part, values) for symbol, part in energy.abbreviations.items()}
    assert sum(eval(t, values) for t in energy.terms) == pytest.approx(eval(material.energy, names))
    assert not re.search(r"\d\.\d\d", " ".join(energy.terms))


def test_the_heading_has_symbols_and_the_branches(result):
    laws = Material("prony", g=0.5, tau=3) + Material("mullins", r=2, m=0.3, beta=0.1)
    viscous = with_material(result, NEO_HOOKE + laws)
    assert repr(viscous).splitlines()[1:4] == [
        "W = c10_1 * (I1 - 3)  (long-term, undamaged)",
        "Prony branch: g_2 = 0.5, tau_2 = 3 s",
        "Mullins: r_3 = 2, m_3 = 0.3, beta_3 = 0.1",
    ]
    assert "<i>τ</i><sub>2</sub> = 3 s" in energy_html(viscous)


def test_an_angle_of_rounding_error_is_zero(result):
    material = NEO_HOOKE + Material("fibre_exp", k1=1, k2=2, kappa=0, angle=-4.5e-11)
    fibres = with_material(result, material)
    text = repr(replace(fibres, top=[Candidate(material, 1, 1)]))
    assert re.search(r"angle_2 +0°", text) and "a_1 = (1, 0, 0)" in text and "angle=0" in text
    assert "along 1, 0, 0," in fpdask.export(fibres, "abaqus")


def test_stability_appears_once_also_without_predictions(result):
    for each in (result, replace(result, predictions=[])):
        text = repr(each)
        assert text.count("stable for") == 1 and text.count("locks at") == len(result.stability)


def test_like_warnings_are_joined_and_the_gravest_comes_first():
    findings = [
        Finding("tied", "Others fit as well."),
        Finding("offset", "a.csv: A zero of 2 N was taken off. Check it."),
        Finding("offset", "b.csv: A zero of 3 N was taken off. Check it."),
        Finding("offset", "b.csv: Slack was found. Look at the plot."),
        Finding("poor_fit", "The fit is poor."),
        Finding("relaxation", "The stress relaxes. Fit the whole record."),
        Finding("hysteresis", "Work is lost. Fit the whole record."),
    ]
    assert joined_warnings(findings) == [
        "Work is lost. The stress relaxes. Fit the whole record.",
        "The fit is poor.",
        "a.csv and b.csv: A zero of 2 and 3 N was taken off. Check it.",
        "b.csv: Slack was found. Look at the plot.",
        "Others fit as well.",
    ]


def test_joining_loses_no_word():
    random, words = np.random.default_rng(0), ["a", "b,", "c.", "d:", "e", "and", "f", "1.5"]
    for _ in range(300):
        messages = [" ".join(random.choice(words, random.integers(0, 5))) for _ in range(3)]
        said = " ".join(joined_warnings([Finding("other", message) for message in messages]))
        assert set(re.findall(r"\w+", " ".join(messages))) <= set(re.findall(r"\w+", said))


def test_the_report_has_the_nearest_card_for_each_solver_that_lacks_the_winner(result, tmp_path):
    modes = ("equibiaxial", "compression")
    findings = [Finding("untested", f"Untested: {mode}. It is uncertain.") for mode in modes]
    result = replace(result, **as_fields(findings))
    fpdask.write_report(result, tmp_path / "report.html", bulk_modulus=500)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    nearest = [f"{solver}: the nearest material" for solver in ("abaqus", "calculix", "lsdyna")]
    assert re.findall("<h3>(.*?)</h3>", page) == ["ansys", "febio", "felupe", *nearest]
    assert "<p>Untested: equibiaxial and compression. It is uncertain.</p>" in page
