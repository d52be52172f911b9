"""`benchmarks.endurance` has the longer runs."""

import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dh2
from tests.support import exact, held, meshes
from tests.support.servers import HELD, Server, assert_problem, eventually, inline

MESH, X = meshes.arc(500), exact.random_vectors(500)


def test_a_kill_and_damage_lose_nothing(tmp_path):
    np.savez(tmp_path / "arc.npz", vertices=MESH.vertices, segments=MESH.segments)
    with Server(tmp_path, module=HELD) as server:
        mesh = server.client().upload_mesh(tmp_path / "arc.npz")
        paths = [server.build(MESH, 50 + n) for n in range(5)]
        products = [server.matvec(path, X) for path in paths]
        server.http.delete(paths.pop())
        plans = sorted(server.data.glob("plans/*"), key=os.path.getmtime)
        interrupted = server.post(dh2.shapes.sphere(6), held.WAVENUMBER)
        eventually(lambda: server.http.get(interrupted).json()["progress"] > 0)
        server.stop(signal.SIGKILL)

        plans[0].unlink()
        plans[1].write_bytes(plans[1].read_bytes()[:-9] + b"scribbled")
        (server.data / "requests" / plans[2].name).write_bytes(b"scribbled")
        (server.data / "plans" / ".left.partial").touch()
        server.module = "dh2_server"
        server.start()
        assert [record["id"] for record in server.http.get("/v1/operators").json()] == [
            path.split("/")[-1] for path in [*paths, interrupted]
        ]
        assert all(
            np.array_equal(server.matvec(path, X), product) for path, product in zip(paths, products, strict=False)
        )
        assert server.settled(interrupted)["state"] == "ready"
        assert len(server.events("build started")) == 3
        assert server.http.get("/v1/meshes").json() == [mesh]
        assert np.array_equal(dh2.load(plans[3], device="cpu") @ X, products[3])
        assert not list(server.data.glob("*/.*"))


@pytest.mark.slow
def test_a_killed_worker_fails_only_its_own_build_and_sigterm_drains(tmp_path):
    with Server(tmp_path, module=HELD) as server, ThreadPoolExecutor(1) as pool:
        doomed, other = server.post(MESH, held.WAVENUMBER), server.post(MESH, 50)
        os.kill(eventually(lambda: server.events("build started"))[0]["worker"], signal.SIGKILL)
        assert "killed by signal 9" in server.settled(doomed)["error"]
        assert_problem(server.http.post(f"{doomed}/matvec"), 409, "failed")
        assert server.settled(other)["state"] == "ready"

        second = subprocess.run(
            [sys.executable, "-m", "dh2_server", "serve", "--port", "0"],
            env=os.environ | {"DH2_DATA_DIR": str(server.data), "DH2_DEVICE": "cpu"},
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        assert (second.returncode, "in use by another dh2 server" in second.stderr) == (1, True)

        def slowly():
            yield X[:100].tobytes()
            eventually(lambda: server.events("draining"))
            yield X[100:].tobytes()

        expected = server.matvec(other, X)
        assert server.http.get(server.post(MESH, held.WAVENUMBER)).json()["state"] == "building"
        in_flight = pool.submit(server.http.post, f"{other}/matvec", content=slowly())
        eventually(lambda: server.metric("dh2_waiting_matvecs"))
        assert server.stop() == 0
        assert in_flight.result().content == expected.tobytes()


def test_a_full_disk_is_a_clear_error(tmp_path):
    """A limit on the size of files stands in for one."""
    dh2.build(MESH, 50)  # so that the worker has nothing to compile and cache
    with Server(tmp_path, before=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))) as server:
        assert_problem(server.http.post("/v1/operators", json=inline(meshes.arc(4000), 50)), 507, "disk is full")
        assert server.http.get("/v1/operators").json() == []
        assert "disk is full" in server.settled(server.post(MESH, 50))["error"]
        server.build(meshes.arc(20), 1)
        assert not list(server.data.glob("*/.*"))
