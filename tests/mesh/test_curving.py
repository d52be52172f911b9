"""Curved meshes: their nodes, areas and pieces, and the surfaces that `curved` makes of flat ones."""

import pickle

import numpy as np
import pytest

import dh2
from dh2._element import geometry
from dh2._element.shape_functions import reference_nodes
from dh2._mesh.nearest import Nearest
from dh2.shapes import circle, cube, sphere
from tests.support import curved
from tests.support.curved import ball, onto_sphere, revolved, ring, transformed

pytestmark = pytest.mark.quick


def points_of(mesh):
    """All over each element."""
    return geometry.positions(mesh.nodes, reference_nodes(6, mesh.dimension))


def distance(mesh, project):
    points = points_of(mesh).reshape(-1, mesh.dimension)
    return np.linalg.norm(project(points) - points, axis=1).max()


def test_the_nodes_are_in_gmshs_order():
    triangle = dh2.Mesh([[0, 0, 0], [4, 0, 0], [0, 4, 0]], [[0, 1, 2]])
    listed = " ".join(f"{x:.0f}{y:.0f}" for x, y, _ in triangle.curved(4).nodes[0] + 0)
    assert listed == "00 40 04 10 20 30 31 22 13 03 02 01 11 21 12"
    assert dh2.Mesh([[0, 0], [3, 0]], segments=[[0, 1]]).curved(3).nodes[0, :, 0] == pytest.approx([0, 3, 1, 2])


def test_the_length_of_a_parabola():
    arc = dh2.Mesh([[0, 0], [1, 1]], segments=[[0, 1]], nodes=[[[0, 0], [1, 1], [0.5, 0.25]]])
    assert (arc.order, arc.area) == (2, pytest.approx(np.sqrt(5) / 2 + np.arcsinh(2) / 4, rel=1e-8))
    assert arc.flat().area == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize(("shape", "size"), [(ball, 6), (ring, 16)])
def test_projected_elements_near_the_surface_as_polynomials_do(shape, size, order):
    coarse, fine = (distance(shape(each, order), onto_sphere) for each in (size, 2 * size))
    assert np.log2(coarse / fine) > order + 0.7


def test_the_corners_and_the_parts_stay():
    flat = transformed(sphere(4), top=sphere(4).nodes[:, :, 2].mean(axis=1) > 0)
    for mesh in (flat.curved(), flat.curved(3, project=onto_sphere), flat.curved(4).flat()):
        assert np.array_equal(mesh.vertices, flat.vertices)
        assert np.array_equal(mesh.nodes[:, :3], flat.nodes)
        assert mesh.parts == flat.parts


def onto_ellipsoid(points):
    return points / np.linalg.norm(points / [1, 0.7, 0.5], axis=1, keepdims=True)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize(
    ("flat", "project", "gain"),
    [
        (sphere(8), onto_sphere, 100),
        (circle(24), onto_sphere, 100),
        (transformed(sphere(12), np.diag([1, 0.7, 0.5])), onto_ellipsoid, 8),
        (curved.torus(32, 16), curved.onto_torus, 8),
    ],
)
def test_a_smooth_surface_is_much_nearer_the_true_one(flat, project, gain, order):
    assert distance(flat.curved(order), project) < distance(flat, project) / gain


def test_a_cube_stays_a_cube():
    turned = transformed(cube(3), np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0])
    for mesh in (cube(1), turned):
        assert np.abs(geometry.bulges_of(mesh.curved(3).nodes)).max() < 1e-14


@pytest.mark.parametrize("heights", [[0, 20], np.linspace(0, 2, 7)])
def test_a_cylinder_gets_round_and_keeps_its_ends(heights):
    top = heights[-1]
    flat = revolved([[0, 0], *([1, each] for each in heights), [0, top]], 20)
    points = points_of(flat.curved(3))
    for end in (0, top):
        assert np.abs(points[(flat.nodes[:, :, 2] == end).all(axis=1), :, 2] - end).max() < 1e-13
    on_the_side = points[np.ptp(flat.nodes[:, :, 2], axis=1) > 0]
    assert np.abs(np.linalg.norm(on_the_side[..., :2], axis=2) - 1).max() < (1 - np.cos(np.pi / 20)) / 50


def test_flat_faces_beside_fillets_stay_flat():
    turn = np.linspace(0, np.pi / 2, 7)
    fillet = np.column_stack([0.8 + 0.2 * np.sin(turn), 0.2 - 0.2 * np.cos(turn)])
    flat = revolved([[0, 0], *fillet, *(fillet * [1, -1] + [0, 2])[::-1], [0, 2]], 24)
    smooth = flat.curved(3)
    assert np.abs(points_of(smooth)[(flat.nodes[:, :, 2] == 0).all(axis=1), :, 2]).max() < 1e-13
    on_the_side = points_of(smooth)[np.ptp(flat.nodes[:, :, 2], axis=1) > 1]
    assert np.abs(np.linalg.norm(on_the_side[..., :2], axis=2) - 1).max() < (1 - np.cos(np.pi / 24)) / 10

    # By Pappus's rule.
    exact = 2 * np.pi * 0.8**2 + 2 * np.pi * 1.6 + 2 * 2 * np.pi * (0.8 + 0.4 / np.pi) * 0.1 * np.pi
    assert abs(smooth.area - exact) < abs(flat.area - exact) / 10


