"""Files of curved cells, and CAD files. Gmsh makes them, and says itself what their surfaces' areas are."""

import importlib.util
import re

import meshio
import numpy as np
import pytest

import dh2
from dh2._element import geometry
from dh2._mesh.writing import write_vtu
from tests.server.test_commands import run
from tests.support import tools
from tests.support.curved import ball, ring


@pytest.fixture
def gmsh():
    module = tools.gmsh()
    module.initialize(readConfigFiles=False, interruptible=False)
    module.option.setNumber("General.Terminal", 0)
    yield module
    module.finalize()


def sphere_of_triangles(gmsh):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    return 2, 4 * np.pi


def sphere_of_quadrilaterals(gmsh):
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    return sphere_of_triangles(gmsh)


def ball_of_tetrahedra(gmsh):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    return 3, 4 * np.pi


def thin_pipe_of_wedges(gmsh):
    """A quarter turn of a wall that is thinner than its cells bulge."""
    wall = gmsh.model.occ.addRectangle(1, 0, 0, 0.01, 0.4)
    gmsh.model.occ.revolve([(2, wall)], 0, 0, 0, 0, 1, 0, np.pi / 2, numElements=[4], recombine=True)
    return 3, 2 * 0.004 + np.pi / 2 * (0.4 * 2.01 + 0.02 * 1.005)


def thin_pipe_of_hexahedra(gmsh):
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    return thin_pipe_of_wedges(gmsh)


def circle_of_lines(gmsh):
    gmsh.model.occ.addCircle(0, 0, 0, 1)
    return 1, 2 * np.pi


def written(gmsh, path, body, order, incomplete=False):
    """With the cells of the highest dimension alone. Returns the true area."""
    dimension, area = body(gmsh)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)])
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(str(path))
    return area


BODIES = [
    sphere_of_triangles,
    sphere_of_quadrilaterals,
    ball_of_tetrahedra,
    thin_pipe_of_wedges,
    thin_pipe_of_hexahedra,
]


def assert_keeps_its_curvature(path, area, order):
    """An area errs as the edge's fourth power in place of its square, and an edge spans at most 0.5 radians."""
    mesh = dh2.read_mesh(path)
    assert (mesh.order, mesh.report["closed"]) == (min(order, 4), True)
    assert abs(mesh.area - area) < abs(mesh.flat().area - area) / 20
    assert "flattened_elements" not in mesh.report["changes"]


FILES = [(body, suffix) for body in BODIES for suffix in ("msh", "bdf", "inp", "unv", "vtk", "mesh")]
FILES.remove((thin_pipe_of_wedges, "mesh"))  # which Gmsh writes without them


@pytest.mark.parametrize(("body", "suffix"), FILES)
def test_second_order_cells_of_each_format(gmsh, tmp_path, body, suffix):
    gmsh.option.setNumber("Mesh.BdfFieldFormat", 2)
    path = tmp_path / f"body.{suffix}"
    assert_keeps_its_curvature(path, written(gmsh, path, body, 2, incomplete=True), 2)


@pytest.mark.parametrize(
    ("order", "incomplete"), [(2, False), (3, False), (3, True), (4, False), (4, True), (5, False)]
)
@pytest.mark.parametrize("body", [*BODIES, circle_of_lines])
def test_gmshs_higher_orders(gmsh, tmp_path, body, order, incomplete):
    path = tmp_path / "body.msh"
    assert_keeps_its_curvature(path, written(gmsh, path, body, order, incomplete), order)


def test_the_corners_are_those_of_the_linear_file(gmsh, tmp_path):
    written(gmsh, tmp_path / "second.msh", sphere_of_quadrilaterals, 2)
    gmsh.model.mesh.setOrder(1)
    gmsh.write(str(tmp_path / "first.msh"))
    first, second = (dh2.read_mesh(tmp_path / name) for name in ("first.msh", "second.msh"))
    assert np.array_equal(first.nodes, second.flat().nodes)
    assert len(first.vertices) == len(second.vertices)


