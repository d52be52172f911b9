"""Mirrors against whole models, reciprocity, sweeps, and what is refused."""

import concurrent.futures
import multiprocessing
import warnings

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from dh2._build import pipeline
from tests.acoustics import series
from tests.acoustics.bodies import AROUND, UNIT, centroids, disc, remade
from tests.support import meshes, tools
from tests.support.exact import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*elements a wavelength")
BALL, UP = dh2.shapes.sphere(6), ac.PlaneWave([0, 0, 1])
PARTS = {"cone": lambda x, y, z: z > 0.6, "lining": lambda x, y, z: z < -0.5}
FRONT = np.abs(AROUND) + 0.1


def images(position, *planes):
    """Each with its sign."""
    found = [(np.array(position, float), 1)]
    for plane in planes:
        flip = np.eye(len(position))["xyz".index(plane.axis)]
        found += [(at - 2 * flip * (at - plane.at), -sign if plane.soft else sign) for at, sign in found]
    return [ac.PointSource(*each) for each in found]


@pytest.mark.parametrize(
    ("n", "planes", "conditions"),
    [
        (6, [ac.Mirror("x", soft=True)], {"lining": ac.Impedance(7), "cone": ac.Soft()}),
        (6, [ac.Mirror("x"), ac.Mirror("y", soft=True), ac.Mirror("z")], ac.Fluid(9, 3)),
        (6, [ac.Mirror("x", soft=True), ac.Mirror("y")], ac.Fluid(6.3, 1.001)),
        (24, [ac.Mirror("x"), ac.Mirror("y")], {"lining": ac.Impedance(7)}),
    ],
)
def test_a_part_of_a_body_equals_the_whole(monkeypatch, n, planes, conditions):
    monkeypatch.setattr(pipeline, "_ATTEMPTS", 1)  # a later one would hide a fault of the first
    ball, k, position = dh2.shapes.sphere(n), n / 3, [0.9, 1.7, 0.8]
    kept = (centroids(ball)[:, ["xyz".index(plane.axis) for plane in planes]] > 0).all(axis=1)
    parts = PARTS if isinstance(conditions, dict) else {}
    part = ac.Model(remade(ball, kept, **parts), conditions, medium=UNIT, mirrors=planes).solve(
        k, ac.PointSource(position)
    )
    whole = ac.Model(remade(ball, **parts), conditions, medium=UNIT).solve(k, images(position, *planes))
    assert relative(part.scattered(FRONT), whole.scattered(FRONT).sum(axis=1)) < 1e-3
    assert relative(part.surface_pressure, whole.surface_pressure[np.unique(ball.triangles[kept])].sum(axis=1)) < 1e-3


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("body", [BALL, dh2.shapes.circle(60)], ids=["3D", "2D"])
def test_a_body_above_the_ground_equals_two(body, soft):
    up, points = np.eye(body.dimension)[1], FRONT[:, : body.dimension] + 1.5
    one, other = (remade(body, scale=1 - up + side * up, shift=(1.3 * side - 1) * up) for side in (1, -1))
    both = remade(meshes.joined(one, other), a=lambda *x: x[1] > -1, b=lambda *x: x[1] < -1)
    whole = ac.Model(both, {"a": ac.Velocity(1), "b": ac.Velocity(-1 if soft else 1)}, medium=UNIT).solve(2)
    half = ac.Model(one, ac.Velocity(1), medium=UNIT, mirrors=[ac.Mirror("y", -1, soft)]).solve(2)
    assert relative(half.pressure(points), whole.pressure(points)) < 1e-3
    assert half.power == pytest.approx(whole.power / 2, rel=1e-3)
    with pytest.warns(dh2.AccuracyWarning, match="behind a mirror"):
        assert half.pressure(-5 * up) == pytest.approx(whole.pressure(-5 * up), rel=1e-3)


def test_a_box_that_stands_on_the_ground_hides_its_bottom():
    standing, whole = remade(dh2.shapes.cube(4), scale=[1, 1, 0.5], shift=[0, 0, 0.5]), dh2.shapes.cube(8)
    found = ac.Model(standing, ac.Velocity(1), medium=UNIT, mirrors=[ac.Mirror("z")]).solve(1).pressure(FRONT)
    assert relative(found, ac.Model(whole, ac.Velocity(1), medium=UNIT).solve(1).pressure(FRONT)) < 0.02


