"""What saves memory: narrow panels, and the ways in which a large operator is built."""

import numpy as np
import pytest

import dh2
from dh2._build import draft
from dh2._plan.host_store import HOST_STORE
from dh2._plan.narrowing import narrowed
from dh2._plan.packing import Between, PanelSet, panel_shapes
from dh2._plan.stages import NARROW, Panels
from dh2._schemes import storage, traversal
from tests.support import exact, independent, meshes, reference_engine


def panel_types(operator):
    return {stage.values.dtype.name for stage in operator._engine.plan().normal if isinstance(stage, Panels)}


def test_each_part_is_within_half_a_step_of_its_block():
    shapes = panel_shapes(*map(np.array, ([0, 9], [9, 2], [0, 1], [0, 0], [21, 8])))
    plain = PanelSet.empty(shapes, "complex64", HOST_STORE)
    plain.values[:] = exact.random_vectors(len(plain.values)) * np.geomspace(1e-9, 1e9, len(plain.values))
    plain.values[-16:] = 0
    [given], [stored] = (each.stages("", 0, product=Between(0, 0)) for each in (plain, narrowed(plain, HOST_STORE)))
    matrix, found = (reference_engine.panel_matrix(each, 0) for each in (given, stored))
    for top, left in np.ndindex(3, 3):
        block = np.s_[4 * top : 4 * top + 4, 8 * left : 8 * left + 8]
        parts, errors = (np.abs([each[block].real, each[block].imag]) for each in (matrix, found - matrix))
        assert errors.max() <= 0.51 * parts.max() / 32767
    assert not reference_engine.panel_matrix(stored, 1).any()


@pytest.mark.parametrize(
    ("mesh", "wavenumber", "request_", "kind"),
    [
        (dh2.shapes.sphere(4), 1, {}, NARROW),
        (dh2.shapes.sphere(4), 1, {"tolerance": 5e-5}, "complex64"),
        (dh2.shapes.sphere(4), 0.01, {"operator": "hypersingular", "space": "p1"}, "complex64"),
        (meshes.joined(dh2.shapes.sphere(1), meshes.moved(dh2.shapes.sphere(1), 0.01, 2)), 0.1, {}, "complex64"),
        (dh2.shapes.circle(50), 1, {}, "complex64"),
    ],
    ids=["plain", "tight", "cancelling", "uneven", "curve"],
)
def test_panels_are_narrow_where_that_does_no_harm(mesh, wavenumber, request_, kind):
    assert panel_types(dh2.build(mesh, wavenumber, device="cpu", **request_)) == {kind}


@pytest.mark.filterwarnings("ignore::dh2.AccuracyWarning")
def test_the_ways_of_a_large_operator(monkeypatch):
    """At five elements a wavelength, as the largest benchmark has, and against the program that checks it."""
    mesh, x = dh2.shapes.sphere(36), exact.random_vectors(8 * 36**2)
    small = dh2.build(mesh, 18, tolerance=1e-2, device="cpu")
    for module, name, value in (
        (traversal, "_OVERLAID_FROM", 0),
        (storage, "_PLAIN_AT_ONCE", 20_000),
        (draft, "_IN_TURN_FROM", 0),
    ):
        monkeypatch.setattr(module, name, value)
    large, rows = dh2.build(mesh, 18, tolerance=1e-2, device="cpu"), np.arange(0, len(x), 500)
    assert len(large._engine.plan().normal) > len(small._engine.plan().normal)  # each level is cleared in its turn
    for _ in range(2):
        assert exact.relative(large @ x, small @ x) < 1e-4
    expected = independent.single_layer_rows(mesh.vertices[mesh.triangles], 18, rows, x)
    assert exact.relative(expected, exact.exact_rows(mesh, 18, rows, x, 1e-5)) < 1e-3
    assert exact.relative((large @ x)[rows], expected) < 1e-2
