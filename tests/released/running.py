"""Finding the programs and the recorded releases, and running a program."""

import inspect
import shutil
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = HERE / "releases"


def version_numbers(release):
    return tuple(map(int, release.split(".")))


@dataclass(frozen=True)
class Program:
    """A function that uses only what was public in the release ``since``, and returns answers.

    It runs in a folder with the inputs. If it takes the argument ``release``, then the files that
    this release stored are there too.
    """

    function: Callable
    since: str
    broken_in: str | None

    @property
    def reads_stored_files(self):
        return "release" in inspect.signature(self.function).parameters

    def is_for(self, release):
        return release != self.broken_in and version_numbers(release) >= version_numbers(self.since)

    def run(self, release, stored_files, folder):
        shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
        if self.reads_stored_files:
            shutil.copytree(stored_files, folder, dirs_exist_ok=True)
        with chdir(folder):
            return self.function(release) if self.reads_stored_files else self.function()


def since(release, *, broken_in=None):
    """Make a function a program of this release and of all later ones.

    A release that it was ``broken_in`` gave no answer or a wrong one, which is not recorded.
    """
    return lambda function: Program(function, release, broken_in)


def programs():
    """Every program, by its file's name and its own."""
    found = {}
    for path in sorted((HERE / "programs").glob("*.py")):
        for name, value in vars(import_module(f"tests.released.programs.{path.stem}")).items():
            if isinstance(value, Program):
                found[f"{path.stem}.{name}"] = value
    return found
