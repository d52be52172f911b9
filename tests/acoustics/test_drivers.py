"""Drivers against Thiele and Small's lumped model, and their loads against closed forms."""

import numpy as np
import pytest
from scipy.special import j1, struve

import dh2
from dh2 import acoustics as ac
from tests.acoustics import meeting, series, trials
from tests.acoustics.awkward import QUARTER
from tests.acoustics.bodies import UNIT, centroids, disc, remade
from tests.acoustics.meeting import RHO, C, polygon_area, turned
from tests.acoustics.profiles import polyline
from tests.support.exact import relative

UP = [0, 0, 1]
COIL = {"re": 5.6, "le": 0.4e-3, "bl": 7.2, "mmd": 0.014, "cms": 0.9e-3, "rms": 1.1}
PEAK = 2.83 * np.sqrt(2)
BAFFLE = ac.Mirror("z", fluid="above")


def mechanical(frequency, mmd, cms, rms, **_):
    omega = 2 * np.pi * frequency
    return rms - 1j * omega * mmd + 1j / (omega * cms)


def lumped(frequency, load):
    """The velocity, and the electrical impedance."""
    electrical = COIL["re"] - 2j * np.pi * frequency * COIL["le"]
    impedance = electrical + COIL["bl"] ** 2 / (mechanical(frequency, **COIL) + load)
    return COIL["bl"] * PEAK / impedance / (mechanical(frequency, **COIL) + load), impedance


def box_in_a_wall(**options):
    """A drum of 11 litres. The cone lies in the wall."""
    lines = {
        "cone": polyline([[0, 0], [0.06, 0]], 0.015),
        "box": polyline([[0.13, 0], [0.13, -0.21], [0, -0.21]], 0.045),
    }
    lines["front"] = polyline([[0.06, 0], [0.13, 0]], 0.025)
    mesh = turned(4, **lines)
    fill = ac.Fill([0.01, 0.01, -0.1], ac.AIR)
    return ac.Model(mesh, fill=fill, mirrors=[*QUARTER, BAFFLE], **options)


def test_a_sealed_box():
    """Besides its stiffness, the air in it adds a piston's mass in a baffle, less a share for the walls (Beranek)."""
    model = box_in_a_wall(drivers={"woofer": ac.Driver("cone", UP, **COIL)}, tolerance=1e-3)
    area, volume = polygon_area(0.06, 4), 0.21 * polygon_area(0.13, 4)
    frequencies = np.array([20, 50, 66, 70, 74, 100, 150])
    omega = 2 * np.pi * frequencies
    radius = np.sqrt(area / np.pi)
    outside = RHO * C * area * (omega * radius / C) ** 2 / 2 - 1j * omega * 8 / 3 * RHO * radius**3
    inside = 1j * RHO * C**2 * area**2 / (omega * volume) - 1j * omega * RHO * area * (0.36 * radius + 0.21 * 0.213 / 3)
    velocity, impedance = lumped(frequencies, outside + inside)

    results = model.sweep(frequencies, progress=False)
    heard = ac.level([each.pressure([0, 0, 10]) for each in results])
    found = np.array([each.drivers["woofer"].impedance for each in results])
    assert np.abs(heard - ac.level(RHO * omega * area * velocity / (20 * np.pi))).max() < 0.1
    assert np.abs(found / impedance - 1).max() < 0.02
    state = results[0].drivers["woofer"]
    assert (state.excursion, state.current) == pytest.approx(
        (velocity[0] / (-1j * omega[0]), PEAK / impedance[0]), rel=0.01
    )


