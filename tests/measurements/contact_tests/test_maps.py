"""`open_curves` opens a map lazily, whatever holds it."""

import pickle
import zipfile

import dask
import numpy as np
import pytest
import xarray as xr

from fpdask import FpdaskError, open_curves, read_measurement
from fpdask.measurements.contact_tests import maps
from fpdask.measurements.instruments.jpk import JpkFile
from tests.measurements.contact_tests import files

pytest.importorskip("afmformats")
PIEZO, TIP, FORCE = files.hertz(rows=50)
# The middles of 4 × 3 cells, in the order of a stage that goes back and forth.
CELLS = [(x * (-1) ** y, y) for y in (-1, 0, 1) for x in (-1.5, -0.5, 0.5, 1.5)]


def stiffness(x, y):
    return 1 + (x + 2) / 10 + (y + 1)


def jpk_map(path, cells=CELLS, angle=0.0, **how):
    def curve(x, y):
        place = complex(x, y) * np.exp(1j * angle)
        piezo, _, force = files.hertz(5e-3 * stiffness(x, y), rows=50)
        return (place.real, place.imag), piezo, force

    return files.jpk(path / "a.jpk-force-map", (curve(*cell) for cell in cells), angle=angle, **how)


def assert_peaks_follow_the_positions(curves):
    peaks = curves["force"].max("point") / FORCE[-1]
    expected = stiffness(curves["x"], curves["y"]).broadcast_like(peaks)
    np.testing.assert_allclose(peaks, expected.where(peaks.notnull()), rtol=1e-3)


@pytest.mark.parametrize("how", [{"grid": (4, 3)}, {"grid": (4, 3), "angle": 0.6}, {}])
def test_a_grid_has_each_curve_in_its_cell(tmp_path, how):
    curves = open_curves(jpk_map(tmp_path, CELLS[:-1], **how))
    assert curves["force"].dims == ("y", "x", "point") and curves["force"].shape == (3, 4, 50)
    assert_peaks_follow_the_positions(curves)
    assert curves["force"].isnull().all("point").equals(~curves["measured"])
    assert curves["measured"].sum() == 11
    np.testing.assert_allclose(curves["travel"][1, 1], TIP, atol=1e-9)


def test_scattered_curves_keep_their_positions(tmp_path):
    curves = open_curves(jpk_map(tmp_path, np.random.default_rng(0).uniform(-1, 1, (9, 2))))
    assert curves["force"].sizes == {"curve": 9, "point": 50}
    assert_peaks_follow_the_positions(curves)


def test_a_short_curve_ends_in_nan_and_a_damaged_one_is_all_nan(tmp_path):
    own = [((at, 0), PIEZO[start:], FORCE[start:]) for at, start in enumerate([0, 20, 0, 10])]
    path = files.jpk(tmp_path / "a.jpk-force-map", own)
    with zipfile.ZipFile(path) as archive:
        member = archive.getinfo("index/0/segments/0/channels/measuredHeight.dat")
    content = bytearray(path.read_bytes())
    content[member.header_offset + 120] ^= 1
    path.write_bytes(content)
    curves = open_curves(path).compute()
    assert curves["force"].count("point").values.tolist() == [0, 30, 50, 40]
    assert curves["travel"][1, :30].notnull().all()


def test_opening_reads_one_curve_and_chunks_travel_to_workers_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "_CHUNK_VALUES", 3 * 50)
    path, read, decode = jpk_map(tmp_path, grid=(4, 3)), [], JpkFile.curve
    monkeypatch.setattr(JpkFile, "curve", lambda *given: read.append(1) or decode(*given))
    monkeypatch.chdir(tmp_path)
    curves = open_curves(path.name)
    assert len(read) == 1 and curves["force"].chunks == ((1, 1, 1), (3, 1), (50,))
    monkeypatch.chdir(tmp_path.parent)
    sent = pickle.loads(pickle.dumps(curves))
    sent.isel(y=0, x=0).compute()
    assert len(read) == 1 + 3
    assert_peaks_follow_the_positions(sent)


