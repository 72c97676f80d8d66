"""Biaxial testers' files, with a force and a travel for each axis."""

import numpy as np
import pytest

from fpdask import FpdaskError, read_measurement
from tests.measurements.records import assert_curve, rows, write

LENGTHS, AREAS = np.array([10.0, 14.0]), np.array([7.0, 5.0])
SIZES = {"length": tuple(LENGTHS), "area": tuple(AREAS)}
UP = np.linspace(0, 1, 41)
CYCLE = np.r_[UP, UP[-2:0:-1]]


def sheet(ramp, strains):
    stretch = 1 + np.outer(ramp, strains)
    return stretch, 0.8 * (stretch - 1 / stretch / stretch.prod(axis=1, keepdims=True) ** 2)


def recorded(stretch, stress):
    return *((stretch - 1) * LENGTHS).T, *(stress * AREAS).T


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Displacement X (mm),Displacement Y (mm),Force X (N),Force Y (N)", (0, 1, 2, 3)),
        ("Fy [N],dy [mm],dx [mm],Fx [N]", (3, 1, 0, 2)),
        ("Axis 1 Travel (mm),Axis 1 Load (N),Axis 2 Travel (mm),Axis 2 Load (N)", (0, 2, 1, 3)),
        ("Weg1 mm,Weg2 mm,Kraft2 N,Kraft1 N", (0, 1, 3, 2)),
        ("Axial disp mm,Transverse disp mm,Transverse load N,Axial load N", (0, 1, 3, 2)),
    ],
)
def test_each_axis_has_its_own_columns_and_sizes(path, header, order):
    stretch, stress = sheet(UP, [0.4, 0.2])
    write(path, header, rows(*(recorded(stretch, stress)[at] for at in order)))
    measurement = read_measurement(biaxial=path, **SIZES)
    assert_curve(measurement.curves[0], stretch, stress)
    assert (measurement.unit, measurement.warnings) == ("MPa", ())


@pytest.mark.parametrize("strains", [(0.4, 0.2), (0.4, 0), (0, 0.3)])
def test_cycles_and_offsets_are_cleaned_up(path, strains):
    stretch, stress = sheet(np.tile(CYCLE, 3), strains)
    stress *= np.repeat([1.2, 1.1, 1], len(CYCLE))[:, None]
    offset = np.array(recorded(stretch, stress)) + np.array([[50], [70], [0.4], [-0.3]])
    header = "Time (s),Position X (mm),Position Y (mm),Load X (N),Load Y (N)"
    write(path, header, rows(np.arange(len(stretch)), *offset))
    (curve,) = read_measurement(biaxial=path, **SIZES).curves
    assert_curve(curve, *sheet(UP, strains))
    assert_curve(curve.whole, stretch, stress)


def test_each_protocol_of_a_cellscale_file_gives_its_last_cycle(path):
    ratios = [(0.3, 0.3), (0.3, 0.15), (0.15, 0.3)]
    parts = [sheet(np.tile(CYCLE, 2), strains) for strains in ratios]
    stretch, stress = (np.concatenate(both) for both in zip(*parts, strict=True))
    columns = np.arange(len(stretch)), *(1e3 * stretch * LENGTHS).T
    data = rows(*columns, *(1e3 * x for x in recorded(stretch, stress)))
    header = "SetName,Cycle,Time_S,XSize_um,YSize_um,XDisplacement_um,YDisplacement_um"
    write(path, header + ",XForce_mN,YForce_mN", [f"Set,1-Stretch,{row}" for row in data])
    curves = read_measurement(biaxial=path, area=SIZES["area"]).curves
    assert [curve.run for curve in curves] == ["protocol 1", "protocol 2", "protocol 3"]
    for curve, strains in zip(curves, ratios, strict=True):
        assert_curve(curve, *sheet(UP, strains))


def test_flags_name_both_axes(path):
    stretch, stress = sheet(UP, [0.4, 0.2])
    write(path, rows(*np.array(recorded(stretch, stress)) * [[1], [-1], [1], [1]]))
    flags = {"strain_measure": "travel", "stress_measure": "force", "file_unit": "N", **SIZES}
    flags |= {"strain_column": "1,2", "stress_column": [3, 4]}
    with pytest.raises(FpdaskError, match="`direction="):
        read_measurement(biaxial=path, **flags)
    (curve,) = read_measurement(biaxial=path, direction="tension", **flags).curves
    assert_curve(curve, stretch, stress)


def test_sizes_in_the_preamble_go_to_their_axis(path):
    stretch, stress = sheet(UP, [0.4, 0.2])
    data = [
        "Travel X (mm),Travel Y (mm),Force X (N),Force Y (N)",
        *rows(*recorded(stretch, stress)),
    ]
    sizes = ["Length X: 10 mm", "Length Y: 14 mm", "Width X: 14 mm", "Width Y: 10 mm"]
    write(path, sizes, "Thickness: 0.5 mm", data)
    assert_curve(read_measurement(biaxial=path).curves[0], stretch, stress)
    with pytest.raises(FpdaskError, match="`length="):
        read_measurement(biaxial=write(path, "Length: 10 mm", "Width: 14 mm", data))
    with pytest.raises(FpdaskError, match="biaxial=FILE"):
        read_measurement(equibiaxial=path, length=10, area=7)
    with pytest.raises(FpdaskError, match="only a biaxial test"):
        read_measurement(uniaxial=path, **SIZES)