def test_straight_stretches_of_a_curve_stay_straight():
    turn = np.linspace(-np.pi / 2, np.pi / 2, 9)
    end = np.column_stack([3 + np.cos(turn), np.sin(turn)])
    index = np.arange(18)
    stadium = dh2.Mesh(np.vstack([end, -end]), segments=np.column_stack([index, np.roll(index, -1)])).curved(4)
    assert np.abs(np.abs(stadium.nodes[[8, 17], :, 1]) - 1).max() < 1e-14
    assert stadium.area == pytest.approx(12 + 2 * np.pi, rel=1e-6)


def test_a_cut_stays_in_its_mirror_and_is_as_good_as_the_whole():
    whole = transformed(sphere(12), np.diag([1, 0.7, 0.5]))
    is_upper = whole.nodes[:, :, 2].mean(axis=1) > 0
    half = transformed(whole, chosen=is_upper).curved()
    of_whole = whole.curved().nodes[is_upper]
    assert (half.nodes[np.abs(of_whole[:, :, 2]) < 1e-12, 2] == 0).all()
    assert distance(half, onto_ellipsoid) < 1.2 * distance(whole.curved(), onto_ellipsoid)


def test_the_crease_decides_what_is_sharp():
    prism = revolved([[0, 0], [1, 0], [1, 1], [0, 1]], 10)
    assert prism.curved().area == pytest.approx(prism.area, rel=1e-13)
    assert prism.curved(3, crease=40).area == pytest.approx(4 * np.pi, rel=1e-3)
    assert sphere(8).curved(crease=0).area == pytest.approx(sphere(8).area, rel=1e-13)


@pytest.mark.parametrize("mesh", [ball(2), ring(5, 4)])
def test_pieces_are_the_same_surface(mesh):
    fine = mesh.refined(0.3)
    assert fine.order == mesh.order
    assert geometry.longest_edges(fine.nodes).max() <= 0.3
    assert np.array_equal(fine.vertices[: len(mesh.vertices)], mesh.vertices)
    points = points_of(fine).reshape(-1, mesh.dimension)[::7]
    assert np.abs(Nearest(mesh.vertices, mesh.elements, mesh.nodes)(points).height).max() < 1e-12
    assert transformed(fine).area == pytest.approx(mesh.area, rel=1e-8)


def test_the_nearest_point_is_on_the_curved_surface():
    mesh = ball(4, 4)
    directions = onto_sphere(np.random.default_rng(0).standard_normal((300, 3)))
    heights = np.resize([0.01, -0.01, 0.3, -0.3, 1e-3], 300)
    feet = Nearest(mesh.vertices, mesh.elements, mesh.nodes)(directions * (1 + heights[:, None]))
    assert np.abs(feet.height - heights).max() <= 2 * distance(mesh, onto_sphere)


def test_a_projected_mesh_can_be_pickled():
    mesh = sphere(2).curved(project=lambda points: onto_sphere(points))
    assert np.array_equal(pickle.loads(pickle.dumps(mesh)).nodes, mesh.nodes)


def changed(nodes, element, node, step):
    nodes = nodes.copy()
    nodes[element, node] += step
    return nodes


TRIANGLE = dh2.Mesh([[0, 0, 5], [3, 0, 5], [0, 3, 5]], [[0, 1, 2]])
BALL = ball(2, 2)


@pytest.mark.parametrize(
    ("mesh", "nodes", "words"),
    [
        (TRIANGLE, changed(TRIANGLE.curved().nodes, 0, 3, [0, 2.5, 0]), r"triangle 0, near \(1, 1, 5\), folds over"),
        (BALL, BALL.nodes[:, :5], r"one of \[3, 6, 10, 15\]"),
        (BALL, BALL.nodes[:, ::-1], "do not begin with its corners"),
        (BALL, changed(BALL.nodes, 3, 4, 0.01), "gap between them"),
        (BALL, changed(BALL.nodes, 3, 4, np.nan), "triangle 3 is not finite"),
    ],
)
def test_bad_nodes_are_refused(mesh, nodes, words):
    with pytest.raises(dh2.InputError, match=words):
        dh2.Mesh(mesh.vertices, mesh.elements, nodes=nodes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": 5}, "from 1 to 4"),
        ({"crease": -1}, "from 0 to 180"),
        ({"project": 1}, "must be a function"),
        ({"project": lambda points: points[:, :2]}, "returned the shape"),
        ({"project": lambda points: np.full(points.shape, np.nan)}, "no finite point"),
        ({"project": lambda points: 1000 * onto_sphere(points)}, "same units"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(dh2.InputError, match=words):
        sphere(4).curved(**options)
