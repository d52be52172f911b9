"""Whole answers on real meshes:  python -m benchmarks.answers [--peer] [WORD ...]

An answer is a build, and for a sound-hard body a solve. Those that need $DH2_TEST_DATA are left out without it.
With --peer NGSolve stands beside the smaller ones. Its answer is its build, and its median product as often as our
solve has iterations.
"""

import sys
import warnings

import numpy as np

import dh2
from benchmarks import peers
from benchmarks.measure import medians, timed
from tests.support import exact, meshes, tools

_PEER_UP_TO = 20_000  # triangles


def burton_miller(k):
    return {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}


def load_kernels():
    for tolerance in (2e-3, 5e-5, 1e-6):
        operator = dh2.build(
            dh2.shapes.sphere(12), 3, operator=burton_miller(3), space="p1", tolerance=tolerance, device="cpu"
        )
        operator.solve(operator.plane_wave([0, 1, 0]))
        operator @ np.ones((operator.shape[0], 16))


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
        k = meshes.wavenumber_for(slivers, 2 * np.pi / 0.9)
        for tolerance in (1e-4, 1e-8):
            yield f"slivers at {tolerance:.0e}", slivers, k, False, tolerance


def beside_ngsolve(operator, request, iterations, seconds):
    x, rows = exact.random_vectors(operator.shape[0]), np.random.default_rng(3).permutation(operator.shape[0])[:60]
    expected = exact.exact_rows(operator.mesh, operator.wavenumber, rows, x, operator.tolerance / 20, **request)
    peer = peers.cheapest_ngsolve(operator, request, x, rows, expected)
    _, product = medians([lambda: operator @ x, lambda: peer.multiply(x)], 3)
    ratio = (peer.build + iterations * product) / seconds
    return f"build {peer.build:.0f} s, matvec {product:.2f} s, error {peer.error:.1e}: {ratio:.0f} times our time"


def answer(mesh, k, hard, tolerance, peer):
    request = {"operator": burton_miller(k), "space": "p1"} if hard else {}
    build, operator = timed(lambda: dh2.build(mesh, k, tolerance=tolerance, device="cpu", **request))
    size, solve, iterations = operator.shape[0], 0, 0
    if hard:
        load = operator.plane_wave([0, 1, 0]) + 1j / k * operator.plane_wave([0, 1, 0], derivative=True)
        solve, solution = timed(lambda: operator.solve(load))
        iterations = int(solution.iterations)
    x = exact.random_vectors(size)
    [matvec] = medians([lambda: operator @ x], 15)
    compared = peer and tolerance in peers.NGSOLVE and len(mesh.elements) <= _PEER_UP_TO
    return (
        f"{size:,} | {build:.1f} | {solve:.1f} ({iterations}) | {1e3 * matvec:.0f} | "
        f"{operator.nbytes / size / 1024:.1f} | "
        f"{operator.error_estimate:.1e} | "
        f"{beside_ngsolve(operator, request, iterations, build + solve) if compared else ''}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    words = [word for word in sys.argv[1:] if word != "--peer"]
    load_kernels()
    print("| case | unknowns | build, s | solve, s (iterations) | matvec, ms | KiB an unknown | error | NGSolve |")
    for name, *case in cases():
        if not words or any(word in name for word in words):
            print(f"| {name} | {answer(*case, '--peer' in sys.argv)} |", flush=True)
