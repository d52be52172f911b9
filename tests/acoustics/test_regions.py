"""Surfaces that meet, fluids on both sides, and recesses: against closed forms, series and transfer matrices."""

import numpy as np
import pytest
from scipy.special import h1vp, hankel1, jv, jvp

import dh2
from dh2 import acoustics as ac
from tests.acoustics import meeting, random_regions, series, trials
from tests.acoustics.awkward import QUARTER
from tests.acoustics.bodies import AROUND, UNIT, centroids, disc, remade
from tests.acoustics.meeting import drawn, turned
from tests.acoustics.profiles import polyline
from tests.support import tools
from tests.support.exact import relative

pytestmark = pytest.mark.filterwarnings("ignore:.*elements a wavelength")

# Each with the error that its coarse mesh excuses. At a rim the field is singular, and lumped models err too.
MODELS = {
    meeting.port_as_a_sheet: 0.03,
    meeting.piston_in_a_sealed_box: 2e-3,
    meeting.oscillating_disc: 0.02,
    meeting.flanged_pipe: 5e-3,
    meeting.sphere_within_an_opening: 5e-3,
    meeting.sphere_in_a_porous_shell: 2e-3,
    meeting.duct_with_a_screen: 2e-3,
    meeting.duct_with_a_porous_plug: 5e-3,
    meeting.expansion_chamber: 0.03,
    meeting.barrier_with_a_top: 0.01,
}
CIRCLE = dh2.shapes.circle(64).curved(3)
ANGLES = np.array([0, 1, 2, 3])
ROUND = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
RIGHT = ac.PlaneWave([1, 0])


@pytest.mark.parametrize("model", MODELS)
def test_a_model_meets_its_reference(model):
    trial = model(1)
    assert trial.error < MODELS[model]
    assert trial.result.iterations <= 60


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_refining_adds_few_iterations(model):
    coarse, fine = model(1), model(2)
    assert fine.error < min(MODELS[model], 1.1 * coarse.error)
    assert fine.result.iterations <= min(1.5 * coarse.result.iterations, 60)


def test_a_resonator_of_three_bodies_obeys_the_optical_theorem_and_reciprocity():
    mesh = dh2.read_mesh(tools.data("meshes", "resonator.nas"))
    kappa = 8.0
    there, back = np.array([0.6, 0, 0.8]), np.array([0, -1.0, 0])
    with pytest.warns(dh2.AccuracyWarning, match="48 elements lie inside a body"):
        model = ac.Model(mesh, medium=UNIT, tolerance=1e-3)
        result = model.solve(kappa, [ac.PlaneWave(there), ac.PlaneWave(back)])
    directions, weights = trials.all_round(3, 10)
    scattered = weights @ np.abs(result.far_field(directions)[:, 0]) ** 2
    assert 4 * np.pi / kappa * result.far_field(there)[0].imag == pytest.approx(scattered, rel=0.01)
    assert result.far_field(-back)[0] == pytest.approx(result.far_field(-there)[1], rel=0.01)
    assert result.iterations <= 60


def test_an_opening_in_one_fluid_changes_nothing():
    mesh = meeting.two_spheres(1, 0.6)
    alone = remade(mesh, mesh.parts["core"])
    wave = ac.PlaneWave([0, 0, 1])
    within = ac.Model(mesh, {"shell": ac.Open()}, medium=UNIT, mirrors=QUARTER)
    expected = ac.Model(alone, medium=UNIT, mirrors=QUARTER).solve(1.5, wave)
    result = within.solve(1.5, wave)
    on_shell = np.unique(mesh.elements[mesh.parts["shell"]])
    assert relative(result.surface_pressure[on_shell], expected.pressure(mesh.vertices[on_shell])) < 1e-3
    assert [each.parts for each in within.regions] == [("shell",), ("shell", "core")]


@pytest.mark.parametrize("z", [3 - 8j, 1e-4, 1e4])
@pytest.mark.parametrize("kappa", [1.0, 2.4048, 1.8412], ids=["plain", "soft resonance", "hard resonance"])
def test_a_circular_screen_has_no_spurious_frequency(kappa, z):
    """Inside, the slope is the outer one and the pressure is z·v above it."""
    result = ac.Model(CIRCLE, ac.Screen(z), medium=UNIT, order=2).solve(kappa, RIGHT)
    to_fall = z / (2j * np.pi * kappa)
    exact = series.of_circle(
        kappa, ANGLES, lambda n: kappa * jvp(n, kappa), lambda n: jv(n, kappa) - to_fall * kappa * jvp(n, kappa)
    )
    assert np.abs(result.far_field(ROUND) - exact).max() < 1e-3 * max(np.abs(exact).max(), 0.1)
    assert result.iterations <= 30


