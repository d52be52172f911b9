"""The acoustic models' costs, as ratios within one run:  python -m benchmarks.acoustics [iterations | sweep |
quarter]"""

import sys
import warnings

import numpy as np

import dh2
from benchmarks.measure import timed
from dh2 import acoustics as ac
from dh2.acoustics._model.placing import placed
from dh2.acoustics._solving import solver
from tests.acoustics.bodies import UNIT, centroids, remade
from tests.support import tools

WAVE = ac.PlaneWave([0, 1, 0])


def head():
    return dh2.read_mesh(tools.data("meshes", "head_graded.ply"), scale=0.001)


def iterations():
    mesh = head()
    for frequency in (20, 100, 1000, 4000, 16000):
        k = 2 * np.pi * frequency / 343
        weights = {"identity": 0.5, "double_layer": -1, "hypersingular": 1j / k}
        matrix = dh2.build(mesh, k, operator=weights, space="p1")
        load = matrix.plane_wave([0, 1, 0]) + 1j / k * matrix.plane_wave([0, 1, 0], derivative=True)
        runs = [
            [timed(lambda p=p, a=matrix, b=load: a.solve(b, preconditioner=p)) for p in ("mass", "laplacian")]
            for _ in range(3)
        ]
        mass, laplacian = np.median([[seconds for seconds, _ in run] for run in runs], axis=0)
        counts = [solution.iterations for _, solution in runs[0]] + [ac.Model(mesh).solve(frequency, WAVE).iterations]
        print(f"{frequency} Hz: iterations (mass, laplacian, model) {counts}, time {laplacian / mass:.2f}", flush=True)


def sweep():
    model, frequencies = ac.Model(head()), np.linspace(100, 4000, 40)
    one = np.mean([timed(lambda f=f: model.solve(f, WAVE))[0] for f in frequencies[3::8]])
    print(f"A sweep of 40 over 40 solves: {timed(lambda: list(model.sweep(frequencies, WAVE)))[0] / 40 / one:.2f}")
    waves = [ac.PlaneWave(each) for each in np.random.default_rng(0).standard_normal((100, 3))]
    print(f"100 directions, in solves: {timed(lambda: model.solve(2000, waves))[0] / one:.1f}", flush=True)


def quarter():
    for n in (40, 80, 128):
        ball, figures = dh2.shapes.sphere(n), []
        for mesh, axes in ((ball, ""), (remade(ball, (centroids(ball)[:, :2] > 0).all(axis=1)), "xy")):
            model = ac.Model(mesh, medium=UNIT, mirrors=map(ac.Mirror, axes))
            equations = model._setup.equations(
                model._values(n / 5), placed(model._setup.geometry, ac.PlaneWave([0, 0, 1])).cases, 1e-4
            )
            solved = solver.solve(model._setup, equations)
            figures.append((solved.attempt.seconds, solved.operators.nbytes))
        print(
            "{} triangles, a quarter over the whole: time {:.2f}, bytes {:.2f}".format(
                8 * n * n, *np.divide(*figures[::-1])
            ),
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    ac.Model(remade(dh2.shapes.sphere(16), shift=2), medium=UNIT, mirrors=ac.Mirror("z")).solve(
        3, [WAVE] * 16
    )  # loads the kernels
    for name in sys.argv[1:] or ("iterations", "sweep", "quarter"):
        globals()[name]()
