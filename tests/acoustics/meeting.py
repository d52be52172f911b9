"""Models whose surfaces meet or have fluid on both sides. Each takes a fineness, and gives a `Trial`."""

from typing import NamedTuple

import numpy as np
from scipy.special import spherical_jn

import dh2
from dh2 import acoustics as ac
from tests.acoustics import profiles, series
from tests.acoustics.awkward import DOWN, QUARTER, pole
from tests.acoustics.bodies import AROUND, UNIT, remade
from tests.acoustics.profiles import polyline

RHO, C = ac.AIR.density, ac.AIR.sound_speed


class Trial(NamedTuple):
    got: complex
    expected: complex
    result: ac.Result

    @property
    def error(self):
        return np.linalg.norm(self.got - self.expected) / np.linalg.norm(self.expected)


def assembled(pieces):
    """One conforming mesh from (vertices, elements) by name, each of which becomes a part."""
    vertices, elements, members = profiles.joined(*pieces.values())
    vertices, elements = profiles.welded(vertices[elements])
    kind = "triangles" if elements.shape[1] == 3 else "segments"
    return dh2.Mesh(vertices, **{kind: elements}, parts=dict(zip(pieces, members, strict=True)))


def turned(facets, quarters=1, **lines):
    """From profiles by name. The normal points to the left of a profile's way, with the radius to the right."""
    return assembled({name: profiles.turned(line, facets, quarters) for name, line in lines.items()})


def drawn(**lines):
    """The same in 2D, where the normal points to the right."""
    return assembled({name: profiles.mirrored(line, halves=1) for name, line in lines.items()})


def polygon_area(radius, facets):
    """Of a circle with so many facets in each quarter."""
    return 2 * facets * radius**2 * np.sin(np.pi / 2 / facets)


def towards(end, edge):
    """Lengths of edges, which fall from `edge` to a sixth of it at that point."""
    return lambda at: np.minimum(edge / 6 + 0.5 * np.linalg.norm(at - end, axis=1), edge)


def mean_over(result, part, lift):
    """Of the pressure just above or below a flat part, by a rule of degree 2."""
    corners = result.mesh.vertices[result.mesh.elements[result.mesh.parts[part]]]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    points = (corners.sum(axis=1, keepdims=True) + 3 * corners) / 6 + [0, 0, lift]
    return result.pressure(points.reshape(-1, 3)).reshape(-1, 3).mean(axis=1) @ areas / areas.sum()


def vented_box(fineness, wall=0.0, **options):
    """Of 25 litres, with a port 150 mm long. That is a sheet, or has a wall of this thickness."""
    edge, radius = 0.07 / fineness, 0.03
    inside = polyline([[0, 0], [0.16, 0], [0.16, 0.3], [radius + wall, 0.3]], edge)
    outside = polyline([[radius, 0.3], [radius, 0.32], [0.18, 0.32], [0.18, -0.02], [0, -0.02]], edge)
    tube = [[radius + wall, 0.3], [radius + wall, 0.17], [radius, 0.17], [radius, 0.3]][: 4 if wall else 2]
    mesh = turned(round(3 * fineness), inside=inside, outside=outside, port=polyline(tube, edge / 3))
    return ac.Model(mesh, mirrors=QUARTER, **options)


def port_as_a_sheet(fineness):
    """The box's tuning."""
    sheet = vented_box(fineness)

    def tuning(wall):
        model = vented_box(fineness, wall, tolerance=1e-2)
        return pole(lambda frequency: model.solve(frequency, DOWN).pressure([0, 0, 0.1]), 44, [6]).real

    found = tuning(0)
    return Trial(found, tuning(0.002), sheet.solve(found, DOWN))


def piston_in_a_sealed_box(fineness):
    """Its stiffness, which the air behind it gives."""
    edge, facets, frequency = 0.04 / fineness, round(3 * fineness), 5
    box = polyline([[0.05, 0.2], [0.1, 0.2], [0.1, 0], [0, 0]], edge)
    mesh = turned(facets, piston=polyline([[0, 0.2], [0.05, 0.2]], edge / 2), box=box)
    model = ac.Model(mesh, {"piston": ac.Motion([0, 0, 1])}, fill=[ac.Fill([0.01, 0.01, 0.1], ac.AIR)], mirrors=QUARTER)
    result = model.solve(frequency)
    area = polygon_area(0.05, facets)
    force = area * (mean_over(result, "piston", 1e-5) - mean_over(result, "piston", -1e-5))
    return Trial(-2j * np.pi * frequency * force, RHO * C**2 * area**2 / (0.2 * polygon_area(0.1, facets)), result)


