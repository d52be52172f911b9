"""Callers who share a server do not wait on each other, and it can be left running."""

import json
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import dh2
from dh2._assembly import pattern
from dh2._solving import host_maps
from dh2._solving.gmres import Settings
from dh2._storage import container
from tests.server.test_commands import run, saved
from tests.support import exact, held, meshes, tools
from tests.support.servers import HELD, Server, assert_problem, eventually, inline

MESH, X = meshes.arc(500), exact.random_vectors(500)


@pytest.mark.slow
def test_an_idempotency_key_holds_through_a_kill(tmp_path):
    def post(wavenumber):
        return server.http.post("/v1/operators", json=inline(MESH, wavenumber), headers={"Idempotency-Key": "a"})

    with Server(tmp_path) as server, ThreadPoolExecutor(4) as pool:
        [name] = {each.json()["id"] for each in pool.map(post, [50] * 4)}
        server.stop(signal.SIGKILL)
        server.start()
        assert post(50).json()["id"] == name
        assert_problem(post(51), 422, "another request")
        assert len(server.http.get("/v1/operators").json()) == 1


def test_files_of_a_later_format_are_left_alone(tmp_path):
    with Server(tmp_path) as server:
        paths = [server.build(MESH, 50 + n) for n in range(2)]
        product, mesh = server.matvec(paths[0], X), server.client().upload_mesh(tmp_path / saved(tmp_path, MESH))
        server.stop()
        keys = [next(server.data.glob(f"operators/{path.split('/')[-1]}-*")).name[25:] for path in paths]
        (stray := server.data / "plans" / f"{'0' * 40}.dh2").write_bytes((server.data / "plans" / keys[0]).read_bytes())
        later = [
            server.data / "plans" / keys[0],
            server.data / "requests" / keys[1],
            stray,
            *server.data.glob("meshes/*"),
        ]
        for path in later:
            path.write_bytes(path.read_bytes()[:8] + bytes([container.FORMAT + 1]) + path.read_bytes()[9:])
        (server.data / ".left.partial").touch()
        before = [path.read_bytes() for path in later]
        server.start()
        assert np.array_equal(server.matvec(paths[0], X), product)
        assert "Upgrade dh2" in server.settled(paths[1])["error"]
        assert_problem(server.http.post("/v1/operators", json=inline(MESH, 51)), 422, "Upgrade dh2")
        assert_problem(server.http.delete(f"/v1/meshes/{mesh['id']}"), 422, "Upgrade dh2")
        assert [server.http.delete(path).status_code for path in paths] == [204, 204]
    assert ([path.read_bytes() for path in later], list(server.data.glob(".*"))) == (before, [])


def test_solves_under_a_tight_limit_take_turns(tmp_path):
    """There is room for both operators or for one with its solve: each that kept its operator would wait for ever."""
    size = dh2.build(MESH, 50).nbytes
    restart = size // X.nbytes
    limit = size + Settings(1e-2, restart, 1000).workspace_bytes(500, 1) + size // 10
    with Server(tmp_path, "--memory-limit", str(limit)) as server, ThreadPoolExecutor(6) as pool:
        routes = [f"{server.build(MESH, 50 + n / 100)}/solve?rtol=0.01&restart={restart}" for n in range(2)]
        answers = list(pool.map(lambda route: server.http.post(route, content=X.tobytes()), routes * 3))
        assert [each.status_code for each in answers] == [200] * 6
        assert server.metric("dh2_memory_bytes") <= limit


@pytest.mark.slow
def test_fields_keep_to_the_limit_stop_with_their_caller_and_let_loads_pass(tmp_path):
    with Server(tmp_path, "--memory-limit", "200MiB", module=HELD) as server:
        path, density = server.build(MESH, 50), {"single_layer": {"real": [1] * 500}}
        idle, many = server.metric("dh2_memory_bytes"), {"points": [[2, 2]] * 200_000, **density}
        assert_problem(server.http.post(f"{path}/potential", json=many), 413, "memory limit")
        body = json.dumps({"points": [held.POINT] * 60_000, **density})
        head = f"POST {path}/potential HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
        callers = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(3)]
        for each in callers:
            each.sendall(f"{head}\r\n\r\n{body}".encode())
        eventually(lambda: len(server.events("field held")) == 2)
        assert server.metric("dh2_memory_bytes") > idle + (64 << 20)
        assert server.http.post(f"{path}/plane-wave", json={"direction": [1, 0]}).is_success
        for each in callers:
            each.close()
        eventually(lambda: sum(line["status"] == 499 for line in server.events("request")) == 3)
        assert server.metric("dh2_memory_bytes") == idle


def test_a_small_build_passes_a_long_one(server):
    long, waiting, last = (server.post(dh2.shapes.sphere(n), held.WAVENUMBER) for n in (10, 9, 11))
    try:
        server.build(meshes.arc(40), 2.5)
        records = [server.http.get(path).json() for path in (long, waiting, last)]
        assert [(each["state"], each["queue_position"]) for each in records] == [("building", n) for n in (None, 1, 2)]
        server.http.delete(waiting)
        assert server.http.get(last).json()["queue_position"] == 1
    finally:
        for path in (last, long):
            server.http.delete(path)


