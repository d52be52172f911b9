import errno
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import dh2
from dh2._storage import container, stored
from tests.support import curved, exact, meshes

pytestmark = pytest.mark.quick

X = exact.random_vectors(400)


@pytest.fixture(scope="module")
def operator():
    mesh = meshes.arc(400)
    return dh2.build(
        dh2.Mesh(mesh.vertices, segments=mesh.segments, tags=np.arange(400)),
        50 + 1j,
        operator={"double_layer": 1j, "single_layer": 9},
    )


@pytest.fixture
def path(operator, tmp_path):
    dh2.save(operator, tmp_path / "a.dh2")
    return tmp_path / "a.dh2"


def assert_same(loaded, operator):
    assert np.array_equal(loaded @ X, operator @ X)
    assert np.array_equal(loaded.H @ X, operator.H @ X)
    assert (loaded.nbytes, loaded.error_estimate, loaded.wavenumber) == (
        operator.nbytes,
        operator.error_estimate,
        operator.wavenumber,
    )
    assert np.array_equal(loaded.mesh.tags, np.arange(400))


def test_it_comes_back_with_the_same_bits(operator, path):
    assert_same(dh2.load(path), operator)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-100], lambda data: data[:-5000] + b"\xff" + data[-4999:]], ids=["cut", "changed"]
)
def test_a_damaged_plan_is_built_again(operator, path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(UserWarning, match="damaged.*built again"):
        assert_same(dh2.load(path), operator)


def test_a_plan_of_a_later_layout_is_built_again(operator, path, monkeypatch):
    monkeypatch.setattr(stored, "PLAN_LAYOUT", stored.PLAN_LAYOUT - 1)
    with pytest.warns(UserWarning, match="layout.*built again"):
        assert_same(dh2.load(path), operator)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: b"", "not a dh2 file"),
        (lambda data: data[:60], "header"),
        (lambda data: data[:8] + b"\x63" + data[9:], "version 99.*Upgrade"),
    ],
)
def test_other_damage_is_named(path, damage, words):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(dh2.InputError, match=words):
        dh2.load(path)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.dh2"):
        container.write(path, {})
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.filterwarnings("error:.*built again")
@pytest.mark.parametrize("name", ["format_1.dh2", "format_1_layout_2.dh2"])
def test_a_file_of_each_version_opens(name):
    """Each is `shapes.sphere(1)` at κ = 0.5. Keep them as they are: every later release must read them."""
    loaded, x, mesh = dh2.load(Path(__file__).with_name(name)), exact.random_vectors(8), dh2.shapes.sphere(1)
    assert np.array_equal(loaded.mesh.vertices[loaded.mesh.triangles], mesh.vertices[mesh.triangles])
    assert exact.relative(loaded @ x, exact.dense(loaded.mesh, 0.5) @ x) < 1e-4


@pytest.mark.filterwarnings("error:.*built again")
def test_a_file_with_a_curved_mesh_opens():
    """Container format 2: P2 on `curved.ring(8)` at κ = 0.5. Keep it as it is too."""
    loaded, x, mesh = dh2.load(Path(__file__).with_name("format_2.dh2")), exact.random_vectors(16), curved.ring(8)
    assert np.allclose(loaded.mesh.nodes, mesh.nodes, rtol=0, atol=1e-15)
    assert exact.relative(loaded @ x, exact.dense(mesh, 0.5, space="p2") @ x) < 1e-4


def test_operators_that_a_release_pickled_open():
    """A plain one, one of the pure scheme and a composed one, each with its product. They name classes by module."""
    pickled = pickle.loads(Path(__file__).with_name("layout_2.pickle").read_bytes())
    for operator, product in pickled.values():
        assert exact.relative(operator @ np.arange(16.0), product) < 1e-6
    assert list(pickled["plain"][0].mesh.parts) == ["a"]


def test_parts_are_saved(tmp_path):
    cube = dh2.shapes.cube(1)
    mesh = dh2.Mesh(cube.vertices, cube.triangles, parts={"Gehäuse": range(12), "cone": [2, 3]})
    dh2.save(dh2.build(mesh, 0.1), tmp_path / "a.dh2")
    assert dh2.load(tmp_path / "a.dh2").mesh.parts == {"Gehäuse": range(12), "cone": [2, 3]}
