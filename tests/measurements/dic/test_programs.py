"""The layouts of GOM, OpenCorr, pyvale and Istra4D, and what is said of other programs."""

import json

import h5py
import numpy as np
import pytest

import fpdask
from fpdask import FpdaskError, read_measurement
from tests.measurements.dic.camera import PIXEL
from tests.measurements.dic.exports import NEWTONS_TO_THE_VOLT, PROGRAMS, Export

CLEAN = {"noise": 0, "edge_noise": 0, "outliers": 0, "drift": 0, "dropped": (), "spacing": 4.0}
IN_PIXELS = ("opencorr", "pyvale")


@pytest.fixture
def log(tmp_path):
    return Export().write_log(tmp_path / "log.csv", np.linspace(0, 15, 31))


def assert_is_the_sheet(field, run, first_number=0, unseen=False):
    """Each loaded frame has exactly the points that were not lost, at their places at rest."""
    points, moved = run.field()
    position = run.seen(points - (20 + 20j)) + 31.7 + 27.2j
    assert np.unique(field.load).tolist() == [first_number + n for n in range(1, run.frames)]
    for number, travel in list(enumerate(np.linspace(0, run.last, run.frames)))[1:]:
        rows, sound = field.load == first_number + number, ~(run.lost_in[number] | unseen)
        assert 0 < rows.sum() == sound.sum() < len(points)
        # A tilted sheet is turned about the centre of its points, which leaves a small shift.
        gaps = field.position[rows] @ [1, 1j] - position[sound]
        assert np.abs(gaps - (gaps.mean() if run.tilt else 0)).max() < 1e-3
        expected = run.seen(moved(travel))[sound]
        assert field.displacement[rows] @ [1, 1j] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("program", "tilt"),
    [(name, 0) for name in PROGRAMS] + [(name, 17) for name in PROGRAMS if name not in IN_PIXELS],
)
def test_each_program_gives_the_sheets_points_in_order(tmp_path, log, program, tilt):
    # Twelve frames, so that numbers and times without padding are out of alphabetical order.
    run = Export(dialect=program, tilt=tilt, frames=12, interval=1.25, lost=0.1, **CLEAN)
    folder = run.write_frames(tmp_path / "run")
    pixels = {"pixel_size": PIXEL} if program in IN_PIXELS else {}
    field = read_measurement(log, frames=folder, **pixels).field
    assert_is_the_sheet(field, run, first_number=1 if program == "gom" else 0)
    if pixels:
        with pytest.raises(FpdaskError, match=r"in pixels.*`pixel_size="):
            read_measurement(log, frames=folder)


@pytest.mark.parametrize("program", [name for name in PROGRAMS if name not in IN_PIXELS])
def test_a_pixel_size_does_not_scale_lengths(tmp_path, log, program):
    run = Export(dialect=program, frames=3, lost=0.1, **CLEAN)
    measurement = read_measurement(log, frames=run.write_frames(tmp_path / "run"), pixel_size=0.1)
    assert_is_the_sheet(measurement.field, run, first_number=1 if program == "gom" else 0)
    assert "`pixel_size=` is not used" in str(measurement.readings)


@pytest.mark.parametrize("bare", [(0, 2), (0, 1, 2, 3)])
def test_a_gom_stage_without_displacements_gets_them_from_its_ids(tmp_path, log, bare):
    run = Export(frames=4, bare=bare, lost=0.1, **CLEAN)
    measurement = read_measurement(log, frames=run.write_frames(tmp_path / "run"))
    if 1 in bare:
        assert_is_the_sheet(measurement.field, run, 1, unseen=run.lost_in[0])
        assert "counted from Surface 1_0.000 s.csv" in measurement.warnings[0]
    else:
        run.lost_in[2] |= run.lost_in[1]  # the earliest stage that shows where the ids lay
        assert_is_the_sheet(measurement.field, run, 1)
        assert not measurement.warnings


def edited(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_goms_stages_give_the_order_the_time_and_the_units(tmp_path, log):
    run = Export(frames=4, lost=0.1, **CLEAN)
    paths = sorted(run.write_frames(folder := tmp_path / "run").iterdir())
    paths = [path.rename(folder / f"part{n}.csv") for path, n in zip(paths, "2031", strict=True)]
    measurement = read_measurement(log, frames=folder)
    assert_is_the_sheet(measurement.field, run, 1)
    assert "another order than the stages" in measurement.warnings[0]
    assert measurement.field.machine_log.frame_clock.tolist() == [0, 0.75, 1.5, 2.25]
    for path in paths:
        edited(path, "length:mm angle:deg time:s", "length:inch angle:deg time:ms")
    field = read_measurement(log, frames=folder).field
    assert field.displacement == pytest.approx(25.4 * measurement.field.displacement)
    assert field.machine_log.frame_clock[-1] == pytest.approx(0.00225)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (";3;1.5000", ";2;1.5000", "both stage 2"),
        (";3;1.5000", ";3;0.5000", "by its index, but after it by its time"),
        ("length:mm", "length:m", "different units"),
        ("stage;index;relative_time;date", "", "lacks the stage"),
    ],
)
def test_stages_that_contradict_each_other_are_refused(tmp_path, log, old, new, message):
    folder = Export(frames=4, **CLEAN).write_frames(tmp_path / "run")
    edited(folder / "Surface 1_1.500 s.csv", old, new)
    with pytest.raises(FpdaskError, match=message):
        read_measurement(log, frames=folder)


