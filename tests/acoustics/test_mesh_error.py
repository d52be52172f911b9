"""`estimate_error`, `Model(accuracy=…)`, and what a study says of its mesh."""

import json

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from tests.acoustics import round_bodies, series
from tests.acoustics.bodies import AROUND, UNIT, disc, remade
from tests.acoustics.round_bodies import CONDITIONS, WAVES
from tests.server.test_commands import run, saved
from tests.support import curved, meshes
from tests.support.exact import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*elements a wavelength", "ignore:.*inside a body")
slow = pytest.mark.slow
UP = WAVES[3]


def assert_within_three(estimate, error):
    assert error / 3 < estimate < 3 * error


ROUND = {
    "flat": (dh2.shapes.sphere(6), "soft", 1),
    "curved": (curved.ball(4, 2), "fluid", 1),
    "from a file": (curved.transformed(curved.ball(3, 2)), "hard", 2),  # which forgets the true surface
    "a circle": (dh2.shapes.circle(24), "impedance", 2),
    "the highest order": (curved.ring(8, 4), "hard", 3),
}
SLOW_ROUND = {
    "flat, with a higher order": (dh2.shapes.sphere(5), "hard", 2),
    "guessed": (dh2.shapes.sphere(4).curved(), "soft", 2),
    "the highest order in 3D": (curved.transformed(curved.ball(2, 3)), "impedance", 3),
}


@pytest.mark.parametrize("case", [*ROUND, *(pytest.param(each, marks=slow) for each in SLOW_ROUND)])
def test_the_estimate_on_smooth_bodies(case):
    mesh, name, order = (ROUND | SLOW_ROUND)[case]
    result = ac.Model(mesh, CONDITIONS[name], medium=UNIT, order=order).solve(3, WAVES[mesh.dimension])
    assert_within_three(result.estimate_error(), round_bodies.error_of(result, name))


def test_the_estimate_at_points():
    result = ac.Model(dh2.shapes.sphere(6), medium=UNIT).solve(2, UP)
    error = relative(result.scattered(AROUND), series.outgoing(series.scattered(2, 0), 2, AROUND))
    assert_within_three(result.estimate_error(AROUND), error)


def polarisability_error(result):
    """Of a hard disc at low frequency, whose far field ahead is 2κ²/3π."""
    return abs(abs(result.far_field([0, 0, 1])) / (2 * result.frequency**2 / (3 * np.pi)) - 1)


def capacity_error(result, capacity):
    """At low frequency, a soft body's far field is minus its capacity over 4π."""
    return abs(abs(result.far_field([0, 0, 1])) / capacity - 1)


CUBE = 2 * 0.66067813  # the capacity of one with edges of 2, after Hwang and Mascagni


@pytest.mark.parametrize("order", [1, 2])
def test_the_estimate_on_bodies_with_edges(order):
    for n in (1, 3):  # on the first, by its symmetry, order 3 is no better than order 2
        result = ac.Model(dh2.shapes.cube(n), ac.Soft(), medium=UNIT, order=order).solve(1e-3, UP)
        assert_within_three(result.estimate_error(), capacity_error(result, CUBE))
    result = ac.Model(disc(4), medium=UNIT, order=order).solve(0.01, UP)
    assert_within_three(result.estimate_error(), polarisability_error(result))


@pytest.mark.parametrize(("name", "accuracy"), [("soft", 2e-2), ("fluid", 1e-3), ("hard", 1e-5)])
def test_an_accuracy_is_reached_on_a_circle(name, accuracy):
    model = ac.Model(curved.ring(6, 2), CONDITIONS[name], medium=UNIT, accuracy=accuracy)
    low, high = model.sweep([1, 9], WAVES[2])
    assert len(low.mesh.elements) < len(high.mesh.elements)
    for result in (low, high):
        assert result.converged
        assert max(round_bodies.error_of(result, name), result.estimate_error()) < accuracy
        assert result.surface_pressure.shape == (6,)


def test_an_accuracy_is_reached_from_flat_triangles():
    result = ac.Model(dh2.shapes.sphere(5), medium=UNIT, accuracy=3e-3).solve(3, UP)
    assert result.converged and result.order > 1
    assert round_bodies.error_of(result, "hard") < 3e-3