def test_a_vented_box():
    """In the open, with walls of sheet. Its port's mass has an unflanged end's correction, and a flanged one's."""
    lines = {
        "cone": polyline([[0, 0], [0.06, 0]], 0.02),
        "box": polyline([[0.06, 0], [0.15, 0], [0.15, -0.3], [0.02, -0.3]], lambda at: 0.008 + 0.3 * at[:, 0]),
        "port": polyline([[0.02, -0.3], [0.02, -0.18]], lambda at: 0.002 + 0.4 * (0.06 - np.abs(at[:, 1] + 0.24))),
    }
    model = ac.Model(
        turned(4, **lines), drivers={"woofer": ac.Driver("cone", UP, **COIL)}, mirrors=QUARTER, tolerance=1e-3
    )
    area, port, volume = polygon_area(0.06, 4), polygon_area(0.02, 4), 0.3 * polygon_area(0.15, 4)

    def expected(frequencies):
        omega = 2 * np.pi * frequencies
        of_port = -1j * omega * RHO * (0.12 + (0.61 + 0.79) * np.sqrt(port / np.pi)) / port
        of_air = 1j * RHO * C**2 / (omega * (volume - 0.12 * port / 2))
        mass = RHO * area * (1.1 * np.sqrt(area / np.pi) + 0.3 * 0.16 / 3)
        velocity, impedance = lumped(frequencies, area**2 / (1 / of_port + 1 / of_air) - 1j * omega * mass)
        return RHO * omega * area * velocity * of_port / (of_port + of_air), impedance

    fine = np.geomspace(10, 120, 2000)
    sizes = np.abs(expected(fine)[1])
    peaks = fine[1:-1][(sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:])]
    frequencies = np.sort([*np.outer(peaks, [0.96, 1, 1.04]).ravel(), 35, 45, 90])
    results = dict(zip(frequencies, model.sweep(frequencies, progress=False), strict=True))

    # Across the axis, the dipole of the cone and the port is not heard.
    heard = ac.level([4 * np.pi * each.far_field([1, 0, 0]) for each in results.values()])
    assert np.abs(heard - ac.level(expected(frequencies)[0]))[frequencies > 30].max() < 0.3
    for peak in peaks:
        near = peak * np.array([0.96, 1, 1.04])
        curve = np.polyfit(near, [abs(results[each].drivers["woofer"].impedance) ** -2 for each in near], 2)
        top = -curve[1] / (2 * curve[0])
        assert (top, np.polyval(curve, top) ** -0.5) == pytest.approx((peak, abs(expected(peak)[1])), rel=0.02)
    assert len(peaks) == 2


def piston(k):
    """Rayleigh's impedance of one with the radius 1, in the medium UNIT."""
    return 2 * np.pi**2 * (1 - j1(2 * k) / k - 1j * struve(1, 2 * k) / k)


def test_baffled_pistons_load_each_other():
    """The mutual impedance is Pritchard's: the mean of one's field over the other, by Graf's theorem."""
    k, apart = 1.3, 5.0
    one = disc(12)
    one = remade(one, centroids(one)[:, 1] > 0)
    mesh = meeting.assembled(
        {"a": (one.vertices, one.elements), "b": (one.vertices + np.array([apart, 0, 0]), one.elements)}
    )
    drivers = {name: ac.Driver(name, UP, **COIL) for name in "ab"}
    result = ac.Model(mesh, drivers=drivers, medium=UNIT, mirrors=[ac.Mirror("y"), ac.Mirror("z")]).solve(k)

    radii, weights = np.polynomial.legendre.leggauss(8)
    points = np.outer((radii + 1) / 2, np.exp(2j * np.pi * np.arange(16) / 16)).ravel()
    weights = np.repeat(weights * (radii + 1) / 4, 16) * 2 * np.pi / 16
    distances = np.abs(points[:, None] - points - apart)
    mutual = -1j * k * weights @ (np.exp(1j * k * distances) / distances) @ weights
    np.testing.assert_allclose(result.radiation_impedance, [[piston(k), mutual], [mutual, piston(k)]], rtol=0.01)

    # One that is shorted is moved by the other, and the two results add up.
    alone = [result.of(name) for name in "ab"]
    load = result.radiation_impedance + np.eye(2) * (mechanical(k, **COIL) + 7.2**2 / (5.6 - 2j * np.pi * k * 0.4e-3))
    assert alone[0].drivers["b"].velocity / alone[0].drivers["a"].velocity == pytest.approx(-load[1, 0] / load[1, 1])
    assert sum(each.pressure([1, 2, 3]) for each in alone) == pytest.approx(result.pressure([1, 2, 3]), rel=1e-4)
    velocities = np.array([result.drivers[name].velocity for name in "ab"])
    assert 2 * result.power == pytest.approx(
        (velocities.conj() @ result.radiation_impedance @ velocities).real / 2, rel=2e-3
    )


def ball(kept=""):
    whole = dh2.shapes.sphere(6)
    is_kept = (centroids(whole)[:, ["xyz".index(axis) for axis in kept]] > 0).all(axis=1)
    return remade(whole, is_kept, top=lambda x, y, z: z > 0, bottom=lambda x, y, z: z < 0).curved(2)


