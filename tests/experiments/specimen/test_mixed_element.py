"""The mixed element on users' own meshes, in plane strain and about an axis."""

import json

import meshio
import numpy as np
import pytest
import skfem
from scipy.integrate import quad

import fpdask
from fpdask import FpdaskError, Material, Model
from fpdask.experiments.experiment import simulate_each
from fpdask.experiments.homogeneous import nominal_stress
from fpdask.experiments.specimen import Specimen
from fpdask.experiments.specimen.geometry import interpolation

RUBBER = Material("neo_hooke", c10=0.5)
HELD = {"where": {"y": 0}, "uy": 0}
PULLED = {"where": {"y": 2}, "uy": 1, "force": "force_y"}


def grid(cells=2, x=(0, 1), height=2):
    mesh = skfem.MeshTri.init_tensor(np.linspace(*x, cells + 1), np.linspace(0, height, cells + 1))
    return {"points": mesh.p.T.tolist(), "triangles": mesh.t.T.tolist()}


def cylinder(**changes):
    """One of radius 1 and height 2 on rollers, which deforms homogeneously."""
    table = {"kind": "specimen", "mesh": grid(), "state": "axisymmetric", "loads": [-0.4, 1.0]}
    return {"experiment": table | {"boundary": [HELD, PULLED], "markers": [[0.8, 1.3]]} | changes}


@pytest.mark.parametrize(
    "material",
    [
        Material("ogden", theta=0.2, alpha=-2.6),
        Material("neo_hooke", c10=0.5, theta_vol=2.0),
        Material("hyperfoam", mu=1.0, alpha=4.0, nu=0.2),
    ],
    ids=["incompressible", "theta_vol", "J"],
)
def test_a_cylinder_gives_the_closed_form_times_its_section(material):
    frame = fpdask.simulate(cylinder(), material).to_dataframe()
    stretches = [0.8, 1.5]
    (curve,) = fpdask.simulate(
        {"experiment": {"kind": "homogeneous", "uniaxial": stretches}}, material
    ).curves
    lateral = np.power(stretches, -0.5) if curve.lateral_stretch is None else curve.lateral_stretch
    assert frame["force_y"].to_numpy() == pytest.approx(np.pi * curve.value, rel=1e-8)
    assert frame["ux_0"].to_numpy() == pytest.approx(0.8 * (lateral - 1), rel=1e-7)


def test_a_tube_with_fibres_round_it_takes_the_pressure_of_the_closed_form():
    material = Material("neo_hooke + normal_exp", c10_1=0.5, k1_2=2.0, k2_2=0.5, kappa_2=0.0)
    inside = {"where": {"x": 1}, "ux": 1, "force": "force_x"}
    boundaries = [HELD, {"where": {"y": 2}, "uy": 0}, inside]
    spec = cylinder(mesh=grid(6, x=(1, 2)), boundary=boundaries, loads=[0.4], markers=[])

    def stress_difference_over_radius(radius):
        hoop = radius**2 / (radius**2 - 1.4**2 + 1)  # the squared stretch
        fibres = 2 * hoop * 2.0 * (hoop - 1) * np.exp(0.5 * (hoop - 1) ** 2)
        return (hoop - 1 / hoop + fibres) / radius

    pressure, _ = quad(stress_difference_over_radius, 1.4, np.sqrt(3 + 1.4**2))
    (curve,) = fpdask.simulate(spec, material).curves
    assert -curve.value == pytest.approx(pressure * 2 * np.pi * 1.4 * 2, rel=2e-3)


def clamped(cells, element="mixed"):
    """A block in plane strain between two grips, which cannot deform homogeneously."""
    boundaries = [HELD | {"ux": 0}, PULLED | {"ux": 0}]
    changes = {"state": "plane_strain", "element": element, "thickness": 3.0, "loads": [0.4]}
    return cylinder(mesh=grid(cells, x=(0, 2)), boundary=boundaries, markers=[], **changes)


def test_plane_strain_does_not_lock():
    material = Material("neo_hooke", c10=0.5, theta_vol=5000.0)  # K = 10,000 μ
    coarse, fine, linear = (
        fpdask.simulate(spec, material).curves[0].value
        for spec in (clamped(8), clamped(20), clamped(20, "linear"))
    )
    assert coarse == pytest.approx(fine, rel=0.01)
    assert linear > 2 * fine


def test_a_compressible_block_is_the_limit_of_linear_triangles_whichever_way_it_uses_j():
    material = Material("neo_hooke", c10=0.5, theta_vol=1.0)
    mixed = fpdask.simulate(clamped(8), material).curves[0].value
    linear = fpdask.simulate(clamped(32, "linear"), material).curves[0].value
    assert mixed == pytest.approx(linear, rel=0.004)

    own = Model("own", "c * (I1 - 1) + k * (J - 1)**2")  # whose energy at rest is not zero
    for k in (1.0, 5000.0):
        expected = fpdask.simulate(clamped(4), Material("neo_hooke", c10=0.5, theta_vol=k))
        found = fpdask.simulate(clamped(4), Material(own, c=0.5, k=k))
        assert found.curves[0].value == pytest.approx(expected.curves[0].value, rel=1e-8)