def test_a_strip_is_graded_towards_its_ends():
    """A hard strip of half width a, at low frequency: |F| = √(2/πκ)·π(κa)²/4 ahead."""
    k = 1e-3
    strip = meshes.curve(np.linspace([-1, 0], [1, 0], 5), closed=False)
    result = ac.Model(strip, medium=UNIT, accuracy=1e-4).solve(k, ac.PlaneWave([0, 1]))
    lengths = np.ptp(result.mesh.vertices[result.mesh.elements][:, :, 0], axis=1)
    assert abs(result.far_field([0, 1])) == pytest.approx(np.sqrt(2 / (np.pi * k)) * np.pi * k**2 / 4, rel=1e-4)
    assert lengths.min() < lengths.max() / 100


@slow
def test_an_accuracy_is_reached_at_edges_and_rims():
    result = ac.Model(dh2.shapes.cube(1), ac.Soft(), medium=UNIT, accuracy=3e-4).solve(1e-3, UP)
    assert result.converged and capacity_error(result, CUBE) < 3e-4
    result = ac.Model(disc(4), medium=UNIT, accuracy=1e-2).solve(0.01, UP)
    assert result.converged and polarisability_error(result) < 1e-2


def test_an_accuracy_out_of_reach_is_said(monkeypatch):
    monkeypatch.setattr("dh2.acoustics._accuracy.adapting._ROUNDS", 2)
    strip = meshes.curve(np.linspace([-1, 0], [1, 0], 5), closed=False)
    with pytest.warns(dh2.AccuracyWarning, match="accuracy 1e-05 was not reached"):
        assert not ac.Model(strip, medium=UNIT, accuracy=1e-5).solve(1, ac.PlaneWave([0, 1])).converged


def test_values_by_element_follow_their_elements():
    ring = curved.ring(8)
    speeds = np.array([1.0, 2, 3, 4])
    mesh = curved.transformed(ring, cone=np.arange(4))
    same = curved.transformed(ring, **{f"part {each}": [each] for each in range(4)})
    by_part = {f"part {each}": ac.Velocity(speeds[each]) for each in range(4)}
    found = ac.Model(mesh, {"cone": ac.Velocity(speeds)}, medium=UNIT, accuracy=1e-3).solve(6)
    expected = ac.Model(same, by_part, medium=UNIT, accuracy=1e-3).solve(6)
    assert len(found.mesh.elements) > 8
    assert relative(found.pressure(AROUND[1:4, :2]), expected.pressure(AROUND[1:4, :2])) < 1e-4


@pytest.mark.parametrize("accuracy", [0, -1, 1, 1e-12, np.nan, "fine"])
def test_other_accuracies_are_refused(accuracy):
    with pytest.raises(dh2.InputError, match="accuracy"):
        ac.Model(remade(dh2.shapes.sphere(2)), accuracy=accuracy)


CASE = """frequencies = { from = 1, to = 12, step = 1 }
medium = { sound_speed = 6.283185307179586, density = 1 }
sources.wave = { direction = [1, 0] }
microphones.behind = [3, 0]
"""


def test_a_study_says_how_far_its_mesh_can_be_trusted(tmp_path):
    mesh = dh2.shapes.circle(40)
    (tmp_path / "a.toml").write_text(f'mesh = "{saved(tmp_path, mesh)}"\ncheck_mesh = true\n{CASE}')
    text = run(tmp_path, "solve", "a.toml")
    assert "trusted to 5% only up to about" in text
    limit = json.loads((tmp_path / "a-results" / "summary.json").read_text())["mesh_check"]["trusted_up_to"]
    assert_within_three(0.05, round_bodies.error_of(ac.Model(mesh, medium=UNIT).solve(limit, WAVES[2]), "hard"))


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["order = 3", "accuracy = 1e-3"])
def test_a_study_takes_an_order_or_an_accuracy(tmp_path, keys):
    file = saved(tmp_path, dh2.shapes.circle(40))
    (tmp_path / "a.toml").write_text(f'mesh = {{ file = "{file}", curved = 3 }}\nsurface = true\n{keys}\n{CASE}')
    run(tmp_path, "solve", "a.toml")
    levels = np.genfromtxt(tmp_path / "a-results" / "microphones.csv", delimiter=",", names=True)["level_db"]
    fine = ac.Model(curved.ring(80), medium=UNIT, order=3).sweep(range(1, 13), WAVES[2])
    np.testing.assert_allclose(levels, [ac.level(each.pressure([3, 0])) for each in fine], atol=0.02)
    assert "12 of 12 frequencies were solved before" in run(tmp_path, "solve", "a.toml")
