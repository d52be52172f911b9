"""What `hrtf.grade` costs in accuracy, on a head-like body of 200,000 triangles with a nose and pinnae.

    python -m benchmarks.grading [HERTZ ...]

It prints the difference in level between the graded mesh's responses and the full one's, over directions 10° apart.
"""

import sys
import time
import warnings

import numpy as np

import dh2
from dh2 import acoustics as ac
from dh2.acoustics._study.description import parsed
from dh2.acoustics._study.ears.head import Head
from dh2.acoustics._study.surfaces import mesh_of

HALF_AXES = np.array([0.095, 0.075, 0.115])
FREQUENCIES = [1000, 4000, 8000, 12000, 16000]


def head():
    """An ellipsoid. Round each ear stands a rim that is open to the front, with a hollow within it."""
    ball = dh2.shapes.sphere(160)
    x, y, z = (ball.vertices * HALF_AXES).T
    from_the_ear = np.hypot(x, z / 1.5)
    rim = 0.012 * np.exp(-(((from_the_ear - 0.018) / 0.005) ** 2)) / (1 + np.exp((x - 0.008) / 0.004))
    hollow = 0.008 * np.exp(-((from_the_ear / 0.009) ** 2))
    nose = 0.022 * (x > 0) * np.exp(-((y / 0.012) ** 2) - ((z + 0.02) / 0.02) ** 2)
    return dh2.Mesh(ball.vertices * (HALF_AXES + (rim - hollow + nose)[:, None]), ball.triangles)


def levels(mesh, hrtf, frequency, points):
    ear = Head(hrtf, mesh).ears["left"]
    return ac.level(ac.Model(mesh, tolerance=1e-3).solve(frequency, ear.source).pressure(points))


def main(frequencies):
    warnings.simplefilter("ignore", dh2.AccuracyWarning)  # of the elements a wavelength, far from the ear
    full = head()
    case = parsed({"mesh": "head.ply", "frequencies": [16000], "hrtf": {"left": [0, 0.067, 0], "grade": True}})
    start = time.perf_counter()
    graded = mesh_of(case, lambda _: full)
    print(f"{len(full.triangles)} triangles became {len(graded.triangles)} in {time.perf_counter() - start:.1f} s")

    azimuth, elevation = np.radians(np.mgrid[0:360:10, -85:90:10]).reshape(2, -1)
    weights = np.cos(elevation)
    points = 1.2 * np.column_stack([weights * np.cos(azimuth), weights * np.sin(azimuth), np.sin(elevation)])
    for frequency in frequencies:
        on_full, on_graded = (levels(mesh, case.hrtf, frequency, points) for mesh in (full, graded))
        differences = np.abs(on_graded - on_full)
        mean = np.average(differences, weights=weights)
        print(f"{frequency:g} Hz: {mean:.2f} dB in the mean, and at most {differences.max():.1f}", flush=True)


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]] or FREQUENCIES)
