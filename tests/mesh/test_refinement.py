import re

import numpy as np
import pytest
from hypothesis import given, strategies

import dh2
from dh2._element.flat.geometry import edge_lengths, scaled_normals
from dh2._mesh.topology import facets_of
from tests.mesh.test_mesh import volume
from tests.mesh.test_reading import CASES
from tests.support import meshes

pytestmark = pytest.mark.quick


@given(strategies.integers(0, 1000), strategies.floats(0.03, 0.99), strategies.sampled_from([2, 3]))
def test_it_is_the_same_surface_with_short_edges(seed, share, dimension):
    random, body = np.random.default_rng(seed), dh2.shapes.cube(1) if dimension == 3 else meshes.polygon(1)
    vertices = (body.vertices + 0.2 * random.random(body.vertices.shape)) * 10 ** random.uniform(-3, 0, dimension)
    parts = {"some": [0, 3, 4], "all": range(len(body.elements))}
    cells = {"triangles" if dimension == 3 else "segments": body.elements}
    coarse = dh2.Mesh(vertices, **cells, tags=np.arange(len(body.elements)), parts=parts)
    longest = share * edge_lengths(vertices[body.elements]).max()
    fine = coarse.refined(longest)
    facets, normals = facets_of(fine.elements), scaled_normals(fine.vertices[fine.elements])
    assert edge_lengths(fine.vertices[fine.elements]).max() <= longest
    assert (facets.uses == 2).all()
    assert not facets.clash.any()
    assert volume(fine) == pytest.approx(volume(coarse), rel=1e-9)
    areas = np.bincount(fine.tags, np.linalg.norm(normals, axis=1))
    np.testing.assert_allclose(areas, np.linalg.norm(scaled_normals(vertices[body.elements]), axis=1), rtol=1e-9)
    assert fine.parts == {"some": np.flatnonzero(np.isin(fine.tags, [0, 3, 4])), "all": range(len(fine.elements))}


@pytest.mark.parametrize("apex", [0, 0.5, 1])
def test_slivers_are_cut_across(apex):
    sliver = dh2.Mesh([[0, 0, 0], [1, 0, 0], [apex, 1e-3, 0]], [[0, 1, 2]])
    assert len(sliver.refined(0.011).triangles) <= 2 / 0.011 + 3  # a triangle for each piece of its outline


def test_the_refusal_of_a_coarse_mesh_names_the_cure():
    mesh = dh2.read_mesh(CASES / "geometry-sliver-cylinder.stl")
    with pytest.raises(dh2.InputError, match="needs at least one") as caught:
        dh2.estimate(mesh, 10)
    fine = mesh.refined(float(re.search(r"refined\((.*?)\)", str(caught.value))[1]))
    assert 0.08 < fine.report["edge_length"]["max"] <= 2 * np.pi / 10 / 6
    assert (fine.report["closed"], fine.report["intersections"]) == (True, 0)


@pytest.mark.parametrize("length", [0, -1, np.nan, "1", 1e-9])
def test_lengths_that_are_refused(length):
    with pytest.raises(dh2.InputError, match=r"positive|limit"):
        dh2.shapes.cube(1).refined(length)
