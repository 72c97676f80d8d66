"""A result as JSON, as text and as a page."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Material, Model, Result
from fpdask.findings import Code, Finding, as_fields
from fpdask.materials.material import strain_energy
from fpdask.measurements.measurement import Reading
from tests.samples import MATERIALS, measure

FIXTURES = Path(__file__).parents[1] / "fixtures" / "result-format-1"
MARKUP = "<script>alert(1)</script>$\\x$\x1b[31m"


@pytest.fixture(scope="module")
def results():
    own = Model("own", "c * (I1**n - 3**n)", ranges={"c": 1, "n": [0.5, 1.5, 2]})
    noisy = measure(MATERIALS["ogden"] + MATERIALS["blatz_ko"], noise=0.01)
    pairs = {"experiment": {"kind": "homogeneous", "biaxial": [[1.1, 1.3], [1.5, 1.2], [2, 1]]}}
    plate = fpdask.simulate("demo", Material("neo_hooke", c10=2, theta_vol=1), noise=0.01, seed=0)
    return {
        "sum": fpdask.discover(noisy, terms=2, refine=True),
        "own": fpdask.discover(noisy, models=[own], top=2),
        "biaxial": fpdask.discover(fpdask.simulate(pairs, MATERIALS["gent"])),
        "plate": fpdask.discover(plate, fpdask.build_database("demo", models=["neo_hooke"])),
    }


@pytest.fixture(params=["sum", "own", "biaxial", "plate"])
def result(results, request):
    return results[request.param]


def test_a_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert (loaded.to_dict(), repr(loaded)) == (result.to_dict(), repr(result))
    assert loaded.material == result.material
    with pytest.raises(FpdaskError, match="already exists"):
        result.save(tmp_path / "result.json")


def test_the_energy_is_a_python_expression(result):
    stretches = np.array([1.6, 0.9, 0.75])
    l1, l2, l3 = isochoric = stretches / np.cbrt(stretches.prod())
    names = {"l1": l1, "l2": l2, "l3": l3, "J": stretches.prod(), "exp": np.exp, "log": np.log}
    names |= {"I1": np.sum(isochoric**2), "I2": np.sum(isochoric**-2)}
    assert eval(result.energy, names) == pytest.approx(strain_energy(result.material, stretches))


@pytest.mark.parametrize("name", ["homogeneous", "specimen"])
def test_format_1_opens_whole(name):
    stored = json.loads((FIXTURES / f"{name}.json").read_text())
    again = Result.load(FIXTURES / f"{name}.json").to_dict()
    assert stored.pop("format_version") == 1
    del stored["fpdask_version"]
    assert {key: again[key] for key in stored} == stored


def test_findings_are_stored_in_the_order_of_the_warnings(results, tmp_path):
    findings = [Finding("yield", "b"), Finding("untested", "a"), Finding("offset", "Untested: no")]
    replace(results["own"], **as_fields(findings)).save(path := tmp_path / "result.json")
    stored = json.loads(path.read_text())
    assert stored["warnings"] == ["b", "a", "Untested: no"]
    assert stored["findings"] == [{"code": f.code, "message": f.message} for f in findings]
    assert Result.load(path).findings == findings


def test_a_result_without_codes_keeps_its_untested_warnings_in_the_card(tmp_path, cli):
    stored = json.loads((FIXTURES / "homogeneous.json").read_text())
    stored |= {"model": "neo_hooke", "parameters": {"c10": 1.0}, "terms": None}
    stored["warnings"] = ["Poor fit.", "Untested: equibiaxial."]
    (path := tmp_path / "old.json").write_text(json.dumps(stored))
    result = Result.load(path)
    assert [finding.code for finding in result.findings] == ["other", "untested"]
    for card in (fpdask.export(result, "abaqus"), cli("export", path, "--format", "abaqus").out):
        assert "Untested: equibiaxial." in card
        assert "Poor fit" not in card


def test_every_code_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    documented = re.findall(r"^\| `(\w+)` \|", page.partition("## Findings")[2], re.MULTILINE)
    assert sorted(documented) == sorted(get_args(Code))


@pytest.mark.parametrize(
    ("text", "message"),
    [("[1]", "not an fpdask result"), ("{}", "lacks"), ('{"format_version": 99}', "Upgrade")],
)
def test_what_is_no_result_is_refused(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(FpdaskError, match=rf"a\.json.*{message}"):
        Result.load(tmp_path / "a.json")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_page_in_which_users_text_stays_text(result, tmp_path):
    result = replace(result, unit=MARKUP, warnings=[MARKUP], readings=[Reading(MARKUP, (MARKUP,))])
    result = replace(result, data=[replace(data, unit=MARKUP) for data in result.data])
    fpdask.write_report(result, tmp_path / "report.html", bulk_modulus=1000)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(page.sources) == (3 if result.specimen else 2)
    assert all(source.startswith("data:image/") for source in page.sources)
    assert all(words in page.text for words in ("W = ", "Drucker", "Solver card", MARKUP))
    assert "script" not in page.tags | Page(result._repr_html_()).tags
    assert "\x1b" not in repr(result)


def test_solvers_without_a_card_for_the_same_reason_share_a_paragraph(results, tmp_path):
    result = replace(results["biaxial"], material=MATERIALS["neo_hooke"], predictions=[])
    fpdask.write_report(replace(result, intervals={}), tmp_path / "report.html")
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "No card for calculix, febio, felupe, lsdyna: each of them needs a bulk modulus" in text
    assert "Add bulk_modulus=, in" in text


def test_the_plot_shows_the_data_and_the_residuals(results, tmp_path):
    figure = fpdask.plot_result(results["sum"], tmp_path / "fit.png")
    (curve, *_), (main, below, *_) = results["sum"].curves, figure.axes
    assert main.lines[0].get_ydata() == pytest.approx(curve.measured)
    assert below.lines[0].get_ydata() == pytest.approx(curve.measured - curve.predicted)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
