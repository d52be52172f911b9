"""`dh2 solve`, as a user runs it."""

import csv
import json
import re
import shutil
import subprocess
import sys
import tomllib

import matplotlib.image
import meshio
import numpy as np
import pytest

import dh2
from dh2._backend.ranks import ONE_RANK
from dh2.acoustics._study.description import parsed
from dh2.acoustics._study.folder import Folder
from dh2.acoustics._study.study import Study
from dh2.acoustics._study.surfaces import mesh_of
from dh2_cli.solve_here import solve_here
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
    assert study.model._solver.check(study.model._values(study.frequencies[-1])) == []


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


def study_of(text):
    description = parsed(tomllib.loads(text))
    return Study(description, mesh_of(description, None), "cpu")


def first_reading(study):
    return next(study.readings(study.frequencies, study.forecast(study.frequencies)))


def test_a_round_piston_on_a_coarse_box():
    """At low frequency it is a monopole of its area times its velocity."""
    study = study_of(
        """mesh = { shape = "box", size = [0.3, 0.3, 0.3], max_edge = 0.12 }
        mirrors = [{ axis = "x" }, { axis = "y" }]
        frequencies = [5]
        parts.cone = { within = { centre = [0, 0, 0.15], radius = 0.05 }, velocity = 1 }
        microphones.far = [100, 0, 0]"""
    )
    heard = abs(first_reading(study).arrays["microphones"][0, 0])
    assert heard == pytest.approx(1.204 * 5 * np.pi * 0.05**2 / (2 * 100), rel=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("microphones = { a = [0, 0, 5], b = [0, 0, 3] }", "At 20 Hz .* not finite .* first at 'b'"),
        ("microphones = { a = [0, 0, 5], b = [0, 0, 0] }", "inside a body; the first is 'b'"),
        (
            "polar = { front = [0, 0, 1], side = [1, 0, 0], angles = [0, 180], distance = 1, centre = [0, 0, 1.5] }",
            "'180°'",
        ),
        ("microphones.a = [0, 0, 5]\nsources.mute = { position = [0, 4, 0], amplitude = 0 }", "'a' hears nothing"),
    ],
)
def test_a_point_without_a_proper_value_is_named(text, words):
    study = study_of(BALL.replace("0.25", "1") + f"frequencies = [20]\nsources.one.position = [0, 0, 3]\n{text}")
    with pytest.warns(dh2.AccuracyWarning, match=words):
        reading = first_reading(study)
    assert re.search(words, reading.facts["warnings"][0])


def test_responses_that_get_no_file_are_named(tmp_path):
    fan = "incidence = { front = [0, 0, 1], side = [1, 0, 0] }\nmicrophones = { a = [0, 0, 5], b = [0, 5, 0] }"
    [note] = Folder(study_of(BALL + "frequencies = [20]\n" + fan), tmp_path).notes
    assert "200 of the 362 responses" in note and "'b'" in note


def test_a_folder_of_an_earlier_release_opens_and_is_said_to_be_doubtful(tmp_path):
    shutil.copytree(tools.ROOT / "tests/acoustics/revision_1", tmp_path, dirs_exist_ok=True)
    out = tmp_path / "ball-results"
    records = {path: path.read_bytes() for path in out.glob("frequencies/*/*.dh2")}
    rows = table(out / "microphones.csv")
    case = (tmp_path / "ball.toml").read_text()

    assert "solved afresh" in Folder(study_of(case.replace("0.001", "0.002")), out).notes[0]
    with pytest.warns(dh2.AccuracyWarning, match="earlier release.*corrected"):
        solve_here(tomllib.loads(case.replace("[20, 30]", "[20, 30, 40]")), tmp_path, out, "cpu", ONE_RANK)
    assert table(out / "microphones.csv")[:2] == rows
    assert len(records) == 2 and records == {path: path.read_bytes() for path in records}
    summary = json.loads((out / "summary.json").read_text())
    assert [len(each["warnings"]) for each in summary["frequencies"]] == [1, 1, 0]
