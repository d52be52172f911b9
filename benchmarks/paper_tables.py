"""The tables of Börm and Melenk:  python -m benchmarks.paper_tables [pure | default] [sphere24 cube32 ...]

`pure` measures ‖G‖₂ and ‖G − G̃‖₂ by 20 power steps against the dense matrix, on the two smallest meshes
of each table. `default` sets the default scheme, on all eleven, at the published error for m = 4, η₂ = 2.
"""

import functools
import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import svds

import dh2
from benchmarks.measure import medians
from dh2._build.problem import Problem
from tests.support import exact, tools

# Published: ‖G‖₂ and the error at m = 4, η₂ = 2; and for the smallest meshes, m = 2 to 5 for η₂ = 1 and 2.
NORMS = {
    "sphere24": (8.2e-4, 5.5e-8), "sphere32": (3.7e-4, 2.5e-8), "sphere48": (1.3e-4, 3.0e-8),
    "sphere64": (5.8e-5, 2.3e-8), "sphere96": (2.0e-5, 5.8e-9), "sphere128": (9.2e-6, 3.8e-9),
    "cube24": (1.0e-3, 2.4e-8), "cube32": (4.6e-4, 2.8e-7), "cube48": (1.5e-4, 1.2e-7),
    "cube64": (7.1e-5, 1.6e-7), "cube96": (2.5e-5, 2.5e-8),
}  # fmt: skip
ERRORS = {
    "sphere24": ([1.6e-6, 5.1e-8, 3.2e-10, 1.4e-11], [5.1e-6, 6.6e-7, 5.5e-8, 5.4e-9]),
    "sphere32": ([1.4e-6, 1.4e-7, 5.7e-9, 4.6e-10], [3.7e-6, 3.9e-7, 2.5e-8, 2.7e-9]),
    "cube24": ([5.8e-6, 4.3e-7, 2.4e-8, 1.4e-9], [5.8e-6, 4.3e-7, 2.4e-8, 1.4e-9]),
    "cube32": ([5.1e-6, 5.0e-7, 5.8e-8, 4.2e-9], [1.4e-5, 2.7e-6, 2.8e-7, 3.7e-8]),
}
DENSE_UP_TO = 13_000
DEGREES, LEAF_SIZES, PREDICTED = (2, 3, 4, 5), (32, 48, 64, 64), {1: 1 / (2**0.5 + 1), 2: 1 / (1.25**0.5 + 0.5)}


def problem(name):
    shape = name.rstrip("0123456789")
    n = int(name.removeprefix(shape))
    return getattr(dh2.shapes, shape)(n), n / 4


def norm(multiply, size):
    """Of a symmetric matrix."""
    return exact.spectral_norm(multiply, lambda y: multiply(y.conj()).conj(), size)


def pure_error(mesh, wavenumber, matrix, settings):
    try:
        operator = dh2.build(mesh, wavenumber, interpolation=settings, device="cpu")
    except dh2.MemoryLimitError:
        return np.nan, "does not fit"
    error = norm(lambda x: matrix @ x - operator @ x, len(matrix))
    problem = Problem.of(mesh, operator._request)
    return error, f"{error:.1e}, {problem.arranged(problem.accuracy).layout.blocks.far_share():.0%}"


def pure(names):
    print("| mesh | ‖G‖₂ | η₂ | m = 2 | m = 3 | m = 4 | m = 5 |\n" + "|---" * 7 + "|")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    plots = dict(zip(PREDICTED, figure.subplots(1, 2, sharey=True), strict=True))
    for eta2, axes in plots.items():
        axes.semilogy(
            DEGREES, 1e-5 * PREDICTED[eta2] ** np.arange(4), "k--", label=f"predicted slope, {PREDICTED[eta2]:.2f}"
        )
        axes.set(title=f"η₂ = {eta2} (crosses: the paper)", xlabel="degree m", xticks=DEGREES)
    plots[1].set(ylabel="‖G − G̃‖₂")
    for name in names or ERRORS:
        mesh, wavenumber = problem(name)
        matrix = exact.dense(mesh, wavenumber, max(3e-9, min(ERRORS[name][0]) / NORMS[name][0] / 10))
        whole = f"{norm(matrix.dot, len(matrix)):.2e} ({NORMS[name][0]:.1e})"
        for eta2, published in zip(plots, ERRORS[name], strict=True):
            cells = [
                pure_error(mesh, wavenumber, matrix, {"degree": m, "eta1": 10, "eta2": eta2, "leaf_size": leaf})
                for m, leaf in zip(DEGREES, LEAF_SIZES, strict=True)
            ]
            print(
                f"| {name} | {whole} | {eta2} |",
                *(f"{text} ({theirs:.1e}) |" for (_, text), theirs in zip(cells, published, strict=True)),
                flush=True,
            )
            [line] = plots[eta2].semilogy(DEGREES, [error for error, _ in cells], "o-", label=name)
            plots[eta2].semilogy(DEGREES, published, "x", color=line.get_color())
            plots[eta2].legend()
            figure.savefig(tools.ROOT / "docs" / "convergence.png", dpi=90)


def default(names):
    print(
        "| mesh | N | ‖G‖₂ | converged | the paper's | its error | ours, spectral | ours, rows "
        "| GB, pure | GB | build, s | matvec, ms |"
    )
    print("|---" * 12 + "|")
    for name in names or NORMS:
        (mesh, wavenumber), (whole, error) = problem(name), NORMS[name]
        tolerance, size = error / whole, len(mesh.triangles)
        operator = dh2.build(mesh, wavenumber, tolerance=tolerance, device="cpu")
        x, rows = exact.random_vectors(size), np.random.default_rng(3).permutation(size)[:300]
        on_rows = exact.relative((operator @ x)[rows], exact.exact_rows(mesh, wavenumber, rows, x, tolerance / 30))
        spectral = ""
        if size <= DENSE_UP_TO:
            spectral = f"{exact.errors(operator, exact.dense(mesh, wavenumber, tolerance / 30), 20)[1]:.1e}"
        [converged] = svds(operator, 1, tol=1e-2, return_singular_vectors=False, rng=0)
        [matvec] = medians([functools.partial(operator.matvec, x)], 10)
        theirs = dh2.estimate(mesh, wavenumber, interpolation={"degree": 4, "eta2": 2})
        print(
            f"| {name} | {size:,} | {norm(operator.matvec, size):.2e} | {converged:.3e} | {whole:.1e} "
            f"| {tolerance:.1e} | {spectral} | {on_rows:.1e} | {theirs / 1e9:.1f} | {operator.nbytes / 1e9:.3f} "
            f"| {operator.build_seconds:.1f} | {1e3 * matvec:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    for part in (pure, default):
        if sys.argv[1:2] in ([], [part.__name__]):
            part(sys.argv[2:])
