"""Impulse responses that renderers play, and all that leads to them."""

import json
import subprocess
import wave

import numpy as np
import pytest

import dh2
from dh2._backend.ranks import ONE_RANK
from dh2._mesh.topology import facets_of
from dh2.acoustics._solving import bands
from dh2.acoustics._study.description import parsed
from dh2.acoustics._study.ears.grids import read_grid
from dh2.acoustics._study.mesh2hrtf import read_project
from dh2.acoustics._study.study import Study
from dh2.acoustics._study.surfaces import mesh_of
from dh2_cli.solve_here import solve_here
from tests.acoustics import series
from tests.server.test_commands import run
from tests.support import tools
from tests.support.exact import relative

RADIUS = 0.0875
BALL = {"shape": "ellipsoid", "size": [2 * RADIUS] * 3, "max_edge": 0.016}
EARS = {"left": [0, 0.09, 0], "right": [0, -0.09, 0], "step": 30, "sample_rate": 6000, "taps": 24}
FREQUENCIES = 250 * np.arange(1, 13)


def exact(frequency, cosines, distance=1.2):
    """At an ear of the hard sphere, for sources at these cosines to it. The time factor is exp(+iωt)."""
    k = 2 * np.pi * frequency / 343 * RADIUS
    points = distance / RADIUS * np.column_stack([np.sqrt(1 - np.minimum(cosines**2, 1)), 0 * cosines, cosines])
    heard = -series.outgoing((2 * series.N + 1) / series.h(k, True), k, points) / k
    return np.conj(heard * distance / RADIUS * np.exp(-1j * k * distance / RADIUS))


def solved(folder, **hrtf):
    solve_here({"mesh": BALL, "tolerance": 1e-3, "check_mesh": False, "hrtf": hrtf}, folder, folder, "cpu", ONE_RANK)
    return folder


def opened(path):
    return tools.module("sofar").read_sofa(str(path), verify=True)


def to_the_left(sofa):
    azimuth, elevation = np.radians(sofa.SourcePosition[:, :2]).T
    return np.sin(azimuth) * np.cos(elevation)


@pytest.fixture(scope="module")
def sphere(tmp_path_factory):
    tools.module("sofar")
    return solved(tmp_path_factory.mktemp("sphere"), **EARS, orbit=2)


def test_a_sphere_is_played_with_the_delay_and_level_of_its_series(sphere, tmp_path, monkeypatch):
    """One test, since they share their solve."""
    assert_responses_are_the_series(sphere)
    assert_renderers_play(sphere, tmp_path)
    assert_the_orbit_goes_round(sphere)
    summary = json.loads((sphere / "summary.json").read_text("utf-8"))
    assert "2.5 mm from where it was given" in summary["remarks"][0]
    assert (sphere / "ears.png").exists()

    # Another grid, with two distances, needs no solve.
    monkeypatch.setattr(bands, "solve", None)
    solved(sphere, **EARS, grid=[[0, 2, 0], [1, 0, 1]], distance=[0.3, 5])
    sofa = opened(sphere / "hrtf.sofa")
    assert sofa.SourcePosition.tolist() == [[90, 0, 0.3], [0, 45, 0.3], [90, 0, 5], [0, 45, 5]]
    expected = np.concatenate([exact(1000, np.array([1, 0]), distance) for distance in (0.3, 5)])
    assert relative((sofa.Data_Real + 1j * sofa.Data_Imag)[:, 0, 3], expected) < 0.02


def assert_responses_are_the_series(folder):
    sofa = opened(folder / "hrir.sofa")
    assert (sofa.GLOBAL_SOFAConventions, sofa.Data_SamplingRate, sofa.Data_IR.shape) == (
        "SimpleFreeFieldHRIR",
        6000,
        (62, 2, 24),
    )
    spectra = np.fft.rfft(np.roll(sofa.Data_IR, -round(0.3 / 343 * 6000), axis=2))
    assert spectra[:, :, 0] == pytest.approx(1)
    for ear, side in enumerate((1, -1)):
        expected = np.transpose([exact(each, side * to_the_left(sofa)) for each in FREQUENCIES[:-1]])
        assert relative(spectra[:, ear, 1:-1], expected) < 0.02

    # What is directional has the mean energy 1, and the rest is of minimum phase.
    directional = np.fft.rfft(np.roll(opened(folder / "dtf.sofa").Data_IR, -5, axis=2))
    weights = np.cos(np.radians(np.clip(sofa.SourcePosition[:, 1], -80, 80)))[:, None, None]
    weights[np.abs(sofa.SourcePosition[:, 1]) == 90] = 12 * (1 - np.cos(np.radians(15))) / (2 * np.sin(np.radians(15)))
    assert (weights * np.abs(directional) ** 2).sum(axis=(0, 1)) / (2 * weights.sum()) == pytest.approx(1, abs=0.01)
    common = spectra / directional
    assert np.ptp(np.abs(common), axis=(0, 1)).max() < 1e-9
    assert np.abs(np.roots(np.fft.irfft(common[0, 0])[:12])).max() < 1


