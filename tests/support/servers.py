"""A real `dh2 serve` process on loopback."""

import json
import os
import signal
import subprocess
import sys
import time

import httpx
import numpy as np
import psutil

from dh2_client import Client
from tests.support.tools import ROOT, mpiexec

HELD = "tests.support.held"
RAW = {"Content-Type": "application/octet-stream"}


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.02)
    return found


def inline(mesh, wavenumber, **request):
    cells = "triangles" if mesh.dimension == 3 else "segments"
    return {
        "mesh": {"vertices": mesh.vertices.tolist(), cells: mesh.elements.tolist()},
        "wavenumber": wavenumber,
        **request,
    }


def assert_problem(response, status, *words):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json"), (
        response.text
    )
    assert response.json()["status"] == status
    assert all(word in response.json()["detail"] for word in words), response.text


class Server:
    def __init__(self, folder, *flags, module="dh2_server", environment=None, before=None, ranks=1):
        folder.mkdir(exist_ok=True)
        self.data, self.log, self.port = folder / "data", folder / "log", 0
        self._command = ["serve", "--data-dir", self.data, *flags]
        self.module, self.ranks = module, ranks
        if module in ("dh2_server", HELD) and "--device" not in flags:
            self._command += ["--device", "cpu"]
        self._options = {"env": os.environ | (environment or {}), "cwd": ROOT, "preexec_fn": before}
        self.start()
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=240, trust_env=False)

    def start(self):
        """On the port that it had before."""
        launcher = mpiexec(self.ranks) if self.ranks > 1 else []
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, sys.executable, "-m", self.module, *self._command, "--port", str(self.port)],
                stdin=subprocess.DEVNULL,
                stderr=log,
                **self._options,
            )
        eventually(lambda: self.events("listening") or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.port = int(self.events("listening")[0]["url"].rpartition(":")[2])

    def events(self, name):
        lines = [json.loads(line) for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"] == name]

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status, once its own children have ended too."""
        if self.process.poll() is None:
            children = psutil.Process(self.process.pid).children(recursive=True)
            self.process.send_signal(how)
            self.process.wait(60)
            eventually(lambda: not any(map(_alive, children)))
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        try:
            self.stop()
        finally:
            self.process.kill()

    def client(self, **options):
        return Client(self.url, **options)

    def post(self, mesh, wavenumber, **request):
        response = self.http.post("/v1/operators", json=inline(mesh, wavenumber, **request))
        assert response.status_code == 202, response.text
        return response.headers["Location"]

    def settled(self, path):
        return self.http.get(path, params={"wait": 200}).json()

    def build(self, mesh, wavenumber, **request):
        path = self.post(mesh, wavenumber, **request)
        assert self.settled(path)["state"] == "ready", self.settled(path)
        return path

    def matvec(self, path, x, **query):
        response = self.http.post(f"{path}/matvec", content=x.tobytes(), headers=RAW, params=query)
        assert response.status_code == 200, response.text
        return np.frombuffer(response.content, complex).reshape(x.shape)

    def metric(self, name):
        return sum(
            float(line.split()[-1])
            for line in self.http.get("/metrics").text.splitlines()
            if line.startswith(f"{name} ")
        )


def _alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
