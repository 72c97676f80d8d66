"""The order of frames, however they are named."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement


def read(tmp_path, names, strains=None):
    """Frames whose strains are 1, 2, 3 … per cent, in the order of their ``names``."""
    (folder := tmp_path / "run").mkdir()
    for name, strain in zip(names, strains or range(1, len(names) + 1), strict=True):
        rows = [f"{x},{y},{x * strain / 100},0" for x in (1, 50, 100) for y in (0, 9)]
        (folder / f"{name}.csv").write_text("\n".join(["x,y,ux,uy", *rows]))
    (log := tmp_path / "log.csv").write_text("Time (s),Travel (mm),Force (N)\n0,0,0\n99,9,9\n")
    return read_measurement(log, frames=folder)


def assert_is_in_order(measurement, count):
    field = measurement.field
    strains = [field.displacement[field.load == n, 0].max() for n in np.unique(field.load)]
    assert strains == pytest.approx(range(1, count + 1))
    assert not measurement.warnings


@pytest.mark.parametrize(
    ("names", "numbers", "times"),
    [
        ("a8 a9 a10 a11", [8, 9, 10, 11], None),
        ("a008 a9 a0010 a12", [8, 9, 10, 12], None),
        ("img-8 img-9 img-10", [8, 9, 10], None),
        ("B8.0 B9.0 B10.0", [8, 9, 10], None),
        ("test2.8 test2.9 test2.10 test2.11", [8, 9, 10, 11], None),
        ("a1.5 a1.10 a1.15 a1.20", [5, 10, 15, 20], None),
        ("t0.25 t0.5 t0.75", [0, 1, 2], None),
        ("t0 t0.75 t1.5 t3 t3.75", [0, 1, 2, 4, 5], None),
        ("t0.000 t0.250 t0.500", [0, 1, 2], None),
        ("t-0.5 t0.5 t1.5", [0, 1, 2], None),
        ("a_7_s1 a_8_s1 a_9_s1", [7, 8, 9], None),
        ("a000000 a000050 a000100 a000150", [0, 50, 100, 150], None),
        ("d_105957 d_105959 d_110001", [0, 1, 2], [39597, 39599, 39601]),
        ("100002_7 100004_8 100006_9", [7, 8, 9], None),
        ("20240105105958000000 20240105105959000000", [0, 1], None),
        ("t9,555 t10,305 t11,055", [0, 1, 2], None),
        ("t0p5 t1 t1p5", [0, 1, 2], None),
        ("t5e-01 t1e+00 t1.5e+00", [0, 1, 2], None),
        ("S1_9.5s S1_10.25s S1_11s", [0, 1, 2], [9.5, 10.25, 11]),
        ("t_500ms t_1s t_1,5s", [0, 1, 2], [0.5, 1, 1.5]),
        ("t-1.0s t-0.5s t0.0s t0.5s", [0, 1, 2, 3], [-1, -0.5, 0, 0.5]),
        ("t_−3s t_−2s t_−1s", [0, 1, 2], [-3, -2, -1]),
        ("a_-10 a_-9 a_-8", [-10, -9, -8], None),
        ("a-2 a-1 a0 a+1", [-2, -1, 0, 1], None),
        ("u_0.0 u_-0.5 u_-1.0", [0, 1, 2], None),
        ("7_0.1s 8_0.4s 9_2s", [7, 8, 9], [0.1, 0.4, 2]),
        ("9.3N_1 2.4N_2 5.1N_3", [1, 2, 3], None),
        ("10-59-40 10-59-55 11-00-10 11-00-25", [0, 1, 2, 3], None),
        ("t_0_500 t_1_000 t_1_500 t_2_000", [0, 1, 2, 3], None),
    ],
)
def test_usual_names_give_the_order(tmp_path, names, numbers, times):
    measurement = read(tmp_path, names.split())
    assert_is_in_order(measurement, len(numbers))
    series = measurement.field.series
    assert series.numbers.tolist() == numbers
    assert series.time is None if times is None else series.time == pytest.approx(times)


@pytest.mark.parametrize("seed", range(12))
def test_random_times_give_the_order(tmp_path, seed):
    random = np.random.default_rng(seed)
    times = random.choice([-20, -1, 0, 95]) + np.cumsum(random.integers(1, 4000, 6)) / 1000
    form = random.choice(["{:g}", "{:.3f}", "{:08.3f}", "{:+.4f}"])
    mark, unit = random.choice([".", ","]), random.choice(["", " s", "s"])
    names = [f"Surface 2_{form.format(time).replace('.', mark)}{unit}" for time in times]
    assert_is_in_order(read(tmp_path, names), len(names))


@pytest.mark.parametrize(
    ("names", "strains", "message"),
    [
        ("a1_0 a1_1 a2_0 a2_1", [1, 1, 2, 2], "several runs or cameras"),
        ("a1.0 a1.1 a2.0 a2.1", [1, 1, 2, 2], "several runs or cameras"),
        ("r1_10 r1_11 r2_10 r2_11", [1, 2, 1, 2], "several runs or cameras"),
        ("a01 a1 a2", None, "no one number"),
        ("a_-1 a_-2 a_-3", [1, 2, 1], "leave open whether"),
    ],
)
def test_an_open_order_is_refused(tmp_path, names, strains, message):
    with pytest.raises(FpdaskError, match=message):
        read(tmp_path, names.split(), strains)


def test_names_that_the_strain_contradicts_are_warned_of(tmp_path):
    assert "names" in read(tmp_path, ["a1", "a3", "a2", "a4"]).warnings[0]