def assert_renderers_play(folder, scratch):
    for name in ("hrir.sofa", "dtf.sofa"):
        checked = subprocess.run([tools.program("mysofa2json"), "-c", folder / name], capture_output=True, check=False)
        assert (checked.returncode, checked.stderr) == (0, b"")

    click = np.zeros(2048, "<f4")
    click[100] = 0.25
    (scratch / "hrir.sofa").write_bytes((folder / "hrir.sofa").read_bytes())
    raw = ["-f", "f32le", "-ar", "6000"]
    sofalizer = "sofalizer=sofa=hrir.sofa:type=time:radius=1.2:normalize=0:rotation=90"
    command = [tools.program("ffmpeg"), "-v", "error", *raw, "-ac", "1", "-i", "-", "-af", sofalizer, *raw, "-"]
    played = subprocess.run(command, input=click.tobytes(), capture_output=True, check=True, cwd=scratch).stdout
    left, right = np.frombuffer(played, "<f4").reshape(-1, 2).T
    found = (
        np.exp(-2j * np.pi * np.outer(FREQUENCIES[:8], np.arange(len(left))) / 6000) @ np.column_stack([left, right])
    ).T
    expected = np.transpose([exact(each, np.array([1.0, -1.0])) for each in FREQUENCIES[:8]])
    ratios = [near / far for near, far in (found, expected)]
    delays = [np.unwrap(np.angle(each)) / (2 * np.pi * FREQUENCIES[:8]) for each in ratios]
    assert delays[0] == pytest.approx(delays[1], abs=8e-6)
    assert delays[0][0] == pytest.approx(3 * RADIUS / 343, rel=0.05)
    assert 20 * np.log10(np.abs(ratios[0] / ratios[1])) == pytest.approx(0, abs=0.2)


def assert_the_orbit_goes_round(folder):
    with wave.open(str(folder / "orbit.wav")) as file:
        assert (file.getnchannels(), file.getframerate()) == (2, 6000)
        sound = np.frombuffer(file.readframes(12000), "<i2").reshape(12, -1, 2).astype(float)
    left_over_right = 10 * np.log10(np.divide(*(sound**2).sum(axis=1).T))
    assert (left_over_right[1:6] > 2).all()
    assert (left_over_right[7:] < -2).all()
    assert left_over_right[[0, 6]] == pytest.approx(0, abs=0.1)


def test_two_ears_that_were_solved_apart_are_merged(tmp_path):
    tools.module("sofar")
    few = {"step": 90, "sample_rate": 1600, "taps": 4}
    for side in ("left", "right"):
        solved(tmp_path / side, **{side: EARS[side]}, **few)
    assert opened(tmp_path / "left/hrir.sofa").GLOBAL_SOFAConventions == "GeneralFIR"
    run(tmp_path, "merge", "left/hrir.sofa", "right/hrir.sofa", "--output", "both.sofa")
    both = opened(tmp_path / "both.sofa")
    spectra = np.fft.rfft(np.roll(both.Data_IR, -1, axis=2))[:, :, 1]
    assert relative(spectra, np.transpose([exact(400, side * to_the_left(both)) for side in (1, -1)])) < 0.01

    from dh2.acoustics._study.ears.sofa import merge

    merge(tmp_path / "left/hrtf.sofa", tmp_path / "right/hrtf.sofa", tmp_path / "tf.sofa")
    assert opened(tmp_path / "tf.sofa").Data_Real[:, :, 0] == pytest.approx(spectra.real)
    assert read_grid(tmp_path / "tf.sofa")[2] == pytest.approx([0, 1.2, 0])
    wrong = {
        ("right/hrir", "left/hrir"): "exchanged",
        ("left/hrir", "left/dtf"): "both of the left",
        ("left/hrir", "right/hrtf"): "sample rates",
        ("both", "right/hrir"): "has 2 ears",
    }
    for names, words in wrong.items():
        with pytest.raises(dh2.InputError, match=words):
            merge(*(tmp_path / f"{name}.sofa" for name in names), tmp_path / "never.sofa")


