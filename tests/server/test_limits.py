import gzip
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from hypothesis import given, strategies

import dh2
from dh2_server.http import json_text
from dh2_server.problems import ProblemError
from dh2_server.settings import parse_size
from tests.support import exact, meshes
from tests.support.servers import Server, assert_problem, eventually, inline

MESH, X = meshes.arc(1000), exact.random_vectors(1000)


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    """With room for two of the operators on MESH, and not three."""
    limits = {"DH2_MEMORY_LIMIT": str(int(2.5 * dh2.build(MESH, 100).nbytes)), "DH2_MAX_BODY": "4MiB"}
    with Server(
        tmp_path_factory.mktemp("tight"), "--max-queued-builds", "2", "--max-waiting-matvecs", "2", environment=limits
    ) as server:
        server.paths = [server.build(MESH, 100 + n / 10) for n in range(3)]
        yield server


def test_the_least_recently_used_leaves_memory_and_comes_back(tight):
    first = tight.matvec(tight.paths[0], X)
    for used, resident in (
        (1, [True, True, False]),
        (0, [True, True, False]),
        (2, [True, False, True]),
        (1, [False, True, True]),
    ):
        tight.matvec(tight.paths[used], X)
        assert [tight.http.get(path).json()["resident"] for path in tight.paths] == resident
        assert 0 < tight.metric("dh2_memory_bytes") <= tight.metric("dh2_memory_limit_bytes")
    assert np.array_equal(tight.matvec(tight.paths[0], X), first)


def test_what_cannot_fit_is_refused_before_it_starts(tight):
    request = inline(dh2.shapes.sphere(24), 5)
    estimate = tight.http.post("/v1/estimates", json=request).json()
    assert not estimate["fits"]
    assert_problem(tight.http.post("/v1/operators", json=request), 422, str(estimate["bytes"]), "Loosen the tolerance")
    assert_problem(tight.http.post(f"{tight.paths[0]}/solve?restart=1000", content=X.tobytes()), 422, "Lower restart")


def test_large_bodies_are_refused_and_memory_does_not_grow(tight):
    before, piece = psutil.Process(tight.process.pid).memory_info().rss, b" " * (1 << 20)
    bomb = gzip.compress(piece * 200, 1)
    for route in ("/v1/operators", "/v1/meshes?name=a.obj", f"{tight.paths[0]}/matvec"):
        assert_problem(tight.http.post(route, content=piece * 5), 413, "too large")
        assert_problem(tight.http.post(route, content=iter([piece] * 100)), 413, "too large")
        assert_problem(tight.http.post(route, content=bomb, headers={"Content-Encoding": "gzip"}), 413, "decompressed")
    assert psutil.Process(tight.process.pid).memory_info().rss < before + (40 << 20)


def test_the_queue_of_builds(tight):
    """A stopped worker holds the queue still."""
    worker = psutil.Process(tight.events("build started")[-1]["worker"])
    worker.suspend()
    try:
        queued = [tight.post(meshes.arc(20), k) for k in (1, 2, 1)]
        refused = tight.http.post("/v1/operators", json=inline(meshes.arc(20), 3))
    finally:
        worker.resume()
    assert_problem(refused, 429, "queued")
    assert int(refused.headers["Retry-After"]) > 0
    assert [tight.settled(path)["state"] for path in queued] == ["ready"] * 3


def test_waiting_matvecs_and_a_client_that_honours_retry_after(tight):
    release, route = threading.Event(), f"{tight.paths[0]}/matvec"

    def held():
        yield X[:1].tobytes()
        release.wait(60)
        yield X[1:].tobytes()

    with ThreadPoolExecutor(3) as pool, tight.client() as client:
        operator, calls = (
            client.operator(tight.paths[0].split("/")[-1]),
            [pool.submit(tight.http.post, route, content=held()) for _ in range(2)],
        )
        eventually(lambda: tight.metric("dh2_waiting_matvecs") == 2)
        refused, patient = tight.http.post(route, content=X.tobytes()), pool.submit(operator.matvec, X)
        eventually(
            lambda: sum(line["status"] == 429 and line["path"] == route for line in tight.events("request")) >= 2
        )
        release.set()
        assert_problem(refused, 429, "waiting matvecs")
        assert [call.result().content for call in calls] == [patient.result().tobytes()] * 2


@given(strategies.integers(0, 99), strategies.sampled_from([None, 1]), strategies.integers(1, 60))
def test_json_parsed_in_slices_is_json(seed, indent, rows):
    random = np.random.default_rng(seed)
    value = {
        "real": random.random(rows).tolist(),
        "a": '"real": [',
        "mesh": {
            "triangles": random.integers(99, size=(rows, 3)).tolist(),
            "vertices": random.random((rows, 2)).tolist(),
        },
        "z": [1],
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_text, "_SLICE", 100)
        parsed = json_text.parse(json.dumps(value, indent=indent).encode())
    assert json.loads(json.dumps(parsed, default=np.ndarray.tolist)) == value
    assert rows < 30 or isinstance(parsed["mesh"]["triangles"], np.ndarray)


@pytest.mark.parametrize(
    "text",
    [
        b'{"vertices": [' + b"[]," * 2_000_000 + b"[]]}",
        b'{"x": [' + b"[]," * 2_000_000 + b"[]]}",
        b'{"real": [' + b"1," * 2_000_000,
        b'{"points": [' + b"[1,2]," * 200_000 + b"[1]]}",
    ],
    ids=["empty rows", "no array of ours", "unfinished", "ragged"],
)
def test_large_json_that_is_no_table_of_numbers_is_refused(text):
    with pytest.raises(ProblemError):
        json_text.parse(text)


def test_sizes():
    assert [parse_size(text) for text in ("8GiB", "1.5 kb", "2M", "77")] == [8 << 30, 1500, 2 << 20, 77]
    with pytest.raises(dh2.InputError, match="8GiB"):
        parse_size("lots")
