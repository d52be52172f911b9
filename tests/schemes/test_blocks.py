import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from dh2._arrays import expand
from dh2._element.table import MEASURE
from dh2._tree.directions import directions
from tests.support import meshes
from tests.support.inside import arrangement_of, problem_of

pytestmark = pytest.mark.quick


def assert_covered_once(mesh, wavenumber, **request):
    """Each pair of patches lies in one block, and each unknown's weights add up to its integral."""
    problem = problem_of(mesh, wavenumber, **request)
    arrangement = problem.arranged(problem.accuracy)
    partition, near = arrangement.layout.blocks, arrangement.near.blocks
    count = np.zeros((near.rows.size, near.columns.size), np.int8)
    np.add.at(count, (near.neighbours.owners(), near.neighbours.items), 1)
    if near.mutual:
        count = count + np.triu(count, 1).T
    for level, far in enumerate(partition.far):
        first, last = (arrangement.covers[0].first_patch[leaf] for leaf in partition.rows.leaves(level))
        for t, s in zip(far.target, far.source, strict=True):
            count[first[t] : last[t], first[s] : last[s]] += 1
    assert (count == 1).all()
    for patches, space in ((near.rows, problem.rows), (near.columns, problem.columns)):
        points, used = patches.points, patches.unknown >= 0
        u, v, weight = points.nodes[points.node].T
        shapes = np.column_stack([1 - u - v, u, v])[:, : space.shape_count] if space.degree else np.ones((len(u), 1))
        weights = shapes * (weight * points.elements.facts[points.element, MEASURE])[:, None]
        np.testing.assert_allclose(np.bincount(patches.unknown[used], weights[used]), space.integrals())
    return partition


@pytest.mark.parametrize(
    "request_",
    [{"tolerance": 1e-2, "space": space} for space in ("p0", "p1", ("p1", "p0"))]
    + [{"interpolation": {"eta2": 2, "leaf_size": 20}, "space": space} for space in ("p0", "p1", ("p0", "p1"))],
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


@pytest.mark.parametrize("mesh", [meshes.graded_sphere(14), meshes.spheroid(10)], ids=["graded", "spheroid"])
def test_points_lie_in_their_boxes_which_are_little_padded(mesh):
    arrangement = arrangement_of(mesh, meshes.wavenumber_for(mesh, 2))
    layout, points = arrangement.layout, arrangement.near.blocks.rows.points
    u, v, _ = points.nodes[points.node].T
    positions = np.einsum("ap,pax->px", [1 - u - v, u, v], points.elements.corners[points.element].reshape(-1, 3, 3))
    assert (layout.padding <= 0.08 * layout.edge).all()
    for level, clusters in enumerate(layout.blocks.rows.levels):
        (places, cluster), boxes = expand(clusters.start, clusters.count), layout.boxes(0, level)
        assert (np.abs(positions[places] - boxes.centre[cluster]) <= boxes.half[cluster] * (1 + 1e-9)).all()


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
