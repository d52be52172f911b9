"""Small models whose equations amplify errors, and their exact discrete solutions."""

import numpy as np

import dh2
from dh2 import acoustics as ac
from dh2._backend.cpu import CPU
from dh2.acoustics._equations.loads import loads_of
from dh2.acoustics._model import placing
from dh2.acoustics._results.answer import Answer
from dh2.acoustics._solving.operators import Operators
from dh2.acoustics._solving.tightening import Outcome
from tests.acoustics.profiles import arc, joined, mirrored, polyline, turned

PROMISED = 30e-4
QUARTER = [ac.Mirror("x"), ac.Mirror("y")]
DOWN = ac.PlaneWave([0, 0, -1], 0.25)  # its images in the two mirrors make it 1


def quarter(*profiles, facets=3, **parts):
    """The quarter of one or more bodies. A part is a body's number, or a function of the centroids' coordinates."""
    vertices, triangles, members = joined(*(turned(each, facets, quarters=1) for each in profiles))
    centroids = vertices[triangles].mean(axis=1).T
    chosen = {name: rule(*centroids) if callable(rule) else members[rule] for name, rule in parts.items()}
    return dh2.Mesh(vertices, triangles, parts=chosen)


def curve(*profiles, **parts):
    """The same in 2D, and whole."""
    vertices, segments, members = joined(*map(mirrored, profiles))
    centroids = vertices[segments].mean(axis=1).T
    chosen = {name: rule(*centroids) if callable(rule) else members[rule] for name, rule in parts.items()}
    return dh2.Mesh(vertices, segments=segments, parts=chosen)


def ball(radius, height=0, rings=8):
    return arc(np.linspace(0, np.pi, rings + 1), radius) + np.array([0, height])


def bottle(wall=0.003, edge=0.02):
    """It holds 0.6 litres, and has a neck 20 mm wide and 40 mm long."""
    inside = polyline([[0, 0], [0.04, 0], [0.04, 0.12], [0.01, 0.12]], edge)
    neck = polyline([[0.01, 0.12], [0.01, 0.16], [0.01 + wall, 0.16], [0.01 + wall, 0.12 + wall]], edge / 2)
    outside = polyline([[0.01 + wall, 0.12 + wall], [0.04 + wall, 0.12 + wall], [0.04 + wall, -wall], [0, -wall]], edge)
    return np.concatenate([inside, neck[1:], outside[1:]])


def duct(length, width, edge, admittance, medium):
    """Square and closed, with a piston at z = 0, and at its end an impedance of 442 over that admittance."""
    corners = [[0, 0], [width / np.sqrt(2), 0], [width / np.sqrt(2), length], [0, length]]
    mesh = quarter(
        polyline(corners, edge), facets=1, start=lambda x, y, z: z < 1e-9, end=lambda x, y, z: z > length - 1e-9
    )
    end = ac.Impedance(442 / admittance) if admittance else ac.Hard()
    return ac.Model(mesh, {"start": ac.Velocity(1), "end": end}, medium=medium, mirrors=QUARTER, interior=True)


def bubble_beside_cylinder(**options):
    """In 2D. The bubble resonates near 1400 Hz."""
    mesh = curve(ball(1e-3, rings=12), ball(0.2, 0.5, rings=12), bubble=0, cylinder=1)
    return ac.Model(mesh, {"bubble": ac.AIR}, medium=ac.WATER, **options)


def exactly(model, frequency, sources=None, tolerance=1e-9):
    """By elimination, with blocks that are built to that tolerance: no iteration, and no estimate of the error."""
    placed = placing.placed(model._setup.geometry, sources)
    values = model._values(frequency)
    equations = model._setup.equations(values, placed.cases, tolerance)
    operators = Operators(model._setup, equations)
    transposed = equations.matrix(CPU.sparse_maps, operators)(np.eye(equations.unknowns.size, dtype=complex))
    x = np.linalg.solve(transposed.T, loads_of(equations, operators).T).T
    return model._result(Answer(model._setup, values, placed, Outcome(x, 0, True, 0.0, [], tolerance)))


def pole(response, near, steps):
    """The complex frequency of a lone resonance, where 1/response is linear in the frequency's square."""
    for step in steps:
        squares = (near.real + np.array([-step, step])) ** 2
        low, high = (1 / response(np.sqrt(square)) for square in squares)
        near = np.sqrt(squares[0] - low * (squares[1] - squares[0]) / (high - low))
    return near
