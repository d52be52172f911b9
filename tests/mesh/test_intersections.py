import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.spatial.transform import Rotation

import dh2
from dh2._mesh.intersections import intersections
from dh2._mesh.topology import facets_of
from tests.support import meshes

pytestmark = pytest.mark.quick


def found(mesh):
    pairs, whole = intersections(mesh.vertices, mesh.elements, facets_of(mesh.elements))
    assert whole
    return pairs.tolist()


def pierced(mesh):
    """In general position two triangles cut where a side of one passes through the other."""
    x, hit = mesh.vertices[mesh.elements], np.zeros((len(mesh.elements),) * 2, bool)
    for k in range(3):
        tail, head = x[:, None, k], x[:, None, (k + 1) % 3]
        system = np.stack(np.broadcast_arrays(x[None, :, 1] - x[:, 0], x[None, :, 2] - x[:, 0], tail - head), axis=3)
        apart = ~(mesh.elements[:, None, [k, (k + 1) % 3], None] == mesh.elements[None, :, None]).any(axis=(2, 3))
        u, v, t = np.linalg.solve(system[apart], (tail - x[:, 0])[apart][..., None])[..., 0].T
        hit[apart] |= (u > 0) & (v > 0) & (u + v < 1) & (t > 0) & (t < 1)
    return np.argwhere(np.triu(hit | hit.T)).tolist()


@given(strategies.integers(0, 1000))
def test_crumpled_bodies_against_all_pairs(seed):
    random, body = np.random.default_rng(seed), meshes.joined(dh2.shapes.sphere(2), meshes.sliver_cylinder(20, 1))
    mesh = dh2.Mesh(body.vertices + 0.2 * random.standard_normal(body.vertices.shape), body.triangles)
    assert found(mesh) == pierced(mesh) != []


@pytest.mark.parametrize(
    ("shift", "cut"),
    [((0.5, 0.5, 0.5), True), ((1, 0.3, 0.3), True), ((0.3, 0, 0), True), ((2.001, 0, 0), False), ((2, 2, 0.3), False)],
)
def test_cubes_whose_edges_lie_in_each_others_planes(shift, cut):
    cube = dh2.shapes.cube(2)
    assert bool(found(meshes.joined(cube, meshes.moved(cube, shift=np.array(shift))))) == cut


def test_curves():
    circle = dh2.shapes.circle(301)
    assert len(found(meshes.joined(circle, meshes.moved(circle, shift=0.5)))) == 2
    assert found(meshes.polygon(20)) == []


def test_a_tilted_cylinder_of_slivers_is_searched_within_the_budget_of_steps():
    body = meshes.sliver_cylinder(20_000)
    assert found(dh2.Mesh(Rotation.from_rotvec([0.3, 0.7, 0.2]).apply(body.vertices.copy()), body.triangles)) == []


def test_a_heap_is_given_up():
    points, triangles = np.random.default_rng(1).random((60_000, 3)), np.arange(60_000).reshape(-1, 3)
    pairs, whole = intersections(points, triangles, facets_of(triangles))
    assert (len(pairs) > 1000, whole) == (True, False)
