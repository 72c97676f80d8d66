"""A plugin that prints the traceback of a crashed xdist worker last, where a log is not cut."""

import faulthandler
import tempfile
from pathlib import Path

import pytest

_FOLDER = pytest.StashKey[tempfile.TemporaryDirectory]()
_FILE = pytest.StashKey[object]()


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    stash = node.config.stash
    if _FOLDER not in stash:
        stash[_FOLDER] = tempfile.TemporaryDirectory(prefix="fpdask-crashes-")
    node.workerinput["crash_file"] = str(Path(stash[_FOLDER].name) / node.gateway.id)


def pytest_sessionstart(session):
    if path := getattr(session.config, "workerinput", {}).get("crash_file"):
        session.config.stash[_FILE] = file = open(path, "w")  # noqa: SIM115
        faulthandler.enable(file)


def pytest_unconfigure(config):
    if _FOLDER in config.stash:
        with config.stash[_FOLDER] as folder:
            for file in sorted(Path(folder).iterdir()):
                if dump := file.read_text(errors="replace"):
                    print(f"\nThe worker {file.name} crashed.\n{_culprit_last(dump)}", flush=True)


def _culprit_last(dump):
    """The other threads, then the signal and the thread that got it. The modules are left out."""
    parts = [part for part in dump.strip().split("\n\n") if not part.startswith("Extension")]
    return "\n\n".join(sorted(parts, key=lambda part: part.startswith(("Fatal", "Current"))))