def test_comsols_order_of_nodes(tmp_path):
    """A second-order triangle's follow its corners row by row: the sides 01, 02 and 12."""
    mesh = ball(2, 2)
    points, cells = np.unique(mesh.nodes.reshape(-1, 3), axis=0, return_inverse=True)
    cells = cells.reshape(-1, 6)[:, [0, 1, 2, 3, 5, 4]]
    lines = ["0 1", "1", "5 mesh1", "1", "3 obj", "0 0 1", "4 Mesh", "4", "3", len(points), 0]
    lines += [*(" ".join(map(repr, point)) for point in points.tolist()), 1, "4 tri2", 6, len(cells)]
    lines += [*(" ".join(map(str, cell)) for cell in cells), 0]
    (tmp_path / "ball.mphtxt").write_text("\n".join(map(str, lines)))
    np.testing.assert_allclose(dh2.read_mesh(tmp_path / "ball.mphtxt").nodes, mesh.nodes, atol=1e-14)


@pytest.mark.parametrize("mesh", [ball(2, 2), ball(2, 3), ball(2, 4), ring(7, 2), ring(7, 4)])
def test_vtu_and_npz_keep_the_nodes(mesh, tmp_path):
    write_vtu(tmp_path / "body.vtu", mesh)
    cells = {"triangles" if mesh.dimension == 3 else "segments": mesh.elements}
    np.savez(tmp_path / "body.npz", vertices=mesh.vertices, **cells, nodes=mesh.nodes)
    for name in ("body.vtu", "body.npz"):
        np.testing.assert_allclose(dh2.read_mesh(tmp_path / name, scale=2).nodes, 2 * mesh.nodes, atol=1e-13)
    other = meshio.read(tmp_path / "body.vtu")
    assert np.array_equal(other.points[other.cells[0].data][..., : mesh.dimension], mesh.nodes)


def test_an_inward_file_is_turned_with_its_nodes(tmp_path):
    mesh = ball(2, 3)
    turned = dh2.Mesh(mesh.vertices * [-1, 1, 1], mesh.elements, nodes=mesh.nodes * [-1, 1, 1])
    write_vtu(tmp_path / "inward.vtu", turned)
    again = dh2.read_mesh(tmp_path / "inward.vtu")
    assert (again.report["changes"]["flipped_elements"], again.area) == (32, pytest.approx(mesh.area, rel=1e-13))


def test_an_element_that_folds_over_is_reported_and_made_flat(tmp_path):
    mesh = ball(4, 2)
    nodes = mesh.nodes.copy()
    nodes[(nodes == mesh.nodes[5, 3]).all(axis=2)] = mesh.nodes[5, 2]
    np.savez(tmp_path / "folded.npz", vertices=mesh.vertices, triangles=mesh.elements, nodes=nodes)
    read = dh2.read_mesh(tmp_path / "folded.npz")
    [warning] = read.report["warnings"]
    place = np.array(re.search(r"fold over.* near \((.*)\)", warning)[1].split(","), float)
    assert np.linalg.norm(place - mesh.nodes[5, 3]) < 0.3
    assert not geometry.folded(read.nodes).any()
    assert mesh.flat().area < read.area < mesh.area


def cylinder(gmsh, path):
    """Of radius 20 and height 50. Returns its area."""
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 50, 20)
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))
    return 2 * np.pi * 20 * 70


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
def test_a_cad_file_is_meshed(gmsh, tmp_path, suffix):
    area = cylinder(gmsh, tmp_path / f"can.{suffix}")
    mesh = dh2.read_mesh(tmp_path / f"can.{suffix}", scale=0.001, max_edge=0.012)
    assert (mesh.order, mesh.report["closed"], mesh.report["warnings"]) == (3, True, [])
    assert mesh.area == pytest.approx(1e-6 * area, rel=1e-4)
    assert 0.006 < mesh.report["edge_length"]["max"] <= 0.012
    assert len(mesh.parts) == 3


@pytest.mark.parametrize(("prefix", "unit"), [(".MILLI.", "millimeter"), ("$", "meter")])
def test_a_step_files_names_and_own_numbers(gmsh, tmp_path, prefix, unit):
    path = tmp_path / "can.stp"
    cylinder(gmsh, path)
    names = iter(["wall", "\\X2\\00D6\\X0\\l''s lid", "NONE"])
    text = re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(names)}'", path.read_text())
    path.write_text(text.replace(".MILLI.", prefix))
    mesh = dh2.read_mesh(path)
    assert (list(mesh.parts), mesh.report["units"]) == (["wall", "Öl's lid"], unit)
    np.testing.assert_allclose(mesh.nodes[mesh.parts["Öl's lid"], :, 2], 50)
    np.testing.assert_allclose(np.linalg.norm(mesh.nodes[mesh.parts["wall"], :, :2], axis=2), 20)


