"""What `dh2 scatter` and `dh2 demo` share: one plane wave on a body, with its operator here or on a server."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from dh2 import Mesh, acoustics
from dh2._build.request import Request
from dh2.acoustics._equations import Product
from dh2_client import Client, ServerError


def solved(model: acoustics.Model, frequency: float, wave: acoustics.PlaneWave, url: str | None) -> acoustics.Result:
    with contextlib.ExitStack() as stack:

        def remote(mesh: Mesh, request: Request) -> Product:
            client = stack.enter_context(Client(url or ""))
            operator = stack.enter_context(client.build(mesh, progress=True, **request.as_json()))
            print(
                f"Built {operator.shape[0]} unknowns on {operator.device} in {operator.build_seconds:.1f} s: "
                f"{operator.nbytes / 2**20:.0f} MiB, measured error {operator.error_estimate:.1e}"
            )
            return lambda rows: operator.apply(rows.T).T

        def follow(_: int, residual: float) -> None:
            share = min(np.log(residual + 1e-300) / np.log(model.tolerance), 1)
            bar.set_description("Solving")
            bar.update(max(round(100 * share) - bar.n, 0))

        bar = stack.enter_context(
            tqdm(total=100, desc="Building", bar_format="{l_bar}{bar}| {elapsed}", disable=bool(url) or None)
        )
        model._setup.remote, model._setup.callback = remote if url else None, follow
        result = model.solve(frequency, wave)
    print(
        f"GMRES {'took' if result.converged else 'did not converge in'} {result.iterations} iterations"
        f"{' over HTTP' * bool(url)}; {result.seconds:.1f} s with the build"
    )
    return result


@contextlib.contextmanager
def own_server() -> Iterator[str]:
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