def study(**hrtf):
    description = parsed({"mesh": BALL | {"max_edge": 0.05}, "frequencies": [100], "hrtf": hrtf})
    return Study(description, mesh_of(description, None), "cpu")


LEFT, RIGHT = EARS["left"], EARS["right"]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("hrtf", "words"),
    [
        ({"left": RIGHT, "right": LEFT}, "seem to be exchanged"),
        ({"left": [0, 87, 0], "right": [0, -87, 0]}, "`hrtf.left` lies 86.9 m from the mesh.*millimetres"),
        ({"left": LEFT, "right": [0.002, 0.08, 0]}, "land only 0.00.* m apart"),
        ({"right": LEFT}, "not on the right of a head"),
        ({"left": LEFT, "right": RIGHT, "up": [0, 1, 0]}, "not along `hrtf.up`"),
        ({"left": LEFT, "right": RIGHT, "front": [0, 1, 0]}, "front must be across"),
        ({"left": "ear"}, "names the part 'ear', which the mesh lacks"),
        ({}, "needs an ear"),
        ({"left": LEFT, "sample_rate": 48000}, "steps of 187.5 Hz up to 24000. Leave `frequencies` out"),
        ({"left": LEFT, "taps": 128}, "need a sample_rate"),
        ({"left": LEFT, "grid": "/etc/passwd"}, "only `dh2 solve` reads"),
    ],
)
def test_ears_that_are_refused(hrtf, words):
    with pytest.raises(dh2.InputError, match=words):
        study(**hrtf)


@pytest.mark.quick
@pytest.mark.parametrize(
    "text",
    [
        "0,2,0\n1,0,1\n",
        "\ufeffx (m);z (m);y (m)\r\n0;0;2,0\r\n1,0;1;0\r\n;;\r\n",
        "# a grid\nAzimuth_deg, Elevation_deg, Radius\n90, 0, 2\n0, 45, 1.41421356237\n",
        "2\n200000 0 2 0\n200001 1 0 1\n",
    ],
)
def test_a_grid_from_a_file(tmp_path, text):
    (tmp_path / "grid.csv").write_text(text, "utf-8")
    assert read_grid(tmp_path / "grid.csv") == pytest.approx(np.array([[0, 2, 0], [1, 0, 1]]))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,2,0\n1,0\n", "Line 2"),
        ("x_mm,y_mm,z_mm\n1,2,3", "metres"),
        ("a,b\n1,2", "needs the columns"),
        ("", "no points"),
        ("az,el\n0,120", "beyond"),
        ("3\n0 1 0 0", "truncated"),
    ],
)
def test_a_grid_that_is_refused(tmp_path, text, words):
    (tmp_path / "grid.csv").write_text(text)
    with pytest.raises(dh2.InputError, match=words):
        read_grid(tmp_path / "grid.csv")


def test_grading_keeps_a_scans_shape_and_parts():
    tools.module("mmgpy")
    ball = dh2.shapes.sphere(40)
    middles = ball.vertices[ball.triangles].mean(axis=1)
    scan = dh2.Mesh(RADIUS * ball.vertices, ball.triangles, parts={"hair": middles[:, 2] > 0})
    description = parsed(
        {"mesh": "scan.ply", "frequencies": [8000], "hrtf": {"left": LEFT, "grade": {"finest": "2 mm"}}}
    )
    mesh = mesh_of(description, lambda _: scan)
    corners = mesh.vertices[mesh.triangles]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    from_the_ear = np.linalg.norm(corners.mean(axis=1) - LEFT, axis=1)
    assert (facets_of(mesh.triangles).uses == 2).all()
    assert edges[from_the_ear < 0.015].max() < 0.0035 < 0.005 < np.median(edges[from_the_ear > 0.15]) < 343 / 8000 / 3
    assert np.linalg.norm(mesh.vertices, axis=1) == pytest.approx(RADIUS, abs=2e-4)
    assert np.array_equal(mesh.parts["hair"], np.flatnonzero(corners.mean(axis=1)[:, 2] > 0))


