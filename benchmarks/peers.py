"""The installable peers, on our meshes. Each `*_operator` returns a function from x to G·x."""

import numpy as np

from dh2._assembly.rules import element_rule
from dh2._mesh.mesh import scaled_normals


def ngsolve_operator(mesh, wavenumber, threads, bonus_intorder=0, **settings):
    import netgen.meshing
    import ngsolve
    from ngsolve.bem import HelmholtzSL

    ngsolve.SetNumThreads(threads)
    surface = netgen.meshing.Mesh(dim=3)
    surface.AddPoints(np.array(mesh.vertices))
    face = surface.Add(netgen.meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=face, data=mesh.triangles.astype(np.int32), base=0)
    space = ngsolve.SurfaceL2(ngsolve.Mesh(surface), order=0, complex=True)
    (u, v), ds = space.TnT(), ngsolve.ds(bonus_intorder=bonus_intorder)
    with ngsolve.TaskManager():
        operator = HelmholtzSL(u * ds, wavenumber, **settings) * v * ds
        matrix = operator.mat
    given, result = (ngsolve.GridFunction(space).vec for _ in range(2))

    def multiply(x, _keep=operator):
        given.FV().NumPy()[:] = x
        with ngsolve.TaskManager():
            result.data = matrix * given
        return result.FV().NumPy().copy()

    return multiply


def fmm3d_operator(mesh, wavenumber):
    """Three points a triangle and no near correction: a floor on its time, not the same matrix."""
    import fmm3dpy

    corners, rule = mesh.vertices[mesh.triangles], element_rule(3, 2)
    points = np.column_stack([1 - rule[:, :2].sum(axis=1), rule[:, :2]]) @ corners
    weights = np.linalg.norm(scaled_normals(corners), axis=1)[:, None] * rule[:, 2]

    def multiply(x):
        charges = (weights * x[:, None]).ravel()
        field = fmm3dpy.hfmm3d(eps=1e-3, zk=complex(wavenumber), sources=points.reshape(-1, 3).T, charges=charges, pg=1)
        return (weights * field.pot.reshape(weights.shape)).sum(axis=1)

    return multiply
