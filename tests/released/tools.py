"""What the programs share: the command line, data from closed forms, and forms of answers."""

import io
import json
import re
import runpy
import shlex
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fpdask
from tests.released.promises import ROUNDING, AtLeast, Close, FitsAsWell

# The solver promises equilibria to 1e-7, whatever the processor.
SOLVED = 1e-5
# Least squares stops this near to a material that gives the data exactly.
REFINED = 1e-3


def command(line):
    """Run ``python -m fpdask`` in this process, and return its status and standard output."""
    out, err = io.StringIO(), io.StringIO()
    with patch("sys.argv", ["fpdask", *shlex.split(line)]):
        try:
            with redirect_stdout(out), redirect_stderr(err):
                runpy.run_module("fpdask", run_name="__main__")
        except SystemExit as stop:
            return stop.code, out.getvalue() if stop.code == 0 else err.getvalue()
    return 0, out.getvalue()


def output(line):
    """The standard output of a command that has to succeed."""
    status, text = command(line)
    assert status == 0, text
    return text


def json_output(line):
    return json.loads(output(f"{line} --json"))


def is_refused(function, *arguments, **keywords):
    """Whether a call raises `FpdaskError`. Its wording is not promised."""
    try:
        function(*arguments, **keywords)
    except fpdask.FpdaskError:
        return True
    return False


@contextmanager
def cluster(**options):
    """A cluster of one worker inside this process, on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **({"protocol": "tcp://"} | options),
    ) as local:
        yield local


def by_score(release):
    """The keywords for the highest score on a stored database, which was 0.1.0's only rule."""
    return {} if release == "0.1.0" else {"select": "score"}


def ogden_stress(test, stretch, theta=0.3, alpha=3.6):
    """The nominal stress of an incompressible Ogden term, which is neo-Hookean for alpha = 2."""
    thinning = {"uniaxial": 0.5, "pure_shear": 1, "equibiaxial": 2}[test]
    return theta * alpha * (stretch ** (alpha - 1) - stretch ** (-thinning * alpha - 1))


def scatter(*shape):
    """Noise of unit variance which, unlike a seeded generator's, no release of numpy changes."""
    count = np.arange(1, np.prod(shape) + 1)
    return np.sqrt(2) * np.sin(count**2.0).reshape(shape)


def write_table(name, heading, *columns):
    np.savetxt(name, np.column_stack(columns), "%.12g", ",", header=heading, comments="")
    return name


def kind_of_file(path):
    """A file's first four bytes, which tell its format."""
    return Path(path).read_bytes()[:4].decode("latin-1").lower()


def energy_value(expression):
    """An energy's text may be written in another way, but it has to mean the same."""
    l1, l2, l3 = 1.2, 1.1, 1 / (1.2 * 1.1)
    names = {"l1": l1, "l2": l2, "l3": l3, "J": 1.05, "exp": np.exp, "log": np.log}
    names |= {"I1": l1**2 + l2**2 + l3**2, "I2": l1**-2 + l2**-2 + l3**-2}
    names |= {"pos": lambda x: max(x, 0)} | dict.fromkeys(re.findall(r"I[48]_\d+", expression), 1.1)
    return eval(expression, names)


def curves_of(measurement):
    return {
        f"{number} {curve.quantity}": {"load": curve.load, "value": curve.value}
        for number, curve in enumerate(measurement.curves)
    }


def as_json(result):
    return result if isinstance(result, dict) else result.to_dict()


def winner(result, tolerance=ROUNDING):
    """What is promised of a look-up by score on a stored database."""
    result = as_json(result)
    keys = ("model", "parameters", "score", "r2", "r2_by_test", "shear_modulus", "bulk_modulus")
    found = {key: result[key] for key in keys} | {"energy": energy_value(result["energy"])}
    for key in ("top", "alternatives"):
        found[key] = [[each["model"], each["parameters"], each["score"]] for each in result[key]]
    return Close(found, tolerance)


def recovered(result, tolerance=REFINED):
    """What is promised for data that a searched model gives exactly."""
    result = as_json(result)
    return Close({key: result[key] for key in ("model", "parameters")}, tolerance)


def fit(result):
    """What is promised of any other choice."""
    result = as_json(result)
    return {"r2": FitsAsWell(result["r2"]), "tests": AtLeast(result["r2_by_test"])}


def contents(dataset, *names):
    """These variables of a Dataset, with their dimensions."""
    return {name: {"dims": dataset[name].dims, "values": dataset[name].values} for name in names}


def layout(dataset):
    """The dimensions and the kind of type of each variable, to which a release may add."""
    kinds = {"O": "text", "U": "text", "T": "text", "f": "real", "i": "whole", "b": "boolean"}
    return {
        name: [kinds[variable.dtype.kind], *variable.dims]
        for name, variable in dataset.variables.items()
    }
