import contextlib
import re

import pytest

from dh2_client import ServerError
from dh2_server.access import Access
from dh2_server.problems import ProblemError
from dh2_server.settings import Settings
from dh2_server.sites import OneProcess
from dh2_server.store import Store
from tests.support.servers import Server, assert_problem


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.test"},
        {"Host": "localhost.example.test:80"},
        {"Host": "a@localhost"},
        {"Origin": "https://example.test"},
        {"Origin": "null"},
    ],
)
def test_on_loopback_a_foreign_name_is_refused(server, headers):
    assert_problem(server.http.get("/v1/operators", headers=headers), 403, next(iter(headers)))


@pytest.mark.parametrize(
    "headers", [{"Host": "LocalHost:1"}, {"Host": "[::1]:8000"}, {"Origin": "http://localhost:3000"}]
)
def test_on_loopback_its_own_names_pass(server, headers):
    assert server.http.get("/v1/operators", headers=headers).is_success


def test_a_key_that_is_set_is_required(tmp_path):
    with Server(tmp_path, environment={"DH2_API_KEY": "sesame"}) as server:
        assert server.http.get("/healthz").is_success
        for headers in ({}, {"Authorization": "Bearer sesam"}, {"Authorization": "Basic sesame"}):
            assert_problem(server.http.get("/metrics", headers=headers), 401, "Bearer")
        assert server.client(api_key="sesame").operators() == []
        with pytest.raises(ServerError, match="key is missing or wrong"):
            server.client().operators()
        assert "sesame" not in server.log.read_text()


def test_another_address_gets_a_key_that_is_printed_once(tmp_path, capsys):
    """No socket is opened."""
    with contextlib.closing(Store(tmp_path, OneProcess("cpu"))) as store:
        starts = [Access.of(Settings(tmp_path, host="0.0.0.0"), store) for _ in range(2)]
    [key] = re.findall(r"DH2_API_KEY=(\S+)", capsys.readouterr().err)
    assert key.encode() not in (tmp_path / "key.dh2").read_bytes()
    for access in starts:
        access.check("/v1/operators", {b"host": b"example.test", b"authorization": f"Bearer {key}".encode()})
        with pytest.raises(ProblemError, match="key"):
            access.check("/v1/operators", {b"host": b"localhost"})