CONDITIONS = {
    "hard": ac.Hard(),
    "soft": ac.Soft(),
    "pressure": ac.Pressure(2),
    "velocity": ac.Velocity(0.3),
    "impedance": ac.Impedance(4 + 3j),
    "yielding": ac.Velocity(0.3j, 9),
    "motion": ac.Motion([1, 2], 0.3),
}


@pytest.mark.parametrize(
    ("front", "back"),
    [
        *((each, each) for each in ("pressure", "velocity", "impedance", "motion")),
        ("impedance", "hard"),
        ("yielding", "motion"),
        ("soft", "impedance"),
        ("velocity", "pressure"),
    ],
)
def test_a_sheet_is_the_limit_of_a_thin_body(front, back):
    """In 2D: a bent strip. Each side's velocity is into its own fluid."""
    corners = np.array([[-1, 0.3], [0, 0], [1, 0.2]])

    def line(points):
        return polyline(points, lambda at: 0.004 + 0.12 * (1 - np.abs(at[:, 0])))

    middle = line(corners)
    lift = np.outer(1 - middle[:, 0] ** 2, [0, 5e-4])
    body = drawn(below=middle - lift, above=(middle + lift)[::-1])
    thin = ac.Model(body, {"below": CONDITIONS[front], "above": CONDITIONS[back]}, medium=UNIT)
    both = CONDITIONS[front] if front == back else ac.Sides(CONDITIONS[front], CONDITIONS[back])
    sheet = ac.Model(drawn(strip=middle), both, medium=UNIT)
    found, expected = (each.solve(2, ac.PlaneWave([0.6, -0.8])) for each in (sheet, thin))
    points = [[0, 2], [0.3, -0.1], [2, 0], [-0.5, 0.3]]
    assert relative(found.pressure(points), expected.pressure(points)) < 0.02
    assert found.power == pytest.approx(expected.power, rel=0.05)


@pytest.mark.parametrize("order", [1, 3])
def test_three_fluids_that_meet_in_a_point(order):
    """A circle of one fluid is halved by a surface. One half is a trifle denser, so that this is solved for."""
    count = {1: 48, 3: 12}[order]
    angles = np.linspace(0, np.pi, count + 1)
    upper = np.column_stack([np.cos(angles), np.sin(angles)])
    mesh = drawn(upper=upper, lower=-upper, between=polyline([[-1, 0], [1, 0]], np.pi / count)).curved(order + 1)
    halves = {"upper": ac.Fluid(4, 0.3), "lower": ac.Fluid(4, 0.3 + 1e-9), "between": ac.Open()}
    model = ac.Model(mesh, halves, medium=UNIT, order=order, tolerance=1e-5)
    inner = 2 * np.pi * 2 / 4
    exact = series.of_circle(2, ANGLES, lambda n: inner * jvp(n, inner) / 0.3, lambda n: jv(n, inner))
    assert relative(model.solve(2, RIGHT).far_field(ROUND), exact) < 5e-4
    assert [each.volume for each in model.regions] == pytest.approx([np.inf, np.pi / 2, np.pi / 2], rel=1e-4)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("condition", [ac.Hard(), ac.Impedance(5), ac.Screen(5)], ids=str)
def test_sheets_that_meet_on_a_mirror_equal_the_whole(soft, condition):
    arms = {"left": polyline([[0, 0], [-0.6, 0.8]], 0.05), "right": polyline([[0, 0], [0.8, 0.5]], 0.05)}
    whole = drawn(**arms, **{f"{name} image": line * [1, -1] for name, line in arms.items()})
    source = np.array([0.1, 1.2])
    points = [[0, 0.3], [1, 0.1], [-2, 1]]
    half = ac.Model(drawn(**arms), condition, medium=UNIT, mirrors=ac.Mirror("y", soft=soft))
    both = ac.Model(whole, condition, medium=UNIT).solve(3, [ac.PointSource(source), ac.PointSource(source * [1, -1])])
    expected = both.pressure(points) @ [1, -1 if soft else 1]
    assert relative(half.solve(3, ac.PointSource(source)).pressure(points), expected) < 1e-3


