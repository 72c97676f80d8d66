"""Instruments' own files: generated ones of each format, and real ones against others' fits."""

import subprocess
import sys
import zipfile

import numpy as np
import pytest

from fpdask import FpdaskError, open_curves, read_measurement
from fpdask.measurements.instruments import archive, library
from tests.measurements.contact_tests import files
from tests.measurements.contact_tests.indenter import hertz_modulus

afmformats = pytest.importorskip("afmformats")
PIEZO, TIP, FORCE = files.hertz()


@pytest.fixture
def measured(outside_data):
    return outside_data / "axisymmetric" / "measured"


def assert_is_the_tips_curve(measurement):
    (curve,) = measurement.curves
    np.testing.assert_allclose(curve.load[-len(TIP) :], TIP, atol=1e-9)
    np.testing.assert_allclose(curve.value[-len(TIP) :], FORCE, atol=1e-14)


@pytest.mark.parametrize(
    "styles",
    [
        ("extend",),
        ("extend", "retract"),
        ("extend", "pause", "retract"),
        ("extend", "extend", "pause", "retract"),
        ("pause", "extend", "retract"),
    ],
)
def test_a_jpk_curve_of_any_segments(tmp_path, styles):
    path = files.jpk(tmp_path / "a.jpk-force", [((0, 0), PIEZO, FORCE)], styles=styles)
    measurement = read_measurement(path, radius=0.005)
    assert_is_the_tips_curve(measurement)
    assert [each.code for each in measurement.findings] == ["relaxation"] * ("pause" in styles[1:])
    np.testing.assert_allclose(open_curves(path)["travel"][0], TIP, atol=1e-9)


def test_the_other_formats_of_afmformats(tmp_path):
    wave = files.igor(tmp_path / "a.ibw", *map(files.there_and_back, (PIEZO, FORCE)))
    (text := tmp_path / "a.CSV").write_text(files.workshop(PIEZO, FORCE))
    (data,) = afmformats.load_data(wave)
    data.export_data(tmp_path / "a.tab", fmt="tab")
    data.export_data(tmp_path / "a.h5", fmt="hdf5")
    for path in (wave, text, tmp_path / "a.tab", tmp_path / "a.h5"):
        assert_is_the_tips_curve(read_measurement(indentation=path))
        np.testing.assert_allclose(open_curves(path)["travel"][0].dropna("point"), TIP, atol=1e-9)


def test_bad_files_and_options_get_a_clear_error(tmp_path, capfd):
    curve = [((0, 0), PIEZO, FORCE)]
    good = files.jpk(tmp_path / "good.jpk-force", curve)
    (tmp_path / "cut.jpk-force").write_bytes(good.read_bytes()[:900])
    (tmp_path / "text.ibw").write_text("no wave")
    (tmp_path / "volts.csv").write_text(files.workshop(PIEZO, FORCE, gain=1.0))
    files.jpk(tmp_path / "volts.jpk-force", curve, calibrated=False)
    files.jpk(tmp_path / "a.jpk-force-map", curve)
    for name, message in {
        "cut.jpk-force": "cut off",
        "text.ibw": "afmformats cannot read it",
        "volts.csv": "not calibrated",
        "volts.jpk-force": "not calibrated",
        "missing.jpk-force": "Check the path",
        "a.jpk-force-map": "`open_curves`",
    }.items():
        with pytest.raises(FpdaskError, match=f"{name}: .*{message}"):
            read_measurement(indentation=tmp_path / name)
    with pytest.raises(FpdaskError, match="`stress_column=` has no effect"):
        read_measurement(good, stress_column=2)
    with pytest.raises(FpdaskError, match="microscope's indentation"):
        read_measurement(button=good)
    assert not capfd.readouterr().err


def test_a_missing_extra_is_named_with_its_command(tmp_path, monkeypatch):
    path = files.jpk(tmp_path / "a.jpk-force", [((0, 0), PIEZO, FORCE)])
    monkeypatch.setitem(sys.modules, "afmformats", None)
    library.afmformats.cache_clear()
    for read in (read_measurement, open_curves):
        with pytest.raises(FpdaskError, match=r'pip install "\.\[afm\]"'):
            read(path)


