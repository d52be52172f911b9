"""Scatter a plane wave from the unit sphere with one program, and time it from the mesh to the far field.

`time_to_accuracy` starts this file in a process for each run, with the Python of that program; so it imports nothing of
the benchmarks. The run comes as JSON on the standard input, and the answer leaves so on the standard output.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

THREADS = 2


def onto_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


class Dh2:
    """Any version. A release that has only flat elements takes order 1."""

    def __init__(self, condition, divisions, order=1, geometry=1, tolerance=1e-4):
        import dh2
        from dh2 import acoustics

        self._acoustics = acoustics
        self._condition = {"soft": acoustics.Soft, "hard": acoustics.Hard}[condition]()
        self._mesh = dh2.shapes.sphere(divisions)
        self._geometry = geometry
        self._options = {"tolerance": tolerance} if order == 1 else {"tolerance": tolerance, "order": order}
        self.triangles = len(self._mesh.triangles)

    @staticmethod
    def smaller(settings):
        return {**settings, "divisions": min(settings["divisions"] // 2 + 1, 24)}

    def far_field(self, wavenumber, incidence, directions):
        acoustics = self._acoustics
        mesh = self._mesh if self._geometry == 1 else self._mesh.curved(self._geometry, project=onto_sphere)
        medium = acoustics.Fluid(2 * np.pi, 1)  # in which a frequency is its wave number
        model = acoustics.Model(mesh, self._condition, medium=medium, **self._options)
        return model.solve(wavenumber, acoustics.PlaneWave(incidence)).far_field(directions)


class NGSolve:
    """The sound-soft sphere by a single layer, on curved triangles with discontinuous functions."""

    def __init__(self, condition, edge, order, geometry, tolerance, bonus=0, **multipoles):
        import ngsolve
        from netgen import occ

        assert condition == "soft"
        ngsolve.SetNumThreads(THREADS)
        surface = occ.OCCGeometry(occ.Glue(occ.Sphere((0, 0, 0), 1).faces))
        self._mesh = ngsolve.Mesh(surface.GenerateMesh(maxh=edge, curvaturesafety=0.5))
        self._order = order
        self._geometry = geometry
        self._tolerance = tolerance
        self._bonus = bonus
        self._multipoles = multipoles
        self.triangles = self._mesh.GetNE(ngsolve.BND)

    @staticmethod
    def smaller(settings):
        return {**settings, "edge": 1.0, "order": 1}

    def far_field(self, wavenumber, incidence, directions):
        import ngsolve

        with ngsolve.TaskManager():
            self._mesh.Curve(self._geometry)
            density = self._density(wavenumber, incidence)
            rule = ngsolve.IntegrationRule(ngsolve.TRIG, 2 * self._order + 8)
            places = self._mesh.MapToAllElements(rule, ngsolve.BND)
            points = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))(places)
            jacobian = ngsolve.specialcf.JacobianMatrix(3, 2)
            charges = (density * ngsolve.sqrt(ngsolve.Det(jacobian.trans * jacobian)))(places)[:, 0]
        charges *= np.tile(rule.weights, self.triangles)
        return np.exp(-1j * wavenumber * directions @ points.T) @ charges / (4 * np.pi)

    def _density(self, wavenumber, incidence):
        import ngsolve
        from ngsolve.bem import HelmholtzSL

        functions = ngsolve.SurfaceL2(self._mesh, order=self._order, complex=True)
        u, v = functions.TnT()
        ds = ngsolve.ds(bonus_intorder=self._bonus)
        single_layer = HelmholtzSL(u * ds, wavenumber, **self._multipoles) * v * ds
        phase = ngsolve.CF(tuple(incidence)) * ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z))
        load = ngsolve.LinearForm(-ngsolve.exp(1j * wavenumber * phase) * v * ngsolve.ds(bonus_intorder=8)).Assemble()
        mass = ngsolve.BilinearForm(u * v * ngsolve.ds).Assemble()

        density = ngsolve.GridFunction(functions)
        density.vec.data = ngsolve.solvers.GMRes(
            single_layer.mat,
            load.vec,
            mass.mat.Inverse(),
            tol=None,
            reltol=self._tolerance,
            maxsteps=400,
            printrates=False,
        )
        return density


def main():
    warnings.simplefilter("ignore")  # of few elements to a wavelength: the error is measured
    run = json.load(sys.stdin)
    program = NGSolve if run["program"] == "NGSolve" else Dh2
    wavenumber = run["wavenumber"]
    incidence = np.array(run["incidence"])
    directions = np.array(run["directions"])

    # Load and compile the kernels.
    program(run["condition"], **program.smaller(run["settings"])).far_field(min(wavenumber, 8), incidence, directions)

    ready = program(run["condition"], **run["settings"])
    began = time.perf_counter()
    far_field = ready.far_field(wavenumber, incidence, directions)
    seconds = time.perf_counter() - began

    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    answer = {"seconds": seconds, "peak": peak, "triangles": ready.triangles}
    print(json.dumps({**answer, "real": far_field.real.tolist(), "imaginary": far_field.imag.tolist()}))


if __name__ == "__main__":
    main()
