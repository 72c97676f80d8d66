"""The README and the tutorial, followed as a reader would. They show what their commands print."""

import argparse
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from fpdask.cli import discover
from tests.export.decks import needs_calculix
from tests.test_snippets import LocalClient
from tests.walks import lines_not_printed, perform, steps_of

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PREPARATION, CARD, MAP, MILLION = re.split(
    r"^## .*", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), flags=re.MULTILINE
)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run steps in what stands for a clone, with one worker in this process as every cluster."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distributed.Client", LocalClient)
    monkeypatch.setattr("fpdask.cli.cluster._local_cluster", lambda workers: LocalClient())
    monkeypatch.setattr("fpdask.cli.build.prepare_workers", lambda: None)
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}

    def run(steps, **leniency):
        printed = ""
        for step in steps:
            printed = perform(step, names)
            assert not lines_not_printed(step.shown, printed, **leniency), printed
        return printed

    yield run
    plt.close("all")


def has_its_pictures(walk):
    """Whether the walk has drawn each picture that it shows."""
    pictures = re.findall(r"\]\(images/(.*?)\)", walk)
    return bool(pictures) and all(Path(picture).exists() for picture in pictures)


def test_the_readme(follow):
    assert "Model: demiray" in follow(steps_of(README))


def test_the_arguments_in_the_readmes_table_are_those_of_discover():
    parser = argparse.ArgumentParser(allow_abbrev=False)
    discover.add_arguments(parser)
    rows = re.findall(r"\| `(.*)` \|$", README, flags=re.MULTILINE)
    assert len(rows) > 5
    for row in rows:
        parser.parse_intermixed_args(discover.prepared(shlex.split(row)))


@needs_calculix
def test_from_a_tensile_file_to_a_card(follow):
    follow(steps_of(PREPARATION + CARD))
    assert has_its_pictures(CARD)


def test_an_indentation_map(follow):
    follow(steps_of(PREPARATION + MAP))
    assert has_its_pictures(MAP)


def test_a_million_entries_thinned(follow):
    """From the build on, only the words are compared. docs/make_images.py builds the million."""
    description, build, *rest = steps_of(MILLION)
    follow([*steps_of(PREPARATION), description])
    thinned = replace(build, code=build.code.replace("--samples 578", "--samples 12"))
    assert thinned != build
    follow([thinned, *rest], any_numbers=True)
    assert has_its_pictures(MILLION)


@pytest.mark.parametrize(
    ("shown", "is_noticed"),
    [
        ("Model: yeoh\n…\n  c10  0.2205 MPa", False),
        ("61 points, …", False),
        ("Model: ogden", True),
        ("Model:", True),
        ("c10 0.2305 MPa", True),
        ("c20 0.2205 MPa", True),
        ("c10 0.2205 kPa", True),
        ("62 points, …", True),
        ("c10 0.2205 MPa\nModel: yeoh", True),
    ],
)
def test_wrong_output_on_a_page_is_noticed(shown, is_noticed):
    printed = "Model: yeoh\n61 points, 1 to 5\n c10    0.22047 MPa"
    assert bool(lines_not_printed(shown, printed)) == is_noticed
