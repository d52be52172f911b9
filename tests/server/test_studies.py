import csv
import signal

import numpy as np
import pytest
from scipy.special import hankel1

import dh2
from dh2_client import ServerError
from tests.server.test_commands import run, saved
from tests.support import held
from tests.support.servers import HELD, Server, assert_problem, eventually

RING = dh2.shapes.circle(200)
CASE = {"frequencies": [100, held.FREQUENCY, 150], "boundary": {"velocity": 0.001}, "microphones": {"m": [3, 0]}}
TOML = """mesh = { file = "body.npz", scale = 0.5, max_edge = 0.01 }
frequencies = [100, 200]
boundary = "soft"
surface = true
sources.wave = { direction = [1, 0] }
microphones."é <b>" = [3, 0]
polar = { front = [1, 0], side = [0, 1] }
"""


def assert_pulsating(text):
    k = 2 * np.pi * np.array(CASE["frequencies"]) / 343
    exact = 0.001 * 1.204 * 343 * np.abs(hankel1(0, 3 * k) / hankel1(1, k))
    levels = [float(row["level_db"]) for row in csv.DictReader(text.decode().splitlines())]
    np.testing.assert_allclose(levels, dh2.acoustics.level(exact), atol=0.01)


@pytest.mark.slow
def test_a_study_goes_on_after_a_kill_and_after_a_cancel(tmp_path):
    with Server(tmp_path, module=HELD) as server, server.client() as client:
        first, second = (client.start_study(CASE | {"mesh": tmp_path / saved(tmp_path, RING)}) for _ in range(2))
        assert (second.record["state"], second.record["queue_position"], client.meshes()) == ("queued", 1, [])
        assert next(first.follow())["frequency"] == 100
        first.cancel()
        with pytest.raises(ServerError, match="cancelled"):
            first.wait()
        assert len(first.read("microphones.csv").splitlines()) == 2
        assert next(second.follow())["converged"]
        server.stop(signal.SIGKILL)
        kept = {path: path.stat().st_mtime_ns for path in server.data.glob("studies/*/files/frequencies/*/*.dh2")}
        server.start()
        assert [each["frequency"] for each in second.wait()] == CASE["frequencies"]
        assert client.study(first.id).record["state"] == "cancelled"
        first.resume()
        for study in (first, second):
            study.wait()
            assert_pulsating(study.read("microphones.csv"))
        assert (len(kept), kept) == (2, {path: path.stat().st_mtime_ns for path in kept})
        for name in ("%2e%2e/study.dh2", "frequencies", "%2Fetc%2Fpasswd"):
            assert_problem(server.http.get(f"/v1/studies/{first.id}/files/{name}"), 404, "no file")
        first.delete()
        assert (
            [path.name for path in server.data.glob("studies/*")]
            == [each["id"] for each in client.studies()]
            == [second.id]
        )


def test_solve_with_a_url_writes_the_same_files(tmp_path, server):
    saved(tmp_path, RING)
    (tmp_path / "case.toml").write_text(TOML, "utf-8")
    run(tmp_path, "solve", "case.toml", "--output", "here")
    assert "200 Hz" in run(tmp_path, "solve", "case.toml", "--output", "there", "--url", server.url)
    here, there = (
        {
            path.relative_to(tmp_path / side): path
            for path in (tmp_path / side).rglob("*.*")
            if "frequencies" not in path.parts
        }
        for side in ("here", "there")
    )
    assert set(here) == set(there)
    assert [name.name for name in here if here[name].read_bytes() != there[name].read_bytes()] == [
        "summary.json"
    ]  # its seconds
    assert server.client().studies() == []


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"frequencies": {"from": 1, "to": 9, "count": 2001}}, 413, "2001 frequencies"),
        ({"incidence": {"front": [1, 0, 0], "side": [0, 1, 0], "angles": {"to": 9, "count": 1001}}}, 413, "sources"),
        ({"polar": {"front": [1, 0, 0], "side": [0, 1, 0], "angles": {"to": 9, "count": 100_000}}}, 413, "directions"),
        ({"mesh": "/etc/passwd"}, 422, "reads no file"),
        ({"mesh": {"id": "nope"}}, 404, "no mesh"),
        ({"boundary": None, "parts": {"cone": "soft"}}, 422, "cone"),
        ({"frequences": 3}, 422, "Is it frequencies?"),
    ],
)
def test_refusals(server, change, status, words):
    case = CASE | {"mesh": {"shape": "box", "size": [1, 1, 1], "max_edge": 0.4}, "microphones": {"m": [3, 0, 0]}}
    assert_problem(server.http.post("/v1/studies", json=case | change), status, words)


@pytest.mark.slow
def test_a_study_that_cannot_fit_fails_with_the_cause(tmp_path):
    with Server(tmp_path, "--memory-limit", "100KiB") as server, server.client() as client:
        with pytest.raises(ServerError, match="of memory, and the limit is"):
            client.start_study(CASE | {"mesh": tmp_path / saved(tmp_path, RING)}).wait()
        eventually(lambda: server.metric("dh2_memory_bytes") == 0)
