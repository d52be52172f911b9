import subprocess
import sys
from pathlib import Path

import dh2
from tests.support.servers import Server

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance,response_headers_conformance"
)


def test_schemathesis_finds_no_5xx_and_no_untrue_answer(tmp_path):
    """A real operator's id is filled in, or the routes would all stop at 404."""
    with Server(tmp_path) as server:
        name = server.build(dh2.shapes.circle(3), 0.5).split("/")[-1]
        (tmp_path / "schemathesis.toml").write_text(
            f'[[operations]]\ninclude-path-regex = "^/v1/operators/.id./"\nparameters = {{ id = "{name}" }}\n'
        )
        for routes in ("--include-path-regex", "--exclude-path-regex"):
            command = [
                Path(sys.executable).with_name("schemathesis"),
                "run",
                f"{server.url}/openapi.json",
                "--checks",
                CHECKS,
                routes,
                "^/v1/operators/.id./",
            ]
            command += [
                "--seed",
                "1",
                "--max-examples",
                "12",
                "--phases",
                "examples,fuzzing",
                "--request-timeout",
                "120",
                "--suppress-health-check",
                "all",
            ]
            ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400, check=False)
            assert ended.returncode == 0, ended.stdout[-6000:]
        assert {200, 422} <= {line["status"] for line in server.events("request") if name in line["path"]}


def test_the_binary_bodies_and_the_errors_are_described(server):
    matvec = server.http.get("/openapi.json").json()["paths"]["/v1/operators/{id}/matvec"]["post"]
    encodings = {"application/octet-stream", "application/x-npy", "application/json"}
    assert set(matvec["requestBody"]["content"]) == set(matvec["responses"]["200"]["content"]) == encodings
    assert {code: list(answer["content"]) for code, answer in matvec["responses"].items() if code != "200"} == {
        code: ["application/problem+json"] for code in ("4XX", "5XX")
    }
