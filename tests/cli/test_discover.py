"""The commands from a measurement to a solver card."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.samples import MATERIALS, measure

OWN_MODEL = """
[experiment]
kind = "specimen"
shape = { name = "plate_with_hole", refinement = 0.4 }
state = "plane_stress"
loads = [0.2, 0.4]

[[models]]
name = "power_law"
energy = "mu / n * ((I1 / 3)**n - 1)"
mu = 1.0
n = { from = 1.0, to = 3.0, count = 21 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measure(MATERIALS["ogden"]).to_csv("test.csv")


def in_a_new_process(*words):
    """The output of a command, and the packages that it has imported."""
    script = "import sys; from fpdask.cli import main; main(); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True)
    output, modules = done.stdout.splitlines()
    return json.loads(output), set(modules.split())


def test_json_has_the_promised_keys_and_a_look_up_stays_light():
    result, imported = in_a_new_process("discover", "test.csv", "--json")
    assert result["terms"] == [{"model": "ogden", "parameters": result["parameters"]}]
    assert {"energy", "score", "r2", "r2_by_test", "warnings"} <= set(result)
    assert len(result["alternatives"]) == 10
    assert set(result["data"][0]) == {"test", "points", "min", "max", "peak", "unit"}
    assert not imported & {"numba", "skfem", "distributed", "matplotlib"}


def test_own_model_goes_through_workers_to_a_process_that_has_never_seen_it(cli, tmp_path):
    (tmp_path / "own.toml").write_text(OWN_MODEL)
    assert cli("build", "own.toml", "-o", "own.nc", "--workers", 1).status == 0
    material = ["--model", "power_law", "--set", "mu=0.7", "--set", "n=2.2"]
    cli("simulate", "own.toml", *material, "-o", "plate.csv")
    (tmp_path / "own.toml").unlink()
    result, imported = in_a_new_process("discover", "plate.csv", "--db", "own.nc", "--json")
    assert result["parameters"] == pytest.approx({"mu": 0.7, "n": 2.2})
    assert not imported & {"numba", "skfem", "distributed", "matplotlib"}


def test_from_a_file_to_a_card_a_plot_and_a_report(cli, tmp_path):
    outputs = ["--json", "--plot", "fit.svg", "--report", "fit.html"]
    found = cli("discover", "test.csv", "--refine", "--for", "calculix", *outputs)
    (tmp_path / "result.json").write_text(found.out, encoding="utf-16")  # as PowerShell's > does
    assert "--bulk-modulus" in cli("export", "result.json", "--format", "calculix").err
    card = cli("export", "result.json", "--format", "calculix", "--bulk-modulus", 400)
    assert "*HYPERELASTIC, OGDEN, N=1" in card.out
    assert "<svg" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
    assert "ogden" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "already exists" in cli("discover", "test.csv", *outputs).err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("discover lost.csv", "lost.csv: cannot read it"),
        ("discover torsion=test.csv", "unknown test"),
        ("discover test.csv --models ogdn", "ogden"),
        ("discover test.csv --db test.csv", "test.csv"),
        ("discover test.csv --plot fit.docx", ".png"),
        ("discover test.csv --terms many", "auto"),
        ("discover test.csv --area -1", "area"),
        ("export test.csv --format abaqus", "not an fpdask result"),
        ("simulate paper-plate --model neo_hooke --set c10=1", "theta_vol"),
        ("simulate paper-homogeneous --model neo_hooke --set c10=1 -o test.csv", "already exists"),
    ],
)
def test_a_mistake_ends_with_status_2_and_no_result(cli, words, message):
    done = cli(*words.split())
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_the_demo_finds_its_material(cli):
    done = cli("demo", "-o", "demo.nc")
    assert done.status == 0
    assert "Model: demiray" in done.out
    assert cli("info", "demo.nc", "--verify").status == 0


@pytest.mark.parametrize("prefix", ["", "uniaxial="])
def test_a_netcdf_file_in_place_of_a_table_is_told_its_place(cli, prefix):
    gel = Path(__file__).parents[2] / "examples" / "data" / "gel_map.nc"
    ran = cli("discover", f"{prefix}{gel}")
    assert ran.status == 2 and "indentation=gel_map.nc" in ran.err and "--db" in ran.err