def test_an_oscillating_sphere_and_its_quarter():
    k = 0.8
    exact = 2j * np.pi * 4 * np.pi / 3 * series.h(k)[1] / series.h(k, True)[1]
    drivers = {"ball": ac.Driver(["top", "bottom"], UP, **COIL, sd=2 * np.pi)}
    whole = ac.Model(ball(), drivers=drivers, medium=UNIT).solve(k)
    quarter = ac.Model(ball("xy"), drivers=drivers, medium=UNIT, mirrors=QUARTER).solve(k)
    assert whole.radiation_impedance[0, 0] == pytest.approx(exact, rel=3e-3)
    assert vars(quarter.drivers["ball"]) == pytest.approx(vars(whole.drivers["ball"]), rel=1e-3)
    assert quarter.radiation_impedance == pytest.approx(whole.radiation_impedance, rel=1e-3)
    assert quarter.pressure([1, 2, 3]) == pytest.approx(whole.pressure([1, 2, 3]), rel=1e-3)


def test_a_dipole_has_the_directivity_index_of_three_to_one():
    result = ac.Model(ball("xy"), ac.Motion(UP), medium=UNIT, mirrors=QUARTER).solve(0.5)
    on_axis = abs(result.far_field(UP)) ** 2 / (2 * 2 * np.pi)
    assert 10 * np.log10(4 * np.pi * on_axis / (4 * result.power)) == pytest.approx(4.77, abs=0.01)

    curves = result.spinorama(UP, [0, 1, 0], distance=1e4)

    def mean(*angles):
        return np.mean(np.cos(np.radians(angles)) ** 2)

    window = mean(0, 10, 10, 20, 20, 30, 30, 10, 10)
    early = np.mean(
        [
            mean(20, 30, 40),
            mean(40, 50, 60),
            mean(*range(-30, 31, 10)),
            mean(*range(40, 81, 10)),
            mean(*range(90, 271, 10)),
        ]
    )
    weights = np.array(
        [
            0.604486 / 4,
            4.730189,
            8.955027,
            12.387354,
            14.989611,
            16.868154,
            18.165962,
            19.006744,
            19.477787,
            19.629373 / 2,
        ]
    )
    power = weights @ np.cos(np.radians(range(0, 91, 10))) ** 2 / weights.sum()
    expected = 10 * np.log10([1, window, early, power, 0.12 * window + 0.44 * (early + power)])
    assert np.array(list(vars(curves).values())[:5]) - ac.level(result.far_field(UP) / 1e4) == pytest.approx(
        expected, abs=0.01
    )
    assert (curves.directivity_index, curves.early_directivity_index) == pytest.approx(
        expected[1] - expected[[3, 2]], abs=0.01
    )


def test_nothing_is_heard_behind_a_baffle():
    result = ac.Model(disc(4), ac.Velocity(1), medium=UNIT, mirrors=ac.Mirror("z")).solve(0.01)
    assert result.spinorama(UP, [0, 1, 0], distance=50).directivity_index == pytest.approx(
        10 * np.log10(1 / 0.5394), abs=0.01
    )


def test_a_passive_radiator_moves_with_the_air_that_the_driver_pushes():
    """In 2D: at the two ends of a duct. A wave from outside moves both as well, and is reciprocal to their sound."""
    lines = {"cone": [[0, 0], [0.1, 0]], "wall": [[0.1, 0], [0.1, -0.5]], "drone": [[0, -0.5], [0.1, -0.5]]}
    mesh = meeting.drawn(**{name: polyline(each, 0.0125) for name, each in lines.items()})
    drone = {"mmd": 0.3, "cms": 4e-5, "rms": 0.5}
    drivers = {"woofer": ac.Driver("cone", [0, 1], **COIL), "drone": ac.Driver("drone", [0, 1], re=0, bl=0, **drone)}
    model = ac.Model(mesh, drivers=drivers, fill=ac.Fill([0.01, -0.2], ac.AIR), mirrors=ac.Mirror("x"))
    result = model.solve(60)
    load = result.radiation_impedance
    through_the_duct = -1j * RHO * C * 0.2 / np.sin(2 * np.pi * 60 / C * 0.5)
    assert load[1, 0] == pytest.approx(through_the_duct, rel=0.08)  # the rest goes round the outside
    ratio = result.drivers["drone"].velocity / result.drivers["woofer"].velocity
    assert ratio == pytest.approx(-load[1, 0] / (load[1, 1] + mechanical(60, **drone)))
    assert result.drivers["drone"].current == 0

    lit = model.solve(60, [ac.PointSource([0.5, 2], 1e3)])
    induced = lit.drivers["woofer"].current[0] - result.drivers["woofer"].current
    flow = 2 * 1e3 / (-2j * np.pi * 60 * RHO)  # of the source and its image
    assert induced * PEAK == pytest.approx(flow * result.pressure([0.5, 2]), rel=0.01)