def test_reciprocity_among_bodies_sheets_and_a_bladder():
    pieces = [
        BALL,
        remade(disc(5), shift=[0, 0, 1.5]),
        remade(disc(4), shift=[0.5, 0, -1.6]),
        remade(BALL, scale=0.4, shift=[0.1, 0, 0]),
    ]
    whole = meshes.joined(meshes.joined(*pieces[:2]), meshes.joined(*pieces[2:]))
    flesh, _, net, bladder = np.split(
        np.arange(len(whole.elements)), np.cumsum([len(each.elements) for each in pieces])[:-1]
    )
    cells = np.where(
        np.random.default_rng(0).random((len(whole.elements), 1)) < 0.5, whole.elements, whole.elements[:, ::-1]
    )
    mesh = dh2.Mesh(whole.vertices, cells, parts={"flesh": flesh, "net": net, "bladder": bladder})
    model = ac.Model(mesh, {"flesh": ac.Fluid(8, 2), "net": ac.Soft(), "bladder": ac.Soft()}, medium=UNIT)
    points = np.array([[2, 0.3, 1], [0.2, 0.1, 2], [0, 0.7, 0], [0.4, 0, -1.6 - 1e-3]])
    result = model.solve(1.5, [ac.PointSource(each) for each in points[:3]])
    heard = result.pressure(points + 1e-9) * [1, 1, 2]  # g is a source of volume over its medium's density
    np.testing.assert_allclose(heard[[0, 0, 1], [1, 2, 2]], heard[[1, 2, 2], [0, 0, 1]], rtol=0.03)
    assert np.abs(heard[3]).max() < 0.02 * np.abs(result.scattered(points[3])).max()


@pytest.mark.parametrize("where", ["vertex", "edge", "face"])
def test_a_source_on_the_surface_is_reciprocal(where):
    mesh, k = dh2.shapes.sphere(12), 2.0
    position = mesh.vertices[mesh.triangles[500]][: {"vertex": 1, "edge": 2, "face": 3}[where]].mean(axis=0)
    found = ac.Model(mesh, medium=UNIT).solve(k, ac.PointSource(position))
    heard = 4 * np.pi * found.far_field([0, 0, -1]) + np.exp(1j * k * position[2])
    on_sphere = position[None] / np.linalg.norm(position)
    exact = series.outgoing(series.scattered(k, 0), k, on_sphere) + np.exp(1j * k * on_sphere[:, 2])
    assert (heard, found.warnings) == (pytest.approx(exact[0], rel=0.015), ())
    with pytest.warns(dh2.AccuracyWarning, match="on the surface"):
        dh2.build(mesh, k, operator="identity").point_source(position, derivative=True)


def test_points_inside_a_body_draw_a_warning():
    result = ac.Model(BALL, medium=UNIT).solve(1, ac.PointSource([0, 2, 0]))
    with pytest.warns(dh2.AccuracyWarning, match="microphones lie inside a body; the first is number 1"):
        result.pressure([[3, 0, 0], [0.5, 0, 0]])
    assert len(result.warnings) == 1


def test_cases_are_a_last_axis():
    model, sources = ac.Model(BALL, medium=UNIT), [UP, ac.PointSource([0, 3, 0], 2j), ac.PlaneWave([1, 1, 0], 3)]
    together = model.solve(1, sources)
    for number, source in enumerate(sources):
        alone = model.solve(1, source)
        assert relative(together.pressure(AROUND)[:, number], alone.pressure(AROUND)) < 1e-6
        assert together.far_field([0, 1, 0])[number] == pytest.approx(alone.far_field([0, 1, 0]), rel=1e-5)
    assert together.target_strength[2] == pytest.approx(together.target_strength[0], abs=0.05)
    assert ac.level(np.sqrt(2)) == pytest.approx(93.98, abs=0.01)


def _driven(mesh):
    return ac.Model(
        mesh, {"cone": ac.Velocity(lambda f: 1 / f), "lining": ac.Impedance(lambda f: 6 + 2j * f)}, medium=UNIT
    )


