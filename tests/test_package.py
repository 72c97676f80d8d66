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


def prose_of(page):
    """A page without its blocks of code, whose comments would pass for headings."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def links_of(page):
    """The file and the anchor of each link that stays within the project."""
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose_of(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in links]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_between_pages_lead_somewhere(page):
    for target, anchor in links_of(page):
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_each_page_is_linked_from_another():
    linked = {target for page in PAGES for target, _ in links_of(page) if target != page}
    assert not {page.resolve() for page in PAGES[1:]} - linked


def test_the_pages_that_the_code_names_exist():
    source = " ".join(path.read_text("utf-8") for path in (ROOT / "fpdask").rglob("*.py"))
    named = set(re.findall(r"docs/[\w/-]+\.md", source))
    assert named
    assert not {name for name in named if not (ROOT / name).exists()}
