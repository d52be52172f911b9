"""Mirrors that change a wave, gaps that leak, and values that are not finite."""

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from tests.acoustics import awkward, meeting
from tests.acoustics.bodies import UNIT, centroids, disc, remade
from tests.mesh.test_stitching import cube_of_faces
from tests.support import meshes
from tests.support.exact import relative

pytestmark = pytest.mark.quick

BALL = dh2.shapes.sphere(6)


@pytest.mark.parametrize(("axes", "tilt"), [("y", 0), ("xy", 0), ("y", 0.01)])
def test_a_part_of_a_model_has_the_target_strength_of_the_whole(axes, tilt):
    kept = (centroids(BALL)[:, ["xyz".index(each) for each in axes]] > 0).all(axis=1)
    wave = ac.PlaneWave([0, tilt, -1], 3)
    part = ac.Model(remade(BALL, kept), medium=UNIT, mirrors=map(ac.Mirror, axes)).solve(1, wave)
    assert part.target_strength == pytest.approx(ac.Model(BALL, medium=UNIT).solve(1, wave).target_strength, abs=0.01)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("condition", [ac.Hard(), ac.Fluid(6.3, 1.01)], ids=["hard", "weak"])
def test_a_plane_wave_over_a_mirror_that_is_off_the_origin(soft, condition):
    """Moving the whole scene changes only the wave's phase."""
    wave = ac.PlaneWave([0.6, -0.8])
    points = np.array([[2, 0], [0.3, 3.5], [-2, 1]])

    def heard(ground):
        mesh = remade(dh2.shapes.circle(40), shift=[0, ground + 1.5])
        result = ac.Model(mesh, condition, medium=UNIT, mirrors=ac.Mirror("y", ground, soft)).solve(2, wave)
        moved = points + np.array([0, ground])
        return result.pressure(moved), result.scattered(moved)

    for moved, level in zip(heard(-0.7), heard(0), strict=True):
        assert relative(moved, level * np.exp(2j * 0.8 * 0.7)) < 1e-3


def dome(lift):
    return remade(BALL, centroids(BALL)[:, 2] > 0, shift=[0, 0, lift])


def slit_circle(gap):
    angles = np.linspace(0, 2 * np.pi - gap, 41)
    return dh2.Mesh(np.column_stack([np.cos(angles), np.sin(angles)]), segments=np.arange(40)[:, None] + [0, 1])


def _fin():
    sheet = meshes.plane(4)
    x, y, _ = ((sheet.vertices - sheet.vertices.min(axis=0)) / np.ptp(sheet.vertices)).T
    return np.column_stack([x - 0.5, 0 * x + 0.1, y + 1]), sheet.triangles


def heard(mesh, mirrors=()):
    wave = ac.PlaneWave([0, 0.6, -0.8] if mesh.dimension == 3 else [0.6, -0.8])
    return ac.Model(mesh, medium=UNIT, mirrors=mirrors).solve(0.5, wave)


def cube_with_a_fin():
    """Their vertices match."""
    cube = dh2.shapes.cube(4)
    vertices, triangles = _fin()
    return meeting.assembled({"box": (cube.vertices, cube.elements), "fin": (vertices * [2, 0, 1], triangles)})


@pytest.mark.parametrize(
    ("make", "whole", "mirrors", "words"),
    [
        (lambda: cube_of_faces(5, 5, 6, 6, 7, 7), dh2.shapes.cube(6), (), r"of '0', '1'.*stitched.*near \(.*1.*\)"),
        (lambda: dome(1e-4), dome(0), ac.Mirror("z"), r"misses the mirror z = 0 by 0.0001 near \(.*, 0.0001\)"),
        (lambda: dome(-1e-3), dome(0), ac.Mirror("z"), "misses the mirror z = 0 by 0.001"),
        (lambda: slit_circle(1e-3), dh2.shapes.circle(40), (), r"widest gap was 0.001 near \(1, "),
    ],
)
def test_a_gap_that_would_leak_is_closed_and_told(make, whole, mirrors, words):
    mesh = make()
    with pytest.warns(dh2.AccuracyWarning, match=words):
        result = heard(mesh, mirrors)
    expected = heard(whole, mirrors)
    used = np.unique(mesh.elements)
    assert relative(result.far_field(np.eye(mesh.dimension)), expected.far_field(np.eye(mesh.dimension))) < 0.01
    assert relative(result.surface_pressure[used], expected.pressure(_off(mesh)[used])) < 0.02


def _off(mesh):
    """Its vertices, just outside it and above the mirror."""
    points = 1.002 * mesh.vertices
    return np.where(np.abs(points) < 2e-3, 0, points)


def test_a_fin_in_the_middle_of_a_face_holds_its_sound():
    vertices, triangles = _fin()
    with pytest.warns(dh2.AccuracyWarning, match=r"stitched.*near \(.*, 0, 1\)"):
        found = heard(meshes.joined(dh2.shapes.cube(5), dh2.Mesh(vertices * [2, 0, 1], triangles)), ())
    expected = heard(cube_with_a_fin())
    assert relative(found.far_field(np.eye(3)), expected.far_field(np.eye(3))) < 0.02


@pytest.mark.parametrize(
    ("mesh", "words"),
    [
        (slit_circle(0.03), r"near \(.*\), .*gap of 0.03.*depends on the mesh.*`gap` of 0.06"),
        (slit_circle(1e-3).stitched(gap=0), "gap of 0.001.*If a slit is meant, refine"),
        (remade(BALL, slice(1, None)), "A face is missing"),
    ],
)
def test_a_narrow_slit_and_a_pinhole_draw_a_warning(mesh, words):
    with pytest.warns(dh2.AccuracyWarning, match=words):
        assert np.abs(heard(mesh).pressure(np.zeros(mesh.dimension))) > 0.1


def test_honest_rims_pass():
    graded = np.column_stack([1 - np.linspace(1, 0, 9) ** 4, np.zeros(9)])  # with slivers along the rim
    for mesh, mirrors in (
        (cube_of_faces(*[4] * 6), []),
        (dome(0), ac.Mirror("z")),
        (dome(0.2), ac.Mirror("z")),
        (disc(5), []),
        (awkward.quarter(graded), awkward.QUARTER),
        (slit_circle(0.3), []),
    ):
        assert ac.Model(mesh, mirrors=mirrors)._notes == []


def test_a_value_that_is_not_finite_is_named():
    model = ac.Model(dh2.shapes.circle(20), medium=UNIT)
    result = model.solve(1, [ac.PlaneWave([1, 0]), ac.PointSource([3, 0]), ac.PlaneWave([1, 0], 0)])
    with pytest.warns(dh2.AccuracyWarning, match="At 1 Hz .* 1 of the microphones, first at number 1: a point source"):
        assert np.isfinite(result.pressure([[2, 0], [3, 0]])).tolist() == [[True] * 3, [True, False, True]]
    with pytest.warns(dh2.AccuracyWarning, match="At 1 Hz source number 2 has no echo"):
        assert np.isfinite(result.target_strength).tolist() == [True, False, False]
    assert "At 1 Hz the target strength of source number 1 is NaN" in result.warnings[1]


def test_a_wave_that_overflows_is_refused():
    model = ac.Model(remade(dh2.shapes.circle(20), shift=[-1e4, 0]), medium=ac.Fluid(6 - 1j, 1))
    with pytest.raises(dh2.InputError, match="At 1 Hz the incident wave is not finite"):
        model.solve(1, ac.PlaneWave([1, 0]))
