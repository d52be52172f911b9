"""Surfaces that were meshed apart become one that is conforming, with the same shape."""

import numpy as np
import pytest

import dh2
from dh2._mesh.planar import faces_of
from dh2._mesh.spaces import Spaces
from dh2._mesh.topology import facets_of
from tests.acoustics import profiles
from tests.acoustics.bodies import centroids, remade

pytestmark = pytest.mark.quick


def apart(**pieces):
    """Each is (vertices, elements), and becomes a part. Nothing is welded."""
    vertices, elements, members = profiles.joined(*pieces.values())
    return dh2.Mesh(vertices, elements, parts=dict(zip(pieces, members, strict=True)))


def cube_of_faces(*counts, shrink=1.0):
    """Of side 2, with so many cells along the sides of each face."""
    faces = {}
    for number, count in enumerate(counts):
        cube = dh2.shapes.cube(count)
        face = remade(cube, centroids(cube)[:, number // 2] * (-1) ** number > 1 - 1e-9)
        faces[str(number)] = face.vertices * np.where(np.arange(3) == number // 2, 1, shrink), face.elements
    return apart(**faces)


def cup(facets, radius, centre, height=0.5):
    """Upside down, with its rim at the centre."""
    profile = profiles.polyline([[radius, 0], [radius, height], [0, height]], 0.3)
    vertices, elements = profiles.turned(profile, facets)
    return vertices + centre, elements


def volumes_of(mesh):
    return Spaces(mesh.vertices, mesh.elements, mesh.nodes, np.zeros(len(mesh.elements), bool)).volumes[1:]


def open_edges(mesh):
    return int((facets_of(mesh.elements).uses == 1).sum())


def area_of(mesh, part):
    return dh2.Mesh(mesh.vertices, mesh.elements[mesh.parts[part]]).area


@pytest.mark.parametrize("counts", [(3, 3, 4, 4, 5, 5), (1, 2, 2, 2, 2, 2), (1, 17, 2, 30, 31, 5)])
@pytest.mark.parametrize("shrink", [1, 1 - 1e-4, 1 + 1e-4])
def test_a_cube_whose_faces_were_meshed_apart(counts, shrink):
    given = cube_of_faces(*counts, shrink=shrink)
    mesh = given.stitched()
    assert (facets_of(mesh.elements).uses == 2).all()
    assert volumes_of(mesh) == pytest.approx([8], rel=3 * abs(shrink - 1) + 1e-12)
    assert [area_of(mesh, name) for name in given.parts] == pytest.approx([4] * 6, rel=3 * abs(shrink - 1) + 1e-12)
    assert len(np.unique(mesh.elements)) == len(mesh.vertices)


@pytest.mark.parametrize("seed", range(24))
def test_a_cup_that_stands_anywhere_on_a_wall(seed):
    random = np.random.default_rng(seed)
    cube = dh2.shapes.cube(int(random.choice([1, 2, 5, 14])))
    facets, radius = int(random.choice([1, 3, 8])), random.choice([0.5, random.uniform(0.1, 0.6)])
    centre = [*random.choice([0, 1]) * random.uniform(-0.3, 0.3, 2), 1 + random.choice([0, 1e-5, -1e-5])]
    turn = np.linalg.qr(random.standard_normal((3, 3)))[0]
    vertices, elements = cup(facets, radius, centre)
    mesh = apart(box=(cube.vertices @ turn, cube.elements), cup=(vertices @ turn, elements)).stitched()
    within = 2 * facets * radius**2 * np.sin(np.pi / 2 / facets) * 0.5
    assert open_edges(mesh) == 0
    assert volumes_of(mesh) == pytest.approx([8, within], rel=0.01)
    assert area_of(mesh, "box") == pytest.approx(24)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("facets", [(3, 4), (2, 7), (5, 6)])
def test_round_rims_with_unlike_facets(facets, order):
    lower, upper = cup(facets[0], 0.5, [0, 0, 0]), cup(facets[1], 0.5, [0, 0, 0])
    mesh = apart(lower=(lower[0] * [1, 1, -1], lower[1]), upper=upper).curved(order, crease=50).stitched()
    assert (facets_of(mesh.elements).uses == 2).all()
    assert volumes_of(mesh) == pytest.approx([np.pi / 4], rel=0.06 if order == 1 else 0.005)


@pytest.mark.parametrize("order", [1, 2])
def test_a_cup_on_a_faceted_ball(order):
    ball = dh2.shapes.sphere(5)
    mesh = apart(ball=(ball.vertices, ball.elements), cup=cup(3, 0.4, [0, 0, np.sqrt(1 - 0.4**2)]))
    mesh = mesh.curved(order, crease=40).stitched()
    assert (open_edges(mesh), len(volumes_of(mesh))) == (0, 2)


def test_a_hanging_vertex_within_one_surface():
    corners = [[0, 0, 0], [2, 0, 0], [1, 1, 0], [1, -1, 0], [1, 0, 0]]
    mesh = dh2.Mesh(corners, [[0, 1, 2], [0, 3, 4], [4, 3, 1]]).stitched()
    assert (len(mesh.elements), open_edges(mesh), mesh.area) == (4, 4, pytest.approx(2))


def test_the_gap_decides():
    cube = dh2.shapes.cube(2)
    mesh = apart(box=(cube.vertices, cube.elements), cup=cup(3, 0.4, [0.1, 0, 1.04]))
    assert [open_edges(mesh.stitched(gap)) for gap in (None, 0.03, 0.05)] == [12, 12, 0]
    near = apart(box=(cube.vertices, cube.elements), cup=cup(3, 0.4, [0.1, 0, 1.001]))
    assert [open_edges(near.stitched(gap)) for gap in (None, 0)] == [0, 12]
    with pytest.raises(dh2.InputError, match="at least 0"):
        mesh.stitched(-1)


def test_what_needs_no_stitch_stays():
    graded = np.column_stack([1 - np.linspace(1, 0, 9) ** 4, np.zeros(9)])  # with slivers along the rim
    for mesh in (dh2.shapes.sphere(3).curved(2), dh2.Mesh(*profiles.turned(graded, 3)), dh2.shapes.circle(9)):
        same = mesh.stitched()
        assert np.array_equal(same.elements, mesh.elements)
        assert np.array_equal(same.nodes, mesh.nodes)


@pytest.mark.parametrize("seed", range(5))
def test_a_triangulation_keeps_its_segments(seed):
    """A star, among points that would cut across its rays."""
    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, 20))
    star = random.uniform(0.2, 1, (20, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.concatenate([star, random.uniform(-1, 1, (60, 2))])
    triangles, face = faces_of(points, np.column_stack([np.arange(20), np.roll(np.arange(20), -1)]))
    (x, y), (u, v) = star.T, np.roll(star, -1, axis=0).T
    assert np.ptp(face) == 0
    assert np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]]).sum() == pytest.approx(x @ v - y @ u)