@pytest.mark.parametrize(
    "mesh",
    [remade(BALL, **PARTS), remade(dh2.shapes.circle(80), cone=lambda x, y: x > 0.5, lining=lambda x, y: x < 0)],
    ids=["3D", "2D"],
)
def test_a_sweep_builds_few_and_equals_separate_solves(mesh, monkeypatch, capsys):
    from dh2.acoustics._solving import bands

    model, frequencies, built = _driven(mesh), np.linspace(3, 1, 30), []
    monkeypatch.setattr(bands, "solve", lambda *given, solve=bands.solve: built.append(1) or solve(*given))
    results = model.sweep(frequencies, progress=True)
    assert [each.frequency for each in results] == frequencies.tolist()
    assert (len(built) <= 15, "30/30" in capsys.readouterr().err) == (True, True)
    for number in (3, 14, 22, 27):
        assert relative(results[number].surface_pressure, model.solve(frequencies[number]).surface_pressure) < 5e-4


@pytest.mark.slow
def test_sweeps_on_a_process_pool_and_on_dask():
    distributed, model = tools.module("distributed"), _driven(remade(BALL, **PARTS))
    expected = [model.solve(each).power for each in (2, 1, 1.5)]
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = model.sweep([2, 1, 1.5], executor=pool)
    assert [each.power for each in results] == expected
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "scheduler_port": 0}
    with (
        warnings.catch_warnings(action="ignore"),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert [each.power for each in model.sweep([2, 1, 1.5], executor=client.get_executor())] == expected


@pytest.mark.parametrize(
    ("mesh", "k", "most"),
    [
        ("geometry-graded.obj", 1.5, 40),
        (meshes.polygon(500), 0.3, 40),
        ("head_graded.ply", 2 * np.pi * 1000 / 343e3, 15),
    ],
    ids=["graded", "L", "head"],
)
def test_convergence_on_real_meshes(mesh, k, most):
    if isinstance(mesh, str):
        mesh = dh2.read_mesh(tools.data("meshes", mesh) if "head" in mesh else tools.ROOT / "tests/mesh/cases" / mesh)
    direction = np.eye(mesh.dimension)[1]
    result = ac.Model(mesh, medium=UNIT).solve(k, ac.PlaneWave(direction))
    assert result.converged
    assert result.iterations <= most
    operator = dh2.build(mesh, k, operator={"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}, space="p1")
    load = operator.plane_wave(direction) + 1j / k * operator.plane_wave(direction, derivative=True)
    solution = operator.solve(load, preconditioner="laplacian")
    assert (solution.converged, solution.iterations <= most) == (True, True)
    assert relative(solution.x, result.surface_pressure) < 0.03


PARTED = remade(BALL, **PARTS, side=lambda x, y, z: x > 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: ac.Model(PARTED, {"Cone": ac.Soft()}),
            "no part 'Cone'. Its parts are 'cone', 'lining', 'side'. Is it 'cone'",
        ),
        (lambda: ac.Model(PARTED, {"cone": ac.Soft(), "side": ac.Velocity(1)}), "overlap in"),
        (lambda: ac.Model(PARTED, {"cone": ac.WATER}), "whole closed body"),
        (lambda: ac.Model(PARTED, {"cone": ac.Velocity([1, 2])}), "has 2 values"),
        (lambda: ac.Model(disc(3), ac.WATER), "open at 12 edges.*mirrors"),
        (lambda: ac.Model(disc(3), interior=True), "needs a closed surface"),
        (lambda: ac.Model(meshes.plane(1)), "all its vertices on its rim"),
        (lambda: ac.Model(BALL, mirrors=[ac.Mirror("z")]), "crosses the mirror z = 0"),
        (lambda: ac.Model(BALL, mirrors=[ac.Mirror("z", -2), ac.Mirror("z", 2)]), "parallel"),
        (lambda: ac.Model(BALL, ac.Hard), "must be Hard()"),
        (lambda: ac.Model(BALL).solve(100), "Nothing makes a sound"),
        (lambda: ac.Model(BALL).solve(0, UP), "positive"),
        (lambda: ac.Model(BALL).sweep([100, 5000], UP), "At 5000 Hz.*refined"),
        (lambda: ac.Model(BALL).solve(10, ac.PlaneWave([1, 0])), "2 coordinates"),
        (lambda: ac.Fluid(340 + 5j, 1), "conjugate"),
        (lambda: ac.Impedance(0), "Soft"),
    ],
)
def test_what_is_refused(make, words):
    with pytest.raises(dh2.InputError, match=words):
        make()
