"""A mesh that is cut along a sphere keeps its surface, and the part within has the area that geometry gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dh2
from dh2._element.flat.geometry import edge_lengths, scaled_normals
from dh2._mesh.carving import carved
from dh2._mesh.topology import facets_of

pytestmark = pytest.mark.quick


def areas(vertices, elements):
    return np.linalg.norm(scaled_normals(vertices[elements]), axis=1)


@given(st.sampled_from([1, 2, 7]), st.floats(0.01, 0.6), st.floats(-0.35, 0.35), st.floats(0, 0.8))
def test_a_disc_on_a_box(cells, radius, shift, lift):
    cube = dh2.shapes.cube(cells)
    centre = np.array([shift, 0.3 * shift, 1 + lift * radius])
    (vertices, triangles, parents), is_within = carved(cube.vertices, cube.triangles, centre, radius)
    sizes = areas(vertices, triangles)
    assert sizes[is_within].sum() == pytest.approx(np.pi * radius**2 * (1 - lift**2), rel=0.01)
    np.testing.assert_allclose(np.bincount(parents, sizes), areas(cube.vertices, cube.triangles))

    facets = facets_of(triangles)
    assert (facets.uses == 2).all() and not facets.clash.any()
    assert (edge_lengths(vertices[triangles]).max(axis=1) ** 2 / sizes).max() < 200
    assert len(triangles) < len(cube.triangles) + 1500


def test_a_cap_of_a_sphere():
    """Archimedes: within the distance r of one of its points, a sphere has the area πr²."""
    ball = dh2.shapes.sphere(16)
    (vertices, triangles, _), is_within = carved(ball.vertices, ball.triangles, np.array([0.6, 0, 0.8]), 0.5)
    assert areas(vertices, triangles)[is_within].sum() == pytest.approx(np.pi / 4, rel=0.01)


def test_a_piece_in_the_middle_of_one_segment():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    (vertices, segments, _), is_within = carved(square, (np.arange(4)[:, None] + [0, 1]) % 4, np.array([0.3, 0]), 0.07)
    assert areas(vertices, segments)[is_within].sum() == pytest.approx(0.14, rel=0.01)


def test_a_body_that_lies_wholly_within_is_not_cut():
    ball = dh2.shapes.sphere(3)
    (_, triangles, _), is_within = carved(ball.vertices, ball.triangles, np.zeros(3), 1)
    assert np.array_equal(triangles, ball.triangles) and is_within.all()
