import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._tree import blocks
from dh2._tree.directions import directions
from tests.support import meshes
from tests.support.reference_engine import panel_columns


def near_count(shapes, size):
    count = np.zeros((size, size), np.int8)
    for panel, (row, height) in enumerate(zip(shapes.row, shapes.height, strict=True)):
        np.add.at(count[row : row + height], (slice(None), panel_columns(shapes, panel)), 1)
    return count


def assert_covered_once(mesh, wavenumber, **request):
    partition = Problem.of(mesh, Request.parse(wavenumber, **request)).layout().blocks
    size = len(partition.rows.order)
    assert sorted(partition.rows.order) == list(range(size))
    far = np.zeros((size, size), np.int8)
    for level, admissible in zip(partition.rows.levels, partition.far, strict=True):
        for t, s in zip(admissible.target, admissible.source, strict=True):
            far[level.start[t] :][: level.count[t], level.start[s] : level.start[s] + level.count[s]] += 1
    own_rows = far + near_count(blocks.near_own_rows(partition), size)
    assert (own_rows + near_count(blocks.near_own_columns(partition), size).T == 1).all()
    assert (own_rows + near_count(blocks.near_own_columns(partition, transposed=False), size) == 1).all()
    shapes = blocks.near_half(partition)
    half = near_count(shapes, size)
    for row, height in zip(
        shapes.row, shapes.height, strict=True
    ):  # assembly keeps the upper triangle of these squares
        half[row : row + height, row : row + height] = np.triu(half[row : row + height, row : row + height])
    assert (far + half + half.T - np.eye(size, dtype=np.int8) == 1).all()
    assert partition.far_share() == pytest.approx(far.mean())
    return partition


@pytest.mark.parametrize(
    "request_",
    [{"tolerance": 1e-2}, {"tolerance": 1e-2, "space": "p1"}, {"interpolation": {"eta2": 2, "leaf_size": 20}}],
)
@pytest.mark.parametrize(
    "mesh", [meshes.graded_sphere(14), meshes.rod(400), meshes.polygon(150)], ids=["graded", "rod", "polygon"]
)
def test_every_entry_is_covered_once(mesh, request_):
    assert assert_covered_once(mesh, meshes.wavenumber_for(mesh, 12), **request_).far_share() > 0.05


@given(strategies.integers(0, 1000), strategies.integers(1, 400), strategies.sampled_from([2, 3]))
def test_every_entry_is_covered_once_among_elements_of_any_size(seed, count, dimension):
    random = np.random.default_rng(seed)
    corners = random.random((count, 1, dimension)) ** 3 + 10 ** random.uniform(-4, -0.5, (count, 1, 1)) * random.random(
        (count, dimension, dimension)
    )
    cells = {"triangles" if dimension == 3 else "segments": np.arange(count * dimension).reshape(count, -1)}
    assert_covered_once(dh2.Mesh(corners.reshape(-1, dimension), **cells), 1, tolerance=1e-2)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("squares", [1, 2, 3, 8])
def test_directions_resolve_the_sphere(dimension, squares):
    """Projection from the cube shortens distances, so half a square's diagonal bounds the gap."""
    z, here = np.random.default_rng(0).standard_normal((5000, dimension)), directions(dimension, squares)
    gap = np.linalg.norm(z / np.linalg.norm(z, axis=1, keepdims=True) - here.vectors[here.nearest(z)], axis=1).max()
    assert len(here) == 2 * dimension * squares ** (dimension - 1)
    assert 0.5 < gap / (np.sqrt(dimension - 1) / squares) <= 1
    assert np.array_equal(here.nearest(-z), here.opposite[here.nearest(z)])


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("above", "below"), [(8, 4), (5, 3), (4, 4), (2, 1), (2, 0)])
def test_a_son_is_a_nearest_direction(dimension, above, below):
    parents, children = directions(dimension, above), directions(dimension, below)
    distances = np.linalg.norm(parents.vectors[:, None] - children.vectors, axis=2)
    sons = parents.sons(children)
    np.testing.assert_allclose(distances[np.arange(len(parents)), sons], distances.min(axis=1), atol=1e-12)