@pytest.mark.slow
def test_the_disk_limit_drops_the_least_recently_used_plan(tmp_path):
    dh2.save(operator := dh2.build(MESH, 50), tmp_path / "one.dh2")
    limits = int(2.5 * (tmp_path / "one.dh2").stat().st_size), int(1.5 * operator.nbytes)
    with Server(tmp_path, "--disk-limit", str(limits[0]), "--memory-limit", str(limits[1])) as server:
        paths = [server.build(MESH, 50 + n / 100) for n in range(2)]
        products = [server.matvec(path, X) for path in paths[::-1]][::-1]
        plans = set(server.data.glob("plans/*"))
        paths.append(server.build(MESH, 50.02))
        [dropped] = plans - set(server.data.glob("plans/*"))
        assert list(server.data.glob(f"operators/{paths[1].split('/')[-1]}-{dropped.name}"))
        server.stop()
        server.start()
        assert [server.http.get(path).json()["state"] for path in paths] == ["ready"] * 3
        assert all(np.array_equal(server.matvec(*each), y) for *each, y in zip(paths, [X] * 2, products, strict=False))
        assert len(server.events("build started")) == 1
        assert sum(each.stat().st_size for each in server.data.glob("plans/*")) <= limits[0]
        assert len(list(server.data.glob("requests/*"))) == 3


@pytest.mark.slow
def test_labels_times_expiry_and_the_commands(tmp_path):
    with Server(tmp_path) as server, server.client() as client:
        kept, brief = client.build(MESH, 50, label="a\x1b[2J <b>"), server.post(MESH, 50, expires_in=0.5)
        mesh = client.upload_mesh(tmp_path / saved(tmp_path, MESH), label="arc", expires_in=1e6)
        assert (datetime.fromisoformat(mesh["expires"]) - datetime.fromisoformat(mesh["created"])).days == 11
        kept @ X
        eventually(lambda: server.http.get(brief).status_code == 404)
        [record] = client.operators()
        assert (record["last_used"] > record["created"], record["expires"]) == (True, None)
        server.stop()
        server.start()
        assert client.operators() == [record | {"resident": False}]
        listing = run(tmp_path, "list", "--url", server.url)
        assert [word in listing for word in (kept.id, mesh["id"], "a [2J <b>", "\x1b")] == [True, True, True, False]
        assert "nothing with the id" in run(tmp_path, "delete", kept.id, "nope", "--url", server.url, status=1)
        run(tmp_path, "delete", kept.id, mesh["id"], "--url", server.url)
        assert client.operators() + client.meshes() == []
        for wish in ({"label": 3}, {"label": "x" * 201}, {"expires_in": -1}):
            assert_problem(server.http.post("/v1/operators", json=inline(MESH, 50, **wish)), 422, *wish)


def test_head_and_an_offer_of_http2(server):
    head, get = (server.http.request(method, "/openapi.json") for method in ("HEAD", "GET"))
    assert (head.status_code, head.content, head.headers["content-length"]) == (200, b"", str(len(get.content)))
    assert "/v1/studies/{id}/cancel" in (docs := server.http.get("/docs").text)
    assert "http" not in docs.replace("http-", "")
    tools.program("curl")
    path, command = server.build(MESH, 50), ["curl", "-sS", "--noproxy", "*", "--http2", "--data-binary", "@-"]
    command += ["-H", "Content-Type: application/octet-stream", f"{server.url}{path}/matvec"]
    for chunked in ([], ["-H", "Transfer-Encoding: chunked"]):
        assert subprocess.check_output(command + chunked, input=X.tobytes()) == server.matvec(path, X).tobytes()


@pytest.mark.slow
def test_compiling_is_told_and_is_done_outside_the_server(tmp_path):
    """All kernels but a few small ones come from the usual cache."""
    dh2.build(MESH, 50)
    usual, cache = Path(host_maps._iterate._cache.cache_path).parent, tmp_path / "cache" / "kernels"
    cache.mkdir(parents=True)
    for folder in usual.iterdir():
        if not folder.name.startswith((pattern.__name__, "dh2._assembly.moments")):
            (cache / folder.name).symlink_to(folder)
    with Server(tmp_path, environment={"NUMBA_CACHE_DIR": str(cache.parent)}) as server:
        path = server.post(MESH, 50)
        assert len(server.events("compiling")) == len(list(cache.glob(f"{pattern.__name__}-*"))) == 1
        eventually(lambda: any("key" in line for line in server.events("compiling")))
        assert (server.settled(path)["state"], server.settled(path)["compiling"]) == ("ready", False)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has nameless files")
def test_a_kill_while_saving_leaves_nothing(tmp_path):
    script = "import os, dh2; os.fsync = lambda _: os._exit(9); dh2.save(dh2.build(dh2.shapes.circle(9), 1), 'a.dh2')"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 9
    assert list(tmp_path.iterdir()) == []
