"""Whole answers on real meshes, through public names alone:  python -m benchmarks.answers [WORD ...]

An answer is a build, and for a sound-hard body a solve. Those that need $DH2_TEST_DATA are left out without it.
"""

import sys
import warnings

import numpy as np

import dh2
from benchmarks.measure import fastest, timed
from tests.support import exact, meshes, tools


def cases():
    """Names, meshes, wave numbers, whether the body is hard, and tolerances."""
    sphere, cylinder = dh2.shapes.sphere(128), meshes.sliver_cylinder(64)
    yield "sphere", sphere, 32, False, 1e-4
    yield "hard sphere", sphere, 32, True, 1e-4
    yield "spheroid", meshes.spheroid(28), 1.616, True, 1e-4
    yield "cylinder", cylinder, meshes.wavenumber_for(cylinder, 7), True, 1e-4
    if tools.DATA:
        head = dh2.read_mesh(tools.data("meshes", "head_graded.ply"), scale=0.001)
        slivers = dh2.read_mesh(tools.data("meshes", "cad_slivers_bin.stl"))
        for kilohertz in (1, 16):
            yield f"head at {kilohertz} kHz", head, 2e3 * np.pi * kilohertz / 343, True, 1e-4
        for tolerance in (1e-4, 1e-8):
            yield (
                f"slivers at {tolerance:.0e}",
                slivers,
                meshes.wavenumber_for(slivers, 2 * np.pi / 0.9),
                False,
                tolerance,
            )


def answer(mesh, k, hard, tolerance):
    request = (
        {"operator": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}, "space": "p1"} if hard else {}
    )
    build, operator = timed(lambda: dh2.build(mesh, k, tolerance=tolerance, device="cpu", **request))
    size, solve = operator.shape[0], ""
    if hard:
        load = operator.plane_wave([0, 1, 0]) + 1j / k * operator.plane_wave([0, 1, 0], derivative=True)
        seconds, solution = timed(lambda: operator.solve(load))
        solve = f"{seconds:.1f} ({solution.iterations})"
    x = exact.random_vectors(size)
    [matvec] = fastest([lambda: operator @ x], 15)
    figures = f"{1e3 * matvec:.0f} | {operator.nbytes / size / 1024:.1f} | {operator.error_estimate:.1e}"
    return f"{size:,} | {build:.1f} | {solve} | {figures}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    for tolerance in (2e-3, 1e-6):  # loads the compiled code
        answer(dh2.shapes.sphere(10), 5, True, tolerance)
    print(
        "| case | unknowns | build, s | solve, s (iterations) | matvec, ms | KiB an unknown | error |\n"
        + "|---" * 7
        + "|"
    )
    for name, *case in cases():
        if len(sys.argv) == 1 or any(word in name for word in sys.argv[1:]):
            print(f"| {name} | {answer(*case)} |", flush=True)
