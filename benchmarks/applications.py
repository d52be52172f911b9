"""Whole problems:  python -m benchmarks.applications [curve | mie | picture | sums | grading]"""

import functools
import resource
import sys

import numpy as np

import dh2
from benchmarks.measure import medians
from dh2 import acoustics
from dh2.acoustics._scattering import mie as series
from dh2.acoustics._scattering import view
from dh2.shapes import sphere
from tests.support import exact, meshes, tools


def solved(n, wavenumber, hard, tolerance):
    condition, medium = acoustics.Hard() if hard else acoustics.Soft(), acoustics.Fluid(2 * np.pi, 1)
    model = acoustics.Model(sphere(n), condition, medium=medium, tolerance=tolerance)
    return model.solve(wavenumber, acoustics.PlaneWave([1, 0, 0]))


def curve():
    operator = dh2.build(dh2.shapes.circle(262_144), 26_214.4)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"262,144 segments at ten a wavelength: {operator.build_seconds:.0f} s, {operator.nbytes / 1e9:.2f} GB, "
        f"peak {peak:.2f} GB, error {operator.error_estimate:.1e}"
    )


def mie():
    for hard in (False, True):
        for n in (28, 56):
            solution = solved(n, 16, hard, 3e-4)
            seen = view.view(solution, 2)
            error = exact.relative(seen.pattern, series.far_field(16, np.cos(seen.angles), hard))
            print(
                f"{'hard' if hard else 'soft'} sphere({n}), κ = 16: "
                f"{solution.iterations} iterations, far-field error {error:.2e}",
                flush=True,
            )


def picture():
    for hard in (False, True):
        result = solved(128, 32, hard, 1e-4)
        [seconds] = medians([functools.partial(view.view, result, 512)], 2)
        print(
            f"131,072 triangles, {'hard' if hard else 'soft'}: {result.seconds:.1f} s with {result.iterations} "
            f"iterations, 512 × 512 picture {seconds:.1f} s",
            flush=True,
        )


def sums():
    mesh, k = sphere(64), 16
    weights = {
        "Brakhage–Werner": {"identity": 0.5, "double_layer": 1, "single_layer": -1j * k},
        "Burton–Miller": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k},
    }
    for space, names in (("p0", list(weights)[:1]), ("p1", list(weights))):
        operators = [
            dh2.build(mesh, k, operator=each, space=space) for each in ("single_layer", *map(weights.get, names))
        ]
        single, *times = medians([functools.partial(each.matvec, np.ones(each.shape[0])) for each in operators], 30)
        for name, time in zip(names, times, strict=True):
            print(f"{name} on {space}: a matvec takes {time / single:.2f} times the single layer's", flush=True)


def grading():
    graded = {"sphere graded 100:1": meshes.graded_sphere(42)}
    if tools.DATA:
        graded["head_graded.ply"] = dh2.read_mesh(tools.data("meshes", "head_graded.ply"))
    operators = [dh2.build(mesh, meshes.wavenumber_for(mesh)) for mesh in (sphere(42), *graded.values())]
    times = medians([lambda each=each: each @ np.ones(each.shape[0]) for each in operators], 30)
    cost = np.array(
        [[each.nbytes / each.shape[0], time / each.shape[0]] for each, time in zip(operators, times, strict=True)]
    )
    for name, (size, time) in zip(graded, cost[1:] / cost[0], strict=True):
        print(f"{name}, an unknown over a uniform sphere's: bytes {size:.2f}, matvec {time:.2f}")


if __name__ == "__main__":
    for part in (curve, mie, picture, sums, grading):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