def test_a_column_buckles_at_eulers_load():
    boundaries = [HELD | {"ux": 0}, PULLED | {"ux": 0, "where": {"y": 40}}]
    mesh = skfem.MeshTri.init_tensor([0.0, 1.0], np.linspace(0, 40, 81))
    listed = {"points": mesh.p.T.tolist(), "triangles": mesh.t.T.tolist()}
    spec = cylinder(mesh=listed, boundary=boundaries, state="plane_strain", element="mixed")
    spec["experiment"]["loads"] = [-0.2]
    found = fpdask.simulate(spec, Material("neo_hooke", c10=0.5, theta_vol=5000.0)).curves[0].value
    assert -found == pytest.approx(4 * np.pi**2 * (4 / 12) / 40**2, rel=0.03)


def write_cells(path, kinds):
    """The cylinder as two cells side by side, with a slanted side between them."""
    points, blocks = {}, []

    def number(point):
        return points.setdefault(np.round(point, 12), len(points))

    for kind, quad_corners in zip(
        kinds, ([0, 0.4, 0.6 + 2j, 2j], [0.4, 1, 1 + 2j, 0.6 + 2j]), strict=True
    ):
        outline = np.array(quad_corners)
        for corners in [outline] if "quad" in kind else [outline[:3], outline[[0, 3, 2]]]:
            nodes = [*corners, *(corners + np.roll(corners, -1)) / 2, corners.mean()]
            count = int(kind[-1]) if kind[-1].isdigit() else len(corners)
            blocks.append((kind, [[number(node) for node in nodes[:count]]]))
    meshio.Mesh([[z.real, z.imag, 0.0] for z in points], blocks).write(path)
    return str(path)


@pytest.mark.parametrize(
    "kinds",
    [("quad", "triangle"), ("quad8", "triangle6"), ("quad9", "quad"), ("triangle6", "quad")],
)
def test_any_cells_give_the_same_after_being_stored(tmp_path, kinds):
    specimen = fpdask.load_spec(cylinder(mesh=write_cells(tmp_path / "a.vtu", kinds))).experiment
    stored = Specimen.from_table(json.loads(json.dumps(specimen.to_table())), None)
    assert stored.to_table() == specimen.to_table()
    larger = stored.scaled(length=6)
    assert larger.force_factor(stored) == pytest.approx(9)
    force, _, uy = simulate_each(larger, [RUBBER]).reshape(3, 2)
    expected = 9 * np.pi * nominal_stress(RUBBER, "uniaxial", np.array([0.8, 1.5]))
    assert force == pytest.approx(expected, rel=1e-8)
    assert uy == pytest.approx(3 * 1.3 * np.array([-0.2, 0.5]), rel=1e-8)

    points = np.random.default_rng(0).uniform((0, 0), (1, 2), (20, 2))
    between = interpolation(stored.mesh, points)[0] @ np.prod(stored.points, axis=1)
    assert between == pytest.approx(np.prod(points, axis=1), abs=1e-12)


ABAQUS = """*Node
1, 0., 0.\n2, 1., 0.\n3, 1., 2.\n4, 0., 2.
*Element, type={kind}
1, 1, 2, 3\n2, 1, 3, 4
*Nset, nset=Top
3, 4
*Nset, nset=Corner
1, 2, 3
"""


def test_abaqus_sets_take_in_the_nodes_that_are_added(tmp_path):
    (tmp_path / "job.inp").write_text(ABAQUS.format(kind="CAX3H"))
    spec = cylinder(mesh=str(tmp_path / "job.inp"), boundary=[HELD, PULLED | {"where": "Top"}])
    specimen = fpdask.load_spec(spec).experiment
    assert not specimen.mesh.notes
    corner = specimen.points[specimen.mesh.groups["Corner"]]
    assert sorted(corner.tolist()) == [[0, 0], [0.5, 0], [1, 0], [1, 1], [1, 2]]
    expected = np.pi * nominal_stress(RUBBER, "uniaxial", np.array([0.8, 1.5]))
    assert fpdask.simulate(spec, RUBBER).curves[0].value == pytest.approx(expected, rel=1e-8)

    (tmp_path / "job.inp").write_text(ABAQUS.format(kind="CPE3"))
    assert "plane elements were taken as axisymmetric" in str(fpdask.load_spec(spec).experiment)


def test_a_linear_specimens_table_can_be_given_the_mixed_element():
    linear = fpdask.load_spec(clamped(2, "linear")).experiment.to_table()
    assert "element" not in linear
    converted = fpdask.load_spec({"experiment": linear | {"element": "mixed"}}).experiment
    assert converted.to_table() == fpdask.load_spec(clamped(2)).experiment.to_table()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (cylinder(mesh=grid(x=(-1, 1))), "x is the radius"),
        (cylinder(thickness=2), "takes no thickness"),
        (cylinder(element="linear"), "lock in an axisymmetric body"),
        (cylinder(element="cubic"), "linear, mixed"),
        (cylinder(state="plane_stress", element="mixed"), "no mixed element"),
        (cylinder(boundary=[HELD, PULLED | {"ux": 0.1}]), "on the axis"),
        (cylinder(boundary=[PULLED]), "do not deform"),
        (cylinder(boundary=[{"where": {"x": 1}, "ux": 1, "force": "force_x"}]), "slide along y\\."),
    ],
)
def test_a_mistake_is_refused(spec, message):
    with pytest.raises(FpdaskError, match=message):
        fpdask.load_spec(spec)


def test_a_camera_field_is_refused_about_an_axis():
    db = fpdask.build_database(cylinder() | {"models": [{"name": "neo_hooke", "c10": 1}]}).compute()
    sheet = fpdask.simulate(
        cylinder(state="plane_stress", boundary=[HELD | {"ux": 0}, PULLED]), RUBBER, field=True
    )
    with pytest.raises(FpdaskError, match="camera's field"):
        fpdask.discover(sheet, db)
