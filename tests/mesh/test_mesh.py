import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from dh2._mesh.cells import Block, surface_of
from dh2._mesh.mesh import scaled_normals
from dh2._mesh.repair import repaired
from tests.support import meshes

SQUARE = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
BOX = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1], [0.5, 0.5, 2]])


def volume(mesh):
    corners = mesh.vertices[mesh.elements]
    return (scaled_normals(corners) * (corners[:, 0] - mesh.vertices[0])).sum() / mesh.dimension


def mended(points, *blocks):
    return repaired(
        surface_of(
            points,
            [Block(kind, np.array(cells), np.full(len(cells), tag)) for tag, (kind, cells) in enumerate(blocks)],
            None,
        ),
        1,
    )


@pytest.mark.parametrize(
    ("vertices", "triangles", "words"),
    [
        ([[0, 0, 0], [1, np.nan, 0], [0, 1, 0]], [[0, 1, 2]], "Vertex 1 .*finite"),
        (SQUARE, [[0, 1, 2], [1, 3, 7]], "Triangle 1 .*out of range"),
        (SQUARE, [[0, 1, -1]], "out of range"),
        (SQUARE, [[1, 2, 3], [2, 4, 3]], "start at 1"),
        (SQUARE, [[0, 1, 2], [1, 3, 3]], "Triangle 1.*zero area"),
        (SQUARE, [[0, 1, 2], [1, 3, 2], [2, 1, 0]], "Triangle 2 is repeated.*triangle 0"),
        (SQUARE, [[0, 1, 2.5]], "whole numbers"),
        (SQUARE, [[0, 1, 2, 3]], "shape"),
        (SQUARE, [], "no triangles"),
        (np.transpose(SQUARE), [[0, 1, 2]], r"shape \(n, 3\)"),
    ],
)
def test_arrays_that_are_refused(vertices, triangles, words):
    with pytest.raises(dh2.InputError, match=words):
        dh2.Mesh(vertices, triangles)


@pytest.mark.parametrize(
    ("mesh", "count", "inside"),
    [(dh2.shapes.sphere(40), 12800, 4 * np.pi / 3), (dh2.shapes.cube(3), 108, 8), (dh2.shapes.circle(200), 200, np.pi)],
)
def test_shapes_are_closed_and_outward(mesh, count, inside):
    assert (len(mesh.elements), volume(mesh)) == (count, pytest.approx(inside, rel=2e-3))


@given(strategies.integers(0, 1000), strategies.sampled_from([2, 3]))
def test_a_shaken_soup_of_two_bodies_is_mended(seed, dimension):
    body, random = dh2.shapes.cube(2) if dimension == 3 else meshes.polygon(3), np.random.default_rng(seed)
    whole = meshes.joined(body, meshes.moved(body, 0.5, 7))
    soup = meshes.soup(whole)
    flip = random.random(len(soup.elements)) < random.random()
    cells = np.where(flip[:, None], soup.elements[:, ::-1], soup.elements)
    points = np.vstack([soup.vertices + 1e-7 * random.standard_normal(soup.vertices.shape), np.zeros(dimension)])
    mesh = mended(
        points, ("triangle" if dimension == 3 else "line", np.vstack([cells, cells[3], cells[0, [0] * dimension]]))
    )
    assert volume(mesh) == pytest.approx(volume(whole), rel=1e-5)
    assert (len(mesh.vertices), mesh.report["bodies"], mesh.report["closed"]) == (len(whole.vertices), 2, True)
    changed = {
        "welded_vertices": len(soup.vertices) - len(whole.vertices),
        "unused_vertices": 1,
        "degenerate_elements": 1,
        "repeated_elements": 1,
        "flipped_elements": flip.sum(),
    }
    assert mesh.report["changes"].items() >= changed.items()


@pytest.mark.parametrize(
    "mesh", [meshes.moved(dh2.shapes.sphere(3), shift=1e7), meshes.graded_sphere(4, 1e4), meshes.plates(3)]
)
def test_what_is_only_close_is_not_welded(mesh):
    assert np.array_equal(mended(mesh.vertices, ("triangle", mesh.triangles)).triangles, mesh.triangles)


def test_a_volume_mesh_gives_its_boundary_with_the_surface_tags():
    mesh = mended(
        BOX,
        ("hexahedron", [range(8)]),
        ("pyramid", [range(4, 9)]),
        ("quad", [[0, 1, 2, 3], [4, 5, 6, 7]]),
        ("line", [[0, 1]]),
    )
    assert volume(mesh) == pytest.approx(4 / 3)
    assert (np.bincount(mesh.tags).tolist(), mesh.report["closed"]) == ([8, 4, 2], True)


def test_a_concave_quad_is_split_along_its_inner_diagonal():
    mesh = mended(np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1.5, 1, 0]]), ("quad", [[0, 1, 2, 3]]))
    np.testing.assert_allclose(scaled_normals(mesh.vertices[mesh.triangles])[:, 2], 0.25)


def test_second_order_elements_give_their_corners_and_a_warning():
    mesh = mended(BOX, ("triangle6", [[0, 1, 3, 4, 5, 6]]))
    assert mesh.vertices.tolist() == SQUARE[:3]
    assert "second-order" in mesh.report["warnings"][0]


def test_a_moebius_strip_is_reported():
    angle, side = np.repeat(np.arange(8) * np.pi / 4, 2), np.tile([-0.2, 0.2], 8)
    radius = 1 + side * np.cos(angle / 2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), side * np.sin(angle / 2)])
    mesh = mended(points, ("quad", [[k, k + 1, k + 3, k + 2] for k in range(0, 14, 2)] + [[14, 15, 0, 1]]))
    assert "one side" in mesh.report["warnings"][0]