def test_a_table_is_read_without_importing_afmformats(tmp_path):
    path = files.optics11(tmp_path / "a.txt")
    reading = f"fpdask.read_measurement(indentation={str(path)!r})"
    code = f"import sys, fpdask; {reading}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"afmformats", b"h5py", b"jprops"} & set(loaded.split())


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("is_large", [False, True])
def test_members_are_those_that_zipfile_wrote(tmp_path, monkeypatch, method, is_large):
    if is_large:  # so that it writes the records of archives beyond 4 GB
        monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
        monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 2)
    random = np.random.default_rng(0)
    contents = {f"a/{size}".encode(): random.bytes(size) for size in (0, 50, 700, 9)}
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method) as written:
        written.comment = b"a comment"
        for name, content in contents.items():
            written.writestr(name.decode(), content)
    with (tmp_path / "a.zip").open("rb") as file:
        listed = list(archive.members(file))
        assert {name: archive.read_member(file, member) for name, _, member in listed} == contents
    assert [size for _, size, _ in listed] == list(map(len, contents.values()))


def test_a_real_button(measured):
    measurement = read_measurement(button=measured / "button_ecoflex30_dawood.csv")
    (curve,) = measurement.curves
    assert measurement._contact_test.sizes == {"diameter": 50, "height": 30}
    assert (len(curve.load), curve.load[-1], curve.value[-1]) == (1202, 20.0001, 755.02332)
    converted = read_measurement(
        button=measured / "button_ecoflex30_dawood.csv", strain_column=6, stress_column=7
    )
    np.testing.assert_allclose(converted.curves[0].load, curve.load, atol=1e-4)
    np.testing.assert_allclose(converted.curves[0].value, curve.value, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "radius", "modulus", "codes"),
    [
        ("sphere_chiaro_optics11.txt", None, 117e-6, {"adhesion", "relaxation"}),
        ("sphere_mach1_biomomentum.txt", 0.15, 0.0839, {"relaxation"}),
        ("afm_curve.jpk-force", 0.01, 14.8e-3, {"adhesion"}),
    ],
)
def test_real_indentations_give_the_moduli_that_others_found(
    measured, name, radius, modulus, codes
):
    measurement = read_measurement(indentation=measured / name, radius=radius)
    (curve,), radius = measurement.curves, measurement._contact_test.sizes["radius"]
    assert hertz_modulus(curve.load, curve.value, radius) == pytest.approx(modulus, rel=0.05)
    assert {finding.code for finding in measurement.findings} == codes


def test_a_real_chiaro_file_is_read_as_afmformats_reads_it(measured):
    path = measured / "sphere_chiaro_optics11.txt"
    (curve,), (data,) = read_measurement(indentation=path).curves, afmformats.load_data(path)
    assert len(curve.load) == pytest.approx(len(data.appr["force"]), abs=3)
    np.testing.assert_allclose(curve.load, -1e3 * data["tip position"][: len(curve.load)])
    np.testing.assert_allclose(curve.value, data["force"][: len(curve.load)])


def test_a_real_map_has_the_cells_of_afmformats_and_the_moduli_of_nanite(measured):
    path = measured / "afm_map.jpk-force-map"
    curves, moduli = open_curves(path).compute(), []
    assert curves["force"].notnull().any("point").equals(curves["measured"])
    assert curves["measured"].shape == (10, 10) and curves["measured"].sum() == 4
    for data in afmformats.load_data(path):
        cell = curves.isel({axis: data.metadata[f"grid index {axis}"] for axis in "xy"})
        np.testing.assert_array_equal(cell["force"].dropna("point"), data.appr["force"])
        assert cell["x"] == pytest.approx(1e3 * data.metadata["position x"], abs=1e-3)
        moduli.append(hertz_modulus(cell["travel"].values, cell["force"].values, 0.01))
    assert sorted(moduli) == pytest.approx([1.67e-3, 4.75e-3, 5.32e-3, 6.36e-3], rel=0.05)
