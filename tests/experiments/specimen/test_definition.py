"""Specimens from spec files: meshes, boundaries, markers and their errors."""

import meshio
import numpy as np
import pytest
import skfem

import fpdask
from fpdask import FpdaskError, Material
from fpdask.experiments.homogeneous import nominal_stress
from tests.samples import MATERIALS

GRID = skfem.MeshTri.init_tensor(np.linspace(0, 2, 5), np.linspace(0, 1, 4))
POINTS, TRIANGLES = GRID.p.T, GRID.t.T
ROLLERS = [{"where": {"x": 0}, "ux": 0}, {"where": {"y": 0}, "uy": 0}]
PULL = {"where": {"x": 2}, "ux": 1, "force": "force_x"}
RUBBER = MATERIALS["mooney_rivlin"]


def patch(points=POINTS, triangles=TRIANGLES, **changes):
    """A sheet of 2 × 1 on rollers, which deforms homogeneously."""
    mesh = {"points": points.tolist(), "triangles": triangles.tolist()}
    table = {"kind": "specimen", "mesh": mesh, "state": "plane_stress", "loads": [-0.4, 1.0, 2.0]}
    table |= {"markers": [[1.3, 0.7]], "boundary": [*ROLLERS, PULL]}
    return {"experiment": table | changes}


@pytest.mark.parametrize("name", MATERIALS)
def test_a_patch_gives_the_closed_form_times_its_section(name):
    frame = fpdask.simulate(patch(thickness=0.3), MATERIALS[name]).to_dataframe()
    stretch = 1 + frame["load"].to_numpy() / 2
    expected = 0.3 * nominal_stress(MATERIALS[name], "uniaxial", stretch)
    assert frame["force_x"].to_numpy() == pytest.approx(expected, rel=1e-8)
    assert frame["ux_0"].to_numpy() == pytest.approx(1.3 * (stretch - 1), rel=1e-8)
    assert frame["uy_0"].to_numpy() == pytest.approx(0.7 * (stretch**-0.5 - 1), rel=1e-8)


def test_tension_is_positive_at_either_end():
    held = [{**ROLLERS[0], "force": "force_left"}, ROLLERS[1], PULL]
    frame = fpdask.simulate(patch(boundary=held), RUBBER).to_dataframe()
    assert frame["force_left"].to_numpy() == pytest.approx(frame["force_x"].to_numpy())


def write_mesh(path, file_format):
    points = np.column_stack([POINTS, np.zeros(len(POINTS))])
    edges = GRID.facets.T[GRID.facets_satisfying(lambda x: x[0] == 2)]
    groups = {"point_sets": {"grip": np.unique(edges)}}
    cells = [("triangle", TRIANGLES)]
    if file_format == "gmsh22":
        cells.append(("line", edges))
        tags = [np.full(len(TRIANGLES), 1), np.full(len(edges), 1)]
        groups = {"field_data": {"sheet": [1, 2], "grip": [1, 1]}}
        groups["cell_data"] = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, cells, **(groups if file_format != "vtu" else {})).write(path, file_format)


@pytest.mark.parametrize(
    ("name", "file_format", "where"),
    [("a.msh", "gmsh22", '"grip"'), ("a.inp", "abaqus", '"grip"'), ("a.vtu", "vtu", "{ x = 2 }")],
)
def test_a_mesh_file_beside_its_spec_with_named_groups(tmp_path, name, file_format, where):
    write_mesh(tmp_path / name, file_format)
    (tmp_path / "spec.toml").write_text(f"""
        [experiment]
        kind = "specimen"
        mesh = "{name}"
        state = "plane_stress"
        loads = [2.0]
        boundary = [
            {{ where = {{ x = 0 }}, ux = 0 }},
            {{ where = {{ y = 0 }}, uy = 0 }},
            {{ where = {where}, ux = 1, force = "force_x" }},
        ]
    """)
    (force,) = fpdask.simulate(tmp_path / "spec.toml", RUBBER).curves
    assert force.value == pytest.approx(nominal_stress(RUBBER, "uniaxial", np.array([2.0])))


FOLDED = POINTS + np.all(POINTS[9] == POINTS, axis=1)[:, None] * [0.8, 0]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (patch(FOLDED), "inverted"),
        (patch(boundary=[*ROLLERS, {**PULL, "where": {"x": 2.1}}]), "boundary 3.*selects no node"),
        (patch(boundary=[*ROLLERS, {**PULL, "where": "grip"}]), "names no groups"),
        (patch(markers=[[1, 0.5], [2.2, 0.5]]), "marker 1.*outside"),
        (patch(boundary=[ROLLERS[0], PULL]), "rigid motion.*slide along y"),
        (patch(boundary=[{**PULL, "where": {"x": 2, "y": 0}, "uy": 0}]), "rigid motion.*rotate"),
        (patch(boundary=[ROLLERS[1], PULL]), "do not deform"),
        (patch(boundary=[{"where": {"y": 0}, "ux": 0, "uy": 0}, PULL]), "different values of ux"),
        (patch(boundary=[*ROLLERS, {"where": {"x": 2}, "ux": 1}]), "at least one force"),
        (patch(mesh="lost.msh"), "no such mesh file"),
        (patch(mesh=__file__), "cannot read it as a mesh"),
        (patch(state="solid"), "plane_strain, plane_stress, axisymmetric"),
        (patch(thicknes=2), "thickness"),
    ],
)
def test_a_mistake_is_refused_on_loading(spec, message):
    with pytest.raises(FpdaskError, match=message):
        fpdask.load_spec(spec)


@pytest.mark.parametrize("seed", range(6))
def test_built_in_shapes_have_the_area_of_their_sizes(seed):
    from fpdask.experiments.specimen.mesh import signed_areas

    long, short, share = np.random.default_rng(seed).uniform([30, 12, 0.1], [90, 25, 0.35])
    radius = share * short
    plate = {"name": "plate_with_hole", "width": long, "height": short, "radius": radius}
    strip = {"name": "strip", "length": long, "width": short}
    strip["holes"] = [[0.4 * long, short / 2, radius]]
    for shape, hole in [(plate, np.pi * radius**2 / 4), (strip, np.pi * radius**2)]:
        table = {"kind": "specimen", "shape": shape, "state": "plane_stress", "loads": [1]}
        specimen = fpdask.load_spec({"experiment": table}).experiment
        area = signed_areas(specimen.points, specimen.triangles).sum()
        assert long * short - area == pytest.approx(hole, rel=0.01)


def test_a_strip_of_real_size_is_found_in_the_unit_database():
    truth = Material("ogden", theta=0.0613, alpha=3.713)
    shape = {"name": "strip", "length": 80, "width": 32}
    table = {"kind": "specimen", "shape": shape, "thickness": 1.5, "loads": [10, 25, 40, 55, 70]}
    measurement = fpdask.simulate({"experiment": table}, truth)
    db = fpdask.build_database("strip", samples=12, models=["ogden"]).compute()
    result = fpdask.discover(measurement, db, length=80, thickness=1.5, refine=True)
    assert result.parameters == pytest.approx(truth.parameters, rel=1e-4)
