"""`fpdask build` and `fpdask info`."""

import json
import re
import sys

import pytest

import fpdask
from fpdask.cluster.progress import ProgressPrinter
from tests.database.helpers import FIXTURES, assert_holds, flip_bit_in, identity

LOCKING = """
[experiment]
kind = "homogeneous"
uniaxial = [1.5, 2.0]

[[models]]
name = "gent"
theta = 1.0
alpha = [0.1, 0.2, 0.9]

[[models]]
name = "ogden"
theta = 1.0
alpha = { from = 1, to = 3, count = 50 }
"""


def test_a_database_is_built_grown_and_kept(cli, tmp_path):
    spec, output = tmp_path / "spec.toml", tmp_path / "db.nc"
    spec.write_text(LOCKING)
    build = "build", spec, "-o", output, "--samples", 7, "--workers", 1
    first = cli(*build, "--models", "gent")
    assert "3 entries, about" in first.err and "100%" in first.err
    assert "3 entries, 1 failed" in first.out and "never matched" in first.err
    refused = cli(*build, "--models", "ogden")
    assert refused.status == 2 and "--append" in refused.err and "--overwrite" in refused.err
    grown = cli(*build, "--models", "ogden", "--append")
    assert "10 entries, 1 failed; 7 simulated and 3 kept" in grown.out
    assert_holds(output, fpdask.build_database(spec, samples=7))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--workers", 0], "at least 1"),
        (["--wait", -1], "above zero"),
        (["--models", "ogdn"], "Did you mean 'ogden'"),
        (["--append", "--overwrite"], "contradict"),
        (["-o", "absent/db.nc"], "does not exist"),
    ],
)
def test_mistakes_end_with_status_2(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    done = cli("build", "paper-homogeneous", "-o", "db.nc", *words)
    assert done.status == 2 and message in done.err
    assert not list(tmp_path.iterdir())


def test_info_counts_entries_and_failures(cli, stored):
    facts = json.loads(cli("info", stored, "--json", "--verify").out)
    assert (facts["entries"], facts["failed"], facts["components"]) == (3101, 51, 40)
    assert facts["identity"] == identity(stored) and facts["verified"]
    assert facts["models"]["gent"]["failed"] == 51
    assert facts["models"]["ogden"]["parameters"] == {"theta": [1, 2], "alpha": [1, 6]}
    assert "3,101 (51 failed)" in cli("info", stored).out


def test_info_verify_fails_on_damage(cli, db, stored):
    path = next(stored.glob("gent*")) if stored.is_dir() else stored
    flip_bit_in(path, db.fingerprint[5, 3010].values)
    done = cli("info", stored, "--verify")
    assert done.status == 2 and "gent-0000000000" in done.err and not done.out


def test_info_foretells_the_size_of_a_spec(cli, tmp_path, simulated):
    facts = json.loads(cli("info", "paper-homogeneous", "--samples", 4000, "--json").out)
    assert facts["entries"] == 20_002 and not simulated
    fpdask.save_database(
        fpdask.build_database("paper-homogeneous", samples=4000), tmp_path / "a.nc"
    )
    assert facts["bytes"] == pytest.approx((tmp_path / "a.nc").stat().st_size, rel=0.1)


def test_info_draws_the_specimen_of_a_database(cli, tmp_path):
    words = "info", FIXTURES / "specimen.nc", "--plot", tmp_path / "specimen.png"
    assert "specimen in plane_strain, 5 nodes, 2 markers" in cli(*words).out
    assert (tmp_path / "specimen.png").read_bytes().startswith(b"\x89PNG")
    assert cli(*words).status == 2


@pytest.mark.parametrize("is_terminal", [False, True])
def test_time_left_leaves_out_what_was_kept(capsys, monkeypatch, is_terminal):
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    printer = ProgressPrinter("simulating")
    for done in range(500, 1001):
        printer(done, 1000)
        now[0] += 0.2
    text = capsys.readouterr().err
    assert re.search(r"60\d of 1,000 entries, 01:(19|20) left", text)
    assert text.count("\n") == 1 if is_terminal else 10 <= text.count("\n") <= 13
