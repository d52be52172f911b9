"""Curved elements and higher orders, against series, known fields and published tables."""

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from tests.acoustics import round_bodies, series
from tests.acoustics.bodies import AROUND, UNIT, centroids, disc, remade
from tests.acoustics.round_bodies import CONDITIONS, WAVES
from tests.support import curved, tools
from tests.support.exact import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*elements a wavelength")
slow = pytest.mark.slow
UP = WAVES[3]

# The order of the functions, that of the geometry, and the power of the edge with which a field's error falls. The
# functions allow 2·order + 1, and a geometry of even order allows that order + 2.
RATES = [(1, 2, 3), (2, 2, 4), (2, 4, 5), (3, 4, 6)]


def rate_between(meshes, name, order, k, tolerance):
    """The second mesh has edges of half the length."""
    models = [ac.Model(each, CONDITIONS[name], medium=UNIT, order=order, tolerance=tolerance) for each in meshes]
    results = [each.solve(k, WAVES[meshes[0].dimension]) for each in models]
    assert all(each.converged and each.order == order for each in results)
    coarse, fine = (round_bodies.error_of(each, name) for each in results)
    return np.log2(coarse / fine)


@pytest.mark.parametrize("name", CONDITIONS)
@pytest.mark.parametrize(
    ("order", "geometry", "rate"), [*RATES[:2], *(pytest.param(*each, marks=slow) for each in RATES[2:])]
)
def test_the_rate_of_convergence_on_a_sphere(name, order, geometry, rate):
    meshes = [curved.ball(n, geometry) for n in (2, 4)]
    assert rate_between(meshes, name, order, 3.0, 1e-5 if geometry == 4 else 1e-4) > rate - 0.5


@pytest.mark.parametrize("name", CONDITIONS)
@pytest.mark.parametrize(("order", "geometry", "rate"), RATES)
def test_the_rate_of_convergence_on_a_circle(name, order, geometry, rate):
    meshes = [curved.ring(n, geometry) for n in (10, 20)]
    assert rate_between(meshes, name, order, 3.8317, 1e-8) > rate - 0.5


def test_a_guessed_surface_leaves_a_twentieth_of_the_flat_error():
    flat = dh2.shapes.sphere(12)
    plain = ac.Model(flat, ac.Soft(), medium=UNIT).solve(8, UP)
    better = ac.Model(flat.curved(), ac.Soft(), medium=UNIT, order=2).solve(8, UP)
    assert round_bodies.error_of(better, "soft") < round_bodies.error_of(plain, "soft") / 20


@pytest.mark.parametrize("name", ["soft", *(pytest.param(each, marks=slow) for each in ("hard", "impedance", "fluid"))])
def test_higher_orders_take_few_more_iterations(name):
    mesh = curved.transformed(curved.ball(4), np.diag([1.5, 1, 0.6]))
    first, *higher = (
        ac.Model(mesh, CONDITIONS[name], medium=UNIT, order=order).solve(3, UP).iterations for order in (1, 2, 3)
    )
    assert max(higher) <= 1.5 * first


@pytest.mark.parametrize(
    ("name", "condition"), [("PressureRelease", ac.Soft()), pytest.param("Rigid", ac.Hard(), marks=slow)]
)
def test_the_published_target_strengths_of_a_spheroid(name, condition):
    """On 288 triangles, where flat ones take 3,200."""
    table = np.genfromtxt(tools.data("reference", "jech", "Benchmark_Angle_TS.csv"), delimiter=",", names=True)[5:46:10]
    waves = [ac.PlaneWave([np.cos(each), np.sin(each), 0]) for each in np.radians(table["Angle_deg"])]
    mesh = curved.transformed(curved.ball(6), np.diag([0.07, 0.01, 0.01]))
    model = ac.Model(mesh, condition, medium=ac.Fluid(1477.3, 1026.8), order=3)
    missed = model.solve(38_000, waves).target_strength - table[f"ProlateSpheroid_{name}"]
    assert np.abs(missed).mean() < 0.15


