"""From a camera's frames, or a clean form that is out of place, to the material."""

import json
import re

import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, Measurement, Result, discover, read_measurement
from tests.measurements.dic.camera import MODULUS, PIXEL, TWO_HOLES, Run, database

SMALL = {"frames": 12, "spacing": 1.6}


def found(tmp_path, run, log=None, db=None, **options):
    log = log or run.write_log(tmp_path / "log.csv")
    folder = run.write_frames(tmp_path / "run")
    measurement = read_measurement(log, frames=folder, **{"pixel_size": PIXEL} | options)
    return discover(measurement, database(run.holes) if db is None else db, select="score")


def assert_is_the_rubber(result):
    assert result.shear_modulus == pytest.approx(MODULUS, rel=0.01)
    assert result.parameters["c01"] / result.parameters["c10"] == pytest.approx(0.5, rel=0.15)


def test_a_sheet_with_every_fault_from_the_command_line(tmp_path, cli):
    run = Run(frames=24)
    run.write_log(tmp_path / "log.csv", zero=52.3, tare=0.7, slack=0.6)
    fpdask.save_database(database(), tmp_path / "sheet.nc")
    done = cli(
        *("discover", f"frames={run.write_frames(tmp_path)}", tmp_path / "log.csv", "--json"),
        *("--db", tmp_path / "sheet.nc", "--pixel-size", PIXEL, "--plot", tmp_path / "fit.svg"),
    )
    (tmp_path / "result.json").write_text(done.out)
    result = Result.load(tmp_path / "result.json")
    assert_is_the_rubber(result)
    notes = " ".join(json.loads(done.out)["readings"][-1]["notes"])
    for said in ("mirrored in y and turned by 270°", "symmetric", "drifts", "zeros", "slack"):
        assert said in notes
    assert result.field.load == pytest.approx(run.last, rel=0.005)
    assert "measured − predicted" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("dialect", "degrees", "mirror"), [("vic3d", 182, False), ("matchid23", 267, True)]
)
def test_each_point_is_registered_where_it_belongs(tmp_path, dialect, degrees, mirror):
    run = Run(TWO_HOLES, dialect=dialect, degrees=degrees, mirror=mirror, **SMALL)
    result = found(tmp_path, run)
    assert_is_the_rubber(result)
    points, moved = run.field()
    gaps = np.abs((result.field.position @ [1, 1j])[:, None] - points)
    assert gaps.min(axis=1).max() < 0.05
    errors = result.field.displacement @ [1, 1j] - moved(run.last)[gaps.argmin(axis=1)]
    assert np.abs(errors).max() < 0.3  # no zero and no outlier is left
    assert np.median(np.abs(errors)) < 0.03  # nor the drift


def test_a_clock_that_started_apart_joins_a_log_without_travel(tmp_path):
    run, time = Run(**SMALL), np.arange(0, 80, 0.1)
    rows = np.c_[time, run.force(0.2 * np.maximum(time - 4, 0)) / 1000]
    np.savetxt(log := tmp_path / "own.csv", rows, "%.6f", ",", header="Time (s),Force (kN)")
    result = found(tmp_path, run, log, frame_rate=0.2 * 11 / run.last)
    assert_is_the_rubber(result)
    assert "s after the log" in result.readings[-1].notes[-1]


def test_with_a_clock_the_fields_travel_counts_and_not_the_crossheads(tmp_path):
    run, travel = Run(**SMALL), np.arange(0, 15, 0.02)
    log = run.write_log(tmp_path / "soft.csv", 1.1 * travel, force=run.force(travel))
    result = found(tmp_path, run, log, frame_rate=0.2 * 11 / run.last, unit="kPa")
    assert result.shear_modulus == pytest.approx(1000 * MODULUS, rel=0.01)
    assert any("% of the log's travel" in warning for warning in result.warnings)


def test_a_wrong_size_or_a_wrong_turn_is_refused(tmp_path):
    run = Run(frames=4, spacing=2.0)
    with pytest.raises(FpdaskError, match=r"(2|1\.9\d|2\.0\d) times as large"):
        found(tmp_path, run, pixel_size=PIXEL / 2)
    with pytest.raises(FpdaskError, match="in no way"):
        found(tmp_path, run, turn=0, mirror=True)


def clean(holes=(), place=lambda points: points, move=lambda moved: moved):
    run, loads = Run(holes, spacing=1.3), np.linspace(0, 15, 6)
    points, moved = run.field()
    at, by = np.tile(place(points), 6), np.concatenate([move(moved(load)) for load in loads])
    field = {"load": loads.repeat(len(points)), "x": at.real, "y": at.imag}
    field |= {"ux": by.real, "uy": by.imag}
    return Measurement.from_arrays(load=loads, force_x=run.force(loads), field=field)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"move": lambda moved: moved * (np.arange(len(moved)) % 7 > 0)}, None),
        ({"place": lambda points: points + 3}, r"origin at its \((3|2\.9)"),
        ({"move": np.conj}, "along y run against"),
    ],
)
def test_the_clean_form_is_registered_too(change, warning):
    result = discover(clean(**change), database(), select="score")
    assert_is_the_rubber(result)
    about_it = [text for text in result.warnings if "field" in text]
    assert re.search(warning, about_it[0]) if warning else not about_it


def test_points_inside_a_hole_are_warned_of():
    warnings = discover(clean(), database(TWO_HOLES), select="score").warnings
    assert any("inside a hole" in warning for warning in warnings)


def test_skin_that_fits_nowhere_stays_where_it_is_given(outside_data):
    folder = outside_data / "dic" / "skin"
    db = fpdask.build_database(folder / "skin.toml").compute()
    result = discover(
        read_measurement(folder / "field.csv", folder / "forces.csv"), db, select="score"
    )
    assert result.shear_modulus == pytest.approx(0.0126, rel=0.2)  # its authors' value
    assert "as it is given" in result.readings[-1].notes[0]
    assert "fits the specimen poorly" in result.warnings[0]
