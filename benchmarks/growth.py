"""Cost an unknown as meshes grow.

python -m benchmarks.growth        spheres of up to 2,097,152 triangles at tolerance 1e-4
python -m benchmarks.growth large  up to 160 wavelengths at 1e-2, and a rod and a plate of 200; it needs 12 GB

Each mesh has a fresh process, whose peak is its resident memory at its highest, with Python and the mesh.
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from matplotlib.figure import Figure

import dh2
from benchmarks.measure import medians, peak_bytes, use_threads
from tests.support import exact, independent, meshes, tools

_CHECKED_ROWS = 50


def made(shape, n):
    """The rod and the plate are 200 wavelengths long, with triangles of about the large spheres' area."""
    if shape != "rod":
        return dh2.shapes.sphere(n) if shape == "sphere" else meshes.plane(n)
    rod = meshes.rod(n, 64)
    return dh2.Mesh(rod.vertices * [1e-3, 64 / np.pi / n, 64 / np.pi / n], rod.triangles)


def measure(shape, n, wavenumber, tolerance, checked):
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    use_threads(2)
    dh2.build(dh2.shapes.sphere(12), 3, device="cpu")  # loads the compiled code
    mesh = made(shape, n)
    operator, x = (
        dh2.build(mesh, wavenumber, tolerance=tolerance, device="cpu"),
        exact.random_vectors(len(mesh.triangles)),
    )
    rows = np.random.default_rng(3).choice(len(x), _CHECKED_ROWS, replace=False)
    found, [matvec] = (operator @ x)[rows], medians([lambda held=operator: held @ x], 3 if n > 200 else 15)
    figures = len(x), operator.build_seconds, matvec, operator.nbytes, peak_bytes(), operator.error_estimate
    del operator
    if not checked:
        return *figures, np.nan
    return *figures, exact.relative(
        found, independent.single_layer_rows(mesh.vertices[mesh.triangles], wavenumber, rows, x)
    )


def table(cases):
    print("| | triangles | κ | build, s | matvec, ms | KiB an unknown | size, GB | peak, GB | error | on other rows |")
    for case in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            size, build, matvec, held, peak, error, checked = pool.submit(measure, *case).result()
        print(
            f"| {case[0]} | {size:,} | {case[2]:.0f} | {build:.1f} | {1e3 * matvec:.0f} | {held / size / 1024:.2f} "
            f"| {held / 1e9:.2f} | {peak / 1e9:.2f} | {error:.1e} | {checked:.1e} |",
            flush=True,
        )
        yield size, build, matvec, held


def picture(rows):
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    each, axes = rows[:, 1:] / rows[:, :1], figure.add_subplot()
    axes.semilogx(rows[:, 0], each / each[2], "o-", label=["build time", "matvec time", "bytes"])
    axes.set(xlabel="triangles", ylabel="an unknown, over that at 131,072", ylim=(0, None))
    axes.legend()
    figure.savefig(tools.ROOT / "docs" / "growth.png", dpi=90)


if __name__ == "__main__":
    if sys.argv[1:] == ["large"]:
        spheres = [("sphere", n, n / 2, 1e-2, n == 1024) for n in (128, 256, 512, 1024)]
        list(table([*((shape, 1400, 400 * np.pi, 1e-2, False) for shape in ("rod", "plate")), *spheres]))
    else:
        picture(np.array(list(table([("sphere", n, n / 4, 1e-4, False) for n in (32, 64, 128, 256, 512)]))))
