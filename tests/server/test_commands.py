import re
import subprocess
import sys

import matplotlib.image
import meshio
import numpy as np
import pytest

import dh2
from dh2.acoustics._scattering import mie
from tests.support import exact, meshes, tools


def run(folder, *arguments, status=0):
    ended = subprocess.run(
        [sys.executable, "-m", "dh2_server", *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (status, False), ended.stderr
    return ended.stdout + ended.stderr


def saved(folder, mesh):
    np.savez(
        folder / "body.npz",
        vertices=mesh.vertices,
        **{"triangles" if mesh.dimension == 3 else "segments": mesh.elements},
    )
    return "body.npz"


def test_the_demo(tmp_path):
    assert float(re.search(r"Mie series: (\S+)", run(tmp_path, "demo"))[1]) < 5e-3
    assert matplotlib.image.imread(tmp_path / "dh2-demo.png").std() > 0.1


@pytest.mark.slow
def test_the_demo_on_an_open_curve(tmp_path):
    assert "GMRES took" in run(tmp_path, "demo", saved(tmp_path, meshes.arc(60)))


def radii_of(mesh):
    """Of random points, spread evenly over its triangles."""
    random = np.random.default_rng(0)
    corners = mesh.vertices[mesh.triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    chosen = random.choice(len(areas), 50_000, p=areas / areas.sum())
    return np.linalg.norm(np.einsum("pc,pcx->px", random.dirichlet([1, 1, 1], len(chosen)), corners[chosen]), axis=1)


@pytest.mark.parametrize(("boundary", "remote"), [("hard", False), ("soft", True)])
def test_scatter(tmp_path, server, boundary, remote):
    body = saved(tmp_path, meshes.moved(dh2.shapes.sphere(8), 1000))
    options = [
        "--frequency",
        "100",
        "--sound-speed",
        str(100 * np.pi),
        "--scale",
        "0.001",
        "--boundary",
        boundary,
        "--direction",
        "0,0,2",
        "--pixels",
        "32",
    ]
    run(tmp_path, "scatter", body, *options, *(["--url", server.url] if remote else []))
    table = np.genfromtxt(tmp_path / "dh2-scatter" / "far_field.csv", delimiter=",", names=True)

    # The flat triangles lie round a smaller sphere. A reflection that is δ off that has its phase off by 2κδ.
    radii = radii_of(dh2.shapes.sphere(8))
    expected = radii.mean() * mie.far_field(2 * radii.mean(), table["z"], boundary == "hard")
    assert exact.relative(table["real"] + 1j * table["imag"], expected) < 2 * 2 * radii.std()
    surface = meshio.read(tmp_path / "dh2-scatter" / "surface.vtu")
    assert (
        len(surface.point_data["pressure_abs"] if boundary == "hard" else surface.cell_data["normal_derivative_abs"][0])
        == {"hard": 258, "soft": 512}[boundary]
    )
    assert (tmp_path / "dh2-scatter" / "field.png").exists()


def test_errors_are_a_line_and_no_trace(tmp_path):
    assert "missing.stl" in run(tmp_path, "demo", "missing.stl", status=1)
    assert "on its rim" in run(tmp_path, "scatter", saved(tmp_path, meshes.plane(1)), "--frequency", "1", status=1)
    assert "in metres" in run(tmp_path, "scatter", "body.npz", "--frequency", "4000", "--boundary", "soft", status=1)


def test_mesh(tmp_path):
    file = tools.ROOT / "tests" / "mesh" / "cases" / "gmsh-physical-names.msh"
    text = run(tmp_path, "mesh", file, "--max-edge", "0.1", "--output", "fine.vtu", "--output", "parts.png")
    fine = dh2.read_mesh(tmp_path / "fine.vtu")
    assert list(fine.parts) == ["piston", "baffle", "rear wall"]
    assert re.search(rf"rear wall +{len(fine.parts['rear wall'])} ", text)
    assert 343 / 0.6 <= int(re.search(r"(\d+) Hz", text)[1]) < 343 / 0.5
    assert matplotlib.image.imread(tmp_path / "parts.png").std() > 0.1
    assert "must end in" in run(tmp_path, "mesh", file, "--output", "a.stl", status=1)
