"""The comparison notices what is promised and nothing else, and a recording is never replaced."""

import json

import numpy as np
import pytest

from tests.released import record
from tests.released.promises import AtLeast, Close, FitsAsWell, KeysAndTypes, breaks, plain

RESULT = {"r2": 0.9, "parameters": {"c10": 1}, "next_test": "shear", "data": [{"unit": None}]}


def found(then, now):
    return list(breaks(json.loads(json.dumps(plain(then), allow_nan=False)), now))


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({"a": [1, np.nan]}, {"a": np.array([1 + 1e-12, np.nan]), "new": 2}),
        (Close([1.0], 1e-3), Close([1.0005], 1e-3)),
        (FitsAsWell(0.99), FitsAsWell(0.988)),
        (FitsAsWell(0.9), FitsAsWell(0.99)),
        (AtLeast(["a"]), AtLeast(["b", "a"])),
        (KeysAndTypes(RESULT), KeysAndTypes(RESULT | {"parameters": {"mu": 2.5}, "new": []})),
        (
            KeysAndTypes(RESULT),
            KeysAndTypes(RESULT | {"next_test": None, "data": [{"unit": "Pa"}]}),
        ),
    ],
)
def test_what_is_not_promised_may_change(then, now):
    assert found(then, now) == []


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({"a": 1.0}, {"a": 1.000001}),
        ({"a": 1.0}, {"a": np.nan}),
        ({"a": 1}, {"a": True}),
        ({"a": None}, {"b": None}),
        ({"a": {"b": 1}}, {"a": 1}),
        ([1, 2], [1, 2, 3]),
        (["ogden"], np.array(["gent"])),
        (Close([1.0], 1e-3), Close([1.002], 1e-3)),
        (FitsAsWell(0.99), FitsAsWell(0.986)),
        (FitsAsWell(0.99), FitsAsWell(np.nan)),
        (AtLeast(["a", "b"]), AtLeast(["a", "c"])),
        (KeysAndTypes(RESULT), KeysAndTypes(RESULT | {"r2": "high"})),
        (KeysAndTypes(RESULT), KeysAndTypes(RESULT | {"r2": None})),
        (KeysAndTypes(RESULT), KeysAndTypes(RESULT | {"data": [{"units": None}]})),
    ],
)
def test_a_broken_promise_is_noticed(then, now):
    assert len(found(then, now)) == 1


def test_a_recorded_release_is_not_recorded_again(monkeypatch, capsys):
    def check_out(commit, folder):
        (folder / "fpdask").mkdir(parents=True)
        (folder / "fpdask" / "version.py").write_text('__version__ = "0.1.0"')

    monkeypatch.setattr(record, "_check_out", check_out)  # a shallow clone has no old commit
    with pytest.raises(SystemExit):
        record.main(["any-commit"])
    assert "0.1.0 is recorded already" in capsys.readouterr().err
