"""Against series, closed forms and published tables. A ratio of 4 between two meshes is second order."""

import numpy as np
import pytest
from scipy.special import h1vp, hankel1, j1, jv, jvp, struve

import dh2
from dh2 import acoustics as ac
from tests.acoustics import series
from tests.acoustics.bodies import AROUND, UNIT, disc, remade
from tests.support import tools
from tests.support.exact import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*elements a wavelength")
UP = ac.PlaneWave([0, 0, 1])
RESONANT = pytest.mark.parametrize("k", [1.5, np.pi], ids=["plain", "at a resonance"])


def assert_converges(error, sizes=(6, 12), below=0.02, ratio=3.2):
    coarse, fine = map(error, sizes)
    assert fine < below, (coarse, fine)
    assert coarse / fine > ratio, (coarse, fine)


@RESONANT
def test_a_vibrating_cap(k):
    def error(n):
        mesh = remade(dh2.shapes.sphere(n), cap=lambda x, y, z: z > 0)
        result = ac.Model(mesh, {"cap": ac.Velocity(1)}, medium=UNIT).solve(k)
        exact = series.cap(k, 0) * 2j * np.pi * k
        power = (4 * np.pi * np.abs(exact / k) ** 2 / (2 * series.N + 1)).sum() / (2 * 2 * np.pi)
        assert result.power == pytest.approx(power, rel=2 / n**2)
        return relative(result.pressure(AROUND), series.outgoing(exact, k, AROUND))

    assert_converges(error)


@RESONANT
@pytest.mark.parametrize(
    ("condition", "admittance"), [(ac.Hard(), 0), (ac.Soft(), np.inf), (ac.Impedance(9 + 3j), 1 / (9 + 3j))]
)
def test_scattering_from_a_sphere(k, condition, admittance):
    exact = series.scattered(k, np.inf if np.isinf(admittance) else -2j * np.pi * k * admittance)

    def error(n):
        mesh = dh2.shapes.sphere(n)
        result = ac.Model(mesh, condition, medium=UNIT).solve(k, UP)
        on_surface = series.outgoing(exact, k, mesh.vertices) + np.exp(1j * k * mesh.vertices[:, 2])
        assert np.abs(result.surface_pressure - on_surface).max() < 6 / n**2
        assert result.iterations <= 12
        return relative(result.scattered(AROUND), series.outgoing(exact, k, AROUND))

    assert_converges(error)


@RESONANT
@pytest.mark.parametrize(
    ("speed", "density"), [(1.6, 2.5), (0.8 - 0.1j, 1.7 + 0.3j), (1.002, 1.002), (1.15, 0.001)], ids=str
)
def test_a_fluid_sphere(k, speed, density):
    outside, inside = series.fluid(k, k / speed, density)

    def error(n):
        result = ac.Model(dh2.shapes.sphere(n), ac.Fluid(2 * np.pi * speed, density), medium=UNIT).solve(k, UP)
        assert relative(result.pressure(AROUND / 5), series.regular(inside, k / speed, AROUND / 5)) < 12 / n**2
        return relative(result.scattered(AROUND), series.outgoing(outside, k, AROUND))

    assert_converges(error, below=0.03)


def test_a_bubble_at_its_resonance():
    k, speed, density = 0.0139, 0.2335, 1.2e-3
    exact = series.outgoing(np.nan_to_num(series.fluid(k, k / speed, density)[0])[:3] @ np.eye(3, 40), k, AROUND)
    ball = dh2.shapes.sphere(12)
    found = ac.Model(remade(ball, scale=1.0032), ac.Fluid(2 * np.pi * speed, density), medium=UNIT).solve(k, UP)
    assert found.converged
    assert np.abs(exact).min() > 10
    assert relative(found.scattered(AROUND), exact) < 0.1


def test_mixed_conditions_hold_a_known_field():
    """That of a source within the body, given as pressure, velocity and a yielding velocity on three parts."""
    k, centre, z = 2.0, np.array([0.1, -0.2, 0.15]), 5 + 2j

    def field(points, normals=0):
        arm = points - centre
        r = np.linalg.norm(arm, axis=1)
        p = np.exp(1j * k * r) / r
        return p, p * (1j * k - 1 / r) * (arm * normals).sum(axis=1) / r / (2j * np.pi * k)

    def error(n):
        mesh = remade(
            dh2.shapes.cube(n),
            a=lambda x, y, z: z > 0,
            b=lambda x, y, z: (z < 0) & (x > 0),
            c=lambda x, y, z: (z < 0) & (x < 0),
        )
        middles = mesh.vertices[mesh.triangles].mean(axis=1)
        p, v = field(middles, np.trunc(middles * (1 + 1e-9)))
        a, b, c = (mesh.parts[name] for name in "abc")
        conditions = {"a": ac.Pressure(p[a]), "b": ac.Velocity(lambda _: v[b]), "c": ac.Velocity((v + p / z)[c], z)}
        return relative(ac.Model(mesh, conditions, medium=UNIT).solve(k).pressure(AROUND), field(AROUND)[0])

    assert_converges(error, ratio=2.5)


def test_a_baffled_piston():
    k, on_axis, angle = 4.0, np.array([0, 0.05, 0.5, 3]), np.array([1e-9, 0.4, 0.8, 1.5])
    exact = 2 * np.pi * (np.exp(1j * k * on_axis) - np.exp(1j * k * np.hypot(on_axis, 1)))
    pattern = -2j * np.pi * k * j1(k * np.sin(angle)) / (k * np.sin(angle))

    def error(n):
        result = ac.Model(disc(n), ac.Velocity(1), medium=UNIT, mirrors=[ac.Mirror("z")]).solve(k)
        assert result.power == pytest.approx(np.pi**2 * (1 - j1(2 * k) / k), rel=1 / n**2)
        far = result.far_field(np.column_stack([np.sin(angle), 0 * angle, np.cos(angle)]))
        return max(relative(result.pressure(np.outer(on_axis, [0, 0, 1])), exact), relative(far, pattern))

    assert_converges(error)


