import copy
import pickle
import signal
import socket
import time

import httpx
import numpy as np
import psutil
import pytest
from scipy.sparse.linalg import LinearOperator, gmres

import dh2
from dh2_client import Client, ServerError
from tests.support import exact, meshes, tools
from tests.support.servers import Server, inline

MESH, REQUEST = (
    dh2.shapes.sphere(6),
    {"operator": {"identity": 0.5, "double_layer": np.float32(1), "single_layer": -2j}},
)


def test_the_remote_operator(server, capsys):
    matrix, x = exact.dense(MESH, 2 + 0.1j, **REQUEST), exact.random_vectors(288, 300)
    with server.client() as client:
        with client.build(MESH.vertices, MESH.triangles, wavenumber=2 + 0.1j, progress=True, **REQUEST) as operator:
            assert "100%" in capsys.readouterr().err
            assert isinstance(operator, LinearOperator)
            assert operator.nbytes == pytest.approx(
                client.estimate(MESH.vertices, MESH.triangles, 2 + 0.1j, **REQUEST), rel=0.3
            )
            for found, expected in (
                (operator @ x, matrix @ x),
                (operator.T @ x[:, 0], matrix.T @ x[:, 0]),
                (operator.H @ x[:, :1], matrix.conj().T @ x[:, :1]),
            ):
                assert found.shape == expected.shape
                assert exact.relative(found, expected) < 1e-4
            solution = client.operator(operator.id).solve(matrix @ x[:, :2])
            assert (solution.converged, solution.iterations.shape) == (True, (2,))
            assert exact.relative(solution.x, x[:, :2]) < 1e-3
        assert operator.id not in [record["id"] for record in client.operators()]


def test_errors_carry_the_servers_message(server):
    with server.client() as client:
        with pytest.raises(ServerError, match="seem to start at 1") as caught:
            client.build(MESH.vertices, MESH.triangles + 1, 1)
        assert caught.value.status == 422
        with pytest.warns(UserWarning, match="elements a wavelength"):
            operator = client.build(MESH.vertices, MESH.triangles, 4)
        with pytest.raises(ValueError, match="wrong length"):
            operator.apply(np.ones(2 * 288))
        with pytest.raises(ServerError, match="NaN"):
            operator @ np.full(288, np.nan)


def test_no_server_is_said_at_once():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(ServerError, match="Cannot reach"):
            Client(f"127.0.0.1:{taken.getsockname()[1]}", patience=1e6).operators()


@pytest.mark.slow
def test_it_outlasts_a_pause_and_a_restart_in_the_middle_of_gmres(tmp_path):
    mesh, x, steps = meshes.arc(100), exact.random_vectors(100), []
    with Server(tmp_path) as server, server.client() as client:
        operator = client.build(mesh.vertices, mesh.segments, 10, tolerance=1e-7)

        def disturb(_):
            steps.append(
                {
                    each.laddr.port
                    for each in psutil.Process().net_connections()
                    if each.raddr and each.raddr.port == server.port
                }
            )
            if len(steps) == 2:
                time.sleep(6)  # both uvicorn's and httpx's own limits are 5 seconds
            if len(steps) == 5:
                server.stop(signal.SIGKILL)
                server.start()

        found, failed = gmres(
            operator, exact.dense(mesh, 10) @ x, rtol=1e-8, restart=100, callback=disturb, callback_type="pr_norm"
        )
    assert not failed
    assert exact.relative(found, x) < 1e-4
    assert [len(set.union(*steps[:count])) for count in (5, len(steps))] == [1, 2]


def test_a_rectangular_operator_over_http(server):
    mesh, request = dh2.shapes.sphere(3), {"operator": "double_layer", "space": ("p1", "p0")}
    local, x, y = dh2.build(mesh, 1, device="cpu", **request), exact.random_vectors(72, 2), exact.random_vectors(38)
    assert server.http.post("/v1/estimates", json=inline(mesh, 1, **request)).json()["shape"] == [38, 72]
    with server.client() as client, client.build(mesh.vertices, mesh.triangles, 1, **request) as remote:
        assert (remote.shape, remote.record["request"]["space"]) == ((38, 72), ["p1", "p0"])
        assert np.array_equal(remote @ x, local @ x)
        assert np.array_equal(remote.H @ y, local.H @ y)
        assert np.array_equal(remote.plane_wave([1, 0, 0]), local.plane_wave([1, 0, 0]))
        with pytest.raises(ServerError, match="square"):
            remote.solve(x)


