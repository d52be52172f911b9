import gzip
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dh2
from tests.support import exact, held, meshes
from tests.support.servers import RAW, assert_problem, eventually, inline

MESH, REQUEST = dh2.shapes.sphere(4), {"operator": {"double_layer": 1, "single_layer": [0, -1]}}
NPY, X = {"Content-Type": "application/x-npy"}, exact.random_vectors(128, 3)


@pytest.fixture(scope="module")
def path(server):
    return server.build(MESH, 1.5, **REQUEST)


@pytest.fixture(scope="module")
def matrix():
    return exact.dense(MESH, 1.5, **REQUEST)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_the_record(server, path):
    record = server.http.get(path).json()
    assert (
        record.items()
        >= {
            "state": "ready",
            "progress": 1,
            "shape": [128, 128],
            "device": "cpu",
            "warnings": [],
            "error": None,
        }.items()
    )
    assert 0 < record["error_estimate"] < 1e-4
    assert record in server.http.get("/v1/operators").json()
    assert server.http.post("/v1/estimates", json=inline(MESH, 1.5, **REQUEST)).json()["bytes"] == pytest.approx(
        record["bytes"], rel=0.3
    )


@pytest.mark.parametrize("mode", ["normal", "transpose", "adjoint"])
@pytest.mark.parametrize(
    "x", [X[:, 0], X[:, :1], X, np.asfortranarray(X.real.astype(">f4"))], ids=["one", "column", "three", "real"]
)
def test_every_encoding(server, path, matrix, mode, x):
    expected = {"normal": matrix, "transpose": matrix.T, "adjoint": matrix.conj().T}[mode] @ x

    def post(dtype="complex128", **given):
        return server.http.post(f"{path}/matvec", params={"mode": mode, "dtype": dtype}, **given)

    as_json, as_npy = (
        post(json={"real": x.real.tolist(), "imag": x.imag.tolist()}).json(),
        post(content=npy(x), headers=NPY),
    )
    answers = [np.array(as_json["real"]) + 1j * np.array(as_json["imag"]), np.load(io.BytesIO(as_npy.content))]
    answers += [
        np.frombuffer(post(dtype, content=x.T.astype(dtype).tobytes(), headers=RAW).content, dtype).reshape(x.T.shape).T
        for dtype in ("complex128", "complex64")
    ]
    assert as_npy.headers["content-type"] == NPY["Content-Type"]
    for answer in answers:
        assert answer.shape == x.shape
        assert exact.relative(answer, expected) < 1e-4


def test_a_compressed_chunked_body(server, path):
    packed = gzip.compress(X.T.tobytes())
    response = server.http.post(
        f"{path}/matvec", content=iter([packed[:99], packed[99:]]), headers=RAW | {"Content-Encoding": "gzip"}
    )
    assert response.content == server.matvec(path, X.T).tobytes()


@pytest.mark.parametrize(
    ("given", "status", "words"),
    [
        ({"content": X[1:, 0].tobytes()}, 422, "wrong length"),
        ({"content": b""}, 422, "wrong length"),
        ({"content": np.where(np.arange(128) == 9, np.nan, 1j).tobytes()}, 422, "entry 9 is NaN"),
        ({"content": npy(X.T), "headers": NPY}, 422, "wrong length"),
        ({"content": npy(X).replace(b"(128, 3), }    ", b"(128, 99999), }"), "headers": NPY}, 422, "claims"),
        ({"content": npy(np.array([{}] * 128)), "headers": NPY}, 422, "numbers"),
        ({"content": b"\x93NUMPY\x01\x00\x04\x00{'a\n", "headers": NPY}, 400, "not an .npy"),
        ({"json": {"real": [1] * 128, "imag": [1]}}, 422, "differ in length"),
        ({"json": {"real": [None] * 128}}, 422, "finite"),
        ({"json": [1] * 128}, 422, "JSON object"),
        ({"content": b"1", "headers": {"Content-Type": "text/csv"}}, 415, "Content-Type"),
        ({"content": b"1", "headers": {"Content-Encoding": "gzip"}}, 400, "truncated"),
        ({"content": X.tobytes(), "params": {"mode": "inverse"}}, 422, "mode"),
        ({"content": X.tobytes(), "params": {"mod": "adjoint"}}, 422, "no query parameter 'mod'"),
        ({"content": np.ones((257, 128), complex).tobytes()}, 413, "256"),
        ({"content": npy(X * 1e100), "headers": NPY, "params": {"dtype": "complex64"}}, 422, "overflows"),
    ],
)
def test_bad_vectors(server, path, given, status, words):
    assert_problem(server.http.post(f"{path}/matvec", **given), status, words)


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"mesh": {"vertices": MESH.vertices.tolist(), "triangles": [[0, 1, 999]]}}, 422, "out of range"),
        ({"mesh": {"vertices": [[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], "triangles": [[0, 1, 2]]}}, 422, "Vertex 2"),
        ({"mesh": {"id": "../lock"}}, 404, "no mesh"),
        ({"mesh": {"triangles": [[0, 1, 2]]}}, 422, "vertices"),
        ({"wavenumber": [1, -1]}, 422, "sign convention"),
        ({"wavenumber": 1000}, 422, "largest wavenumber"),
        ({"wavenumber": None}, 422, "lacks the member wavenumber"),
        ({"tolerence": 1e-6}, 422, "unknown member 'tolerence'"),
        ({"space": "\ud800"}, 422, "one of p0, p1"),
        ({"operator": json.loads("[" * 20 + "]" * 20)}, 422, "nested"),
    ],
)
def test_bad_requests(server, change, status, words):
    assert_problem(server.http.post("/v1/operators", content=json.dumps(inline(MESH, 1) | change)), status, words)