def test_what_is_wrong_with_a_cad_file_is_said(gmsh, tmp_path, monkeypatch):
    path = tmp_path / "can.step"
    cylinder(gmsh, path)
    with pytest.raises(dh2.InputError, match=r"would make about .* elements"):
        dh2.read_mesh(path, max_edge=1e-3)
    path.write_text(path.read_text()[:900])
    with pytest.raises(dh2.InputError, match="damaged or truncated"):
        dh2.read_mesh(path)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(dh2.InputError, match=r"pip install 'dh2\[cad\]'"):
        dh2.read_mesh(path)


def test_named_faces_of_several_bodies(gmsh, tmp_path):
    gmsh.model.occ.addSphere(100, 0, 0, 10)
    path = tmp_path / "two.step"
    cylinder(gmsh, path)
    names = iter(["ball", "", "ends", "ends"])
    path.write_text(re.sub(r"ADVANCED_FACE\(''", lambda _: f"ADVANCED_FACE('{next(names)}'", path.read_text()))
    mesh = dh2.read_mesh(path)
    areas = {name: geometry.measures(mesh.nodes[members]).sum() for name, members in mesh.parts.items()}
    assert areas == pytest.approx({"ball": 400 * np.pi, "ends": 800 * np.pi}, rel=1e-3)


@pytest.mark.parametrize("name", ["quad9.msh", "tri10-order3.msh", "tri6.bdf", "tri6.inp", "tri6.msh"])
def test_spheres_from_elsewhere(name):
    mesh = dh2.read_mesh(tools.data("curved", f"sphere-{name}"))
    assert mesh.report["closed"]
    assert abs(mesh.area - 4 * np.pi) < abs(mesh.flat().area - 4 * np.pi) / 20


CAD_CASE = """mesh = { file = "ball.step", scale = 0.001 }
order = 2
frequencies = [500, 1000]
boundary = { velocity = 0.001 }
surface = true
microphones.ahead = [0, 0, 3]
"""


@pytest.mark.slow
@pytest.mark.parametrize("on_a_server", [False, True])
def test_a_case_with_a_cad_file(gmsh, tmp_path, request, on_a_server):
    """A pulsating sphere of radius 0.1."""
    gmsh.model.occ.addSphere(0, 0, 0, 100)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "ball.step"))
    (tmp_path / "a.toml").write_text(CAD_CASE)
    run(tmp_path, "solve", "a.toml", *(["--url", request.getfixturevalue("server").url] if on_a_server else []))

    ka = 0.1 * 2 * np.pi * np.array([500, 1000]) / 343
    on_surface = 0.001 * 1.204 * 343 * ka / (ka + 1j)
    levels = np.genfromtxt(tmp_path / "a-results" / "microphones.csv", delimiter=",", names=True)["level_db"]
    np.testing.assert_allclose(levels, dh2.acoustics.level(on_surface * 0.1 / 3), atol=0.01)
    surface = meshio.read(tmp_path / "a-results" / "surface" / "1000Hz.vtu")
    np.testing.assert_allclose(np.linalg.norm(surface.points, axis=1), 0.1, rtol=1e-3)
    np.testing.assert_allclose(surface.point_data["pressure_real"], on_surface[1].real, rtol=0.01)


@pytest.mark.slow
def test_a_cad_file_is_uploaded(gmsh, tmp_path, server):
    area = cylinder(gmsh, tmp_path / "can.step")
    with server.client() as client:
        record = client.upload_mesh(tmp_path / "can.step", scale=0.001, max_edge=0.02)
        mesh = dh2.Mesh(**client.mesh_arrays(record["id"]))
        client.delete_mesh(record["id"])
    assert (record["order"], mesh.order) == (3, 3)
    assert mesh.area == pytest.approx(1e-6 * area, rel=1e-3)
