"""Databases that are built on first use and kept."""

import subprocess
import sys

import pytest
import xarray as xr

import fpdask
from fpdask.database.cache import cached_database
from tests.database.helpers import GENT, NEO_HOOKE, flip_bit_in, spec_of

SPEC = spec_of(NEO_HOOKE, GENT)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FPDASK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def cached(spec=SPEC, **options):
    return cached_database(fpdask.load_spec(spec), "test", "a test", **options)


def test_it_is_built_once_and_says_where(folder, capsys):
    db, path = cached()
    said = capsys.readouterr().err
    assert path.parent == folder and str(path) in said and "100%" in said
    xr.testing.assert_identical(cached()[0], db)
    assert not capsys.readouterr().err
    assert cached(spec_of(GENT), also=[fpdask.load_spec(SPEC)])[1] == path
    assert cached(spec_of(GENT))[1] != path


@pytest.mark.parametrize("damage", ["a bit", "truncated", "empty", "another file"])
def test_a_damaged_file_is_built_again(folder, capsys, damage):
    db, path = cached()
    if damage == "a bit":
        flip_bit_in(path, db.fingerprint.values[3, 1])
    else:
        kept = {"truncated": path.read_bytes()[:5000], "empty": b"", "another file": b"notes"}
        path.write_bytes(kept[damage])
    xr.testing.assert_equal(cached()[0], db)
    assert "is damaged, so it is built again" in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_only_loses_the_cache(folder, capsys):
    folder.write_text("a file is in the way")
    db, path = cached()
    assert path is None and db.converged.any() and "FPDASK_CACHE" in capsys.readouterr().err


def test_of_two_processes_one_builds_and_the_other_waits(folder):
    code = f"""if True:
        import sys, time, fpdask
        from fpdask.database import cache
        built = cache._built
        cache._built = lambda *arguments: time.sleep(0.5) or built(*arguments)
        spec = fpdask.load_spec({SPEC!r})
        print(flush=True); input()
        print(float(cache.cached_database(spec, "test", "a test")[0].force_norm.sum()))"""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    both = [subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) for _ in range(2)]
    for each in both:
        each.stdout.readline()
    for each in both:
        print(file=each.stdin, flush=True)
    outs, errors = zip(*(each.communicate() for each in both), strict=True)
    assert float(outs[0]) == float(outs[1]) > 0
    assert sorted("Simulating" in text for text in errors) == [False, True]
    assert any("Waiting for another process" in text for text in errors)
