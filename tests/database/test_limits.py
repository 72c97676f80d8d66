"""Specs beyond reason, outputs that cannot be, and disks that refuse."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

import fpdask
from fpdask import FpdaskError
from tests.database.helpers import NEO_HOOKE, spec_of, write_spec

LONG = "{ from = 1, to = 2, count = 100_000_000 }"
YEOH = f'name = "yeoh"\nc10 = {LONG}\nc20 = {LONG}\nc30 = {LONG}'


@pytest.mark.parametrize(
    ("loads", "model", "message"),
    [
        ("[" * 5000 + "]" * 5000, "", "nested hundreds deep"),
        ("[" * 100 + "]" * 100, "", r"finite number, not \S{9,30}$"),
        ("9" * 400, "", "finite number"),
        ("9" * 5000, "", "far too long"),
        ("{ from = 1, to = 2, count = 10_000_000 }", "", "100,000 at most"),
        ("[1.5]", YEOH, "too many"),
        (
            "[1.5]",
            f'{YEOH}\nenergy = "c10 * I1 + c20 * I2 + c30 * I1**2"'.replace("yeoh", "a"),
            "many",
        ),
        ("[1.5]\nUniaxial = [2]", "", "given twice"),
    ],
    ids=range(8),
)
def test_a_spec_beyond_reason_is_refused(tmp_path, loads, model, message):
    path = tmp_path / "spec.toml"
    path.write_text(f'[experiment]\nkind = "homogeneous"\nuniaxial = {loads}\n[[models]]\n{model}')
    with pytest.raises(FpdaskError, match=message):
        fpdask.load_spec(path)


def test_our_words_may_be_in_capitals():
    tests = {"KIND": "HOMOGENEOUS", "Uniaxial": {"FROM": 1, "To": 4, "count": 3, "scale": "Log"}}
    models = [
        {"Name": "Ogden", "THETA": 1, "alpha": 3},
        {"name": "Mine", "energy": "G * I1", "G": 1},
    ]
    spec = fpdask.load_spec({"Experiment": tests, "MODELS": models, "Select": "Score"})
    assert spec.experiment.components.load == pytest.approx([1, 2, 4])
    assert [(g.model.name, *g.axes) for g in spec.grids] == [
        ("ogden", "theta", "alpha"),
        ("Mine", "G"),
    ]
    assert spec.select == "score"


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("s3://bucket/db.nc", "is a URL"),
        ("db.zarr", "to_zarr"),
        ("d" * 240 + ".nc", "shorter name"),
    ],
    ids=["url", "zarr", "long"],
)
def test_an_output_that_cannot_be_is_not_to_be_tried_again(tmp_path, monkeypatch, output, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FpdaskError, match=message) as raised:
        fpdask.save_database(fpdask.build_database(spec_of(NEO_HOOKE)), output)
    assert "same build" not in str(raised.value)


def test_a_url_is_not_opened():
    for call in (fpdask.open_database, fpdask.load_spec, fpdask.build_index):
        with pytest.raises(FpdaskError, match="is a URL"):
            call("https://example.invalid/db.nc")


@pytest.mark.parametrize("cause", [errno.ENOSPC, errno.EROFS])
def test_the_true_cause_of_a_failed_write_is_named(stored, monkeypatch, cause):
    import netCDF4

    def refuse(*_, **__):
        raise OSError(cause, os.strerror(cause))

    def dataset(path, mode, real=netCDF4.Dataset):
        if mode == "w":
            raise PermissionError(errno.EACCES, "Permission denied")  # whatever the cause
        return real(path, mode)

    monkeypatch.setattr(netCDF4, "Dataset", dataset)
    monkeypatch.setattr("fpdask.database.storage.netcdf.try_writing", refuse)
    monkeypatch.setattr("pathlib.Path.unlink", refuse)
    with pytest.raises(FpdaskError, match=os.strerror(cause)):
        fpdask.build_index(stored)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs a C compiler")
def test_a_file_system_without_locks_needs_no_setting(tmp_path):
    source, library = tmp_path / "no_locks.c", tmp_path / "no_locks.so"
    source.write_text("#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("HDF5")}
    script = """import sys, fpdask
fpdask.save_database(fpdask.build_database(sys.argv[1]), sys.argv[2])
print(fpdask.build_index(sys.argv[2]))"""
    done = subprocess.run(
        [sys.executable, "-c", script, write_spec(tmp_path / "a.toml", 1), tmp_path / "db.nc"],
        env=environment | {"LD_PRELOAD": str(library)},
        capture_output=True,
        text=True,
    )
    assert "Index of 50 entries" in done.stdout, done.stderr
