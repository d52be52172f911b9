import numpy as np

import dh2
from dh2 import acoustics as ac

UNIT = ac.Fluid(2 * np.pi, 1)  # κ is the frequency, and the impedance is 2π
AROUND = 2.5 * np.array([[0, 0, 1], [0.6, 0, 0.8], [0, 1, 0], [0.48, 0.36, -0.8], [0, 0, -1], [-0.8, 0, 0.6]])


def centroids(mesh):
    return mesh.vertices[mesh.elements].mean(axis=1)


def remade(mesh, chosen=slice(None), shift=0, scale=1, **parts):
    """Parts are functions of the centroids' coordinates."""
    used, cells = np.unique(mesh.elements[chosen], return_inverse=True)
    vertices, cells = mesh.vertices[used] * scale + shift, cells.reshape(-1, mesh.dimension)
    masks = {name: rule(*vertices[cells].mean(axis=1).T) for name, rule in parts.items()}
    return dh2.Mesh(vertices, **{"triangles" if mesh.dimension == 3 else "segments": cells}, parts=masks)


def disc(n):
    """Of radius 1 in the plane z = 0: a hemisphere pressed flat, so finer at its rim."""
    ball = dh2.shapes.sphere(n)
    half = remade(ball, centroids(ball)[:, 2] > 0)
    x, y, z = half.vertices.T
    radius = np.sin(np.arccos(np.clip(z, 0, 1)) * 0.85) / np.sin(0.425 * np.pi)
    return dh2.Mesh(
        np.column_stack([x, y, 0 * z]) * (radius / np.maximum(np.hypot(x, y), 1e-300))[:, None], half.triangles
    )
