"""Awkward meshes. `n` sets their fineness."""

import numpy as np

import dh2
from dh2._element.flat.geometry import edge_lengths


def wavenumber_for(mesh, elements_a_wavelength=6.5):
    return 2 * np.pi / elements_a_wavelength / edge_lengths(mesh.vertices[mesh.elements]).max()


def moved(mesh, scale=1.0, shift=0.0):
    return like(mesh, mesh.vertices * scale + shift, mesh.elements)


def like(mesh, vertices, elements):
    return dh2.Mesh(vertices, elements) if mesh.dimension == 3 else dh2.Mesh(vertices, segments=elements)


def joined(a, b):
    return like(a, np.concatenate([a.vertices, b.vertices]), np.concatenate([a.elements, b.elements + len(a.vertices)]))


def graded_sphere(n, ratio=100):
    """A Möbius map keeps the triangles' shapes, and makes those at one pole `ratio` times the other's."""
    mesh, shift = dh2.shapes.sphere(n), (ratio**0.5 - 1) / (ratio**0.5 + 1)
    x, y, z = mesh.vertices.T
    shrink = np.sqrt(1 - shift**2)
    return dh2.Mesh(np.column_stack([x * shrink, y * shrink, z + shift]) / (1 + shift * z)[:, None], mesh.triangles)


def spheroid(n, stretch=7):
    mesh = dh2.shapes.sphere(n)
    return dh2.Mesh(mesh.vertices * [stretch, 1, 1], mesh.triangles)


def sliver_cylinder(around, length=10):
    """As CAD programs export one: a ring of needles, and a fan at each end."""
    angle, k = 2 * np.pi * np.arange(2 * around) / around, np.arange(around)
    rims = np.column_stack([np.repeat([0, length], around), np.cos(angle), np.sin(angle)])
    after, centre = (k + 1) % around, np.full(around, 2 * around)
    fans = np.column_stack([centre, after, k]), np.column_stack([centre + 1, around + k, around + after])
    sides = _grid(1, around, True)[:, ::-1]
    return dh2.Mesh(np.concatenate([rims, [[0, 0, 0], [length, 0, 0]]]), np.concatenate([sides, *fans]))


def bowl(n):
    """An open sheet that is not flat."""
    mesh = plane(n)
    x, y, _ = mesh.vertices.T
    return dh2.Mesh(np.column_stack([x, y, (x - 0.4) ** 2 + 0.5 * (y - 0.5) ** 2]), mesh.triangles)


def _grid(rows, columns, wrapped=False):
    i, j = np.indices((rows, columns)).reshape(2, -1)
    width = columns if wrapped else columns + 1
    a, b, c, d = (((i + di) * width + (j + dj) % width) for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
    return np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])


def plane(n):
    x, y = np.indices((n + 1, n + 1)).reshape(2, -1) / n
    return dh2.Mesh(np.column_stack([x, y, 0 * x]), _grid(n, n))


def plates(n):
    """A tenth of an element apart, and not aligned."""
    return joined(plane(n), moved(plane(n), shift=np.array([0.3, 0.45, 0.1]) / n))


def rod(n, around=3):
    """An open tube, 1000 times as long as it is wide, in n rings."""
    ring, k = np.indices((n + 1, around)).reshape(2, -1)
    angle = 2 * np.pi * k / around
    return dh2.Mesh(np.column_stack([1000 * ring / n, np.cos(angle) / 2, np.sin(angle) / 2]), _grid(n, around, True))


def far_apart(n, distance=1000):
    return joined(dh2.shapes.sphere(n), moved(dh2.shapes.sphere(n), shift=distance * np.array([0.8, 0.36, 0.48])))


def one_triangle():
    return dh2.Mesh([[0, 0, 0], [1, 0, 0], [0.2, 0.7, 0.1]], [[0, 1, 2]])


def soup(mesh):
    corners = mesh.vertices[mesh.elements].reshape(-1, mesh.dimension)
    return like(mesh, corners, np.arange(len(corners)).reshape(-1, mesh.dimension))


def curve(points, closed):
    index = np.arange(len(points) - (not closed))
    return dh2.Mesh(points, segments=np.column_stack([index, (index + 1) % len(points)]))


def polygon(n):
    """An L, anticlockwise, with n segments a unit of length."""
    corners = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [0, 0]])
    along, at = np.arange(8 * n) / n, [0, 2, 3, 4, 5, 6, 8]
    return curve(np.column_stack([np.interp(along, at, column) for column in corners.T]), closed=True)


def arc(n):
    angle = np.linspace(0, 4.5, n + 1)
    return curve(np.column_stack([np.cos(angle), 0.6 * np.sin(angle)]), closed=False)