def test_a_vibrating_cap_with_its_power_and_the_field_close_by():
    k, ball = 2.0, curved.ball(4, 4)
    mesh = curved.transformed(ball, cap=centroids(ball)[:, 2] > 0)
    result = ac.Model(mesh, {"cap": ac.Velocity(1)}, medium=UNIT, order=3).solve(k)
    exact = series.cap(k, 0) * 2j * np.pi * k
    power = (4 * np.pi * np.abs(exact / k) ** 2 / (2 * series.N + 1)).sum() / (2 * 2 * np.pi)
    close = AROUND[[0, 1, 3]] / 2.5 * 1.2
    assert result.power == pytest.approx(power, rel=2e-4)
    assert relative(result.pressure(close), series.outgoing(exact, k, close)) < 3e-4


def test_points_between_a_chord_and_the_surface_are_inside():
    """Each flat triangle's centre lies at least 0.015 below this sphere."""
    k, mesh = 1.0, curved.ball(4, 4)
    outside, inside = series.fluid(k, k / 1.6, 2.5)
    result = ac.Model(mesh, CONDITIONS["fluid"], medium=UNIT, order=3).solve(k, UP)
    rays = curved.onto_sphere(centroids(mesh))
    assert relative(result.pressure(0.99 * rays), series.regular(inside, k / 1.6, 0.99 * rays)) < 2e-3
    assert relative(result.scattered(1.01 * rays), series.outgoing(outside, k, 1.01 * rays)) < 1e-2
    on_surface = series.regular(inside, k / 1.6, mesh.vertices)
    assert relative(result.surface_pressure, on_surface) < 2e-3


@pytest.mark.parametrize("name", ["impedance", "fluid"])
def test_a_curved_quarter_equals_the_whole(name):
    ball, position = curved.ball(3), np.array([0.9, 1.7, 0.8])
    quarter = curved.transformed(ball, chosen=(centroids(ball)[:, :2] > 0).all(axis=1))
    mirrors = [ac.Mirror("x"), ac.Mirror("y", soft=True)]
    images = [ac.PointSource(position * [x, y, 1], y) for x in (1, -1) for y in (1, -1)]
    part = ac.Model(quarter, CONDITIONS[name], medium=UNIT, order=2, mirrors=mirrors).solve(2, images[0])
    whole = ac.Model(ball, CONDITIONS[name], medium=UNIT, order=2).solve(2, images)
    front = np.abs(AROUND) + 0.1
    assert relative(part.scattered(front), whole.scattered(front).sum(axis=1)) < 1e-3


def test_a_round_room():
    """Its wall moves inward, so the field is j₀(κr) with that slope."""
    k, points = 2.0, AROUND / 2.5 * np.linspace(0.1, 0.95, 6)[:, None]
    result = ac.Model(curved.ball(3, 4), ac.Velocity(1), medium=UNIT, order=2, interior=True).solve(k)
    radii = np.linalg.norm(points, axis=1)
    slope = np.cos(k) - np.sin(k) / k
    assert relative(result.pressure(points), -2j * np.pi * np.sin(k * radii) / (radii * slope)) < 1e-3


@pytest.mark.parametrize(("condition", "exact"), [(ac.Hard(), 2 * 0.05**2 / (3 * np.pi)), (ac.Soft(), 2 / np.pi)])
def test_a_higher_order_betters_a_disc(condition, exact):
    def error(mesh, order):
        result = ac.Model(mesh, condition, medium=UNIT, order=order).solve(0.05, UP)
        return abs(10 ** (result.target_strength / 20) / exact - 1)

    assert error(disc(4).curved(), 3) < error(disc(4), 1) / 4


def test_a_sweep_of_a_higher_order_keeps_the_tolerance():
    model = ac.Model(curved.ring(40), CONDITIONS["impedance"], medium=UNIT, order=3)
    results = model.sweep(np.linspace(2, 5, 25), WAVES[2])
    assert max(round_bodies.error_of(each, "impedance") for each in results) < 1e-3


@pytest.mark.parametrize("order", [0, 4, 1.5, "2", True])
def test_other_orders_are_refused(order):
    with pytest.raises(dh2.InputError, match="order"):
        ac.Model(remade(dh2.shapes.sphere(2)), order=order)
