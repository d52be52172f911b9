import os
import subprocess

import numpy as np
import pytest
from scipy import special

import dh2
from tests.support import exact, tools

MESH, CLIENTS = dh2.shapes.sphere(4), tools.ROOT / "clients"


def run(*command, folder=None, check=True):
    ended = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert (ended.returncode == 0) == check, ended.stderr
    return ended


@pytest.fixture
def body(tmp_path):
    np.savez(tmp_path / "body.npz", vertices=MESH.vertices, triangles=MESH.triangles)
    return tmp_path / "body.npz"


def test_cpp(server, body, tmp_path):
    probe = subprocess.run(
        [tools.program("g++"), "-E", "-x", "c++", "-"],
        input=b"#include <curl/curl.h>",
        capture_output=True,
        check=False,
    )
    tools.require(probe.returncode == 0, "libcurl's headers")
    run(
        "g++",
        "-std=c++17",
        "-Wall",
        "-Wextra",
        "-Werror",
        CLIENTS / "cpp" / "solve.cpp",
        "-lcurl",
        "-o",
        tmp_path / "solve",
    )
    x = np.loadtxt(run(tmp_path / "solve", server.url, body, "1.5").stdout.splitlines()) @ [1, 1j]
    fields, weights = (
        dh2.build(MESH, 1.5, operator="identity"),
        {"identity": 0.5, "adjoint_double_layer": 1, "single_layer": -1.5j},
    )
    load = fields.plane_wave([1, 0, 0], derivative=True) - 1.5j * fields.plane_wave([1, 0, 0])
    assert exact.relative(exact.dense(MESH, 1.5, operator=weights) @ x, load) < 1e-4
    assert "largest wavenumber" in run(tmp_path / "solve", server.url, body, "99", check=False).stderr


def test_octave(server):
    tools.program("curl")
    octave = [tools.program("octave"), "--no-gui", "--norc", "--quiet", "--no-history", "--eval"]
    printed = run(
        *octave, f"far = solve_circle('{server.url}'); printf('%.9g ', real(far), imag(far))", folder=CLIENTS / "matlab"
    ).stdout
    n = np.arange(-30, 31)
    expected = -np.sqrt(2 / (5j * np.pi)) * (special.jv(n, 5) / special.hankel1(n, 5)).sum()
    assert complex(*map(float, printed.split())) == pytest.approx(expected, rel=1e-3)
    assert (
        "zero area"
        in run(
            *octave, f"dh2_operator('{server.url}', eye(3), [1 2 2], 1)", folder=CLIENTS / "matlab", check=False
        ).stderr
    )


def test_curl(server, body, tmp_path):
    tools.program("curl")
    run("sh", CLIENTS / "curl" / "walkthrough.sh", server.url, body, "1.5", folder=tmp_path)
    matrix, load = exact.dense(MESH, 1.5), np.fromfile(tmp_path / "load.bin", complex)
    assert exact.relative(np.fromfile(tmp_path / "product.bin", complex), matrix @ load) < 1e-4
    assert exact.relative(matrix @ np.load(tmp_path / "solution.npy"), load) < 2e-4