def test_parts_come_back_and_an_upload_reads_no_other_file(server, tmp_path):
    cases = tools.ROOT / "tests" / "mesh" / "cases"
    local = dh2.read_mesh(cases / "gmsh-overlapping-groups.msh")
    (tmp_path / "a.bdf").write_text(f"INCLUDE '{cases / 'nastran-pids.bdf'}'\n")
    with server.client() as client:
        record = client.upload_mesh(cases / "gmsh-overlapping-groups.msh")
        assert record["parts"] == {"all": 90, "driver": 20, "lining": 18}
        assert dh2.Mesh(**client.mesh_arrays(record["id"])).parts == local.parts
        for path in (tmp_path / "a.bdf", cases / "numcalc" / "Nodes.txt"):
            with pytest.raises(ServerError, match="refers to another file"):
                client.upload_mesh(path)
    assert len(dh2.read_mesh(tmp_path / "a.bdf").triangles) == 56


def test_several_densities_and_the_laplacian_through_the_client(server):
    local, x = dh2.build(MESH, 2, space="p1"), exact.random_vectors(146, 2)
    with server.client() as client, client.build(MESH.vertices, MESH.triangles, 2, space="p1") as remote:
        for points in ([3, 0, 0], [[3, 0, 0], [0, 2, 1], [1, 1, 1]]):
            np.testing.assert_allclose(
                remote.potential(points, single_layer=x), local.potential(points, single_layer=x), strict=True
            )
            np.testing.assert_allclose(
                remote.far_field(points, double_layer=x), local.far_field(points, double_layer=x), strict=True
            )
        assert (
            remote.solve(x[:, 0], preconditioner="laplacian").iterations
            == local.solve(x[:, 0], preconditioner="laplacian").iterations
        )
        assert np.array_equal(x.T @ remote, x.T @ local)


def test_a_client_is_pickled_and_never_shows_its_key(server):
    with server.client() as client:
        assert pickle.loads(pickle.dumps(client)).meshes() == copy.deepcopy(client).meshes() == client.meshes()
    assert server.client(api_key="sesame\n").operators() is not None
    with pytest.raises(ValueError, match="line break") as caught:
        server.client(api_key="ses\name")
    assert "ses" not in str(caught.value)


def test_a_lost_answer_makes_nothing_twice(server, monkeypatch):
    request, lost = httpx.Client.request, set()

    def losing(http, **given):
        response, key = request(http, **given), given["headers"].get("Idempotency-Key")
        if key and key not in lost:
            lost.add(key)
            raise httpx.ReadError("lost")
        return response

    with server.client() as client:
        before = len(client.operators()), len(client.meshes()), len(server.http.get("/v1/solves").json())
        with monkeypatch.context() as patch:
            patch.setattr(
                httpx.Client, "request", lambda http, *a, **k: request(http, *a, **k) if a else losing(http, **k)
            )
            client.build(meshes.arc(30), 1.5).solve(np.ones(30))
            client.upload_mesh(tools.ROOT / "tests" / "mesh" / "cases" / "obj-groups.obj")
        after = len(client.operators()), len(client.meshes()), len(server.http.get("/v1/solves").json())
    assert (len(lost), np.subtract(after, before).tolist()) == (3, [1, 1, 0])


@pytest.mark.slow
def test_a_frozen_server_times_out_and_does_not_hold_ctrl_c(tmp_path):
    with Server(tmp_path) as server, server.client(patience=1e6, timeout=None) as patient:
        operator = patient.build(meshes.arc(30), 1)
        server.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(ServerError, match="timed out"):
                server.client(timeout=0.2, patience=1e6).operators()
            with pytest.raises(KeyboardInterrupt), operator:
                raise KeyboardInterrupt
        finally:
            server.process.send_signal(signal.SIGCONT)
