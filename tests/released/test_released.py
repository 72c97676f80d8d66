"""Programs that were written against a release give its answers with today's code."""

import json
from functools import cache

import pytest

from tests.released.promises import breaks
from tests.released.running import RELEASES, programs

PROGRAMS = programs()
RECORDED = {(path.parts[-3], path.stem): path for path in sorted(RELEASES.glob("*/answers/*.json"))}


@pytest.fixture(scope="module")
def answers_today(tmp_path_factory):
    """A program that reads no stored file runs once for all releases."""

    @cache
    def run(name, release):
        files = release and RELEASES / release / "files"
        return PROGRAMS[name].run(release, files, tmp_path_factory.mktemp(name))

    return lambda name, release: run(name, release if PROGRAMS[name].reads_stored_files else None)


@pytest.mark.parametrize(("release", "name"), RECORDED)
def test_a_program_keeps_its_answers(release, name, answers_today):
    recorded = json.loads(RECORDED[release, name].read_text())
    found = list(breaks(recorded, answers_today(name, release)))
    assert not found, "\n".join(found)


def test_every_program_is_recorded_for_each_release_that_can_run_it():
    releases = {"0.1.0", "0.2.0", *(release for release, _ in RECORDED)}
    due = {(each, name) for each in releases for name in PROGRAMS if PROGRAMS[name].is_for(each)}
    assert set(RECORDED) == due
