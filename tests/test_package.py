"""The shape of the package, and its documentation."""

import argparse
import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import fpdask

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = ["cli", "report", "discovery", "results", "export", "measurements", "search", "database"]
LAYERS += ["cluster", "experiments", "materials"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "fpdask").glob("*/**/*.py")
}


def imported_by(module):
    nodes = ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8")))
    pairs = [(n.module, a.name) for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names]
    names = {f"{home}.{name}" if f"{home}.{name}" in MODULES else home for home, name in pairs}
    return names & set(MODULES)


def test_imports_run_down_the_layers_and_never_in_a_circle():
    graph = {module: imported_by(module) for module in MODULES}
    depth = {module: LAYERS.index(module.split(".")[1]) for module in MODULES}
    assert not [(a, b) for a in graph for b in graph[a] if depth[b] < depth[a]]
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("name", fpdask.__all__)
def test_each_public_name_is_documented(name):
    assert getattr(fpdask, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "command", ["demo", "discover", "export", "simulate", "build", "index", "info"]
)
def test_each_flag_is_documented(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"fpdask.cli.{command}").add_arguments(parser)
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    flags = set(re.findall(r"(?<=[\[ ])--?[a-z][a-z-]*", parser.format_usage()))
    assert not {flag for flag in flags if flag not in manual}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor
