"""A result that says it converged is within 30 tolerances of the discrete equations' solution. Else it says why not."""

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from dh2._build import sizes
from dh2.acoustics._solving import bands, solver, tightening
from tests.acoustics import awkward, random_models, trials
from tests.acoustics.awkward import DOWN, PROMISED, QUARTER, ball, exactly, quarter
from tests.acoustics.bodies import UNIT, remade
from tests.acoustics.profiles import arc, polyline
from tests.support.exact import relative


def assert_kept(model, frequency, sources=None, found=None):
    found = found or model.solve(frequency, sources)
    exact = exactly(model, frequency, sources)
    assert found.converged
    for part in [slice(None), *model.mesh.parts.values()]:
        at = np.unique(model.mesh.elements[part])
        assert relative(found.surface_pressure[at], exact.surface_pressure[at]) < PROMISED
    if not model.interior:
        directions, _ = trials.all_round(model.mesh.dimension, 3)
        assert relative(found.far_field(directions), exact.far_field(directions)) < PROMISED
    return found, exact


@pytest.fixture
def tolerances(monkeypatch):
    """Those of the frequencies that are built, in turn."""
    built = []

    def solve(setup, equations, start):
        built.append(equations.tolerance)
        return solver.solve(setup, equations, start)

    monkeypatch.setattr(bands, "solve", solve)
    return built


def test_a_bubble_beside_a_body_twenty_times_its_size():
    """Minnaert's formula for a sphere of 1 mm gives 5.6 here; the facets make it a little smaller."""
    mesh = quarter(ball(1e-3), ball(0.02, 0.5), bubble=0, body=1)
    found, _ = assert_kept(ac.Model(mesh, {"bubble": ac.AIR}, medium=ac.WATER, mirrors=QUARTER), 3000, DOWN)
    assert 4 < abs(found.pressure([0, 0, 0])) < 6


def test_the_echo_of_a_swim_bladder_in_flesh():
    mesh = quarter(ball(0.03, rings=6), ball(1e-3, rings=6), facets=2, flesh=0, gas=1)
    fluids = {"flesh": ac.Fluid(1570, 1070), "gas": ac.Fluid(345, 1.24)}
    assert_kept(ac.Model(mesh, fluids, medium=ac.Fluid(1477.3, 1026.8), mirrors=QUARTER), 2970, DOWN)


@pytest.mark.parametrize("frequency", [200, 500], ids=["near its resonance", "where its cavity is quiet"])
def test_a_small_resonator_in_a_large_body(frequency):
    neck = 0.002
    angles = np.arcsin(neck / 0.5) * 1.9 ** np.arange(8)
    outside = arc(np.pi - np.concatenate([angles, np.linspace(0.65, np.pi, 8)]), 0.5)
    top = outside[0, 1]
    cavity = polyline([[0, top - 0.04], [0.015, top - 0.04], [0.015, top - 0.01], [neck, top - 0.01]], 0.008)
    profile = np.concatenate([cavity, polyline([cavity[-1], outside[0]], 0.004)[1:-1], outside])
    model = ac.Model(quarter(profile, facets=2), mirrors=QUARTER)
    with pytest.warns(dh2.AccuracyWarning, match="elements a wavelength"):
        found, exact = assert_kept(model, frequency, DOWN)
    assert found.pressure([0, 0, top - 0.03]) == pytest.approx(exact.pressure([0, 0, top - 0.03]), rel=PROMISED)


def test_a_long_duct_has_its_plane_wave():
    """The European Acoustics Association's benchmark, at its first resonance, with an end that absorbs 18%."""
    result = awkward.duct(3.4, 0.2, 0.1, 0.05, ac.Fluid(340, 1.3)).solve(50)
    assert result.converged
    assert result.pressure([0.01, 0.01, 3.4]) == pytest.approx(442 / (0.05 * np.cos(np.pi)), rel=0.01)


def test_a_bubble_near_its_resonance():
    found, _ = assert_kept(ac.Model(quarter(ball(1e-3)), ac.AIR, medium=ac.WATER, mirrors=QUARTER), 3400, DOWN)
    assert abs(found.pressure([0, 0, 0])) > 20


def test_a_transmission_line_converges_through_its_resonance():
    """A pipe that is driven at its closed end resonates where it is a quarter wave long, with its end correction."""
    corners = [[0, 0], [0.08, 0], [0.08, 2], [0.1, 2], [0.1, -0.02], [0, -0.02]]
    mesh = quarter(polyline(corners, 0.125), facets=2, cone=lambda x, y, z: np.abs(z) < 1e-9)
    frequencies = np.arange(38, 45.1, 0.5)
    results = ac.Model(mesh, {"cone": ac.Velocity(1)}, mirrors=QUARTER).sweep(frequencies)
    assert all(each.converged for each in results)
    loudest = frequencies[np.argmax([abs(each.far_field([1, 0, 0])) for each in results])]
    assert loudest == pytest.approx(343 / 4 / (2 + 0.65 * 0.08), abs=0.8)


def test_a_bottle_without_loss_keeps_its_resonance():
    """By the optical theorem κ·|F| is 1 at its peak. Its Q is that of a monopole, 4π/(κ³·volume)."""
    model = ac.Model(quarter(awkward.bottle()), mirrors=QUARTER)

    def strength(frequency):
        return model.solve(frequency, DOWN).far_field([1, 0, 0]) * 2 * np.pi * frequency / 343

    resonance = awkward.pole(strength, 169.5, (1, 0.1))
    volume = 3 * (0.04**2 * 0.12 + 0.01**2 * 0.02)  # of twelve-sided prisms, with half the neck
    assert abs(strength(resonance.real)) == pytest.approx(1, rel=0.03)
    assert resonance.real / (-2 * resonance.imag) == pytest.approx(
        4 * np.pi / volume * (343 / (2 * np.pi * resonance.real)) ** 3, rel=0.1
    )


@pytest.mark.parametrize("size", [1e-3, 1e-5])
def test_the_far_field_of_a_hard_body_at_low_frequency(size):
    """Rayleigh's limit is κ²·(d·M·d′ − volume)/4π, so F/κ² is the same at κ = 0.01 but for terms of order κ."""
    lumpy = dh2.shapes.sphere(3)
    model = ac.Model(dh2.Mesh(lumpy.vertices * (1 + 0.2 * lumpy.vertices[:, [1, 2, 0]]), lumpy.triangles), medium=UNIT)
    wave = ac.PlaneWave([1, 2, 3])
    directions, _ = trials.all_round(3, 2)
    limit = exactly(model, 0.001, wave).far_field(directions) / 0.001**2
    found = model.solve(size, wave)
    assert relative(found.far_field(directions) / size**2, limit) < PROMISED
    far_off = 1e3 / size
    assert relative(found.scattered(far_off * directions) * far_off / np.exp(1e3j) / size**2, limit) < 2 * PROMISED


def test_a_sweep_through_a_resonance(tolerances):
    model = awkward.bubble_beside_cylinder()
    frequencies = np.linspace(1200, 1600, 31)
    wave = ac.PlaneWave([1, -1])
    results = list(model.sweep(frequencies, wave))
    assert len(tolerances) < 20
    for number in (2, 11, 14, 17, 28):
        assert_kept(model, frequencies[number], wave, results[number])


def test_a_mode_that_the_source_does_not_excite():
    """A source on a room's axis leaves the modes across it alone, but the operators' errors do not."""
    mesh = awkward.curve(polyline([[0, 0], [0.5, 0], [0.5, 0.7], [0, 0.7]], 0.05))
    model = ac.Model(mesh, medium=UNIT, interior=True)
    mode = awkward.pole(
        lambda k: exactly(model, k, ac.PointSource([0.3, 0.2])).pressure([0.4, 0.5]), np.pi, (0.01, 1e-4)
    ).real
    source = ac.PointSource([0, 0.2])
    frequencies = mode * (1 + 1e-6 + 0.01 * np.arange(-5, 9))
    assert_kept(model, frequencies[5], source)
    assert_kept(model, frequencies[5], source, model.sweep(frequencies, source)[5])


def test_a_well_behaved_model_is_built_once(tolerances):
    mesh = remade(dh2.shapes.sphere(8), scale=[2, 1, 1], cap=lambda x, y, z: x > 1.5)
    for frequency in (0.5, 2):
        ac.Model(mesh, {"cap": ac.Impedance(9)}, medium=UNIT).solve(frequency, ac.PlaneWave([1, 1, 0]))
    assert tolerances == [1e-4, 1e-4]


def test_an_error_that_cannot_be_reduced_is_told(monkeypatch):
    model = awkward.bubble_beside_cylinder()
    wave = ac.PlaneWave([1, -1])
    monkeypatch.setattr(tightening, "_TIGHTEST", 1e-4)
    errors = []
    told = []
    for frequency in (600, 900, 1100, 1400):
        with pytest.warns(dh2.AccuracyWarning, match=f"At {frequency} Hz the solve did not converge.*amplify"):
            found = model.solve(frequency, wave)
        assert not found.converged
        told.append(float(found.warnings[0].split("of about ")[1].split(",")[0]))
        errors.append(relative(found.pressure([0, 0]), exactly(model, frequency, wave).pressure([0, 0])))
    assert (np.array(errors) < 1.5 * np.array(told)).all()  # which has one digit
    assert max(errors) > max(told) / 30


def test_a_sealed_room_far_below_its_resonance_says_so():
    model = ac.Model(remade(dh2.shapes.circle(20), cone=lambda x, y: x > 0.9), {"cone": ac.Velocity(1)}, interior=True)
    with pytest.warns(dh2.AccuracyWarning, match="closed space far below"):
        assert not model.solve(1e-5).converged


def test_a_lack_of_memory_is_named(monkeypatch):
    model = awkward.bubble_beside_cylinder()
    require = sizes.require
    monkeypatch.setattr(
        sizes, "require", lambda size, limit, request: require(size, limit * (request.tolerance > 9e-5), request)
    )
    with pytest.warns(dh2.AccuracyWarning, match="needs operators at the tolerance .* which do not fit"):
        assert not model.solve(1400, ac.PlaneWave([1, -1])).converged


def test_more_iterations_are_taken_and_their_lack_is_named(monkeypatch):
    model = ac.Model(dh2.shapes.circle(200), medium=UNIT, interior=True)
    source = ac.PointSource([0.3, 0.1])
    monkeypatch.setattr(solver, "_BOUNDED_RESTART", 2)
    assert_kept(model, 9.1, source)
    monkeypatch.setattr(solver, "_LONG_RESTART", 2)
    with pytest.warns(dh2.AccuracyWarning, match="GMRES still had the residual"):
        assert not model.solve(9.1, source).converged


SEEDS = [1, 2, 3, 4, 5, 8, 10, 11, 12, 4207, 5199, 6014]
MORE_SEEDS = [
    pytest.param(seed, marks=pytest.mark.slow) for seed in (1039, 2185, 3015, 8011, 11405, *range(7000, 7040))
]


@pytest.mark.parametrize("seed", SEEDS + MORE_SEEDS)
def test_random_models(seed):
    """The last three are a quiet outside of a loud cavity, a source near a thin wall, and a weak body in a shadow."""
    verdict = trials.verdict(seed)
    assert verdict.converged and verdict.holds, verdict


@pytest.mark.parametrize("seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 15))])
def test_random_curved_models(seed):
    verdict = trials.verdict(seed, random_models.curved_scene)
    assert verdict.converged and verdict.holds, verdict
