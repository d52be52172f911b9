"""What `dh2 scatter` and `dh2 demo` share: one plane wave on a body, with its operator here or on a server."""

import contextlib
import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dh2 import Mesh, acoustics
from dh2._hosting import Map, Request, follow_solves
from dh2_client import Client, ServerError

_SERVE = [sys.executable, "-P", "-m", "dh2_cli", "serve", "--host", "127.0.0.1", "--port", "0"]


def solved(model: acoustics.Model, frequency: float, wave: acoustics.PlaneWave, url: str | None) -> acoustics.Result:
    with contextlib.ExitStack() as stack:
        hidden = True if url else None  # a server's build has a bar of its own
        bar = stack.enter_context(
            tqdm(total=100, desc="Building", bar_format="{l_bar}{bar}| {elapsed}", disable=hidden)
        )

        def follow(_: int, residual: float) -> None:
            share = min(np.log(residual + 1e-300) / np.log(model.tolerance), 1)
            bar.set_description("Solving")
            bar.update(max(round(100 * share) - bar.n, 0))

        follow_solves(model, follow, functools.partial(_built_there, stack, url) if url else None)
        result = model.solve(frequency, wave)

    ending = "took" if result.converged else "did not converge in"
    where = " over HTTP" if url else ""
    print(f"GMRES {ending} {result.iterations} iterations{where}; {result.seconds:.1f} s with the build")
    return result


def _built_there(stack: contextlib.ExitStack, url: str, mesh: Mesh, request: Request) -> Map:
    """The server keeps it until the stack closes."""
    client = stack.enter_context(Client(url))
    operator = stack.enter_context(client.build(mesh, progress=True, **request.as_json()))
    print(
        f"Built {operator.shape[0]} unknowns on {operator.device} in {operator.build_seconds:.1f} s: "
        f"{operator.nbytes / 2**20:.0f} MiB, measured error {operator.error_estimate:.1e}"
    )
    return lambda rows: operator.apply(rows.T).T


@contextlib.contextmanager
def own_server() -> Iterator[str]:
    """On a free loopback port, with a data directory that goes when it does. Yields its URL."""
    with tempfile.TemporaryDirectory(prefix="dh2-demo-") as folder:
        log = Path(folder, "log")
        command = [*_SERVE, "--data-dir", f"{folder}/data"]
        with log.open("w") as file, subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=file) as server:
            try:
                started = _listening_event(server, log)
                print(f"Serving on {started['url']} with {started['engine']}")
                yield started["url"]
            finally:
                server.terminate()


def _listening_event(server: "subprocess.Popen[bytes]", log: Path) -> Any:
    """Wait for it."""
    while True:
        *whole_lines, _ = log.read_text().split("\n")
        for line in whole_lines:
            if '"listening"' in line:
                return json.loads(line)
        if server.poll() is not None:
            raise ServerError(f"The demo's server did not start. {log.read_text().strip()[-500:]}")
        time.sleep(0.05)
