"""`dh2 solve`, as a user runs it."""

import csv
import json
import re
import subprocess
import sys
import tomllib

import matplotlib.image
import meshio
import numpy as np
import pytest

import dh2
from dh2.acoustics._study.description import parsed
from dh2.acoustics._study.study import Study
from dh2.acoustics._study.surfaces import mesh_of
from tests.acoustics import series
from tests.server.test_commands import run
from tests.support import tools
from tests.support.servers import eventually

BALL = 'mesh = { shape = "ellipsoid", size = [2, 2, 2], max_edge = 0.25 }\n'
PULSING = (
    BALL
    + """frequencies = [50, 100, 150]
boundary = { velocity = 0.001 }
surface = true
[microphones]
"=1+1, $x^$" = [0, 0, 3]
"../b" = [4, 0, 0]
[polar]
front = [0, 0, 1]
side = [1, 0, 0]
"""
)


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_a_pulsating_sphere_survives_a_kill(tmp_path):
    (tmp_path / "ball.toml").write_text(PULSING, "utf-16")
    out = tmp_path / "ball-results"
    with subprocess.Popen(
        [sys.executable, "-m", "dh2_server", "solve", "ball.toml"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as first:
        assert b"expect about" in first.stdout.readline()
        eventually(lambda: (out / "summary.json").exists(), 400)
        first.kill()
    kept = {path: path.stat().st_mtime_ns for path in out.glob("frequencies/*/*.dh2")}
    assert f"{len(kept)} of 3 frequencies were solved before" in run(tmp_path, "solve", "ball.toml")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    k, rows = 2 * np.pi * np.array([50, 100, 150]) / 343, table(out / "microphones.csv")
    surface = 0.001 * 1.204 * 343 * k / (k + 1j)
    exact = surface * np.exp(2j * k) / 3
    assert [row["microphone"] for row in rows[:2]] == ["'=1+1, $x^$", "../b"]
    np.testing.assert_allclose(
        [float(row["level_db"]) for row in rows[::2]], 20 * np.log10(abs(exact) / 2**0.5 / 2e-5), atol=0.1
    )
    np.testing.assert_allclose(np.loadtxt(out / "response_1_1_x.frd")[:, 2], -np.angle(exact, deg=True), atol=1.5)
    power = [float(row["power_w"]) for row in table(out / "power.csv")]
    np.testing.assert_allclose(power, 2 * np.pi * surface.real * 0.001, rtol=0.025)
    assert meshio.read(out / "surface" / "100Hz.vtu").point_data["pressure_real"] == pytest.approx(
        surface[1].real, rel=0.02
    )
    assert len(re.findall("DataSet", (out / "surface.pvd").read_text())) == 3
    assert all(
        matplotlib.image.imread(out / f"{name}.png").std() > 0.05
        for name in ("response", "polar", "directivity", "power")
    )
    (tmp_path / "ball.toml").write_text(PULSING.replace("0.001", "0.002").replace("50, 100, 150", "100"))
    assert "solved before" not in run(tmp_path, "solve", "ball.toml")
    assert len(json.loads((out / "summary.json").read_text())["frequencies"]) == 1


def test_the_hrtf_of_a_sphere(tmp_path):
    sofar, k, ears = tools.module("sofar"), 2 * np.pi * 100 / 343, np.array([[0, 0, 1], [0, 0, -1]])
    hrtf = "[hrtf]\nleft = [0, 0, 1.02]\nright = [0, 0, -1.02]\ndistance = 5\nstep = 45\n"
    (tmp_path / "head.toml").write_text(BALL + "frequencies = [100, 110]\n" + hrtf)
    run(tmp_path, "solve", "head.toml", "--output", "out")
    sofa = sofar.read_sofa(str(tmp_path / "out" / "hrtf.sofa"), verify=True)
    azimuth, elevation = np.radians(sofa.SourcePosition[:, :2]).T
    towards_left = np.sin(azimuth) * np.cos(elevation)
    points = 5 * np.column_stack([np.sqrt(1 - towards_left**2), 0 * azimuth, towards_left])
    for ear, side in enumerate(ears[:, 2]):
        exact = -series.outgoing((2 * series.N + 1) / series.h(k, True), k, side * points) * 5 / k * np.exp(-5j * k)
        np.testing.assert_allclose(sofa.Data_Real[:, ear, 0] - 1j * sofa.Data_Imag[:, ear, 0], exact, atol=0.02)


@pytest.mark.parametrize("name", ["loudspeaker", "head", "swim_bladder"])
def test_the_examples_are_valid_and_resolved(name):
    description = parsed(tomllib.loads((tools.ROOT / "examples" / f"{name}.toml").read_text("utf-8")))
    study = Study(description, mesh_of(description, None), "cpu")
    assert study.model._resolution_notes(study.model._values(study.frequencies[-1])) == []


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("frequencis = [1]", "unknown key frequencis. Is it frequencies"),
        ("frequencies = { from = 1, to = 9 }", "exactly one of values, step, count"),
        ("frequencies = [1]\nboundary = 'rigid'", 'boundary is wrong: it must be "hard"'),
        ("frequencies = [1]\nparts.cone.velocity = 'fast'", "parts.cone.velocity.*must be a number"),
        ("frequencies = [1]\nparts.cone.velocity = 1", "no part 'cone'"),
        ("frequencies = [1]", "Nothing makes a sound"),
        ("frequencies = [1]\nboundary.velocity = 1\nmicrophones.a = [1, 2]", "'a' has 2 coordinates"),
    ],
)
def test_cases_that_are_refused(text, words):
    with pytest.raises(dh2.InputError, match=words):
        description = parsed(tomllib.loads(BALL + text))
        Study(description, mesh_of(description, None), "cpu")