def oscillating_disc(fineness):
    """Its added mass, from the strength of its dipole: a sheet displaces nothing."""
    frequency, facets = 5, round(6 * fineness)
    mesh = turned(facets, disc=polyline([[0, 0], [0.1, 0]], towards([0.1, 0], 0.02 / fineness)))
    result = ac.Model(mesh, ac.Motion([0, 0, 1]), mirrors=QUARTER).solve(frequency)
    omega = 2 * np.pi * frequency
    radius = np.sqrt(polygon_area(0.1, facets) / np.pi)
    return Trial(-4 * np.pi * C * result.far_field([0, 0, 1]) / omega**2, 8 * RHO * radius**3 / 3, result)


def flanged_pipe(fineness):
    """The end correction over the radius, from the mass that a piston at its far end drives."""
    frequency, facets, length = 5, round(6 * fineness), 0.2
    pipe = polyline([[0.1, -length], [0.1, 0]], towards([0.1, 0], 0.04 / fineness))
    mesh = turned(facets, piston=polyline([[0, -length], [0.1, -length]], 0.04 / fineness), pipe=pipe)
    model = ac.Model(mesh, {"piston": ac.Velocity(1)}, mirrors=[*QUARTER, ac.Mirror("z", fluid="above")])
    result = model.solve(frequency)
    mass = -mean_over(result, "piston", 0).imag / (2 * np.pi * frequency * RHO)
    return Trial((mass - length) / np.sqrt(polygon_area(0.1, facets) / np.pi), 0.8216, result)


def two_spheres(fineness, inner):
    sphere = dh2.shapes.sphere(round(6 * fineness))
    quarter = remade(sphere, (sphere.vertices[sphere.elements].mean(axis=1)[:, :2] > 0).all(axis=1))
    return assembled(
        {"shell": (quarter.vertices, quarter.elements), "core": (inner * quarter.vertices, quarter.elements)}
    )


def sphere_within_an_opening(fineness):
    """The fluids differ by a trifle, so that the opening is solved for and not left out."""
    mesh = two_spheres(fineness, 0.6).curved(2)
    fill = ac.Fill([0.1, 0.1, 0.8], ac.Fluid(UNIT.sound_speed, 1 + 1e-9))
    up = ac.PlaneWave([0, 0, 1], 0.25)
    result = ac.Model(mesh, {"shell": ac.Open()}, medium=UNIT, fill=fill, mirrors=QUARTER).solve(1.5, up)
    return Trial(result.scattered(AROUND[:3]), series.outgoing(series.scattered(0.9, 0), 0.9, AROUND[:3] / 0.6), result)


def miki(frequency, flow_resistivity):
    """The impedance over ρc, and the wave number over the air's."""
    x = frequency / flow_resistivity
    return 1 + (0.070 + 0.107j) * x**-0.632, 1 + (0.109 + 0.160j) * x**-0.618


def sphere_in_a_porous_shell(fineness):
    frequency, resistivity = 60, 3000
    k = 2 * np.pi * frequency / C
    impedance, slowness = miki(frequency, resistivity)
    inner = k * slowness
    outgoing = -spherical_jn(series.N, 0.6 * inner, True) / series.h(0.6 * inner, True)
    value = spherical_jn(series.N, inner) + outgoing * series.h(inner)
    slope = inner * (spherical_jn(series.N, inner, True) + outgoing * series.h(inner, True))
    exact = series.scattered(k, slope / value / (impedance * slowness))

    fill = ac.Fill([0.1, 0.1, 0.8], ac.Porous(resistivity))
    model = ac.Model(two_spheres(fineness, 0.6).curved(2), {"shell": ac.Open()}, fill=fill, mirrors=QUARTER)
    result = model.solve(frequency, ac.PlaneWave([0, 0, 1], 0.25))
    return Trial(result.scattered(AROUND[:3]), series.outgoing(exact, k, AROUND[:3]), result)


