"""Reading a camera's frames and the machine's log."""

import tracemalloc

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.dic.camera import HEADINGS, PIXEL, Run

CLEAN = {"noise": 0, "edge_noise": 0, "outliers": 0, "drift": 0, "dropped": (), "spacing": 4.0}


@pytest.fixture
def log(tmp_path):
    return Run().write_log(tmp_path / "log.csv", np.linspace(0, 15, 31))


@pytest.mark.parametrize("dialect", HEADINGS)
def test_each_program_gives_undeformed_points_in_millimetres(tmp_path, log, dialect):
    run = Run(dialect=dialect, frames=3, lost=0.1, **CLEAN)
    field = read_measurement(log, frames=run.write_frames(tmp_path), pixel_size=PIXEL).field
    last = (field.load == 2) & field.displacement.any(axis=1)
    points, moved = run.field()
    position = run.seen(points - (20 + 20j)) + 31.7 + 27.2j
    gaps = np.abs((field.position[last] @ [1, 1j])[:, None] - position)
    assert 80 < last.sum() < 100
    assert gaps.min(axis=1).max() < 1e-3
    expected = run.seen(moved(run.last))[gaps.argmin(axis=1)]
    assert field.displacement[last] @ [1, 1j] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("x [pixel];y [pixel];x-displacement [pixel];y-displacement [pixel]", "{x};{y};{u};0.5"),
        ("COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y", "{x},{y},{u},0.5"),
        ("x,y,u,v,sigma", "{x},{y},{u},0.5,0.01"),
        ("x_c,y_c,u_c,v_c,x,y,u,v", "{x},{y},{u},0.5,{x},{y},{u},0.5"),  # never calibrated
    ],
)
def test_pixels_are_never_taken_for_millimetres(tmp_path, log, heading, row):
    rows = [row.format(x=x, y=y, u=x / 10) for x in (100, 200, 300) for y in (50, 70)]
    (frame := tmp_path / "frame1.csv").write_text("\n".join([heading, *rows]))
    with pytest.raises(FpdaskError, match=r"in pixels.*`pixel_size="):
        read_measurement(log, frames=frame)
    field = read_measurement(log, frames=frame, pixel_size=0.1).field
    assert [*field.position[-1], *field.displacement[-1]] == pytest.approx([30, 7, 3, 0.05])


def test_the_clean_form_takes_pixels_too(tmp_path):
    (field := tmp_path / "field.csv").write_text(
        "load (mm),x [pixel],y [pixel],ux [pixel],uy [pixel]\n1,10,20,3,4\n1,30,20,5,6\n"
    )
    (forces := tmp_path / "forces.csv").write_text("load,force_x\n0,0\n1,2\n")
    with pytest.raises(FpdaskError, match="`pixel_size="):
        read_measurement(field, forces)
    assert read_measurement(field, forces, pixel_size=0.5).field.position[1].tolist() == [15, 10]


@pytest.mark.parametrize(
    ("frames", "log", "first", "peak", "joined"),
    [
        ("davis", "davis_load.csv", [-0.303971, 3.625975], 1454.928, "Image index"),
        ("matchid_2024", "matchid_2024_load.csv", [0.656137, -2.31826], 440.2, "File"),
        ("matchid_2023", "matchid_2023_load.csv", [0.338227, -4.7063], 65.18, "Index"),
    ],
)
def test_real_exports(outside_data, frames, log, first, peak, joined):
    folder = outside_data / "dic"
    scale = {"force_scale": 1000} if "2023" in frames else {}
    measurement = read_measurement(folder / log, frames=folder / frames, **scale)
    assert measurement.field.position[0] == pytest.approx(first, abs=1e-5)  # as in the reference
    assert measurement.curves[0].value.max() == pytest.approx(peak, rel=1e-3)
    assert joined in measurement.field.machine_log.joined_by
    assert measurement.field.machine_log.travel is None  # an extensometer is no grip


def test_volts_are_never_taken_for_newtons(outside_data):
    folder = outside_data / "dic"
    with pytest.raises(FpdaskError, match="`force_scale="):
        read_measurement(folder / "matchid_2023_load.csv", frames=folder / "matchid_2023")
    assert "volts" in read_measurement(frames=folder / "matchid_2024").warnings[0]


def test_what_is_no_series_is_refused(tmp_path, log):
    folder = Run(frames=12, **CLEAN).write_frames(tmp_path / "run")
    options = {"frames": folder, "pixel_size": PIXEL}
    with pytest.raises(FpdaskError, match="no forces"):
        read_measurement(**options)
    with pytest.raises(FpdaskError, match="found no frames"):
        read_measurement(log, frames=tmp_path / "other*.csv")
    with pytest.raises(FpdaskError, match='frames="run/"'):
        read_measurement(folder / "B0003.csv", log, pixel_size=PIXEL)
    with pytest.raises(FpdaskError, match="no clean form"):
        read_measurement(log, **options).to_csv(tmp_path / "a.csv", field=tmp_path / "b.csv")
    (untied := tmp_path / "untied.csv").write_text("Time (s),Force (N)\n0,0\n1,2\n2,4\n")
    with pytest.raises(FpdaskError, match="`frame_rate="):
        read_measurement(untied, **options)
    frame = folder / "B0002.csv"
    frame.write_text(frame.read_text().replace("[pixel]", "[mm]"))
    with pytest.raises(FpdaskError, match=r"B0002\.csv: it lacks"):
        read_measurement(log, **options)
    Run(frames=12, dialect="dice", **CLEAN).write_frames(folder)
    with pytest.raises(FpdaskError, match="more than one series"):
        read_measurement(log, **options)


def test_an_empty_file_is_a_dropped_frame(tmp_path, log):
    folder = Run(frames=5, **CLEAN).write_frames(tmp_path / "run")
    (folder / "B0002.csv").write_text("")
    field = read_measurement(log, frames=folder, pixel_size=PIXEL).field
    assert np.unique(field.load).tolist() == [1, 3, 4]


def test_frames_are_cut_to_their_first_loading(tmp_path, log):
    travel = np.r_[0, 0, np.linspace(1, 12, 12), 12, 12, np.linspace(11, 0, 12)]
    folder = Run(dialect="dice", **CLEAN).write_frames(tmp_path / "run", travel)
    measurement = read_measurement(log, frames=folder, pixel_size=PIXEL)
    assert np.unique(measurement.field.load).tolist() == list(range(2, 14))
    assert "first loading" in measurement.warnings[0]


def test_memory_does_not_grow_with_the_frames(tmp_path, log):
    peaks = []
    for count in (42, 84):
        folder = Run(frames=count, **CLEAN | {"spacing": 2.0}).write_frames(tmp_path / str(count))
        tracemalloc.start()
        read_measurement(log, frames=folder, pixel_size=PIXEL)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0]
