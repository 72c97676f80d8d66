"""Every Python snippet of the docs runs, as it is written.

A page's snippets run in order, in one namespace and one empty folder. `fpdask`, `np` and `xr` are
imported. If a snippet takes another name or a file for granted, supply it in `GIVEN`.
"""

import ast
import re
import shutil
import sys
import textwrap
from pathlib import Path

import distributed
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import fpdask
from fpdask import Material, build_database
from tests.samples import MATERIALS, measure

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^[ >]*(```+|~~~+)(.*)\n((?s:.*?))^[ >]*\1 *$", re.MULTILINE)
OTHER_LANGUAGES = {"bash", "console", "csv", "json", "sh", "text", "toml", "xml", "yaml"}
# The demo is built whole. A larger preset keeps this many values of each parameter.
LARGEST_WHOLE_PRESET, VALUES_KEPT = 2000, 4
DEMIRAY = Material("demiray", theta=6, alpha=2, theta_vol=2)


def snippets(text):
    """The Python blocks of a page, parsed, with the page's line numbers."""
    if re.search("```|~~~", FENCED.sub("", text)):
        raise ValueError("a block of code is not closed")
    for block in FENCED.finditer(text):
        language, line = block[2].strip(), text.count("\n", 0, block.start()) + 1
        if language == "python":
            yield ast.increment_lineno(ast.parse(textwrap.dedent(block[3])), line)
        elif language not in OTHER_LANGUAGES:
            raise ValueError(f"line {line}: mark the block as python, or as {OTHER_LANGUAGES}")


class _ShowExpressions(ast.NodeTransformer):
    """Pass the value of each bare expression to `show`, as a notebook would display it."""

    def visit_Expr(self, node):
        node.value = ast.Call(ast.Name("_show", ast.Load()), [node.value], [])
        return node


def show(value):
    """A lazy value may fail only once it is computed, and a wrong slice is merely empty."""
    if isinstance(value, tuple):
        for item in value:
            show(item)
    elif isinstance(value, xr.Dataset | xr.DataArray):
        assert all(value.compute().sizes.values()), "the selection is empty"


def run(text, filename, given):
    names = {"__name__": "__main__", "_show": show, "fpdask": fpdask, "np": np, "xr": xr} | given
    for tree in snippets(text):
        shown = ast.fix_missing_locations(_ShowExpressions().visit(tree))
        exec(compile(shown, filename, "exec"), names)


def build_thinned(spec, **options):
    """`build_database`, but with few values on each axis of a large preset.

    The real preset is read first, and only its own values are kept. So a model, a parameter or a
    value that it lacks is missing here too. Most of its values are as well: a snippet selects
    them with a slice, or by `method="nearest"`.
    """
    whole = build_database(spec, **options)
    if not isinstance(spec, str) or whole.sizes["entry"] <= LARGEST_WHOLE_PRESET:
        return whole
    labels = whole.drop_dims("component").coords.to_dataset().to_dataframe()
    tables = []
    for model, entries in labels.groupby("model", sort=False):
        table = {"name": model}
        for name, column in entries.drop(columns="model").dropna(axis="columns").items():
            values = np.unique(column)
            table[name] = np.unique(values[np.linspace(0, len(values) - 1, VALUES_KEPT, dtype=int)])
        tables.append(table)
    return build_database(spec, **options | {"models": tables})


class LocalClient(distributed.Client):
    """Whatever cluster a snippet asks for, it gets one worker in this process, on loopback."""

    def __init__(self, address=None, **options):
        loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        super().__init__(**options | loopback | {"processes": False, "n_workers": 1})


@pytest.fixture
def small_world(tmp_path, monkeypatch):
    """An empty folder, thinned presets, and no way to start a cluster on other machines."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fpdask, "build_database", build_thinned)
    monkeypatch.setattr("distributed.Client", LocalClient)
    monkeypatch.setattr("dask.distributed.Client", LocalClient)
    for launcher in ("dask_jobqueue", "dask_kubernetes", "dask_kubernetes.operator"):
        monkeypatch.setitem(sys.modules, launcher, None)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def stored_plate(tmp_path_factory):
    """What `fpdask build plate -o plate.nc` and `fpdask index` leave behind."""
    path = tmp_path_factory.mktemp("plate") / "plate.nc"
    fpdask.save_database(build_thinned("plate"), path)
    fpdask.build_index(path)
    return path


@pytest.fixture
def plate(stored_plate, small_world):
    """The file `plate.nc`, a measurement of the plate, and noisy fingerprints of it."""
    shutil.copytree(stored_plate.parent, ".", dirs_exist_ok=True)
    db, exact = fpdask.open_database("plate.nc"), fpdask.simulate("plate", DEMIRAY)
    clean = xr.DataArray(np.concatenate([curve.value for curve in exact.curves]), dims="component")
    is_force = db.kind == "force"
    peak = xr.where(is_force, abs(clean).where(is_force).max(), abs(clean).where(~is_force).max())
    levels = np.geomspace(0.001, 0.1, 5)
    normal = np.random.default_rng(0).normal(size=(len(levels), 4, clean.size))
    draws = xr.DataArray(normal, dims=("noise", "trial", "component"))
    queries = clean + 0.01 * peak * draws.isel(noise=0)
    return {
        "db": db,
        "measurement": fpdask.simulate("plate", DEMIRAY, noise=0.01, seed=0),
        "queries": queries,
        "fingerprints": queries,
        "clean": clean,
        "noise": xr.DataArray(levels, coords={"noise": levels}),
        "peak": peak,
        "draws": draws,
    }


@pytest.fixture
def lab_files(small_world):
    """Tensile tests as a machine writes them, of a piece 33 mm long and 12 mm² in section."""
    for seed, name in enumerate(["tension.csv", "a.txt", "b.txt"]):
        measurement = measure(MATERIALS["ogden"], tests=["uniaxial"], noise=0.005, seed=seed)
        curve = measurement.curves[0]
        rows = np.c_[33 * (curve.load - 1), 12 * curve.value]
        np.savetxt(name, rows, delimiter=",", header="Extension (mm),Load (N)", comments="")
    return {"measurement": measurement}


@pytest.fixture
def a_further_model(small_world):
    fpdask.save_database(build_database("plate", models=["yeoh"], samples=2), "yeoh/")
    return {}


# For each page, the fixtures that supply its files and return its names.
GIVEN = {
    "docs/api.md": ["lab_files"],
    "docs/databases.md": ["a_further_model"],
    "docs/discovery.md": ["plate"],
    "docs/lab-files.md": ["lab_files"],
    "docs/models.md": ["lab_files"],
    "docs/search.md": ["plate"],
    "docs/xarray.md": ["plate"],
}
PRINTS = {"docs/api.md": "*HYPERELASTIC"}
# Their Python needs what their shell commands leave, so test_tutorial.py runs both.
WALKS = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]


@pytest.mark.parametrize(
    "page", [page.relative_to(ROOT).as_posix() for page in PAGES if page not in WALKS]
)
def test_the_snippets_of_a_page_run(page, small_world, request, capsys):
    given = {}
    for fixture in GIVEN.get(page, []):
        given |= request.getfixturevalue(fixture)
    run((ROOT / page).read_text(encoding="utf-8"), ROOT / page, given)
    assert PRINTS.get(page, "") in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ('```python\nfpdask.grid(db, "demiray").sel(theta=5.05)\n```', KeyError),
        ('```python\nfpdask.grid(db, "demiray").sel(alpha=slice(20, 30))\n```', AssertionError),
        ('```python\nfpdask.build_database("plate", models=["ogdem"])\n```', fpdask.FpdaskError),
        ("- In a list:\n\n  ```python\n  db.stiffness\n  ```", AttributeError),
        ("```\nfpdask.discover()\n```", ValueError),
        ("```py\nfpdask.discover()\n```", ValueError),
        ("```python\nfpdask.discover()\n", ValueError),
    ],
)
def test_a_wrong_snippet_is_noticed(text, error, stored_plate, small_world):
    with pytest.raises(error):
        run(text, "page.md", {"db": fpdask.open_database(stored_plate)})
