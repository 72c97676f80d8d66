"""The shape of the package, and its documentation."""

import argparse
import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import fpdask

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["cli", "report", "discovery", "measurements", "search", "database", "experiments"]
LAYERS += ["materials"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down_the_layers(layer):
    above = tuple(f"fpdask.{name}" for name in LAYERS[: LAYERS.index(layer)])
    for path in (ROOT / "fpdask" / layer).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not [module for module in modules if module.startswith(above)], path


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