def test_a_piston_with_an_impedance_loses_that_velocity():
    """At low frequency its mean pressure over its velocity is Rayleigh's radiation impedance."""
    k, z, mesh = 0.3, 40.0, disc(10)
    radiation = 2 * np.pi * (1 - j1(2 * k) / k - 1j * struve(1, 2 * k) / k)
    free, held = (
        ac.Model(mesh, ac.Velocity(1, each), medium=UNIT, mirrors=[ac.Mirror("z")]).solve(k) for each in (None, z)
    )
    assert held.far_field([0, 0, 1]) / free.far_field([0, 0, 1]) - 1 == pytest.approx(
        -radiation / (z + radiation), rel=0.02
    )


@pytest.mark.parametrize("k", [0.02, 2.0])
def test_a_duct_with_an_impedance_at_its_end(k):
    z, x = 2 * np.pi * (2 + 1j), np.array([0, 0.3, 1.1, 1.9])
    reflection = (z - 2 * np.pi) / (z + 2 * np.pi) * np.exp(4j * k)
    exact = 2 * np.pi * (np.exp(1j * k * x) + reflection * np.exp(-1j * k * x)) / (1 - reflection)

    def error(n):
        mesh = remade(
            dh2.shapes.cube(n),
            shift=[1, 0, 0],
            scale=[1, 0.4, 0.4],
            start=lambda x, y, z: x < 1e-9,
            end=lambda x, y, z: x > 2 - 1e-9,
        )
        result = ac.Model(mesh, {"start": ac.Velocity(1), "end": ac.Impedance(z)}, medium=UNIT, interior=True).solve(k)
        assert result.power == pytest.approx(0.32 * exact[0].real, rel=0.05)
        return relative(result.pressure(np.outer(x, [1, 0, 0])), exact)

    if k < 1:  # the field is nearly linear, so only the tolerance is left
        assert error(5) < 1e-4
    else:
        assert_converges(error, (5, 10))


@pytest.mark.parametrize(("condition", "exact"), [(ac.Hard(), 2 * 0.05**2 / (3 * np.pi)), (ac.Soft(), 2 / np.pi)])
def test_a_disc_at_low_frequency(condition, exact):
    """The singularity at the rim leaves first order."""

    def error(n):
        return abs(10 ** (ac.Model(disc(n), condition, medium=UNIT).solve(0.05, UP).target_strength / 20) / exact - 1)

    assert_converges(error, (8, 16), below=0.03, ratio=1.8)


@pytest.mark.parametrize("condition", [ac.Hard(), ac.Soft(), ac.Fluid(4, 0.6), ac.Fluid(6.29, 1.001)], ids=str)
def test_a_circle(condition):
    k, n, angle = 2.4048, np.arange(-25, 26), np.array([0, 1, 2, 3])
    if isinstance(condition, ac.Fluid):
        inner = 2 * np.pi * k / condition.sound_speed
        slope, value = inner * jvp(n, inner) / condition.density, jv(n, inner)
    else:
        slope, value = (0, 1) if condition == ac.Hard() else (1, 0)
    terms = -(k * jvp(n, k) * value - slope * jv(n, k)) / (k * h1vp(n, k) * value - slope * hankel1(n, k))
    exact = np.sqrt(2 / (np.pi * k)) * np.exp(-0.25j * np.pi) * np.exp(1j * np.outer(angle, n)) @ terms

    def error(count):
        result = ac.Model(dh2.shapes.circle(count), condition, medium=UNIT).solve(k, ac.PlaneWave([1, 0]))
        return relative(result.far_field(np.column_stack([np.cos(angle), np.sin(angle)])), exact)

    assert_converges(error, (60, 120), below=0.005)


SEA = ac.Fluid(1477.3, 1026.8)
JECH = {
    "Rigid": ac.Hard(),
    "PressureRelease": ac.Soft(),
    "Gas": ac.Fluid(345, 1.24),
    "WeaklyScattering": ac.Fluid(1480.3, 1028.9),
}


@pytest.mark.parametrize("name", JECH)
def test_the_published_target_strengths_of_spheres(name):
    table = np.genfromtxt(tools.data("reference", "jech", "Benchmark_Frequency_TS.csv"), delimiter=",", names=True)[
        [0, 13]
    ]
    model = ac.Model(remade(dh2.shapes.sphere(14), scale=0.01), JECH[name], medium=SEA)
    found = [result.target_strength for result in model.sweep(1000 * table["Frequency_kHz"], UP)]
    assert np.abs(found - table[f"Sphere_{name}"]).mean() < 0.15


def test_the_published_target_strengths_of_a_spheroid():
    table = np.genfromtxt(tools.data("reference", "jech", "Benchmark_Angle_TS.csv"), delimiter=",", names=True)[5:46:10]
    angle = np.radians(table["Angle_deg"])
    waves = [ac.PlaneWave([np.cos(each), np.sin(each), 0]) for each in angle]
    model = ac.Model(remade(dh2.shapes.sphere(20), scale=[0.07, 0.01, 0.01]), ac.Soft(), medium=SEA)
    assert np.abs(model.solve(38_000, waves).target_strength - table["ProlateSpheroid_PressureRelease"]).mean() < 0.15
