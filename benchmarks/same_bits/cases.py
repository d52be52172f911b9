"""The cases. Each takes the keywords `device` and `comm`, and yields named results."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import dh2
from dh2 import acoustics as ac

MESH_FILES = Path(__file__).parents[2] / "tests" / "mesh" / "cases"
BURTON_MILLER = {"identity": 0.5, "double_layer": -1, "hypersingular": 0.2j}
EVERY_OPERATOR = {"single_layer": 1, "double_layer": 0.3, "adjoint_double_layer": -2j, "hypersingular": 0.1}
UNIT_FLUID = ac.Fluid(2 * np.pi, 1)  # in which the frequency is the wave number


def lumpy(n, scale=(1, 1, 1), centre=(0, 0, 0)):
    ball = dh2.shapes.sphere(n)
    return dh2.Mesh(ball.vertices * (1 + 0.15 * ball.vertices[:, [1, 2, 0]]) * scale + centre, ball.triangles)


def part_of(mesh, keep):
    """The elements whose centroids `keep` chooses."""
    used, elements = np.unique(mesh.elements[keep(*mesh.vertices[mesh.elements].mean(axis=1).T)], return_inverse=True)
    return dh2.Mesh(mesh.vertices[used], elements.reshape(-1, 3))


def joined(**bodies):
    meshes = list(bodies.values())
    first_vertex = np.cumsum([0] + [len(each.vertices) for each in meshes])
    first_element = np.cumsum([0] + [len(each.elements) for each in meshes])
    elements = np.concatenate([each.elements + first for each, first in zip(meshes, first_vertex, strict=False)])
    parts = {name: np.arange(*first_element[number : number + 2]) for number, name in enumerate(bodies)}
    return dh2.Mesh(np.concatenate([each.vertices for each in meshes]), elements, parts=parts)


def capped(mesh):
    heights = mesh.vertices[mesh.elements].mean(axis=1)[:, -1]
    cells = {"triangles" if mesh.dimension == 3 else "segments": mesh.elements}
    return dh2.Mesh(mesh.vertices, **cells, parts={"cap": heights > 0.7 * heights.max(), "base": heights < -0.5})


def random_vectors(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def points_round(mesh, count, distance):
    directions = np.random.default_rng(1).standard_normal((count, mesh.dimension))
    return distance * directions / np.linalg.norm(directions, axis=1, keepdims=True)


def operator(make_mesh, wavenumber, request, solver=None, points=0, *, device, comm):
    mesh = make_mesh()
    matrix = dh2.build(mesh, wavenumber, **request, device=device, comm=comm)
    rows, columns = matrix.shape
    yield "figures", [matrix.nbytes, matrix.error_estimate, matrix.warnings]
    yield "estimate", dh2.estimate(mesh, wavenumber, **request, device=device)
    yield "product", matrix @ random_vectors(columns)
    yield "transpose", matrix.T @ random_vectors(rows, 2)
    yield "adjoint of many", matrix.H @ random_vectors(rows, 13)
    yield "owned product", matrix.apply_owned(random_vectors(columns)[matrix.owned])
    if solver:
        solution = matrix.solve(random_vectors(rows, 2), max_iterations=12, restart=8, preconditioner=solver)
        yield "solve", solution.x
        yield "residual", [solution.residual.tolist(), solution.warnings]
    if points:
        yield from fields(matrix, points)
    if comm is None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "operator.dh2")
            dh2.save(matrix, path)
            yield "file", path
            yield "loaded product", dh2.load(path, device=device) @ random_vectors(columns)


def fields(matrix, count):
    single, double = random_vectors(2, matrix.shape[1])
    near = points_round(matrix.mesh, count, 1.4)
    yield "plane wave", matrix.plane_wave(near[:2], derivative=True)
    yield "point source", matrix.point_source(near[:2])
    yield "potential", matrix.potential(near, single_layer=single, double_layer=double)
    yield "distant potential", matrix.potential(50 * near[:9], single_layer=2j * double, double_layer=double)
    yield "far field", matrix.far_field(near[:20], single_layer=single, double_layer=double)


def model(make_mesh, boundary, options, frequencies, sources, *, device, comm):
    mesh = make_mesh()
    solver = ac.Model(mesh, boundary, **{"medium": UNIT_FLUID} | options, device=device, comm=comm)
    points = np.abs(points_round(mesh, 5, 0.3 if solver.interior else 4))
    for number, result in enumerate(solver.sweep(frequencies, sources, progress=False)):
        yield f"figures {number}", [result.iterations, result.converged, result.warnings]
        yield f"surface {number}", result.surface_pressure
        yield f"pressure {number}", result.pressure(points)
        yield f"power {number}", np.asarray(result.power)
        if not solver.interior:
            yield f"far field {number}", result.far_field(points)


def mesh_files(*, device, comm):
    for path in sorted(MESH_FILES.iterdir()):
        try:
            mesh = dh2.read_mesh(path)
        except dh2.InputError as error:
            yield path.name, str(error)
            continue
        finer = mesh.refined(float(np.ptp(mesh.vertices)) / 7)
        for name, each in ((path.name, mesh), (f"{path.name} refined", finer)):
            parts = {part: members.tolist() for part, members in each.parts.items()}
            yield name, [each.vertices.tolist(), each.elements.tolist(), each.tags.tolist(), parts, each.report]


SPEAKER = """
mesh = { shape = "box", size = [0.2, 0.3, 0.2], max_edge = 0.05 }
mirrors = [{ axis = "x" }]
frequencies = [200, 210, 220]
surface = true
parts.cone = { within = { centre = [0, 0, 0.1], radius = 0.06 }, acceleration = 100 }
microphones = { front = [0, 0, 1.1], "behind it" = [0, 0, -0.9] }
polar = { front = [0, 0, 1], side = [1, 0, 0] }
"""
ECHO = """
mesh = { shape = "ellipsoid", size = [0.05, 0.02, 0.02], max_edge = 0.008 }
boundary = "soft"
frequencies = [2000, 2500]
incidence = { front = [0, 0, -1], side = [1, 0, 0], angles = { from = -60, to = 60, step = 30 } }
"""
EARS = """
mesh = { shape = "ellipsoid", size = [0.19, 0.15, 0.23], max_edge = 0.04 }
frequencies = [400, 800]
hrtf = { left = [0, 0.075, 0], right = [0, -0.075, 0], front = [1, 0, 0], distance = 1.2, step = 45 }
"""


def study(text, *, device, comm):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.toml").write_text(text)
        command = [sys.executable, "-m", "dh2_server", "solve", "case.toml", "--device", device]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        results = Path(folder, "case-results")
        for path in sorted(results.rglob("*.*")):
            if path.suffix != ".sofa":  # which holds the date
                yield path.relative_to(results).as_posix(), path


def _request(operator="single_layer", space="p0", **more):
    return {"operator": operator, "space": space, **more}


def _open_cap(n):
    return part_of(lumpy(n), lambda x, y, z: z > 0)


def _quarter(n):
    return capped(part_of(dh2.shapes.sphere(n), lambda x, y, z: (x > 0) & (y > 0)))


def _nested():
    return joined(flesh=lumpy(4), gas=lumpy(2, 0.03), bone=lumpy(2, 0.3, (0.5, 0, 0)))


def _sheets():
    return joined(hard=_open_cap(4), soft=part_of(lumpy(4, centre=(0, 0, -0.5)), lambda x, y, z: z < -0.9))


def _piston():
    square = part_of(dh2.shapes.cube(4), lambda x, y, z: z > 0.999)
    return dh2.Mesh(square.vertices - [0, 0, 1], square.triangles, parts={"piston": np.arange(12)})


_PURE = {"degree": 2, "eta1": 2, "eta2": 4, "leaf_size": 24}
_WAVE = ac.PlaneWave([1, 2, -3])
_SOURCES = [_WAVE, ac.PointSource([0.2, 0.3, 2])]
_DRIVEN = {"cap": ac.Velocity(1), "base": ac.Impedance(9 + 3j)}
_QUARTER = {"mirrors": [ac.Mirror("x"), ac.Mirror("y", soft=True)]}
_FLUIDS = {"flesh": ac.Fluid(6.5, 1.1), "gas": ac.Fluid(1.4, 0.002), "bone": ac.Hard()}


def _circle(n):
    return partial(dh2.shapes.circle, n)


ON_THE_CPU = {
    "single layer": partial(operator, partial(lumpy, 24), 9, _request(), "mass", 7000),
    "directions": partial(operator, partial(lumpy, 24, (3, 0.5, 0.5)), 18, _request(tolerance=1e-3)),
    "double layer": partial(operator, partial(dh2.shapes.cube, 12), 4, _request("double_layer"), "laplacian"),
    "adjoint, damped": partial(operator, partial(lumpy, 12), 4 + 1j, _request("adjoint_double_layer", "p1")),
    "Burton-Miller": partial(operator, partial(lumpy, 20), 7, _request(BURTON_MILLER, "p1"), "laplacian", 30),
    "two passes, tight": partial(operator, partial(lumpy, 12), 3, _request(EVERY_OPERATOR, "p1", tolerance=1e-6)),
    "sheet": partial(operator, partial(_open_cap, 14), 0, _request("hypersingular", "p1_interior"), "mass", 9),
    "two spaces": partial(operator, partial(lumpy, 14), 5, _request("double_layer", ("p1", "p0")), None, 9),
    "identity": partial(operator, partial(lumpy, 6), 1, _request("identity", ("p0", "p1"))),
    "slivers": partial(operator, partial(lumpy, 5, (1, 0.03, 0.02)), 2, _request(BURTON_MILLER, "p1")),
    "slivers on constants": partial(operator, partial(lumpy, 5, (1, 0.03, 0.02)), 2, _request(tolerance=1e-6)),
    "2D": partial(operator, _circle(3000), 200, _request(), "laplacian", 12000),
    "2D, linear": partial(operator, _circle(900), 30, _request(BURTON_MILLER, "p1", tolerance=1e-7), "mass", 9),
    "pure scheme": partial(operator, partial(lumpy, 10), 4, _request(interpolation=_PURE)),
    "pure scheme, 2D": partial(operator, _circle(600), 40, _request("double_layer", ("p0", "p1"), interpolation=_PURE)),
    "driven, in a band": partial(model, lambda: capped(lumpy(8)), _DRIVEN, {}, np.linspace(2, 2.4, 8), _SOURCES),
    "mirrors": partial(model, partial(_quarter, 20), _DRIVEN, _QUARTER, [5], _SOURCES),
    "baffle": partial(model, _piston, {"piston": ac.Pressure(1)}, {"mirrors": [ac.Mirror("z")]}, [1], None),
    "nested fluids": partial(model, _nested, _FLUIDS, {}, [1], _WAVE),
    "weak fluid": partial(model, partial(lumpy, 4), ac.Fluid(6.3, 1.01), {}, [1.5], _SOURCES),
    "sheets": partial(model, _sheets, {"soft": ac.Soft()}, {}, [1.5], _SOURCES),
    "room": partial(
        model, lambda: capped(dh2.shapes.cube(4)), _DRIVEN, {"interior": True}, [0.05, 1.57], ac.PointSource([0, 0, 0])
    ),
    "lossy, 2D": partial(
        model, lambda: capped(dh2.shapes.circle(90)), _DRIVEN, {"medium": ac.Fluid(6 - 0.1j, 1)}, [3], None
    ),
    "mesh files": mesh_files,
    "study of a speaker": partial(study, SPEAKER),
    "study of an echo": partial(study, ECHO),
    "study of ears": partial(study, EARS),
}
_LOOSE = {"tolerance": 1e-2}
ON_THE_RIG = {
    "rig: single layer": partial(operator, partial(lumpy, 9), 3, _request(**_LOOSE), "mass", 9),
    "rig: Burton-Miller": partial(operator, partial(lumpy, 3), 1, _request(BURTON_MILLER, "p1"), "laplacian"),
    "rig: 2D": partial(operator, _circle(2600), 60, _request("double_layer", "p1", **_LOOSE), "mass", 12000),
    "rig: mirrors": partial(model, partial(_quarter, 3), _DRIVEN, _QUARTER | _LOOSE, [1], _SOURCES),
}
ON_TWO_RANKS = {
    "ranks: single layer": partial(operator, partial(lumpy, 16), 6, _request(), "mass"),
    "ranks: Burton-Miller": partial(operator, partial(lumpy, 14), 5, _request(BURTON_MILLER, "p1"), "laplacian"),
    "ranks: identity": partial(operator, partial(lumpy, 6), 1, _request("identity", ("p0", "p1"))),
    "ranks: mirrors": partial(model, partial(_quarter, 10), _DRIVEN, _QUARTER, [3, 3.1], _SOURCES),
}
