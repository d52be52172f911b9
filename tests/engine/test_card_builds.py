"""Builds, fields and solves on a card, against the host's exact entries."""

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from dh2._assembly.cuda import close_values, near_integrals
from dh2._backend import devices
from dh2._backend.cpu import CPU
from dh2._fields import potentials
from dh2._plan.packing import arrays_in
from dh2._solving.laplacian import inverse_of_sum
from dh2._solving.mass import inverse_mass
from dh2._space.kinds import SPACES
from tests.acoustics import awkward, meeting, profiles, round_bodies
from tests.acoustics.bodies import UNIT, centroids, remade
from tests.support import cards as rig
from tests.support import curved, meshes
from tests.support.exact import dense, random_vectors, relative

HARD = {"operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 0.3j}, "space": "p1"}
SOFT = {"operator": {"identity": 0.5, "adjoint_double_layer": 1, "single_layer": -2j}}
BALL, CIRCLE = dh2.shapes.sphere(6), dh2.shapes.circle(400)
NEEDLES = remade(dh2.shapes.sphere(2), scale=np.array([12, 1, 0.3]))
CASES = {
    "single layer with a far field": (meshes.rod(150), None, {"tolerance": 1e-2}),
    "Burton-Miller": (dh2.shapes.sphere(10), 4, HARD | {"tolerance": 1e-3}),
    "damped, with edges": (dh2.shapes.cube(4), 1 + 1j, SOFT),
    "tight": (dh2.shapes.sphere(3), 1, HARD | {"tolerance": 1e-7}),
    "slivers on P0": (NEEDLES, 0.12, SOFT),
    "slivers on P1": (NEEDLES, 0.12, HARD),
    "rectangular": (BALL, 2, {"operator": "double_layer", "space": ("p0", "p1")}),
    "directional curve": (CIRCLE, 40, HARD | {"tolerance": 1e-6}),
    "open curve": (meshes.arc(300), 3 + 0.2j, {"operator": "hypersingular", "space": "p1_interior"}),
    "thin curve": (dh2.Mesh(CIRCLE.vertices * [1, 0.002], segments=CIRCLE.segments), 5, SOFT),
    "cubic, on curved triangles": (curved.ball(2), 2, HARD | {"space": "p3", "tolerance": 1e-3}),
    "curved, and rectangular": (curved.ball(2, 2), 1, {"operator": "double_layer", "space": ("p0", "p2")}),
    "curved and directional": (curved.ring(150), 60, HARD | {"space": "p2", "tolerance": 1e-6}),
    "curved and thin": (curved.transformed(curved.ring(60), np.diag([1, 0.01])), 5, SOFT | {"space": "p3"}),
}


@pytest.fixture
def card(card_here):
    return devices.choose("cuda").backend()


@pytest.mark.usefixtures("card")
@pytest.mark.parametrize("case", CASES)
def test_the_tolerance_is_kept_in_both_norms(case):
    mesh, wavenumber, request = CASES[case]
    wavenumber = wavenumber or meshes.wavenumber_for(mesh)
    operator, exact = dh2.build(mesh, wavenumber, device="cuda", **request), dense(mesh, wavenumber, **request)
    assert operator.device == "cuda:0"
    found = CPU.engine(operator._engine.plan()).apply(np.eye(exact.shape[1]), "normal").T
    for norm in ("fro", 2):
        assert np.linalg.norm(found - exact, norm) < operator.tolerance * np.linalg.norm(exact, norm)
    assert operator.error_estimate < 3 * relative(found, exact) + 0.1 * operator.tolerance


@pytest.mark.usefixtures("card")
def test_the_pure_scheme_is_the_hosts():
    request, x = HARD | {"interpolation": {"degree": 3, "eta1": 2, "eta2": 5, "leaf_size": 16}}, random_vectors(400)
    assert relative(*(dh2.build(CIRCLE, 30, device=each, **request) @ x for each in ("cuda", "cpu"))) < 1e-5


@pytest.mark.usefixtures("card")
def test_the_bits_repeat_and_batches_change_only_rounding(monkeypatch):
    first, second = (dh2.build(BALL, 2, device="cuda", **HARD) for _ in range(2))
    assert all(map(np.array_equal, *(arrays_in(each._engine.plan()) for each in (first, second))))
    for module in (close_values, near_integrals):
        monkeypatch.setattr(module, "BATCH_BYTES", 1 << 15)
    x = random_vectors(first.shape[1])
    assert relative(dh2.build(BALL, 2, device="cuda", **HARD) @ x, first @ x) < 2e-6


def test_what_a_build_makes_stays_on_the_card(cards):
    machine = cards()
    devices.choose("cuda")
    counters, operator = machine.reset_counters(), dh2.build(dh2.shapes.circle(1500), 100)
    assert counters.downloaded < 0.15 * operator.nbytes
    assert {"choose", "pairs", "blocks", "moments", "contract"} <= {
        name.partition("<")[0] for name in counters.launches
    }


def test_a_build_that_fills_the_card_harms_nothing(cards):
    machine, x = cards(), random_vectors(400)
    operator = dh2.build(CIRCLE, 3)
    before, heap = operator @ x, machine.cards[0].heap
    used, heap.capacity = heap.used, heap.used + (1 << 20)
    with pytest.raises(dh2.MemoryLimitError, match="out of memory"):
        dh2.build(dh2.shapes.circle(3000), 100)
    rig.show()
    operator._backend.tidy()
    assert (heap.used <= used, np.array_equal(operator @ x, before)) == (True, True)


@pytest.mark.usefixtures("card")
@pytest.mark.parametrize(
    ("mesh", "space"),
    [(BALL, "p1"), (dh2.shapes.cube(3), "p0"), (CIRCLE, "p1"), (curved.ball(2), "p2"), (curved.ring(60), "p3")],
)
def test_loads_and_fields(mesh, space, monkeypatch):
    wavenumber, random = 2 + 0.1j if mesh.dimension == 3 else 30, np.random.default_rng(0)
    on_card, exact = (
        dh2.build(mesh, wavenumber, operator="identity", space=space, device=device, tolerance=tolerance)
        for device, tolerance in (("cuda", 1e-3), ("cpu", 1e-6))
    )
    points = np.concatenate([random.uniform(-4, 4, (1500, mesh.dimension)), 1.001 * centroids(mesh)[:20]])
    a, b = random_vectors(2, exact.shape[1], 2)
    for name, places, keywords in [
        *((name, points[-25:], {"derivative": each}) for name in ("plane_wave", "point_source") for each in (0, 1)),
        ("far_field", points[:9], {"single_layer": a, "double_layer": b}),
        ("potential", points[-25:], {"single_layer": a, "double_layer": b}),
    ]:
        assert relative(*(getattr(each, name)(places, **keywords) for each in (on_card, exact))) < 1e-3, name
    expected = exact.potential(points, single_layer=2j * b, double_layer=b)
    monkeypatch.setattr(potentials, "_DIRECT_PAIRS", 0)
    assert relative(on_card.potential(points, single_layer=2j * b, double_layer=b), expected) < 1e-3


@pytest.mark.parametrize("mesh", [dh2.shapes.sphere(9), CIRCLE, dh2.shapes.sphere(1)])
@pytest.mark.parametrize("space", ["p0", "p1"])
def test_the_preconditioners_are_the_hosts(card, mesh, space):
    x = random_vectors(2, len(mesh.elements if space == "p0" else mesh.vertices))
    for make in (inverse_mass, lambda *given: inverse_of_sum(*given, 3, [0, -1, 0, 0.3j, 0.5])):
        on_card, expected = make(card.sparse_maps, mesh, SPACES[space]), make(CPU.sparse_maps, mesh, SPACES[space])(x)
        for rows in (slice(1), slice(2)):
            assert (
                relative(card.run(lambda f=on_card, rows=rows: f(card.algebra.put(x[rows])).get()), expected[rows])
                < 1e-9
            )


@pytest.mark.parametrize("request_", [SOFT, HARD])
def test_an_iteration_is_a_few_launches_and_one_wait(cards, request_):
    machine, counted = cards(), []
    operator = dh2.build(CIRCLE, 3, **request_)
    operator.solve(
        random_vectors(400), callback=lambda *_: counted.append(machine.counters) or machine.reset_counters()
    )
    assert len(counted) > 3
    assert all(each.launches.total() - each.replayed <= 8 and each.waits <= 1 for each in counted[1:])


@pytest.mark.usefixtures("card")
@pytest.mark.parametrize("kind", ["half", "fluid", "piston"])
def test_models(kind):
    ring = dh2.shapes.circle(200)
    half = dh2.Mesh(ring.vertices[:101], segments=ring.segments[:100], parts={"cap": np.arange(30)})
    flat = dh2.Mesh(np.linspace([-1, 0], [1, 0], 41), segments=half.segments[:40])
    mesh, boundary, mirrors = {
        "half": (half, {"cap": ac.Velocity(1e-3, impedance=500)}, [ac.Mirror("y")]),
        "fluid": (ring, ac.Fluid(500, 3), []),
        "piston": (flat, ac.Velocity(1e-3, impedance=500), [ac.Mirror("y")]),
    }[kind]
    sources = [ac.PlaneWave([1, -1]), ac.PointSource([0, 3])]
    found, expected = (
        ac.Model(mesh, boundary, mirrors=mirrors, device=each).solve(200, sources) for each in ("cuda", "cpu")
    )
    assert abs(found.iterations - expected.iterations) <= 1
    assert relative(found.surface_pressure, expected.surface_pressure) < 3e-4
    for name in ("pressure", "far_field"):
        assert relative(*(getattr(each, name)([1.5, 2]) for each in (found, expected))) < 3e-4


@pytest.mark.usefixtures("card")
def test_a_model_with_regions():
    """In 2D: a filled horn in a wall, under a screen, with a lined lip that ends in a T."""
    corners = {"cone": [[0, -1], [0.3, -1]], "horn": [[0.3, -1], [0.6, 0]], "cloth": [[0, 0], [0.6, 0]]}
    corners |= {"lip": [[0.6, 0], [0.8, 0.4]], "top": [[0.6, 0.4], [0.8, 0.4], [1, 0.4]]}
    mesh = meeting.drawn(**{name: profiles.polyline(each, 0.05) for name, each in corners.items()})
    conditions = {"cone": ac.Motion([0, 1]), "cloth": ac.Screen(300), "lip": ac.Sides(ac.Impedance(900), ac.Hard())}
    options = {"mirrors": [ac.Mirror("x"), ac.Mirror("y", fluid="above")], "fill": ac.Fill([0.1, -0.5], ac.Porous(200))}
    found, expected = (ac.Model(mesh, conditions, device=each, **options).solve(200) for each in ("cuda", "cpu"))
    assert abs(found.iterations - expected.iterations) <= 2
    assert relative(*(each.pressure([[0.1, -0.5], [2, 1]]) for each in (found, expected))) < 1e-3


@pytest.mark.usefixtures("card")
def test_a_model_of_a_higher_order():
    model = ac.Model(curved.ring(20), round_bodies.CONDITIONS["fluid"], medium=UNIT, order=3, device="cuda")
    assert round_bodies.error_of(model.solve(3, round_bodies.WAVES[2]), "fluid") < 3e-4


@pytest.mark.usefixtures("card")
def test_a_resonant_model_keeps_the_tolerance():
    wave = ac.PlaneWave([1, -1])
    found = awkward.bubble_beside_cylinder(device="cuda").solve(1400, wave)
    exact = awkward.exactly(awkward.bubble_beside_cylinder(device="cpu"), 1400, wave)
    assert found.converged
    assert relative(found.pressure([0, 0]), exact.pressure([0, 0])) < awkward.PROMISED
