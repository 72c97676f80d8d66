"""Record what a release stores and answers: python -m tests.released.record COMMIT

The commit's own code runs, on the libraries that are installed. Nothing recorded is ever replaced.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path
from runpy import run_path

from tests.released.promises import plain
from tests.released.running import HERE, RELEASES, programs

ROOT = HERE.parents[1]


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the release's commit or tag")
    parser.add_argument(
        "--add", action="store_true", help="in a recorded release, record only the new programs"
    )
    arguments = parser.parse_args(words)
    with tempfile.TemporaryDirectory() as scratch:
        code, draft = Path(scratch, "code"), Path(scratch, "draft")
        _check_out(arguments.commit, code)
        release = run_path(code / "fpdask" / "version.py")["__version__"]
        target = RELEASES / release
        if target.exists() and not arguments.add:
            parser.error(f"{release} is recorded already. To record new programs, give --add.")
        if arguments.add:
            if not target.exists():
                parser.error(f"{release} is not recorded yet. Leave out --add.")
            shutil.copytree(target, draft)
        # A process of its own, since this one may have imported today's package.
        script = "import sys, tests.released.record as r; r.record(*sys.argv[1:])"
        subprocess.run(
            [sys.executable, "-c", script, code, release, draft],
            cwd=scratch,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([str(code), str(ROOT)])},
            check=True,
        )
        shutil.copytree(draft, target, dirs_exist_ok=True)


def _check_out(commit, folder):
    command = ["git", "-C", ROOT, "archive", commit, "fpdask"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def record(code, release, folder):
    """Add to ``folder`` the files and answers that it lacks, from the package in ``code``."""
    import fpdask
    from tests.released.storing import store

    if not Path(fpdask.__file__).is_relative_to(code):
        raise SystemExit(f"Python imported {fpdask.__file__} in place of the release.")
    files = Path(folder, "files")
    if not files.exists():
        files.mkdir(parents=True)
        with chdir(files):
            store(release)
    for name, program in programs().items():
        path = Path(folder, "answers", f"{name}.json")
        if program.is_for(release) and not path.exists():
            print(release, name, flush=True)
            answers = plain(program.run(release, files, tempfile.mkdtemp(dir=Path.cwd())))
            path.parent.mkdir(exist_ok=True)
            lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in answers.items()]
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
