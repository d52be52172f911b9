"""Target strengths against the tables of Jech et al., J. Acoust. Soc. Am. 138 (2015) 3742.

    python -m benchmarks.target_strengths [WORD ...]

It solves the cases whose names have one of the words, keeps them in build/, and draws docs/target_strengths.png.
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import dh2
from dh2 import acoustics as ac
from tests.acoustics.bodies import centroids, remade
from tests.acoustics.test_references import JECH, SEA
from tests.support import tools

KEPT = tools.ROOT / "build" / "target_strengths"
HALF_AXES = {"Sphere": np.array([0.01, 0.01, 0.01]), "ProlateSpheroid": np.array([0.07, 0.01, 0.01])}


def table(name):
    return np.genfromtxt(tools.data("reference", "jech", f"Benchmark_{name}_TS.csv"), delimiter=",", names=True)


def body(shape, n, axes):
    """On the positive side of mirrors on these axes, and scaled to the true shape's volume."""
    ball = dh2.shapes.sphere(n)
    swell = (8 * np.pi / np.linalg.det(ball.vertices[ball.triangles]).sum()) ** (1 / 3)
    return remade(
        ball, (centroids(ball)[:, ["xyz".index(a) for a in axes]] > 0).all(axis=1), scale=swell * HALF_AXES[shape]
    )


def strengths(shape, kind, n, frequencies, angles):
    """The waves go along the mirrors, so each is its own image, and has that share of the amplitude."""
    axes = "z" if len(angles) > 1 else "xz"
    model = ac.Model(body(shape, n, axes), JECH[kind], medium=SEA, mirrors=map(ac.Mirror, axes), tolerance=1e-3)
    waves = [ac.PlaneWave([np.cos(each), np.sin(each), 0]) for each in np.radians(angles)]
    return np.ravel([each.target_strength for each in model.sweep(frequencies, waves)]) - 20 * np.log10(2 ** len(axes))


def born_series(angles, frequency=38e3):
    """The weak spheroid's target strengths: by the distorted-wave Born approximation, and by two terms of Born's
    series.

    The first takes rays to run inside the body all the way, which near a thin body's ends they do not.
    """
    half, fluid, k = HALF_AXES["ProlateSpheroid"], JECH["WeaklyScattering"], 2 * np.pi * frequency / SEA.sound_speed
    g, h = fluid.density / SEA.density, fluid.sound_speed / SEA.sound_speed

    def coupling(p, q):
        x = np.linalg.norm((p - q) * half, axis=-1)
        return (
            half.prod()
            * (np.sin(x) - x * np.cos(x))
            / x**3
            * (k * k * (1 / g / h**2 - 1) + (1 - 1 / g) * (p * q).sum(-1))
        )

    (height, weight), turn = np.polynomial.legendre.leggauss(200), np.pi * (np.arange(20) + 0.5) / 20
    ring = np.sqrt(1 - height**2)[:, None]
    sphere = np.stack(np.broadcast_arrays(height[:, None], ring * np.cos(turn), ring * np.sin(turn)), axis=-1)
    radii = k * (np.arange(240) + 0.5) / 40  # symmetric about the pole, which gives the principal value
    radial = np.append(radii**2 / (radii**2 - k * k) * k / 40, 0.5j * np.pi * k)
    q, found = np.append(radii, k)[:, None, None, None] * sphere, []
    for ahead in k * np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles)), 0 * angles]):
        second = radial @ (coupling(-ahead, q) * coupling(q, ahead)).mean(axis=2) @ weight / np.pi
        found.append([coupling(-ahead / h, ahead / h), coupling(-ahead, ahead) + second])
    return 20 * np.log10(np.abs(found)).T


def cases():
    """A name, the table's abscissas and values, and how to compute them."""
    by_frequency, by_angle = table("Frequency"), table("Angle")[:46]
    for shape, top, n in (("Sphere", 200, 24), ("ProlateSpheroid", 80, 32)):
        rows = by_frequency[by_frequency["Frequency_kHz"] <= top]
        for kind in [each for each in JECH if shape == "Sphere" or each != "Gas"]:
            name, khz, fine = f"{shape}_{kind}", rows["Frequency_kHz"], 48 if kind == "Gas" else n
            yield f"{name} by kHz", khz, rows[name], (shape, kind, fine, 1000 * khz, [90])
            if shape != "Sphere":
                yield (
                    f"{name} by degree",
                    by_angle["Angle_deg"],
                    by_angle[name],
                    (shape, kind, n, [38e3], by_angle["Angle_deg"]),
                )


def main():
    warnings.simplefilter("ignore", dh2.AccuracyWarning)
    KEPT.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(15, 6), layout="constrained")
    for axes, (name, along, published, task) in zip(
        figure.subplots(2, 5).flat, sorted(cases(), key=lambda case: "degree" in case[0]), strict=True
    ):
        if any(word in name for word in sys.argv[1:] or [""]):
            np.save(KEPT / f"{name}.npy", strengths(*task))
        if (KEPT / f"{name}.npy").exists():
            found = np.load(KEPT / f"{name}.npy")
            difference = np.nanmean(np.abs(found - published))
            axes.plot(along, published, "k.", along, found, "-", markersize=3)
            axes.set_title(
                f"{name.replace('_', ', ').replace('Prolate', '')}\nmean difference {difference:.3f} dB", fontsize=10
            )
            print(f"{name}: {difference:.3f} dB", flush=True)
            if "Weakly" in name and "degree" in name:
                distorted, series = born_series(along)
                axes.plot(along, series, "r+", markersize=3)
                print(
                    f"  the table from the distorted-wave approximation: {np.abs(published - distorted).mean():.3f} dB"
                )
                print(f"  dh2 from Born's series, drawn as crosses: {np.abs(found - series).mean():.3f} dB")
    figure.supylabel("Target strength, dB re 1 m²: the table as dots, dh2 as lines")
    figure.savefig(tools.ROOT / "docs" / "target_strengths.png", dpi=80)


if __name__ == "__main__":
    main()
