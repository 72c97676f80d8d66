"""The examples, run as a user would."""

import runpy
from pathlib import Path

import nbformat
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return lambda name: runpy.run_path(ROOT / "examples" / name)


def test_lab_file_to_solver(run, capsys):
    result = run("lab_file_to_solver.py")["result"]
    assert result.model == "ogden + ogden"
    assert result.shear_modulus == pytest.approx(0.004 * 4.5**2 / 2 + 0.6 * 1.2**2 / 2, rel=0.02)
    assert "*HYPERELASTIC, OGDEN, N=2" in capsys.readouterr().out


def test_own_specimen(run):
    names = run("own_specimen.py")
    assert names["result"].parameters == pytest.approx(names["silicone"].parameters, rel=0.05)


def test_xarray_tour(run, tmp_path):
    shares = run("xarray_tour.py")["shares"]
    assert shares["model and alpha"][0] == 1 > shares["model and alpha"][-1]
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_notebook(run):
    notebook, names = nbformat.read(ROOT / "examples" / "posterior.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    with xr.set_options(display_style="html"):  # to put back what it sets
        for cell in notebook.cells:
            if cell.cell_type == "code":
                exec(cell.source, names)
    assert names["by_model"]["demiray"] > 0.99
    assert names["weighed"].sel(theta=0.3, alpha=1.5) > 1e-3


def test_indentation_map(run, tmp_path):
    modulus = run("indentation_map.py")["modulus"]
    assert modulus.isel(y=0, x=0) == pytest.approx(4, rel=0.05)
    assert modulus.sel(y=0.6, x=0.9, method="nearest") == pytest.approx(20, rel=0.03)
    assert modulus.isnull().sum() == 1 and (tmp_path / "gel-map.png").exists()
