"""Mirrors that change a wave, gaps that leak, and values that are not finite."""

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from tests.acoustics import awkward, profiles
from tests.acoustics.bodies import UNIT, centroids, disc, remade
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


def cube_of_faces(*counts):
    """Of side 2, with so many cells along the sides of each face."""
    faces = []
    for number, count in enumerate(counts):
        cube = dh2.shapes.cube(count)
        faces.append(remade(cube, centroids(cube)[:, number // 2] * (-1) ** number > 1 - 1e-9))
    vertices, triangles, _ = profiles.joined(*((each.vertices, each.triangles) for each in faces))
    return dh2.Mesh(vertices, triangles)


def dome(lift):
    return remade(BALL, centroids(BALL)[:, 2] > 0, shift=[0, 0, lift])


def slit_circle(gap):
    angles = np.linspace(0, 2 * np.pi - gap, 41)
    return dh2.Mesh(np.column_stack([np.cos(angles), np.sin(angles)]), segments=np.arange(40)[:, None] + [0, 1])


def fin_on_a_box():
    return meshes.joined(dh2.shapes.cube(3), dh2.Mesh(*_fin()))


def _fin():
    sheet = meshes.plane(4)
    x, y, _ = ((sheet.vertices - sheet.vertices.min(axis=0)) / np.ptp(sheet.vertices)).T
    return np.column_stack([x - 0.5, 0 * x + 0.1, y + 1]), sheet.triangles


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ac.Model(cube_of_faces(3, 3, 4, 4, 5, 5)), r"open near \(.*1.*\).*hanging vertices"),
        (lambda: ac.Model(cube_of_faces(1, 2, 2, 2, 2, 2)), "hanging vertices"),
        (
            lambda: ac.Model(dome(1e-4), mirrors=ac.Mirror("z")),
            r"near \(.*, 0.0001\).*misses the mirror z = 0 by 0.0001",
        ),
        (lambda: ac.Model(dome(3e-3), mirrors=ac.Mirror("z")), "misses the mirror"),
        (lambda: ac.Model(slit_circle(1e-3)), r"near \(1, .*gap of 0.001"),
        (lambda: ac.Model(fin_on_a_box()), r"near \(.*, 0.1, 1\)"),
    ],
)
def test_a_gap_that_would_leak_is_refused_with_its_place(make, words):
    with pytest.raises(dh2.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("mesh", "words"),
    [(slit_circle(0.03), "gap of 0.03.*depends on the mesh"), (remade(BALL, slice(1, None)), "A face is missing")],
)
def test_a_narrow_slit_and_a_pinhole_draw_a_warning(mesh, words):
    with pytest.warns(dh2.AccuracyWarning, match=words):
        ac.Model(mesh, medium=UNIT).solve(0.5, ac.PlaneWave(np.ones(mesh.dimension)))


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