def along(length, wavenumber, impedance):
    """The transfer matrix from the pressure and the flow at a duct's end to those at its start."""
    cosine, sine = np.cos(wavenumber * length), np.sin(wavenumber * length)
    return np.array([[cosine, -1j * impedance * sine], [-1j * sine / impedance, cosine]])


def _duct(fineness, wall, across, conditions, frequency, matrix, **options):
    """A piston drives it, and its end is without echo. The pressures at both."""
    edge, facets = 0.03 / fineness, round(2 * fineness)
    lines = {name: polyline([[0, z], [0.03, z]], edge / 2) for name, z in ({"start": 0, "end": 0.6} | across).items()}
    mesh = turned(facets, wall=polyline(wall, edge), **lines)
    conditions = {"start": ac.Velocity(1), "end": ac.Impedance(RHO * C)} | conditions
    result = ac.Model(mesh, conditions, interior=True, mirrors=QUARTER, **options).solve(frequency)
    start, flow = matrix @ [1, 1 / (RHO * C)]
    return Trial(result.pressure([[0.01, 0.01, 0], [0.01, 0.01, 0.6]]), np.array([start, 1]) / flow, result)


def _air(length, frequency, widening=1):
    return along(length, 2 * np.pi * frequency / C, RHO * C / widening)


def duct_with_a_screen(fineness, z=600 - 300j, frequency=400):
    matrix = _air(0.24, frequency) @ [[1, z], [0, 1]] @ _air(0.36, frequency)
    wall = [[0.03, 0], [0.03, 0.24], [0.03, 0.6]]
    return _duct(fineness, wall, {"cloth": 0.24}, {"cloth": ac.Screen(z)}, frequency, matrix)


def duct_with_a_porous_plug(fineness, frequency=400):
    impedance, slowness = miki(frequency, 8000)
    plug = along(0.09, 2 * np.pi * frequency / C * slowness, RHO * C * impedance)
    matrix = _air(0.24, frequency) @ plug @ _air(0.27, frequency)
    wall = [[0.03, 0], [0.03, 0.24], [0.03, 0.33], [0.03, 0.6]]
    faces = {"front": ac.Open(), "back": ac.Open()}
    fill = ac.Fill([0.01, 0.01, 0.3], ac.Porous(8000))
    return _duct(fineness, wall, {"front": 0.24, "back": 0.33}, faces, frequency, matrix, fill=fill)


def expansion_chamber(fineness, frequency=300):
    """Each step adds Karal's mass, which is that of 0.29 radii of the pipe where the radius doubles."""
    step = [[1, -2j * np.pi * frequency * RHO * 0.29 * 0.03], [0, 1]]
    matrix = _air(0.18, frequency) @ step @ _air(0.24, frequency, widening=4) @ step @ _air(0.18, frequency)
    wall = [[0.03, 0], [0.03, 0.18], [0.06, 0.18], [0.06, 0.42], [0.03, 0.42], [0.03, 0.6]]
    return _duct(fineness, wall, {}, {}, frequency, matrix)


def barrier_with_a_top(fineness, thickness=0.002):
    """In 2D, against a solid one that is thin."""
    edge, half = 0.05 / fineness, thickness / 2

    def graded(corners):
        return polyline(corners, lambda at: np.minimum(towards([-0.5, 2], edge)(at), towards([0.5, 2], edge)(at)))

    sheets = drawn(post=graded([[0, 0], [0, 2]]), top=graded([[-0.5, 2], [0, 2], [0.5, 2]]))
    right = np.array([[half, 0], [half, 2 - half], [0.5, 2 - half], [0.5, 2 + half]])
    solid = drawn(barrier=graded(np.concatenate([right, right[::-1] * [-1, 1]])))
    points = [[3, 0.2], [5, 1.5], [0.2, 1.8], [8, 0.5]]
    results = [ac.Model(each, mirrors=ac.Mirror("y")).solve(250, ac.PointSource([-3, 0.3])) for each in (sheets, solid)]
    return Trial(results[0].pressure(points), results[1].pressure(points), results[0])
