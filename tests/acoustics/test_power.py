"""Power, against closed forms, with and without loss."""

import numpy as np
import pytest
from scipy.special import hankel1

import dh2
from dh2 import acoustics as ac
from tests.acoustics import awkward, random_models
from tests.acoustics.bodies import UNIT, centroids, remade


def oscillating_circle(kappa, density, omega):
    """The power of a unit circle whose normal velocity is cos θ."""
    pressure = 1j * omega * density * hankel1(1, kappa) / (kappa * (hankel1(0, kappa) - hankel1(1, kappa) / kappa))
    return np.pi * pressure.real / 2


@pytest.mark.parametrize("kappa", [1e-3, 0.03, 2])
@pytest.mark.parametrize(("decay", "drag"), [(0, 0), (1e-9, 0), (1e-3, 0), (0.2, 0), (1e-4, 1e-4)])
def test_an_oscillating_circle_in_a_lossy_fluid(kappa, decay, drag):
    mesh = dh2.shapes.circle(90)
    medium = ac.Fluid(2 * np.pi / (1 + 1j * decay), 1 + 1j * drag)
    middles = centroids(mesh)
    result = ac.Model(mesh, ac.Velocity(middles[:, 0] / np.hypot(*middles.T)), medium=medium).solve(kappa)
    assert result.power == pytest.approx(
        oscillating_circle(kappa * (1 + 1j * decay), medium.density, 2 * np.pi * kappa), rel=0.01
    )


@pytest.mark.parametrize("decay", [1e-9, 0.05])
def test_an_oscillating_sphere_in_a_lossy_fluid(decay):
    """The mesh is uneven, so that no symmetry cancels the discretisation's error."""
    ball = dh2.shapes.sphere(6)
    vertices = ball.vertices + 0.03 * np.sin(5 * ball.vertices[:, [1, 2, 0]] + 1)
    mesh = dh2.Mesh(vertices / np.linalg.norm(vertices, axis=1)[:, None], ball.triangles)
    volume = np.linalg.det(mesh.vertices[mesh.triangles]).sum() / 6
    mesh = remade(mesh, scale=(4 * np.pi / 3 / volume) ** (1 / 3))
    normals = np.cross(*np.diff(mesh.vertices[mesh.triangles], axis=1).swapaxes(0, 1))
    drive = ac.Velocity(normals[:, 2] / np.linalg.norm(normals, axis=1))
    result = ac.Model(mesh, drive, medium=ac.Fluid(2 * np.pi / (1 + 1j * decay), 1)).solve(0.04)

    kappa = 0.04 * (1 + 1j * decay)
    pressure = 2j * np.pi * 0.04 * (1 - 1j * kappa) / (kappa**2 + 2j * kappa - 2)
    assert result.power == pytest.approx(2 * np.pi / 3 * pressure.real, rel=0.02)


@pytest.mark.parametrize(("admittance", "decay"), [(0.01, 0), (0, 1e-9), (0, 1e-3), (0.01, 0.02), (0, 0)])
def test_into_a_duct(admittance, decay):
    """A quarter of a duct whose input impedance is that of a plane wave."""
    length, frequency = 3.4, 118
    medium = ac.Fluid(340 / (1 + 1j * decay), 1.3)
    result = awkward.duct(length, 0.1, 0.06, admittance, medium).solve(frequency)

    own = medium.density * medium.sound_speed
    tangent = np.tan(2 * np.pi * frequency / medium.sound_speed * length)
    impedance = own * (1 - 1j * admittance * own / 442 * tangent) / (admittance * own / 442 - 1j * tangent)
    assert result.power == pytest.approx(0.1**2 / 4 * impedance.real / 2, rel=0.02, abs=0)


def test_what_a_lossy_body_absorbs_is_what_the_drive_puts_in():
    """At this size p and v are well in phase, so ½ Re ∫ p·v̄ is accurate too."""
    mesh = awkward.curve(awkward.ball(0.5, rings=60), awkward.ball(1, 1.7, rings=120), drive=0, sponge=1)
    sponge = ac.Fluid(5 - 0.8j, 1.5 + 0.3j)
    result = ac.Model(mesh, {"drive": ac.Velocity(1), "sponge": sponge}, medium=UNIT).solve(2)
    ends = mesh.segments[mesh.parts["drive"]]
    lengths = np.linalg.norm(np.diff(mesh.vertices[ends], axis=1), axis=(1, 2))
    assert result.power == pytest.approx(lengths @ result.surface_pressure[ends].mean(axis=1).real / 2, rel=2e-3)


def test_a_faint_source_leaves_the_power_as_it_is():
    mesh = remade(dh2.shapes.circle(31), scale=[1, 0.6])
    normals = np.diff(mesh.vertices[mesh.segments], axis=1)[:, 0, ::-1]
    model = ac.Model(mesh, ac.Velocity(normals @ [1, 0.4] / np.linalg.norm(normals, axis=1)), medium=UNIT)
    alone = model.solve(1e-3).power
    assert model.solve(1e-3, [ac.PointSource([3, 1], 1e-12)]).power == pytest.approx([alone], rel=0.01)


def test_the_work_against_a_source_counts():
    """A small pulsating circle in the pressure p gives ½ Re p·Q̄ more."""
    model = ac.Model(remade(dh2.shapes.circle(60), scale=0.01), ac.Velocity(1), medium=UNIT)
    powers = model.solve(1, [ac.PlaneWave([1, 0], amplitude) for amplitude in (1, -1)]).power
    assert powers - model.solve(1).power == pytest.approx([0.01 * np.pi, -0.01 * np.pi], rel=0.01)


def test_a_power_that_rounding_hides_is_not_negative_and_is_said_to_be_unsure():
    """It is 1e-20 of p·v: a bottle of 0.7 mm beside a soft mirror, in water that is nearly without loss."""
    scene = random_models.scene(9409)
    result = scene.model(scene.mesh()).solve(scene.frequency)
    with pytest.warns(dh2.AccuracyWarning, match="power is unsure"):
        assert 0 <= result.power < 1e-37