def test_a_fin_along_the_wave_on_a_curved_sphere_changes_nothing():
    """By symmetry no sound would cross it."""
    sphere = dh2.shapes.sphere(4)
    half = remade(sphere, centroids(sphere)[:, 1] > 0)
    rays = half.vertices[half.vertices[:, 2] == 0]
    rays = rays[np.argsort(rays[:, 0])]
    grid = rays * np.array([1, 1.3, 1.6])[:, None, None]
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    fin = np.concatenate([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(-1, 3)
    mesh = meeting.assembled({"ball": (half.vertices, half.elements), "fin": (fin, np.arange(len(fin)).reshape(-1, 3))})

    def onto_ball(points):
        radii = np.linalg.norm(points, axis=1, keepdims=True)
        return points / np.minimum(radii, 1)

    model = ac.Model(mesh.curved(3, project=onto_ball), medium=UNIT, mirrors=ac.Mirror("y"), order=2)
    found = model.solve(1.5, ac.PlaneWave([1, 0, 0], 0.5)).scattered(np.abs(AROUND))
    exact = series.outgoing(series.scattered(1.5, 0), 1.5, np.abs(AROUND)[:, ::-1])
    assert relative(found, exact) < 1e-3


def test_a_hard_strip_with_one_side_obeys_the_optical_theorem():
    turn, across = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-0.4, 0.4, 5), indexing="ij")
    radius = 1 + across * np.cos(turn / 2)
    grid = np.stack([radius * np.cos(turn), radius * np.sin(turn), across * np.sin(turn / 2)], axis=2)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    corners = np.concatenate([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(-1, 3)
    mesh = meeting.assembled({"strip": (corners, np.arange(len(corners)).reshape(-1, 3))})
    result = ac.Model(mesh, medium=UNIT).solve(2, ac.PlaneWave([0, 0, 1]))
    directions, weights = trials.all_round(3, 10)
    scattered = weights @ np.abs(result.far_field(directions)) ** 2
    assert 2 * np.pi * result.far_field([0, 0, 1]).imag == pytest.approx(scattered, rel=2e-3)


@pytest.mark.parametrize("kappa", [0.7, 1.8412, 3.8317], ids=["plain", "lowest resonance", "next"])
def test_a_half_round_groove_meets_its_series(kappa):
    """Within the whole circle the field is regular. On its upper half it meets an outgoing one, which is even."""
    inner, outer = np.arange(-150, 151), np.arange(151)
    angle = 2.0  # of the wave's way, below the plane's line
    nodes, weights = np.polynomial.legendre.leggauss(500)
    upper, weights = np.pi / 2 * (nodes + 1), np.pi / 2 * weights
    modes = np.exp(1j * np.outer(upper, inner))
    cosines = (np.cos(np.outer(outer, upper)) * weights) * np.where(outer, 2, 1)[:, None] / np.pi

    # For high orders the functions leave the range of numbers, and their ratios are the Laplace equation's.
    low = np.minimum(np.abs(inner), 60)
    inner_ratios = np.where(np.abs(inner) > 60, np.abs(inner), kappa * jvp(low, kappa) / jv(low, kappa))
    low = np.minimum(outer, 60)
    outer_ratios = np.where(outer > 60, -outer, kappa * h1vp(low, kappa) / hankel1(low, kappa))
    incident = 2 * np.where(outer, 2, 1) * 1j**outer * np.cos(outer * angle) * (outer <= 60)
    drive = incident * (kappa * jvp(low, kappa) - outer_ratios * jv(low, kappa))

    of_values = cosines @ modes
    to_modes = (modes.conj().T * weights) @ np.cos(np.outer(upper, outer)) / (2 * np.pi)
    within = np.linalg.solve(np.diag(inner_ratios) - to_modes @ (outer_ratios[:, None] * of_values), to_modes @ drive)
    outgoing = ((of_values @ within - incident * jv(low, kappa)) / hankel1(low, kappa))[:40]
    exact = (
        np.sqrt(2 / (np.pi * kappa))
        * np.exp(-0.25j * np.pi)
        * np.cos(np.outer(ANGLES, outer[:40]))
        @ (outgoing * (-1j) ** outer[:40])
    )

    turn = np.linspace(np.pi, 2 * np.pi, 61)
    mesh = drawn(groove=np.column_stack([np.cos(turn), np.sin(turn)])).curved(2)
    model = ac.Model(mesh, medium=UNIT, mirrors=ac.Mirror("y", fluid="above"), order=2)
    found = model.solve(kappa, ac.PlaneWave([np.cos(angle), -np.sin(angle)])).far_field(ROUND)
    assert relative(found, exact) < 0.01


def horn(flip=1, shift=0.0, lip=None):
    lines = {"cone": [[0, -0.5], [0.2, -0.5]], "horn": [[0.2, -0.5], lip or [0.5, 0]]}
    return turned(4, **{name: polyline(each, 0.11) * [1, flip] + [0, shift] for name, each in lines.items()})


def test_a_horn_radiates_alike_on_either_side_of_any_mirror():
    above = ac.Model(horn(), {"cone": ac.Velocity(1)}, medium=UNIT, mirrors=[*QUARTER, ac.Mirror("z", fluid="above")])
    mirrors = [*QUARTER, ac.Mirror("z", 3, fluid="below")]
    below = ac.Model(horn(-1, 3), {"cone": ac.Motion([0, 0, -1])}, medium=UNIT, mirrors=mirrors)
    points = np.array([[0.1, 0.1, -0.3], [0.1, 0.2, 0], [1, 1, 2]])
    one, other = above.solve(3), below.solve(3)
    assert relative(other.pressure(points * [1, 1, -1] + [0, 0, 3]), one.pressure(points)) < 2e-3
    assert one.power == pytest.approx(
        meeting.mean_over(one, "cone", 0).real * meeting.polygon_area(0.2, 4) / 8, rel=0.02
    )
    assert (one.surface_pressure.shape, one.warnings) == ((len(above.mesh.vertices),), ())
    cone = meeting.polygon_area(1, 4) / 4 * 0.5 * (0.2**2 + 0.2 * 0.5 + 0.5**2) / 3
    assert [each.volume for each in below.regions] == pytest.approx([np.inf, cone])


def test_a_horn_through_its_wall_is_cut_there_and_is_reciprocal():
    model = ac.Model(horn(lip=[0.62, 0.2]), medium=UNIT, mirrors=[*QUARTER, ac.Mirror("z", fluid="above")])
    points = np.array([[0.05, 0.08, -0.3], [0.9, 0.3, 0.1]])
    heard = model.solve(2, [ac.PointSource(each) for each in points]).pressure(points + 1e-9)
    assert heard[0, 1] == pytest.approx(heard[1, 0], rel=0.02)
    assert model.regions[1].volume == pytest.approx(meeting.polygon_area(1, 4) / 4 * 0.5 * 0.39 / 3, rel=0.02)


def test_a_cone_in_a_wall_with_air_behind_it():
    """It lies in the mirror, and closes a chamber there."""
    chamber = polyline([[0, -0.3], [0.2, -0.3], [0.2, 0]], 0.1)
    mesh = turned(3, cone=polyline([[0, 0], [0.2, 0]], 0.05), chamber=chamber)
    mirrors = [*QUARTER, ac.Mirror("z", fluid="above")]
    fill = ac.Fill([0.01, 0.01, -0.1], UNIT)
    result = ac.Model(mesh, {"cone": ac.Motion([0, 0, 1])}, medium=UNIT, fill=fill, mirrors=mirrors).solve(2)
    behind = -2j * np.pi / np.sin(2 * 0.3)
    assert result.pressure([0.05, 0.05, -0.3]) == pytest.approx(behind, rel=2e-3)
    assert result.far_field([0, 0, 1]) == pytest.approx(-2j * meeting.polygon_area(0.2, 3), rel=1e-3)


def test_a_lining_is_its_layer():
    """At the end of a duct, in 2D."""
    wool = ac.Porous(9000)
    lines = {"start": [[0, 0], [0.05, 0]], "face": [[0, 0.3], [0.05, 0.3]], "wall": [[0.05, 0], [0.05, 0.3]]}
    lines = {name: polyline(each, 0.01) for name, each in lines.items()}
    options = {"interior": True, "mirrors": ac.Mirror("x")}
    lined = ac.Model(drawn(**lines), {"start": ac.Velocity(1), "face": ac.Lining(wool, 0.06)}, **options)
    whole = drawn(**lines, layer=polyline([[0.05, 0.3], [0.05, 0.36], [0, 0.36]], 0.005))
    filled = ac.Model(whole, {"start": ac.Velocity(1), "face": ac.Open()}, fill=ac.Fill([0.01, 0.33], wool), **options)
    for frequency in (20, 700):  # at the first, the wool's density is all drag
        found, expected = filled.solve(frequency), lined.solve(frequency)
        assert found.pressure([0.01, 0.1]) == pytest.approx(expected.pressure([0.01, 0.1]), rel=3e-3)
        assert found.power == pytest.approx(expected.power, rel=0.01)


def test_an_admittance_is_an_inverse_impedance():
    mesh = dh2.shapes.circle(30)
    pairs = (ac.Admittance(lambda frequency: frequency / 8j), ac.Impedance(8j)), (ac.Admittance(0), ac.Hard())
    for conditions in pairs:
        found, expected = (ac.Model(mesh, each, medium=UNIT).solve(1, RIGHT).far_field(ROUND) for each in conditions)
        assert relative(found, expected) < 1e-3


def test_an_oscillating_sphere():
    """Its far field, and its power: ½ρc·(4π/3)·k⁴/(4 + k⁴)."""
    model = ac.Model(dh2.shapes.sphere(4).curved(3), ac.Motion([0, 0, 2]), medium=UNIT, order=2)
    result = model.solve(1)
    exact = series.far_field(np.eye(40)[1] * 2j * np.pi / series.h(1.0, True), 1.0, np.array([1, 0.6]))
    assert relative(result.far_field([[0, 0, 1], [0.8, 0, 0.6]]), exact) < 3e-3
    assert result.power == pytest.approx(np.pi * 4 * np.pi / 3 / 5, rel=5e-3)


def test_the_error_of_a_model_with_regions_is_estimated_and_met():
    lines = {"cone": polyline([[0, -1], [0.3, -1]], 0.15), "horn": polyline([[0.3, -1], [0.6, 0], [0.8, 0.4]], 0.2)}
    options = {"medium": UNIT, "mirrors": [ac.Mirror("x"), ac.Mirror("y", fluid="above")]}
    options["fill"] = ac.Fill([0.1, -0.5], ac.Fluid(5, 1.5))
    coarse = ac.Model(drawn(**lines), {"cone": ac.Velocity(1)}, **options).solve(2)
    fine = ac.Model(drawn(**lines), {"cone": ac.Velocity(1)}, accuracy=1e-3, **options).solve(2)
    error = relative(coarse.far_field(ROUND), fine.far_field(ROUND))
    assert fine.converged
    assert error / 3 < coarse.estimate_error() < 3 * error


@pytest.mark.parametrize("seed", [1, 4, 8, 25])
def test_random_models_with_regions(seed):
    verdict = trials.verdict(seed, random_regions.scene)
    assert (verdict.holds, verdict.converged) == (True, True), verdict


BOX = remade(dh2.shapes.cube(2), lid=lambda x, y, z: z > 0.99, floor=lambda x, y, z: z < -0.99)
OPEN_BOX = remade(BOX, centroids(BOX)[:, 2] < 0.99)
NESTED = meeting.two_spheres(0.5, 0.5)
AIR_WITHIN = ac.Fill([0, 0, 0], ac.AIR)


def test_regions_have_their_fluids_volumes_and_parts():
    wool = ac.Porous(5000)
    shelf = turned(
        1,
        box=polyline([[0, 0], [1, 0], [1, 1], [1, 3], [0, 3]], 1),
        shelf=polyline([[0, 1], [1, 1]], 1),
        brick=polyline([[0, 1.5], [0.5, 1.5], [0.5, 2.5], [0, 2.5]], 1),
    )
    fills = [ac.Fill([0.1, 0.1, 0.5], wool), ac.Fill([0.1, 0.1, 2.8], ac.AIR)]
    regions = ac.Model(shelf, {"shelf": ac.Open()}, fill=fills, mirrors=QUARTER).regions
    assert [(each.fluid, each.parts) for each in regions] == [
        (ac.AIR, ("box",)),
        (ac.AIR, ("box", "shelf", "brick")),
        (ac.Porous(5000), ("box", "shelf")),
    ]
    assert [each.volume for each in regions] == pytest.approx([np.inf, 1 - 0.125, 0.5])


def test_a_fluid_between_two_faces_of_a_duct_is_its_plug():
    lines = {name: polyline([[0, z], [1, z]], 0.5) for name, z in {"start": 0, "front": 1, "back": 4, "end": 6}.items()}
    mesh = drawn(wall=polyline([[1, 0], [1, 1], [1, 4], [1, 6]], 1), **lines)
    model = ac.Model(mesh, {"front": ac.WATER, "back": ac.WATER}, interior=True, mirrors=ac.Mirror("x"))
    assert [(each.fluid, round(each.volume)) for each in model.regions] == [(ac.WATER, 3), (ac.AIR, 2), (ac.AIR, 1)]
    with pytest.raises(dh2.InputError, match="not clear which side of the part 'front'"):
        ac.Model(mesh, {"front": ac.WATER}, interior=True, mirrors=ac.Mirror("x"))


def test_a_fill_that_leaks_is_told():
    with pytest.warns(dh2.AccuracyWarning, match=r"fill at \(0, 0, 0\) lies in a space that is open.*at 8 edges"):
        ac.Model(OPEN_BOX, fill=AIR_WITHIN).solve(10, ac.PlaneWave([1, 0, 0]))


def test_a_room_without_loss_says_that_only_its_mesh_damps_it():
    verdict = trials.verdict(11245)
    assert verdict.holds
    scene = trials.at_resonance(scene := random_regions.plain.scene(11245), scene.mesh())
    with pytest.warns(dh2.AccuracyWarning, match="Only the mesh's error limits the pressure"):
        assert scene.model(scene.mesh()).solve(scene.frequency).power == 0


@pytest.mark.quick
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ac.Model(BOX).solve(10, ac.PointSource([0, 0.2, 0])), r"source at \(0, 0.2, 0\) lies inside a body"),
        (lambda: ac.Model(BOX, interior=True).solve(10, ac.PointSource([0, 2, 0])), "outside the room"),
        (lambda: ac.Model(NESTED, {"core": ac.Soft()}, mirrors=QUARTER), "No fluid touches the part 'core'"),
        (lambda: ac.Model(NESTED, {"core": ac.WATER}, mirrors=QUARTER), "touches one side of the part 'core'"),
        (lambda: ac.Model(BOX, {"lid": ac.Sides(ac.Hard(), ac.Impedance(400))}), "touches the back of the part 'lid'"),
        (lambda: ac.Model(BOX, {"lid": ac.Screen(400)}, interior=True), "touches one side of the part 'lid'"),
        (lambda: ac.Model(BOX, fill=ac.Fill([0, 0, 5], ac.AIR)), r"fill at \(0, 0, 5\) lies outside the mesh"),
        (lambda: ac.Model(BOX, fill=ac.Fill([0, 0, 1], ac.AIR)), "lies on a surface"),
        (lambda: ac.Model(BOX, fill=ac.Fill([0, 0], ac.AIR)), "2 coordinates"),
        (lambda: ac.Model(BOX, fill=[AIR_WITHIN, ac.Fill([0.5, 0, 0], ac.WATER)]), "has two fluids"),
        (lambda: ac.Model(BOX, fill=ac.AIR), "Fill objects"),
        (lambda: ac.Model(OPEN_BOX, fill=ac.Fill([0, 0, 0], ac.WATER)), "open to the outside"),
        (lambda: ac.Model(OPEN_BOX, ac.WATER), "needs a closed surface.*open at 8 edges"),
        (lambda: ac.Model(disc(3), ac.WATER, mirrors=ac.Mirror("z")), "needs a closed surface"),
        (lambda: ac.Model(BOX, ac.Motion([0, 1])), "2 coordinates"),
        (lambda: ac.Model(OPEN_BOX, mirrors=ac.Mirror("z", 1, True, "above")), "mouth lies in a soft mirror"),
        (
            lambda: ac.Model(
                remade(BOX, np.abs(centroids(BOX)[:, 2]) < 0.99), mirrors=ac.Mirror("z", 1, fluid="above")
            ),
            "encloses no recess",
        ),
        (lambda: ac.Mirror("z", fluid="left"), "'above' or 'below'"),
        (lambda: ac.Sides(ac.Open(), ac.Hard()), "front of Sides"),
        (lambda: ac.Screen(0), "Open"),
        (lambda: ac.Motion([0, 0, 0]), "points nowhere"),
        (lambda: ac.Porous(-1), "positive"),
        (lambda: ac.Lining(ac.AIR, 0), "positive"),
    ],
)
def test_what_is_refused(make, words):
    with pytest.raises(dh2.InputError, match=words):
        make()