def test_a_crossover_needs_no_other_solve():
    mesh = remade(dh2.shapes.circle(40), scale=0.1, low=lambda x, y: y > 0.05, high=lambda x, y: y < -0.05)

    def solved(**feed):
        drivers = {"low": ac.Driver("low", [0, 1], **COIL), "high": ac.Driver({"high": 0.5}, [0, -1], **COIL, **feed)}
        return ac.Model(mesh, drivers=drivers).solve(300)

    plain = solved()
    fed = solved(volts=lambda frequency: 1j, gain=-6, delay=1e-4, polarity=-1, filter=lambda frequency: frequency / 600)
    factor = 1j / 2.83 * 10**-0.3 * np.exp(2j * np.pi * 300 * 1e-4) * -0.5
    expected = plain.of("low").far_field(trials.all_round(2, 3)[0]) + factor * plain.of("high").far_field(
        trials.all_round(2, 3)[0]
    )
    assert relative(fed.far_field(trials.all_round(2, 3)[0]), expected) < 1e-5
    assert fed.of("high").estimate_error() == pytest.approx(plain.of("high").estimate_error(), rel=1e-3)


@pytest.mark.quick
def test_a_datasheet_gives_back_its_parameters():
    driver = ac.Driver.from_datasheet("cone", UP, fs=42, qes=0.4, qms=3.5, vas=0.023, sd=0.0132, re=5.6)
    mms = driver.mmd + 16 / 3 * RHO * (0.0132 / np.pi) ** 1.5
    omega = 1 / np.sqrt(mms * driver.cms)
    found = (
        omega / (2 * np.pi),
        omega * mms * 5.6 / driver.bl**2,
        omega * mms / driver.rms,
        RHO * C**2 * 0.0132**2 * driver.cms,
    )
    assert found == pytest.approx((42, 0.4, 3.5, 0.023))


BOX = remade(dh2.shapes.cube(2), lid=lambda x, y, z: z > 0.99)


def test_a_cone_that_is_not_its_datasheets_draws_a_warning():
    with pytest.warns(dh2.AccuracyWarning, match=r"'a' has the sd 1 m², but its parts move 4 m²"):
        ac.Model(BOX, drivers={"a": ac.Driver("lid", UP, **COIL, sd=1)}).solve(10)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ac.Driver("lid", UP, **COIL | {"mmd": 0}), "mmd must be a positive"),
        (lambda: ac.Driver("lid", UP, **COIL, polarity=0), "polarity"),
        (lambda: ac.Driver([], UP, **COIL), "needs a part"),
        (
            lambda: ac.Driver.from_datasheet("lid", UP, fs=42, qes=0.4, qms=3.5, vas=23, sd=0.0132, re=5.6),
            "cubic metres",
        ),
        (lambda: ac.Model(BOX, drivers={"a": ac.Driver("Lid", UP, **COIL)}), "Is it 'lid'"),
        (lambda: ac.Model(BOX, drivers={"a": ac.Driver("lid", [1, 0, 0], **COIL)}), "moves no air"),
        (lambda: ac.Model(BOX, {"lid": ac.Soft()}, drivers={"a": ac.Driver("lid", UP, **COIL)}), "overlap"),
        (lambda: ac.Model(BOX, drivers=dict.fromkeys("ab", ac.Driver("lid", UP, **COIL))), "overlap"),
        (lambda: ac.Model(BOX, drivers=[ac.Driver("lid", UP, **COIL)]), "mapping from names"),
        (
            lambda: ac.Model(BOX, drivers={"a": ac.Driver("lid", UP, **COIL)}).solve(10).of("b"),
            "no driver 'b'. It has 'a'",
        ),
        (lambda: ac.Model(BOX, ac.Velocity(1)).solve(10).spinorama(UP, UP), "parallel"),
    ],
)
def test_what_is_refused(make, words):
    with pytest.raises(dh2.InputError, match=words):
        make()