@pytest.mark.parametrize("lines", [0, 6])
def test_a_gom_stage_without_points_is_a_dropped_frame(tmp_path, log, lines):
    folder = Export(frames=4, bare=(0, 2), **CLEAN).write_frames(tmp_path / "run")
    path = folder / "Surface 1_1.500 s.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:lines]))
    measurement = read_measurement(log, frames=folder)
    assert np.unique(measurement.field.load).tolist() == [2, 4]
    assert not measurement.warnings


@pytest.mark.parametrize(
    "saved_again",
    [
        lambda text: text + "Total;3170;2720;40000;500;20;0\n",
        lambda text: text.replace("displacement_", "Displacement "),
        lambda text: text.replace(";", "\t").replace(".", ","),
    ],
)
def test_a_frame_that_a_spreadsheet_saved_again_stays_the_same(tmp_path, log, saved_again):
    run = Export(frames=4, lost=0.1, **CLEAN)
    path = run.write_frames(tmp_path / "run") / "Surface 1_1.500 s.csv"
    path.write_text(saved_again(path.read_text()))
    assert_is_the_sheet(read_measurement(log, frames=path.parent).field, run, 1)


def test_frames_named_by_their_time_give_the_modulus(outside_data):
    folder = outside_data / "records" / "gom-time-names"
    assert "0.50 MPa within 2 %" in json.loads((folder / "case.json").read_text())["expect"]
    measurement = read_measurement(folder / "log.csv", frames=folder / "frames")
    db = fpdask.build_database(folder / "strip.toml").compute()
    result = fpdask.discover(measurement, db, select="score")
    assert result.shear_modulus == pytest.approx(0.5, rel=0.02)
    assert "joined by their times" in str(result.readings)


def test_istras_analog_channel_is_the_force(tmp_path):
    run = Export(dialect="istra", frames=4, **CLEAN)
    folder = run.write_frames(tmp_path / "run")
    with h5py.File(folder / "series_step_2.hdf5", "a") as file:  # as records, in place of a row
        channels = np.rec.fromrecords(file["add_data/analog_channels"][()].tolist())
        del file["add_data/analog_channels"]
        file["add_data/analog_channels"] = channels
    for unknown in ({}, {"stress_column": 4}, {"stress_column": "force"}):
        with pytest.raises(FpdaskError, match=r"1 runs from 0 to 0\.3, 2 runs.*`stress_column="):
            read_measurement(frames=folder, **unknown)
    with pytest.raises(FpdaskError, match=r"in volts.*`force_scale="):
        read_measurement(frames=folder, stress_column=2)
    measurement = read_measurement(frames=folder, stress_column=2, force_scale=NEWTONS_TO_THE_VOLT)
    assert measurement.curves[0].value == pytest.approx(run.force(np.linspace(0, run.last, 4)))


def _external_link(file, other):
    file["coordinates/coordinate_x"] = h5py.ExternalLink(other, "coordinates/coordinate_x")


def _soft_link(file, other):
    file["other"] = h5py.ExternalLink(other, "coordinates")
    file["coordinates/coordinate_x"] = h5py.SoftLink("/other/coordinate_x")


def _virtual(file, other):
    layout = h5py.VirtualLayout((10, 10), float)
    layout[:] = h5py.VirtualSource(other, "coordinates/coordinate_x", (10, 10))
    file.create_virtual_dataset("coordinates/coordinate_x", layout)


def _dataset(**how):
    return lambda file, other: file.create_dataset("coordinates/coordinate_x", **how)


def _stored_elsewhere(file, other):
    _dataset(shape=(10, 10), dtype=float, external=[(other, 0, 800)])(file, other)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_external_link, "not followed"),
        (_soft_link, "not followed"),
        (_virtual, "not followed"),
        (_stored_elsewhere, "not followed"),
        (_dataset(data=[b"text"]), "no array of numbers"),
        (_dataset(shape=(10**6, 10**6), dtype=float, chunks=True), "coarser grid"),
        (_dataset(data=np.zeros((3, 3))), "differ in shape"),
        (lambda file, other: None, "not its images"),
    ],
)
def test_only_numbers_in_an_hdf5_file_itself_are_read(tmp_path, log, change, message):
    folder = Export(dialect="istra", frames=2, **CLEAN).write_frames(tmp_path / "run")
    with h5py.File(folder / "series_step_1.hdf5", "a") as file:
        del file["coordinates/coordinate_x"]
        change(file, str(folder / "series_step_0.hdf5"))
    with pytest.raises(FpdaskError, match=rf"series_step_1\.hdf5: .*{message}"):
        read_measurement(log, frames=folder)


def test_an_hdf5_file_that_is_cut_short_is_refused(tmp_path, log):
    folder = Export(dialect="istra", frames=3, **CLEAN).write_frames(tmp_path / "run")
    path = folder / "series_step_1.hdf5"
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(FpdaskError, match=r"series_step_1\.hdf5: it is no HDF5 file"):
        read_measurement(log, frames=folder)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("sheet.mat", "Ncorr.*CSV file for each frame"), ("image_1.dic2d", "output_binary=False")],
)
def test_what_is_not_read_is_refused_with_what_to_export(tmp_path, log, name, advice):
    (tmp_path / name).write_bytes(b"MATLAB 7.3 MAT-file" + bytes(600))
    for frames in (tmp_path, tmp_path / name):
        with pytest.raises(FpdaskError, match=advice):
            read_measurement(log, frames=frames)
