"""The error achieved over the error asked for, on awkward meshes and for every operator.

    python -m benchmarks.tolerance_sweep [--only WORD] [--tolerances 1e-2 1e-4 ...] [--part 0 2]

Up to 7,000 unknowns a cell is "random vector/spectral norm" against the dense matrix. For larger meshes, and below 1e-4
for P1 on surfaces, slivers and coarse meshes, whose dense matrices take too long,
it is the random vector's on 100 rows.
The meshes under $DH2_TEST_DATA are added if it is set.
"""

import argparse
import functools
import os
import sys
import warnings
from pathlib import Path

import numpy as np

import dh2
from dh2._build.request import Request
from dh2.shapes import circle, cube, sphere
from tests.support import exact, meshes

DENSE_UP_TO, ROWS = 7000, 100


def cases():
    """Names, meshes, wave numbers as shares of what 6.5 elements a wavelength allow, and requests."""
    ball = sphere(18)
    shapes = {
        "sphere": ball,
        "cube": cube(14),
        "graded 100:1": meshes.graded_sphere(20),
        "plane": meshes.plane(36),
        "rod 1000:1": meshes.rod(800),
        "far apart": meshes.far_apart(12),
        "close plates": meshes.plates(18),
        "spheroid 7:1": meshes.spheroid(20),
        "sliver cylinder": meshes.sliver_cylinder(64),
        "one triangle": meshes.one_triangle(),
        "soup": meshes.soup(sphere(16)),
        "scaled 1e-6": meshes.moved(sphere(16), 1e-6),
        "scaled 1e6": meshes.moved(sphere(16), 1e6),
        "moved 1e6": meshes.moved(sphere(16), shift=2e6),
        "2D circle": circle(3000),
        "2D polygon": meshes.polygon(400),
        "2D arc": meshes.arc(3000),
    }
    if data := os.environ.get("DH2_TEST_DATA"):
        shapes |= {path.name: dh2.read_mesh(path) for path in sorted(Path(data, "meshes").glob("*.*"))}
    yield from ((name, mesh, 1, {}) for name, mesh in shapes.items())
    shares = {
        "zero": 0,
        "tiny": 1e-9,
        "negative": -1,
        "weak damping": 1 + 0.02j,
        "strong damping": 0.7 + 0.7j,
        "coarse": 5,
    }
    yield from ((f"κ {name}", ball, share, {}) for name, share in shares.items())
    yield from ((f"2D κ {name}", circle(3000), share, {}) for name, share in shares.items() if share)
    bodies = [("sphere", sphere(20), 1), ("cube", cube(16), 1), ("2D polygon", meshes.polygon(300), 1)]
    hard = [
        ("spheroid 7:1", meshes.spheroid(28), 1),
        ("sliver cylinder", meshes.sliver_cylinder(64), 1),
        ("coarse", ball, 5),
    ]
    if data:
        head = shapes["head_graded.ply"]  # in millimetres
        hard.append(("head at 16 kHz", head, 2 * np.pi * 16 / 343 / meshes.wavenumber_for(head)))
        yield *hard[-1], {}
    yield "bowl hypersingular p1_interior", meshes.bowl(40), 1, {"operator": "hypersingular", "space": "p1_interior"}
    yield "sphere double_layer p1 by p0", ball, 1, {"operator": "double_layer", "space": ("p1", "p0")}
    for label, mesh, share in hard:
        weights = {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / (share * meshes.wavenumber_for(mesh))}
        yield f"{label} Burton-Miller p1", mesh, share, {"operator": weights, "space": "p1"}
    for label, mesh, _ in bodies:
        eta = meshes.wavenumber_for(mesh)
        sums = {
            "Burton-Miller": {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / eta},
            "Brakhage-Werner": {"identity": 0.5, "double_layer": 1, "single_layer": -1j * eta},
        }
        operators = [(name, "p0") for name in ("double_layer", "Brakhage-Werner")]
        operators += [
            (name, "p1") for name in ("single_layer", "adjoint_double_layer", "hypersingular", "Burton-Miller")
        ]
        for name, space in operators:
            yield f"{label} {name} {space}", mesh, 1, {"operator": sums.get(name, name), "space": space}


def achieved(name, mesh, wavenumber, request, tolerances):
    shape = Request.parse(wavenumber, **request).shape(mesh)
    x, rows = exact.random_vectors(shape[1], 2), np.random.default_rng(5).permutation(shape[0])[:ROWS]
    slow = any(word in name for word in ("slivers", "spheroid", "coarse")) or ("p1" in name and mesh.dimension == 3)
    finest = max(1e-4 if slow else 0, min(tolerances))
    dense = functools.cache(lambda: exact.dense(mesh, wavenumber, finest / 15, **request))
    for tolerance in tolerances:
        operator = dh2.build(mesh, wavenumber, tolerance=tolerance, **request)
        if max(shape) <= DENSE_UP_TO and tolerance >= finest:
            errors = exact.errors(operator, dense(), 8)
        else:
            expected = exact.exact_rows(mesh, wavenumber, rows, x, tolerance / 15, **request)
            errors = [exact.relative((operator @ x)[rows], expected)]
        yield operator, np.array(errors) / tolerance


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--tolerances", nargs="+", type=float, default=[1e-2, 1e-4, 1e-6, 1e-8])
    parser.add_argument("--part", nargs=2, type=int, default=[0, 1], help="from this case on, every so many")
    options, worst = parser.parse_args(), 0
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    print("| case | N |", " | ".join(f"{tolerance:.0e}" for tolerance in options.tolerances), "|")
    for name, mesh, share, request in list(cases())[options.part[0] :: options.part[1]]:
        if any(word in name for word in options.only):
            cells = []
            for operator, ratios in achieved(
                name, mesh, share * meshes.wavenumber_for(mesh), request, options.tolerances
            ):
                cells.append("/".join(f"{ratio:.2f}" for ratio in ratios) + f" ({operator.build_seconds:.1f} s)")
                worst = max(worst, *ratios)
            print(f"| {name} | {operator.shape[0]} |", " | ".join(cells), "|", flush=True)
    print(f"\nThe worst is {worst:.2f} of the tolerance.")
    sys.exit(0 if worst <= 1 else 1)


if __name__ == "__main__":
    main()
