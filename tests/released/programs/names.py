"""The public names, arguments and flags."""

import inspect
import re

import fpdask
from tests.released.promises import AtLeast
from tests.released.running import since
from tests.released.tools import output


def _arguments(function):
    """A call keeps working if positions and keywords stay, and no new argument is required."""
    parameters = inspect.signature(function).parameters.values()
    positional = [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return {
        "positions": dict(enumerate(positional)),
        "keywords": AtLeast([each.name for each in named if each.kind != each.POSITIONAL_ONLY]),
        "required": sorted(each.name for each in named if each.default is each.empty),
    }


@since("0.1.0")
def python():
    answers = {"FpdaskError": issubclass(fpdask.FpdaskError, Exception)}
    for name in sorted(set(fpdask.__all__) - {"FpdaskError"}):
        answers[name] = _arguments(getattr(fpdask, name))
    for name in ("from_arrays", "from_dataframe", "to_dataframe", "to_csv"):
        answers[f"Measurement.{name}"] = _arguments(getattr(fpdask.Measurement, name))
    for name in ("save", "load", "to_dict"):
        answers[f"Result.{name}"] = _arguments(getattr(fpdask.Result, name))
    return answers


@since("0.1.0")
def flags():
    answers = {"version": output("--version").split() == ["fpdask", fpdask.__version__]}
    for name in ("demo", "discover", "export", "simulate", "build", "index", "info"):
        # The help's left column, which ends at two spaces. Its sentences are not promised.
        listed = re.findall(r"(?m)^  (-.*?)(?:  |$)", output(f"{name} --help"))
        answers[name] = AtLeast(re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(listed)))
    return answers
