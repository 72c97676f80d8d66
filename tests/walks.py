"""Following a page as its reader does: typing its commands, and comparing what they print.

A `console` block has commands after `$`, each with its output. A `python` block is followed by a
`text` block if it prints. A page may leave out lines, and end a line early with `…`.
"""

import io
import math
import os
import re
import runpy
import shlex
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from fpdask.cli import main

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d*)?(?:e[+-]\d+)?)")
# Another processor rounds otherwise, which may move a fit a little.
RELATIVE_TOLERANCE = 1e-3


@dataclass
class Step:
    language: str
    code: str
    shown: str = ""


def steps_of(page):
    """The commands and the Python blocks of a page's text, in order."""
    steps = []
    for language, block in BLOCK.findall(page):
        if language == "console":
            for command in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                steps.append(Step("console", *command.split("\n", 1)))
        elif language == "python":
            steps.append(Step("python", block))
        elif language == "text":
            steps[-1].shown = block
    return steps


def perform(step, names):
    """Run a step in the working folder, and return what a terminal would show.

    Python blocks share `names`. Python and fpdask run in this process, which saves their imports.
    """
    screen = io.StringIO()
    with redirect_stdout(screen), redirect_stderr(screen):
        if step.language == "python":
            exec(step.code, names)
        else:
            _run_command(step.code)
    return screen.getvalue()


def _run_command(command):
    match shlex.split(command):
        case ["cd", folder]:
            os.chdir(folder)
        case ["python", script]:
            runpy.run_path(script, run_name="__main__")
        case ["fpdask", *words, ">", file]:
            with Path(file).open("w", encoding="utf-8") as output, redirect_stdout(output):
                assert main(words) == 0, command
        case ["fpdask", *words]:
            assert main(words) == 0, command
        case words:
            print(subprocess.run(words, check=True, capture_output=True, encoding="utf-8").stdout)


def lines_not_printed(shown, printed, *, any_numbers=False):
    """The lines of a page's output that are not among those printed, or not in that order."""
    missing, remaining = [], printed.splitlines()
    for line in shown.splitlines():
        if not line.strip(" …"):
            continue
        places = [n for n, other in enumerate(remaining) if _agree(line, other, any_numbers)]
        if places:
            remaining = remaining[places[0] + 1 :]
        else:
            missing.append(line)
    return missing


def _agree(shown, printed, any_numbers):
    # Splitting gives text at the even places, and numbers at the odd ones.
    ours = NUMBER.split(" ".join(shown.removesuffix("…").split()))
    theirs = NUMBER.split(" ".join(printed.split()))
    if shown.endswith("…") and len(theirs) >= len(ours):
        theirs = theirs[: len(ours)]
        theirs[-1] = theirs[-1][: len(ours[-1])]
    if ours[::2] != theirs[::2]:
        return False
    return any_numbers or all(map(_is_close, ours[1::2], theirs[1::2]))


def _is_close(shown, printed):
    """A number with decimals may differ in its last digit, and a whole number not at all."""
    decimals = re.fullmatch(r"-?\d+\.(\d+)(e.*)?", shown)
    if not decimals:
        return shown == printed
    value, other = float(shown), float(printed.replace(",", ""))
    last_digit = float(f"1{decimals[2] or ''}") / 10 ** len(decimals[1])
    return math.isclose(value, other, rel_tol=RELATIVE_TOLERANCE, abs_tol=1.01 * last_digit)
