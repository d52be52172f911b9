"""Cost an unknown from 8,192 to 2,097,152 triangles:  python -m benchmarks.growth

Each size has a fresh process, whose peak is its resident memory at its highest, Python's included.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dh2
from benchmarks.measure import fastest, use_threads
from tests.support import exact, tools


def measure(n):
    use_threads(2)
    dh2.build(dh2.shapes.sphere(12), 3, device="cpu")  # loads the compiled code
    operator, size = dh2.build(dh2.shapes.sphere(n), n / 4, device="cpu"), 8 * n * n
    x = exact.random_vectors(size)
    [matvec] = fastest([lambda: operator @ x], 4 if n > 200 else 20)
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return size, operator.build_seconds, matvec, operator.nbytes, peak, operator.error_estimate


def main():
    print(
        "\n| triangles | κ | build, s | matvec, ms | KiB an unknown | size, GB | peak, GB | error |\n"
        + "|---" * 8
        + "|"
    )
    table = []
    for n in (32, 64, 128, 256, 512):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            table.append(pool.submit(measure, n).result())
        size, build, matvec, held, peak, error = table[-1]
        print(
            f"| {size:,} | {n // 4} | {build:.1f} | {1e3 * matvec:.0f} | {held / size / 1024:.2f} "
            f"| {held / 1e9:.2f} | {peak / 1e9:.2f} | {error:.1e} |",
            flush=True,
        )
    table, figure = np.array(table), Figure(figsize=(6, 3.8), layout="constrained")
    each, axes = table[:, 1:4] / table[:, :1], figure.add_subplot()
    axes.semilogx(table[:, 0], each / each[2], "o-", label=["build time", "matvec time", "bytes"])
    axes.set(xlabel="triangles", ylabel="an unknown, over that at 131,072", ylim=(0, None))
    axes.legend()
    figure.savefig(tools.ROOT / "docs" / "growth.png", dpi=90)


if __name__ == "__main__":
    main()
