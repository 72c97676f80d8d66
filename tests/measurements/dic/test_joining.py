"""The ways in which a log has a time, and the options of a reading with frames."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from fpdask.measurements.options import OPTIONS

SECONDS = np.arange(0, 6, 0.25)


@pytest.fixture
def frames(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for number in range(4):
        rows = [f"{x},{y},{x * number / 100},0,{3 * number}" for x in (1, 50, 99) for y in (0, 9)]
        (folder / f"a{number}.csv").write_text("\n".join(["x,y,ux,uy,Force", *rows]))
    return folder


def write_log(path, **columns):
    columns = {"Travel (mm)": SECONDS / 2, "Force (N)": 3 * SECONDS} | columns
    columns = {name: cells for name, cells in columns.items() if cells is not None}
    rows = (";".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.write_text("\n".join([";".join(columns), *rows]))
    return path


def clock(form, start):
    """The time of day of each row, from ``start`` seconds after midnight."""
    parts = [(*divmod(int(t // 60) % 1440, 60), t % 60) for t in start + SECONDS]
    return [form.format(h=h, m=m, s=s, whole=int(s), h12=(h - 1) % 12 + 1) for h, m, s in parts]


TIMES = {
    "milliseconds": {"Time (ms)": 1000 * SECONDS},
    "after an exposure time": {"Exposure time (ms)": 0 * SECONDS + 5, "Time (s)": SECONDS},
    "after a step's time": {"Step time (s)": SECONDS % 2, "Time (s)": SECONDS},
    "hh:mm:ss.f": {"Time": clock("{h:02}:{m:02}:{s:06.3f}", 35998)},
    "hh:mm:ss": {"Time": clock("{h:02}:{m:02}:{whole:02}", 35998.5)},
    "over midnight": {"Uhrzeit": clock("{h:02}:{m:02}:{s:05.2f}", 86398)},
    "twelve hours": {"Clock": clock("{h12}:{m:02}:{s:05.2f} PM", 46798)},
    "mm:ss.f": {"Time": clock("{m}:{s:05.2f}", 58)},
    "ISO 8601": {"Date": clock("2024-01-05T{h:02}:{m:02}:{s:06.3f}", 35998)},
    "a local date": {"Stamp": clock("05.01.2024 {h:02}:{m:02}:{s:05.2f}", 35998)},
    "beside frame numbers": {"Frame": SECONDS.astype(int) // 2, "Time (s)": SECONDS},
}


@pytest.mark.parametrize("travel", [SECONDS / 2, None], ids=["with travel", "force alone"])
@pytest.mark.parametrize("name", TIMES)
def test_the_frame_rate_is_used_with_any_time(path, frames, name, travel):
    log = write_log(path, **TIMES[name], **{"Travel (mm)": travel})
    joined = read_measurement(log, frames=frames, frame_rate=0.5).field.machine_log
    assert joined.clock - joined.frame_clock[0] == pytest.approx(SECONDS, abs=1e-6)
    assert joined.frame_clock - joined.frame_clock[0] == pytest.approx([0, 2, 4, 6])


@pytest.mark.parametrize("columns", [{}, {"Time (s)": SECONDS % 2}, {"Frame": range(24)}])
def test_the_frame_rate_is_refused_without_a_time(path, frames, columns):
    with pytest.raises(FpdaskError, match="`frame_rate=` needs a time"):
        read_measurement(write_log(path, **columns), frames=frames, frame_rate=0.5)


@pytest.mark.parametrize("chosen", ["Elapsed", 4])
def test_the_time_column_is_used_and_never_the_travel(path, frames, chosen):
    log = write_log(path, **{"Time (s)": 7 * SECONDS, "Elapsed": SECONDS, "Frame": range(24)})
    joined = read_measurement(log, frames=frames, frame_rate=1, time_column=chosen).field
    assert joined.machine_log.clock == pytest.approx(SECONDS)
    with pytest.raises(FpdaskError, match=r"`time_column=` has no effect.*`frame_rate=`"):
        read_measurement(log, frames=frames, time_column=chosen)
    with pytest.raises(FpdaskError, match="does not run forwards"):
        read_measurement(
            write_log(path, Step=SECONDS % 2), frames=frames, frame_rate=1, time_column="Step"
        )


def test_an_unreadable_time_is_refused_with_its_line(path, frames):
    log = write_log(path, **{"Time (s)": [*SECONDS[:5], "1.2x5", *SECONDS[6:]]})
    with pytest.raises(FpdaskError, match=r"line 7.*not a time"):
        read_measurement(log, frames=frames, frame_rate=1)


def test_a_speed_supplies_the_travel_or_the_time(path, frames):
    def read(columns, **options):
        log = write_log(path, **columns)
        return read_measurement(log, frames=frames, **options).field.machine_log

    timed, no_travel = TIMES["hh:mm:ss.f"], {"Travel (mm)": None}
    assert read(timed | no_travel, speed=2).travel == pytest.approx(2 * SECONDS)
    assert read({}, speed=0.25, frame_rate=1).clock == pytest.approx(2 * SECONDS)
    assert read(timed, speed=0.5).travel == pytest.approx(SECONDS / 2)
    with pytest.raises(FpdaskError, match=r"they give 0\.5 mm/s"):
        read(timed, speed=30)
    with pytest.raises(FpdaskError, match="has neither"):
        read(no_travel | {"Cycle": 0 * SECONDS}, speed=2)


def test_rows_of_the_log_can_be_chosen(path, frames):
    log = write_log(path, Specimen=["A"] * 12 + ["B"] * 12)
    assert read_measurement(log, frames=frames, where="Specimen=A").curves[0].value.max() == 8.25


def test_a_rate_that_the_frames_times_contradict_is_warned_of(path, frames):
    for frame in frames.iterdir():
        frame.rename(frame.with_stem(f"{frame.stem}.0s"))
    log = write_log(path, **TIMES["milliseconds"])
    assert not read_measurement(log, frames=frames, frame_rate=1).warnings
    assert "times that they state" in read_measurement(log, frames=frames, frame_rate=2).warnings[0]


def test_frames_whose_time_contradicts_their_names_are_warned_of(path, frames):
    for frame, time in zip(sorted(frames.iterdir()), "0213", strict=True):
        lines = frame.read_text().splitlines()
        frame.write_text("\n".join([f"{lines[0]},Time [s]", *(f"{r},{time}" for r in lines[1:])]))
    assert "does not rise" in read_measurement(write_log(path), frames=frames).warnings[0]


# A value for each option that a reading of frames and of a log in N and mm has no use for.
REFUSED = {
    "area": 12,
    "file_unit": "kN",
    "direction": "tension",
    "sheet": "2",
    "strain_measure": "strain",
    "stress_measure": "true",
    "cycle": 2,
    "branch": "both",
    "rupture": "keep",
    "frame_rate": 2,
    "force_scale": 100,
    "time_column": 1,
    "run_column": 1,
    "rate": 0.1,
    "speed": 0.5,
    "max_strain": 0.2,
    **dict.fromkeys(("diameter", "height", "radius", "thickness", "fillet"), 1),
    "tip": "flat",
    "contact": "sticking",
}
# The tests of frames, of the log's loading and of registration show what these do.
HONOURED = {"length", "unit", "table", "encoding", "separator", "decimal", "skip_unreadable"}
HONOURED |= {"strain_column", "stress_column", "slack", "zero", "where"}
HONOURED |= {"pixel_size", "turn", "mirror", "origin", "drift"}


@pytest.mark.parametrize("name", sorted(OPTIONS.keys() - HONOURED))
def test_an_option_without_effect_is_refused(path, frames, name):
    with pytest.raises(FpdaskError, match=f"`{name}=`"):
        read_measurement(write_log(path), frames=frames, **{name: REFUSED[name]})


@pytest.mark.parametrize(
    "options", [{"frame_rate": 2}, {"strain_column": "ux"}, {"slack": "on"}, {"table": 2}]
)
def test_the_options_of_a_log_are_refused_without_one(frames, options):
    with pytest.raises(FpdaskError, match=f"`{next(iter(options))}=` has no effect"):
        read_measurement(frames=frames, **options)


def test_the_frames_own_force_takes_its_column_and_unit(frames):
    measurement = read_measurement(frames=frames, stress_column="Force", file_unit="kN")
    assert measurement.curves[0].value.tolist() == [0, 3000, 6000, 9000]
    with pytest.raises(FpdaskError, match="not the same in every row"):
        read_measurement(frames=frames, stress_column="x")


def test_a_table_of_the_log_can_be_chosen(path, frames):
    longer = write_log(path).read_text()
    path.write_text(f"Stroke (mm);Load (N)\n0;0\n1;5\n2;10\n3;15\n\n{longer}")
    assert read_measurement(path, frames=frames, table=1).curves[0].value.max() == 15
    assert read_measurement(path, frames=frames).curves[0].value.max() == 17.25
    with pytest.raises(FpdaskError, match="their log is one table"):
        read_measurement(path, frames=frames, table="all")


def test_an_option_counts_under_either_entry_of_a_list(tmp_path, path, frames):
    write_log(path, **TIMES["milliseconds"])
    entries = '[[file]]\npath = "run"\nframe_rate = 4\n[[file]]\npath = "test.csv"\nturn = 90\n'
    (listed := tmp_path / "files.toml").write_text(entries)
    field = read_measurement(listed).field
    assert (field.machine_log.frame_clock[-1], field.placing.turn) == (0.75, 90)
    listed.write_text(f"{entries}frame_rate = 5\n")
    with pytest.raises(FpdaskError, match="Set it once"):
        read_measurement(listed)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("load,force_x\n0,0\n1,2\n", {"frame_rate": 2}),
        ("load,force_x\n0,0\n1,2\n", {"turn": 90}),
        ("load,force_x\n0,0\n1,2\n", {"slack": "on"}),
        ("experiment,stretch,stress\nuniaxial,1.1,0.2\nuniaxial,1.2,0.4\n", {"pixel_size": 0.1}),
    ],
)
def test_a_cameras_options_are_refused_without_frames(path, text, options):
    path.write_text(text)
    with pytest.raises(FpdaskError, match=f"`{next(iter(options))}=` has no effect"):
        read_measurement(path, **options)
