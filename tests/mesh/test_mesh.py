import pickle

import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from dh2._element.flat.geometry import scaled_normals
from dh2._mesh.cells import surface_of
from dh2._mesh.formats.content import Block, Content
from dh2._mesh.parts import Parts
from dh2._mesh.repair import repaired
from tests.support import meshes

pytestmark = pytest.mark.quick

SQUARE = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
BOX = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1], [0.5, 0.5, 2]])


def volume(mesh):
    corners = mesh.vertices[mesh.elements]
    return (scaled_normals(corners) * (corners[:, 0] - mesh.vertices[0])).sum() / mesh.dimension


def mended(points, *blocks):
    """Each block is a kind and cells, and is tagged with its number."""
    tags = np.concatenate([np.full(len(block[1]), tag) for tag, block in enumerate(blocks)])
    cells = [Block(b[0], np.array(b[1]), np.flatnonzero(tags == tag)) for tag, b in enumerate(blocks)]
    return repaired(surface_of(Content(points, cells, tags, Parts.numbered(tags)), None), 1)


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
        points, ("face" if dimension == 3 else "line", np.vstack([cells, cells[3], cells[0, [0] * dimension]]))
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
    assert np.array_equal(mended(mesh.vertices, ("face", mesh.triangles)).triangles, mesh.triangles)


def test_a_volume_mesh_gives_its_boundary_with_the_surface_tags():
    mesh = mended(
        BOX,
        ("hexa", [range(8)]),
        ("pyramid", [range(4, 9)]),
        ("face", [[0, 1, 2, 3], [4, 5, 6, 7]]),
        ("line", [[0, 1]]),
    )
    assert volume(mesh) == pytest.approx(4 / 3)
    assert (np.bincount(mesh.tags).tolist(), mesh.report["closed"]) == ([8, 4, 2], True)


def test_a_concave_quad_is_split_along_its_inner_diagonal():
    mesh = mended(np.array([[0, 0, 0], [2, 1, 0], [0, 2, 0], [1.5, 1, 0]]), ("face", [[0, 1, 2, 3]]))
    np.testing.assert_allclose(scaled_normals(mesh.vertices[mesh.triangles])[:, 2], 0.25)


def test_a_moebius_strip_is_reported():
    angle, side = np.repeat(np.arange(8) * np.pi / 4, 2), np.tile([-0.2, 0.2], 8)
    radius = 1 + side * np.cos(angle / 2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), side * np.sin(angle / 2)])
    mesh = mended(points, ("face", [[k, k + 1, k + 3, k + 2] for k in range(0, 14, 2)] + [[14, 15, 0, 1]]))
    assert "one side" in mesh.report["warnings"][0]


@given(strategies.integers(0, 10_000), strategies.integers(5, 40))
def test_any_simple_polygon_is_split_without_folds(seed, corners):
    random = np.random.default_rng(seed)
    heights = random.integers(1, 6, corners)  # a skyline: concave, with corners in line
    top = np.column_stack([np.repeat(np.arange(corners + 1), 2)[1:-1], np.repeat(heights, 2)])
    outline = np.vstack([[0, 0], top[np.append(True, np.diff(top, axis=0).any(axis=1))], [corners, 0]])
    mesh = mended(np.insert(outline, 1, 0.0, axis=1).astype(float), ("face", [range(len(outline))]))
    assert np.abs(scaled_normals(mesh.vertices[mesh.triangles])).sum() == pytest.approx(heights.sum())
    assert (mesh.report["open_edges"], mesh.report["changes"]["flipped_elements"]) == (len(outline), 0)


def test_parts_from_arrays():
    cube = dh2.shapes.cube(1)
    mesh = dh2.Mesh(cube.vertices, cube.triangles, parts={"a": [3, 1, 3], "b": np.arange(12) < 2})
    assert mesh.parts == {"a": [1, 3], "b": [0, 1]}
    assert pickle.loads(pickle.dumps(mesh)).parts == mesh.parts
    assert dh2.Mesh(cube.vertices, cube.triangles, tags=[7] * 11 + [0]).parts == {"0": [11], "7": range(11)}
    assert not cube.parts
    for parts, words in [({"a": [12]}, "out of range"), ({"a": [0.5]}, "whole"), ({1: [0]}, "text"), ([0], "mapping")]:
        with pytest.raises(dh2.InputError, match=words):
            dh2.Mesh(cube.vertices, cube.triangles, parts=parts)


def test_a_repeated_element_gives_its_parts_to_the_first():
    mesh = mended(np.array(SQUARE, float), ("face", [[0, 0, 1], [0, 1, 2]]), ("face", [[1, 3, 2], [2, 1, 0]]))
    assert mesh.parts == {"0": [0], "1": [0, 1]}


@pytest.mark.parametrize("body", [dh2.shapes.cube(1), meshes.polygon(2)])
def test_inward_normals_draw_a_warning_unless_they_are_a_cavitys(body):
    small = meshes.moved(body, 0.3, 0.2)
    inward = meshes.like(small, small.vertices, small.elements[:, ::-1])
    with pytest.warns(dh2.AccuracyWarning, match="point inward"):
        dh2.build(meshes.joined(body, meshes.moved(inward, shift=5)), 0.1, operator="double_layer")
    assert not dh2.build(meshes.joined(body, inward), 0.1, operator="double_layer").warnings
    assert not dh2.build(inward, 0.1).warnings
