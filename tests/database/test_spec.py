"""Reading specs."""

import numpy as np
import pytest

from fpdask import FpdaskError, Model, load_spec

SPEC = """[experiment]
kind = "homogeneous"
uniaxial = { from = 0.5, to = 2.0, count = 4 }
biaxial = { stretch1 = [1.1, 1.2], stretch2 = [1.0, 1.3, 1.5] }

[[models]]
name = "demiray"
theta = [1.0, 2.0]
alpha = { from = 0.1, to = 10.0, count = 3, scale = "log" }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_spec_reads_as_any_editor_saves_it(tmp_path, encoding, line_end):
    path = tmp_path / "spec.toml"
    path.write_bytes(SPEC.replace("\n", line_end).encode(encoding))
    spec = load_spec(path)
    values = spec.grids[0].values()
    assert len(spec.experiment.components) == 4 + 12
    assert values["theta"].tolist() == [1, 1, 1, 2, 2, 2]
    assert values["alpha"] == pytest.approx([0.1, 1, 10] * 2)


def test_the_presets_have_the_papers_sizes():
    assert load_spec("paper-homogeneous").size == 502
    assert load_spec("paper-plate").size == 30_200
    assert load_spec("paper-plate", samples=578).size == 1_003_408


def test_models_are_chosen_by_name_or_brought_along():
    mine = Model("mine", "c * (I1**n - 3**n)", ranges={"c": 1, "n": np.array([1.0, 2.0])})
    spec = load_spec("paper-homogeneous", models=["ogden", mine])
    assert [(grid.model.name, grid.size) for grid in spec.grids] == [("ogden", 100), ("mine", 2)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[models]]", "[[model]]", "unknown spec key 'model'.*Did you mean 'models'"),
        ("[[models]]", "[models]", "double brackets"),
        ("uniaxial", "uniaxal", "Did you mean 'uniaxial'"),
        ('"demiray"', '"demirey"', "unknown model"),
        ("theta =", "thetta =", "unknown parameter 'thetta'"),
        ("theta = [1.0, 2.0]", "", "a value or a range for theta"),
        ("count = 3", "count = 2.5", "whole number"),
        ("count = 3", "steps = 3", "unknown key in the range of alpha"),
        ("from = 0.1", "from = 0", "reaches zero"),
        ("from = 0.5", "from = -0.5", "Stretches are above zero"),
        ("[1.0, 2.0]", '"1,5"', "finite number"),
        ("[1.0, 2.0]", "1,5", "not valid TOML"),
        ('kind = "homogeneous"', "", "kind ="),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "spec.toml"
    path.write_text(SPEC.replace(old, new))
    with pytest.raises(FpdaskError, match=rf"spec\.toml: .*{message}"):
        load_spec(path)