def test_unknown_ids_routes_and_broken_json(server):
    for method, route in (
        ("GET", "operators/x"),
        ("DELETE", "operators/x"),
        ("POST", "operators/x/matvec"),
        ("GET", "meshes/x/arrays"),
        ("GET", "solves/x"),
    ):
        assert_problem(server.http.request(method, f"/v1/{route}"), 404, "id 'x'")
    assert_problem(server.http.get("/v2/%0d%0aforged"), 404, "openapi.json")
    assert_problem(server.http.put("/v1/operators"), 405)
    assert_problem(server.http.post("/v1/operators", content=b'{"mesh": '), 400, "not valid JSON")
    assert_problem(server.http.post("/v1/operators", content=b"[" * 100_000), 422, "nested")
    assert any(line["path"].endswith("forged") for line in server.events("request"))


def test_equal_requests_share_a_build_but_not_an_id(server):
    before, request = len(server.events("build started")), (meshes.arc(50), 2)
    first, second, x = (
        server.post(*request),
        server.build(*request, tolerance=1e-4, operator={"single_layer": 1}),
        exact.random_vectors(50),
    )
    product = server.matvec(first, x)
    assert server.http.delete(first).status_code == 204
    assert_problem(server.http.get(first), 404)
    assert np.array_equal(server.matvec(second, x), product)
    assert len(server.events("build started")) == before + 1


def test_a_build_shows_progress_blocks_nothing_and_is_cancelled_by_delete(server, path):
    slow = server.post(dh2.shapes.circle(100), held.WAVENUMBER)
    eventually(lambda: server.http.get(slow).json()["progress"] > 0)
    assert_problem(server.http.post(f"{slow}/matvec"), 409, "still building")
    assert server.http.get("/healthz").is_success
    server.matvec(path, X[:, 0])
    assert server.http.get(slow).json()["state"] == "building"
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(server.http.get, slow, params={"wait": 200})
        time.sleep(0.1)
        assert server.http.delete(slow).status_code == 204
        assert_problem(waiting.result(), 404)
    assert server.metric("dh2_queued_builds") == 0
    assert not list(server.data.glob("plans/.*"))


def test_waiting_matvecs_are_batched_and_a_delete_among_them_is_safe(server):
    mesh, x = dh2.shapes.circle(6000), exact.random_vectors(4, 6000)
    path, modes = server.build(mesh, held.BATCHED, operator="double_layer"), ["normal", "normal", "normal", "adjoint"]
    expected = [server.matvec(path, row, mode=mode).tobytes() for row, mode in zip(x, modes, strict=True)]
    vectors, products = (server.metric(f"dh2_batch_vectors_{part}") for part in ("sum", "count"))

    def call(n):
        if n == 150:
            server.http.delete(path)
        response = server.http.post(f"{path}/matvec", content=x[n % 4].tobytes(), params={"mode": modes[n % 4]})
        assert response.status_code == 404 or response.content == expected[n % 4]
        return response.status_code

    with ThreadPoolExecutor(16) as pool:
        first = pool.submit(server.matvec, path, x[0], mode="transpose")
        eventually(lambda: server.metric("dh2_waiting_matvecs"))
        assert set(pool.map(call, range(200))) == {200, 404}
        first.result()
    assert server.metric("dh2_batch_vectors_sum") - vectors > server.metric("dh2_batch_vectors_count") - products


def test_meshes(server, tmp_path):
    np.savez(tmp_path / "flipped.npz", vertices=1000 * MESH.vertices, triangles=MESH.triangles[:, [0, 2, 1]])
    name = '../../"x"\r\n.NPZ'
    response = server.http.post(
        "/v1/meshes", params={"name": name, "scale": 0.001}, content=(tmp_path / "flipped.npz").read_bytes()
    )
    record, place = response.json(), response.headers["Location"]
    assert (response.status_code, record["name"], record["vertex_count"], record["element_count"]) == (
        201,
        name,
        66,
        128,
    )
    assert record["report"]["changes"]["flipped_elements"] == 128
    assert record in server.http.get("/v1/meshes").json()
    arrays = server.http.get(f"{place}/arrays").json()
    assert arrays["triangles"] == MESH.triangles.tolist()
    np.testing.assert_allclose(arrays["vertices"], MESH.vertices)
    path = server.http.post("/v1/operators", json={"mesh": {"id": record["id"]}, "wavenumber": 1}).headers["Location"]
    assert server.http.delete(place).status_code == 204
    assert_problem(server.http.get(place), 404)
    server.settled(path)
    assert exact.relative(server.matvec(path, X[:, 0]), exact.dense(MESH, 1) @ X[:, 0]) < 1e-4
    assert_problem(
        server.http.post("/v1/meshes?name=a.ply", content=b"ply\nformat ascii 1.0\n" + b" " * 2_000_000),
        422,
        "truncated",
    )
    assert_problem(server.http.post("/v1/meshes", content=b"ply"), 422, "name")
