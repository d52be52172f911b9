"""`dh2 scatter` and `dh2 demo`, step by step."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Never

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import gmres
from tqdm import tqdm

import dh2
from dh2._arrays import Array
from dh2._mesh.geometry import edge_lengths
from dh2._mesh.mesh import element_name
from dh2_client import Client, ServerError
from dh2_server.scattering import mie, picture, results
from dh2_server.scattering.formulation import AnyOperator, Scattering

_DEMO_SPHERE, _DEMO_WAVENUMBER, _DEMO_PIXELS = 48, 12.0, 300


def _bar(name: str) -> "tqdm[Never]":
    return tqdm(total=100, desc=name, bar_format="{l_bar}{bar}| {elapsed}{postfix}")


def _advance(bar: "tqdm[Never]", share: float) -> None:
    bar.update(max(round(100 * min(share, 1)) - bar.n, 0))


def _read(path: Path, scale: float) -> dh2.Mesh:
    mesh = dh2.read_mesh(path, scale=scale)
    changes = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in mesh.report["changes"].items() if count)
    print(f"{path.name}: {len(mesh.elements)} {element_name(mesh.dimension)}s" + (f" ({changes})" if changes else ""))
    for message in mesh.report["warnings"]:
        warnings.warn(message, stacklevel=1)
    return mesh


@contextlib.contextmanager
def _built(problem: Scattering, tolerance: float, url: str | None, device: str = "auto") -> Iterator[AnyOperator]:
    mesh = problem.mesh
    with contextlib.ExitStack() as stack:
        operator: AnyOperator
        if url:
            client = stack.enter_context(Client(url))
            operator = stack.enter_context(
                client.build(
                    mesh.vertices,
                    mesh.elements,
                    problem.wavenumber,
                    tolerance=tolerance,
                    progress=True,
                    **problem.request,
                )
            )
        else:
            with _bar("Building") as bar:
                operator = dh2.build(
                    mesh,
                    problem.wavenumber,
                    tolerance=tolerance,
                    device=device,
                    progress=lambda done: _advance(bar, done),
                    **problem.request,
                )
        print(
            f"Built {operator.shape[0]} unknowns at κ = {problem.wavenumber:.4g} "
            f"on {operator.device} in {operator.build_seconds:.1f} s: "
            f"{operator.nbytes / 2**20:.0f} MiB, measured error {operator.error_estimate:.1e}"
        )
        yield operator


def scatter(
    path: Path,
    scale: float,
    wavenumber: float,
    hard: bool,
    direction: list[float] | None,
    tolerance: float,
    url: str | None,
    device: str,
    output: Path,
    pixels: int,
) -> bool:
    """Returns whether the solve converged."""
    mesh = _read(path, scale)
    problem = Scattering.of(mesh, wavenumber, hard, np.array(direction or np.eye(mesh.dimension)[0]))
    output.mkdir(parents=True, exist_ok=True)
    with _built(problem, tolerance, url, device) as operator:
        began = time.perf_counter()
        with _bar("Solving") as bar:
            solution = operator.solve(
                problem.load(operator),
                callback=lambda _, residual: _advance(bar, np.log(residual + 1e-300) / np.log(tolerance)),
            )
        print(
            f"Solved in {solution.iterations} iterations and {time.perf_counter() - began:.1f} s, "
            f"to a residual of {solution.residual:.1e}"
        )
        results.write_surface(output / "surface.vtu", problem, solution.x)
        seen = results.view(problem, operator, solution.x, pixels)
    results.write_far_field(output / "far_field.csv", seen)
    picture.draw(
        output / "field.png", problem, seen, f"{path.name}, sound-{'hard' if hard else 'soft'}, κ = {wavenumber:.4g}"
    )
    print(f"Wrote surface.vtu, far_field.csv and field.png in {output}")
    return solution.converged


@contextlib.contextmanager
def _own_server() -> Iterator[str]:
    """On a free loopback port, with a data directory that goes when it does. Yields its URL."""
    with tempfile.TemporaryDirectory(prefix="dh2-demo-") as folder:
        log = Path(folder, "log")
        command = [
            sys.executable,
            "-P",
            "-m",
            "dh2_server",
            "serve",
            "--host",
            "127.0.0.1",
            "--port",
            "0",
            "--data-dir",
            f"{folder}/data",
        ]
        with log.open("w") as file, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=file) as server:
            try:
                while not (lines := [line for line in log.read_text().split("\n")[:-1] if '"listening"' in line]):
                    if server.poll() is not None:
                        raise ServerError(f"The demo's server did not start. {log.read_text().strip()[-500:]}")
                    time.sleep(0.05)
                started = json.loads(lines[0])
                print(f"Serving on {started['url']} with {started['engine']}")
                yield started["url"]
            finally:
                server.terminate()


def _solve_here(problem: Scattering, operator: AnyOperator) -> tuple[Array, bool]:
    """SciPy's GMRES in this process, as a user's own solver would run."""
    residuals: list[float] = []
    load, began = problem.load(operator), time.perf_counter()
    solution, failed = gmres(
        operator,
        load,
        rtol=1e-4,
        restart=200,
        maxiter=5,
        M=diags_array(1 / problem.measures()),
        callback=residuals.append,
        callback_type="pr_norm",
    )
    seconds = time.perf_counter() - began
    print(
        f"SciPy's GMRES {'did not converge in' if failed else 'took'} {len(residuals)} iterations over HTTP, "
        f"{seconds:.1f} s, {1000 * seconds / len(residuals):.0f} ms each"
    )
    return solution, not failed


def demo(path: Path | None, output: Path) -> bool:
    """Returns whether the solve converged."""
    mesh = _read(path, 1.0) if path else dh2.shapes.sphere(_DEMO_SPHERE)
    wavenumber = 0.99 * 2 * np.pi / 6 / edge_lengths(mesh.vertices[mesh.elements]).max() if path else _DEMO_WAVENUMBER
    problem = Scattering.of(mesh, wavenumber, False, np.eye(mesh.dimension)[0])
    with _own_server() as url:
        print("The first run compiles the kernels for this processor, which adds about a minute.", flush=True)
        with _built(problem, 1e-4, url) as operator:
            solution, converged = _solve_here(problem, operator)
            seen = results.view(problem, operator, solution, _DEMO_PIXELS)
    exact = None if path else mie.far_field(wavenumber, np.cos(seen.angles), hard=False)
    if exact is not None:
        print(
            "Far-field error against the Mie series: "
            f"{np.linalg.norm(seen.pattern - exact) / np.linalg.norm(exact):.1e} (from the flat triangles)"
        )
    picture.draw(
        output, problem, seen, f"{path.name if path else 'Unit sphere'}, sound-soft, κ = {wavenumber:.4g}", exact
    )
    print(f"Wrote {output}")
    return converged
