import contextlib
import http.client
import io
import json
from urllib.parse import urlencode

import numpy as np
import pytest

import dh2
from tests.support import exact, held, meshes
from tests.support.servers import RAW, assert_problem, eventually

MESH, B = meshes.arc(300), exact.random_vectors(2, 300)
ENDLESS = {"max_iterations": held.ITERATIONS}


@pytest.fixture(scope="module")
def path(server):
    return server.build(MESH, 30, tolerance=1e-7)


def test_the_solution_comes_in_the_requests_encoding_with_its_record(server, path):
    expected = np.linalg.solve(exact.dense(MESH, 30, 1e-9), B.T)
    response = server.http.post(f"{path}/solve", content=B.tobytes(), params={"restart": 300})
    x, record = np.frombuffer(response.content, complex).reshape(2, 300), json.loads(response.headers["DH2-Solve"])
    assert exact.relative(x.T, expected) < 1e-5
    assert (record["converged"], record["warnings"], record["iterations"]) == (
        True,
        [],
        max(record["each"]["iterations"]),
    )
    assert record["each"]["residual"][1] == pytest.approx(exact.relative(server.matvec(path, x[1]), B[1]), rel=1e-3)
    answer = server.http.post(
        f"{path}/solve", json={"real": B[0].real.tolist()}, params={"max_iterations": 2, "rtol": 1e-12}
    ).json()
    assert (answer["converged"], answer["iterations"], len(answer["real"])) == (False, 2, 300)
    assert ["far below" in answer["warnings"][0], "did not converge" in answer["warnings"][1]] == [True, True]
    assert_problem(server.http.post(f"{path}/solve", content=B.tobytes(), params={"restart": 0}), 422, "restart")


def test_a_long_solve_is_followed_lets_matvecs_through_and_is_cancelled(server, path):
    b = B[0]
    solve = server.http.post(f"{path}/solve", content=b.tobytes(), params=ENDLESS | {"background": True}).headers[
        "Location"
    ]
    eventually(lambda: server.http.get(solve).json()["iterations"] > 3)
    server.matvec(path, b)
    record = server.http.get(solve, params={"wait": 0.05}).json()
    assert (record["state"], record["residual"] < 1) == ("running", True)
    assert_problem(server.http.get(f"{solve}/solution"), 409, "still running")
    assert server.http.delete(solve).status_code == 204
    eventually(lambda: server.metric("dh2_running_solves") == 0)


def test_a_caller_who_leaves_cancels_the_solve(server, path):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port)) as caller:
        caller.request("POST", f"{path}/solve?{urlencode(ENDLESS)}", B[0].tobytes(), RAW)
        eventually(lambda: server.metric("dh2_running_solves") == 1)
    eventually(lambda: server.metric("dh2_running_solves") == 0)


def test_fields_agree_with_the_library(server, path):
    local, places, density = (
        dh2.build(MESH, 30, tolerance=1e-7),
        [[3, 1], [0, -2]],
        {"real": B[0].real.tolist(), "imag": B[0].imag.tolist()},
    )
    for route, body, expected in [
        ("plane-wave", {"direction": places, "derivative": True}, local.plane_wave(places, derivative=True)),
        ("point-source", {"position": places[0]}, local.point_source(places[0])),
        ("potential", {"points": places, "double_layer": density}, local.potential(places, double_layer=B[0])),
        ("far-field", {"directions": places, "single_layer": density}, local.far_field(places, single_layer=B[0])),
    ]:
        answer = server.http.post(f"{path}/{route}", json=body).json()
        assert np.array_equal(np.array(answer["real"]) + 1j * np.array(answer["imag"]), expected)
        assert np.array_equal(
            np.load(
                io.BytesIO(
                    server.http.post(f"{path}/{route}", json=body, headers={"Accept": "application/x-npy"}).content
                )
            ),
            expected,
        )
    assert_problem(server.http.post(f"{path}/plane-wave", json={"direction": [[1, 0]] * 257}), 413, "256")
    assert_problem(server.http.post(f"{path}/potential", json={"points": places}), 422, "density")