NC_INP = """## made for a test
Mesh2HRTF 1.0.0
##
A sphere of 2 halves
## Controlparameter I
0 0 0 0 7 0
## Controlparameter II
1 2 0.000001 0.00e+00 1 0 0
## Load Frequency Curve
0 3
0.000000 0.000000e+00 0.0
0.000001 0.040000e+04 0.0
0.000002 0.080000e+04 0.0
## Main Parameters I to IV
2 1154 581 0 0 2 1 4 0
0 0 0 0.0000e+00 0 0 0
0 0 0 0
343 1.1839e+00 1.0 0.0e+00 0.0 e+00 0.0e+00 0.0e+00
NODES
../../ObjectMeshes/Reference/Nodes.txt
../../EvaluationGrids/Ring of 3/Nodes.txt
ELEMENTS
../../ObjectMeshes/Reference/Elements.txt
../../EvaluationGrids/Ring of 3/Elements.txt
# SYMMETRY
BOUNDARY
{boundary}
RETU
{more}
POST PROCESS
END
"""
GRID = np.array([[0, 1.0, 0], [1, 0, 0], [0, -1, 0]])


def project(folder, *sources):
    """Each source is its lines under BOUNDARY, and those after that. Elements are numbered from the left."""
    ball = dh2.shapes.sphere(12)
    triangles = ball.triangles[np.argsort(-ball.vertices[ball.triangles][:, :, 1].mean(axis=1), kind="stable")]
    tables = {
        "ObjectMeshes/Reference/Nodes.txt": [(number, *point) for number, point in enumerate(RADIUS * ball.vertices)],
        "ObjectMeshes/Reference/Elements.txt": [
            (number, *corners, 0, 0, 0) for number, corners in enumerate(triangles)
        ],
        "EvaluationGrids/Ring of 3/Nodes.txt": [(200000 + number, *point) for number, point in enumerate(GRID)],
    }
    files = {
        name: f"{len(rows)}\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)
        for name, rows in tables.items()
    }
    for number, (boundary, more) in enumerate(sources, 1):
        files[f"NumCalc/source_{number}/NC.inp"] = NC_INP.format(boundary=boundary, more=more)
    files["parameters.json"] = json.dumps({"sourceType": "Both ears", "reference": True, "computeHRIRs": True})
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def test_a_mesh2hrtf_project_of_two_ears(tmp_path):
    tools.module("sofar")
    project(tmp_path / "head", ("ELEM 0 TO 3 VELO 0.1 -1 0.0 -1", ""), ("ELEM 1148 TO 1151 VELO 0.1 -1 0.0 -1", ""))
    assert "The right ear is the part round" in run(tmp_path, "solve", "head/")
    sofa = opened(tmp_path / "head-results/hrtf.sofa")
    expected = [[exact(each, side * GRID[:, 1], 1.0) for each in (400, 800)] for side in (1, -1)]
    assert relative(sofa.Data_Real + 1j * sofa.Data_Imag, np.transpose(expected, (2, 0, 1))) < 0.01
    assert opened(tmp_path / "head-results/hrir.sofa").Data_SamplingRate == 1600


def test_a_mesh2hrtf_project_with_a_material_and_a_wave(tmp_path):
    curves = "CURVES\n2 2\n1 2\n0 0.1 0\n800 0.5 0\n2 2\n0 -0.2 0\n800 -0.2 0"
    project(tmp_path / "ball", ("ELEM 0 TO 1151 ADMI 1.0 1 1.0 2", f"PLANE WAVES\n1 0 -1 0 1 -1 0 -1\n{curves}"))
    case, mesh, notes = read_project(tmp_path / "ball")
    description = parsed(case | {"mesh": "none", "frequencies": [400]})
    own = Study(description, mesh, "cpu")
    heard = next(own.readings([400], own.forecast([400]))).arrays["microphones"][:, 0]
    k = 2 * np.pi * 400 / 343 * RADIUS
    points = GRID[:, [0, 2, 1]] * [1, 1, -1] / RADIUS
    expected = series.outgoing(series.scattered(k, -1j * k * (0.3 - 0.2j)), k, points)
    assert (relative(heard - np.exp(1j * k * points[:, 2]), expected) < 0.02, notes) == (True, [])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("boundary", "more", "words"),
    [
        ("ELEM 0 TO 3 VELO 0.1 -1 0.0 -1", "SYMMETRY\n1 0 0\n0 0 0", "SYMMETRY"),
        ("ELEM 0 TO 3 TRAD 0.1 -1 0.0 -1", "", "TRAD.*is not read"),
        ("ELEM 2000 TO 2001 VELO 0.1 -1 0.0 -1", "", "2000 to 2001, which the mesh does not have"),
        ("ELEM 0 TO 3 ADMI 1 1 1 2", "", "not as NumCalc reads it"),
        ("", "", "no source"),
    ],
)
def test_what_a_project_cannot_have_is_named(tmp_path, boundary, more, words):
    with pytest.raises(dh2.InputError, match=words):
        read_project(project(tmp_path, (boundary, more)))
