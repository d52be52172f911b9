"""The installable peers, on our meshes. Each `*_operator` returns a function from x to G·x."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.measure import timed
from dh2._element.flat.geometry import scaled_normals
from dh2._element.rules import element_rule
from tests.support.exact import relative

# NGSolve's settings, cheapest first. Other leaf sizes, separations and order factors were no faster at the same error.
NGSOLVE = {
    1e-2: [{"fmm_minorder": 3, "fp32": True}, {"fmm_minorder": 6, "fp32": True}],
    1e-4: [{"fmm_minorder": 6, "fp32": True, "bonus_intorder": bonus} for bonus in (1, 2)],
    1e-6: [{"fmm_minorder": 12, "bonus_intorder": 3}],
}


class Peer(NamedTuple):
    settings: dict
    build: float
    multiply: Callable
    error: float


def cheapest_ngsolve(ours, request, x, rows, expected):
    """With the first settings at which these rows of its product reach our tolerance, or else the last."""
    for settings in NGSOLVE[ours.tolerance]:
        make = functools.partial(ngsolve_operator, ours.mesh, np.real(ours.wavenumber), 2, **request, **settings)
        seconds, multiply = timed(make)
        peer = Peer(settings, seconds, multiply, relative(multiply(x)[rows], expected))
        if peer.error <= ours.tolerance:
            break
    return peer


def ngsolve_operator(mesh, wavenumber, threads, operator=None, space="p0", bonus_intorder=0, **settings):
    import netgen.meshing
    import ngsolve
    from ngsolve.bem import HelmholtzDL, HelmholtzSL

    ngsolve.SetNumThreads(threads)
    surface = netgen.meshing.Mesh(dim=3)
    surface.AddPoints(np.array(mesh.vertices))
    face = surface.Add(netgen.meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=face, data=mesh.triangles.astype(np.int32), base=0)
    kind, order = {"p0": (ngsolve.SurfaceL2, 0), "p1": (ngsolve.H1, 1)}[space]
    functions = kind(ngsolve.Mesh(surface), order=order, complex=True)
    (u, v), ds, n = functions.TnT(), ngsolve.ds(bonus_intorder=bonus_intorder), ngsolve.specialcf.normal(3)

    def layer(potential, part=lambda w: w):
        return potential(part(u) * ds, wavenumber, **settings) * part(v) * ds

    makers = {
        "identity": lambda: [(1, ngsolve.BilinearForm(u * v * ds).Assemble())],
        "single_layer": lambda: [(1, layer(HelmholtzSL))],
        "double_layer": lambda: [(1, layer(HelmholtzDL))],
        "hypersingular": lambda: [
            (1, layer(HelmholtzSL, lambda w: ngsolve.Cross(n, ngsolve.grad(w).Trace()))),
            (-(wavenumber**2), layer(HelmholtzSL, lambda w: w * n)),
        ],
    }
    with ngsolve.TaskManager():
        terms = [
            (weight * factor, form, form.mat)  # a matrix needs its form kept
            for name, weight in (operator or {"single_layer": 1}).items()
            for factor, form in makers[name]()
        ]
    given, result = (ngsolve.GridFunction(functions).vec for _ in range(2))

    def multiply(x):
        given.FV().NumPy()[:], total = x, 0
        with ngsolve.TaskManager():
            for weight, _, matrix in terms:
                result.data = matrix * given
                total = total + weight * result.FV().NumPy()
        return total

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