def test_a_folder_of_a_matrix_scan_is_a_grid_with_its_tips_radius(tmp_path):
    for number, (x, y) in enumerate(CELLS):
        where = {"x": 1e3 * x + number % 2, "y": 1e3 * y}
        files.optics11(tmp_path / f"scan {number}.txt", 5e-3 * stiffness(x, y), rows=50, **where)
    (tmp_path / "picture.png").write_bytes(b"")
    files.optics11(tmp_path / "scan 11.txt", x=-1500, y=1000, radius=9, rows=40)
    (tmp_path / "positions.txt").write_text("no curve")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("opening computed")):
        curves = open_curves(tmp_path)
    assert curves.attrs == {"radius": 0.005} and curves["source"][0, 0] == "scan 3.txt"
    curves = curves.compute()
    assert_peaks_follow_the_positions(curves)
    assert curves["force"].count("point").values.ravel().tolist() == [50] * 8 + [0] + [50] * 3


def test_a_pattern_is_read_with_the_options_and_in_the_order_of_its_numbers(tmp_path):
    for number in (1, 2, 10):
        files.table(tmp_path / f"c{number}.csv", "depth,force", -1e3 * TIP, 1e9 * number * FORCE)
    (tmp_path / "c3.csv").write_text("damaged " * 1000)
    curves = open_curves(tmp_path / "c*.csv", file_unit="nN,um", radius=0.005).compute()
    assert curves["source"].values.tolist() == ["c1.csv", "c2.csv", "c3.csv", "c10.csv"]
    np.testing.assert_allclose(curves["force"][:, -1] / FORCE[-1], [1, 2, np.nan, 10])
    np.testing.assert_allclose(curves["travel"][0], TIP)
    assert curves.attrs == {"radius": 0.005} and "x" not in curves.coords


def test_the_runs_of_one_table_are_curves(path):
    columns = np.repeat([1, 2], 50), np.tile(TIP, 2), np.r_[FORCE, 2 * FORCE]
    curves = open_curves(files.table(path, "run,Depth (mm),Force (N)", *columns))
    np.testing.assert_allclose(curves["force"], [FORCE, 2 * FORCE])


def test_afm_workshops_archive_is_a_grid(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for number, (x, y) in enumerate(CELLS, 1):
            piezo, _, force = files.hertz(5e-3 * stiffness(x, y), rows=50)
            text = files.workshop(piezo, force, 1e3 * x, 1e3 * y, number, "Mapping")
            archive.writestr(f"{number:02}.csv", text)
    curves = open_curves(tmp_path / "a.zip")
    assert curves["force"].dims == ("y", "x", "point")
    assert_peaks_follow_the_positions(curves)


def test_a_stored_map_opens_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "_CHUNK_VALUES", 8 * 50)
    curves = open_curves(jpk_map(tmp_path, CELLS[1:], grid=(4, 3)), radius=0.005)
    curves.compute().to_netcdf(tmp_path / "a.nc")
    with open_curves(tmp_path / "a.nc") as stored:
        assert stored["force"].chunks == ((2, 1), (4,), (50,))
        xr.testing.assert_identical(stored.compute(), curves.compute())


def test_a_stored_map_may_have_other_units_and_one_travel(tmp_path):
    force = (("point", "curve"), np.outer(1e9 * FORCE, [1, 2]).astype("f4"), {"units": "nN"})
    travel = ("point", 1e3 * TIP, {"units": "um"})
    xr.Dataset({"force": force}, {"travel": travel}).to_netcdf(tmp_path / "a.nc")
    with open_curves(tmp_path / "a.nc") as stored:
        np.testing.assert_allclose(stored["travel"], [TIP, TIP])
        np.testing.assert_allclose(stored["force"], [FORCE, 2 * FORCE], rtol=1e-6)
        assert stored["force"].attrs == {"units": "N"}


def test_what_is_no_map_is_refused(tmp_path):
    xr.Dataset({"force": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "text.nc").write_text("text")
    (tmp_path / "empty").mkdir()
    for name, message in {
        "other.nc": "no map of curves",
        "text.nc": "cannot read it as netCDF",
        "empty": "no file of curves",
        "missing*": "no such file",
    }.items():
        with pytest.raises(FpdaskError, match=message):
            open_curves(tmp_path / name)
    for name, value in {"cycle": 2, "sheet": 1, "diameter": 1}.items():
        with pytest.raises(FpdaskError, match=f"`{name}=` has no effect"):
            open_curves(jpk_map(tmp_path), **{name: value})


def test_a_map_is_told_from_one_measurement(tmp_path):
    one = files.optics11(tmp_path / "a.txt")
    assert not any(map(maps.is_map, [one, tmp_path / "*.txt", tmp_path / "a.jpk-force"]))
    for path in (tmp_path, jpk_map(tmp_path)):
        assert maps.is_map(path)
        with pytest.raises(FpdaskError, match="`open_curves`"):
            read_measurement(indentation=path)
